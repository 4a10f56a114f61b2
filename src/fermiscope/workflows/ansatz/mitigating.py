"""The mitigation of a plan that is told the ansatz: whether to fold, with which coefficients, and the errors to expect.

docs/methods/noisy-ansatz.md describes the method.
"""

from dataclasses import replace
from math import hypot, sqrt
from typing import cast

import numpy as np
from qiskit import QuantumCircuit

from fermiscope.base.arrays import Array
from fermiscope.execution.samplers.transpilation import Transpiled
from fermiscope.mitigation.choosing import can_post_select, mitigated, with_repeats
from fermiscope.mitigation.fitting import PLAIN_COEFFICIENT, PLAIN_GAIN_AND_LOSS, PLAIN_SLOPES, Fit, best_fit
from fermiscope.mitigation.folding import LEFT_BY_EXTRAPOLATION
from fermiscope.mitigation.forecast import NoiseForecast, forecast
from fermiscope.mitigation.strength import counts_dropped_electrons
from fermiscope.noise.exposure import Exposure, calibration_variance, exposure
from fermiscope.noise.rates import PublishedRates
from fermiscope.noise.timeline import published_faults, timeline
from fermiscope.plans.design import Compilation, Repeat
from fermiscope.plans.device import Device, misread_chances
from fermiscope.plans.estimators import FixedWeights
from fermiscope.plans.mitigation import Correction, Mitigation, Tuning
from fermiscope.plans.plan import Plan
from fermiscope.plans.preparation import FOLDED_PIECES, MEASUREMENT
from fermiscope.settings.orbital_rotations import OrbitalRotations
from fermiscope.solving.allocation import allocate
from fermiscope.strategies.request import DEFAULT_SHOTS, Draft, Request
from fermiscope.workflows.ansatz.compiling import Compiled, compiled
from fermiscope.workflows.ansatz.probes import probes_of
from fermiscope.workflows.ansatz.rehearsing import Rehearsed, rehearsed

# Correcting the readout of circuits that count electrons takes tables of all outcomes. Above this many qubits, the
# correction for a gained and a lost electron sees to the readout instead.
_MOST_QUBITS_FOR_TABLES = 14
# The share of the correction that is allowed for beyond the simulated bias: for noise of other shapes than those that
# were simulated, and for a twin's difference from the state.
_BEYOND_THE_MODEL = {"simulation": 0.01, "twin": 0.02}
# The shots for a precision depend on the fit, and the fit on the shots. They have settled after this many turns.
_TURNS_FOR_A_PRECISION = 4
_MOST_SHOTS = 1e10
# The gates of so many settings are counted. Any others are taken to be like those.
_SETTINGS_COUNTED = 100


def mitigated_for_the_ansatz(request: Request, drafts: list[Draft]) -> tuple[list[Draft], Device]:
    """The drafts with their mitigation, and the device as the line of the qubits that are read."""
    setup = compiled(request, drafts[0].settings)
    if request.options["reference"] is not False:  # the user has chosen the method
        merging = replace(request, options={**request.options, "merge": setup.design.merges})
        drafts = mitigated(merging, drafts, setup.device)
        circuits = Transpiled(setup.design, request.ansatz, None, setup.options)
    else:
        plan = _provisional_plan(request, drafts[0], setup)
        circuits = Transpiled(plan.design, request.ansatz, None, setup.options)
        drafts = _tuned(request, drafts, setup, plan, circuits)

    sample = range(min(len(setup.design.settings), _SETTINGS_COUNTED))
    gates = circuits.head.circuit.num_nonlocal_gates() + max(
        circuits.tail(s).circuit.num_nonlocal_gates() for s in sample
    )
    compilation = replace(cast(Compilation, setup.design.compilation), two_qubit_gates=gates)
    return [replace(draft, merges=setup.design.merges, compilation=compilation) for draft in drafts], setup.device


def _provisional_plan(request: Request, draft: Draft, setup: Compiled) -> Plan:
    """With every setting plain and folded, and with the post-selection and readout correction that it is to have."""
    count = len(draft.settings)
    post_select = can_post_select(request, draft)
    counts_electrons = post_select and isinstance(draft.settings, OrbitalRotations)
    has_readout_errors = bool(misread_chances(setup.device).any())
    is_too_wide = counts_electrons and draft.settings.width > _MOST_QUBITS_FOR_TABLES
    correct_readout = (has_readout_errors and not is_too_wide) or request.options["calibration_shots"] > 0

    shots = allocate(np.ones(count) if draft.shares is None else draft.shares, 1000 * count, 1)
    design = replace(setup.design, setting_shots=shots, repeats=(Repeat(FOLDED_PIECES, np.arange(count), shots),))
    corrections = (_extrapolation(PLAIN_COEFFICIENT, 0.0),)
    mitigation = Mitigation(post_select, correct_readout, np.ones(count), np.zeros(count), corrections=corrections)
    return Plan(
        problem=request.problem, design=design, estimators=(draft.estimator,), strategy="", mitigation=mitigation
    )


def _extrapolation(coefficient: float, uncertainty: float) -> Correction:
    return Correction("zero-noise extrapolation", {MEASUREMENT: coefficient, FOLDED_PIECES: -coefficient}, uncertainty)


