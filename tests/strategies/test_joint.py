from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from oracles import (
    ENCODINGS,
    circuit_chances,
    encoded,
    exact_counts,
    exact_rdm,
    molecular_matrix,
    random_hamiltonian,
    random_state,
)

import fermiscope as fs
from fermiscope.operators.register import Register
from fermiscope.plans.weights import weighted_parities
from fermiscope.schedules.partitions import general_rounds, molecular_rounds
from fermiscope.states.qubit import QubitState
from fermiscope.strategies.random import joint
from fermiscope.strategies.random.joint_rounds import rounds_for, visibilities
from fermiscope.strategies.random.joint_variance import joint_variance
from fermiscope.workflows.planning import request_for


@pytest.fixture
def every_frame(monkeypatch):
    """Plans get each of the 4^N frames once in each round, so that averages over frames are exact."""
    drawn = joint.with_frames

    def enumerated(rounds, circuits, rng):
        if circuits != len(rounds.before) * 2 ** len(rounds.after):
            return drawn(rounds, circuits, rng)
        frames = np.array(list(product([False, True], repeat=len(rounds.after))))
        return replace(drawn(rounds, circuits, rng), frames=np.tile(frames, (len(rounds.before), 1)))

    monkeypatch.setattr(joint, "with_frames", enumerated)


def formula(hamiltonian, vector, choice):
    request = request_for(hamiltonian, {"proxy": vector})
    terms, rounds = hamiltonian.to_majorana(), molecular_rounds(2 * hamiltonian.orbitals)
    shares = joint.coefficients_for(choice, request, rounds, terms)
    return joint_variance(rounds.matrices(), terms, shares, QubitState.from_vector(vector), Register(terms.modes))


@pytest.mark.parametrize("choice", joint.COEFFICIENTS)
def test_mean_and_variance_against_brute_force(choice, every_frame, rng):
    hamiltonian, vector = random_hamiltonian(2, (1, 1), rng, restricted=False), random_state(4, rng)
    plan = fs.plan(hamiltonian, strategy="joint", circuits=1024, coefficients=choice, proxy=vector)
    chances, outcomes = np.array(circuit_chances(plan, vector)), np.arange(16, dtype=np.uint64)[:, None]
    values = 256 * np.array([weighted_parities(outcomes, *plan.weights.of(s)) for s in range(1024)])
    means, squares = ((chances * values**power).reshape(4, -1).sum(axis=1) / 256 for power in (1, 2))
    assert plan.weights.constant + means.sum() == pytest.approx(
        np.vdot(vector, molecular_matrix(hamiltonian) @ vector).real
    )
    assert formula(hamiltonian, vector, choice) == pytest.approx((squares - means**2).sum())


def test_the_variance_formula_against_sampling_and_its_optimum(rng):
    hamiltonian, vector = fs.example("h2"), random_state(8, rng, (1, 1))
    variances = {choice: formula(hamiltonian, vector, choice) for choice in joint.COEFFICIENTS}
    assert variances["optimized"] < min(variances["uniform"], variances["visibility"])
    plan = fs.plan(hamiltonian, strategy="joint", circuits=8000, shots=8000)
    assert fs.estimate(plan, fs.collect(plan, vector, seed=0)).cost == pytest.approx(
        4 * variances["visibility"], rel=4 * np.sqrt(3 / 8000)
    )


@pytest.mark.parametrize(
    ("encoding", "layout", "modes"), list(zip(ENCODINGS, ["line", "grid", "line"], [3, 3, 2], strict=True))
)
def test_rdms_averaged_over_every_frame_are_exact(encoding, layout, modes, every_frame, rng):
    plan = fs.plan(fs.FermionRDM(2, modes), strategy="joint", circuits=9 * 64, encoding=encoding, layout=layout)
    vector = random_state(modes, rng)
    rdms = fs.estimate(plan, exact_counts(plan, encoded(vector, encoding)))
    assert np.allclose(rdms.rdm(1).value, exact_rdm(vector, 1)) and np.allclose(rdms.rdm(2).value, exact_rdm(vector, 2))


@pytest.mark.parametrize("modes", [*range(2, 23), 28])
def test_two_rounds_see_all_pairs_and_nine_all_quadruples(modes):
    for order, most in ((1, 2), (2, 7 if 15 < modes <= 21 else 9)):
        indices = fs.FermionRDM(order, modes).space.indices()
        rounds, _ = rounds_for(modes, order, indices)
        assert len(rounds.before) <= most
        assert (visibilities(rounds, indices).max(axis=0) * modes ** (order / 2)).min() > 0.03


def test_seven_rounds_separate_every_quadruple_in_the_prime_case(rng):
    rounds = general_rounds(21, 2, rng)
    clusters = np.sort(np.argsort(rounds.before)[:, fs.FermionRDM(2, 21).space.indices()[861:]] // 6)
    assert len(rounds.before) == 7 and (np.diff(clusters) > 0).all(axis=2).any(axis=0).all()


def test_hadamard_blocks_give_the_papers_visibilities():
    terms = fs.example("nh3").to_majorana()
    seen = visibilities(rounds := molecular_rounds(16), terms.indices)
    assert len(rounds.before) == 4 and (seen.max(axis=0) > 0.999 * 4.0 ** -(terms.degrees / 2)).all()
    assert np.allclose(seen[:, terms.degrees == 2], 1 / 4)


def test_a_precision_gets_a_frame_for_each_shot_or_a_clear_refusal():
    done = fs.run(fs.example("h2"), strategy="joint", precision=0.2, seed=0)
    assert done.result.std_error <= 0.2 and abs(done.result.value - done.exact) < 0.8
    with pytest.raises(fs.FermiscopeError, match="frames to reach that precision"):
        fs.plan(fs.example("h2"), strategy="joint", precision=1e-3)
