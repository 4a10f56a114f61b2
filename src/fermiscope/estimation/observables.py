"""One observable from its weights. Each shot is turned into one number, so the error bar includes
the covariance of all the terms that the shot reads."""

from concurrent.futures import Executor
from dataclasses import dataclass
from math import pi, sqrt

import numpy as np

from fermiscope.base.arrays import Array, kernel, spans
from fermiscope.base.errors import FermiscopeError, some
from fermiscope.base.progress import track
from fermiscope.base.workers import run_parts
from fermiscope.estimation.data import Data
from fermiscope.estimation.readout import CorrectedValues
from fermiscope.plans.allocation import skew_allowance
from fermiscope.plans.counts import Shots
from fermiscope.plans.weights import Weights, weighted_parities

_PARITIES_IN_A_PART = 50_000_000


@dataclass(frozen=True)
class Estimate:
    """An expectation value with one standard error.

    Attributes:
        shots: All the shots that were given, including any that post-selection dropped.
        kept_fraction: The share of them that passed post-selection.
    """

    value: float
    std_error: float
    shots: int
    kept_fraction: float = 1.0

    @property
    def cost(self) -> float:
        """std_error² × shots. A precision ε takes cost/ε² shots."""
        return self.std_error**2 * self.shots


def _part_moments(part: tuple[Weights, Shots]) -> Array:
    weights, shots = part
    return _moments(weights.starts, weights.masks, weights.coefficients, shots.starts, shots.outcomes, shots.tallies)


@kernel
def _moments(
    starts: Array, masks: Array, coefficients: Array, shot_starts: Array, outcomes: Array, tallies: Array
) -> Array:
    found = np.zeros((len(starts) - 1, 2))
    for s in range(len(found)):
        terms, entries = slice(starts[s], starts[s + 1]), slice(shot_starts[s], shot_starts[s + 1])
        values, times = (weighted_parities(outcomes[entries], masks[terms], coefficients[terms]), tallies[entries])
        found[s, 0] = (values * times).sum() / times.sum()
        found[s, 1] = ((values - found[s, 0]) ** 2 * times).sum()
    return found


def setting_moments(shots: Shots, weights: Weights, executor: Executor | None) -> tuple[Array, Array]:
    """For each setting, the mean of its shots' values and their summed squared deviations."""
    count = len(weights.starts) - 1
    work = int(np.diff(weights.starts) @ np.diff(shots.starts)[:count])
    parts = [(weights.part(rows), shots.part(rows)) for rows in spans(count, count * _PARITIES_IN_A_PART // (work + 1))]
    means, squares = np.vstack(list(run_parts("Estimating", _part_moments, parts, executor))).T
    return means, squares


def _corrected_moments(data: Data, weights: Weights) -> tuple[Array, Array, Array]:
    """As `setting_moments`, and each mean again under each perturbed calibration."""
    assert data.readout is not None
    settings, perturbed = data.plan.settings, list(data.readout.perturbed())
    means, squares, others = (
        np.zeros(len(settings)),
        np.zeros(len(settings)),
        np.zeros((len(perturbed), len(settings))),
    )
    for s in track("Correcting readout errors", range(len(settings)), len(settings)):
        outcomes, times = data.shots.of(s)
        corrected = CorrectedValues(outcomes, *weights.of(s), data.checks_of(s), settings.width)
        values, passes = corrected.under(data.readout)
        if not times @ passes > 0:
            raise FermiscopeError(f"post-selection leaves no shot of the circuit {data.plan.circuit_id(s)}")
        means[s] = times @ values / (times @ passes)
        squares[s] = times @ (values - means[s] * passes) ** 2 * (times.sum() / (times @ passes)) ** 2
        others[:, s] = [np.divide(*(times @ part for part in corrected.under(readout))) for readout in perturbed]
    return means, squares, others


def estimate_observable(data: Data, weights: Weights) -> Estimate:
    plan = data.plan
    totals = data.shots.totals[: len(plan.settings)]
    if plan.strata is None and len(few := np.flatnonzero(totals < 2)):
        reason = "post-selection leaves" if data.checks is not None else "there are"
        names = some([plan.circuit_id(s) for s in few.tolist()])
        raise FermiscopeError(f"{reason} fewer than 2 shots for the circuits {names}; an error bar needs more")
    calibration = 0.0
    if data.readout is None:
        means, squares = setting_moments(data.shots, weights, data.executor)
    else:
        means, squares, others = _corrected_moments(data, weights)
        calibration = float(((others - means).sum(axis=1) ** 2).sum())
    if plan.strata is None:
        value, variance = float(means.sum()), float((squares / (totals * (totals - 1.0))).sum())
        variance += skew_allowance(plan.tails, totals)
    else:
        value, variance = _from_draws(data, means, totals, plan.strata)
    return Estimate(weights.constant + value, sqrt(variance + calibration), data.total, data.kept_fraction)


def _from_draws(data: Data, means: Array, totals: Array, strata: Array) -> tuple[float, float]:
    """Shots of one random circuit are not independent draws; the circuits are."""
    value = variance = 0.0
    groups = np.zeros(data.groups)
    for stratum in np.unique(strata):
        drawn = strata == stratum
        # Dropping a circuit that post-selection emptied is selection shot by shot, when each has one shot.
        draws = means[drawn & (totals > 0)] * np.count_nonzero(drawn)
        least = max(2, data.groups if data.method == "median-of-means" else 0)
        if len(draws) < least:
            raise FermiscopeError(
                f"this estimate needs at least {least} circuits from each ensemble, and has {len(draws)}"
            )
        value, variance = value + draws.mean(), variance + draws.var(ddof=1) / len(draws)
        if data.method == "median-of-means":
            groups += [draws[g :: data.groups].mean() for g in range(data.groups)]
    if data.method == "median-of-means":
        return float(np.median(groups)), variance * median_inflation(data.groups)
    return float(value), float(variance)


def median_inflation(groups: int) -> float:
    """The variance of the median of that many normal means, over the variance of their mean."""
    return 1.0 if groups < 3 else pi / 2 * groups / (groups + (0.53 if groups % 2 else 1.3))
