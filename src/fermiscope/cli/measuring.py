"""The commands that export or run a plan's circuits."""

from typing import Annotated, Any, cast

from typer import Option

import fermiscope as fs
from fermiscope.cli import options as shared
from fermiscope.cli.display import show
from fermiscope.cli.options import executor_at
from fermiscope.cli.outputs import require_writable


def circuits(
    plan_file: shared.PlanFile,
    output: Annotated[str, Option("-o", "--output", metavar="DIR", help="The folder for the files and manifest.json.")],
    file_format: Annotated[str, Option("--format", help="qasm2, qasm3 or qpy.")] = "qasm2",
    scheduler: shared.Scheduler = None,
) -> None:
    """Write a plan's circuits, to append to your state preparation."""
    made = fs.load_plan(plan_file)
    with executor_at(scheduler) as executor:
        manifest = fs.export_circuits(made, output, format=cast(Any, file_format), executor=executor)
    show({"circuits": made.circuits, "manifest": str(manifest)}, as_json=False)


def collect(
    plan_file: shared.PlanFile,
    output: Annotated[str, Option("-o", "--output", metavar="COUNTS", help="The counts file; resumed if it exists.")],
    state: Annotated[str, Option(help=shared.STATE_HELP)] = "ground",
    seed: Annotated[int | None, Option(help="For the same shots each time.")] = None,
    scheduler: shared.Scheduler = None,
    as_json: shared.Json = False,
) -> None:
    """Run a plan on the built-in simulator."""
    require_writable(output, plan_file, state, resumes=True)
    made = fs.load_plan(plan_file)
    with executor_at(scheduler) as executor:
        counts = fs.collect(made, state, path=output, seed=seed, executor=executor)
    show({"circuits": made.circuits, "shots": counts.shots}, as_json)
