"""What a plan learns from the ansatz before it chooses settings: its electrons, its state, and how noisy it is."""

from dataclasses import replace

import numpy as np
from qiskit import transpile

from fermiscope.adapters.registry import in_qiskit
from fermiscope.base.errors import FermiscopeError
from fermiscope.circuits.folding import can_be_undone
from fermiscope.execution.preparation import Ansatz, checked_ansatz
from fermiscope.execution.samplers.placement import WITHOUT_A_BACKEND
from fermiscope.noise.twin import Twin
from fermiscope.operators.molecular import Electrons
from fermiscope.operators.register import Register
from fermiscope.plans.device import fault_chances
from fermiscope.plans.plan import Plan
from fermiscope.plans.problem import Problem
from fermiscope.states.conversions import State
from fermiscope.states.qubit import QubitState
from fermiscope.strategies.request import Request
from fermiscope.workflows.inputs import as_circuit

# A circuit that has no twin is simulated for its electron counts up to this many qubits, which takes seconds.
_SIMULATED_QUBITS = 20
# Its state serves as the proxy up to this many.
_PROXY_QUBITS = 14
# An amplitude of 1e-6 on other counts moves no energy that shots can resolve.
_MOST_LEAKED = 1e-12
# In radians. A VQE often starts at angles of 0, where a compiler would remove the gates that later steps need.
_NUDGE = 0.05
# The weights are chosen as if this share of the shots came from the even mixture, for each fault that is expected of
# the ansatz's two-qubit gates, and within this range. The errors change little within a factor of two.
_NOISE_A_FAULT = 0.6
_NOISE_RANGE = (0.01, 0.5)


def told(request: Request) -> Request:
    """The request with the checked ansatz of its options, and with what that shows."""
    problem = request.problem
    given = request.options["ansatz"]
    if isinstance(given, Ansatz):
        ansatz = given
    else:
        given, values = in_qiskit(given, request.options["parameters"], problem.register.qubits)
        circuit = as_circuit(given)
        if circuit is None:
            raise FermiscopeError("the ansatz must be a circuit, or a file ending in .qasm or .qpy")
        # Without values, the parameters are taken to be near 0.
        ansatz = checked_ansatz(
            circuit, problem.register, np.zeros(circuit.num_parameters) if values is None else values
        )
    nudges = np.random.default_rng(0).normal(0, _NUDGE, len(ansatz.values))
    ansatz = replace(
        ansatz, values={name: value + nudge for (name, value), nudge in zip(ansatz.values.items(), nudges, strict=True)}
    )

    if problem.is_fermionic and problem.register.modes % 2 == 0:
        problem = _with_electrons_of(ansatz, request)
    options = request.options.copy()
    if request.device is not None and not options["noise"]:
        gates = transpile(ansatz.bound(problem.register), basis_gates=[*WITHOUT_A_BACKEND], optimization_level=1)
        faults = gates.num_nonlocal_gates() * np.mean(fault_chances(request.device)) if gates.num_qubits > 1 else 0
        options["noise"] = float(np.clip(-np.expm1(-_NOISE_A_FAULT * faults), *_NOISE_RANGE))
    return replace(request, problem=problem, options=options, ansatz=ansatz, given_proxy=_proxy(ansatz, request))


def _with_electrons_of(ansatz: Ansatz, request: Request) -> Problem:
    """Shots with other electron counts are errors only if the circuit conserves the counts."""
    problem = request.problem
    if ansatz.bound(problem.register).num_qubits > _SIMULATED_QUBITS and twin_of(ansatz, problem.register) is None:
        return problem
    certain = certain_electrons(ansatz, problem.register)
    if certain is None:
        # A MolecularRDM is of the part of the state that has the counts.
        return replace(problem, electrons_are_guessed=problem.electrons is not None and request.molecular_rdm is None)
    if problem.stated_electrons not in (None, certain):
        raise FermiscopeError(
            f"the ansatz prepares {certain} alpha and beta electrons, but the target has {problem.electrons}; check "
            "the encoding and the spin order, or give those counts as electrons"
        )
    if not 0 < sum(certain) < problem.register.modes:  # the empty and the full state are no guide for a plan
        return problem
    return replace(problem, electrons=certain, electrons_are_guessed=False)


def _proxy(ansatz: Ansatz, request: Request) -> State | None:
    """The circuit's own state, unless the user named a proxy, or free parameters say that the state will move."""
    register = request.problem.register
    is_affordable = ansatz.bound(register).num_qubits <= _PROXY_QUBITS and can_be_undone(ansatz.circuit)
    if request.options["proxy"] is not None or ansatz.values or not is_affordable or request.problem.is_rdm:
        return request.given_proxy
    vectors = ansatz.mixture(register).vectors
    return QubitState.from_vector(vectors[0]) if len(vectors) == 1 else None


def twin_of(ansatz: Ansatz, register: Register) -> Twin | None:
    if (register.encoding, register.spin_order) != ("jordan-wigner", "blocked"):
        return None
    return Twin.of(ansatz.bound(register), register.orbitals)


def certain_electrons(ansatz: Ansatz, register: Register) -> Electrons | None:
    """The alpha and beta counts that the ideal circuit is sure to give, if it has any and that can be shown."""
    twin = twin_of(ansatz, register)
    if twin is not None:
        return twin.electrons
    if ansatz.bound(register).num_qubits > _SIMULATED_QUBITS:
        return None
    try:
        vectors = ansatz.mixture(register).vectors
    except FermiscopeError:  # only a sampler can run it
        return None
    likeliest = [QubitState.from_vector(vector).sectors(register)[0] for vector in vectors]
    found = {state.electrons for _, state in likeliest}
    if len(found) > 1 or min(chance for chance, _ in likeliest) < 1 - _MOST_LEAKED:
        return None
    return found.pop()


def require_planned_electrons(plan: Plan, ansatz: Ansatz) -> None:
    """The circuit that runs must conserve the electron counts if the one that the plan was told did."""
    selects = plan.mitigation is not None and plan.mitigation.post_select and not plan.needs_sector
    is_quick = ansatz.bound(plan.register).num_qubits <= _PROXY_QUBITS and can_be_undone(ansatz.circuit)
    if selects and is_quick and certain_electrons(ansatz, plan.register) != plan.electrons:
        raise FermiscopeError(
            f"the plan drops the shots without {plan.electrons} alpha and beta electrons, as the ansatz that it was "
            "told allows, but this circuit does not have those counts for certain; plan again with this circuit"
        )
