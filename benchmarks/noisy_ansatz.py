"""The total error of an energy when the ansatz is noisy too, beside IBM's Estimator with the same shots in all.

python benchmarks/noisy_ansatz.py [depths] [fake_backend]
"""

import ffsim
import numpy as np
from harness import figure, heading, main, row, save
from pyscf import cc, gto, scf
from qiskit import QuantumCircuit, transpile
from qiskit.primitives import BackendSamplerV2
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit.transpiler import CouplingMap, InstructionProperties
from qiskit_aer import AerSimulator, noise
from qiskit_ibm_runtime import Estimator
from qiskit_ibm_runtime.fake_provider import FakeMarrakesh
from scipy.linalg import expm

import fermiscope as fs

SHOTS = 10**6
LAYERS = (1, 2, 4)
CHIPS = 3
GATE_ERROR = 0.003
# IBM's Estimator runs each circuit at three scales of noise, and here as this many twirls.
IBM_SCALES = 3
IBM_TWIRLS = 16

MEAN_FIELD = scf.RHF(gto.M(atom="H 0 0 0; H 0 0 1.0; H 0 0 2.2", charge=1, verbose=0)).run()
MOLECULE = ffsim.MolecularData.from_scf(MEAN_FIELD)
PAULIS = ffsim.qiskit.jordan_wigner(ffsim.fermion_operator(MOLECULE.hamiltonian)).simplify()


def ansatz(layers):
    """A local unitary cluster Jastrow circuit from the amplitudes of CCSD, and its ideal energy."""
    pairs = ([(0, 1), (1, 2)], [(0, 0), (1, 1), (2, 2)])
    amplitudes = cc.CCSD(MEAN_FIELD).run().t2
    operator = ffsim.UCJOpSpinBalanced.from_t_amplitudes(amplitudes, n_reps=layers, interaction_pairs=pairs)
    circuit = QuantumCircuit(6)
    circuit.append(ffsim.qiskit.PrepareHartreeFockJW(3, (1, 1)), circuit.qubits)
    circuit.append(ffsim.qiskit.UCJOpSpinBalancedJW(operator), circuit.qubits)
    circuit = ffsim.qiskit.PRE_INIT.run(circuit)
    return circuit, Statevector(circuit).expectation_value(PAULIS).real


def published_chip(rng):
    """Two rows of three qubits."""
    chip = GenericBackendV2(6, ["cz", "rz", "sx", "x"], coupling_map=CouplingMap.from_grid(2, 3), dt=4e-9, seed=0)
    figures = {"cz": (80e-9, GATE_ERROR), "sx": (32e-9, 2e-4), "x": (32e-9, 2e-4), "measure": (2e-6, 0.01)}
    for name, (seconds, typical) in figures.items():
        errors = {}
        for qubits in list(chip.target[name]):
            error = errors.setdefault(frozenset(qubits), typical * rng.lognormal(0, 0.3))
            chip.target.update_instruction_properties(name, qubits, InstructionProperties(seconds, error))
    return chip


def true_chip(published, rng):
    """Every rate has drifted, and half of a CZ gate's error is of kinds that the planner does not model.

    Those are a coherent turn about ZZ and about X on one qubit, and decay toward 0.
    """
    target = published.target
    model = noise.NoiseModel()

    def drifted(name, qubits):
        return 1.3 * rng.lognormal(0, 0.25) * target[name][qubits].error

    for pair in {tuple(sorted(pair)) for pair in target["cz"]}:
        error = drifted("cz", pair)
        half_angles = rng.choice([-1, 1], 2) * np.sqrt(5 / 4 * error * np.array([0.15, 0.1]))
        turn = noise.coherent_unitary_error(expm(1j * SparsePauliOp(["ZZ", "IX"], half_angles).to_matrix()))
        decay = noise.amplitude_damping_error(5 / 4 * error / 4)
        whole = noise.depolarizing_error(4 / 3 * error / 2, 2).compose(turn).compose(decay.tensor(decay))
        as_one_channel = noise.QuantumError(whole.to_quantumchannel())  # which Aer runs faster
        for direction in (pair, pair[::-1]):
            model.add_quantum_error(as_one_channel, "cz", direction)
    for qubit in range(6):
        model.add_quantum_error(noise.depolarizing_error(2 * drifted("sx", (qubit,)), 1), ["sx", "x"], [qubit])
        up, down = np.array([0.5, 1.5]) * drifted("measure", (qubit,))
        model.add_readout_error([[1 - up, up], [down, 1 - down]], [qubit])
    return AerSimulator(method="density_matrix", noise_model=model, basis_gates=["cz", "rz", "sx", "x"])


