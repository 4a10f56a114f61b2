"""Which products of occupations a setting may report, and the linear constraint that they add up to H.

A family maps the weights J of one setting's features to a vector `lift(U) @ J` in a space where H is
the vector `target`. Features are combinations of monomials: the 2n occupations with spins blocked,
then their products i < j.
"""

from abc import ABC, abstractmethod
from itertools import pairwise
from math import isqrt

import numpy as np

from fermiscope.base.arrays import Array, kernel, offsets
from fermiscope.operators.factorization import Symmetric, exchange_shifted
from fermiscope.operators.molecular import MolecularHamiltonian


class Family(ABC):
    """`bases` are (K, channels, n, n): one matrix of orbitals for both spins, or one for each."""

    channels: int
    target: Array
    monomials: Array  # (monomials, features)
    operator_norm: float  # of any operator that one coordinate of the target multiplies

    def forms(self, weights: Array) -> Array:
        """For each setting, the symmetric F such that it reports bᵀ F b."""
        coefficients, modes = weights @ self.monomials.T, isqrt(2 * len(self.monomials))
        forms = np.zeros((len(weights), modes, modes))
        first, second = np.hstack([np.diag_indices(modes), np.triu_indices(modes, 1)])
        forms[:, first, second] = coefficients
        return np.asarray(forms + forms.swapaxes(1, 2)) / 2

    @abstractmethod
    def lift(self, bases: Array) -> Array:
        """(K, features, len(target))."""

    @abstractmethod
    def slope(self, bases: Array, weights: Array, multipliers: Array) -> Array:
        """The derivative of Σ_k weights[k] @ lift(bases)[k] @ multipliers by the entries of `bases`."""


def _monomials(linear: Array, quadratic: Array) -> Array:
    """Rows for features given as linear·n + nᵀ quadratic n, with `quadratic` symmetric."""
    i, j = np.triu_indices(linear.shape[1], 1)
    return np.hstack([linear + np.einsum("fii->fi", quadratic), 2 * quadratic[:, i, j]]).T


