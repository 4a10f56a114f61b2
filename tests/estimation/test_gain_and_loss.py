"""The correction for a gained and a lost electron, and that for misreadings which two qubits share."""

from functools import reduce

import numpy as np
import pytest
from oracles import counts_from
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

import fermiscope as fs
from fermiscope.mitigation.gain_and_loss import SelectedMeans

ELECTRONS = (2, 1)
BITS = np.arange(256)[:, None] >> np.arange(8) & 1


def forms(rng):
    halves = rng.normal(size=(3, 8, 8))
    return halves + halves.mT


def flipped(chances, rates):
    """Each bit flips at its own rate."""
    return reduce(np.kron, [[[1 - rate, rate], [rate, 1 - rate]] for rate in rates[::-1]]) @ chances


def test_it_adds_nothing_if_every_shot_has_the_right_counts(rng):
    is_right = (BITS.reshape(-1, 2, 4).sum(axis=2) == ELECTRONS).all(axis=1)
    times = rng.random(256) * is_right
    matrices = forms(rng)
    plain = np.einsum("oi,fij,oj,o->f", BITS, matrices, BITS, times) / times.sum()
    assert SelectedMeans(BITS, ELECTRONS, matrices, 0.7).means(times) == pytest.approx(plain)


def test_it_removes_the_second_order_of_independent_flips_on_a_determinant(rng):
    matrices = forms(rng)
    determinant = 0b0100_1001
    ideal = matrices @ BITS[determinant] @ BITS[determinant]
    times = flipped(np.eye(256)[determinant], rng.uniform(0.005, 0.02, 8))
    selected, corrected = (SelectedMeans(BITS, ELECTRONS, matrices, multiple).means(times) for multiple in (0, 1))
    assert np.abs(corrected - ideal).max() < 0.01 * np.abs(selected - ideal).max()


def test_the_influences_are_the_derivatives_of_the_means(rng):
    selected = SelectedMeans(BITS, ELECTRONS, forms(rng), 0.8)
    times = rng.uniform(1, 2, 256)
    direction = rng.normal(size=256)
    change = (selected.means(times + 1e-5 * direction) - selected.means(times - 1e-5 * direction)) / 2e-5
    assert selected.influences(times) @ direction == pytest.approx(change, rel=1e-6)


def test_misreadings_that_neighbours_share_are_corrected():
    ansatz = QuantumCircuit(3)
    ansatz.x(1)
    operator = SparsePauliOp(["IZZ", "ZZZ", "ZIZ", "ZZI"], [1, 0.5, -0.7, 0.3])
    plan = fs.plan(operator, ansatz=ansatz, device=fs.Device(0, 0.02, 0.02), shots=10**9, extrapolate=False)
    outcomes = np.arange(8)
    tallies = []
    for held, shots in zip(
        (0b010, 0b000, 0b111, 0b010, 0b101, 0b100, 0b011, 0b110, 0b001), plan.circuit_shots, strict=True
    ):
        chances = 0.99 * np.eye(8)[held] + 0.01 * np.eye(8)[held][outcomes ^ 0b011]
        tallies.append(np.rint(shots * flipped(chances, [0.02, 0.01, 0.03])).astype(int))
    # With each qubit's own rate alone, the first term would be 4% too large.
    assert fs.estimate(plan, counts_from(plan, tallies)).value == pytest.approx(-1 - 0.5 - 0.7 - 0.3, abs=1e-5)
