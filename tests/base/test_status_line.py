"""Progress in Python shows on a terminal only, and never when it is quiet or someone else listens."""

import sys
from contextlib import nullcontext
from threading import Event

import pytest

import fermiscope as fs
from fermiscope.base import status_line
from fermiscope.base.progress import report


class Screen:
    def __init__(self, is_a_terminal):
        self.text = ""
        self.has_a_step = Event()
        self.isatty = lambda: is_a_terminal

    def write(self, text):
        self.text += text
        if "%" in text:
            self.has_a_step.set()

    def flush(self):
        pass


@pytest.fixture(autouse=True)
def no_delay(monkeypatch):
    monkeypatch.setattr(status_line, "_SECONDS_BEFORE_IT", 0)
    monkeypatch.setattr(status_line, "_SECONDS_BETWEEN_UPDATES", 0.001)


def test_the_line_names_the_step_and_is_wiped_at_the_end(monkeypatch):
    monkeypatch.setattr(sys, "stderr", screen := Screen(True))
    with status_line.status_line("planning", quiet=False):
        report("Optimising rotations", 1, 4)
        assert screen.has_a_step.wait(30)
    assert "\rfermiscope: planning, optimising rotations 25%" in screen.text
    assert screen.text.endswith(" \r")


@pytest.mark.parametrize(
    ("is_a_terminal", "quiet", "listens", "shows"),
    [(True, False, False, True), (False, False, False, False), (True, True, False, False), (True, False, True, False)],
)
def test_when_a_plan_shows_it(is_a_terminal, quiet, listens, shows, monkeypatch):
    monkeypatch.setattr(sys, "stderr", screen := Screen(is_a_terminal))
    with fs.on_progress(lambda *_: None) if listens else nullcontext():
        fs.run(fs.example("h2"), effort=0.05, quiet=quiet)
    assert bool(screen.text) == shows
