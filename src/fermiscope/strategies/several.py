"""One set of circuits for several observables: a draft for each, all with the same settings and shares."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fermiscope.base.arrays import Array, merge_rows
from fermiscope.base.errors import FermiscopeError, NotApplicableError
from fermiscope.operators.pauli import PauliSum
from fermiscope.plans.estimators import FixedWeights
from fermiscope.plans.weights import Weights, scaled_weights
from fermiscope.settings.base import Settings
from fermiscope.settings.orbital_rotations import OrbitalRotations
from fermiscope.strategies.request import Draft, Request

# The shares and the emphasis on each observable depend on each other. After this many turns the worst error is
# within about a per cent of its least.
_BALANCING_ROUNDS = 200
# So do the shares and the split of a term that several settings read.
_SPLITTING_ROUNDS = 3
# Relative to the largest share, so that no term is left to a setting without shots.
_LEAST_SHARE = 1e-9


def side_by_side(request: Request, drafts: list[Draft]) -> list[Draft]:
    """Orbital rotations that were designed apart, as one list in which each observable reads its own."""
    if all(draft.settings is drafts[0].settings for draft in drafts):
        return drafts
    settings = OrbitalRotations(np.concatenate([draft.settings.arrays()["orbitals"] for draft in drafts]))
    joined = []
    shares = []
    before = 0
    for draft, scale in zip(drafts, request.scales, strict=True):
        assert isinstance(draft.estimator, FixedWeights)
        weights = draft.estimator.weights
        own_shares = draft.shares
        variances = draft.variances
        if own_shares is None or variances is None:
            variances, predicted_shares = request.predict(draft.settings, weights)
            own_shares = predicted_shares if own_shares is None else own_shares
        # An observable's shots are the square of its summed deviations, over its squared precision.
        shares.append(own_shares * own_shares.sum() * scale**2)
        padding = (before, len(settings) - before - len(draft.settings))
        estimator = FixedWeights(replace(weights, starts=np.pad(weights.starts, padding, "edge")))
        joined.append(Draft(settings, estimator, None, np.pad(variances, padding), draft.bias_bound))
        before += len(draft.settings)
    return [replace(draft, shares=np.concatenate(shares)) for draft in joined]


def from_shared_terms(request: Request, strategy: Callable[[Request], Draft]) -> list[Draft]:
    """The strategy chooses settings for all the Pauli terms. Each term is then read wherever it can be."""
    sums = [problem.pauli_sum() for problem in request.problems]
    all_terms = replace(
        request.problem, target=_union(sums, request.scales), encoding_is_known=request.problem.is_fermionic
    )
    proxy = request.given_proxy or request.reference()
    shared = strategy(Request(all_terms, request.options, request.rng, proxy))
    settings = shared.settings
    if not isinstance(shared.estimator, FixedWeights) or type(settings).reader is Settings.reader:
        raise NotApplicableError("it measures one observable at a time")

    shares = np.ones(len(settings))
    for _ in range(_SPLITTING_ROUNDS):
        splits = [_split(request, terms, settings, shares) for terms in sums]
        predictions = np.array([request.predict(settings, weights) for weights, _ in splits])
        variances, deviations = predictions.swapaxes(0, 1)
        shares = balanced_shares((deviations * request.scales[:, None]) ** 2)
        shares += _LEAST_SHARE * shares.max()
    return [
        Draft(settings, FixedWeights(weights), shares, own_variances, bias_bound)
        for (weights, bias_bound), own_variances in zip(splits, variances, strict=True)
    ]


def _union(sums: list[PauliSum], scales: Array) -> PauliSum:
    """Every term, with the root of its summed squared coefficients."""
    rows = np.vstack([np.hstack([terms.x, terms.z]) for terms in sums])
    if not len(rows):
        raise NotApplicableError("there is nothing to measure: every observable is a constant")
    squares = np.concatenate([(scale * terms.coefficients) ** 2 for terms, scale in zip(sums, scales, strict=True)])
    merged_rows, summed = merge_rows(rows, squares)
    x, z = (np.ascontiguousarray(half) for half in np.hsplit(merged_rows, 2))
    return replace(sums[0], x=x, z=z, coefficients=np.sqrt(summed.real), constant=0.0)


def _split(request: Request, terms: PauliSum, settings: Settings, shares: Array) -> tuple[Weights, float]:
    """Each term in proportion to the shares of the settings that read it, and the size of those that none does."""
    reader = settings.reader(request.problem.register, terms)
    shots_by_term = reader.reads(settings, shares)
    is_read = shots_by_term > 0
    by_term = np.divide(terms.coefficients, shots_by_term, out=np.zeros(len(terms)), where=is_read)
    left_out = float(np.abs(terms.coefficients[~is_read]).sum())
    return scaled_weights(settings, reader, terms.constant, by_term, shares), left_out


def balanced_shares(variances: Array) -> Array:
    """The (settings,) shares that make the largest error least, from (observables, settings) variances."""
    if not variances.any():
        raise FermiscopeError("there is nothing to measure: every observable is a constant")
    emphasis = np.ones(len(variances))
    for _ in range(_BALANCING_ROUNDS):
        shares = np.sqrt(emphasis @ variances)
        costs = variances @ (1 / (shares + _LEAST_SHARE * shares.max()))
        emphasis *= np.sqrt(costs / costs.max())
        emphasis /= emphasis.max()
    return np.asarray(shares)
