"""New weights for orbital rotations that are already chosen: for another observable, or for other covariances.

Unlike the designs, nothing here is folded at a number of electrons, so the weights hold on every state as they are.
K counts the settings, n the orbitals and R the observables.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import comb

import numpy as np
from scipy.linalg import block_diag

from fermiscope.base.arrays import Array
from fermiscope.operators.factorization import pair_coordinates
from fermiscope.operators.molecular import MolecularHamiltonian
from fermiscope.operators.spin_free import SpinFreeSpace
from fermiscope.plans.weights import Weights
from fermiscope.solving.least_variance import mixed_covariance
from fermiscope.strategies.rotations.families import SpinResolved, SpinSummed, forms_of, spin_summed_monomials

# The lift of all the settings is held at once. This is 800 MB.
_MOST_LIFT_ENTRIES = 100_000_000


@dataclass(frozen=True, eq=False)
class Features:
    """What each setting may report, as operators.

    Attributes:
        monomials: (monomials, features), as in `Family`.
        lift: (K, features, constraints): each feature's coordinates.
        coordinates: Gives the (constraints,) coordinates of an operator of this kind, less its constant.
    """

    monomials: Array
    lift: Array
    coordinates: Callable[[MolecularHamiltonian], Array]

    def values(self, bits: Array) -> Array:
        """(outcomes, features), from (outcomes, 2n) bits."""
        modes = bits.shape[1]
        first, second = np.hstack([np.diag_indices(modes), np.triu_indices(modes, 1)])
        used = self.monomials.any(axis=1)
        return np.asarray((bits[:, first[used]] & bits[:, second[used]]) @ self.monomials[used])

    def mixed_covariance(self) -> Array:
        """(features, features), on the fully mixed state."""
        return mixed_covariance(forms_of(self.monomials.T))

    def weights(self, coefficients: Array, constant: float) -> Weights:
        """From the (K, features) coefficients."""
        return Weights.from_quadratic_forms(forms_of(coefficients @ self.monomials.T), constant)

    def bias_bounds(self, coefficients: Array, targets: Array) -> Array:
        """(R,): how far (K, features, R) coefficients are from measuring (constraints, R) targets."""
        residual = targets - np.tensordot(self.lift, coefficients, ([0, 1], [0, 1]))
        return np.asarray(SpinSummed.operator_norm * np.abs(residual).sum(axis=0))


def one_body_features(orbitals: Array, is_complex: bool) -> Features:
    """The occupation of each mode, for (K, 2, n, n) orbitals."""
    n = orbitals.shape[-1]
    pairs = pair_coordinates(n, is_complex)
    lift = np.stack([block_diag(*by_spin) for by_spin in pairs.projectors(orbitals)])
    monomials = np.eye(n * (2 * n + 1), 2 * n)
    return Features(monomials, lift, lambda operator: pairs.flat(np.stack(operator.spin_blocks()[0])).ravel())


def two_body_features(orbitals: Array, spin_free: bool, most_constraints: int) -> Features | None:
    """The occupations and their products, or None if the solve would be too large or is not available.

    With `spin_free` they are summed over spin, unless the spins have different orbitals.
    """
    count, _, n, _ = orbitals.shape
    is_complex = np.iscomplexobj(orbitals)
    is_summed = spin_free and np.array_equal(orbitals[:, 0], orbitals[:, 1])
    features, constraints = dense_size(n, is_summed, is_complex)
    if constraints > most_constraints or count * features * constraints > _MOST_LIFT_ENTRIES:
        return None
    if is_summed:
        return _spin_summed(orbitals[:, 0], SpinFreeSpace(n, is_complex))
    if is_complex:
        return None
    family = SpinResolved(MolecularHamiltonian(np.zeros((n, n)), np.zeros((n,) * 4)))
    return Features(family.monomials, family.lift(orbitals), lambda operator: SpinResolved(operator).target)


def dense_size(n: int, spins_alike: bool, is_complex: bool) -> tuple[int, int]:
    """The features of one setting, and the constraints of a two-body operator."""
    pairs = comb(n + 1, 2)
    if not spins_alike:
        return n * (2 * n + 1), pairs * (pairs + 2) + n * n * (n * n - 1) // 6
    one_body_operators = n * n if is_complex else pairs
    return pairs, comb(one_body_operators + 1, 2)


def _spin_summed(bases: Array, space: SpinFreeSpace) -> Features:
    n = space.orbitals
    occupations = np.eye(n * (2 * n + 1), n) + np.eye(n * (2 * n + 1), n, -n)
    monomials = np.hstack([occupations, spin_summed_monomials(n)])
    lift = np.zeros((len(bases), monomials.shape[1], space.pair_count + len(space)))
    lift[:, :n, : space.pair_count] = space.pairs.projectors(bases)
    lift[:, n:, space.pair_count :] = space.lift(bases)
    return Features(monomials, lift, lambda operator: np.concatenate(space.parts(operator)))
