"""Shots that share a twirl are correlated, and the error bar must know."""

from dataclasses import replace

import numpy as np
import pytest
from oracles import assert_standard_normal
from qiskit.quantum_info import SparsePauliOp

import fermiscope as fs
from fermiscope.plans.counts import UNTWIRLED, Batch, Counts, Shots


def twirled_counts(plan, rng, twirls=32, size=200):
    """One qubit. Each twirl shifts the chance of a 1 by three times the noise of its shots."""
    centres = np.full(plan.circuits, 0.5)
    centres[plan.design.calibrations] = [0.15, 0.85][: plan.circuits - len(plan.settings)]
    ones = rng.binomial(size, centres[:, None] + rng.choice([-0.1, 0.1], (plan.circuits, twirls))).ravel()
    batch = Batch(
        "twirled",
        np.repeat(np.arange(plan.circuits, dtype=np.int32), 2 * twirls),
        np.tile(np.array([[0], [1]], np.uint64), (len(ones), 1)),
        np.column_stack([size - ones, ones]).ravel(),
        np.repeat(np.arange(len(ones), dtype=np.int32), 2),
    )
    return Counts(
        plan.fingerprint,
        1,
        (
            replace(
                batch,
                **{
                    name: getattr(batch, name)[batch.tallies > 0]
                    for name in ("circuits", "outcomes", "tallies", "twirls")
                },
            ),
        ),
    )


def test_the_scatter_is_that_of_the_twirls_means(rng):
    values = rng.normal(size=(5, 3))
    shots = Shots(np.array([0, 15]), np.zeros((15, 1), np.uint64), np.full(15, 4), np.repeat(np.arange(5), 3))
    deviations = values.ravel() - values.mean()
    assert (shots.scatter(0, deviations) ** 2).sum() / (60 * 59) == pytest.approx(values.mean(axis=1).var(ddof=1) / 5)
    alone = replace(shots, twirls=np.full(15, UNTWIRLED))
    assert (alone.scatter(0, deviations) ** 2).sum() == pytest.approx(4 * deviations @ deviations)


def test_an_observable_from_a_twirled_rdm(rng):
    plan = fs.plan(fs.QubitRDM(1, 1), shots=300)
    results = [fs.estimate(plan, twirled_counts(plan, rng), observable=SparsePauliOp("Z")) for _ in range(40)]
    assert_standard_normal([result.value / result.std_error for result in results])


@pytest.mark.parametrize("correct_readout", [False, True])
def test_a_twirled_observable(correct_readout, rng):
    operator = SparsePauliOp(["Z", "X"])
    plan = fs.plan(operator, shots=300, calibration_shots=50, strategy="qubit-wise")
    results = [fs.estimate(plan, twirled_counts(plan, rng), correct_readout=correct_readout) for _ in range(100)]
    assert_standard_normal([result.value / result.std_error for result in results])
