"""What a draft needs beyond its measurements: extra circuits, their variances, and the bias to expect.

Whatever the strategy, a plan for a device post-selects and undoes readout errors. One for an observable also
subtracts the error of a known determinant in the same circuits, if that is predicted to be worth the shots.
"""

from dataclasses import replace
from math import hypot
from typing import Any, NamedTuple

import numpy as np

from fermiscope.base.arrays import Array, unpack
from fermiscope.base.errors import FermiscopeError, NotApplicableError
from fermiscope.base.limits import CORRECTED_QUBITS
from fermiscope.circuits.merging import MERGEABLE
from fermiscope.noise.exposure import Exposure, calibration_variance, exposure, gate_faults, variances_from_flips
from fermiscope.plans.device import Device, fault_chances, misread_chances
from fermiscope.plans.estimators import FixedWeights, SpinSummedRDM
from fermiscope.plans.extras import Circuit, Extras, Role
from fermiscope.plans.mitigation import LEFT_BY_A_REFERENCE, Correction, Mitigation, damping_bias, factor_of
from fermiscope.plans.weights import Weights
from fermiscope.settings.givens_networks import GivensNetworks
from fermiscope.settings.mode_swaps import ModeSwaps
from fermiscope.states.conversions import State
from fermiscope.states.mean_field import SlaterState
from fermiscope.states.qubit import QubitState
from fermiscope.states.variances import Moments, noise_moments, state_moments
from fermiscope.strategies.request import DEFAULT_SHOTS, Cancelled, Draft, Request

# Three times the preparation's noise raises a circuit's variance by about this factor.
_FOLDED_VARIANCE = 2.0
# A smaller number of faults is what rounding leaves of none.
_ROUNDING = 1e-12


class _Determinant(NamedTuple):
    """The references' state, and what the settings report on it."""

    qubits: tuple[int, ...]
    moments: Moments


class _Spread(NamedTuple):
    """For each of some circuits, the variance of one shot, and what its shots should be proportional to."""

    variances: Array
    shares: Array


def mitigated(request: Request, draft: Draft, device: Device, *, is_alone: bool = True) -> Draft:
    """`device` is on the line of the draft's settings. A draft that shares them with others gets no references."""
    problem = request.problem
    faults = _uncancelled_faults(request, draft, device)
    exposed = exposure(draft.settings, problem, device, faults)
    kept = exposed.kept
    if draft.cancelled is not None:  # its own model is the better one, for the gates that it covers
        kept = draft.cancelled.kept * kept / exposure(draft.settings, problem, device, 0 * faults).kept
    post_select = problem.stated_electrons is not None and _can_check(request, draft)
    has_readout_errors = bool(misread_chances(device).any() or request.options["calibration_shots"])
    mitigation = Mitigation(post_select, has_readout_errors and draft.cancelled is None, kept, exposed.damping)

    if isinstance(draft.estimator, FixedWeights):
        return _of_fixed_weights(request, draft, draft.estimator, exposed, mitigation, device, is_alone)
    if request.mitigates_preparation:
        raise NotApplicableError("extrapolate and reference need fixed weights, which this strategy or target lacks")
    if isinstance(draft.estimator, SpinSummedRDM) and draft.variances is not None:
        draft = replace(draft, variances=draft.variances / kept)
    extras = Extras(merges=request.options["merge"])
    bias = damping_bias(float(exposed.damping.mean()), _size_of_the_signal(request, draft))
    return replace(draft, extras=extras, mitigation=replace(mitigation, systematic_error=bias))


def _uncancelled_faults(request: Request, draft: Draft, device: Device) -> Array:
    """(settings,): those of the gates that neither the weights nor the preparation account for."""
    if request.options["merge"]:
        return _faults_after_merging(request, draft, device)
    if not fault_chances(device).any():
        return np.zeros(len(draft.settings))
    faults = gate_faults(draft.settings, request.problem, device)
    if isinstance(draft.settings, GivensNetworks):
        n = draft.settings.width // 2
        pairs = draft.settings.pairs[:, None] + np.array([[0], [n]])
        of_networks = 2 * (fault_chances(device)[pairs] * (draft.settings.angles != 0)).sum(axis=(1, 2))
        faults = np.where(faults - of_networks > _ROUNDING, faults - of_networks, 0)
    return faults


def _faults_after_merging(request: Request, draft: Draft, device: Device) -> Array:
    """(settings,). Of a mode swap, the gates that read its pairs are left."""
    settings = draft.settings
    if not isinstance(settings, MERGEABLE):
        raise NotApplicableError(
            f"merge is for orbital rotations and mode swaps, and this plan's settings are {settings.kind}"
        )
    if isinstance(settings, ModeSwaps):
        return gate_faults(replace(settings, sources=np.sort(settings.sources)), request.problem, device)
    return np.zeros(len(settings))


