"""The kinds of basis change. One object holds all of a plan's settings as arrays.

A setting fixes what every outcome bit means, signs included, so saved counts keep their meaning
however the circuits are compiled. docs/formats.md gives each kind's definition.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from fermiscope.base.arrays import ONE, Array, are_offsets, kernel, take_ragged, unit_rows
from fermiscope.base.errors import FermiscopeError
from fermiscope.operators.clifford import CX, S_DAGGER, H, conjugate, substitute
from fermiscope.operators.encodings import majorana_paulis
from fermiscope.operators.pauli import Paulis
from fermiscope.plans.targets import Register

X, Y, Z, BELL = range(4)


@dataclass(frozen=True, eq=False, repr=False)
class Settings(ABC):
    kind: ClassVar[str]

    def __post_init__(self) -> None:
        try:
            valid = self._is_valid() and len(self) > 0 and self.width > 0
        except (IndexError, ValueError):
            valid = False
        if not valid:
            raise FermiscopeError(f"the arrays do not describe settings of the kind {self.kind!r}")
        for array in self.arrays().values():
            array.flags.writeable = False

    def __repr__(self) -> str:
        return f"{type(self).__name__}({len(self)} settings on {self.width} qubits)"

    def __len__(self) -> int:
        return len(getattr(self, fields(self)[0].name))

    def arrays(self) -> dict[str, Array]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def take(self, rows: Array | slice) -> Self:
        return replace(self, **{name: array[rows] for name, array in self.arrays().items()})

    @property
    @abstractmethod
    def width(self) -> int:
        """The bits read: the user's qubits, then any padding."""

    @abstractmethod
    def _is_valid(self) -> bool: ...

    @abstractmethod
    def describe(self, s: int) -> Any:
        """Setting s as plain JSON data."""


class CliffordSettings(Settings):
    """Settings in which every bit reports a Pauli operator."""

    @abstractmethod
    def images(self, s: int, register: Register) -> Paulis:
        """What the circuit makes of each of the register's Majorana operators."""

    def measured(self, s: int, register: Register) -> Paulis:
        """Row j is the operator that is +1 when bit j is 0."""
        z = unit_rows(self.width)
        return substitute(Paulis.hermitian(0 * z, z), self.images(s, register), register.majoranas)


class GaussianSettings(Settings):
    """Settings in which bit j is the occupation of mode j after a rotation of the Majoranas."""

    @abstractmethod
    def matrix(self, s: int, register: Register) -> Array:
        """R, such that the Majorana a at readout is Σ_b R[a, b] γ_b."""


def _are_permutations(rows: Array) -> bool:
    return rows.dtype == np.int16 and _each_once(np.ascontiguousarray(rows).reshape(-1, rows.shape[-1]))


@kernel
def _each_once(rows: Array) -> bool:
    last_seen = np.full(rows.shape[1], -1)
    for r in range(len(rows)):
        for place in range(rows.shape[1]):
            point = np.uint16(rows[r, place])
            if point >= rows.shape[1] or last_seen[point] == r:
                return False
            last_seen[point] = r
    return True


def _are_pairings(pairs: Array) -> bool:
    return pairs.ndim == 3 and pairs.shape[2] == 2 and _are_permutations(pairs.reshape(len(pairs), -1))


def _are_orthogonal(matrices: Array) -> bool:
    identity = np.eye(matrices.shape[-1])
    return matrices.dtype == float and bool(np.abs(matrices @ matrices.swapaxes(-1, -2) - identity).max() < 1e-9)


@dataclass(frozen=True, eq=False, repr=False)
class Pairings(CliffordSettings, GaussianSettings):
    """Bit j is 0 when −i γ_a γ_b is +1, for (a, b) = pairs[s, j]."""

    kind = "pairings"
    pairs: Array

    @classmethod
    def arranged(cls, pairs: Array) -> "Pairings":
        """With the pairs in the order of their midpoints, which needs few swaps, and as an even
        permutation, so that the bits of a shot add up to the fermion parity."""
        return cls(_arrange(np.ascontiguousarray(pairs, np.int16)))

    @property
    def width(self) -> int:
        return int(self.pairs.shape[1])

    def _is_valid(self) -> bool:
        return _are_pairings(self.pairs)

    def describe(self, s: int) -> Any:
        return sorted(np.sort(self.pairs[s], axis=1).tolist())

    def images(self, s: int, register: Register) -> Paulis:
        return majorana_paulis(self.width, "jordan-wigner").take(np.argsort(self.pairs[s].ravel()))

    def matrix(self, s: int, register: Register) -> Array:
        return np.eye(2 * self.width)[self.pairs[s].ravel()]


