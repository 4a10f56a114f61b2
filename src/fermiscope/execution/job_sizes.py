"""Cutting an order into jobs.

Providers want the same shots for every circuit of a job, and make each job queue. So a circuit's shots are made of
pieces of two sizes, and a job repeats the circuit once for each piece of its size.
"""

from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fermiscope.base.arrays import Array, distinct_rows, spans
from fermiscope.base.errors import require_integer

# Shots are not rounded to get below this many jobs.
_FEW_JOBS = 3
_MOST_SURPLUS = 0.1
# The kinds of circuit may differ by this much in the share of their shots that the large pieces hold.
_MOST_IMBALANCE = 0.05
# Loading a circuit is taken to cost as much device time as this many shots.
_SHOTS_A_LOAD = 100
_SIZES_AN_OCTAVE = 6
# Aer seeds a job's circuits this far apart, and adds the shot's number when it simulates shot by shot.
AER_SEED_GAP = 2113

_ARGUMENTS = {
    "shots": "max_job_shots",
    "circuits": "max_job_circuits",
    "step": "shot_step",
    "piece": "max_circuit_shots",
}


class SamplerJob(NamedTuple):
    """`rows` is (circuits, 2): each circuit's index, and the shots that it has before this job."""

    shots: int
    rows: Array


@dataclass(frozen=True)
class JobLimits:
    """What a job may hold.

    Attributes:
        shots: The most in a job.
        circuits: The most in a job.
        step: The multiple that each circuit's shots are rounded up to, if the user chose one.
        piece: The most shots for one circuit of a job.
        may_round: Whether it is a device, where fewer jobs are worth more shots and the noise may drift.
        alone_above: A circuit with more shots than this gets a job of its own.
    """

    shots: int
    circuits: int
    step: int | None = None
    piece: int | None = None
    may_round: bool = False
    alone_above: int | None = None

    def __post_init__(self) -> None:
        for field, argument in _ARGUMENTS.items():
            if getattr(self, field) is not None:
                object.__setattr__(self, field, require_integer(argument, getattr(self, field), 1))

    def jobs(self, order: Array, kinds: Array | None = None) -> list[SamplerJob]:
        """`kinds` numbers the preparation of each row. On a device, every job gets about the same mix of those, so that
        drift between jobs cannot pass for the difference that a correction measures."""
        if kinds is None or not self.may_round:
            kinds = np.zeros(len(order), np.int64)
        in_turn = _kinds_in_turn(kinds)
        order = order[in_turn]
        kinds = kinds[in_turn]

        largest = min(self.shots, self.piece or self.shots)
        if self.step:
            size = min(self.step, largest)
            return self._packed(order, size, size)
        exact = self._packed(order, largest, None)
        if not self.may_round or not exact:
            return exact
        must_be_mixed = len(exact) > 1 and np.ptp(kinds) > 0
        if len(exact) <= _FEW_JOBS and not must_be_mixed:
            return exact
        rounded = self._packed(order, *self._best_sizes(order[:, 2], kinds, largest))
        is_worth_the_shots = len(rounded) <= max(_FEW_JOBS, len(exact) // 2)
        return rounded if is_worth_the_shots or must_be_mixed else exact

    def _packed(self, order: Array, large: int, small: int | None) -> list[SamplerJob]:
        """What the large pieces leave is rounded up to small ones, or without those is a piece itself."""
        circuits_by_size: dict[int, list[int]] = defaultdict(list)
        for circuit, _, wanted in order.tolist():
            count, rest = divmod(wanted, large)
            circuits_by_size[large] += [circuit] * count
            if rest:
                size = small or rest
                circuits_by_size[size] += [circuit] * -(-rest // size)

        had = dict(order[:, :2].tolist())
        jobs = []
        for shots, circuits in circuits_by_size.items():
            rows = []
            for circuit in circuits:
                rows.append((circuit, had[circuit]))
                had[circuit] += shots
            blocks = list(spans(len(rows), int(self._room(np.array(shots)))))
            if self.may_round:  # dealt like cards, so that each circuit and each kind is in as many jobs as it can be
                blocks = [slice(first, None, len(blocks)) for first in range(len(blocks))]
            jobs += [SamplerJob(shots, np.array(rows[block])) for block in blocks]
        return jobs

    def _room(self, shots: Array) -> Array:
        """The circuits in a job, for each number of shots."""
        room = np.minimum(self.circuits, self.shots // shots)
        return room if self.alone_above is None else np.where(shots > self.alone_above, 1, room)

    def _best_sizes(self, wanted: Array, kinds: Array, largest: int) -> tuple[int, int]:
        """The two sizes that need few jobs, and then the least device time. Both must hold the kinds alike."""
        distinct, which = distinct_rows(np.column_stack([wanted, kinds]))
        amounts = distinct[:, 0]
        # (amounts, kinds): how many circuits of each kind want each amount.
        repeats = np.bincount(which)[:, None] * (distinct[:, 1:] == np.unique(kinds))
        top = min(largest, int(amounts[-1]))
        sizes = np.unique(np.geomspace(1, top, _SIZES_AN_OCTAVE * top.bit_length()).round().astype(np.int64))
        candidates = []
        for large in sizes.tolist():
            smalls = sizes[sizes <= large]
            large_pieces = (amounts // large) @ repeats  # (kinds,)
            small_pieces = -(-(amounts % large) // smalls[:, None]) @ repeats  # (smalls, kinds)
            shots = large * large_pieces + smalls[:, None] * small_pieces
            is_mixed = (np.ptp(large * large_pieces / shots, axis=1) <= _MOST_IMBALANCE) | (smalls == large)
            is_affordable = shots.sum(axis=1) <= (1 + _MOST_SURPLUS) * wanted.sum()

            jobs_of_large = -(-large_pieces.sum() // self._room(np.array(large)))
            jobs = jobs_of_large - (-small_pieces.sum(axis=1) // self._room(smalls))
            time = shots.sum(axis=1) + _SHOTS_A_LOAD * (large_pieces.sum() + small_pieces.sum(axis=1))
            for row in np.flatnonzero(is_mixed & is_affordable):
                candidates.append((max(2, int(jobs[row])), int(time[row]), large, int(smalls[row])))
        return min(candidates)[2:]


def _kinds_in_turn(kinds: Array) -> Array:
    """An order of the rows in which each kind is spread evenly, so that a setting is beside its own repeats."""
    places = np.zeros(len(kinds))
    for kind in np.unique(kinds):
        is_own = kinds == kind
        places[is_own] = (np.arange(is_own.sum()) + 0.5) / is_own.sum()
    return np.argsort(places, kind="stable")
