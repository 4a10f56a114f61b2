"""The designs of `optimized-rotations` for large molecules, run on small ones that have dense answers."""

import numpy as np
import pytest
from oracles import assert_standard_normal, check_exact, molecular_matrix, random_hamiltonian, random_state
from pair_oracles import random_pairs
from pyscf import gto, scf

import fermiscope as fs
from fermiscope.states.configuration_interaction import full_ci
from fermiscope.strategies.rotations import fit_budget, large, optimized_rotations
from fermiscope.workflows.comparing import plan_cost
from fermiscope.workflows.inputs import resolve_state

BRIEF = {"effort": 0.02}


@pytest.fixture(autouse=True)
def no_dense_solve(monkeypatch):
    monkeypatch.setattr(optimized_rotations, "_DENSE_CONSTRAINTS", 0)


def weakly_correlated(electrons, rng):
    drawn = random_hamiltonian(4, electrons, rng)
    return fs.MolecularHamiltonian(drawn.one_body, drawn.two_body / 5, drawn.constant, electrons)


def molecule(atoms):
    return fs.as_observable(scf.RHF(gto.M(atom=atoms, verbose=0)).run())


def chain(atoms, spacing):
    return molecule([("H", (0, 0, spacing * i)) for i in range(atoms)])


def predicted_over_true_error(plan, state):
    return plan.predicted_error / np.sqrt(plan_cost(plan, state)[0] / plan.shots)


