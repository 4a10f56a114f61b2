"""Weights that follow the data.

A plan's settings measure many operators more than once, so there are sums of their features that are 0 on every
state. Adding one to the weights changes the variance and not the mean. Each shot is dealt to one of two halves. The
best such sum is fitted on one half and added on the other, and then the halves swap. No shot meets weights that it
helped to choose, so the estimate stays unbiased.

The fit is penalised as if each setting also had a few shots of the fully mixed state. So it stays at the plan's
weights where the data say little, and a rare outcome that a half has missed does not get a huge weight.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fermiscope.base.arrays import Array
from fermiscope.base.errors import FermiscopeError
from fermiscope.base.workers import one_thread
from fermiscope.estimation.halves import PRIOR_SHOTS, WORTHWHILE, halves_of
from fermiscope.estimation.linear import Values, averaged, from_weights
from fermiscope.estimation.measurements import Measurements
from fermiscope.plans.counts import Shots
from fermiscope.plans.estimators import FixedWeights, SpinSummedRDM
from fermiscope.plans.plan import Plan
from fermiscope.plans.weights import weighted_parities
from fermiscope.settings.clifford_family import CliffordSettings
from fermiscope.settings.orbital_rotations import OrbitalRotations
from fermiscope.strategies.redundancy import Redundancy, redundancy_of

# Near the proxy, a few rare outcomes make up most of a sample variance, and a fit that tames just those is worse than
# the plan's weights. So the gain must stand without this many of the most extreme shot.
_OUTLIERS = 4


def can_adapt(plan: Plan) -> bool:
    """Whether `estimate` takes `adapt=True` for this plan."""
    if isinstance(plan.estimator, SpinSummedRDM):
        return True
    has_weights = all(type(estimator) is FixedWeights and not estimator.needs_sector for estimator in plan.estimators)
    return has_weights and plan.mitigation is None and isinstance(plan.settings, OrbitalRotations | CliffordSettings)


def require_adaptable(plan: Plan, *, has_other_observable: bool) -> None:
    if plan.mitigation is not None and not can_adapt(plan):
        raise FermiscopeError("adapt does not go with a plan that mitigates noise, whose weights are chosen for that")
    if has_other_observable and not isinstance(plan.settings, OrbitalRotations):
        raise FermiscopeError("adapt goes with another observable only on a plan of orbital rotations")
    if not can_adapt(plan):
        raise FermiscopeError(
            "adapt is for observables that are measured by orbital rotations or Pauli groups, with weights that hold "
            f"on every state; this {plan.strategy} plan has none"
        )


def adapted_estimate(estimators: Sequence[FixedWeights], measured: Measurements) -> Values | None:
    """None if the data call for no other weights."""
    halves = halves_of(measured)
    if halves is None:
        return None
    with one_thread():
        redundancy = redundancy_of(measured.plan, measured.shots)
        if redundancy is None:
            return None
        fits = [fitted_estimators(estimators, half.shots, redundancy) for half in halves]
    if all(new is old for fit in fits for new, old in zip(fit, estimators, strict=True)):
        return None
    return averaged(from_weights(fits[1], halves[0]), from_weights(fits[0], halves[1]))


def fitted_estimators(estimators: Sequence[FixedWeights], shots: Shots, redundancy: Redundancy) -> list[FixedWeights]:
    """Each estimator with the best zero added to it, or as it is if that gains too little."""
    covariances = []  # of the features' means
    slopes = []  # their covariances with the estimates
    variances = np.zeros(len(estimators))
    largest_of_a_shot = np.zeros(len(estimators))
    for s in range(len(estimators[0].weights.starts) - 1):
        outcomes, times = shots.of(s)
        reports = np.column_stack([weighted_parities(outcomes, *each.weights.of(s)) for each in estimators])
        features = _centred(redundancy.values(s, outcomes), times)
        reports = _centred(reports, times)
        prior = PRIOR_SHOTS * redundancy.mixed_covariance(s) / float(times.sum()) ** 2
        covariances.append(features.T @ features + prior)
        slopes.append(features.T @ reports)
        variances += (reports**2).sum(axis=0)
        largest_of_a_shot = np.maximum(largest_of_a_shot, (reports**2 / times[:, None]).max(axis=0))

    zeros = redundancy.best_zeros(covariances, slopes)
    # At the minimum of a quadratic, its fall is half of its linear term.
    gains = -sum((zero * slope).sum(axis=0) for zero, slope in zip(zeros, slopes, strict=True))
    is_worthwhile = variances - gains < WORTHWHILE * (variances - _OUTLIERS * largest_of_a_shot)
    fitted = list(estimators)
    for i in np.flatnonzero(is_worthwhile).tolist():
        fitted[i] = replace(
            estimators[i], weights=estimators[i].weights + redundancy.weights([zero[:, i] for zero in zeros])
        )
    return fitted


def _centred(values: Array, times: Array) -> Array:
    """(outcomes, columns), scaled so that the product of two columns is the covariance of their means."""
    total = times.sum()
    return np.asarray((values - times @ values / total) * (np.sqrt(times) / total)[:, None])
