"""The dense design for several targets at once, with real or complex rotations.

The information G does not depend on the target, so one solve gives the best weights of all. Target i costs
c_i = t_iᵀ G⁻¹ t_i, and the descent minimises (Σ c_i^power)^(1/power). A power of 1 is the summed variance, and a high
one is nearly the largest. Names are as in `dense`, with a last axis for the R targets.
"""

from dataclasses import dataclass

import numpy as np

from fermiscope.base.arrays import Array
from fermiscope.operators.spin_free import SpinFreeSpace
from fermiscope.solving.workers import Workers
from fermiscope.strategies.rotations.covariances import ProxyStatistics
from fermiscope.strategies.rotations.dense import DenseProblem, Part, Solution, factorized, shares_of
from fermiscope.strategies.rotations.families import Family, SpinSummed, spin_summed_monomials
from fermiscope.strategies.rotations.turning import turned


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
        return self.space.pulled_back(bases[:, 0], _times(weights, multipliers.T))[:, None]


@dataclass(frozen=True, eq=False)
class JointSolution(Solution):
    """`costs` count each target with its `emphasis`, the (R,) derivative of the total by that target's cost."""

    emphasis: Array


class JointProblem(DenseProblem):
    """For a family whose `target` is (constraints, R). The rotations are complex if the starting bases are."""

    def __init__(self, family: Family, statistics: ProxyStatistics, workers: Workers, power: float) -> None:
        super().__init__(family, statistics, workers)
        self.power = power
        self.outcome_features = statistics.outcome_values(family.forms(np.eye(family.monomials.shape[1])))

    def solve(self, bases: Array, logits: Array, parts: list[Part] | None = None, refinements: int = 0) -> Solution:
        if parts is None:
            parts = self._parts(bases)
        shares = shares_of(logits)
        solve = factorized(self._information(parts, shares))

        multipliers = np.zeros(self.family.target.shape)
        white_weights = np.zeros((len(bases), self.family.monomials.shape[1], self.family.target.shape[1]))
        residual = self.family.target
        for refinement in range(refinements + 1):
            if refinement > 0:
                reached = sum(_reached(part.whitened_lift(self.family), white_weights[part.rows]) for part in parts)
                residual = self.family.target - reached
            correction = solve(residual)
            multipliers += correction
            for part in parts:
                lifted = _times(part.whitened_lift(self.family), correction)
                white_weights[part.rows] += shares[part.rows, None, None] * lifted

        weights = np.concatenate([part.whitening.mT @ white_weights[part.rows] for part in parts])
        costs = (white_weights**2).sum(axis=1) / shares[:, None]
        totals = costs.sum(axis=0)
        relative = totals / totals.max()
        emphasis = (relative / np.linalg.norm(relative, self.power)) ** (self.power - 1)
        return JointSolution(bases, logits, shares, weights, multipliers, costs @ emphasis, parts, emphasis)

    def bias_bound(self, solution: Solution) -> float:
        """The largest of any target."""
        residual = self.family.target - _reached(self.family.lift(solution.bases), solution.weights)
        return float(self.family.operator_norm * np.abs(residual).sum(axis=0).max())

    def _moved(self, solution: Solution, step: Array) -> Solution:
        angles = np.ascontiguousarray(step[:, :-1]).view(solution.bases.dtype)
        return self.solve(turned(solution.bases, angles), solution.logits + step[:, -1])

    def _by_angles(self, solution: Solution, part: Part) -> Array:
        """A complex angle is two variables, side by side."""
        assert isinstance(solution, JointSolution)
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


def _times(stack: Array, matrix: Array) -> Array:
    """`stack @ matrix` as one product, which is several times faster than one for each setting."""
    return np.asarray(stack.reshape(-1, len(matrix)) @ matrix).reshape(*stack.shape[:2], -1)


def _reached(lift: Array, weights: Array) -> Array:
    """(constraints, R): the operators that these (K, features, R) weights measure."""
    return np.tensordot(lift, weights, ([0, 1], [0, 1]))
