"""The command line: argument parsing and display only."""

import sys
import warnings
from collections.abc import Sequence

from fermiscope.base.errors import FermiscopeError, FermiscopeWarning

_USER_ERROR = 2


def _say(kind: str, message: object) -> None:
    print(f"{kind}: {' '.join(str(message).split())}", file=sys.stderr)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command and return the exit status."""
    from fermiscope.cli.commands import app
    from fermiscope.cli.progress import progress_on_stderr

    arguments = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    # Warnings wait for success, so that a mistake is one line.
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", FermiscopeWarning)
        try:
            with progress_on_stderr():
                status = app(arguments, prog_name="fermiscope", standalone_mode=False)
        except FermiscopeError as error:
            _say("error", error)
            return _USER_ERROR
        except MemoryError:
            _say("error", "out of memory; use a smaller target, or fewer circuits or shots")
            return _USER_ERROR
        except Exception as error:
            # Typer's usage errors have had several homes, but always this method.
            if not hasattr(error, "format_message"):
                raise
            _say("error", f"{error.format_message()} See fermiscope --help.")
            return _USER_ERROR
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        _say("warning", message)
    return status if isinstance(status, int) else 0
