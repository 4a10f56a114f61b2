"""Jobs for a Qiskit SamplerV2."""

import re
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any, Protocol
from uuid import uuid4

import numpy as np
from qiskit import QuantumCircuit

from fermiscope.base.arrays import Array
from fermiscope.base.errors import FermiscopeError
from fermiscope.base.foreign import class_names
from fermiscope.base.progress import report
from fermiscope.execution.job_sizes import JobLimits, SamplerJob
from fermiscope.execution.runner import Runner, batch_id
from fermiscope.execution.samplers import ibm, providers
from fermiscope.execution.samplers.sampler_options import has_switch, own_stream, seed_of, suppressing
from fermiscope.execution.samplers.suppression import decoupled, shots_of_a_twirl, twirled
from fermiscope.execution.samplers.transpilation import Pub
from fermiscope.execution.samplers.waiting import Ticket, Waiter, finder_in
from fermiscope.formats.counts.counts_file import Journal
from fermiscope.plans.counts import Batch, KnownNoise, Receipt

# Jobs of these kinds are threads of this process. A few are run at a time, and their ids mean nothing later.
_THREADS = {"qiskit.PrimitiveJob", "qiskit_aer.AerJob"}
_THREADS_AT_ONCE = 4
_CIRCUITS_SIZED = 20


class Circuits(Protocol):
    def pub(self, index: int) -> Pub: ...


