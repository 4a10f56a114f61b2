"""The list of commands. Each parses, calls the library and displays; the library is imported only when one runs."""

from typing import Annotated

from typer import Exit, Option, Typer

import fermiscope as fs
from fermiscope.cli import estimating, inspecting, measuring, planning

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


# In the order of --help.
app.command()(estimating.run)
app.command()(planning.plan)
app.command()(measuring.circuits)
app.command()(measuring.collect)
app.command()(estimating.estimate)
app.command()(planning.reallocate)
app.command()(planning.compare)
app.command()(planning.schedule)
app.command()(inspecting.inspect)
