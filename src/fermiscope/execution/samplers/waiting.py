"""Waiting for jobs, which may have been submitted by another process."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from traceback import walk_stack
from typing import Any, NamedTuple, TypeVar

from fermiscope.base.errors import FermiscopeError, some, warn
from fermiscope.base.foreign import class_names
from fermiscope.base.progress import track
from fermiscope.execution.samplers.providers import backend_of
from fermiscope.execution.samplers.readout import batch_from
from fermiscope.formats.counts.counts_file import Journal
from fermiscope.plans.counts import Batch, Receipt

Answer = TypeVar("Answer")
Finder = Callable[[str], Any]

# Half a minute in all. After that the user is better served by an error, since the ids are on disk.
RETRY_SECONDS = (0.25, 0.5, 1, 2, 4, 8, 16)
_DROPPED_CONNECTIONS = {
    "builtins.ConnectionError",
    "builtins.TimeoutError",
    "botocore.ConnectionError",
    "httpx.TransportError",
    "requests.ChunkedEncodingError",
    "requests.ConnectionError",
    "requests.RetryError",
    "requests.Timeout",
    "socket.gaierror",
    "urllib3.HTTPError",
}
_BUSY_SERVER = (429, 500, 502, 503, 504)


class Ticket(NamedTuple):
    """`is_kept` says whether the job outlives this process, so that its id is worth keeping."""

    receipt: Receipt
    job: Any
    is_kept: bool


def finder_in(source: Any) -> Finder | None:
    """What gets a job by its id: from a service, a backend, a sampler, or a function that does so."""
    is_a_service = hasattr(source, "backends")  # its `backend` is a look-up by name
    backend = None if is_a_service else backend_of(source)
    holders = [source, backend]
    holders += [getattr(holder, name, None) for holder in (source, backend) for name in ("service", "_service")]
    methods = [getattr(holder, name, None) for holder in holders for name in ("job", "retrieve_job")]
    return next(filter(callable, [*methods, source]), None)


@dataclass(eq=False)
class Waiter:
    """Fetches every job that can be had. Failures are put aside until `raise_failures`."""

    width: int
    finder: Finder | None
    journal: Journal | None = None
    failures: list[Exception] = field(default_factory=list)
    _unfetched: dict[str, str] = field(default_factory=dict)
    _is_offline: bool = False

    def note(self, ticket: Ticket) -> None:
        """Called as soon as a job is submitted."""
        if not ticket.is_kept:
            return
        self._unfetched[ticket.receipt.batch] = ticket.receipt.job
        if self.journal is not None:
            self.journal.expect(ticket.receipt)

    def fetch(self, ticket: Ticket) -> Batch:
        batch = batch_from(self._retried(ticket.job.result), ticket.receipt, self.width)
        self._unfetched.pop(batch.id, None)
        return batch

    def if_it_ran(self, ticket: Ticket) -> Iterator[Batch]:
        """The job's batch, or nothing if it cannot be had."""
        try:
            batch = self.fetch(ticket)
        except Exception as error:
            self.failures.append(error)
            # Without a status to ask, a job that could be found again gets a second chance.
            if ticket.is_kept and _has_failed(ticket.job, error, otherwise=self.finder is None):
                self._write_off(ticket.receipt)
        else:
            yield batch

    def earlier_jobs(self, *, resubmit: bool = False) -> Iterator[Batch]:
        """The batches of the journal's pending jobs. Those that failed are written off, with a warning."""
        assert self.journal is not None
        pending = self.journal.pending
        self._unfetched |= {receipt.batch: receipt.job for receipt in pending}
        for receipt in track("Fetching jobs", pending, len(pending)) if pending else ():
            job = None
            try:
                job = self._job_of(receipt, pending)
                batch = self.fetch(Ticket(receipt, job, is_kept=True))
            except Exception as error:
                is_lost = _says_it_failed(error) or (job is not None and _has_failed(job, error, otherwise=True))
                if is_lost or (resubmit and not _is_a_dropped_connection(error)):
                    self._write_off(receipt)
                    warn(f"the job {receipt.job} gave no counts, so collect runs its circuits again: {error}")
                else:
                    self.failures.append(error)
            else:
                yield batch
        self.raise_failures()

    def raise_failures(self) -> None:
        """The first, as the provider raised it."""
        if self.failures:
            raise self.explained(self.failures[0])

    def explained(self, error: BaseException) -> BaseException:
        """The same error, with notes on what is left."""
        for other in self.failures[1:4]:
            error.add_note(f"another job failed too: {other}")
        if self._unfetched:
            error.add_note(f"jobs that were submitted and not fetched: {', '.join(self._unfetched.values())}")
        if self.journal is None:
            error.add_note("the finished jobs are in this error's counts; with path=, collect can resume")
        else:
            error.add_note(f"the finished jobs are in {self.journal.path}; the same call resumes from there")
        return error

    def _job_of(self, receipt: Receipt, pending: Sequence[Receipt]) -> Any:
        finder = self.finder
        cure = "call fetch with the service that has it, or collect with resubmit=True to pay for it again"
        if finder is None:
            jobs = some([other.job for other in pending])
            raise FermiscopeError(f"the sampler cannot look up a job, and the file waits for {jobs}; {cure}")
        try:
            job = self._retried(lambda: finder(receipt.job))
        except Exception as error:
            if _is_a_dropped_connection(error) or _says_it_failed(error):
                raise
            raise FermiscopeError(f"the job {receipt.job} cannot be looked up ({error}); {cure}") from error
        if job is None:
            raise FermiscopeError(f"the job {receipt.job} is not known there; {cure}")
        return job

    def _write_off(self, receipt: Receipt) -> None:
        self._unfetched.pop(receipt.batch, None)
        if self.journal is not None:
            self.journal.write_off(receipt)

    def _retried(self, request: Callable[[], Answer]) -> Answer:
        """Once a request has used up its retries, the others get one try each until one succeeds."""
        delays = [] if self._is_offline else list(RETRY_SECONDS)
        while True:
            try:
                answer = request()
            except Exception as error:
                if not _is_a_dropped_connection(error):
                    raise
                if not delays:
                    self._is_offline = True
                    raise
                time.sleep(delays.pop(0))
            else:
                self._is_offline = False
                return answer


