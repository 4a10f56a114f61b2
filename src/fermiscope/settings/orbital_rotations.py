"""A rotation of the orbitals of each spin, real or complex."""

from dataclasses import dataclass

import numpy as np

from fermiscope.base.arrays import Array, unit_rows
from fermiscope.base.files import Json
from fermiscope.operators.molecular import Electrons
from fermiscope.operators.register import Register
from fermiscope.settings.conservation import Check
from fermiscope.settings.gaussian_family import GaussianSettings
from fermiscope.settings.validation import are_unitary


@dataclass(frozen=True, eq=False, repr=False)
class OrbitalRotations(GaussianSettings):
    """Bit σn + j is the occupation of the orbital orbitals[s, σ, :, j], whatever the user's spin order."""

    kind = "orbital-rotations"
    orbitals: Array

    @property
    def width(self) -> int:
        return 2 * int(self.orbitals.shape[2])

    def _is_valid(self) -> bool:
        return self.orbitals.ndim == 4 and self.orbitals.shape[1] == 2 and are_unitary(self.orbitals)

    def describe(self, s: int) -> Json:
        alpha, beta = self.orbitals[s]
        described = {"alpha": alpha.real.tolist(), "beta": beta.real.tolist()}
        if np.iscomplexobj(self.orbitals):
            described |= {"alpha_imaginary": alpha.imag.tolist(), "beta_imaginary": beta.imag.tolist()}
        return described

    def matrix(self, s: int, register: Register) -> Array:
        modes = np.zeros((self.width, self.width), self.orbitals.dtype)
        modes[np.arange(self.width).reshape(2, 1, -1), register.spin_modes[:, :, None]] = self.orbitals[s]
        # The new annihilators are Σ conj(modes[j, p]) a_p, and a_p is (γ_2p + i γ_2p+1) / 2.
        return np.kron(modes.real, np.eye(2)) + np.kron(modes.imag, [[0, 1], [-1, 0]])

    def checks(self, s: int, register: Register, electrons: Electrons | None, parity: int) -> list[Check]:
        if electrons is None:
            return super().checks(s, register, electrons, parity)
        bits_by_spin = np.split(unit_rows(self.width), 2)
        unflipped = np.zeros(self.width // 2, int)
        return [Check(bits, unflipped, count) for bits, count in zip(bits_by_spin, electrons, strict=True)]
