"""The best split of each term between the settings that read it.

Setting k gets the share m_k of the shots and gives its readings the weights w_k, which have the covariance C_k. The
cost is Σ w_kᵀ C_k w_k / m_k, and the weights of each term must add up to its coefficient. For fixed weights the best
shares follow the deviations. For fixed shares the cost is quadratic, and conjugate gradients lower it without
leaving the constraint. So the weights are unbiased wherever the search stops.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fermiscope.base.arrays import Array, kernel, offsets, owners

# Shares and weights settle together, so each round only takes a few steps.
_STEPS_A_ROUND = 20
# The search stops when a round gains less than this share of the cost.
_LEAST_GAIN = 3e-4
# Keeps a setting whose weights have vanished from dividing by zero.
_LEAST_SHARE = 1e-9


class Split(NamedTuple):
    """The weights of each setting's readings.

    Attributes:
        deviations: (settings,) those of one shot, under the covariances.
        prices: (terms,) how fast the sum of the deviations grows with each coefficient.
    """

    weights: list[Array]
    deviations: Array
    prices: Array

    @property
    def cost(self) -> float:
        return float(self.deviations.sum() ** 2)


class Splitter:
    """For setting k, `members[k]` lists the terms that it reads, and `covariances[k]` is positive definite."""

    def __init__(self, members: Sequence[Array], covariances: Sequence[Array], coefficients: Array) -> None:
        self._starts = offsets([len(terms) for terms in members])
        self._settings = owners(self._starts)
        self._terms = np.concatenate(members)
        self._blocks = np.concatenate([block.ravel() for block in covariances])
        self._diagonal = np.concatenate([block.diagonal() for block in covariances])
        self._coefficients = coefficients

    def best(self, shares: Array, rounds: int) -> Split:
        """From the (settings,) `shares` to start with."""
        weights = self._completed(np.zeros(len(self._terms)), shares)
        deviations = self._deviations(weights)
        for _ in range(rounds):
            earlier = deviations.sum() ** 2
            weights = self._descended(weights, self._by_reading(deviations))
            deviations = self._deviations(weights)
            if deviations.sum() ** 2 > (1 - _LEAST_GAIN) * earlier:
                break
        weights = self._completed(weights, deviations)  # rounding in the search must not become a bias
        slopes = _times_blocks(self._blocks, self._starts, weights)
        prices = self._totals(slopes) / self._totals(self._by_reading(deviations))
        return Split(np.split(weights, self._starts[1:-1]), deviations, prices)

    def _by_reading(self, shares: Array) -> Array:
        return np.asarray(shares[self._settings] + _LEAST_SHARE * shares.sum())

    def _completed(self, weights: Array, shares: Array) -> Array:
        """With what each term lacks, split in proportion to the shares."""
        missing = self._coefficients - self._totals(weights)
        return np.asarray(weights + missing[self._terms] * self._portions(self._by_reading(shares)))

    def _totals(self, by_reading: Array) -> Array:
        return np.bincount(self._terms, by_reading, len(self._coefficients))

    def _portions(self, sizes: Array) -> Array:
        """Each reading's part of its term."""
        return np.asarray(sizes / self._totals(sizes)[self._terms])

    def _deviations(self, weights: Array) -> Array:
        variances = np.bincount(self._settings, weights * _times_blocks(self._blocks, self._starts, weights))
        return np.sqrt(np.maximum(variances, 0))

    def _descended(self, weights: Array, shares: Array) -> Array:
        """Projected, preconditioned conjugate gradients. `shares` is (readings,): that of each one's setting."""
        scales = shares / self._diagonal
        portions = self._portions(scales)

        def slope_of(vector: Array) -> Array:
            """Without the part that would change the total of a term."""
            slope = _times_blocks(self._blocks, self._starts, vector) / shares
            return np.asarray(slope - self._totals(portions * slope)[self._terms])

        slope = slope_of(weights)
        direction = -scales * slope
        size = scales @ slope**2
        negligible = 1e-14 * (weights**2 / scales).sum()
        for _ in range(_STEPS_A_ROUND):
            if size <= negligible:
                break
            change = slope_of(direction)
            step = size / (direction @ change)
            weights = weights + step * direction
            slope = slope + step * change
            earlier = size
            size = scales @ slope**2
            direction = size / earlier * direction - scales * slope
        return weights


@kernel
def _times_blocks(blocks: Array, starts: Array, vector: Array) -> Array:
    """The product with a symmetric block-diagonal matrix, whose blocks lie flat one after another."""
    product = np.zeros_like(vector)
    place = 0
    for k in range(len(starts) - 1):
        own = product[starts[k] : starts[k + 1]]
        for entry in vector[starts[k] : starts[k + 1]]:
            row = blocks[place : place + len(own)]
            for j in range(len(own)):
                own[j] += entry * row[j]
            place += len(own)
    return product
