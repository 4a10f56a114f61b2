"""Which mitigation a plan gets, the circuits that this adds, and the errors to expect.

Whatever the target and the strategy, a plan for a device post-selects and undoes readout errors. Each of `METHODS`
may then add a correction, and every setting is repeated after each preparation that the corrections name.
"""

from dataclasses import replace
from math import hypot, sqrt

import numpy as np

from fermiscope.base.arrays import Array
from fermiscope.base.errors import FermiscopeError
from fermiscope.base.limits import CORRECTED_QUBITS
from fermiscope.mitigation.folding import extrapolation
from fermiscope.mitigation.forecast import NoiseForecast, forecast, uncancelled_faults
from fermiscope.mitigation.known_values import on_basis_state
from fermiscope.mitigation.references import LEFT_BY_A_REFERENCE, ansatz_reference, determinant_reference
from fermiscope.mitigation.situation import Method, Situation
from fermiscope.noise.exposure import Exposure, calibration_variance, exposure
from fermiscope.plans.design import Repeat
from fermiscope.plans.device import Device, misread_chances
from fermiscope.plans.estimators import FixedWeights, RandomDraws
from fermiscope.plans.mitigation import Correction, Mitigation, combination
from fermiscope.plans.preparation import MEASUREMENT, Preparation
from fermiscope.states.variances import Moments
from fermiscope.strategies.request import DEFAULT_SHOTS, Draft, Request

METHODS: list[Method] = [ansatz_reference, determinant_reference, extrapolation]

# Three times the preparation's noise raises a circuit's variance by about this factor.
_FOLDED_VARIANCE = 2.0


def mitigated(request: Request, drafts: list[Draft], device: Device) -> list[Draft]:
    """One draft for each target, all with the same circuits. `device` is on the line of their settings."""
    first = drafts[0]
    exposed, mitigation = _selection_and_readout(request, first, device)
    determinant, known = _determinant(request, drafts)
    forecasts = [forecast(request, draft, exposed, moments) for draft, moments in zip(drafts, known, strict=True)]

    situation = _situation(request, first, determinant, forecasts)
    corrections: list[Correction] = []
    for method in METHODS:
        correction = method(situation, corrections)
        if correction is not None:
            corrections.append(correction)
    mitigation = replace(mitigation, corrections=tuple(corrections))

    subtracts_a_reference = any(preparation.is_known for preparation in combination(corrections))
    must_choose = first.settings.width > CORRECTED_QUBITS and exposed.counts_electrons.all()
    if must_choose and subtracts_a_reference and not request.options["calibration_shots"]:
        # Selecting on the counts removes more, and the references see to the readout errors that it leaves.
        mitigation = replace(mitigation, correct_readout=False)

    corrected = []
    for draft, expected in zip(drafts, forecasts, strict=True):
        from_calibration = 0.0
        # A subtracted reference has the same error from the calibration.
        if isinstance(draft.estimator, FixedWeights) and mitigation.correct_readout and not subtracts_a_reference:
            from_calibration = calibration_variance(
                draft.settings, draft.estimator.weights, exposed, device, determinant
            )
        draft = with_repeats(draft, expected, mitigation)
        corrected.append(replace(draft, merges=request.options["merge"], calibration_variance=from_calibration))
    return corrected


def _selection_and_readout(request: Request, draft: Draft, device: Device) -> tuple[Exposure, Mitigation]:
    """The noise that the draft's settings meet, and the mitigation that needs no other preparation."""
    problem = request.problem
    faults = uncancelled_faults(request, draft, device)
    exposed = exposure(draft.settings, problem, device, faults)
    kept = exposed.kept
    if draft.kept is not None:  # the strategy's own model is the better one, for the gates that it covers
        kept = draft.kept * kept / exposure(draft.settings, problem, device, 0 * faults).kept
    post_select = can_post_select(request, draft)
    has_readout_errors = bool(misread_chances(device).any() or request.options["calibration_shots"])
    return exposed, Mitigation(post_select, has_readout_errors and draft.kept is None, kept, exposed.damping)


def can_post_select(request: Request, draft: Draft) -> bool:
    """Whether the electron counts are known, and any setting can check them or their parity."""
    electrons = request.problem.stated_electrons
    if electrons is None:
        return False
    checks = (
        draft.settings.checks(s, request.problem.register, electrons, sum(electrons) % 2)
        for s in range(len(draft.settings))
    )
    return any(checks)


def _determinant(request: Request, drafts: list[Draft]) -> tuple[tuple[int, ...] | None, list[Moments | None]]:
    """The qubits that are 1 in the references' state, and what each draft's weights give on it, if it has any."""
    ones = _proposed_determinant(request, drafts[0])
    known: list[Moments | None] = [None] * len(drafts)
    for place, draft in enumerate(drafts):
        if ones is not None and isinstance(draft.estimator, FixedWeights | RandomDraws):
            known[place] = on_basis_state(draft.settings, draft.estimator.weights, request.problem, ones)
            if known[place] is None:
                ones = None
    return ones, known


