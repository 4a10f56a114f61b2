"""The commands that give results."""

from dataclasses import replace
from typing import Annotated, Any, cast

from typer import Option

import fermiscope as fs
from fermiscope.base.errors import FermiscopeError
from fermiscope.cli import options as shared
from fermiscope.cli.display import planned_target, show_result, unit_of
from fermiscope.cli.options import Job, PlanFlags, RDMOptions, Reading, Source, executor_at, pair, with_groups
from fermiscope.cli.outputs import ResultFile, require_use_for, require_writable, save
from fermiscope.cli.several import MoreTargets, show_several


@with_groups
def run(
    source: Source,
    given: PlanFlags,
    rdms: RDMOptions,
    more: MoreTargets,
    state: Annotated[str, Option(help=shared.STATE_HELP)] = "ground",
    output: ResultFile = None,
    plot: shared.Plot = None,
    scheduler: shared.Scheduler = None,
    as_json: shared.Json = False,
) -> None:
    """Plan, simulate and estimate at once."""
    require_writable(output, source.file, state, *more.files, *given.files, plot=plot)
    job = more.added_to(Job.of(source, rdms, given), source)
    require_use_for(job.target, output, plot)
    simulated: Any = state
    is_named = state == "hf" or (state == "ground" and "ansatz" not in job.options)
    if job.hamiltonian is not None and job.hamiltonian is not job.target and is_named:
        from fermiscope.workflows.inputs import resolve_state
        from fermiscope.workflows.planning import request_for

        # The state is the file's, on the register that the RDM is planned for.
        problem = replace(request_for(job.target, job.options).problem, target=job.hamiltonian)
        simulated = resolve_state(state, problem).state
    with executor_at(scheduler) as executor:
        done = fs.run(job.target, simulated, executor=executor, **job.options)
        fields = {"strategy": done.plan.strategy, "circuits": done.plan.circuits}
        _show(done.result, done.plan.target, as_json, done.exact, **fields)
        save(done.result, output, plot, subject=source.file or "")


@with_groups
def estimate(
    plan_file: shared.PlanFile,
    counts: shared.CountsFiles,
    reading: Reading,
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
    adapt: Annotated[
        bool, Option("--adapt", help="Let the weights follow the data, for a state far from the proxy.")
    ] = False,
    no_mitigation: Annotated[
        bool, Option("--no-mitigation", help="Leave out the mitigation that the plan was made for.")
    ] = False,
    project: Annotated[
        bool, Option("--project", help="Also save the nearest physical RDMs, which are biased.")
    ] = False,
    electrons: Annotated[str | None, Option(metavar="A,B", help="The counts to select on and project to.")] = None,
    parity: Annotated[int | None, Option(help="0 or 1: the parity of the number of electrons, to select on.")] = None,
    reverse_bits: shared.ReverseBits = False,
    circuit_shots: shared.CircuitShots = None,
    plot: shared.Plot = None,
    scheduler: shared.Scheduler = None,
    as_json: shared.Json = False,
) -> None:
    """Turn counts into an energy or an RDM, with error bars."""
    require_writable(output, plan_file, observable, *counts, plot=plot)
    if project and output is None:
        raise FermiscopeError("--project adds to the result file; give -o RESULT.npz")
    made = fs.load_plan(plan_file)
    other = None if observable is None else reading.observable(observable, made.register.qubits, made.register.modes)
    if other is None and reading != Reading():
        raise FermiscopeError("the options for reading a Hamiltonian go with --observable FILE")
    require_use_for(planned_target(made) if other is None else other, output, plot)
    if project:
        _require_projectable(made, other, electrons)
    with executor_at(scheduler) as executor:
        result = fs.estimate(
            made,
            counts,
            observable=other,
            method=cast(Any, method),
            groups=groups,
            post_select=post_select,
            correct_readout=correct_readout,
            adapt=adapt,
            mitigate=not no_mitigation,
            electrons=pair("--electrons", electrons),
            parity=cast(Any, parity),
            reverse_bits=reverse_bits,
            shots=circuit_shots,
            executor=executor,
        )
        _show(result, made.target if other is None else other, as_json)
        save(result, output, plot, project=project)


def _show(result: Any, target: Any, as_json: bool, exact: Any = None, **more: Any) -> None:
    if isinstance(result, fs.Estimates):
        show_several(result, as_json, exact, **more)
    else:
        show_result(result, as_json, exact, unit_of(target), **more)


def _require_projectable(plan: "fs.Plan", observable: Any, electrons: str | None) -> None:
    if observable is not None or not isinstance(plan.target, fs.FermionRDM):
        raise FermiscopeError("only fermionic RDMs can be projected; leave out --project")
    if electrons is None and plan.electrons is None:
        raise FermiscopeError("projecting an RDM needs the number of electrons; give --electrons A,B")
