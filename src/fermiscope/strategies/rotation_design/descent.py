"""L-BFGS for a badly scaled problem whose variables come in one row for each setting.

Steps are taken from the current point, so that rotations never leave the range of their generators.
The initial inverse Hessian is diagonal, from a running mean of squared gradient changes: turning
a core orbital is thousands of times stiffer than turning a valence one, and plain L-BFGS stalls.
"""

from collections import deque
from collections.abc import Callable
from typing import Protocol, TypeVar

import numpy as np

from fermiscope.base.arrays import Array
from fermiscope.base.progress import track

_HISTORY = 20
_MEMORY = 0.97
_LONGEST_STEP = 0.5


class Iterate(Protocol):
    @property
    def cost(self) -> float: ...

    @property
    def shares(self) -> Array: ...


Point = TypeVar("Point", bound=Iterate)


def descend(
    point: Point, moved: Callable[[Point, Array], Point], gradient: Callable[[Point], Array], iterations: int
) -> Point:
    """Minimise log(cost), of which `gradient` is the gradient."""
    if not iterations:
        return point
    slope = gradient(point)
    history: deque[tuple[Array, Array, float]] = deque(maxlen=_HISTORY)
    stiffness = np.zeros_like(slope)
    for _ in track("Optimising rotations", range(iterations), iterations):
        if np.abs(slope).max() < 1e-9:
            break
        shares = point.shares[:, None]
        scaling = 1 / np.sqrt(shares * (stiffness + 1e-12 * stiffness.max())) if len(history) > 3 else 1 / shares
        step = -_inverse_hessian_times(slope, scaling, history)
        step *= min(1, _LONGEST_STEP / np.abs(step).max())
        for _ in range(8):
            trial = moved(point, step)
            if np.log(trial.cost / point.cost) <= 1e-4 * np.vdot(slope, step):
                break
            step = 0.3 * step
        else:
            if not history:
                break
            history.clear()
            continue
        change = gradient(trial) - slope
        if (curvature := float(np.vdot(change, step))) > 1e-13:
            history.append((step, change, curvature))
            stiffness = _MEMORY * stiffness + change**2 / curvature
        point, slope = trial, slope + change
    return point


def _inverse_hessian_times(slope: Array, scaling: Array, history: deque[tuple[Array, Array, float]]) -> Array:
    if not history:
        return np.asarray(0.02 * scaling * slope / np.abs(scaling * slope).max())
    direction, amounts = slope.copy(), []
    for step, change, curvature in reversed(history):
        amounts.append(np.vdot(step, direction) / curvature)
        direction -= amounts[-1] * change
    _, change, curvature = history[-1]
    direction *= scaling * curvature / np.vdot(change, scaling * change)
    for (step, change, curvature), amount in zip(history, reversed(amounts), strict=True):
        direction += step * (amount - np.vdot(change, direction) / curvature)
    return direction
