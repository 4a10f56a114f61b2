"""The sources of noise that the design follows, with their published strengths and how far those are trusted.

Each source has a table of what it does to the outcomes. The gates' come first, as (spins, pairs, 2, SIDES, KINDS),
and then the readout's, as (2 spins, 2, orbitals): an orbital's chance to be dropped, and to be lost and made up for.
"""

from typing import NamedTuple

import numpy as np

from fermiscope.base.arrays import Array
from fermiscope.noise.faults import COHERENT, INCOHERENT, KINDS, PAULIS_OF_A_FAULT, SIDES
from fermiscope.plans.device import Device, fault_chances, misread_chances

# How far true rates are taken to be from the published ones, as relative standard deviations. Published figures
# are hours old, and give one number for 15 faults that differ widely.
_PAIR_DRIFT = 0.35
_PAULI_DRIFT = 0.6
_READOUT_DRIFT = 0.4
# Decay and coherent errors are not published at all. They are taken to be this strong beside one Pauli fault, which
# makes decay a quarter of a gate's error.
_UNPUBLISHED = 4.0

# Of the 30 Pauli faults of a Givens gate, 8 flip each qubit alone, and about 20 change the electron count.
_PAULIS_THAT_FLIP_A_QUBIT = 8
_PAULIS_THAT_ARE_DROPPED = 20


class SpinRates(NamedTuple):
    """The device's line, cut into the two spins' halves."""

    pauli: Array  # (2, n − 1): the chance of each one of the 15 faults after a CNOT
    gained: Array  # (2, n): the chance that an empty orbital is read as filled
    lost: Array  # (2, n): the reverse

    @classmethod
    def of(cls, device: Device) -> "SpinRates":
        gained, lost = misread_chances(device).reshape(2, 2, -1)
        n = gained.shape[1]
        within_spins = np.delete(fault_chances(device), n - 1)
        return cls(within_spins.reshape(2, n - 1) / 15, gained, lost)

    def scaled(self, gates: Array | float, gained: Array | float, lost: Array | float) -> "SpinRates":
        """With each kind of rate multiplied by its factor. A readout never gets worse than chance."""
        return SpinRates(gates * self.pauli, np.minimum(0.5, gained * self.gained), np.minimum(0.5, lost * self.lost))

    def drifted(self) -> list["SpinRates"]:
        """These rates with each one in turn a standard deviation higher."""
        by_pair = 1 + _PAIR_DRIFT * np.eye(self.pauli.size).reshape(-1, *self.pauli.shape)
        by_qubit = 1 + _READOUT_DRIFT * np.eye(self.lost.size).reshape(-1, *self.lost.shape)
        return [
            *(self.scaled(factors, 1, 1) for factors in by_pair),
            *(self.scaled(1, factors, 1) for factors in by_qubit),
            *(self.scaled(1, 1, factors) for factors in by_qubit),
        ]

    def with_gate_flips(self, pairs: Array, noise_factors: Array) -> tuple[Array, Array]:
        """The chances to gain and to lose an electron on each qubit, by the readout or by these (2, gates) gates."""
        qubits = np.eye(self.gained.shape[1])
        by_gate = _PAULIS_THAT_FLIP_A_QUBIT * noise_factors * self.pauli[:, pairs]
        flips = by_gate @ (qubits[pairs] + qubits[pairs + 1])
        return self.gained + flips, self.lost + flips

    def drops(self, pairs: Array) -> Array:
        """(2, gates): the chance that each gate makes post-selection drop the shot."""
        return _PAULIS_THAT_ARE_DROPPED * self.pauli[:, pairs]


class Sources(NamedTuple):
    strengths: Array  # (sources,): the factor of each table under the published rates
    drifts: Array  # (rows, sources): independent ways for those to be off, each of one standard deviation

    @classmethod
    def of(cls, rates: SpinRates, *, spins_alike: bool) -> "Sources":
        """If the spins are alike, one table stands for a gate fault of either."""
        n = rates.gained.shape[1]
        strengths = np.zeros((2, n - 1, 2, SIDES, KINDS))
        strengths[:, :, INCOHERENT] = rates.pauli[:, :, None, None] * PAULIS_OF_A_FAULT
        drifts = np.zeros_like(strengths)
        drifts[:, :, INCOHERENT] = _PAULI_DRIFT * rates.pauli[:, :, None, None] * np.sqrt(PAULIS_OF_A_FAULT)
        drifts[:, :, COHERENT] = _UNPUBLISHED * rates.pauli[:, :, None, None]
        pair_drifts = _PAIR_DRIFT * strengths
        # A device's gates are built alike, so each kind of fault is also off in the same way on all of them.
        kind_drifts = drifts.copy()
        if spins_alike:
            strengths = strengths.sum(axis=0)
            drifts = np.hypot(*drifts)
            pair_drifts = np.hypot(*pair_drifts)
            kind_drifts = kind_drifts.sum(axis=0)

        # The readout's tables hold their rates already.
        readout = np.ones(4 * n)
        one_by_one = np.diag(np.concatenate([drifts.ravel(), _READOUT_DRIFT * readout]))
        kinds = 2 * SIDES * KINDS
        pairs = strengths.size // kinds
        by_pair = np.repeat(np.eye(pairs), kinds, axis=1) * pair_drifts.ravel()
        by_kind = np.tile(np.eye(kinds), pairs) * kind_drifts.ravel()
        shared = np.pad(np.vstack([by_pair, by_kind]), ((0, 0), (0, len(readout))))
        # The gates and the readout drift apart, and each of the readout's two effects follows its own rates.
        by_effect = np.pad(np.tile(np.repeat(np.eye(2), n, axis=1), 2), ((0, 0), (strengths.size, 0)))
        all_drifts = np.vstack([one_by_one, shared, _READOUT_DRIFT * by_effect])
        return cls(np.concatenate([strengths.ravel(), readout]), all_drifts)
