"""From a target to a Plan: choose the strategy, draft it, and give it shots."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Unpack, overload

import numpy as np

from fermiscope.base.errors import FermiscopeError, warn
from fermiscope.base.files import FilePath
from fermiscope.base.status_line import status_line
from fermiscope.base.workers import one_thread
from fermiscope.estimation.fermion_rdms import FermionRDMs
from fermiscope.estimation.molecular_rdms import MolecularRDMs
from fermiscope.estimation.qubit_rdms import QubitRDMs
from fermiscope.estimation.results import Estimate, Estimates
from fermiscope.formats.devices.lines import as_device, loaded
from fermiscope.formats.devices.typed_rates import question_percentages
from fermiscope.formats.hamiltonians.objects import ObservableLike
from fermiscope.plans.device import Device
from fermiscope.plans.plan import Plan
from fermiscope.plans.problem import Problem
from fermiscope.plans.spin_order import on_register
from fermiscope.plans.targets import FermionRDM, MolecularRDM, QubitRDM
from fermiscope.strategies.drafting import drafts_for
from fermiscope.strategies.options import PlanOptions, checked, names_a_state, recorded, takes_plan_options
from fermiscope.strategies.request import Request
from fermiscope.workflows.budgeting import budget
from fermiscope.workflows.inputs import TargetLike, as_target, resolve_state
from fermiscope.workflows.several import Several, is_several, several_request
from fermiscope.workflows.shallow_default import best_for_the_device

# Shots. A fast device takes three days for them.
_WORTH_A_WARNING = 10**9


@overload
def plan(target: FermionRDM, **options: Unpack[PlanOptions]) -> Plan[FermionRDMs]: ...
@overload
def plan(target: QubitRDM, **options: Unpack[PlanOptions]) -> Plan[QubitRDMs]: ...
@overload
def plan(target: MolecularRDM, **options: Unpack[PlanOptions]) -> Plan[MolecularRDMs]: ...
@overload
def plan(target: Several, **options: Any) -> Plan[Estimates]: ...
@overload
def plan(target: ObservableLike | FilePath, **options: Unpack[PlanOptions]) -> Plan[Estimate]: ...
@takes_plan_options()  # type: ignore[misc]
def plan(target: TargetLike | MolecularRDM | Several, **options: Unpack[PlanOptions]) -> Plan:
    """Choose the circuits for a target, and the shots of each.

    >>> plan(FermionRDM(order=2, modes=6), shots=33_000)
    Plan('balanced', 33 circuits, 33000 shots)

    Args:
        target: A `FermionRDM`, a `QubitRDM`, a `MolecularRDM`, a Hamiltonian file, or anything that `as_observable`
            takes. Or several observables, in a list or a mapping from names, where an entry may itself be a list. Their
            proxy is that of the one named "energy", or else of the first that knows its electrons.
        **options

    Returns:
        The plan, for `collect` or `export_circuits` and then for `estimate`.
    """
    with status_line("planning", quiet=bool(options.get("quiet"))):
        return plan_from(request_for(target, options))


def request_for(target: Any, given: Mapping[str, object]) -> Request:
    """Check the options of `plan`, and read the target, the proxy and the ansatz."""
    request = _request_without_ansatz(target, given)
    if request.options["ansatz"] is None:
        if request.options["parameters"] is not None:
            raise FermiscopeError("parameters are the values for an ansatz, and none is given")
        return request
    from fermiscope.workflows.ansatz.reading import told  # Qiskit is slow to import

    return told(request)


def _request_without_ansatz(target: Any, given: Mapping[str, object]) -> Request:
    if isinstance(target, MolecularRDM):
        request = _request_without_ansatz(target.hamiltonian, given)
        return replace(request, molecular_rdm=on_register(target, request.problem.register))
    if is_several(target):
        return several_request(target, given, _request_without_ansatz)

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
    options["device"] = loaded(options["device"])
    device = _device(options, problem.register.modes)
    if device is not None and isinstance(options["device"], Device):
        question_percentages(device)
    return Request(problem, options, rng, given_proxy, device, given=frozenset(given))


def _device(options: PlanOptions, width: int) -> Device | None:
    given = options["device"]
    return None if given is None else as_device(given, width)


def plan_from(request: Request) -> Plan:
    has_a_choice = request.device is not None and request.options["strategy"] is None
    made = best_for_the_device(request, _plan_with_one_strategy) if has_a_choice else _plan_with_one_strategy(request)
    if request.options["precision"] is not None and made.shots >= _WORTH_A_WARNING:
        warn(f"that precision takes {made.shots:,} shots, which is days on a device; ask for less, or give the shots")
    return made


def _plan_with_one_strategy(request: Request) -> Plan:
    with one_thread():
        strategy, drafts = drafts_for(request)
        device = request.device
        width = drafts[0].settings.width
        if width != request.problem.register.modes:
            device = _device(request.options, width)
        if device is not None and request.ansatz is not None:
            from fermiscope.workflows.ansatz.mitigating import mitigated_for_the_ansatz

            drafts, device = mitigated_for_the_ansatz(request, drafts)
        elif device is not None or request.mitigates_preparation:
            from fermiscope.mitigation.choosing import mitigated  # it counts gates, and Qiskit is slow to import

            drafts = mitigated(request, drafts, device or Device().on_line(width))
        design, predicted_errors = budget(request, drafts)

    observables = request.observables
    if observables is not None:
        biases = np.array([draft.mitigation.systematic_error if draft.mitigation else 0.0 for draft in drafts])
        observables = replace(
            observables, predicted_errors=np.array(predicted_errors), predicted_systematic_errors=biases
        )
    return Plan(
        problem=request.problem,
        design=design,
        estimators=tuple(draft.estimator for draft in drafts),
        strategy=strategy,
        bias_bound=max(draft.bias_bound + own.misfit for draft, own in zip(drafts, request.problems, strict=True)),
        predicted_error=predicted_errors[0],
        options=recorded(request.options),
        device=device,
        observables=observables,
        mitigation=drafts[0].mitigation,
    )
