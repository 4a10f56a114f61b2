"""Rotations of neighbouring Majoranas, then a pairing."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fermiscope.base.arrays import Array, are_offsets, take_ragged
from fermiscope.base.files import Json
from fermiscope.operators.register import Register
from fermiscope.settings.gaussian_family import GaussianSettings, plane_rotation
from fermiscope.settings.validation import are_pairings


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
            shaped and in_range and are_pairings(self.pairs) and are_offsets(self.starts, len(self), len(self.planes))
        )

    def take(self, rows: Array | slice) -> Self:
        starts, entries = take_ragged(self.starts, rows)
        return replace(
            self, pairs=self.pairs[rows], starts=starts, planes=self.planes[entries], angles=self.angles[entries]
        )

    def chain(self, s: int) -> list[tuple[int, float]]:
        entries = slice(self.starts[s], self.starts[s + 1])
        return list(zip(self.planes[entries].tolist(), self.angles[entries].tolist(), strict=True))

    def describe(self, s: int) -> Json:
        return {"rotations": self.chain(s), "pairs": self.pairs[s].tolist()}

    def matrix(self, s: int, register: Register) -> Array:
        matrix = np.eye(2 * self.width)
        for plane, angle in self.chain(s):
            matrix[plane : plane + 2] = plane_rotation(angle) @ matrix[plane : plane + 2]
        return matrix[self.pairs[s].ravel()]
