"""One observable from its weights. Each shot is turned into one number, so the error bar includes
the covariance of all the terms that the shot reads."""

from concurrent.futures import Executor
from dataclasses import dataclass
from math import hypot, pi, sqrt
from typing import NamedTuple

import numpy as np

from fermiscope.base.arrays import Array, kernel, spans
from fermiscope.base.errors import FermiscopeError, some
from fermiscope.base.progress import track
from fermiscope.base.workers import run_parts
from fermiscope.estimation.measurements import Measurements
from fermiscope.mitigation.readout import CorrectedValues, Readout
from fermiscope.plans.counts import Shots
from fermiscope.plans.estimators import FixedWeights, RandomDraws
from fermiscope.plans.weights import Weights, add_parities, weighted_parities
from fermiscope.solving.allocation import skew_allowance

_PARITIES_IN_A_PART = 50_000_000


@dataclass(frozen=True)
class Estimate:
    """An expectation value with its error bar.

    Attributes:
        value: In the observable's units.
        std_error: One standard error, from the scatter of the shots.
        shots: All the shots that were given, including any that post-selection dropped.
        kept_fraction: The share of them that passed post-selection.
        systematic_error: An allowance for the bias that the device's noise leaves, as one standard deviation.
            It is 0 for a plan without a device.
        raw_value: The value before the plan's own mitigation, if it has one.
    """

    value: float
    std_error: float
    shots: int
    kept_fraction: float = 1.0
    systematic_error: float = 0.0
    raw_value: float | None = None

    @property
    def total_error(self) -> float:
        """The standard and the systematic error, added in quadrature."""
        return hypot(self.std_error, self.systematic_error)

    @property
    def cost(self) -> float:
        """std_error² × shots. A precision ε takes cost/ε² shots."""
        return self.std_error**2 * self.shots


def require_two_shots(measured: Measurements, circuits: int | None = None) -> None:
    """Of so many of the first circuits; by default of the measurements."""
    plan = measured.plan
    totals = measured.shots.totals[: circuits or len(plan.settings)]
    too_few = np.flatnonzero(totals < FixedWeights.least_shots)
    if len(too_few):
        reason = "there are" if measured.checks is None else "post-selection leaves"
        names = some([plan.circuit_id(index) for index in too_few.tolist()])
        raise FermiscopeError(f"{reason} fewer than 2 shots for the circuits {names}; an error bar needs more")


def from_fixed_weights(estimator: FixedWeights, measured: Measurements) -> Estimate:
    means, variance = fixed_moments(estimator.weights, measured)
    totals = measured.shots.totals[measured.plan.design.measurements]
    variance += skew_allowance(estimator.tails, totals, variance, estimator.skew_rule)
    value = estimator.weights.constant + float(means.sum())
    return Estimate(value, sqrt(variance), measured.total, measured.kept_fraction)


def fixed_moments(weights: Weights, measured: Measurements) -> tuple[Array, float]:
    """The mean of each circuit that the weights have a row for, and the variance of their sum."""
    circuits = len(weights.starts) - 1
    require_two_shots(measured, circuits)
    totals = measured.shots.totals[:circuits]
    moments = _mitigated_moments(measured, weights)
    variance = float((moments.squares / (totals * (totals - 1.0))).sum())
    return moments.means, variance + moments.from_calibration


def from_random_draws(estimator: RandomDraws, measured: Measurements) -> Estimate:
    """Shots of one random circuit are not independent draws; the circuits are."""
    options = measured.options
    moments = _mitigated_moments(measured, estimator.weights)
    has_shots = measured.shots.totals[measured.plan.design.measurements] > 0
    value = 0.0
    variance = 0.0
    group_values = np.zeros(options.groups)
    for stratum in np.unique(estimator.strata):
        drawn = estimator.strata == stratum
        # Dropping a circuit that post-selection emptied is selection shot by shot, when each has one shot.
        draws = moments.means[drawn & has_shots] * np.count_nonzero(drawn)
        if len(draws) < options.least_draws:
            raise FermiscopeError(
                f"this estimate needs at least {options.least_draws} circuits from each ensemble, and has {len(draws)}"
            )
        value += draws.mean()
        variance += draws.var(ddof=1) / len(draws)
        if options.method == "median-of-means":
            group_values += [draws[group :: options.groups].mean() for group in range(options.groups)]
    if options.method == "median-of-means":
        value = np.median(group_values)
        variance *= median_inflation(options.groups)
    std_error = sqrt(variance + moments.from_calibration)
    return Estimate(estimator.weights.constant + float(value), std_error, measured.total, measured.kept_fraction)


