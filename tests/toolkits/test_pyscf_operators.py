"""The other observables of a PySCF object, against PySCF's own values."""

import numpy as np
import pytest
from pyscf import fci, gto, mcscf, scf

import fermiscope as fs
from fermiscope.toolkits.pyscf.operators import dipole_moment, electron_number, nuclear_forces, spin_squared

CHAIN = "H 0 0 0; H 0 0.2 0.9; H 0.1 0 2"


def value(operator, vector, electrons):
    (alpha, beta), two = fci.direct_spin1.make_rdm12s(vector, operator.orbitals, electrons)
    one_body, two_body = operator.spin_blocks()
    pairs = sum(share * np.vdot(*each) for share, *each in zip([0.5, 1, 0.5], two_body, two, strict=True))
    return operator.constant + np.vdot(one_body, [alpha, beta]) + pairs


@pytest.mark.parametrize("solver", [mcscf.CASCI, mcscf.CASSCF])
def test_an_active_space_with_a_frozen_core(solver):
    field = scf.RHF(gto.M(atom="Li 0 0 0; H 0 0 1.7", symmetry=True, verbose=0)).run(conv_tol=1e-12)
    method = solver(field, 2, 2).run(conv_tol=1e-11)
    values = np.vectorize(lambda operator: value(operator, method.ci, (1, 1)))
    dipole = field.dip_moment(dm=method.make_rdm1(), unit="AU", verbose=0)
    assert values(dipole_moment(method)) == pytest.approx(dipole, abs=1e-8)
    assert values([electron_number(method), spin_squared(method)]) == pytest.approx([4, 0], abs=1e-8)
    assert values(nuclear_forces(method)) == pytest.approx(-method.Gradients().kernel(), abs=2e-6)


@pytest.mark.parametrize("mean_field", [scf.ROHF, scf.UHF])
def test_all_the_orbitals_of_an_open_shell(mean_field):
    def solved(shift):
        molecule = gto.M(atom=CHAIN, spin=1, verbose=0)
        field = mean_field(molecule.set_geom_(molecule.atom_coords() + shift, unit="Bohr")).run()
        return field, *fci.FCI(field).kernel()

    field, _, vector = solved(0)
    values = np.vectorize(lambda operator: value(operator, vector, (2, 1)))
    direction = np.random.default_rng(0).normal(size=(3, 3))
    slope = (solved(1e-4 * direction)[1] - solved(-1e-4 * direction)[1]) / 2e-4
    assert np.vdot(values(nuclear_forces(field)), direction) == pytest.approx(-slope, abs=2e-6)
    assert values([electron_number(field), spin_squared(field)]) == pytest.approx([3, 0.75])


def test_they_share_a_plan_with_the_energy():
    field = scf.ROHF(gto.M(atom=CHAIN, spin=1, verbose=0)).run()
    wanted = {"forces": nuclear_forces(field), "energy": field, "spin": spin_squared(field)}
    done = fs.run(wanted, precision=3e-3, seed=1, effort=0.1)
    assert done.result["forces"].value.shape == (3, 3)
    assert done.exact[-2:] == pytest.approx([fci.FCI(field).kernel()[0], 0.75])
    assert (np.abs(done.result.values - done.exact) < 4 * done.result.std_errors).all()


def test_forces_in_orbitals_of_unknown_origin_are_refused():
    field = scf.RHF(gto.M(atom="Li 0 0 0; H 0 0 1.7", verbose=0)).run()
    method = mcscf.CASCI(field, 2, 2)
    method.mo_coeff = mcscf.CASSCF(field, 2, 2).run().mo_coeff
    with pytest.raises(fs.FermiscopeError, match="mean field's own orbitals"):
        nuclear_forces(method)
    with pytest.raises(fs.FermiscopeError, match="not a PySCF"):
        dipole_moment(fs.example("h2"))
