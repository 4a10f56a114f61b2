"""Collecting what a plan still lacks, saving each batch as it arrives."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fermiscope.base.arrays import Array
from fermiscope.base.files import FilePath
from fermiscope.execution.runner import Runner
from fermiscope.formats.counts.counts_file import Journal, UnsavedCountsError, open_journal
from fermiscope.plans.counts import Batch, Counts, Receipt
from fermiscope.plans.plan import Plan

# A second stage starts its random streams here, beyond the pilot's, even if the pilot's file is elsewhere.
_AFTER_A_PILOT = 2**60


def lacking(plan: Plan, counts: Counts, pending: Sequence[Receipt] = ()) -> Array:
    """The order for a `Runner`: a row for each circuit that needs more shots than it has and has `pending`."""
    pilot, rest = counts.stages(plan)
    from_the_pilot = shots_in_hand(pilot, (), plan.circuits)
    in_hand = shots_in_hand(rest, pending, plan.circuits)
    needed = plan.circuit_shots - in_hand
    calibrations = plan.design.calibrations
    needed[calibrations] -= from_the_pilot[calibrations]  # one calibration serves both stages
    had = in_hand + _AFTER_A_PILOT if plan.pilot else in_hand
    return np.column_stack([np.arange(plan.circuits), had, needed])[needed > 0]


def shots_in_hand(counts: Counts, pending: Sequence[Receipt], circuits: int) -> Array:
    """For each of the first so many circuits, the shots that it has or that a job will bring."""
    shots = np.zeros(circuits, np.int64)
    for batch in counts.batches:
        is_wanted = batch.circuits < circuits
        np.add.at(shots, batch.circuits[is_wanted], batch.tallies[is_wanted])
    for receipt in pending:
        np.add.at(shots, [circuit for circuit in receipt.circuits if circuit < circuits], receipt.shots)
    return shots


def gather(plan: Plan, runner: Runner[Any, Any]) -> Counts:
    """Run all the plan's shots."""
    nothing = Counts(plan.fingerprint, plan.design.width)
    return extended(nothing, runner.run(lacking(plan, nothing)))


def gather_into(path: FilePath, plan: Plan, runner: Runner[Any, Any], state_label: str) -> Counts:
    """Run what the file lacks, and add it there. `state_label` keeps the counts of two states from mixing."""
    with open_journal(path, plan.design, state_label) as journal:
        counts = extended(journal.counts, runner.resume(journal), journal)
        return extended(counts, runner.run(lacking(plan, counts, journal.pending)), journal)


def extended(counts: Counts, arriving: Iterable[Batch], journal: Journal | None = None) -> Counts:
    """With the batches that arrive, each saved at once. Whatever stops them carries the `counts` so far."""
    batches = list(counts.batches)
    try:
        for arrived in arriving:
            batch = replace(arrived, was_prepared=True)
            batches.append(batch)
            if journal is not None:
                _save(batch, journal)
    except (Exception, KeyboardInterrupt) as error:
        vars(error)["counts"] = replace(counts, batches=tuple(batches))
        raise
    return replace(counts, batches=tuple(batches))


def _save(batch: Batch, journal: Journal) -> None:
    try:
        journal.append(batch)
    except OSError as error:
        raise UnsavedCountsError(
            f"{journal.path}: {error.strerror or error}; the batches saved so far are whole, and collect can resume"
        ) from error
