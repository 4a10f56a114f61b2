"""Matchings as partner arrays: entry i is the point paired with i, or i itself if it is left alone."""

import numpy as np

from fermiscope.base.arrays import Array, kernel


def round_robin(points: int) -> Array:
    """Every pair exactly once: points - 1 rounds if `points` is even, else `points` rounds."""
    if points < 2:
        return np.zeros((0, points), np.int64)
    circle = points - 1 + points % 2
    rounds = np.arange(circle)
    partners = (2 * rounds[:, None] - rounds) % circle
    if points % 2 == 0:
        partners[rounds, rounds] = circle
        partners = np.column_stack([partners, rounds])
    return partners


def restrict(partners: Array, points: int) -> Array:
    """Drop all but the first points; their lost partners are left alone."""
    kept = partners[..., :points]
    return np.where(kept < points, kept, np.arange(points, dtype=kept.dtype))


@kernel
def to_pairings(partners: Array) -> Array:
    """(S, 2N) partners to (S, N, 2) pairs. Points left alone are paired with their nearest like."""
    pairings = np.empty((len(partners), partners.shape[1] // 2, 2), np.int16)
    for s in range(len(partners)):
        filled, waiting = 0, -1
        for point in range(partners.shape[1]):
            other = int(partners[s, point])
            if other == point:
                other, waiting = (waiting, -1) if waiting >= 0 else (point, point)
            # Written over unless the pair is complete, which is faster than a branch.
            pairings[s, np.uint64(filled), 0], pairings[s, np.uint64(filled), 1] = other, point
            filled += other < point
    return pairings


def to_partners(pairings: Array) -> Array:
    partners = np.empty((len(pairings), 2 * pairings.shape[1]), np.int64)
    rows = np.arange(len(pairings))[:, None, None]
    partners[rows, pairings] = pairings[..., ::-1]
    return partners


def distinct(schedule: Array) -> Array:
    """Without repeated settings, in the order given."""
    if not schedule.size:
        return schedule[:1]
    rows = np.ascontiguousarray(schedule).reshape(len(schedule), -1)
    _, first = np.unique(rows.view(np.dtype((np.void, rows.strides[0]))), return_index=True)
    return schedule[np.sort(first)]
