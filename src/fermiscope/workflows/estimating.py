"""`estimate` and `reallocate`: what counts say about the target, and about where shots should go."""

import os
from collections.abc import Mapping
from concurrent.futures import Executor
from contextlib import nullcontext
from dataclasses import replace
from math import hypot, sqrt
from typing import Any

import numpy as np

from fermiscope.base.errors import FermiscopeError, require_integer, require_real
from fermiscope.base.files import FilePath, about, replacing
from fermiscope.estimation.data import Options, prepare
from fermiscope.estimation.fermion_rdms import FermionRDMs
from fermiscope.estimation.observables import Estimate, estimate_observable, setting_moments
from fermiscope.estimation.qubit_rdms import QubitRDMs
from fermiscope.estimation.rdms import expectation
from fermiscope.formats.counts_file import load_counts
from fermiscope.formats.histograms import from_histograms
from fermiscope.operators.molecular import Electrons
from fermiscope.plans.allocation import allocate, shots_for
from fermiscope.plans.counts import Counts
from fermiscope.plans.plan import Plan
from fermiscope.plans.targets import FermionRDM, QubitRDM
from fermiscope.workflows.inputs import require_plan

Result = Estimate | FermionRDMs | QubitRDMs

# A pilot's variance for a circuit is blended with the plan's prediction as if that were worth this many shots.
_PRIOR_SHOTS = 30
_DENSE_IN_FILE = 20_000_000


def as_counts(plan: Plan, counts: object, *, reverse_bits: bool = False) -> Counts:
    """From `Counts`, a file, a mapping {circuit id: {bit string: count}}, or a list of those to merge."""
    require_plan(plan)
    if isinstance(counts, Counts):
        return counts
    if isinstance(counts, str | os.PathLike):
        return load_counts(counts, plan, reverse_bits=reverse_bits)
    if isinstance(counts, Mapping) or not isinstance(counts, list | tuple) or not counts:
        return from_histograms(plan, counts, reverse_bits=reverse_bits)
    merged = Counts(plan.fingerprint, plan.settings.width)
    for part in counts:
        with about(part) if isinstance(part, str | os.PathLike) else nullcontext():
            merged += as_counts(plan, part, reverse_bits=reverse_bits)
    return merged


def estimate(
    plan: Plan,
    counts: object,
    *,
    observable: object = None,
    method: str = "pooled",
    groups: int = 9,
    post_select: bool = False,
    correct_readout: bool = False,
    electrons: Electrons | None = None,
    parity: int | None = None,
    reverse_bits: bool = False,
    executor: Executor | None = None,
) -> Any:
    """Turn counts into an `Estimate` for an observable, or into `FermionRDMs` or `QubitRDMs`.

    The shots need not be those planned, as long as their number did not depend on the outcomes.

    Args:
        counts: Anything that `as_counts` takes.
        observable: Estimate this instead of the plan's target. The settings must read all its terms.
        method: For random draws: "pooled" weights the settings as they were drawn, "mean" is the
            classical-shadow mean, and "median-of-means" the median of `groups` such means.
        post_select: Keep the shots with the right parity, or spin parities, or electron counts: as much
            as each setting conserves.
        correct_readout: Undo readout errors with the plan's calibration circuits.
        electrons: The (alpha, beta) counts to select on, if the plan does not have them.
        parity: 0 or 1, to select on the parity of the number of electrons alone.
        reverse_bits: Bit strings have bit 0 leftmost.
        executor: Runs parts of the work.
    """
    counts = as_counts(plan, counts, reverse_bits=reverse_bits)
    options = Options(
        method=method,
        groups=require_integer("groups", groups, 1),
        post_select=post_select,
        correct_readout=correct_readout,
        electrons=electrons,
        parity=parity,
        executor=executor,
    )

    def of_stage(stage: Counts) -> Result:
        data = prepare(plan, stage, options, calibration=None if stage is counts else counts)
        if observable is not None:
            return expectation(data, observable)
        if isinstance(plan.target, FermionRDM):
            return FermionRDMs(data, plan.target)
        if isinstance(plan.target, QubitRDM):
            return QubitRDMs(data, plan.target)
        assert plan.weights is not None
        return estimate_observable(data, plan.weights)

    stages = counts.stages(plan)
    if not all(stage.batches for stage in stages):
        return of_stage(counts)
    # The later shots depend on the pilot's outcomes, so pooling the two would bias the mean. Fixed weights do not.
    pilot, rest = map(of_stage, stages)
    assert isinstance(pilot, Estimate) and isinstance(rest, Estimate)
    share = plan.pilot_weight
    errors = share * pilot.std_error, (1 - share) * rest.std_error
    return Estimate(
        share * pilot.value + (1 - share) * rest.value,
        sum(errors) if correct_readout else hypot(*errors),  # a shared calibration correlates the stages
        counts.shots,
        (pilot.kept_fraction * pilot.shots + rest.kept_fraction * rest.shots) / counts.shots,
    )


