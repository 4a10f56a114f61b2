"""The exact simulation of a noisy compiled circuit, against Qiskit's density matrices."""

from functools import reduce
from itertools import product

import numpy as np
import pytest
from chip_oracles import ladder
from qiskit import QuantumCircuit
from qiskit.circuit.library import UnitaryGate
from qiskit.quantum_info import DensityMatrix, Kraus, Pauli, average_gate_fidelity, random_unitary
from qiskit_aer.noise import thermal_relaxation_error

from fermiscope.base.arrays import pack
from fermiscope.formats.devices.rates import BackendRates
from fermiscope.noise.density import DensityState, channel_of
from fermiscope.noise.rates import Devices
from fermiscope.noise.timeline import timeline

QUBITS = range(6)


@pytest.fixture(scope="module")
def rates():
    return BackendRates(ladder(3, gate_error=0.03), 6)


def pauli_channel(faults):
    """The first letter of a fault is on the lower qubit, which Qiskit writes last."""
    words = ["".join(letters[::-1]) for letters in product("IXYZ", repeat=len(faults) // 12 + 1)]
    chances = [1 - faults.sum(), *faults[1:]]
    return Kraus([np.sqrt(chance) * Pauli(word).to_matrix() for word, chance in zip(words, chances, strict=True)])


def random_circuit(rng):
    circuit = QuantumCircuit(6)
    for first, second in rng.permutation([(0, 1), (2, 1), (0, 3), (4, 1), (3, 4), (1, 0), (4, 3), (2, 5)]).tolist():
        for qubit in (first, second):
            circuit.rz(rng.normal(), qubit)
            circuit.sx(qubit)
        circuit.cz(first, second)
    circuit.append(UnitaryGate(random_unitary(4, 1)), [1, 0])  # unlike a CZ, it tells its qubits apart
    circuit.sx(QUBITS)
    return circuit


@pytest.mark.parametrize("read", [[0, 1, 2, 3, 4, 5], [4, 0, 2]])
def test_the_outcomes_of_two_pieces(read, rates, rng):
    devices = Devices(rates, 3, rng)
    apart = QuantumCircuit(6)
    apart.sx([0, 4])
    apart.cz([1, 3], [0, 4])
    apart.sx(QUBITS)
    pieces = [list(timeline(own, rates, QUBITS, from_zero=False)) for own in (random_circuit(rng), apart)]
    first, second = (channel_of(events, devices) for events in pieces)
    found = DensityState.zeros(QUBITS, 2).after(first).chances([second], read)

    density = DensityMatrix.from_int(0, 2**6)
    for step, qubits, waits in (event for events in pieces for event in events):
        for qubit, seconds in zip(qubits, waits, strict=True):
            density = density.evolve(pauli_channel(devices.idle_faults(qubit, seconds)[2]), [qubit])
        if step is not None:
            if len(qubits) == 2:
                faults = devices.two_qubit_faults(step.name, qubits)
            else:
                faults = devices.one_qubit_faults(step.name, *qubits)
            density = density.evolve(step.operation, qubits).evolve(pauli_channel(faults[2]), sorted(qubits))
    assert found == pytest.approx(density.probabilities(read), abs=1e-6)


def test_the_published_device_has_the_published_infidelities_and_lifetimes(rates):
    published = Devices(rates)
    for faults, stated in (
        (published.two_qubit_faults("cz", (1, 2)), rates.gate("cz", (1, 2))[0]),
        (published.one_qubit_faults("sx", 4), rates.gate("sx", (4,))[0]),
    ):
        assert 1 - average_gate_fidelity(pauli_channel(faults[0])) == pytest.approx(stated)
    decay = thermal_relaxation_error(*rates.coherence(3), 2e-5).to_quantumchannel()
    assert average_gate_fidelity(pauli_channel(published.idle_faults(3, 2e-5)[0])) == pytest.approx(
        average_gate_fidelity(decay)
    )


def test_a_qubit_waits_for_its_partner_but_not_before_its_first_gate(rates):
    circuit = QuantumCircuit(6)
    circuit.sx([0, 0, 0, 1])
    circuit.cz([0, 1], [1, 2])
    events = list(timeline(circuit, rates, [0, 1, 2], from_zero=True))
    waits = [wait for event in events[4:] for wait in event.waits]
    assert waits == pytest.approx([0, 64e-9, 0, 0, 80e-9, 0, 0], abs=1e-15)


def test_shots_are_misread_as_the_chances_are(rates, rng):
    misreading = Devices(rates, 4, rng).misreading([5, 0, 3])
    misreading = misreading._replace(rates=5 * misreading.rates, shared=np.full((4, 2), 0.05))
    chances = misreading.on_chances(np.eye(8)[0b011], 1)

    alone = [np.array([[1 - up, down], [up, 1 - down]]) for up, down in misreading.rates[1].T]
    flipped_together = np.zeros(8)
    flipped_together[[0b011, 0b000, 0b101, 0b110]] = np.outer([0.95, 0.05], [0.95, 0.05]).ravel()
    assert chances == pytest.approx(reduce(np.kron, alone[::-1]) @ flipped_together)

    shots = 10**5
    seen = np.bincount(misreading.on_shots(pack(np.tile([1, 1, 0], (shots, 1))), 1, rng).ravel().astype(int), None, 8)
    assert (np.abs(seen - shots * chances) < 4 * np.sqrt(shots * chances)).all()
