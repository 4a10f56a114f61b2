"""Proposition 1 of Majsak et al. for products of more than four Majoranas."""

from dataclasses import replace
from functools import reduce
from itertools import combinations, product

import numpy as np
import pytest
from oracles import assert_standard_normal, counts_from, exact_rdm, majorana_matrix, majoranas, random_state
from qiskit.quantum_info import Operator
from scipy.stats import ortho_group

import fermiscope as fs
from fermiscope.base.arrays import unpack
from fermiscope.circuits.compiler import basis_change
from fermiscope.operators.register import Register
from fermiscope.plans.weights import weighted_parities
from fermiscope.schedules.partitions import general_rounds
from fermiscope.settings.couplings import best_couplings
from fermiscope.states.qubit import QubitState
from fermiscope.strategies.random import joint, joint_rounds
from fermiscope.strategies.random.joint_rounds import rounds_for, rounds_for_rdm, visibilities
from fermiscope.strategies.random.joint_variance import joint_variance
from fermiscope.workflows.planning import request_for

# Four modes are padded to six, which have this many frames.
FRAMES = np.array(list(product([False, True], repeat=12)))


def random_products(modes, degree, count, rng):
    return np.sort([rng.permutation(2 * modes)[:degree] for _ in range(count)]).astype(np.int16)


def round_unitaries(settings):
    """Qiskit's matrix for the circuit of each round, with no frame."""
    turns = np.arange(len(settings.before))
    bare = replace(settings, frames=np.zeros((len(turns), 2 * settings.width), bool), rounds=turns)
    return [Operator(basis_change(bare, s, Register(settings.width))).data for s in turns]


@pytest.fixture
def every_frame(monkeypatch):
    """Plans get each frame once in each of a few rounds, so that averages over frames are exact."""
    monkeypatch.setattr(joint_rounds, "_USUAL_ROUNDS", 1)
    drawn = joint.with_frames

    def enumerated(rounds, circuits, rng):
        frames = np.tile(FRAMES, (len(rounds.before), 1))
        return replace(drawn(rounds, len(frames), rng), frames=frames)

    monkeypatch.setattr(joint, "with_frames", enumerated)


def chances_of_every_frame(plan, vector):
    """(rounds, frames, outcomes). On even operators, applying the Majoranas of a frame negates just those."""
    states = np.pad(vector, (0, 64 - len(vector)))[:, None]
    for gamma in majoranas(6)[::-1]:
        states = np.hstack([states, gamma @ states])
    return np.abs([(unitary @ states).T for unitary in round_unitaries(plan.settings)]) ** 2