def reallocate(
    plan: Plan, pilot: object, *, shots: int | None = None, precision: float | None = None, reverse_bits: bool = False
) -> Plan:
    """The same circuits, with further shots that follow the variances measured in a pilot run.

    Args:
        pilot: Counts of `plan`, as `as_counts` takes them.
        shots: The further shots. `estimate` then gives the pilot the weight of its share of all shots.
        precision: Instead, enough further shots for this error on their own. Their number depends on the
            pilot, so any weight for it would be a bias, and it gets none.
    """
    counts = as_counts(plan, pilot, reverse_bits=reverse_bits)
    if plan.weights is None or plan.strata is not None or plan.pilot:
        raise FermiscopeError(
            "only a plan for one observable, with fixed circuits and no earlier pilot, can be reallocated"
        )
    if (shots is None) == (precision is None):
        raise FermiscopeError("give either the further shots or the precision")
    data = prepare(plan, counts, Options())
    taken = data.shots.totals[: len(plan.settings)]
    _, squares = setting_moments(data.shots, plan.weights, None)
    if taken.min() < 2:
        raise FermiscopeError("a pilot needs at least 2 shots of every circuit")
    # The plan's shots are proportional to its predicted deviations; the pilot sets their scale.
    prior = plan.setting_shots.astype(float) ** 2
    prior *= (squares / (taken - 1) / plan.setting_shots).sum() / (prior / plan.setting_shots).sum()
    variances = (squares + _PRIOR_SHOTS * prior) / (taken - 1 + _PRIOR_SHOTS)
    if precision is None:
        shots = require_integer("shots", shots, 1)
    else:
        shots = shots_for(require_real("precision", precision, 1e-100, np.inf), np.sqrt(variances), variances, 2)
    setting_shots = allocate(np.sqrt(variances), shots, 2)
    share = 0.0 if precision else float(taken.sum() / (taken.sum() + shots))
    predicted = sqrt((variances * (share**2 / taken + (1 - share) ** 2 / setting_shots)).sum())
    batches = tuple(batch.id for batch in counts.batches)
    return replace(plan, setting_shots=setting_shots, pilot=batches, pilot_weight=share, predicted_error=predicted)


def save_result(result: Result, path: FilePath, *, project: bool = False) -> None:
    """Write an .npz file, as docs/formats.md describes.

    Args:
        project: Add the nearest physical fermionic RDMs, under names that say they are biased.
    """
    if project and not isinstance(result, FermionRDMs):
        raise FermiscopeError("only fermionic RDMs can be projected")
    arrays: dict[str, Any] = {"shots": result.shots, "kept_fraction": result.kept_fraction}
    if isinstance(result, Estimate):
        arrays |= {"value": result.value, "std_error": result.std_error}
    else:
        arrays["uncovered"] = result.uncovered
        for k in range(1, result.order + 1):
            name, tensor = f"rdm{k}", result.packed(k)
            if isinstance(result, QubitRDMs):
                arrays[f"{name}_qubits"] = result.qubit_sets(k)
            elif is_dense := k <= 2 or result.modes ** (2 * k) <= _DENSE_IN_FILE:
                tensor = result.rdm(k)
            else:
                arrays[f"{name}_modes"], name = result.mode_sets(k), f"{name}_packed"
            arrays |= {name: tensor.value, f"{name}_std_error": tensor.std_error}
            if project and isinstance(result, FermionRDMs):
                projected = result.projected(k)
                arrays[f"{name}_projected_biased"] = projected.value if is_dense else projected.packed
    with replacing(path) as stream:
        np.savez(stream, **arrays)
