"""The circuits of a plan. Each is a row with a preparation, a setting, its shots and an id."""

import hashlib
from bisect import bisect_right
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from fermiscope.base.arrays import Array
from fermiscope.base.errors import FermiscopeError
from fermiscope.operators.register import Register
from fermiscope.plans.preparation import MEASUREMENT, Preparation, calibrations
from fermiscope.schedules.partitions import snake
from fermiscope.settings.base import Settings

# A calibration takes its `calibration_shots` twice: with each qubit in 0, and in 1.
HELD_VALUES = 2


class Row(NamedTuple):
    """One circuit. `setting` is the basis change that it ends in, or None for a readout calibration."""

    preparation: Preparation
    setting: int | None


class Repeat(NamedTuple):
    """Some of the settings after one preparation. `settings` and `shots` are (circuits,)."""

    preparation: Preparation
    settings: Array
    shots: Array


@dataclass(frozen=True)
class Compilation:
    """How the ansatz that a plan was told is compiled for its device.

    Attributes:
        starts: The physical qubit on which each of the circuit's qubits starts, or None if no wiring limits them. They
            are read on the qubits of the plan's device.
        seed: For the transpiler's routing.
        two_qubit_gates: The most in a circuit that is not folded, with its basis change.
    """

    starts: tuple[int, ...] | None = None
    seed: int = 0
    two_qubit_gates: int = 0

    def __post_init__(self) -> None:
        if self.starts is not None:  # a file holds a list
            object.__setattr__(self, "starts", tuple(self.starts))


