"""`collect` and `fetch`: run a plan's circuits on the built-in simulator or on a Qiskit sampler."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from fermiscope.adapters.registry import adapted_device, in_qiskit, is_toolkit_circuit
from fermiscope.base.errors import FermiscopeError
from fermiscope.base.files import FilePath
from fermiscope.base.foreign import (
    Amplitudes,
    Backend,
    ForeignCircuit,
    JobService,
    ParameterValues,
    Sampler,
    class_names,
    is_circuit,
)
from fermiscope.base.status_line import status_line
from fermiscope.execution.collection import extended, gather, gather_into
from fermiscope.execution.job_sizes import JobLimits
from fermiscope.execution.runner import Runner
from fermiscope.execution.simulator.runner import SimulatorRunner
from fermiscope.execution.state_labels import state_label
from fermiscope.formats.counts.counts_file import open_journal
from fermiscope.formats.devices.backends import is_backend
from fermiscope.formats.devices.lines import as_device, loaded
from fermiscope.plans.counts import Counts, KnownNoise
from fermiscope.plans.device import Device, DeviceLike, misread_chances
from fermiscope.plans.plan import Plan
from fermiscope.states.conversions import StateLike
from fermiscope.strategies.options import Seed, whole_seed
from fermiscope.workflows.inputs import as_circuit, require_plan, resolve_state

# Qiskit is slow to import, and the simulator does without it. So what needs it is imported where it is used.
if TYPE_CHECKING:
    from fermiscope.execution.preparation import Ansatz
    from fermiscope.execution.samplers.runner import Circuits

_SEEDS_OF_AER = 2**63


def collect(
    plan: Plan,
    state: StateLike = "ground",
    *,
    sampler: Sampler | str | None = None,
    parameters: ParameterValues | None = None,
    reference: ParameterValues | ForeignCircuit | FilePath | None = None,
    final_rotation: Amplitudes | Sequence[Any] | None = None,
    path: FilePath | None = None,
    seed: Seed = None,
    executor: Executor | None = None,
    device: DeviceLike | None = None,
    backend: Backend | None = None,
    optimization_level: int = 1,
    initial_layout: Sequence[int] | None = None,
    max_job_shots: int = 5_000_000,
    max_job_circuits: int = 300,
    max_circuit_shots: int | None = None,
    shot_step: int | None = None,
    wait: bool = True,
    resubmit: bool = False,
    quiet: bool = False,
) -> Counts:
    """Run the plan's circuits. An error that stops it has the finished shots as its `counts`.

    Args:
        plan: From `plan` or `load_plan`.
        state: A preparation circuit, which may have ancillas, resets and measurements. The built-in simulator
            also takes "ground", "hf", a state vector (2^qubits,), a CI vector (alpha strings, beta strings), a
            `SectorState`, a `GaussianState`, a file with one of those, or a Hamiltonian's file for its ground state.
            A circuit may be Qiskit's, PennyLane's, Cirq's, Braket's or pytket's.
        sampler: Any Qiskit SamplerV2 or backend, a device of those other toolkits, or a name: "aer", "fake:NAME",
            "ibm:NAME" with your saved account, or "FILE.py:NAME" for one that a script makes. By default the built-in
            simulator.
        parameters: Values for the circuit's parameters, in order or by name. Calls that differ only in
            these reuse the transpiled circuits.
        reference: For a plan made with `reference`, where the ansatz gives the plan's determinant: values for
            its parameters, or a second circuit with the same gates at other angles.
        final_rotation: An orbital rotation that follows the circuit and is not in it, (orbitals, orbitals) or
            one for each spin. It takes orbital p to Σ_q U[q, p] orbital q, as in ffsim.
        path: A file that gets each job's id and each batch as they arrive. If it exists, its jobs are fetched
            and only what it then lacks is run.
        seed: For the built-in simulator, "aer", "fake:NAME" and a backend that simulates.
        executor: Runs parts of the built-in simulation.
        device: Noise to simulate: "planned" for the plan's own device, or anything that `plan` takes as one. By
            default none. The built-in simulator keeps the preparation perfect, unless the plan was told its ansatz;
            on "aer" its gates are always noisy.
        backend: What to transpile for, by default the sampler's own. Without a sampler, it runs the circuits too.
        optimization_level: Qiskit's, 0 to 3. A plan that was told its ansatz always compiles it at 3.
        initial_layout: The physical qubit for each of the plan's. By default the line of the plan's device, or
            else a well-wired set that Qiskit picks.
        max_job_shots: The most shots in one job.
        max_job_circuits: The most circuits in one job.
        max_circuit_shots: The most shots for one circuit of a job, if the backend does not state it.
        shot_step: Round each circuit's shots up to a multiple of this. By default they are rounded up by at
            most 10% in all, where that saves jobs on a service.
        wait: If false, leave the jobs with the service and their ids in `path`, for `fetch`.
        resubmit: Run again the file's jobs that cannot be looked up.
        quiet: Show no progress, and do not print the jobs, shots and device time before submitting to a service.

    Returns:
        The counts, including any that the file already held.
    """
    require_plan(plan)
    if not wait and path is None:
        raise FermiscopeError("with wait=False, give a path to keep the jobs' ids in")
    if not (isinstance(device, str) and device == "planned"):
        device = loaded(device)
    line = _simulated_line(plan, device)
    if sampler is None and backend is not None:
        sampler = cast(Sampler, backend)
        backend = None
    sampler = adapted_device(sampler, state)
    if is_toolkit_circuit(state):
        reference = _reference_in_qiskit(plan, state, reference)
        state, parameters = in_qiskit(state, parameters, plan.register.qubits)
    circuit = as_circuit(state)
    ansatz = None
    if circuit is not None:
        from fermiscope.execution.preparation import checked_ansatz

        ansatz = checked_ansatz(circuit, plan.register, parameters, final_rotation)
    elif sampler is not None:
        raise FermiscopeError("a sampler needs a preparation circuit as the state")
    elif reference is not None or final_rotation is not None:
        raise FermiscopeError("reference and final_rotation are for a preparation circuit, and this state is not one")
    was_told = ansatz is not None and plan.design.compilation is not None
    if was_told:
        from fermiscope.workflows.ansatz.reading import require_planned_electrons

        require_planned_electrons(plan, cast("Ansatz", ansatz))
    runs_its_gates = sampler is not None or (was_told and line is not None)
    known = _reference(plan, ansatz, reference) if runs_its_gates or reference is not None else None

    runner: Runner[Any, Any]
    if sampler is None and runs_its_gates:
        from fermiscope.workflows.ansatz.simulating import whole_circuit_runner

        simulated = line if isinstance(device, str) and device == "planned" else device
        runner = whole_circuit_runner(plan, cast("Ansatz", ansatz), known, simulated, whole_seed(seed))
    elif sampler is None:
        simulator = SimulatorRunner(
            plan.design, lambda: resolve_state(state, plan.problem, parameters).state, whole_seed(seed), executor, line
        )
        runner = simulator if ansatz is None else _on_a_circuit(simulator, ansatz)
    else:
        from fermiscope.execution.samplers.placement import TranspileOptions
        from fermiscope.execution.samplers.providers import backend_of
        from fermiscope.execution.samplers.runner import SamplerRunner

        assert ansatz is not None
        if executor is not None:
            raise FermiscopeError("an executor is for the built-in simulator, not for a sampler")
        sampler = _as_sampler(sampler, plan, ansatz, seed, line, backend)
        options = TranspileOptions(
            backend=backend_of(sampler) if backend is None else backend,
            optimization_level=optimization_level,
            initial_layout=None if initial_layout is None else tuple(initial_layout),
            # Simulated noise is on the first qubits, wherever the real line is.
            device=replace(plan.device, qubits=None) if plan.device and line else plan.device,
        )
        runner = SamplerRunner(
            sampler,
            options.backend,
            partial(_circuits, plan, sampler, ansatz, known, options),
            plan.design.width,
            JobLimits(max_job_shots, max_job_circuits, shot_step, max_circuit_shots),
            kinds=plan.design.kinds,
            find_noise=partial(_known_noise, plan, sampler, options.backend),
            suppresses_all_noise=plan.design.compilation is not None,
            waits=wait,
            resubmit=resubmit,
            quiet=quiet,
        )

    if path is None:
        with status_line("collecting", quiet=quiet):
            return gather(plan, runner)
    others: list[object] = [] if line is None else [np.hstack([line.two_qubit_error, *misread_chances(line)])]
    others += [] if ansatz is None or ansatz.rotation is None else [ansatz.rotation]
    others += [] if known is None else [known.bound(plan.register)]
    with status_line("collecting", quiet=quiet):
        return gather_into(path, plan, runner, state_label(state, parameters, *others))


def fetch(plan: Plan, path: FilePath, service: JobService | Sampler | Backend | str | Callable[[str], Any]) -> Counts:
    """Wait for the jobs that `collect` left in a file, and add their counts to it. Nothing is submitted.

    Args:
        plan: The plan that was run.
        path: The file that `collect` wrote.
        service: What knows the jobs: a QiskitRuntimeService, the sampler or its name, a backend with
            `retrieve_job`, or a function from an id to its job.

    Returns:
        All the counts in the file. A job that failed gives a warning, and `collect` then runs its circuits again.
    """
    from fermiscope.execution.samplers.named_samplers import named_sampler
    from fermiscope.execution.samplers.waiting import Waiter, finder_in

    require_plan(plan)
    if not Path(path).is_file():
        raise FermiscopeError(f"{path}: no such file; collect writes it when it submits")
    if isinstance(service, str):
        service = named_sampler(service)
    with open_journal(path, plan.design, None) as journal:
        waiter = Waiter(plan.design.width, finder_in(adapted_device(service)), journal)
        return extended(journal.counts, waiter.earlier_jobs(), journal)


def _simulated_line(plan: Plan, device: DeviceLike | None) -> Device | None:
    if not isinstance(device, str) or device != "planned":
        return None if device is None else as_device(device, plan.design.width)
    if plan.device is None:
        raise FermiscopeError("the plan was made without a device, so there is no planned noise; give its error rates")
    return plan.device


def _as_sampler(
    given: Sampler | str, plan: Plan, ansatz: "Ansatz", seed: Seed, line: Device | None, backend: Backend | None
) -> Sampler:
    from fermiscope.execution.samplers.named_samplers import AER, as_sampler, named_sampler, noisy_aer

    number = None if seed is None else whole_seed(seed) % _SEEDS_OF_AER
    if not isinstance(given, str):
        takes_a_seed = hasattr(getattr(given, "options", None), "seed_simulator") and is_backend(given)
        if (seed is not None and not takes_a_seed) or line is not None:
            raise FermiscopeError(
                'seed and device are for the built-in simulator and for sampler="aer"; set them on your sampler instead'
            )
        return as_sampler(given, number)
    if line is None:
        return named_sampler(given, number)
    if given != AER:
        raise FermiscopeError(f"{given} has its own noise; a device is simulated by the built-in simulator or by aer")
    if ansatz.is_laid_out or backend is not None:
        raise FermiscopeError("to simulate a device's error rates on aer, give the ansatz untranspiled and no backend")
    ancillas = ansatz.circuit.num_qubits - plan.register.qubits
    return noisy_aer(line, plan.design.width + ancillas, number)


def _reference_in_qiskit(plan: Plan, ansatz: Any, given: Any) -> Any:
    """For another toolkit's ansatz, whose parameters do not carry over: the reference as a second circuit."""
    if given is None:
        given = next((own.parameters for own in plan.design.preparations if own.parameters is not None), None)
    if given is None or is_circuit(given) or isinstance(given, str | os.PathLike):
        return given
    circuit, values = (given, None) if is_toolkit_circuit(given) else (ansatz, given)
    return in_qiskit(circuit, values, plan.register.qubits)[0]