def _tuned(request: Request, drafts: list[Draft], setup: Compiled, plan: Plan, circuits: Transpiled) -> list[Draft]:
    assert plan.mitigation is not None
    # The rough model of `exposure` serves where there is no simulation, and for an RDM's worst element.
    faults = _faults(circuits, len(plan.settings), setup.rates)
    exposed = exposure(plan.settings, request.problem, setup.device, faults).with_an_ansatz()
    forecasts = [forecast(request, draft, exposed, None) for draft in drafts]
    probes = probes_of(request, drafts)
    found = rehearsed(plan, circuits, setup.rates, probes, request.options["effort"], request.rng)
    if found is None:
        return _with_fixed_coefficients(request, drafts, plan, exposed, forecasts, setup.device)

    fit, shots = _best_fit(request, found)
    folds = fit.coefficient != 0
    model = found.rehearsal.model
    size = float(np.linalg.norm(fit.corrections))
    left = hypot(float(np.linalg.norm(fit.biases)), _BEYOND_THE_MODEL[model] * size)
    uncertainty = left / size if size else 0.0

    # The allowance is a share of the measured correction as far as the shots resolve that. The rest comes from the
    # damping, which is made to give the bias that was simulated.
    resolved = size and size**2 / (size**2 + fit.cost / shots)
    left_of_the_damping = uncertainty if folds else 1.0
    if isinstance(drafts[0].estimator, FixedWeights):
        rough_bias = float(np.linalg.norm(np.multiply([expected.bias for expected in forecasts], request.scales)))
        left_of_the_damping = left / (rough_bias or 1)
    mitigation = replace(
        plan.mitigation,
        kept=np.maximum(found.kept, 1e-6),
        damping=np.minimum(1, sqrt(1 - resolved) * left_of_the_damping * exposed.damping),
        corrections=(_extrapolation(fit.coefficient, resolved * uncertainty),) if folds else (),
        tuning=Tuning(model, fit.gain_and_loss, found.rehearsal.strengths.mean(axis=0), fit.slopes, found.unscaled),
    )
    tuned = []
    for place, (draft, expected) in enumerate(zip(drafts, forecasts, strict=True)):
        draft = with_repeats(draft, expected, mitigation)
        if isinstance(draft.estimator, FixedWeights):
            scale = request.scales[place]
            variances = fit.variances[: 1 + folds, :, place].ravel() / scale**2
            bias = uncertainty * fit.corrections[place] if folds else fit.biases[place]
            draft = replace(
                draft,
                estimator=replace(draft.estimator, tails=None),
                variances=variances,
                shares=np.sqrt(variances),
                calibration_variance=found.calibration_variances[place] / scale**2,
                mitigation=replace(mitigation, systematic_error=float(bias / scale)),
            )
        elif folds:
            draft = replace(draft, mitigation=replace(mitigation, systematic_error=uncertainty * expected.bias))
        tuned.append(draft)
    return tuned


def _best_fit(request: Request, found: Rehearsed) -> tuple[Fit, float]:
    """With folding or without, as the user says, or else whichever has the lower total error; and its shots."""
    choices = [request.options["extrapolate"]] if "extrapolate" in request.given else [False, True]
    precision = request.options["precision"]
    scored = []
    for folds in choices:
        shots = float(request.shots or DEFAULT_SHOTS)
        fit = best_fit(found.rehearsal, shots, folds=folds)
        if precision is None:
            scored.append(((0.0, fit.squared_error(shots)), fit, shots))
            continue
        for _ in range(_TURNS_FOR_A_PRECISION):
            left = precision**2 - fit.biases.max() ** 2
            shots = min(fit.cost / left, _MOST_SHOTS) if left > 0 else _MOST_SHOTS
            fit = best_fit(found.rehearsal, max(shots, 1), folds=folds)
        scored.append(((shots, fit.biases.max()), fit, max(shots, 1)))
    return min(scored, key=lambda entry: entry[0])[1:]


def _with_fixed_coefficients(
    request: Request, drafts: list[Draft], plan: Plan, exposed: Exposure, forecasts: list[NoiseForecast], device: Device
) -> list[Draft]:
    """For a circuit that cannot be simulated. It is folded unless the user says not to."""
    assert plan.mitigation is not None
    folds = request.options["extrapolate"] or "extrapolate" not in request.given
    gain_and_loss = PLAIN_GAIN_AND_LOSS * counts_dropped_electrons(plan)
    shrinkage = 1 - (1 - exposed.damping.mean()) ** 2
    coefficient = PLAIN_COEFFICIENT + PLAIN_SLOPES[0] * shrinkage
    mitigation = replace(
        plan.mitigation,
        kept=exposed.kept,
        damping=exposed.damping * (not folds),
        corrections=(_extrapolation(coefficient, LEFT_BY_EXTRAPOLATION),) if folds else (),
        tuning=Tuning("fixed", gain_and_loss, np.array([shrinkage, 0.0]), PLAIN_SLOPES),
    )
    fixed = []
    for draft, expected in zip(drafts, forecasts, strict=True):
        draft = with_repeats(draft, expected, mitigation)
        bias = expected.bias * (LEFT_BY_EXTRAPOLATION if folds else 1)
        from_calibration = 0.0
        if isinstance(draft.estimator, FixedWeights) and mitigation.correct_readout:
            from_calibration = calibration_variance(draft.settings, draft.estimator.weights, exposed, device, None)
        fixed.append(
            replace(draft, mitigation=replace(mitigation, systematic_error=bias), calibration_variance=from_calibration)
        )
    return fixed


def _faults(circuits: Transpiled, settings: int, rates: PublishedRates) -> Array:
    """(settings,): the faults that a shot of each plain circuit meets at the published rates, before its readout."""

    def of_piece(piece: QuantumCircuit, from_zero: bool) -> float:
        return published_faults(timeline(piece, rates, circuits.qubits, from_zero=from_zero), rates)

    of_tails = [of_piece(circuits.tail(setting).circuit, False) for setting in range(min(settings, _SETTINGS_COUNTED))]
    return of_piece(circuits.head.circuit, True) + np.pad(of_tails, (0, settings - len(of_tails)), "mean")
