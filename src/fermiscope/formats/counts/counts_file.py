"""Counts files: a header line, then one line for each job or batch, only ever added to. See docs/formats.md."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from math import inf
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from fermiscope.base import limits
from fermiscope.base.errors import FermiscopeError, require_real, some, warn
from fermiscope.base.files import FilePath, about, decode, parse_json, read_bytes, replacing
from fermiscope.formats.counts.histogram_text import parse_histograms
from fermiscope.formats.counts.histograms import from_histograms
from fermiscope.formats.sealed import (
    VERSIONS,
    damage_as_error,
    decode_array,
    encode_array,
    kind_of,
    kind_of_file,
    seal,
    unseal,
)
from fermiscope.plans.counts import Batch, Counts, KnownNoise, NumberedCircuits, Receipt, require_counts_of
from fermiscope.plans.plan import Plan

_ARRAYS = {"circuits": np.int32, "outcomes": np.uint64, "tallies": np.int64}


class UnsavedCountsError(FermiscopeError):
    """A batch was measured but could not be written.

    Attributes:
        counts: That batch, with all the earlier ones.
    """

    counts: Counts


class _Lost(NamedTuple):
    """The job that was to give this batch never will."""

    batch: str


class _Contents(NamedTuple):
    """`torn` is what follows the last whole line: a write that was cut short."""

    counts: Counts
    pending: list[Receipt]
    source: str | None
    torn: str


def _header(counts: Counts, source: str | None) -> bytes:
    fields = {"fingerprint": counts.fingerprint, "width": counts.width, "source": source}
    return seal({"format": "fermiscope-counts", "version": VERSIONS["counts"]} | fields)


def _line(batch: Batch) -> bytes:
    record: dict[str, Any] = {"id": batch.id}
    for name, dtype in _ARRAYS.items():
        record[name] = encode_array(getattr(batch, name).astype(dtype, copy=False))
    if batch.twirls is not None:
        record["twirls"] = encode_array(batch.twirls.astype(np.int32, copy=False))
    if batch.was_prepared:
        record["prepared"] = True
    if batch.noise is not None:
        record["noise"] = batch.noise
    return seal(record)


def _parse_line(line: str) -> Batch | Receipt | _Lost:
    record = unseal(parse_json(line))
    with damage_as_error():
        if "lost" in record:
            return _Lost(str(record["lost"]))
        noise = _noise(record.get("noise"))
        if "job" in record:
            circuits = tuple(map(int, record["circuits"]))
            is_twirled = record.get("twirled") is True
            return Receipt(str(record["job"]), str(record["batch"]), circuits, int(record["shots"]), is_twirled, noise)
        arrays = {name: decode_array(record[name]).astype(dtype, casting="no") for name, dtype in _ARRAYS.items()}
        if "twirls" in record:
            arrays["twirls"] = decode_array(record["twirls"]).astype(np.int32, casting="no")
        return Batch(str(record["id"]), **arrays, was_prepared=record.get("prepared") is True, noise=noise)


def _noise(figures: Any) -> KnownNoise | None:
    if figures is None:
        return None
    return KnownNoise(*(require_real("a batch's noise", figure, 0, inf) for figure in figures))


def save_counts(counts: Counts, path: FilePath) -> None:
    """Write counts as `collect` does.

    Args:
        counts: The batches to write. Each keeps its id.
        path: The file. An existing one is replaced only once the new one is whole.
    """
    with replacing(path) as stream:
        stream.write(_header(counts, None))
        stream.writelines(map(_line, counts.batches))


def parse_journal(text: str) -> _Contents:
    lines = text.split("\n")
    first = next(number for number, line in enumerate(lines) if line.strip())
    header = unseal(parse_json(lines[first]), "counts")
    records = []
    torn = ""
    for number, line in enumerate(lines[first + 1 :], first + 2):
        if not line.strip():
            continue
        try:
            records.append(_parse_line(line))
        except FermiscopeError as error:
            if number < len(lines):
                raise FermiscopeError(
                    f"line {number}: the batch is damaged; delete that line to keep the others"
                ) from error
            torn = line
    batches = tuple(record for record in records if isinstance(record, Batch))
    settled = {batch.id for batch in batches} | {record.batch for record in records if isinstance(record, _Lost)}
    pending = [record for record in records if isinstance(record, Receipt) and record.batch not in settled]
    with damage_as_error():
        counts = Counts(str(header["fingerprint"]), int(header["width"]), batches)
        return _Contents(counts, pending, header["source"], torn)


def load_counts(path: FilePath, plan: Plan, *, reverse_bits: bool = False, shots: int | None = None) -> Counts:
    """Read what `collect` wrote, or JSON of the form {circuit id: {bit string: count}}, or CSV.

    Args:
        path: The file.
        plan: The plan that was run. Counts of other circuits are refused.
        reverse_bits: The JSON's or CSV's bit strings have bit 0 leftmost. Files from `collect` have no such choice.
        shots: Those of each circuit, if the file holds probabilities and does not say.

    Returns:
        The counts. A last batch that was cut short is left out, with a warning.
    """
    with about(path):
        data = read_bytes(path, limits.PLAN_BYTES)
        if kind_of_file(path) == "counts":
            data = data.replace(b"\0", b"?")  # a power cut can leave zeros where the last batch should be
        text = decode(data)
        del data
        if kind_of(text) == "plan":
            raise FermiscopeError("this is a plan file, not counts")
        if kind_of(text) is None:
            return from_histograms(plan, parse_histograms(text), reverse_bits=reverse_bits, shots=shots)
        counts, pending, _, torn = parse_journal(text)
        counts.require_for(plan)
        if pending:
            warn(f"{path}: the jobs {some([receipt.job for receipt in pending])} have not been fetched yet")
        if torn:
            warn(f"{path}: the last batch was cut short and is left out; run collect again to finish")
        return counts


class Journal:
    """An open counts file. Each method returns once its line is on disk; if it cannot be, the file is as it was.

    Attributes:
        counts: What the file held when it was opened.
        pending: The jobs that were submitted and whose counts are still to come.
    """

    def __init__(self, path: FilePath, stream: IO[bytes], counts: Counts, pending: list[Receipt]) -> None:
        self.path = path
        self._stream = stream
        self.counts = counts
        self.pending = pending

    def append(self, batch: Batch) -> None:
        self._write(_line(batch))
        self._settle(batch.id)

    def expect(self, receipt: Receipt) -> None:
        self._write(seal(receipt._asdict()))
        self.pending = [*self.pending, receipt]

    def write_off(self, receipt: Receipt) -> None:
        self._write(seal({"lost": receipt.batch}))
        self._settle(receipt.batch)

    def _settle(self, batch: str) -> None:
        self.pending = [receipt for receipt in self.pending if receipt.batch != batch]

    def _write(self, content: bytes) -> None:
        size = self._stream.seek(0, os.SEEK_END)
        line = memoryview(content)
        try:
            while line:
                written = self._stream.write(line)
                line = line[written:]
            os.fsync(self._stream.fileno())
        except OSError:
            with suppress(OSError):
                self._stream.truncate(size)
            raise


@contextmanager
def open_journal(path: FilePath, circuits: NumberedCircuits, source: str | None) -> Iterator[Journal]:
    """Create the file or reopen it. `source` identifies the state that is to be run, so that two are never mixed."""
    with about(path):
        file = Path(path)
        is_empty = file.is_file() and not file.stat().st_size
        if is_empty or not file.exists():
            with replacing(path) as created:
                created.write(_header(Counts(circuits.fingerprint, circuits.width), source))
        if kind_of_file(path) != "counts":
            raise FermiscopeError("the file exists and was not written by collect; give another name")
        stream = file.open("r+b", buffering=0)
    with stream:
        with about(path):
            _lock(stream)
            data = stream.read()
            counts, pending, earlier_source, torn = parse_journal(data.decode("latin-1"))
            require_counts_of(counts, circuits)
            if not all(circuit in range(circuits.numbered) for receipt in pending for circuit in receipt.circuits):
                raise FermiscopeError("a job in the file does not fit the plan's circuits")
            if source is not None and earlier_source not in (None, source):
                raise FermiscopeError("the file holds counts of another state or other parameters; give another name")
            if torn:
                stream.truncate(len(data) - len(torn))
            elif not data.endswith(b"\n"):
                stream.write(b"\n")
            del data
        yield Journal(path, stream, counts, pending)


def _lock(stream: IO[bytes]) -> None:
    if sys.platform != "win32":
        import fcntl

        try:
            fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError as error:
            raise FermiscopeError("another process is collecting into this file") from error
        except OSError:
            pass  # some network file systems have no locks
