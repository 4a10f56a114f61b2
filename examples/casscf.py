"""CASSCF, its forces and NEVPT2 from measured RDMs, beside PySCF's own."""

from pyscf import gto, mcscf, mrpt, scf

import fermiscope as fs


def main():
    mean_field = scf.RHF(gto.M(atom="H 0 0 0; H 0 0 1.2", basis="6-31g", verbose=0)).run()
    exact = mcscf.CASSCF(mean_field, 2, 2).run()

    # The simulator's ground state stands in for a device. For a real one, give prepare and sampler.
    solver = fs.PySCFSolver(seed=1)
    measured = mcscf.CASSCF(mean_field, 2, 2)
    measured.fcisolver = solver
    measured.run()
    print(f"converged after {solver.measurements} measurements, {solver.shots:,} shots")

    energy = solver.energy(measured)
    gradient = solver.gradient(measured)
    correction = solver.nevpt2(measured)
    results = {
        "energy, Ha": (energy.value, energy.std_error, exact.e_tot),
        "force, Ha/bohr": (-gradient.value[1, 2], gradient.std_error[1, 2], -exact.Gradients().kernel()[1, 2]),
        "NEVPT2, Ha": (correction.value, correction.std_error, mrpt.NEVPT(exact).kernel()),
    }
    for name, (value, std_error, of_pyscf) in results.items():
        print(f"{name:15} {value:9.5f} +/- {std_error:.5f}   PySCF {of_pyscf:9.5f}")
    return results


if __name__ == "__main__":
    main()
