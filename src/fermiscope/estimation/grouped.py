"""Pooled expectation values whose error is the scatter between groups of the data.

The groups are of circuits when those count as random draws, of twirls when the sampler twirled, and of shots
when readout is corrected.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple, cast

import numpy as np

from fermiscope.base.arrays import Array
from fermiscope.base.errors import FermiscopeError
from fermiscope.base.progress import track
from fermiscope.estimation.linear import median_inflation
from fermiscope.estimation.measurements import Measurements
from fermiscope.estimation.tally import Tallier
from fermiscope.estimation.uncertainty import Expectations, signs_on_mixture
from fermiscope.mitigation.readout import CorrectedParities, Readout
from fermiscope.operators.spaces import Operators
from fermiscope.plans.counts import Shots
from fermiscope.plans.ensembles import ensemble_of
from fermiscope.settings.readings import Reader

# 64 groups give an error bar to 9%. A large RDM gets fewer, to keep the table of operators by groups in memory.
_MOST_GROUPS = 64
_FEWEST_GROUPS = 8
_REPLICA_ENTRIES = 100_000_000


class _Group(NamedTuple):
    """Some `settings`, with `shots` for all the plan's, and the readout that they are corrected for."""

    settings: Array
    shots: Shots
    readout: Readout | None


def scatters_between_circuits(measured: Measurements) -> bool:
    """Whether the estimate is unbiased only on average over the circuits that might have been drawn."""
    return measured.options.method != "pooled" or not measured.plan.settings.reads_exactly


def expectations_from_groups(
    measured: Measurements, reader: Reader, operators: Operators, most_groups: int = _MOST_GROUPS
) -> Expectations:
    plan = measured.plan
    options = measured.options
    # The shadow estimator divides by how often an operator is expected to be read, not by how often it was.
    by_ensemble = options.method != "pooled" and plan.settings.reads_exactly
    chances = ensemble_of(plan.settings).chances(operators, plan.register.encoder) if by_ensemble else None

    groups = _groups(measured, reader.size, most_groups)
    sums, group_reads = _sums(measured, reader, groups, by_ensemble)
    unread = ~group_reads.any(axis=1)
    if chances is not None:
        circuits = [np.count_nonzero(group.shots.totals[group.settings]) for group in groups]
        group_reads = np.outer(chances, circuits)

    with np.errstate(invalid="ignore", divide="ignore"):  # what was never read is NaN
        reads = group_reads.sum(axis=1)
        means = np.where(unread, np.nan, sums.sum(axis=1) / reads)
        replicas, variances = _scatter(sums, group_reads, means)

        calibration_shifts = np.zeros((reader.size, 0))
        if measured.readout is not None:
            everything = np.arange(len(plan.settings))
            perturbed = [_Group(everything, measured.shots, readout) for readout in measured.readout.perturbed]
            moved_sums, moved_reads = _sums(measured, reader, perturbed, by_ensemble)
            calibration_shifts = moved_sums / (reads[:, None] if by_ensemble else moved_reads) - means[:, None]

        if options.method == "median-of-means":
            shape = (reader.size, -1, options.groups)
            group_means = sums.reshape(shape).sum(axis=1) / group_reads.reshape(shape).sum(axis=1)
            means = np.where(unread, np.nan, np.median(group_means, axis=1))
            replicas *= np.sqrt(median_inflation(options.groups))
    # The scatter between random circuits does not rest on rare outcomes.
    on_mixture = signs_on_mixture(0 * reads if scatters_between_circuits(measured) else reads)
    return Expectations(means, variances, np.hstack([replicas, calibration_shifts]), on_mixture)


