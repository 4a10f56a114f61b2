"""From a target to a Plan: choose the strategy, draft it, and give it shots."""

from collections.abc import Mapping
from typing import Unpack, overload

import numpy as np

from fermiscope.base.errors import FermiscopeError, NotApplicableError, warn
from fermiscope.base.files import FilePath
from fermiscope.base.workers import one_thread
from fermiscope.estimation.fermion_rdms import FermionRDMs
from fermiscope.estimation.observables import Estimate
from fermiscope.estimation.qubit_rdms import QubitRDMs
from fermiscope.formats.devices import as_device
from fermiscope.formats.objects import ObservableLike
from fermiscope.plans.device import Device
from fermiscope.plans.plan import Plan
from fermiscope.plans.problem import Problem
from fermiscope.plans.targets import FermionRDM, QubitRDM
from fermiscope.strategies.options import PlanOptions, checked, names_a_state, recorded, takes_plan_options
from fermiscope.strategies.registry import OWN_OPTIONS, STRATEGIES, StrategyName
from fermiscope.strategies.request import Draft, Request
from fermiscope.workflows.budgeting import budget
from fermiscope.workflows.inputs import TargetLike, as_target, resolve_state


@overload
def plan(target: FermionRDM, **options: Unpack[PlanOptions]) -> Plan[FermionRDMs]: ...
@overload
def plan(target: QubitRDM, **options: Unpack[PlanOptions]) -> Plan[QubitRDMs]: ...
@overload
def plan(target: ObservableLike | FilePath, **options: Unpack[PlanOptions]) -> Plan[Estimate]: ...
@takes_plan_options()
def plan(target: TargetLike, **options: Unpack[PlanOptions]) -> Plan:
    """Choose the circuits for a target, and the shots of each.

    >>> plan(FermionRDM(order=2, modes=6), shots=33_000)
    Plan('balanced', 33 circuits, 33000 shots)

    Args:
        target: A `FermionRDM`, a `QubitRDM`, a Hamiltonian file, or anything that `as_observable` takes.
        **options

    Returns:
        The plan, for `collect` or `export_circuits` and then for `estimate`.
    """
    return plan_from(request_for(target, options))


def request_for(target: TargetLike, given: Mapping[str, object]) -> Request:
    """Check the options of `plan`, and read the target and the proxy."""
    options = checked(given)
    problem = Problem.of(
        as_target(target, options["qubits"]),
        electrons=options["electrons"],
        encoding=options["encoding"],
        spin_order=options["spin_order"],
        layout=options["layout"],
    )
    proxy = options["proxy"]
    given_proxy = None
    if proxy is not None and names_a_state(proxy):
        if isinstance(proxy, str) and proxy == "ground":
            raise FermiscopeError("a proxy is cisd, hf or a state of your own")
        given_proxy = resolve_state(proxy, problem).state
    rng = np.random.default_rng(options["seed"])
    return Request(problem, options, rng, given_proxy, _device(options, problem.register.modes))


def _device(options: PlanOptions, width: int) -> Device | None:
    given = options["device"]
    return None if given is None else as_device(given, width)


def plan_from(request: Request) -> Plan:
    with one_thread():
        strategy, draft = draft_for(request)
        design, predicted_error = budget(request, draft)
    return Plan(
        problem=request.problem,
        design=design,
        estimators=(draft.estimator,),
        strategy=strategy,
        bias_bound=draft.bias_bound + request.problem.misfit,
        predicted_error=predicted_error,
        options=recorded(request.options),
        device=request.device
        if design.width == request.problem.register.modes
        else _device(request.options, design.width),
    )


def draft_for(request: Request) -> tuple[StrategyName, Draft]:
    name = request.options["strategy"] or _default_strategy(request.problem)
    for option in OWN_OPTIONS:
        if request.options.get(option) is not None and option not in STRATEGIES[name].options:
            takers = ", ".join(other for other, strategy in STRATEGIES.items() if option in strategy.options)
            raise FermiscopeError(f"--{option.replace('_', '-')} is for {takers}, not for {name}")
    try:
        return name, STRATEGIES[name].load()(request)
    except NotApplicableError as error:
        raise NotApplicableError(f"the strategy {name} does not apply: {error}") from None


def _default_strategy(problem: Problem) -> StrategyName:
    if problem.is_rdm:
        return "balanced" if problem.is_fermionic else "covering-array"
    if not problem.has_real_integrals:
        return "sorted-insertion"
    if problem.electrons is None:
        warn("the electron counts are not known, so the strategy is basis-rotation; with them, far fewer shots will do")
        return "basis-rotation"
    return "optimized-rotations"
