"""The user's preparation: the circuit, its parameters and the orbital rotation that may follow it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from qiskit import QuantumCircuit, QuantumRegister
from qiskit.circuit import Clbit, Parameter, Qubit

from fermiscope.base.arrays import Array
from fermiscope.base.errors import FermiscopeError, warn
from fermiscope.base.foreign import ParameterValues
from fermiscope.circuits.merging import rotation_only
from fermiscope.execution.simulator.mixtures import Mixture, mixture_of
from fermiscope.operators.register import Register

# Matrices that went through a text file are unitary to about this.
_NEARLY_UNITARY = 1e-6


@dataclass(frozen=True, eq=False)
class Ansatz:
    """A preparation that fits the plan's register.

    Attributes:
        circuit: Without final measurements.
        system: The circuit's qubit for each of the register's. The others are ancillas.
        rotation: (modes, modes): a rotation that follows the circuit and is not in it.
    """

    circuit: QuantumCircuit
    system: list[int]
    values: dict[Parameter, float]
    rotation: Array | None = None

    @property
    def is_laid_out(self) -> bool:
        """Whether the user transpiled it, so that its qubits are physical ones."""
        return self.circuit.layout is not None

    def bound(self, register: Register) -> QuantumCircuit:
        """All of the preparation as numbers, with the register's qubits first and no idle ancilla."""
        circuit = system_first(self.circuit, self.system).assign_parameters(self.values, strict=False)
        if self.rotation is not None:
            circuit.compose(rotation_only(register).gates(self.rotation, register), inplace=True)
        return circuit

    def mixture(self, register: Register) -> Mixture:
        return mixture_of(self.bound(register), register.qubits)


def checked_ansatz(
    circuit: QuantumCircuit, register: Register, parameters: ParameterValues | None, final_rotation: object = None
) -> Ansatz:
    bare = _without_final_measurements(circuit) if circuit.num_clbits else circuit
    rotation = None if final_rotation is None else _rotation_of_modes(final_rotation, register)
    return Ansatz(bare, _system_qubits(bare, register.qubits), bindings(circuit, parameters), rotation)


def prepared_vector(circuit: QuantumCircuit, register: Register, parameters: ParameterValues | None) -> Array:
    """(2^qubits,): the state that a circuit prepares, for work that needs a pure one."""
    chances, vectors = checked_ansatz(circuit, register, parameters).mixture(register)
    if len(chances) > 1:
        raise FermiscopeError(
            "the preparation leaves a mixed state, through a reset, a measurement or an entangled ancilla; "
            "only collect simulates those, so use plan, collect and estimate"
        )
    return np.asarray(vectors[0])


def touched_qubits(circuit: QuantumCircuit) -> set[Qubit]:
    return {qubit for step in circuit.data if step.name not in ("barrier", "delay") for qubit in step.qubits}


def system_first(circuit: QuantumCircuit, system: Sequence[int], padding: int = 0) -> QuantumCircuit:
    """On the `system` qubits in that order, then as many idle ones as `padding`, then the ancillas that it uses."""
    touched = touched_qubits(circuit)
    own = [circuit.qubits[index] for index in system]
    ancillas = [qubit for qubit in circuit.qubits if qubit in touched and qubit not in own]
    qubits = QuantumRegister(len(own) + padding + len(ancillas), "q")
    places = dict(zip(own + ancillas, qubits[: len(own)] + qubits[len(own) + padding :], strict=True))

    uses_bits = circuit.num_clbits and any(step.clbits for step in circuit.data)
    ordered = QuantumCircuit(qubits, circuit.clbits, *circuit.cregs) if uses_bits else QuantumCircuit(qubits)
    for variable in circuit.iter_declared_vars():
        ordered.add_uninitialized_var(variable)
    for step in circuit.data:
        kept = [places[qubit] for qubit in step.qubits if qubit in places]
        if len(kept) == len(step.qubits):
            ordered.append(step.replace(qubits=kept), copy=False)
        elif kept and step.name == "barrier":
            ordered.barrier(kept)
    return ordered


