"""`collect`: run a plan's circuits on the built-in simulator or on a Qiskit sampler."""

import hashlib
import os
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import fields, is_dataclass, replace
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from fermiscope.base.arrays import Array
from fermiscope.base.errors import FermiscopeError, require_integer
from fermiscope.base.files import FilePath
from fermiscope.formats.objects import class_names
from fermiscope.formats.state_files import SUFFIXES, read_state
from fermiscope.plans.counts import Batch, Counts
from fermiscope.plans.plan import Plan
from fermiscope.sampling.collection import Source, gather
from fermiscope.sampling.simulator import simulate
from fermiscope.workflows.inputs import require_plan, resolve_state, whole_seed

# For each plan, its circuits as last transpiled and what they were transpiled from.
_transpiled: WeakKeyDictionary[Plan, tuple[tuple[Any, ...], Any]] = WeakKeyDictionary()


def collect(
    plan: Plan,
    state: object = "ground",
    *,
    sampler: Any = None,
    parameters: Any = None,
    path: FilePath | None = None,
    seed: int | np.random.Generator | None = None,
    executor: Executor | None = None,
    backend: Any = None,
    optimization_level: int = 1,
    initial_layout: Sequence[int] | None = None,
    max_job_shots: int = 5_000_000,
    max_job_circuits: int = 300,
    shot_step: int | None = None,
) -> Counts:
    """Run the plan and return its counts.

    Args:
        state: A preparation circuit. The built-in simulator also takes "ground", "hf", a state vector,
            a CI vector, a `SectorState`, a `GaussianState`, a file with one of those, or a Hamiltonian's
            file for its ground state.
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
    """
    require_plan(plan)
    if sampler is None:
        if backend is not None:
            raise FermiscopeError(
                "a backend needs a sampler too, such as qiskit.primitives.BackendSamplerV2(backend=...)"
            )
        stream = whole_seed(seed)

        def source(order: Array) -> Iterator[Batch]:
            return simulate(
                plan,
                resolve_state(state, plan.target, plan.register, plan.electrons, parameters)[0],
                order,
                stream,
                executor,
            )

    else:
        if seed is not None or executor is not None:
            raise FermiscopeError("seed and executor are for the built-in simulator; seed your sampler instead")
        if optimization_level not in range(4):
            raise FermiscopeError(f"the optimization level is 0, 1, 2 or 3, not {optimization_level!r}")
        sizes = {"max_job_shots": max_job_shots, "max_job_circuits": max_job_circuits, "shot_step": shot_step}
        job_limits = [None if size is None else require_integer(name, size, 1) for name, size in sizes.items()]
        layout = None if initial_layout is None else list(initial_layout)
        source = _on_sampler(plan, state, sampler, parameters, (backend, optimization_level, layout), job_limits)  # type: ignore[assignment]
    return gather(plan, source, path=path, label=_label(state, parameters) if path is not None else "")


def _on_sampler(
    plan: Plan, state: Any, sampler: Any, parameters: Any, how: tuple[Any, int, list[int] | None], sizes: list[Any]
) -> Source:
    from fermiscope.sampling.jobs import JobLimits, backend_of, bindings, run_jobs
    from fermiscope.sampling.transpilation import Transpiled

    if isinstance(state, str | os.PathLike) and Path(state).suffix.lower() in SUFFIXES:
        state = read_state(state)
    if "qiskit.QuantumCircuit" not in class_names(state):
        raise FermiscopeError("a sampler needs a preparation circuit as the state")
    if not hasattr(sampler, "run") or "qiskit.Backend" in class_names(sampler):
        raise FermiscopeError(f"a {type(sampler).__name__} is not a SamplerV2; wrap a backend in BackendSamplerV2")
    values, (backend, *options) = bindings(state, parameters), how
    backend = backend_of(sampler) if backend is None else backend

    def source(order: Array) -> Iterator[Batch]:
        key = (id(backend), *options, state.layout, state)
        if plan not in _transpiled or _transpiled[plan][0] != key:
            # The cache must not refer to the plan that keys it, or neither would ever be freed.
            _transpiled[plan] = (*key[:-1], state.copy()), Transpiled(replace(plan), state, backend, *how[1:])
        return run_jobs(sampler, _transpiled[plan][1], values, order, JobLimits(*sizes))

    return source


def _label(state: Any, parameters: Any) -> str:
    """A hash that tells this state from another."""
    digest = hashlib.sha256()
    if isinstance(state, str | os.PathLike):
        is_file = state not in ("ground", "hf") and Path(state).is_file()
        digest.update(Path(state).read_bytes() if is_file else os.fsencode(state))
        digest.update(repr(parameters).encode())
    elif "qiskit.QuantumCircuit" in class_names(state):
        from fermiscope.sampling.jobs import bindings

        _hash_circuit(digest, state.assign_parameters(bindings(state, parameters)))
    else:
        for part in [getattr(state, field.name) for field in fields(state)] if is_dataclass(state) else [state]:
            digest.update(np.asarray(part).tobytes() if np.asarray(part).dtype != object else b"")
    return digest.hexdigest()[:24]


def _hash_circuit(digest: Any, circuit: Any) -> None:
    """Gates that Qiskit names itself get other names in another process, so those count by their definition."""
    for step in circuit.data:
        digest.update(repr([circuit.find_bit(qubit).index for qubit in step.qubits]).encode())
        if (
            step.is_standard_gate()
            or step.name in ("initialize", "state_preparation", "unitary")
            or getattr(step.operation, "definition", None) is None
        ):
            digest.update(repr((step.name, [np.asarray(value).tolist() for value in step.params])).encode())
        else:
            _hash_circuit(digest, step.operation.definition)
