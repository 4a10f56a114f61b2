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
    """Sums over shots. A reading's value in a shot is its factor times the sign of its parity.

    Attributes:
        sums: (operators,), of the values of each operator's readings.
        reads: (operators,), of their squared factors. With factors of ±1, that is how many shots read the operator.
        pairs: (pairs,): A × operators + B, for each two operators A < B whose covariance is needed.
        together: (pairs, 4): Σ AB, Σ A, Σ B and Σ 1, over the shots that read both operators of a pair.
    """

    sums: Array
    reads: Array
    pairs: Array
    together: Array

    @classmethod
    def total(cls, parts: Iterator["Tally"]) -> "Tally":
        """The sum of the parts, with its pairs in ascending order."""
        sums, reads, *pairs = next(parts)
        together = RowSums()
        together.add(*pairs)
        for part in parts:
            sums = sums + part.sums
            reads = reads + part.reads
            together.add(part.pairs, part.together)
        order = np.argsort(together.keys)
        return cls(sums, reads, together.keys[order], together.sums.take(order, axis=0))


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
    """For each setting, the pairs of its readings whose operators can be in the same element of an RDM.

    Two operators can if they have the same `flips`, and their joint `support` is within the `room`. Readings with the
    same flips are found through a hash table. Indices are unsigned where that saves Numba a check for negative ones.

    Args:
        starts, operators: As in `Readings`.
        flips, support, room: (operators,) each, as in `Signatures`.

    Returns:
        Where each setting's pairs start, and the (pairs, 2) readings, with that of the lower operator first.
    """
    most_readings = np.diff(starts).max()
    slots = 16
    while slots < 16 * most_readings:
        slots *= 2
    latest = np.full(slots, -1, np.int32)  # the last reading in each slot; those of earlier settings are stale
    previous = np.empty(most_readings, np.int64)  # the reading that was in the slot before each
    collided = np.empty(most_readings, np.int64)  # the readings whose slot was taken
    found = np.empty((len(operators) + most_readings, 2), np.int64)
    pair_starts = np.zeros(len(starts), np.int64)
    while True:
        count = 0
        for s in range(len(starts) - 1):
            start = starts[s]
            collisions = 0
            for place in range(starts[s + 1] - start):  # without a branch, so that the loads overlap
                slot = flips[np.uint64(operators[np.uint64(start + place)])] & np.uint64(slots - 1)
                previous[place] = latest[slot]
                collided[np.uint64(collisions)] = place
                collisions += latest[slot] >= start
                latest[slot] = start + place
            for collision in range(collisions):
                reading = start + collided[collision]
                other = previous[np.uint64(collided[collision])]
                while other >= start:
                    a = np.uint64(operators[np.uint64(reading)])
                    b = np.uint64(operators[np.uint64(other)])
                    # The pair is written in any case, and is kept only if the count moves on.
                    row = np.uint64(min(count, len(found) - 1))
                    found[row, 0] = reading if a < b else other
                    found[row, 1] = other if a < b else reading
                    count += (flips[a] == flips[b]) & (popcount(support[a] | support[b]) <= room[a])
                    other = previous[np.uint64(other - start)]
            pair_starts[s + 1] = count
        if count < len(found):
            return pair_starts, found[:count]
        # There was not room for them all, so start again.
        found = np.empty((count + 1, 2), np.int64)
        latest[:] = -1


