"""The workers of an iterative solve, which maps the same methods over new settings hundreds of times.

    with solver_workers(request.options["executor"]) as workers:
        variances = list(workers.map(model.variances, batches))

What is mapped is a method or a module's function, never a closure. A method's object, here `model`, should hold the
large arrays that stay the same. It travels once to each process of a cluster, and again only if it has changed.
"""

import pickle
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from hashlib import sha256
from inspect import ismethod
from typing import Any, NamedTuple, Protocol

from fermiscope.base.workers import PARTS_IN_FLIGHT_ON_A_CLUSTER, Result, one_thread, pipelined, result_of, workers_for

# The objects that this process was sent last, with their digests. A solve takes turns between very few.
_received: deque[tuple[bytes, object]] = deque(maxlen=3)


class Workers(Protocol):
    """An executor's `map`."""

    def map(self, work: Callable[..., Result], /, *arguments: Iterable[Any]) -> Iterator[Result]: ...


@contextmanager
def solver_workers(executor: Executor | None) -> Iterator[Workers]:
    """The user's executor, or else threads on this machine's cores. Either way BLAS keeps to one thread."""
    with one_thread(), workers_for(executor) as (workers, _):
        yield workers if isinstance(workers, ThreadPoolExecutor) else _OtherProcesses(workers)


class _Task(NamedTuple):
    """One call. Its values are pickled here, since Dask would take them apart and return arrays that are read-only."""

    digest: bytes  # of the pickled owner
    method: str
    arguments: bytes

    def run(self, pickled_owner: bytes | None = None) -> bytes | None:
        """The pickled result, or None if this process must first be sent the method's owner."""
        owner = dict(_received.copy()).get(self.digest)
        if owner is None:
            if pickled_owner is None:
                return None
            owner = pickle.loads(pickled_owner)
            _received.append((self.digest, owner))
        arguments = pickle.loads(self.arguments)
        with one_thread():
            return pickle.dumps(getattr(owner, self.method)(*arguments))


class _OtherProcesses:
    def __init__(self, executor: Executor) -> None:
        self._executor = executor

    def __reduce__(self) -> tuple[type, tuple[()]]:
        """A solve holds its workers, and its copies travel without them."""
        return object, ()

    def map(self, work: Callable[..., Result], /, *arguments: Iterable[Any]) -> Iterator[Result]:
        owner, method = (work.__self__, work.__name__) if ismethod(work) else (work, "__call__")
        pickled_owner = pickle.dumps(owner)
        digest = sha256(pickled_owner).digest()
        executor = self._executor

        def submit(own: tuple[Any, ...]) -> tuple[_Task, Future[bytes | None]]:
            task = _Task(digest, method, pickle.dumps(own))
            return task, executor.submit(task.run)

        def fetch(ticket: tuple[_Task, Future[bytes | None]]) -> Result:
            task, future = ticket
            pickled = result_of(future, executor)
            if pickled is None:  # an earlier task may have brought the owner since
                pickled = result_of(executor.submit(task.run), executor)
            if pickled is None:
                pickled = result_of(executor.submit(task.run, pickled_owner), executor)
            assert pickled is not None
            result: Result = pickle.loads(pickled)
            return result

        calls = zip(*arguments, strict=True)
        return pipelined(calls, submit, fetch, lambda ticket: ticket[1].cancel(), PARTS_IN_FLIGHT_ON_A_CLUSTER)
