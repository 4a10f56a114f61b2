"""Jobs for a Qiskit SamplerV2.

IBM's sampler wants the same shots for every circuit of a job and caps the shots of a job, and
Aer runs each shot count separately anyway. So circuits with equal shots share a job.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple
from uuid import uuid4

import numpy as np
from qiskit import QuantumCircuit

from fermiscope.base.arrays import Array, merge_rows, pack, spans
from fermiscope.base.errors import FermiscopeError, require_integer
from fermiscope.base.foreign import ParameterValues, Sampler, class_names
from fermiscope.plans.counts import Batch
from fermiscope.plans.design import Design
from fermiscope.sampling.preparation import bindings
from fermiscope.sampling.runner import Runner, batch_id
from fermiscope.sampling.transpilation import Transpiled, TranspileOptions, transpiled_for


class SamplerJob(NamedTuple):
    """`rows` is (circuits, 2): each circuit's index, and the shots that it has before this job."""

    shots: int
    rows: Array


class _Ticket(NamedTuple):
    batch: str
    circuits: list[int]
    result: Callable[[], Any]


@dataclass(frozen=True)
class JobLimits:
    """The most shots and circuits in a job, and the multiple that each circuit's shots are rounded up to."""

    shots: int
    circuits: int
    step: int | None = None

    def __post_init__(self) -> None:
        for field, argument in (("shots", "max_job_shots"), ("circuits", "max_job_circuits"), ("step", "shot_step")):
            if getattr(self, field) is not None:
                object.__setattr__(self, field, require_integer(argument, getattr(self, field), 1))

    def jobs(self, order: Array) -> list[SamplerJob]:
        rows_by_shots = defaultdict(list)
        for circuit, had, wanted in order.tolist():
            piece = min(self.step or wanted, self.shots)
            for done in range(0, wanted, piece):
                shots = piece if self.step else min(piece, wanted - done)
                rows_by_shots[shots].append((circuit, had + done))
        jobs = []
        for shots, rows in rows_by_shots.items():
            room = min(self.circuits, self.shots // shots)
            jobs += [SamplerJob(shots, np.array(rows[block])) for block in spans(len(rows), room)]
        return jobs


class SamplerRunner(Runner[SamplerJob, _Ticket]):
    """Runs one job after another, so that an interruption loses at most the one that is running."""

    label = "Running jobs"

    def __init__(
        self,
        design: Design,
        sampler: Sampler,
        ansatz: QuantumCircuit,
        parameters: ParameterValues | None,
        options: TranspileOptions,
        limits: JobLimits,
    ) -> None:
        if not hasattr(sampler, "run") or "qiskit.Backend" in class_names(sampler):
            raise FermiscopeError(f"a {type(sampler).__name__} is not a SamplerV2; wrap a backend in BackendSamplerV2")
        self._design = design
        self._sampler = sampler
        self._ansatz = ansatz
        self._values = bindings(ansatz, parameters)
        self._options = options
        self._limits = limits

    @cached_property
    def _circuits(self) -> Transpiled:
        return transpiled_for(self._design, self._ansatz, self._options)

    def jobs(self, order: Array) -> list[SamplerJob]:
        return self._limits.jobs(order)

    def submit(self, job: SamplerJob) -> _Ticket:
        indices = job.rows[:, 0].tolist()
        pubs = []
        for index in indices:
            circuit = self._circuits[index]
            # Transpiling may have removed parameters, so each circuit takes those that it still has.
            pubs.append((circuit, [self._values[parameter] for parameter in circuit.parameters]))
        with _own_stream(self._sampler, job.rows) as seed:
            submitted = self._sampler.run(pubs, shots=job.shots)
            if seed is None:
                return _Ticket(uuid4().hex[:24], indices, submitted.result)
            answers = submitted.result()  # a simulator reads its seed while it runs
            return _Ticket(batch_id(seed, job.rows), indices, lambda: answers)

    def fetch(self, ticket: _Ticket) -> Batch:
        answers = ticket.result()
        if len(answers) != len(ticket.circuits):
            raise FermiscopeError(f"the sampler returned {len(answers)} results for {len(ticket.circuits)} circuits")
        results = []
        for circuit, answer in zip(ticket.circuits, answers, strict=True):
            bits = answer.data["c"]
            outcomes = pack(bits.to_bool_array(order="little").reshape(-1, bits.num_bits))
            results.append((circuit, *merge_rows(outcomes, np.ones(len(outcomes), np.int64))))
        return Batch.from_circuits(ticket.batch, results)


def backend_of(sampler: Sampler) -> Any:
    """It is a method on IBM's sampler, a property on Qiskit's and private on Aer's."""
    backend = getattr(sampler, "backend", None) or getattr(sampler, "_backend", None)
    return backend() if callable(backend) else backend


@contextmanager
def _own_stream(sampler: Sampler, rows: Array) -> Iterator[int | None]:
    """Yields the sampler's seed, if it has one.

    A simulator with a fixed seed restarts its random numbers for every job, which would correlate the
    circuits and falsify the error bar. So within this block it has a seed derived from that one and `rows`.
    """
    options = getattr(sampler, "options", None)
    places = [(sampler, "_seed"), (options, "seed_simulator"), (getattr(options, "simulator", None), "seed_simulator")]
    for owner, name in places:
        seed = getattr(owner, name, None)
        if not isinstance(seed, int | np.integer):
            continue
        rng = np.random.default_rng([int(seed), *rows[0].tolist()])
        # Qiskit's reference sampler restarts for every circuit, unless it holds a generator.
        takes_a_generator = "qiskit.StatevectorSampler" in class_names(sampler)
        setattr(owner, name, rng if takes_a_generator else int(rng.integers(2**31)))
        try:
            yield int(seed)
        finally:
            setattr(owner, name, seed)
        return
    yield None