def _can_check(request: Request, draft: Draft) -> bool:
    electrons = request.problem.electrons
    assert electrons is not None
    checks = (
        draft.settings.checks(s, request.problem.register, electrons, sum(electrons) % 2)
        for s in range(len(draft.settings))
    )
    return any(checks)


def _size_of_the_signal(request: Request, draft: Draft) -> float:
    """How far the value can be from that on the fully mixed state: 1 for an RDM's elements."""
    if request.problem.is_rdm:
        return 1.0
    if isinstance(draft.estimator, SpinSummedRDM):
        return 2.0**draft.estimator.order
    terms = request.problem.pauli_sum()
    is_diagonal = ~terms.x.any(axis=1)
    return float(max(np.abs(terms.coefficients[is_diagonal]).sum(), np.linalg.norm(terms.coefficients)))


def _of_fixed_weights(
    request: Request,
    draft: Draft,
    estimator: FixedWeights,
    exposed: Exposure,
    mitigation: Mitigation,
    device: Device,
    is_alone: bool,
) -> Draft:
    weights = estimator.weights
    on_mixture = _on_mixture(request, draft, weights, exposed)
    measurements = _noisy_measurements(request, draft, weights, exposed)
    determinant = _determinant(request, draft, weights)
    bias = _expected_bias(request, draft, weights, exposed, on_mixture, determinant)
    roles = _roles(request, draft, determinant, bias, float(measurements.shares.sum())) if is_alone else []

    # References of every setting take the place of the few that cancelling weights bring.
    subtracts_references = Role.REFERENCE in roles or Role.ANSATZ_REFERENCE in roles
    own_references = None if subtracts_references else draft.cancelled
    cancellation = draft.cancelled.cancellation if draft.cancelled else None
    if cancellation is not None and subtracts_references:
        cancellation = replace(cancellation, references=None)
    extras = _extras(request, draft, roles, own_references, determinant)

    groups = [_in_role(role, extras, measurements, determinant, exposed) for role in (Role.MEASUREMENT, *roles)]
    if own_references is not None:
        groups.append(_Spread(own_references.reference_variances, np.sqrt(own_references.reference_variances)))

    if subtracts_references or extras.folds_basis_change:
        bias *= LEFT_BY_A_REFERENCE
    must_choose = draft.settings.width > CORRECTED_QUBITS and exposed.counts_electrons.all()
    if must_choose and subtracts_references and not request.options["calibration_shots"]:
        # Selecting on the counts removes more, and the references see to the readout errors that it leaves.
        mitigation = replace(mitigation, correct_readout=False)
    from_calibration = 0.0
    if mitigation.correct_readout and not subtracts_references:  # a subtracted reference has the same error
        qubits = determinant.qubits if determinant else None
        from_calibration = calibration_variance(draft.settings, weights, exposed, device, qubits)
    on_determinant = float(determinant.moments.means.sum()) if determinant else 0.0
    systematic_error = hypot(bias, cancellation.allowance if cancellation else 0)
    return replace(
        draft,
        estimator=replace(estimator, correction=Correction(on_mixture, on_determinant, cancellation)),
        variances=np.concatenate([group.variances for group in groups]),
        shares=np.concatenate([group.shares for group in groups]),
        extras=extras,
        calibration_variance=from_calibration,
        mitigation=replace(mitigation, systematic_error=systematic_error),
    )


def _noisy_measurements(request: Request, draft: Draft, weights: Weights, exposed: Exposure) -> _Spread:
    """With the bits that flip and the shots that are dropped, unless the design has counted them already."""
    variances = draft.variances
    shares = draft.shares
    if variances is None:
        variances, predicted_shares = request.predict(draft.settings, weights)
        shares = predicted_shares if shares is None else shares
    if shares is None:
        shares = np.sqrt(variances)
    if draft.cancelled is not None:
        return _Spread(variances, shares)

    from_flips = variances_from_flips(weights, exposed)
    # Shares are known only up to a factor, so they are first put on the scale of the deviations.
    shares = shares * np.sqrt(variances).sum() / (shares.sum() or 1)
    return _Spread((variances + from_flips) / exposed.kept, np.sqrt((shares**2 + from_flips) / exposed.kept))


def _extras(
    request: Request,
    draft: Draft,
    roles: list[Role],
    own_references: Cancelled | None,
    determinant: _Determinant | None,
) -> Extras:
    """Every setting in each of the `roles`, and then the design's own references."""
    circuits = [Circuit(role, s) for role in roles for s in range(len(draft.settings))]
    if own_references is not None:
        circuits += [Circuit(Role.REFERENCE, s) for s in own_references.referenced.tolist()]
    is_on_the_determinant = any(role.is_on_the_determinant for role, _ in circuits)
    return Extras(
        tuple(circuits),
        np.ones(len(circuits), np.int64),
        determinant=determinant.qubits if determinant and is_on_the_determinant else (),
        parameters=_as_parameters(request.options["reference"]),
        folds_basis_change=Role.FOLDED in roles and draft.cancelled is None and Role.REFERENCE not in roles,
        merges=request.options["merge"],
    )