def _is_a_dropped_connection(error: BaseException) -> bool:
    """Providers wrap such errors in their own, and IBM hides the cause with `from None`."""
    # An error that the caller is still handling is the context of every new one, and says nothing about it.
    caught_in = error.__traceback__ and error.__traceback__.tb_frame
    callers = {frame for frame, _ in walk_stack(caught_in)} - {caught_in} if caught_in else set()
    link: BaseException | None = error
    while link is not None and not (link.__traceback__ and link.__traceback__.tb_frame in callers):
        status = getattr(getattr(link, "response", None), "status_code", getattr(link, "status_code", None))
        if class_names(link) & _DROPPED_CONNECTIONS or status in _BUSY_SERVER:
            return True
        link = link.__cause__ or link.__context__
    return False


def _says_it_failed(error: BaseException) -> bool:
    """IonQ raises for a job that failed, even when it is only looked up or asked for its status."""
    return any(name.endswith("JobFailureError") for name in class_names(error))


def _has_failed(job: Any, error: Exception, *, otherwise: bool) -> bool:
    """Whether the job will never give counts. `otherwise` is the answer for a job that has no status."""
    if _is_a_dropped_connection(error) or isinstance(error, Warning):
        return False
    if _says_it_failed(error):
        return True
    if not hasattr(job, "status"):
        return otherwise
    try:
        status = job.status()
    except Exception:
        return False
    return str(getattr(status, "name", status)).upper() in ("ERROR", "FAILED", "CANCELLED")
