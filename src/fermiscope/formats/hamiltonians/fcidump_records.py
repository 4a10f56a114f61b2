"""The records of an FCIDUMP file, and the integrals that they stand for."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import NoReturn

import numpy as np

from fermiscope.base.arrays import Array
from fermiscope.base.errors import FermiscopeError

# Single-precision programs write equivalent records that differ by almost this much.
TOLERANCE = 1e-6

_NUMBER = re.compile(r"([+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+))(?:[EDQ]([+-]?[0-9]+)|([+-][0-9]{3}))?", re.IGNORECASE)
_BRACKETED = re.compile(r"\(([^,()]*),([^,()]*)\)(.*)")
_COMMENT = re.compile("[!#]")
_BLOCK = 1 << 24


class ConflictError(FermiscopeError):
    """Two records that should be the same integral differ."""


def fortran_number(word: str) -> float:
    found = _NUMBER.fullmatch(word.strip())
    if found is None or not np.isfinite(value := float(f"{found[1]}e{found[2] or found[3] or 0}")):
        raise FermiscopeError(f"{word.strip()[:30]!r} is not a finite number")
    return value


def _lines(text: str, start: int) -> Iterator[tuple[int, str]]:
    """The numbers and content of the lines that hold a record."""
    for number, found in enumerate(
        re.compile("^.*$", re.MULTILINE).finditer(text[start:]), text.count("\n", 0, start) + 1
    ):
        if content := _COMMENT.split(found[0], maxsplit=1)[0].strip():
            yield number, content


@dataclass(frozen=True, eq=False)
class Records:
    """`indices` count from 1, as in the file. `places` number the records, for messages."""

    values: Array
    indices: Array
    places: Array
    text: str
    start: int

    def __getitem__(self, rows: Array | slice) -> "Records":
        return Records(self.values[rows], self.indices[rows], self.places[rows], self.text, self.start)

    def __len__(self) -> int:
        return len(self.values)

    def with_indices(self, indices: Array) -> "Records":
        return Records(self.values, indices, self.places, self.text, self.start)

    @property
    def ranks(self) -> Array:
        """4 for a two-electron integral, 2 for a one-electron one, 1 for an orbital energy, 0 for a constant."""
        return (self.indices > 0).sum(axis=1)

    def line(self, row: int) -> int:
        return next(islice(_lines(self.text, self.start), int(self.places[row]), None))[0]

    def refuse(self, bad: Array | np.bool, complaint: str) -> None:
        if bad.any():
            raise FermiscopeError(f"line {self.line(int(bad.argmax()))}: {complaint}")

    def tensor(self, orbitals: int, orders: list[tuple[tuple[int, ...], bool]]) -> Array:
        """Assign each record to each index order, conjugated where the order says so."""
        rank = len(orders[0][0])
        flat = np.zeros(orbitals**rank, self.values.dtype)
        indices = self.indices[:, :rank].astype(np.int64) - 1
        strides = [orbitals ** (rank - 1 - np.argsort(order)) for order, _ in orders]
        least, canonical = indices @ strides[0], self.values.copy()
        for stride, (_, conjugate) in zip(strides, orders, strict=True):
            lower = indices @ stride < least
            least[lower], canonical[lower] = (
                indices[lower] @ stride,
                self.values[lower].conj() if conjugate else self.values[lower],
            )
        _, first, group = np.unique(least, return_index=True, return_inverse=True)
        differs = np.abs(canonical - canonical[first][group]) > TOLERANCE * np.maximum(1, np.abs(canonical))
        if differs.any():
            row = int(differs.argmax())
            other = int(first[group[row]])
            raise ConflictError(
                f"lines {self.line(other)} and {self.line(row)} should hold the same integral, "
                f"but have {self.values[other]:.8g} and {self.values[row]:.8g}"
            )
        for stride, (_, conjugate) in zip(strides, orders, strict=True):
            flat[indices[first] @ stride] = self.values[first].conj() if conjugate else self.values[first]
        return flat.reshape((orbitals,) * rank)


def parse_records(text: str, start: int) -> Records:
    """Values are complex if the file writes them so, even when every imaginary part is 0."""
    table = _plain_table(text, start)
    if table is None:
        rows = [_parse_line(number, line) for number, line in _lines(text, start)]
        columns = next((len(row) for row, bracketed in rows if not bracketed), 0)
        for (number, _), (row, bracketed) in zip(_lines(text, start), rows, strict=True):
            if not bracketed and len(row) != columns:
                _refuse_fields(number, len(row))
        width = max((len(row) for row, _ in rows), default=5)
        table = np.array([row[:1] + [0.0] * (width - len(row)) + row[1:] for row, _ in rows]).reshape(-1, width)
    values = table[:, 0] + 1j * table[:, 1] if table.shape[1] == 6 else table[:, 0].copy()
    records = Records(values, table[:, -4:], np.arange(len(table)), text, start)
    whole = (records.indices >= 0) & (records.indices < 2**15) & (records.indices % 1 == 0)
    records.refuse(~whole.all(axis=1), "an index is negative, fractional or far too large")
    return records.with_indices(records.indices.astype(np.int16))


def _plain_table(text: str, start: int) -> Array | None:
    """The quick way, for columns of ordinary numbers. None sends the file through the careful one."""
    blocks = []
    while start < len(text):
        stop = text.find("\n", start + _BLOCK) + 1 or len(text)
        block, start = text[start:stop], stop
        if block.strip():
            try:
                blocks.append(np.loadtxt(block.replace("D", "E").split("\n"), ndmin=2, comments=None))
            except ValueError:
                return None
    usable = {block.shape[1] for block in blocks} in ({5}, {6}) and all(np.isfinite(block).all() for block in blocks)
    return np.vstack(blocks) if usable else None


def _parse_line(number: int, line: str) -> tuple[list[float], bool]:
    if bracketed := _BRACKETED.fullmatch(line):
        fields = [bracketed[1], bracketed[2], *bracketed[3].replace(",", " ").split()]
    else:  # a lone comma may be a decimal one, so commas separate only if they separate everything
        fields = line.split(",") if line.count(",") == 4 else line.split()
    if len(fields) not in ((6,) if bracketed else (5, 6)):
        _refuse_fields(number, len(fields))
    try:
        return [fortran_number(field) for field in fields], bool(bracketed)
    except FermiscopeError as error:
        raise FermiscopeError(f"line {number}: {error}") from None


def _refuse_fields(number: int, fields: int) -> NoReturn:
    raise FermiscopeError(
        f"line {number}: a record is a value and four indices, but this has {fields} fields; is the file cut short?"
    )
