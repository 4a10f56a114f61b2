"""Expectation values of many operators, each from all the shots that read it.

With fixed settings the shots are independent, and covariances are tallied exactly. Otherwise the
data is dealt into groups, and the scatter between the groups is the error: groups of circuits when
those are random draws, or groups of shots when readout is corrected.
"""

from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from itertools import pairwise

import numpy as np

from fermiscope.base.arrays import Array, owners, spans
from fermiscope.base.errors import FermiscopeError, some
from fermiscope.base.progress import track
from fermiscope.base.workers import run_parts
from fermiscope.estimation.data import Data
from fermiscope.estimation.observables import Estimate, median_inflation, setting_moments
from fermiscope.estimation.readout import Readout, corrected_sums, parity_projector
from fermiscope.estimation.tally import Tallier, Tally
from fermiscope.estimation.uncertainty import Expectations
from fermiscope.operators.spaces import Signatures
from fermiscope.plans.counts import Shots
from fermiscope.plans.ensembles import reading_chances
from fermiscope.plans.readings import Operators, Reader, reader_for, scaled_weights
from fermiscope.plans.settings import CliffordSettings, Settings
from fermiscope.plans.targets import Terms

_READINGS_IN_A_PART = 16_000_000
_MOST_PARTS = 32
_GROUPS = 64
_REPLICA_ENTRIES = 100_000_000


