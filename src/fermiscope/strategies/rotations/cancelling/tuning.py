"""How hard the weights should work at cancelling the noise.

The solve trades variance against the modelled bias as a number of shots would have it. With very many shots it buys
a little of that bias with huge weights that cancel, and those magnify what the model lacks. So that number is treated
as a dial, and is turned to where the whole allowance gives the best result.
"""

from collections.abc import Callable
from math import inf

import numpy as np

from fermiscope.base.arrays import Array
from fermiscope.base.errors import UnreachableError
from fermiscope.strategies.rotations.cancelling.finishing import Finish
from fermiscope.strategies.rotations.cancelling.solve import Weighting

FEWEST_SHOTS = 1e3
_MOST_SHOTS = 1e12
# The optimum is flat, so coarse steps lose only a few percent.
_STEP = 3.0

# From each target's cost, which is its variance times the shots, and its allowance. Lower is better.
_Score = Callable[[Array, Array], tuple[float, float]]


def for_shots(finish: Finish, shots: float, start: float, *, references: bool) -> Weighting:
    """With the least total error of the target that is worst off."""

    def total_error(costs: Array, allowances: Array) -> tuple[float, float]:
        return np.hypot(np.sqrt(costs / shots), allowances).max(), allowances.max()

    return _tuned(finish, total_error, start, shots, references)


def for_a_precision(finish: Finish, precision: float, start: float, *, references: bool) -> Weighting:
    """With the fewest shots that bring the total error down to the precision."""

    def shots_needed(costs: Array, allowances: Array) -> tuple[float, float]:
        if allowances.max() >= precision:
            return inf, allowances.max()
        return (costs / (precision**2 - allowances**2)).max(), allowances.max()

    weighting = _tuned(finish, shots_needed, start, _MOST_SHOTS, references)
    allowance = float(finish.allowances(weighting).max())
    if allowance >= precision:
        raise UnreachableError(precision, allowance)
    return weighting


def _tuned(finish: Finish, score: _Score, start: float, most: float, references: bool) -> Weighting:
    """Steps up from `start` while that helps, or else down."""

    def scored(shots: float) -> tuple[tuple[float, float], Weighting]:
        weighting = finish.weighting(shots, references=references)
        return score(weighting.costs.sum(axis=(1, 2)), finish.allowances(weighting)), weighting

    best_score, best = scored(start)
    for step in (_STEP, 1 / _STEP):
        while FEWEST_SHOTS <= best.shots * step <= most:
            new_score, new = scored(best.shots * step)
            if new_score >= best_score:
                break
            best_score = new_score
            best = new
        if best.shots != start:
            break
    return best
