"""Rotations and weights for molecules too large for the dense solve.

A few settings are fitted freely, to the least sum of standard deviations. What they leave of H is
double-factorised, so the estimate is unbiased wherever the fit stops, and the fit pays for that
remainder. Operators are written in deviations δE from the determinant's density, as
H = constant + linear·δE + δEᵀ quadratic δE. The number of electrons does not deviate, so terms in it drop out.

K counts the settings and n the orbitals. One-body operators are vectors over the n(n + 1)/2 `pairs` of
orbitals, and two-body operators are matrices over them. `by_x` is a derivative by x.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from math import ceil

import numpy as np

from fermiscope.base.arrays import Array, spans
from fermiscope.base.progress import track
from fermiscope.operators.factorization import exchange_shifted
from fermiscope.operators.molecular import MolecularHamiltonian
from fermiscope.solving.workers import Workers
from fermiscope.strategies.rotations.basis_rotation import TRUNCATION
from fermiscope.strategies.rotations.descent import descend
from fermiscope.strategies.rotations.first_forms import first_forms
from fermiscope.strategies.rotations.forms import Forms, joined
from fermiscope.strategies.rotations.remainder import Parts, Remainder
from fermiscope.strategies.rotations.turning import turned
from fermiscope.strategies.rotations.variance_model import VarianceModel

# The kinks of the remainder's price are rounded off over a width that shrinks to this.
_LAST_WIDTH = 1e-3
# The width and the multipliers are revised after this many iterations.
_REVISION_PERIOD = 15
# A standard deviation has a kink at zero too, which is rounded off over this width.
_SETTING_WIDTH = 3e-3

# Settings are modelled in batches of at most this many n⁴ entries, which stay in the processor's cache.
_ENTRIES_AT_ONCE = 400_000
# Even small problems are cut into this many batches for the workers. It is fixed, so that cores do not affect a plan.
_LEAST_BATCHES = 2
# The unit is at least this fraction of the one-body norm, in case there is next to no interaction.
_LEAST_UNIT = 1e-3


@dataclass(frozen=True, eq=False)
class _Point:
    """One iterate of the descent."""

    forms: Forms
    width: float
    multipliers: Parts
    next_multipliers: Parts
    cost: float  # the square of the sum of standard deviations, the remainder's included
    shares: Array  # (K,): all 1, so that the descent treats the settings alike
    gradient: Array  # of log(cost), laid out like a step


class FittedProblem:
    """Works in the model's orbitals, and in a `unit` that makes the integrals of order 1.

    Forms come from `start`, are `improved`, `completed`, and at last `measured`.
    """

    def __init__(self, observable: MolecularHamiltonian, model: VarianceModel, workers: Workers) -> None:
        n = observable.orbitals
        self.model = model
        self.workers = workers
        self.pairs = model.pairs

        # Expand H = constant + one_body·E + Eᵀ quadratic E about the determinant's density.
        one_body, quadratic = self._integrals(observable)
        linear = one_body + (2 * quadratic) @ self.pairs.flat(model.density)
        number = self.pairs.flat(np.eye(n)) / np.sqrt(n)
        quadratic, linear = Parts(quadratic, linear).without(number)

        two_body_size = 2 * np.linalg.norm(quadratic) / np.sqrt(n)
        self.unit = float(max(two_body_size, _LEAST_UNIT * np.linalg.norm(linear)))
        if self.unit == 0:  # H is a constant at this electron count
            self.unit = 1.0
        self.target = Parts(quadratic.T / self.unit, linear / self.unit)  # `without` leaves it transposed
        self.remainder = Remainder(self.target, model.fillings)

    def start(self, count: int, rng: np.random.Generator) -> Forms:
        return first_forms(self.target, self.pairs, count, rng)

    def improved(self, forms: Forms, iterations: int, first_width: float) -> tuple[Forms, float]:
        """Descend from `forms`, with the kinks of the remainder's price rounded off over `first_width` at first.

        Returns:
            The better forms, and roughly their cost: the variance times the shots, in the Hamiltonian's units.
        """
        first_width = max(first_width, _LAST_WIDTH)

        def moved(point: _Point, step: Array) -> _Point:
            return self._point(self._stepped(point.forms, step), point.multipliers, point.width)

        def revised(point: _Point, iteration: int) -> _Point:
            if iteration == 0 or iteration % _REVISION_PERIOD:
                return point
            progress = (iteration / iterations) ** 2
            width = first_width * (_LAST_WIDTH / first_width) ** progress
            return self._point(point.forms, point.next_multipliers, width)

        start = self._point(forms, self.remainder.no_multipliers(), first_width)
        best = descend(start, moved, lambda point: point.gradient, iterations, revised=revised, stiffness_power=1)
        return best.forms, best.cost * self.unit**2

    def completed(self, forms: Forms) -> tuple[Forms, float]:
        """Add settings for what `forms` leave of H.

        Returns:
            All the forms, and the bound on the bias from the squares left out, in the Hamiltonian's units.
        """
        added, bias_bound = self.remainder.settings(forms, TRUNCATION / self.unit)
        return joined(forms, added), bias_bound * self.unit

    def variances(self, forms: Forms) -> Array:
        """(K,): the model's variance of each setting, in the Hamiltonian's units."""
        batches = self._batches(forms)
        results = track("Predicting variances", self.workers.map(self.model.variances, batches), len(batches))
        variances, _ = _gathered(results)
        return variances * self.unit**2

    def measured(self, forms: Forms) -> tuple[Array, Array]:
        """The (K, 2, n, n) orbitals and (K, 2n, 2n) forms of a plan, in the Hamiltonian's own orbitals and units.

        At the determinant's number of electrons they add up to H, up to a constant.
        """
        n = self.pairs.size
        # With δN = N − means, g·δN + δNᵀ J δN = Nᵀ J N + (g − 2 J means)·N + a constant.
        means = (self.model.density @ forms.bases * forms.bases).sum(axis=1)
        mean_fields = np.einsum("kpq,kq->kp", forms.quadratic, means)
        linear = forms.linear - 2 * mean_fields

        # The occupation of a mode is its own square, so linear terms go on the diagonal.
        over_modes = np.tile(forms.quadratic, (2, 2))
        modes = np.arange(2 * n)
        over_modes[:, modes, modes] += np.tile(linear, 2)

        orbitals = self.model.orbitals @ forms.bases
        for_both_spins = np.repeat(orbitals[:, None], 2, axis=1)
        return for_both_spins, self.unit * over_modes

    def _integrals(self, observable: MolecularHamiltonian) -> tuple[Array, Array]:
        """The (pairs,) coefficients of E and the (pairs, pairs) ones of E E, in the model's orbitals."""
        columns = self.model.orbitals
        one_body = columns.T @ observable.one_body @ columns
        two_body = np.einsum(
            "pqrs,pi,qj,rk,sl->ijkl", observable.two_body, columns, columns, columns, columns, optimize=True
        )
        shifted = exchange_shifted(one_body, two_body)
        return self.pairs.flat(shifted), self.pairs.flat_tensor(two_body) / 2

    def _stepped(self, forms: Forms, step: Array) -> Forms:
        """Each row of `step` has a setting's n(n − 1)/2 angles, then the changes of J over pairs and of g."""
        n = self.pairs.size
        angles, quadratic_change, linear_change = np.hsplit(step, [n * (n - 1) // 2, n * n])
        bases = turned(forms.bases, angles)
        quadratic = forms.quadratic + self.pairs.full(quadratic_change)
        linear = forms.linear + linear_change
        return Forms(bases, quadratic, linear)

    def _by_step(self, forms: Forms, slopes: Forms) -> Array:
        """Derivatives by the forms, as derivatives by a step from them."""
        rows, columns = np.triu_indices(self.pairs.size, 1)
        turning = forms.bases.mT @ slopes.bases
        by_angles = (turning - turning.mT)[:, rows, columns]
        return np.hstack([by_angles, self.pairs.flat(slopes.quadratic), slopes.linear])

    def _point(self, forms: Forms, multipliers: Parts, width: float) -> _Point:
        # Threads model the settings while this one prices the remainder.
        modelling = self.workers.map(self.model.variances, self._batches(forms))
        price = self.remainder.price(forms, multipliers, width)
        variances, variance_slopes = _gathered(modelling)

        deviations = np.sqrt(variances + _SETTING_WIDTH**2)
        total = deviations.sum() + price.value

        # d log(total²) = (Σ d variance / deviation + 2 d price) / total.
        from_settings = self._by_step(forms, variance_slopes) / deviations[:, None]
        from_remainder = 2 * self._by_step(forms, price.slopes)
        gradient = (from_settings + from_remainder) / total
        return _Point(forms, width, multipliers, price.multipliers, total**2, np.ones(len(deviations)), gradient)

    def _batches(self, forms: Forms) -> list[Forms]:
        count = len(forms.bases)
        batch_size = min(_ENTRIES_AT_ONCE // self.pairs.size**4, ceil(count / _LEAST_BATCHES))
        return [forms.take(rows) for rows in spans(count, batch_size)]


def _gathered(results: Iterator[tuple[Array, Forms]]) -> tuple[Array, Forms]:
    """The (K,) variances and their derivatives, from those of the batches."""
    variances, slopes = zip(*results, strict=True)
    # Rounding can leave a vanishing variance just below zero.
    return np.concatenate(variances).clip(min=0), joined(*slopes)
