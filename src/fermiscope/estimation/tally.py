"""Sums of parities over shots, for every operator that each setting reads.

Shots are transposed so that one word holds one bit of 64 outcomes. A parity is then an XOR of
words and its sum a popcount. Outcomes that repeat are weighted through the binary digits of their
tallies.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fermiscope.base.arrays import ONE, Array, inlined, kernel, merge_rows, popcount
from fermiscope.operators.spaces import Signatures
from fermiscope.plans.counts import Shots
from fermiscope.plans.readings import Reader
from fermiscope.plans.settings import Settings


class Tally(NamedTuple):
    """`sums` is Σ factor × parity and `exposure` is Σ factor², over shots. Row r of `together` is for the
    operators A, B = divmod(pairs[r], size), over the shots that read both: Σ AB, Σ A, Σ B and Σ 1."""

    sums: Array
    exposure: Array
    pairs: Array
    together: Array

    def plus(self, other: "Tally") -> "Tally":
        pairs, together = merge_rows(
            np.r_[self.pairs, other.pairs][:, None], np.vstack([self.together, other.together])
        )
        return Tally(self.sums + other.sums, self.exposure + other.exposure, pairs[:, 0], together)


@dataclass(frozen=True, eq=False)
class Tallier:
    """With `signatures` it also tallies pairs of operators that can share an RDM element. With
    `circuit_means`, each circuit counts as one shot."""

    reader: Reader
    signatures: Signatures | None = None
    circuit_means: bool = False

    def __call__(self, part: tuple[Settings, Shots]) -> Tally:
        settings, shots = part
        totals = np.zeros((self.reader.size, 2))  # side by side, for one cache miss an operator
        keys, together, filled = np.full(16, -1), np.zeros((16, 4)), 0
        for rows, found in self.reader.blocks(settings):
            block = shots.part(rows)
            if self.signatures is None:
                partners = np.zeros(rows.stop - rows.start + 1, np.int64), np.zeros((0, 2), np.int64)
            else:
                partners = _partners(found.starts, found.operators, *self.signatures)
            if 2 * (filled + len(partners[1])) > len(keys):
                keys, together = _enlarged(keys, together, filled + len(partners[1]))
            counts = block.starts, block.outcomes, block.tallies
            filled += _tally(*found, *counts, settings.width, *partners, self.circuit_means, totals, keys, together)
        used = np.argsort(keys)[len(keys) - filled :]
        return Tally(totals[:, 0], totals[:, 1], keys[used], together[used])


@kernel
def _partners(starts: Array, operators: Array, flips: Array, support: Array, room: Array) -> tuple[Array, Array]:
    """For each setting, the pairs of its readings that can share an element, the lower operator first.
    Readings with the same flips are chained through a hash table, whose entries before `start` are stale."""
    most, slots = np.diff(starts).max(), 16
    while slots < 16 * most:
        slots *= 2
    latest, earlier, supports = np.full(slots, -1, np.int32), np.empty(most, np.int64), np.empty(most, np.uint64)
    found, ends = np.empty((len(operators) + most, 2), np.int64), np.zeros(len(starts), np.int64)
    while True:
        count = 0
        for s in range(len(starts) - 1):
            start = starts[s]
            for place in range(starts[s + 1] - start):
                t = start + place
                a = np.uint64(operators[np.uint64(t)])
                slot = flips[a] & np.uint64(slots - 1)
                u = earlier[place] = latest[slot]
                latest[slot], supports[place] = t, support[a]
                while u >= start:
                    if popcount(supports[place] | supports[u - start]) <= room[a] and flips[operators[u]] == flips[a]:
                        if count < len(found):
                            found[count, 0], found[count, 1] = (t, u) if operators[t] < operators[u] else (u, t)
                        count += 1
                    u = earlier[u - start]
            ends[s + 1] = count
        if count <= len(found):
            return ends, found[:count]
        found, latest[:] = np.empty((count, 2), np.int64), -1


@inlined
def _slot_of(keys: Array, key: int) -> int:
    """Open addressing: where the key is, or the empty slot where it belongs."""
    slot = (key * 0x2545F4914F6CDD1D >> 24) & (len(keys) - 1)
    while keys[slot] != key and keys[slot] >= 0:
        slot = (slot + 1) & (len(keys) - 1)
    return slot


@kernel
def _enlarged(keys: Array, values: Array, entries: int) -> tuple[Array, Array]:
    size = len(keys)
    while size < 2 * entries:
        size *= 2
    new_keys, new_values = np.full(size, -1), np.zeros((size, values.shape[1]))
    for old in range(len(keys)):
        if keys[old] >= 0:
            slot = _slot_of(new_keys, keys[old])
            new_keys[slot] = keys[old]
            for column in range(values.shape[1]):
                new_values[slot, column] = values[old, column]
    return new_keys, new_values


@kernel
def _transposed(outcomes: Array, tallies: Array, width: int) -> tuple[Array, Array]:
    """Columns of bits, and the power of two that each word's shots count for."""
    digits = np.zeros(64, np.int64)
    for tally in tallies:
        while tally:
            digits[popcount(np.uint64(~tally & (tally - 1)))] += 1
            tally &= tally - 1
    slots = np.cumsum((digits + 63) // 64) * 64
    columns, scales = np.zeros((width, slots[-1] // 64), np.uint64), np.empty(slots[-1] // 64, np.int64)
    for i in range(len(tallies)):
        tally = tallies[i]
        while tally:
            digit = popcount(np.uint64(~tally & (tally - 1)))
            tally &= tally - 1
            slots[digit] -= 1
            word, place = slots[digit] >> 6, np.uint64(slots[digit] & 63)
            scales[word] = 1 << digit
            for j in range(width):
                columns[j, word] |= (outcomes[i, j >> 6] >> np.uint64(j & 63) & ONE) << place
    return columns, scales


@kernel
def _odd_shots(columns: Array, scales: Array, masks: Array, t: int, u: int, parity: Array) -> int:
    """How many shots have odd parity on masks[t], or on its XOR with masks[u] if u is not negative."""
    for word in range(len(parity)):
        parity[word] = 0
    for place in range(masks.shape[1]):
        left = masks[t, place] ^ masks[u, place] if u >= 0 else masks[t, place]
        while left:
            j = 64 * place + popcount(~left & (left - ONE))
            left &= left - ONE
            for word in range(len(parity)):
                parity[word] ^= columns[j, word]
    odd = 0
    for word in range(len(parity)):
        odd += scales[word] * popcount(parity[word])
    return odd


@kernel
def _tally(
    starts: Array,
    operators: Array,
    masks: Array,
    factors: Array,
    shot_starts: Array,
    outcomes: Array,
    tallies: Array,
    width: int,
    partner_starts: Array,
    partners: Array,
    circuit_means: bool,
    totals: Array,
    keys: Array,
    together: Array,
) -> int:
    """Add to `totals` and to the table `keys`, `together`. Returns the number of new keys."""
    sums, added = np.empty(np.diff(starts).max()), 0
    columns, scales, parity = np.zeros((0, 0), np.uint64), np.zeros(0, np.int64), np.zeros(0, np.uint64)
    for s in range(len(starts) - 1):
        first, last, start, size = shot_starts[s], shot_starts[s + 1], np.uint64(starts[s]), starts[s + 1] - starts[s]
        if first == last:
            continue
        single, shots = last - first == 1, tallies[first]
        if single:  # one outcome is not worth transposing
            for place in range(size):
                sums[place] = shots * factors[start + np.uint64(place)]
            for word in range(masks.shape[1]):
                outcome = outcomes[first, word]
                for place in range(size):
                    sums[place] *= 1 - 2 * (popcount(outcome & masks[start + np.uint64(place), word]) & 1)
        else:
            shots = tallies[first:last].sum()
            columns, scales = _transposed(outcomes[first:last], tallies[first:last], width)
            parity = np.empty(len(scales), np.uint64)
            for t in range(starts[s], starts[s + 1]):
                sums[t - starts[s]] = factors[t] * (shots - 2 * _odd_shots(columns, scales, masks, t, -1, parity))
        scale = 1 / shots if circuit_means else 1.0
        for place in range(size):
            operator, factor = np.uint64(operators[start + np.uint64(place)]), factors[start + np.uint64(place)]
            totals[operator, 0] += scale * sums[place]
            totals[operator, 1] += scale * shots * factor * factor
        for pair in range(partner_starts[s], partner_starts[s + 1]):
            t, u = partners[pair, 0], partners[pair, 1]
            lower, upper = sums[t - starts[s]], sums[u - starts[s]]
            both = lower * upper / shots
            if not single:
                both = factors[t] * factors[u] * (shots - 2 * _odd_shots(columns, scales, masks, t, u, parity))
            key = operators[t] * len(totals) + operators[u]
            slot = _slot_of(keys, key)
            added += keys[slot] < 0
            keys[slot] = key
            together[slot, 0] += both
            together[slot, 1] += lower
            together[slot, 2] += upper
            together[slot, 3] += shots
    return added
