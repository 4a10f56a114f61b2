"""`run`: plan, simulate and estimate at once."""

from dataclasses import dataclass, replace
from math import hypot, sqrt
from typing import Any, Generic, Unpack, overload

import numpy as np

from fermiscope.base import limits
from fermiscope.base.arrays import Array
from fermiscope.base.errors import warn
from fermiscope.base.files import FilePath
from fermiscope.estimation.fermion_rdms import FermionRDMs
from fermiscope.estimation.molecular_rdms import MolecularRDMs
from fermiscope.estimation.qubit_rdms import QubitRDMs
from fermiscope.estimation.results import Estimate, Estimates
from fermiscope.execution.collection import gather
from fermiscope.execution.simulator.runner import SimulatorRunner
from fermiscope.formats.hamiltonians.objects import ObservableLike
from fermiscope.plans.counts import Counts
from fermiscope.plans.estimators import SpinSummedRDM
from fermiscope.plans.plan import Plan, Yields
from fermiscope.plans.targets import FermionRDM, MolecularRDM, QubitRDM
from fermiscope.states.conversions import StateLike, exact_value
from fermiscope.strategies.options import PlanOptions, takes_plan_options, whole_seed
from fermiscope.workflows.adapting import can_adapt
from fermiscope.workflows.estimating import estimate
from fermiscope.workflows.evaluating import AnyResult
from fermiscope.workflows.inputs import TargetLike, resolve_state
from fermiscope.workflows.planning import plan_from, request_for
from fermiscope.workflows.several import Several

_ROUNDS = 30
# More shots do not shrink the scatter between random circuits, so those give up sooner.
_ROUNDS_OF_RANDOM_DRAWS = 3
# A top-up aims this far beyond the precision, so that one is usually enough.
_MARGIN = 1.05


@dataclass(frozen=True, eq=False)
class Run(Generic[Yields]):
    """What `run` did.

    Attributes:
        plan: With the shots that were finally taken.
        counts: All of them.
        result: What `estimate` returns.
        exact: An observable's true value in the simulated state; an array for several, and None for an RDM.
    """

    plan: Plan[Yields]
    counts: Counts
    result: Yields
    exact: Any


@overload
def run(target: FermionRDM, state: StateLike = ..., **options: Unpack[PlanOptions]) -> Run[FermionRDMs]: ...
@overload
def run(target: QubitRDM, state: StateLike = ..., **options: Unpack[PlanOptions]) -> Run[QubitRDMs]: ...
@overload
def run(target: MolecularRDM, state: StateLike = ..., **options: Unpack[PlanOptions]) -> Run[MolecularRDMs]: ...
@overload
def run(target: Several, state: StateLike = ..., **options: Any) -> Run[Estimates]: ...
@overload
def run(target: ObservableLike | FilePath, state: StateLike = ..., **options: Unpack[PlanOptions]) -> Run[Estimate]: ...
@takes_plan_options(seed=None)  # type: ignore[misc]
def run(
    target: TargetLike | MolecularRDM | Several, state: StateLike = "ground", **options: Unpack[PlanOptions]
) -> Run:
    """Measure a target on the built-in simulator.

    With `precision`, shots are added in the planned proportions until the measured error bar meets it.
    Without a `seed` the plan is that of seed 0, and the shots are fresh. Where they can, the weights follow the
    data, as with `estimate(adapt=True)`. With a `device`, its noise is simulated after the preparation.

    Args:
        target: As for `plan`.
        state: As for `collect`. The plan never sees it.
        options: Those of `plan`.

    Returns:
        The plan, the counts and the result, with the exact value beside it.
    """
    seed = options.get("seed")
    request = request_for(target, {**options, "seed": 0 if seed is None else seed})
    precision = request.options["precision"]
    executor = request.options["executor"]
    # The state comes first, so that one too large is refused at once.
    simulated, exact = resolve_state(state, request.problem)
    plan = plan_from(request)
    runner = SimulatorRunner(plan.design, lambda: simulated, whole_seed(seed), executor, plan.device)

    counts = gather(plan, runner)
    result = estimate(plan, counts, adapt=can_adapt(plan), executor=executor)
    top_ups = (_ROUNDS_OF_RANDOM_DRAWS if plan.estimator.is_random else _ROUNDS) - 1
    while precision is not None and hypot(_error_bar(plan, result), _systematic_error(plan, result)) > precision:
        if _systematic_error(plan, result) >= precision:
            warn(
                f"on this state the systematic error alone is {_systematic_error(plan, result):.2g}, "
                "above the precision"
            )
            break
        if not top_ups:
            warn(
                f"the error bar stopped at {_error_bar(plan, result):.2g}, held up by the scatter between circuits; "
                "draw more of them"
            )
            break
        top_ups -= 1
        wanted = sqrt(precision**2 - _systematic_error(plan, result) ** 2)
        plan = _grown(plan, _MARGIN * (_error_bar(plan, result) / wanted) ** 2)
        counts = gather(plan, runner, counts)
        result = estimate(plan, counts, adapt=can_adapt(plan), executor=executor)

    if request.observables is not None:
        return Run(plan, counts, result, np.array([exact_value(problem, simulated) for problem in request.problems]))
    if plan.problem.is_rdm or isinstance(plan.estimator, SpinSummedRDM):
        return Run(plan, counts, result, None)
    if exact is None:
        exact = exact_value(plan.problem, simulated)
    return Run(plan, counts, result, exact)


def _error_bar(plan: Plan, result: AnyResult) -> float:
    if isinstance(result, Estimates):
        return _worst(plan, result.std_errors)
    return result.std_error if isinstance(result, Estimate) else result.worst_std_error


def _systematic_error(plan: Plan, result: AnyResult) -> float:
    return _worst(plan, result.systematic_errors) if isinstance(result, Estimates) else result.systematic_error


def _worst(plan: Plan, errors: Array) -> float:
    """Of several observables, once each is scaled to the finest of their precisions."""
    assert plan.observables is not None and plan.observables.precisions is not None
    precisions = plan.observables.precisions
    return float((errors / precisions).max() * precisions.min())


def _grown(plan: Plan, factor: float) -> Plan:
    limits.require_within("shots", int(factor * plan.shots), limits.SHOTS, "ask for less precision")
    return replace(
        plan, design=plan.design.with_shots(np.ceil(factor * plan.circuit_shots).astype(np.int64)), predicted_error=None
    )
