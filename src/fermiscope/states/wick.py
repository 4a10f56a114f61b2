"""A quadratic form in rotated occupations, acting on a determinant, by Wick's theorem.

The form bᵀ F b is a one- and two-body operator, so it takes the determinant to itself and to
single and double excitations. Its variance is their squared norm.
"""

from typing import NamedTuple

import numpy as np

from fermiscope.base.arrays import Array
from fermiscope.operators.molecular import MolecularHamiltonian
from fermiscope.states.mean_field import SlaterState
from fermiscope.states.pair_amplitudes import pair_angles

# Electrons move in pairs, which doubles the variance of an occupation, and same-spin pairs add more.
_SMEARING = 4
_LARGEST_SMEARING = 0.4


class Singles(NamedTuple):
    """`amplitudes[σ]` are those of the single excitations, and `transitions[σ, p]` those that b_p alone gives."""

    mean: float
    amplitudes: Array
    transitions: Array


def singles(state: SlaterState, fillings: Array, orbitals: Array, form: Array) -> Singles:
    """With these (2, n) fillings of the state's orbitals, which may be fractions."""
    n = state.orbitals
    overlaps = orbitals.swapaxes(1, 2) @ state.columns
    densities = overlaps * fillings[:, None] @ overlaps.swapaxes(1, 2)
    occupations, pairs = densities.diagonal(axis1=1, axis2=2).ravel(), form - np.diag(form.diagonal())
    exchange = np.stack([pairs[:n, :n], pairs[n:, n:]]) * densities
    field = (form.diagonal() + 2 * pairs @ occupations).reshape(2, n, 1) * np.eye(n) - 2 * exchange
    mean = (form.diagonal() + occupations @ pairs) @ occupations - (exchange * densities).sum()
    allowed = np.sqrt(fillings[:, :, None] * (1 - fillings[:, None]))
    amplitudes = (overlaps.swapaxes(1, 2) @ field @ overlaps * allowed).reshape(2, 1, -1)
    transitions = (overlaps[..., :, None] * overlaps[..., None, :] * allowed[:, None]).reshape(2, n, -1)
    # Fractions let the number of electrons fluctuate, which it does not; take that direction out.
    number = transitions.sum(axis=1, keepdims=True)
    number /= np.maximum(np.linalg.norm(number, axis=2, keepdims=True), 1e-6)
    amplitudes, transitions = (rows - rows @ number.swapaxes(1, 2) * number for rows in (amplitudes, transitions))
    return Singles(float(mean), amplitudes[:, 0], transitions)


def doubles_norm(state: SlaterState, orbitals: Array, form: Array) -> float:
    n, pairs = state.orbitals, form - np.diag(form.diagonal())
    total, grams = 0.0, []
    for spin, overlaps in enumerate(orbitals.swapaxes(1, 2) @ state.columns):
        occupied, empty = np.hsplit(overlaps, [state.electrons[spin]])
        transitions = (occupied[:, :, None] * empty[:, None]).reshape(n, -1)
        same = pairs[spin * n : (spin + 1) * n, spin * n : (spin + 1) * n]
        direct = (transitions.T @ same @ transitions).reshape((occupied.shape[1], empty.shape[1]) * 2)
        total += 2 * (np.vdot(direct, direct) - np.vdot(direct, direct.transpose(0, 3, 2, 1)))
        grams.append(transitions @ transitions.T)
    return float(total + 4 * np.vdot(grams[0] @ pairs[:n, n:], pairs[:n, n:] @ grams[1]))


def determinant_moments(state: SlaterState, orbitals: Array, form: Array) -> tuple[float, float]:
    """The mean and the variance."""
    found = singles(state, state.fillings, orbitals, form)
    return found.mean, float((found.amplitudes**2).sum()) + doubles_norm(state, orbitals, form)


def smeared_fillings(state: SlaterState, hamiltonian: MolecularHamiltonian) -> Array:
    """How much correlation empties and fills each orbital, from second-order opposite-spin pair amplitudes."""
    fock, opposite_spins = hamiltonian.fock(state.densities()), hamiltonian.spin_blocks()[1][1]
    weights = np.sin(pair_angles(state, fock, opposite_spins, (0, 1))) ** 2
    moved = [
        np.r_[pairs.sum(axis=1), pairs.sum(axis=0)] for pairs in (weights.sum(axis=(2, 3)), weights.sum(axis=(0, 1)))
    ]
    return np.asarray(np.abs(state.fillings - np.minimum(_SMEARING * np.array(moved), _LARGEST_SMEARING)))
