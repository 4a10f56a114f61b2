"""`estimate`: what counts say about the target."""

import os
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from contextlib import nullcontext
from math import hypot
from typing import Any, Literal, TypedDict, TypeVar, Unpack, overload

from fermiscope.base.errors import warn
from fermiscope.base.files import FilePath, about
from fermiscope.base.status_line import status_line
from fermiscope.estimation.measurements import EstimateOptions, Method, prepare
from fermiscope.estimation.results import Estimate
from fermiscope.formats.counts.counts_file import load_counts
from fermiscope.formats.counts.histograms import from_histograms
from fermiscope.formats.hamiltonians.objects import ObservableLike
from fermiscope.operators.molecular import Electrons
from fermiscope.plans.counts import Counts
from fermiscope.plans.plan import Plan
from fermiscope.workflows.evaluating import AnyResult, result_of, worst_errors
from fermiscope.workflows.inputs import require_plan
from fermiscope.workflows.stages.orders import as_estimates, joined

# An error that is this many times the planned one is no chance: the state or the device is not as was assumed.
_FAR_BEYOND_THE_PRECISION = 2

_OneSource = Counts | FilePath | Mapping[str, Mapping[Any, float]]
CountsLike = _OneSource | Sequence[_OneSource]
Planned = TypeVar("Planned")


def as_counts(plan: Plan, counts: CountsLike, *, reverse_bits: bool = False, shots: int | None = None) -> Counts:
    """Counts in any form, as one object.

    Args:
        plan: The plan that they are of.
        counts: `Counts`, a file, a mapping {circuit id: {bit string: count}}, or a list of those to merge.
        reverse_bits: Bit strings have bit 0 leftmost.
        shots: Those of each circuit, if the values are probabilities and do not come with them.

    Returns:
        The merged counts.
    """
    require_plan(plan)
    if isinstance(counts, Counts):
        return counts
    if isinstance(counts, str | os.PathLike):
        return load_counts(counts, plan, reverse_bits=reverse_bits, shots=shots)
    if not isinstance(counts, list | tuple) or not counts:
        return from_histograms(plan, counts, reverse_bits=reverse_bits, shots=shots)
    merged = Counts(plan.fingerprint, plan.design.width)
    for part in counts:
        with about(part) if isinstance(part, str | os.PathLike) else nullcontext():
            merged += as_counts(plan, part, reverse_bits=reverse_bits, shots=shots)
    return merged


class _Options(TypedDict, total=False):
    """The keywords of `estimate` that do not change the type of its result."""

    method: Method
    groups: int
    post_select: bool
    correct_readout: bool
    adapt: bool
    mitigate: bool
    electrons: Electrons | None
    parity: Literal[0, 1] | None
    reverse_bits: bool
    shots: int | None
    executor: Executor | None
    quiet: bool


@overload
def estimate(
    plan: Plan[Planned], counts: CountsLike, *, observable: None = ..., **options: Unpack[_Options]
) -> Planned: ...
@overload
def estimate(
    plan: Plan, counts: CountsLike, *, observable: ObservableLike, **options: Unpack[_Options]
) -> Estimate: ...
def estimate(  # type: ignore[misc]
    plan: Plan,
    counts: CountsLike,
    *,
    observable: ObservableLike | None = None,
    method: Method = "pooled",
    groups: int = 9,
    post_select: bool = False,
    correct_readout: bool = False,
    adapt: bool = False,
    mitigate: bool = True,
    electrons: Electrons | None = None,
    parity: Literal[0, 1] | None = None,
    reverse_bits: bool = False,
    shots: int | None = None,
    executor: Executor | None = None,
    quiet: bool = False,
) -> AnyResult:
    """Turn counts into values with error bars.

    The shots need not be those planned, as long as their number did not depend on the outcomes.

    Args:
        plan: The plan whose circuits were run.
        counts: Anything that `as_counts` takes.
        observable: Estimate this instead of the plan's target. The settings must read all its terms, or span it if they
            are orbital rotations.
        method: For random draws: "pooled" weights the settings as they were drawn, "mean" is the
            classical-shadow mean, and "median-of-means" the median of such means.
        groups: How many means the median is of.
        post_select: Keep the shots with the right parity, or spin parities, or electron counts: as much
            as each setting conserves.
        correct_readout: Undo readout errors with the plan's calibration circuits.
        adapt: Let the weights follow the data, which lowers the error when the state is far from the proxy. Each half
            of the shots is weighted as the other suggests, so there is no bias.
        mitigate: Apply the mitigation that the plan was made for, if any. With False only the two above apply.
        electrons: The (alpha, beta) counts to select on, if the plan does not have them.
        parity: 0 or 1, to select on the parity of the number of electrons alone.
        reverse_bits: Bit strings have bit 0 leftmost.
        shots: Those of each circuit, if the values are probabilities and do not come with them.
        executor: Runs parts of the work.
        quiet: Show no progress on a terminal or in a notebook.

    Returns:
        An `Estimate` for an observable, `Estimates` for several, and `FermionRDMs`, `MolecularRDMs` or `QubitRDMs`
        for an RDM.
    """
    all_counts = as_counts(plan, counts, reverse_bits=reverse_bits, shots=shots)
    options = EstimateOptions(
        method=method,
        groups=groups,
        post_select=post_select,
        correct_readout=correct_readout,
        adapt=adapt,
        mitigate=mitigate,
        electrons=electrons,
        parity=parity,
        executor=executor,
    )

    def of_stage(stage: Counts) -> AnyResult:
        measured = prepare(plan, stage, options, calibration=None if stage is all_counts else all_counts)
        with status_line("estimating", quiet=quiet):
            return result_of(measured, observable)

    stages = all_counts.stages(plan)
    if not all(stage.batches for stage in stages):
        result = of_stage(all_counts)
        if observable is None and all_counts.shots >= plan.shots:
            _warn_if_imprecise(plan, result)
        return result
    is_calibrated = correct_readout or (mitigate and plan.mitigation is not None and plan.mitigation.correct_readout)
    by_stage = [as_estimates(of_stage(stage)) for stage in stages]
    whole: Any = joined([plan.pilot_weight, 1 - plan.pilot_weight], by_stage, share_a_calibration=is_calibrated)
    return whole[0]


def _warn_if_imprecise(plan: Plan, result: AnyResult) -> None:
    precision = plan.options.get("precision")
    if not isinstance(precision, float):
        return
    error = hypot(*worst_errors(plan, result))
    if error > _FAR_BEYOND_THE_PRECISION * precision:
        warn(
            f"the plan was made for the precision {precision:g}, but the error is {error:.2g}, since the state or the "
            "noise is not as the plan assumed; collect more shots, or plan again with a proxy that is nearer the state"
        )
