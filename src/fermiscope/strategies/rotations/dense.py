"""The full design problem, for sizes where a CI vector and a dense solve fit.

It minimises the cost of solving/least_variance.py over the rotations and the shares too. By the envelope theorem, the
gradient by those needs only the weights J and the multipliers λ as they are.

K counts the settings and n the orbitals. `by_x` is a derivative by x.
"""

from dataclasses import dataclass, replace
from math import ceil

import numpy as np

from fermiscope.base.arrays import Array, spans
from fermiscope.solving.least_variance import REFINEMENTS, LeastVariance, LiftedSettings, whitening_of
from fermiscope.solving.workers import Workers
from fermiscope.strategies.rotations.covariances import ProxyStatistics, Statistics
from fermiscope.strategies.rotations.descent import descend
from fermiscope.strategies.rotations.families import Family
from fermiscope.strategies.rotations.turning import turned

# The part of the shots that is spread evenly, so that no setting can fade out and make the solve singular.
_EVEN = 0.05
# The settings are split among workers in a fixed way, so that sums are rounded alike on any number of them.
_PARTS = 2
# The best shares depend on the weights and the weights on the shares, so the descent starts after a few turns of each.
_SHARE_ROUNDS = 3
# Keeps the logarithm finite for a setting without variance.
_LEAST_VARIANCE = 1e-300
# A setting is idle if it deserves less than this multiple of the even share that it gets anyway.
_IDLE_MARGIN = 1.5
# Fewer circuits are worth a cost that is higher by this factor.
_TOLERATED_COST_RATIO = 1.005
# In Hartree. Dropping settings may raise the bias this far, a hundredth of what a plan is refused for.
_NEGLIGIBLE_BIAS = 1e-8


@dataclass(eq=False)
class Part:
    """The settings that one worker takes, with all that depends on their bases alone."""

    rows: slice
    bases: Array  # (rows, channels, n, n)
    statistics: Statistics
    whitening: Array  # (rows, features, features): W with Wᵀ W = C⁻¹
    _whitened_lift: Array | None = None

    def whitened_lift(self, family: Family) -> Array:
        """(rows, features, constraints): W Aᵀ."""
        if self._whitened_lift is None:
            self._whitened_lift = self.whitening @ family.lift(self.bases)
        return self._whitened_lift

    def __reduce__(self) -> tuple[type["Part"], tuple[object, ...]]:
        """It travels without the lift and the rotated proxy, which are many times larger than the rest."""
        return Part, (self.rows, self.bases, self.statistics._replace(amplitudes=[]), self.whitening)


@dataclass(frozen=True, eq=False)
class Solution:
    """The best unbiased weights for these bases and shares."""

    bases: Array  # (K, channels, n, n)
    logits: Array  # (K,): their softmax divides the shots that are not spread evenly
    shares: Array  # (K,): of the shots, adding up to 1
    weights: Array  # (K, features)
    multipliers: Array  # (constraints,)
    costs: Array  # (K,): each setting's variance over its share
    parts: list[Part]
    emphasis: Array  # (R,): how much each target counts in the costs

    @property
    def cost(self) -> float:
        """The variance of the estimate times the number of shots."""
        return float(self.costs.sum())

    @property
    def variances(self) -> Array:
        """(K,): of one shot of each setting."""
        return np.asarray(self.costs * self.shares)