def fluid_plan(hamiltonian, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(large._Designs, "can_fit", lambda *_: False)
        return fs.plan(hamiltonian, shots=10**6)


@pytest.mark.parametrize("electrons", [(3, 1), (2, 2), (0, 4)])
def test_the_fluid_design_is_unbiased(electrons, rng):
    hamiltonian = random_hamiltonian(4, electrons, rng, restricted=False)
    check_exact(fs.plan(hamiltonian), molecular_matrix(hamiltonian), random_state(8, rng))


def test_a_one_body_observable_needs_no_fit(rng):
    hamiltonian = fs.MolecularHamiltonian(weakly_correlated((2, 1), rng).one_body, np.zeros((4,) * 4), 0.3, (2, 1))
    plan = fs.plan(hamiltonian)
    assert plan.circuits <= 3
    check_exact(plan, molecular_matrix(hamiltonian), random_state(8, rng))


@pytest.mark.parametrize("strong", [False, True])
@pytest.mark.parametrize(
    ("electrons", "proxy"),
    [((2, 2), None), ((3, 1), None), ((2, 2), "hf"), ((0, 4), "hf"), ((0, 2), None), ((1, 0), None), ((4, 4), None)],
)
def test_the_fitted_design_is_unbiased(electrons, proxy, strong, rng, monkeypatch):
    monkeypatch.delattr(large._Designs, "fluid")
    hamiltonian = random_hamiltonian(4, electrons, rng) if strong else weakly_correlated(electrons, rng)
    plan = fs.plan(hamiltonian, proxy=proxy, **BRIEF)
    check_exact(plan, molecular_matrix(hamiltonian), random_state(8, rng))


@pytest.mark.parametrize("electrons", [(1, 2), (0, 2)])
def test_it_is_unbiased_with_a_cisd_proxy(electrons, rng):
    hamiltonian = weakly_correlated(electrons, rng)
    check_exact(fs.plan(hamiltonian, proxy="cisd", **BRIEF), molecular_matrix(hamiltonian), random_state(8, rng))


def test_it_is_unbiased_without_a_single_iteration(rng):
    hamiltonian = weakly_correlated((2, 2), rng)
    check_exact(fs.plan(hamiltonian, effort=0), molecular_matrix(hamiltonian), random_state(8, rng))


@pytest.mark.parametrize("name", ["beh2", "ch2_triplet"])
def test_the_fit_cuts_the_cost_and_keeps_honest_error_bars(name, monkeypatch):
    hamiltonian = fs.example(name)
    energy, ground = full_ci(hamiltonian)
    fitted = fs.plan(hamiltonian, shots=10**5, effort=0.1)
    assert plan_cost(fitted, ground)[0] < plan_cost(fluid_plan(hamiltonian, monkeypatch), ground)[0] / 5
    assert predicted_over_true_error(fitted, ground) == pytest.approx(1, abs=0.15)
    results = [fs.estimate(fitted, fs.collect(fitted, ground, seed=seed)) for seed in range(60)]
    assert_standard_normal([(result.value - energy) / result.std_error for result in results])


@pytest.mark.parametrize(("spacing", "most"), [(1.1, 1.3), (1.7, 1.3), (2.5, 2)])
def test_the_error_is_predicted_along_a_breaking_chain(spacing, most):
    hamiltonian = chain(6, spacing)
    plan = fs.plan(hamiltonian, shots=10**6, effort=0.1)
    assert 0.7 < predicted_over_true_error(plan, full_ci(hamiltonian)[1]) < most


@pytest.mark.parametrize("atoms", ["N 0 0 0; N 0 0 1.8", "O 0 0 0; H 1.6 0 1.2; H -1.6 0 1.2"])
def test_broken_bonds_get_the_better_design(atoms, monkeypatch):
    hamiltonian = molecule(atoms)
    ground = full_ci(hamiltonian)[1]
    cost = plan_cost(fs.plan(hamiltonian, shots=10**6, effort=0.05), ground)[0]
    assert cost < plan_cost(fs.plan(hamiltonian, shots=10**6, proxy="hf"), ground)[0]
    assert cost < plan_cost(fluid_plan(hamiltonian, monkeypatch), ground)[0] / 2


def test_a_sample_of_the_squares_predicts_them_all(monkeypatch):
    hamiltonian = fs.example("h2o")
    from_all = fs.plan(hamiltonian, shots=10**6, effort=0.001)
    monkeypatch.setattr(fit_budget, "_SHARE_OF_PREDICTION", 0)
    monkeypatch.setattr(fit_budget, "_FEWEST_PREDICTED", 10)
    from_some = fs.plan(hamiltonian, shots=10**6, effort=0.001)
    assert from_some.predicted_error != from_all.predicted_error
    assert from_some.predicted_error == pytest.approx(from_all.predicted_error, rel=0.1)


def test_the_remainder_of_a_few_settings_keeps_a_low_rank():
    """Each fitted setting adds at most n squares to those of the plain factorisation."""
    hamiltonian = chain(16, 1.1)
    factorised = fs.plan(hamiltonian, strategy="basis-rotation").circuits
    assert fs.plan(hamiltonian, effort=0.0003).circuits <= factorised + 3 * (16 + 1) + 2 < 16 * 17 / 2


def test_the_fit_follows_the_given_state_where_it_can(rng):
    hamiltonian = weakly_correlated((2, 2), rng)
    _, cluster, determinant, _ = random_pairs((2, 2), rng)
    vector = determinant + cluster @ determinant / 3
    vector /= np.linalg.norm(vector)
    guided, default = (fs.plan(hamiltonian, proxy=proxy, effort=0.1) for proxy in (vector, None))
    state = resolve_state(vector, guided.problem).state
    assert plan_cost(guided, state)[0] < 0.8 * plan_cost(default, state)[0]
    with pytest.warns(fs.FermiscopeWarning, match="no one determinant leads the proxy"):
        fs.plan(hamiltonian, proxy=random_state(8, rng, (2, 2)), **BRIEF)
    with pytest.raises(fs.FermiscopeError, match="does not have 2 alpha and 2 beta"):
        fs.plan(hamiltonian, proxy=random_state(8, rng, (3, 1)), **BRIEF)


def test_the_fluid_design_says_that_it_does_not_follow_a_proxy(rng):
    hamiltonian = random_hamiltonian(4, (2, 2), rng, restricted=False)
    with pytest.warns(fs.FermiscopeWarning, match="guided by Hartree-Fock"):
        fs.plan(hamiltonian, proxy="cisd")


def test_the_expected_noise_is_in_the_predicted_error():
    hamiltonian = fs.example("lih")
    plan = fs.plan(hamiltonian, shots=10**6, noise=0.05, effort=0.05)
    ground = full_ci(hamiltonian)[1]
    noisy_cost = plan_cost(plan, ground, 0.05)[0]
    assert noisy_cost > 10 * plan_cost(plan, ground)[0]
    assert plan.predicted_error == pytest.approx(np.sqrt(noisy_cost / plan.shots), rel=0.15)
