"""Counts files: a header line, then one line for each batch, only ever added to. See docs/formats.md."""

import os
import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import numpy as np

from fermiscope.base import limits
from fermiscope.base.errors import FermiscopeError, warn
from fermiscope.base.files import FilePath, about, decode, parse_json, read_bytes, replacing
from fermiscope.formats.histograms import from_histograms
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
from fermiscope.plans.counts import Batch, Counts
from fermiscope.plans.plan import Plan

_ARRAYS = {"circuits": np.int32, "outcomes": np.uint64, "tallies": np.int64}


class UnsavedCountsError(FermiscopeError):
    """A batch was measured but could not be written.

    Attributes:
        counts: That batch, with all the earlier ones.
    """

    counts: Counts


def _header(counts: Counts, source: str | None) -> bytes:
    fields = {"fingerprint": counts.fingerprint, "width": counts.width, "source": source}
    return seal({"format": "fermiscope-counts", "version": VERSIONS["counts"]} | fields)


def _line(batch: Batch) -> bytes:
    record: dict[str, Any] = {"id": batch.id}
    for name, dtype in _ARRAYS.items():
        record[name] = encode_array(getattr(batch, name).astype(dtype, copy=False))
    return seal(record)


def _parse_batch(line: str) -> Batch:
    record = unseal(parse_json(line))
    with damage_as_error():
        arrays = {name: decode_array(record[name]).astype(dtype, casting="no") for name, dtype in _ARRAYS.items()}
        return Batch(str(record["id"]), **arrays)


def save_counts(counts: Counts, path: FilePath) -> None:
    """Write counts as `collect` does.

    Args:
        counts: The batches to write. Each keeps its id.
        path: The file. An existing one is replaced only once the new one is whole.
    """
    with replacing(path) as stream:
        stream.write(_header(counts, None))
        stream.writelines(map(_line, counts.batches))


def _parse_journal(text: str) -> tuple[Counts, str | None, str]:
    """The counts, their source, and what follows the last whole batch: a write that was cut short."""
    lines = text.split("\n")
    first = next(number for number, line in enumerate(lines) if line.strip())
    header = unseal(parse_json(lines[first]), "counts")
    batches = []
    torn = ""
    for number, line in enumerate(lines[first + 1 :], first + 2):
        if not line.strip():
            continue
        try:
            batches.append(_parse_batch(line))
        except FermiscopeError as error:
            if number < len(lines):
                raise FermiscopeError(
                    f"line {number}: the batch is damaged; delete that line to keep the others"
                ) from error
            torn = line
    with damage_as_error():
        counts = Counts(str(header["fingerprint"]), int(header["width"]), tuple(batches))
        return counts, header["source"], torn


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    mapping = dict(pairs)
    if len(mapping) < len(pairs):
        repeated, _ = Counter(key for key, _ in pairs).most_common(1)[0]
        raise FermiscopeError(f"the key {repeated!r} appears twice")
    return mapping


def load_counts(path: FilePath, plan: Plan, *, reverse_bits: bool = False) -> Counts:
    """Read what `collect` wrote, or JSON of the form {circuit id: {bit string: count}}.

    Args:
        path: The file.
        plan: The plan that was run. Counts of other circuits are refused.
        reverse_bits: The JSON's bit strings have bit 0 leftmost. Files from `collect` have no such choice.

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
            return from_histograms(plan, parse_json(text, _without_repeats), reverse_bits=reverse_bits)
        counts, _, torn = _parse_journal(text)
        counts.require_for(plan)
        if torn:
            warn(f"{path}: the last batch was cut short and is left out; run collect again to finish")
        return counts


class Journal:
    """An open counts file. `counts` is what it held when it was opened."""

    def __init__(self, stream: IO[bytes], counts: Counts) -> None:
        self._stream = stream
        self.counts = counts

    def append(self, batch: Batch) -> None:
        """Returns once the batch is on disk. If it cannot be, the file is left as it was."""
        size = self._stream.seek(0, os.SEEK_END)
        line = memoryview(_line(batch))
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
def open_journal(path: FilePath, plan: Plan, source: str) -> Iterator[Journal]:
    """Create the file or reopen it. `source` identifies the state, so that two are never mixed."""
    with about(path):
        file = Path(path)
        is_empty = file.is_file() and not file.stat().st_size
        if is_empty or not file.exists():
            with replacing(path) as created:
                created.write(_header(Counts(plan.fingerprint, plan.settings.width), source))
        if kind_of_file(path) != "counts":
            raise FermiscopeError("the file exists and was not written by collect; give another name")
        stream = file.open("r+b", buffering=0)
    with stream:
        with about(path):
            _lock(stream)
            data = stream.read()
            counts, earlier_source, torn = _parse_journal(data.decode("latin-1"))
            counts.require_for(plan)
            if earlier_source not in (None, source):
                raise FermiscopeError("the file holds counts of another state or other parameters; give another name")
            if torn:
                stream.truncate(len(data) - len(torn))
            elif not data.endswith(b"\n"):
                stream.write(b"\n")
            del data
        yield Journal(stream, counts)


def _lock(stream: IO[bytes]) -> None:
    if sys.platform != "win32":
        import fcntl

        try:
            fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError as error:
            raise FermiscopeError("another process is collecting into this file") from error
        except OSError:
            pass  # some network file systems have no locks
