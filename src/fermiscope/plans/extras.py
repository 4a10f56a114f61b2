"""The roles that a circuit can have, and the circuits that a design adds to measure the noise."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum
from typing import NamedTuple

import numpy as np

from fermiscope.base.arrays import Array


class Role(Enum):
    """What comes before a circuit's basis change. The two calibrations have none."""

    MEASUREMENT = "measurement"  # the user's preparation
    FOLDED = "folded"  # the same, with each two-qubit gate applied three times
    ANSATZ_REFERENCE = "ansatz-reference"  # the preparation, at parameters where it gives the determinant
    FOLDED_ANSATZ_REFERENCE = "folded-ansatz-reference"
    REFERENCE = "reference"  # the X gates that make the determinant
    ZEROS = "zeros"  # nothing, to calibrate the readout
    ONES = "ones"  # X on every qubit, likewise

    @property
    def needs_preparation(self) -> bool:
        return self not in (Role.REFERENCE, Role.ZEROS, Role.ONES)

    @property
    def is_folded(self) -> bool:
        return self in (Role.FOLDED, Role.FOLDED_ANSATZ_REFERENCE)

    @property
    def is_on_the_determinant(self) -> bool:
        """Whether the state that reaches the basis change is ideally the determinant."""
        return self in (Role.REFERENCE, Role.ANSATZ_REFERENCE, Role.FOLDED_ANSATZ_REFERENCE)


CALIBRATIONS = (Role.ZEROS, Role.ONES)


class Circuit(NamedTuple):
    """`setting` is the basis change that the circuit ends in, if it has one."""

    role: Role
    setting: int | None


@dataclass(frozen=True, eq=False, repr=False)
class Extras:
    """Circuits that repeat a setting in another role.

    Attributes:
        shots: (circuits,) the shots of each.
        determinant: The qubits that are 1 in the known state of the references.
        parameters: Those at which the ansatz gives that state, if the plan was told them.
        folds_basis_change: Whether folding covers the basis change too. It does not if the weights see to its noise.
        merges: Whether the plan counts on the basis change being merged into the preparation.
    """

    circuits: tuple[Circuit, ...] = ()
    shots: Array = field(default_factory=lambda: np.zeros(0, np.int64))
    determinant: tuple[int, ...] = ()
    parameters: tuple[float, ...] | Mapping[str, float] | None = None
    folds_basis_change: bool = False
    merges: bool = False

    def __len__(self) -> int:
        return len(self.circuits)

    def has(self, role: Role) -> bool:
        return any(circuit.role is role for circuit in self.circuits)

    @property
    def mitigates_preparation(self) -> bool:
        return any(circuit.role.needs_preparation for circuit in self.circuits)

    def fit(self, settings: int, qubits: int) -> bool:
        has_shots = self.shots.dtype == np.int64 and self.shots.shape == (len(self),) and (self.shots > 0).all()
        repeat_a_setting = all(
            role not in (Role.MEASUREMENT, *CALIBRATIONS) and setting in range(settings)
            for role, setting in self.circuits
        )
        are_distinct = len(set(self.circuits)) == len(self)
        return bool(has_shots and repeat_a_setting and are_distinct and set(self.determinant) <= set(range(qubits)))

    def signature(self) -> str:
        """What decides the meaning of their counts, for the design's fingerprint. Empty if there are none."""
        if not self.circuits:
            return ""
        names = [f"{role.value}-{setting}" for role, setting in self.circuits]
        return " " + " ".join([*names, *map(str, self.determinant), "whole" if self.folds_basis_change else "part"])
