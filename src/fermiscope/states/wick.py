"""A quadratic form in rotated occupations, acting on a determinant, by Wick's theorem.

The form bᵀ F b is a one- and two-body operator, so it takes the determinant to itself and to
single and double excitations. Its variance is their squared norm.
"""

from typing import NamedTuple

import numpy as np

from fermiscope.base.arrays import Array
from fermiscope.states.mean_field import SlaterState


class Excitations(NamedTuple):
    """`singles[σ]` has the amplitudes for spin σ, and `transitions[σ][p]` those that b_p alone gives."""

    mean: float
    singles: list[Array]
    transitions: list[Array]
    doubles_norm: float


def excitations(state: SlaterState, orbitals: Array, form: Array) -> Excitations:
    n = state.orbitals
    overlaps = orbitals.swapaxes(1, 2) @ state.columns
    occupied = [rows[:, :count] for rows, count in zip(overlaps, state.electrons, strict=True)]
    empty = [rows[:, count:] for rows, count in zip(overlaps, state.electrons, strict=True)]
    densities = [rows @ rows.T for rows in occupied]
    filling = np.concatenate([density.diagonal() for density in densities])
    pairs = form - np.diag(form.diagonal())
    field = (form.diagonal() + 2 * pairs @ filling).reshape(2, n)
    mean = form.diagonal() @ filling + filling @ pairs @ filling
    transitions = [(o[:, :, None] * e[:, None]).reshape(n, -1) for o, e in zip(occupied, empty, strict=True)]
    grams = [density * (np.eye(n) - density) for density in densities]
    doubles = 4 * (grams[0] @ pairs[:n, n:] * (pairs[:n, n:] @ grams[1])).sum()
    singles = []
    for spin, same in enumerate((pairs[:n, :n], pairs[n:, n:])):
        mean -= (same * densities[spin] ** 2).sum()
        singles.append((occupied[spin].T @ (np.diag(field[spin]) - 2 * same * densities[spin]) @ empty[spin]).ravel())
        direct = (transitions[spin].T @ same @ transitions[spin]).reshape(
            (state.electrons[spin], empty[spin].shape[1]) * 2
        )
        doubles += ((direct - direct.transpose(0, 3, 2, 1)) ** 2).sum()
    return Excitations(float(mean), singles, transitions, float(doubles))


def determinant_moments(state: SlaterState, orbitals: Array, form: Array) -> tuple[float, float]:
    """The mean and the variance."""
    found = excitations(state, orbitals, form)
    return found.mean, found.doubles_norm + sum(float(singles @ singles) for singles in found.singles)
