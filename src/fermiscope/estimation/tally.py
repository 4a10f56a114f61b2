"""Sums of parities over shots, for every operator that each setting reads.

Shots are transposed so that one word holds one bit of 64 outcomes. A parity is then an XOR of
words and its sum a popcount. Outcomes that repeat are weighted through the binary digits of their
tallies.
"""

from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fermiscope.base.arrays import ONE, Array, kernel, popcount, spans
from fermiscope.base.row_sums import RowSums
from fermiscope.base.workers import run_parts
from fermiscope.operators.spaces import Signatures
from fermiscope.plans.counts import Shots
from fermiscope.settings.base import Settings
from fermiscope.settings.readings import Reader

_READINGS_IN_A_PART = 16_000_000
_MOST_PARTS = 32
# Tallying this many outcomes takes about as long as finding one setting's readings.
_OUTCOMES_WORTH_A_SETTING = 200


class Tally(NamedTuple):
    """`sums` is Σ factor × parity and `exposure` is Σ factor², over shots. Row r of `together` is for the
    operators A, B = divmod(pairs[r], size), over the shots that read both: Σ AB, Σ A, Σ B and Σ 1."""

    sums: Array
    exposure: Array
    pairs: Array
    together: Array

    @classmethod
    def total(cls, parts: Iterator["Tally"]) -> "Tally":
        """The sum of the parts, with its pairs in ascending order."""
        sums, exposure, *pairs = next(parts)
        together = RowSums()
        together.add(*pairs)
        for part in parts:
            sums, exposure = sums + part.sums, exposure + part.exposure
            together.add(part.pairs, part.together)
        order = np.argsort(together.keys)
        return cls(sums, exposure, together.keys[order], together.sums.take(order, axis=0))


