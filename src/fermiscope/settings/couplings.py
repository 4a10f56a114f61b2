"""Visibilities of joint measurements: Proposition 1 and Appendix C of Majsak et al. (2024).

After a random frame and the rotation R, the parity of the modes B has the mean det R[B, A] ⟨Γ_A⟩
once the frame's sign on A is undone. Each A takes the B with the largest determinant.
"""

import numpy as np

from fermiscope.base.arrays import ONE, Array, flip, kernel, pack, popcount

_INVISIBLE = 1e-9


def best_couplings(matrix: Array, indices: Array) -> tuple[Array, Array]:
    """For products of two or four Majoranas, the mask of B and det R[B, A], or 0 if no B sees A."""
    reaches = np.abs(matrix) > _INVISIBLE
    return _best(np.ascontiguousarray(matrix), pack(reaches[0::2].T), pack(reaches[1::2].T), indices)


@kernel
def _best(matrix: Array, even_rows: Array, odd_rows: Array, indices: Array) -> tuple[Array, Array]:
    masks, visibilities = np.zeros((len(indices), even_rows.shape[1]), np.uint64), np.zeros(len(indices))
    modes, minors = np.empty(len(matrix), np.int64), np.empty((len(matrix), 6))
    for t in range(len(indices)):
        degree = 4 if indices.shape[1] > 2 and indices[t, 2] >= 0 else 2
        found = 0
        for word in range(even_rows.shape[1]):
            even = odd = np.uint64(0)
            for place in range(degree):
                even |= even_rows[indices[t, place], word]
                odd |= odd_rows[indices[t, place], word]
            both = even & odd
            while both:
                mode = modes[found] = 64 * word + popcount(~both & (both - ONE))
                both &= both - ONE
                minor = 0
                for i in range(degree):
                    for j in range(i + 1, degree):
                        a, b = indices[t, i], indices[t, j]
                        minors[found, minor] = matrix[2 * mode, a] * matrix[2 * mode + 1, b]
                        minors[found, minor] -= matrix[2 * mode, b] * matrix[2 * mode + 1, a]
                        minor += 1
                found += 1
        best, first, second = 0.0, -1, -1
        for i in range(found):
            if degree == 2 and abs(minors[i, 0]) > abs(best) + _INVISIBLE:
                best, first = minors[i, 0], modes[i]
            for j in range(i + 1, found if degree == 4 else 0):
                value = 0.0
                for minor in range(6):  # Laplace's expansion along the first two rows
                    value += minors[i, minor] * minors[j, 5 - minor] * (-1 if minor in (1, 4) else 1)
                if abs(value) > abs(best) + _INVISIBLE:
                    best, first, second = value, modes[i], modes[j]
        visibilities[t] = best
        for mode in (first, second):
            if mode >= 0:
                flip(masks, t, mode)
    return masks, visibilities
