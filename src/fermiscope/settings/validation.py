"""Checks on the arrays of settings, which may come from a file."""

import numpy as np

from fermiscope.base.arrays import Array, kernel


def are_permutations(rows: Array) -> bool:
    return rows.dtype == np.int16 and _each_once(np.ascontiguousarray(rows).reshape(-1, rows.shape[-1]))


@kernel
def _each_once(rows: Array) -> bool:
    last_seen = np.full(rows.shape[1], -1)
    for r in range(len(rows)):
        for place in range(rows.shape[1]):
            point = np.uint16(rows[r, place])
            if point >= rows.shape[1] or last_seen[point] == r:
                return False
            last_seen[point] = r
    return True


def are_pairings(pairs: Array) -> bool:
    return pairs.ndim == 3 and pairs.shape[2] == 2 and are_permutations(pairs.reshape(len(pairs), -1))


def are_orthogonal(matrices: Array) -> bool:
    return matrices.dtype == float and are_unitary(matrices)


def are_unitary(matrices: Array) -> bool:
    identity = np.eye(matrices.shape[-1])
    return matrices.dtype in (float, complex) and bool(np.abs(matrices @ matrices.conj().mT - identity).max() < 1e-9)
