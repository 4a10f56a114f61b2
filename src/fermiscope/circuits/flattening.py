"""The steps of a circuit, with its composite gates opened."""

from collections.abc import Callable, Iterator

from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction


def steps_within(circuit: QuantumCircuit, opens: Callable[[CircuitInstruction], bool]) -> Iterator[CircuitInstruction]:
    """Each step that `opens` accepts gives way to its definition, at any depth. Global phases are dropped."""
    for step in circuit.data:
        if step.name == "global_phase":
            continue
        if step.is_standard_gate() or not opens(step) or getattr(step.operation, "definition", None) is None:
            yield step
            continue
        definition = step.operation.definition
        outer = dict(zip([*definition.qubits, *definition.clbits], [*step.qubits, *step.clbits], strict=True))
        for inner in steps_within(definition, opens):
            qubits = [outer[qubit] for qubit in inner.qubits]
            yield inner.replace(qubits=qubits, clbits=[outer[clbit] for clbit in inner.clbits])