def median_inflation(groups: int) -> float:
    """The variance of the median of that many normal means, over the variance of their mean."""
    if groups < 3:
        return 1.0
    small_sample = 0.53 if groups % 2 else 1.3  # fits to the exact ratios, which tend to π/2
    return pi / 2 * groups / (groups + small_sample)


class SettingMoments(NamedTuple):
    """For each setting, the mean of its shots' values and their summed squared deviations, (settings,) each.
    `from_calibration` is the variance that a readout calibration adds to the sum of the means."""

    means: Array
    squares: Array
    from_calibration: float = 0.0


def setting_moments(shots: Shots, weights: Weights, executor: Executor | None) -> SettingMoments:
    count = len(weights.starts) - 1
    parities = int(np.diff(weights.starts) @ np.diff(shots.starts)[:count])
    settings_in_a_part = count * _PARITIES_IN_A_PART // (parities + 1)
    parts = [(weights.part(rows), shots.part(rows)) for rows in spans(count, settings_in_a_part)]
    table = np.vstack(list(run_parts("Estimating", _part_moments, parts, executor)))
    if shots.twirls is not None:
        for s in range(count):
            deviations = weighted_parities(shots.of(s)[0], *weights.of(s)) - table[s, 0]
            table[s, 1] = (shots.scatter(s, deviations) ** 2).sum()
    return SettingMoments(table[:, 0], table[:, 1])


def _part_moments(part: tuple[Weights, Shots]) -> Array:
    weights, shots = part
    table = np.zeros((len(weights.starts) - 1, 2))
    values = np.zeros(len(shots.outcomes))
    _moments(
        weights.starts, weights.masks, weights.coefficients, shots.starts, shots.outcomes, shots.tallies, values, table
    )
    return table


@kernel
def _moments(
    starts: Array,
    masks: Array,
    coefficients: Array,
    shot_starts: Array,
    outcomes: Array,
    tallies: Array,
    all_values: Array,
    table: Array,
) -> None:
    for s in range(len(table)):
        terms = slice(starts[s], starts[s + 1])
        entries = slice(shot_starts[s], shot_starts[s + 1])
        values = all_values[entries]
        add_parities(outcomes[entries], masks[terms], coefficients[terms], values)
        times = tallies[entries]
        total = 0.0
        shots = 0
        for i in range(len(values)):
            total += values[i] * times[i]
            shots += times[i]
        mean = total / shots
        squares = 0.0
        for i in range(len(values)):
            squares += (values[i] - mean) * (values[i] - mean) * times[i]
        table[s, 0] = mean
        table[s, 1] = squares


def _mitigated_moments(measured: Measurements, weights: Weights) -> SettingMoments:
    if measured.readout is None:
        return setting_moments(measured.shots, weights, measured.options.executor)
    return _corrected_moments(measured, weights, measured.readout)


def _corrected_moments(measured: Measurements, weights: Weights, readout: Readout) -> SettingMoments:
    """Each mean is a ratio: the corrected sum of the values that pass, over the corrected number that pass."""
    plan = measured.plan
    count = len(weights.starts) - 1
    perturbed = list(readout.perturbed())
    means = np.zeros(count)
    squares = np.zeros(count)
    perturbed_means = np.zeros((len(perturbed), count))
    for s in track("Correcting readout errors", range(count), count):
        outcomes, times = measured.shots.of(s)
        corrected = CorrectedValues(outcomes, *weights.of(s), measured.waiting_checks(s), plan.design.width)
        values, passes = corrected.under(readout)
        passed = times @ passes
        if not passed > 0:
            raise FermiscopeError(f"post-selection leaves no shot of the circuit {plan.circuit_id(s)}")
        means[s] = times @ values / passed
        scatter = measured.shots.scatter(s, values - means[s] * passes)
        squares[s] = scatter @ scatter * (times.sum() / passed) ** 2
        for row, other in enumerate(perturbed):
            values, passes = corrected.under(other)
            perturbed_means[row, s] = times @ values / (times @ passes)
    shifts = (perturbed_means - means).sum(axis=1)
    return SettingMoments(means, squares, float((shifts**2).sum()))
