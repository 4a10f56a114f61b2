"""Fewer molecular cliques by simulated annealing: drop the least useful one, repair, repeat.

Elements are the pairs p ≤ q of each spin, numbered by `element_numbers`. `needed[u, v]` asks for a
clique that holds both u and v, and `needed[u, u]` for one that holds u.
"""

import numpy as np

from fermiscope.base.arrays import Array, kernel
from fermiscope.base.progress import report

_TEMPERATURES = (0.32, 0.12)


def element_numbers(orbitals: int) -> Array:
    """Entry [spin, p, q] numbers the element that pairs p with q."""
    low, high = np.sort(np.indices((orbitals, orbitals)), axis=0)
    one_spin = high * (high + 1) // 2 + low
    return np.stack([one_spin, one_spin + orbitals * (orbitals + 1) // 2])


def clique_elements(clique: Array, numbers: Array) -> tuple[Array, Array]:
    """The elements of one (2, orbitals) clique, and the lower mode of each with spins blocked."""
    spin, p = np.nonzero(clique >= np.arange(clique.shape[1]))
    return numbers[spin, p, clique[spin, p]], spin * clique.shape[1] + p


def holders_of(cliques: Array, weights: Array | None = None) -> Array:
    """Entry [u, v] is the number, or the total weight, of the cliques that hold both elements."""
    numbers = element_numbers(cliques.shape[2])
    weights = np.ones(len(cliques), np.int32) if weights is None else weights
    holders = np.zeros((numbers.max() + 1,) * 2, weights.dtype)
    for clique, share in zip(cliques, weights, strict=True):
        elements, _ = clique_elements(clique, numbers)
        holders[np.ix_(elements, elements)] += share
    return holders


def shrink_cliques(cliques: Array, needed: Array, moves: int, rng: np.random.Generator) -> Array:
    """The smallest cover found, with at most `moves` moves spent on any one repair."""
    numbers = element_numbers(cliques.shape[2])
    holders = holders_of(cliques)
    best, start = cliques, len(cliques)
    while len(best) > 1:
        blocks = [np.ix_(*[clique_elements(clique, numbers)[0]] * 2) for clique in best]
        weakest = int(np.argmin([(needed[block] & (holders[block] == 1)).sum() for block in blocks]))
        holders[blocks[weakest]] -= 1
        trial = np.delete(best, weakest, axis=0)
        missing = int(np.triu(needed & (holders == 0)).sum())
        for length in (moves // 100, moves // 10, moves):
            missing = _repair(trial, numbers, needed, holders, missing, length, *_TEMPERATURES, rng)
        if missing:
            break
        best = trial
        report("Annealing cliques", start - len(best), start)
    report("Annealing cliques", start, start)
    return best


@kernel
def _count(clique: Array, spin: int, p: int, step: int, numbers: Array, needed: Array, holders: Array) -> int:
    """Add or remove the element at p against the rest of the clique; returns the change in what is missing."""
    u = numbers[spin, p, clique[spin, p]]
    change = 0
    for other_spin in range(2):
        for q in range(clique.shape[1]):
            if clique[other_spin, q] >= q:
                v = numbers[other_spin, q, clique[other_spin, q]]
                before = holders[u, v]
                holders[u, v] = holders[v, u] = before + step
                if needed[u, v]:
                    change += (before + step == 0) - (before == 0)
    return change


@kernel
def _rewrite(clique: Array, spin: int, wanted: Array, numbers: Array, needed: Array, holders: Array) -> int:
    change = 0
    for p in range(len(wanted)):
        if clique[spin, p] != wanted[p] and clique[spin, p] >= p:
            change += _count(clique, spin, p, -1, numbers, needed, holders)
            clique[spin, clique[spin, p]] = -1
            clique[spin, p] = -1
    for p in range(len(wanted)):
        if clique[spin, p] < 0:
            clique[spin, p], clique[spin, wanted[p]] = wanted[p], p
            change += _count(clique, spin, p, 1, numbers, needed, holders)
    return change


@kernel
def _repair(
    cliques: Array,
    numbers: Array,
    needed: Array,
    holders: Array,
    missing: int,
    moves: int,
    hot: float,
    cold: float,
    rng: np.random.Generator,
) -> int:
    orbitals = cliques.shape[2]
    before, wanted = np.empty(orbitals, np.int64), np.empty(orbitals, np.int64)
    for move in range(moves):
        if missing == 0:
            break
        clique, spin = cliques[int(rng.random() * len(cliques))], int(2 * rng.random())
        p, q = int(rng.random() * orbitals), int(rng.random() * orbitals)
        for r in range(orbitals):
            before[r] = wanted[r] = clique[spin, r]
        a, b = before[p], before[q]
        if a == q:
            continue
        wanted[a], wanted[b] = a, b
        if a != p and b != q and rng.random() < 0.8:
            wanted[a], wanted[b] = b, a
        wanted[p], wanted[q] = q, p
        change = _rewrite(clique, spin, wanted, numbers, needed, holders)
        if change <= 0 or rng.random() < np.exp(-change / (hot + (cold - hot) * move / moves)):
            missing += change
        else:
            _rewrite(clique, spin, before, numbers, needed, holders)
    return missing
