"""The circuits of a plan: what each is for, its shots and its id."""

import hashlib
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import ceil

import numpy as np

from fermiscope.base.arrays import Array
from fermiscope.base.errors import FermiscopeError
from fermiscope.operators.register import Register
from fermiscope.plans.extras import CALIBRATIONS, Circuit, Extras, Role
from fermiscope.schedules.partitions import snake
from fermiscope.settings.base import Settings


@dataclass(frozen=True, eq=False, repr=False)
class Design:
    """Circuits are numbered: one for each setting, then the extras, then the two that calibrate the readout.

    Those two keep their numbers even without shots, so that plans with the same settings share counts.

    Attributes:
        setting_shots: (settings,) the shots of each measurement circuit.
        calibration_shots: The shots of each calibration circuit, or 0.
    """

    register: Register
    settings: Settings
    setting_shots: Array
    calibration_shots: int = 0
    extras: Extras = field(default_factory=Extras)

    def __post_init__(self) -> None:
        qubits = self.register.qubits
        require_agreement("register", self.settings.fits(self.register))
        shots = self.setting_shots
        require_agreement("shots", shots.dtype == np.int64 and shots.shape == (len(self.settings),) and shots.min() > 0)
        require_agreement("calibration", self.calibration_shots >= 0)
        require_agreement("extra circuits", self.extras.fit(len(self.settings), qubits))
        shots.flags.writeable = False

    @property
    def width(self) -> int:
        """The bits of an outcome."""
        return self.settings.width

    @property
    def measurements(self) -> slice:
        return slice(0, len(self.settings))

    @property
    def basis_changes(self) -> slice:
        """The circuits that end in a setting: the measurements and the extras."""
        return slice(0, len(self.settings) + len(self.extras))

    @property
    def calibrations(self) -> slice:
        first = self.basis_changes.stop
        return slice(first, first + len(CALIBRATIONS))

    @property
    def numbered(self) -> int:
        """How many circuits have a number, whether or not they have shots."""
        return self.calibrations.stop

    @property
    def shots(self) -> Array:
        """The shots of each circuit that has any."""
        calibrations = len(CALIBRATIONS) if self.calibration_shots else 0
        return np.concatenate([self.setting_shots, self.extras.shots, np.full(calibrations, self.calibration_shots)])

    def scaled(self, factor: float) -> "Design":
        """With that many times the shots of every circuit, rounded up."""
        return replace(
            self,
            setting_shots=np.ceil(factor * self.setting_shots).astype(np.int64),
            calibration_shots=ceil(factor * self.calibration_shots),
            extras=replace(self.extras, shots=np.ceil(factor * self.extras.shots).astype(np.int64)),
        )

    def circuit(self, index: int) -> Circuit:
        if index < self.measurements.stop:
            return Circuit(Role.MEASUREMENT, index)
        if index < self.basis_changes.stop:
            return self.extras.circuits[index - self.measurements.stop]
        return Circuit(CALIBRATIONS[index - self.calibrations.start], None)

    @cached_property
    def fingerprint(self) -> str:
        """A hash of what the circuits measure. docs/formats.md defines it."""
        heading = f"{self.settings.kind} {self.register.signature}"
        digest = hashlib.sha256(heading.encode())
        for array in self.settings.arrays().values():
            digest.update(f" {array.dtype.str}{array.shape}".encode())
            digest.update(np.ascontiguousarray(array).data)
        digest.update(self.extras.signature().encode())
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
        role, setting = self.circuit(index)
        if setting is None:
            return role.value
        number = str(setting).zfill(digits)
        return number if role is Role.MEASUREMENT else f"{role.value}-{number}"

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
