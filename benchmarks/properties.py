"""What chemists compute from measured RDMs.    python benchmarks/properties.py [from_one_rdm] [noisy_casscf]"""

import io
import re
from contextlib import redirect_stdout
from types import SimpleNamespace

import ffsim
import numpy as np
from chemistry import lithium_hydride, water
from harness import FIGURES, heading, main, row
from pyscf import ao2mo, fci, gto, mcscf, scf
from qiskit import QuantumCircuit
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler import CouplingMap, InstructionProperties
from qiskit_aer import AerSimulator

import fermiscope as fs

TUTORIAL = FIGURES.parent / "tutorials" / "properties.md"
PROPERTIES = ("occupations", "ionisation_energy", "excitation_energy")
SEEDS = 100
DRAWS = 60


def tutorials_names():
    """Its functions read the name `hamiltonian`."""
    names = {}
    with redirect_stdout(io.StringIO()):
        for block in re.findall(r"```python\n(.*?)```", TUTORIAL.read_text(), re.DOTALL):
            exec(block, names)
    return names


def exact_rdms(hamiltonian):
    """PySCF's, behind the one method that the tutorial's functions call."""
    sizes = (hamiltonian.orbitals, hamiltonian.electrons)
    _, vector = fci.direct_spin1.kernel(hamiltonian.one_body, hamiltonian.two_body, *sizes, conv_tol=1e-12)
    rdms = fci.direct_spin1.make_rdm12(vector, *sizes)
    return SimpleNamespace(to_pyscf=lambda order: rdms[order - 1])


def from_one_rdm():
    """The tutorial's properties against the same formulas on exact RDMs: rms error, and 95% coverage."""
    names = tutorials_names()
    h4 = scf.RHF(gto.M(atom=[("H", (0, 0, atom)) for atom in range(4)], verbose=0)).run()

    def all_three(rdms):
        return np.hstack([names[name](rdms) for name in PROPERTIES])

    heading("molecule", "shots", "occupations", "ionisation energy, mHa", "excitation energy, mHa")
    for molecule, field in (("H4", h4), ("LiH", lithium_hydride())):
        hamiltonian = names["hamiltonian"] = fs.as_observable(field)
        exact = all_three(exact_rdms(hamiltonian))
        for shots in (10**5, 10**6, 10**7):
            plan = fs.plan(fs.MolecularRDM(hamiltonian), shots=shots)
            results = (fs.estimate(plan, fs.collect(plan, seed=seed)) for seed in range(SEEDS))
            values, bars = np.swapaxes([result.propagate(all_three, draws=DRAWS) for result in results], 0, 1)
            errors = values - exact
            cells = [
                f"{unit * np.sqrt(np.mean(errors[:, own] ** 2)):.2g} ({np.mean(abs(errors / bars)[:, own] < 1.96):.0%})"
                for own, unit in ((slice(3), 1), (3, 1e3), (4, 1e3))
            ]
            row(molecule, shots, *cells)
        print(f"exact: {exact.round(5)}")


class UCJ:
    """One layer and a final orbital rotation, optimised without noise from where it last ended."""

    SIZES = (4, (2, 2))

    def __init__(self):
        count = ffsim.UCJOpSpinBalanced.n_params(4, 1, with_final_orbital_rotation=True)
        self.angles = 0.1 * np.random.default_rng(0).normal(size=count)

    def operator(self, angles):
        return ffsim.UCJOpSpinBalanced.from_parameters(angles, norb=4, n_reps=1, with_final_orbital_rotation=True)

    def vector(self, angles):
        return ffsim.apply_unitary(ffsim.hartree_fock_state(*self.SIZES), self.operator(angles), *self.SIZES)

    def optimise(self, one_body, two_body, constant):
        hamiltonian = ffsim.linear_operator(ffsim.MolecularHamiltonian(one_body, two_body, constant), *self.SIZES)
        best = ffsim.optimize.minimize_linear_method(self.vector, hamiltonian, self.angles, maxiter=30, ftol=2e-7)
        self.angles = best.x
        return best.fun

    def prepare(self, active):
        self.optimise(active.one_body, active.two_body, active.constant)
        circuit = QuantumCircuit(8)
        circuit.append(ffsim.qiskit.PrepareHartreeFockJW(*self.SIZES), circuit.qubits)
        circuit.append(ffsim.qiskit.UCJOpSpinBalancedJW(self.operator(self.angles)), circuit.qubits)
        return circuit

    def energy_in(self, method):
        one_body, constant = method.get_h1eff()
        return self.optimise(one_body, ao2mo.restore(1, method.get_h2eff(), 4), constant)


def noisy_chip(seed):
    """Two rows of four qubits, with errors of 0.2% a CZ gate, 0.02% a one-qubit gate and 1% a readout."""
    chip = GenericBackendV2(8, ["cz", "rz", "sx", "x"], coupling_map=CouplingMap.from_grid(2, 4), seed=0)
    for name, error in {"cz": 2e-3, "sx": 2e-4, "x": 2e-4, "measure": 0.01}.items():
        for qubits in list(chip.target[name]):
            chip.target.update_instruction_properties(name, qubits, InstructionProperties(None, error))
    return AerSimulator.from_backend(chip, method="density_matrix", seed_simulator=seed)


def noisy_casscf():
    """CASSCF(4, 4) of water in 6-31G with a noisy UCJ circuit, beside the same without noise. All in mHa."""
    field = water("6-31g")

    def run(seed, **options):
        ansatz = UCJ()
        method = mcscf.CASSCF(field, 4, 4)
        method.fcisolver = fs.PySCFSolver(ansatz.prepare, seed=seed, **options)
        method.run()
        return method, ansatz.energy_in(method)

    _, noiseless = run(0)
    print(f"without noise: {noiseless:.5f} Ha", flush=True)
    heading("converged", "measurements", "orbitals' excess", "error of the energy", "total error claimed")
    method, in_its_orbitals = run(1, backend=noisy_chip(1))
    energy = method.fcisolver.energy(method)
    figures = 1e3 * np.array([in_its_orbitals - noiseless, energy.value - noiseless, energy.total_error])
    row(str(method.converged), method.fcisolver.measurements, *figures)


if __name__ == "__main__":
    main(from_one_rdm, noisy_casscf)