@kernel
def _transposed(outcomes: Array, tallies: Array, width: int) -> tuple[Array, Array]:
    """The shots as columns of bits. An outcome appears once for each binary digit 1 of its tally.

    Returns:
        (width, words): word w of row j holds bit j of 64 outcomes. Then (words,): the shots that each of the outcomes
        in a word stands for, which is a power of two.
    """
    outcomes_by_digit = np.zeros(64, np.int64)
    for tally in tallies:
        while tally:
            outcomes_by_digit[popcount(np.uint64(~tally & (tally - 1)))] += 1  # the lowest digit that is 1
            tally &= tally - 1
    next_free = np.cumsum((outcomes_by_digit + 63) // 64) * 64  # each digit fills its own words, from their end
    columns = np.zeros((width, next_free[-1] // 64), np.uint64)
    multiplicities = np.empty(next_free[-1] // 64, np.int64)
    for i in range(len(tallies)):
        tally = tallies[i]
        while tally:
            digit = popcount(np.uint64(~tally & (tally - 1)))
            tally &= tally - 1
            next_free[digit] -= 1
            word = next_free[digit] >> 6
            place = np.uint64(next_free[digit] & 63)
            multiplicities[word] = 1 << digit
            for j in range(width):
                columns[j, word] |= (outcomes[i, j >> 6] >> np.uint64(j & 63) & ONE) << place
    return columns, multiplicities


@kernel
def _odd_shots(columns: Array, multiplicities: Array, masks: Array, first: int, second: int, parity: Array) -> int:
    """How many of the `_transposed` shots have odd parity on masks[first], or on its XOR with masks[second].

    `second` is negative if there is none. `parity` is (words,), to work in.
    """
    for word in range(len(parity)):
        parity[word] = 0
    for place in range(masks.shape[1]):
        bits_left = masks[first, place] ^ masks[second, place] if second >= 0 else masks[first, place]
        while bits_left:
            j = 64 * place + popcount(~bits_left & (bits_left - ONE))
            bits_left &= bits_left - ONE
            for word in range(len(parity)):
                parity[word] ^= columns[j, word]
    odd = 0
    for word in range(len(parity)):
        odd += multiplicities[word] * popcount(parity[word])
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
    """Tally some settings.

    Args:
        starts, operators, masks, factors: Their `Readings`.
        shot_starts, outcomes, tallies: Their `Shots`, of `width` bits.
        partner_starts, partners: From `_partners`.
        circuit_means: Whether each circuit counts as one shot.
        totals: (operators, 2): `Tally.sums` and `Tally.reads` are added to it.

    Returns:
        An entry of `Tally.pairs` and a row of `Tally.together` for each of the partners.
    """
    sums = np.empty(np.diff(starts).max())  # of the values of one setting's readings
    pairs = np.empty(len(partners), np.int64)
    together = np.empty((len(partners), 4))
    count = 0
    for s in range(len(starts) - 1):
        first_entry = shot_starts[s]
        last_entry = shot_starts[s + 1]
        if first_entry == last_entry:
            continue
        start = np.uint64(starts[s])
        readings = starts[s + 1] - starts[s]
        has_one_outcome = last_entry - first_entry == 1
        shots = tallies[first_entry]

        if has_one_outcome:  # it is not worth transposing
            outcome = outcomes[first_entry, 0]
            for place in range(readings):
                t = start + np.uint64(place)
                sums[place] = factors[t] * (shots - 2 * shots * (popcount(outcome & masks[t, 0]) & 1))
            for word in range(1, masks.shape[1]):
                outcome = outcomes[first_entry, word]
                for place in range(readings):
                    sums[place] *= 1 - 2 * (popcount(outcome & masks[start + np.uint64(place), word]) & 1)
        else:
            entries = slice(first_entry, last_entry)
            shots = tallies[entries].sum()
            columns, multiplicities = _transposed(outcomes[entries], tallies[entries], width)
            parity = np.empty(len(multiplicities), np.uint64)
            for reading in range(starts[s], starts[s + 1]):
                odd = _odd_shots(columns, multiplicities, masks, reading, -1, parity)
                sums[reading - starts[s]] = factors[reading] * (shots - 2 * odd)
            for row, pair in enumerate(range(partner_starts[s], partner_starts[s + 1]), count):
                lower = partners[pair, 0]
                upper = partners[pair, 1]
                odd = _odd_shots(columns, multiplicities, masks, lower, upper, parity)
                together[row, 0] = factors[lower] * factors[upper] * (shots - 2 * odd)

        scale = 1 / shots if circuit_means else 1.0
        for place in range(readings):
            operator = np.uint64(operators[start + np.uint64(place)])
            factor = factors[start + np.uint64(place)]
            totals[operator, 0] += scale * sums[place]
            totals[operator, 1] += scale * shots * factor * factor

        for pair in range(partner_starts[s], partner_starts[s + 1]):
            lower = partners[pair, 0]
            upper = partners[pair, 1]
            lower_sum = sums[lower - starts[s]]
            upper_sum = sums[upper - starts[s]]
            if has_one_outcome:
                together[count, 0] = lower_sum * upper_sum / shots
            together[count, 1] = lower_sum
            together[count, 2] = upper_sum
            together[count, 3] = shots
            pairs[count] = operators[lower] * len(totals) + operators[upper]
            count += 1
    return pairs[:count], together[:count]