def _reference(plan: Plan, ansatz: Any, given: object) -> "Ansatz | None":
    from fermiscope.execution.references import checked_reference

    if isinstance(given, str | os.PathLike):
        path = given
        given = as_circuit(path)
        if given is None:
            raise FermiscopeError(f"{path}: a reference's file must hold a circuit, as .qasm or .qpy")
    return checked_reference(plan.design, ansatz, given)


def _on_a_circuit(simulator: SimulatorRunner, ansatz: "Ansatz") -> Runner[Any, Any]:
    from fermiscope.execution.simulator.mixed_runner import MixedRunner

    return MixedRunner(simulator, partial(ansatz.mixture, simulator.design.register))


def _circuits(plan: Plan, sampler: Sampler, ansatz: Any, reference: "Ansatz | None", options: Any) -> "Circuits":
    from fermiscope.execution.samplers.fermionic import FermionicCircuits
    from fermiscope.execution.samplers.providers import require_folding_kept
    from fermiscope.execution.samplers.transpilation import Transpiled

    require_folding_kept(plan.design, sampler, options.backend)
    if "ffsim.FfsimSampler" in class_names(sampler):
        return FermionicCircuits(plan.design, ansatz, reference)
    return Transpiled(plan.design, ansatz, reference, options)


def _known_noise(plan: Plan, sampler: Sampler, backend: Any, circuits: "Circuits") -> KnownNoise | None:
    from fermiscope.execution.samplers.known_noise import known_noise
    from fermiscope.execution.samplers.transpilation import Transpiled

    return known_noise(plan, circuits, sampler, backend) if isinstance(circuits, Transpiled) else None
