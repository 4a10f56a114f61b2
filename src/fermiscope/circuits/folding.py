"""Tripling the noise of a circuit's entangling gates."""

from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, Gate


def folded(circuit: QuantumCircuit) -> QuantumCircuit:
    """With each gate G on several qubits as G G† G. Barriers keep a provider's compiler from cancelling them."""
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


def _undo(step: CircuitInstruction, circuit: QuantumCircuit) -> None:
    if step.name == "iswap":  # the one native gate whose inverse is not the same kind of gate
        circuit.z(step.qubits[0])
        circuit.append(step)
        circuit.z(step.qubits[0])
    else:
        circuit.append(step.operation.inverse(), step.qubits)
