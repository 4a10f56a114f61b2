"""The list of commands. Each parses, calls the library and displays; the library is imported only when one runs."""

import sys
from typing import Annotated, Any

from typer import Exit, Option, Typer

import fermiscope as fs
from fermiscope.cli import estimating, inspecting, measuring, planning
from fermiscope.cli.help_pages import GroupedHelp

_INTERRUPTED = 130  # as shells report it

app = Typer(
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"fermiscope {fs.__version__}")
        raise Exit


@app.callback()
def fermiscope(
    version: Annotated[
        bool, Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Choose circuits and shots for a molecular energy or a reduced density matrix, and turn the counts
    into estimates with error bars. Try: fermiscope run example:h2o --precision 1.6e-3"""


class _Command(GroupedHelp):
    def invoke(self, ctx: Any) -> Any:
        try:
            return super().invoke(ctx)
        except KeyboardInterrupt:
            # These add to their file as they go.
            resumes = self.name in ("collect", "submit", "fetch")
            advice = "; what has finished is saved, and the same command resumes from there" if resumes else ""
            print(f"interrupted{advice}", file=sys.stderr)
            raise Exit(_INTERRUPTED) from None


# In the order of --help.
for command in (
    estimating.run,
    planning.plan,
    measuring.circuits,
    measuring.collect,
    measuring.submit,
    measuring.fetch,
    estimating.estimate,
    planning.reallocate,
    planning.compare,
    planning.schedule,
    inspecting.inspect,
):
    app.command(cls=_Command)(command)
