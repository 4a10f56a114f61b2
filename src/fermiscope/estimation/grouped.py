"""Pooled expectation values whose error is the scatter between groups of the data.

The groups are of circuits when those count as random draws, of twirls when the sampler twirled, and of shots
when readout is corrected.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from fermiscope.base.arrays import Array
from fermiscope.base.errors import FermiscopeError
from fermiscope.base.progress import track
from fermiscope.estimation.linear import median_inflation
from fermiscope.estimation.measurements import Measurements
from fermiscope.estimation.tally import Tallier
from fermiscope.estimation.uncertainty import Expectations, signs_on_mixture
from fermiscope.mitigation.readout import CorrectedShots, Readout
from fermiscope.operators.spaces import Operators
from fermiscope.plans.counts import Shots
from fermiscope.plans.ensembles import ensemble_of
from fermiscope.settings.readings import Reader

# 64 groups give an error bar to 9%. A large RDM gets fewer, to keep the table of operators by groups in memory.
_MOST_GROUPS = 64
_FEWEST_GROUPS = 8
_REPLICA_ENTRIES = 100_000_000

Group = tuple[Array, Shots]  # the settings in the group, and shots for all the settings


def scatters_between_circuits(measured: Measurements) -> bool:
    """Whether the estimate is unbiased only on average over the circuits that might have been drawn."""
    return measured.options.method != "pooled" or not measured.plan.settings.reads_exactly


def expectations_from_groups(measured: Measurements, reader: Reader, operators: Operators) -> Expectations:
    plan = measured.plan
    options = measured.options
    # The shadow estimator divides by how often an operator is expected to be read, not by how often it was.
    by_ensemble = options.method != "pooled" and plan.settings.reads_exactly
    chances = ensemble_of(plan.settings).chances(operators, plan.register.encoder) if by_ensemble else None

    count, groups = _groups(measured, reader.size)
    sums = np.zeros((reader.size, count))
    group_reads = np.zeros((reader.size, count))
    unread = np.ones(reader.size, bool)
    for g, group in enumerate(track("Estimating in groups", groups, count)):
        sums[:, g], group_reads[:, g] = _sums(measured, reader, group, measured.readout, by_ensemble)
        unread &= group_reads[:, g] == 0
        if chances is not None:
            settings, shots = group
            group_reads[:, g] = chances * np.count_nonzero(shots.totals[settings])

    with np.errstate(invalid="ignore", divide="ignore"):  # what was never read is NaN
        reads = group_reads.sum(axis=1)
        means = np.where(unread, np.nan, sums.sum(axis=1) / reads)
        replicas, variances = _scatter(sums, group_reads, means)

        calibration_shifts = []
        if measured.readout is not None:
            everything = (np.arange(len(plan.settings)), measured.shots)
            for readout in measured.readout.perturbed:
                moved_sums, moved_reads = _sums(measured, reader, everything, readout, by_ensemble)
                divisor = reads if by_ensemble else moved_reads
                calibration_shifts.append(moved_sums / divisor - means)

        if options.method == "median-of-means":
            shape = (reader.size, -1, options.groups)
            group_means = sums.reshape(shape).sum(axis=1) / group_reads.reshape(shape).sum(axis=1)
            means = np.where(unread, np.nan, np.median(group_means, axis=1))
            replicas *= np.sqrt(median_inflation(options.groups))
    return Expectations(means, variances, np.column_stack([replicas, *calibration_shifts]), signs_on_mixture(reads))


def _scatter(sums: Array, group_reads: Array, means: Array) -> tuple[Array, Array]:
    """The `replicas` and `variances` of `Expectations`, from (operators, groups) sums and group_reads."""
    reads = group_reads.sum(axis=1)
    # An operator's groups count for less when a few of them hold most of its shots.
    evenness = 1 - (group_reads**2).sum(axis=1) / reads**2
    in_several_groups = evenness > 1e-9
    scale = reads * np.sqrt(np.where(in_several_groups, evenness, np.inf))
    replicas = (sums - means[:, None] * group_reads) / scale[:, None]
    return replicas, np.where(in_several_groups, 0, 1 / reads)


def _groups(measured: Measurements, operators: int) -> tuple[int, Iterator[Group]]:
    """How many groups there are, and the groups."""
    plan = measured.plan
    options = measured.options
    settings = np.arange(len(plan.settings))
    count = max(_FEWEST_GROUPS, min(_MOST_GROUPS, _REPLICA_ENTRIES // operators))
    if not scatters_between_circuits(measured):
        return count, ((settings, replace(measured, kept=dealt).shots) for dealt in _dealt(measured.kept, count))

    assert plan.strata is not None
    _, draws = np.unique(plan.strata, return_counts=True)
    fewest = int(draws.min())
    if fewest < options.least_draws:
        raise FermiscopeError(f"{fewest} circuits from an ensemble are too few for the method {options.method}")
    count = min(count, fewest)
    if options.method == "median-of-means":  # its groups are unions of these
        count = max(1, count // options.groups) * options.groups
    return count, ((settings[g::count], measured.shots) for g in range(count))


def _dealt(shots: Shots, groups: int) -> Iterator[Shots]:
    """Each shot, or each twirl, goes to a group at random."""
    rng = np.random.default_rng(0)
    left = shots.tallies
    for remaining in range(groups, 0, -1):
        taken = replace(shots, tallies=left).drawn(1 / remaining, rng)
        left = left - taken
        yield shots.retallied(taken)


def _sums(
    measured: Measurements, reader: Reader, group: Group, readout: Readout | None, circuit_means: bool
) -> tuple[Array, Array]:
    """`Tally.sums` and `Tally.reads` of a group. With `circuit_means`, each circuit counts as one shot."""
    rows, shots = group
    settings = measured.plan.settings.take(rows)
    if readout is None:
        tallier = Tallier(reader, circuit_means=circuit_means)
        tally = tallier.total(settings, shots.take(rows), measured.options.executor)
        return tally.sums, tally.reads

    sums = np.zeros(reader.size)
    reads = np.zeros(reader.size)
    for block, readings in reader.blocks(settings):
        for s, (start, stop) in zip(rows[block], pairwise(readings.starts), strict=True):
            outcomes, times = shots.of(s)
            if not len(times):
                continue
            corrected = CorrectedShots(outcomes, times, measured.waiting_checks(s))
            parities, passed = corrected.parity_sums(readings.masks[start:stop], readout)
            if circuit_means:
                parities = parities / passed
                passed = passed / passed  # 1, or NaN if nothing passed
            operators = readings.operators[start:stop]
            factors = readings.factors[start:stop]
            sums[operators] += factors * parities
            reads[operators] += factors**2 * passed
    return sums, reads
