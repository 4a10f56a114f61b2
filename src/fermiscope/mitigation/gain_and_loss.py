"""What a gained and a lost electron do to a post-selected mean, judged from the shots that have only one of them.

Such a pair of faults passes post-selection, and grows as the square of the noise, which bends an extrapolation. For
each spin, let w₊, w₀ and w₋ be the shares of the shots with an electron too many, the right number, and one too few.
The pairs then make up about w₊w₋/w₀² of the shots that pass. Each shifts a feature bᵀFb of the occupations b by the
sum of the mean shifts of a gain and of a loss, and by 2 gᵀFl, where g and l are the mean changes of b in each.
"""

from typing import NamedTuple

import numpy as np

from fermiscope.base.arrays import Array
from fermiscope.operators.molecular import Electrons


class SelectedMeans:
    """The post-selected means of one circuit of an orbital rotation, less a multiple of the effect of such pairs.

    Args:
        bits: (outcomes, 2n) occupations, with the spins blocked.
        electrons: The right number of each spin.
        forms: (features, 2n, 2n), the matrices F.
        multiple: Of the effect, to take off.
    """

    def __init__(self, bits: Array, electrons: Electrons, forms: Array, multiple: float) -> None:
        surplus = bits.reshape(len(bits), 2, -1).sum(axis=2) - np.array(electrons)
        self._count = len(bits)
        self._multiple = multiple
        self._forms = forms * (1 - np.eye(bits.shape[1]))  # a gain and a loss are never on the same qubit

        def sector(*wanted: int) -> _Sector:
            rows = np.flatnonzero((surplus == wanted).all(axis=1))
            own = bits[rows].astype(float)
            return _Sector(rows, own, (own @ forms * own).sum(axis=2))

        self._right = sector(0, 0)
        self._by_spin = [(sector(1, 0), sector(-1, 0)), (sector(0, 1), sector(0, -1))]

    def passed(self, times: Array) -> float:
        """How many shots pass, if each outcome came this often."""
        return float(times[self._right.rows].sum())

    def means(self, times: Array) -> Array:
        """(features,), if each outcome came this often."""
        return self._evaluated(times, None)

    def influences(self, times: Array) -> Array:
        """(features, outcomes): the derivative of the means by how often each outcome came."""
        influences = np.zeros((len(self._forms), self._count))
        self._evaluated(times, influences)
        return influences

    def _evaluated(self, times: Array, influences: Array | None) -> Array:
        right = self._right
        passed = self.passed(times)
        means = right.values @ times[right.rows] / passed
        occupations = times[right.rows] @ right.bits / passed
        scale = self._multiple / passed**2
        if influences is not None:
            influences[:, right.rows] = (right.values - means[:, None]) / passed

        effect = np.zeros_like(means)
        for sectors in self._by_spin:
            gain, loss = (_Shift.of(sector, times, means, occupations) for sector in sectors)
            of_spin = loss.shots * gain.values + gain.shots * loss.values + 2 * self._forms @ loss.bits @ gain.bits
            effect += scale * of_spin
            if influences is None:
                continue
            for sector, other in zip(sectors, (loss, gain), strict=True):
                crossed = 2 * self._forms @ other.bits @ (sector.bits - occupations).T
                slopes = other.shots * (sector.values - means[:, None]) + other.values[:, None] + crossed
                influences[:, sector.rows] = -scale * slopes
            # A shot that passes moves the mean and the occupations from which the shifts are measured.
            both = gain.shots * loss.bits + loss.shots * gain.bits
            crossed = self._forms @ both @ (right.bits - occupations).T
            slopes = of_spin[:, None] + gain.shots * loss.shots * (right.values - means[:, None]) + crossed
            influences[:, right.rows] += 2 * scale * slopes / passed
        return np.asarray(means - effect)


class _Sector(NamedTuple):
    """The outcomes with some electron counts: their `rows`, their bits, and the (features, rows) values."""

    rows: Array
    bits: Array
    values: Array


class _Shift(NamedTuple):
    """The shots in a sector, and the sums over them of how far the values and the bits are from those that pass."""

    shots: float
    values: Array
    bits: Array

    @classmethod
    def of(cls, sector: _Sector, times: Array, means: Array, occupations: Array) -> "_Shift":
        own = times[sector.rows]
        shots = float(own.sum())
        return cls(shots, sector.values @ own - shots * means, own @ sector.bits - shots * occupations)
