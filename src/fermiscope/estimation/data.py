"""Counts made ready for estimation: checked against the plan, and mitigated if asked."""

from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np

from fermiscope.base.arrays import pack, spans, weight
from fermiscope.base.errors import FermiscopeError, require_choice, some, warn
from fermiscope.estimation.readout import DENSE_QUBITS, Readout
from fermiscope.operators.molecular import Electrons, checked_electrons
from fermiscope.plans.conservation import Check, checks
from fermiscope.plans.counts import Counts, Shots
from fermiscope.plans.plan import Plan

METHODS = ("pooled", "mean", "median-of-means")


@dataclass(frozen=True, eq=False)
class Data:
    """`shots` are already selected, unless there is a `readout` to correct; then `checks` wait for it."""

    plan: Plan
    electrons: Electrons | None
    shots: Shots
    method: str
    groups: int
    executor: Executor | None
    readout: Readout | None
    checks: list[list[Check]] | None
    total: int
    kept_fraction: float

    def checks_of(self, s: int) -> list[Check]:
        return self.checks[s] if self.checks is not None and self.readout is not None else []


@dataclass(frozen=True, kw_only=True)
class Options:
    """As the arguments of `estimate`."""

    method: str = "pooled"
    groups: int = 9
    post_select: bool = False
    correct_readout: bool = False
    electrons: Electrons | None = None
    parity: int | None = None
    executor: Executor | None = None


def prepare(plan: Plan, counts: Counts, options: Options, *, calibration: Counts | None = None) -> Data:
    require_choice("method", options.method, METHODS)
    if options.method != "pooled" and plan.strata is None:
        raise FermiscopeError(
            f"the method {options.method} is for random draws, and this plan's circuits are weighted as fixed"
        )
    shots = counts.by_circuit(plan)
    totals = shots.totals[: len(plan.settings)]
    if len(missing := np.flatnonzero(totals == 0)):
        raise FermiscopeError(
            f"there are no counts for the circuits {some([plan.circuit_id(s) for s in missing.tolist()])}"
        )
    electrons = _electrons(plan, options)
    if plan.needs_sector:
        _require_sector(plan, shots, quiet=options.post_select or options.correct_readout)
    readout = None
    if options.correct_readout:
        readout = Readout.from_calibration(plan, shots if calibration is None else calibration.by_circuit(plan))
    all_checks, kept = None, 1.0
    if options.post_select:
        parity = options.parity if electrons is None else sum(electrons) % 2
        if parity is None:
            raise FermiscopeError("post-selection needs the electron counts (--electrons) or their parity (--parity)")
        all_checks = [checks(plan, s, electrons, parity) for s in range(len(plan.settings))]
        if not any(all_checks):
            warn("no setting of this plan conserves parity or electron counts, so post-selection keeps every shot")
        selected = _selected(shots, all_checks)
        kept = selected.totals[: len(totals)].sum() / totals.sum()
        if (
            kept < 0.5
            and all(len(own) == 1 and len(own[0].masks) == 1 for own in all_checks if own)
            and _is_plain(kept, totals.sum())
        ):
            raise FermiscopeError(
                f"only {kept:.0%} of the shots have the stated parity; check the electron counts and the encoding"
            )
        if readout is None:
            shots = selected
        elif plan.settings.width > DENSE_QUBITS and any(len(c.masks) > 1 for own in all_checks for c in own):
            warn(f"above {DENSE_QUBITS} qubits, readout correction allows post-selection on parities only")
    return Data(
        plan,
        electrons,
        shots,
        options.method,
        options.groups,
        options.executor,
        readout,
        all_checks,
        counts.shots,
        float(kept),
    )


def _is_plain(share: float, shots: int) -> bool:
    """Whether a share is below a half by far more than chance."""
    return bool((0.5 - share) * np.sqrt(shots) > 3)


def _electrons(plan: Plan, options: Options) -> Electrons | None:
    if options.parity not in (None, 0, 1):
        raise FermiscopeError(
            f"the parity is 0 for an even number of electrons or 1 for an odd one, not {options.parity!r}"
        )
    electrons = plan.electrons
    if options.electrons is not None:
        electrons = checked_electrons(options.electrons, plan.register.spin_modes.shape[1])
    if plan.needs_sector and electrons != plan.electrons:
        raise FermiscopeError(
            f"the plan holds only for the electron counts {plan.electrons}, not {electrons}; plan again"
        )
    if electrons is not None and options.parity not in (None, sum(electrons) % 2):
        raise FermiscopeError(f"the parity {options.parity} contradicts the electron counts {electrons}")
    return electrons


def _selected(shots: Shots, all_checks: list[list[Check]]) -> Shots:
    tallies = shots.tallies.copy()
    for s, own in enumerate(all_checks):
        entries = slice(shots.starts[s], shots.starts[s + 1])
        for check in own:
            tallies[entries] *= check.counted(shots.outcomes[entries]) == check.total
    return shots.retallied(tallies)


def _require_sector(plan: Plan, shots: Shots, *, quiet: bool) -> None:
    """Plans that need a sector read the alpha occupations first, then the beta ones."""
    assert plan.electrons is not None
    n, end = plan.register.qubits // 2, int(shots.starts[len(plan.settings)])
    spins = pack(np.arange(2 * n) // n == np.arange(2)[:, None])
    seen = np.zeros((n + 1) ** 2)
    for block in spans(end, 1_000_000):
        alpha, beta = (weight(shots.outcomes[block] & mask) for mask in spins)
        seen += np.bincount(alpha * (n + 1) + beta, shots.tallies[block], len(seen))
    right, commonest = seen[plan.electrons[0] * (n + 1) + plan.electrons[1]], seen.max()
    if right < commonest and (not right or _is_plain(right / (right + commonest), int(right + commonest))):
        raise FermiscopeError(
            f"the plan holds only for states with {plan.electrons} alpha and beta electrons, but the counts show "
            f"{divmod(int(seen.argmax()), n + 1)}; "
            "check the state, encoding, spin order and bit order, or plan with --electrons"
        )
    if right < seen.sum() and not quiet:
        warn(
            f"{1 - right / seen.sum():.2%} of the shots have wrong electron counts, which is a bias; try --post-select"
        )
