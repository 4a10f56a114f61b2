"""Running many measurements side by side, so that on a service their stages wait in the queue together."""

from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from fermiscope.base.arrays import Array, offsets
from fermiscope.base.foreign import Sampler, class_names
from fermiscope.estimation.results import Estimates
from fermiscope.execution.job_sizes import JobLimits
from fermiscope.execution.preparation import Ansatz
from fermiscope.execution.references import checked_reference
from fermiscope.execution.samplers.fermionic import FermionicCircuits
from fermiscope.execution.samplers.placement import TranspileOptions
from fermiscope.execution.samplers.runner import Circuits, SamplerRunner
from fermiscope.execution.samplers.transpilation import Pub, Transpiled
from fermiscope.execution.simulator.mixed_runner import MixedRunner
from fermiscope.execution.simulator.mixtures import Mixture
from fermiscope.execution.simulator.runner import SimulatorRunner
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
    """`shots` counts all that were run, and keeps the random streams of a seeded sampler apart."""

    sampler: Sampler
    transpiling: TranspileOptions
    limits: JobLimits
    quiet: bool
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
        for batch in runner.run(order):
            self.shots += int(batch.tallies.sum())
            batches.append(batch)
        for task, start, stop in zip(tasks, starts, starts[1:], strict=False):
            parts = (_part(batch, start, stop) for batch in batches)
            task.advance([part for part in parts if len(part.tallies)])

    def _circuits(self, task: StateTask) -> Circuits:
        design = task.plan.design
        reference = checked_reference(design, task.ansatz, None)
        if "ffsim.FfsimSampler" in class_names(self.sampler):
            return FermionicCircuits(design, task.ansatz, reference)
        return Transpiled(design, task.ansatz, reference, replace(self.transpiling, device=task.plan.device))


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
