"""Another toolkit's gates as a Qiskit circuit.

Gates arrive as matrices. Each becomes the standard gates that it is, if any, so that an orbital rotation can be merged
and a reference can run the same gates at other angles.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import CXGate, CZGate, SwapGate, XGate, XXPlusYYGate
from qiskit.quantum_info import Operator
from qiskit.synthesis import OneQubitEulerDecomposer

from fermiscope.base.arrays import Array
from fermiscope.base.errors import FermiscopeError
from fermiscope.base.foreign import ParameterValues

_ROUNDING = 1e-10
_NAMED_GATES = (XGate(), CXGate(), CZGate(), SwapGate())
_ELECTRONS = np.array([0, 1, 1, 2])


class Step(NamedTuple):
    """A matrix has the first of its `qubits` as its highest bit, as in all four toolkits."""

    action: Array | Literal["reset", "barrier", "measure"]
    qubits: Sequence[int]


def circuit_from(steps: Iterable[Step], least_qubits: int) -> QuantumCircuit:
    """Final measurements are dropped."""
    steps = list(steps)
    circuit = QuantumCircuit(max(least_qubits, *(qubit + 1 for step in steps for qubit in step.qubits), 1))
    measured: set[int] = set()
    for action, qubits in steps:
        if isinstance(action, str) and action == "measure":
            measured.update(qubits)
        elif isinstance(action, str) and action == "barrier":
            circuit.barrier(list(qubits))
        elif measured.intersection(qubits):
            raise unsupported("a measurement before its end")
        elif isinstance(action, str):
            circuit.reset(list(qubits))
        elif len(qubits):  # one on no qubit is a global phase
            _append(circuit, np.asarray(action, complex), list(qubits)[::-1])
    return circuit


def unsupported(what: object) -> FermiscopeError:
    return FermiscopeError(
        f"the preparation has {what}, but a circuit of this toolkit may hold only gates and resets; "
        "put noise on the device, and write a circuit that measures along the way in Qiskit"
    )


def values_by_name(names: Iterable[str], parameters: ParameterValues | None) -> dict[str, float]:
    """From a mapping, or from values in the alphabetical order of the names."""
    names = sorted(names)
    if isinstance(parameters, Mapping):
        given = {str(name): value for name, value in parameters.items()}
    else:
        values = np.ravel(np.asarray(() if parameters is None else parameters, float))
        given = dict(zip(names, values, strict=False)) if len(values) == len(names) else {"": 0.0}
    if given.keys() != set(names) or not np.isfinite(list(given.values())).all():
        raise FermiscopeError(f"the ansatz has the {len(names)} parameters {names[:4]}, and each needs a finite value")
    return {name: float(value) for name, value in given.items()}


def _append(circuit: QuantumCircuit, matrix: Array, qubits: list[int]) -> None:
    """Here the first of the `qubits` is the lowest bit of the matrix, as in Qiskit."""
    if len(qubits) > 2:
        circuit.unitary(matrix, qubits)
        return
    operator = Operator(matrix)
    for gate in _NAMED_GATES:
        for own, order in ((operator, qubits), (operator.reverse_qargs(), qubits[::-1])):
            if gate.num_qubits == len(qubits) and own.equiv(gate, 0, _ROUNDING):
                circuit.append(gate, order)
                return
    if len(qubits) == 1:
        circuit.u(*OneQubitEulerDecomposer("U").angles(matrix), qubits[0])
    elif np.abs(matrix[_ELECTRONS[:, None] != _ELECTRONS]).max() < _ROUNDING:
        _append_conserving(circuit, matrix / matrix[0, 0], qubits)
    else:
        circuit.unitary(matrix, qubits)


def _append_conserving(circuit: QuantumCircuit, matrix: Array, qubits: list[int]) -> None:
    """A gate that keeps the number of ones is a hop, a phase on each qubit, and a controlled phase."""
    hop = matrix[1:3, 1:3]
    determinant = hop[0, 0] * hop[1, 1] - hop[0, 1] * hop[1, 0]
    low_phase = np.angle(hop[0, 0]) if abs(hop[0, 0]) > _ROUNDING else 0.0
    high_phase = np.angle(determinant) - low_phase
    interaction = np.angle(matrix[3, 3] / determinant)
    if abs(hop[0, 1]) > _ROUNDING:
        angle = 2 * np.arctan2(abs(hop[0, 1]), abs(hop[0, 0]))
        circuit.append(XXPlusYYGate(angle, low_phase - np.angle(hop[0, 1]) - np.pi / 2), qubits)
    for phase, qubit in zip((low_phase, high_phase), qubits, strict=True):
        if abs(phase) > _ROUNDING:
            circuit.p(phase, qubit)
    if abs(interaction) > _ROUNDING:
        circuit.cp(interaction, *qubits)
