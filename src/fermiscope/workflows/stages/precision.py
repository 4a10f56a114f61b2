"""Reaching a precision on any state, without bias: a pilot, a main stage and a top-up.

Pooling shots until the error bar is small enough is biased, because a run that has missed its rare outcomes stops
early. Here the estimate is Σ w_k X_k over the stages' own estimates X_k. Each stage's shots, weights and share w_k are
fixed before it runs, and the shares add up to 1. So the mean is exact, whatever the earlier stages showed. Pilots
have no share.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fermiscope.base import limits
from fermiscope.base.arrays import Array
from fermiscope.base.errors import FermiscopeError
from fermiscope.estimation.results import Estimates
from fermiscope.plans.counts import Counts
from fermiscope.plans.estimators import FixedWeights
from fermiscope.plans.plan import Plan
from fermiscope.workflows.evaluating import result_of
from fermiscope.workflows.stages.forecasting import Forecast, trusted
from fermiscope.workflows.stages.orders import Measurement, Order, as_estimates, joined

# The pilot takes this part of a circuit's planned shots, within so many times the mixed state's deviation over the
# precision. With fewer, what it may have missed costs the later stages more than it saves. More tell nothing new.
_PILOT_SHARE = 0.15
_PILOT_DEVIATIONS = (2, 10)
# A state that needs this many times the planned shots is far from the proxy. If it also needs so many times the
# pilot's, a second pilot takes a part of them, up to the shots a circuit that fix its weights well.
_FAR = 4
_FAR_BEYOND_THE_PILOT = 20
_SECOND_PILOT_SHARE = 0.05
_SECOND_PILOT_SHOTS = 2000
# Each stage's share, and the part of the remaining squared error that it aims to use up. Together they take a tenth
# more shots than known variances would. The main stage may be 60% worse than forecast, and the top-up 33%.
_STAGES = ((0.7, 0.63), (0.3, 0.75))
# A forecast that is this many times the variance that was seen rests on few outcomes. Then a small stage goes first.
_UNSURE = 1.5
_CAUTIOUS_STAGES = ((0.25, 0.2), (0.5, 0.55), (0.25, 0.6))
# If so few shots will do that the floors below matter, there is one stage.
_ONE_STAGE = ((1.0, 0.5),)
# A rare outcome lies about two of the mixed state's deviations away. With this many shots for each deviation over the
# error that is left, one such outcome uses up a ninth of its square.
_SHOTS_A_DEVIATION = 6
# However much was used up, a stage aims at this part of the squared error at least.
_LEAST_LEFT = 0.1
# The fewest shots of a stage, of each of its circuits, and of those that pass post-selection.
_FEWEST_SHOTS = 200
_FEWEST_A_CIRCUIT = 10
_FEWEST_A_CORRECTED_CIRCUIT = 100
_FEWEST_KEPT = 30
# Beyond this part of the precision, no sensible number of shots makes up for the systematic error.
_MOST_SYSTEMATIC = 0.9


# From a plan and its pilot to a plan that suits the state better, or None.
Replanner = Callable[[Plan, Counts], Plan | None]


def as_planned(plan: Plan) -> Measurement[Estimates]:
    """The plan's own shots, in one stage."""
    counts = yield Order(plan, plan.circuit_shots)
    return as_estimates(result_of(trusted(plan, counts), None))


