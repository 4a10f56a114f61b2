"""The schedules of Bonet-Monroig et al., Phys. Rev. X 10, 031064 (2020), Appendices A and C to E.

Blocks are halved as evenly as their sizes allow, so every size works. A partial schedule is an
array of partners over all points, in which the points that it does not use are left alone.
"""

from functools import cache, lru_cache
from itertools import combinations, product

import numpy as np

from fermiscope.base.arrays import Array, kernel
from fermiscope.schedules.coverage import Demand, prune
from fermiscope.schedules.covering_arrays import all_words
from fermiscope.schedules.finite_field import field, next_prime_power
from fermiscope.schedules.greedy_cover import complete
from fermiscope.schedules.matchings import distinct, round_robin, to_pairings

Part = tuple[Array, Array]  # some points, and a schedule over their places in that list


def binary_partition_pairings(demand: Demand) -> Array:
    """2N - 1 pairings for order 1 and about 10/3 N² for order 2. The paper stops there; higher orders
    add a greedy cover of what is left."""
    points = 2 * demand.modes
    if demand.order == 1 and not demand.is_reduced:
        return to_pairings(round_robin(points))
    if demand.order == 2 and not demand.is_reduced and demand.modes > 3:
        return to_pairings(quadruples(points))
    if demand.order == 1:
        partners = _pairs_by_symmetry(demand)
    else:
        # Many symmetries make bins so small that ignoring the last few is cheaper.
        labels = _independent_bits(demand.labels)
        subgroups = (labels % (1 << bits) for bits in range(int(labels.max()).bit_length() + 1))
        partners = np.vstack([min(map(quadruples_by_symmetry, subgroups), key=len), _pairs_by_symmetry(demand)])
    occupations = np.arange(points)[None]  # so that there is a setting even if symmetry leaves nothing to measure
    return prune(complete(to_pairings(np.vstack([partners, occupations])), demand), demand)


def _side_by_side(points: int, parts: list[Part]) -> Array:
    """Run schedules on disjoint points at the same time."""
    rounds = max((len(schedule) for _, schedule in parts), default=0)
    partners = np.empty((rounds, points), np.int16)
    partners[:] = np.arange(points, dtype=np.int16)
    for members, schedule in parts:
        _write(partners, members, np.ascontiguousarray(schedule, np.int16))
    return partners


@kernel
def _write(partners: Array, members: Array, schedule: Array) -> None:
    for row in range(len(schedule)):
        for place in range(len(members)):
            partners[row, members[place]] = members[schedule[row, place]]


def _between(left: int, right: int) -> Array:
    """Pair each of the first `left` points with each of the next `right`."""
    few, many = sorted([np.arange(left), left + np.arange(right)], key=len)
    rounds = np.arange(len(many) if len(few) else 0)[:, None]
    partners = np.tile(np.arange(left + right), (len(rounds), 1))
    opposite = many[(rounds + np.arange(len(few))) % max(len(many), 1)]
    partners[rounds, few], partners[rounds, opposite] = opposite, few
    return partners


def parallel_iteration(lengths: list[int]) -> Array:
    """Tuples of one index into each list, in which any two items of different lists meet (Appendix E)."""
    if len(lengths) == 2:
        return np.indices(lengths).reshape(2, -1).T
    size = max(lengths)
    if len(lengths) > 3:
        size = next_prime_power(max(size, len(lengths) - 1))
    slope, start = np.divmod(np.arange(size * size), size)
    if len(lengths) == 3:
        return np.column_stack([slope, start, (slope + start) % size]) % lengths
    gf = field(size)
    return np.column_stack([slope, gf.add[gf.multiply[slope, : len(lengths) - 1], start[:, None]]]) % lengths


def _all_against_all(points: int, parts: list[Part]) -> Array:
    """Run schedules on disjoint points so that each round of one meets each round of every other."""
    parts = [part for part in parts if len(part[1])]
    if len(parts) < 2:
        return _side_by_side(points, [])
    rounds = parallel_iteration([len(schedule) for _, schedule in parts])
    return _side_by_side(points, [(members, s[i]) for (members, s), i in zip(parts, rounds.T, strict=True)])