def _without_final_measurements(circuit: QuantumCircuit) -> QuantumCircuit:
    """Qiskit's own method also removes a measurement that a later gate is conditioned on."""
    kept = []
    used_later: set[Qubit | Clbit] = set()
    for step in reversed(circuit.data):
        wires = (*step.qubits, *step.clbits)
        if step.name in ("measure", "barrier") and used_later.isdisjoint(wires):
            continue
        kept.append(step)
        if step.name != "barrier":
            used_later.update(wires)
        if step.name == "store":  # it reads bits without listing them
            used_later.update(circuit.clbits)
    bare = circuit.copy_empty_like()
    for step in reversed(kept):
        bare.append(step, copy=False)
    return bare


def _system_qubits(circuit: QuantumCircuit, qubits: int) -> list[int]:
    """The circuit's qubit for each of the plan's."""
    if circuit.layout is not None:
        virtual = circuit.layout.final_index_layout()
        if len(virtual) < qubits == circuit.num_qubits:  # the plan is for an operator after apply_layout
            return list(range(qubits))
    else:
        virtual = list(range(circuit.num_qubits))
    if len(virtual) < qubits:
        raise FermiscopeError(f"the preparation circuit has {len(virtual)} qubits, but the plan is for {qubits}")
    if len(virtual) == qubits:
        return list(virtual)

    if circuit.layout is None:
        declared = set(circuit.ancillas)
        others = [index for index, qubit in enumerate(circuit.qubits) if qubit not in declared]
        if len(others) == qubits:
            return others
    warn(
        f"the preparation circuit has {len(virtual)} qubits and the plan is for {qubits}, so all but the first "
        f"{qubits} are taken as ancillas; put them in an AncillaRegister to say so"
    )
    return list(virtual[:qubits])


def _rotation_of_modes(given: object, register: Register) -> Array:
    """(modes, modes), from one matrix of orbitals or one for each spin."""
    if register.modes != register.qubits:
        raise FermiscopeError("final_rotation needs a qubit for each mode; put the rotation in the circuit")
    orbitals = register.orbitals
    try:
        matrices = np.asarray(given, complex)
    except (TypeError, ValueError):
        matrices = np.zeros(0)
    if matrices.shape not in ((orbitals, orbitals), (2, orbitals, orbitals)):
        raise FermiscopeError(f"final_rotation must be a {orbitals} by {orbitals} matrix, or one for each spin")
    flaw = np.abs(matrices @ matrices.conj().mT - np.eye(orbitals)).max()
    if not flaw < _NEARLY_UNITARY:
        raise FermiscopeError(f"final_rotation must be unitary, but UU† differs from 1 by {flaw:.2g}")
    rotation = np.zeros((register.modes, register.modes), complex)
    rotation[register.spin_modes[:, :, None], register.spin_modes[:, None, :]] = matrices
    return rotation


def bindings(ansatz: QuantumCircuit, parameters: ParameterValues | None) -> dict[Parameter, float]:
    """From values in the order of `ansatz.parameters`, or a mapping from parameters or their names."""
    wanted = list(ansatz.parameters)
    if isinstance(parameters, Mapping):
        by_name = {str(key): value for key, value in parameters.items()}
        if by_name.keys() != {str(parameter) for parameter in wanted}:
            raise FermiscopeError(
                f"the names {sorted(by_name)[:4]} are not those of the ansatz's {len(wanted)} parameters"
            )
        parameters = [by_name[str(parameter)] for parameter in wanted]
    try:
        values = np.atleast_1d(np.asarray(() if parameters is None else parameters, float))
    except (TypeError, ValueError) as error:
        raise FermiscopeError(f"values for the ansatz's parameters must be real numbers: {error}") from error
    if values.shape != (len(wanted),) or not np.isfinite(values).all():
        raise FermiscopeError(
            f"the ansatz has {len(wanted)} parameters, which need as many finite values; got {values.size}"
        )
    return dict(zip(wanted, values.tolist(), strict=True))


def used_qubits(physical: QuantumCircuit, places: Sequence[int]) -> list[int]:
    """The numbers of the qubits that a gate acts on, together with these."""
    return sorted({*places, *(physical.find_bit(qubit).index for qubit in touched_qubits(physical))})


def wiring_of(circuit: Any) -> tuple[tuple[int, ...], ...]:
    """The qubits of each gate that acts on several. They stay the same while a VQE changes the angles."""
    joining = (step for step in circuit.data if len(step.qubits) > 1 and step.name != "barrier")
    return tuple(tuple(circuit.find_bit(qubit).index for qubit in step.qubits) for step in joining)
