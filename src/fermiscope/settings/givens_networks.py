"""Orbital rotations that are given gate by gate, so that a plan knows where their noise enters."""

from dataclasses import dataclass

import numpy as np

from fermiscope.base.arrays import Array, kernel, mix_rows
from fermiscope.base.files import Json
from fermiscope.settings.orbital_rotations import OrbitalRotations


@dataclass(frozen=True, eq=False, repr=False)
class GivensNetworks(OrbitalRotations):
    """Gate g of setting s turns the orbitals p = pairs[s, g] and p + 1 of spin σ by angles[s, σ, g].

    Orbital p becomes cos · p + sin · (p + 1). An angle of 0 is no gate. `orbitals` is the product of the gates.
    """

    kind = "givens-networks"
    pairs: Array
    angles: Array

    @classmethod
    def of(cls, n: int, pairs: Array, angles: Array) -> "GivensNetworks":
        return cls(network_orbitals(n, pairs, angles), pairs, angles)

    def _is_valid(self) -> bool:
        count, _, n, _ = self.orbitals.shape
        are_shaped = self.pairs.ndim == 2 and self.angles.shape == (count, 2, self.pairs.shape[1])
        are_typed = self.pairs.dtype == np.int64 and self.angles.dtype == float
        are_on_the_line = len(self.pairs) == count and ((self.pairs >= 0) & (self.pairs < n - 1)).all()
        if not (super()._is_valid() and are_shaped and are_typed and are_on_the_line):
            return False
        return bool(np.abs(network_orbitals(n, self.pairs, self.angles) - self.orbitals).max() < 1e-9)

    def gates(self, s: int, spin: int) -> list[tuple[int, float]]:
        """The lower orbital and the angle of each gate, in order."""
        listed = zip(self.pairs[s].tolist(), self.angles[s, spin].tolist(), strict=True)
        return [(pair, angle) for pair, angle in listed if angle != 0]

    def describe(self, s: int) -> Json:
        return {"alpha": self.gates(s, 0), "beta": self.gates(s, 1)}


@kernel
def network_orbitals(n: int, pairs: Array, angles: Array) -> Array:
    """(settings, channels, n, n), orbitals as columns, from (settings, gates) pairs and (settings, channels, gates)."""
    settings, channels, gates = angles.shape
    orbitals = np.empty((settings, channels, n, n))
    for s in range(settings):
        for channel in range(channels):
            rows = np.eye(n)
            for g in range(gates):
                angle = angles[s, channel, g]
                mix_rows(rows, pairs[s, g], pairs[s, g] + 1, np.cos(angle), np.sin(angle))
            orbitals[s, channel] = rows.T
    return orbitals
