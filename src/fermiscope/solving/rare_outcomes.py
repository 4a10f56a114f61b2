"""What an error bar must add for outcomes that a run has seen seldom or not at all.

Near a plan's proxy nearly every shot of a circuit reports the same value, and a state differs from the proxy only in
its rare outcomes. A run that misses those has both the proxy's mean and a tiny sample variance. A jump is how far one
rare outcome moves the estimate. Its size is taken from the even mixture, which needs no knowledge of the state.
"""

from typing import NamedTuple

import numpy as np

from fermiscope.base.arrays import Array

# The rule of three: at 95% confidence, a count of rare outcomes may fall short of its mean by so much that its
# variance must be taken as three more than it.
_SQUARED_JUMPS = 3
# That applies to the share of the variance that comes from such outcomes, counted with so many that were not seen.
_UNSEEN_OUTCOMES = 2
# Large deviations count for most. For normal ones E[d⁴] / E[d²] is the squared offset and 3 to 5 variances.
_VARIANCES_IN_A_JUMP = 4
# A 95% interval lacks this multiple of the squared skewness, as a part of the variance. The Edgeworth expansion of the
# t statistic gives 2 in the limit, and a Poisson number of rare outcomes needs 1.5 at a skewness of 0.2 to 0.4.
_SKEW_FACTOR = 1.5
# The expansion fails as the outcomes become few. The allowance for unseen ones then takes over.
_LARGEST_SKEW_SHARE = 0.25


def unseen_allowance(seen: Array | float, squared_jumps: Array | float, on_proxy: Array | float = np.inf) -> Array:
    """What to add to squared error bars. It fades where they hold many jumps.

    Args:
        seen: The squared error bars from the scatter of the shots.
        squared_jumps: How far one rare outcome moves each estimate, squared.
        on_proxy: What `seen` would be on the proxy. Anything beyond that is put down to rare outcomes.
    """
    unseen = _UNSEEN_OUTCOMES * np.asarray(squared_jumps)
    from_rare_outcomes = unseen + np.maximum(0, np.subtract(seen, on_proxy))
    share = np.divide(from_rare_outcomes, seen + unseen, out=np.zeros(np.shape(unseen)), where=unseen > 0)
    return np.asarray(_SQUARED_JUMPS * share * squared_jumps)


def shot_jumps(squared_offsets: Array | float, mixed_variances: Array) -> Array:
    """The squared jump of a circuit's sum, from how far its mean is from the mixture's and from its variance there."""
    return np.asarray(squared_offsets + _VARIANCES_IN_A_JUMP * mixed_variances)


class RareOutcomes(NamedTuple):
    """What is known of one observable's rare outcomes.

    Attributes:
        offsets: (settings,): how far each one's mean is from that on the even mixture.
        mixed_variances: (settings,): the variance of one shot on the even mixture.
        tails: (settings, 2), the second and third cumulants of one shot on the proxy, if those are known.
    """

    offsets: Array
    mixed_variances: Array
    tails: Array | None

    def allowance(self, shots: Array, seen: float) -> float:
        """What to add to the squared error bar that these (settings,) shots show."""
        if self.tails is None:
            return float(unseen_allowance(seen, self._squared_jump(shots)))
        on_proxy = float((self.tails[:, 0] / shots).sum())
        third_cumulant = float((self.tails[:, 1] / shots / shots).sum())
        unseen = float(unseen_allowance(seen, self._squared_jump(shots), on_proxy))
        return max(unseen, _skew_allowance(on_proxy, third_cumulant))

    def averaged_with(self, other: "RareOutcomes") -> "RareOutcomes":
        """If half of the shots have other weights."""
        offsets = np.sqrt((self.offsets**2 + other.offsets**2) / 2)
        return RareOutcomes(offsets, (self.mixed_variances + other.mixed_variances) / 2, self.tails)

    def _squared_jump(self, shots: Array) -> float:
        """Each setting counts by what a little of the even mixture would add to its part of the variance."""
        parts = (self.offsets**2 + self.mixed_variances) / shots
        if not parts.any():
            return 0.0
        return float(np.average(shot_jumps(self.offsets**2, self.mixed_variances) / shots / shots, weights=parts))


def _skew_allowance(variance: float, third_cumulant: float) -> float:
    """For the proxy's own rare outcomes. A run that has too few of them has too small a sample variance as well."""
    if not variance > 0:
        return 0.0
    squared_skewness = (third_cumulant / variance) ** 2 / variance
    return min(_SKEW_FACTOR * squared_skewness, _LARGEST_SKEW_SHARE) * variance
