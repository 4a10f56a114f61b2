"""The commands that choose circuits and shots."""

import json
from typing import Annotated

from typer import Option

import fermiscope as fs
from fermiscope.cli import options as shared
from fermiscope.cli.device_table import show_on_device
from fermiscope.cli.display import show, show_comparison, show_plan, unit_of
from fermiscope.cli.options import Job, PlanFlags, RDMOptions, Source, executor_at, with_groups
from fermiscope.cli.outputs import require_writable
from fermiscope.cli.several import MoreTargets
from fermiscope.strategies.options import parse_number


@with_groups
def plan(
    source: Source,
    given: PlanFlags,
    rdms: RDMOptions,
    more: MoreTargets,
    output: Annotated[str, Option("-o", "--output", metavar="PLAN", help="The plan file to write.")],
    scheduler: shared.Scheduler = None,
    as_json: shared.Json = False,
) -> None:
    """Choose the circuits and the shots of each."""
    require_writable(output, source.file, *more.files, *given.files)
    job = more.added_to(Job.of(source, rdms, given), source)
    with executor_at(scheduler) as executor:
        made = fs.plan(job.target, executor=executor, **job.options)
    fs.save_plan(made, output)
    show_plan(made, as_json)


def reallocate(
    plan_file: shared.PlanFile,
    counts: shared.CountsFiles,
    output: Annotated[str, Option("-o", "--output", metavar="PLAN", help="The new plan file.")],
    shots: Annotated[str | None, Option(metavar="N", help="The further shots.")] = None,
    precision: Annotated[float | None, Option(metavar="EPS", help="Or the standard error to reach.")] = None,
    reverse_bits: shared.ReverseBits = False,
    circuit_shots: shared.CircuitShots = None,
    as_json: shared.Json = False,
) -> None:
    """Plan further shots of the same circuits from pilot counts."""
    require_writable(output, *counts)
    further = None if shots is None else parse_number("--shots", shots)
    first = fs.load_plan(plan_file)
    pilot = fs.as_counts(first, counts, reverse_bits=reverse_bits, shots=circuit_shots)
    made = fs.reallocate(first, pilot, shots=further, precision=precision)
    fs.save_plan(made, output)
    show_plan(made, as_json)


@with_groups
def compare(
    source: Source,
    given: PlanFlags,
    rdms: RDMOptions,
    state: Annotated[str | None, Option(help=f"What to score on: {shared.STATE_HELP}")] = None,
    plot: shared.Plot = None,
    scheduler: shared.Scheduler = None,
    as_json: shared.Json = False,
) -> None:
    """Show every strategy that applies, side by side.

    --strategy takes a list with commas. With --noise, plans expect that noise and are scored under it too.
    With --device, each plan is run under that device's simulated noise, to show its bias and total error.
    """
    require_writable(None, source.file, plot=plot)
    job = Job.of(source, rdms, given)
    names = job.options.pop("strategy", None)
    strategies = names and names.split(",")
    with executor_at(scheduler) as executor:
        comparison = fs.compare(job.target, state, strategies=strategies, executor=executor, **job.options)
    unit = unit_of(job.target)
    if comparison.device_shots is None or as_json:
        show_comparison(comparison, as_json, unit)
    else:
        show_on_device(comparison, unit)
    if plot is not None:
        fs.plot_comparison(comparison, plot, unit="Ha" if unit else "", subject=source.file or "")


@with_groups
def schedule(
    source: Source, given: PlanFlags, rdms: RDMOptions, plot: shared.Plot = None, as_json: shared.Json = False
) -> None:
    """List a strategy's bare settings."""
    require_writable(None, source.file, plot=plot)
    job = Job.of(source, rdms, given)
    listed = fs.schedule(job.target, **job.options)
    if plot is not None:
        fs.plot_schedule(listed, plot)
    fields = {
        "strategy": listed.strategy,
        "kind": listed.settings.kind,
        "size": len(listed),
        "lower_bound": listed.lower_bound,
    }
    show(fields | ({"settings": listed.to_list()} if as_json else {}), as_json)
    for setting in () if as_json else listed.to_list():
        print(setting if isinstance(setting, str) else json.dumps(setting, separators=(",", ":")))
