"""The files that commands write."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

import fermiscope as fs
from fermiscope.base.errors import FermiscopeError

ResultFile = Annotated[
    str | None, Option("-o", "--output", metavar="RESULT.npz", help="Save the result; an RDM needs this.")
]


def require_writable(output: str | None, *inputs: str | None, plot: str | None = None) -> None:
    """Before the work, so that none is wasted and no input is overwritten."""
    for path in (Path(name) for name in (output, plot) if name is not None):
        if not path.resolve().parent.is_dir() or path.is_dir():
            raise FermiscopeError(f"{path}: {'this is a folder' if path.is_dir() else 'its folder does not exist'}")
        if path.exists() and any(name and Path(name).exists() and path.samefile(name) for name in inputs):
            raise FermiscopeError(f"{path}: this is one of the inputs; give another name")
    if plot is not None:
        from fermiscope.workflows.plots import require_plottable

        require_plottable(plot)


def finish(result: Any, output: str | None, plot: str | None, *, project: bool = False) -> None:
    if output is not None:
        fs.save_result(result, output, project=project)
    if plot is not None:
        if isinstance(result, fs.Estimate):
            raise FermiscopeError("--plot draws an RDM, and this result is one number")
        fs.plot_rdm(result, plot)
