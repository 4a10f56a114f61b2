"""Sums of parities over shots, for every operator that each setting reads.

Shots are transposed so that one word holds one bit of 64 outcomes. A parity is then an XOR of
words and its sum a popcount. Outcomes that repeat are weighted through the binary digits of their
tallies.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fermiscope.base.arrays import ONE, Array, inlined, kernel, merge_rows, overlap, popcount
from fermiscope.operators.spaces import Signatures
from fermiscope.plans.counts import Shots
from fermiscope.plans.readings import Reader
from fermiscope.plans.settings import Settings

_RECORDS_BEFORE_MERGING = 2_000_000


class Tally(NamedTuple):
    """`sums` is Σ factor × parity and `exposure` is Σ factor², over shots. Row r of `together` is for the
    operators A, B = divmod(pairs[r], size), over the shots that read both: Σ AB, Σ A, Σ B and Σ 1."""

    sums: Array
    exposure: Array
    pairs: Array
    together: Array

    def __add__(self, other: "Tally") -> "Tally":  # type: ignore[override]
        pairs, together = _merged([self.pairs, other.pairs], [self.together, other.together])
        return Tally(self.sums + other.sums, self.exposure + other.exposure, pairs, together)


def _merged(pairs: list[Array], together: list[Array]) -> tuple[Array, Array]:
    keys, sums = merge_rows(np.concatenate(pairs)[:, None], np.vstack(together))
    return keys[:, 0], sums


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
        signatures = self.signatures or Signatures(
            np.zeros(0, np.uint64), np.zeros(0, np.uint64), np.zeros(0, np.uint8)
        )
        pairs, together, waiting = [np.zeros(0, np.int64)], [np.zeros((0, 4))], 0
        for rows, found in self.reader.blocks(settings):
            block = shots.part(rows)
            keys, sums = _tally(
                *found,
                block.starts,
                block.outcomes,
                block.tallies,
                settings.width,
                *signatures,
                self.circuit_means,
                totals,
            )
            pairs.append(keys)
            together.append(sums)
            if (waiting := waiting + len(keys)) > _RECORDS_BEFORE_MERGING:
                keys, sums = _merged(pairs, together)
                pairs, together, waiting = [keys], [sums], 0
        return Tally(totals[:, 0], totals[:, 1], *_merged(pairs, together))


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


@inlined
def _slot(key: np.uint64, slots: int) -> int:
    return np.int64(key >> np.uint64(1)) & (slots - 1)  # type: ignore[return-value]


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
    flips: Array,
    support: Array,
    room: Array,
    circuit_means: bool,
    totals: Array,
) -> tuple[Array, Array]:
    most = np.diff(starts).max()
    slots = 16
    while slots < 16 * most:
        slots *= 2
    latest, earlier, sums = (
        np.full(slots if len(flips) else 0, -1, np.int32),
        np.empty(most, np.int64),
        np.empty(most),
    )
    supports = np.empty(most, np.uint64)
    columns, scales, parity = np.zeros((0, 0), np.uint64), np.zeros(0, np.int64), np.zeros(0, np.uint64)
    records = []
    for s in range(len(starts) - 1):
        first, last, start = shot_starts[s], shot_starts[s + 1], starts[s]
        if first == last:
            continue
        single, shots = last - first == 1, tallies[first]
        if single:
            for t in range(start, starts[s + 1]):
                sums[t - start] = shots * factors[t] * (1 - 2 * (overlap(outcomes, first, masks, t) & 1))
        else:
            shots = tallies[first:last].sum()
            columns, scales = _transposed(outcomes[first:last], tallies[first:last], width)
            parity = np.empty(len(scales), np.uint64)
            for t in range(start, starts[s + 1]):
                sums[t - start] = factors[t] * (shots - 2 * _odd_shots(columns, scales, masks, t, -1, parity))
        scale = 1 / shots if circuit_means else 1.0
        for t in range(start, starts[s + 1]):
            totals[operators[t], 0] += scale * sums[t - start]
            totals[operators[t], 1] += scale * shots * factors[t] ** 2
        # Readings with the same flips are chained through a hash table; entries before `start` are stale.
        for t in range(start, starts[s + 1] if len(flips) else start):
            a = operators[t]
            slot = _slot(flips[a], slots)
            u = earlier[t - start] = latest[slot]
            latest[slot], supports[t - start] = t, support[a]
            while u >= start:
                if popcount(supports[t - start] | supports[u - start]) <= room[a] and flips[operators[u]] == flips[a]:
                    low, high = (t, u) if a < operators[u] else (u, t)
                    both = sums[t - start] * sums[u - start] / shots
                    if not single:
                        both = factors[t] * factors[u] * (shots - 2 * _odd_shots(columns, scales, masks, t, u, parity))
                    key = operators[low] * len(totals) + operators[high]
                    records.append((key, both, sums[low - start], sums[high - start], float(shots)))
                u = earlier[u - start]
    pairs, together = np.empty(len(records), np.int64), np.empty((len(records), 4))
    for r, record in enumerate(records):
        pairs[r], together[r, 0], together[r, 1], together[r, 2], together[r, 3] = record
    return pairs, together
