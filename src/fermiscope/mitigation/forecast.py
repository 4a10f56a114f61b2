"""What the noise of a device is expected to do to one target, before any correction."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fermiscope.base.arrays import Array
from fermiscope.base.errors import NotApplicableError
from fermiscope.circuits.merging import MERGEABLE
from fermiscope.mitigation.allowance import damping_bias, fragility_of_correlation
from fermiscope.mitigation.known_values import on_mixture
from fermiscope.noise.exposure import Exposure, gate_faults, variances_from_flips
from fermiscope.plans.device import Device, fault_chances
from fermiscope.plans.estimators import FixedWeights, SpinSummedRDM
from fermiscope.plans.weights import Weights
from fermiscope.settings.givens_networks import GivensNetworks
from fermiscope.settings.mode_swaps import ModeSwaps
from fermiscope.states.variances import Moments, state_moments
from fermiscope.strategies.request import Draft, Request

# A smaller number of faults is what rounding leaves of none.
_ROUNDING = 1e-12


class NoiseForecast(NamedTuple):
    """The arrays are (settings,).

    Attributes:
        variances: Of one shot, with the bits that flip and the shots that are dropped.
        shares: What the shots should be proportional to.
        on_determinant: The variances if the state is the determinant.
        bias: From the faults in the basis changes that post-selection misses.
        bias_of_correlation: A further part of that, which no determinant shares.
    """

    variances: Array
    shares: Array
    on_determinant: Array
    bias: float
    bias_of_correlation: float = 0.0


def forecast(request: Request, draft: Draft, exposed: Exposure, known: Moments | None) -> NoiseForecast:
    """`known` is what the draft's weights give on the determinant, if there are weights and a determinant."""
    count = len(draft.settings)
    if not isinstance(draft.estimator, FixedWeights):
        # Without a prediction, each operator is taken to be read by one setting, with a variance of 1.
        variances = np.full(count, 1 / count) if draft.variances is None else draft.variances
        if not draft.estimator.is_random:  # the scatter between random circuits does not depend on their shots
            variances = variances / exposed.kept
        shares = np.ones(count) if draft.shares is None else draft.shares
        bias = damping_bias(float(exposed.damping.mean()), _size_of_the_signal(request, draft))
        # An element of an RDM is at most about 1 away from a determinant's.
        has_fragile_elements = isinstance(draft.estimator, SpinSummedRDM) and request.ansatz is None
        fragility = fragility_of_correlation(draft.settings, request.problem) if has_fragile_elements else 0.0
        return NoiseForecast(variances, shares, variances, bias, fragility * float(exposed.damping.mean()))

    weights = draft.estimator.weights
    variances, shares = _noisy_variances(request, draft, weights, exposed)
    # The noise adds as much to a determinant's variance as to the proxy's, which is the better known.
    on_determinant = variances if known is None else np.maximum(variances, known.variances / exposed.kept)
    bias = _expected_bias(request, draft, weights, exposed, known)
    return NoiseForecast(
        variances, shares, on_determinant, bias, _of_correlation(request, draft, weights, exposed, known)
    )


def uncancelled_faults(request: Request, draft: Draft, device: Device) -> Array:
    """(settings,): those of the gates that neither the weights nor the preparation account for."""
    if request.options["merge"]:
        return _faults_after_merging(request, draft, device)
    if not fault_chances(device).any():
        return np.zeros(len(draft.settings))
    faults = gate_faults(draft.settings, request.problem.register, device)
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
        return gate_faults(replace(settings, sources=np.sort(settings.sources)), request.problem.register, device)
    return np.zeros(len(settings))


def _noisy_variances(request: Request, draft: Draft, weights: Weights, exposed: Exposure) -> tuple[Array, Array]:
    """The variances and shares of `NoiseForecast`."""
    variances = draft.variances
    shares = draft.shares
    if variances is None:
        variances, predicted_shares = request.predict(draft.settings, weights)
        shares = predicted_shares if shares is None else shares
    if shares is None:
        shares = np.sqrt(variances)
    if draft.kept is not None:  # the strategy has counted the noise already
        return variances[: len(draft.settings)], shares[: len(draft.settings)]
    from_flips = variances_from_flips(weights, exposed)
    # Shares are known only up to a factor, so they are first put on the scale of the deviations.
    shares = shares * np.sqrt(variances).sum() / (shares.sum() or 1)
    return (variances + from_flips) / exposed.kept, np.sqrt((shares**2 + from_flips) / exposed.kept)


def _expected_bias(request: Request, draft: Draft, weights: Weights, exposed: Exposure, known: Moments | None) -> float:
    if not exposed.damping.any():
        return 0.0
    moments = known or state_moments(draft.settings, weights, request.problem.register, request.proxy_state())
    if moments is None:
        return damping_bias(exposed.damping, np.sqrt(weights.squared_norms()))
    return damping_bias(exposed.damping, moments.means - on_mixture(draft.settings, weights, request.problem))


def _of_correlation(
    request: Request, draft: Draft, weights: Weights, exposed: Exposure, known: Moments | None
) -> float:
    fragility = fragility_of_correlation(draft.settings, request.problem)
    if not (fragility and exposed.damping.any()) or known is None or request.ansatz is not None:
        return 0.0
    on_proxy = state_moments(draft.settings, weights, request.problem.register, request.proxy_state())
    return 0.0 if on_proxy is None else fragility * damping_bias(exposed.damping, on_proxy.means - known.means)


def _size_of_the_signal(request: Request, draft: Draft) -> float:
    """How far the value can be from that on the fully mixed state: 1 for an RDM's elements."""
    if request.problem.is_rdm:
        return 1.0
    if isinstance(draft.estimator, SpinSummedRDM):
        return 2.0**draft.estimator.order
    terms = request.problem.pauli_sum()
    is_diagonal = ~terms.x.any(axis=1)
    return float(max(np.abs(terms.coefficients[is_diagonal]).sum(), np.linalg.norm(terms.coefficients)))
