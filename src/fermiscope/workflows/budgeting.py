"""How many shots a draft gets, and which circuits they go to."""

from dataclasses import replace
from math import ceil, sqrt

import numpy as np

from fermiscope.base.arrays import Array
from fermiscope.base.errors import FermiscopeError, UnreachableError, warn
from fermiscope.estimation.error_bounds import worst_error_bound
from fermiscope.plans.design import Design
from fermiscope.plans.estimators import FixedWeights
from fermiscope.plans.extras import CALIBRATIONS
from fermiscope.solving.allocation import allocate, predicted_variance, shots_for
from fermiscope.strategies.request import DEFAULT_SHOTS, Draft, Request

_DEFAULT_SHOTS_A_CIRCUIT = 10
# Each readout calibration circuit gets at least this many shots for each shot of the other circuits, unless the user
# chose. Where post-selection removes the misreadings that matter most, it then adds a few per cent of variance.
_LEAST_CALIBRATION_RATIO = 0.055
_MOST_CALIBRATION_RATIO = 1.0
_FEWEST_CALIBRATION_SHOTS = 100
# A circuit should keep this many shots through post-selection, if there are shots to spare.
_KEPT_SHOTS = 20


def budget(request: Request, draft: Draft) -> tuple[Design, float | None]:
    """The circuits with their shots, and the standard error that those are predicted to give."""
    estimator = draft.estimator
    settings = len(draft.settings)
    count = settings + len(draft.extras)
    tails = estimator.tails if isinstance(estimator, FixedWeights) else None
    if tails is not None:
        tails = np.pad(tails, [(0, len(draft.extras)), (0, 0)])
    shares, variances = _shares_and_variances(request, draft)
    ratio, growth = _calibration_ratio(draft, variances)

    if request.shots is not None:
        calibration_shots = _calibration_shots(request, draft, ratio * request.shots / (1 + 2 * ratio))
        total = request.shots
    else:
        wanted = max(DEFAULT_SHOTS, _DEFAULT_SHOTS_A_CIRCUIT * count)
        if request.options["precision"] is not None:
            wanted, variances = _shots_for_the_precision(request, draft, shares, variances, tails)
            if growth > 1 and not request.options["calibration_shots"]:
                wanted = ceil(growth * wanted)
        calibration_shots = _calibration_shots(request, draft, ratio * wanted)
        total = wanted + len(CALIBRATIONS) * calibration_shots

    reserved = len(CALIBRATIONS) * calibration_shots
    shots = allocate(shares, total, _least_shots(draft, (total - reserved) // count), reserved)
    extras = replace(draft.extras, shots=shots[settings:])
    design = Design(request.problem.register, draft.settings, shots[:settings], calibration_shots, extras)
    if variances is None:
        return design, None
    from_calibration = draft.calibration_variance / max(1, calibration_shots)
    return design, sqrt(predicted_variance(variances, tails, shots) + from_calibration)


def _shots_for_the_precision(
    request: Request, draft: Draft, shares: Array, variances: Array | None, tails: Array | None
) -> tuple[int, Array]:
    """Those of all circuits but the calibrations, and the variances that they follow from."""
    precision = request.options["precision"]
    assert precision is not None
    systematic_error = draft.mitigation.systematic_error if draft.mitigation else 0.0
    if systematic_error >= precision:
        raise UnreachableError(precision, systematic_error)
    std_error = sqrt(precision**2 - systematic_error**2) if systematic_error else precision
    if request.options["calibration_shots"] and draft.calibration_variance:
        std_error = _left_by_calibration(std_error, draft.calibration_variance, request.options["calibration_shots"])

    count = len(shares)
    if variances is None:
        one_shot_error = _worst_error_of_one_shot_each(request, draft)
        if draft.mitigation is not None:
            one_shot_error /= sqrt(draft.mitigation.kept.mean())
        shots_each = int(min(1e30, (one_shot_error / std_error) ** 2)) + 1
        return count * shots_each, np.full(count, one_shot_error**2 / count)

    shots = shots_for(std_error, shares, variances, draft.estimator.least_shots, tails)
    if draft.estimator.is_random and shots > count:
        warn(
            f"the scatter between {count:,} random circuits may keep the error above {precision:g}; draw more circuits"
        )
    return shots, variances


def _left_by_calibration(std_error: float, variance: float, calibration_shots: int) -> float:
    """The error that the other circuits may have, when the user has fixed the calibration's shots."""
    left = std_error**2 - variance / calibration_shots
    if left <= 0:
        raise FermiscopeError(
            f"with {calibration_shots:,} calibration shots the readout's correction alone misses that precision; "
            f"give well over {ceil(variance / std_error**2):,}, or leave them to the plan"
        )
    return sqrt(left)


def _calibration_ratio(draft: Draft, variances: Array | None) -> tuple[float, float]:
    """Each calibration circuit's best shots over those of the others, and the factor that it adds to their variance."""
    if variances is None or not variances.any():
        return _LEAST_CALIBRATION_RATIO, 1.0
    relative_variance = draft.calibration_variance / np.sqrt(variances).sum() ** 2
    best = sqrt(relative_variance / len(CALIBRATIONS))
    ratio = float(np.clip(best, _LEAST_CALIBRATION_RATIO, _MOST_CALIBRATION_RATIO))
    return ratio, 1 + relative_variance / ratio


def _calibration_shots(request: Request, draft: Draft, proposed: float) -> int:
    chosen = request.options["calibration_shots"]
    if chosen or draft.mitigation is None or not draft.mitigation.correct_readout:
        return chosen
    return max(_FEWEST_CALIBRATION_SHOTS, round(proposed))


def _least_shots(draft: Draft, mean_shots: int) -> int:
    least = draft.estimator.least_shots
    if draft.mitigation is None or not isinstance(draft.estimator, FixedWeights):
        return least
    return max(least, min(ceil(_KEPT_SHOTS / draft.mitigation.kept.min()), mean_shots // 4))


def _shares_and_variances(request: Request, draft: Draft) -> tuple[Array, Array | None]:
    """The draft's own where it has them, else the proxy's. An RDM may have no variances."""
    shares = np.ones(len(draft.settings))
    variances = draft.variances
    if variances is None and isinstance(draft.estimator, FixedWeights):
        variances, shares = request.predict(draft.settings, draft.estimator.weights)
    if draft.shares is not None:
        shares = draft.shares
    return shares, variances


def _worst_error_of_one_shot_each(request: Request, draft: Draft) -> float:
    one_shot_each = np.ones(len(draft.settings), np.int64)
    error = worst_error_bound(
        request.problem, draft.settings, one_shot_each, symmetric=draft.estimator.is_symmetric_only
    )
    if np.isnan(error):
        raise FermiscopeError("the circuits drawn miss some operators, so no shots reach that precision; use --cover")
    return error
