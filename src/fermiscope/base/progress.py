"""Progress reports. The library is silent until a listener, such as the command line, is set."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

Item = TypeVar("Item")
Listener = Callable[[str, int, int], None]

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


@contextmanager
def on_progress(listener: Listener) -> Iterator[None]:
    """Within this block, long work calls `listener(label, done, total)`."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def report(label: str, done: int, total: int) -> None:
    if listener := _listener.get():
        listener(label, done, total)


def track(label: str, items: Iterable[Item], total: int) -> Iterator[Item]:
    report(label, 0, total)
    for done, item in enumerate(items, 1):
        yield item
        report(label, done, total)
