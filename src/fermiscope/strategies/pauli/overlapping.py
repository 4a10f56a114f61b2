"""Groups of Pauli terms that overlap, with each term split between its groups for the least variance.

Sorted insertion gives each term one group. Each group then takes every other term that it can read as well.
docs/methods/grouping.md has the method.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fermiscope.base.arrays import Array, kernel, popcount, weight
from fermiscope.base.progress import track
from fermiscope.operators.pauli import PauliSum
from fermiscope.plans.device import misread_chances
from fermiscope.solving.allocation import LEAST_MEAN_SHOTS
from fermiscope.solving.splitting import Split, Splitter
from fermiscope.states.pauli_covariances import means_and_products
from fermiscope.states.qubit import QubitState
from fermiscope.strategies.request import Request, mixed_share_for

# What may be spent at effort 1, each a few seconds: entries of the covariances, those times the proxy's
# amplitudes, and groups times the terms that are offered to each.
_COVARIANCES = 4e6
_COVARIANCE_WORK = 2e9
_OFFERS = 2e8
_ROUNDS = 30
# A short run assumes this many shots from the fully mixed state, so that no outcome that it misses weighs much.
_STRAY_SHOTS = 50
_LARGEST_MIXED_SHARE = 0.1
# A group is dropped if its share of the shots is this far below the mean.
_IDLE = 0.02


class Rule(NamedTuple):
    """Which terms can be read together.

    Attributes:
        partition: From terms and a size for each, (terms,), to groups that hold each term once.
        is_qubit_wise: Whether they must agree on every qubit, or only commute.
        growth: How many groups may be added, for each that sorted insertion makes.
    """

    partition: Callable[[PauliSum, Array], list[Array]]
    is_qubit_wise: bool
    growth: float


class Group(NamedTuple):
    """The terms that one circuit reads, and their weights."""

    members: Array
    weights: Array


def weighted_groups(request: Request, terms: PauliSum, rule: Rule) -> list[Group]:
    """The weights of each term add up to its coefficient. If there is too much to do, no groups overlap."""
    effort = request.options["effort"]
    sizes = np.abs(terms.coefficients)
    disjoint = rule.partition(terms, sizes)
    if len(disjoint) > 1 and _entries(disjoint) <= effort * _COVARIANCES:
        proxy = request.qubit_proxy()
        amplitudes = 1 if proxy is None else len(proxy.indices)
        search = _Search(request, terms, rule, proxy, effort * min(_COVARIANCES, _COVARIANCE_WORK / amplitudes))
        overlapping = search.extended(disjoint, sizes)
        if _entries(overlapping) > _entries(disjoint):
            return search.best(overlapping, norms(disjoint, sizes))
    return [Group(members, terms.coefficients[members]) for members in disjoint]


def inserted(terms: PauliSum, sizes: Array, insert: Callable[[Array, Array], Array]) -> list[Array]:
    """Sorted insertion. `insert` takes the x and z of the terms, the largest first, and gives each one's group."""
    order = np.argsort(-sizes, kind="stable")
    groups = insert(terms.x[order], terms.z[order])
    return np.split(order[np.argsort(groups, kind="stable")], np.cumsum(np.bincount(groups))[:-1])


def norms(groups: list[Array], sizes: Array) -> Array:
    """Each group's deviation, if its terms are uncorrelated and have these sizes."""
    return np.array([np.linalg.norm(sizes[members]) for members in groups])


def _entries(groups: list[Array]) -> int:
    return sum(len(members) ** 2 for members in groups)


