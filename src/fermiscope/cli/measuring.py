"""The commands that export or run a plan's circuits."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Annotated, Any, cast

from typer import Argument, Option

import fermiscope as fs
from fermiscope.base.errors import FermiscopeError
from fermiscope.cli import options as shared
from fermiscope.cli.display import show
from fermiscope.cli.options import executor_at, with_groups
from fermiscope.cli.outputs import require_writable

CountsFile = Annotated[str, Option("-o", "--output", metavar="COUNTS", help="The counts file; resumed if it exists.")]
_SAMPLER_HELP = "aer, fake:NAME, ibm:NAME, or FILE.py:NAME for a sampler that your script makes."


@dataclass
class Preparation:
    """What goes with a preparation circuit."""

    parameters: Annotated[str | None, Option(metavar="LIST", help="Values for the circuit's parameters.")] = None
    reference: Annotated[
        str | None, Option(metavar="LIST|FILE", help="Parameters, or a second circuit, that give the determinant.")
    ] = None
    final_rotation: Annotated[
        str | None, Option(metavar="FILE", help="An orbital rotation (.npy) that follows the circuit.")
    ] = None

    def arguments(self) -> dict[str, Any]:
        from fermiscope.formats.state_files import read_state

        reference: Any = self.reference
        if reference is not None and not Path(reference).is_file():
            reference = _numbers("--reference takes a circuit's file, or", reference)
        return {
            "parameters": None if self.parameters is None else _numbers("--parameters takes", self.parameters),
            "reference": reference,
            "final_rotation": None if self.final_rotation is None else read_state(self.final_rotation),
        }


@dataclass
class Jobs:
    """How work is cut up for a sampler."""

    max_job_shots: Annotated[int | None, Option(metavar="N", help="The most shots in one job.")] = None
    max_job_circuits: Annotated[int | None, Option(metavar="N", help="The most circuits in one job.")] = None
    max_circuit_shots: Annotated[int | None, Option(metavar="N", help="The most shots for a circuit of a job.")] = None
    resubmit: Annotated[bool, Option("--resubmit", help="Run again the jobs that cannot be looked up.")] = False

    def arguments(self) -> dict[str, Any]:
        return {name: value for name, value in asdict(self).items() if value is not None}


def circuits(
    plan_file: shared.PlanFile,
    output: Annotated[str, Option("-o", "--output", metavar="DIR", help="The folder for the files and manifest.json.")],
    file_format: Annotated[str, Option("--format", help="qasm2, qasm3, qpy or braket.")] = "qasm2",
    scheduler: shared.Scheduler = None,
) -> None:
    """Write a plan's circuits, to append to your state preparation."""
    made = fs.load_plan(plan_file)
    with executor_at(scheduler) as executor:
        manifest = fs.export_circuits(made, output, format=cast(Any, file_format), executor=executor)
    show({"circuits": made.circuits, "manifest": str(manifest)}, as_json=False)


@with_groups
def collect(
    plan_file: shared.PlanFile,
    output: CountsFile,
    preparation: Preparation,
    jobs: Jobs,
    state: Annotated[str, Option(help=shared.STATE_HELP)] = "ground",
    sampler: Annotated[str | None, Option(metavar="NAME", help=_SAMPLER_HELP)] = None,
    seed: Annotated[int | None, Option(help="For the same shots each time.")] = None,
    device: Annotated[
        str | None, Option(metavar="FILE", help="Simulate this noise: planned, a JSON file of rates, or fake:NAME.")
    ] = None,
    scheduler: shared.Scheduler = None,
    as_json: shared.Json = False,
) -> None:
    """Run a plan on the built-in simulator, or on a sampler."""
    require_writable(output, plan_file, state, device, preparation.reference, preparation.final_rotation, resumes=True)
    made = fs.load_plan(plan_file)
    arguments = preparation.arguments() | jobs.arguments()
    with executor_at(scheduler) as executor, _failed_jobs_explained():
        counts = fs.collect(
            made, state, sampler=sampler, path=output, seed=seed, device=device, executor=executor, **arguments
        )
    show({"circuits": made.circuits, "shots": counts.shots}, as_json)


@with_groups
def submit(
    plan_file: shared.PlanFile,
    output: CountsFile,
    state: Annotated[str, Option(metavar="FILE", help="The preparation circuit: .qasm or .qpy.")],
    sampler: Annotated[str, Option(metavar="NAME", help=_SAMPLER_HELP)],
    preparation: Preparation,
    jobs: Jobs,
    as_json: shared.Json = False,
) -> None:
    """Send a plan's jobs to a service, and keep their ids for fetch."""
    from fermiscope.formats.counts.counts_file import open_journal

    require_writable(output, plan_file, state, preparation.reference, preparation.final_rotation, resumes=True)
    made = fs.load_plan(plan_file)
    arguments = preparation.arguments() | jobs.arguments()
    with _failed_jobs_explained():
        counts = fs.collect(made, state, sampler=sampler, path=output, wait=False, **arguments)
    with open_journal(output, made.design, None) as journal:
        waiting = [receipt.job for receipt in journal.pending]
    show({"jobs": waiting, "shots": counts.shots}, as_json)


def fetch(
    plan_file: shared.PlanFile,
    counts_file: Annotated[str, Argument(metavar="COUNTS", help="The file from `fermiscope submit`.")],
    sampler: Annotated[str, Option(metavar="NAME", help="As it was given to submit.")],
    as_json: shared.Json = False,
) -> None:
    """Wait for submitted jobs, and add their counts to the file."""
    made = fs.load_plan(plan_file)
    with _failed_jobs_explained():
        counts = fs.fetch(made, counts_file, sampler)
    show({"circuits": made.circuits, "shots": counts.shots}, as_json)


@contextmanager
def _failed_jobs_explained() -> Iterator[None]:
    """A provider's error is no fault in fermiscope. Its notes say which jobs are left, and how to go on."""
    try:
        yield
    except Exception as error:
        notes = getattr(error, "__notes__", None)
        if not notes:
            raise
        cause = str(error) if isinstance(error, FermiscopeError) else f"the sampler raised {error!r}"
        raise FermiscopeError("; ".join([cause, *notes])) from error


def _numbers(complaint: str, text: str) -> list[float]:
    try:
        return [float(word) for word in text.split(",")]
    except ValueError:
        raise FermiscopeError(f"{complaint} numbers with commas between; got {text!r}") from None
