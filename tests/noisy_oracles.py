"""What a noisy device would give, from density matrices and Qiskit's gates."""

from dataclasses import replace
from functools import reduce
from types import MappingProxyType, SimpleNamespace

import numpy as np
from oracles import counts_from
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector
from qiskit.circuit.library import XXPlusYYGate
from qiskit.quantum_info import Operator

import fermiscope as fs
from fermiscope.plans.design import Repeat
from fermiscope.plans.preparation import MEASUREMENT, Preparation, reference


def hopping_ansatz():
    """The determinant at zero angles. Its interaction needs routing, and it ends in a rotation."""
    angles = ParameterVector("t", 5)
    circuit = QuantumCircuit(6)
    circuit.x([0, 1, 3])
    circuit.append(XXPlusYYGate(angles[0], 0.3), [1, 2])
    circuit.append(XXPlusYYGate(angles[1], -0.2), [3, 4])
    circuit.cp(angles[2], 1, 4)
    circuit.append(XXPlusYYGate(angles[3], 0.5), [2, 1])
    circuit.append(XXPlusYYGate(angles[4], 0.1), [4, 5])
    return circuit


def uneven_device(width, rng, gate_error=0.02):
    gates = gate_error * rng.uniform(0.1, 2, width - 1)
    return fs.Device(gates, rng.uniform(0, 0.02, width), rng.uniform(0.02, 0.06, width)).on_line(width)


def depolarising(infidelity, pair):
    """An average infidelity r is a depolarising channel of strength 4r/3."""
    strength = 4 / 3 * infidelity
    return (1 - strength) * np.eye(16) + strength * np.outer(np.eye(4), np.eye(4)) / 4


def true_chances(gates, vector, device, repeats=1, gate_noise=depolarising):
    """From a dense density matrix. `gate_noise` gives the superoperator after a gate."""
    width = gates.num_qubits
    vector = np.pad(vector, (0, 2**width - len(vector)))
    density = np.outer(vector, np.conj(vector)).reshape((2,) * 2 * width)
    for step in gates.data:
        if step.name in ("barrier", "measure"):
            continue
        qubits = [gates.find_bit(qubit).index for qubit in step.qubits]
        matrix = Operator(step.operation).data if step.matrix is None else step.matrix
        channel = gate = np.kron(matrix, matrix.conj())
        if len(qubits) > 1 and repeats:
            noise = gate_noise(np.mean(device.two_qubit_error[min(qubits) : max(qubits)]), tuple(qubits))
            channel = reduce(np.matmul, [noise @ each for each in (gate, gate.conj().T, gate)[:repeats]])
        density = evolved(density, channel, qubits)
    errors = zip(device.zero_read_as_one, device.one_read_as_zero, strict=True)
    readouts = [np.array([[1 - up, down], [up, 1 - down]]) for up, down in errors]
    return reduce(np.kron, readouts[::-1]) @ density.reshape(2**width, -1).diagonal().real.clip(min=0)


def evolved(density, channel, qubits):
    """The density has an axis for each qubit of its rows, the highest first, and then the same for its columns."""
    width = density.ndim // 2
    axes = [side + width - 1 - qubit for side in (0, width) for qubit in qubits[::-1]]
    in_front = np.moveaxis(density, axes, range(len(axes)))
    return np.moveaxis((channel @ in_front.reshape(len(channel), -1)).reshape(density.shape), range(len(axes)), axes)


def scaled(device, factor):
    rates = (device.two_qubit_error, device.zero_read_as_one, device.one_read_as_zero)
    return fs.Device(*(factor * np.array(rate) for rate in rates))


def device_chances(plan, vector, device, gate_noise=depolarising):
    """For every circuit of the plan. Those that hold their own state start from |0…0⟩."""
    zeros = np.eye(len(vector))[0]
    chances = []
    for index, (_, circuit, _) in enumerate(fs.iter_circuits(plan)):
        start = vector if index < len(plan.settings) else zeros
        chances.append(true_chances(circuit, start, device, gate_noise=gate_noise))
    return chances


def expected_counts(plan, chances, repeats):
    """As many times the planned shots, without their scatter."""
    tallies = [np.rint(repeats * n * p).astype(int) for n, p in zip(plan.circuit_shots, chances, strict=True)]
    return counts_from(plan, tallies)


def with_repeats(design, names, setting, ones=(), folding="ansatz", parameters=None, merges=False):
    """The design with one setting repeated after each of the preparations with these names."""
    known = Preparation("ansatz-reference", ones=ones, parameters=parameters)
    possible = [MEASUREMENT.folded(folding), known, known.folded(folding), reference(ones)]
    by_name = {preparation.name: preparation for preparation in possible}
    repeats = tuple(Repeat(by_name[name], np.array([setting]), np.array([2])) for name in names)
    return replace(design, repeats=repeats, merges=merges)


def switches():
    """Those of IBM's sampler. A sampler that has them is trusted to twirl and decouple by itself."""
    return SimpleNamespace(
        twirling=SimpleNamespace(enable_gates=None, enable_measure=None),
        dynamical_decoupling=SimpleNamespace(enable=None),
    )


class ExactSampler:
    """A sampler whose counts are the shots times the exact chances, with the line's noise on every CNOT and readout."""

    limits = MappingProxyType({"quiet": True, "max_job_shots": 10**15})

    def __init__(self, device):
        self.device = device
        self.shots = 0
        self.options = switches()
        self._left_over = {}
        self._latest = {}

    def run(self, pubs, shots):
        counts = []
        for circuit, values in pubs:
            # What rounding leaves is carried to the circuit's next piece, so that it does not add up.
            expected = shots * self._remembered(circuit, values) + self._left_over.get(circuit.name, 0)
            tallies = np.rint(expected).astype(int)
            self._left_over[circuit.name] = expected - tallies
            counts.append({f"{outcome:b}": tally for outcome, tally in enumerate(tallies)})
        self.shots += shots * len(pubs)
        return SimpleNamespace(result=lambda: SimpleNamespace(get_counts=lambda: counts))

    def _remembered(self, circuit, values):
        """Jobs repeat their circuits."""
        earlier, its_values, chances = self._latest.get(circuit.name, (None, None, None))
        if its_values != values or not (earlier is circuit or earlier == circuit):
            chances = self.chances(circuit.assign_parameters(values or []))
        self._latest[circuit.name] = (circuit, values, chances)
        return chances

    def chances(self, circuit):
        return true_chances(circuit, [1], self.device)
