"""`Estimator`: the package behind Qiskit's estimator interface."""

from collections.abc import Iterable
from itertools import islice
from threading import Lock
from typing import Any, Unpack
from uuid import uuid4

from qiskit.primitives import BaseEstimatorV2, BasePrimitiveJob, EstimatorPubLike, PrimitiveResult
from qiskit.providers import JobStatus

from fermiscope.adapters.registry import adapted_device
from fermiscope.base.errors import FermiscopeError
from fermiscope.base.files import FilePath, made_folder
from fermiscope.base.foreign import Backend, Sampler, class_names
from fermiscope.base.status_line import status_line
from fermiscope.execution.job_sizes import JobLimits
from fermiscope.execution.samplers.known_noise import warn_if_rates_are_unknown
from fermiscope.execution.samplers.named_samplers import as_sampler
from fermiscope.execution.samplers.placement import TranspileOptions
from fermiscope.execution.samplers.providers import backend_of
from fermiscope.formats.devices.backends import states_noise
from fermiscope.strategies.options import PlanOptions, whole_seed
from fermiscope.toolkits.qiskit.planner import QISKIT_PRECISION, Planner
from fermiscope.toolkits.qiskit.rounds import OnASampler, OnTheSimulator
from fermiscope.toolkits.qiskit.sheets import Sheet, checked_precision, entries_of


class Estimator(BaseEstimatorV2):
    """A Qiskit estimator that plans its measurements, and reaches the precision on any state without bias.

    Args:
        sampler: Any Qiskit SamplerV2, or a device of PennyLane, Cirq, Braket or pytket. By default the built-in
            simulator.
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
        path: A folder that keeps the sampler's jobs and counts. A program that is run again with the same circuits,
            in the same order, takes what it finds there and pays only for the rest.
        options: Those of `plan`. A `seed` also fixes the built-in simulator's shots, and a `device` is simulated there.
    """

    def __init__(  # type: ignore[misc]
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
        path: FilePath | None = None,
        **options: Unpack[PlanOptions],
    ) -> None:
        if options.get("ansatz") is not None:
            raise FermiscopeError("the Estimator takes each ansatz from its PUB, so give no ansatz here")
        budgets = [default_precision, options.pop("precision", None), options.get("shots")]
        if sum(budget is not None for budget in budgets) > 1:
            raise FermiscopeError("give only one of default_precision, precision and shots")
        self._default_precision = checked_precision(budgets[1] if default_precision is None else default_precision)
        seed = None if options.get("seed") is None else whole_seed(options["seed"])

        if sampler is None and backend is not None:
            sampler = _sampler_on(backend, seed)
            backend = None
        self._source: OnASampler | OnTheSimulator
        if sampler is None:
            if path is not None:
                raise FermiscopeError("a path keeps a sampler's jobs; the built-in simulator repeats its shots by seed")
            self._source = OnTheSimulator(whole_seed(seed))
        else:
            sampler = as_sampler(_checked_sampler(adapted_device(sampler)))
            backend = backend_of(sampler) if backend is None else backend
            limits = JobLimits(max_job_shots, max_job_circuits, piece=max_circuit_shots)
            transpiling = TranspileOptions(backend, optimization_level, None)
            self._source = OnASampler(sampler, transpiling, limits, quiet, None if path is None else made_folder(path))
            if mitigate and options.get("device") is None and not states_noise(backend):
                warn_if_rates_are_unknown(sampler, backend)
        self._planner = Planner(
            {**options, "seed": seed or 0}, backend if mitigate else None, on_a_sampler=sampler is not None
        )
        self._quiet = quiet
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
            include. `evs` is complex if an observable is not Hermitian. Its `metadata` has `shots`, which counts
            every circuit and pilot, the `strategies`, and the plans' `coefficients_from`. PUBs with the same state
            and precision share their shots, and each then counts them all. One that repeats another is
            measured again.
        """
        precision = self._default_precision if precision is None else precision
        sheets = [Sheet(pub, precision) for pub in pubs]
        with self._lock, status_line("measuring", quiet=self._quiet):
            entries = entries_of(sheets, self._planner)
            while some := list(islice(entries, self._source.tasks_at_once)):
                self._source.finish([entry.task for entry in some])
                for entry in some:
                    entry.enter()
        results = [sheet.result(self.default_precision) for sheet in sheets]
        return _FinishedJob(PrimitiveResult(results, metadata={"version": 2}))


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


def _sampler_on(backend: Any, seed: int | None) -> Any:
    sampler = as_sampler(adapted_device(backend), seed)
    if sampler is backend:
        raise FermiscopeError(f"a {type(backend).__name__} is not a Qiskit backend")
    return sampler


def _checked_sampler(sampler: Any) -> Any:
    if "qiskit.Backend" in class_names(sampler):
        raise FermiscopeError("the first argument is a sampler; give a backend as backend=")
    if not hasattr(sampler, "run") or isinstance(sampler, BaseEstimatorV2):
        raise FermiscopeError(f"a {type(sampler).__name__} is not a SamplerV2")
    return sampler
