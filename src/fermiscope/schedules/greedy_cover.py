"""Greedy covers for any order: start each pairing from an uncovered product, then hill-climb."""

from functools import lru_cache

import numpy as np

from fermiscope.base import limits
from fermiscope.base.arrays import Array, kernel
from fermiscope.base.progress import report
from fermiscope.schedules.coverage import Demand, times_covered
from fermiscope.schedules.subsets import binomials, products, rank_unsorted, subsets

# Each pairing takes time in proportion to its products, so large covers climb less.
_THOROUGH_BELOW = 200_000


def complete(pairings: Array, demand: Demand) -> Array:
    """`pairings` and as many more as the demand needs. The same input gives the same schedule."""
    rng = np.random.default_rng(0)
    for order in reversed(demand.orders):
        missing = demand.needed(order) & (times_covered(pairings, order) == 0)
        if missing.any():
            pairings = np.concatenate([pairings, _cover(missing, demand.modes, order, rng)])
    return pairings


def _cover(missing: Array, modes: int, order: int, rng: np.random.Generator) -> Array:
    total = left = int(missing.sum())
    limits.require_within("operators for a greedy cover", total, limits.GREEDY_OPERATORS, "use shadows")
    points = subsets(2 * modes, 2 * order)
    sweeps = 8 if total < _THOROUGH_BELOW else 2
    found = []
    for rank in rng.permutation(np.flatnonzero(missing)):
        if not missing[rank]:
            continue
        pairing = pairing_around(points[rank], modes, missing, sweeps, rng)
        held = products(pairing[None], order)[0][0]
        left -= int(missing[held].sum())
        missing[held] = False
        found.append(pairing)
        report("Covering operators", total - left, total)
    return np.array(found, np.int16)


def pairing_around(product: Array, modes: int, missing: Array, sweeps: int, rng: np.random.Generator) -> Array:
    """A pairing that holds the product, and as many missing ones as hill-climbing finds."""
    others, order = np.setdiff1d(np.arange(2 * modes), product), len(product) // 2
    pairing = np.concatenate([rng.permutation(product), rng.permutation(others)]).reshape(modes, 2)
    _climb(pairing, order, missing, *choices_for_moves(modes, order), sweeps, rng)
    return pairing


@lru_cache(maxsize=8)
def choices_for_moves(modes: int, order: int) -> tuple[Array, Array]:
    """What `moved_ranks` needs: the ways to choose order - 1 of the pairs that a move leaves alone."""
    return subsets(max(modes - 2, 0), order - 1), binomials(2 * modes, 2 * order)


@kernel
def moved_ranks(pairing: Array, i: int, j: int, choices: Array, table: Array, ranks: Array) -> None:
    """The products that hold exactly one of the pairs i < j: those that rewiring the two changes."""
    size = choices.shape[1]
    points = np.empty(2 * size + 2, np.int64)
    for t in range(len(choices)):
        for place in range(size):
            other = np.int64(choices[t, place])
            other += other >= i
            other += other >= j
            points[2 * place + 2], points[2 * place + 3] = pairing[other, 0], pairing[other, 1]
        for side in range(2):
            points[0], points[1] = pairing[j if side else i, 0], pairing[j if side else i, 1]
            ranks[2 * t + side] = rank_unsorted(points, 2 * size + 2, table)[0]


@kernel
def rewire(pairing: Array, i: int, j: int) -> None:
    """Go to the next of the three ways to pair the four points of pairs i and j."""
    pairing[i, 1], pairing[j, 0], pairing[j, 1] = pairing[j, 0], pairing[j, 1], pairing[i, 1]


@kernel
def _climb(
    pairing: Array, order: int, missing: Array, choices: Array, table: Array, sweeps: int, rng: np.random.Generator
) -> None:
    ranks = np.empty(2 * len(choices), np.int64)
    for _ in range(sweeps):
        for j in range(len(pairing)):
            for i in range(j):
                if i < order <= j:  # keep the product that the pairing started from
                    continue
                best, best_turns = -1.0, 0
                for turns in range(3):
                    moved_ranks(pairing, i, j, choices, table, ranks)
                    gain = rng.random()  # ties are broken at random, to cross plateaus
                    for rank in ranks:
                        gain += missing[rank]
                    if gain > best:
                        best, best_turns = gain, turns
                    rewire(pairing, i, j)
                for _ in range(best_turns):
                    rewire(pairing, i, j)
