"""The steps of a circuit, with its composite gates opened."""

from collections.abc import Callable, Iterator

from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction


def steps_within(circuit: QuantumCircuit, opens: Callable[[CircuitInstruction], bool]) -> Iterator[CircuitInstruction]:
    """Each step that `opens` accepts gives way to its definition, at any depth. Global phases are dropped.

    So does a Trotter step, whose matrix is the exact evolution and not what a device would run.
    """
    for step in circuit.data:
        if step.name == "global_phase":
            continue
        is_opened = not step.is_standard_gate() and (opens(step) or _is_a_trotter_step(step))
        if not is_opened or getattr(step.operation, "definition", None) is None:
            yield step
            continue
        definition = step.operation.definition
        outer = dict(zip([*definition.qubits, *definition.clbits], [*step.qubits, *step.clbits], strict=True))
        for inner in steps_within(definition, opens):
            qubits = [outer[qubit] for qubit in inner.qubits]
            yield inner.replace(qubits=qubits, clbits=[outer[clbit] for clbit in inner.clbits])


def _is_a_trotter_step(step: CircuitInstruction) -> bool:
    """Whether it is the evolution under terms that may not all commute."""
    if step.name != "PauliEvolution":
        return False
    paulis = getattr(step.operation.operator, "paulis", None)
    if paulis is None:
        return True
    overlaps = paulis.x.astype(int) @ paulis.z.T
    return bool(((overlaps + overlaps.T) % 2).any())
