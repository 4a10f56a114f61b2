"""`collect`: run a plan's circuits on the built-in simulator or on a Qiskit sampler."""

import os
from collections.abc import Sequence
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

from fermiscope.base.errors import FermiscopeError
from fermiscope.base.files import FilePath
from fermiscope.base.foreign import Backend, ParameterValues, Preparation, Sampler, is_circuit
from fermiscope.formats.state_files import SUFFIXES, read_state
from fermiscope.plans.counts import Counts
from fermiscope.plans.plan import Plan
from fermiscope.sampling.collection import gather, gather_into
from fermiscope.sampling.runner import Runner
from fermiscope.sampling.simulator import SimulatorRunner
from fermiscope.sampling.state_labels import state_label
from fermiscope.states.conversions import StateLike
from fermiscope.strategies.options import Seed, whole_seed
from fermiscope.workflows.inputs import require_plan, resolve_state


def collect(
    plan: Plan,
    state: StateLike = "ground",
    *,
    sampler: Sampler | None = None,
    parameters: ParameterValues | None = None,
    path: FilePath | None = None,
    seed: Seed = None,
    executor: Executor | None = None,
    backend: Backend | None = None,
    optimization_level: int = 1,
    initial_layout: Sequence[int] | None = None,
    max_job_shots: int = 5_000_000,
    max_job_circuits: int = 300,
    shot_step: int | None = None,
) -> Counts:
    """Run the plan's circuits.

    Args:
        plan: From `plan` or `load_plan`.
        state: A preparation circuit. The built-in simulator also takes "ground", "hf", a state vector
            (2^qubits,), a CI vector (alpha strings, beta strings), a `SectorState`, a `GaussianState`, a file
            with one of those, or a Hamiltonian's file for its ground state.
        sampler: Any Qiskit SamplerV2. By default the built-in simulator.
        parameters: Values for the circuit's parameters, in order or by name. Calls that differ only in
            these reuse the transpiled circuits.
        path: A file that gets each batch as it arrives. If it exists, only what it lacks is run.
        seed: For the built-in simulator.
        executor: Runs parts of the built-in simulation.
        backend: What to transpile for. By default the sampler's own, if it has one.
        optimization_level: Qiskit's, 0 to 3.
        initial_layout: The physical qubit for each of the plan's. By default Qiskit picks a well-wired set.
        max_job_shots: The most shots in one job.
        max_job_circuits: The most circuits in one job.
        shot_step: Round each circuit's shots up to a multiple of this. All circuits can then share jobs.

    Returns:
        The counts, including any that the file already held.
    """
    require_plan(plan)
    runner: Runner[Any, Any]
    if sampler is None:
        if backend is not None:
            raise FermiscopeError(
                "a backend needs a sampler too, such as qiskit.primitives.BackendSamplerV2(backend=...)"
            )
        runner = SimulatorRunner(
            plan.design, lambda: resolve_state(state, plan.problem, parameters).state, whole_seed(seed), executor
        )
    else:
        # Qiskit is slow to import, and the simulator does without it.
        from fermiscope.sampling.sampler import JobLimits, SamplerRunner, backend_of
        from fermiscope.sampling.transpilation import TranspileOptions

        if seed is not None or executor is not None:
            raise FermiscopeError("seed and executor are for the built-in simulator; seed your sampler instead")
        options = TranspileOptions(
            backend=backend_of(sampler) if backend is None else backend,
            optimization_level=optimization_level,
            initial_layout=None if initial_layout is None else tuple(initial_layout),
        )
        limits = JobLimits(max_job_shots, max_job_circuits, shot_step)
        runner = SamplerRunner(plan.design, sampler, _as_circuit(state), parameters, options, limits)

    if path is None:
        return gather(plan, runner)
    return gather_into(path, plan, runner, state_label(state, parameters))


def _as_circuit(state: Any) -> Preparation:
    if isinstance(state, str | os.PathLike) and Path(state).suffix.lower() in SUFFIXES:
        state = read_state(state)
    if not is_circuit(state):
        raise FermiscopeError("a sampler needs a preparation circuit as the state")
    return state