@pytest.mark.parametrize("degree", [2, 4, 6, 8, 10, 12])
def test_a_parity_averaged_over_frames_is_the_product_times_its_visibility(degree, rng):
    settings = joint.with_frames(general_rounds(6, 1, rng), 2, rng)
    gammas = [gamma.toarray() for gamma in majoranas(6)]
    indices = random_products(6, degree, 5, rng)
    masks, determinants = best_couplings(settings.round_matrices[1], indices)
    unitary = round_unitaries(settings)[1]
    assert determinants.any()
    for row, mask, determinant in zip(indices, masks, determinants, strict=True):
        parity = np.diag((-1.0) ** np.bitwise_count(np.arange(64) & int(mask[0])))
        measured = unitary.conj().T @ parity @ unitary
        for a, gamma in enumerate(gammas):  # each Majorana is in half of the frames
            measured = (measured + (-1 if a in row else 1) * gamma @ measured @ gamma) / 2
        expected = (-1j) ** (degree // 2) * reduce(np.matmul, [gammas[a] for a in row])
        assert np.allclose(measured, determinant * expected)


@pytest.mark.parametrize("degree", [2, 4, 6, 8])
def test_the_modes_chosen_have_the_largest_determinant(degree, rng):
    for matrix in (general_rounds(10, 1, rng).matrices()[1], ortho_group.rvs(20, random_state=rng)):
        indices = random_products(10, degree, 30, rng)
        rows = (2 * np.array(list(combinations(range(10), degree // 2)))[:, :, None] + [0, 1]).reshape(-1, degree)
        largest = [np.abs(np.linalg.det(matrix[:, columns][rows])).max() for columns in indices]
        assert np.allclose(np.abs(best_couplings(matrix, indices)[1]), largest, rtol=1e-6, atol=1e-12)


def test_a_product_of_twenty_majoranas_among_136_modes_is_seen(rng):
    indices = random_products(136, 20, 1, rng)
    rounds, _ = rounds_for(136, 10, indices)
    matrix = rounds.matrices()[visibilities(rounds, indices).argmax()]
    masks, determinants = best_couplings(matrix, indices)
    rows = np.repeat(unpack(masks[0], len(matrix) // 2), 2).astype(bool)
    assert determinants[0] == pytest.approx(np.linalg.det(matrix[rows][:, indices[0]]), rel=1e-9, abs=0)
    assert abs(determinants[0]) > 0.5 * 16.0**-10


@pytest.mark.parametrize("layout", ["line", "grid"])
def test_rdms_up_to_order_four_averaged_over_every_frame_are_exact(layout, every_frame, rng):
    plan = fs.plan(fs.FermionRDM(4, 4), strategy="joint", layout=layout)
    vector = random_state(4, rng)
    tallies = np.rint(1e10 * chances_of_every_frame(plan, vector)).astype(int).reshape(-1, 64)
    rdms = fs.estimate(plan, counts_from(plan, tallies))
    for order in (1, 2, 3, 4):
        assert np.allclose(rdms.rdm(order).value, exact_rdm(vector, order), atol=1e-7)


def test_mean_and_variance_of_a_three_body_operator_against_brute_force(every_frame, rng):
    rows = [row for degree in (2, 4, 6) for row in random_products(4, degree, 8, rng)]
    operator = fs.MajoranaSum.from_terms([(row, rng.normal() * 1j ** (len(row) // 2)) for row in rows], modes=4)
    vector = random_state(4, rng)
    options = {"coefficients": "optimized", "proxy": vector}
    plan = fs.plan(operator, strategy="joint", **options)
    chances = chances_of_every_frame(plan, vector) / len(FRAMES)
    outcomes = np.arange(64, dtype=np.uint64)[:, None]
    values = [weighted_parities(outcomes, *plan.weights.of(s)) for s in range(plan.circuits)]
    values = len(FRAMES) * np.reshape(values, chances.shape)
    means = (chances * values).sum(axis=(1, 2))
    assert means.sum() == pytest.approx(np.vdot(vector, majorana_matrix(operator) @ vector).real)

    rounds, _ = rounds_for(4, 3, operator.indices)
    shares = joint.coefficients_for("optimized", request_for(operator, options), rounds, operator)
    variance = joint_variance(rounds.matrices(), operator, shares, QubitState.from_vector(vector), Register(4))
    assert variance == pytest.approx((chances * values**2).sum() - (means**2).sum())


@pytest.mark.parametrize(("order", "modes"), [(3, 3), (3, 6), (3, 7), (3, 10), (4, 7), (6, 6)])
def test_a_few_rounds_see_every_product_of_a_high_order(order, modes):
    target = fs.FermionRDM(order, modes)
    rounds, least = rounds_for_rdm(target, "line")
    cluster_size = np.count_nonzero(rounds.mixing[0])
    assert len(rounds.before) <= 16
    assert least == pytest.approx((visibilities(rounds, target.space.indices()) ** 2).mean(axis=0).min())
    assert least > 0.25 / cluster_size ** (2 * order)


def test_the_error_bars_of_a_sampled_three_rdm(rng):
    vector = random_state(5, rng)
    plan = fs.plan(fs.FermionRDM(3, 5), strategy="joint", circuits=512, shots=2048)
    found = fs.estimate(plan, fs.collect(plan, vector, seed=0)).rdm(3)
    triples = list(combinations(range(5), 3))
    diagonal = tuple(np.transpose([triple + triple for triple in triples]))
    assert_standard_normal((found.value - exact_rdm(vector, 3)).real[diagonal] / found.std_error[diagonal])


def test_too_large_a_three_rdm_is_refused_at_once():
    with pytest.raises(fs.FermiscopeError, match="products of up to 6 Majoranas to measure jointly"):
        fs.plan(fs.FermionRDM(3, 21), strategy="joint")
