"""Progress on stderr: bars on a terminal, and an occasional line in a log. Quick work shows nothing."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from time import monotonic
from typing import Any

from fermiscope.base.progress import on_progress

_SECONDS_BEFORE_A_BAR = 0.5
_SECONDS_BETWEEN_LINES = 5.0


class _Display:
    def __init__(self, stack: ExitStack) -> None:
        self.stack, self.is_terminal = stack, sys.stderr.isatty()
        self.since: dict[str, float] = {}
        self.tasks: dict[str, Any] = {}
        self.bars: Any = None

    def __call__(self, label: str, done: int, total: int) -> None:
        waited = monotonic() - self.since.setdefault(label, monotonic())
        if done >= total:
            del self.since[label]
            if label in self.tasks:
                self.bars.remove_task(self.tasks.pop(label))
            if self.bars is not None and not self.tasks:
                self.stack.close()
                self.bars = None
        elif self.is_terminal and waited > _SECONDS_BEFORE_A_BAR:
            self._draw(label, done, total)
        elif waited > _SECONDS_BETWEEN_LINES:
            self.since[label] = monotonic()
            print(f"{label}: {done / total:.0%}", file=sys.stderr)

    def _draw(self, label: str, done: int, total: int) -> None:
        if self.bars is None:
            from rich.console import Console
            from rich.progress import Progress

            self.bars = self.stack.enter_context(
                Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
            )
        if label not in self.tasks:
            self.tasks[label] = self.bars.add_task(label)
        self.bars.update(self.tasks[label], completed=done, total=total)


@contextmanager
def progress_on_stderr() -> Iterator[None]:
    with ExitStack() as stack, on_progress(_Display(stack)):
        yield
