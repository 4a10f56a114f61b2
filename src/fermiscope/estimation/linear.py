"""The linear estimator: the values of R observables are their weights times the circuits' means, plus constants."""

from collections.abc import Iterator, Sequence
from functools import partial
from math import hypot, pi
from typing import NamedTuple

import numpy as np

from fermiscope.base.arrays import Array
from fermiscope.base.errors import FermiscopeError
from fermiscope.estimation.corrected import Corrected, corrected, systematic_errors
from fermiscope.estimation.measurements import EstimateOptions, Measurements
from fermiscope.estimation.moments import CircuitMoments, circuit_moments
from fermiscope.estimation.runs import beyond_the_shots
from fermiscope.mitigation.allowance import left_by_weights
from fermiscope.mitigation.known_values import on_basis_state, on_mixture
from fermiscope.plans.estimators import FixedWeights, RandomDraws
from fermiscope.plans.plan import Plan
from fermiscope.plans.weights import Weights
from fermiscope.solving.rare_outcomes import RareOutcomes
from fermiscope.states.variances import rough_mixture_moments

# Stopping as soon as the error bar is small enough picks the runs that missed their rare outcomes. In simulations near
# the proxy, twice the allowance for those brings a 95% interval back from 92% to 94%.
_AFTER_TOPPING_UP = 2


class Values(NamedTuple):
    """The estimates of R observables.

    Attributes:
        values: (R,).
        from_shots: (R, R), the covariance that the scatter of the shots gives.
        calibration_shifts: (rates, R): how the values move with one standard error of each readout rate.
        systematic_errors: (R,).
        run_shifts: (groups of runs, R), as in `Corrected`.
        rare_outcomes: For each observable with fixed weights, what is known of them.
    """

    values: Array
    from_shots: Array
    calibration_shifts: Array
    systematic_errors: Array
    run_shifts: Array
    rare_outcomes: Sequence[RareOutcomes] = ()

    @property
    def seen_covariance(self) -> Array:
        """(R, R), of the shots and the calibration, as if the device had been steady."""
        return np.asarray(self.from_shots + self.calibration_shifts.T @ self.calibration_shifts)

    def covariance(self, shots: Array | None, *, is_topped_up: bool = False) -> Array:
        """(R, R), with drift. Given the (settings,) `shots` that were kept, it also allows for rare outcomes."""
        covariance = self.seen_covariance
        factor = _AFTER_TOPPING_UP if is_topped_up else 1
        for place, rare in enumerate(self.rare_outcomes):
            if shots is not None:
                covariance[place, place] += factor * rare.allowance(shots, covariance[place, place])
        drift = beyond_the_shots(self.run_shifts, covariance.diagonal())
        return np.asarray(covariance + drift.T @ drift)


def averaged(first: Values, second: Values) -> Values:
    """Of two estimates from different shots and one calibration."""
    return Values(
        (first.values + second.values) / 2,
        (first.from_shots + second.from_shots) / 4,
        (first.calibration_shifts + second.calibration_shifts) / 2,
        (first.systematic_errors + second.systematic_errors) / 2,
        (first.run_shifts + second.run_shifts) / 2,
        [one.averaged_with(other) for one, other in zip(first.rare_outcomes, second.rare_outcomes, strict=True)],
    )


def from_weights(estimators: Sequence[FixedWeights | RandomDraws], measured: Measurements) -> Values:
    """The feature of each observable is its own weights, so its value is the sum of that feature's means."""
    found = corrected(measured, partial(_moments, estimators), partial(_ideal_means, estimators, measured.plan))
    constants = np.array([estimator.weights.constant for estimator in estimators])
    calibration_shifts = found.total.calibration_shifts.sum(axis=0)
    run_shifts = found.run_shifts.sum(axis=1)
    if isinstance(estimators[0], RandomDraws):
        mean, variance = _over_random_draws(found.total.means[:, 0], estimators[0].strata, measured.options)
        allowances = systematic_errors(measured, found, 0.0, partial(_mean_of_draws, strata=estimators[0].strata))
        return Values(constants + mean, np.array([[variance]]), calibration_shifts, allowances, run_shifts)

    allowances = np.zeros(len(estimators))
    rare_outcomes = []
    for place, estimator in enumerate(estimators):
        assert isinstance(estimator, FixedWeights)
        rare_outcomes.append(_rare_outcomes(estimator, found.plain[:, place], measured.plan))
        if measured.knows_of_noise:
            allowances[place] = _allowance(estimator, place, found, measured)
    values = constants + found.total.means.sum(axis=0)
    from_shots = found.total.covariances.sum(axis=0)
    return Values(values, from_shots, calibration_shifts, allowances, run_shifts, rare_outcomes)


