"""Rotations and weights for molecules too large for the dense solve.

A few settings are fitted freely, to the least sum of standard deviations. What they leave of H is
double-factorised, so the estimate is unbiased wherever the fit stops, and the fit pays for that
remainder through its nuclear norm. Operators are written in deviations δE from the determinant's
density, as H = constant + linear·δE + δEᵀ quadratic δE. The number of electrons does not deviate,
so terms in it drop out.

K counts the settings and n the orbitals. One-body operators are vectors over the n(n + 1)/2 `pairs` of
orbitals, and two-body operators are matrices over them. `by_x` is a derivative by x.
"""

from concurrent.futures import Executor
from dataclasses import dataclass
from math import ceil

import numpy as np

from fermiscope.base.arrays import Array, spans
from fermiscope.operators.factorization import Symmetric, exchange_shifted, squares
from fermiscope.operators.molecular import Electrons, MolecularHamiltonian
from fermiscope.strategies.basis_rotation import TRUNCATION
from fermiscope.strategies.rotation_design.descent import descend
from fermiscope.strategies.rotation_design.excitations import ExcitationModel, Forms
from fermiscope.strategies.rotation_design.fluid import most_diagonal
from fermiscope.strategies.rotation_design.turning import turned

# Every norm has a kink at zero, where L-BFGS would stall. It is rounded off over these widths in turn.
SMOOTHINGS = (3e-2, 1e-2, 3e-3)
# The width is multiplied by a factor for each kind of norm.
_SETTING_ROUNDING = 0.5  # a setting's standard deviation
_SQUARE_ROUNDING = 0.7  # an eigenvalue of the two-body remainder
_LINEAR_ROUNDING = 10.0  # the length of the one-body remainder
# About the standard deviation of the square of a one-body operator of unit norm.
_SQUARE_DEVIATION = 0.7

# At an effort of 1, the fit stops at this many iterations or operations. A clock would make the plan vary.
_ITERATIONS = 1200
_OPERATIONS = 5.5e12
# What one setting costs in an iteration whatever its size, counted in operations.
_OVERHEAD_OPERATIONS = 3e7
# Settings are modelled in batches of at most this many n⁴ entries, to bound the memory.
_ENTRIES_AT_ONCE = 2_000_000
# Even small problems are cut into this many batches for the threads. It is fixed, so that cores do not affect a plan.
_LEAST_BATCHES = 2

# The unit is at least this fraction of the one-body norm, in case there is next to no interaction.
_LEAST_UNIT = 1e-3
# The starting bases need only be roughly diagonal, since the descent turns them further.
_STARTING_STEPS = 50
# In radians. Symmetric bases are stationary points, so all start slightly off them.
_NUDGE = 0.01


def fit_size(n: int, electrons: Electrons, effort: float) -> tuple[int, int]:
    """How many settings to fit, and the iterations that a count of operations affords."""
    single_excitations = sum(count * (n - count) for count in set(electrons))
    operations_per_setting = 4 * (single_excitations * n) ** 2 + 4 * n**5 + _OVERHEAD_OPERATIONS
    affordable_evaluations = _OPERATIONS / operations_per_setting

    # Take 3n settings if they can still have half of the iterations.
    settings = 2 * n
    if affordable_evaluations > 3 * n * _ITERATIONS / 2:
        settings = 3 * n
    iterations = min(_ITERATIONS, affordable_evaluations / settings)
    return settings, int(effort * iterations)


@dataclass(frozen=True, eq=False)
class _Point:
    """One iterate of the descent."""

    forms: Forms
    cost: float  # the square of the sum of standard deviations, the remainder's included
    shares: Array  # (K,): all 1, so that the descent treats the settings alike
    gradient: Array  # of log(cost), laid out like a step


