"""Sampling N commuting Pauli operators on a sparse state.

Row reduction leaves r generators that flip qubits and N − r that are diagonal. The diagonal ones
sort the amplitudes into cosets. A coset is drawn first; a Walsh-Hadamard transform of its 2^r
amplitudes then gives the rest. So the work follows the state's support, not 2^N.
"""

import numpy as np

from fermiscope.base import limits
from fermiscope.base.arrays import Array, kernel, merge_rows, popcount, spans
from fermiscope.operators.pauli import Paulis
from fermiscope.states.qubit import QubitState
from fermiscope.states.sector import TOO_LARGE

_AMPLITUDES_AT_ONCE = 1 << 20


def sample_paulis(state: QubitState, measured: Paulis, shots: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Distinct outcomes, with bit j set where row j gave -1, and how often each came."""
    x, z, phase = measured.x[:, 0].astype(np.int64), measured.z[:, 0].astype(np.int64), measured.phase.copy()
    pivots, toggles = _reduce(x, z, phase)
    rank = len(pivots)
    cosets, places, amplitudes = _sort_into_cosets(state.indices, state.amplitudes, x, z, phase, pivots)
    if shots < len(cosets):
        drawn = cosets[np.searchsorted(state.cumulative, rng.random(shots) * state.cumulative[-1])]
        wanted, times = np.unique(drawn, return_counts=True)
    else:
        tallies = rng.multinomial(shots, np.diff(state.cumulative, prepend=0) / state.cumulative[-1])
        wanted, times = merge_rows(cosets[tallies > 0, None], tallies[tallies > 0])
        wanted = wanted[:, 0]
    syndromes = (np.bitwise_count(wanted[:, None] & z[rank:]) + phase[rank:] // 2) % 2
    fixed = np.bitwise_xor.reduce(syndromes * toggles[rank:], axis=1)
    if len(cosets) == 1 and shots < 2**rank:  # a basis state: the other generators are fair coins
        free, tallies = np.unique(rng.integers(2**rank, size=shots), return_counts=True)
        return _outcomes(fixed[0], free, toggles[:rank]), tallies
    limits.require_within("qubits in superposition to simulate", rank, limits.DENSE_QUBITS, TOO_LARGE)
    found = []
    for block in spans(len(wanted), _AMPLITUDES_AT_ONCE >> rank):
        chances = _chances(cosets, places, amplitudes, wanted[block], rank)
        tallies = rng.multinomial(times[block], chances / chances.sum(axis=1, keepdims=True))
        coset, free = np.nonzero(tallies)
        found.append((_outcomes(fixed[block][coset], free, toggles[:rank]), tallies[coset, free]))
    return np.vstack([outcomes for outcomes, _ in found]), np.concatenate([tallies for _, tallies in found])


def _outcomes(fixed: Array, free: Array, toggles: Array) -> Array:
    outcomes = fixed ^ np.zeros_like(free)
    for generator, toggle in enumerate(toggles):
        outcomes ^= (free >> generator & 1) * toggle
    return np.asarray(outcomes.astype(np.uint64)[:, None])


@kernel
def _reduce(x: Array, z: Array, phase: Array) -> tuple[Array, Array]:
    """Reduce in place. Returns each flipping row's pivot qubit, and the outcome bits that each row toggles."""
    toggles = 1 << np.arange(len(x))
    pivots, rank = np.empty(len(x), np.int64), 0
    for qubit in range(len(x)):
        for row in range(rank, len(x)):
            if x[row] >> qubit & 1:
                for array in (x, z, phase, toggles):
                    array[row], array[rank] = array[rank], array[row]
                for other in range(len(x)):
                    if other != rank and x[other] >> qubit & 1:
                        phase[other] = (phase[other] + phase[rank] + 2 * popcount(np.uint64(z[other] & x[rank]))) & 3
                        x[other] ^= x[rank]
                        z[other] ^= z[rank]
                        toggles[rank] ^= toggles[other]
                pivots[rank] = qubit
                rank += 1
                break
    return pivots[:rank], toggles


@kernel
def _sort_into_cosets(
    indices: Array, amplitudes: Array, x: Array, z: Array, phase: Array, pivots: Array
) -> tuple[Array, Array, Array]:
    """For each basis state: the member of its coset with no pivot set, the generators that lead there,
    and its amplitude times their phase."""
    cosets, places, turns = indices.copy(), np.zeros_like(indices), np.zeros_like(indices)
    for generator in range(len(pivots)):
        pivot, flips, signs, turn = pivots[generator], x[generator], z[generator], phase[generator]
        for i in range(len(indices)):
            used = cosets[i] >> pivot & 1
            places[i] |= used << generator
            turns[i] += used * (turn + 2 * popcount(np.uint64(signs & cosets[i])))
            cosets[i] ^= used * flips
    powers, phased = np.array([1, 1j, -1, -1j]), np.empty_like(amplitudes)
    for i in range(len(indices)):
        phased[i] = amplitudes[i] * powers[turns[i] & 3]
    return cosets, places, phased


@kernel
def _chances(cosets: Array, places: Array, amplitudes: Array, wanted: Array, rank: int) -> Array:
    table = np.zeros(len(wanted) << rank, np.complex128)
    for i in range(len(cosets)):
        if wanted[0] <= cosets[i] <= wanted[-1]:
            row = np.searchsorted(wanted, cosets[i])
            if wanted[row] == cosets[i]:
                table[(row << rank) + places[i]] = amplitudes[i]
    for level in range(rank):
        step = 1 << level
        for half in range(len(table) // 2):
            i = half + (half & -step)
            table[i], table[i + step] = table[i] + table[i + step], table[i] - table[i + step]
    return (table.real**2 + table.imag**2).reshape(len(wanted), -1)
