"""A VQE loop on Aer, with the Hamiltonian as a bare Pauli sum. One plan serves every step."""

from pyscf import gto, scf
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.quantum_info import SparsePauliOp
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


def qubit_hamiltonian(mean_field):
    """As a Jordan-Wigner mapper would give it. Qiskit's labels have qubit 0 last."""
    paulis = fs.as_observable(mean_field).to_pauli()
    terms = [(label[::-1], coefficient) for label, coefficient in paulis.terms()]
    return SparsePauliOp.from_list([*terms, ("I" * paulis.qubits, paulis.constant)])


def main():
    mean_field = scf.RHF(gto.M(atom="H 0 0 0; H 0 0 1.2", basis="sto-3g", verbose=0)).run()
    hamiltonian = qubit_hamiltonian(mean_field)
    ansatz = paired_excitation()
    estimator = fs.Estimator(SamplerV2(seed=1))

    def measure(angle, precision):
        [result] = estimator.run([(ansatz, hamiltonian, [angle])], precision=precision).result()
        return float(result.data.evs), float(result.data.stds)

    best = minimize_scalar(lambda angle: measure(angle, 2e-3)[0], bounds=(-1.5, 1.5), options={"xatol": 0.02})
    energy, error = measure(best.x, 5e-4)
    exact = fs.run(mean_field, strategy="basis-rotation").exact
    print(f"{best.nfev} steps, {estimator.shots:,} shots")
    print(f"VQE {energy:.5f} +/- {error:.5f}, exact {exact:.5f}, Hartree-Fock {mean_field.e_tot:.5f}")
    return energy, error, exact, mean_field.e_tot


if __name__ == "__main__":
    main()
