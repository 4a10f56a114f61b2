"""Which products of Majoranas a schedule must hold, and how often it holds them."""

from dataclasses import dataclass
from math import comb

import numpy as np

from fermiscope.base.arrays import Array, kernel, spans
from fermiscope.schedules.subsets import products, subsets


@dataclass(frozen=True, eq=False)
class Demand:
    """The products of 2, 4, ..., 2·order of the 2·modes points that symmetry leaves to be measured.

    A product of 2k points is needed if their `labels` XOR to 0 for even k, or to `odd_label` for odd k.
    """

    modes: int
    order: int
    labels: Array
    odd_label: int = 0

    @classmethod
    def everything(cls, modes: int, order: int) -> "Demand":
        return cls(modes, order, np.zeros(2 * modes, np.int64))

    @property
    def is_reduced(self) -> bool:
        return bool((self.labels != self.labels[0]).any())

    @property
    def orders(self) -> range:
        return range(1, self.order + 1)

    def needed(self, order: int) -> Array:
        """One flag for each product of 2·order points, by rank."""
        if not self.is_reduced:
            return np.ones(comb(2 * self.modes, 2 * order), bool)
        total = np.zeros(comb(2 * self.modes, 2 * order), np.int64)
        for column in subsets(2 * self.modes, 2 * order).T:
            total ^= self.labels[column]
        return total == self.odd_label * (order % 2)


def _blocks(pairings: Array, order: int) -> list[slice]:
    return list(spans(len(pairings), 4_000_000 // comb(pairings.shape[1], order)))


def times_covered(pairings: Array, order: int) -> Array:
    """For each product of 2·order points, by rank, the number of pairings that hold it."""
    times = np.zeros(comb(2 * pairings.shape[1], 2 * order), np.int32)
    for block in _blocks(pairings, order):
        np.add.at(times, products(pairings[block], order)[0].ravel(), np.int32(1))
    return times


def least_cover(pairings: Array, demand: Demand) -> int:
    """How often the needed product that is held least often is held."""
    times = (times_covered(pairings, k)[demand.needed(k)] for k in demand.orders)
    return min(int(held.min(initial=len(pairings))) for held in times)


def prune(pairings: Array, demand: Demand) -> Array:
    """Drop, from the end, each pairing whose needed products are all held by others."""
    spare = [np.where(demand.needed(k), times_covered(pairings, k) - 1, 2**30) for k in demand.orders]
    starts = np.cumsum([0] + [len(part) for part in spare])
    all_spare = np.concatenate(spare)
    keep = np.ones(len(pairings), bool)
    for block in reversed(_blocks(pairings, demand.order)):
        ranks = np.hstack([products(pairings[block], k)[0] + starts[k - 1] for k in demand.orders])
        drop_redundant(ranks, all_spare, keep[block])
    return pairings[keep] if keep.any() else pairings[:1]


@kernel
def drop_redundant(held: Array, spare: Array, keep: Array) -> None:
    """Clear `keep[s]` while every item in `held[s]` has a `spare` holder, going from the last row up."""
    for s in range(len(held) - 1, -1, -1):
        if spare[held[s]].min() > 0:
            keep[s] = False
            for item in held[s]:
                spare[item] -= 1
