"""The command line: argument parsing and display only."""

import atexit
import gc
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from fermiscope.base.errors import FermiscopeError, FermiscopeWarning, SlipWarning, WaitingWarning, printable

_INTERNAL_ERROR = 1
_USER_ERROR = 2


def _say(kind: str, message: object) -> None:
    line = " ".join(str(message).split())
    print(f"{kind}: {printable(line)}", file=sys.stderr)


def _names_of(app: Any) -> list[str]:
    return [command.name or command.callback.__name__ for command in app.registered_commands]


def _collect_garbage_seldom() -> None:
    """For a process of our own. Importing and compiling make many lasting objects, which Python would look through
    again and again, and once more at the exit. A higher threshold would leave large arrays in dead cycles too long."""
    gc.set_threshold(10_000)
    atexit.register(gc.freeze)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command and return the exit status."""
    if arguments is None:
        _collect_garbage_seldom()
    from fermiscope.cli.commands import app
    from fermiscope.cli.progress import progress_on_stderr

    arguments = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    caught: list[Warning | str] = []

    def hold_back(message: Warning | str, *_: Any, **__: Any) -> None:
        """Warnings wait for success, so that a mistake is one line. One that explains a wait cannot."""
        if isinstance(message, WaitingWarning):
            _say("warning", message)
        else:
            caught.append(message)

    with warnings.catch_warnings():
        warnings.showwarning = hold_back
        warnings.simplefilter("always", FermiscopeWarning)
        try:
            with progress_on_stderr():
                status = app(arguments, prog_name="fermiscope", standalone_mode=False)
        except FermiscopeError as error:
            # A mistake in the counts is the likely cause of whatever failed after it.
            mistakes = {str(warning) for warning in caught if isinstance(warning, SlipWarning)}
            _say("error", ". The likely cause: ".join([str(error), *sorted(mistakes)]))
            return _USER_ERROR
        except MemoryError:
            _say("error", "out of memory; use a smaller target, or fewer circuits or shots")
            return _USER_ERROR
        except OSError as error:
            _say("error", f"{error.filename}: {error.strerror}" if error.filename else error)
            return _USER_ERROR
        except Exception as error:
            # Typer's usage errors have had several homes, but always this method.
            if hasattr(error, "format_message"):
                command = arguments[0] + " " if arguments[0] in _names_of(app) else ""
                _say("error", f"{error.format_message().removesuffix('.')}. See fermiscope {command}--help.")
                return _USER_ERROR
            if os.environ.get("FERMISCOPE_TRACEBACK"):
                raise
            _say("error", f"a fault in fermiscope: {error!r:.200}. Set FERMISCOPE_TRACEBACK=1 to see where")
            return _INTERNAL_ERROR
    for message in dict.fromkeys(map(str, caught)):
        _say("warning", message)
    return status if isinstance(status, int) else 0
