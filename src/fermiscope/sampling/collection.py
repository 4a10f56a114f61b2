"""Collecting what a plan still lacks, saving each batch as it arrives."""

from collections.abc import Callable, Iterator
from contextlib import nullcontext

import numpy as np

from fermiscope.base.arrays import Array
from fermiscope.base.files import FilePath
from fermiscope.formats.counts_file import UnsavedCountsError, open_journal
from fermiscope.plans.counts import Batch, Counts
from fermiscope.plans.plan import Plan

Source = Callable[[Array], Iterator[Batch]]


def lacking(plan: Plan, counts: Counts) -> Array:
    """A row for each circuit that needs more: its index, the shots it has, and the shots it needs."""

    def totals(part: Counts) -> Array:
        found = np.zeros(len(plan.settings) + 2, np.int64)
        for batch in part.batches:
            np.add.at(found, batch.circuits, batch.tallies)
        return found[: plan.circuits]

    pilot, rest = map(totals, counts.stages(plan))
    needed = plan.circuit_shots - rest
    needed[len(plan.settings) :] -= pilot[len(plan.settings) :]  # one calibration serves both stages
    # A later stage starts its random streams beyond the pilot's, even if the pilot's file is elsewhere.
    had = rest + bool(plan.pilot) * 2**60
    return np.column_stack([np.arange(plan.circuits), had, needed])[needed > 0]


def gather(
    plan: Plan, source: Source, counts: Counts | None = None, path: FilePath | None = None, label: str = ""
) -> Counts:
    """Run `source` for what `counts`, or the file, still lacks. `label` identifies the state in the file."""
    with nullcontext() if path is None else open_journal(path, plan, label) as journal:
        counts = journal.counts if journal else counts or Counts(plan.fingerprint, plan.settings.width)
        batches = list(counts.batches)
        for batch in source(order) if len(order := lacking(plan, counts)) else ():
            batches.append(batch)
            try:
                if journal:
                    journal.append(batch)
            except OSError as error:
                failure = UnsavedCountsError(
                    f"{path}: {error.strerror or error}; the batches saved so far are whole, and collect can resume"
                )
                failure.counts = Counts(counts.fingerprint, counts.width, tuple(batches))
                raise failure from error
    return Counts(counts.fingerprint, counts.width, tuple(batches))