class DenseProblem:
    """Chooses the bases, shares and weights of a family's settings for the least variance on the proxy."""

    def __init__(self, family: Family, statistics: ProxyStatistics, workers: Workers) -> None:
        self.family = family
        self.statistics = statistics
        self.workers = workers

    def optimize(self, bases: Array, iterations: int) -> Solution:
        """Descend from these (K, channels, n, n) bases. The solution may have fewer than K settings."""
        solution = self.solve(bases, np.zeros(len(bases)))
        for _ in range(_SHARE_ROUNDS):
            # For fixed weights, the best shares are in proportion to the standard deviations.
            log_deviations = np.log(solution.variances + _LEAST_VARIANCE) / 2
            solution = self.solve(bases, log_deviations, solution.parts)
        return self.descended(solution, iterations)

    def descended(self, solution: Solution, iterations: int) -> Solution:
        """Like `optimize`, from a solution whose shares are already good."""
        solution = descend(solution, self._moved, self._gradient, iterations)
        refined = self.solve(solution.bases, solution.logits, solution.parts, refinements=REFINEMENTS)
        return self._without_idle(refined)

    def solve(self, bases: Array, logits: Array, parts: list[Part] | None = None, refinements: int = 0) -> Solution:
        """The best weights for fixed bases and shares.

        Args:
            bases: (K, channels, n, n).
            logits: (K,), which set the shares.
            parts: Those of an earlier solution with the same bases, to save computing them again.
            refinements: How often to solve again for what is left of the constraint.
        """
        if parts is None:
            parts = self._parts(bases)
        shares = shares_of(logits)
        blocks = [LiftedSettings(part.whitened_lift(self.family), shares[part.rows]) for part in parts]
        solver = LeastVariance(blocks, self._information(parts, shares))
        multipliers, by_part = solver.solve(self.family.target, refinements)
        white_weights = np.concatenate(by_part)
        weights = np.concatenate([self._weights(part, own) for part, own in zip(parts, by_part, strict=True)])
        variances = (white_weights**2).sum(axis=1)  # (K,), or (K, R)
        emphasis, costs = self._costs(variances, shares)
        return Solution(bases, logits, shares, weights, multipliers, costs, parts, emphasis)

    def _weights(self, part: Part, white_weights: Array) -> Array:
        return np.asarray(np.einsum("kij,ki->kj", part.whitening, white_weights))

    def _costs(self, variances: Array, shares: Array) -> tuple[Array, Array]:
        """The `emphasis` and the `costs` of a solution, from the variance of one shot of each setting."""
        return np.ones(1), variances / shares

    def bias_bound(self, solution: Solution) -> float:
        """The largest of any target, from the residual of the constraint, recomputed from the final weights."""
        residual = self.family.target.copy()
        for basis, weights in zip(solution.bases, solution.weights, strict=True):
            residual -= self.family.lift(basis[None])[0].T @ weights
        return float(self.family.operator_norm * np.abs(residual).sum(axis=0).max())

    def _parts(self, bases: Array) -> list[Part]:
        all_rows = list(spans(len(bases), ceil(len(bases) / _PARTS)))
        return list(self.workers.map(self._part, all_rows, [bases[rows] for rows in all_rows]))

    def _part(self, rows: slice, bases: Array) -> Part:
        statistics = self.statistics.at(bases)
        return Part(rows, bases, statistics, whitening_of(statistics.covariances))

    def _information(self, parts: list[Part], shares: Array) -> Array:
        """(constraints, constraints): Σ m_k A_k C_k⁻¹ A_kᵀ."""
        information, *others = self.workers.map(self._information_of, parts, [shares[part.rows] for part in parts])
        for other in others:
            information += other
        return information

    def _information_of(self, part: Part, shares: Array) -> Array:
        return LiftedSettings(part.whitened_lift(self.family), shares).information()

    def _moved(self, solution: Solution, step: Array) -> Solution:
        """Each row of `step` has a setting's angles, a complex one as two numbers, and last its logit's change."""
        angles = np.ascontiguousarray(step[:, :-1]).view(solution.bases.dtype)
        bases = turned(solution.bases, angles)
        logits = solution.logits + step[:, -1]
        return self.solve(bases, logits)

    def _gradient(self, solution: Solution) -> Array:
        """Of log(cost), laid out like a step."""
        without_parts = [replace(solution, parts=[])] * len(solution.parts)  # each worker needs only its own
        by_angles = np.vstack(list(self.workers.map(self._by_angles, without_parts, solution.parts)))
        free_shares = _softmax(solution.logits)
        by_free_shares = -(1 - _EVEN) * solution.costs / solution.shares
        by_logits = free_shares * (by_free_shares - free_shares @ by_free_shares)
        return np.asarray(np.column_stack([by_angles, by_logits]) / solution.cost)

    def _by_angles(self, solution: Solution, part: Part) -> Array:
        """(rows, angles): the derivative of the Lagrangian, cost − 2 λ·(Σ A J − t), at fixed J and λ."""
        bases = part.bases
        weights = solution.weights[part.rows]
        shares = solution.shares[part.rows]
        count, channels, n, _ = bases.shape

        means = (weights * part.statistics.means).sum(axis=1)
        spin_slopes = self.statistics.variance_slopes(bases, part.statistics, self.family.forms(weights), means)
        # Spins that share a channel turn together, so their slopes add up.
        variance_slopes = spin_slopes.reshape(count, channels, -1, n, n).sum(axis=2)

        turning = bases.mT @ self.family.slope(bases, weights, solution.multipliers)
        constraint_slopes = turning - turning.mT

        slopes = variance_slopes / shares[:, None, None, None] - 2 * constraint_slopes
        rows, columns = np.triu_indices(n, 1)
        return np.asarray(slopes[..., rows, columns].reshape(count, -1))

    def _without_idle(self, solution: Solution) -> Solution:
        """Drop the settings that live on the even share alone, unless the constraint needs them."""
        deserved_shares = np.sqrt(solution.variances / solution.cost)
        busy = deserved_shares > _IDLE_MARGIN * _EVEN / len(solution.bases)
        if busy.all() or not busy.any():
            return solution
        try:
            smaller = self.solve(solution.bases[busy], solution.logits[busy], refinements=REFINEMENTS)
        except np.linalg.LinAlgError:  # the busy settings do not span the constraint
            return solution
        is_unbiased = self.bias_bound(smaller) < max(_NEGLIGIBLE_BIAS, self.bias_bound(solution))
        is_as_cheap = smaller.cost < _TOLERATED_COST_RATIO * solution.cost
        if is_unbiased and is_as_cheap:
            return smaller
        return solution


def shares_of(logits: Array) -> Array:
    """(K,): each setting's share of the shots."""
    return _EVEN / len(logits) + (1 - _EVEN) * _softmax(logits)


def logits_of(shares: Array) -> Array:
    """The inverse of `shares_of`. A share below the even one is raised, so that its logit can still move."""
    even = _EVEN / len(shares)
    return np.asarray(np.log(np.maximum(shares - even, even / 10)))


def _softmax(logits: Array) -> Array:
    powers = np.exp(logits - logits.max())
    return np.asarray(powers / powers.sum())
