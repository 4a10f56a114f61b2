"""Counts made ready for estimation: checked against the plan, and mitigated if asked."""

from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Literal, get_args

import numpy as np

from fermiscope.base.errors import FermiscopeError, require_choice, require_integer, some, warn
from fermiscope.base.limits import CORRECTED_QUBITS
from fermiscope.diagnostics.plausibility import check_counts, check_selection, report_sector
from fermiscope.mitigation.noise_level import AS_TOLD, NoiseLevel, noise_level
from fermiscope.mitigation.readout import Readout
from fermiscope.operators.molecular import Electrons, checked_electrons
from fermiscope.plans.counts import Counts, Shots
from fermiscope.plans.estimators import SpinSummedRDM
from fermiscope.plans.plan import Plan
from fermiscope.settings.conservation import Check

Method = Literal["pooled", "mean", "median-of-means"]


@dataclass(frozen=True, kw_only=True)
class EstimateOptions:
    """As the arguments of `estimate`. Counts are trusted if no user has handled them, and any state may be meant."""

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


@dataclass(frozen=True, eq=False)
class Measurements:
    """What estimators work from.

    Attributes:
        shots: Already selected, unless there is a `readout` to correct; then the `checks` wait for it.
        checks: For each circuit that has a setting, what its outcomes must pass; None without post-selection.
        total: All the shots that were given.
        raw: The shots before any selection.
    """

    plan: Plan
    options: EstimateOptions
    electrons: Electrons | None
    shots: Shots
    readout: Readout | None
    checks: list[list[Check]] | None
    total: int
    kept_fraction: float
    raw: Shots
    noise: NoiseLevel = AS_TOLD

    @property
    def is_mitigated(self) -> bool:
        """Whether the plan's own mitigation applies."""
        return self.options.mitigate and self.plan.mitigation is not None

    def unmitigated(self) -> "Measurements":
        options = replace(self.options, post_select=False, correct_readout=False, mitigate=False)
        return replace(self, options=options, shots=self.raw, readout=None, checks=None, kept_fraction=1.0)

    def waiting_checks(self, s: int) -> list[Check]:
        """Those of setting s that are still to be applied."""
        if self.checks is None or self.readout is None:
            return []
        return self.checks[s]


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

    readout = None
    if options.correct_readout:
        calibrated = shots if calibration is None else calibration.by_circuit(plan)
        readout = Readout.from_calibration(calibrated.part(plan.design.calibrations), plan.design.width)
    if not (options.post_select or isinstance(plan.estimator, SpinSummedRDM)):
        if reports_sector and electrons is not None:
            report_sector(plan, shots, electrons, readout)
        return Measurements(plan, options, electrons, shots, readout, None, counts.shots, 1.0, shots)

    checks = _checks(plan, electrons, options.parity)
    selected = _selected(shots, checks)
    taken = int(shots.totals[measurements].sum())
    kept = float(selected.totals[measurements].sum() / taken)
    check_selection(checks, kept, taken)
    counts_electrons = any(len(check.masks) > 1 for own in checks for check in own)
    noise = noise_level(plan, shots.totals, selected.totals) if options.mitigate else AS_TOLD
    if readout is None:
        return Measurements(plan, options, electrons, selected, None, checks, counts.shots, kept, shots, noise)
    if plan.design.width > CORRECTED_QUBITS and counts_electrons:
        warn(f"above {CORRECTED_QUBITS} qubits, readout correction allows post-selection on parities only")
    return Measurements(plan, options, electrons, shots, readout, checks, counts.shots, kept, shots, noise)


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


def _checks(plan: Plan, electrons: Electrons | None, parity: int | None) -> list[list[Check]]:
    if electrons is not None:
        parity = sum(electrons) % 2
    if parity is None:
        raise FermiscopeError("post-selection needs the electron counts (--electrons) or their parity (--parity)")
    checks = [plan.settings.checks(s, plan.register, electrons, parity) for s in range(len(plan.settings))]
    if not any(checks):
        warn("no setting of this plan conserves parity or electron counts, so post-selection keeps every shot")
    return checks + [checks[s] for _, s in plan.design.extras.circuits if s is not None]


def _selected(shots: Shots, checks: list[list[Check]]) -> Shots:
    tallies = shots.tallies.copy()
    for s, own in enumerate(checks):
        entries = slice(shots.starts[s], shots.starts[s + 1])
        for check in own:
            tallies[entries] *= check.passes(shots.outcomes[entries])
    return shots.retallied(tallies)