def _halves(block: Array) -> list[Array]:
    return [block[: len(block) // 2], block[len(block) // 2 :]]


def _within(members: Array) -> Part:
    return members, round_robin(len(members))


def _across(left: Array, right: Array) -> Part:
    return np.concatenate([left, right]), _between(len(left), len(right))


@lru_cache(maxsize=64)
def _two_and_two(size: int) -> Array:
    return _all_against_all(size, [_within(half) for half in _halves(np.arange(size))])


@lru_cache(maxsize=64)
def _three_and_one(first: int, second: int) -> Array:
    """Two points in one half of a block, a third in its other half, and the fourth in the other block."""
    everyone = np.arange(first + second)
    left, right = _halves(everyone[:first]), _halves(everyone[first:])
    schedules = []
    for a, b in product((0, 1), repeat=2):
        both = np.concatenate([left[a], right[b]])
        places = np.split(np.arange(len(both)), [len(left[a])])
        within = both, _side_by_side(len(both), [_within(members) for members in places])
        schedules.append(_all_against_all(len(everyone), [within, _across(left[1 - a], right[1 - b])]))
    return np.vstack(schedules)


def quadruples(points: int) -> Array:
    """Matchings in which any four points are two pairs (Appendix C)."""
    blocks, schedules = [np.arange(points)], [_side_by_side(points, [])]
    while points > 3 and max(map(len, blocks)) > 2:
        schedules.append(_side_by_side(points, [(block, _two_and_two(len(block))) for block in blocks]))
        # A round lasts as long as its largest pair of blocks, so the large blocks should meet early.
        by_size = sorted(blocks, key=len, reverse=True)
        for difference in range(1, len(blocks)):
            met = [(block, by_size[i ^ difference]) for i, block in enumerate(by_size) if i < i ^ difference]
            parts = [(np.concatenate([a, b]), _three_and_one(len(a), len(b))) for a, b in met]
            schedules.append(_side_by_side(points, parts))
        blocks = [half for block in blocks for half in _halves(block)]
    return np.vstack(schedules)


def _independent_bits(labels: Array) -> Array:
    """Equivalent labels for sets of even size, with no bit that the others imply."""
    left, reduced = labels ^ labels[0], np.zeros_like(labels)
    while left.any():
        anywhere = np.bitwise_or.reduce(left)
        has_bit = (left & anywhere & -anywhere) != 0
        reduced |= has_bit.astype(np.int64) << int(reduced.max()).bit_length()
        left = np.where(has_bit, left ^ left[has_bit][0], left)
    return reduced


def _bins_apart(labels: Array, difference: int) -> list[Part]:
    """Schedules for the pairs of points whose labels differ by `difference`."""
    bins = {label: np.flatnonzero(labels == label) for label in np.unique(labels).tolist()}
    if difference == 0:
        return [_within(members) for members in bins.values()]
    return [_across(bins[a], bins[b]) for a, b in combinations(bins, 2) if a ^ b == difference]


def _pairs_by_symmetry(demand: Demand) -> Array:
    return _side_by_side(len(demand.labels), _bins_apart(demand.labels, demand.odd_label))


def quadruples_by_symmetry(labels: Array) -> Array:
    """Appendix D. Four labels that XOR to 0 split into two pairs with the same even difference."""
    bins = [np.flatnonzero(labels == label) for label in np.unique(labels)]
    schedules = [_side_by_side(len(labels), [(members, quadruples(len(members))) for members in bins])]
    for difference in np.unique(labels[:, None] ^ labels).tolist():
        if difference % 2 == 0:
            schedules.append(_all_against_all(len(labels), _bins_apart(labels, difference)))
    return np.vstack(schedules)


def binary_partition_words(qubits: int, order: int) -> Array:
    """Appendix A: colour the qubits so that any `order` of them get different colours in some
    colouring, then try every choice of a letter for each colour. 6⌈log N⌉ + 3 words for order 2."""
    index = np.arange(qubits)

    @cache
    def colourings(size: int, bits: int) -> list[Array]:
        """For `size` qubits whose indices agree above the lowest `bits` bits."""
        if size == 1:
            return [np.zeros(qubits, np.int8)]
        return [
            np.where(index >> top & 1, low + upper, lower)
            for top in range(bits)
            for low in range(1, size)
            for lower, upper in product(colourings(low, top), colourings(size - low, top))
        ]

    letters = all_words(order)
    return distinct(np.vstack([letters[:, colours] for colours in colourings(order, (qubits - 1).bit_length())]))
