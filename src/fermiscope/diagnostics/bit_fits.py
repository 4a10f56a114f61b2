"""How well the means of bits fit a table of predictions, and when one fit is far better than another."""

from math import hypot, sqrt
from typing import NamedTuple

import numpy as np

from fermiscope.base.arrays import Array
from fermiscope.diagnostics.bit_models import BitMeans

# benchmarks/slips.py measures what these thresholds catch, and their false alarms.
LEAST_GAIN = 60  # in chi-squared
GAIN_OVER_REMAINDER = 4
_GAIN_OVER_SCATTER = 4
# Root-mean-square gaps in the mean of a bit, which runs from -1 to 1.
_WORTH_A_SEARCH = 0.1
_NEAR_A_DETERMINANT = 0.22
# How much of a determinant's signal must be left for it to be recognised.
_LEAST_SIGNAL = 0.4


class Fit(NamedTuple):
    """`excess` is the chi-squared beyond what the shots explain, and `gap` the same as a root-mean-square gap.

    `scatter` is the standard deviation of the chi-squared from the shots alone.
    """

    chi_squared: float
    excess: float
    gap: float
    scatter: float

    @classmethod
    def of(cls, means: BitMeans, predicted: Array, spare: int) -> "Fit":
        chi_squared = float((means.weights * (means.values - predicted) ** 2).sum())
        excess = max(0.0, chi_squared - spare)
        gap = sqrt(excess / max(means.weights.sum(), 1))
        return cls(chi_squared, excess, gap, sqrt(2 * spare))

    def is_far_better_than(self, other: "Fit") -> bool:
        gain = other.chi_squared - self.chi_squared
        by_chance = _GAIN_OVER_SCATTER * hypot(self.scatter, other.scatter)
        return gain > LEAST_GAIN + by_chance + GAIN_OVER_REMAINDER * self.excess


class Likeness(NamedTuple):
    """The fit to a determinant's table once noise has damped and shifted it, and the share of `signal` left."""

    fit: Fit
    signal: float

    @classmethod
    def of(cls, means: BitMeans, table: Array) -> "Likeness":
        predicted, signal = damped(table, means)
        return cls(Fit.of(means, predicted, means.values.size), signal)

    @property
    def is_poor(self) -> bool:
        return self.fit.excess > LEAST_GAIN and self.fit.gap > _WORTH_A_SEARCH

    def is_far_closer_than(self, other: "Likeness", least_signal: float = _LEAST_SIGNAL) -> bool:
        is_close = self.signal > least_signal and self.fit.gap < _NEAR_A_DETERMINANT
        return is_close and self.fit.is_far_better_than(other.fit)


def damped(table: Array, means: BitMeans) -> tuple[Array, float]:
    """The nearest to `means` that noise can make of `table`, and the share of its signal that is left."""
    shares = _shares(means)
    average = (shares * table).sum()
    centred = table - average
    spread = (shares * centred**2).sum()
    signal = float(np.clip((shares * centred * means.values).sum() / max(spread, 1e-9), 0, 1))
    # Noise moves the means towards their average or towards 0, and uneven readout a little further.
    shift = (shares * (means.values - signal * table)).sum()
    lowest, highest = sorted((0, (1 - signal) * average))
    return signal * table + np.clip(shift, lowest - 0.1, highest + 0.1), signal


def is_all_zeros(means: BitMeans, zeros: Array, determinant: Array) -> bool:
    """Whether the means are those of the table `zeros`, of qubits that are all 0, and not of `determinant`.

    That table may be flat, so its signal is taken whole. States with few electrons have much of it too, so over half
    of the rest must be there.
    """
    shares = _shares(means)
    norm = max((shares * zeros**2).sum(), 1e-9)
    signal = float((shares * zeros * means.values).sum() / norm)
    of_determinant = float((shares * zeros * determinant).sum() / norm)
    likeness = Likeness(Fit.of(means, signal * zeros, means.values.size), signal)
    return likeness.is_far_closer_than(Likeness.of(means, determinant), max(_LEAST_SIGNAL, (1 + of_determinant) / 2))


def _shares(means: BitMeans) -> Array:
    return np.asarray(means.weights / max(means.weights.sum(), 1e-9))
