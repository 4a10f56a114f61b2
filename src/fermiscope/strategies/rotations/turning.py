"""Turning orbitals by a set of angles, the step that the dense and the fitted design both take."""

import numpy as np

from fermiscope.base.arrays import Array


def turned(bases: Array, angles: Array) -> Array:
    """Each basis U times the Cayley transform of an anti-Hermitian matrix κ, which is exp(κ) to second order.

    Args:
        bases: (..., n, n), with the orbitals as columns.
        angles: The n(n − 1)/2 entries of κ above the diagonal, for each basis in turn. They may be complex.

    Returns:
        (..., n, n): U (1 − κ/2)⁻¹ (1 + κ/2), which is unitary however large the angles are.
    """
    n = bases.shape[-1]
    rows, columns = np.triu_indices(n, 1)
    half_generators = np.zeros(bases.shape, angles.dtype)
    half_generators[..., rows, columns] = angles.reshape(*bases.shape[:-2], -1) / 2
    half_generators -= half_generators.conj().mT
    turns = np.linalg.solve(np.eye(n) - half_generators, np.eye(n) + half_generators)
    return np.asarray(bases @ turns)
