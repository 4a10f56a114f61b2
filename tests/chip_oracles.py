"""Backends that publish their rates, and a sampler with the exact outcomes of other, hidden noise, from Aer."""

from functools import reduce

import numpy as np
from noisy_oracles import ExactSampler
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler import CouplingMap, InstructionProperties
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error, pauli_error

MISREAD = np.array([[0.994, 0.018], [0.006, 0.982]])  # column v holds the chances of what is read for v


def chip(coupling, gate_error=0.004, seed=1):
    """Each rate is within a half of its typical value."""
    rng = np.random.default_rng(seed)
    backend = GenericBackendV2(coupling.size(), ["cz", "rz", "sx", "x"], coupling_map=coupling, dt=4e-9, seed=seed)
    for name, seconds, typical in (
        ("cz", 80e-9, gate_error),
        ("sx", 32e-9, gate_error / 10),
        ("x", 32e-9, gate_error / 10),
        ("measure", 1e-6, 0.01),
    ):
        errors = {}
        for qubits in list(backend.target[name]):
            error = errors.setdefault(frozenset(qubits), typical * rng.uniform(0.5, 1.5))
            backend.target.update_instruction_properties(name, qubits, InstructionProperties(seconds, error))
    return backend


def ladder(rungs, **options):
    return chip(CouplingMap.from_grid(2, rungs), **options)


def hidden_noise(backend, drift=1.3):
    """The gates are worse than they say, and half of a CZ gate's faults are dephasing."""
    model = NoiseModel()
    for pair, figures in backend.target["cz"].items():
        chance = drift * 5 / 4 * figures.error
        dephasing = pauli_error([("ZI", chance / 4), ("IZ", chance / 4), ("II", 1 - chance / 2)])
        model.add_quantum_error(depolarizing_error(16 / 15 * chance / 2, 2).compose(dephasing), "cz", pair)
    for name in ("sx", "x"):
        for qubits, figures in backend.target[name].items():
            model.add_quantum_error(depolarizing_error(2 * drift * figures.error, 1), name, qubits)
    return model


class ExactChipSampler(ExactSampler):
    """It notes its circuits, and the switches of each job.

    Without `noise` it is ideal hardware, its readout included. `once` is a chance that each qubit flips at
    the first barrier, which folding does not repeat.
    """

    def __init__(self, backend, noise=None, once=0.0):
        super().__init__(None)
        self.backend = backend
        self.circuits = []
        self.switches = set()
        self._simulator = AerSimulator(method="density_matrix", noise_model=noise)
        self._misread = np.eye(2) if noise is None else MISREAD
        self._once = once

    def chances(self, circuit):
        twirling = self.options.twirling
        self.switches.add((twirling.enable_gates, twirling.enable_measure, self.options.dynamical_decoupling.enable))
        self.circuits.append(circuit)

        read = {circuit.find_bit(step.clbits[0]).index: step.qubits[0] for step in circuit.data if step.clbits}
        saving = circuit.copy_empty_like()
        flip = pauli_error([("X", self._once), ("I", 1 - self._once)]).to_instruction() if self._once else None
        for step in circuit.data:
            if step.name not in ("measure", "barrier"):
                saving._append(step)
            elif step.name == "barrier" and flip is not None:
                for qubit in step.qubits:
                    saving.append(flip, [qubit])
                flip = None
        saving.save_probabilities([read[bit] for bit in sorted(read)])
        held = self._simulator.run(saving, shots=1).result().data()["probabilities"]
        return reduce(np.kron, [self._misread] * len(read)) @ held.clip(min=0)
