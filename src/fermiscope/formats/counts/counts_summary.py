"""What a file of counts holds, as far as that can be said without its plan."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fermiscope.base import limits
from fermiscope.base.errors import FermiscopeError
from fermiscope.base.files import FilePath, about, decode, read_bytes
from fermiscope.formats.counts.counts_file import parse_journal
from fermiscope.formats.counts.histogram_text import parse_histograms
from fermiscope.formats.counts.histograms import checked_values, unwrapped
from fermiscope.formats.sealed import kind_of


def summarise_counts(path: FilePath) -> dict[str, Any]:
    """The fields that `inspect` shows."""
    with about(path):
        text = decode(read_bytes(path, limits.PLAN_BYTES))
        if kind_of(text) == "counts":
            return _of_journal(text.replace("\0", "?"))
        return _of_histograms(parse_histograms(text))


def _of_journal(text: str) -> dict[str, Any]:
    counts, pending, _, torn = parse_journal(text)
    circuits = {circuit for batch in counts.batches for circuit in np.unique(batch.circuits).tolist()}
    return {
        "kind": "counts",
        "fingerprint": counts.fingerprint,
        "circuits": len(circuits),
        "shots": counts.shots,
        "qubits": counts.width,
        "batches": len(counts.batches),
        "jobs_to_fetch": [receipt.job for receipt in pending],
        "cut_short": bool(torn),
    }


def _of_histograms(document: Any) -> dict[str, Any]:
    entries, shots_of_each = unwrapped(document, None)
    histograms: list[Mapping[Any, Any]] = []
    totals = []
    for entry in entries.values():
        histogram, stated = unwrapped(entry, shots_of_each)
        if histogram:
            histograms.append(histogram)
            totals.append(_shots_behind(histogram, stated))
    if not histograms:
        raise FermiscopeError("there are no counts")
    fingerprints = sorted({str(name).partition("-")[0].lower() for name in entries})
    return {
        "kind": "counts" if None not in totals else "probabilities, without their shots",
        "fingerprint": ", ".join(fingerprints),
        "circuits": len(histograms),
        "shots": None if None in totals else sum(filter(None, totals)),
        "first_outcome": str(next(iter(histograms[0]))),
    }


def _shots_behind(histogram: Mapping[Any, Any], stated: object) -> int | None:
    values = checked_values(histogram)
    if isinstance(stated, int | float) and 1 <= stated <= limits.SHOTS and values.sum() < 2:
        return int(stated)
    return None if (values % 1).any() else int(values.sum())
