"""The built-in simulator on a preparation circuit, whose state may be a mixture."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from fermiscope.base.arrays import Array, spans
from fermiscope.execution.runner import Runner, batch_id
from fermiscope.execution.simulator.mixtures import Mixture
from fermiscope.execution.simulator.runner import SimulatorRunner
from fermiscope.plans.counts import Batch
from fermiscope.states.qubit import QubitState

_CIRCUITS_IN_A_JOB = 64
# Keeps the choice of states apart from the random streams of the shots.
_CHOICE_TAG = 2


@dataclass(eq=False)
class MixedRunner(Runner[Array, Array]):
    """Each shot takes one of the mixture's states at random. A batch holds all the states' shots of its circuits,
    so that an interrupted run is not biased. `pure` is the simulator, but for its state."""

    pure: SimulatorRunner
    find_mixture: Callable[[], Mixture]

    label = "Simulating"

    @cached_property
    def _mixture(self) -> Mixture:
        return self.find_mixture()

    @cached_property
    def _runners(self) -> list[SimulatorRunner]:
        runners = []
        for number, vector in enumerate(self._mixture.vectors):
            seed = int(np.random.default_rng([self.pure.seed, number, _CHOICE_TAG]).integers(2**63))
            runners.append(replace(self.pure, find_state=partial(QubitState.from_vector, vector), seed=seed))
        return runners

    def run(self, order: Array) -> Iterator[Batch]:
        if len(order) and len(self._mixture.chances) == 1:
            return replace(self._runners[0], seed=self.pure.seed).run(order)
        return super().run(order)

    def jobs(self, order: Array) -> list[Array]:
        return [order[block] for block in spans(len(order), _CIRCUITS_IN_A_JOB)]

    def submit(self, job: Array) -> Array:
        return job

    def fetch(self, ticket: Array) -> Batch:
        shares = []
        for circuit, had, shots in ticket.tolist():
            stream = np.random.default_rng([self.pure.seed, circuit, had, _CHOICE_TAG])
            shares.append(stream.multinomial(shots, self._mixture.chances))
        batches: list[Batch] = []
        for runner, shots in zip(self._runners, np.transpose(shares), strict=True):
            batches += runner.run(np.column_stack([ticket[:, :2], shots])[shots > 0])
        return Batch(
            batch_id(self.pure.seed, ticket[:, :2]),
            np.concatenate([batch.circuits for batch in batches]),
            np.concatenate([batch.outcomes for batch in batches]),
            np.concatenate([batch.tallies for batch in batches]),
        )
