"""What the kinds share in which every bit reports a Pauli operator."""

from abc import abstractmethod

import numpy as np

from fermiscope.base.arrays import Array, kernel, unit_rows
from fermiscope.base.errors import FermiscopeError
from fermiscope.operators.clifford import commuting_rows, substitute
from fermiscope.operators.molecular import Electrons
from fermiscope.operators.pauli import Paulis, PauliSum
from fermiscope.operators.register import Register
from fermiscope.operators.spaces import MajoranaSpace, Operators, PauliSpace
from fermiscope.schedules.subsets import subsets
from fermiscope.settings.base import Settings
from fermiscope.settings.conservation import Check
from fermiscope.settings.readings import Reader, Readings

# The work of finding one setting's Pauli operators, in readings.
_OVERHEAD = 1000


class CliffordSettings(Settings):
    @abstractmethod
    def images(self, s: int, register: Register) -> Paulis:
        """What the circuit makes of each of the register's Majorana operators."""

    def fits(self, register: Register) -> bool:
        return self.width == register.qubits

    def measured(self, s: int, register: Register) -> Paulis:
        """Row j is the operator that is +1 when bit j is 0."""
        z = unit_rows(self.width)
        return substitute(Paulis.hermitian(0 * z, z), self.images(s, register), register.majoranas)

    def reader(self, register: Register, operators: Operators) -> Reader:
        if isinstance(operators, PauliSpace):
            raise FermiscopeError("qubit RDMs need Pauli words as settings")
        if isinstance(operators, MajoranaSpace):
            return _SpaceReader(operators, register)
        if isinstance(operators, PauliSum):
            return _TermReader(operators.paulis, register)
        return _TermReader(register.encoder.products(operators.indices), register)

    def checks(self, s: int, register: Register, electrons: Electrons | None, parity: int) -> list[Check]:
        mode_signs = register.encoder.products(np.arange(2 * register.modes).reshape(-1, 2))
        at_readout = substitute(mode_signs, register.majoranas, self.images(s, register))

        def check(modes: Array, count: int) -> list[Check]:
            each = at_readout.take(modes)
            if not each.x.any() and electrons is not None:
                return [Check(each.z, each.phase // 2, count)]
            product = at_readout.multiply(modes[None].astype(np.int16))
            if not product.x.any():
                return [Check(product.z, product.phase // 2, count % 2)]
            return []

        by_spin = []
        if electrons is not None:
            for modes, count in zip(register.spin_modes, electrons, strict=True):
                by_spin += check(modes, count)
        return by_spin or check(np.arange(register.modes), parity)


class _TermReader(Reader):
    """A term is read if it commutes with all that is measured."""

    def __init__(self, paulis: Paulis, register: Register) -> None:
        self.paulis = paulis
        self.register = register
        self.size = len(paulis.x)
        self.per_setting = _OVERHEAD + self.size // 8

    def read(self, settings: CliffordSettings, rows: slice) -> Readings:
        by_setting = []
        for s in range(rows.start, rows.stop):
            measured = settings.measured(s, self.register)
            terms = commuting_rows(self.paulis.x, self.paulis.z, measured.x, measured.z)
            diagonal = substitute(self.paulis.take(terms), self.register.majoranas, settings.images(s, self.register))
            by_setting.append((terms, diagonal.z, 1.0 - diagonal.phase))
        return Readings.joined(by_setting)


class _SpaceReader(Reader):
    """A product of Majoranas is read if its two halves flip the same qubits."""

    def __init__(self, space: MajoranaSpace, register: Register) -> None:
        self.space = space
        self.register = register
        self.size = space.size
        self.halves = [subsets(2 * space.modes, k) for k in range(1, space.order + 1)]
        self.per_setting = _OVERHEAD + 10 * len(self.halves[-1])

    def read(self, settings: CliffordSettings, rows: slice) -> Readings:
        by_setting = []
        for s in range(rows.start, rows.stop):
            images = settings.images(s, self.register)
            indices = np.vstack([_matching_halves(images.x, halves, 2 * self.space.order) for halves in self.halves])
            product = images.multiply(indices)
            signs = 1.0 - (product.phase - (indices >= 0).sum(axis=1) // 2) % 4
            by_setting.append((self.space.rank(indices), product.z, signs))
        return Readings.joined(by_setting)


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
