"""Total errors on a simulated noisy device, beside Qiskit's estimator."""

import warnings
from math import sqrt

import numpy as np
from harness import BLUE, GREEN, PINK, RED, exact_energy, figure, heading, main, row, save
from qiskit import QuantumCircuit
from qiskit.primitives import BackendEstimatorV2
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel
from scipy.sparse.linalg import eigsh

import fermiscope as fs

MOLECULE = "h2o"
SHOTS = 10**6
GATE_ERRORS = (5e-4, 2e-3, 4e-3, 8e-3)
REPEATS = 12
DEVICES = 40
NAMES = ("Qiskit, no mitigation", "fermiscope without device=", "qubit-wise groups, mitigated", "fermiscope")
QISKIT_REPEATS = 2  # its error is nearly all bias


def scatter(width, size, rng):
    return rng.lognormal(-(width**2) / 2, width, size)


def published(qubits, gate_error):
    rng = np.random.default_rng(0)
    gates = gate_error * scatter(0.4, qubits - 1, rng)
    return fs.Device(gates, 0.005 * scatter(0.4, qubits, rng), 0.015 * scatter(0.4, qubits, rng))


def drifted(device, seed):
    """Every rate is off by about a quarter, and the gates are 30% worse on average."""
    rng = np.random.default_rng([1, seed])
    rates = (1.3 * np.array(device.two_qubit_error), device.zero_read_as_one, device.one_read_as_zero)
    return fs.Device(*(rate * scatter(0.25, len(rate), rng) for rate in rates))


def root_mean_square(values):
    return 1e3 * sqrt(np.mean(np.square(values)))


def our_errors(plan, told, **mitigation):
    """The true and the claimed total error, in mHa."""
    results = []
    for seed in range(REPEATS):
        counts = fs.collect(plan, device=drifted(told, seed), seed=seed)
        results.append(fs.estimate(plan, counts, **mitigation))
    errors = [result.value - exact_energy(MOLECULE) for result in results]
    return root_mean_square(errors), root_mean_square([result.total_error for result in results])


def on_aer(device, seed):
    """Only the readout, since no circuit has a two-qubit gate, and an unused error makes Aer run shot by shot."""
    noise = NoiseModel()
    for qubit, (up, down) in enumerate(zip(device.zero_read_as_one, device.one_read_as_zero, strict=True)):
        noise.add_readout_error([[1 - up, up], [down, 1 - down]], [qubit])
    return AerSimulator(noise_model=noise, method="statevector", seed_simulator=seed)


def qiskit_error(hamiltonian, told):
    """BackendEstimatorV2 gives each qubit-wise group 1/precision² shots."""
    paulis = hamiltonian.to_pauli()
    terms = [(label[::-1], coefficient) for label, coefficient in paulis.terms()]
    operator = SparsePauliOp.from_list([*terms, ("I" * paulis.qubits, paulis.constant)])
    _, vectors = eigsh(operator.to_matrix(sparse=True).real, 1, which="SA", v0=np.ones(2**paulis.qubits))
    preparation = QuantumCircuit(paulis.qubits)
    preparation.set_statevector(vectors[:, 0])
    groups = len(operator.group_commuting(qubit_wise=True))

    errors = []
    for seed in range(QISKIT_REPEATS):
        estimator = BackendEstimatorV2(backend=on_aer(drifted(told, seed), seed))
        (result,) = estimator.run([(preparation, operator)], precision=sqrt(groups / SHOTS)).result()
        errors.append(result.data.evs - exact_energy(MOLECULE))
    return root_mean_square(errors)


def gate_errors():
    """Water's total error in mHa at 10^6 shots, as the gates get worse."""
    hamiltonian = fs.example(MOLECULE)
    qubits = 2 * hamiltonian.orbitals
    # Qubit-wise groups have no two-qubit gates, so one gate error stands for all.
    told = published(qubits, GATE_ERRORS[0])
    qiskit = qiskit_error(hamiltonian, told)
    groups, _ = our_errors(fs.plan(hamiltonian, strategy="qubit-wise", device=told, shots=SHOTS), told)
    untold = fs.plan(hamiltonian, shots=SHOTS, noise=0.03, calibration_shots=20_000)

    heading("gate error", *NAMES, "which claims")
    curves = []
    for gate_error in GATE_ERRORS:
        told = published(qubits, gate_error)
        with warnings.catch_warnings(action="ignore"):
            selected, _ = our_errors(untold, told, post_select=True, correct_readout=True)
        ours, claimed = our_errors(fs.plan(hamiltonian, device=told, shots=SHOTS), told)
        curves.append((qiskit, selected, groups, ours))
        row(f"{gate_error:.2%}", *curves[-1], claimed)
    draw(curves)


def draw(curves):
    made, axes = figure(width=7.4, height=4.4)
    styles = [("s--", RED), ("^:", PINK), ("v-.", GREEN), ("o-", BLUE)]
    percents = 100 * np.array(GATE_ERRORS)
    for name, curve, (style, colour) in zip(NAMES, np.transpose(curves), styles, strict=True):
        axes.loglog(percents, curve, style, color=colour, label=name)
    axes.axhline(1.6, color="grey", linewidth=0.8, label="chemical accuracy")
    axes.set_xticks(percents, [f"{percent:g}%" for percent in percents])
    axes.set_xticks([], minor=True)
    axes.set(
        xlabel="published two-qubit gate error",
        ylabel="total error at a million shots, mHa",
        title="Water after a perfect preparation",
    )
    made.legend(loc="outside lower center", ncols=3, frameon=False, fontsize=9)
    save(made, "noise")


def coverage():
    """How often value ± 1.96 total_error holds the true energy, on devices that have drifted from what they publish."""
    heading("molecule", *(f"{gate_error:.1%} a gate" for gate_error in GATE_ERRORS[1::2]))
    for name in ("h2", "lih", "beh2"):
        hamiltonian = fs.example(name)
        cells = []
        for gate_error in GATE_ERRORS[1::2]:
            told = published(2 * hamiltonian.orbitals, gate_error)
            plan = fs.plan(hamiltonian, device=told, shots=SHOTS)
            counts = (fs.collect(plan, device=drifted(told, seed), seed=seed) for seed in range(DEVICES))
            results = [fs.estimate(plan, each) for each in counts]
            scores = np.array([(result.value - exact_energy(name)) / result.total_error for result in results])
            cells.append(f"{np.mean(np.abs(scores) < 1.96):.0%} ({np.sqrt(np.mean(scores**2)):.2f})")
        row(name, *cells)


if __name__ == "__main__":
    main(gate_errors, coverage)
