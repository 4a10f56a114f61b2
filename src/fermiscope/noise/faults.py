"""What one fault at a time does to the outcomes of one spin's Givens gates, and the derivatives of that.

A Givens gate is two CNOTs. A Pauli fault after the second is a Pauli after the gate, and one after the first is a
Pauli before it. Post-selection keeps only the part of a fault that conserves the electron count, which is one of
a few real operators F on the gate's two orbitals.

Amplitudes are (strings, columns): a row for each string of this spin, and a column for each of the other's.
With ψ the final amplitudes and φ those with the fault, a table holds φ² for an incoherent fault, or φψ, the
first-order effect of decay or of a coherent error.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fermiscope.base.arrays import Array, inlined, kernel, mix_rows, summing
from fermiscope.states.sector import hops, strings

# Each F acts on the occupations 00, 10, 01 and 11 of the lower and the upper orbital.
_Z_LOWER = np.diag([1.0, -1, 1, -1])
_Z_UPPER = np.diag([1.0, 1, -1, -1])
_HOP = np.array([[0.0, 0, 0, 0], [0, 0, 1, 0], [0, 1, 0, 0], [0, 0, 0, 0]])  # from XX and YY
_TURN = np.array([[0.0, 0, 0, 0], [0, 0, 1, 0], [0, -1, 0, 0], [0, 0, 0, 0]])  # from XY and YX
# Before the gate, then after it. ZZ and the turn commute with the gate, so each is listed once.
FAULTS = np.array([[_Z_LOWER, _Z_UPPER, _HOP, _Z_LOWER @ _Z_UPPER], [_Z_LOWER, _Z_UPPER, _HOP, _TURN]])
# How many of the 30 Pauli faults of the two CNOTs act as each.
PAULIS_OF_A_FAULT = np.array([[1, 1, 2, 2], [1, 1, 2, 4]])
SIDES, KINDS = PAULIS_OF_A_FAULT.shape
INCOHERENT, COHERENT = 0, 1


class Strings(NamedTuple):
    """How the gates on each pair of orbitals act on the strings of one spin."""

    hops: Array  # (pairs, hops, 2), as `hops` gives them
    occupations: Array  # (pairs, strings): 0 to 3, as in `FAULTS`
    partners: Array  # (pairs, strings): the string with the pair's occupations exchanged


@lru_cache(maxsize=4)
def strings_of(n: int, count: int) -> Strings:
    listed = strings(n, count)
    lower = np.arange(n - 1)[:, None]
    occupations = listed >> lower & 0b11
    exchanged = np.where(occupations % 3 == 0, listed, listed ^ 0b11 << lower)
    return Strings(hops(n, count), occupations, np.searchsorted(listed, exchanged))


@kernel
def run_gates(amplitudes: Array, pairs: Array, angles: Array, hops: Array) -> None:
    """In place."""
    for g in range(len(pairs)):
        if angles[g] != 0:
            cos = np.cos(angles[g])
            sin = np.sin(angles[g])
            for hop in hops[pairs[g]]:
                mix_rows(amplitudes, hop[0], hop[1], cos, sin)


@kernel
def undo_gates(amplitudes: Array, adjoint: Array, pairs: Array, angles: Array, hops: Array, by_angles: Array) -> None:
    """Take final amplitudes and a derivative by them back through the gates, adding to the derivative by each angle."""
    for g in range(len(pairs) - 1, -1, -1):
        if angles[g] != 0:
            cos = np.cos(angles[g])
            sin = np.sin(angles[g])
            for hop in hops[pairs[g]]:
                lower = hop[0]
                upper = hop[1]
                by_angles[g] += _dot(adjoint[lower], amplitudes[upper]) - _dot(adjoint[upper], amplitudes[lower])
                mix_rows(amplitudes, lower, upper, cos, -sin)
                mix_rows(adjoint, lower, upper, cos, -sin)


@kernel
def fault_tables(start: Array, pairs: Array, angles: Array, noise_factors: Array, spin: Strings, tables: Array) -> None:
    """Add each gate's faults to the tables of its pair.

    Args:
        start: The amplitudes before the gates.
        pairs: (gates,), the lower orbital of each.
        angles: (gates,), where 0 is no gate.
        noise_factors: (gates,), the factor of each gate's faults.
        spin: The strings.
        tables: (pairs, 2, SIDES, KINDS, strings, columns), incoherent and then coherent.
    """
    rows, columns = start.shape
    final = start.copy()
    run_gates(final, pairs, angles, spin.hops)
    state = start.copy()
    faulty = np.empty((rows, KINDS, columns))
    for g in range(len(pairs)):
        if angles[g] == 0:
            continue
        for side in range(SIDES):
            if side == 1:
                run_gates(state, pairs[g : g + 1], angles[g : g + 1], spin.hops)
            _apply_faults(state, side, pairs[g], spin, faulty)
            run_gates(faulty.reshape(rows, -1), pairs[g + side :], angles[g + side :], spin.hops)
            for row in range(rows):
                ideal = final[row]
                for kind in range(KINDS):
                    amplitudes = faulty[row, kind]
                    incoherent = tables[pairs[g], INCOHERENT, side, kind, row]
                    coherent = tables[pairs[g], COHERENT, side, kind, row]
                    for column in range(columns):
                        weighted = noise_factors[g] * amplitudes[column]
                        incoherent[column] += weighted * amplitudes[column]
                        coherent[column] += weighted * ideal[column]


@kernel
def fault_slopes(
    start: Array, pairs: Array, angles: Array, noise_factors: Array, spin: Strings, by_tables: Array
) -> tuple[Array, Array, Array]:
    """From a derivative by the tables of `fault_tables`, those by its start, its angles and its noise factor."""
    rows, columns = start.shape
    by_angles = np.zeros(len(pairs))
    by_noise_factors = np.zeros(len(pairs))
    final = start.copy()
    run_gates(final, pairs, angles, spin.hops)
    by_final = np.zeros((rows, columns))

    state = final.copy()
    by_state = np.zeros((rows, columns))
    faulty = np.empty((rows, KINDS, columns))
    by_faulty = np.empty((rows, KINDS, columns))
    for g in range(len(pairs) - 1, -1, -1):
        if angles[g] == 0:
            continue
        for side in range(SIDES - 1, -1, -1):
            if side == 0:
                gate = slice(g, g + 1)
                undo_gates(state, by_state, pairs[gate], angles[gate], spin.hops, by_angles[gate])
            later = slice(g + side, len(pairs))
            _apply_faults(state, side, pairs[g], spin, faulty)
            run_gates(faulty.reshape(rows, -1), pairs[later], angles[later], spin.hops)
            for row in range(rows):
                for kind in range(KINDS):
                    by_incoherent = by_tables[pairs[g], INCOHERENT, side, kind, row]
                    by_coherent = by_tables[pairs[g], COHERENT, side, kind, row]
                    by_noise_factors[g] += _through_products(
                        faulty[row, kind],
                        final[row],
                        by_incoherent,
                        by_coherent,
                        noise_factors[g],
                        by_faulty[row, kind],
                        by_final[row],
                    )
            flat = faulty.reshape(rows, -1)
            undo_gates(flat, by_faulty.reshape(rows, -1), pairs[later], angles[later], spin.hops, by_angles[later])
            _add_transposed_faults(by_faulty, side, pairs[g], spin, by_state)

    undo_gates(final, by_final, pairs, angles, spin.hops, by_angles)
    return by_state + by_final, by_angles, by_noise_factors


@inlined
def _apply_faults(state: Array, side: int, pair: int, spin: Strings, faulty: Array) -> None:
    """faulty[:, kind] = F state."""
    for row in range(len(state)):
        occupation = spin.occupations[pair, row]
        own = state[row]
        partner = state[spin.partners[pair, row]]
        for kind in range(KINDS):
            stay = FAULTS[side, kind, occupation, occupation]
            move = FAULTS[side, kind, occupation, 3 - occupation]
            result = faulty[row, kind]
            for column in range(len(own)):
                result[column] = stay * own[column] + move * partner[column]


@inlined
def _add_transposed_faults(by_faulty: Array, side: int, pair: int, spin: Strings, by_state: Array) -> None:
    for row in range(len(by_state)):
        occupation = spin.occupations[pair, row]
        result = by_state[row]
        for kind in range(KINDS):
            stay = FAULTS[side, kind, occupation, occupation]
            move = FAULTS[side, kind, 3 - occupation, occupation]
            own = by_faulty[row, kind]
            partner = by_faulty[spin.partners[pair, row], kind]
            for column in range(len(result)):
                result[column] += stay * own[column] + move * partner[column]


@summing
def _through_products(
    faulty: Array,
    ideal: Array,
    by_incoherent: Array,
    by_coherent: Array,
    noise_factors: float,
    by_faulty: Array,
    by_ideal: Array,
) -> float:
    """For one row of the tables: set `by_faulty`, add to `by_ideal`, and return the derivative by the noise_factors."""
    by_noise_factors = 0.0
    for column in range(len(faulty)):
        from_square = by_incoherent[column] * faulty[column]
        from_product = by_coherent[column] * ideal[column]
        by_noise_factors += faulty[column] * (from_square + from_product)
        by_faulty[column] = noise_factors * (2 * from_square + from_product)
        by_ideal[column] += noise_factors * by_coherent[column] * faulty[column]
    return by_noise_factors


@summing
def _dot(left: Array, right: Array) -> float:
    total = 0.0
    for column in range(len(left)):
        total += left[column] * right[column]
    return total
