"""Rotations and weights for molecules too large for the dense solve.

A few settings are fitted freely, to the least sum of standard deviations. What they leave of H is
double-factorised, so the estimate is unbiased wherever the fit stops, and the fit pays for that
remainder through its nuclear norm. Operators are written in deviations δE from the determinant's
density, as H = constant + linear·δE + δEᵀ quadratic δE. The number of electrons does not deviate,
so terms in it drop out.
"""

from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np

from fermiscope.base.arrays import Array, spans
from fermiscope.operators.factorization import Symmetric, exchange_shifted, squares
from fermiscope.operators.molecular import Electrons, MolecularHamiltonian
from fermiscope.plans.weights import Weights
from fermiscope.settings.orbital_rotations import OrbitalRotations
from fermiscope.strategies.basis_rotation import TRUNCATION
from fermiscope.strategies.rotation_design.descent import descend
from fermiscope.strategies.rotation_design.excitations import ExcitationModel, Forms
from fermiscope.strategies.rotation_design.fluid import most_diagonal
from fermiscope.strategies.rotation_design.turning import turned

# Every norm has a kink at zero. It is rounded off over these widths in turn, times a factor for each kind of norm.
SMOOTHINGS = (3e-2, 1e-2, 3e-3)
_ROUNDING = {"setting": 0.5, "square": 0.7, "linear": 10.0}
# About the standard deviation of the square of a one-body operator of unit norm.
_SQUARE_DEVIATION = 0.7
_ITERATIONS = 1200
_OPERATIONS = 5.5e12
_ENTRIES_AT_ONCE = 2_000_000


def fit_size(n: int, electrons: Electrons, effort: float) -> tuple[int, int]:
    """How many settings to fit, and the iterations that a count of operations affords."""
    excitations = sum(count * (n - count) for count in set(electrons))
    for_one_setting = _OPERATIONS / (4 * (excitations * n) ** 2 + 4 * n**5 + 3e7)
    count = (3 if for_one_setting > 3 * n * _ITERATIONS / 2 else 2) * n
    return count, int(effort * min(_ITERATIONS, for_one_setting / count))


@dataclass(frozen=True, eq=False)
class _Point:
    forms: Forms
    cost: float
    shares: Array
    gradient: Array


