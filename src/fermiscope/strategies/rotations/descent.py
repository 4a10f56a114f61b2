"""L-BFGS for a badly scaled problem whose variables come in one row for each setting.

Steps are taken from the current point, so that rotations never leave the range of their generators.
The initial inverse Hessian is diagonal, from a running mean of squared gradient changes: turning
a core orbital is thousands of times stiffer than turning a valence one, and plain L-BFGS stalls.

Steps, slopes and stiffnesses all have the shape (settings, variables of one setting).
"""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from fermiscope.base.arrays import Array
from fermiscope.base.progress import track

# How many past steps shape the inverse Hessian. They cost little beside one evaluation of the cost.
_HISTORY = 20
# What each step keeps of the stiffness: it follows about the last 30 steps, as the Hessian drifts.
_MEMORY = 0.97
# The stiffness of fewer steps than this is too noisy to scale by.
_LEAST_STEPS_FOR_STIFFNESS = 4
# Relative to the largest stiffness. Without it, a variable whose slope never changes would get an infinite step.
_STIFFNESS_FLOOR = 1e-12
# A step with less curvature than this shows only rounding, and could make the inverse Hessian indefinite.
_LEAST_CURVATURE = 1e-13
# The descent has converged once no entry of the slope is as large as this.
_FLAT_SLOPE = 1e-9

# The largest change of any variable in a step. Angles are among them, and the cost is far from quadratic in a radian.
_LONGEST_STEP = 0.5
# The same while no curvature is known, when only a cautious step is likely to be accepted.
_FIRST_STEP = 0.02
# A step must gain this fraction of what its slope promises: Armijo's condition, with its customary value.
_SUFFICIENT_DECREASE = 1e-4
# A step that fails is shrunk by this factor. The last try is 5,000 times shorter, so the direction is then to blame.
_SHRINKING = 0.3
_TRIES = 8


class Iterate(Protocol):
    """What the descent needs to know of a point."""

    @property
    def cost(self) -> float:
        """Positive, since its logarithm is minimised."""

    @property
    def shares(self) -> Array:
        """(settings,): how much each row weighs in the cost. Lighter rows take longer steps."""


Point = TypeVar("Point", bound=Iterate)


class _Secant(NamedTuple):
    """What one accepted step showed of the Hessian."""

    step: Array
    slope_change: Array
    curvature: float  # the dot product of the two


def descend(
    point: Point,
    moved: Callable[[Point, Array], Point],
    gradient: Callable[[Point], Array],
    iterations: int,
    *,
    revised: Callable[[Point, int], Point] | None = None,
    stiffness_power: float = 0.5,
) -> Point:
    """Minimise log(cost).

    Args:
        point: Where to start.
        moved: Gives the point that a step leads to from another point.
        gradient: Gives the derivative of log(cost) by a step from that point.
        iterations: The most steps to take.
        revised: For a cost that is adjusted on the way. Before each step, whose number it gets, it gives back the
            point, or the same place at a slightly different cost. What is known of the Hessian carries over.
        stiffness_power: How far to trust the diagonal. At 1 it is taken for the Hessian's, which pays where the
            variables are nearly uncoupled. At ½ it is averaged, geometrically, with the `shares`.

    Returns:
        The last point that was accepted.
    """
    if iterations == 0:
        return point
    slope = gradient(point)
    history: deque[_Secant] = deque(maxlen=_HISTORY)
    stiffness = np.zeros_like(slope)
    for iteration in track("Optimising rotations", range(iterations), iterations):
        if revised is not None:
            point = revised(point, iteration)
            slope = gradient(point)
        if np.abs(slope).max() < _FLAT_SLOPE:
            break
        scaling = _scaling(point.shares, stiffness, stiffness_power, len(history))
        step = -_inverse_hessian_times(slope, scaling, history)
        step *= min(1, _LONGEST_STEP / np.abs(step).max())

        accepted = _line_search(point, moved, slope, step)
        if accepted is None:
            if not history:
                break
            # The history may be what misleads, so try again without it.
            history.clear()
            continue
        point, step = accepted

        slope_change = gradient(point) - slope
        curvature = float(np.vdot(slope_change, step))
        if curvature > _LEAST_CURVATURE:
            history.append(_Secant(step, slope_change, curvature))
            stiffness = _MEMORY * stiffness + slope_change**2 / curvature
        slope = slope + slope_change
    return point


def _scaling(shares: Array, stiffness: Array, power: float, steps_known: int) -> Array:
    """The diagonal of the initial inverse Hessian, up to a factor."""
    row_shares = shares[:, None]
    if steps_known < _LEAST_STEPS_FOR_STIFFNESS:
        return 1 / row_shares
    floored_stiffness = stiffness + _STIFFNESS_FLOOR * stiffness.max()
    return np.asarray(1 / np.sqrt(row_shares ** (2 - 2 * power) * floored_stiffness ** (2 * power)))


def _line_search(
    point: Point, moved: Callable[[Point, Array], Point], slope: Array, step: Array
) -> tuple[Point, Array] | None:
    """Shrink `step` until it lowers the cost enough. Returns the new point and the step to it, or None."""
    for _ in range(_TRIES):
        trial = moved(point, step)
        actual_change = np.log(trial.cost / point.cost)
        promised_change = np.vdot(slope, step)
        if actual_change <= _SUFFICIENT_DECREASE * promised_change:
            return trial, step
        step = _SHRINKING * step
    return None


def _inverse_hessian_times(slope: Array, scaling: Array, history: deque[_Secant]) -> Array:
    """The two-loop recursion of L-BFGS, around the diagonal matrix `scaling`."""
    if not history:
        largest_entry = np.abs(scaling * slope).max()
        return np.asarray(_FIRST_STEP * scaling * slope / largest_entry)

    direction = slope.copy()
    amounts = []
    for secant in reversed(history):
        amount = np.vdot(secant.step, direction) / secant.curvature
        direction -= amount * secant.slope_change
        amounts.append(amount)

    # The diagonal takes its overall size from the curvature along the latest step.
    latest = history[-1]
    scaled_square = np.vdot(latest.slope_change, scaling * latest.slope_change)
    direction *= scaling * latest.curvature / scaled_square

    for secant, amount in zip(history, reversed(amounts), strict=True):
        correction = np.vdot(secant.slope_change, direction) / secant.curvature
        direction += secant.step * (amount - correction)
    return direction
