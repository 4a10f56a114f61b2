"""Any rotation of the Majoranas, applied to a full vector of occupations."""

import numpy as np

from fermiscope.base.arrays import Array, kernel, mix_rows
from fermiscope.operators.register import Register
from fermiscope.states.qubit import QubitState


def rotated_chances(state: QubitState, matrix: Array, register: Register) -> Array:
    """(2^N,): the chance of every outcome after the (2N, 2N) rotation R = `matrix`."""
    vector = np.zeros(2 ** (len(matrix) // 2), complex)
    vector[state.occupations(register)] = state.amplitudes
    flipped = _rotate_majoranas(vector, matrix.T.copy())
    chances = np.abs(vector) ** 2
    return chances[np.arange(len(vector)) ^ flipped]


@kernel
def _rotate_majoranas(vector: Array, transposed: Array) -> int:
    """Apply the plane rotations that reduce Rᵀ to signs. Returns the bits that those signs flip."""
    size = len(transposed)
    for column in range(size):
        for plane in range(size - 2, column - 1, -1):
            if abs(transposed[plane + 1, column]) > 1e-14:
                angle = np.arctan2(transposed[plane + 1, column], transposed[plane, column])
                mix_rows(transposed, plane, plane + 1, np.cos(angle), np.sin(angle))
                _rotate_plane(vector, plane, angle)
    flipped = 0
    for mode in range(size // 2):
        is_reflected = transposed[2 * mode, 2 * mode] * transposed[2 * mode + 1, 2 * mode + 1] < 0
        flipped |= is_reflected << mode
    return flipped


@kernel
def _rotate_plane(vector: Array, plane: int, angle: float) -> None:
    """exp(iθ Z / 2) within a mode, or exp(iθ XX / 2) between two."""
    cos = np.cos(angle / 2)
    i_sin = 1j * np.sin(angle / 2)
    bit = 1 << (plane // 2)
    for half in range(len(vector) // 2):
        empty = half + (half & -bit)  # the indices in which that bit is 0
        if plane % 2:
            partner = empty ^ 3 * bit
            first, second = vector[empty], vector[partner]
            vector[empty] = cos * first + i_sin * second
            vector[partner] = cos * second + i_sin * first
        else:
            vector[empty] *= cos + i_sin
            vector[empty + bit] *= cos - i_sin
