"""The best of the known constructions, for the fewest settings or for the fewest shots."""

from math import comb

import numpy as np

from fermiscope.base.arrays import Array
from fermiscope.schedules.binary_partition import binary_partition_pairings
from fermiscope.schedules.coverage import Demand, least_cover, prune
from fermiscope.schedules.greedy_cover import complete
from fermiscope.schedules.involutions import involution_pairings
from fermiscope.schedules.matchings import distinct, restrict, to_pairings, to_partners
from fermiscope.schedules.tables import known_pairings

# Above this many operators, trying several constructions costs seconds and gains little.
_COMPARED_BELOW = 150_000


def _is_small(demand: Demand) -> bool:
    return comb(2 * demand.modes, 2 * demand.order) < _COMPARED_BELOW


def _candidates(demand: Demand) -> list[Array]:
    modes, order = demand.modes, demand.order
    if 1 < modes < 2 * order and not demand.is_reduced:
        # A pairing that holds a product holds its complement too.
        return _candidates(Demand.everything(modes, modes // 2))
    if order == 1:
        return [binary_partition_pairings(demand)]
    starts = [known_pairings(order, modes)]
    if order == 2:
        starts.append(involution_pairings(modes, halved=True))
        if not (_is_small(demand) or demand.is_reduced):
            return [start for start in starts if start is not None]
        if (larger := known_pairings(order, modes + 1)) is not None:
            starts.append(to_pairings(restrict(to_partners(larger), 2 * modes)))
    found = [start for start in starts if start is not None]
    if not found or modes <= 4 or (demand.is_reduced and _is_small(demand)):
        found.append(np.zeros((0, modes, 2), np.int16))
    candidates = [prune(complete(distinct(start), demand), demand) for start in found]
    if demand.is_reduced or order == 2:
        candidates.append(binary_partition_pairings(demand))
    return [pairings for pairings in candidates if len(pairings)]


def fewest_pairings(demand: Demand) -> Array:
    return min(_candidates(demand), key=len)


def balanced_pairings(demand: Demand) -> Array:
    """The schedule whose worst-served operator gets the largest share of the shots. With symmetries
    or other orders, that is the shortest one."""
    if demand.order != 2 or demand.is_reduced:
        return fewest_pairings(demand)
    threefold = involution_pairings(demand.modes, halved=False)
    if not _is_small(demand):
        return threefold
    candidates = [fewest_pairings(demand), distinct(threefold), threefold]
    return max(candidates, key=lambda pairings: least_cover(pairings, demand) / len(pairings))
