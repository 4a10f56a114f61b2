"""The commands. Each parses, calls the library and displays; the library is imported only when one runs."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, cast

from typer import Exit, Option, Typer

import fermiscope as fs
from fermiscope.base.errors import FermiscopeError
from fermiscope.cli import options as shared
from fermiscope.cli.display import plan_fields, show, show_comparison, show_result
from fermiscope.cli.options import Job, PlanFlags, RDMOptions, Source, executor_at, pair, with_groups
from fermiscope.strategies.options import parse_number

app = Typer(
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

ResultFile = Annotated[
    str | None, Option("-o", "--output", metavar="RESULT.npz", help="Save the result; an RDM needs this.")
]


def _require_writable(output: str | None, *inputs: str | None, plot: str | None = None) -> None:
    """Before the work, so that none is wasted and no input is overwritten."""
    for path in (Path(name) for name in (output, plot) if name is not None):
        if not path.resolve().parent.is_dir() or path.is_dir():
            raise FermiscopeError(f"{path}: {'this is a folder' if path.is_dir() else 'its folder does not exist'}")
        if path.exists() and any(name and Path(name).exists() and path.samefile(name) for name in inputs):
            raise FermiscopeError(f"{path}: this is one of the inputs; give another name")
    if plot is not None:
        from fermiscope.workflows.plots import require_plottable

        require_plottable(plot)


def _finish(result: Any, output: str | None, plot: str | None, *, project: bool = False) -> None:
    if output is not None:
        fs.save_result(result, output, project=project)
    if plot is not None:
        if isinstance(result, fs.Estimate):
            raise FermiscopeError("--plot draws an RDM, and this result is one number")
        fs.plot_rdm(result, plot)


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


@app.command()
@with_groups
def run(
    source: Source,
    given: PlanFlags,
    rdms: RDMOptions,
    state: Annotated[str, Option(help=shared.STATE_HELP)] = "ground",
    output: ResultFile = None,
    plot: shared.Plot = None,
    scheduler: shared.Scheduler = None,
    as_json: shared.Json = False,
) -> None:
    """Plan, simulate and estimate at once."""
    _require_writable(output, source.file, state, plot=plot)
    job = Job.of(source, rdms, given)
    simulated: Any = state
    if job.hamiltonian is not None and job.hamiltonian is not job.target and state in ("ground", "hf"):
        from fermiscope.workflows.inputs import resolve_state
        from fermiscope.workflows.planning import request_for

        # The state is the file's, on the register that the RDM is planned for.
        problem = replace(request_for(job.target, job.options).problem, target=job.hamiltonian)
        simulated = resolve_state(state, problem).state
    with executor_at(scheduler) as executor:
        done = fs.run(job.target, simulated, executor=executor, **job.options)
        _finish(done.result, output, plot)
        show_result(done.result, as_json, done.exact, strategy=done.plan.strategy, circuits=done.plan.circuits)


@app.command()
@with_groups
def plan(
    source: Source,
    given: PlanFlags,
    rdms: RDMOptions,
    output: Annotated[str, Option("-o", "--output", metavar="PLAN", help="The plan file to write.")],
    as_json: shared.Json = False,
) -> None:
    """Choose the circuits and the shots of each."""
    _require_writable(output, source.file, given.options.get("proxy"))
    job = Job.of(source, rdms, given)
    made = fs.plan(job.target, **job.options)
    fs.save_plan(made, output)
    show(plan_fields(made), as_json)


@app.command()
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


@app.command()
def collect(
    plan_file: shared.PlanFile,
    output: Annotated[str, Option("-o", "--output", metavar="COUNTS", help="The counts file; resumed if it exists.")],
    state: Annotated[str, Option(help=shared.STATE_HELP)] = "ground",
    seed: Annotated[int | None, Option(help="For the same shots each time.")] = None,
    scheduler: shared.Scheduler = None,
    as_json: shared.Json = False,
) -> None:
    """Run a plan on the built-in simulator."""
    _require_writable(output, plan_file, state)
    made = fs.load_plan(plan_file)
    with executor_at(scheduler) as executor:
        counts = fs.collect(made, state, path=output, seed=seed, executor=executor)
    show({"circuits": made.circuits, "shots": counts.shots}, as_json)


@app.command()
def estimate(
    plan_file: shared.PlanFile,
    counts: shared.CountsFiles,
    output: ResultFile = None,
    observable: Annotated[
        str | None, Option(metavar="FILE", help="Estimate this Hamiltonian from the same counts.")
    ] = None,
    method: Annotated[str, Option(help="For random strategies: pooled, mean or median-of-means.")] = "pooled",
    groups: Annotated[int, Option(help="The groups for median-of-means.")] = 9,
    post_select: Annotated[
        bool, Option("--post-select", help="Keep the shots with the right parity and electrons.")
    ] = False,
    correct_readout: Annotated[
        bool, Option("--correct-readout", help="Undo readout errors, from the calibration.")
    ] = False,
    project: Annotated[
        bool, Option("--project", help="Also save the nearest physical RDMs, which are biased.")
    ] = False,
    electrons: Annotated[str | None, Option(metavar="A,B", help="The counts to select on and project to.")] = None,
    parity: Annotated[int | None, Option(help="0 or 1: the parity of the number of electrons, to select on.")] = None,
    reverse_bits: shared.ReverseBits = False,
    plot: shared.Plot = None,
    scheduler: shared.Scheduler = None,
    as_json: shared.Json = False,
) -> None:
    """Turn counts into an energy or an RDM, with error bars."""
    _require_writable(output, plan_file, observable, *counts, plot=plot)
    if project and output is None:
        raise FermiscopeError("--project adds to the result file; give -o RESULT.npz")
    made = fs.load_plan(plan_file)
    with executor_at(scheduler) as executor:
        result = fs.estimate(
            made,
            counts,
            observable=fs.read_hamiltonian(observable) if observable else None,
            method=cast(Any, method),
            groups=groups,
            post_select=post_select,
            correct_readout=correct_readout,
            electrons=pair("--electrons", electrons),
            parity=cast(Any, parity),
            reverse_bits=reverse_bits,
            executor=executor,
        )
        _finish(result, output, plot, project=project)
        show_result(result, as_json)


@app.command()
def reallocate(
    plan_file: shared.PlanFile,
    counts: shared.CountsFiles,
    output: Annotated[str, Option("-o", "--output", metavar="PLAN", help="The new plan file.")],
    shots: Annotated[str | None, Option(metavar="N", help="The further shots.")] = None,
    precision: Annotated[float | None, Option(metavar="EPS", help="Or the standard error to reach.")] = None,
    reverse_bits: shared.ReverseBits = False,
    as_json: shared.Json = False,
) -> None:
    """Plan further shots of the same circuits from pilot counts."""
    _require_writable(output, *counts)
    further = None if shots is None else parse_number("--shots", shots)
    made = fs.reallocate(fs.load_plan(plan_file), counts, shots=further, precision=precision, reverse_bits=reverse_bits)
    fs.save_plan(made, output)
    show(plan_fields(made), as_json)


@app.command()
@with_groups
def compare(
    source: Source,
    given: PlanFlags,
    rdms: RDMOptions,
    state: Annotated[str | None, Option(help=f"What to score on: {shared.STATE_HELP}")] = None,
    plot: shared.Plot = None,
    as_json: shared.Json = False,
) -> None:
    """Show every strategy that applies, side by side.

    --strategy takes a list with commas. With --noise, plans expect that noise and are scored under it too.
    """
    _require_writable(None, source.file, plot=plot)
    job = Job.of(source, rdms, given)
    names = job.options.pop("strategy", None)
    comparison = fs.compare(job.target, state, strategies=names and names.split(","), **job.options)
    if plot is not None:
        fs.plot_comparison(comparison, plot)
    show_comparison(comparison, as_json)


@app.command()
@with_groups
def schedule(
    source: Source, given: PlanFlags, rdms: RDMOptions, plot: shared.Plot = None, as_json: shared.Json = False
) -> None:
    """List a strategy's bare settings."""
    _require_writable(None, source.file, plot=plot)
    job = Job.of(source, rdms, given)
    found = fs.schedule(job.target, **job.options)
    if plot is not None:
        fs.plot_schedule(found, plot)
    fields = {
        "strategy": found.strategy,
        "kind": found.settings.kind,
        "size": len(found),
        "lower_bound": found.lower_bound,
    }
    show(fields | ({"settings": found.to_list()} if as_json else {}), as_json)
    for setting in () if as_json else found.to_list():
        print(setting if isinstance(setting, str) else json.dumps(setting, separators=(",", ":")))


@app.command()
@with_groups
def inspect(source: Source, as_json: shared.Json = False) -> None:
    """Show what was read from a file, and how."""
    if source.file is None:
        raise FermiscopeError("give the FILE to inspect")
    from fermiscope.formats.sealed import kind_of_file

    if kind_of_file(source.file) == "plan":
        made = fs.load_plan(source.file)
        register = {
            "encoding": made.register.encoding,
            "spin_order": made.register.spin_order,
            "layout": made.register.layout,
        }
        show(
            {"kind": "plan", "target": repr(made.target), "electrons": made.electrons} | plan_fields(made) | register,
            as_json,
        )
        return
    found = source.read()
    if isinstance(found, fs.PauliSum):
        fields = {"kind": "Pauli sum", "qubits": found.qubits, "terms": len(found)}
    else:
        fields = {
            "kind": "molecular integrals",
            "orbitals": found.orbitals,
            "electrons": found.electrons,
            "qubits": 2 * found.orbitals,
        }
        fields |= {"restricted": found.is_restricted, "real_orbitals": found.has_real_orbitals, "read_as": found.notes}
    show(fields | {"constant": found.constant}, as_json, {"constant": repr(found.constant)})
