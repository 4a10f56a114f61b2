"""Running many measurements side by side, so that on a service their stages wait in the queue together."""

import hashlib
from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fermiscope.base.arrays import Array, offsets
from fermiscope.base.foreign import Sampler, class_names
from fermiscope.estimation.results import Estimates
from fermiscope.execution.collection import extended, shots_in_hand
from fermiscope.execution.job_sizes import JobLimits
from fermiscope.execution.preparation import Ansatz
from fermiscope.execution.references import checked_reference
from fermiscope.execution.samplers.fermionic import FermionicCircuits
from fermiscope.execution.samplers.placement import TranspileOptions
from fermiscope.execution.samplers.providers import require_folding_kept
from fermiscope.execution.samplers.runner import Circuits, SamplerRunner
from fermiscope.execution.samplers.transpilation import Pub, Transpiled
from fermiscope.execution.simulator.mixed_runner import MixedRunner
from fermiscope.execution.simulator.mixtures import Mixture
from fermiscope.execution.simulator.runner import SimulatorRunner
from fermiscope.execution.state_labels import rounded_label
from fermiscope.formats.counts.counts_file import open_journal
from fermiscope.plans.counts import Batch
from fermiscope.plans.plan import Plan
from fermiscope.states.qubit import QubitState
from fermiscope.workflows.stages.orders import Measurement, Order, Task


class StateTask(Task[Estimates]):
    """The measurement of one group of observables on the state of one ansatz."""

    def __init__(self, ansatz: Ansatz, measurement: Measurement[Estimates]) -> None:
        super().__init__(measurement)
        self.ansatz = ansatz

    @property
    def plan(self) -> Plan:
        return self.order.plan

    def rows(self, first_circuit: int, stream: int) -> Array:
        """Its order as a runner takes it. Random streams are named by the shots that a circuit is said to have."""
        count = len(self.order.shots)
        return np.column_stack([first_circuit + np.arange(count), np.full(count, stream), self.order.shots])


@dataclass(eq=False)
class OnTheSimulator:
    """A plan's device is simulated too. `shots` counts all that were run, and keeps their random streams apart."""

    seed: int
    shots: int = 0
    tasks_at_once = 1

    def finish(self, tasks: Sequence[StateTask]) -> None:
        for task in tasks:
            find_mixture = cache(partial(task.ansatz.mixture, task.plan.register))
            task.finish(partial(self._run, task, find_mixture))

    def _run(self, task: StateTask, find_mixture: Callable[[], Mixture], order: Order) -> list[Batch]:
        plan = order.plan
        pure = SimulatorRunner(
            plan.design, lambda: QubitState.from_vector(find_mixture().vectors[0]), self.seed, device=plan.device
        )
        rows = task.rows(0, self.shots)
        self.shots += int(rows[:, 2].sum())
        return list(MixedRunner(pure, find_mixture).run(rows))


@dataclass(eq=False)
class OnASampler:
    """`shots` counts all that were run, and keeps the random streams of a seeded sampler apart.

    With a `folder`, each round keeps its jobs and counts in a file there. The file is named after all that decides the
    round, so a program that is run again finds it.
    """

    sampler: Sampler
    transpiling: TranspileOptions
    limits: JobLimits
    quiet: bool
    folder: Path | None = None
    shots: int = 0
    # Each holds a copy of its preparation.
    tasks_at_once = 200

    def finish(self, tasks: Sequence[StateTask]) -> None:
        circuits: dict[tuple[StateTask, str], Circuits] = {}
        waiting = list(tasks)
        while waiting:
            # A runner's outcomes all have one width.
            width = waiting[0].plan.design.width
            alike = [task for task in waiting if task.plan.design.width == width]
            for task in alike:
                if (task, task.plan.fingerprint) not in circuits:
                    circuits[task, task.plan.fingerprint] = self._circuits(task)
            self._round(alike, [circuits[task, task.plan.fingerprint] for task in alike], width)
            waiting = [task for task in waiting if task.result is None]

    def _round(self, tasks: list[StateTask], circuits: list[Circuits], width: int) -> None:
        starts = offsets([task.plan.circuits for task in tasks]).tolist()
        joined = _Joined(circuits, starts)
        was_told = any(task.plan.design.compilation for task in tasks)
        runner = SamplerRunner(
            self.sampler,
            self.transpiling.backend,
            lambda: joined,
            width,
            self.limits,
            kinds=np.concatenate([task.plan.design.kinds for task in tasks]),
            suppresses_all_noise=was_told,
            quiet=self.quiet,
        )
        order = np.vstack([task.rows(start, self.shots) for task, start in zip(tasks, starts, strict=False)])
        batches = []
        for batch in runner.run(order) if self.folder is None else self._journalled(tasks, runner, order):
            self.shots += int(batch.tallies.sum())
            batches.append(batch)
        for task, start, stop in zip(tasks, starts, starts[1:], strict=False):
            parts = (_part(batch, start, stop) for batch in batches)
            task.advance([part for part in parts if len(part.tallies)])

    def _journalled(self, tasks: list[StateTask], runner: SamplerRunner, order: Array) -> tuple[Batch, ...]:
        assert self.folder is not None
        name = getattr(self.transpiling.backend, "name", "")
        digest = hashlib.sha256(f"{name} ".encode() + order.tobytes())
        for task in tasks:
            digest.update(f"{task.plan.fingerprint} {rounded_label(task.ansatz.bound(task.plan.register))}".encode())
        circuits = _Round(digest.hexdigest()[:12], tasks[0].plan.design.width, len(order))
        with open_journal(self.folder / f"{circuits.fingerprint}.jsonl", circuits, None) as journal:
            counts = extended(journal.counts, runner.resume(journal), journal)
            in_hand = shots_in_hand(counts, journal.pending, len(order))
            rest = order + np.outer(in_hand, [0, 1, -1])
            return extended(counts, runner.run(rest[rest[:, 2] > 0]), journal).batches

    def _circuits(self, task: StateTask) -> Circuits:
        design = task.plan.design
        require_folding_kept(design, self.sampler, self.transpiling.backend)
        reference = checked_reference(design, task.ansatz, None)
        if "ffsim.FfsimSampler" in class_names(self.sampler):
            return FermionicCircuits(design, task.ansatz, reference)
        return Transpiled(design, task.ansatz, reference, replace(self.transpiling, device=task.plan.device))


class _Round(NamedTuple):
    """As `NumberedCircuits`."""

    fingerprint: str
    width: int
    numbered: int


@dataclass(frozen=True)
class _Joined:
    """The circuits of several tasks, numbered in one run. Those of part k begin at starts[k]."""

    parts: list[Circuits]
    starts: list[int]

    def pub(self, index: int) -> Pub:
        part = bisect_right(self.starts, index) - 1
        return self.parts[part].pub(index - self.starts[part])


def _part(batch: Batch, start: int, stop: int) -> Batch:
    """The entries of these circuits, numbered from 0."""
    own = (start <= batch.circuits) & (batch.circuits < stop)
    twirls = None if batch.twirls is None else batch.twirls[own]
    return Batch(batch.id, batch.circuits[own] - start, batch.outcomes[own], batch.tallies[own], twirls)
