"""`reallocate`: where a pilot's counts say that further shots should go."""

from dataclasses import replace
from math import inf, sqrt

import numpy as np

from fermiscope.base.arrays import Array
from fermiscope.base.errors import FermiscopeError, require_integer, require_real
from fermiscope.estimation.measurements import EstimateOptions, prepare
from fermiscope.estimation.moments import means_and_squares
from fermiscope.estimation.results import Estimate
from fermiscope.plans.estimators import FixedWeights
from fermiscope.plans.plan import Plan
from fermiscope.solving.allocation import allocate, shots_for
from fermiscope.workflows.estimating import CountsLike, as_counts

# A pilot's variance for a circuit is blended with the plan's prediction as if that were worth this many shots.
_PRIOR_SHOTS = 30


def reallocate(
    plan: Plan[Estimate],
    pilot: CountsLike,
    *,
    shots: float | None = None,
    precision: float | None = None,
    reverse_bits: bool = False,
) -> Plan[Estimate]:
    """The same circuits, with further shots that follow the variances measured in a pilot run.

    Args:
        plan: A plan for one observable, with fixed circuits.
        pilot: Its counts, as `as_counts` takes them.
        shots: The further shots. `estimate` then gives the pilot the weight of its share of all shots.
        precision: Instead, enough further shots for this error on their own. Their number depends on the
            pilot, so any weight for it would be a bias, and it gets none.
        reverse_bits: Bit strings have bit 0 leftmost.

    Returns:
        The plan to collect, and then to estimate with from the counts of both stages.
    """
    counts = as_counts(plan, pilot, reverse_bits=reverse_bits)
    estimator = plan.estimator
    if not isinstance(estimator, FixedWeights) or plan.pilot or plan.observables:
        raise FermiscopeError(
            "only a plan for one observable, with fixed circuits and no earlier pilot, can be reallocated"
        )
    if plan.design.repeats:
        raise FermiscopeError("a plan with reference or folded circuits cannot be reallocated; plan with more shots")
    if (shots is None) == (precision is None):
        raise FermiscopeError("give either the further shots or the precision")
    measured = prepare(plan, counts, EstimateOptions())
    taken = measured.shots.totals
    if taken.min() < estimator.least_shots:
        raise FermiscopeError("a pilot needs at least 2 shots of every circuit")
    squares = means_and_squares(measured.shots, estimator.weights)[1]
    variances = _blended_variances(squares, taken, plan.setting_shots)

    if precision is None:
        further = require_integer("shots", shots, 1)
        weight = float(taken.sum() / (taken.sum() + further))
    else:
        precision = require_real("precision", precision, 1e-100, inf)
        further = shots_for(precision, np.sqrt(variances), variances, estimator.least_shots)
        weight = 0.0
    setting_shots = allocate(np.sqrt(variances), further, estimator.least_shots)
    return replace(
        plan,
        design=replace(plan.design, setting_shots=setting_shots),
        pilot=tuple(batch.id for batch in counts.batches),
        pilot_weight=weight,
        predicted_error=sqrt((variances * (weight**2 / taken + (1 - weight) ** 2 / setting_shots)).sum()),
    )


def _blended_variances(squares: Array, taken: Array, planned: Array) -> Array:
    """From each setting's summed squared deviations, the shots that it had and those that it was planned."""
    # The planned shots are proportional to the predicted deviations; the pilot sets their scale.
    prior = planned.astype(float) ** 2
    prior *= (squares / (taken - 1) / planned).sum() / (prior / planned).sum()
    return np.asarray((squares + _PRIOR_SHOTS * prior) / (taken - 1 + _PRIOR_SHOTS))
