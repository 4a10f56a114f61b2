"""Expectation values of many operators, each from all the shots that read it.

With fixed settings the shots are independent, and covariances are tallied exactly. Otherwise the
error comes from the scatter between groups, in `grouped`.
"""

from collections.abc import Callable

import numpy as np

from fermiscope.base.arrays import Array, owners, spans
from fermiscope.base.errors import FermiscopeError, some
from fermiscope.estimation.grouped import expectations_from_groups, scatters_between_circuits
from fermiscope.estimation.measurements import Measurements
from fermiscope.estimation.observables import Estimate, setting_moments
from fermiscope.estimation.tally import Tallier
from fermiscope.estimation.uncertainty import Expectations
from fermiscope.operators.spaces import Operators, Signatures, Terms
from fermiscope.plans.weights import scaled_weights
from fermiscope.settings.readings import Reader

# Weights are built for this many readings at a time, to bound the memory.
_WEIGHTS_AT_ONCE = 2_000_000


def _has_independent_shots(measured: Measurements) -> bool:
    return measured.readout is None and measured.shots.twirls is None and not scatters_between_circuits(measured)


def expectations(measured: Measurements, operators: Operators, signatures: Callable[[], Signatures]) -> Expectations:
    """`signatures` says which pairs of operators need a covariance. It is called only if they are tallied."""
    plan = measured.plan
    reader = plan.settings.reader(plan.register, operators)
    if not _has_independent_shots(measured):
        return expectations_from_groups(measured, reader, operators)
    tally = Tallier(reader, signatures()).total(plan.settings, measured.shots, measured.options.executor)
    return Expectations.from_shots(tally)


def pooled_observable(measured: Measurements, terms: Terms) -> Estimate:
    """Any observable whose terms the settings read."""
    plan = measured.plan
    if not len(terms):
        return Estimate(terms.constant, 0.0, measured.total, measured.kept_fraction)
    reader = plan.settings.reader(plan.register, terms)
    if _has_independent_shots(measured):
        tally = Tallier(reader).total(plan.settings, measured.shots, measured.options.executor)
        _require_read(terms, tally.exposure == 0)
        means = tally.sums / tally.exposure
        variance = _variance_over_shots(measured, reader, terms, means, tally.exposure)
    else:
        grouped = expectations_from_groups(measured, reader, terms)
        _require_read(terms, np.isnan(grouped.means))
        means = grouped.means
        variance = ((terms.coefficients @ grouped.replicas) ** 2).sum() + terms.coefficients**2 @ grouped.variances
    value = terms.constant + float(terms.coefficients @ means)
    return Estimate(value, float(np.sqrt(variance)), measured.total, measured.kept_fraction)


def _variance_over_shots(measured: Measurements, reader: Reader, terms: Terms, means: Array, exposure: Array) -> float:
    """From each shot's deviation from what the pooled means predict for its setting, so that one shot a
    setting will do. `means` and `exposure` are (terms,)."""
    settings = measured.plan.settings
    # A term that was read once shows no scatter, so it counts with the largest variance that it can have.
    variance = float((terms.coefficients[exposure == 1] ** 2).sum())
    by_term = np.where(exposure > 1, terms.coefficients / np.sqrt(exposure * np.maximum(exposure - 1, 1)), 0)
    expected_by_term = by_term * means

    for rows in spans(len(settings), _WEIGHTS_AT_ONCE // reader.per_setting):
        part = settings.take(rows)
        shots = measured.shots.part(rows)
        expected = np.empty(len(part))
        for block, readings in reader.blocks(part):
            count = block.stop - block.start
            expected[block] = np.bincount(owners(readings.starts), expected_by_term[readings.operators], count)
        weights = scaled_weights(part, reader, 0.0, by_term, np.ones(len(part)))
        seen = setting_moments(shots, weights, measured.options.executor)
        variance += float(np.nansum(seen.squares + shots.totals * (seen.means - expected) ** 2))
    return variance


def _require_read(terms: Terms, unread: Array) -> None:
    if unread.any():
        names = some([terms.name(t) for t in np.flatnonzero(unread)[:4].tolist()])
        raise FermiscopeError(
            f"no setting reads {np.count_nonzero(unread):,} of the observable's terms, such as {names}"
        )
