"""Expectation values of many operators, each from all the shots that read it.

With fixed settings the shots are independent, and covariances are tallied exactly. Otherwise the
error comes from the scatter between groups, in `grouped`.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from math import sqrt

import numpy as np

from fermiscope.base.arrays import Array, owners, spans
from fermiscope.base.errors import FermiscopeError, some
from fermiscope.estimation.corrected import Corrected, biases, corrected, systematic_errors
from fermiscope.estimation.grouped import expectations_from_groups, scatters_between_circuits
from fermiscope.estimation.measurements import Measurements
from fermiscope.estimation.moments import means_and_squares
from fermiscope.estimation.propagation import DRAWS, Uncertainty
from fermiscope.estimation.results import Estimate
from fermiscope.estimation.tally import Tallier
from fermiscope.estimation.uncertainty import Expectations, signs_on_mixture, with_rare_outcomes
from fermiscope.mitigation.known_values import operators_on_basis_state
from fermiscope.operators.spaces import Operators, Signatures, Terms
from fermiscope.plans.weights import scaled_weights
from fermiscope.settings.readings import Reader

# Weights are built for this many readings at a time, to bound the memory.
_WEIGHTS_AT_ONCE = 2_000_000
_SIGN_PATTERNS = 16


def has_independent_shots(measured: Measurements) -> bool:
    return measured.readout is None and measured.kept.twirls is None and not scatters_between_circuits(measured)


def expectations(
    measured: Measurements, operators: Operators, signatures: Callable[[], Signatures]
) -> Corrected[Expectations]:
    """`signatures` says which pairs of operators need a covariance. It is called only if they are tallied."""
    plan = measured.plan
    reader = plan.settings.reader(plan.register, operators)

    def measure(part: Measurements) -> Expectations:
        if not has_independent_shots(part):
            return expectations_from_groups(part, reader, operators)
        return Expectations.from_shots(
            Tallier(reader, signatures()).total(plan.settings, part.shots, part.options.executor)
        )

    found = corrected(measured, measure, partial(operators_on_basis_state, operators, plan.register))
    return replace(found, total=found.total.with_drift(found.run_shifts))


def uncertainty_of(measured: Measurements, operators: Operators, means: Array) -> Uncertainty:
    """Of these (operators,) means, with the covariance of every pair."""
    plan = measured.plan
    reader = plan.settings.reader(plan.register, operators)
    measure = partial(expectations_from_groups, reader=reader, operators=operators, most_groups=DRAWS)
    found = corrected(measured, measure, partial(operators_on_basis_state, operators, plan.register))
    total = found.total.with_drift(found.run_shifts)

    # Random signs make a few rows out of errors that are independent from one operator to the next.
    signs = np.random.default_rng(0).choice([-1, 1], (_SIGN_PATTERNS, len(means))) / sqrt(_SIGN_PATTERNS)
    scatter = [total.replicas.T, *([signs * np.sqrt(total.variances)] if total.variances.any() else [])]
    losses, doubts = biases(measured, found, 0.0, np.asarray)
    shifts = {
        "scatter": np.vstack(scatter),
        "jumps": signs * np.sqrt(total.on_mixture[:, 1]),
        "losses": losses,
        "doubts": doubts,
    }
    return Uncertainty(means=means, **{kind: np.nan_to_num(rows, posinf=0, neginf=0) for kind, rows in shifts.items()})


def pooled_observable(measured: Measurements, terms: Terms) -> Estimate:
    """Any observable whose terms the settings read."""
    if not len(terms):
        return Estimate(terms.constant, 0.0, measured.total, measured.kept_fraction)

    def ideal(ones: tuple[int, ...]) -> Array:
        return np.array([terms.coefficients @ operators_on_basis_state(terms, measured.plan.register, ones)])

    found = corrected(measured, partial(_sum_of, terms), ideal)
    seen = found.total.with_drift(found.run_shifts).own_variances
    std_error = sqrt(with_rare_outcomes(seen, found.total.on_mixture).item())
    systematic_error = systematic_errors(measured, found, 0.0, np.asarray).item()
    raw_value = pooled_observable(measured.unmitigated(), terms).value if measured.is_mitigated else None
    value = terms.constant + found.total.means.item()
    return Estimate(
        value,
        std_error,
        measured.total,
        measured.kept_fraction,
        systematic_error,
        raw_value,
        measured.coefficients_from,
    )


def _sum_of(terms: Terms, measured: Measurements) -> Expectations:
    """The sum of the terms, without their constant, as one operator."""
    plan = measured.plan
    reader = plan.settings.reader(plan.register, terms)
    as_row = terms.coefficients[None]
    if not has_independent_shots(measured):
        grouped = expectations_from_groups(measured, reader, terms)
        _require_read(terms, np.isnan(grouped.means))
        variances = as_row**2 @ grouped.variances
        return Expectations(
            as_row @ grouped.means, variances, as_row @ grouped.replicas, as_row**2 @ grouped.on_mixture
        )

    tally = Tallier(reader).total(plan.settings, measured.shots, measured.options.executor)
    _require_read(terms, tally.reads == 0)
    means = tally.sums / tally.reads
    variance = _variance_over_shots(measured, reader, terms, means, tally.reads)
    on_mixture = as_row**2 @ signs_on_mixture(tally.reads)
    return Expectations(as_row @ means, np.array([variance]), np.zeros((1, 0)), on_mixture)


def _variance_over_shots(measured: Measurements, reader: Reader, terms: Terms, means: Array, reads: Array) -> float:
    """From each shot's deviation from what the pooled means predict for its setting, so that one shot a
    setting will do. `means` and `reads` are (terms,)."""
    settings = measured.plan.settings
    # A term that was read once shows no scatter, so it counts with the largest variance that it can have.
    variance = float((terms.coefficients[reads == 1] ** 2).sum())
    by_term = np.where(reads > 1, terms.coefficients / np.sqrt(reads * np.maximum(reads - 1, 1)), 0)
    expected_by_term = by_term * means

    for rows in spans(len(settings), _WEIGHTS_AT_ONCE // reader.per_setting):
        part = settings.take(rows)
        shots = measured.shots.part(rows)
        expected = np.empty(len(part))
        for block, readings in reader.blocks(part):
            count = block.stop - block.start
            expected[block] = np.bincount(owners(readings.starts), expected_by_term[readings.operators], count)
        weights = scaled_weights(part, reader, 0.0, by_term, np.ones(len(part)))
        seen, squares = means_and_squares(shots, weights, measured.options.executor)
        variance += float(np.nansum(squares + shots.totals * (seen - expected) ** 2))
    return variance


def _require_read(terms: Terms, unread: Array) -> None:
    if unread.any():
        names = some([terms.name(t) for t in np.flatnonzero(unread)[:4].tolist()])
        raise FermiscopeError(
            f"no setting reads {np.count_nonzero(unread):,} of the observable's terms, such as {names}"
        )
