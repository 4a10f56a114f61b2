"""Several observables on the command line: the flags that name them, and the table of their estimates."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import fermiscope as fs
from fermiscope.base.errors import FermiscopeError
from fermiscope.cli.display import show, table
from fermiscope.cli.options import Job, Source


@dataclass
class MoreTargets:
    also: Annotated[
        list[str] | None, Option(metavar="FILE", help="Another observable for the same shots; may be repeated.")
    ] = None
    also_precision: Annotated[
        list[float] | None, Option(metavar="EPS", help="One for each --also, in order; by default --precision.")
    ] = None
    spin_summed: Annotated[
        bool, Option("--spin-summed", help="With FILE and --rdm 1 or 2: over orbitals, from far fewer shots.")
    ] = False

    @property
    def files(self) -> list[str]:
        return list(self.also or ())

    def added_to(self, job: Job, source: Source) -> Job:
        """The job with these flags. FILE is the Hamiltonian, and each observable is named after its file."""
        from fermiscope.plans.targets import qubits_of

        precisions = list(self.also_precision or ())
        if precisions and (len(precisions) != len(self.files) or "precision" not in job.options):
            raise FermiscopeError("--also-precision needs --precision, and is given once for each --also")
        if self.files and job.target is not job.hamiltonian:
            raise FermiscopeError("--also adds observables to an observable, not to an RDM")
        if self.spin_summed:
            return _spin_summed(job)
        if not self.files:
            return job

        names = [Path(file).stem for file in (str(source.file), *self.files)]
        if len(set(names)) < len(names):
            raise FermiscopeError("observables are named after their files, so give the files different names")
        qubits = qubits_of(job.target)
        others = [source.observable(file, qubits, qubits) for file in self.files]
        # An FCIDUMP file always states electrons, but only the Hamiltonian's count.
        others = [replace(each, electrons=None) if hasattr(each, "electrons") else each for each in others]
        options = dict(job.options)
        if precisions:
            options["precision"] = [options["precision"], *precisions]
        target = dict(zip(names, [job.target, *others], strict=True))
        return Job(target, None, options)


def _spin_summed(job: Job) -> Job:
    if job.hamiltonian is None or not isinstance(job.target, fs.FermionRDM):
        raise FermiscopeError("--spin-summed needs a FILE and --rdm 1 or 2")
    return Job(fs.MolecularRDM(job.hamiltonian, job.target.order, symmetries=job.target.symmetries), None, job.options)


def show_several(result: Any, as_json: bool, exact: Any = None, **more: Any) -> None:
    """Like `show_result`, for `Estimates`."""
    arrays = result.arrays()
    columns = {"name": arrays["names"], "value": arrays["values"], "std_error": arrays["std_errors"]}
    if result.systematic_errors.any():
        columns["systematic_error"] = result.systematic_errors
    if exact is not None:
        columns["exact"] = exact
    rows = list(zip(*(column.tolist() for column in columns.values()), strict=True))
    fields = more | {"shots": result.shots, "kept_fraction": result.kept_fraction}
    if result.coefficients_from is not None:
        fields["coefficients_from"] = result.coefficients_from
    if as_json:
        observables = [dict(zip(columns, row, strict=True)) for row in rows]
        show({"observables": observables, "covariance": result.covariance.tolist()} | fields, as_json)
        return
    lines = [[name, f"{value:.8g}", f"{error:.2g}", *(f"{x:.8g}" for x in rest)] for name, value, error, *rest in rows]
    table([[name.replace("_", " ") for name in columns], *lines], numeric=range(1, len(columns)))
    print()
    show(fields, as_json)
