from functools import reduce

import numpy as np
import pytest
from oracles import (
    assert_standard_normal,
    calibration_chances,
    circuit_chances,
    counts_from,
    encoded,
    exact_rdm,
    molecular_matrix,
    random_hamiltonian,
    random_state,
    sampled_counts,
)

import fermiscope as fs


def misread(plan, chances, rng):
    """The settings' and the calibration circuits' chances after errors that differ by qubit and by value."""
    width = plan.settings.width
    confusion = reduce(np.kron, [[[1 - up, down], [up, 1 - down]] for up, down in rng.uniform(0.01, 0.08, (width, 2))])
    return [confusion @ row for row in [*chances, *calibration_chances(plan)]]


def exact(plan, chances):
    return counts_from(plan, np.rint(1e13 * np.array(chances)).astype(int))


def mixed(plan, vector, stray):
    good, bad = (np.array(circuit_chances(plan, encoded(v, plan.register.encoding))) for v in (vector, stray))
    return 0.8 * good + 0.2 * bad


@pytest.mark.parametrize("readout", [False, True])
@pytest.mark.parametrize(
    ("strategy", "encoding", "stray"),
    [
        ("optimized-rotations", "parity", (0, 1)),  # only the counts tell these apart
        ("projective-plane", "jordan-wigner", (1, 2)),  # the spin parities do
        ("projective-plane", "bravyi-kitaev", (2, 2)),
        ("balanced", "parity", (2, 2)),  # the total parity does
        ("anticommuting", "jordan-wigner", (1, 1)),
    ],
)
def test_post_selection_removes_exactly_the_stray_sector(strategy, encoding, stray, readout, rng):
    hamiltonian, vector = random_hamiltonian(3, (2, 1), rng), random_state(6, rng, (2, 1))
    plan = fs.plan(hamiltonian, strategy=strategy, encoding=encoding, effort=0.05, calibration_shots=100 * readout)
    chances = mixed(plan, vector, random_state(6, rng, stray))
    counts = exact(plan, misread(plan, chances, rng) if readout else chances)
    result = fs.estimate(plan, counts, post_select=True, correct_readout=readout)
    assert result.value == pytest.approx(np.vdot(vector, molecular_matrix(hamiltonian) @ vector).real, abs=1e-8)
    assert result.kept_fraction < 0.8 if readout else result.kept_fraction == pytest.approx(0.8)


@pytest.mark.parametrize("readout", [False, True])
def test_rdms_selected_on_parity(readout, rng):
    plan, vector = fs.plan(fs.FermionRDM(2, 4), calibration_shots=100 * readout), random_state(4, rng, (1, 1))
    chances = mixed(plan, vector, random_state(4, rng, (2, 1)))
    rdms = fs.estimate(
        plan,
        exact(plan, misread(plan, chances, rng) if readout else chances),
        post_select=True,
        parity=0,
        correct_readout=readout,
    )
    assert np.allclose(rdms.rdm().value, exact_rdm(vector, 2), atol=1e-8)


def test_frames_that_flip_the_parity_lose_no_shot():
    plan = fs.plan(fs.example("h2"), strategy="joint", circuits=40, shots=400)
    assert fs.estimate(plan, fs.collect(plan, seed=0), post_select=True).kept_fraction == 1


@pytest.mark.parametrize("post_select", [False, True])
def test_the_error_bar_carries_the_calibration(post_select, rng):
    """The calibration has so few shots that leaving it out would fail this."""
    hamiltonian, vector = random_hamiltonian(2, (1, 1), rng), random_state(4, rng, (1, 1))
    energy = np.vdot(vector, molecular_matrix(hamiltonian) @ vector).real
    for target, repeats in ((hamiltonian, 300), (fs.FermionRDM(2, 4), 40)):
        plan = fs.plan(target, shots=10**6, calibration_shots=2000, electrons=(1, 1), effort=0.05)
        chances, scores = misread(plan, circuit_chances(plan, vector), rng), []
        for _ in range(repeats):
            counts = sampled_counts(plan, chances, rng)
            result = fs.estimate(
                plan,
                counts,
                observable=None if target is hamiltonian else hamiltonian,
                correct_readout=True,
                post_select=post_select,
            )
            scores.append((result.value - energy) / result.std_error)
        assert plan.shots == 10**6
        assert_standard_normal(scores)


def test_mitigation_says_what_it_lacks(rng):
    plan = fs.plan(fs.FermionRDM(1, 4))
    counts = fs.collect(plan, random_state(4, rng, (1, 1)), seed=0)
    for options, complaint in [
        ({"correct_readout": True}, "--calibration-shots"),
        ({"post_select": True}, "--electrons"),
        ({"post_select": True, "parity": 1}, "only 0% of the shots"),
        ({"method": "mean"}, "for random draws"),
    ]:
        with pytest.raises(fs.FermiscopeError, match=complaint):
            fs.estimate(plan, counts, **options)