def tally(tallier: Tallier, settings: Settings, shots: Shots, executor: Executor | None) -> Tally:
    reader = tallier.reader
    work = reader.per_setting * (len(settings) + len(shots.tallies) // 200)
    # Each part carries sums for every operator, so it must have work enough to be worth them.
    count = min(_MOST_PARTS, 1 + work // max(_READINGS_IN_A_PART, 4 * reader.size))
    count = 1 << (count.bit_length() - 1)  # a power of two shares out evenly between cores
    rows = list(spans(len(settings), -(-len(settings) // count)))
    parts = [(settings if len(rows) == 1 else settings.take(part), shots.part(part)) for part in rows]
    return Tally.total(run_parts("Tallying", tallier, parts, executor))


def _is_exact(data: Data) -> bool:
    return data.method == "pooled" and data.readout is None and isinstance(data.plan.settings, CliffordSettings)


def expectations(data: Data, operators: Operators, signatures: Callable[[], Signatures]) -> Expectations:
    reader = reader_for(data.plan.settings, data.plan.register, operators)
    if _is_exact(data):
        return Expectations.from_shots(
            tally(Tallier(reader, signatures()), data.plan.settings, data.shots, data.executor)
        )
    return _from_groups(data, reader, operators)


def _from_groups(data: Data, reader: Reader, operators: Operators) -> Expectations:
    plan, count = data.plan, len(data.plan.settings)
    is_clifford = isinstance(plan.settings, CliffordSettings)
    by_ensemble = is_clifford and data.method != "pooled"
    groups = max(8, min(_GROUPS, _REPLICA_ENTRIES // reader.size))
    if by_ensemble or not is_clifford:
        assert plan.strata is not None
        fewest = int(np.unique(plan.strata, return_counts=True)[1].min())
        if fewest < max(2, data.groups if data.method == "median-of-means" else 0):
            raise FermiscopeError(f"{fewest} circuits from an ensemble are too few for the method {data.method}")
        groups = min(groups, fewest)
        # The groups for the median are unions of these.
        groups = max(1, groups // data.groups) * data.groups if data.method == "median-of-means" else groups
        dealt = ((np.arange(g, count, groups), data.shots) for g in range(groups))
    else:
        dealt = ((np.arange(count), shots) for shots in _dealt(data.shots, groups))
    sums, exposures = np.zeros((2, reader.size, groups))
    chances = reading_chances(type(plan.settings), operators, plan.register.encoding) if by_ensemble else None
    unread = np.ones(reader.size, bool)
    for g, (rows, shots) in enumerate(track("Estimating in groups", dealt, groups)):
        sums[:, g], exposures[:, g] = _sums(data, reader, rows, shots, data.readout, by_ensemble)
        unread &= exposures[:, g] == 0
        if chances is not None:
            exposures[:, g] = chances * np.count_nonzero(shots.totals[rows])
    with np.errstate(invalid="ignore", divide="ignore"):
        exposure = exposures.sum(axis=1)
        means = np.where(unread, np.nan, sums.sum(axis=1) / exposure)
        # An operator's groups count for less when a few of them hold most of its shots.
        spread = 1 - (exposures**2).sum(axis=1) / exposure**2
        replicas = (sums - means[:, None] * exposures) / (exposure * np.sqrt(np.where(spread > 1e-9, spread, np.inf)))[
            :, None
        ]
        variances = np.where(spread > 1e-9, 0, 1 / exposure)
        shifts = []
        for readout in () if data.readout is None else data.readout.perturbed():
            moved, moved_exposure = _sums(data, reader, np.arange(count), data.shots, readout, by_ensemble)
            shifts.append(moved / (exposure if by_ensemble else moved_exposure) - means)
        if data.method == "median-of-means":
            merged = [table.reshape(reader.size, -1, data.groups).sum(axis=1) for table in (sums, exposures)]
            means = np.where(unread, np.nan, np.median(merged[0] / merged[1], axis=1))
            replicas *= np.sqrt(median_inflation(data.groups))
    return Expectations(means, variances, np.column_stack([replicas, *shifts]))


def _dealt(shots: Shots, groups: int) -> Iterator[Shots]:
    rng, left = np.random.default_rng(0), shots.tallies
    for remaining in range(groups, 0, -1):
        taken = rng.binomial(left, 1 / remaining)
        left = left - taken
        yield shots.retallied(taken)


def _sums(
    data: Data, reader: Reader, rows: Array, shots: Shots, readout: Readout | None, circuit_means: bool
) -> tuple[Array, Array]:
    """`Tally.sums` and `Tally.exposure` of some settings."""
    settings = data.plan.settings.take(rows)
    if readout is None:
        return tally(Tallier(reader, circuit_means=circuit_means), settings, shots.take(rows), data.executor)[:2]
    sums, exposure, signs = np.zeros(reader.size), np.zeros(reader.size), readout.signs
    for block, found in reader.blocks(settings):
        for s, (start, stop) in zip(rows[block], pairwise(found.starts), strict=True):
            outcomes, times = shots.of(s)
            if not len(times):
                continue
            projector, shares = parity_projector(data.checks_of(s), outcomes.shape[1])
            masks = np.vstack([found.masks[start:stop], 0 * projector[:1]])[:, None] ^ projector
            flat = masks.reshape(-1, outcomes.shape[1])
            parities = (
                corrected_sums(outcomes, flat, signs, times.astype(float), np.zeros(len(flat)))[1].reshape(
                    len(masks), -1
                )
                @ shares
            )
            parities /= parities[-1] if circuit_means else 1
            factors, read = found.factors[start:stop], found.operators[start:stop]
            sums[read] += factors * parities[:-1]
            exposure[read] += factors**2 * parities[-1]
    return sums, exposure


def pooled_observable(data: Data, terms: Terms) -> Estimate:
    """Any observable whose terms the settings read."""
    plan = data.plan
    if not len(terms):
        return Estimate(terms.constant, 0.0, data.total, data.kept_fraction)
    reader = reader_for(plan.settings, plan.register, terms)
    if _is_exact(data):
        sums, exposure = tally(Tallier(reader), plan.settings, data.shots, data.executor)[:2]
        _require_read(terms, exposure == 0)
        means, variance = (sums / exposure, _variance_over_shots(data, reader, terms, sums / exposure, exposure))
    else:
        found = _from_groups(data, reader, terms)
        _require_read(terms, np.isnan(found.means))
        means = found.means
        variance = ((terms.coefficients @ found.replicas) ** 2).sum() + terms.coefficients**2 @ found.variances
    return Estimate(
        terms.constant + float(terms.coefficients @ means), float(np.sqrt(variance)), data.total, data.kept_fraction
    )


def _variance_over_shots(data: Data, reader: Reader, terms: Terms, means: Array, exposure: Array) -> float:
    """Each shot's deviation from what the pooled means predict for its setting, so that one shot a setting will do."""
    settings = data.plan.settings
    by_term = np.where(exposure > 1, terms.coefficients / np.sqrt(exposure * np.maximum(exposure - 1, 1)), 0)
    variance = float((terms.coefficients[exposure == 1] ** 2).sum())
    for rows in spans(len(settings), _READINGS_IN_A_PART // (8 * reader.per_setting)):
        part, shots, evenly = settings.take(rows), data.shots.part(rows), np.ones(rows.stop - rows.start)
        centres = np.concatenate(
            [
                np.bincount(owners(found.starts), (by_term * means)[found.operators], len(found.starts) - 1)
                for _, found in reader.blocks(part)
            ]
        )
        seen, squares = setting_moments(shots, scaled_weights(part, reader, 0.0, by_term, evenly), data.executor)
        variance += float(np.nansum(squares + shots.totals * (seen - centres) ** 2))
    return variance


def _require_read(terms: Terms, unread: Array) -> None:
    if unread.any():
        names = some([terms.name(t) for t in np.flatnonzero(unread)[:4].tolist()])
        raise FermiscopeError(
            f"no setting reads {np.count_nonzero(unread):,} of the observable's terms, such as {names}"
        )