def _scatter(sums: Array, group_reads: Array, means: Array) -> tuple[Array, Array]:
    """The `replicas` and `variances` of `Expectations`, from (operators, groups) sums and group_reads."""
    reads = group_reads.sum(axis=1)
    # An operator's groups count for less when a few of them hold most of its shots.
    evenness = 1 - (group_reads**2).sum(axis=1) / reads**2
    in_several_groups = evenness > 1e-9
    scale = reads * np.sqrt(np.where(in_several_groups, evenness, np.inf))
    replicas = (sums - means[:, None] * group_reads) / scale[:, None]
    return replicas, np.where(in_several_groups, 0, 1 / reads)


def _groups(measured: Measurements, operators: int, most: int) -> list[_Group]:
    plan = measured.plan
    options = measured.options
    settings = np.arange(len(plan.settings))
    count = max(_FEWEST_GROUPS, min(most, _REPLICA_ENTRIES // operators))
    if not scatters_between_circuits(measured):
        dealt = _dealt(measured.kept, count)
        return [_Group(settings, replace(measured, kept=part).shots, measured.readout) for part in dealt]

    assert plan.strata is not None
    _, draws = np.unique(plan.strata, return_counts=True)
    fewest = int(draws.min())
    if fewest < options.least_draws:
        raise FermiscopeError(f"{fewest} circuits from an ensemble are too few for the method {options.method}")
    count = min(count, fewest)
    if options.method == "median-of-means":  # its groups are unions of these
        count = max(1, count // options.groups) * options.groups
    return [_Group(settings[g::count], measured.shots, measured.readout) for g in range(count)]


def _dealt(shots: Shots, groups: int) -> Iterator[Shots]:
    """Each shot, or each twirl, goes to a group at random."""
    rng = np.random.default_rng(0)
    left = shots.tallies
    for remaining in range(groups, 0, -1):
        taken = replace(shots, tallies=left).drawn(1 / remaining, rng)
        left = left - taken
        yield shots.retallied(taken)


def _sums(measured: Measurements, reader: Reader, groups: list[_Group], circuit_means: bool) -> Array:
    """(2, operators, groups): `Tally.sums` and `Tally.reads`. With `circuit_means`, each circuit counts as one shot."""
    if measured.readout is not None:
        return _corrected_sums(measured, reader, groups, circuit_means)
    table = np.zeros((2, reader.size, len(groups)))
    for g, (rows, shots, _) in enumerate(track("Estimating in groups", groups, len(groups))):
        tallier = Tallier(reader, circuit_means=circuit_means)
        tally = tallier.total(measured.plan.settings.take(rows), shots.take(rows), measured.options.executor)
        table[:, :, g] = tally.sums, tally.reads
    return table


def _corrected_sums(measured: Measurements, reader: Reader, groups: list[_Group], circuit_means: bool) -> Array:
    """As `_sums`. What a setting reads is found once, for all the groups."""
    settings = measured.plan.settings
    has_shots = np.zeros((len(settings), len(groups)), bool)
    for g, group in enumerate(groups):
        has_shots[group.settings, g] = group.shots.totals[group.settings] > 0

    table = np.zeros((2, reader.size, len(groups)))
    by_setting = (
        (s, readings, slice(*ends))
        for block, readings in reader.blocks(settings)
        for s, ends in enumerate(pairwise(readings.starts), block.start)
    )
    for s, readings, own in track("Correcting the readout", by_setting, len(settings)):
        parities = CorrectedParities(readings.masks[own], measured.waiting_checks(s))
        members = np.flatnonzero(has_shots[s])
        if not len(members):
            continue
        found = [parities.sums(*groups[g].shots.of(s), cast(Readout, groups[g].readout)) for g in members.tolist()]
        sums, passed = map(np.array, zip(*found, strict=True))
        if circuit_means:
            with np.errstate(invalid="ignore", divide="ignore"):
                sums = sums / passed[:, None]
                passed = passed / passed  # 1, or NaN if nothing passed
        factors = readings.factors[own, None]
        places = np.ix_(readings.operators[own], members)
        table[0][places] += factors * sums.T
        table[1][places] += factors**2 * passed
    return table
