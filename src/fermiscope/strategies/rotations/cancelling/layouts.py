"""Where the search starts: triangles of Givens gates, which can make any rotation and touch orbital 0 only once.

Orbital 0 is usually the deepest, so a fault on it costs the most.
"""

import numpy as np

from fermiscope.base.arrays import Array
from fermiscope.strategies.rotations.cancelling.search import Layout

# In radians. Smaller angles span the constraint too faintly, and larger ones leave few gates to remove.
_SPREAD = 0.5


def triangle(n: int) -> Array:
    """(n(n − 1)/2,) pairs. Each sweep down the line finishes the lowest orbital that is left."""
    return np.array([pair for lowest in range(n - 1) for pair in range(n - 2, lowest - 1, -1)], np.int64)


def random_layout(n: int, channels: int, rng: np.random.Generator) -> Layout:
    """With more settings than the constraint needs."""
    count = n * (n + 1) // 2 + n + 2
    angles = _SPREAD * rng.normal(size=(count, channels, len(triangle(n))))
    return _even_layout(n, angles)


def layout_of(bases: Array) -> Layout:
    """Gates for these (K, channels, n, n) bases, with each orbital read as near as can be to where it starts."""
    n = bases.shape[-1]
    angles = np.array([[_angles_of(basis) for basis in channels] for channels in bases])
    return _even_layout(n, angles)


def _even_layout(n: int, angles: Array) -> Layout:
    return Layout(np.tile(triangle(n), (len(angles), 1)), angles, np.zeros((2, len(angles))))


def _angles_of(basis: Array) -> list[float]:
    """Each gate clears one entry below the diagonal. The signs that remain do not change any occupation."""
    from scipy.optimize import linear_sum_assignment  # slow to import, and most plans never come here

    n = len(basis)
    _, order = linear_sum_assignment(basis**2, maximize=True)
    left = basis[:, order]
    angles = []
    for lowest in range(n - 1):
        for pair in range(n - 2, lowest - 1, -1):
            angle = float(np.arctan2(left[pair + 1, lowest], left[pair, lowest]))
            turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
            left[pair : pair + 2] = turn @ left[pair : pair + 2]
            angles.append(angle)
    return angles
