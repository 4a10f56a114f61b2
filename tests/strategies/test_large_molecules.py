"""The designs of `optimized-rotations` for large molecules, run on small ones that have dense answers."""

from concurrent.futures import ThreadPoolExecutor
from itertools import product

import numpy as np
import pytest
from oracles import assert_standard_normal, check_exact, lowering, molecular_matrix, random_hamiltonian, random_state
from pyscf import gto, mp, scf

import fermiscope as fs
from fermiscope.states.configuration_interaction import full_ci
from fermiscope.states.conversions import as_sectors
from fermiscope.states.mean_field import SlaterState, hartree_fock
from fermiscope.states.pair_amplitudes import PairAmplitudes, leading_pairs, second_order
from fermiscope.strategies import optimized_rotations
from fermiscope.strategies.rotation_design import excitations
from fermiscope.strategies.rotation_design.excitations import ExcitationModel, Forms
from fermiscope.strategies.rotation_design.fitted import FittedProblem
from fermiscope.strategies.rotation_design.turning import turned
from fermiscope.workflows.comparing import plan_cost
from fermiscope.workflows.inputs import resolve_state

SECTORS = [(2, 2), (3, 1), (1, 2)]
FITTED = {"effort": 0.2}


@pytest.fixture(autouse=True)
def no_dense_solve(monkeypatch):
    monkeypatch.setattr(optimized_rotations, "_DENSE_CONSTRAINTS", 0)


def weakly_correlated(electrons, rng):
    drawn = random_hamiltonian(4, electrons, rng)
    return fs.MolecularHamiltonian(drawn.one_body, drawn.two_body / 5, drawn.constant, electrons)


def random_pairs(electrons, rng):
    """Amplitudes on the first orbitals of four, and the dense T₂ and determinant."""
    spins, a = range(len(set(electrons))), lowering(8)
    shapes = [(count, 4 - count) for count in electrons]
    drawn = {(s, t): 0.1 * rng.normal(size=shapes[s] + shapes[t]) for s, t in product(spins, spins)}
    doubles = {(s, t): drawn[s, t] + drawn[t, s].transpose(2, 3, 0, 1) for s, t in drawn}
    lifts = [{(i, v): a[4 * s + electrons[s] + v].T @ a[4 * s + i] for i, v in np.ndindex(shapes[s])} for s in (0, 1)]
    cluster = sum(
        doubles[s % len(spins), t % len(spins)][*one, *two] / 2 * lifts[s][one] @ lifts[t][two]
        for s, t in product((0, 1), repeat=2)
        for one, two in product(lifts[s], lifts[t])
    )
    determinant = np.eye(256)[2 ** electrons[0] - 1 + 16 * (2 ** electrons[1] - 1)]
    return PairAmplitudes(SlaterState(np.stack([np.eye(4)] * 2), electrons), doubles), cluster, determinant


def random_forms(count, rng):
    quadratic = rng.normal(size=(count, 4, 4))
    return Forms(np.linalg.qr(rng.normal(size=(count, 4, 4)))[0], quadratic + quadratic.mT, rng.normal(size=(count, 4)))


@pytest.mark.parametrize("restricted", [True, False])
@pytest.mark.parametrize("electrons", [(3, 1), (2, 2), (0, 4)])
def test_the_fluid_design_is_unbiased(restricted, electrons, rng):
    hamiltonian = random_hamiltonian(4, electrons, rng, restricted=restricted)
    plan = fs.plan(hamiltonian, proxy="hf" if restricted else None)
    check_exact(plan, molecular_matrix(hamiltonian), random_state(8, rng))


@pytest.mark.parametrize(
    ("electrons", "proxy"), [((2, 2), None), ((3, 1), None), ((1, 2), "cisd"), ((0, 2), "cisd"), ((4, 4), None)]
)
def test_the_fitted_design_is_unbiased(electrons, proxy, rng, monkeypatch):
    monkeypatch.delattr(optimized_rotations, "_fluid")
    hamiltonian = weakly_correlated(electrons, rng)
    plan = fs.plan(hamiltonian, proxy=proxy, **FITTED)
    check_exact(plan, molecular_matrix(hamiltonian), random_state(8, rng))


