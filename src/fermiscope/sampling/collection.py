"""Collecting what a plan still lacks, saving each batch as it arrives."""

from typing import Any

import numpy as np

from fermiscope.base.arrays import Array
from fermiscope.base.files import FilePath
from fermiscope.formats.counts_file import UnsavedCountsError, open_journal
from fermiscope.plans.counts import Counts
from fermiscope.plans.plan import Plan
from fermiscope.sampling.runner import Runner

# A second stage starts its random streams here, beyond the pilot's, even if the pilot's file is elsewhere.
_AFTER_A_PILOT = 2**60


def lacking(plan: Plan, counts: Counts) -> Array:
    """The order for a `Runner`: a row for each circuit that needs more shots."""

    def totals(stage: Counts) -> Array:
        shots = np.zeros(plan.design.numbered, np.int64)
        for batch in stage.batches:
            np.add.at(shots, batch.circuits, batch.tallies)
        return shots[: plan.circuits]

    pilot, rest = map(totals, counts.stages(plan))
    needed = plan.circuit_shots - rest
    calibrations = plan.design.calibrations
    needed[calibrations] -= pilot[calibrations]  # one calibration serves both stages
    had = rest + _AFTER_A_PILOT if plan.pilot else rest
    return np.column_stack([np.arange(plan.circuits), had, needed])[needed > 0]


def gather(plan: Plan, runner: Runner[Any, Any], earlier: Counts | None = None) -> Counts:
    """Run what the `earlier` counts lack."""
    earlier = earlier or Counts(plan.fingerprint, plan.design.width)
    batches = tuple(runner.run(lacking(plan, earlier)))
    return Counts(earlier.fingerprint, earlier.width, earlier.batches + batches)


def gather_into(path: FilePath, plan: Plan, runner: Runner[Any, Any], state_label: str) -> Counts:
    """Run what the file lacks, and add it there. `state_label` keeps the counts of two states from mixing."""
    with open_journal(path, plan, state_label) as journal:
        batches = list(journal.counts.batches)
        for batch in runner.run(lacking(plan, journal.counts)):
            batches.append(batch)
            try:
                journal.append(batch)
            except OSError as error:
                failure = UnsavedCountsError(
                    f"{path}: {error.strerror or error}; the batches saved so far are whole, and collect can resume"
                )
                failure.counts = Counts(plan.fingerprint, plan.design.width, tuple(batches))
                raise failure from error
    return Counts(plan.fingerprint, plan.design.width, tuple(batches))
