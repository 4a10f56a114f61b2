"""The Plan: a problem, the circuits that measure it, and the estimators that read their counts."""

from dataclasses import dataclass
from typing import Any, Generic, Unpack

from typing_extensions import TypeVar

from fermiscope.base.arrays import Array
from fermiscope.base.files import Json
from fermiscope.operators.molecular import Electrons
from fermiscope.operators.register import Register
from fermiscope.plans.design import Design, require_agreement
from fermiscope.plans.device import Device
from fermiscope.plans.estimators import CountsEstimator
from fermiscope.plans.flat_fields import FlatFields, estimators_with_fields, with_fields
from fermiscope.plans.mitigation import Mitigation, NoiseModel
from fermiscope.plans.problem import Problem
from fermiscope.plans.targets import Observables, Target
from fermiscope.plans.weights import Weights
from fermiscope.settings.base import Settings

Yields = TypeVar("Yields", covariant=True, default=Any)


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Plan(Generic[Yields]):
    """Immutable data that says which circuits to run and how to read their counts. Make one with `plan`.

    Its type parameter is what `estimate` returns, as in `Plan[Estimate]`. `dataclasses.replace` changes its
    attributes, such as `setting_shots`.

    Attributes:
        strategy: The name of the strategy that made it.
        bias_bound: The most that the estimate's mean can be off on ideal hardware, in the target's units.
        predicted_error: The standard error expected on the proxy state, or the bound for an RDM.
        pilot: The batches of counts that the shots were allocated from.
        pilot_weight: The share of the estimate that those batches give, fixed before they were seen.
        options: The options that made the plan.
        device: The line of qubits that the plan was made for, if any.
        observables: For a plan of several, their names, operators, precisions and predicted errors. Its `target` is
            then their Hamiltonian, and its `weights` and `predicted_error` are those of the first.
        mitigation: What `estimate` does about noise unasked, if anything.
    """

    problem: Problem
    design: Design
    estimators: tuple[CountsEstimator, ...]
    strategy: str
    bias_bound: float
    predicted_error: float | None
    pilot: tuple[str, ...]
    pilot_weight: float
    options: dict[str, Json]
    device: Device | None
    observables: Observables | None
    mitigation: Mitigation | None

    def __init__(
        self,
        *,
        problem: Problem | None = None,
        design: Design | None = None,
        estimators: tuple[CountsEstimator, ...] = (),
        strategy: str,
        bias_bound: float = 0.0,
        predicted_error: float | None = None,
        pilot: tuple[str, ...] = (),
        pilot_weight: float = 0.0,
        options: dict[str, Json] | None = None,
        device: Device | None = None,
        observables: Observables | None = None,
        mitigation: Mitigation | None = None,
        **flat: Unpack[FlatFields],
    ) -> None:
        unknown = flat.keys() - FlatFields.__annotations__.keys()
        if unknown:
            raise TypeError(f"unexpected keyword argument {min(unknown)!r}")
        design_with_fields = with_fields(Design, design, flat)
        vars(self).update(  # past the guard of a frozen class
            problem=with_fields(Problem, problem, flat),
            design=design_with_fields,
            estimators=estimators_with_fields(estimators, flat),
            strategy=strategy,
            bias_bound=bias_bound,
            predicted_error=predicted_error,
            pilot=pilot,
            pilot_weight=pilot_weight,
            options=options or {},
            device=device and device.on_line(design_with_fields.width),
            observables=observables,
            mitigation=mitigation,
        )
        require_agreement("observables", observables is None or len(observables.operators) == len(self.estimators))
        require_agreement("register", self.problem.register == self.design.register)
        require_agreement("pilot", 0 <= pilot_weight < 1)
        if mitigation is not None:
            mitigation.require_fit(self.design)
        for estimator in self.estimators:
            estimator.require_fit(self.problem, self.design)

    def __repr__(self) -> str:
        return f"Plan({self.strategy!r}, {self.circuits} circuits, {self.shots} shots)"

    @property
    def estimator(self) -> CountsEstimator:
        return self.estimators[0]

    @property
    def operators(self) -> tuple[Target, ...]:
        """What each of the estimators gives: the `observables` in turn, or else the `target` alone."""
        return self.observables.operators if self.observables else (self.target,)

    @property
    def target(self) -> Target:
        """What is measured. For several observables or a `MolecularRDM`, their Hamiltonian."""
        return self.problem.target

    @property
    def register(self) -> Register:
        """The user's `qubits`, with the names of their `encoding`, `spin_order` and `layout`."""
        return self.problem.register

    @property
    def electrons(self) -> Electrons | None:
        """The alpha and beta electron counts, if known."""
        return self.problem.electrons

    @property
    def settings(self) -> Settings:
        """The basis changes, as the arrays that docs/formats.md defines."""
        return self.design.settings

    @property
    def setting_shots(self) -> Array:
        """(settings,): the shots of each."""
        return self.design.setting_shots

    @property
    def calibration_shots(self) -> int:
        """The shots of the readout's calibration in which a qubit holds 0, and again 1; or 0 for no calibration."""
        return self.design.calibration_shots

    @property
    def weights(self) -> Weights | None:
        """For an observable, how outcomes add up to it. An RDM has none: it pools its shots."""
        return getattr(self.estimator, "weights", None)

    @property
    def strata(self) -> Array | None:
        """For settings that are independent random draws, (settings,): the ensemble that each is from."""
        return getattr(self.estimator, "strata", None)

    @property
    def tails(self) -> Array | None:
        """For weights that lean on rare outcomes, (settings, 2): each setting's variance and third central
        moment on the proxy. They widen the error bar of a short run."""
        return getattr(self.estimator, "tails", None)

    @property
    def needs_sector(self) -> bool:
        """Whether the estimate holds only for states with the plan's electron counts."""
        return any(estimator.needs_sector for estimator in self.estimators)

    @property
    def predicted_systematic_error(self) -> float:
        """The bias that the device's noise is expected to leave; 0 without a device."""
        return self.mitigation.systematic_error if self.mitigation else 0.0

    @property
    def coefficients_from(self) -> NoiseModel | None:
        """For a plan that was told its ansatz, what the mitigation's coefficients were chosen on: a "simulation" of
        the noisy circuit, one of its Gaussian "twin", or none, so that they are "fixed"."""
        return self.mitigation.tuning.model if self.mitigation and self.mitigation.tuning else None

    @property
    def circuit_shots(self) -> Array:
        """(circuits,): the shots of each. The settings come first, and any readout calibration last."""
        return self.design.shots

    @property
    def circuits(self) -> int:
        """The number of circuits."""
        return len(self.circuit_shots)

    @property
    def shots(self) -> int:
        """The number of shots in all."""
        return int(self.circuit_shots.sum())

    @property
    def fingerprint(self) -> str:
        """A hash of what the circuits measure. Plans that share it can share counts."""
        return self.design.fingerprint

    def circuit_id(self, index: int) -> str:
        """The id by which counts refer to a circuit.

        Args:
            index: The circuit's place in `circuit_shots`.

        Returns:
            The fingerprint, a hyphen, and the circuit's number or name.
        """
        return self.design.id(index)

    def circuit_index(self, circuit_id: str) -> int | None:
        """The inverse of `circuit_id`.

        Args:
            circuit_id: An id from a manifest or from `iter_circuits`.

        Returns:
            The circuit's index, or None if the plan has no such circuit.
        """
        return self.design.index(circuit_id)
