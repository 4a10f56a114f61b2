"""The sample bounds (6) and (11) of Majsak et al."""

from math import comb, log

import numpy as np
import pytest
from oracles import exact_rdm, random_state
from scipy.stats import binom

import fermiscope as fs
from fermiscope.strategies.random.joint_rounds import rounds_for_rdm, visibilities


def test_the_bound_is_equation_6():
    """Five Hadamard clusters of four give a pair 1/4, in one of the two rounds at least."""
    target = fs.FermionRDM(1, 10)
    assert fs.joint_visibility(target) ** 2 == pytest.approx(1 / 32)
    assert 0 <= fs.joint_samples(target, 0.1, failure=0.01) - 2 * 32 / 0.1**2 * log(2 * 190 / 0.01) < 2


def test_the_bound_suffices_by_the_exact_binomial_tails_and_half_of_it_does_not():
    target = fs.FermionRDM(1, 10)
    seen = visibilities(rounds_for_rdm(target, "line")[0], target.space.indices())
    seen = seen[:, np.isclose(seen, 0.25).sum(axis=0) == (seen > 0).sum(axis=0)]
    assert seen.shape == (2, 190)

    def expected_failures(shots, mean):
        reads = shots // 2 * (seen > 0).sum(axis=0)
        low, high = (reads * (1 + 0.25 * (mean + error)) / 2 for error in (-0.1, 0.1))
        chance = (1 + 0.25 * mean) / 2
        return (binom.cdf(low, reads, chance) + binom.sf(high, reads, chance)).sum()

    shots = fs.joint_samples(target, 0.1, failure=0.01)
    assert max(expected_failures(shots, mean) for mean in np.linspace(-1, 1, 21)) < 0.01
    assert expected_failures(shots // 2, 0.0) > 0.01


@pytest.mark.parametrize(("order", "layout"), [(2, "grid"), (3, "line")])
def test_so_many_shots_bring_every_element_within_the_error(order, layout, rng):
    target = fs.FermionRDM(order, 3)
    vector = random_state(3, rng)
    shots = fs.joint_samples(target, 0.2, layout=layout)
    plan = fs.plan(target, strategy="joint", circuits=shots, shots=shots, layout=layout)
    assert set(np.bincount(plan.settings.rounds)) == {shots // len(plan.settings.before)}
    rdms = fs.estimate(plan, fs.collect(plan, vector, seed=0))
    for k in range(1, order + 1):
        assert np.abs(rdms.rdm(k).value - exact_rdm(vector, k)).max() < 0.2


@pytest.mark.parametrize(("order", "sizes", "rounds"), [(1, (3, 10, 36, 78, 136, 300), 2), (2, (3, 10, 36), 9)])
def test_the_shots_grow_as_equation_11(order, sizes, rounds):
    """These sizes have Hadamard clusters of L < √(2N), so some round gives each product η² > (2N)^-order."""
    for modes in sizes:
        logarithm = log(2 * sum(comb(2 * modes, 2 * k) for k in range(1, order + 1)) / 0.05)
        shots = fs.joint_samples(fs.FermionRDM(order, modes), 0.1)
        assert 1 < shots * 0.1**2 / (modes**order * logarithm) < 2 * rounds * 2**order


@pytest.mark.parametrize(
    ("target", "options", "cause"),
    [
        (fs.QubitRDM(2, 4), {"error": 0.1}, "FermionRDM"),
        (fs.FermionRDM(1, 4), {"error": 0}, "error must be positive"),
        (fs.FermionRDM(1, 4), {"error": 0.1, "failure": 0}, "failure must be positive"),
        (fs.FermionRDM(1, 4), {"error": 0.1, "failure": 1}, "below 1"),
        (fs.FermionRDM(1, 4), {"error": 0.1, "layout": "ring"}, "layout"),
    ],
)
def test_bad_arguments_are_named(target, options, cause):
    with pytest.raises(fs.FermiscopeError, match=cause):
        fs.joint_samples(target, **options)
