"""The fit behind the spin-summed RDMs.

The mean of each product N_p N_q is linear in the entries θ of `SpinFreeSpace`. θ is the generalised least-squares fit
to those means. Any covariances give an unbiased fit, so the plan's, from its proxy, only make it efficient. The same
shots give each orbital's excess of alpha electrons, from which the spin density is fitted. Its entries follow θ.
"""

from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
import scipy.linalg

from fermiscope.base.arrays import Array
from fermiscope.estimation.corrected import Corrected, corrected
from fermiscope.estimation.halves import PRIOR_SHOTS, WORTHWHILE, halves_of
from fermiscope.estimation.linear import Values, averaged
from fermiscope.estimation.measurements import Measurements
from fermiscope.estimation.moments import CircuitMoments, circuit_moments
from fermiscope.mitigation.known_values import on_basis_state
from fermiscope.operators.molecular import Electrons
from fermiscope.operators.spin_free import SpinFreeSpace
from fermiscope.plans.estimators import SpinSummedRDM
from fermiscope.plans.weights import Weights
from fermiscope.solving.least_variance import least_variance, mixed_covariance
from fermiscope.solving.rare_outcomes import shot_jumps
from fermiscope.states.variances import ROUGH_DETERMINANTS, sector_sample


class Fit(NamedTuple):
    """K counts the settings.

    Attributes:
        entries: θ and the spin density's.
        found: The moments of the features.
        weights: (K, features, entries): the plan's.
        squared_jumps: (entries, entries): the quadratic form that says how far one rare outcome moves any sum of the
            entries, squared.
    """

    entries: Values
    found: Corrected[CircuitMoments]
    weights: Array
    squared_jumps: Array


def fitted(estimator: SpinSummedRDM, measured: Measurements, space: SpinFreeSpace) -> Fit:
    plan = measured.plan
    bases = plan.settings.arrays()["orbitals"][:, 0]
    lift = space.lift(bases)
    products = slice(lift.shape[1])
    forms = _forms(space)
    of_one_setting = [Weights.from_quadratic_forms([form], 0.0) for form in forms]
    features = [Weights.from_rows([each.of(0)] * len(lift), 0.0) for each in of_one_setting]
    constants = np.array([each.constant for each in of_one_setting])

    def measure(part: Measurements) -> CircuitMoments:
        part.require_two_shots()
        moments = circuit_moments(part, features)
        return replace(moments, means=moments.means + constants)

    @cache
    def ideal(ones: tuple[int, ...]) -> Array:
        by_feature = [on_basis_state(plan.settings, feature, plan.problem, ones) for feature in features]
        return np.column_stack([moments.means for moments in by_feature if moments]) + constants

    def shots_of(part: Measurements) -> Array:
        return part.shots.totals[:, None, None].astype(float)

    found = corrected(measured, measure, ideal)
    planned = least_variance(lift, estimator.covariances / shots_of(measured), np.eye(len(space)))
    spin_lift = space.pairs.projectors(bases)[:, :, space.one_body_pairs]
    of_spins = least_variance(spin_lift, np.eye(space.orbitals) / shots_of(measured), np.eye(spin_lift.shape[2]))
    weights = _side_by_side(planned, of_spins)
    squared_jumps = _squared_jumps(measured, forms, found.plain, weights)
    halves = halves_of(measured) if measured.options.adapt else None
    if halves is None:
        return Fit(_weighted(weights, found), found, weights, squared_jumps)

    moments = [corrected(half, measure, ideal) for half in halves]
    fits = []
    for half, each in zip(halves, moments, strict=True):
        seen = each.total.covariances[:, products, products]
        regularised = seen + PRIOR_SHOTS * mixed_covariance(forms[products]) / shots_of(half) ** 2
        fit = least_variance(lift, regularised, np.eye(len(space)))
        is_worthwhile = np.vdot(fit, regularised @ fit) < WORTHWHILE * np.vdot(planned, seen @ planned)
        fits.append(_side_by_side(fit, of_spins) if is_worthwhile else weights)
    entries = averaged(_weighted(fits[1], moments[0]), _weighted(fits[0], moments[1]))
    return Fit(entries, found, weights, squared_jumps)


def on_the_even_mixture(space: SpinFreeSpace, electrons: Electrons) -> Array:
    """The (features,) means on the even mixture of the states with these electron counts. No rotation changes them."""
    n = space.orbitals
    filling = np.array(electrons) / n
    both_filled = np.kron(np.outer(filling, filling), np.ones((n, n)))
    for spin, count in enumerate(electrons):
        own = slice(spin * n, (spin + 1) * n)
        both_filled[own, own] = count * (count - 1) / max(1, n * (n - 1))
    np.fill_diagonal(both_filled, filling.repeat(n))
    return np.tensordot(_forms(space), both_filled, 2)


def _forms(space: SpinFreeSpace) -> Array:
    """(features, 2n, 2n): the quadratic form of the bits that each feature is."""
    products = np.tile(space.features.full(np.eye(len(space.features.rows))), (1, 2, 2))
    spins = [np.diag(np.concatenate([orbital, -orbital])) for orbital in np.eye(space.orbitals)]
    return np.concatenate([products, spins])


def _side_by_side(first: Array, second: Array) -> Array:
    """(K, features, entries) weights, in which each of the two has features and entries of its own."""
    return np.array([scipy.linalg.block_diag(*pair) for pair in zip(first, second, strict=True)])


def _squared_jumps(measured: Measurements, forms: Array, means: Array, weights: Array) -> Array:
    """`means` are the (K, features) that were measured."""
    plan = measured.plan
    assert plan.electrons is not None
    n = plan.register.orbitals
    bits = sector_sample(n, plan.electrons, ROUGH_DETERMINANTS).reshape(-1, 2 * n).astype(float)
    on_mixture = np.einsum("fpq,dp,dq->df", forms, bits, bits, optimize=True)
    offsets = means - on_mixture.mean(axis=0)
    of_a_shot = shot_jumps(offsets[:, :, None] * offsets[:, None], np.cov(on_mixture.T, ddof=0))
    shots = measured.shots.totals[:, None, None].astype(float)
    # A rare outcome falls in each circuit in proportion to its shots, and counts for one over them.
    return np.tensordot(weights, of_a_shot / shots / shots.sum() @ weights, ([0, 1], [0, 1]))


def _weighted(weights: Array, found: Corrected[CircuitMoments]) -> Values:
    """The entries that (K, features, entries) weights make of the features."""
    moments = found.total
    covariance = np.tensordot(weights, moments.covariances @ weights, ([0, 1], [0, 1]))
    calibration_shifts = np.tensordot(moments.calibration_shifts, weights, ([0, 2], [0, 1]))
    values = np.tensordot(moments.means, weights, 2)
    run_shifts = np.tensordot(found.run_shifts, weights, 2)
    return Values(values, covariance, calibration_shifts, np.zeros(len(values)), run_shifts)
