"""What samplers and their backends allow, found by their shape or their class names."""

import sys
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Qubit
from qiskit.exceptions import QiskitError
from qiskit.primitives import BackendSamplerV2
from qiskit.quantum_info import PTM, Kraus
from qiskit.transpiler import generate_preset_pass_manager

from fermiscope.adapters.sampling import ToolkitSampler
from fermiscope.base.arrays import Array
from fermiscope.base.errors import FermiscopeError, warn
from fermiscope.base.foreign import Sampler, class_names
from fermiscope.execution.job_sizes import AER_SEED_GAP, JobLimits, SamplerJob
from fermiscope.plans.design import Design

_BACKENDS_ON_AER = {"qiskit_aer.AerBackend", "qiskit_ibm_runtime.FakeBackendV2", "qiskit.GenericBackendV2"}
_SIMULATING_SAMPLERS = {"qiskit.StatevectorSampler", "qiskit_aer.SamplerV2", "ffsim.FfsimSampler"}
_INCOHERENT = {"id", "x", "y", "z", "pauli", "reset"}
_IONQ = "qiskit_ionq.IonQBackend"
# IBM's rule of thumb for its devices: the wait between shots, and the time to load a job.
_SECONDS_BETWEEN_SHOTS = 250e-6
_SECONDS_A_JOB = 2


def backend_of(sampler: Any) -> Any:
    """It is a method on IBM's sampler, a property on Qiskit's and private on Aer's."""
    backend = getattr(sampler, "backend", None) or getattr(sampler, "_backend", None)
    return backend() if callable(backend) else backend


def simulated_backend(sampler: Any) -> Any:
    """The backend whose noise a simulating sampler has, whatever its circuits were transpiled for."""
    backend = backend_of(sampler)
    run_options = getattr(getattr(sampler, "options", None), "run_options", None) or {}
    if "qiskit_aer.AerBackend" in class_names(backend) and "noise_model" in run_options:
        return type(backend)(noise_model=run_options["noise_model"])
    return getattr(backend, "published", backend)


def only_wraps_its_backend(sampler: Any) -> bool:
    """Then the backend is run directly. BackendSamplerV2 hides the job's id, and invents zeros for a backend
    that returns counts but not each shot."""
    if getattr(getattr(sampler, "run", None), "__func__", None) is not BackendSamplerV2.run:
        return False
    return all(getattr(type(sampler), name) is getattr(BackendSamplerV2, name) for name in ("_run", "_run_pubs"))


def is_ibms(sampler: Any) -> bool:
    return any(name.startswith("qiskit_ibm_runtime.Sampler") for name in class_names(sampler))


def is_a_simulator(sampler: Any) -> bool:
    """Whether it is known to simulate in this process. A subclass that replaces `run` may do anything."""
    if isinstance(sampler, ToolkitSampler):
        return sampler.is_local
    if only_wraps_its_backend(sampler):
        backend = backend_of(sampler)
        simulates = class_names(backend) & {*_BACKENDS_ON_AER, "qiskit.BasicSimulator"}
        return bool(simulates) and not hasattr(backend, "retrieve_job")
    package = getattr(sampler.run, "__module__", "").partition(".")[0]
    return any(name.startswith(f"{package}.") for name in class_names(sampler) & _SIMULATING_SAMPLERS)


def may_have_coherent_errors(sampler: Any) -> bool:
    """A simulator has none unless its noise model holds a rotation, so twirling there would only cost time."""
    if not is_a_simulator(sampler):
        return True
    options = getattr(backend_of(sampler), "options", None)
    model = getattr(options, "noise_model", None)
    errors = [] if model is None else model.to_dict()["errors"]
    steps = [step for error in errors for steps in error.get("instructions", ()) for step in steps]
    if not {step["name"] for step in steps} <= {*_INCOHERENT, "kraus"}:
        return True
    channels = {np.asarray(step["params"]).tobytes(): step["params"] for step in steps if step["name"] == "kraus"}
    return any(map(_turns_the_axes, channels.values()))


def _turns_the_axes(kraus_operators: list[Array]) -> bool:
    """Whether it makes part of one Pauli operator into another. Decay toward 0 only shrinks and shifts them."""
    transfer = PTM(Kraus(kraus_operators)).data.real
    rest = transfer - np.diag(transfer.diagonal())
    return bool(np.abs(np.triu(rest)).max() > 1e-9)


def limits_for(sampler: Any, backend: Any, given: JobLimits, *, is_seeded: bool) -> JobLimits:
    """The user's limits, narrowed to the backend's and to what keeps a simulator's shots independent."""
    holder = sampler if isinstance(sampler, ToolkitSampler) else backend
    circuits = _least(given.circuits, getattr(holder, "max_circuits", None))
    piece = _least(given.piece, *_shot_caps(holder))
    limits = replace(given, circuits=circuits or given.circuits, piece=piece)
    if is_seeded and (is_ibms(sampler) or _IONQ in class_names(backend)):
        return replace(limits, circuits=1)  # they restart their random numbers for each circuit
    if not is_a_simulator(sampler):
        return replace(limits, may_round=True)
    if class_names(backend_of(sampler)) & _BACKENDS_ON_AER:
        return replace(limits, alone_above=AER_SEED_GAP)
    return limits


