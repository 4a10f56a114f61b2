"""How many shots a draft gets, and which circuits they go to."""

from dataclasses import replace
from math import ceil, sqrt

import numpy as np

from fermiscope.base.arrays import Array
from fermiscope.base.errors import FermiscopeError, UnreachableError, warn
from fermiscope.estimation.error_bounds import worst_error_bound
from fermiscope.plans.design import HELD_VALUES, Design
from fermiscope.plans.estimators import FixedWeights, PooledRDM
from fermiscope.solving.allocation import allocate, predicted_variance, shots_for
from fermiscope.solving.rare_outcomes import RareOutcomes
from fermiscope.states.variances import rough_mixture_moments
from fermiscope.strategies.request import DEFAULT_SHOTS, Draft, Request
from fermiscope.strategies.several import balanced_shares

_DEFAULT_SHOTS_A_CIRCUIT = 10
# The readout calibration of each value gets at least this many shots for each shot of the other circuits, unless the
# user chose. Where post-selection removes the misreadings that matter most, it then adds a few per cent of variance.
_LEAST_CALIBRATION_RATIO = 0.055
# A plan that was told its ansatz knows that variance better.
_LEAST_SIMULATED_CALIBRATION_RATIO = 0.01
_MOST_CALIBRATION_RATIO = 1.0
_FEWEST_CALIBRATION_SHOTS = 100
# A circuit should keep this many shots through post-selection, if there are shots to spare.
_KEPT_SHOTS = 20


def budget(request: Request, drafts: list[Draft]) -> tuple[Design, list[float | None]]:
    """The circuits with their shots, and the standard error that those are predicted to give each target."""
    drafts = [_with_shares_and_variances(request, draft) for draft in drafts]
    if len(drafts) > 1 and drafts[0].mitigation is not None:  # the noise has changed each target's variances
        shares = balanced_shares(np.array([draft.variances for draft in drafts]) * request.scales[:, None] ** 2)
        drafts = [replace(draft, shares=shares) for draft in drafts]

    precision = request.options["precision"]
    if precision is None:
        design = _design(request, drafts[0], None)
    else:
        # The drafts have the same shares, so the design with the most shots serves each of them.
        designs = [
            _design(request, draft, precision / scale) for draft, scale in zip(drafts, request.scales, strict=True)
        ]
        design = max(designs, key=lambda own: own.shots.sum())
    return design, [_predicted_error(request, draft, design) for draft in drafts]


def _with_shares_and_variances(request: Request, draft: Draft) -> Draft:
    """The draft's own where it has them, else the proxy's. An RDM has only a bound, which is found where it matters."""
    shares = np.ones(len(draft.settings))
    variances = draft.variances
    if variances is None and isinstance(draft.estimator, FixedWeights):
        variances, shares = request.predict(draft.settings, draft.estimator.weights)
    if draft.shares is not None:
        shares = draft.shares
    is_compared = request.device is not None and not draft.estimator.is_random
    if variances is None and (request.options["precision"] is not None or is_compared):
        variances = _bounded_variances(request, draft, shares)
    return replace(draft, shares=shares, variances=variances)


