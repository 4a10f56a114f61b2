"""A real rotation of the orbitals of each spin."""

from dataclasses import dataclass

import numpy as np

from fermiscope.base.arrays import Array, unit_rows
from fermiscope.base.files import Json
from fermiscope.operators.molecular import Electrons
from fermiscope.operators.register import Register
from fermiscope.settings.conservation import Check
from fermiscope.settings.gaussian_family import GaussianSettings
from fermiscope.settings.validation import are_orthogonal


@dataclass(frozen=True, eq=False, repr=False)
class OrbitalRotations(GaussianSettings):
    """Bit σn + j is the occupation of the orbital orbitals[s, σ, :, j], whatever the user's spin order."""

    kind = "orbital-rotations"
    orbitals: Array

    @property
    def width(self) -> int:
        return 2 * int(self.orbitals.shape[2])

    def _is_valid(self) -> bool:
        return self.orbitals.ndim == 4 and self.orbitals.shape[1] == 2 and are_orthogonal(self.orbitals)

    def describe(self, s: int) -> Json:
        return dict(zip(("alpha", "beta"), self.orbitals[s].tolist(), strict=True))

    def matrix(self, s: int, register: Register) -> Array:
        modes = np.zeros((self.width, self.width))
        modes[np.arange(self.width).reshape(2, 1, -1), register.spin_modes[:, :, None]] = self.orbitals[s]
        return np.kron(modes, np.eye(2))

    def checks(self, s: int, register: Register, electrons: Electrons | None, parity: int) -> list[Check]:
        if electrons is None:
            return super().checks(s, register, electrons, parity)
        bits_by_spin = np.split(unit_rows(self.width), 2)
        unflipped = np.zeros(self.width // 2, int)
        return [Check(bits, unflipped, count) for bits, count in zip(bits_by_spin, electrons, strict=True)]
