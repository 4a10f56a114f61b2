"""The built-in sampler. Each circuit has its own random stream, so the counts do not depend on how
the work is split, or on whether it was interrupted."""

from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fermiscope.base import limits
from fermiscope.base.arrays import Array, pack, spans
from fermiscope.base.workers import result_of, workers_for
from fermiscope.execution.runner import Runner, batch_id
from fermiscope.plans.counts import Batch, KnownNoise
from fermiscope.plans.design import Design
from fermiscope.plans.device import Device
from fermiscope.plans.preparation import calibration_patterns
from fermiscope.settings.base import Settings
from fermiscope.states.conversions import State
from fermiscope.states.simulators import Simulator, basis_state, simulator_for

if TYPE_CHECKING:
    from fermiscope.execution.simulator.noise import NoisySimulator

# A plan is cut into about this many jobs, each a batch on disk.
_JOBS = 64
_FEWEST_CIRCUITS_IN_A_JOB = 4
_MOST_CIRCUITS_IN_A_JOB = 2000
# NumPy ignores trailing zeros, so without this tag circuit 0 would repeat the stream of a plan's seed.
_SHOTS_TAG = 1
_CIRCUITS_JUDGED = 6
# Some hours of one core.
_MOST_WORK = 10**13
_LESS_WORK = "take fewer shots, a shallower strategy or a smaller active space"

Simulation = Callable[[], Batch]


class _Source(NamedTuple):
    state: State
    ideal: Simulator


@dataclass(eq=False)
class SimulatorRunner(Runner[Simulation, Future[Batch]]):
    """`find_state` is called only once there is something to run, since a ground state can take long.

    A `device` adds its noise, as execution/simulator/noise.py describes. Its line has the design's width.
    """

    design: Design
    find_state: Callable[[], State]
    seed: int
    executor: Executor | None = None
    device: Device | None = None

    label = "Simulating"

    @cached_property
    def _prepared(self) -> _Source:
        return self._source(self.find_state())

    def _source(self, state: State) -> _Source:
        return _Source(state, simulator_for(state, self.design.settings, self.design.register))

    def jobs(self, order: Array) -> list[Simulation]:
        design = self.design
        if self.device is not None:
            limits.require_within("steps to simulate this noise", int(self.work(order)), _MOST_WORK, _LESS_WORK)
        # A noisy circuit is slow enough to be worth a job, and a step of the progress display, of its own.
        fewest = _FEWEST_CIRCUITS_IN_A_JOB if self.device is None else 1
        size = min(_MOST_CIRCUITS_IN_A_JOB, max(fewest, len(design.settings) // _JOBS))
        jobs: list[Simulation] = []
        for source, rows in self._by_source(order):
            parts = [rows[block] for block in spans(len(rows), size)]
            if self.device is None:
                jobs += [partial(_sampled, source.ideal, self._settings_of(part), part, self.seed) for part in parts]
            else:
                noisy = self._noisy(source)
                jobs += [partial(_sampled_with_noise, noisy, part, self.seed) for part in parts]
        calibrations = order[order[:, 0] >= design.calibrations.start]
        if len(calibrations):
            patterns = calibration_patterns(design.width)[calibrations[:, 0] - design.calibrations.start]
            jobs.append(partial(_calibrated, patterns, self.device, calibrations, self.seed))
        return jobs

    def work(self, order: Array) -> float:
        """About how many amplitudes a run with the device's noise updates, judged from a sample of the circuits."""
        work = float(order[:, 2].sum()) * self.design.width
        for source, rows in self._by_source(order):
            noisy = self._noisy(source)
            # Shots are sampled evenly, so the circuits that have most of them are judged.
            running_shots = np.cumsum(rows[:, 2])
            marks = (np.arange(_CIRCUITS_JUDGED) + 0.5) / _CIRCUITS_JUDGED * running_shots[-1]
            mean_shots = int(running_shots[-1]) / len(rows)
            judged = rows[np.searchsorted(running_shots, marks), 0].tolist()
            work += len(rows) * float(np.mean([noisy.work(circuit, mean_shots) for circuit in judged]))
        return work

    def _by_source(self, order: Array) -> Iterator[tuple[_Source, Array]]:
        """The rows of the circuits that end in a setting, by the state that reaches it."""
        design = self.design
        rows = order[order[:, 0] < design.basis_changes.stop]
        is_known = np.zeros(len(rows), bool)
        for preparation in design.preparations:
            if preparation.ones is not None:
                circuits = design.circuits_of(preparation)
                is_own = (circuits.start <= rows[:, 0]) & (rows[:, 0] < circuits.stop)
                is_known |= is_own
                if is_own.any():
                    yield self._source(basis_state(preparation.ones, design.settings, design.register)), rows[is_own]
        if not is_known.all():
            yield self._prepared, rows[~is_known]

    def _settings_of(self, part: Array) -> Settings:
        settings = [self.design.row(circuit).setting for circuit in part[:, 0].tolist()]
        return self.design.settings.take(np.array(settings))

    def _noisy(self, source: _Source) -> "NoisySimulator":
        # Noise needs the gates, and so Qiskit, which is slow to import.
        from fermiscope.execution.simulator.noise import NoisySimulator

        assert self.device is not None
        return NoisySimulator(self.design, self.device, source.state, source.ideal)

    def run(self, order: Array) -> Iterator[Batch]:
        with workers_for(self.executor) as (self._workers, self.in_flight):
            for batch in super().run(order):
                yield replace(batch, noise=self._known_noise)

    @cached_property
    def _known_noise(self) -> KnownNoise | None:
        if self.device is None:
            return None
        from fermiscope.noise.exposure import noise_of_a_line

        return noise_of_a_line(self.design, self.device)

    def submit(self, job: Simulation) -> Future[Batch]:
        return self._workers.submit(job)

    def fetch(self, ticket: Future[Batch]) -> Batch:
        return result_of(ticket, self._workers)

    def abandon(self, ticket: Future[Batch]) -> None:
        ticket.cancel()


def _streams(order: Array, seed: int) -> Iterator[tuple[int, int, np.random.Generator]]:
    """Each circuit, with the shots to add and their random stream."""
    for circuit, had, shots in order.tolist():
        yield circuit, shots, np.random.default_rng([seed, circuit, had, _SHOTS_TAG])


def _sampled(simulator: Simulator, settings: Settings, order: Array, seed: int) -> Batch:
    """Row s of the order is for setting s."""
    results = []
    for s, (circuit, shots, stream) in enumerate(_streams(order, seed)):
        results.append((circuit, *simulator.sample(settings, s, shots, stream)))
    return Batch.from_circuits(batch_id(seed, order[:, :2]), results)


def _sampled_with_noise(simulator: "NoisySimulator", order: Array, seed: int) -> Batch:
    results = []
    for circuit, shots, stream in _streams(order, seed):
        results.append((circuit, *simulator.sample(circuit, shots, stream)))
    return Batch.from_circuits(batch_id(seed, order[:, :2]), results)


def _calibrated(patterns: Array, device: Device | None, order: Array, seed: int) -> Batch:
    results = []
    for pattern, (circuit, shots, stream) in zip(patterns, _streams(order, seed), strict=True):
        held = pack(pattern[None])
        if device is None:
            results.append((circuit, held, np.array([shots])))
        else:
            from fermiscope.execution.simulator.noise import misread

            results.append((circuit, *misread(held, device, shots, stream)))
    return Batch.from_circuits(batch_id(seed, order[:, :2]), results)
