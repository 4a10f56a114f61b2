"""The dense design for several targets at once, with real or complex rotations.

The information G does not depend on the target, so one solve gives the best weights of all. Target i costs
c_i = t_iᵀ G⁻¹ t_i, and the descent minimises (Σ c_i^power)^(1/power). A power of 1 is the summed variance, and a high
one is nearly the largest. Names are as in `dense`, with a last axis for the R targets.
"""

import numpy as np

from fermiscope.base.arrays import Array
from fermiscope.operators.spin_free import SpinFreeSpace
from fermiscope.solving.least_variance import stacked_product
from fermiscope.solving.workers import Workers
from fermiscope.strategies.rotations.covariances import ProxyStatistics
from fermiscope.strategies.rotations.dense import DenseProblem, Part, Solution
from fermiscope.strategies.rotations.families import Family, SpinSummed, spin_summed_monomials


class SpinFree(Family):
    """As `SpinSummed`, for (constraints, R) targets in any space of spin-free operators."""

    channels = 1
    operator_norm = SpinSummed.operator_norm

    def __init__(self, space: SpinFreeSpace, targets: Array) -> None:
        self.space = space
        self.target = targets
        self.monomials = spin_summed_monomials(space.orbitals)

    def lift(self, bases: Array) -> Array:
        return self.space.lift(bases[:, 0])

    def slope(self, bases: Array, weights: Array, multipliers: Array) -> Array:
        return self.summed_slope(bases, weights[..., None], multipliers[:, None])

    def summed_slope(self, bases: Array, weights: Array, multipliers: Array) -> Array:
        return self.space.pulled_back(bases[:, 0], stacked_product(weights, multipliers.T))[:, None]


class JointProblem(DenseProblem):
    """For a family whose `target` is (constraints, R). The rotations are complex if the starting bases are."""

    def __init__(self, family: Family, statistics: ProxyStatistics, workers: Workers, power: float) -> None:
        super().__init__(family, statistics, workers)
        self.power = power
        self.outcome_features = statistics.outcome_values(family.forms(np.eye(family.monomials.shape[1])))

    def _weights(self, part: Part, white_weights: Array) -> Array:
        return np.asarray(part.whitening.mT @ white_weights)

    def _costs(self, variances: Array, shares: Array) -> tuple[Array, Array]:
        """A target's emphasis is the derivative of the norm of all the targets' costs by its own."""
        costs = variances / shares[:, None]
        totals = costs.sum(axis=0)
        relative = totals / totals.max()
        emphasis = (relative / np.linalg.norm(relative, self.power)) ** (self.power - 1)
        return emphasis, costs @ emphasis

    def _by_angles(self, solution: Solution, part: Part) -> Array:
        """A complex angle is two variables, side by side."""
        bases = part.bases
        weights = solution.weights[part.rows] * np.sqrt(solution.emphasis)
        multipliers = solution.multipliers * np.sqrt(solution.emphasis)
        count, channels, n, _ = bases.shape

        # Only J Jᵀ matters to the variance, and it has a factor with no more columns than there are features.
        factors = np.linalg.qr(weights.mT, mode="r")
        means = factors @ part.statistics.means[..., None]

        def squared_deviations(batch: slice) -> Array:
            deviations = factors[batch] @ self.outcome_features - means[batch]
            return np.asarray(np.einsum("kro,kro->ko", deviations, deviations))

        spin_slopes = self.statistics.mean_slopes(bases, part.statistics, squared_deviations)
        variance_slopes = spin_slopes.reshape(count, channels, -1, n, n).sum(axis=2)
        turning = bases.conj().mT @ self.family.summed_slope(bases, weights, multipliers)
        constraint_slopes = turning - turning.conj().mT

        slopes = variance_slopes / solution.shares[part.rows, None, None, None] - 2 * constraint_slopes
        rows, columns = np.triu_indices(n, 1)
        return np.ascontiguousarray(slopes[..., rows, columns].reshape(count, -1)).view(float)
