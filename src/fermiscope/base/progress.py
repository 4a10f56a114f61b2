"""Progress reports. Long work makes them, and a listener shows them: `status_line`, the command line, or the user's."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

Item = TypeVar("Item")
Listener = Callable[[str, int, int], None]

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


@contextmanager
def on_progress(listener: Listener) -> Iterator[None]:
    """Get the progress of long work within a `with` block, in place of the line that a terminal shows.

    Args:
        listener: Called as `listener(label, done, total)`, with the name of the work and its steps so far and in all.

    Returns:
        A context manager, which puts back the previous listener when it ends.
    """
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def has_a_listener() -> bool:
    return _listener.get() is not None


def report(label: str, done: int, total: int) -> None:
    listener = _listener.get()
    if listener:
        listener(label, done, total)


class Steps:
    """Counts the steps of work whose length is not known, such as an iteration, within a `with` block."""

    def __init__(self, label: str, expected: int) -> None:
        self._label = label
        self._expected = expected
        self._done = 0

    def __enter__(self) -> "Steps":
        report(self._label, 0, self._expected)
        return self

    def add(self) -> None:
        self._done += 1
        report(self._label, self._done, max(self._expected, self._done + self._done // 10 + 1))

    def __exit__(self, *_: object) -> None:
        report(self._label, self._expected, self._expected)


def track(label: str, items: Iterable[Item], total: int) -> Iterator[Item]:
    report(label, 0, total)
    for done, item in enumerate(items, 1):
        yield item
        report(label, done, total)