@dataclass(eq=False)
class _Search:
    """`most_entries` limits the size of all the covariances, and `mixed_share` is the mixed state's part in them."""

    request: Request
    terms: PauliSum
    rule: Rule
    proxy: QubitState | None
    most_entries: float
    mixed_share: float = 0.0

    @property
    def _selects_out_misreadings(self) -> bool:
        device = self.request.device
        can_select = self.request.problem.stated_electrons is not None
        return can_select and device is not None and bool(misread_chances(device).any())

    def extended(self, groups: list[Array], sizes: Array) -> list[Array]:
        """Each group with all the terms that it can take, the largest first; or as many as are affordable."""
        affordable = int(self.request.options["effort"] * _OFFERS / len(groups))
        offered = np.argsort(-sizes, kind="stable")[:affordable]
        if self._selects_out_misreadings:
            # In the group that counts electrons, the large diagonal terms hardly depend on the calibration.
            offered = offered[self.terms.x[offered].any(axis=1)]
        while len(offered):
            grown = [
                _compatible(self.terms.x, self.terms.z, np.concatenate([members, offered]), self.rule.is_qubit_wise)
                for members in groups
            ]
            if _entries(grown) <= self.most_entries:
                return grown
            offered = offered[: len(offered) // 2]
        return groups

    def best(self, groups: list[Array], shares: Array) -> list[Group]:
        covariances = [self._covariance(members) for members in track("Finding covariances", groups, len(groups))]
        self.mixed_share = self._mixed_share_for(groups, covariances, shares)
        split = self._split(groups, covariances, shares, _ROUNDS)

        if self.rule.growth and self.proxy is not None:
            for members, covariance in self._promising(groups, covariances, split):
                groups.append(members)
                covariances.append(covariance)
            newcomers = np.full(len(groups) - len(shares), split.deviations.mean())
            split = self._split(groups, covariances, np.concatenate([split.deviations, newcomers]), _ROUNDS)

        kept = self._needed(groups, split.deviations)
        if len(kept) < len(groups):
            groups = [groups[k] for k in kept]
            split = self._split(groups, [covariances[k] for k in kept], split.deviations[kept], _ROUNDS)
        return [Group(members, weights) for members, weights in zip(groups, split.weights, strict=True)]

    def _covariance(self, members: Array) -> Array:
        """On the proxy, or else on the fully mixed state. Correcting a device's readout errors adds to it."""
        paulis = self.terms.take(members).paulis
        means = np.zeros(len(members))
        products = np.eye(len(members))
        if self.proxy is not None:
            means, products = means_and_products(paulis, self.proxy)
        if self.request.device is not None:
            contrast = 1 - misread_chances(self.request.device).sum(axis=0).mean()
            supports = paulis.x | paulis.z
            products *= contrast ** (-2.0 * weight(supports[:, None] & supports))
        return products - np.outer(means, means)

    def _mixed_share_for(self, groups: list[Array], covariances: list[Array], shares: Array) -> float:
        if self.proxy is None:
            return 0.0
        options = self.request.options
        self.mixed_share = mixed_share_for(self.proxy) + options["noise"]
        shots = self.request.shots or np.inf
        if options["precision"]:
            cost = self._split(groups, covariances, shares, 1).cost
            shots = max(cost / options["precision"] ** 2, LEAST_MEAN_SHOTS * len(groups))
        return max(self.mixed_share, min(_LARGEST_MIXED_SHARE, _STRAY_SHOTS / shots))

    def _with_mixed_state(self, covariance: Array) -> Array:
        return covariance + self.mixed_share * np.eye(len(covariance))

    def _split(self, groups: list[Array], covariances: list[Array], shares: Array, rounds: int) -> Split:
        splitter = Splitter(groups, [self._with_mixed_state(block) for block in covariances], self.terms.coefficients)
        return splitter.best(shares, rounds)

    def _promising(self, groups: list[Array], covariances: list[Array], split: Split) -> list[tuple[Array, Array]]:
        """New groups that would lower the cost, the best first, with their covariances.

        With λ the price of each term, a group is worth shots if λᵀ C⁻¹ λ > 1. The costliest terms are grouped anew.
        """
        variances = np.empty(len(self.terms))
        for members, covariance in zip(groups, covariances, strict=True):
            variances[members] = covariance.diagonal() + self.mixed_share
        dearness = np.abs(split.prices) / np.sqrt(variances)
        candidates = self.extended(self.rule.partition(self.terms, dearness), dearness)
        if _entries(candidates) > self.most_entries:
            return []
        blocks = [self._covariance(members) for members in candidates]
        worth = np.array(
            [
                split.prices[members] @ np.linalg.solve(self._with_mixed_state(block), split.prices[members])
                for members, block in zip(candidates, blocks, strict=True)
            ]
        )
        best = np.argsort(-worth, kind="stable")[: int(self.rule.growth * len(groups))]
        return [(candidates[k], blocks[k]) for k in best if worth[k] > 1]

    def _needed(self, groups: list[Array], deviations: Array) -> Array:
        """The groups that have a fair share of the shots, or the only reading of some term."""
        readings = np.bincount(np.concatenate(groups))
        is_needed = np.ones(len(groups), bool)
        for k in np.argsort(deviations, kind="stable"):
            if deviations[k] < _IDLE * deviations.mean() and readings[groups[k]].min() > 1:
                readings[groups[k]] -= 1
                is_needed[k] = False
        return np.flatnonzero(is_needed)


@kernel
def _compatible(x: Array, z: Array, offered: Array, is_qubit_wise: bool) -> Array:
    """The offered terms, without repeats, that fit with all those taken before them."""
    pool = offered.copy()
    left = len(pool)
    taken = 0
    while taken < left:
        term = pool[taken]
        taken += 1
        kept = taken
        for other in pool[taken:left]:
            clashes = 0  # the qubits on which the two anticommute
            for word in range(x.shape[1]):
                clashes += popcount((x[term, word] & z[other, word]) ^ (z[term, word] & x[other, word]))
            fits = clashes == 0 or (clashes % 2 == 0 and not is_qubit_wise)
            if fits and other != term:
                pool[kept] = other
                kept += 1
        left = kept
    return pool[:left].copy()
