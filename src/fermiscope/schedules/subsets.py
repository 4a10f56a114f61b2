"""Subsets ranked in the combinatorial number system: i0 < i1 < ... has rank C(i0, 1) + C(i1, 2) + ..."""

from functools import lru_cache
from math import comb

import numpy as np

from fermiscope.base.arrays import Array, inlined, kernel


@lru_cache(maxsize=32)
def binomials(points: int, size: int) -> Array:
    """Entry [i, j] is C(i, j + 1): what point i adds to the rank when j points are below it."""
    table = [[min(comb(i, j + 1), 2**62) for j in range(max(size, 1))] for i in range(points + 1)]
    return np.array(table, np.int64)


def subsets(points: int, size: int) -> Array:
    """All subsets of a size as sorted rows, row r having rank r."""
    rows = np.zeros((1, 0), np.int16)
    for width in range(1, size + 1):
        grown = np.empty((comb(points, width), width), np.int16)
        for top in range(width - 1, points):
            block = grown[comb(top, width) : comb(top + 1, width)]
            block[:, :-1] = rows[: len(block)]
            block[:, -1] = top
        rows = grown
    return rows


def rank_rows(rows: Array, points: int) -> Array:
    """The ranks of sorted rows."""
    table = binomials(points, rows.shape[-1])
    ranks = np.zeros(rows.shape[:-1], np.int64)
    for place in range(rows.shape[-1]):
        ranks += table[rows[..., place], place]
    return ranks


@inlined
def rank_unsorted(points: Array, size: int, table: Array) -> tuple[int, int]:
    """The rank of the first `size` distinct points, and how many swaps sort them."""
    rank = inversions = 0
    for i in range(size):
        before = after = 0
        for j in range(i):
            before += points[j] < points[i]
        for j in range(i + 1, size):
            after += points[j] < points[i]
        rank += table[points[i], before + after]
        inversions += after
    return rank, inversions


def products(pairings: Array, order: int) -> tuple[Array, Array]:
    """For each pairing and each `subsets(modes, order)` of its pairs, the rank of their union and the
    sign of the permutation that sorts it."""
    modes = pairings.shape[1]
    pairs = np.ascontiguousarray(pairings, np.int16)
    return _products(pairs, subsets(modes, order), binomials(2 * modes, 2 * order))


@kernel
def _products(pairings: Array, choices: Array, table: Array) -> tuple[Array, Array]:
    order = choices.shape[1]
    ranks = np.empty((len(pairings), len(choices)), np.int64)
    signs = np.empty(ranks.shape, np.int8)
    points = np.empty(2 * order, np.int64)
    for s in range(len(pairings)):
        for t in range(len(choices)):
            if order == 2:  # the case that runs by the billion, unrolled
                a, b = pairings[s, choices[t, 0], 0], pairings[s, choices[t, 0], 1]
                c, d = pairings[s, choices[t, 1], 0], pairings[s, choices[t, 1], 1]
                inversions = np.int64(a > b) + (a > c) + (a > d) + (b > c) + (b > d) + (c > d)
                a, b, c, d = min(a, b), max(a, b), min(c, d), max(c, d)
                a, c, b, d = min(a, c), max(a, c), min(b, d), max(b, d)
                rank = a + table[min(b, c), 1] + table[max(b, c), 2] + table[d, 3]
            else:
                for i in range(order):
                    points[2 * i] = pairings[s, choices[t, i], 0]
                    points[2 * i + 1] = pairings[s, choices[t, i], 1]
                rank, inversions = rank_unsorted(points, 2 * order, table)
            ranks[s, t] = rank
            signs[s, t] = 1 - 2 * (inversions & 1)
    return ranks, signs
