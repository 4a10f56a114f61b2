"""Atoms in an .xyz file or a bare list, and what its comment says of them.

Parsed here because PySCF's own reader evaluates coordinates as Python.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fermiscope.base.arrays import Array
from fermiscope.base.errors import FermiscopeError, warn
from fermiscope.formats.tables import (
    COMMENT,
    FAILED_CELL,
    Cell,
    Line,
    column_name,
    is_index,
    parse_numbers,
    split_cells,
)

_NUMBER = re.compile(r"[+-]?(?:[0-9]+[.,]?[0-9]*|[.,][0-9]+)(?:(?:[eEdD]|\*\^)[+-]?[0-9]+)?")
_WHOLE = re.compile(r"[+-]?[0-9]+")
_ATOM_LABEL = re.compile(r"([A-Za-z]+)(?:[-_:]?[0-9]+[A-Za-z']?|\([0-9]+\)|_\w+)?")
_ISOTOPES = {"D": 1, "T": 1}
_ELEMENT_HEADINGS = ("element", "symbol", "atom", "species", "atomic number", "label", "name")
_EARLY_LINES = 12


class Frame(NamedTuple):
    """`numbers` are atomic numbers, and `positions` has shape (atoms, 3), in the file's unit."""

    comment: str
    numbers: list[int]
    positions: Array


class _Row(NamedTuple):
    line: Line
    cells: list[str]


def has_atoms(text: str) -> bool:
    """Whether an early line is a word or whole number beside three or more numbers."""
    lines = [line for line in text[:10_000].split("\n") if line.strip()][:_EARLY_LINES]
    for line in lines:
        cells = _cells(line)
        numbers = [cell for cell in cells if _NUMBER.fullmatch(cell)]
        words = [cell for cell in cells if cell not in numbers]
        if any(re.fullmatch(r"(?i)[IXYZ]{2,}|[XZ][0-9]*", word) for word in words):
            continue  # Pauli labels, though I and Y are also elements
        if len(numbers) >= 3 and len(cells) >= 4 and _is_atom(cells):
            return True
    return _Header.of(lines[:_EARLY_LINES]) is not None


def parse_frames(text: str) -> list[Frame]:
    lines = [Line(number, line.strip()) for number, line in enumerate(text.split("\n"), 1)]
    content = [line for line in lines if line.text.strip(",;\t")]
    remarks = []
    while content and COMMENT.match(content[0].text):
        remarks.append(content.pop(0).text)
    if not content:
        raise FermiscopeError("there are no atoms")
    if _count(content[0]) is None:
        return [_bare_frame(content, remarks)]
    frames = []
    place = 0
    while place < len(content):
        frame, place = _counted_frame(content, place)
        frames.append(frame._replace(comment=" ".join([*remarks, frame.comment]).strip()))
    return frames


def _cells(line: str) -> list[str]:
    """A comma separates cells unless the line has enough of them without it."""
    content = re.split(r"[#!]", line)[0].strip()
    separator = next((mark for mark in ";\t" if content.count(mark) >= 3), None)
    cells = split_cells(content, separator)
    if separator == "\t":
        cells = split_cells(content, None)
    if len(cells) < 4 or any(cell.endswith(",") for cell in cells):
        cells = [word for cell in split_cells(content, ",") for word in cell.split()]
    return [cell for cell in cells if cell]


def _count(line: Line) -> int | None:
    match = re.fullmatch(r"([0-9]{1,9})(?:\.0+)?(?:\s+atoms?)?[\s,;]*(?:#.*)?", line.text)
    return int(match[1]) if match else None


def _atomic_number(cell: str) -> int | None:
    from pyscf.data.elements import ATOMIC_NAMES, ELEMENTS

    if re.fullmatch(r"[0-9]{1,3}(?:\.0*)?", cell):
        number = int(float(cell))
        return number if 0 < number < len(ELEMENTS) else None
    label = _ATOM_LABEL.fullmatch(cell)
    name = label[1].capitalize() if label else ""
    for names in (ELEMENTS, ATOMIC_NAMES):
        if name in names[1:]:
            return int(names.index(name))
    return _ISOTOPES.get(name)


