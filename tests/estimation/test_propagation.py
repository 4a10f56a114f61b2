"""`propagate` on every kind of result, against exact derivatives and against the scatter over seeds."""

import pickle

import numpy as np
import pytest
from oracles import assert_standard_normal, exact_rdm, random_hamiltonian, random_state
from qiskit.quantum_info import SparsePauliOp, partial_trace

import fermiscope as fs

DEVICE = fs.Device(0.004, 0.005, 0.01)


@pytest.fixture(scope="module")
def molecule():
    return random_hamiltonian(3, (2, 1), np.random.default_rng(1))


@pytest.fixture(scope="module")
def state():
    return random_state(6, np.random.default_rng(2), (2, 1))


def measure(plan, state, seed=1):
    return fs.estimate(plan, fs.collect(plan, state, seed=seed, device=plan.device))


def test_a_function_of_one_value_scales_both_errors_and_chains():
    energy = fs.Estimate(2.0, 0.001, 1000, systematic_error=0.003)
    squared = energy.propagate(lambda value: value**2)
    assert (squared.value, squared.std_error, squared.systematic_error) == pytest.approx((4, 0.004, 0.012), rel=1e-3)
    back = pickle.loads(pickle.dumps(squared)).propagate(lambda found: found.value**0.5)
    assert (back.value, back.std_error, back.systematic_error) == pytest.approx((2, 0.001, 0.003), rel=1e-3)


def test_several_observables_keep_their_covariance():
    z0, z1, x1x0 = (SparsePauliOp(word) for word in ("IZ", "ZI", "XX"))
    plan = fs.plan({"pair": [z0, z1], "other": x1x0}, shots=10_000)
    result = measure(plan, np.sqrt([0.3, 0, 0, 0.7]))
    slopes = np.array([1, -1, 0.5])
    found = result.propagate(lambda own: own["pair"][0] - own["pair"].value[1] + own["other"] / 2)
    assert found.value == pytest.approx(slopes @ result.values)
    assert found.std_error == pytest.approx(np.sqrt(slopes @ result.covariance @ slopes))
    assert result["pair"].propagate(np.diff).std_error < result["pair"].std_error.min() / 10


@pytest.mark.parametrize("device", [None, DEVICE], ids=["ideal", "noisy"])
@pytest.mark.parametrize("kind", ["molecular", "fermionic"])
def test_a_linear_function_has_the_errors_of_the_observable(kind, device, molecule, state):
    target = fs.MolecularRDM(molecule) if kind == "molecular" else fs.FermionRDM(2, 6)
    options = {"effort": 0.05} if kind == "molecular" else {"electrons": (2, 1), "strategy": "balanced"}
    result = measure(fs.plan(target, shots=200_000, device=device, **options), state)

    def energy(rdms):
        one, two = rdms.to_ffsim(1), rdms.to_ffsim(2).value
        return (molecule.constant + np.vdot(molecule.one_body, one) + np.vdot(molecule.two_body, two) / 2).real

    direct = result.expectation(molecule)
    for function in (energy, lambda rdms: rdms.expectation(molecule)):
        found = result.propagate(function, draws=100)
        assert found.value == pytest.approx(direct.value)
        assert found.std_error == pytest.approx(direct.std_error, rel=0.01 if kind == "molecular" else 0.25)
        assert found.systematic_error == pytest.approx(direct.systematic_error, rel=1e-3)
    assert (direct.systematic_error > 0) == (device is not None)


def test_occupations_and_the_spin_density_scatter_as_claimed(molecule, state):
    def function(rdms):
        excess = rdms.spin_density()
        return [*np.linalg.eigvalsh(rdms.to_pyscf(1)), excess[0, 0].real, excess[0, 1].imag, excess[2, 1].real]

    by_mode = exact_rdm(state, 1).T
    alpha, beta = by_mode[:3, :3], by_mode[3:, 3:]
    excess = alpha - beta
    exact = [*np.linalg.eigvalsh(alpha + beta), excess[0, 0].real, excess[0, 1].imag, excess[2, 1].real]
    plan = fs.plan(fs.MolecularRDM(molecule), shots=300_000, effort=0.05)
    runs = [measure(plan, state, seed).propagate(function, draws=60) for seed in range(25)]
    assert_standard_normal(np.ravel([(run.value - exact) / run.std_error for run in runs]))


def test_the_purity_of_a_qubit_marginal_scatters_as_claimed():
    vector = random_state(3, np.random.default_rng(3))
    exact = partial_trace(vector, [1]).purity().real
    plan = fs.plan(fs.QubitRDM(2, 3), shots=50_000)
    results = [measure(plan, vector, seed) for seed in range(20)]
    runs = [each.propagate(lambda rdms: np.linalg.norm(rdms.marginal([0, 2])) ** 2, draws=40) for each in results]
    assert_standard_normal(np.array([(run.value - exact) / run.std_error for run in runs]))
    word = SparsePauliOp(["YIX", "IZZ"], [1, 2])
    assert results[0].propagate(lambda rdms: rdms.expectation(word), draws=4).value == pytest.approx(
        results[0].expectation(word).value
    )
    with pytest.raises(fs.FermiscopeError, match="order 2 at most, not 3"):
        results[0].propagate(lambda rdms: rdms.expectation(SparsePauliOp("XXX")))


@pytest.mark.parametrize("function", [np.abs, np.square, np.sqrt])
def test_a_function_that_bends_within_the_error_bar_gets_a_warning(function):
    with pytest.warns(fs.FermiscopeWarning, match=r"far from linear within the error bars in its entries \[1\],"):
        found = fs.ArrayEstimate(np.array([1, 0.002]), np.array([0.01, 0.01])).propagate(function)
    assert np.isfinite(found.std_error).all()


@pytest.mark.parametrize("function", [lambda value: None, lambda value: "a", lambda value: (value, [1, 2])])
def test_a_function_must_return_numbers(function):
    with pytest.raises(fs.FermiscopeError, match="a number or one array"):
        fs.Estimate(1.0, 0.1, 100).propagate(function)
