"""`Estimator`: the package behind Qiskit's estimator interface."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice
from math import inf
from threading import Lock
from typing import Any, NamedTuple, Unpack
from uuid import uuid4

import numpy as np
from qiskit.primitives import (
    BackendSamplerV2,
    BaseEstimatorV2,
    BasePrimitiveJob,
    DataBin,
    EstimatorPubLike,
    PrimitiveResult,
    PubResult,
)
from qiskit.primitives.containers.estimator_pub import EstimatorPub
from qiskit.providers import JobStatus

from fermiscope.base.errors import FermiscopeError, require_real, warn
from fermiscope.base.foreign import Backend, Sampler, class_names
from fermiscope.execution.job_sizes import JobLimits
from fermiscope.execution.preparation import bindings, checked_ansatz
from fermiscope.execution.samplers.placement import TranspileOptions
from fermiscope.execution.samplers.providers import backend_of
from fermiscope.operators.register import Register
from fermiscope.strategies.options import PlanOptions, whole_seed
from fermiscope.toolkits.qiskit.observables import Terms, Wires, grouped, terms_of
from fermiscope.toolkits.qiskit.planner import QISKIT_PRECISION, Planner
from fermiscope.toolkits.qiskit.rounds import OnASampler, OnTheSimulator, StateTask
from fermiscope.workflows.stages.precision import is_out_of_reach


class Estimator(BaseEstimatorV2):
    """A Qiskit estimator that plans its measurements, and reaches the precision on any state without bias.

    Args:
        sampler: Any Qiskit SamplerV2. By default the built-in simulator.
        backend: What to transpile for, by default the sampler's own. Without a sampler, it runs the circuits too.
        default_precision: For PUBs that are given none; `precision` means the same. Without either, or `shots`,
            each circuit gets 4,096 shots as in Qiskit, and more if the error is then above 1/64.
        mitigate: Plan for the backend's noise if it states any, that of your circuit included. With False only
            `device` does that.
        optimization_level: As for `collect`.
        max_job_shots: As for `collect`.
        max_job_circuits: As for `collect`.
        max_circuit_shots: As for `collect`.
        quiet: As for `collect`.
        options: Those of `plan`. A `seed` also fixes the built-in simulator's shots, and a `device` is simulated there.
    """

    def __init__(
        self,
        sampler: Sampler | None = None,
        *,
        backend: Backend | None = None,
        default_precision: float | None = None,
        mitigate: bool = True,
        optimization_level: int = 1,
        max_job_shots: int = 5_000_000,
        max_job_circuits: int = 300,
        max_circuit_shots: int | None = None,
        quiet: bool = False,
        **options: Unpack[PlanOptions],
    ) -> None:
        if options.get("ansatz") is not None:
            raise FermiscopeError("the Estimator takes each ansatz from its PUB, so give no ansatz here")
        budgets = [default_precision, options.pop("precision", None), options.get("shots")]
        if sum(budget is not None for budget in budgets) > 1:
            raise FermiscopeError("give only one of default_precision, precision and shots")
        self._default_precision = _checked_precision(budgets[1] if default_precision is None else default_precision)
        seed = None if options.get("seed") is None else whole_seed(options["seed"])

        if sampler is None and backend is not None:
            sampler = _sampler_on(backend, seed)
        self._source: OnASampler | OnTheSimulator
        if sampler is None:
            self._source = OnTheSimulator(whole_seed(seed))
        else:
            _require_sampler(sampler)
            backend = backend_of(sampler) if backend is None else backend
            limits = JobLimits(max_job_shots, max_job_circuits, piece=max_circuit_shots)
            self._source = OnASampler(sampler, TranspileOptions(backend, optimization_level, None), limits, quiet)
        self._planner = Planner(
            {**options, "seed": seed or 0}, backend if mitigate else None, on_a_sampler=sampler is not None
        )
        self._lock = Lock()  # Qiskit's gradients call from threads

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_lock"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, _lock=Lock())

    @property
    def default_precision(self) -> float | None:
        """The precision of PUBs that are given none, or None if the shots are fixed."""
        if self._default_precision is None and not self._planner.has_fixed_shots:
            return float(QISKIT_PRECISION)
        return self._default_precision

    @property
    def shots(self) -> int:
        """All that this estimator has spent, pilots included."""
        return self._source.shots

    def run(self, pubs: Iterable[EstimatorPubLike], *, precision: float | None = None) -> BasePrimitiveJob:
        """Estimate each PUB's expectation values. The call returns when they are known.

        Args:
            pubs: Each is (circuit, observables), then perhaps parameter values and a precision, which broadcast as
                in Qiskit. The circuit may be transpiled, with the observables after `apply_layout`, or not.
            precision: The error to reach in each value, for the PUBs that name none.

        Returns:
            A finished job. A PUB's `data` has `evs`, their errors `stds`, and the `systematic_errors` that those
            include. Its `metadata` has `shots`, which counts every circuit and pilot, the `strategies`, and
            the plans' `coefficients_from`.
        """
        precision = self._default_precision if precision is None else precision
        sheets = [_Sheet(EstimatorPub.coerce(pub, precision)) for pub in pubs]
        with self._lock:
            entries = (entry for sheet in sheets for entry in sheet.entries(self._planner))
            while some := list(islice(entries, self._source.tasks_at_once)):
                self._source.finish([entry.task for entry in some])
                for entry in some:
                    entry.sheet.enter(entry)
        results = [sheet.result(self.default_precision) for sheet in sheets]
        return _FinishedJob(PrimitiveResult(results, metadata={"version": 2}))


class _Entry(NamedTuple):
    """A task, and for each of its observables the flat places in its PUB's results."""

    sheet: "_Sheet"
    task: StateTask
    places: list[list[int]]


