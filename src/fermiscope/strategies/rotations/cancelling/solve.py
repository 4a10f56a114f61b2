"""The best weights and shares for given circuits: the least variance plus squared bias.

Each setting has two circuits, one on the user's state and its reference on the determinant. Circuit c reports
J_c · f, less its ideal mean if it is a reference. With M shots in shares m_c, the total error squared is

    Σ_c J_cᵀ C_c J_c / (m_c M) + Σ_r (Σ_c B_cr · J_c)²,

where each row r is one way in which the noise may shift the features. The measurements must meet the ideal design's
constraint Σ A_c J_c = t. A row is one more constraint, with target 0 and 1/M added to its entry of the information,
so the solution has the same form: J_c = m_c C_c⁻¹ (A_c, B_c)ᵀ λ.

Arrays over circuits are (2, K, ...): the measurements, then the references.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from fermiscope.base.arrays import Array

MEASUREMENT, REFERENCE = 0, 1

# The diagonal of the information grows by this fraction, so that rounding does not make it indefinite.
_RIDGE = 1e-13


class Circuits(NamedTuple):
    """All that the solve needs to know of them."""

    target: Array  # (constraints,)
    whitening: Array  # (2, K, features, features): W with Wᵀ W = C⁻¹
    lift: Array  # (K, features, constraints): W Aᵀ, for the measurements
    rows: Array  # (2, K, features, rows): W Bᵀ

    @classmethod
    def of(cls, target: Array, covariances: Array, lift: Array, rows: Array) -> "Circuits":
        """From arrays of those shapes that are not yet whitened."""
        whitening = np.linalg.inv(np.linalg.cholesky(covariances))
        return cls(target, whitening, whitening[MEASUREMENT] @ lift, whitening @ rows)


@dataclass(frozen=True, eq=False)
class Weighting:
    shots: float
    shares: Array  # (2, K), adding up to 1
    weights: Array  # (2, K, features)
    white_weights: Array  # (2, K, features): W⁻ᵀ J
    variances: Array  # (2, K): of one shot of each circuit
    multipliers: Array  # (constraints,)
    biases: Array  # (rows,): the bias that each row leaves
    residual: Array  # (constraints,): what is missing of the target

    @property
    def costs(self) -> Array:
        """(2, K): each circuit's variance over its share."""
        return np.asarray(self.variances / np.where(self.shares > 0, self.shares, 1))

    @property
    def std_error(self) -> float:
        return float(np.sqrt(self.costs.sum() / self.shots))

    @property
    def systematic_error(self) -> float:
        return float(np.linalg.norm(self.biases))

    @property
    def total_error(self) -> float:
        return float(np.hypot(self.std_error, self.systematic_error))


def solve(circuits: Circuits, shares: Array, shots: float, refinements: int = 0) -> Weighting:
    """`refinements` says how often to solve again for what rounding has left of the constraint."""
    constraints = len(circuits.target)
    roots = np.sqrt(shares)[:, :, None, None]
    measured = roots[MEASUREMENT] * np.concatenate([circuits.lift, circuits.rows[MEASUREMENT]], axis=2)
    measured = measured.reshape(-1, measured.shape[-1])
    referenced = (roots[REFERENCE] * circuits.rows[REFERENCE]).reshape(len(measured), -1)
    information = measured.T @ measured
    information[constraints:, constraints:] += referenced.T @ referenced + np.eye(referenced.shape[1]) / shots
    information[np.diag_indices(len(information))] *= 1 + _RIDGE
    factor = cho_factor(information.T, lower=True, overwrite_a=True, check_finite=False)

    multipliers = np.zeros(len(information))
    scaled = np.zeros((2, len(measured)))  # the white weights over the root of their share
    residual = np.concatenate([circuits.target, np.zeros(referenced.shape[1])])
    for _ in range(refinements + 1):
        correction = cho_solve(factor, residual, check_finite=False)
        multipliers += correction
        scaled += [measured @ correction, referenced @ correction[constraints:]]
        reached = scaled[MEASUREMENT] @ measured
        biases = reached[constraints:] + scaled[REFERENCE] @ referenced
        residual = np.concatenate(
            [circuits.target - reached[:constraints], -biases - multipliers[constraints:] / shots]
        )

    white_weights = roots[..., 0] * scaled.reshape(*shares.shape, -1)
    weights = np.einsum("ckij,cki->ckj", circuits.whitening, white_weights)
    variances = (white_weights**2).sum(axis=2)
    return Weighting(
        shots, shares, weights, white_weights, variances, multipliers[:constraints], biases, residual[:constraints]
    )
