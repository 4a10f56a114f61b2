"""Which products of occupations a setting may report, and the linear constraint that they add up to H.

A family maps the weights J of one setting's features to a vector `J @ lift(U)` in a space where H is
the vector `target`. Features are combinations of monomials: the 2n occupations with spins blocked,
then their products i < j.

K counts the settings and n the orbitals. `by_x` is a derivative by x.
"""

from abc import ABC, abstractmethod
from itertools import pairwise
from math import isqrt
from typing import NamedTuple

import numpy as np

from fermiscope.base.arrays import Array, kernel, offsets
from fermiscope.operators.factorization import Symmetric, exchange_shifted
from fermiscope.operators.molecular import MolecularHamiltonian


def forms_of(coefficients: Array) -> Array:
    """The (K, 2n, 2n) symmetric forms that have these (K, monomials) coefficients."""
    modes = isqrt(2 * coefficients.shape[1])  # m modes have m(m + 1)/2 monomials
    rows, columns = np.hstack([np.diag_indices(modes), np.triu_indices(modes, 1)])
    triangles = np.zeros((len(coefficients), modes, modes))
    triangles[:, rows, columns] = coefficients
    return np.asarray(triangles + triangles.mT) / 2


class Family(ABC):
    """`bases` are (K, channels, n, n), with the orbitals as columns, and `weights` are (K, features)."""

    channels: int  # 1 if both spins share their orbitals, 2 if each has its own
    target: Array  # (constraints,), or (constraints, R) for several
    monomials: Array  # (monomials, features): what each feature is made of
    operator_norm: float  # a bound for any operator that one coordinate of the target multiplies

    @property
    def target_rows(self) -> Array:
        """(R, constraints), whether there is one target or several."""
        return self.target.reshape(len(self.target), -1).T

    def forms(self, weights: Array) -> Array:
        """(K, 2n, 2n): for each setting, the symmetric F such that it reports bᵀ F b for the occupations b."""
        return forms_of(weights @ self.monomials.T)

    @abstractmethod
    def lift(self, bases: Array) -> Array:
        """(K, features, constraints): each feature as an operator, in the coordinates of `target`."""

    @abstractmethod
    def slope(self, bases: Array, weights: Array, multipliers: Array) -> Array:
        """(K, channels, n, n): the derivative of Σ_k weights[k] @ lift(bases)[k] @ multipliers by `bases`."""

    def summed_slope(self, bases: Array, weights: Array, multipliers: Array) -> Array:
        """The sum of `slope` over several targets, along the last axis of `weights` and `multipliers`."""
        slopes = [self.slope(bases, weights[..., i], multipliers[:, i]) for i in range(multipliers.shape[1])]
        return np.asarray(np.sum(slopes, axis=0))


class SpinSummed(Family):
    """Products N_p N_q of spin-summed occupations, with both spins rotated alike.

    At a fixed electron count the one-body part folds into the two-body tensor. The target is that tensor,
    as a symmetric matrix over pairs of orbitals.
    """

    channels = 1
    # A coordinate multiplies at most √2 times a product of two one-body operators, each of norm 2 or less.
    operator_norm = 4 * np.sqrt(2)

    def __init__(self, hamiltonian: MolecularHamiltonian, electrons: int) -> None:
        n = hamiltonian.orbitals
        pair_count = n * (n + 1) // 2
        self.pairs = Symmetric(n)
        self.tensors = Symmetric(pair_count)

        # Multiplying by N / electrons, which is 1, turns a one-body operator into a two-body one.
        one_body = self.pairs.flat(exchange_shifted(hamiltonian.one_body, hamiltonian.two_body))
        number = self.pairs.flat(np.eye(n))
        folded = np.outer(one_body, number) / electrons
        tensor = (self.pairs.flat_tensor(hamiltonian.two_body) + folded + folded.T) / 2
        self.target = self.tensors.flat(tensor)
        self.monomials = spin_summed_monomials(n)

    def lift(self, bases: Array) -> Array:
        projectors = self.pairs.projectors(bases[:, 0])
        lifted = np.empty((len(bases), projectors.shape[2], len(self.target)))
        _symmetric_products(projectors, lifted)
        return lifted

    def slope(self, bases: Array, weights: Array, multipliers: Array) -> Array:
        shared_bases = bases[:, 0]
        projectors = self.pairs.projectors(shared_bases)
        by_projectors = (2 * self.pairs.full(weights)) @ projectors @ self.tensors.full(multipliers)
        by_bases = self.pairs.through_projectors(by_projectors, shared_bases)
        return by_bases[:, None]


