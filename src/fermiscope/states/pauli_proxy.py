"""A guess at the ground state of a Pauli sum, as CISD is for a molecule.

It is the lowest state among the lowest basis state and those that one term takes it to.
"""

from functools import lru_cache

import numpy as np

from fermiscope.base.arrays import Array, weight
from fermiscope.base.errors import NotApplicableError
from fermiscope.operators.pauli import PauliSum
from fermiscope.states.qubit import INDEX_QUBITS, QubitState, lowest_among

# The matrix has this many rows, which takes seconds.
_MOST_FLIPS = 5000
_STARTS = 8
# A tapered molecule has many terms, and one basis state makes up most of its ground state.
_FEWEST_TERMS = 50
_LEAST_REFERENCE_WEIGHT = 0.7


@lru_cache(maxsize=1)
def excitation_proxy(operator: PauliSum) -> QubitState:
    if not _is_affordable(operator):
        raise NotApplicableError("the Pauli sum is too large for the cisd proxy; give a state of your own, or none")
    flips = np.union1d(operator.x[:, 0].astype(np.int64), [0])
    reference = _lowest_basis_state(operator, flips)
    _, state = lowest_among(operator, np.sort(reference ^ flips))
    return state


def default_proxy(operator: PauliSum) -> QubitState | None:
    """Only for what looks like a tapered molecule. Another sum may be any observable, measured on any state."""
    is_long = len(operator) >= max(_FEWEST_TERMS, 2 * operator.qubits**2)
    is_real = not (weight(operator.x & operator.z) % 2).any()
    if not (is_long and is_real and _is_affordable(operator)):
        return None
    state = excitation_proxy(operator)
    if np.abs(state.amplitudes).max() ** 2 < _LEAST_REFERENCE_WEIGHT:
        return None
    return state


def _is_affordable(operator: PauliSum) -> bool:
    return operator.qubits <= INDEX_QUBITS and len(np.unique(operator.x)) <= _MOST_FLIPS


def _lowest_basis_state(operator: PauliSum, flips: Array) -> int:
    """By steepest descent from a few starts. A move flips one qubit, or those that a term flips."""
    diagonal = operator.take(operator.x[:, 0] == 0)
    masks = diagonal.z[:, 0].astype(np.int64)
    moves = np.union1d(flips, 1 << np.arange(operator.qubits))  # the first stays put

    def signs(states: Array) -> Array:
        return np.asarray(1.0 - 2 * (np.bitwise_count(states[:, None] & masks) & 1))

    move_signs = signs(moves)
    states = np.random.default_rng(0).integers(2**operator.qubits, size=_STARTS)
    rounding = 1e-12 * np.abs(diagonal.coefficients).sum()
    while True:
        energies = signs(states) * diagonal.coefficients @ move_signs.T  # (starts, moves)
        improves = energies.min(axis=1) < energies[:, 0] - rounding
        if not improves.any():
            return int(states[energies[:, 0].argmin()])
        states[improves] ^= moves[energies.argmin(axis=1)][improves]
