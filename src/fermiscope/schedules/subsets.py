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
    ranks, signs = (np.empty((len(pairings), comb(modes, order)), kind) for kind in (np.int64, float))
    write_products(pairings, subsets(modes, order), 0, 0, ranks, signs)
    return ranks, signs


def write_products(pairings: Array, choices: Array, column: int, offset: int, ranks: Array, signs: Array) -> None:
    """`products`, written from `column` on, with `offset` added to the ranks."""
    pairs = np.ascontiguousarray(pairings, np.int16).view()
    pairs.flags.writeable = False  # one compiled version serves frozen and plain arrays
    if choices.shape[1] == 1:
        _products_of_one(pairs, column, offset, ranks, signs)
    elif choices.shape[1] == 2:
        _products_of_two(pairs, choices, column, offset, ranks, signs)
    else:
        _products(pairs, choices, binomials(2 * pairs.shape[1], 2 * choices.shape[1]), column, offset, ranks, signs)


@kernel
def _products(
    pairings: Array, choices: Array, table: Array, column: int, offset: int, ranks: Array, signs: Array
) -> None:
    order = choices.shape[1]
    points = np.empty(2 * order, np.int64)
    for s in range(len(pairings)):
        for t in range(len(choices)):
            for i in range(order):
                points[2 * i] = pairings[s, choices[t, i], 0]
                points[2 * i + 1] = pairings[s, choices[t, i], 1]
            rank, inversions = rank_unsorted(points, 2 * order, table)
            ranks[s, column + t], signs[s, column + t] = offset + rank, 1 - 2 * (inversions & 1)


@kernel
def _products_of_one(pairings: Array, column: int, offset: int, ranks: Array, signs: Array) -> None:
    for s in range(len(pairings)):
        for j in range(pairings.shape[1]):
            a, b = np.int64(pairings[s, j, 0]), np.int64(pairings[s, j, 1])
            place = np.uint64(column + j)
            ranks[s, place] = offset + min(a, b) + (max(a, b) * (max(a, b) - 1) >> 1)
            signs[s, place] = 1 - 2 * (a > b)


@kernel
def _products_of_two(pairings: Array, choices: Array, column: int, offset: int, ranks: Array, signs: Array) -> None:
    """The case that runs by the billion: a sorting network and polynomials, which vectorise. Floats hold
    the ranks exactly at any size that fits in memory."""
    whole = pairings.reshape(len(pairings), -1).view(np.uint32)  # a pair in one word
    first, second = np.empty(len(choices), np.uint32), np.empty(len(choices), np.uint32)
    for s in range(len(pairings)):
        for t in range(len(choices)):
            first[t], second[t] = whole[s, np.uint16(choices[t, 0])], whole[s, np.uint16(choices[t, 1])]
        for t in range(len(choices)):
            a, b = float(np.int32(first[t] & 0xFFFF)), float(np.int32(first[t] >> 16))
            c, d = float(np.int32(second[t] & 0xFFFF)), float(np.int32(second[t] >> 16))
            place = np.uint64(column + t)
            signs[s, place] = -1.0 if (a > b) ^ (a > c) ^ (a > d) ^ (b > c) ^ (b > d) ^ (c > d) else 1.0
            a, b, c, d = min(a, b), max(a, b), min(c, d), max(c, d)
            a, c, b, d = min(a, c), max(a, c), min(b, d), max(b, d)
            b, c = min(b, c), max(b, c)
            scaled = 24 * a + 12 * b * (b - 1) + 4 * c * (c - 1) * (c - 2) + d * (d - 1) * (d - 2) * (d - 3)
            ranks[s, place] = offset + np.int64(scaled * (1 / 24) + 0.5)
