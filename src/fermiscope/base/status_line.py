"""Progress in Python: one line on stderr, on a terminal or in a notebook, for calls that take more than a moment."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from threading import Event, Thread
from time import monotonic

from fermiscope.base.progress import has_a_listener, on_progress

_SECONDS_BEFORE_IT = 2.0
_SECONDS_BETWEEN_UPDATES = 0.5


@contextmanager
def status_line(work: str, *, quiet: bool) -> Iterator[None]:
    """Within the block, show how far the `work` has come. Any listener that is already set takes its place."""
    if has_a_listener():
        yield
        return
    line = _Line(work)
    # A clock of its own keeps the line alive through steps that report nothing.
    clock = Thread(target=line.keep_drawn, daemon=True) if not quiet and _is_watched() else None
    with on_progress(line.note):
        if clock is not None:
            clock.start()
        try:
            yield
        finally:
            line.is_over.set()
            if clock is not None:
                clock.join()


def _is_watched() -> bool:
    is_a_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    return is_a_notebook or (sys.stderr is not None and sys.stderr.isatty())


class _Line:
    def __init__(self, work: str) -> None:
        self.is_over = Event()
        self._work = work
        self._step = ""
        self._started = monotonic()

    def note(self, label: str, done: int, total: int) -> None:
        self._step = f", {label[0].lower()}{label[1:]} {done / total:.0%}" if done < total else ""

    def keep_drawn(self) -> None:
        width = 0
        wait = _SECONDS_BEFORE_IT
        while not self.is_over.wait(wait):
            text = f"fermiscope: {self._work}{self._step} ({monotonic() - self._started:.0f} s)"
            width = max(width, len(text))
            print("\r" + text.ljust(width), end="", file=sys.stderr, flush=True)
            wait = _SECONDS_BETWEEN_UPDATES
        if width:
            print("\r" + " " * width, end="\r", file=sys.stderr, flush=True)
