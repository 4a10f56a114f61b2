"""How many shots a draft gets, and which circuits they go to."""

from math import sqrt

import numpy as np

from fermiscope.base.arrays import Array
from fermiscope.base.errors import FermiscopeError, warn
from fermiscope.estimation.error_bounds import worst_error_bound
from fermiscope.plans.allocation import allocate, predicted_variance, shots_for
from fermiscope.plans.design import Design
from fermiscope.plans.estimators import FixedWeights
from fermiscope.plans.extras import CALIBRATIONS
from fermiscope.strategies.request import Draft, Request

DEFAULT_SHOTS = 100_000
_DEFAULT_SHOTS_A_CIRCUIT = 10


def budget(request: Request, draft: Draft) -> tuple[Design, float | None]:
    """The circuits with their shots, and the standard error that those are predicted to give."""
    estimator = draft.estimator
    count = len(draft.settings)
    precision = request.options["precision"]
    calibration_shots = request.options["calibration_shots"]
    reserved = len(CALIBRATIONS) * calibration_shots
    tails = estimator.tails if isinstance(estimator, FixedWeights) else None
    shares, variances = _shares_and_variances(request, draft)

    if precision is None:
        total = request.shots or max(DEFAULT_SHOTS, _DEFAULT_SHOTS_A_CIRCUIT * count) + reserved
    elif variances is not None:
        total = shots_for(precision, shares, variances, estimator.least_shots, tails) + reserved
        if estimator.is_random and total - reserved > count:
            warn(
                f"the scatter between {count:,} random circuits may keep the error above {precision:g}; "
                "draw more circuits"
            )
    else:
        one_shot_error = _worst_error_of_one_shot_each(request, draft)
        variances = np.full(count, one_shot_error**2 / count)
        shots_each = int(min(1e30, (one_shot_error / precision) ** 2)) + 1
        total = count * shots_each + reserved

    setting_shots = allocate(shares, total, estimator.least_shots, reserved)
    design = Design(request.problem.register, draft.settings, setting_shots, calibration_shots)
    if variances is None:
        return design, None
    return design, sqrt(predicted_variance(variances, tails, setting_shots))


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
    error = worst_error_bound(request.problem, draft.settings, np.ones(len(draft.settings), np.int64))
    if np.isnan(error):
        raise FermiscopeError("the circuits drawn miss some operators, so no shots reach that precision; use --cover")
    return error
