"""One operator gives one value, whichever class it came in and whichever spin order the plan has."""

import ffsim
import numpy as np
import openfermion
import pennylane
import pytest
from openfermion.chem.molecular_data import spinorb_from_spatial
from oracles import majorana_matrix, molecular_matrix, random_hamiltonian
from pyscf import fci

import fermiscope as fs
from fermiscope.operators.spin_orders import in_spin_order

ELECTRONS = (2, 1)
MOLECULE = random_hamiltonian(3, ELECTRONS, np.random.default_rng(0), restricted=True, real=True)


def in_every_class():
    one_body, two_body = spinorb_from_spatial(MOLECULE.one_body, MOLECULE.two_body.transpose(0, 2, 3, 1))
    tensors = openfermion.InteractionOperator(MOLECULE.constant, one_body, two_body / 2)
    ladders = openfermion.get_fermion_operator(tensors)
    of_ffsim = ffsim.MolecularHamiltonian(MOLECULE.one_body, MOLECULE.two_body, MOLECULE.constant)
    return [
        tensors,
        ladders,
        openfermion.get_majorana_operator(ladders),
        pennylane.from_openfermion(ladders),
        ffsim.fermion_operator(of_ffsim),
        MOLECULE.to_majorana("blocked"),
        MOLECULE.to_majorana("interleaved"),
    ]


@pytest.fixture(scope="module")
def ground():
    energy, vector = fci.direct_spin1.kernel(MOLECULE.one_body, MOLECULE.two_body, 3, ELECTRONS)
    return energy + MOLECULE.constant, fs.SectorState(np.asarray(vector), 3, ELECTRONS)


def measured(state, symmetries=None, **options):
    target = fs.FermionRDM(2, 6, symmetries=symmetries or fs.Symmetries())
    return fs.run(target, state, shots=10**7, seed=0, **options)


def test_renumbering_against_dense_matrices(rng):
    hamiltonian = random_hamiltonian(3, ELECTRONS, rng, restricted=False, real=False)
    for source, destination in (("blocked", "interleaved"), ("interleaved", "blocked")):
        converted = in_spin_order(hamiltonian.to_majorana(source), destination)
        assert np.allclose(majorana_matrix(converted), molecular_matrix(hamiltonian, destination))


@pytest.mark.filterwarnings("ignore:.*is converted:fermiscope.FermiscopeWarning")
@pytest.mark.parametrize("spin_order", ["blocked", "interleaved"])
def test_every_class_gives_one_energy(spin_order, ground):
    energy, state = ground
    rdms = measured(state, spin_order=spin_order).result
    first = rdms.expectation(MOLECULE)
    assert abs(first.value - energy) < 4 * first.std_error
    for operator in in_every_class():
        assert rdms.expectation(operator).value == pytest.approx(first.value, abs=1e-9)
        as_target = fs.run(operator, state, strategy="qubit-wise", spin_order=spin_order, electrons=ELECTRONS, seed=0)
        assert as_target.exact == pytest.approx(energy)
    assert rdms.expectation(openfermion.sz_operator(3)).value == pytest.approx(0.5, abs=0.01)


def test_what_is_converted_and_what_is_not_is_pointed_out(ground):
    rdms = measured(ground[1]).result
    ladders = in_every_class()[1]
    with pytest.warns(fs.FermiscopeWarning, match="is converted"):
        assert rdms.expectation(ladders).value == pytest.approx(rdms.expectation(MOLECULE).value)
    with pytest.warns(fs.FermiscopeWarning, match="interleaved spin order.*not converted"):
        rdms.expectation(openfermion.jordan_wigner(ladders))


def test_operators_that_name_modes_keep_their_numbers(ground):
    rdms = measured(ground[1]).result
    reordered = openfermion.reorder(in_every_class()[1], openfermion.up_then_down)
    assert rdms.expectation(reordered).value == pytest.approx(rdms.expectation(MOLECULE).value)
    hopping = openfermion.FermionOperator("0^ 2") + openfermion.FermionOperator("2^ 0")
    assert rdms.expectation(hopping).value == pytest.approx(2 * rdms.rdm(1).value[0, 2].real)
    assert rdms.expectation(openfermion.FermionOperator("1^ 1")).value == pytest.approx(rdms.rdm(1).value[1, 1].real)


@pytest.mark.parametrize(("own", "planned"), [("blocked", "interleaved"), ("interleaved", "blocked")])
def test_symmetries_follow_the_plan(own, planned, ground):
    energy, state = ground
    for symmetries in (fs.Symmetries.of(MOLECULE, spin_order=own), fs.Symmetries.spin_parities(6, own)):
        estimate = measured(state, symmetries, spin_order=planned).result.expectation(MOLECULE)
        assert abs(estimate.value - energy) < 4 * estimate.std_error
        assert fs.plan(fs.FermionRDM(2, 6, symmetries=symmetries)).register.spin_order == own
    mixed = fs.Symmetries.spin_parities(6, own) | fs.Symmetries.parity_of([1])
    assert mixed.in_spin_order(planned, 6) == fs.Symmetries.spin_parities(6, planned) | fs.Symmetries.parity_of([1])
