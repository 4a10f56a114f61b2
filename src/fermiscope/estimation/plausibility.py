"""Whether counts can have come from the plan's circuits."""

import numpy as np

from fermiscope.base.arrays import pack, spans, weight
from fermiscope.base.errors import FermiscopeError, warn
from fermiscope.plans.counts import Shots
from fermiscope.plans.plan import Plan
from fermiscope.settings.conservation import Check


def check_counts(plan: Plan, shots: Shots, *, mitigated: bool) -> None:
    """Before any mitigation."""
    if plan.needs_sector:
        _require_sector(plan, shots, quiet=mitigated)


def check_selection(checks: list[list[Check]], kept: float, taken: int) -> None:
    """`kept` is the share of the `taken` shots that passed their settings' checks."""
    has_one_parity = all(len(own) <= 1 and all(len(check.masks) == 1 for check in own) for own in checks)
    if has_one_parity and _is_plainly_under_half(kept, taken):  # noise alone leaves a half
        raise FermiscopeError(
            f"only {kept:.0%} of the shots have the stated parity; check the electron counts and the encoding"
        )


def _is_plainly_under_half(share: float, shots: int) -> bool:
    """By six standard errors."""
    return bool((0.5 - share) * np.sqrt(shots) > 3)


def _require_sector(plan: Plan, shots: Shots, *, quiet: bool) -> None:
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
        raise FermiscopeError(
            f"the plan holds only for states with {plan.electrons} alpha and beta electrons, but the counts show "
            f"{divmod(int(seen.argmax()), n + 1)}; "
            "check the state, encoding, spin order and bit order, or plan with --electrons"
        )
    if right < seen.sum() and not quiet:
        warn(
            f"{1 - right / seen.sum():.2%} of the shots have wrong electron counts, which is a bias; try --post-select"
        )
