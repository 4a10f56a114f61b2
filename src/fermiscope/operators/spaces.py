"""The operators of a k-RDM, numbered by rank so that each has a place in a flat array."""

from dataclasses import dataclass
from functools import cached_property
from math import comb
from typing import NamedTuple

import numpy as np

from fermiscope.base.arrays import Array, offsets
from fermiscope.operators.majorana import MajoranaSum
from fermiscope.operators.pauli import PauliSum
from fermiscope.schedules.subsets import rank_rows, subsets


class Signatures(NamedTuple):
    """Two operators can be in one RDM element only if they have the same `flips`, a hash of the sites
    that they change, and their `support`, taken modulo 64, has at most `room` sites in all."""

    flips: Array
    support: Array
    room: Array


def _site_keys(sites: int) -> tuple[Array, Array]:
    keys = np.random.default_rng(0).integers(2**64, size=sites, dtype=np.uint64)
    return keys, np.uint64(1) << (np.arange(sites) % 64).astype(np.uint64)


@dataclass(frozen=True)
class MajoranaSpace:
    """Γ_A for |A| = 2, 4, ..., 2·order: by degree, then by the rank of A."""

    modes: int
    order: int

    @cached_property
    def starts(self) -> Array:
        return offsets([comb(2 * self.modes, 2 * k) for k in range(1, self.order + 1)])

    @property
    def size(self) -> int:
        return sum(comb(2 * self.modes, 2 * k) for k in range(1, self.order + 1))

    def indices(self) -> Array:
        """Row r is the operator of rank r, padded with -1."""
        rows = np.full((self.size, 2 * self.order), -1, np.int16)
        for k in range(1, self.order + 1):
            rows[self.starts[k - 1] : self.starts[k], : 2 * k] = subsets(2 * self.modes, 2 * k)
        return rows

    def rank(self, indices: Array) -> Array:
        ranks, degrees = np.zeros(len(indices), np.int64), (indices >= 0).sum(axis=1)
        for k in range(1, min(self.order, indices.shape[1] // 2) + 1):
            ranks[degrees == 2 * k] = self.starts[k - 1] + rank_rows(indices[degrees == 2 * k, : 2 * k], 2 * self.modes)
        return ranks

    def signatures(self, site_of_mode: Array | None = None) -> Signatures:
        """Each mode is a site of its own, unless `site_of_mode` joins some, as a sum over spins does."""
        if site_of_mode is None:
            site_of_mode = np.arange(self.modes)
        sites = np.append(np.repeat(site_of_mode, 2), -1)
        keys, bits = (np.append(table, np.uint64(0))[sites] for table in _site_keys(self.modes))
        flips, support, changed = np.zeros((3, self.size), np.uint64)
        for column in self.indices().T:
            flips ^= keys[column]
            support |= bits[column]
            changed ^= bits[column]
        return Signatures(flips, support, (self.order + np.bitwise_count(changed) // 2).astype(np.uint8))


@dataclass(frozen=True)
class PauliSpace:
    """Pauli operators on 1, ..., order qubits: by weight, then by the rank of the qubits, then by the
    letters as base-3 digits (X, Y, Z = 0, 1, 2) with the lowest qubit's last."""

    qubits: int
    order: int

    @cached_property
    def starts(self) -> Array:
        return offsets([comb(self.qubits, k) * 3**k for k in range(1, self.order + 1)])

    @property
    def size(self) -> int:
        return sum(comb(self.qubits, k) * 3**k for k in range(1, self.order + 1))

    def rank(self, qubits: Array, letters: Array) -> Array:
        """Of operators of one weight, given along the last axis with the qubits ascending."""
        k = qubits.shape[-1]
        return np.asarray(self.starts[k - 1] + rank_rows(qubits, self.qubits) * 3**k + letters @ 3 ** np.arange(k))

    def signatures(self) -> Signatures:
        keys, bits = _site_keys(self.qubits)
        flips, support = [], []
        for k in range(1, self.order + 1):
            chosen = subsets(self.qubits, k)
            changes = np.arange(3**k)[:, None] // 3 ** np.arange(k) % 3 < 2
            flips.append(np.bitwise_xor.reduce(keys[chosen][:, None] * changes, axis=2).ravel())
            support.append(np.repeat(np.bitwise_or.reduce(bits[chosen], axis=1), 3**k))
        return Signatures(np.concatenate(flips), np.concatenate(support), np.full(self.size, self.order, np.uint8))


Terms = MajoranaSum | PauliSum
# A list of operators to be read: an RDM's by rank, or an observable's terms by position.
Operators = MajoranaSpace | PauliSpace | Terms
