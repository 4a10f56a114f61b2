"""Whether a circuit gave the same outcomes each time that it was run.

A run is the part of a circuit's shots that came in one batch. Drift is looked for in the outcomes themselves, which
show it far sooner than one observable does. Each feature below holds on some of the shots, and is tested on its own.
"""

import numpy as np

from fermiscope.base.arrays import Array, distinct_rows, owners, unpack
from fermiscope.diagnostics.bit_models import sampled
from fermiscope.plans.counts import UNTWIRLED, Shots

# The chance that a steady device is blamed, if the statistics followed their limiting distributions.
_FALSE_ALARMS = 1e-6
# They nearly do, once a feature is expected this often in every run, and its opposite too.
_LEAST_EXPECTED = 10
_COMMONEST_OUTCOMES = 8


def runs_disagree(shots: Shots, width: int) -> bool:
    """Whether the runs of some circuits differ by more than their shots, or their twirls, explain."""
    if shots.runs is None:
        return False
    pairs, _ = distinct_rows(np.column_stack([owners(shots.starts), shots.runs]))
    repeated = np.flatnonzero(np.bincount(pairs[:, 0]) > 1)
    from scipy.special import chdtrc  # slow to import

    tests = np.array([_chi_squared(shots.take(circuit[None]), width) for circuit in repeated[sampled(len(repeated))]])
    # Drift may show in one circuit, or weakly in them all.
    chances = []
    for statistics, degrees in (tests.swapaxes(0, 1), tests.sum(axis=0)):
        is_tested = degrees > 0
        chances.append(chdtrc(degrees[is_tested], statistics[is_tested]) * np.count_nonzero(is_tested))
    return bool(np.concatenate(chances).min(initial=1) < _FALSE_ALARMS)


def _features(shots: Shots, width: int) -> Array:
    """(entries, features) of 0 or 1: each bit, the parities of neighbours and of all, and the commonest outcomes."""
    bits = unpack(shots.outcomes, width).astype(bool)
    _, which = distinct_rows(shots.outcomes)
    times = np.bincount(which, shots.tallies, _COMMONEST_OUTCOMES)
    commonest = np.argsort(-times, kind="stable")[:_COMMONEST_OUTCOMES]
    return np.column_stack([bits, bits[:, 1:] ^ bits[:, :-1], bits.sum(axis=1) % 2, which[:, None] == commonest])


def _chi_squared(shots: Shots, width: int) -> Array:
    """(2, features): Pearson's statistic between one circuit's runs, and its degrees of freedom, or 0 if untested."""
    assert shots.runs is not None
    features = _features(shots, width)
    _, run_of_entry = np.unique(shots.runs, return_inverse=True)
    sizes, shares = _shares_by_label(run_of_entry, shots.tallies, features)
    overall = sizes @ shares / sizes.sum()
    is_tested = np.minimum(overall, 1 - overall) * sizes.min() >= _LEAST_EXPECTED
    shot_variances = np.where(is_tested, overall * (1 - overall), np.inf)
    between_runs = sizes @ (shares - overall) ** 2 / shot_variances
    degrees = len(sizes) - 1
    if shots.twirls is None or (shots.twirls == UNTWIRLED).all():
        return np.array([between_runs, degrees * is_tested])

    from scipy.special import chdtri, fdtrc

    # Coherent errors make twirls differ even on a steady device, so runs are compared by an analysis of variance.
    labels, twirl_of_entry = distinct_rows(np.column_stack([run_of_entry, shots.twirls]))
    twirl_sizes, twirl_shares = _shares_by_label(twirl_of_entry, shots.tallies, features)
    within_degrees = len(labels) - len(sizes)
    if not within_degrees:
        return np.zeros((2, features.shape[1]))
    within_runs = twirl_sizes @ (twirl_shares - shares[labels[:, 0]]) ** 2 / shot_variances
    ratios = between_runs / degrees / np.maximum(1, within_runs / within_degrees)
    return np.array([chdtri(degrees, fdtrc(degrees, within_degrees, ratios)), degrees * is_tested])


def _shares_by_label(labels: Array, tallies: Array, features: Array) -> tuple[Array, Array]:
    """The (labels,) shots, and the (labels, features) share of them that has each feature."""
    sizes = np.bincount(labels, tallies)
    hits = np.column_stack([np.bincount(labels, tallies * feature) for feature in features.T])
    return sizes, hits / sizes[:, None]