def _design(request: Request, draft: Draft, precision: float | None) -> Design:
    """With the request's shots, or else with enough for the precision."""
    assert draft.shares is not None
    count = len(draft.shares)
    ratio, growth = _calibration_ratio(draft)
    if precision is None:
        # A calibration that the user sizes comes on top of the default, which it might otherwise use up.
        by_default = max(DEFAULT_SHOTS, _DEFAULT_SHOTS_A_CIRCUIT * count)
        total = request.shots or by_default + HELD_VALUES * request.options["calibration_shots"]
        calibration_shots = _calibration_shots(request, draft, ratio * total / (1 + HELD_VALUES * ratio))
    else:
        wanted = _shots_for_the_precision(request, draft, precision)
        if growth > 1 and not request.options["calibration_shots"]:
            wanted = ceil(growth * wanted)
        calibration_shots = _calibration_shots(request, draft, ratio * wanted)
        total = wanted + HELD_VALUES * calibration_shots

    reserved = HELD_VALUES * calibration_shots
    shots = allocate(draft.shares, total, _least_shots(draft, (total - reserved) // count), reserved)
    register = request.problem.register
    design = Design(
        register, draft.settings, shots[: len(draft.settings)], 0, draft.repeats, draft.merges, draft.compilation
    )
    return replace(design.with_shots(shots), calibration_shots=calibration_shots)


def _predicted_error(request: Request, draft: Draft, design: Design) -> float | None:
    if draft.variances is None:
        return None
    from_shots = predicted_variance(draft.variances, design.shots[design.basis_changes], _rare_outcomes(request, draft))
    return sqrt(from_shots + draft.calibration_variance / max(1, design.calibration_shots))


def _rare_outcomes(request: Request, draft: Draft) -> RareOutcomes | None:
    """As `estimate` will find them on the proxy."""
    estimator = draft.estimator
    if not isinstance(estimator, FixedWeights):
        return None
    problem = request.problem
    mixed = rough_mixture_moments(draft.settings, estimator.weights, problem.register, problem.electrons)
    # Where the proxy's means are not at hand, each is taken to be one deviation away, as that of a lone Pauli term is.
    offsets = np.sqrt(mixed.variances) if draft.means is None else draft.means - mixed.means
    return RareOutcomes(offsets, mixed.variances, estimator.tails)


def _shots_for_the_precision(request: Request, draft: Draft, precision: float) -> int:
    """Those of all circuits but the calibrations."""
    assert draft.shares is not None and draft.variances is not None
    systematic_error = draft.mitigation.systematic_error if draft.mitigation else 0.0
    if systematic_error >= precision:
        raise UnreachableError(precision, systematic_error)
    std_error = sqrt(precision**2 - systematic_error**2) if systematic_error else precision
    if request.options["calibration_shots"] and draft.calibration_variance:
        std_error = _left_by_calibration(std_error, draft.calibration_variance, request.options["calibration_shots"])

    count = len(draft.shares)
    if isinstance(draft.estimator, PooledRDM):  # its bound holds for equal shots of all the settings
        cost = draft.shares.sum() * (draft.variances / draft.shares).sum()
        return count * (int(min(1e30, cost / count / std_error**2)) + 1)
    rare = _rare_outcomes(request, draft)
    shots = shots_for(std_error, draft.shares, draft.variances, draft.estimator.least_shots, rare)
    if draft.estimator.is_random and shots > count:
        warn(
            f"the scatter between {count:,} random circuits may keep the error above {precision:g}; draw more circuits"
        )
    return shots


def _left_by_calibration(std_error: float, variance: float, calibration_shots: int) -> float:
    """The error that the other circuits may have, when the user has fixed the calibration's shots."""
    left = std_error**2 - variance / calibration_shots
    if left <= 0:
        raise FermiscopeError(
            f"with {calibration_shots:,} calibration shots the readout's correction alone misses that precision; "
            f"give well over {ceil(variance / std_error**2):,}, or leave them to the plan"
        )
    return sqrt(left)


def _calibration_ratio(draft: Draft) -> tuple[float, float]:
    """The best `calibration_shots` over the other circuits' shots, and the factor that it adds to their variance."""
    if draft.variances is None or not draft.variances.any():
        return _LEAST_CALIBRATION_RATIO, 1.0
    relative_variance = draft.calibration_variance / np.sqrt(draft.variances).sum() ** 2
    best = sqrt(relative_variance / HELD_VALUES)
    is_simulated = (
        draft.mitigation is not None and draft.mitigation.tuning is not None and draft.calibration_variance > 0
    )
    least = _LEAST_SIMULATED_CALIBRATION_RATIO if is_simulated else _LEAST_CALIBRATION_RATIO
    ratio = float(np.clip(best, least, _MOST_CALIBRATION_RATIO))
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


def _bounded_variances(request: Request, draft: Draft, shares: Array) -> Array:
    """(circuits,): with equal shots of all the settings, these bound the error of an RDM's worst element."""
    count = len(draft.settings)
    is_symmetric_only = draft.estimator.is_symmetric_only
    error = worst_error_bound(request.problem, draft.settings, np.ones(count, np.int64), symmetric=is_symmetric_only)
    if np.isnan(error):
        raise FermiscopeError("the circuits drawn miss some operators, so no shots reach that precision; use --cover")
    if draft.mitigation is None:
        return np.full(count, error**2 / count)
    # A repeat's share is the root of the factor by which it adds to the variance.
    return np.asarray(shares**2 * error**2 / count / draft.mitigation.kept.mean())
