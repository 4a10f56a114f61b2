"""Weights for another observable on the circuits of an existing plan."""

import numpy as np

from fermiscope.base.arrays import Array
from fermiscope.base.errors import FermiscopeError
from fermiscope.base.workers import one_thread
from fermiscope.estimation.measurements import Measurements
from fermiscope.estimation.molecular_rdms import as_integrals
from fermiscope.formats.hamiltonians.objects import ObservableLike, as_observable
from fermiscope.operators.molecular import MolecularHamiltonian
from fermiscope.plans.estimators import CountsEstimator, FixedWeights
from fermiscope.plans.plan import Plan
from fermiscope.plans.spin_order import on_register
from fermiscope.settings.givens_networks import GivensNetworks
from fermiscope.settings.orbital_rotations import OrbitalRotations
from fermiscope.solving.least_variance import least_variance
from fermiscope.states.sector import determinants
from fermiscope.strategies.options import checked
from fermiscope.strategies.request import Request
from fermiscope.strategies.rotations.cancelling.drafting import noise_aware_draft_on
from fermiscope.strategies.rotations.covariances import ProxyStatistics
from fermiscope.strategies.rotations.families import Family, SpinResolved, SpinSummed
from fermiscope.strategies.rotations.optimized_rotations import LARGEST_BIAS, require_unbiased
from fermiscope.strategies.rotations.proxies import dense_proxy
from fermiscope.strategies.rotations.reweighting import Features, one_body_features, two_body_features

# One solve of this size takes some seconds: 13 orbitals for real rotations, and 10 for complex ones.
_MOST_CONSTRAINTS = 5100
# Up to these sizes, the proxy's covariances take about as long.
_MOST_DETERMINANTS = 100_000
_MOST_ORBITALS_FOR_A_PROXY = 13
# The state may differ from the proxy, so the covariances get this share of the fully mixed state's, or so many shots.
_MIXED_SHARE = 3e-4
_MIXED_SHOTS = 2


def estimator_for(given: ObservableLike, measured: Measurements) -> CountsEstimator | None:
    """The unbiased weights with the least error on the plan's proxy, for the shots that there are.

    None if the settings are not orbital rotations. Then each term is pooled from the shots that read it.
    """
    plan = measured.plan
    planned = _planned_estimator(given, plan) if plan.mitigation is not None else None
    if planned is not None or not isinstance(plan.settings, OrbitalRotations):
        return planned
    measured.require_two_shots()
    observable = as_integrals(given, plan.problem)
    if observable is None:
        raise _not_spanned("orbital rotations measure only one- and two-body operators that conserve each spin's count")
    orbitals = plan.settings.arrays()["orbitals"]
    is_complex = np.iscomplexobj(orbitals)
    if not (is_complex or observable.has_real_orbitals):
        raise _not_spanned("real orbital rotations cannot measure this observable")

    with one_thread():
        if isinstance(plan.settings, GivensNetworks) and measured.is_mitigated:
            return _cancelling_estimator(observable, plan)
        features = None
        if observable.two_body.any():
            features = two_body_features(orbitals, observable.is_restricted, _MOST_CONSTRAINTS)
            if features is None:
                raise _not_spanned("solving for a two-body observable of this kind and size is out of reach")
        elif observable.is_restricted:
            # Products lower the variance of a one-body operator too, where they are cheap.
            features = two_body_features(orbitals, True, _MOST_CONSTRAINTS // 2)
        features = features or one_body_features(orbitals, is_complex)

        shots = measured.shots.totals
        target = features.coordinates(observable)[:, None]
        coefficients = least_variance(features.lift, _covariances(plan, features, shots), target)
    scale = max(1.0, float(np.abs(target).max()))
    if not features.bias_bounds(coefficients, target)[0] < LARGEST_BIAS * scale:
        raise _not_spanned("the plan's settings do not span this observable")
    return FixedWeights(features.weights(coefficients[..., 0], observable.constant))


def _planned_estimator(given: ObservableLike, plan: Plan) -> CountsEstimator | None:
    """The plan's own, if the observable is one of its targets. Those weights were chosen together with the noise."""
    observable = on_register(as_observable(given, qubits=plan.register.qubits), plan.register)
    for operator, estimator in zip(plan.operators, plan.estimators, strict=True):
        parts = ("one_body", "two_body", "x", "z", "indices", "coefficients", "constant")
        if type(operator) is type(observable) and all(
            np.array_equal(getattr(operator, part, 0), getattr(observable, part, 0)) for part in parts
        ):
            return estimator
    return None


def _cancelling_estimator(observable: MolecularHamiltonian, plan: Plan) -> CountsEstimator:
    """Weights that cancel the noise of the plan's gates, as its own do."""
    design = plan.design
    options = {
        "merge": design.merges,
        "extrapolate": design.mitigates_preparation,
        "effort": plan.options.get("effort", 1),
    }
    request = Request(plan.problem, checked(options), np.random.default_rng(0), device=plan.device)
    orbitals = plan.settings.arrays()["orbitals"]
    if not np.array_equal(orbitals[:, 0], orbitals[:, 1]):
        family: Family = SpinResolved(observable)
    elif observable.is_restricted:
        family = SpinSummed(observable, sum(plan.electrons or ()))
    else:
        raise _not_spanned("the plan cancels the noise only of observables that treat both spins alike")
    own = plan.estimator
    has_references = isinstance(own, FixedWeights) and own.cancellation is not None and own.cancellation.references
    try:
        return require_unbiased(
            noise_aware_draft_on(design, request, observable, family, bool(has_references))
        ).estimator
    except (np.linalg.LinAlgError, FermiscopeError):
        raise _not_spanned("the plan's settings do not span this observable") from None


def _not_spanned(reason: str) -> FermiscopeError:
    return FermiscopeError(
        f"{reason}; a plan of both would give it: plan([hamiltonian, observable]), with the default strategy"
    )


def _covariances(plan: Plan, features: Features, shots: Array) -> Array:
    """(K, features, features), of each setting's mean."""
    mixed_shares = np.maximum(_MIXED_SHARE, _MIXED_SHOTS / shots)
    covariances = mixed_shares[:, None, None] * features.mixed_covariance()
    hamiltonian = plan.problem.molecule
    if hamiltonian is not None and plan.electrons is not None:
        n = hamiltonian.orbitals
        if n <= _MOST_ORBITALS_FOR_A_PROXY and determinants(n, plan.electrons) <= _MOST_DETERMINANTS:
            request = Request(plan.problem, checked({}), np.random.default_rng(0))
            proxy, _ = dense_proxy(request, hamiltonian, plan.electrons)
            statistics = ProxyStatistics(proxy, features.monomials, 0.0)
            covariances += statistics.at(plan.settings.arrays()["orbitals"]).covariances
    return np.asarray(covariances / shots[:, None, None])
