"""Error bars on states near the proxy, where a run may see none of the outcomes that set the state apart."""

from functools import cache

import numpy as np
import pytest
from oracles import circuit_chances, exact_rdm, molecular_matrix, sampled_counts
from pyscf import gto, scf
from qiskit.quantum_info import SparsePauliOp

import fermiscope as fs
from fermiscope.solving.rare_outcomes import RareOutcomes

PRECISION = 1.6e-3
GROUND_ANGLE = -0.4826


@cache
def h2():
    return fs.as_observable(scf.RHF(gto.M(atom="H 0 0 0; H 0 0 1.2", verbose=0)).run())


@cache
def h2_plan():
    return fs.plan(h2(), precision=PRECISION)


def two_determinants(angle):
    """The state and its energy."""
    vector = np.zeros(16)
    vector[[0b0101, 0b1010]] = np.cos(angle / 2), np.sin(angle / 2)
    return vector, (vector @ molecular_matrix(h2()) @ vector).real


def assert_honest(errors, bars, least_useful):
    """The interval holds in 95% of the runs, within three standard errors, and is not far wider than it need be."""
    errors, bars = np.abs(errors), np.array(bars)
    assert np.mean(errors < 1.96 * bars) > 0.95 - 3 * np.sqrt(0.95 * 0.05 / len(errors))
    assert np.mean(errors > 4 * bars) <= 0.01
    assert np.median(bars) < 2 * max(least_useful, np.sqrt(np.mean(errors**2)))


@pytest.mark.parametrize("angle", [GROUND_ANGLE, -0.44, -0.38, -0.58, -0.25])
@pytest.mark.filterwarnings("ignore:the plan was made for the precision")
def test_an_energy_near_the_proxy(angle, rng):
    vector, energy = two_determinants(angle)
    chances = circuit_chances(h2_plan(), vector)
    results = [fs.estimate(h2_plan(), sampled_counts(h2_plan(), chances, rng)) for _ in range(400)]
    assert_honest([result.value - energy for result in results], [result.std_error for result in results], PRECISION)


def test_a_plan_for_a_precision_takes_the_shots_that_unseen_outcomes_call_for():
    result = fs.estimate(h2_plan(), fs.collect(h2_plan(), seed=1))
    assert result.std_error == pytest.approx(PRECISION, rel=0.05)
    assert (h2_plan().tails[:, 0] / h2_plan().setting_shots).sum() < (PRECISION / 4) ** 2


def test_a_result_that_misses_its_precision_by_far_says_so():
    counts = fs.collect(h2_plan(), two_determinants(0.5)[0], seed=1)
    with pytest.warns(fs.FermiscopeWarning, match="made for the precision 0.0016, but the error is 0.0"):
        fs.estimate(h2_plan(), counts)


def test_run_does_not_stop_on_a_run_that_saw_nothing():
    vector, energy = two_determinants(-0.38)
    runs = [fs.run(h2(), vector, precision=PRECISION, seed=seed, start=h2_plan(), effort=0) for seed in range(60)]
    assert_honest([done.result.value - energy for done in runs], [done.result.std_error for done in runs], PRECISION)


def test_spin_summed_rdms_near_the_proxy(rng):
    """The solver's energy is this expectation."""
    plan = fs.plan(fs.MolecularRDM(h2(), energy_weight=3000), shots=2000, effort=0.3)
    vector, energy = two_determinants(-0.38)
    chances = circuit_chances(plan, vector)
    energies = [fs.estimate(plan, sampled_counts(plan, chances, rng)).expectation(h2()) for _ in range(200)]
    assert_honest([each.value - energy for each in energies], [each.std_error for each in energies], 0)


@pytest.mark.parametrize("calibration_shots", [0, 100])
def test_an_element_of_an_rdm_that_only_rare_outcomes_feed(calibration_shots, rng):
    """Every occupation scatters widely, but the two modes are seldom filled together."""
    vector = np.zeros(4)
    vector[1:] = np.sqrt([0.4995, 0.4995, 0.001])
    plan = fs.plan(fs.FermionRDM(2, 2), shots=1500, calibration_shots=calibration_shots)
    both = exact_rdm(vector, 2)[0, 1, 0, 1].real
    options = {"correct_readout": calibration_shots > 0}
    found = [fs.estimate(plan, fs.collect(plan, vector, seed=seed), **options).rdm() for seed in range(40)]
    assert any(abs(rdm.value[0, 1, 0, 1]) < 1e-12 for rdm in found)
    assert_honest(
        [rdm.value[0, 1, 0, 1] - both for rdm in found], [rdm.std_error[0, 1, 0, 1] for rdm in found], 2 * both
    )


def test_shots_that_all_agree_leave_the_rule_of_three():
    plan, counts = fs.import_measurements({"Z": {"0": 1000}}, label_order="qubit-0-first")
    pooled = fs.estimate(plan, counts, observable=SparsePauliOp("Z"))
    plan = fs.plan(SparsePauliOp("Z"), shots=1000)
    weighted = fs.estimate(plan, fs.collect(plan, np.array([1, 0])))
    for result in (pooled, weighted):  # three shots in a thousand may have been due to read -1
        assert 1.96 * result.std_error == pytest.approx(2 * 3 / 1000, rel=0.3)


def share_held(rare, shots, sums, squares, due):
    """How often the interval holds, from each run's summed outcomes and their summed squares."""
    seen = squares / shots[0] ** 2
    variances = seen + [rare.allowance(shots, own) for own in seen]
    return np.mean(np.abs(sums - due) / shots[0] < 1.96 * np.sqrt(variances))


@pytest.mark.parametrize("due", [0.5, 2, 3.2, 5, 10, 30, 100])
def test_a_poisson_number_of_outcomes_that_the_proxy_lacks(due, rng):
    """A shot reports 0, or seldom 1."""
    seen = rng.poisson(due, 4000)
    held = share_held(RareOutcomes(np.ones(1), np.zeros(1), np.zeros((1, 2))), np.array([10**6]), seen, seen, due)
    margin = 4 * np.sqrt(0.95 * 0.05 / len(seen))
    assert held > 0.95 - margin
    assert due < 30 or held < 0.96 + margin


@pytest.mark.parametrize("skewness", [0.15, 0.25, 0.35, -0.35])
def test_rare_outcomes_that_carry_the_variance_of_the_proxy_itself(skewness, rng):
    """A shot reports 0, or seldom an exponential variate, whose k-th moment is k!."""
    shots, repeats = np.array([10**6]), 10_000
    due = 4.5 / skewness**2
    sign = np.sign(skewness)
    rare = RareOutcomes(np.zeros(1), np.zeros(1), np.array([[2, 6 * sign]]) * due / shots)
    runs = np.repeat(np.arange(repeats), rng.poisson(due, repeats))
    sizes = sign * rng.exponential(size=len(runs))
    held = share_held(rare, shots, np.bincount(runs, sizes, repeats), np.bincount(runs, sizes**2, repeats), sign * due)
    assert held == pytest.approx(0.95, abs=4 * np.sqrt(0.95 * 0.05 / repeats))
