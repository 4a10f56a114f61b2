"""The mean and variance of a weighted sum of commuting Pauli operators, on a list of basis states."""

import numpy as np

from fermiscope.base.arrays import ONE, Array, kernel, merge_rows, overlap, popcount
from fermiscope.operators.pauli import Paulis


def pauli_moments(
    measured: Paulis, masks: Array, coefficients: Array, basis: Array, amplitudes: Array | None
) -> tuple[float, float]:
    """Of Σ_t coefficients[t] × the product of the rows of `measured` that masks[t] selects.

    Args:
        basis: (states, words) packed basis states. If superposed, they ascend and have one word.
        amplitudes: (states,) for their superposition, or None for their even mixture.
    """
    flips, elements = _matrix_elements(*measured, masks, coefficients, basis)
    if amplitudes is None or len(basis) == 1:
        diagonal = elements[~flips.any(axis=1)].real.sum(axis=0)
        mean = diagonal.mean()
        mean_square = (np.abs(elements) ** 2).sum() / len(basis)
    else:
        destinations = (flips[:, None] ^ basis).reshape(-1, 1)
        moved = (elements * amplitudes).ravel()
        reached, image = merge_rows(destinations[moved != 0], moved[moved != 0])
        places = np.searchsorted(basis[:, 0], reached[:, 0]) % len(basis)
        is_in_state = (basis[places] == reached)[:, 0]
        mean = np.vdot(amplitudes[places] * is_in_state, image).real
        mean_square = np.vdot(image, image).real
    return mean, max(0.0, mean_square - mean**2)


@kernel
def _products(x: Array, z: Array, phase: Array, masks: Array) -> tuple[Array, Array, Array]:
    """For each mask, the x, z and phase of the product of the rows that it selects."""
    term_x = np.zeros_like(masks)
    term_z = np.zeros_like(masks)
    term_phase = np.zeros(len(masks), np.int64)
    for t in range(len(masks)):
        for place in range(masks.shape[1]):
            left = masks[t, place]
            while left:
                row = 64 * place + popcount(~left & (left - ONE))  # the lowest bit that is left
                left &= left - ONE
                term_phase[t] += phase[row] + 2 * overlap(term_z, t, x, row)
                for word in range(masks.shape[1]):
                    term_x[t, word] ^= x[row, word]
                    term_z[t, word] ^= z[row, word]
    return term_x, term_z, term_phase


@kernel
def _matrix_elements(
    x: Array, z: Array, phase: Array, masks: Array, coefficients: Array, basis: Array
) -> tuple[Array, Array]:
    """The distinct sets of qubits that the terms flip, and the (sets, states) amplitude of each flip."""
    term_x, term_z, term_phase = _products(x, z, phase, masks)
    hashes = np.zeros(len(masks), np.uint64)
    for t in range(len(masks)):
        for word in range(masks.shape[1]):
            hashes[t] = (hashes[t] ^ hashes[t] >> np.uint64(29)) * np.uint64(0x9E3779B97F4A7C15) + term_x[t, word]
    distinct = np.unique(hashes)

    flips = np.zeros((len(distinct), masks.shape[1]), np.uint64)
    elements = np.zeros((len(distinct), len(basis)), np.complex128)
    powers_of_i = np.array([1, 1j, -1, -1j])
    for t in range(len(masks)):
        group = np.searchsorted(distinct, hashes[t])
        value = coefficients[t] * powers_of_i[term_phase[t] & 3]
        for word in range(masks.shape[1]):
            flips[group, word] = term_x[t, word]
        for i in range(len(basis)):
            sign = 1 - 2 * (overlap(term_z, t, basis, i) & 1)
            elements[group, i] += value * sign
    return flips, elements
