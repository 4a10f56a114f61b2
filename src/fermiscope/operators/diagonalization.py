"""A Clifford circuit between neighbours that makes commuting Pauli operators diagonal.

A qubit is settled when no operator flips it. Each step takes the shortest operator on the other
qubits and folds it into one Z, which all the rest commute with, so one more qubit is settled.
"""

import numpy as np

from fermiscope.base.arrays import Array, inlined, kernel
from fermiscope.operators.clifford import CX, S_DAGGER, H


def diagonalizing_gates(x: Array, z: Array) -> Array:
    """From (operators, qubits) arrays of 0 and 1."""
    return _synthesize(np.stack([x, z], axis=2).reshape(len(x), -1).astype(np.uint8))


@kernel
def _synthesize(rows: Array) -> Array:
    qubits = rows.shape[1] // 2
    gates = [(0, 0, 0) for _ in range(0)]
    while True:
        for q in range(qubits):
            letters = rows[:, 2 * q] + 2 * rows[:, 2 * q + 1]
            if ((letters == 0) | (letters == letters.max())).all():
                _turn_to_z(rows, gates, letters.argmax(), q)
            if not rows[:, 2 * q].any():
                rows[:, 2 * q + 1] = 0  # diagonal already, so it no longer matters
        if not rows.any():
            break
        row = _shortest(rows)
        support = np.flatnonzero(rows[row, 0::2] | rows[row, 1::2])
        for qubit in support:
            _turn_to_z(rows, gates, row, int(qubit))
        middle = support[len(support) // 2]
        for q in range(support[0], middle):
            _fold(rows, gates, row, q, q + 1)
        for q in range(support[-1], middle, -1):
            _fold(rows, gates, row, q, q - 1)
    found = np.empty((len(gates), 3), np.int16)
    for i, gate in enumerate(gates):
        found[i, 0], found[i, 1], found[i, 2] = gate
    return found


@inlined
def _apply(rows: Array, gates: list, code: int, q: int, second: int) -> None:
    gates.append((np.int64(code), q, second))
    for row in rows:
        if code == H:
            row[2 * q], row[2 * q + 1] = row[2 * q + 1], row[2 * q]
        elif code == S_DAGGER:
            row[2 * q + 1] ^= row[2 * q]
        else:
            row[2 * second] ^= row[2 * q]
            row[2 * q + 1] ^= row[2 * second + 1]


@kernel
def _turn_to_z(rows: Array, gates: list, row: int, q: int) -> None:
    if rows[row, 2 * q]:
        if rows[row, 2 * q + 1]:
            _apply(rows, gates, S_DAGGER, q, q)
        _apply(rows, gates, H, q, q)


@kernel
def _fold(rows: Array, gates: list, row: int, q: int, neighbour: int) -> None:
    """Move the row's Z from q into its neighbour."""
    if not rows[:, 2 * neighbour].any():  # trade places with a settled qubit, which stays settled
        _apply(rows, gates, CX, q, neighbour)
        _apply(rows, gates, CX, neighbour, q)
        rows[:, 2 * q + 1] = 0
        return
    if not rows[row, 2 * neighbour + 1]:
        _apply(rows, gates, CX, neighbour, q)
    _apply(rows, gates, CX, q, neighbour)


@kernel
def _shortest(rows: Array) -> int:
    """Combine the rows so that no two start or end at the same place; then pick the cheapest to fold."""
    starts = np.full(len(rows), -1)
    for column in range(rows.shape[1]):
        pivot = -1
        for r in range(len(rows)):
            if starts[r] < 0 and rows[r, column] and pivot < 0:
                pivot, starts[r] = r, column
            elif starts[r] < 0 and rows[r, column]:
                rows[r] ^= rows[pivot]
    ended, latest_first = starts < 0, np.argsort(-starts)
    for column in range(rows.shape[1] - 1, -1, -1):
        pivot = -1
        for r in latest_first:
            if not ended[r] and rows[r, column] and pivot < 0:
                pivot, ended[r] = r, True
            elif not ended[r] and rows[r, column]:
                rows[r] ^= rows[pivot]
    costs = np.full(len(rows), 4 * rows.shape[1])
    for row in np.flatnonzero(starts >= 0):
        support = np.flatnonzero(rows[row, 0::2] | rows[row, 1::2])
        costs[row] = 2 * (support[-1] - support[0]) - len(support)
    return int(costs.argmin())
