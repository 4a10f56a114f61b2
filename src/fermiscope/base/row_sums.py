"""Rows of numbers added up by integer key, found through a hash table with open addressing."""

import numpy as np

from fermiscope.base.arrays import Array, kernel

COLUMNS = 4  # fixed, so that the compiler unrolls a row


class RowSums:
    """The keys and sums lie in order of arrival, without the table's gaps, so that they stay in cache."""

    def __init__(self) -> None:
        self._keys, self._sums, self._filled = np.zeros(0, np.int64), np.zeros((0, COLUMNS)), 0
        self._table = np.full(1, -1, np.int32)

    @property
    def keys(self) -> Array:
        return self._keys[: self._filled]

    @property
    def sums(self) -> Array:
        return self._sums[: self._filled]

    def add(self, keys: Array, rows: Array) -> None:
        if (needed := self._filled + len(keys)) > len(self._keys):
            held, room = (self.keys, self.sums), 1 << needed.bit_length()
            self._keys, self._sums = np.empty(room, np.int64), np.zeros((room, COLUMNS))
            self._table = np.full(2 * room, -1, np.int32)
            _add(*held, self._table, self._keys, self._sums, 0)
        self._filled = _add(keys, rows, self._table, self._keys, self._sums, self._filled)


@kernel
def _add(keys: Array, rows: Array, table: Array, known: Array, sums: Array, filled: int) -> int:
    """Returns the number of keys now known. Each step has a loop of its own, so that cache misses overlap."""
    last = np.uint64(len(table) - 1)
    slots, places = np.empty(len(keys), np.uint64), np.empty(len(keys), np.int64)
    for i in range(len(keys)):
        slots[i] = np.uint64(keys[i] * 0x2545F4914F6CDD1D >> 24) & last
        places[i] = table[slots[i]]
    missed, misses = np.empty(len(keys), np.int64), 0
    for i in range(len(keys)):
        missed[np.uint64(misses)] = i
        misses += (places[i] < 0) | (known[np.uint64(max(places[i], 0))] != keys[i])
    for i in missed[:misses]:
        slot = slots[i]
        while table[slot] >= 0 and known[table[slot]] != keys[i]:
            slot = (slot + np.uint64(1)) & last
        if table[slot] < 0:
            table[slot], known[filled] = filled, keys[i]
            filled += 1
        places[i] = table[slot]
    for i in range(len(keys)):
        for column in range(COLUMNS):
            sums[np.uint64(places[i]), column] += rows[i, column]
    return filled