def by_fermiscope(circuit, published, running, seed):
    plan = fs.plan(MEAN_FIELD, device=published, ansatz=circuit, shots=SHOTS)
    sampler = BackendSamplerV2(backend=running, options={"seed_simulator": seed})
    return fs.estimate(plan, fs.collect(plan, circuit, sampler=sampler, backend=published))


def by_ibm(placed, running, seed):
    """At resilience level 2: twirling, readout mitigation and zero-noise extrapolation."""
    groups = len(PAULIS.group_commuting(qubit_wise=True))
    options = {
        "resilience_level": 2,
        "default_shots": SHOTS // (IBM_SCALES * groups),
        "twirling": {"num_randomizations": IBM_TWIRLS},
        "simulator": {"seed_simulator": seed},
    }
    job = Estimator(mode=running, options=options).run([(placed, PAULIS.apply_layout(placed.layout))])
    return float(job.result()[0].data.evs)


def errors_on(layers, seed):
    """The ansatz's CZ gates; and in mHa the errors of IBM's value, our raw one and ours, and the one that we claim."""
    rng = np.random.default_rng(seed)
    published = published_chip(rng)
    running = true_chip(published, rng)
    circuit, ideal = ansatz(layers)
    placed = transpile(circuit, published, optimization_level=3, seed_transpiler=0)
    ours = by_fermiscope(circuit, published, running, seed)
    errors = [by_ibm(placed, running, seed) - ideal, ours.raw_value - ideal, ours.value - ideal, ours.total_error]
    return placed.count_ops()["cz"], 1e3 * np.array(errors)


def depths():
    """H3+ in circuits of growing depth, on chips whose noise is not what they publish. Root mean squares in mHa."""
    heading("CZ gates", "IBM's Estimator", "no mitigation", "fermiscope", "which claims")
    table = []
    for layers in LAYERS:
        gates, errors = zip(*(errors_on(layers, seed) for seed in range(1, CHIPS + 1)), strict=True)
        table.append([max(gates), *np.sqrt(np.mean(np.square(errors), axis=0)).tolist()])
        row(*table[-1])
    draw(table)


def draw(table):
    made, axes = figure(width=7.2)
    gates, *columns = np.transpose(table)
    names = ["IBM's Estimator, mitigated", "no mitigation", "fermiscope", "fermiscope's error bar"]
    for name, errors, style in zip(names, columns, ["C1s-", "C7^-", "C0o-", "C0:"], strict=True):
        axes.semilogy(gates, errors, style, label=name)
    axes.axhline(1.6, color="black", linewidth=0.8, linestyle="--", label="chemical accuracy")
    axes.set(
        xlabel="two-qubit gates in the circuit that prepares the state",
        ylabel="total error (mHa)",
        title="H₃⁺ on a noisy chip, a million shots",
    )
    made.legend(loc="outside right center")
    save(made, "noisy-ansatz")


def fake_backend():
    """The circuit of one layer, once, on IBM's model of ibm_marrakesh. Errors in mHa."""
    backend = FakeMarrakesh()
    circuit, ideal = ansatz(1)
    ours = by_fermiscope(circuit, backend, backend, 1)
    heading("no mitigation", "fermiscope", "which claims")
    row(1e3 * (ours.raw_value - ideal), 1e3 * (ours.value - ideal), 1e3 * ours.total_error)


if __name__ == "__main__":
    main(depths, fake_backend)
