"""Work split into parts that any `concurrent.futures` executor can run.

Callers fix the parts from the work alone and get the results in order, so nothing depends on the
number of workers.
"""

import os
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import lru_cache
from typing import Any, TypeVar

from fermiscope.base.progress import track

Part = TypeVar("Part")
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


def run_parts(
    label: str, work: Callable[[Part], Result], parts: Sequence[Part], executor: Executor | None
) -> Iterator[Result]:
    """Yield `work(part)` for each part in order, on `executor` or else on this machine's cores."""
    if executor is not None:
        yield from track(label, _in_order(work, parts, executor, _PARTS_IN_FLIGHT_ON_A_CLUSTER), len(parts))
    elif len(parts) < 2:
        yield from track(label, map(work, parts), len(parts))
    else:
        with ThreadPoolExecutor(CORES) as threads:
            yield from track(label, _in_order(work, parts, threads, CORES + 1), len(parts))


def _in_order(
    work: Callable[[Part], Result], parts: Iterable[Part], executor: Executor, in_flight: int
) -> Iterator[Result]:
    # Executor.map would submit everything at once and keep every result in memory.
    pending: deque[Future[Result]] = deque()
    try:
        for part in parts:
            pending.append(executor.submit(work, part))
            if len(pending) >= in_flight:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()