class FittedProblem:
    """Works in the orbitals of the model's determinant, and in a `unit` that makes the integrals of order 1.

    Forms come from `start`, are `improved` for each of `SMOOTHINGS`, `completed`, and at last `measured`.
    """

    def __init__(self, hamiltonian: MolecularHamiltonian, model: ExcitationModel, threads: Executor) -> None:
        n = hamiltonian.orbitals
        self.model = model
        self.threads = threads
        self.pairs = Symmetric(n)
        self.columns = model.proxy.reference.columns[0]  # (n, n): the determinant's orbitals
        self.filling = model.proxy.reference.fillings.sum(axis=0)  # (n,): their spin-summed occupations

        # Expand H = constant + one_body·E + Eᵀ quadratic E about the determinant's density.
        one_body, quadratic = self._integrals(hamiltonian)
        density = self.pairs.flat(np.diag(self.filling))
        linear = one_body + (2 * quadratic) @ density
        quadratic, linear = self._without_number(quadratic, linear)

        two_body_size = 2 * np.linalg.norm(quadratic) / np.sqrt(n)
        self.unit = float(max(two_body_size, _LEAST_UNIT * np.linalg.norm(linear)))
        if self.unit == 0:  # H is a constant at this electron count
            self.unit = 1.0
        self.quadratic = quadratic / self.unit
        self.linear = linear / self.unit

    def start(self, count: int, rng: np.random.Generator) -> Forms:
        """The determinant's orbitals, bases in which the rest is most nearly diagonal, and the one-body part's."""
        n = self.pairs.size
        bases = np.tile(np.eye(n), (count, 1, 1))
        quadratic = np.zeros((count, n, n))
        linear = np.zeros((count, n))

        # Each setting but the last takes all that it can of the two-body part.
        remainder = self.quadratic
        for k in range(count - 1):
            if k > 0:
                bases[k], _ = most_diagonal(remainder, self.pairs, _STARTING_STEPS)
            projectors = self.pairs.projectors(bases[k])
            quadratic[k] = projectors @ remainder @ projectors.T
            remainder = remainder - projectors.T @ quadratic[k] @ projectors

        # The first takes the diagonal of the one-body part, and the last takes the rest of it.
        one_body = self.pairs.full(self.linear)
        linear[0] = one_body.diagonal()
        off_diagonal = one_body - np.diag(linear[0])
        linear[-1], bases[-1] = np.linalg.eigh(off_diagonal)

        nudges = _NUDGE * rng.normal(size=(count, n * (n - 1) // 2))
        return Forms(turned(bases, nudges), quadratic, linear)

    def improved(self, forms: Forms, smoothing: float, iterations: int) -> tuple[Forms, float]:
        """Descend from `forms`, with the kinks of the norms rounded off over the width `smoothing`.

        Returns:
            The better forms, and roughly their cost: the variance times the shots, in the Hamiltonian's units.
        """

        def moved(point: _Point, step: Array) -> _Point:
            return self._point(self._stepped(point.forms, step), smoothing)

        best = descend(self._point(forms, smoothing), moved, lambda point: point.gradient, iterations)
        return best.forms, best.cost * self.unit**2

    def completed(self, forms: Forms) -> tuple[Forms, float]:
        """Add settings for what `forms` leave of H.

        Returns:
            All the forms, and the bound on the bias from the squares left out, in the Hamiltonian's units.
        """
        n = self.pairs.size
        quadratic, linear = self._remainder(forms, self.pairs.projectors(forms.bases))

        # A deviation can be twice an operator's largest value, which makes its square four times as large.
        bias_scale = 4 * self.unit
        square_bases, square_forms, dropped_norm = squares(quadratic, self.pairs, TRUNCATION / bias_scale)
        # Both spins are alike, so the alpha blocks say it all.
        two_body = Forms(square_bases[:, 0], square_forms[:, :n, :n], np.zeros((len(square_bases), n)))

        levels, basis = np.linalg.eigh(self.pairs.full(linear))
        one_body = Forms(basis[None], np.zeros((1, n, n)), levels[None])
        return _joined(forms, two_body, one_body), bias_scale * dropped_norm

    def variances(self, forms: Forms) -> Array:
        """(K,): the model's variance of each setting, in the Hamiltonian's units."""
        variances, _ = self._modelled(forms)
        return variances * self.unit**2

    def measured(self, forms: Forms) -> tuple[Array, Array]:
        """The (K, 2, n, n) orbitals and (K, 2n, 2n) forms of a plan, in the Hamiltonian's own orbitals and units.

        At the determinant's number of electrons they add up to H, up to a constant.
        """
        n = self.pairs.size
        # With δN = N − means, g·δN + δNᵀ J δN = Nᵀ J N + (g − 2 J means)·N + a constant.
        means = self.filling @ forms.bases**2
        mean_fields = np.einsum("kpq,kq->kp", forms.quadratic, means)
        linear = forms.linear - 2 * mean_fields

        # The occupation of a mode is its own square, so linear terms go on the diagonal.
        over_modes = np.tile(forms.quadratic, (2, 2))
        modes = np.arange(2 * n)
        over_modes[:, modes, modes] += np.tile(linear, 2)

        orbitals = self.columns @ forms.bases
        for_both_spins = np.repeat(orbitals[:, None], 2, axis=1)
        return for_both_spins, self.unit * over_modes

    def _integrals(self, hamiltonian: MolecularHamiltonian) -> tuple[Array, Array]:
        """The (pairs,) coefficients of E and the (pairs, pairs) ones of E E, in the determinant's orbitals."""
        columns = self.columns
        one_body = columns.T @ hamiltonian.one_body @ columns
        two_body = np.einsum(
            "pqrs,pi,qj,rk,sl->ijkl", hamiltonian.two_body, columns, columns, columns, columns, optimize=True
        )
        shifted = exchange_shifted(one_body, two_body)
        return self.pairs.flat(shifted), self.pairs.flat_tensor(two_body) / 2

    def _without_number(self, quadratic: Array, linear: Array) -> tuple[Array, Array]:
        """Project the number of electrons out of a (pairs, pairs) matrix and a (pairs,) vector."""
        n = self.pairs.size
        number = self.pairs.flat(np.eye(n)) / np.sqrt(n)
        for _ in ("columns", "rows"):
            quadratic = (quadratic - np.outer(quadratic @ number, number)).T
        linear = linear - (linear @ number) * number
        return quadratic, linear

    def _remainder(self, forms: Forms, projectors: Array) -> tuple[Array, Array]:
        """The quadratic and linear parts of H that `forms` leave, given the (K, n, pairs) projectors of their bases."""
        quadratic = self.quadratic - np.tensordot(forms.quadratic @ projectors, projectors, ([0, 1], [0, 1]))
        linear = self.linear - np.tensordot(forms.linear, projectors, 2)
        return self._without_number(quadratic, linear)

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

    def _point(self, forms: Forms, smoothing: float) -> _Point:
        pricing = self.threads.submit(self._price, forms, smoothing)
        variances, variance_slopes = self._modelled(forms)
        price, price_slopes = pricing.result()

        rounding = _SETTING_ROUNDING * smoothing
        deviations = np.sqrt(variances + rounding**2)
        total = deviations.sum() + price

        # d log(total²) = (Σ d variance / deviation + 2 d price) / total.
        from_settings = self._by_step(forms, variance_slopes) / deviations[:, None]
        from_remainder = 2 * self._by_step(forms, price_slopes)
        gradient = (from_settings + from_remainder) / total
        return _Point(forms, cost=total**2, shares=np.ones(len(deviations)), gradient=gradient)

    def _modelled(self, forms: Forms) -> tuple[Array, Forms]:
        """The model's (K,) variances and their derivatives, computed in batches on the threads."""
        count = len(forms.bases)
        n = self.pairs.size
        batch_size = min(_ENTRIES_AT_ONCE // n**4, ceil(count / _LEAST_BATCHES))
        batches = []
        for rows in spans(count, batch_size):
            batches.append(Forms(forms.bases[rows], forms.quadratic[rows], forms.linear[rows]))
        variances, slopes = zip(*self.threads.map(self.model.variances, batches), strict=True)
        # Rounding can leave a vanishing variance just below zero.
        return np.concatenate(variances).clip(min=0), _joined(*slopes)

    def _price(self, forms: Forms, smoothing: float) -> tuple[float, Forms]:
        """What measuring the remainder adds to the sum of deviations, and its derivatives."""
        projectors = self.pairs.projectors(forms.bases)
        quadratic, linear = self._remainder(forms, projectors)

        # Each eigenvalue will be one square with a setting of its own, and the linear part takes one more.
        values, vectors = np.linalg.eigh(quadratic)
        square_rounding = _SQUARE_ROUNDING * smoothing
        magnitudes = np.hypot(values, square_rounding)
        nuclear_norm = (magnitudes - square_rounding).sum()
        linear_norm = np.hypot(np.linalg.norm(linear), _LINEAR_ROUNDING * smoothing)
        price = _SQUARE_DEVIATION * nuclear_norm + linear_norm

        # These are derivatives by what the settings cover. It is taken from the remainder, hence the signs.
        by_values = -_SQUARE_DEVIATION * values / magnitudes
        by_covered_quadratic = (vectors * by_values) @ vectors.T
        by_covered_linear = -linear / linear_norm

        half_projected = projectors @ by_covered_quadratic
        by_projectors = (2 * forms.quadratic) @ half_projected + forms.linear[:, :, None] * by_covered_linear
        by_bases = self.pairs.through_projectors(by_projectors, forms.bases)
        by_quadratic = half_projected @ projectors.mT
        by_linear = projectors @ by_covered_linear
        return float(price), Forms(by_bases, by_quadratic, by_linear)


def _joined(*parts: Forms) -> Forms:
    """The settings of all the parts, one after another."""
    bases = np.concatenate([part.bases for part in parts])
    quadratic = np.concatenate([part.quadratic for part in parts])
    linear = np.concatenate([part.linear for part in parts])
    return Forms(bases, quadratic, linear)
