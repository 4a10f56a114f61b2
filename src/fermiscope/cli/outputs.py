"""The files that commands write. All is checked before the work, so that none is wasted and nothing is overwritten."""

import os
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import fermiscope as fs
from fermiscope.base.errors import FermiscopeError, warn
from fermiscope.base.files import about, require_no_counts

ResultFile = Annotated[
    str | None, Option("-o", "--output", metavar="RESULT.npz", help="Save the result; an RDM needs this.")
]


def require_writable(output: str | None, *inputs: str | None, plot: str | None = None, resumes: bool = False) -> None:
    """`resumes` says that the output is a counts file, which is added to."""
    for name in (output, plot):
        if name is None:
            continue
        with about(name):
            _require_place(Path(name), [Path(source) for source in inputs if source])
            if not resumes:
                require_no_counts(name)
    if plot is not None:
        from fermiscope.workflows.plots import require_plottable

        require_plottable(plot)
        if output is not None and Path(output).resolve() == Path(plot).resolve():
            raise FermiscopeError(f"{plot}: the picture would replace the result; give two names")


def _require_place(path: Path, inputs: list[Path]) -> None:
    folder = path.resolve().parent
    if path.is_dir():
        raise FermiscopeError("this is a folder; give a file's name")
    if not folder.is_dir():
        raise FermiscopeError("its folder does not exist")
    if not os.access(folder, os.W_OK):
        raise FermiscopeError("its folder cannot be written to")
    if path.exists() and any(source.exists() and path.samefile(source) for source in inputs):
        raise FermiscopeError("this is one of the inputs; give another name")


def require_use_for(target: Any, output: str | None, plot: str | None) -> None:
    """`target` is what will be estimated."""
    from fermiscope.plans.targets import RDM

    if isinstance(target, RDM | fs.MolecularRDM) and output is None and plot is None:
        warn("the RDM's elements are not printed; give -o RESULT.npz to keep them")
    if plot is None or isinstance(target, RDM):
        return
    if isinstance(target, fs.MolecularRDM):
        raise FermiscopeError("--plot does not draw a spin-summed RDM; save it with -o RESULT.npz")
    raise FermiscopeError("--plot draws an RDM, and an observable is one number; leave it out")


def save(result: Any, output: str | None, plot: str | None, *, project: bool = False, subject: str = "") -> None:
    if output is not None:
        fs.save_result(result, output, project=project)
    if plot is not None:
        fs.plot_rdm(result, plot, subject=subject)
