"""Counts made ready for estimation: checked against the plan, and mitigated if asked."""

from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple, get_args

import numpy as np

from fermiscope.base.arrays import Array
from fermiscope.base.errors import FermiscopeError, require_choice, require_integer, some, warn
from fermiscope.base.limits import CORRECTED_QUBITS
from fermiscope.diagnostics.drift import runs_disagree
from fermiscope.diagnostics.plausibility import check_counts, check_selection, report_sector
from fermiscope.estimation.runs import group_factors, in_groups, separate_runs
from fermiscope.mitigation.allowance import Applied, Losses
from fermiscope.mitigation.calibration import calibrated_readout
from fermiscope.mitigation.noise_level import AS_TOLD, NoiseLevel, noise_level
from fermiscope.mitigation.readout import Readout
from fermiscope.mitigation.selection import checks_of, selected
from fermiscope.mitigation.strength import adjusted
from fermiscope.operators.molecular import Electrons, checked_electrons
from fermiscope.plans.counts import Counts, KnownNoise, Shots, noise_of
from fermiscope.plans.estimators import FixedWeights, SpinSummedRDM
from fermiscope.plans.mitigation import Correction, NoiseModel
from fermiscope.plans.plan import Plan
from fermiscope.plans.preparation import MEASUREMENT, Preparation
from fermiscope.settings.conservation import Check, counts_electrons

Method = Literal["pooled", "mean", "median-of-means"]


@dataclass(frozen=True, kw_only=True)
class EstimateOptions:
    """As the arguments of `estimate`, and two more.

    Attributes:
        trusts_counts: No user has handled them, and any state may be meant.
        allows_for_rare_outcomes: False if the caller adds an allowance of its own.
    """

    method: Method = "pooled"
    groups: int = 9
    post_select: bool = False
    correct_readout: bool = False
    adapt: bool = False
    mitigate: bool = False
    electrons: Electrons | None = None
    parity: int | None = None
    executor: Executor | None = None
    trusts_counts: bool = False
    allows_for_rare_outcomes: bool = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "groups", require_integer("groups", self.groups, 1))
        require_choice("method", self.method, get_args(Method))
        if self.parity not in (None, 0, 1):
            raise FermiscopeError(
                f"the parity is 0 for an even number of electrons or 1 for an odd one, not {self.parity!r}"
            )

    @property
    def least_draws(self) -> int:
        """The random circuits that an error bar needs from each ensemble."""
        return max(2, self.groups) if self.method == "median-of-means" else 2


class Drift(NamedTuple):
    """For each group of runs, its factor from `group_factors`, and what its own calibration shows."""

    factors: Array
    readouts: list[Readout | None]


