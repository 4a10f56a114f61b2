"""What the kinds share in which bit j is the occupation of mode j after a rotation of the Majoranas."""

from abc import abstractmethod

import numpy as np

from fermiscope.base.arrays import Array, pack
from fermiscope.operators.molecular import Electrons
from fermiscope.operators.register import Register
from fermiscope.settings.base import Settings
from fermiscope.settings.conservation import Check


class GaussianSettings(Settings):
    @abstractmethod
    def matrix(self, s: int, register: Register) -> Array:
        """(2·width, 2·width): R, such that the Majorana a at readout is Σ_b R[a, b] γ_b."""

    def checks(self, s: int, register: Register, electrons: Electrons | None, parity: int) -> list[Check]:
        all_bits = pack(np.ones((1, self.width), bool))
        flips_parity = np.linalg.det(self.matrix(s, register)) < 0
        return [Check(all_bits, np.array([int(flips_parity)]), parity)]


def plane_rotation(angle: float) -> Array:
    return np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