@kernel
def _arrange(pairings: Array) -> Array:
    arranged = np.empty_like(pairings)
    modes = pairings.shape[1]
    places = np.empty(4 * modes, np.uint64)
    images, sources = np.empty(2 * modes, np.uint64), np.empty(2 * modes, np.uint64)
    for s in range(len(pairings)):
        places[:] = 0  # a counting sort by the sum of each pair
        for j in range(modes):
            places[np.uint64(pairings[s, j, 0] + pairings[s, j, 1] + 1)] += ONE
        running = np.uint64(0)
        for total in range(len(places)):
            running += places[total]
            places[total] = running
        for j in range(modes):
            first, second = pairings[s, j, 0], pairings[s, j, 1]
            a, b = np.uint64(min(first, second)), np.uint64(max(first, second))
            place = places[a + b]
            places[a + b] += ONE
            arranged[s, place, 0], arranged[s, place, 1] = a, b
            images[place + place], images[place + place + ONE] = a, b
            sources[a], sources[b] = place + place, place + place + ONE
        swaps = 0
        for point in range(2 * modes):  # swap each point into its place, with no branch to mispredict
            image, source = images[point], sources[point]
            images[source], sources[image] = image, source
            swaps += image != point
        if swaps & 1:
            arranged[s, -1, 0], arranged[s, -1, 1] = arranged[s, -1, 1], arranged[s, -1, 0]
    return arranged


def readout_gates(letters: Array) -> Array:
    """The gates that turn each letter into Z. BELL reads XX on its qubit and ZZ on the next."""
    steps = [(CX, letters == BELL), (S_DAGGER, letters == Y), (H, letters != Z)]
    return np.array(
        [(code, q, q + (code == CX)) for code, where in steps for q in np.flatnonzero(where)], np.int16
    ).reshape(-1, 3)


def _are_letters(letters: Array, highest: int) -> bool:
    return letters.dtype == np.int8 and letters.ndim == 2 and letters.min() >= 0 and letters.max() <= highest


def _spelled(letters: Array) -> str:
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
        return _are_letters(self.letters, Z)

    def describe(self, s: int) -> Any:
        return _spelled(self.letters[s])

    def images(self, s: int, register: Register) -> Paulis:
        return conjugate(register.majoranas, readout_gates(self.letters[s]))


@dataclass(frozen=True, eq=False, repr=False)
class ModeSwaps(CliffordSettings):
    """Mode sources[s, j] moves to place j; then the qubits, in the user's encoding, are read by `letters`."""

    kind = "mode-swaps"
    sources: Array
    letters: Array

    @property
    def width(self) -> int:
        return int(self.sources.shape[1])

    def _is_valid(self) -> bool:
        following = np.pad(self.letters[:, 1:], ((0, 0), (0, 1)))
        paired = bool((following[self.letters == BELL] == Z).all())
        shaped = self.sources.shape == self.letters.shape
        return shaped and paired and _are_permutations(self.sources) and _are_letters(self.letters, BELL)

    def describe(self, s: int) -> Any:
        return {"modes": self.sources[s].tolist(), "word": _spelled(self.letters[s])}

    def images(self, s: int, register: Register) -> Paulis:
        places = (2 * np.argsort(self.sources[s])[:, None] + [0, 1]).ravel()
        return conjugate(register.majoranas.take(places), readout_gates(self.letters[s]))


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

    def describe(self, s: int) -> Any:
        return [["cx", a, b] if code == CX else [("h", "sdg")[code], a] for code, a, b in self.gates_of(s).tolist()]

    def images(self, s: int, register: Register) -> Paulis:
        return conjugate(register.majoranas, self.gates_of(s))


