"""The coefficients of products of four distinct Majoranas in a two-body interaction."""

import numpy as np

from fermiscope.base.arrays import Array, inlined, kernel

# Each row picks the two of four sorted Majoranas that come from creation operators; then the sign.
_SPLITS = np.array(
    [[0, 1, 2, 3, 1], [0, 2, 1, 3, -1], [0, 3, 1, 2, 1], [1, 2, 0, 3, 1], [1, 3, 0, 2, -1], [2, 3, 0, 1, 1]]
)
_ODD = np.arange(16)[:, None] >> np.arange(4) & 1
# a = (γ_even + i γ_odd)/2, and Γ is minus the plain product.
_FACTORS = -_SPLITS[:, 4] * 1j ** (_ODD[:, _SPLITS[:, :4]] @ [-1, -1, 1, 1] % 4) / 16


def quartic_terms(blocks: tuple[Array, Array, Array], modes: Array) -> tuple[Array, Array]:
    """Index rows and coefficients, from the three spin blocks and the mode of each [spin, orbital]."""
    spin, orbital = np.divmod(np.argsort(modes.ravel()), modes.shape[1])
    nothing = np.empty((0, 4), np.int16), np.empty(0)
    terms = _fill(*blocks, spin, orbital, _SPLITS, _FACTORS, *nothing)
    indices, coefficients = np.empty((terms, 4), np.int16), np.empty(terms)
    _fill(*blocks, spin, orbital, _SPLITS, _FACTORS, indices, coefficients)
    return indices, coefficients


@inlined
def _integral(alpha: Array, mixed: Array, beta: Array, spin: Array, orbital: Array, modes: tuple) -> complex:
    p, q, r, s = modes
    value = 0j
    if spin[p] == spin[q] and spin[r] == spin[s]:
        if spin[p] > spin[r]:
            value += mixed[orbital[r], orbital[s], orbital[p], orbital[q]]
        elif spin[p] < spin[r]:
            value += mixed[orbital[p], orbital[q], orbital[r], orbital[s]]
        elif spin[p] == 0:
            value += alpha[orbital[p], orbital[q], orbital[r], orbital[s]]
        else:
            value += beta[orbital[p], orbital[q], orbital[r], orbital[s]]
    return value


@kernel
def _fill(
    alpha: Array,
    mixed: Array,
    beta: Array,
    spin: Array,
    orbital: Array,
    splits: Array,
    factors: Array,
    indices: Array,
    coefficients: Array,
) -> int:
    """Count the terms, and write them if there is room."""
    terms = 0
    four, amplitudes = np.empty(4, np.int64), np.empty(6, np.complex128)
    for d in range(len(spin)):
        for c in range(d + 1):
            for b in range(c + 1):
                for a in range(b + 1):
                    if (spin[a] + spin[b] + spin[c] + spin[d]) & 1:
                        continue
                    four[0], four[1], four[2], four[3] = a, b, c, d
                    scale = 0.0
                    for k in range(6):
                        p, q, s, r = (four[splits[k, 0]], four[splits[k, 1]], four[splits[k, 2]], four[splits[k, 3]])
                        direct = _integral(alpha, mixed, beta, spin, orbital, (p, r, q, s))
                        amplitudes[k] = direct - _integral(alpha, mixed, beta, spin, orbital, (p, s, q, r))
                        scale += abs(amplitudes[k].real) + abs(amplitudes[k].imag)
                    for odd in range(16 if scale else 0):
                        i, j = 2 * a + (odd & 1), 2 * b + (odd >> 1 & 1)
                        k, m = 2 * c + (odd >> 2 & 1), 2 * d + (odd >> 3)
                        if not i < j < k < m:
                            continue
                        value = 0.0
                        for split in range(6):
                            value += (factors[odd, split] * amplitudes[split]).real
                        # What is left of an exact cancellation is rounding, not a small term.
                        if abs(value) > 1e-16 * scale:
                            if len(indices):
                                indices[terms, 0], indices[terms, 1], indices[terms, 2], indices[terms, 3] = (
                                    i,
                                    j,
                                    k,
                                    m,
                                )
                                coefficients[terms] = value
                            terms += 1
    return terms
