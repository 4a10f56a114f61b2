"""The built-in sampler. Each circuit has its own random stream, so the counts do not depend on how
the work is split, or on whether it was interrupted."""

from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from fermiscope.base.arrays import Array, pack, spans
from fermiscope.base.workers import workers_for
from fermiscope.plans.counts import Batch
from fermiscope.plans.design import Design
from fermiscope.plans.extras import Role
from fermiscope.sampling.runner import Runner, batch_id
from fermiscope.settings.base import Settings
from fermiscope.states.conversions import State
from fermiscope.states.simulators import Simulator, simulator_for

# A plan is cut into about this many jobs, each a batch on disk.
_JOBS = 64
_FEWEST_CIRCUITS_IN_A_JOB = 4
_MOST_CIRCUITS_IN_A_JOB = 2000
# NumPy ignores trailing zeros, so without this tag circuit 0 would repeat the stream of a plan's seed.
_SHOTS_TAG = 1

Simulation = Callable[[], Batch]


@dataclass(eq=False)
class SimulatorRunner(Runner[Simulation, Future[Batch]]):
    """`find_state` is called only once there is something to run, since a ground state can take long."""

    design: Design
    find_state: Callable[[], State]
    seed: int
    executor: Executor | None = None

    label = "Simulating"

    @cached_property
    def _simulator(self) -> Simulator:
        return simulator_for(self.find_state(), self.design.settings, self.design.register)

    def jobs(self, order: Array) -> list[Simulation]:
        design = self.design
        is_measurement = order[:, 0] < design.measurements.stop
        measurements = order[is_measurement]
        size = min(_MOST_CIRCUITS_IN_A_JOB, max(_FEWEST_CIRCUITS_IN_A_JOB, len(design.settings) // _JOBS))
        jobs: list[Simulation] = []
        for block in spans(len(measurements), size):
            part = measurements[block]
            jobs.append(partial(_sampled, self._simulator, design.settings.take(part[:, 0]), part, self.seed))
        calibrations = order[~is_measurement]
        if len(calibrations):
            ones = [design.circuit(circuit).role is Role.ONES for circuit in calibrations[:, 0]]
            jobs.append(partial(_read_without_error, ones, design.width, calibrations, self.seed))
        return jobs

    def run(self, order: Array) -> Iterator[Batch]:
        with workers_for(self.executor) as (self._workers, self.in_flight):
            yield from super().run(order)

    def submit(self, job: Simulation) -> Future[Batch]:
        return self._workers.submit(job)

    def fetch(self, ticket: Future[Batch]) -> Batch:
        return ticket.result()

    def abandon(self, ticket: Future[Batch]) -> None:
        ticket.cancel()


def _sampled(simulator: Simulator, settings: Settings, order: Array, seed: int) -> Batch:
    """Row s of the order is for setting s."""
    results = []
    for s, (circuit, had, shots) in enumerate(order.tolist()):
        stream = np.random.default_rng([seed, circuit, had, _SHOTS_TAG])
        results.append((circuit, *simulator.sample(settings, s, shots, stream)))
    return Batch.from_circuits(batch_id(seed, order[:, :2]), results)


def _read_without_error(ones: list[bool], width: int, order: Array, seed: int) -> Batch:
    results = []
    for bit, (circuit, _, shots) in zip(ones, order.tolist(), strict=True):
        results.append((circuit, pack(np.full((1, width), bit)), np.array([shots])))
    return Batch.from_circuits(batch_id(seed, order[:, :2]), results)