@dataclass(frozen=True, eq=False)
class Measurements:
    """What estimators work from: the shots of all the circuits, seen one preparation at a time.

    Attributes:
        raw: The shots of all the circuits.
        kept: The same after post-selection, unless the `checks` wait, as they do if there is a `readout` to correct or
            a `gain_and_loss`.
        checks: For each setting, what its outcomes must pass; None without post-selection.
        total: All the shots that were given.
        corrections: Those of the plan that apply, with the coefficients that go with these shots.
        gain_and_loss: As in `Tuning`, if the dropped shots correct the means of those that pass.
        drift: If the runs of a circuit disagree. The shots then have their groups in place of their runs.
        known_noise: What the published rates say of the circuits that were run, if a sampler's runner knew them.
        preparation: The one whose circuits `shots` and `settings` are of.
    """

    plan: Plan
    options: EstimateOptions
    electrons: Electrons | None
    raw: Shots
    kept: Shots
    total: int
    readout: Readout | None = None
    checks: list[list[Check]] | None = None
    kept_fraction: float = 1.0
    noise: NoiseLevel = AS_TOLD
    corrections: tuple[Correction, ...] = ()
    gain_and_loss: Array | None = None
    drift: Drift | None = None
    known_noise: KnownNoise | None = None
    preparation: Preparation = MEASUREMENT

    @cached_property
    def shots(self) -> Shots:
        """The kept shots of this preparation's circuits."""
        return self.kept.part(self.plan.design.circuits_of(self.preparation))

    @property
    def settings(self) -> Array:
        """(circuits,): the setting of each of this preparation's circuits."""
        return self.plan.design.settings_of(self.preparation)

    @property
    def is_mitigated(self) -> bool:
        """Whether the plan's own mitigation applies."""
        return self.options.mitigate and self.plan.mitigation is not None

    @property
    def coefficients_from(self) -> NoiseModel | None:
        return self.plan.coefficients_from if self.is_mitigated else None

    @property
    def knows_of_noise(self) -> bool:
        """Whether there is any for which to make an allowance."""
        return self.known_noise is not None or (self.is_mitigated and self.plan.device is not None)

    @cached_property
    def losses(self) -> Losses:
        applied = Applied(self.is_mitigated, self.checks is not None, self.readout is not None)
        return Losses.of(self.plan, self.noise, self.known_noise, applied)

    def runs(self) -> Iterator[tuple[float, "Measurements"]]:
        """Each group of runs on its own, with its factor."""
        assert self.drift is not None
        factors, readouts = self.drift
        for factor, readout, kept in zip(factors, readouts, separate_runs(self.kept, len(factors)), strict=True):
            yield factor, replace(self, kept=kept, readout=readout, drift=None)

    def unmitigated(self) -> "Measurements":
        options = replace(self.options, post_select=False, correct_readout=False, mitigate=False)
        return Measurements(self.plan, options, self.electrons, self.raw, self.raw, self.total)

    def circuit_id(self, circuit: int) -> str:
        """Of this preparation's circuit with that number."""
        return self.plan.circuit_id(self.plan.design.circuits_of(self.preparation).start + circuit)

    def waiting_checks(self, circuit: int) -> list[Check]:
        """Those that are still to be applied to this preparation's circuit with that number."""
        if self.checks is None or self.readout is None:
            return []
        return self.checks[self.settings[circuit]]

    def require_two_shots(self) -> None:
        too_few = np.flatnonzero(self.shots.totals < FixedWeights.least_shots)
        if len(too_few):
            reason = "there are" if self.checks is None else "post-selection leaves"
            names = some([self.circuit_id(circuit) for circuit in too_few.tolist()])
            raise FermiscopeError(f"{reason} fewer than 2 shots for the circuits {names}; an error bar needs more")


def prepare(plan: Plan, counts: Counts, options: EstimateOptions, *, calibration: Counts | None = None) -> Measurements:
    """`calibration` holds the calibration circuits' counts, if they are not all in `counts`."""
    if options.method != "pooled" and not plan.estimator.is_random:
        raise FermiscopeError(
            f"the method {options.method} is for random draws, and this plan's circuits are weighted as fixed"
        )
    shots = counts.by_circuit(plan)
    options = _with_own_mitigation(plan, options)
    measurements = plan.design.basis_changes if options.mitigate else plan.design.measurements
    missing = np.flatnonzero(shots.totals[measurements] == 0)
    if len(missing):
        names = some([plan.circuit_id(s) for s in missing.tolist()])
        cure = "run them, and give their counts with these"
        if missing[0] >= plan.design.measurements.stop:
            cure += ", or give up the mitigation with --no-mitigation"
        raise FermiscopeError(f"there are no counts for the circuits {names}; {cure}")
    electrons = _electrons(plan, options)
    were_prepared = all(batch.was_prepared for batch in counts.batches)
    reports_sector = not options.trusts_counts and check_counts(plan, shots, were_prepared=were_prepared)

    is_drifting = runs_disagree(shots, plan.design.width)
    if is_drifting:
        shots = in_groups(shots)
    readout = None
    if options.correct_readout:
        calibrated = shots if calibration is None else calibration.by_circuit(plan)
        _require_calibration(plan, calibrated)
        readout = _readout(plan, calibrated)
    drift = _drift(plan, shots, readout, has_own_calibration=calibration is None) if is_drifting else None
    measured = Measurements(
        plan,
        options,
        electrons,
        shots,
        shots,
        counts.shots,
        readout,
        drift=drift,
        known_noise=_known_noise(plan, counts, options),
    )

    if options.post_select or isinstance(plan.estimator, SpinSummedRDM):
        return _post_selected(measured)
    if reports_sector and electrons is not None:
        report_sector(plan, shots, electrons, readout)
    return replace(measured, corrections=adjusted(plan, shots, shots, readout)) if measured.is_mitigated else measured


