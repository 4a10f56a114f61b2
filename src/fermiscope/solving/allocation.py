"""Shots in proportion to each circuit's standard deviation, above a floor."""

from math import inf, sqrt
from typing import Literal

import numpy as np

from fermiscope.base import limits
from fermiscope.base.arrays import Array
from fermiscope.base.errors import FermiscopeError

# New plans are "floored". Files that name no rule are "capped", so that they keep the error bars that they gave.
SkewRule = Literal["floored", "capped"]

# A wrong prediction of zero variance must not starve a circuit, so each gets this many shots,
# unless that would take more than a quarter of them all.
_FLOOR = 20
# With fewer shots a circuit than this, on average, a sample variance is too unsure to stop a run on.
LEAST_MEAN_SHOTS = 100
# A 95% interval lacks this multiple of the squared skewness, as a part of the variance. The Edgeworth expansion of the
# t statistic gives 2 in the limit, and a Poisson number of rare outcomes needs 1.5 at a skewness of 0.2 to 0.4.
_SKEW_FACTOR = 1.5
# The expansion fails as the outcomes become few. More than this part would make the examples' intervals too wide.
_LARGEST_ALLOWANCE = 0.25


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


def skew_allowance(tails: Array | None, shots: Array, seen: float = inf, rule: SkewRule = "floored") -> float:
    """What to add to a squared error bar when rare outcomes skew the estimate.

    A run that happens to miss them has both a low mean and a small sample variance. The allowance for that is of
    order (κ₃/κ₂)², so it falls as 1/shots². It is capped, except for a run that has seen hardly any variance.

    Args:
        tails: (settings, 2), the second and third cumulants of one shot on the proxy.
        shots: (settings,).
        seen: The squared error bar from the sample variances, once there are counts.
        rule: "capped" has a factor of 1, and makes no exception.
    """
    if tails is None or not (variance := (tails[:, 0] / shots).sum()) > 0:
        return 0.0
    squared_skewness = ((tails[:, 1] / shots / shots).sum() / variance) ** 2 / variance
    if rule == "capped":
        return float(min(squared_skewness, _LARGEST_ALLOWANCE) * variance)
    share = _SKEW_FACTOR * squared_skewness
    if share > _LARGEST_ALLOWANCE:
        lacking = _least_share_that_covers(squared_skewness) - seen / variance
        share = np.clip(lacking, _LARGEST_ALLOWANCE, share)
    return float(share * variance)


def _least_share_that_covers(squared_skewness: float) -> float:
    """The part of the variance whose 95% interval reaches the true value from the lowest twentieth of the runs.

    The runs that see many rare outcomes have wide intervals, so all the misses are on this side. The estimate is taken
    to have the gamma distribution of that skewness.
    """
    from scipy.special import gammaincinv  # slow to import

    shape = 4 / squared_skewness  # also its mean and its variance
    shortfall = shape - gammaincinv(shape, 0.05)
    return float((shortfall / 1.96) ** 2 / shape)


def predicted_variance(variances: Array, tails: Array | None, shots: Array) -> float:
    return float((variances / shots).sum()) + skew_allowance(tails, shots)


def shots_for(precision: float, shares: Array, variances: Array, least: int, tails: Array | None = None) -> int:
    """About the fewest shots whose allocation gives that standard error."""

    def excess(total: int) -> float:
        return sqrt(predicted_variance(variances, tails, allocate(shares, total, least))) / precision

    total = len(shares) * (LEAST_MEAN_SHOTS if least > 1 else 1)
    # The error falls no faster than 1/shots, so these steps approach the answer from below.
    while (factor := excess(total)) > 1:
        total = int(min(total * max(factor, 1.002), 1e30)) + 1
    return total