def _in_role(
    role: Role, extras: Extras, measurements: _Spread, determinant: _Determinant | None, exposed: Exposure
) -> _Spread:
    """What the settings add to the estimate when they are repeated in that role."""
    variances = measurements.variances
    if role.is_on_the_determinant:
        # The noise adds as much to a determinant's variance as to the proxy's, which is the better known.
        assert determinant is not None
        variances = np.maximum(variances, determinant.moments.variances / exposed.kept)
    gain = factor_of(role, extras) ** 2 * (_FOLDED_VARIANCE if role.is_folded else 1)
    squared_shares = measurements.shares**2 + variances - measurements.variances
    return _Spread(gain * variances, np.sqrt(gain * squared_shares))


def _as_parameters(reference: Any) -> tuple[float, ...] | dict[str, float] | None:
    if isinstance(reference, bool):
        return None
    return reference if isinstance(reference, dict) else tuple(reference)


def _roles(
    request: Request, draft: Draft, determinant: _Determinant | None, bias: float, deviation: float
) -> list[Role]:
    """Those in which every setting is repeated. `deviation` is the standard error times the root of the shots."""
    extrapolate = request.options["extrapolate"]
    if request.options["reference"] is not False:
        if determinant is None:
            raise FermiscopeError(
                "a reference needs a known determinant; give the electron counts, or the qubits that are 1 in it "
                "as determinant="
            )
        if extrapolate:
            return [Role.FOLDED, Role.ANSATZ_REFERENCE, Role.FOLDED_ANSATZ_REFERENCE]
        return [Role.ANSATZ_REFERENCE]

    roles = [Role.FOLDED] if extrapolate else []
    is_folded_whole = extrapolate and draft.cancelled is None
    # A reference has no preparation to merge with, so it would run other gates than its measurement.
    if determinant is None or is_folded_whole or request.options["merge"]:
        return roles
    std_error = request.options["precision"] or deviation / np.sqrt(request.shots or DEFAULT_SHOTS)
    # References take half of the shots and add their own variance, which doubles the standard error.
    if hypot(2 * std_error, LEFT_BY_A_REFERENCE * bias) < hypot(std_error, bias):
        roles.append(Role.REFERENCE)
    return roles


def _determinant(request: Request, draft: Draft, weights: Weights) -> _Determinant | None:
    """The one that the user named, else the design's own, else the one nearest to Hartree-Fock."""
    register = request.problem.register
    qubits = request.options["determinant"]
    state: State
    if qubits is not None:
        if max(qubits, default=0) >= min(register.qubits, 62):
            raise FermiscopeError(f"the determinant names qubit {max(qubits)}, but the plan has {register.qubits}")
        state = QubitState(register.qubits, np.array([sum(1 << qubit for qubit in qubits)]), np.ones(1, complex))
    else:
        occupied = _occupations(request, draft)
        if occupied is None:
            return None
        columns = np.array([np.eye(len(filled))[:, np.argsort(~filled, kind="stable")] for filled in occupied])
        alpha, beta = occupied.sum(axis=1).tolist()
        state = SlaterState(columns, (alpha, beta))
        by_mode = np.zeros((1, register.modes), bool)
        by_mode[0, register.spin_modes[occupied]] = True
        qubits = np.flatnonzero(unpack(register.encoder.encode_bits(by_mode), register.qubits)).tolist()
    moments = state_moments(draft.settings, weights, register, state)
    if moments is None or not moments.exact:
        return None
    return _Determinant(tuple(qubits), moments)


def _occupations(request: Request, draft: Draft) -> Array | None:
    """(2, n)."""
    if draft.cancelled is not None and request.options["reference"] is False:
        return draft.cancelled.determinant
    hartree_fock = request.reference()
    return None if hartree_fock is None else hartree_fock.nearest_occupations()


def _on_mixture(request: Request, draft: Draft, weights: Weights, exposed: Exposure) -> Array:
    if not exposed.counts_electrons.any():
        return np.zeros(len(draft.settings))
    in_sector = noise_moments(draft.settings, weights, request.problem.register, request.problem.electrons)
    return np.where(exposed.counts_electrons, in_sector.means, 0.0)


def _expected_bias(
    request: Request,
    draft: Draft,
    weights: Weights,
    exposed: Exposure,
    on_mixture: Array,
    determinant: _Determinant | None,
) -> float:
    """Of the gates' faults, before any reference is subtracted."""
    if not exposed.damping.any():
        return 0.0
    moments = determinant.moments if determinant else None
    if moments is None:
        moments = state_moments(draft.settings, weights, request.problem.register, request.proxy_state())
    if moments is None:
        return damping_bias(exposed.damping, np.sqrt(weights.squared_norms()))
    return damping_bias(exposed.damping, moments.means - on_mixture)