class _Sheet:
    """A PUB with its results so far, which are flat."""

    def __init__(self, pub: EstimatorPub) -> None:
        self._pub = pub
        self._precision = _checked_precision(pub.precision)
        self._parameters = pub.parameter_values.as_array(pub.circuit.parameters).reshape(
            pub.parameter_values.size, pub.circuit.num_parameters
        )
        if not np.isfinite(self._parameters).all():
            raise FermiscopeError("the values for the circuit's parameters must be finite")
        self._values, self._std_errors, self._systematic_errors = np.zeros((3, pub.size))
        self._shots = 0
        self._strategies: set[str] = set()
        self._coefficients_from: set[str] = set()

    def entries(self, planner: Planner) -> Iterator[_Entry]:
        """One for each state and group of observables. Constants are entered at once."""
        circuit = self._pub.circuit
        whole = checked_ansatz(circuit, Register(circuit.num_qubits), np.zeros(circuit.num_parameters))
        wires = Wires.of(whole.circuit)
        for row, places in self._places_by_state().items():
            flat = list(places.values())
            constants, groups = grouped(tuple(places), wires, planner.hints)
            for member, constant in constants.items():
                self._values[flat[member]] = constant
            for group in groups:
                ansatz = replace(whole, system=list(group.qubits), values=bindings(circuit, self._parameters[row]))
                task = StateTask(ansatz, planner.measurement(group, ansatz, self._precision))
                yield _Entry(self, task, [flat[member] for member in group.members])

    def enter(self, entry: _Entry) -> None:
        found = entry.task.result
        assert found is not None
        for member, places in enumerate(entry.places):
            self._values[places] = found.values[member]
            self._std_errors[places] = found.std_errors[member]
            self._systematic_errors[places] = found.systematic_errors[member]
        self._shots += entry.task.shots
        self._strategies.add(entry.task.plan.strategy)
        if found.coefficients_from is not None:
            self._coefficients_from.add(found.coefficients_from)

    def result(self, default_precision: float | None) -> PubResult:
        pub = self._pub
        if self._precision and is_out_of_reach(self._precision, self._systematic_errors.max(initial=0)):
            warn(
                f"the device's noise leaves no room for the precision {self._precision:g}, so only the statistical "
                "error was brought down to it; stds includes the systematic error"
            )
        data = DataBin(
            evs=self._values.reshape(pub.shape),
            stds=np.hypot(self._std_errors, self._systematic_errors).reshape(pub.shape),
            systematic_errors=self._systematic_errors.reshape(pub.shape),
            shape=pub.shape,
        )
        metadata = {
            "target_precision": self._precision or default_precision,
            "shots": self._shots,
            "strategies": sorted(self._strategies),
            "coefficients_from": sorted(self._coefficients_from),
            "circuit_metadata": pub.circuit.metadata,
        }
        return PubResult(data, metadata)

    def _places_by_state(self) -> dict[int, dict[Terms, list[int]]]:
        """For each row of parameters, its distinct observables and where broadcasting puts each."""
        pub = self._pub
        observables = [terms_of(pub.observables[index]) for index in np.ndindex(pub.observables.shape)]
        rows = np.arange(pub.parameter_values.size).reshape(pub.parameter_values.shape)
        numbers = np.arange(len(observables)).reshape(pub.observables.shape)
        places: dict[int, dict[Terms, list[int]]] = defaultdict(lambda: defaultdict(list))
        for place, (row, number) in enumerate(np.broadcast(rows, numbers)):
            places[int(row)][observables[number]].append(place)
        return places


class _FinishedJob(BasePrimitiveJob):
    """Work is done in the caller's thread, so that an interrupt stops it from submitting more."""

    def __init__(self, result: PrimitiveResult) -> None:
        super().__init__(str(uuid4()))
        self._result = result

    def result(self) -> PrimitiveResult:
        return self._result

    def status(self) -> JobStatus:
        return JobStatus.DONE

    def done(self) -> bool:
        return True

    def running(self) -> bool:
        return False

    def cancelled(self) -> bool:
        return False

    def in_final_state(self) -> bool:
        return True

    def cancel(self) -> bool:
        return False


def _checked_precision(precision: object) -> float | None:
    return None if precision is None else require_real("precision", precision, 1e-100, inf)


def _sampler_on(backend: Any, seed: int | None) -> BackendSamplerV2:
    if "qiskit.Backend" not in class_names(backend):
        raise FermiscopeError(f"a {type(backend).__name__} is not a Qiskit backend")
    takes_a_seed = seed is not None and hasattr(backend.options, "seed_simulator")
    return BackendSamplerV2(backend=backend, options={"seed_simulator": seed} if takes_a_seed else None)


def _require_sampler(sampler: object) -> None:
    if "qiskit.Backend" in class_names(sampler):
        raise FermiscopeError("the first argument is a sampler; give a backend as backend=")
    if not hasattr(sampler, "run") or isinstance(sampler, BaseEstimatorV2):
        raise FermiscopeError(f"a {type(sampler).__name__} is not a SamplerV2")
