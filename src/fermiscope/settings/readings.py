"""Which operators each setting reads, and from which bits."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sized
from typing import Any, NamedTuple

import numpy as np

from fermiscope.base.arrays import Array, offsets, spans, unit_rows
from fermiscope.operators.spaces import MajoranaSpace, PauliSpace
from fermiscope.schedules.subsets import subsets

# About as many as stay in cache.
_READINGS_AT_ONCE = 100_000


class Readings(NamedTuple):
    """For t in starts[s]..starts[s + 1], the parity of the bits masks[t] under setting s has the mean
    factors[t] times the expectation of operator number operators[t]. For a frame, on average over frames."""

    starts: Array
    operators: Array
    masks: Array
    factors: Array

    @classmethod
    def joined(cls, rows: list[tuple[Array, Array, Array]]) -> "Readings":
        """From the operators, masks and factors of each setting."""
        operators, masks, factors = zip(*rows, strict=True)
        starts = offsets([len(row) for row in operators])
        return cls(starts, np.concatenate(operators), np.vstack(masks), np.concatenate(factors))


class Reader(ABC):
    """Finds the readings of a fixed list of `size` operators, in any settings of the kind that made it."""

    size: int
    per_setting: int  # roughly the work for one setting

    @abstractmethod
    def read(self, settings: Any, rows: slice) -> Readings: ...

    def blocks(self, settings: Sized) -> Iterator[tuple[slice, Readings]]:
        """A few settings at a time."""
        for rows in spans(len(settings), _READINGS_AT_ONCE // max(1, self.per_setting)):
            yield rows, self.read(settings, rows)

    def reads(self, settings: Sized, shots: Array) -> Array:
        """For each operator, Σ shots × factor² over the settings that read it."""
        total = np.zeros(self.size)
        for rows, readings in self.blocks(settings):
            shots_by_reading = np.repeat(shots[rows], np.diff(readings.starts))
            np.add.at(total, readings.operators, shots_by_reading * readings.factors**2)
        return total


class SubsetReader(Reader):
    """For settings in which each set of at most `order` bits reads one operator of the space."""

    def __init__(self, space: MajoranaSpace | PauliSpace, width: int) -> None:
        self.size = space.size
        self.bit_sets = [subsets(width, k) for k in range(1, space.order + 1)]
        masks = np.vstack([np.bitwise_or.reduce(unit_rows(width)[sets], axis=1) for sets in self.bit_sets])
        self.per_setting = len(masks)
        settings_in_a_block = max(1, _READINGS_AT_ONCE // self.per_setting)
        self.masks = np.tile(masks, (settings_in_a_block, 1))

    @abstractmethod
    def _write(self, settings: Any, rows: slice, sets: Array, column: int, ranks: Array, factors: Array) -> None:
        """Fill `ranks` and `factors`, (settings, readings) each, from `column` on, for the (count, k) sets of bits."""

    def read(self, settings: Sized, rows: slice) -> Readings:
        count = rows.stop - rows.start
        ranks = np.empty((count, self.per_setting), np.int64)
        factors = np.empty((count, self.per_setting))
        column = 0
        for sets in self.bit_sets:
            self._write(settings, rows, sets, column, ranks, factors)
            column += len(sets)
        starts = np.arange(count + 1) * self.per_setting
        return Readings(starts, ranks.ravel(), self.masks[: ranks.size], factors.ravel())
