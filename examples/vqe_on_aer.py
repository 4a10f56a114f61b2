"""A VQE loop on Aer. One plan serves every step, and its circuits are transpiled once."""

from pyscf import gto, scf
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit_aer.primitives import SamplerV2
from scipy.optimize import minimize_scalar

import fermiscope as fs


def paired_excitation():
    """cos(t/2) |both electrons bonding> + sin(t/2) |both antibonding>, with spins blocked."""
    ansatz = QuantumCircuit(4)
    ansatz.ry(Parameter("t"), 1)
    ansatz.cx(1, 0)
    ansatz.cx(1, 2)
    ansatz.cx(2, 3)
    ansatz.x([0, 2])
    return ansatz


def main():
    mean_field = scf.RHF(gto.M(atom="H 0 0 0; H 0 0 1.2", basis="sto-3g", verbose=0)).run()
    plan = fs.plan(mean_field, shots=10_000)
    ansatz, sampler = paired_excitation(), SamplerV2(seed=1)

    def measure(angle):
        return fs.estimate(plan, fs.collect(plan, ansatz, sampler=sampler, parameters=[angle]))

    best = minimize_scalar(lambda angle: measure(angle).value, bounds=(-1.5, 1.5), options={"xatol": 0.02})
    energy, exact = measure(best.x), fs.run(mean_field, strategy="basis-rotation").exact
    print(f"{plan}, {best.nfev} steps")
    print(f"VQE {energy.value:.5f} +/- {energy.std_error:.5f}, exact {exact:.5f}, Hartree-Fock {mean_field.e_tot:.5f}")
    return energy, exact, mean_field.e_tot


if __name__ == "__main__":
    main()
