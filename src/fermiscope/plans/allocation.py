"""Shots in proportion to each circuit's standard deviation, above a floor."""

import numpy as np

from fermiscope.base import limits
from fermiscope.base.arrays import Array
from fermiscope.base.errors import FermiscopeError

# A wrong prediction of zero variance must not starve a circuit, so each gets this many shots,
# unless that would take more than a quarter of them all.
_FLOOR = 20
# With fewer shots a circuit than this, on average, a sample variance is too unsure to stop a run on.
LEAST_MEAN_SHOTS = 100


def allocate(shares: Array, total: int, least: int, reserved: int = 0) -> Array:
    """Exactly `total - reserved` shots, with at least `least` for each circuit."""
    limits.require_within("shots", total, limits.SHOTS, "ask for less precision")
    count, free = len(shares), total - reserved
    if free < least * count:
        calibration = f", with {reserved:,} for calibration" if reserved else ""
        raise FermiscopeError(
            f"{total:,} shots are too few for {count:,} circuits: "
            f"the minimum is {least * count + reserved}{calibration}"
        )
    floor = max(least, min(_FLOOR, free // (4 * count)))
    shares = shares if shares.any() else np.ones(count)
    descending = np.sort(shares)[::-1]
    # The level at which the largest k shares and a floor for each of the rest use up the shots.
    level = ((free - floor * np.arange(count)[::-1]) / np.cumsum(descending)).min()
    ideal = np.maximum(floor, level * shares)
    shots = ideal.astype(np.int64)
    spare = free - int(shots.sum())
    shots[np.argsort(shots - ideal, kind="stable")[: spare % count]] += 1
    shots[shares.argmax()] += spare - spare % count
    return shots


def shots_for(precision: float, shares: Array, variances: Array, least: int) -> int:
    """About the fewest shots whose allocation gives that standard error."""
    total = start = len(shares) * (LEAST_MEAN_SHOTS if least > 1 else 1)
    while (excess := float((variances / allocate(shares, total, least)).sum()) / precision / precision) > 1:
        total = int(min(total * max(excess, 1.002), 1e30)) + 1
    # The floor takes less as the total grows, so the last step may have gone too far.
    while 0.98 * total > start and (variances / allocate(shares, int(0.98 * total), least)).sum() <= precision**2:
        total = int(0.98 * total)
    return total
