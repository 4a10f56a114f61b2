"""A Pauli basis for each qubit."""

from dataclasses import dataclass

import numpy as np

from fermiscope.base.arrays import Array
from fermiscope.base.files import Json
from fermiscope.operators.clifford import CX, S_DAGGER, H, conjugate
from fermiscope.operators.pauli import Paulis
from fermiscope.operators.register import Register
from fermiscope.operators.spaces import Operators, PauliSpace
from fermiscope.settings.clifford_family import CliffordSettings
from fermiscope.settings.readings import Reader, SubsetReader

X, Y, Z, BELL = range(4)


def readout_gates(letters: Array) -> Array:
    """The gates that turn each letter into Z. BELL reads XX on its qubit and ZZ on the next."""
    steps = [(CX, letters == BELL), (S_DAGGER, letters == Y), (H, letters != Z)]
    return np.array(
        [(code, q, q + (code == CX)) for code, where in steps for q in np.flatnonzero(where)], np.int16
    ).reshape(-1, 3)


def are_letters(letters: Array, highest: int) -> bool:
    return letters.dtype == np.int8 and letters.ndim == 2 and letters.min() >= 0 and letters.max() <= highest


def spelled(letters: Array) -> str:
    return "".join("XYZB"[letter] for letter in letters.tolist())


@dataclass(frozen=True, eq=False, repr=False)
class PauliWords(CliffordSettings):
    """Qubit j is read in the basis X, Y or Z for letters[s, j] = 0, 1 or 2."""

    kind = "pauli-words"
    letters: Array

    @property
    def width(self) -> int:
        return int(self.letters.shape[1])

    def _is_valid(self) -> bool:
        return are_letters(self.letters, Z)

    def describe(self, s: int) -> Json:
        return spelled(self.letters[s])

    def images(self, s: int, register: Register) -> Paulis:
        return conjugate(register.majoranas, readout_gates(self.letters[s]))

    def reader(self, register: Register, operators: Operators) -> Reader:
        if isinstance(operators, PauliSpace):
            return _MarginalReader(operators)
        return super().reader(register, operators)


class _MarginalReader(SubsetReader):
    def __init__(self, space: PauliSpace) -> None:
        super().__init__(space, space.qubits)
        self.space = space

    def _write(self, settings: PauliWords, rows: slice, sets: Array, column: int, ranks: Array, factors: Array) -> None:
        columns = slice(column, column + len(sets))
        ranks[:, columns] = self.space.rank(sets, settings.letters[rows][:, sets])
        factors[:, columns] = 1
