"""Running on samplers: noise in the preparation, and the jobs that a service gets.

python benchmarks/hardware.py [noisy_preparation] [jobs]
"""

from types import SimpleNamespace

import ffsim
import numpy as np
from harness import heading, main, row
from pyscf import cc, gto, scf
from qiskit import QuantumCircuit, transpile
from qiskit.primitives.containers import BitArray, DataBin, SamplerPubResult
from qiskit_ibm_runtime.fake_provider import FakeTorino
from scipy.optimize import minimize

import fermiscope as fs

DEVICE = fs.Device(two_qubit_error=0.002, zero_read_as_one=0.005, one_read_as_zero=0.015)
SHOTS = 10**6
SEEDS = 8


def h4_chain():
    """The mean field, an optimised UCJ circuit, that circuit with no interaction, and its ideal energy."""
    mean_field = scf.RHF(gto.M(atom=[("H", (0, 0, k)) for k in range(4)], verbose=0)).run()
    sector = {"norb": 4, "nelec": (2, 2)}
    hamiltonian = ffsim.linear_operator(ffsim.MolecularData.from_scf(mean_field).hamiltonian, **sector)
    pairs = {"interaction_pairs": ([(0, 1), (1, 2), (2, 3)], [(0, 0)])}

    def operator_at(parameters):
        return ffsim.UCJOpSpinBalanced.from_parameters(parameters, norb=4, n_reps=1, **pairs)

    def energy_at(parameters):
        state = ffsim.apply_unitary(ffsim.hartree_fock_state(**sector), operator_at(parameters), **sector)
        return np.vdot(state, hamiltonian @ state).real

    amplitudes = cc.CCSD(mean_field).run().t2
    start = ffsim.UCJOpSpinBalanced.from_t_amplitudes(amplitudes, n_reps=1, **pairs).to_parameters(**pairs)
    start += 0.05 * np.random.default_rng(0).normal(size=len(start))  # off the saddle that symmetry makes
    best = minimize(energy_at, start, method="BFGS", options={"maxiter": 40})
    operator = operator_at(best.x)
    idle = ffsim.UCJOpSpinBalanced(0 * operator.diag_coulomb_mats, operator.orbital_rotations)
    return mean_field, circuit_of(operator), circuit_of(idle), best.fun


def circuit_of(operator):
    circuit = QuantumCircuit(8)
    circuit.append(ffsim.qiskit.PrepareHartreeFockJW(4, (2, 2)), circuit.qubits)
    circuit.append(ffsim.qiskit.UCJOpSpinBalancedJW(operator), circuit.qubits)
    return ffsim.qiskit.PRE_INIT.run(circuit)


def noisy_preparation():
    """An H4 chain in a one-layer UCJ circuit on Aer, with every CNOT noisy. Errors in mHa from its ideal energy."""
    mean_field, ansatz, idle, ideal = h4_chain()
    cnots = transpile(ansatz, basis_gates=["cx", "u"], optimization_level=1).count_ops()["cx"]
    print(f"{cnots} CNOTs, {SHOTS:,} shots, {SEEDS} seeds, ideal energy {ideal:.5f} Ha")
    heading("options", "mean error", "root mean square", "worst", "std_error", "systematic_error")
    for names in ["", "extrapolate", "extrapolate merge", "reference merge"]:
        plan = fs.plan(mean_field, device=DEVICE, shots=SHOTS, **dict.fromkeys(names.split(), True))
        reference = idle if "reference" in names else None
        errors = []
        for seed in range(SEEDS):
            counts = fs.collect(plan, ansatz, reference=reference, sampler="aer", device="planned", seed=seed)
            energy = fs.estimate(plan, counts)
            errors.append(energy.value - ideal)
        figures = [np.mean(errors), np.sqrt(np.mean(np.square(errors))), np.abs(errors).max()]
        row(names or "none", *(1e3 * float(x) for x in [*figures, energy.std_error, energy.systematic_error]))


class CountingService:
    """Stands in for a service in front of a fake backend. It counts jobs, and every outcome is zeros."""

    backend = FakeTorino()

    def __init__(self):
        self.jobs = 0

    def run(self, pubs, shots):
        self.jobs += 1
        answers = []
        for circuit, _ in pubs:
            zeros = np.zeros((shots, -(-circuit.num_clbits // 8)), np.uint8)
            answers.append(SamplerPubResult(DataBin(c=BitArray(zeros, circuit.num_clbits))))
        return SimpleNamespace(result=lambda: answers)


def jobs():
    """The jobs for water's default plan, with the caps of an IBM backend. No circuit gets fewer shots than planned."""
    plan = fs.plan(fs.example("h2o"), precision=1.6e-3)
    service = CountingService()
    counts = fs.collect(plan, QuantumCircuit(14), sampler=service, quiet=True)
    assert (counts.by_circuit(plan).totals[: plan.circuits] >= plan.circuit_shots).all()
    heading("circuits", "planned shots", "jobs", "shots run", "more shots, %")
    row(plan.circuits, plan.shots, service.jobs, counts.shots, 100 * (counts.shots / plan.shots - 1))


if __name__ == "__main__":
    main(noisy_preparation, jobs)
