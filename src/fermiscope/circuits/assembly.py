"""The gates of each of a design's circuits."""

from qiskit import ClassicalRegister, QuantumCircuit

from fermiscope.circuits.compiler import basis_change
from fermiscope.plans.design import Design
from fermiscope.plans.preparation import Preparation


def gates_of(design: Design, index: int) -> QuantumCircuit:
    """All but the readout, and the user's circuit if the preparation runs it."""
    preparation, setting = design.row(index)
    circuit = initial_flips(preparation, design.width)
    if setting is not None:
        circuit.compose(basis_change(design.settings, setting, design.register), inplace=True)
    return labelled(circuit, design, index)


def initial_flips(preparation: Preparation, width: int) -> QuantumCircuit:
    """The X gates that make the state, if the preparation does without the user's circuit."""
    circuit = QuantumCircuit(width)
    if preparation.ones and not preparation.runs_ansatz:
        circuit.x(preparation.ones)
    return circuit


def labelled(circuit: QuantumCircuit, design: Design, index: int) -> QuantumCircuit:
    """The same circuit, now named by its id and with the name of its preparation as its role."""
    circuit.name = design.id(index)
    circuit.metadata = {"role": design.row(index).preparation.name}
    return circuit


def measured(circuit: QuantumCircuit) -> QuantumCircuit:
    """The same circuit, now with qubit j read into bit j."""
    circuit.add_register(ClassicalRegister(circuit.num_qubits, "c"))
    circuit.measure(circuit.qubits, circuit.clbits)
    return circuit
