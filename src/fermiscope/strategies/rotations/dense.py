"""The full design problem, for sizes where a CI vector and a dense solve fit.

Minimise Σ_k J_kᵀ C_k J_k / m_k subject to Σ_k A_k J_k = t. For fixed rotations and shares m the
answer is J_k = m_k C_k⁻¹ A_kᵀ λ, with (Σ m_k A_k C_k⁻¹ A_kᵀ) λ = t. By the envelope theorem the
gradient by the rotations and shares needs only J and λ as they are.

In the code J is `weights`, λ is `multipliers`, t is the family's `target`, Aᵀ is its `lift`, and the matrix of
the solve is the `information`. K counts the settings and n the orbitals. `by_x` is a derivative by x.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from math import ceil

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from fermiscope.base.arrays import Array, spans
from fermiscope.solving.workers import Workers
from fermiscope.strategies.rotations.covariances import ProxyStatistics, Statistics
from fermiscope.strategies.rotations.descent import descend
from fermiscope.strategies.rotations.families import Family
from fermiscope.strategies.rotations.turning import turned

# The part of the shots that is spread evenly, so that no setting can fade out and make the solve singular.
_EVEN = 0.05
# The settings are split among workers in a fixed way, so that sums are rounded alike on any number of them.
_PARTS = 2
# The diagonal of the information grows by this fraction, so that rounding does not make it indefinite.
_RIDGE = 1e-13
# The last solve is repeated on its residual this often, since what it leaves of the constraint is a bias.
_REFINEMENTS = 4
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
        refined = self.solve(solution.bases, solution.logits, solution.parts, refinements=_REFINEMENTS)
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
        multipliers, white_weights = self._meet_constraint(parts, shares, refinements)
        weights = np.vstack([np.einsum("kij,ki->kj", part.whitening, white_weights[part.rows]) for part in parts])
        variances = (white_weights**2).sum(axis=1)
        return Solution(bases, logits, shares, weights, multipliers, variances / shares, parts)

    def bias_bound(self, solution: Solution) -> float:
        """From the residual of the constraint, recomputed from the final weights."""
        reached = np.zeros(len(self.family.target))
        for basis, weights in zip(solution.bases, solution.weights, strict=True):
            lift = self.family.lift(basis[None])[0]
            reached += weights @ lift
        residual = self.family.target - reached
        return float(self.family.operator_norm * np.abs(residual).sum())

    def _parts(self, bases: Array) -> list[Part]:
        all_rows = list(spans(len(bases), ceil(len(bases) / _PARTS)))
        return list(self.workers.map(self._part, all_rows, [bases[rows] for rows in all_rows]))

    def _part(self, rows: slice, bases: Array) -> Part:
        statistics = self.statistics.at(bases)
        whitening = np.linalg.inv(np.linalg.cholesky(statistics.covariances))
        return Part(rows, bases, statistics, whitening)

    def _information(self, parts: list[Part], shares: Array) -> Array:
        """(constraints, constraints): Σ m_k A_k C_k⁻¹ A_kᵀ."""
        information, *others = self.workers.map(self._information_of, parts, [shares[part.rows] for part in parts])
        for other in others:
            information += other
        return information

    def _information_of(self, part: Part, shares: Array) -> Array:
        scaled = part.whitened_lift(self.family) * np.sqrt(shares[:, None, None])
        stacked = scaled.reshape(-1, len(self.family.target))
        return np.asarray(stacked.T @ stacked)

    def _meet_constraint(self, parts: list[Part], shares: Array, refinements: int) -> tuple[Array, Array]:
        """The multipliers λ, and the (K, features) white weights m W Aᵀ λ, whose squared norms are the variances."""
        solve = factorized(self._information(parts, shares))
        lifts = [part.whitened_lift(self.family) for part in parts]
        features = lifts[0].shape[1]
        multipliers = np.zeros(len(self.family.target))
        white_weights = np.zeros((len(shares), features))
        residual = self.family.target
        for refinement in range(refinements + 1):
            if refinement > 0:
                reached = sum(np.tensordot(white_weights[p.rows], p.whitened_lift(self.family), 2) for p in parts)
                residual = self.family.target - reached
            correction = solve(residual)
            multipliers += correction
            white_weights += shares[:, None] * np.vstack([lift @ correction for lift in lifts])
        return multipliers, white_weights

    def _moved(self, solution: Solution, step: Array) -> Solution:
        """Each row of `step` has a setting's angles, and last the change of its logit."""
        bases = turned(solution.bases, step[:, :-1])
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
            smaller = self.solve(solution.bases[busy], solution.logits[busy], refinements=_REFINEMENTS)
        except np.linalg.LinAlgError:  # the busy settings do not span the constraint
            return solution
        is_unbiased = self.bias_bound(smaller) < max(_NEGLIGIBLE_BIAS, self.bias_bound(solution))
        is_as_cheap = smaller.cost < _TOLERATED_COST_RATIO * solution.cost
        if is_unbiased and is_as_cheap:
            return smaller
        return solution


def factorized(information: Array) -> Callable[[Array], Array]:
    """The function that solves with this matrix, which is overwritten."""
    information[np.diag_indices(len(information))] *= 1 + _RIDGE
    # The transpose is the same matrix in Fortran's order, which LAPACK factorises without a copy.
    factor = cho_factor(information.T, lower=True, overwrite_a=True, check_finite=False)
    return partial(cho_solve, factor, check_finite=False)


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
