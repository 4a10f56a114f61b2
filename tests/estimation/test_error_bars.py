"""Error bars against the scatter of seeded repeats. Tolerances are four standard errors."""

from dataclasses import replace

import numpy as np
import pytest
from oracles import (
    assert_standard_normal,
    circuit_chances,
    exact_rdm,
    molecular_matrix,
    random_hamiltonian,
    random_state,
    sampled_counts,
)

import fermiscope as fs
from fermiscope.base.row_sums import COLUMNS, RowSums
from fermiscope.solving import rare_outcomes


def energy_of(hamiltonian, vector):
    return np.vdot(vector, molecular_matrix(hamiltonian) @ vector).real


def score(result, exact):
    return (result.value - exact) / result.std_error


def assert_matches_scatter(tensors, exact):
    """Element by element: the mean squared error over the mean squared error bar."""
    errors, bars = (np.array(part) for part in zip(*tensors, strict=True))
    squares, claimed = (np.abs(errors - exact) ** 2).mean(axis=0), (bars**2).mean(axis=0)
    assert np.abs(squares[claimed < 1e-20]).max(initial=0) < 1e-20
    assert np.abs(np.log(squares[claimed > 1e-20] / claimed[claimed > 1e-20])).max() < 4.5 * np.sqrt(2 / len(errors))


@pytest.mark.parametrize("strategy", ["optimized-rotations", "projective-plane", "sorted-insertion"])
def test_energies_with_shots_other_than_planned(strategy, rng):
    hamiltonian, vector = random_hamiltonian(3, (2, 1), rng), random_state(6, rng, (2, 1))
    plan = fs.plan(hamiltonian, strategy=strategy, effort=0.1)
    other = replace(plan, setting_shots=rng.integers(30, 900, plan.circuits))
    chances, exact = circuit_chances(plan, vector), energy_of(hamiltonian, vector)
    assert_standard_normal([score(fs.estimate(plan, sampled_counts(other, chances, rng)), exact) for _ in range(500)])


@pytest.mark.parametrize("shots", [1, 100])
def test_rdm_elements_spin_sums_and_observables(shots, rng, monkeypatch):
    """A state with fixed electron counts has strong covariances, which must show in every form."""
    monkeypatch.setattr(rare_outcomes, "_SQUARED_JUMPS", 0)  # that allowance would hide them where shots are few
    hamiltonian, vector = random_hamiltonian(2, (1, 1), rng), random_state(4, rng, (1, 1))
    plan = fs.plan(fs.FermionRDM(2, 4), strategy="shadows", circuits=200, shots=200 * shots)
    chances, repeats = circuit_chances(plan, vector), 200
    results = [fs.estimate(plan, sampled_counts(plan, chances, rng)) for _ in range(repeats)]
    exact = exact_rdm(vector, 2)
    assert_matches_scatter([rdms.rdm(1) for rdms in results], exact_rdm(vector, 1))
    assert_matches_scatter([rdms.rdm(2) for rdms in results], exact)
    assert_matches_scatter(
        [rdms.spin_summed(2) for rdms in results], np.einsum("aibjakbl->ijkl", exact.reshape((2,) * 8))
    )
    assert_standard_normal([score(rdms.expectation(hamiltonian), energy_of(hamiltonian, vector)) for rdms in results])


def test_qubit_marginals(rng):
    vector = np.array([0.8, 0, 0, 0.1j, 0, 0, 0, 0.59]) / np.linalg.norm([0.8, 0.1, 0.59])
    plan = fs.plan(fs.QubitRDM(3, 3), shots=5000)
    chances = circuit_chances(plan, vector)
    found = [fs.estimate(plan, sampled_counts(plan, chances, rng)).marginal([0, 1, 2]) for _ in range(300)]
    assert_matches_scatter(found, np.outer(vector, vector.conj()))


@pytest.mark.parametrize(("strategy", "methods"), [("shadows", ["mean", "median-of-means"]), ("joint", ["pooled"])])
def test_repeated_random_circuits_include_the_scatter_between_them(strategy, methods, rng):
    hamiltonian, vector = random_hamiltonian(2, (1, 1), rng), random_state(4, rng)
    options = {"strategy": strategy, "circuits": 144, "shots": 144_000}
    energies, rdms = ({method: [] for method in methods} for _ in range(2))
    for seed in range(70):
        for_energy = fs.plan(hamiltonian, seed=seed, **options, coefficients={"shadows": "ensemble"}.get(strategy))
        for plan, results in ((for_energy, energies), (fs.plan(fs.FermionRDM(1, 4), seed=seed, **options), rdms)):
            counts = fs.collect(plan, vector, seed=seed)
            for method in methods:
                results[method].append(fs.estimate(plan, counts, method=method))
    exact = energy_of(hamiltonian, vector)
    for method in methods:
        assert_standard_normal([score(result, exact) for result in energies[method]])
        assert_matches_scatter([result.rdm() for result in rdms[method]], exact_rdm(vector, 1))


def test_reallocating_from_a_pilot_is_unbiased_and_cheaper(rng):
    """A rare, large outcome is where pooling a pilot with the shots it chose would show a bias."""
    operator = fs.PauliSum.from_terms([("ZI", 5), ("XX", 1), ("YX", 1)], label_order="qubit-0-first")
    vector = np.array([np.sqrt(0.996), np.sqrt(0.004), 0, 0])
    plan = fs.plan(operator, strategy="qubit-wise", shots=420)
    chances, values, costs = circuit_chances(plan, vector), [], []
    for _ in range(1500):
        pilot = sampled_counts(plan, chances, rng, "pilot")
        second = fs.reallocate(plan, pilot, shots=4000)
        result = fs.estimate(second, pilot + sampled_counts(second, chances, rng))
        values.append(result.value)
        costs.append(result.cost)
    assert (second.shots, result.shots) == (4000, 4420)
    assert abs(np.mean(values) - 5 * 0.992) < 4 * np.std(values) / np.sqrt(1500)
    assert np.var(values) * 4420 == pytest.approx(np.mean(costs), rel=4 * np.sqrt(2 / 1500))
    assert np.mean(costs) < 0.8 * (0.4 * 7 / 5 + 7 + 7)


@pytest.mark.parametrize("precision", [1e-2, 1e-3])
def test_run_tops_up_until_the_measured_error_meets_the_target(precision, rng):
    vector = random_state(8, rng, (1, 1))
    done = fs.run(fs.example("h2"), vector, strategy="projective-plane", precision=precision, seed=0)
    planned = fs.plan(fs.example("h2"), strategy="projective-plane", precision=precision)
    # More shots also give better weights, so a top-up gains more than it aims for.
    assert 0.8 * precision < done.result.std_error <= precision
    assert done.result.shots == done.plan.shots > planned.shots
    assert done.exact == pytest.approx(energy_of(fs.example("h2"), vector)) and abs(score(done.result, done.exact)) < 4


def test_the_table_of_covariances_adds_rows_by_key_as_it_grows(rng):
    table, known = RowSums(), np.r_[0, rng.integers(2**62, size=999)]
    expected = np.zeros((len(known), COLUMNS))
    for size in (0, 1, 5, 300, 2, 5000):
        chosen, rows = rng.integers(len(known), size=size), rng.normal(size=(size, COLUMNS))
        table.add(known[chosen], rows)
        np.add.at(expected, chosen, rows)
    used = expected.any(axis=1)
    assert sorted(table.keys) == sorted(known[used])
    assert table.sums[table.keys.argsort()] == pytest.approx(expected[used][known[used].argsort()])
