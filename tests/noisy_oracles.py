"""What a noisy device would give, from Qiskit's density matrices."""

from dataclasses import replace
from functools import reduce
from types import MappingProxyType, SimpleNamespace

import numpy as np
from oracles import counts_from
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector
from qiskit.circuit.library import XXPlusYYGate
from qiskit.quantum_info import DensityMatrix, Operator, SuperOp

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


def true_chances(gates, vector, device, repeats=1):
    """An average infidelity r is a depolarising channel of strength 4r/3."""
    density = DensityMatrix(np.pad(vector, (0, 2**gates.num_qubits - len(vector))))
    mixing = np.outer(np.eye(4), np.eye(4)) / 4
    for step in gates.data:
        if step.name == "barrier":
            continue
        qubits = [gates.find_bit(qubit).index for qubit in step.qubits]
        gate = Operator(step.operation)
        if len(qubits) == 1 or not repeats:
            density = density.evolve(gate, qubits)
            continue
        strength = 4 / 3 * np.mean(device.two_qubit_error[min(qubits) : max(qubits)])
        channel = SuperOp((1 - strength) * np.eye(16) + strength * mixing)
        for repeat in (gate, gate.adjoint(), gate)[:repeats]:
            density = density.evolve(repeat, qubits).evolve(channel, qubits)
    errors = zip(device.zero_read_as_one, device.one_read_as_zero, strict=True)
    readouts = [np.array([[1 - up, down], [up, 1 - down]]) for up, down in errors]
    return reduce(np.kron, readouts[::-1]) @ density.probabilities()


def scaled(device, factor):
    rates = (device.two_qubit_error, device.zero_read_as_one, device.one_read_as_zero)
    return fs.Device(*(factor * np.array(rate) for rate in rates))


def device_chances(plan, vector, device):
    """For every circuit of the plan. Those that hold their own state start from |0…0⟩."""
    zeros = np.eye(len(vector))[0]
    chances = []
    for index, (_, circuit, _) in enumerate(fs.iter_circuits(plan)):
        start = vector if index < len(plan.settings) else zeros
        chances.append(true_chances(circuit.remove_final_measurements(inplace=False), start, device))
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

    def run(self, pubs, shots):
        chances = {}  # a job repeats its circuits
        counts = []
        for circuit, values in pubs:
            if id(circuit) not in chances:
                chances[id(circuit)] = self.chances(circuit.assign_parameters(values or []))
            # What rounding leaves is carried to the circuit's next piece, so that it does not add up.
            expected = shots * chances[id(circuit)] + self._left_over.get(circuit.name, 0)
            tallies = np.rint(expected).astype(int)
            self._left_over[circuit.name] = expected - tallies
            counts.append({f"{outcome:b}": tally for outcome, tally in enumerate(tallies)})
        self.shots += shots * len(pubs)
        return SimpleNamespace(result=lambda: SimpleNamespace(get_counts=lambda: counts))

    def chances(self, circuit):
        return true_chances(circuit.remove_final_measurements(inplace=False), [1], self.device)
