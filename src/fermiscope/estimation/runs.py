"""Error bars on a device that drifts: the scatter between estimates from separate runs of the same circuits.

Each circuit's runs are put into a few groups, in the order of their arrival. Every group then gives a whole estimate,
with its own calibration and corrections. So drift that moves all the circuits of a job alike counts in full.
"""

from dataclasses import replace

import numpy as np

from fermiscope.base.arrays import Array, distinct_rows, offsets, owners
from fermiscope.plans.counts import Shots

IN_EVERY_GROUP = -1

# Each group costs one more estimate. With this many, their scatter is known to a quarter.
_MOST_GROUPS = 8
# There are as many groups as the circuits with this share of the repeated shots have runs.
_SHARE_DIVIDED = 0.8
# A circuit stays whole unless every group keeps this many of its shots.
_FEWEST_SHOTS = 10
# Student's t over 1.96, for a 95% interval from 2 to 8 groups. Two or three count as four, or the bar would be useless.
_FEW_GROUPS = {2: 1.62, 3: 1.62, 4: 1.62, 5: 1.42, 6: 1.31, 7: 1.25, 8: 1.21}


def in_groups(shots: Shots) -> Shots:
    """With each entry's group in place of its run. Circuits with too few runs are `IN_EVERY_GROUP`."""
    assert shots.runs is not None
    circuits = owners(shots.starts)
    runs, run_of_entry = distinct_rows(np.column_stack([circuits, shots.runs]))
    runs_a_circuit = np.bincount(runs[:, 0], minlength=len(shots.totals))
    shots_divided = {count: shots.totals[runs_a_circuit >= count].sum() for count in range(2, _MOST_GROUPS + 1)}
    count = max(count for count, divided in shots_divided.items() if divided >= _SHARE_DIVIDED * shots_divided[2])

    place_among_runs = run_of_entry - offsets(runs_a_circuit)[circuits]
    groups = place_among_runs * count // runs_a_circuit[circuits]
    return replace(shots, runs=np.where(runs_a_circuit[circuits] >= count, groups, IN_EVERY_GROUP))


def separate_runs(grouped: Shots, count: int) -> list[Shots]:
    """For each of so many groups, shots of all the circuits: the group's own wherever a circuit can be divided."""
    assert grouped.runs is not None
    circuits = owners(grouped.starts)
    is_member = grouped.runs == np.arange(count)[:, None]
    by_group = [np.bincount(circuits, grouped.tallies * own, len(grouped.totals)) for own in is_member]
    stays_whole = (np.min(by_group, axis=0) < _FEWEST_SHOTS)[circuits]
    return [grouped.retallied(grouped.tallies * (own | stays_whole)) for own in is_member]


def group_factors(grouped: Shots) -> Array:
    """(groups,): with these times each group's deviation, the summed squares are the variance of the whole estimate."""
    assert grouped.runs is not None
    is_divided = grouped.runs != IN_EVERY_GROUP
    shares = np.bincount(grouped.runs[is_divided], grouped.tallies[is_divided]) / grouped.tallies[is_divided].sum()
    return np.asarray(shares / np.sqrt(1 - shares @ shares))


def beyond_the_shots(run_shifts: Array, variances: Array) -> Array:
    """The (groups, values) shifts, scaled so that their summed squares are what drift adds to those variances."""
    if not len(run_shifts):
        return run_shifts
    scatter = (np.abs(run_shifts) ** 2).sum(axis=0)
    share = np.divide(scatter - variances, scatter, out=np.zeros(len(scatter)), where=scatter > variances)
    return np.asarray(run_shifts * np.sqrt(share) * _FEW_GROUPS[len(run_shifts)])
