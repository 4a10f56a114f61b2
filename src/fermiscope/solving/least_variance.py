"""The unbiased weights with the least variance, for settings that are already chosen.

Setting k has features with the covariance C_k, and gets the share m_k of the shots. Its weights J_k measure the
operator A_k J_k, where Aᵀ is called the lift. The solve minimises the cost Σ J_kᵀ C_k J_k / m_k, subject to
Σ A_k J_k = t for a target t. The answer is

    J_k = m_k C_k⁻¹ A_kᵀ λ,    with    (Σ m_k A_k C_k⁻¹ A_kᵀ) λ = t.

The matrix is the information, and λ are the multipliers. With W the whitening, for which Wᵀ W = C⁻¹, the code works
on the white weights W⁻ᵀ J, whose squared norm is the variance of one shot.

K counts the settings. Targets are (constraints,), or (constraints, R) for R at once, and weights likewise.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from fermiscope.base.arrays import Array

# The diagonal of the information grows by this fraction, so that rounding does not make it indefinite.
_RIDGE = 1e-13
# If the settings need not span every operator, the information may be singular. Then its diagonal grows by this
# fraction, and by as much of its mean. Refinement removes that ridge from every direction that the settings do span.
_RIDGE_IF_SINGULAR = 1e-12
# What a solve leaves of the constraint is a bias, so final weights are solved for this often again on the residual.
REFINEMENTS = 4


class LiftedSettings(NamedTuple):
    """Some of the settings.

    Attributes:
        lift: (K, features, constraints): W Aᵀ.
        shares: (K,), of the shots.
        constraints: Those that the last axis of `lift` stands for.
    """

    lift: Array
    shares: Array
    constraints: slice = slice(None)

    def information(self) -> Array:
        """(constraints, constraints): these settings' part of it."""
        scaled = self.lift * np.sqrt(self.shares[:, None, None])
        stacked = scaled.reshape(-1, self.lift.shape[2])
        return np.asarray(stacked.T @ stacked)

    def white_weights(self, multipliers: Array) -> Array:
        """(K, features), or (K, features, R): m W Aᵀ λ."""
        own = multipliers[self.constraints]
        if own.ndim == 1:
            return np.asarray(self.shares[:, None] * (self.lift @ own))
        return np.asarray(self.shares[:, None, None] * stacked_product(self.lift, own))


class LeastVariance:
    """The solve for any targets, from one factorisation.

    Args:
        blocks: All the settings.
        information: The sum of the blocks'. It is overwritten.
        stiffness: (constraints,). Missing a constraint by b costs this times b², so by default none may be missed.
            The information must have 1/stiffness added to its diagonal.
        may_be_singular: If so, whatever the settings do not span of a target is left unmet.

    Raises:
        LinAlgError: If the settings do not span the constraints, unless `may_be_singular`.
    """

    def __init__(
        self,
        blocks: Sequence[LiftedSettings],
        information: Array,
        stiffness: Array | float = np.inf,
        *,
        may_be_singular: bool = False,
    ) -> None:
        self._blocks = blocks
        self._stiffness = stiffness
        self._constraints = len(information)
        diagonal = np.diag_indices(len(information))
        if may_be_singular:
            information[diagonal] += _RIDGE_IF_SINGULAR * (information[diagonal] + information[diagonal].mean())
        else:
            information[diagonal] *= 1 + _RIDGE
        # The transpose is the same matrix in Fortran's order, which LAPACK factorises without a copy.
        self._factor = cho_factor(information.T, lower=True, overwrite_a=True, check_finite=False)

    def solve(self, targets: Array, refinements: int = 0) -> tuple[Array, list[Array]]:
        """The multipliers, and each block's white weights, after solving `refinements` times more on the residual."""
        multipliers = cho_solve(self._factor, targets, check_finite=False)
        white_weights = [block.white_weights(multipliers) for block in self._blocks]
        for _ in range(refinements):
            residual = targets - self.reached(white_weights) - multipliers / self._stiffness
            correction = cho_solve(self._factor, residual, check_finite=False)
            multipliers += correction
            for block, own in zip(self._blocks, white_weights, strict=True):
                own += block.white_weights(correction)
        return multipliers, white_weights

    def reached(self, white_weights: Sequence[Array]) -> Array:
        """Σ A J: the operators that these white weights of each block measure, in the coordinates of the targets."""
        operators = np.zeros((self._constraints, *white_weights[0].shape[2:]))
        for block, own in zip(self._blocks, white_weights, strict=True):
            operators[block.constraints] += np.tensordot(own, block.lift, ([0, 1], [0, 1])).T
        return operators


def least_variance(lift: Array, covariances: Array, targets: Array, slopes: Array | None = None) -> Array:
    """Minimise Σ_k (J_kᵀ C_k J_k + 2 b_kᵀ J_k) subject to Σ_k J_k @ lift[k] = t, for each target t.

    Args:
        lift: (K, features, constraints).
        covariances: (K, features, features), the positive matrices C: those of each setting's mean.
        targets: (constraints, R). Whatever of them the settings do not span is left unmet.
        slopes: (K, features, R), the vectors b. By default 0.

    Returns:
        (K, features, R).
    """
    whitening = whitening_of(covariances)
    block = LiftedSettings(whitening @ lift, np.ones(len(lift)))
    solver = LeastVariance([block], block.information(), may_be_singular=True)
    unconstrained = np.zeros((*lift.shape[:2], targets.shape[1])) if slopes is None else -(whitening @ slopes)
    _, (added,) = solver.solve(targets - solver.reached([unconstrained]), REFINEMENTS)
    return np.asarray(whitening.mT @ (unconstrained + added))


def whitening_of(covariances: Array) -> Array:
    """The (..., features, features) matrices W with Wᵀ W = C⁻¹."""
    return np.linalg.inv(np.linalg.cholesky(covariances))


def stacked_product(stack: Array, matrix: Array) -> Array:
    """`stack @ matrix` as one product, which is several times faster than one for each setting."""
    return np.asarray(stack.reshape(-1, len(matrix)) @ matrix).reshape(*stack.shape[:2], -1)


def mixed_covariance(forms: Array) -> Array:
    """(features, features): that of the features bᵀ forms[i] b on the fully mixed state."""
    first, second = np.triu_indices(forms.shape[1], 1)
    # There the parities of different sets of bits are uncorrelated, with variance 1.
    of_parities = np.hstack([forms.sum(axis=2), forms[:, first, second]]) / 2
    return np.asarray(of_parities @ of_parities.T)
