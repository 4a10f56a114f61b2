"""The large designs' proxy and its model of the variance, against dense matrices and PySCF."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from oracles import random_hamiltonian
from pair_oracles import random_orbitals, random_pairs
from pyscf import cc, gto, mp, scf
from scipy.sparse import eye_array

import fermiscope as fs
from fermiscope.states.conversions import as_sectors
from fermiscope.states.coupled_cluster import coupled_cluster
from fermiscope.states.mean_field import hartree_fock, unrestricted_hartree_fock
from fermiscope.states.pair_amplitudes import leading_pairs, second_order
from fermiscope.states.pair_covariances import one_body_covariances
from fermiscope.strategies.rotations import remainder, residuals, triples
from fermiscope.strategies.rotations.fitted import FittedProblem
from fermiscope.strategies.rotations.forms import Forms
from fermiscope.strategies.rotations.variance_model import VarianceModel
from fermiscope.workflows.inputs import resolve_state

# Electrons, and whether each spin has orbitals of its own.
REFERENCES = [((3, 3), False), ((2, 2), False), ((2, 2), True), ((3, 1), True), ((1, 2), False), ((0, 2), True)]


def on_random_orbitals(electrons, spins_apart, rng, n=5):
    columns = random_orbitals(rng, 2, n)
    return random_pairs(electrons, rng, n, columns if spins_apart else columns[[0, 0]])


def random_forms(count, n, rng):
    quadratic = rng.normal(size=(count, n, n))
    return Forms(random_orbitals(rng, count, n), quadratic + quadratic.mT, rng.normal(size=(count, n)))


@pytest.mark.parametrize(("electrons", "spins_apart"), REFERENCES)
def test_the_model_has_the_singles_doubles_and_triples_of_dense_matrices(electrons, spins_apart, rng, monkeypatch):
    monkeypatch.setattr(residuals, "_AMPLITUDE_ERROR", 0)
    dense = on_random_orbitals(electrons, spins_apart, rng)
    model = VarianceModel(dense.proxy)
    forms = random_forms(1, 5, rng)

    deviations = []
    for orbital in (model.orbitals @ forms.bases[0]).T:
        number = dense.one_body(np.outer(orbital, orbital))
        mean = dense.determinant @ number @ dense.determinant
        deviations.append(number - mean * eye_array(4**5))
    reported = sum(weight * deviation for weight, deviation in zip(forms.linear[0], deviations, strict=True))
    reported += sum(forms.quadratic[0, p, q] * deviations[p] @ deviations[q] for p, q in np.ndindex(5, 5))
    singles, doubles, connected_triples = dense.norms_by_level(reported)

    assert model.triples.norms(forms, forms.zeros())[0] == pytest.approx(connected_triples, rel=1e-4, abs=1e-5)
    model.exact_triples = True
    quadruples = model._gaussian_higher(forms, forms.zeros())[0]
    expected = model.room * (singles + doubles + connected_triples + quadruples)
    assert model.variances(forms)[0][0] == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(("electrons", "spins_apart"), REFERENCES)
def test_one_body_covariances_are_those_of_dense_matrices(electrons, spins_apart, rng):
    dense = on_random_orbitals(electrons, spins_apart, rng)
    orbitals = random_orbitals(rng, 5)
    pairs = VarianceModel(dense.proxy).pairs
    coordinates = rng.normal(size=15)
    singles, doubles, _ = dense.norms_by_level(dense.one_body(orbitals @ pairs.full(coordinates) @ orbitals.T))
    found = one_body_covariances(dense.proxy, orbitals)
    assert coordinates @ found.singles @ coordinates == pytest.approx(singles)
    assert coordinates @ found.doubles @ coordinates == pytest.approx(doubles)


@pytest.mark.parametrize("exact_triples", [False, True])
@pytest.mark.parametrize(("electrons", "spins_apart"), REFERENCES)
def test_the_fit_descends_along_the_true_gradient(electrons, spins_apart, exact_triples, rng, monkeypatch):
    for module in (remainder, residuals, triples):
        monkeypatch.setattr(module, "PRECISION", np.float64)
    model = VarianceModel(on_random_orbitals(electrons, spins_apart, rng).proxy, scrambling=0.3)
    model.noise = 0.1
    model.exact_triples = exact_triples
    forms = random_forms(3, 5, rng)
    step = rng.normal(size=(3, 30))
    width = 2.0  # wide enough for some of the remainder's eigenvalues to lie inside it
    with ThreadPoolExecutor(1) as threads:
        problem = FittedProblem(random_hamiltonian(5, electrons, rng), model, threads)
        elsewhere = problem._point(random_forms(3, 5, rng), problem.remainder.no_multipliers(), width)

        def point_at(length):
            return problem._point(problem._stepped(forms, length * step), elsewhere.next_multipliers, width)

        difference = np.log(point_at(1e-6).cost / point_at(-1e-6).cost) / 2e-6
        assert np.vdot(point_at(0).gradient, step) == pytest.approx(difference, rel=1e-5)


@pytest.mark.parametrize("electrons", [(2, 2), (3, 1), (1, 2)])
def test_a_state_gives_back_its_doubles(electrons, rng):
    """The natural orbitals are the given ones only up to a rotation in each shell, which is undone first."""
    proxy, cluster, determinant, _ = random_pairs(electrons, rng)
    vector = np.exp(0.7j) * (determinant + 1e-3 * cluster @ determinant)
    hamiltonian = random_hamiltonian(4, electrons, rng)
    problem = fs.plan(hamiltonian, strategy="qubit-wise").problem
    state = resolve_state(vector / np.linalg.norm(vector), problem).state
    found = leading_pairs(as_sectors(state, problem.register)[0][1], 0.2)
    columns = found.reference.columns[0]
    shells = [[columns[:count, :count], columns[count:, count:]] for count in electrons]
    for (s, t), doubles in found.with_exchange(found.doubles).items():
        turned_back = np.einsum("iajb,pi,qa,rj,sb->pqrs", doubles, *shells[s], *shells[t])
        assert 1e3 * turned_back == pytest.approx(proxy.with_exchange(proxy.doubles)[s, t], abs=1e-4)


def test_second_order_amplitudes_are_those_of_pyscf():
    field = scf.RHF(gto.M(atom="Li 0 0 0; H 0 0 1.6", verbose=0)).run(conv_tol=1e-12)
    hamiltonian = fs.as_observable(field)
    found = second_order(hartree_fock(hamiltonian), hamiltonian)
    columns = found.reference.columns[0]
    ours = np.einsum("iajb,pi,qa,rj,sb->prqs", found.doubles[0, 0], *[columns[:2, :2], columns[2:, 2:]] * 2)
    # The two-level form differs from perturbation theory by the square of the amplitude, here at most 0.07.
    assert ours == pytest.approx(mp.MP2(field).kernel()[1], rel=0.01, abs=1e-6)


@pytest.mark.parametrize("spin", [0, 1, -1])
def test_coupled_cluster_amplitudes_give_the_energy_of_pyscf(spin):
    """Once the singles are absorbed, the energy is that of the determinant plus the doubles' share."""
    atoms = [("H", (0, 0.2 * (i % 2), 1.0 * i)) for i in range(6 - abs(spin))]
    field = scf.RHF(gto.M(atom=atoms, spin=abs(spin), verbose=0)).run()
    molecule = fs.as_observable(field)
    electrons = molecule.electrons[::-1] if spin < 0 else molecule.electrons
    hamiltonian = fs.MolecularHamiltonian(molecule.one_body, molecule.two_body, molecule.constant, electrons)
    found = coupled_cluster(second_order(hartree_fock(hamiltonian), hamiltonian), hamiltonian)

    energy = found.reference.energy(hamiltonian)
    shells = [np.hsplit(columns, [count]) for columns, count in zip(found.reference.columns, electrons, strict=True)]
    for (s, t), dual in found.with_exchange(found.doubles).items():
        couplings = np.einsum("pqrs,pi,qa,rj,sb->iajb", hamiltonian.two_body, *shells[s], *shells[t], optimize=True)
        energy += found.repeats * np.vdot(couplings, dual) / 2
    expected = cc.CCSD(field).run()
    assert energy == pytest.approx(expected.e_tot, abs=0.01 * abs(expected.e_corr))


def test_the_spins_part_along_a_stretched_chain():
    molecule = gto.M(atom=[("H", (0, 0, 2.0 * i)) for i in range(6)], verbose=0)
    hamiltonian = fs.as_observable(scf.RHF(molecule).run())
    alternating = np.diag([1.0, 0.0] * 3)
    expected = scf.UHF(molecule).kernel(np.stack([alternating, np.eye(6) - alternating]))
    assert unrestricted_hartree_fock(hamiltonian).energy(hamiltonian) == pytest.approx(expected, abs=1e-6)
