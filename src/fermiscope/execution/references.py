"""The ansatz at a point where it gives the plan's determinant."""

from dataclasses import replace
from typing import Any

import numpy as np

from fermiscope.base.errors import FermiscopeError, warn
from fermiscope.base.foreign import is_circuit
from fermiscope.circuits.merging import rotation_of, split_off_rotation
from fermiscope.execution.preparation import Ansatz, bindings, checked_ansatz
from fermiscope.operators.register import Register
from fermiscope.plans.design import Design

# A thousand gates on this many qubits take about a second.
_SIMULATED_QUBITS = 16
# An amplitude of 1e-4 on other states moves an energy by about 0.01 mHa.
_MOST_LEAKED = 1e-8


def checked_reference(design: Design, ansatz: Ansatz, given: Any) -> Ansatz | None:
    """From `collect`'s argument or the plan's parameters. None if the plan runs no such circuit."""
    known = next((own for own in design.preparations if own.is_known and own.runs_ansatz), None)
    if known is None:
        if given is not None:
            raise FermiscopeError("the plan has no circuits for a reference of the ansatz; plan with reference=True")
        return None
    if given is None:
        given = known.parameters
    if given is None:
        raise FermiscopeError(
            f"the plan runs the ansatz where it gives the determinant with the qubits {list(design.determinant)} in 1; "
            "give collect reference=, as values for its parameters or as a second circuit"
        )
    reference = _as_ansatz(given, ansatz, design.register)
    expected = sorted(design.determinant)

    outcome = _likeliest(reference, design.register)
    if outcome is None:
        warn(f"the reference is too large to simulate, and is trusted to put only the qubits {expected} in 1")
        return reference
    if _is_certain(outcome, expected):
        return reference
    if reference.rotation is not None:  # its gates still run, at zero angles
        unrotated = replace(reference, rotation=np.eye(design.register.modes))
        if _is_certain(_likeliest(replace(reference, rotation=None), design.register), expected):
            return unrotated

    ones, chance = outcome
    gives = f"the determinant with the qubits {ones} in 1"
    if chance < 1 - _MOST_LEAKED:
        gives = f"no single determinant (the likeliest has the qubits {ones} in 1, with a chance of {chance:.8g})"
    raise FermiscopeError(f"the reference gives {gives}, but the plan counts on the qubits {expected}")


def _as_ansatz(given: Any, ansatz: Ansatz, register: Register) -> Ansatz:
    if not is_circuit(given):
        if not ansatz.circuit.num_parameters:
            raise FermiscopeError("the ansatz has no parameters, so give collect reference= as a second circuit")
        try:
            return replace(ansatz, values=bindings(ansatz.circuit, given))
        except FermiscopeError as error:
            raise FermiscopeError(f"the reference: {error}") from error
    if given.num_parameters:
        raise FermiscopeError("a reference circuit must have no free parameters; give values for the ansatz's instead")
    if ansatz.is_laid_out or given.layout is not None:
        raise FermiscopeError("with a reference circuit, give both it and the ansatz untranspiled")
    if given.num_qubits != ansatz.circuit.num_qubits:
        raise FermiscopeError(
            f"the reference circuit has {given.num_qubits} qubits, but the ansatz has {ansatz.circuit.num_qubits}"
        )
    return replace(checked_ansatz(given, register, None), rotation=ansatz.rotation)


def _is_certain(outcome: tuple[list[int], float] | None, expected: list[int]) -> bool:
    return outcome is not None and outcome[0] == expected and outcome[1] >= 1 - _MOST_LEAKED


def _likeliest(reference: Ansatz, register: Register) -> tuple[list[int], float] | None:
    """The qubits in 1 in the likeliest outcome, and its chance. None if that would take long to find."""
    circuit = reference.bound(register)
    if circuit.num_qubits <= _SIMULATED_QUBITS:
        chances, vectors = reference.mixture(register)
        distribution = chances @ np.abs(vectors) ** 2
        index = int(distribution.argmax())
        return [qubit for qubit in range(register.qubits) if index >> qubit & 1], float(distribution[index])

    # X gates and then an orbital rotation give a Slater determinant, at any size.
    head, ending = split_off_rotation(circuit, register.qubits) or (circuit, circuit.copy_empty_like())
    if not head.count_ops().keys() <= {"x", "barrier"}:
        return None
    flipped = [head.find_bit(step.qubits[0]).index for step in head.data if step.name == "x"]
    is_filled = np.bincount(flipped, minlength=head.num_qubits)[: register.qubits] % 2 == 1
    orbitals = rotation_of(ending, {}, register.qubits)[:, is_filled]
    occupations = (np.abs(orbitals) ** 2).sum(axis=1)
    ones = np.sort(np.argsort(-occupations)[: orbitals.shape[1]])
    return ones.tolist(), float(abs(np.linalg.det(orbitals[ones])) ** 2)
