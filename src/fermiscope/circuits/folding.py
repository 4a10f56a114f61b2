"""Amplifying the noise of a circuit by running gates, undoing them and running them again.

Barriers keep a provider's compiler from cancelling them.
"""

from collections.abc import Sequence
from itertools import groupby
from math import pi

from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, Gate
from qiskit.circuit.library import RZGate, XGate, ZGate

# Native gates whose inverse in Qiskit is not the same kind of gate, and the Pauli gate on one qubit that reverses each.
# The last two are IonQ's.
_REVERSED_BY = {"iswap": ZGate(), "ms": ZGate(), "zz": XGate()}


def folded(circuit: QuantumCircuit) -> QuantumCircuit:
    """With each gate G on several qubits as G G† G."""
    tripled = circuit.copy_empty_like()
    for step in circuit.data:
        if step.is_control_flow():
            blocks = [folded(block) for block in step.operation.blocks]
            tripled.append(step.replace(operation=step.operation.replace_blocks(blocks)))
            continue
        tripled.append(step)
        if len(step.qubits) > 1 and isinstance(step.operation, Gate):
            tripled.barrier(step.qubits)
            _undo(step, tripled)
            tripled.barrier(step.qubits)
            tripled.append(step)
    return tripled


def folded_in_runs(circuit: QuantumCircuit, qubits: Sequence[int]) -> QuantumCircuit:
    """With each run U of gates between resets and measurements as U U† U. `qubits` are those in use."""
    tripled = circuit.copy_empty_like()
    for is_a_run, steps in groupby(circuit.data, _is_reversible):
        run = circuit.copy_empty_like()
        for step in steps:
            run._append(step)
        for piece in (run, undone(run), run) if is_a_run else (folded(run),):
            tripled.compose(piece, inplace=True)
            tripled.barrier(qubits)
    return tripled


def can_be_undone(circuit: QuantumCircuit) -> bool:
    """Whether it has no reset, measurement or control flow."""
    return all(map(_is_reversible, circuit.data))


def _is_reversible(step: CircuitInstruction) -> bool:
    return step.name in ("barrier", "delay") or isinstance(step.operation, Gate)


def undone(circuit: QuantumCircuit) -> QuantumCircuit:
    """The inverse, in the same kinds of gate where that is possible, so that it has the same noise."""
    inverse = circuit.copy_empty_like()
    inverse.global_phase = 0
    for step in reversed(circuit.data):
        if step.name in ("barrier", "delay", "cz", "cx", "ecr", "x"):
            inverse._append(step)
        elif step.name == "rz":
            inverse._append(step.replace(params=[-step.params[0]]))
        elif step.name == "sx":  # on hardware, Z rotations are free
            half_turn = CircuitInstruction(RZGate(pi), step.qubits)
            for own in (half_turn, step, half_turn):
                inverse._append(own)
        else:
            _undo(step, inverse)
    return inverse


def _undo(step: CircuitInstruction, circuit: QuantumCircuit) -> None:
    if step.name in _REVERSED_BY:
        circuit.append(_REVERSED_BY[step.name], step.qubits[:1])
        circuit.append(step)
        circuit.append(_REVERSED_BY[step.name], step.qubits[:1])
    else:
        circuit.append(step.operation.inverse(), step.qubits)
