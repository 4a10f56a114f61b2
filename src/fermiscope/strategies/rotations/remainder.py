"""What the fitted settings leave of H: its price during the fit, and at last the settings that measure it.

The two-body part becomes a sum of squares with a setting each, whose standard deviations add up to about its nuclear
norm. The one-body part takes one more setting. Both norms have a kink at zero, where most of the remainder should end
up and where L-BFGS would stall. So they are rounded off, and the multipliers of an augmented Lagrangian make up for it.

K counts the settings and n the orbitals. One-body operators are vectors over the n(n + 1)/2 `pairs` of orbitals, and
two-body operators are matrices over them. `by_x` is a derivative by x.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from fermiscope.base.arrays import Array
from fermiscope.operators.factorization import Symmetric, squares
from fermiscope.strategies.rotations.forms import PRECISION, Forms, joined

# The length of E_pq is this power of its variance. A Gaussian would have ½. But a hop that seldom happens has a
# square that is as large as itself, and with more than ⅛ the fit hides in those what it cannot place.
_LENGTH_POWER = 1 / 8
# Added to those variances, since noise moves even the electrons of a core.
_LEAST_VARIANCE = 1e-3
# The one-body part's norm is rounded off over this many times the width of an eigenvalue's.
_LINEAR_WIDTH = 3


class Parts(NamedTuple):
    """An operator, or the derivatives by one."""

    quadratic: Array  # (pairs, pairs)
    linear: Array  # (pairs,)

    def without(self, number: Array) -> "Parts":
        """Less its terms in the number of electrons, which does not deviate. `number` is that as a unit vector."""
        from_one_side = _without(self.quadratic, number)
        return Parts(_without(from_one_side.T, number), _without(self.linear, number))


class Price(NamedTuple):
    value: float  # what the remainder adds to the sum of standard deviations
    slopes: Forms  # the derivatives of `value`
    multipliers: Parts  # the derivatives by the remainder, which are the next guess at the multipliers


class Remainder:
    """Coordinates are scaled by the `lengths`, so that an operator's norm is about its size on the proxy.

    Args:
        target: H, in deviations from the determinant's density.
        fillings: (n,), of the proxy's natural orbitals, in which `target` is written.
    """

    def __init__(self, target: Parts, fillings: Array) -> None:
        n = len(fillings)
        self.pairs = Symmetric(n)
        hops = np.outer(fillings, 1 - fillings)
        variances = (hops + hops.T)[self.pairs.rows, self.pairs.columns]
        self.lengths = (variances + _LEAST_VARIANCE) ** _LENGTH_POWER

        number = self.lengths * self.pairs.flat(np.eye(n))
        self.number = number / np.linalg.norm(number)
        scaled = Parts(self.lengths[:, None] * target.quadratic * self.lengths, self.lengths * target.linear)
        self.target = scaled.without(self.number)

    def no_multipliers(self) -> Parts:
        return Parts(*(np.zeros_like(part, PRECISION) for part in self.target))

    def price(self, forms: Forms, multipliers: Parts, width: float) -> Price:
        """With the kinks rounded off over that `width`."""
        projectors = self._projectors(forms).astype(PRECISION)
        coupled = forms.quadratic.astype(PRECISION) @ projectors
        quadratic, linear = self._left(projectors, coupled, forms.linear)

        levels, vectors = eigh(quadratic + width * multipliers.quadratic, driver="evd", check_finite=False)
        by_levels = np.clip(levels / width, -1, 1)
        by_quadratic = (vectors * by_levels) @ vectors.T
        value = _rounded_norm(levels, by_levels, multipliers.quadratic, width)

        linear_width = _LINEAR_WIDTH * width
        shifted = linear + linear_width * multipliers.linear
        by_linear = shifted / max(float(np.linalg.norm(shifted)), linear_width)
        value += _rounded_norm(shifted, by_linear, multipliers.linear, linear_width)

        # What the settings cover is taken from the remainder, hence the signs.
        half_projected = -np.tensordot(projectors, by_quadratic, 1)
        by_projectors = 2 * forms.quadratic @ half_projected - forms.linear[:, :, None] * by_linear
        by_bases = self.pairs.through_projectors(self.lengths * by_projectors, forms.bases)
        slopes = Forms(by_bases, half_projected @ projectors.mT, -projectors @ by_linear)
        return Price(value, slopes, Parts(by_quadratic, by_linear))

    def settings(self, forms: Forms, tolerance: float) -> tuple[Forms, float]:
        """Those that measure what `forms` leave, and the bound on the bias from the squares that are left out."""
        n = self.pairs.size
        projectors = self._projectors(forms)
        quadratic, linear = self._left(projectors, forms.quadratic @ projectors, forms.linear)

        # A deviation can be twice an operator's largest value, which makes its square four times as large.
        bases, square_forms, dropped_norm = squares(quadratic, self.pairs, tolerance / 4, self.lengths)
        # Both spins are alike, so the alpha blocks say it all.
        two_body = Forms(bases[:, 0], square_forms[:, :n, :n], np.zeros((len(bases), n)))

        levels, basis = np.linalg.eigh(self.pairs.full(linear / self.lengths))
        one_body = Forms(basis[None], np.zeros((1, n, n)), levels[None])
        return joined(two_body, one_body), 4 * dropped_norm

    def _projectors(self, forms: Forms) -> Array:
        """(K, n, pairs): the δN of each setting."""
        return _without(self.lengths * self.pairs.projectors(forms.bases), self.number)

    def _left(self, projectors: Array, coupled: Array, linear: Array) -> Parts:
        """H less the settings, in the precision of the `projectors`. `coupled` is J times those."""
        covered = np.tensordot(coupled, projectors, ([0, 1], [0, 1]))
        quadratic = self.target.quadratic.astype(projectors.dtype) - covered
        return Parts(quadratic, self.target.linear - np.tensordot(linear, projectors, 2))


def _without(rows: Array, direction: Array) -> Array:
    """Project a (pairs,) unit vector out of each row."""
    return np.asarray(rows - (rows @ direction)[..., None] * direction)


def _rounded_norm(values: Array, slopes: Array, multipliers: Array, width: float) -> float:
    """Huber's function, a norm with its tip replaced by a parabola, from its `slopes` at these shifted `values`."""
    slopes = slopes.astype(float)
    squared_multipliers = np.square(multipliers, dtype=float).sum()
    return float(slopes @ values - width * (slopes @ slopes + squared_multipliers) / 2)
