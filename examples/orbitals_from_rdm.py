"""A dipole moment and an orbital optimisation in PySCF, from one measured 2-RDM of an active space."""

import numpy as np
from pyscf import gto, mcscf, scf
from scipy.optimize import minimize

import fermiscope as fs


def main():
    molecule = gto.M(atom="Li 0 0 0; H 0 0 1.6", basis="sto-3g", verbose=0)
    mean_field = scf.RHF(molecule).run()
    casscf = mcscf.CASSCF(mean_field, 2, 2).run()
    casci = mcscf.CASCI(mean_field, 2, 2).run()

    # The simulator stands in for a device that prepares the active space's ground state.
    plan = fs.plan(fs.FermionRDM(order=2, modes=4), shots=10**8)
    rdms = fs.estimate(plan, fs.collect(plan, fs.SectorState(casci.ci, 2, (1, 1)), seed=1))

    core, active = casci.mo_coeff[:, :1], casci.mo_coeff[:, 1:3]
    z = molecule.intor("int1e_r")[2]
    fixed = molecule.atom_charges() @ molecule.atom_coords()[:, 2] - 2 * np.trace(core.T @ z @ core)
    dipole = rdms.expectation(fs.MolecularHamiltonian(-active.T @ z @ active, np.zeros((2,) * 4), fixed))
    exact_dipole = mean_field.dip_moment(molecule, casci.make_rdm1(), unit="AU", verbose=0)[2]
    print(f"dipole {dipole.value:.5f} +/- {dipole.std_error:.5f} a.u., exact {exact_dipole:.5f}")

    # Alternate as CASSCF does: rotate the orbitals at a fixed RDM, then prepare and measure again.
    active_space = mcscf.CASCI(mean_field, 2, 2)
    for step in range(8):
        start, dm1, dm2 = active_space.mo_coeff, rdms.to_pyscf(1).value.real, rdms.to_pyscf(2).value.real

        def energy(angles, start=start, dm1=dm1, dm2=dm2):
            active_space.mo_coeff = start @ casscf.update_rotate_matrix(angles)
            h = fs.as_observable(active_space)
            return h.constant + np.vdot(h.one_body, dm1) + np.vdot(h.two_body, dm2) / 2

        energy(minimize(energy, casscf.pack_uniq_var(np.zeros((6, 6))), options={"gtol": 1e-4}).x)
        hamiltonian = fs.as_observable(active_space)
        solved = mcscf.CASCI(mean_field, 2, 2).run(active_space.mo_coeff)
        rdms = fs.estimate(plan, fs.collect(plan, fs.SectorState(solved.ci, 2, (1, 1)), seed=2 + step))
    optimised = rdms.expectation(hamiltonian)
    print(f"optimised {optimised.value:.5f} +/- {optimised.std_error:.5f} Ha")
    print(f"CASCI {casci.e_tot:.5f}, CASSCF {casscf.e_tot:.5f}")
    return {
        "dipole": dipole,
        "exact dipole": exact_dipole,
        "optimised": optimised,
        "CASCI": casci.e_tot,
        "CASSCF": casscf.e_tot,
    }


if __name__ == "__main__":
    main()