class SpinSummed(Family):
    """Products N_p N_q of spin-summed occupations, with both spins rotated alike. At a fixed electron
    count the one-body part folds into the two-body tensor."""

    channels = 1

    def __init__(self, hamiltonian: MolecularHamiltonian, electrons: int) -> None:
        n = hamiltonian.orbitals
        self.pairs = Symmetric(n)
        self.tensors = Symmetric(n * (n + 1) // 2)
        one_body = self.pairs.flat(exchange_shifted(hamiltonian.one_body, hamiltonian.two_body))
        folded = np.outer(one_body, self.pairs.flat(np.eye(n))) / electrons
        self.target = self.tensors.flat((self.pairs.flat_tensor(hamiltonian.two_body) + folded + folded.T) / 2)
        quadratic = np.tile(self.pairs.full(np.eye(self.tensors.size)), (1, 2, 2))
        self.monomials = _monomials(np.zeros(quadratic.shape[:2]), quadratic)
        self.operator_norm = 4 * np.sqrt(2)

    def lift(self, bases: Array) -> Array:
        return _symmetric_products(self.pairs.projectors(bases[:, 0]))

    def slope(self, bases: Array, weights: Array, multipliers: Array) -> Array:
        slopes = 2 * self.pairs.full(weights) @ self.pairs.projectors(bases[:, 0]) @ self.tensors.full(multipliers)
        return self.pairs.through_projectors(slopes, bases[:, 0])[:, None]


@kernel
def _symmetric_products(projectors: Array) -> Array:
    """The symmetrised products of rows p ≤ q, in orthonormal coordinates on both sides."""
    settings, n, size = projectors.shape
    lifted = np.empty((settings, size, size * (size + 1) // 2))
    for k in range(settings):
        feature = 0
        for p in range(n):
            for q in range(p, n):
                scale, start = np.sqrt(0.5) if p == q else 1.0, 0
                for u in range(size):
                    out, left, right = lifted[k, feature, start:], projectors[k, p, u:], projectors[k, q, u:]
                    a, b = scale * left[0], scale * right[0]
                    for v in range(size - u):
                        out[v] = a * right[v] + b * left[v]
                    out[0] *= np.sqrt(0.5)
                    start += size - u
                feature += 1
    return lifted


class SpinResolved(Family):
    """Every monomial, with each spin rotated on its own. The constraint holds for any electron count.

    Its parts are, for each spin, the one-body matrix and the antisymmetrised integrals, and then the
    opposite-spin integrals.
    """

    channels = 2
    operator_norm = 4.0

    def __init__(self, hamiltonian: MolecularHamiltonian) -> None:
        n = self.orbitals = hamiltonian.orbitals
        self.pairs = Symmetric(n)
        self.low, self.high = low, high = np.triu_indices(n, 1)
        u, v = np.triu_indices(len(low))
        # Of the three ways to pair four orbitals, the nested one follows from the other two.
        independent = ~((low[u] < low[v]) & (high[v] < high[u]))
        self.u, self.v = u, v = u[independent], v[independent]
        one_body, (alpha, mixed, beta) = hamiltonian.spin_blocks()
        parts = []
        for h, g in zip(one_body, (alpha, beta), strict=True):
            parts += [self.pairs.flat(h), g[low[u], low[v], high[u], high[v]] - g[low[u], high[v], high[u], low[v]]]
        parts.append(self.pairs.flat_tensor(mixed).ravel())
        self.target = np.concatenate(parts)
        self.parts = [slice(*ends) for ends in pairwise(offsets([len(part) for part in parts]))]
        number = np.zeros((2 * n, 2 * n), np.int64)
        number[np.triu_indices(2 * n, 1)] = 2 * n + np.arange(n * (2 * n - 1))
        self.features = [np.arange(n), number[low, high], n + np.arange(n), number[n + low, n + high]]
        self.features.append(number[:n, n:].ravel())
        self.monomials = np.eye(n * (2 * n + 1))

    def _wedges(self, bases: Array) -> Array:
        """Entry [(p, q), (i, j)] is the minor of rows i, j and columns p, q."""
        first, second = bases.swapaxes(-1, -2)[..., self.low, :], bases.swapaxes(-1, -2)[..., self.high, :]
        return np.asarray(first[..., self.low] * second[..., self.high] - first[..., self.high] * second[..., self.low])

    def lift(self, bases: Array) -> Array:
        projectors, wedges = self.pairs.projectors(bases), self._wedges(bases)
        same = wedges[..., self.u] * wedges[..., self.v]
        opposite = np.einsum("kpu,kqv->kpquv", projectors[:, 0], projectors[:, 1])
        blocks = [projectors[:, 0], same[:, 0], projectors[:, 1], same[:, 1]]
        blocks.append(opposite.reshape(len(bases), self.orbitals**2, -1))
        lifted = np.zeros((len(bases), len(self.monomials), len(self.target)))
        for features, part, block in zip(self.features, self.parts, blocks, strict=True):
            lifted[:, features, part] = block
        return lifted

    def slope(self, bases: Array, weights: Array, multipliers: Array) -> Array:
        n, projectors, wedges = self.orbitals, self.pairs.projectors(bases), self._wedges(bases)
        opposite = weights[:, self.features[4]].reshape(-1, n, n)
        coupling = multipliers[self.parts[4]].reshape(projectors.shape[-1], -1)
        slopes = [opposite @ projectors[:, 1] @ coupling.T, opposite.swapaxes(1, 2) @ projectors[:, 0] @ coupling]
        total = np.empty_like(bases)
        for spin in (0, 1):
            slopes[spin] += weights[:, self.features[2 * spin], None] * multipliers[self.parts[2 * spin]]
            form = np.zeros((len(self.low),) * 2)
            form[self.u, self.v] = multipliers[self.parts[2 * spin + 1]]
            by_wedge = np.zeros((len(bases), n, n, n, n))
            by_wedge[:, self.low[:, None], self.high[:, None], self.low, self.high] = (
                weights[:, self.features[2 * spin + 1], None] * wedges[:, spin] @ (form + form.T)
            )
            by_wedge = by_wedge - by_wedge.swapaxes(1, 2)
            total[:, spin] = np.einsum("kpqij,kjq->kip", by_wedge - by_wedge.swapaxes(3, 4), bases[:, spin])
        return total + self.pairs.through_projectors(np.stack(slopes, axis=1), bases)
