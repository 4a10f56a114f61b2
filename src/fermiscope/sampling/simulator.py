"""The built-in sampler. Each circuit has its own random stream, so the counts do not depend on how
the work is split, or on whether it was interrupted."""

import hashlib
from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np

from fermiscope.base.arrays import Array, pack, spans
from fermiscope.base.workers import run_parts
from fermiscope.plans.counts import Batch
from fermiscope.plans.plan import Plan
from fermiscope.plans.settings import Settings
from fermiscope.states.conversions import State
from fermiscope.states.simulators import Simulator, simulator_for

_PARTS = 64
_SHOTS = 1  # NumPy ignores trailing zeros, so without this tag circuit 0 would repeat the stream of a plan's seed
_MOST_CIRCUITS_IN_A_PART = 2000


@dataclass(frozen=True, eq=False)
class _Sampling:
    simulator: Simulator
    seed: int

    def __call__(self, part: tuple[Settings, Array]) -> Batch:
        """Rows of the order are: circuit, shots it already has, shots it needs."""
        settings, order = part
        results = [
            (
                circuit,
                *self.simulator.sample(settings, s, shots, np.random.default_rng([self.seed, circuit, had, _SHOTS])),
            )
            for s, (circuit, had, shots) in enumerate(order.tolist())
        ]
        return Batch.from_circuits(batch_id(self.seed, order[:, :2]), results)


def batch_id(seed: int, streams: Array) -> str:
    """The same random streams get the same id, so that their shots are never counted twice."""
    return hashlib.sha256(str(seed).encode() + streams.tobytes()).hexdigest()[:24]


def simulate(plan: Plan, state: State, order: Array, seed: int, executor: Executor | None) -> Iterator[Batch]:
    """`order` has a row for each circuit to run: its index, the shots it already has, and the shots to add."""
    count, width = len(plan.settings), plan.settings.width
    wanted, calibrations = order[order[:, 0] < count], order[order[:, 0] >= count]
    if len(wanted):
        sampling = _Sampling(simulator_for(state, plan.settings, plan.register), seed)
        blocks = spans(len(wanted), min(_MOST_CIRCUITS_IN_A_PART, max(4, count // _PARTS)))
        yield from run_parts(
            "Simulating", sampling, [(plan.settings.take(wanted[b, 0]), wanted[b]) for b in blocks], executor
        )
    if len(calibrations):  # an ideal device reads them without error
        results = [
            (c, pack(np.full((1, width), c > count)), np.array([shots])) for c, _, shots in calibrations.tolist()
        ]
        yield Batch.from_circuits(batch_id(seed, calibrations[:, :2]), results)
