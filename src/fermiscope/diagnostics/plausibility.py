"""Whether counts can have come from the plan's circuits, on a state with the plan's electrons."""

import numpy as np

from fermiscope.base.arrays import pack, spans, weight
from fermiscope.base.errors import FermiscopeError, SectorWarning, SlipWarning, warn
from fermiscope.base.workers import one_thread
from fermiscope.diagnostics.bit_models import BitMeans, sampled
from fermiscope.diagnostics.mistakes import named_mistake
from fermiscope.mitigation.readout import Readout
from fermiscope.operators.molecular import Electrons
from fermiscope.plans.counts import Shots
from fermiscope.plans.plan import Plan
from fermiscope.settings.conservation import Check
from fermiscope.settings.orbital_rotations import OrbitalRotations

# A smaller share of the shots outside the sector is not worth a word, unless it biases the estimate.
_NOTABLE_SHARE = 0.01
# Other settings than orbital rotations check only parities, and random bits fail two of those 75% of the time.
_BEYOND_RANDOM_BITS = 0.8
_ALMOST_NOTHING = 0.05
_OUTCOMES_AT_ONCE = 100_000


def check_counts(plan: Plan, shots: Shots, *, were_prepared: bool) -> bool:
    """Before any mitigation. Whether they raise no doubt."""
    with one_thread():  # the fits are small, and on a busy machine threads make them twenty times slower
        mistake = named_mistake(plan, shots, were_prepared=were_prepared)
    if plan.needs_sector:
        _require_sector(plan, shots, mistake)
    if mistake:
        warn(mistake, SlipWarning)
    return mistake is None


def check_selection(checks: list[list[Check]], kept: float, taken: int) -> None:
    """`kept` is the share of the `taken` shots that passed their settings' checks."""
    has_one_parity = all(len(own) <= 1 and all(len(check.masks) == 1 for check in own) for own in checks)
    if has_one_parity and _is_plainly_under_half(kept, taken):  # noise alone leaves a half
        raise FermiscopeError(
            f"only {kept:.0%} of the shots have the stated parity; check the electron counts and the encoding"
        )
    if kept == 0:
        raise FermiscopeError("post-selection leaves no shot at all; check the electron counts and the encoding")
    if kept < _ALMOST_NOTHING:
        warn(
            f"post-selection keeps only {kept:.1%} of the shots, so the result may describe noise and not the state; "
            "check the electron counts",
            SlipWarning,
        )


def _is_plainly_under_half(share: float, shots: int) -> bool:
    """By six standard errors."""
    return bool((0.5 - share) * np.sqrt(shots) > 3)


def _require_sector(plan: Plan, shots: Shots, mistake: str | None) -> None:
    """Plans that need a sector read the alpha occupations first, then the beta ones."""
    assert plan.electrons is not None
    n = plan.register.orbitals
    spin_masks = pack(np.arange(2 * n) // n == np.arange(2)[:, None])
    seen = np.zeros((n + 1, n + 1))  # shots by alpha and beta count
    for block in spans(int(shots.starts[plan.design.measurements.stop]), 1_000_000):
        alpha, beta = (weight(shots.outcomes[block] & mask) for mask in spin_masks)
        seen += np.bincount(alpha * (n + 1) + beta, shots.tallies[block], seen.size).reshape(seen.shape)

    right = seen[plan.electrons]
    commonest = seen.max()
    if right == 0 or _is_plainly_under_half(right / (right + commonest), int(right + commonest)):
        cure = mistake or "check the state, encoding, spin order and bit order, or plan with --electrons"
        raise FermiscopeError(
            f"the plan holds only for states with {plan.electrons} alpha and beta electrons, but the counts show "
            f"{divmod(int(seen.argmax()), n + 1)}; {cure}"
        )


def report_sector(plan: Plan, shots: Shots, electrons: Electrons, readout: Readout | None) -> None:
    """Say how many shots left the sector, unless the plan or the calibration leads one to expect that many."""
    passed, checked = _passing_shots(plan, shots, electrons)
    if passed == checked:
        return
    outside = 1 - passed / checked
    expects_noise = plan.device is not None or bool(plan.options.get("noise"))
    if plan.needs_sector:
        least = 0.0
    elif isinstance(plan.settings, OrbitalRotations) and not expects_noise:
        least = _NOTABLE_SHARE
    else:
        least = _BEYOND_RANDOM_BITS
    if readout is not None:
        misread, margin = _misread_share(plan, shots, readout)
        least = max(least, misread + 4 * np.hypot(margin, np.sqrt(misread / checked)))
    if outside <= least:
        return
    beyond = "" if readout is None else ", more than the readout's errors explain"
    seen = f"{outside:.2%} of the shots that can show it lack the {electrons} alpha and beta electrons{beyond}"
    if plan.needs_sector:
        warn(f"{seen}, which biases this plan's estimate; plan again, or for noise try --post-select")
    else:
        warn(
            f"{seen}. The estimate is of the whole state as it was measured. --post-select answers a different "
            "question, about the part with those electrons; use it if the rest is noise",
            SectorWarning,
        )


def _passing_shots(plan: Plan, shots: Shots, electrons: Electrons) -> tuple[int, int]:
    """The shots that pass their setting's checks, and all those whose setting has any."""
    passed = 0
    checked = 0
    rows = sampled(len(plan.settings)).tolist()
    parts = [slice(s, s + 1) for s in rows]
    if isinstance(plan.settings, OrbitalRotations) and len(rows) == len(plan.settings):  # all have the same checks
        parts = [plan.design.measurements]
    for part in parts:
        checks = plan.settings.checks(part.start, plan.register, electrons, sum(electrons) % 2)
        if not checks:
            continue
        entries = slice(shots.starts[part.start], shots.starts[part.stop])
        outcomes = shots.outcomes[entries]
        tallies = shots.tallies[entries]
        checked += int(tallies.sum())
        for block in spans(len(tallies), _OUTCOMES_AT_ONCE):
            passes = np.all([check.passes(outcomes[block]) for check in checks], axis=0)
            passed += int(tallies[block] @ passes)
    return passed, checked


def _misread_share(plan: Plan, shots: Shots, readout: Readout) -> tuple[float, float]:
    """The share of shots with a misread bit, and its standard error from the calibration."""
    rows = sampled(len(plan.settings))
    signs = np.average(BitMeans.of(shots, rows, plan.design.width).values, axis=0, weights=shots.totals[rows])
    held = np.stack([1 + signs, 1 - signs]) / 2  # how often each qubit holds 0, and 1
    read_right = np.prod(1 - (held * readout.rates).sum(axis=0))
    return float(1 - read_right), float(np.linalg.norm(held * readout.errors))