@pytest.mark.parametrize("electrons", SECTORS)
def test_the_model_has_the_linearised_coupled_cluster_residuals(electrons, rng, monkeypatch):
    monkeypatch.setattr(excitations, "_DOUBT", 0)
    monkeypatch.setattr(excitations, "_HIGHER_MARGIN", 0)
    (proxy, cluster, determinant), forms = random_pairs(electrons, rng), random_forms(2, rng)
    level = np.bitwise_count(np.arange(256) & ~determinant.argmax())
    for variance, basis, quadratic, linear in zip(ExcitationModel(proxy, 0).variances(forms)[0], *forms, strict=True):
        rotated = [[sum(u * lowering(8)[4 * s + p] for p, u in enumerate(c)) for s in (0, 1)] for c in basis.T]
        numbers = np.array([sum(b.T @ b for b in spins).toarray() for spins in rotated])
        numbers -= (numbers @ determinant @ determinant)[:, None, None] * np.eye(256)
        reported = np.tensordot(linear, numbers, 1) + (numbers @ np.tensordot(quadratic, numbers, 1)).sum(axis=0)
        residual = (reported + reported @ cluster - cluster @ reported) @ determinant
        assert variance == pytest.approx(np.sum(residual[(level == 1) | (level == 2)] ** 2), rel=1e-5)


@pytest.mark.parametrize("electrons", SECTORS)
def test_the_fit_descends_along_the_true_gradient(electrons, rng, monkeypatch):
    monkeypatch.setattr(excitations, "_PRECISION", np.float64)
    model, forms = ExcitationModel(random_pairs(electrons, rng)[0], 0.1), random_forms(3, rng)
    with ThreadPoolExecutor(1) as threads:
        problem, step = FittedProblem(random_hamiltonian(4, electrons, rng), model, threads), rng.normal(size=(3, 20))

        def log_cost(length):
            angles, quadratic, linear = np.hsplit(length * step, [6, 16])
            bases, quadratic = turned(forms.bases, angles), forms.quadratic + problem.pairs.full(quadratic)
            return np.log(problem._point(Forms(bases, quadratic, forms.linear + linear), 0.03).cost)

        slope = np.vdot(problem._point(forms, 0.03).gradient, step)
        assert slope == pytest.approx((log_cost(1e-6) - log_cost(-1e-6)) / 2e-6, rel=1e-5)


@pytest.mark.parametrize("electrons", SECTORS)
def test_a_state_gives_back_its_doubles(electrons, rng):
    """The natural orbitals are the given ones only up to a rotation in each shell, which is undone first."""
    proxy, cluster, determinant = random_pairs(electrons, rng)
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


@pytest.mark.parametrize("name", ["beh2", "ch2_triplet"])
def test_the_fit_halves_the_cost_and_keeps_honest_error_bars(name):
    energy, ground = full_ci(hamiltonian := fs.example(name))
    fitted, fluid = (fs.plan(hamiltonian, shots=10**5, proxy=proxy, effort=0.4) for proxy in (None, "hf"))
    assert (cost := plan_cost(fitted, ground)[0]) < plan_cost(fluid, ground)[0] / 2
    assert 0.5 < fitted.predicted_error**2 * fitted.shots / cost < 2
    results = [fs.estimate(fitted, fs.collect(fitted, ground, seed=seed)) for seed in range(60)]
    assert_standard_normal([(result.value - energy) / result.std_error for result in results])


def test_a_long_fit_does_not_exploit_the_excitations_that_its_proxy_lacks():
    ground = full_ci(hamiltonian := fs.example("h2o_stretched"))[1]
    fitted, fluid = (fs.plan(hamiltonian, shots=10**6, proxy=proxy) for proxy in (None, "hf"))
    assert plan_cost(fitted, ground)[0] < plan_cost(fluid, ground)[0] / 2


def test_the_fit_follows_the_given_state_where_it_can(rng):
    hamiltonian, (_, cluster, determinant) = weakly_correlated((2, 2), rng), random_pairs((2, 2), rng)
    vector = determinant + cluster @ determinant / 3
    vector /= np.linalg.norm(vector)
    guided, default = (fs.plan(hamiltonian, proxy=proxy, **FITTED) for proxy in (vector, None))
    state = resolve_state(vector, guided.problem).state
    assert plan_cost(guided, state)[0] < 0.8 * plan_cost(default, state)[0]
    with pytest.warns(fs.FermiscopeWarning, match="guided by Hartree-Fock"):
        fs.plan(hamiltonian, proxy=random_state(8, rng, (2, 2)), **FITTED)
    with pytest.raises(fs.FermiscopeError, match="does not have 2 alpha and 2 beta"):
        fs.plan(hamiltonian, proxy=random_state(8, rng, (3, 1)), **FITTED)
