"""Which operators each setting reads, and from which bits."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise
from math import comb
from typing import NamedTuple

import numpy as np

from fermiscope.base.arrays import Array, kernel, offsets, spans, unit_rows, words
from fermiscope.base.errors import FermiscopeError
from fermiscope.operators.clifford import commuting_rows, substitute
from fermiscope.operators.encodings import product_paulis, to_majorana
from fermiscope.operators.pauli import Paulis, PauliSum
from fermiscope.operators.spaces import MajoranaSpace, PauliSpace
from fermiscope.plans.couplings import best_couplings
from fermiscope.plans.settings import CliffordSettings, FramedRotations, Pairings, PauliWords, Settings
from fermiscope.plans.targets import Register, Terms
from fermiscope.plans.weights import Weights
from fermiscope.schedules.subsets import subsets, write_products

Operators = MajoranaSpace | PauliSpace | Terms

_READINGS_AT_ONCE = 100_000


class Readings(NamedTuple):
    """For t in starts[s]..starts[s + 1], the parity of the bits masks[t] under setting s has the mean
    factors[t] times the expectation of operator number operators[t]. For a frame, on average over frames."""

    starts: Array
    operators: Array
    masks: Array
    factors: Array


class Reader(ABC):
    """Finds the readings of a fixed list of `size` operators."""

    size: int
    per_setting: int  # roughly the work for one setting

    @abstractmethod
    def read(self, settings: Settings, rows: slice) -> Readings: ...

    def blocks(self, settings: Settings) -> Iterator[tuple[slice, Readings]]:
        """A few settings at a time, so that the readings stay in cache."""
        for rows in spans(len(settings), _READINGS_AT_ONCE // max(1, self.per_setting)):
            yield rows, self.read(settings, rows)

    def exposure(self, settings: Settings, shots: Array) -> Array:
        """For each operator, Σ shots × factor² over the settings that read it."""
        total = np.zeros(self.size)
        for rows, found in self.blocks(settings):
            np.add.at(total, found.operators, np.repeat(shots[rows], np.diff(found.starts)) * found.factors**2)
        return total


def _joined(rows: list[tuple[Array, Array, Array]]) -> Readings:
    operators, masks, factors = zip(*rows, strict=True)
    starts = offsets([len(row) for row in operators])
    return Readings(starts, np.concatenate(operators), np.vstack(masks), np.concatenate(factors))


class _SubsetReader(Reader):
    """Each set of at most `order` bits reads one operator of the space."""

    def __init__(self, space: MajoranaSpace | PauliSpace, width: int) -> None:
        self.space, self.size = space, space.size
        self.choices = [subsets(width, k) for k in range(1, space.order + 1)]
        self.masks = np.vstack([np.bitwise_or.reduce(unit_rows(width)[chosen], axis=1) for chosen in self.choices])
        self.per_setting = len(self.masks)
        self.masks = np.tile(self.masks, (max(1, _READINGS_AT_ONCE // self.per_setting), 1))  # enough for any block

    def read(self, settings: Settings, rows: slice) -> Readings:
        count = rows.stop - rows.start
        ranks, factors = np.empty((count, self.per_setting), np.int64), np.empty((count, self.per_setting))
        column = 0
        for offset, chosen in zip(self.space.starts, self.choices, strict=False):
            if isinstance(settings, Pairings):
                write_products(settings.pairs[rows], chosen, column, offset, ranks, factors)
            else:
                assert isinstance(settings, PauliWords) and isinstance(self.space, PauliSpace)
                ranks[:, column : column + len(chosen)] = self.space.rank(chosen, settings.letters[rows][:, chosen])
                factors[:, column:] = 1
            column += len(chosen)
        starts = np.arange(count + 1) * self.per_setting
        return Readings(starts, ranks.ravel(), self.masks[: ranks.size], factors.ravel())


class _RankedTermReader(Reader):
    """Looks up each product of a pairing among the terms: quick when the terms are many."""

    def __init__(self, space: MajoranaSpace, indices: Array) -> None:
        self.everything = _SubsetReader(space, space.modes)
        self.size, self.per_setting = len(indices), self.everything.per_setting
        ranks = space.rank(indices)
        self.order = np.argsort(ranks)
        self.sorted = ranks[self.order]

    def read(self, settings: Settings, rows: slice) -> Readings:
        starts, ranks, masks, factors = self.everything.read(settings, rows)
        places = np.searchsorted(self.sorted, ranks) % self.size
        found = self.sorted[places] == ranks
        return Readings(offsets(found)[starts], self.order[places[found]], masks[found], factors[found])


class _CliffordTermReader(Reader):
    def __init__(self, paulis: Paulis, register: Register) -> None:
        self.paulis, self.register, self.size = paulis, register, len(paulis.x)
        self.per_setting = 1000 + self.size // 8

    def read(self, settings: Settings, rows: slice) -> Readings:
        assert isinstance(settings, CliffordSettings)
        found = []
        for s in range(rows.start, rows.stop):
            terms = commuting_rows(*self.paulis[:2], *settings.measured(s, self.register)[:2])
            diagonal = substitute(self.paulis.take(terms), self.register.majoranas, settings.images(s, self.register))
            found.append((terms, diagonal.z, 1.0 - diagonal.phase))
        return _joined(found)


class _CliffordSpaceReader(Reader):
    """A product of Majoranas is read if its two halves flip the same qubits."""

    def __init__(self, space: MajoranaSpace, register: Register) -> None:
        self.space, self.register, self.size = space, register, space.size
        self.halves = [subsets(2 * space.modes, k) for k in range(1, space.order + 1)]
        self.per_setting = 1000 + 10 * len(self.halves[-1])

    def read(self, settings: Settings, rows: slice) -> Readings:
        assert isinstance(settings, CliffordSettings)
        found = []
        for s in range(rows.start, rows.stop):
            images = settings.images(s, self.register)
            indices = np.vstack([_matching_halves(images.x, halves, 2 * self.space.order) for halves in self.halves])
            product = images.multiply(indices)
            signs = 1.0 - (product.phase - (indices >= 0).sum(axis=1) // 2) % 4
            found.append((self.space.rank(indices), product.z, signs))
        return _joined(found)


@kernel
def _matching_halves(x: Array, halves: Array, width: int) -> Array:
    flips = np.zeros((len(halves), x.shape[1]), np.uint64)
    keys = np.zeros(len(halves), np.uint64)
    for h in range(len(halves)):
        for word in range(x.shape[1]):
            for index in halves[h]:
                flips[h, word] ^= x[index, word]
            keys[h] = keys[h] * np.uint64(0x9E3779B97F4A7C15) + flips[h, word]
    order, size = np.argsort(keys, kind="mergesort"), halves.shape[1]
    matches = []
    for i in range(len(order)):
        for j in range(i + 1, len(order)):
            low, high = order[i], order[j]
            if keys[low] != keys[high]:
                break
            if halves[low, -1] < halves[high, 0] and (x.shape[1] == 1 or (flips[low] == flips[high]).all()):
                matches.append((low, high))
    indices = np.full((len(matches), width), -1, np.int16)
    for row, (low, high) in enumerate(matches):
        for place in range(size):
            indices[row, place], indices[row, size + place] = halves[low, place], halves[high, place]
    return indices


class _FramedReader(Reader):
    def __init__(self, indices: Array, matrices: Array) -> None:
        self.indices, self.matrices = indices, matrices
        self.size = self.per_setting = len(indices)

    @cached_property
    def couplings(self) -> list[tuple[Array, Array, Array]]:
        found = []
        for matrix in self.matrices:
            masks, visibilities = best_couplings(matrix, self.indices)
            seen = np.flatnonzero(visibilities)
            found.append((seen, masks[seen], visibilities[seen]))
        return found

    def read(self, settings: Settings, rows: slice) -> Readings:
        assert isinstance(settings, FramedRotations)
        found = []
        for frame, turn in zip(settings.frames[rows], settings.rounds[rows], strict=True):
            seen, masks, visibilities = self.couplings[turn]
            found.append((seen, masks, _in_frame(frame, self.indices, seen, visibilities)))
        return _joined(found)


@kernel
def _in_frame(frame: Array, indices: Array, seen: Array, visibilities: Array) -> Array:
    signed = visibilities.copy()
    for t in range(len(seen)):
        negated = 0
        for place in range(indices.shape[1]):
            index = indices[seen[t], place]
            negated += index >= 0 and frame[index]
        signed[t] *= 1 - 2 * (negated & 1)
    return signed


def reader_for(settings: Settings, register: Register, operators: Operators) -> Reader:
    """A reader of an RDM's operators by rank, or of an observable's terms by position."""
    if isinstance(settings, FramedRotations):
        operators = to_majorana(operators, register.encoding) if isinstance(operators, PauliSum) else operators
        if isinstance(operators, PauliSpace) or operators.order > 2:
            raise FermiscopeError("joint measurements read products of two or four Majoranas only")
        indices = operators.indices() if isinstance(operators, MajoranaSpace) else operators.indices
        return _FramedReader(indices, settings.round_matrices)
    if not isinstance(settings, CliffordSettings):
        raise FermiscopeError(
            f"settings of the kind {settings.kind!r} give only the observable that they were planned for"
        )
    if isinstance(operators, PauliSpace):
        if not isinstance(settings, PauliWords):
            raise FermiscopeError("qubit RDMs need Pauli words as settings")
        return _SubsetReader(operators, settings.width)
    if isinstance(operators, MajoranaSpace):
        is_pairing = isinstance(settings, Pairings)
        return _SubsetReader(operators, settings.width) if is_pairing else _CliffordSpaceReader(operators, register)
    if isinstance(operators, PauliSum):
        return _CliffordTermReader(operators.paulis, register)
    few_products = comb(operators.modes, operators.order) < 50 * len(operators) and operators.order <= 4
    if isinstance(settings, Pairings) and few_products and words(settings.width) <= 4:
        return _RankedTermReader(MajoranaSpace(operators.modes, operators.order), operators.indices)
    return _CliffordTermReader(product_paulis(operators.indices, operators.modes, register.encoding), register)


def scaled_weights(settings: Settings, reader: Reader, constant: float, by_term: Array, by_setting: Array) -> Weights:
    """Each reading gets its factor times an entry of `by_term` and one of `by_setting`."""

    def rows() -> Iterator[tuple[Array, Array]]:
        for block, found in reader.blocks(settings):
            values = by_term[found.operators] * found.factors
            for scale, (start, stop) in zip(by_setting[block], pairwise(found.starts), strict=True):
                yield found.masks[start:stop], scale * values[start:stop]

    return Weights.from_rows(rows(), constant)