def to_precision(plan: Plan, precision: float, replan: Replanner, least_mean_shots: int = 0) -> Measurement[Estimates]:
    """`precision` covers the systematic error too, if it can. `least_mean_shots` is a floor on the shots a circuit."""
    if not all(isinstance(estimator, FixedWeights) for estimator in plan.estimators):
        raise FermiscopeError(
            f"{plan.strategy} draws its circuits at random, so more shots do not reach a precision; give shots instead"
        )
    forecast = Forecast(plan)
    latest = forecast.add((yield _pilot(forecast, precision)))
    if _is_far(forecast, precision):
        better = replan(plan, forecast.counts)
        if better is not None:
            forecast = Forecast(better)
            latest = forecast.add((yield _pilot(forecast, precision)))
    if _is_far(forecast, precision):
        needed = _needed(forecast, precision)
        if needed.sum() > _FAR_BEYOND_THE_PILOT * forecast.counts.shots:
            share = min(_SECOND_PILOT_SHARE, _SECOND_PILOT_SHOTS / needed.mean())
            latest = forecast.add((yield _order(forecast, share * needed, latest.kept_fraction)))
        forecast.refit()

    least_shots = least_mean_shots * forecast.plan.circuits
    floor = _order(forecast, np.zeros(forecast.plan.circuits), latest.kept_fraction).shots.sum()
    stages = _stages(forecast, precision, max(2 * floor, least_shots))
    systematic_error = forecast.plan.predicted_systematic_error
    used = np.zeros(len(plan.estimators))
    taken: list[tuple[float, Array, Estimates]] = []
    for share, aim in stages:
        allowed = _allowed_variance(precision, systematic_error)
        left = np.maximum(allowed - used, _LEAST_LEFT * allowed)
        against_rare_outcomes = _SHOTS_A_DEVIATION * share * forecast.mixed_deviations() / np.sqrt(left)[:, None]
        shots = np.maximum(forecast.shots_for(aim * left / share**2), against_rare_outcomes.max(axis=0))
        order = _order(forecast, shots, latest.kept_fraction, share * least_shots)
        latest = forecast.add((yield order))
        taken.append((share, order.shots, latest))
        so_far = _with_unseen_outcomes(forecast, taken)
        used = so_far.std_errors**2
        systematic_error = float(latest.systematic_errors.max())
    return so_far


def is_out_of_reach(precision: float, systematic_error: float) -> bool:
    """If so, only the standard error is brought down to the precision."""
    return systematic_error > _MOST_SYSTEMATIC * precision


def _allowed_variance(precision: float, systematic_error: float) -> float:
    if is_out_of_reach(precision, systematic_error):
        return precision**2
    return precision**2 - systematic_error**2


def _needed(forecast: Forecast, precision: float) -> Array:
    allowed = _allowed_variance(precision, forecast.plan.predicted_systematic_error)
    return forecast.shots_for(np.full(len(forecast.plan.estimators), allowed))


def _stages(forecast: Forecast, precision: float, spent_anyway: int) -> tuple[tuple[float, float], ...]:
    [(_, aim)] = _ONE_STAGE
    if _needed(forecast, precision).sum() / aim <= spent_anyway:
        return _ONE_STAGE
    return _CAUTIOUS_STAGES if forecast.safety_factor() > _UNSURE else _STAGES


def _planned_shots(plan: Plan, precision: float) -> float:
    """The plan may have been made for another precision."""
    errors = plan.predicted_error if plan.observables is None else plan.observables.predicted_errors
    assert errors is not None
    return plan.shots * (float(np.max(errors)) / precision) ** 2


def _is_far(forecast: Forecast, precision: float) -> bool:
    expected = max(_planned_shots(forecast.plan, precision), forecast.counts.shots)
    return bool(_needed(forecast, precision).sum() > _FAR * expected)


def _pilot(forecast: Forecast, precision: float) -> Order:
    plan = forecast.plan
    planned = _planned_shots(plan, precision) * plan.circuit_shots / plan.shots
    scale = forecast.mixed_deviations().max(axis=0) / precision
    shots = np.clip(_PILOT_SHARE * planned, *np.outer(_PILOT_DEVIATIONS, scale))
    kept = 1.0 if plan.mitigation is None else float(plan.mitigation.kept.min())
    return _order(forecast, shots, kept)


def _order(forecast: Forecast, shots: Array, kept: float, least_total: float = 0) -> Order:
    """With whole shots, above the floors. `kept` is the share that should pass post-selection."""
    plan = forecast.plan
    if not shots.any():
        shots = np.ones(plan.circuits)
    total = max(shots.sum(), least_total, _FEWEST_SHOTS)
    limits.require_within("shots", int(min(total, 1e300)), limits.SHOTS, "ask for less precision")
    floor = max(_FEWEST_A_CORRECTED_CIRCUIT, _FEWEST_KEPT / kept) if forecast.is_corrected else _FEWEST_A_CIRCUIT
    return Order(plan, np.ceil(np.maximum(shots * (total / shots.sum()), floor)).astype(np.int64))


def _with_unseen_outcomes(forecast: Forecast, taken: list[tuple[float, Array, Estimates]]) -> Estimates:
    """The stages joined, from the share, the shots and the estimates of each."""
    shares = [share for share, _, _ in taken]
    stages = [replace(own, covariance=own.covariance + np.diag(forecast.allowance(shots))) for _, shots, own in taken]
    return joined(shares, stages)