def _proposed_determinant(request: Request, draft: Draft) -> tuple[int, ...] | None:
    """The one that the user named, else the strategy's own, else the one nearest to Hartree-Fock."""
    register = request.problem.register
    named = request.options["determinant"]
    if named is not None:
        if max(named, default=0) >= register.qubits:
            raise FermiscopeError(f"the determinant names qubit {max(named)}, but the plan has {register.qubits}")
        return tuple(named)
    is_asked_for = request.options["reference"] is not False
    if draft.repeats and not is_asked_for:
        return draft.repeats[0].preparation.ones
    # The error of random draws is the scatter between their circuits, and the worth of a reference is not known.
    hartree_fock = request.reference() if is_asked_for or not draft.estimator.is_random else None
    if hartree_fock is not None:
        return register.ones_of(hartree_fock.nearest_occupations())
    electrons = request.problem.stated_electrons
    if is_asked_for and electrons is not None and request.problem.is_rdm:
        return register.ones_of(np.arange(register.orbitals) < np.array(electrons)[:, None])
    return None


def _situation(
    request: Request, draft: Draft, determinant: tuple[int, ...] | None, forecasts: list[NoiseForecast]
) -> Situation:
    biases = request.scales * [expected.bias for expected in forecasts]
    if request.options["precision"] is not None:
        std_errors = np.full(len(forecasts), request.options["precision"])
    elif isinstance(draft.estimator, FixedWeights):
        std_errors = np.array([expected.shares.sum() for expected in forecasts]) / sqrt(request.shots or DEFAULT_SHOTS)
    else:
        (expected,) = forecasts
        cost = expected.shares.sum() * (expected.variances / expected.shares).sum()
        std_errors = np.sqrt([cost / (request.shots or DEFAULT_SHOTS)])
    return Situation(request.options, determinant, draft.kept is not None, biases, std_errors)


def with_repeats(draft: Draft, expected: NoiseForecast, mitigation: Mitigation) -> Draft:
    """With every setting after each preparation of the corrections, and the variance and share of every circuit."""
    factors = combination(mitigation.corrections)
    count = len(draft.settings)
    # The user's state comes first, and the states that do without the ansatz last.
    preparations = sorted(factors, key=lambda own: (not own.runs_ansatz, own.is_known))
    repeats = [Repeat(own, np.arange(count), np.ones(count, np.int64)) for own in preparations if own != MEASUREMENT]
    spreads = [_spread(own, factors[own], expected) for own in preparations]

    bias = expected.bias
    subtracts_a_reference = any(own.is_known for own in preparations)
    # The bias of an RDM is that of the worst state, which may have nothing in common with the reference.
    gains_from_it = subtracts_a_reference and isinstance(draft.estimator, FixedWeights)
    is_extrapolated = any(own.folds_basis_change for own in preparations)
    if gains_from_it or is_extrapolated:
        bias *= LEFT_BY_A_REFERENCE
    if not is_extrapolated:
        bias = hypot(bias, expected.bias_of_correlation)

    estimator = draft.estimator
    if isinstance(estimator, FixedWeights) and estimator.cancellation is not None:
        cancellation = estimator.cancellation
        bias = hypot(bias, cancellation.allowance)
        if subtracts_a_reference:  # of every setting, in place of the few references that the weights bring
            estimator = replace(estimator, cancellation=replace(cancellation, references=None))
        elif cancellation.references is not None:
            assert draft.variances is not None
            (own_references,) = draft.repeats
            repeats.append(own_references)
            spreads.append((draft.variances[count:], np.sqrt(draft.variances[count:])))
            correction = Correction("noise-cancelling references", {own_references.preparation: 1.0}, 0.0)
            mitigation = replace(mitigation, corrections=(correction, *mitigation.corrections))

    variances, shares = map(np.concatenate, zip(*spreads, strict=True))
    has_a_prediction = draft.variances is not None or isinstance(estimator, FixedWeights)
    return replace(
        draft,
        estimator=estimator,
        repeats=tuple(repeats),
        variances=variances if has_a_prediction else None,
        shares=shares,
        mitigation=replace(mitigation, systematic_error=bias),
    )


def _spread(preparation: Preparation, factor: float, expected: NoiseForecast) -> tuple[Array, Array]:
    """The variances and shares of the settings after a preparation that counts with this factor."""
    variances = expected.on_determinant if preparation.is_known else expected.variances
    gain = factor**2 * (_FOLDED_VARIANCE if preparation.is_folded else 1)
    squared_shares = expected.shares**2 + variances - expected.variances
    return gain * variances, np.sqrt(gain * squared_shares)
