"""Finding circuits whose counts are in each other's places."""

from itertools import combinations

import numpy as np

from fermiscope.base.arrays import Array
from fermiscope.diagnostics.bit_fits import GAIN_OVER_REMAINDER, LEAST_GAIN, damped
from fermiscope.diagnostics.bit_models import BitMeans, BitModel

_ROUNDS = 2  # of ordering the circuits and fitting the state in turn
# Every exchange of two among this many of the worst-fitting circuits is tried.
_WORST_CIRCUITS = 4
# Circuits differ in their noise, so an exchange may lower the gap in the mean of a bit by this much by accident.
_GAP_FROM_NOISE = 0.02


def misplaced_rows(means: BitMeans, model: BitModel, known: Array, determinant: Array | None) -> Array:
    """The rows of `means` that fit far better in another order, if any.

    The first rows are the model's, on a state that is fitted. The last ones should give the table `known`.
    `determinant` is the model's table for a second guess at the state.
    """
    from scipy.optimize import linear_sum_assignment

    count = len(means.values)
    fitted = np.arange(count - len(known))
    references = np.arange(len(fitted), count)

    def nearest(ordered: BitMeans) -> Array:
        return np.vstack([model.nearest(ordered.take(fitted)), damped(known, ordered.take(references))[0]])

    def misfits(ordered: BitMeans) -> Array:
        return np.asarray((ordered.weights * (ordered.values - nearest(ordered)) ** 2).sum(axis=1))

    before = misfits(means)
    if before.sum() < LEAST_GAIN:
        return np.zeros(0, np.int64)
    guesses = [nearest(means)]
    if determinant is not None:
        guesses.append(np.vstack([determinant, known]))
    price = 6 * np.log(count)  # of moving a circuit, so that chance alone moves none
    orders = []
    for guess in guesses:
        for _ in range(_ROUNDS):
            costs = (means.weights * (means.values - guess[:, None]) ** 2).sum(axis=2)
            _, order = linear_sum_assignment(costs + price * (1 - np.eye(count)))
            guess = nearest(means.take(order))
        orders.append(order)
    # Two exchanged circuits spoil the fitted state, which can lead the assignment to move many more.
    for pair in map(list, combinations(np.argsort(-before)[:_WORST_CIRCUITS], 2)):
        exchanged = np.arange(count)
        exchanged[pair] = pair[::-1]
        orders.append(exchanged)

    best_gain = 0.0
    misplaced = np.zeros(0, np.int64)
    for order in orders:
        moved = np.flatnonzero(order != np.arange(count))
        after = misfits(means.take(order))
        gain = before.sum() - after.sum() - price * len(moved)
        # Noise leaves a misfit in every circuit. Only the moved ones' share of it could be gained by chance.
        remainder = max(after[moved].sum(), after.mean() * len(moved))
        # The more circuits are moved, the more places each can choose from, and the better any counts can be fitted.
        freedom = np.log2(max(2, len(moved)))
        by_noise = _GAP_FROM_NOISE**2 * means.weights[moved].sum()
        if gain > max(best_gain, by_noise, LEAST_GAIN + GAIN_OVER_REMAINDER * freedom * remainder):
            best_gain = gain
            misplaced = moved
    return misplaced
