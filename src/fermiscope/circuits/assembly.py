"""The gates of each of a design's circuits, by its role."""

from qiskit import ClassicalRegister, QuantumCircuit

from fermiscope.circuits.compiler import basis_change
from fermiscope.plans.design import Design
from fermiscope.plans.extras import Role


def gates_of(design: Design, index: int) -> QuantumCircuit:
    """All but the readout, and the user's preparation if the role needs it."""
    role, setting = design.circuit(index)
    circuit = initial_flips(design, role)
    if setting is not None:
        circuit.compose(basis_change(design.settings, setting, design.register), inplace=True)
    return labelled(circuit, design, index)


def initial_flips(design: Design, role: Role) -> QuantumCircuit:
    """The X gates that stand in for the preparation, in the roles that run without it."""
    circuit = QuantumCircuit(design.width)
    if role is Role.ONES:
        circuit.x(circuit.qubits)
    if role is Role.REFERENCE:
        for qubit in design.extras.determinant:
            circuit.x(qubit)
    return circuit


def labelled(circuit: QuantumCircuit, design: Design, index: int) -> QuantumCircuit:
    """The same circuit, now named by its id and with its role in its metadata."""
    circuit.name = design.id(index)
    circuit.metadata = {"role": design.circuit(index).role.value}
    return circuit


def measured(circuit: QuantumCircuit) -> QuantumCircuit:
    """The same circuit, now with qubit j read into bit j."""
    circuit.add_register(ClassicalRegister(circuit.num_qubits, "c"))
    circuit.measure(circuit.qubits, circuit.clbits)
    return circuit