def spin_summed_monomials(n: int) -> Array:
    """(monomials, features), for the products N_p N_q in the coordinates of a symmetric matrix."""
    over_orbitals = Symmetric(n).full(np.eye(n * (n + 1) // 2))
    return _monomials(np.tile(over_orbitals, (1, 2, 2)))


def _monomials(forms: Array) -> Array:
    """(monomials, features), for the features bᵀ F b of these symmetric (features, 2n, 2n) matrices F."""
    first, second = np.triu_indices(forms.shape[1], 1)
    of_occupations = np.einsum("fii->fi", forms)  # an occupation is its own square
    of_products = 2 * forms[:, first, second]
    return np.hstack([of_occupations, of_products]).T


@kernel
def _symmetric_products(projectors: Array, lifted: Array) -> None:
    """The symmetrised products of rows p ≤ q, in orthonormal coordinates on both sides.

    Args:
        projectors: (K, n, pairs), where there are n(n + 1)/2 pairs.
        lifted: (K, pairs, pairs(pairs + 1)/2), to fill. A row is the upper triangle of a matrix over pairs u ≤ v.
    """
    settings, n, pairs = projectors.shape
    for k in range(settings):
        feature = 0
        for p in range(n):
            for q in range(p, n):
                scale = np.sqrt(0.5) if p == q else 1.0
                row_start = 0
                for u in range(pairs):
                    # Slices that start on the diagonal leave a plain loop, which the compiler can vectorise.
                    row = lifted[k, feature, row_start:]
                    left = projectors[k, p, u:]
                    right = projectors[k, q, u:]
                    left_at_u = scale * left[0]
                    right_at_u = scale * right[0]
                    for offset in range(pairs - u):
                        row[offset] = left_at_u * right[offset] + right_at_u * left[offset]
                    row[0] *= np.sqrt(0.5)
                    row_start += pairs - u
                feature += 1


class _TermKind(NamedTuple):
    """One kind of term in H: the features that measure it, and its coordinates in the target."""

    features: Array
    constraints: slice


class SpinResolved(Family):
    """Every monomial, with each spin rotated on its own. The constraint holds for any electron count.

    The target's parts are, for each spin, the one-body matrix and the antisymmetrised integrals, and then the
    opposite-spin integrals.
    """

    channels = 2
    operator_norm = 4.0

    def __init__(self, hamiltonian: MolecularHamiltonian) -> None:
        n = hamiltonian.orbitals
        self.orbitals = n
        self.pairs = Symmetric(n)
        self.monomials = np.eye(n * (2 * n + 1))
        # Two electrons of one spin fill a pair of orbitals low < high.
        self.low, self.high = np.triu_indices(n, 1)
        self.bra_pairs, self.ket_pairs = _independent_pairs_of_pairs(self.low, self.high)

        one_body, (alpha_alpha, alpha_beta, beta_beta) = hamiltonian.spin_blocks()
        targets = [
            self.pairs.flat(one_body[0]),
            self._antisymmetrised(alpha_alpha),
            self.pairs.flat(one_body[1]),
            self._antisymmetrised(beta_beta),
            self.pairs.flat_tensor(alpha_beta).ravel(),
        ]
        self.target = np.concatenate(targets)
        ends = offsets([len(target) for target in targets])
        alpha_one, alpha_two, beta_one, beta_two, opposite = (slice(start, stop) for start, stop in pairwise(ends))

        # Entry [i, j] says which feature is the product of the modes i < j.
        products = np.zeros((2 * n, 2 * n), np.int64)
        products[np.triu_indices(2 * n, 1)] = 2 * n + np.arange(n * (2 * n - 1))
        self.one_body = [_TermKind(np.arange(n), alpha_one), _TermKind(n + np.arange(n), beta_one)]
        self.same_spin = [
            _TermKind(products[self.low, self.high], alpha_two),
            _TermKind(products[n + self.low, n + self.high], beta_two),
        ]
        self.opposite_spin = _TermKind(products[:n, n:].ravel(), opposite)

    def lift(self, bases: Array) -> Array:
        projectors = self.pairs.projectors(bases)
        wedges = self._wedges(bases)
        lifted = np.zeros((len(bases), len(self.monomials), len(self.target)))

        def fill(part: _TermKind, block: Array) -> None:
            lifted[:, part.features, part.constraints] = block

        wedge_products = wedges[..., self.bra_pairs] * wedges[..., self.ket_pairs]
        for spin in (0, 1):
            fill(self.one_body[spin], projectors[:, spin])
            fill(self.same_spin[spin], wedge_products[:, spin])
        projector_products = np.einsum("kpu,kqv->kpquv", projectors[:, 0], projectors[:, 1])
        fill(self.opposite_spin, projector_products.reshape(len(bases), self.orbitals**2, -1))
        return lifted

    def slope(self, bases: Array, weights: Array, multipliers: Array) -> Array:
        through_wedges = self._slope_through_wedges(bases, weights, multipliers)
        through_projectors = self._slope_through_projectors(bases, weights, multipliers)
        return np.asarray(through_wedges + through_projectors)

    def _antisymmetrised(self, two_body: Array) -> Array:
        """⟨pq||rs⟩ between the independent pairs of pairs, from (n, n, n, n) integrals in chemists' order."""
        p = self.low[self.bra_pairs]
        q = self.high[self.bra_pairs]
        r = self.low[self.ket_pairs]
        s = self.high[self.ket_pairs]
        return np.asarray(two_body[p, r, q, s] - two_body[p, s, q, r])

    def _wedges(self, bases: Array) -> Array:
        """(K, 2, pairs p < q, pairs i < j): the minor of each basis with rows i, j and columns p, q."""
        orbital_p = bases.mT[..., self.low, :]
        orbital_q = bases.mT[..., self.high, :]
        i = self.low
        j = self.high
        return np.asarray(orbital_p[..., i] * orbital_q[..., j] - orbital_p[..., j] * orbital_q[..., i])

    def _slope_through_projectors(self, bases: Array, weights: Array, multipliers: Array) -> Array:
        """The part of `slope` from the one-body and the opposite-spin terms."""
        n = self.orbitals
        projectors = self.pairs.projectors(bases)
        opposite_weights = weights[:, self.opposite_spin.features].reshape(-1, n, n)
        opposite_multipliers = multipliers[self.opposite_spin.constraints].reshape(projectors.shape[-1], -1)
        by_alpha = opposite_weights @ projectors[:, 1] @ opposite_multipliers.T
        by_beta = opposite_weights.mT @ projectors[:, 0] @ opposite_multipliers
        by_projectors = [by_alpha, by_beta]
        for spin, part in enumerate(self.one_body):
            by_projectors[spin] += weights[:, part.features, None] * multipliers[part.constraints]
        return self.pairs.through_projectors(np.stack(by_projectors, axis=1), bases)

    def _slope_through_wedges(self, bases: Array, weights: Array, multipliers: Array) -> Array:
        """The part of `slope` from the same-spin terms."""
        n = self.orbitals
        pair_count = len(self.low)
        wedges = self._wedges(bases)
        by_bases = np.empty_like(bases)
        for spin, part in enumerate(self.same_spin):
            triangle = np.zeros((pair_count, pair_count))
            triangle[self.bra_pairs, self.ket_pairs] = multipliers[part.constraints]
            weighted_wedges = weights[:, part.features, None] * wedges[:, spin]
            by_wedges = weighted_wedges @ (triangle + triangle.T)

            # A minor changes sign when its columns p, q or its rows i, j are swapped.
            by_minors = np.zeros((len(bases), n, n, n, n))
            by_minors[:, self.low[:, None], self.high[:, None], self.low, self.high] = by_wedges
            by_minors = by_minors - by_minors.swapaxes(1, 2)
            by_minors = by_minors - by_minors.swapaxes(3, 4)
            by_bases[:, spin] = np.einsum("kpqij,kjq->kip", by_minors, bases[:, spin])
        return by_bases


def _independent_pairs_of_pairs(low: Array, high: Array) -> tuple[Array, Array]:
    """The indices bra ≤ ket, into the pairs low < high, whose antisymmetrised integrals fix all the others."""
    bra, ket = np.triu_indices(len(low))
    # Of the three ways to pair four orbitals, the nested one follows from the other two.
    nested = (low[bra] < low[ket]) & (high[ket] < high[bra])
    return bra[~nested], ket[~nested]