@dataclass(frozen=True, eq=False, repr=False)
class Design:
    """Circuits are numbered: one for each setting, then the repeats, then those that calibrate the readout.

    Those keep their numbers even without shots, so that plans with the same settings share counts.

    Attributes:
        setting_shots: (settings,) the shots of each setting after the user's own circuit.
        calibration_shots: The shots of the calibration in which a qubit holds 0, and as many in which it holds 1.
        repeats: The circuits that mitigation adds, with one entry for each other preparation.
        merges: Whether the plan counts on each basis change being merged into the preparation's last rotation.
        compilation: If the plan was told the ansatz.
        calibrates_crosstalk: If not, the calibration has only its circuits of all zeros and all ones.
        is_topped_up: Whether shots were added until the error bar of these same shots was small enough.
    """

    register: Register
    settings: Settings
    setting_shots: Array
    calibration_shots: int = 0
    repeats: tuple[Repeat, ...] = ()
    merges: bool = False
    compilation: Compilation | None = None
    calibrates_crosstalk: bool = True
    is_topped_up: bool = False

    def __post_init__(self) -> None:
        require_agreement("register", self.settings.fits(self.register))
        require_agreement("calibration", self.calibration_shots >= 0)
        names = {preparation.name for preparation in (*self.preparations, *calibrations(self.width))}
        require_agreement("extra circuits", len(names) == 1 + len(self.repeats) + len(calibrations(self.width)))
        for preparation, settings, shots in self._blocks:
            require_agreement("shots", shots.dtype == np.int64 and shots.shape == settings.shape and shots.min() > 0)
            are_in_order = (np.diff(settings, prepend=-1, append=len(self.settings)) > 0).all()
            require_agreement("extra circuits", are_in_order and preparation.fits(self.register.qubits))
            shots.flags.writeable = False

    @cached_property
    def _blocks(self) -> tuple[Repeat, ...]:
        return Repeat(MEASUREMENT, np.arange(len(self.settings)), self.setting_shots), *self.repeats

    @cached_property
    def _starts(self) -> list[int]:
        """The number of each block's first circuit, and last that of the first calibration."""
        return list(accumulate((len(block.settings) for block in self._blocks), initial=0))

    @property
    def width(self) -> int:
        """The bits of an outcome."""
        return self.settings.width

    @property
    def preparations(self) -> list[Preparation]:
        """Those that are followed by a setting. The first is the user's own circuit."""
        return [block.preparation for block in self._blocks]

    @property
    def mitigates_preparation(self) -> bool:
        """Whether any circuit measures the noise of the user's own gates."""
        return any(repeat.preparation.runs_ansatz for repeat in self.repeats)

    @property
    def determinant(self) -> tuple[int, ...]:
        """The qubits that are 1 in the known state of the references, if there are any."""
        return next((repeat.preparation.ones for repeat in self.repeats if repeat.preparation.ones), ())

    def circuits_of(self, preparation: Preparation) -> slice:
        place = self.preparations.index(preparation)
        return slice(self._starts[place], self._starts[place + 1])

    def settings_of(self, preparation: Preparation) -> Array:
        """(circuits,): the setting of each circuit with this preparation."""
        return self._blocks[self.preparations.index(preparation)].settings

    @property
    def measurements(self) -> slice:
        return slice(0, len(self.settings))

    @property
    def basis_changes(self) -> slice:
        """The circuits that end in a setting: the measurements and the repeats."""
        return slice(0, self._starts[-1])

    @property
    def calibrations(self) -> slice:
        return slice(self._starts[-1], self._starts[-1] + len(calibrations(self.width)))

    @property
    def numbered(self) -> int:
        """How many circuits have a number, whether or not they have shots."""
        return self.calibrations.stop

    @property
    def shots(self) -> Array:
        """The shots of each circuit that has any."""
        return np.concatenate([*(block.shots for block in self._blocks), self._shots_of_calibrations])

    @property
    def _shots_of_calibrations(self) -> Array:
        """The circuits come in pairs of opposite patterns, and the pairs share the shots evenly."""
        pairs = len(calibrations(self.width)) // HELD_VALUES if self.calibrates_crosstalk else 1
        by_pair = (self.calibration_shots + np.arange(pairs)[::-1]) // pairs
        return np.repeat(by_pair[by_pair > 0], HELD_VALUES)

    @property
    def kinds(self) -> Array:
        """For each circuit that has shots, the number of its preparation. The calibrations all have the last."""
        sizes = [*np.diff(self._starts), len(self._shots_of_calibrations)]
        return np.repeat(np.arange(len(sizes)), sizes)

    def with_shots(self, shots: Array) -> "Design":
        """The same circuits with other `shots`."""
        repeats = tuple(own._replace(shots=shots[self.circuits_of(own.preparation)]) for own in self.repeats)
        calibration_shots = int(shots[self.calibrations].sum()) // HELD_VALUES
        return replace(
            self, setting_shots=shots[self.measurements], repeats=repeats, calibration_shots=calibration_shots
        )

    def row(self, index: int) -> Row:
        if index >= self.calibrations.start:
            return Row(calibrations(self.width)[index - self.calibrations.start], None)
        place = bisect_right(self._starts, index) - 1
        preparation, settings, _ = self._blocks[place]
        return Row(preparation, int(settings[index - self._starts[place]]))

    @cached_property
    def fingerprint(self) -> str:
        """A hash of what the circuits measure. docs/formats.md defines it."""
        heading = f"{self.settings.kind} {self.register.signature}"
        digest = hashlib.sha256(heading.encode())
        for array in self.settings.arrays().values():
            digest.update(f" {array.dtype.str}{array.shape}".encode())
            digest.update(np.ascontiguousarray(array).data)
        if self.repeats:
            names = map(self._name, range(self.measurements.stop, self.basis_changes.stop))
            is_folded_whole = any(preparation.folds_basis_change for preparation in self.preparations)
            words = [*names, *map(str, self.determinant), "whole" if is_folded_whole else "part"]
            digest.update((" " + " ".join(words)).encode())
        return digest.hexdigest()[:12]

    def id(self, index: int) -> str:
        return f"{self.fingerprint}-{self._name(index)}"

    def sortable_id(self, index: int) -> str:
        """With its number padded, for the name of a file."""
        return f"{self.fingerprint}-{self._name(index, len(str(len(self.settings) - 1)))}"

    def index(self, circuit_id: str) -> int | None:
        """The inverse of `id`, or None if there is no such circuit."""
        fingerprint, _, name = circuit_id.partition("-")
        if fingerprint != self.fingerprint:
            return None
        is_number = name.isascii() and name.isdigit() and len(name) < 12 and name == str(int(name))
        if is_number and int(name) < len(self.settings):
            return int(name)
        return self._named.get(name)

    def _name(self, index: int, digits: int = 1) -> str:
        preparation, setting = self.row(index)
        if setting is None:
            return preparation.name
        number = str(setting).zfill(digits)
        return number if index < len(self.settings) else f"{preparation.name}-{number}"

    @cached_property
    def _named(self) -> dict[str, int]:
        return {self._name(index): index for index in range(self.measurements.stop, self.numbered)}

    def positions(self) -> list[list[int]]:
        """The [row, column] of each qubit. On a grid they snake along the rows."""
        if self.register.layout == "line":
            return [[0, qubit] for qubit in range(self.width)]
        columns = self.settings.grid_columns
        rows = -(-self.width // columns)
        cells = np.argsort(snake(rows, columns).ravel())[: self.width]
        return [list(divmod(cell, columns)) for cell in cells.tolist()]


def require_agreement(part: str, holds: bool | np.bool_) -> None:
    if not holds:
        raise FermiscopeError(f"the plan's {part} and its settings do not agree")
