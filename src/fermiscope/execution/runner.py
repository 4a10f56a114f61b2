"""What runs circuits. A runner cuts an order into jobs, submits each, and fetches its counts."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Generic, TypeVar

from fermiscope.base.arrays import Array
from fermiscope.base.errors import FermiscopeError, some
from fermiscope.base.progress import track
from fermiscope.base.workers import pipelined
from fermiscope.formats.counts.counts_file import Journal
from fermiscope.plans.counts import Batch

Job = TypeVar("Job")
Ticket = TypeVar("Ticket")


class Runner(ABC, Generic[Job, Ticket]):
    """An order is a (circuits, 3) array: each circuit's index, the shots that it has, and the shots to add."""

    label: str  # for the progress display
    in_flight = 1  # how many jobs may be submitted and not yet fetched

    @abstractmethod
    def jobs(self, order: Array) -> Sequence[Job]: ...

    @abstractmethod
    def submit(self, job: Job) -> Ticket:
        """Start the job."""

    @abstractmethod
    def fetch(self, ticket: Ticket) -> Batch:
        """Wait for the job's counts."""

    def abandon(self, ticket: Ticket) -> None:
        """Called for a job that will not be fetched. By default it runs on, since it may have been paid for."""

    def resume(self, journal: Journal) -> Iterator[Batch]:
        """The counts of the jobs that an earlier call left in the file. Later jobs are noted there too."""
        if journal.pending:
            jobs = some([receipt.job for receipt in journal.pending])
            raise FermiscopeError(f"the file waits for a sampler's jobs {jobs}; fetch them, or give another name")
        return iter(())

    def run(self, order: Array) -> Iterator[Batch]:
        jobs = self.jobs(order)
        batches = pipelined(jobs, self.submit, self.fetch, self.abandon, self.in_flight)
        yield from track(self.label, batches, len(jobs))


def batch_id(seed: int, streams: Array) -> str:
    """The same random streams get the same id, so that their shots are never counted twice."""
    return hashlib.sha256(str(seed).encode() + streams.tobytes()).hexdigest()[:24]