def _known_noise(plan: Plan, counts: Counts, options: EstimateOptions) -> KnownNoise | None:
    """That of the counts. Failing that, the noise of the plan's device, if its mitigation does not see to it."""
    known = noise_of(counts)
    if known is not None or options.mitigate or plan.device is None:
        return known
    from fermiscope.noise.exposure import noise_of_a_line  # it counts gates, and Qiskit is slow to import

    return noise_of_a_line(plan.design, plan.device)


def _require_calibration(plan: Plan, shots: Shots) -> None:
    """The circuits of all zeros and all ones will do."""
    first = plan.design.calibrations.start
    missing = [plan.circuit_id(index) for index in (first, first + 1) if not shots.totals[index]]
    if not missing:
        return
    cure = "run them, and give their counts with these"
    if plan.strategy == "imported":
        cure = "give their counts to import_measurements as calibration="
    elif not plan.calibration_shots:
        cure = "plan with --calibration-shots, which keeps the other circuits"
    elif plan.mitigation is not None:
        cure += ", or give up the mitigation with --no-mitigation"
    raise FermiscopeError(f"readout correction needs the counts of the calibration circuits {some(missing)}; {cure}")


def _readout(plan: Plan, shots: Shots) -> Readout:
    """From the shots of all the plan's circuits."""
    of_calibration = shots.part(plan.design.calibrations)
    return calibrated_readout(of_calibration, plan.design.width, with_pairs=plan.coefficients_from is not None)


def _drift(plan: Plan, grouped: Shots, readout: Readout | None, *, has_own_calibration: bool) -> Drift:
    factors = group_factors(grouped)
    warn(
        "runs of the same circuit disagree by more than their shots explain, so the device drifted or the state "
        f"changed; the error bars include the scatter between {len(factors)} groups of runs"
    )
    if readout is None or not has_own_calibration:
        return Drift(factors, [readout and readout.without_errors()] * len(factors))
    return Drift(factors, [_readout(plan, run).without_errors() for run in separate_runs(grouped, len(factors))])


def _post_selected(measured: Measurements) -> Measurements:
    plan = measured.plan
    shots = measured.raw
    readout = measured.readout
    mitigation = plan.mitigation if measured.is_mitigated else None
    circuits = plan.design.basis_changes if measured.options.mitigate else plan.design.measurements

    checks = checks_of(plan.design, measured.electrons, measured.options.parity)
    passed = selected(plan.design, shots, checks)
    taken = int(shots.totals[circuits].sum())
    kept_fraction = float(passed.totals[circuits].sum() / taken)
    check_selection(checks, kept_fraction, taken)
    if readout is not None and plan.design.width > CORRECTED_QUBITS and any(map(counts_electrons, checks)):
        warn(f"above {CORRECTED_QUBITS} qubits, readout correction allows post-selection on parities only")

    gain_and_loss = None
    if mitigation and mitigation.tuning and mitigation.tuning.gain_and_loss.any():
        gain_and_loss = mitigation.tuning.gain_and_loss
    return replace(
        measured,
        kept=passed if readout is None and gain_and_loss is None else shots,
        checks=checks,
        kept_fraction=kept_fraction,
        noise=noise_level(plan, shots.totals, passed.totals) if mitigation else AS_TOLD,
        corrections=adjusted(plan, shots, passed, readout) if mitigation else (),
        gain_and_loss=gain_and_loss,
    )


def _with_own_mitigation(plan: Plan, options: EstimateOptions) -> EstimateOptions:
    if not options.mitigate or plan.mitigation is None:
        return options
    return replace(
        options,
        post_select=options.post_select or plan.mitigation.post_select,
        correct_readout=options.correct_readout or plan.mitigation.correct_readout,
    )


def _electrons(plan: Plan, options: EstimateOptions) -> Electrons | None:
    electrons = plan.problem.stated_electrons
    if options.electrons is not None:
        electrons = checked_electrons(options.electrons, plan.register.orbitals)
    if plan.needs_sector and electrons != plan.electrons:
        raise FermiscopeError(
            f"the plan holds only for the electron counts {plan.electrons}, not {electrons}; plan again"
        )
    if electrons is not None and options.parity not in (None, sum(electrons) % 2):
        raise FermiscopeError(f"the parity {options.parity} contradicts the electron counts {electrons}")
    return electrons
