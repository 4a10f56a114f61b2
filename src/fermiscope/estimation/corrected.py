"""One observable from all the circuits of a mitigated plan, with the bias that may be left in it."""

from collections.abc import Callable
from dataclasses import replace
from math import hypot, sqrt

import numpy as np

from fermiscope.base.arrays import Array
from fermiscope.estimation.measurements import Measurements
from fermiscope.estimation.observables import Estimate, fixed_moments, from_fixed_weights
from fermiscope.plans.design import Design
from fermiscope.plans.estimators import FixedWeights
from fermiscope.plans.extras import Role
from fermiscope.plans.mitigation import (
    LEFT_BY_A_REFERENCE,
    LEFT_BY_EXTRAPOLATION,
    Cancellation,
    Correction,
    damping_bias,
    factor_of,
)
from fermiscope.plans.weights import Weights
from fermiscope.solving.allocation import skew_allowance

# A fault in the preparation that goes unnoticed spoils about this many qubits, for each shot that is dropped.
_QUBITS_SPOILT = 4


def from_corrected_weights(estimator: FixedWeights, correction: Correction, measured: Measurements) -> Estimate:
    design = measured.plan.design
    roles = np.array([design.circuit(index).role for index in range(design.basis_changes.stop)])
    factors = np.array([_factor(role, design, correction) for role in roles])
    means, variance = fixed_moments(_weights_of_every_circuit(estimator, correction, design, factors), measured)
    variance += skew_allowance(estimator.tails, measured.shots.totals[design.measurements], rule=estimator.skew_rule)

    by_role = {role: (means / factors)[roles == role] for role in dict.fromkeys(roles)}
    # What each role's circuits add up to, less the ideal value if that is known.
    sums = {role: float(own_means.sum()) for role, own_means in by_role.items()}
    for role in sums:
        if role is Role.REFERENCE and correction.references is not None:
            sums[role] += correction.references.constant
        elif role.is_on_the_determinant:
            sums[role] -= correction.on_determinant
    value = estimator.weights.constant + sum(_factor(role, design, correction) * total for role, total in sums.items())

    systematic_error = 0.0
    if measured.plan.device is not None:
        systematic_error = _allowance(correction, measured, by_role, sums)
    raw = from_fixed_weights(estimator, measured.unmitigated())
    return Estimate(value, sqrt(variance), measured.total, measured.kept_fraction, systematic_error, raw.value)


def with_allowance(
    estimate_from: Callable[[Measurements], Estimate], measured: Measurements, constant: float
) -> Estimate:
    """For an estimate that has no correction of its own. `constant` is its value on the fully mixed state."""
    estimate = estimate_from(measured)
    if not measured.is_mitigated:
        return estimate
    allowance = damping_bias(lost_fraction(measured), estimate.value - constant)
    return replace(estimate, systematic_error=allowance, raw_value=estimate_from(measured.unmitigated()).value)


def lost_fraction(measured: Measurements) -> float:
    """How much of a typical operator's mean the faults that go unnoticed may have taken."""
    plan = measured.plan
    if not measured.is_mitigated or plan.mitigation is None:
        return 0.0
    of_basis_changes = np.average(plan.mitigation.damping, weights=plan.setting_shots)
    return min(1.0, float(of_basis_changes) + _spoilt_by_the_preparation(measured))


def _spoilt_by_the_preparation(measured: Measurements) -> float:
    return min(1.0, measured.noise.excess * _QUBITS_SPOILT / measured.plan.design.width)


def _factor(role: Role, design: Design, correction: Correction) -> float:
    if role is Role.REFERENCE and correction.references is not None:
        return 1.0
    return factor_of(role, design.extras)


def _weights_of_every_circuit(
    estimator: FixedWeights, correction: Correction, design: Design, factors: Array
) -> Weights:
    rows = []
    references_seen = 0
    for index, factor in enumerate(factors):
        role, setting = design.circuit(index)
        assert setting is not None
        if role is Role.REFERENCE and correction.references is not None:
            masks, coefficients = correction.references.of(references_seen)
            references_seen += 1
        else:
            masks, coefficients = estimator.weights.of(setting)
        rows.append((masks, factor * coefficients))
    return Weights.from_rows(rows, 0.0)


def _allowance(
    correction: Correction, measured: Measurements, by_role: dict[Role, Array], sums: dict[Role, float]
) -> float:
    """`by_role` has the means of each role's circuits. The parts are independent, so they add in quadrature."""
    assert measured.plan.mitigation is not None
    extras = measured.plan.design.extras
    means = by_role[Role.MEASUREMENT]
    signals = means - correction.on_mixture
    parts = [_left_by_extras(sums, correction)]
    if correction.cancellation is not None:
        parts.append(_left_by_weights(correction.cancellation, means, measured.noise.scale))
    if not extras.folds_basis_change:
        # A determinant in the same gates stands in for as much of each signal as it shares with the state.
        stand_in = by_role.get(Role.ANSATZ_REFERENCE)
        if stand_in is None and correction.references is None:
            stand_in = by_role.get(Role.REFERENCE)
        exposed = signals if stand_in is None else means - stand_in
        parts.append(damping_bias(measured.noise.scale * measured.plan.mitigation.damping, exposed))
    if Role.FOLDED not in sums and Role.ANSATZ_REFERENCE not in sums:
        parts.append(damping_bias(_spoilt_by_the_preparation(measured), signals))
    return hypot(*parts)


def _left_by_extras(sums: dict[Role, float], correction: Correction) -> float:
    """A fixed fraction of each correction that was measured."""
    parts = []
    if Role.REFERENCE in sums and correction.references is None:
        parts.append(LEFT_BY_A_REFERENCE * sums[Role.REFERENCE])
    if Role.FOLDED in sums:
        growth = sums[Role.FOLDED] - sums[Role.MEASUREMENT]
        if Role.ANSATZ_REFERENCE in sums:
            # Only what the reference leaves is extrapolated.
            growth -= sums[Role.FOLDED_ANSATZ_REFERENCE] - sums[Role.ANSATZ_REFERENCE]
        parts.append(LEFT_BY_EXTRAPOLATION * growth / 2)
    elif Role.ANSATZ_REFERENCE in sums:
        parts.append(LEFT_BY_A_REFERENCE * sums[Role.ANSATZ_REFERENCE])
    return hypot(*parts)


def _left_by_weights(cancellation: Cancellation, means: Array, scale: float) -> float:
    distance = float(np.linalg.norm(means - cancellation.on_proxy))
    beyond = max(0.0, distance - scale * cancellation.near)
    return scale * hypot(cancellation.allowance, cancellation.slope * beyond)
