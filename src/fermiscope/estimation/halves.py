"""Two halves of the shots, so that weights fitted to one can be used on the other without a bias."""

import zlib
from dataclasses import replace

import numpy as np

from fermiscope.estimation.measurements import Measurements

# A fit takes each setting to have also seen this many shots of the fully mixed state. With fewer, rare outcomes that
# a half has missed get huge weights, and error bars cover too seldom.
PRIOR_SHOTS = 10.0
# A fit flatters itself, so its weights are used only if they promise a variance under this part of the plan's.
WORTHWHILE = 0.7


def halves_of(measured: Measurements) -> tuple[Measurements, Measurements] | None:
    """Each shot goes to one by the toss of a coin. None if that leaves a setting too few for an error bar."""
    shots = measured.kept
    # Seeded by the counts: the same counts give the same estimate, and others get unrelated tosses.
    rng = np.random.default_rng(zlib.crc32(np.ascontiguousarray(shots.tallies).data))
    heads = shots.drawn(0.5, rng)
    first = shots.retallied(heads)
    second = shots.retallied(shots.tallies - heads)
    design = measured.plan.design
    circuits = design.basis_changes if measured.is_mitigated else design.measurements
    if min(first.totals[circuits].min(), second.totals[circuits].min()) < 2:
        return None
    return replace(measured, kept=first), replace(measured, kept=second)
