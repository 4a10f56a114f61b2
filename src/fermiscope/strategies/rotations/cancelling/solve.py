"""The best weights and shares for given circuits: the least variance plus squared bias.

Each setting has two circuits, one on the user's state and its reference on the determinant. Circuit c reports
J_c · f, less its ideal mean if it is a reference. With M shots in shares m_c, the total error squared is

    Σ_c J_cᵀ C_c J_c / (m_c M) + Σ_r (Σ_c B_cr · J_c)²,

where each row r is one way in which the noise may shift the features. The measurements must meet the ideal design's
constraint Σ A_c J_c = t. For solving/least_variance.py, a row is one more constraint, with the target 0 and the
stiffness M.

Arrays over circuits are (2, K, ...): the measurements, then the references. R counts the targets.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fermiscope.base.arrays import Array
from fermiscope.solving.least_variance import LeastVariance, LiftedSettings, whitening_of

MEASUREMENT, REFERENCE = 0, 1


class Circuits(NamedTuple):
    """All that the solve needs to know of them."""

    targets: Array  # (R, constraints)
    whitening: Array  # (2, K, features, features): W with Wᵀ W = C⁻¹
    lift: Array  # (K, features, constraints): W Aᵀ, for the measurements
    rows: Array  # (2, K, features, rows): W Bᵀ

    @classmethod
    def of(cls, targets: Array, covariances: Array, lift: Array, rows: Array) -> "Circuits":
        """From arrays of those shapes that are not yet whitened."""
        whitening = whitening_of(covariances)
        return cls(targets, whitening, whitening[MEASUREMENT] @ lift, whitening @ rows)


@dataclass(frozen=True, eq=False)
class Weighting:
    """The best weights of R targets for a number of `shots`, divided in these (2, K) `shares`."""

    shots: float
    shares: Array
    weights: Array  # (R, 2, K, features)
    white_weights: Array  # (R, 2, K, features)
    multipliers: Array  # (R, constraints)
    biases: Array  # (R, rows): the bias that each row leaves
    residuals: Array  # (R, constraints): what is missing of each target

    @cached_property
    def variances(self) -> Array:
        """(R, 2, K): of one shot of each circuit."""
        return np.asarray((self.white_weights**2).sum(axis=3))

    @property
    def costs(self) -> Array:
        """(R, 2, K): each circuit's variance over its share."""
        return np.asarray(self.variances / np.where(self.shares > 0, self.shares, 1))

    @property
    def total_error(self) -> float:
        """The root of the targets' summed variances and squared biases."""
        return float(np.hypot(np.sqrt(self.costs.sum() / self.shots), np.linalg.norm(self.biases)))


def solve(circuits: Circuits, shares: Array, shots: float, refinements: int = 0) -> Weighting:
    """`refinements` says how often to solve again for what rounding has left of the constraint."""
    constraints = circuits.targets.shape[1]
    rows = circuits.rows.shape[3]
    # Many shares are tiny or 0, so they go into the lift, and each kind of circuit counts as one setting.
    roots = np.sqrt(shares)[:, :, None, None]
    measured = roots[MEASUREMENT] * np.concatenate([circuits.lift, circuits.rows[MEASUREMENT]], axis=2)
    referenced = roots[REFERENCE] * circuits.rows[REFERENCE]
    measurements = LiftedSettings(measured.reshape(1, -1, constraints + rows), np.ones(1))
    references = LiftedSettings(referenced.reshape(1, -1, rows), np.ones(1), slice(constraints, None))

    information = measurements.information()
    information[constraints:, constraints:] += references.information() + np.eye(rows) / shots
    stiffness = np.repeat([np.inf, shots], [constraints, rows])
    solver = LeastVariance([measurements, references], information, stiffness)

    def solved(target: Array) -> tuple[Array, ...]:
        multipliers, scaled = solver.solve(np.pad(target, (0, rows)), refinements)
        reached = solver.reached(scaled)
        white_weights = roots[..., 0] * np.reshape(scaled, (*shares.shape, -1))
        weights = np.einsum("ckij,cki->ckj", circuits.whitening, white_weights)
        return weights, white_weights, multipliers[:constraints], reached[constraints:], target - reached[:constraints]

    by_target = map(solved, circuits.targets)
    return Weighting(shots, shares, *map(np.array, zip(*by_target, strict=True)))