def _rare_outcomes(estimator: FixedWeights, means: Array, plan: Plan) -> RareOutcomes:
    """`means` are the (settings,) that were measured."""
    mixed = rough_mixture_moments(plan.settings, estimator.weights, plan.register, plan.electrons)
    return RareOutcomes(means - mixed.means, mixed.variances, estimator.tails)


def _moments(estimators: Sequence[FixedWeights | RandomDraws], measured: Measurements) -> CircuitMoments:
    if isinstance(estimators[0], FixedWeights):
        measured.require_two_shots()
    features = [estimator.weights for estimator in estimators]
    if not measured.preparation.runs_ansatz:
        features = [_own_references(estimator) or estimator.weights for estimator in estimators]
    return circuit_moments(measured, features)


def _own_references(estimator: FixedWeights | RandomDraws) -> Weights | None:
    cancellation = estimator.cancellation if isinstance(estimator, FixedWeights) else None
    return cancellation.references if cancellation else None


def _ideal_means(estimators: Sequence[FixedWeights | RandomDraws], plan: Plan, ones: tuple[int, ...]) -> Array:
    """(settings, R), on the basis state in which those qubits are 1."""
    means = np.zeros((len(plan.settings), len(estimators)))
    for place, estimator in enumerate(estimators):
        references = _own_references(estimator)
        if references is not None:  # only their sum is known, and only the sum is needed
            means[0, place] = -references.constant
        else:
            known = on_basis_state(plan.settings, estimator.weights, plan.problem, ones)
            assert known is not None  # or the plan would have had no reference
            means[:, place] = known.means
    return means


def _allowance(estimator: FixedWeights, place: int, found: Corrected[CircuitMoments], measured: Measurements) -> float:
    """Of the observable in that place. The parts are independent, so they add in quadrature."""
    plan = measured.plan
    means = found.plain[:, place]
    parts = list(found.uncertain[:, :, place].sum(axis=1))
    if estimator.cancellation is not None and measured.is_mitigated:
        parts.append(left_by_weights(estimator.cancellation, means, measured.noise))
    losses = measured.losses
    if losses.in_basis_changes.any() or losses.in_preparation:
        # Without post-selection noise leads to the fully mixed state, on which every weight gives 0.
        mixed = 0.0 if measured.checks is None else on_mixture(plan.settings, estimator.weights, plan.problem)
        parts.append(losses.by_setting(found.signals(means - mixed, lambda by_target: by_target[:, place])))
    return hypot(*parts)


def _draws_by_ensemble(means: Array, strata: Array) -> Iterator[Array]:
    """For each ensemble, what each of its circuits says of the ensemble's part of the value."""
    for stratum in np.unique(strata):
        drawn = strata == stratum
        # Dropping a circuit that post-selection emptied is selection shot by shot, when each has one shot.
        yield means[drawn & np.isfinite(means)] * np.count_nonzero(drawn)


def _mean_of_draws(means: Array, strata: Array) -> Array:
    return np.array([sum(draws.mean() for draws in _draws_by_ensemble(means[:, 0], strata))])


def _over_random_draws(means: Array, strata: Array, options: EstimateOptions) -> tuple[float, float]:
    """The estimate and its variance. Shots of one random circuit are not independent draws; the circuits are."""
    value = 0.0
    variance = 0.0
    group_values = np.zeros(options.groups)
    for draws in _draws_by_ensemble(means, strata):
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
    return float(value), variance


def median_inflation(groups: int) -> float:
    """The variance of the median of that many normal means, over the variance of their mean."""
    if groups < 3:
        return 1.0
    small_sample = 0.53 if groups % 2 else 1.3  # fits to the exact ratios, which tend to π/2
    return pi / 2 * groups / (groups + small_sample)