class FittedProblem:
    """Works in the orbitals of the model's determinant, and in a `unit` that makes the integrals of order 1."""

    def __init__(self, hamiltonian: MolecularHamiltonian, model: ExcitationModel, threads: Executor) -> None:
        self.model, self.threads, self.pairs = model, threads, Symmetric(n := hamiltonian.orbitals)
        self.columns, self.filling = model.proxy.reference.columns[0], model.proxy.reference.fillings.sum(axis=0)
        two_body = np.einsum("pqrs,pi,qj,rk,sl->ijkl", hamiltonian.two_body, *[self.columns] * 4, optimize=True)
        one_body = self.pairs.flat(exchange_shifted(self.columns.T @ hamiltonian.one_body @ self.columns, two_body))
        quadratic, mean = self.pairs.flat_tensor(two_body) / 2, self.pairs.flat(np.diag(self.filling))
        self.constant = hamiltonian.constant + float((one_body + quadratic @ mean) @ mean)
        quadratic, linear = self._without_number(quadratic, one_body + 2 * quadratic @ mean)
        self.unit = float(max(2 * np.linalg.norm(quadratic) / np.sqrt(n), 1e-3 * np.linalg.norm(linear))) or 1.0
        self.quadratic, self.linear = quadratic / self.unit, linear / self.unit

    def _without_number(self, quadratic: Array, linear: Array) -> tuple[Array, Array]:
        number = self.pairs.flat(np.eye(self.pairs.size)) / np.sqrt(self.pairs.size)
        for _ in range(2):
            quadratic = (quadratic - np.outer(quadratic @ number, number)).T
        return quadratic, linear - linear @ number * number

    def _remainder(self, forms: Forms, projectors: Array) -> tuple[Array, Array]:
        quadratic = self.quadratic - np.tensordot(forms.quadratic @ projectors, projectors, ([0, 1], [0, 1]))
        return self._without_number(quadratic, self.linear - np.tensordot(forms.linear, projectors, 2))

    def start(self, count: int, rng: np.random.Generator) -> Forms:
        """The determinant's orbitals, bases in which the rest is most nearly diagonal, and the one-body part's."""
        n, left = self.pairs.size, self.quadratic
        forms = Forms(np.tile(np.eye(n), (count, 1, 1)), np.zeros((count, n, n)), np.zeros((count, n)))
        for k in range(count - 1):
            if k:
                forms.bases[k] = most_diagonal(left, self.pairs, 50)[0]
            projectors = self.pairs.projectors(forms.bases[k])
            forms.quadratic[k] = projectors @ left @ projectors.T
            left = left - projectors.T @ forms.quadratic[k] @ projectors
        forms.linear[0] = (one_body := self.pairs.full(self.linear)).diagonal()
        forms.linear[-1], forms.bases[-1] = np.linalg.eigh(one_body - np.diag(forms.linear[0]))
        return forms._replace(bases=turned(forms.bases, 0.01 * rng.normal(size=(count, n * (n - 1) // 2))))

    def improved(self, forms: Forms, smoothing: float, iterations: int) -> tuple[Forms, float]:
        """Also returns the cost, roughly."""
        n = self.pairs.size

        def moved(point: _Point, step: Array) -> _Point:
            (angles, quadratic, linear), at = np.hsplit(step, [n * (n - 1) // 2, n * n]), point.forms
            there = Forms(turned(at.bases, angles), at.quadratic + self.pairs.full(quadratic), at.linear + linear)
            return self._point(there, smoothing)

        best = descend(self._point(forms, smoothing), moved, lambda point: point.gradient, iterations)
        return best.forms, best.cost * self.unit**2

    def _point(self, forms: Forms, smoothing: float) -> _Point:
        pricing = self.threads.submit(self._price, forms, smoothing)
        variances, slopes = self._modelled(forms)
        deviations = np.sqrt(variances + (_ROUNDING["setting"] * smoothing) ** 2)
        price, price_slopes = pricing.result()
        total = deviations.sum() + price
        gradient = self._by_step(forms, slopes) / deviations[:, None] + 2 * self._by_step(forms, price_slopes)
        return _Point(forms, total**2, np.ones(len(deviations)), gradient / total)

    def _by_step(self, forms: Forms, slopes: Forms) -> Array:
        turning = forms.bases.mT @ slopes.bases
        by_angles = (turning - turning.mT)[:, *np.triu_indices(self.pairs.size, 1)]
        return np.hstack([by_angles, self.pairs.flat(slopes.quadratic), slopes.linear])

    def _modelled(self, forms: Forms) -> tuple[Array, Forms]:
        count = len(forms.bases)
        parts = spans(count, min(_ENTRIES_AT_ONCE // self.pairs.size**4, -(-count // 2)))
        batches = [Forms(*(array[rows] for array in forms)) for rows in parts]
        variances, slopes = zip(*self.threads.map(self.model.variances, batches), strict=True)
        return np.concatenate(variances).clip(min=0), _joined(*slopes)

    def _price(self, forms: Forms, smoothing: float) -> tuple[float, Forms]:
        """What measuring the remainder adds to the sum of deviations, and its derivatives."""
        projectors, rounding = self.pairs.projectors(forms.bases), _ROUNDING["square"] * smoothing
        quadratic, linear = self._remainder(forms, projectors)
        values, vectors = np.linalg.eigh(quadratic)
        sizes, length = np.hypot(values, rounding), np.hypot(np.linalg.norm(linear), _ROUNDING["linear"] * smoothing)
        pulled, by_linear = projectors @ (vectors * (-_SQUARE_DEVIATION * values / sizes) @ vectors.T), -linear / length
        by_projectors = 2 * forms.quadratic @ pulled + forms.linear[:, :, None] * by_linear
        by_bases = self.pairs.through_projectors(by_projectors, forms.bases)
        price = _SQUARE_DEVIATION * (sizes - rounding).sum() + length
        return float(price), Forms(by_bases, pulled @ projectors.mT, projectors @ by_linear)

    def completed(self, forms: Forms) -> tuple[Forms, float]:
        """With settings for the remainder, and the bound on the bias from the squares left out."""
        n, scale = self.pairs.size, 4 * self.unit  # a deviation can be twice the largest value
        quadratic, linear = self._remainder(forms, self.pairs.projectors(forms.bases))
        bases, squared, bias_bound = squares(quadratic, self.pairs, TRUNCATION / scale)
        levels, basis = np.linalg.eigh(self.pairs.full(linear))
        two_body = Forms(bases[:, 0], squared[:, :n, :n], np.zeros((len(bases), n)))
        return _joined(forms, two_body, Forms(basis[None], np.zeros((1, n, n)), levels[None])), scale * bias_bound

    def variances(self, forms: Forms) -> Array:
        return self._modelled(forms)[0] * self.unit**2

    def measured(self, forms: Forms) -> tuple[OrbitalRotations, Weights]:
        """In the Hamiltonian's own orbitals and units."""
        n, means = self.pairs.size, self.filling @ forms.bases**2
        pushed = np.einsum("kpq,kq->kp", forms.quadratic, means)
        by_spin = np.tile(forms.quadratic, (2, 2))
        by_spin[:, range(2 * n), range(2 * n)] += np.tile(forms.linear - 2 * pushed, 2)
        constant = self.constant + self.unit * float(np.vdot(pushed - forms.linear, means))
        settings = OrbitalRotations(np.repeat((self.columns @ forms.bases)[:, None], 2, axis=1))
        return settings, Weights.from_quadratic_forms(self.unit * by_spin, constant)


def _joined(*parts: Forms) -> Forms:
    return Forms(*map(np.concatenate, zip(*parts, strict=True)))
