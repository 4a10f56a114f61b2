"""`run`: plan, simulate and estimate at once."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Generic, Unpack, cast, overload

import numpy as np

from fermiscope.base.files import FilePath
from fermiscope.base.status_line import status_line
from fermiscope.estimation.fermion_rdms import FermionRDMs
from fermiscope.estimation.molecular_rdms import MolecularRDMs
from fermiscope.estimation.qubit_rdms import QubitRDMs
from fermiscope.estimation.results import Estimate, Estimates
from fermiscope.formats.hamiltonians.objects import ObservableLike
from fermiscope.plans.counts import Batch, Counts
from fermiscope.plans.estimators import SpinSummedRDM
from fermiscope.plans.plan import Plan, Yields
from fermiscope.plans.targets import FermionRDM, MolecularRDM, QubitRDM
from fermiscope.states.conversions import StateLike, exact_value
from fermiscope.strategies.options import PlanOptions, takes_plan_options, whole_seed
from fermiscope.workflows.inputs import TargetLike, resolve_state
from fermiscope.workflows.planning import plan_from, request_for
from fermiscope.workflows.several import Several
from fermiscope.workflows.stages.orders import Order, Task
from fermiscope.workflows.stages.topping_up import topped_up
from fermiscope.workflows.trials import simulator_for_run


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
    data, as with `estimate(adapt=True)`. With a `device`, its noise is simulated after the preparation,
    and with an `ansatz` too, in the whole circuit.

    Args:
        target: As for `plan`.
        state: As for `collect`; with an `ansatz`, that circuit by default. The plan never sees it.
        options: Those of `plan`.

    Returns:
        The plan, the counts and the result, with the exact value beside it.
    """
    with status_line("running", quiet=bool(options.get("quiet"))):
        return _run(target, state, options)


def _run(target: Any, state: StateLike, options: PlanOptions) -> Run:
    seed = options.get("seed")
    request = request_for(target, {**options, "seed": 0 if seed is None else seed})
    executor = request.options["executor"]
    # The state comes first, so that one too large is refused at once.
    if request.ansatz is not None and isinstance(state, str) and state == "ground":
        state = cast(StateLike, options["ansatz"])
    simulated, exact = resolve_state(state, request.problem, request.options["parameters"])
    plan = plan_from(request)
    runner = simulator_for_run(request, plan, state, simulated, whole_seed(seed))

    taken = np.zeros(plan.circuits, np.int64)

    def simulate(order: Order) -> Iterator[Batch]:
        rows = np.column_stack([np.arange(plan.circuits), taken, order.shots])
        taken[:] += order.shots
        return runner.run(rows[order.shots > 0])

    plan, counts, result = Task(topped_up(plan, request.options["precision"], executor)).finish(simulate)

    if request.observables is not None:
        return Run(plan, counts, result, np.array([exact_value(problem, simulated) for problem in request.problems]))
    if plan.problem.is_rdm or isinstance(plan.estimator, SpinSummedRDM):
        return Run(plan, counts, result, None)
    if exact is None:
        exact = exact_value(plan.problem, simulated)
    return Run(plan, counts, result, exact)