def _is_atom(cells: Sequence[str]) -> bool:
    """Whether an element, perhaps after an index, is followed by three numbers."""
    for start in (0, 1):
        coordinates = cells[start + 1 : start + 4]
        if len(coordinates) == 3 and all(map(_NUMBER.fullmatch, coordinates)) and _atomic_number(cells[start]):
            return start == 0 or cells[0].isdecimal()
    return False


def _counted_frame(lines: list[Line], place: int) -> tuple[Frame, int]:
    """The frame whose number of atoms stands at `place`, and the place after it."""
    heading = lines[place]
    stated = _count(heading)
    assert stated is not None
    comment = ""
    start = place + 1
    has_comment_line = start < len(lines) and lines[start].number == heading.number + 1
    if has_comment_line:
        comment = lines[start].text
        start += 1
    stop = start
    while stop < len(lines) and _count(lines[stop]) is None:
        stop += 1
    atoms = [line for line in lines[start:stop] if _cells(line.text)]
    if len(atoms) == stated - 1 and _is_atom(_cells(comment)):
        atoms.insert(0, lines[start - 1])
        comment = ""
    elif len(atoms) == stated + 1 and not comment and not _is_atom(_cells(atoms[0].text)):
        comment = atoms.pop(0).text
    if not atoms or len(atoms) != stated:
        raise FermiscopeError(
            f"line {heading.number} announces {stated} atoms, but {len(atoms)} lines follow it and its comment"
        )
    return _frame(comment, [_Row(line, _cells(line.text)) for line in atoms]), stop


class _Header(NamedTuple):
    """Which of some lines names the columns, and the places of the element, x, y and z."""

    line: int
    places: list[int]

    @classmethod
    def of(cls, lines: Sequence[str]) -> "_Header | None":
        for number, line in enumerate(lines):
            names = [column_name(cell) for cell in _cells(re.sub(r"\s*[(\[].*?[)\]]", "", line))]
            element = next((name for name in _ELEMENT_HEADINGS if name in names), None)
            if element and {"x", "y", "z"} <= set(names):
                return cls(number, [names.index(name) for name in (element, "x", "y", "z")])
        return None


def _bare_frame(lines: list[Line], remarks: list[str]) -> Frame:
    """Atoms with no number above them, perhaps under a title or named columns."""
    rows = [_Row(line, _cells(line.text)) for line in lines]
    header = _Header.of([line.text for line in lines[:_EARLY_LINES]])
    start = 0 if header is None else header.line + 1
    while start < len(rows) - 1 and _is_title(rows[start].cells):
        if header is not None and re.search(r"[0-9]", lines[start].text):
            break  # under a header, only a row of units may come first
        start += 1
    for line, row in zip(lines, rows, strict=True):
        if FAILED_CELL.search(line.text) and not _is_atom(row.cells):
            raise _not_an_atom(line)
    comment = "\n".join([*remarks, *(line.text for line in lines[:start])])
    atoms = [row for row in rows[start:] if row.cells]
    if not atoms:
        raise FermiscopeError("there are no atoms")
    if header is None:
        return _frame(comment, atoms)
    has_index = all(len(row.cells) > max(header.places) + 1 for row in atoms) and lines[header.line].text[0] in ",;"
    named = []
    for line, cells in atoms:
        if len(cells) <= max(header.places):
            raise _not_an_atom(line)
        named.append(_Row(line, [cells[place + has_index] for place in header.places]))
    return _frame(comment, named)


def _is_title(cells: list[str]) -> bool:
    """Words, or a charge and a multiplicity, but not a damaged atom."""
    if len(cells) == 2 and all(map(_WHOLE.fullmatch, cells)):
        return True
    numbers = sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)
    is_symbol = bool(cells) and len(cells[0]) <= 2 and _atomic_number(cells[0]) is not None
    if is_symbol and (numbers > 1 or (cells[0].isalpha() and (numbers or len(cells) == 1))):
        return False
    return numbers < max(2, len(cells) / 2)