class SamplerRunner(Runner[SamplerJob, Ticket]):
    """Submits all its jobs and then waits for them, or on a simulator runs one after another.

    Attributes:
        waits: If not, jobs that outlive the process are only submitted.
    """

    label = "Running jobs"

    def __init__(
        self,
        sampler: Any,
        backend: Any,
        build: Callable[[], Circuits],
        width: int,
        limits: JobLimits,
        *,
        kinds: Array | None = None,
        find_noise: Callable[[Any], KnownNoise | None] | None = None,
        suppresses_all_noise: bool = False,
        waits: bool = True,
        resubmit: bool = False,
        quiet: bool = False,
    ) -> None:
        """`build` is called only once there is something to run, and `find_noise` is then given its circuits.

        `kinds` numbers the preparation of each circuit, for `JobLimits.jobs`. If it `suppresses_all_noise`, circuits
        are twirled and decoupled, by the sampler where it can, and else here.
        """
        if not hasattr(sampler, "run"):
            raise FermiscopeError(f"a {type(sampler).__name__} is not a SamplerV2, a backend or a toolkit's device")
        self.waits = waits
        self._sampler = sampler
        self._backend = backend
        self._build = build
        self._kinds = kinds
        self._find_noise = find_noise
        self._seed = seed_of(sampler)
        self._is_a_simulator = providers.is_a_simulator(sampler)
        self._limits = providers.limits_for(sampler, backend, limits, is_seeded=self._seed is not None)
        self._suppresses_all_noise = suppresses_all_noise
        is_needed = suppresses_all_noise and providers.may_have_coherent_errors(sampler)
        self._twirls = is_needed and not has_switch(sampler, "twirling")
        self._decouples = is_needed and not has_switch(sampler, "dynamical_decoupling")
        self._waiter = Waiter(width, finder_in(sampler))
        self._resubmit = resubmit
        self._announces = not (quiet or self._is_a_simulator)

    @cached_property
    def _circuits(self) -> Circuits:
        return self._build()

    @cached_property
    def _noise(self) -> KnownNoise | None:
        return None if self._find_noise is None else self._find_noise(self._circuits)

    def jobs(self, order: Array) -> list[SamplerJob]:
        limits = self._limits
        if providers.is_ibms(self._sampler) and len(order):
            limits = ibm.within_limits(limits, self._sampler, self._backend, self._largest(order), len(order))
        if self._twirls and len(order) and limits.step is None:  # each piece of a circuit's shots is one twirl
            limits = replace(limits, step=shots_of_a_twirl(order[:, 2]))
        return limits.jobs(order, None if self._kinds is None else self._kinds[order[:, 0]])

    def _largest(self, order: Array) -> QuantumCircuit:
        """Of an even sample of the circuits. Those of one preparation are about alike."""
        rows = np.linspace(0, len(order) - 1, min(len(order), _CIRCUITS_SIZED)).round().astype(int)
        return max((self._pub(index)[0] for index in order[rows, 0].tolist()), key=lambda circuit: len(circuit.data))

    def resume(self, journal: Journal) -> Iterator[Batch]:
        self._waiter.journal = journal
        if self.waits:
            yield from self._waiter.earlier_jobs(resubmit=self._resubmit)

    def run(self, order: Array) -> Iterator[Batch]:
        jobs = self.jobs(order)
        if not jobs:
            return
        # Building a circuit first shows most mistakes before anything is paid for.
        examples = [self._pub(int(job.rows[0, 0]))[0] for job in (jobs if self._announces else jobs[:1])]
        _ = self._noise  # its warnings come before any job, too
        if self._announces:
            providers.announce(jobs, examples, self._backend)
        report(self.label, 0, len(jobs))
        try:
            for done, batch in enumerate(self._batches(jobs), 1):
                yield batch
                report(self.label, done, len(jobs))
        except KeyboardInterrupt as interruption:
            self._waiter.explained(interruption)
            raise
        self._waiter.failures[:] = map(_with_the_cure, self._waiter.failures)
        self._waiter.raise_failures()

    def _batches(self, jobs: list[SamplerJob]) -> Iterator[Batch]:
        """After a failure nothing more is submitted, but all that was is still fetched."""
        waiter = self._waiter
        threads: deque[Ticket] = deque()
        kept: list[Ticket] = []
        for job in jobs:
            batches: list[Batch] = []
            with own_stream(self._sampler, job.rows):
                try:
                    ticket = self.submit(job)
                except Exception as error:  # not retried: the job may have got through
                    waiter.failures.append(error)
                    break
                if self._is_a_simulator or self._seed is not None:  # a simulator reads its seed while it runs
                    batches += waiter.if_it_ran(ticket)
                else:
                    (kept if ticket.is_kept else threads).append(ticket)
            if len(threads) >= _THREADS_AT_ONCE:
                batches += waiter.if_it_ran(threads.popleft())
            yield from batches
            if waiter.failures:
                break
        for ticket in [*threads, *kept] if self.waits else threads:
            yield from waiter.if_it_ran(ticket)

    def submit(self, job: SamplerJob) -> Ticket:
        indices = tuple(job.rows[:, 0].tolist())
        by_index = {index: self._pub(index) for index in dict.fromkeys(indices)}
        pubs = [by_index[index] for index in indices]
        if self._twirls:
            rng = np.random.default_rng(None if self._seed is None else [self._seed, *job.rows[0].tolist()])
            pubs = [(twirled(circuit, getattr(self._backend, "target", None), rng), values) for circuit, values in pubs]
        if providers.has_own_scheduling(self._backend):
            pubs = [(providers.with_own_scheduling(_bound(*pub), self._backend), None) for pub in pubs]
        if providers.is_ibms(self._sampler):
            pubs = ibm.with_copies_joined(pubs)
        if providers.only_wraps_its_backend(self._sampler):
            submitted = _run_on_backend(self._sampler, pubs, job.shots)
        else:
            circuits = [circuit for circuit, _ in by_index.values()]
            with suppressing(self._sampler, circuits, job.shots, all_noise=self._suppresses_all_noise):
                submitted = self._sampler.run(pubs, shots=job.shots)

        is_a_thread = self._is_a_simulator or (self._waiter.finder is None and class_names(submitted) & _THREADS)
        is_kept = hasattr(submitted, "job_id") and not is_a_thread
        name = str(submitted.job_id() if callable(submitted.job_id) else submitted.job_id) if is_kept else ""
        batch = uuid4().hex[:24] if self._seed is None or is_kept else batch_id(self._seed, job.rows)
        ticket = Ticket(Receipt(name, batch, indices, job.shots, self._twirls, self._noise), submitted, is_kept)
        self._waiter.note(ticket)
        return ticket

    def fetch(self, ticket: Ticket) -> Batch:
        return self._waiter.fetch(ticket)

    def _pub(self, index: int) -> tuple[QuantumCircuit, list[float] | None]:
        circuit, values = self._circuits.pub(index)
        if providers.takes_small_rzz_only(self._backend) and "rzz" in circuit.count_ops():
            name = circuit.name
            circuit = providers.with_small_rzz(circuit.assign_parameters(values, strict=False))
            circuit.name = name
        if "qiskit.StatevectorSampler" in class_names(self._sampler) and "reset" in circuit.count_ops():
            circuit = providers.with_resets_as_swaps(circuit)
        if self._decouples:
            circuit = decoupled(circuit.assign_parameters(values, strict=False), getattr(self._backend, "target", None))
        # Transpiling may have removed parameters, so each circuit takes those that it still has.
        return circuit, [values[parameter] for parameter in circuit.parameters] or None


def _run_on_backend(sampler: Any, pubs: list[tuple[QuantumCircuit, Any]], shots: int) -> Any:
    options = dict(sampler.options.run_options or {})
    if sampler.options.seed_simulator is not None:
        options["seed_simulator"] = sampler.options.seed_simulator
    return sampler.backend.run([_bound(*pub) for pub in pubs], shots=shots, **options)


def _bound(circuit: QuantumCircuit, values: list[float] | None) -> QuantumCircuit:
    return circuit.assign_parameters(values) if values else circuit


def _with_the_cure(error: Exception) -> Exception:
    """Some providers have caps that they state only when they refuse a job."""
    if isinstance(error, FermiscopeError) or not re.search(r"\bshots\b|\bcircuits\b", str(error), re.IGNORECASE):
        return error
    cure = "if the job was too large, give max_circuit_shots, max_job_shots or max_job_circuits"
    if not isinstance(error, ValueError):
        error.add_note(cure)
        return error
    refusal = FermiscopeError(f"the sampler refused a job ({error}); {cure}")
    refusal.__cause__ = error
    return refusal