def _shot_caps(backend: Any) -> list[Any]:
    """Qiskit has no standard place for the most shots of a circuit."""
    if "qiskit_aer.AerBackend" in class_names(backend):  # it states a cap, and takes any number
        stated = None
    elif _IONQ in class_names(backend):  # its simulator states 1, and takes any number
        stated = None if backend._simulator else backend._max_shots
    else:
        configuration = getattr(backend, "configuration", None)
        stated = getattr(configuration() if callable(configuration) else configuration, "max_shots", None)
    allowed = getattr(getattr(backend, "options", None), "validator", {}).get("shots")
    highest = allowed[-1] if isinstance(allowed, tuple) else None
    return [stated, highest, getattr(backend, "max_shots", None), getattr(backend, "MAX_SHOTS", None)]


def _least(*caps: Any) -> int | None:
    return min((int(cap) for cap in caps if isinstance(cap, int | np.integer) and cap > 0), default=None)


def require_folding_kept(design: Design, sampler: Sampler, backend: Any) -> None:
    """Folded gates and a reference's idle ones measure noise only if the provider's compiler leaves them in."""
    if not design.mitigates_preparation:
        return
    if _IONQ in class_names(backend) and backend.gateset() != "native":
        raise FermiscopeError(
            "IonQ drops barriers and compiles its default gates again, which cancels the folded gates that "
            'extrapolation needs; get the backend with gateset="native", or plan with extrapolate=False'
        )
    if isinstance(sampler, ToolkitSampler) and not sampler.keeps_barriers:
        warn(
            "this device takes no barriers, so its compiler may cancel the folded gates that extrapolation needs; "
            "then their noise stays in the result, and not in its error, so turn that optimisation off"
        )


def with_own_scheduling(circuit: QuantumCircuit, backend: Any) -> QuantumCircuit:
    """A provider's last stage of transpiling must see a circuit whole. IQM's drops the last Z rotations of whatever it
    is given, and adds MOVE gates, which cannot be folded."""
    in_place = list(range(circuit.num_qubits))
    manager = generate_preset_pass_manager(0, backend, initial_layout=in_place, routing_method="none")
    scheduled = manager.run(circuit)
    scheduled.name = circuit.name
    return scheduled


def has_own_scheduling(backend: Any) -> bool:
    return hasattr(backend, "get_scheduling_stage_plugin")


def takes_small_rzz_only(backend: Any) -> bool:
    names = set(getattr(backend, "operation_names", ()))
    return {"rzz", "rz", "x"} <= names and getattr(backend, "coupling_map", None) is not None


def with_small_rzz(circuit: QuantumCircuit) -> QuantumCircuit:
    """Each rzz with an angle from 0 to π/2, as IBM's fractional gates must be. It stays one gate, even at 0."""
    wrapped = circuit.copy_empty_like()
    for step in circuit.data:
        if step.name != "rzz":
            wrapped.append(step, copy=False)
            continue
        half_turns = round(float(step.params[0]) / np.pi)
        angle = float(step.params[0]) - half_turns * np.pi
        if half_turns % 2:
            wrapped.rz(np.pi, step.qubits)
        if angle < 0:
            wrapped.x(step.qubits[0])
        wrapped.rzz(min(abs(angle), np.pi / 2), *step.qubits)
        if angle < 0:
            wrapped.x(step.qubits[0])
    return wrapped


def with_resets_as_swaps(circuit: QuantumCircuit) -> QuantumCircuit:
    """For Qiskit's StatevectorSampler, which would give every shot the same outcome of a reset."""
    unitary = circuit.copy_empty_like()
    used: set[Qubit] = set()
    for step in circuit.data:
        if step.name != "reset":
            used.update(step.qubits)
            unitary.append(step, copy=False)
        elif step.qubits[0] in used:
            fresh = Qubit()
            unitary.add_bits([fresh])
            unitary.swap(step.qubits[0], fresh)
    return unitary


def announce(jobs: Sequence[SamplerJob], examples: Sequence[QuantumCircuit], backend: Any) -> None:
    """Say what is about to be paid for. `examples` holds a circuit of each job."""
    shots = [job.shots * len(job.rows) for job in jobs]
    durations = np.array([circuit_seconds(circuit, backend) for circuit in examples]) + seconds_between_shots(backend)
    time = "device time unknown, since the backend gives no gate times"
    if np.isfinite(durations).all():
        time = f"about {_SECONDS_A_JOB * len(jobs) + shots @ durations:,.0f} s of device time"
    print(
        f"fermiscope: submitting {len(jobs):,} job{'s' * (len(jobs) > 1)}, {sum(shots):,} shots, {time}",
        file=sys.stderr,
    )


def seconds_between_shots(backend: Any) -> float:
    return float(getattr(backend, "default_rep_delay", None) or _SECONDS_BETWEEN_SHOTS)


def circuit_seconds(circuit: QuantumCircuit, backend: Any) -> float:
    """NaN if the backend gives no gate times."""
    target = getattr(backend, "target", None)
    try:
        return np.nan if target is None else float(circuit.estimate_duration(target))
    except QiskitError:
        return np.nan
