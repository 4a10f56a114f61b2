"""Weights for another observable on the orbital rotations of an existing plan."""

import numpy as np

from fermiscope.base.arrays import Array
from fermiscope.base.errors import FermiscopeError
from fermiscope.base.workers import one_thread
from fermiscope.estimation.measurements import Measurements
from fermiscope.estimation.molecular_rdms import as_integrals
from fermiscope.estimation.observables import require_two_shots
from fermiscope.formats.hamiltonians.objects import ObservableLike
from fermiscope.plans.estimators import FixedWeights
from fermiscope.plans.plan import Plan
from fermiscope.solving.least_variance import least_variance
from fermiscope.states.sector import determinants
from fermiscope.strategies.options import checked
from fermiscope.strategies.request import Request
from fermiscope.strategies.rotations.covariances import ProxyStatistics
from fermiscope.strategies.rotations.optimized_rotations import LARGEST_BIAS
from fermiscope.strategies.rotations.proxies import dense_proxy
from fermiscope.strategies.rotations.reweighting import Features, one_body_features, two_body_features

# One solve of this size takes some seconds: 13 orbitals for real rotations, and 10 for complex ones.
_MOST_CONSTRAINTS = 5100
# Up to these sizes, the proxy's covariances take about as long.
_MOST_DETERMINANTS = 100_000
_MOST_ORBITALS_FOR_A_PROXY = 13
# The weights of the proxy are hedged with this share of the fully mixed state, or with this many of its shots.
_DOUBT = 3e-4
_DOUBTFUL_SHOTS = 2


def estimator_for(given: ObservableLike, measured: Measurements) -> FixedWeights:
    """The unbiased weights with the least variance on the plan's proxy, for the shots that there are."""
    plan = measured.plan
    if plan.device is not None:
        raise FermiscopeError(
            "a plan for a device cancels the noise of its own observable only; plan the other one with that device"
        )
    require_two_shots(measured)
    observable = as_integrals(given, plan.problem)
    if observable is None:
        raise _not_spanned("orbital rotations measure only one- and two-body operators that conserve each spin's count")
    orbitals = plan.settings.arrays()["orbitals"]
    is_complex = np.iscomplexobj(orbitals)
    if not (is_complex or observable.has_real_orbitals):
        raise _not_spanned("real orbital rotations cannot measure this observable")

    with one_thread():
        features = None
        if observable.two_body.any():
            features = two_body_features(orbitals, observable.is_restricted, _MOST_CONSTRAINTS)
            if features is None:
                raise _not_spanned("solving for a two-body observable of this kind and size is out of reach")
        elif observable.is_restricted:
            # Products lower the variance of a one-body operator too, where they are cheap.
            features = two_body_features(orbitals, True, _MOST_CONSTRAINTS // 2)
        features = features or one_body_features(orbitals, is_complex)

        shots = measured.shots.totals[plan.design.measurements]
        target = features.coordinates(observable)[:, None]
        coefficients = least_variance(features.lift, _covariances(plan, features, shots), target)
    scale = max(1.0, float(np.abs(target).max()))
    if not features.bias_bounds(coefficients, target)[0] < LARGEST_BIAS * scale:
        raise _not_spanned("the plan's settings do not span this observable")
    return FixedWeights(features.weights(coefficients[..., 0], observable.constant))


def _not_spanned(reason: str) -> FermiscopeError:
    return FermiscopeError(
        f"{reason}; a plan of both would give it: plan([hamiltonian, observable]), with the default strategy"
    )


def _covariances(plan: Plan, features: Features, shots: Array) -> Array:
    """(K, features, features), of each setting's mean."""
    doubts = np.maximum(_DOUBT, _DOUBTFUL_SHOTS / shots)
    covariances = doubts[:, None, None] * features.mixed_covariance()
    hamiltonian = plan.problem.molecule
    if hamiltonian is not None and plan.electrons is not None:
        n = hamiltonian.orbitals
        if n <= _MOST_ORBITALS_FOR_A_PROXY and determinants(n, plan.electrons) <= _MOST_DETERMINANTS:
            request = Request(plan.problem, checked({}), np.random.default_rng(0))
            proxy, _ = dense_proxy(request, hamiltonian, plan.electrons)
            statistics = ProxyStatistics(proxy, features.monomials, 0.0)
            covariances += statistics.at(plan.settings.arrays()["orbitals"]).covariances
    return np.asarray(covariances / shots[:, None, None])