@dataclass(frozen=True, eq=False)
class Tallier:
    """With `signatures` it also tallies pairs of operators that can share an RDM element. With
    `circuit_means`, each circuit counts as one shot."""

    reader: Reader
    signatures: Signatures | None = None
    circuit_means: bool = False

    def total(self, settings: Settings, shots: Shots, executor: Executor | None) -> Tally:
        """Over all the settings, in parts that depend on the work alone."""
        work = self.reader.per_setting * (len(settings) + len(shots.tallies) // _OUTCOMES_WORTH_A_SETTING)
        # Each part carries sums for every operator, so it must have work enough to be worth them.
        count = min(_MOST_PARTS, 1 + work // max(_READINGS_IN_A_PART, 4 * self.reader.size))
        count = 1 << (count.bit_length() - 1)  # a power of two shares out evenly between cores
        blocks = list(spans(len(settings), -(-len(settings) // count)))
        parts = [(settings if len(blocks) == 1 else settings.take(rows), shots.part(rows)) for rows in blocks]
        return Tally.total(run_parts("Tallying", self, parts, executor))

    def __call__(self, part: tuple[Settings, Shots]) -> Tally:
        settings, shots = part
        totals = np.zeros((self.reader.size, 2))  # side by side, for one cache miss an operator
        together = RowSums()
        for rows, readings in self.reader.blocks(settings):
            block = shots.part(rows)
            if self.signatures is None:
                partners = np.zeros(rows.stop - rows.start + 1, np.int64), np.zeros((0, 2), np.int64)
            else:
                partners = _partners(readings.starts, readings.operators, *self.signatures)
            counts = block.starts, block.outcomes, block.tallies
            together.add(*_tally(*readings, *counts, settings.width, *partners, self.circuit_means, totals))
        return Tally(totals[:, 0], totals[:, 1], together.keys, together.sums)


@kernel
def _partners(starts: Array, operators: Array, flips: Array, support: Array, room: Array) -> tuple[Array, Array]:
    """For each setting, the pairs of its readings that can share an element, the lower operator first.
    Readings with the same flips are chained through a hash table, whose entries before `start` are stale."""
    most, slots = np.diff(starts).max(), 16
    while slots < 16 * most:
        slots *= 2
    latest, earlier, chained = np.full(slots, -1, np.int32), np.empty(most, np.int64), np.empty(most, np.int64)
    found, ends = np.empty((len(operators) + most, 2), np.int64), np.zeros(len(starts), np.int64)
    while True:
        count = 0
        for s in range(len(starts) - 1):
            start, links = starts[s], 0
            for place in range(starts[s + 1] - start):  # without a branch, so that the loads overlap
                slot = flips[np.uint64(operators[np.uint64(start + place)])] & np.uint64(slots - 1)
                earlier[place], chained[np.uint64(links)] = latest[slot], place
                links += latest[slot] >= start
                latest[slot] = start + place
            for link in range(links):
                t, u = start + chained[link], earlier[np.uint64(chained[link])]
                while u >= start:
                    a, b = np.uint64(operators[np.uint64(t)]), np.uint64(operators[np.uint64(u)])
                    row = np.uint64(min(count, len(found) - 1))
                    found[row, 0], found[row, 1] = t if a < b else u, u if a < b else t
                    count += (flips[a] == flips[b]) & (popcount(support[a] | support[b]) <= room[a])
                    u = earlier[np.uint64(u - start)]
            ends[s + 1] = count
        if count < len(found):
            return ends, found[:count]
        found, latest[:] = np.empty((count + 1, 2), np.int64), -1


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
) -> tuple[Array, Array]:
    """Add to `totals`. Returns a key and a row of `Tally.together` for each of the partners."""
    sums, count = np.empty(np.diff(starts).max()), 0
    keys, together = np.empty(len(partners), np.int64), np.empty((len(partners), 4))
    for s in range(len(starts) - 1):
        first, last, start, size = shot_starts[s], shot_starts[s + 1], np.uint64(starts[s]), starts[s + 1] - starts[s]
        if first == last:
            continue
        single, shots = last - first == 1, tallies[first]
        if single:  # one outcome is not worth transposing
            outcome = outcomes[first, 0]
            for place in range(size):
                t = start + np.uint64(place)
                sums[place] = factors[t] * (shots - 2 * shots * (popcount(outcome & masks[t, 0]) & 1))
            for word in range(1, masks.shape[1]):
                outcome = outcomes[first, word]
                for place in range(size):
                    sums[place] *= 1 - 2 * (popcount(outcome & masks[start + np.uint64(place), word]) & 1)
        else:
            shots = tallies[first:last].sum()
            columns, scales = _transposed(outcomes[first:last], tallies[first:last], width)
            parity = np.empty(len(scales), np.uint64)
            for v in range(starts[s], starts[s + 1]):
                sums[v - starts[s]] = factors[v] * (shots - 2 * _odd_shots(columns, scales, masks, v, -1, parity))
            for row, pair in enumerate(range(partner_starts[s], partner_starts[s + 1]), count):
                v, u = partners[pair, 0], partners[pair, 1]
                odd = _odd_shots(columns, scales, masks, v, u, parity)
                together[row, 0] = factors[v] * factors[u] * (shots - 2 * odd)
        scale = 1 / shots if circuit_means else 1.0
        for place in range(size):
            operator, factor = np.uint64(operators[start + np.uint64(place)]), factors[start + np.uint64(place)]
            totals[operator, 0] += scale * sums[place]
            totals[operator, 1] += scale * shots * factor * factor
        for pair in range(partner_starts[s], partner_starts[s + 1]):
            v, u = partners[pair, 0], partners[pair, 1]
            lower, upper = sums[v - starts[s]], sums[u - starts[s]]
            if single:
                together[count, 0] = lower * upper / shots
            together[count, 1], together[count, 2], together[count, 3] = lower, upper, shots
            keys[count] = operators[v] * len(totals) + operators[u]
            count += 1
    return keys[:count], together[:count]
