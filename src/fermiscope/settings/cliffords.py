"""Clifford circuits, gate by gate."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fermiscope.base.arrays import Array, are_offsets, take_ragged
from fermiscope.base.files import Json
from fermiscope.operators.clifford import CX, conjugate
from fermiscope.operators.pauli import Paulis
from fermiscope.operators.register import Register
from fermiscope.settings.clifford_family import CliffordSettings


@dataclass(frozen=True, eq=False, repr=False)
class Cliffords(CliffordSettings):
    """Setting s applies gates[starts[s]:starts[s + 1]] to `qubits` qubits."""

    kind = "cliffords"
    starts: Array
    gates: Array
    qubits: Array

    def __len__(self) -> int:
        return len(self.starts) - 1

    @property
    def width(self) -> int:
        return int(self.qubits)

    def _is_valid(self) -> bool:
        code, first, second = self.gates.T
        in_range = (self.gates >= 0).all() and (code <= CX).all() and (self.gates[:, 1:] < self.width).all()
        shaped = self.gates.dtype == np.int16 and are_offsets(self.starts, len(self), len(self.gates))
        return bool(shaped and in_range and (np.abs(first - second) == (code == CX)).all())

    def take(self, rows: Array | slice) -> Self:
        starts, entries = take_ragged(self.starts, rows)
        return replace(self, starts=starts, gates=self.gates[entries])

    def gates_of(self, s: int) -> Array:
        return self.gates[self.starts[s] : self.starts[s + 1]]

    def describe(self, s: int) -> Json:
        return [["cx", a, b] if code == CX else [("h", "sdg")[code], a] for code, a, b in self.gates_of(s).tolist()]

    def images(self, s: int, register: Register) -> Paulis:
        return conjugate(register.majoranas, self.gates_of(s))
