"""Work split into parts that any `concurrent.futures` executor can run.

Callers fix the parts from the work alone and get the results in order, so nothing depends on the
number of workers.
"""

import os
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager
from functools import lru_cache
from typing import Any, TypeVar

from fermiscope.base.progress import track

Part = TypeVar("Part")
Ticket = TypeVar("Ticket")
Result = TypeVar("Result")

CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
_PARTS_IN_FLIGHT_ON_A_CLUSTER = 64


@contextmanager
def one_thread() -> Iterator[None]:
    """For the BLAS and OpenMP libraries loaded so far. Their threads add up in an order that depends on
    the machine, and a plan should not."""
    with _thread_pools(len(sys.modules)).limit(limits=1):
        yield


@lru_cache(maxsize=1)
def _thread_pools(_modules_loaded: int) -> Any:
    """Finding the libraries takes milliseconds, and only an import can add one."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def workers_for(executor: Executor | None) -> Iterator[tuple[Executor, int]]:
    """The executor, or else threads on this machine's cores; and how many parts keep it busy."""
    if executor is not None:
        yield executor, _PARTS_IN_FLIGHT_ON_A_CLUSTER
    else:
        with ThreadPoolExecutor(CORES) as threads:
            yield threads, CORES + 1


def run_parts(
    label: str, work: Callable[[Part], Result], parts: Sequence[Part], executor: Executor | None
) -> Iterator[Result]:
    """Yield `work(part)` for each part in order, on `executor` or else on this machine's cores."""
    if executor is None and len(parts) < 2:
        yield from track(label, map(work, parts), len(parts))
        return
    with workers_for(executor) as (workers, in_flight):
        results = pipelined(
            parts,
            submit=lambda part: workers.submit(work, part),
            fetch=lambda future: future.result(),
            abandon=lambda future: future.cancel(),
            in_flight=in_flight,
        )
        yield from track(label, results, len(parts))


def pipelined(
    parts: Iterable[Part],
    submit: Callable[[Part], Ticket],
    fetch: Callable[[Ticket], Result],
    abandon: Callable[[Ticket], object],
    in_flight: int,
) -> Iterator[Result]:
    """The parts' results in order. Executor.map would submit them all at once and keep every result in memory."""
    pending: deque[Ticket] = deque()
    try:
        for part in parts:
            pending.append(submit(part))
            if len(pending) >= in_flight:
                yield fetch(pending.popleft())
        while pending:
            yield fetch(pending.popleft())
    finally:
        for ticket in pending:
            abandon(ticket)