@dataclass(frozen=True, eq=False, repr=False)
class OrbitalRotations(GaussianSettings):
    """Bit σn + j is the occupation of the orbital orbitals[s, σ, :, j], whatever the user's spin order."""

    kind = "orbital-rotations"
    orbitals: Array

    @property
    def width(self) -> int:
        return 2 * int(self.orbitals.shape[2])

    def _is_valid(self) -> bool:
        return self.orbitals.ndim == 4 and self.orbitals.shape[1] == 2 and _are_orthogonal(self.orbitals)

    def describe(self, s: int) -> Any:
        return dict(zip(("alpha", "beta"), self.orbitals[s].tolist(), strict=True))

    def matrix(self, s: int, register: Register) -> Array:
        modes = np.zeros((self.width, self.width))
        modes[np.arange(self.width).reshape(2, 1, -1), register.spin_modes[:, :, None]] = self.orbitals[s]
        return np.kron(modes, np.eye(2))


@dataclass(frozen=True, eq=False, repr=False)
class RotationChains(GaussianSettings):
    """Rotations of Majoranas (a, a + 1) for a in planes[starts[s]:starts[s + 1]], then the pairing pairs[s]."""

    kind = "rotation-chains"
    pairs: Array
    starts: Array
    planes: Array
    angles: Array

    @property
    def width(self) -> int:
        return int(self.pairs.shape[1])

    def _is_valid(self) -> bool:
        shaped = self.planes.dtype == np.int16 and self.planes.shape == self.angles.shape == (self.starts[-1],)
        in_range = ((self.planes >= 0) & (self.planes < 2 * self.width - 1)).all() and np.isfinite(self.angles).all()
        return bool(
            shaped and in_range and _are_pairings(self.pairs) and are_offsets(self.starts, len(self), len(self.planes))
        )

    def take(self, rows: Array | slice) -> Self:
        starts, entries = take_ragged(self.starts, rows)
        return replace(
            self, pairs=self.pairs[rows], starts=starts, planes=self.planes[entries], angles=self.angles[entries]
        )

    def chain(self, s: int) -> list[tuple[int, float]]:
        entries = slice(self.starts[s], self.starts[s + 1])
        return list(zip(self.planes[entries].tolist(), self.angles[entries].tolist(), strict=True))

    def describe(self, s: int) -> Any:
        return {"rotations": self.chain(s), "pairs": self.pairs[s].tolist()}

    def matrix(self, s: int, register: Register) -> Array:
        matrix = np.eye(2 * self.width)
        for plane, angle in self.chain(s):
            matrix[plane : plane + 2] = plane_rotation(angle) @ matrix[plane : plane + 2]
        return matrix[self.pairs[s].ravel()]


def plane_rotation(angle: float) -> Array:
    return np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])


@dataclass(frozen=True, eq=False, repr=False)
class FramedRotations(GaussianSettings):
    """Negate the Majoranas set in frames[s], move Majorana before[rounds[s], a] to place a, apply the
    block-diagonal `mixing`, and move place after[a] to a. The modes snake through a grid of `columns`."""

    kind = "framed-rotations"
    frames: Array
    rounds: Array
    before: Array
    mixing: Array
    after: Array
    columns: Array

    @property
    def width(self) -> int:
        return len(self.after) // 2

    def _is_valid(self) -> bool:
        points = 2 * self.width
        shapes = (self.frames.shape, self.rounds.shape, self.before.shape[1:], self.mixing.shape, self.after.shape)
        return bool(
            shapes == ((len(self), points), (len(self),), (points,), (points, points), (points,))
            and (self.frames.dtype, self.rounds.dtype) == (bool, np.int64)
            and 0 <= self.rounds.min() <= self.rounds.max() < len(self.before)
            and _are_permutations(self.before)
            and _are_permutations(self.after)
            and _are_orthogonal(self.mixing)
            and int(self.columns) > 0
            and self.width % int(self.columns) == 0
        )

    def take(self, rows: Array | slice) -> Self:
        return replace(self, frames=self.frames[rows], rounds=self.rounds[rows])

    def describe(self, s: int) -> Any:
        return {"round": int(self.rounds[s]), "frame": np.flatnonzero(self.frames[s]).tolist()}

    @cached_property
    def round_matrices(self) -> Array:
        """R for each round, without a frame."""
        return np.stack([self.mixing[self.after][:, np.argsort(sources)] for sources in self.before])

    def matrix(self, s: int, register: Register) -> Array:
        return np.asarray(self.round_matrices[self.rounds[s]] * np.where(self.frames[s], -1, 1))


KINDS: dict[str, type[Settings]] = {
    kind.kind: kind
    for kind in (Pairings, PauliWords, ModeSwaps, Cliffords, OrbitalRotations, RotationChains, FramedRotations)
}
