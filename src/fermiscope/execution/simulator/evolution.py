"""A state vector after a run of gates."""

from itertools import groupby

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction
from qiskit.quantum_info import SparsePauliOp, Statevector
from scipy.sparse.linalg import expm_multiply

from fermiscope.base.arrays import Array
from fermiscope.circuits.flattening import steps_within

# Qiskit applies the evolution under a Pauli sum as a dense matrix. Above this many qubits, as for each excitation of
# a UCC ansatz, that takes far longer than the sum's action on the vector.
_MOST_DENSE_QUBITS = 6


def evolved(vector: Array, gates: QuantumCircuit) -> Array:
    """Up to a global phase."""
    steps = steps_within(gates, lambda step: not hasattr(step.operation, "__array__") and step.name != "PauliEvolution")
    for is_wide, run in groupby(steps, _is_a_wide_evolution):
        if not is_wide:
            vector = Statevector(vector).evolve(QuantumCircuit.from_instructions(run, qubits=gates.qubits)).data
            continue
        for step in run:
            places = [gates.find_bit(qubit).index for qubit in step.qubits]
            generator = step.operation.operator.apply_layout(places, gates.num_qubits).to_matrix(sparse=True)
            vector = expm_multiply(-1j * float(step.params[0]) * generator, vector)
    return np.asarray(vector)


def _is_a_wide_evolution(step: CircuitInstruction) -> bool:
    is_wide = step.name == "PauliEvolution" and len(step.qubits) > _MOST_DENSE_QUBITS
    return is_wide and isinstance(getattr(step.operation, "operator", None), SparsePauliOp)
