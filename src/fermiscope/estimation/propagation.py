"""Errors of any function of measured means, from its values at draws of their noise.

The draws are as large as the noise itself, so the error of a curved function includes its bias. Where there are more
draws than independent errors, they have exactly the covariance of the means, and a linear function gets its exact bar.
"""

import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import scipy.linalg

from fermiscope.base.arrays import Array
from fermiscope.base.errors import FermiscopeError, require_integer, some, warn
from fermiscope.base.progress import track
from fermiscope.base.status_line import status_line
from fermiscope.solving.rare_outcomes import unseen_allowance

# So many give an error bar to 5% at worst.
DRAWS = 200
# These shares of the draws are also taken with the opposite sign, and are added for the size of a rare outcome.
_MIRRORED = 0.25
_FOR_JUMPS = 0.1
# The interval of a function stops being symmetric when its curved part moves it by this much of its linear part.
_TOO_CURVED = 0.5
_ROUNDING = 1e-10


@dataclass(frozen=True, eq=False, kw_only=True)
class Uncertainty:
    """Means, and shifts of them. Each kind of shift is (shifts, means).

    Attributes:
        scatter: Independent statistical errors, so that scatterᵀ scatter is the covariance.
        jumps: Likewise for how far one rare outcome moves the means.
        losses: Biases whose signs are not known. Their effects add up in size.
        doubts: Independent biases. Their effects add in quadrature.
    """

    means: Array
    scatter: Array
    jumps: Array
    losses: Array
    doubts: Array

    @classmethod
    def of(cls, means: Array, covariance: Array, systematic_errors: Array) -> "Uncertainty":
        """If nothing is known of how the biases go together."""
        none = np.zeros((0, len(means)))
        losses = np.diag(systematic_errors)[systematic_errors > 0]
        return cls(means=means, scatter=root_of(covariance), jumps=none, losses=losses, doubts=none)

    @classmethod
    def joined(cls, parts: Sequence["Uncertainty"]) -> "Uncertainty":
        """Of separate measurements, with their means one after another."""
        kinds = [field.name for field in fields(cls) if field.name != "means"]
        shifts = {kind: scipy.linalg.block_diag(*(getattr(part, kind) for part in parts)) for kind in kinds}
        return cls(means=np.concatenate([part.means for part in parts]), **shifts)

    @property
    def std_errors(self) -> Array:
        seen = _summed_squares(self.scatter)
        return np.asarray(np.sqrt(seen + unseen_allowance(seen, _summed_squares(self.jumps))))

    @property
    def systematic_errors(self) -> Array:
        return np.asarray(np.sqrt(np.abs(self.losses).sum(axis=0) ** 2 + _summed_squares(self.doubts)))


def root_of(covariance: Array) -> Array:
    """Rows whose outer products add up to it."""
    variances, directions = np.linalg.eigh(covariance)
    return np.asarray((directions * np.sqrt(variances.clip(min=0))).T[variances > 0])


def propagated(
    given: Uncertainty, function: Callable[[Array], Any], draws: int, *, resolution: float = 0.0, quiet: bool = False
) -> tuple[Uncertainty, tuple[int, ...]]:
    """The uncertainty of the function's values, which are flattened, and their shape.

    Args:
        given: Of the means.
        function: From means to numbers.
        draws: How many draws of the noise to take.
        resolution: How much the function's own numerical error may be.
        quiet: Show no progress.
    """
    draws = require_integer("draws", draws, 2)
    centre = _numbers(function(given.means))
    # The same counts give the same error bar, and others get unrelated draws.
    rng = np.random.default_rng(zlib.crc32(given.means.tobytes()))

    def changes(mixtures: Array, shifts: Array) -> Array:
        """(mixtures, values)."""
        if not len(shifts):
            return np.zeros((0, centre.size))
        with np.errstate(invalid="ignore", divide="ignore"), status_line("propagating", quiet=quiet):
            drawn = (given.means + mixture @ shifts for mixture in track("Drawing the noise", mixtures, len(mixtures)))
            found = [_numbers(function(means), centre.shape) for means in drawn]
        return np.reshape(found, (len(found), centre.size)) - centre.ravel()

    def slopes(shifts: Array) -> Array:
        each_alone = np.eye(len(shifts))
        return np.asarray(changes(each_alone, shifts) - changes(-each_alone, shifts)) / 2

    mixtures = _mixtures(draws, len(given.scatter), rng)
    scatter = changes(mixtures, given.scatter)
    mirrored = changes(-mixtures[: max(2, int(_MIRRORED * draws))], given.scatter)
    _warn_if_curved(centre, scatter, mirrored, resolution)
    jumps = changes(_mixtures(max(2, int(_FOR_JUMPS * draws)), len(given.jumps), rng), given.jumps)
    found = Uncertainty(
        means=centre.ravel(),
        scatter=_as_root(scatter),
        jumps=_as_root(jumps),
        losses=slopes(given.losses[given.losses.any(axis=1)]),
        doubts=slopes(given.doubts[given.doubts.any(axis=1)]),
    )
    return found, centre.shape


def _numbers(returned: Any, shape: tuple[int, ...] | None = None) -> Array:
    try:
        numbers = np.asarray(returned)
    except ValueError:  # parts of unequal shapes
        numbers = np.array(None)
    if numbers.dtype.kind not in "biufc":
        raise FermiscopeError(f"the function must return a number or one array, not this {type(returned).__name__}")
    if shape is not None and numbers.shape != shape:
        raise FermiscopeError(f"the function's shape changes from {shape} to {numbers.shape} within the error bars")
    return numbers.astype(np.result_type(numbers, float))


def _mixtures(draws: int, shifts: int, rng: np.random.Generator) -> Array:
    """(draws, shifts) standard normal numbers. If there are enough draws, their second moments are exact."""
    normal = rng.normal(size=(draws, shifts))
    return normal if shifts > draws else np.asarray(np.sqrt(draws) * np.linalg.qr(normal).Q)


def _as_root(changes: Array) -> Array:
    """Draws at which the function has no value are left out. If it has none at any, its error is NaN."""
    is_finite = np.isfinite(changes)
    counted = is_finite.sum(axis=0)
    return np.asarray(np.where(is_finite, changes, 0) / np.sqrt(np.where(counted, counted, np.nan)))


def _summed_squares(shifts: Array) -> Array:
    return np.asarray((np.abs(shifts) ** 2).sum(axis=0))


def _warn_if_curved(centre: Array, changes: Array, mirrored: Array, resolution: float) -> None:
    """`mirrored` has the changes at the first draws, with their signs reversed."""
    if not len(mirrored):
        return
    is_known = np.isfinite(centre.ravel())
    with np.errstate(invalid="ignore"):
        linear = np.sqrt(_summed_squares(changes[: len(mirrored)] - mirrored) / len(mirrored)) / 2
        curved = np.sqrt(_summed_squares(changes[: len(mirrored)] + mirrored) / len(mirrored)) / 2
    floor = resolution + _ROUNDING * max(1.0, np.abs(centre.ravel()[is_known]).max(initial=0))
    is_linear = (curved <= np.maximum(_TOO_CURVED * linear, floor)) & np.isfinite(changes).all(axis=0)
    places = np.argwhere((is_known & ~is_linear).reshape(centre.shape))
    if len(places):
        which = f" in its entries {some([str(place) for place in places.tolist()])}" if centre.ndim else ""
        warn(
            f"the function is far from linear within the error bars{which}, so its value is biased and its error is "
            "rough; take more shots, or use a smoother function, such as the mean of nearly equal eigenvalues"
        )