def _not_an_atom(line: Line) -> FermiscopeError:
    return FermiscopeError(
        f"line {line.number}: {line.text[:40]!r} is not an element and three coordinates; "
        "an atom's label must be its symbol, perhaps with a number"
    )


def _frame(comment: str, rows: list[_Row]) -> Frame:
    is_wide = all(len(row.cells) >= 5 and _atomic_number(row.cells[1]) for row in rows)
    if is_wide and is_index([row.cells[0] for row in rows]):
        rows = [_Row(line, cells[1:]) for line, cells in rows]
    numbers = []
    for line, cells in rows:
        if len(cells) < 4 or not _atomic_number(cells[0]) or not all(map(_NUMBER.fullmatch, cells[1:4])):
            raise _not_an_atom(line)
        numbers.append(_atomic_number(cells[0]) or 0)
    first = _stated_column(comment) or _first_coordinate(rows, numbers)
    return Frame(comment, numbers, _positions(rows, first))


def _positions(rows: list[_Row], first: int) -> Array:
    cells = []
    for line, own in rows:
        if len(own) < first + 3:
            raise _not_an_atom(line)
        # No coordinate is in the thousands, so any comma is a decimal one.
        cells += [Cell(f"line {line.number}", cell.replace(",", ".")) for cell in own[first : first + 3]]
    positions = np.array(parse_numbers(cells, "a coordinate")).real.reshape(-1, 3)
    for row, position in zip(rows, positions, strict=True):
        if not (np.abs(position) < 1e9).all():
            raise _not_an_atom(row.line)
    return positions


def _stated_column(comment: str) -> int | None:
    """Where the extended format's Properties=species:S:1:pos:R:3 puts x."""
    properties = re.search(r"Properties=\"?((?:\w+:[A-Z]:[0-9]:)+?)pos:R:3", comment)
    if properties is None:
        return None
    return sum(map(int, properties[1].split(":")[2::3]))


def _first_coordinate(rows: list[_Row], numbers: list[int]) -> int:
    """1 if x follows the element, and 2 if a nuclear charge, an index or a flag comes between."""
    widths = {len(row.cells) for row in rows}
    has_room = all(len(row.cells) >= 5 and _NUMBER.fullmatch(row.cells[4]) for row in rows)
    if not has_room:
        if len(widths) > 1 and any(len(cells) == 5 and _WHOLE.fullmatch(cells[1]) for _, cells in rows):
            wide = next(line for line, cells in rows if len(cells) > 4)
            if all(map(_NUMBER.fullmatch, _cells(wide.text)[1:])):
                raise FermiscopeError(f"line {wide.number}: this atom has a number more than others; give only x, y, z")
        return 1
    column = [row.cells[1] for row in rows]
    values = _positions(rows, 1)[:, 0]
    if (values != values.round()).any() or widths == {7}:  # seven are positions and forces
        return 1
    if (values == numbers).all() and (len(set(numbers)) > 1 or numbers[0] > 1):
        return 2
    if not all(map(_WHOLE.fullmatch, column)) and (values != numbers).any():
        return 1
    if all(not _WHOLE.fullmatch(cell) for row in rows for cell in row.cells[2:5]) and "." not in "".join(column):
        return 2
    apart = [_are_apart(_positions(rows, first)) for first in (1, 2)]
    if apart[0] != apart[1]:
        return 1 if apart[0] else 2
    is_flag = np.isin(values, (0, -1)).all()
    if not (is_flag or is_index(column) or (values == numbers).all()):
        return 1
    warn(
        "each atom has a number too many; the first is taken for a flag, index or nuclear charge, and the next three "
        "for x, y and z. If it is x, remove the columns after z"
    )
    return 2


def _are_apart(positions: Array) -> bool:
    """No bond is under half an ångström."""
    from scipy.spatial import KDTree

    return not len(KDTree(positions).query_pairs(0.5, output_type="ndarray"))
