"""Clifford maps of Pauli operators. A gate is a row (code, qubit, second qubit)."""

import numpy as np

from fermiscope.base.arrays import Array, bit, flip, inlined, kernel, overlap, popcount
from fermiscope.operators.pauli import Paulis

H, S_DAGGER, CX = range(3)


def conjugate(paulis: Paulis, gates: Array) -> Paulis:
    """C P C† for the circuit C."""
    x, z, phase = paulis.x.copy(), paulis.z.copy(), paulis.phase.copy()
    _conjugate(x, z, phase, np.ascontiguousarray(gates, np.int16))
    return Paulis(x, z, phase % 4)


@kernel
def _conjugate(x: Array, z: Array, phase: Array, gates: Array) -> None:
    for code, qubit, second in gates:
        for row in range(len(x)):
            has_x, has_z = bit(x, row, qubit), bit(z, row, qubit)
            if code == H and has_x != has_z:
                flip(x, row, qubit)
                flip(z, row, qubit)
            elif code == H:
                phase[row] += 2 * has_x
            elif code == S_DAGGER and has_x:
                flip(z, row, qubit)
                phase[row] += 3
            elif code == CX:
                if has_x:
                    flip(x, row, second)
                if bit(z, row, second):
                    flip(z, row, qubit)


def substitute(paulis: Paulis, old: Paulis, new: Paulis) -> Paulis:
    """Apply the Clifford map that takes the 2N Majorana operators `old` to `new`."""
    return Paulis(*_substitute(*paulis, *old, *new))


@inlined
def anticommute(x: Array, z: Array, i: int, other_x: Array, other_z: Array, j: int) -> int:
    return (overlap(x, i, other_z, j) + overlap(z, i, other_x, j)) & 1


@kernel
def _substitute(
    x: Array,
    z: Array,
    phase: Array,
    old_x: Array,
    old_z: Array,
    old_phase: Array,
    new_x: Array,
    new_z: Array,
    new_phase: Array,
) -> tuple[Array, Array, Array]:
    out_x, out_z, out_phase = np.zeros_like(x), np.zeros_like(z), phase.copy()
    clashes, running_z = np.empty(len(old_x), np.int64), np.empty(x.shape[1], np.uint64)
    for t in range(len(x)):
        for a in range(len(old_x)):
            clashes[a] = anticommute(x, z, t, old_x, old_z, a)
        # An even product anticommutes with its own factors, an odd one with all the others.
        odd = clashes.sum() & 1
        running_z[:] = 0
        for a in range(len(old_x)):
            if clashes[a] != odd:
                out_phase[t] += new_phase[a] - old_phase[a]
                for word in range(x.shape[1]):
                    out_phase[t] += 2 * popcount((out_z[t, word] & new_x[a, word]) ^ (running_z[word] & old_x[a, word]))
                    out_x[t, word] ^= new_x[a, word]
                    out_z[t, word] ^= new_z[a, word]
                    running_z[word] ^= old_z[a, word]
    return out_x, out_z, out_phase & 3


@kernel
def commuting_rows(x: Array, z: Array, other_x: Array, other_z: Array) -> Array:
    """The rows that commute with every one of the others."""
    commutes = np.ones(len(x), np.bool_)
    for t in range(len(x)):
        for j in range(len(other_x)):
            if anticommute(x, z, t, other_x, other_z, j):
                commutes[t] = False
                break
    return np.flatnonzero(commutes)
