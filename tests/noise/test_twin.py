"""The Gaussian twin, against Qiskit's states."""

import ffsim
import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import XXPlusYYGate
from qiskit.quantum_info import DensityMatrix, Pauli, Statevector

from fermiscope.noise.twin import Twin

BITS = np.arange(64)[:, None] >> np.arange(6) & 1


def hops(rng, interaction=0.0):
    """Two alpha electrons and a beta one, in complex orbitals."""
    circuit = QuantumCircuit(6)
    circuit.x([0, 2, 4])
    for low in (0, 1, 3, 4, 0, 3, 1, 4):
        circuit.append(XXPlusYYGate(*rng.uniform(0.5, 2.5, 2)), [low, low + 1])
        circuit.p(rng.normal(), low)
        if interaction and low == 1:
            circuit.cp(interaction, 1, 4)
    return circuit


def pair_occupations(circuit):
    return BITS.T * Statevector(circuit).probabilities() @ BITS


def test_without_interactions_it_is_the_state(rng):
    circuit = hops(rng)
    twin = Twin.of(circuit, 3)
    assert twin.electrons == (2, 1)
    assert twin.pair_occupations() == pytest.approx(pair_occupations(circuit))


def test_ffsims_gates_are_opened():
    circuit = QuantumCircuit(6)
    circuit.append(ffsim.qiskit.PrepareHartreeFockJW(3, (1, 2)), circuit.qubits)
    circuit.append(ffsim.qiskit.OrbitalRotationJW(3, ffsim.random.random_unitary(3, seed=1)), circuit.qubits)
    assert Twin.of(circuit, 3).pair_occupations() == pytest.approx(pair_occupations(circuit))


def test_the_mean_field_gives_the_occupations_to_first_order_in_the_interaction():
    def occupations(interaction):
        circuit = hops(np.random.default_rng(1), interaction)
        return pair_occupations(circuit).diagonal(), Twin.of(circuit, 3).pair_occupations().diagonal()

    (free, _), (true, of_twin) = occupations(0.0), occupations(0.01)
    assert np.abs(of_twin - true).max() < 0.02 * np.abs(free - true).max()


@pytest.mark.parametrize("fault", ["ZI", "XI", "IY", "XZ", "YX"])
@pytest.mark.parametrize("site", [1, 3, 4])
def test_the_shots_with_a_fault(site, fault, rng):
    """A hop is made in a turned basis, where the device's X, Y and Z are the circuit's Y, Z and X."""
    circuit = hops(rng)
    twin = Twin.of(circuit, 3)
    faults = np.zeros((1, 16))
    faults[0, "IXYZ".index(fault[0]) * 4 + "IXYZ".index(fault[1])] = 0.4
    shots = 20_000
    seen = np.bincount(twin.sample(np.array([[site, 1, 1]]), faults, shots, rng).ravel().astype(int), None, 64)

    odd = (1 - np.exp(-2 * 0.4)) / 2  # the chance of an odd number of faults
    turned = Pauli(fault.translate(str.maketrans("XYZ", "YZX")))
    density = DensityMatrix.from_int(0, 64)
    for place, step in enumerate(circuit.data):
        qubits = [circuit.find_bit(qubit).index for qubit in step.qubits]
        density = density.evolve(step.operation, qubits)
        if place == 3 + 2 * site:
            density = (1 - odd) * density + odd * density.evolve(turned, qubits)
    expected = shots * density.probabilities()
    assert (np.abs(seen - expected) <= 4.5 * np.sqrt(expected + 1e-9) + 1).all()


@pytest.mark.parametrize(
    "add",
    [
        lambda circuit: circuit.ry(0.3, 1),
        lambda circuit: circuit.x(1),
        lambda circuit: circuit.reset(1),
        lambda circuit: circuit.append(XXPlusYYGate(0.3), [0, 2]),
        lambda circuit: circuit.append(XXPlusYYGate(0.3), [2, 3]),
    ],
    ids=["no conservation", "a late X", "a reset", "a hop over a qubit", "a hop between the spins"],
)
def test_other_gates_have_no_twin(add, rng):
    circuit = hops(rng)
    add(circuit)
    assert Twin.of(circuit, 3) is None
