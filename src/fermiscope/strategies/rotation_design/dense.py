"""The full design problem, for sizes where a CI vector and a dense solve fit.

Minimise Σ_k J_kᵀ C_k J_k / m_k subject to Σ_k A_k J_k = t. For fixed rotations and shares m the
answer is J_k = m_k C_k⁻¹ A_kᵀ λ, with (Σ m_k A_k C_k⁻¹ A_kᵀ) λ = t. By the envelope theorem the
gradient by the rotations and shares needs only J and λ as they are.
"""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import reduce
from operator import iadd
from typing import NamedTuple, TypeVar

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from fermiscope.base.arrays import Array, spans
from fermiscope.strategies.rotation_design.covariances import ProxyStatistics, Statistics
from fermiscope.strategies.rotation_design.descent import descend
from fermiscope.strategies.rotation_design.families import Family
from fermiscope.strategies.rotation_design.turning import turned

Result = TypeVar("Result")

# The part of the shots that is spread evenly, so that no setting can fade out and make the solve singular.
_EVEN = 0.05
# A fixed split, so that sums are rounded alike on any number of cores.
_PARTS = 2


class _Part(NamedTuple):
    rows: slice
    statistics: Statistics
    whitening: Array  # W with Wᵀ W = C⁻¹
    whitened: Array  # W Aᵀ


@dataclass(frozen=True, eq=False)
class Solution:
    bases: Array
    logits: Array
    shares: Array
    weights: Array
    multipliers: Array
    costs: Array  # each setting's variance over its share
    parts: list[_Part]

    @property
    def cost(self) -> float:
        return float(self.costs.sum())


def _softmax(logits: Array) -> Array:
    powers = np.exp(logits - logits.max())
    return np.asarray(powers / powers.sum())


class DenseProblem:
    def __init__(self, family: Family, statistics: ProxyStatistics, threads: Executor) -> None:
        self.family, self.statistics, self.threads = family, statistics, threads

    def _each(self, work: Callable[[_Part], Result], parts: list[_Part]) -> list[Result]:
        return list(self.threads.map(work, parts))

    def _parts(self, bases: Array) -> list[_Part]:
        def prepare(rows: slice) -> _Part:
            statistics = self.statistics.at(bases[rows])
            whitening = np.linalg.inv(np.linalg.cholesky(statistics.covariances))
            return _Part(rows, statistics, whitening, whitening @ self.family.lift(bases[rows]))

        return list(self.threads.map(prepare, spans(len(bases), -(-len(bases) // _PARTS))))

    def solve(self, bases: Array, logits: Array, parts: list[_Part] | None = None, refinements: int = 0) -> Solution:
        parts = parts or self._parts(bases)
        shares = _EVEN / len(bases) + (1 - _EVEN) * _softmax(logits)

        def information(part: _Part) -> Array:
            scaled = (part.whitened * np.sqrt(shares[part.rows, None, None])).reshape(-1, len(self.family.target))
            return np.asarray(scaled.T @ scaled)

        total = reduce(iadd, self._each(information, parts))
        total[np.diag_indices(len(total))] *= 1 + 1e-13
        factor = cho_factor(total.T, lower=True, overwrite_a=True, check_finite=False)
        multipliers, residual = np.zeros(len(total)), self.family.target
        white = np.zeros((len(bases), parts[0].whitened.shape[1]))
        for left in range(refinements, -1, -1):
            correction = cho_solve(factor, residual, check_finite=False)
            multipliers += correction
            white += shares[:, None] * np.vstack([part.whitened @ correction for part in parts])
            if left:
                residual = self.family.target - sum(np.tensordot(white[part.rows], part.whitened, 2) for part in parts)
        weights = np.vstack([np.einsum("kij,ki->kj", part.whitening, white[part.rows]) for part in parts])
        return Solution(bases, logits, shares, weights, multipliers, (white**2).sum(axis=1) / shares, parts)

    def _gradient(self, design: Solution) -> Array:
        def by_angles(part: _Part) -> Array:
            bases, weights = design.bases[part.rows], design.weights[part.rows]
            constraint = bases.swapaxes(2, 3) @ self.family.slope(bases, weights, design.multipliers)
            means = (weights * part.statistics.means).sum(axis=1)
            variance = self.statistics.variance_slopes(bases, part.statistics, self.family.forms(weights), means)
            variance = variance.reshape(*bases.shape[:2], -1, *bases.shape[2:]).sum(axis=2)
            slopes = variance / design.shares[part.rows, None, None, None] - 2 * (
                constraint - constraint.swapaxes(2, 3)
            )
            return np.asarray(slopes[..., *np.triu_indices(bases.shape[-1], 1)].reshape(len(bases), -1))

        free, by_shares = _softmax(design.logits), -(1 - _EVEN) * design.costs / design.shares
        by_logits = free * (by_shares - free @ by_shares)
        return np.asarray(np.column_stack([np.vstack(self._each(by_angles, design.parts)), by_logits]) / design.cost)

    def _moved(self, design: Solution, step: Array) -> Solution:
        return self.solve(turned(design.bases, step[:, :-1]), design.logits + step[:, -1])

    def optimize(self, bases: Array, iterations: int) -> Solution:
        design = self.solve(bases, np.zeros(len(bases)))
        for _ in range(3):
            design = self.solve(bases, np.log(design.costs * design.shares + 1e-300) / 2, design.parts)
        design = descend(design, self._moved, self._gradient, iterations)
        return self._without_idle(self.solve(design.bases, design.logits, design.parts, refinements=4))

    def _without_idle(self, design: Solution) -> Solution:
        """Drop the settings that live on the even share alone, unless the constraint needs them."""
        busy = np.sqrt(design.costs * design.shares / design.cost) > 1.5 * _EVEN / len(design.bases)
        if busy.all() or not busy.any():
            return design
        try:
            smaller = self.solve(design.bases[busy], design.logits[busy], refinements=4)
        except np.linalg.LinAlgError:
            return design
        holds = self.bias_bound(smaller) < max(1e-8, self.bias_bound(design))
        return smaller if holds and smaller.cost < 1.005 * design.cost else design

    def bias_bound(self, design: Solution) -> float:
        """From the residual of the constraint, recomputed from the final weights."""
        reached = sum(
            weights @ self.family.lift(basis[None])[0]
            for basis, weights in zip(design.bases, design.weights, strict=True)
        )
        return float(self.family.operator_norm * np.abs(self.family.target - reached).sum())
