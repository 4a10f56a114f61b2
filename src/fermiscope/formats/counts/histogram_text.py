"""Histograms in a text file: JSON, or a table with a row for each outcome or with a column for each circuit."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

from fermiscope.base.errors import FermiscopeError
from fermiscope.base.files import parse_json
from fermiscope.formats.tables import (
    SEPARATORS,
    Cell,
    column_name,
    content_lines,
    is_index,
    parse_numbers,
    split_cells,
    undecorated,
)

CIRCUIT_ID = re.compile(r"(?i)[0-9a-f]{12}-[\w.-]+")

_OUTCOME = re.compile(r"\|?(?:[0-9][0-9 _]*|0[xb][0-9a-fA-F]+)[>⟩]?")
_PLAIN_NUMBER = re.compile(r"(?:0|[1-9][0-9]*)(?:\.[0-9]+)?(?:[eE][+-]?[0-9]+)?")
_THOUSANDS = re.compile(r"[1-9][0-9]{0,2}(?:[,.][0-9]{3})+")
_COLUMNS = {
    "outcome": re.compile(r"\b(?:bits?|bitstrings?|outcomes?|states?|keys?|results?|measurements?)\b"),
    "value": re.compile(r"\b(?:counts?|freq\w*|prob\w*|occurrences?|tally|hits|values?|n|p)\b"),
    "shots": re.compile(r"\bshots\b"),
}
_FORMS = "counts are JSON of the form {circuit id: {bit string: count}}, or CSV with an id, bits and a count a line"

# What names a circuit, as `fullmatch` of a pattern does.
IsName = Callable[[str], object]
Row = tuple[str, list[str]]  # where it stands, and its cells


def parse_histograms(text: str, is_name: IsName = CIRCUIT_ID.fullmatch) -> Any:
    """{circuit's name: {outcome: value}}, or with {"shots": N, "counts": {...}} where the file gives shots."""
    text = undecorated(text)
    if text.lstrip().startswith(("{", "[")):
        document = parse_json(text, _without_repeats)
        if isinstance(document, dict) and isinstance(document.get("circuits"), list):  # a manifest
            document = document["circuits"]
        if isinstance(document, list) and document and all(isinstance(record, dict) for record in document):
            return _from_records(document, is_name)
        return _with_numbers(document)
    lines = content_lines(text)
    if not lines:
        raise FermiscopeError("the file is empty")
    for separator in (*SEPARATORS, None):
        rows = [(f"line {line.number}", split_cells(line.text, separator)) for line in lines]
        first = next((place for place, (_, cells) in enumerate(rows) if any(map(is_name, cells))), None)
        if first is not None and len(rows[first][1]) > 1:
            return _from_table(rows, first, is_name)
    raise FermiscopeError(f"no circuit is named in it; {_FORMS}")


def _with_numbers(document: Any, depth: int = 4) -> Any:
    """Some programs write every number as a string. Histograms lie no deeper than `depth`."""
    if isinstance(document, str) and _PLAIN_NUMBER.fullmatch(document):
        return float(document)
    if isinstance(document, dict) and depth and set(map(type, document.values())) & {str, dict}:
        return {key: _with_numbers(value, depth - 1) for key, value in document.items()}
    return document


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    mapping = dict(pairs)
    if len(mapping) < len(pairs):
        repeated, _ = Counter(key for key, _ in pairs).most_common(1)[0]
        raise FermiscopeError(f"the key {repeated[:70]!r} appears twice")
    return mapping


def _from_records(records: list[dict[str, Any]], is_name: IsName) -> Any:
    """Such as a manifest's entries with "counts" added, or a table's rows."""
    if all(isinstance(record.get("id"), str) and isinstance(record.get("counts"), dict) for record in records):
        # A manifest's "shots" are those planned, so they are left out.
        return _without_repeats([(record["id"], _with_numbers(record["counts"])) for record in records])
    if all({"id", "file"} <= record.keys() for record in records):
        raise FermiscopeError('this is a manifest of circuits to run; add each one\'s "counts": {bit string: count}')
    headings = list(records[0])
    rows = [(f"entry {number}", [str(record.get(key)) for key in headings]) for number, record in enumerate(records, 1)]
    return _from_long_table(headings, rows, is_name)


def _from_table(rows: list[Row], first: int, is_name: IsName) -> Any:
    """`first` is the first row that names a circuit."""
    _, cells = rows[first]
    if sum(map(bool, map(is_name, cells))) > 1 and not any(map(_OUTCOME.fullmatch, cells)):
        return _from_columns(cells, rows[first + 1 :], is_name)
    header: list[str] = []
    for where, above in rows[:first]:
        if (
            not header
            and len(above) > 1
            and not re.search(r"[0-9]", above[0])
            and all(map(_OUTCOME.fullmatch, above[1:]))
        ):
            return _from_grid(above, rows[first:], names_across=False)
        if sum(map(bool, map(_OUTCOME.fullmatch, above))) >= 2:
            raise FermiscopeError(f"{where} names no circuit; put # before it if it holds no counts")
        if "outcome" in _roles(above):
            header = above
    return _from_long_table(header, rows[first:], is_name)


def _from_columns(headings: list[str], rows: list[Row], is_name: IsName) -> dict[str, Any]:
    """A column for each circuit. Of the others, one has the outcomes and the rest are left out."""
    named = [place for place, heading in enumerate(headings) if is_name(heading)]
    others = [place for place in range(len(headings)) if place not in named]
    if not others:
        raise FermiscopeError("every column is a circuit's; the header needs a cell for the bit strings too")
    outcomes = _roles([heading * (place in others) for place, heading in enumerate(headings)]).get("outcome", others[0])
    places = [outcomes, *named]
    kept = []
    for where, cells in rows:
        padded = cells + [""] * (len(headings) - len(cells))
        kept.append((where, [padded[place] for place in places] + padded[len(headings) :]))
    return _from_grid([headings[place] for place in places], kept, names_across=True)


def _roles(headings: Sequence[str]) -> dict[str, int]:
    """The first column of each kind. "shots" alone are the counts."""
    roles: dict[str, int] = {}
    for place, heading in enumerate(headings):
        role = next((role for role, pattern in _COLUMNS.items() if pattern.search(column_name(heading))), None)
        if role is not None:
            roles.setdefault(role, place)
    if "value" not in roles and "shots" in roles:
        roles["value"] = roles.pop("shots")
    return roles


def _from_long_table(headings: list[str], rows: list[Row], is_name: IsName) -> dict[str, Any]:
    where, first_cells = rows[0]
    name_place = next((place for place, cell in enumerate(first_cells) if is_name(cell)), None)
    if name_place is None:
        raise FermiscopeError(f"{where} names no circuit; {_FORMS}")
    roles = _roles([heading * (place != name_place) for place, heading in enumerate(headings)])
    if not roles.keys() >= {"outcome", "value"}:
        roles = _unnamed_roles(rows, name_place)
    for where, cells in rows:
        is_short = len(cells) <= max(name_place, *roles.values())
        if is_short or any(cells[len(first_cells) :]) or (headings and any(cells[len(headings) :])):
            raise FermiscopeError(f"{where} does not have the columns of the others; {_FORMS}")

    values = _numbers([Cell(where, cells[roles["value"]]) for where, cells in rows])
    histograms: dict[str, Any] = {}
    for (where, cells), value in zip(rows, values, strict=True):
        entry = histograms.setdefault(cells[name_place], {"counts": {}})
        outcome = cells[roles["outcome"]].removesuffix(".0")
        if outcome in entry["counts"]:
            raise FermiscopeError(f"{where}: this circuit already has a count of {outcome[:70]!r}; add them up")
        entry["counts"][outcome] = value
    if "shots" in roles:
        # Shots are whole, so any mark before three digits is between thousands.
        shots = _numbers([_ungrouped(Cell(where, cells[roles["shots"]])) for where, cells in rows])
        for (where, cells), number in zip(rows, shots, strict=True):
            if histograms[cells[name_place]].setdefault("shots", number) != number:
                raise FermiscopeError(f"{where}: the shots differ from those on this circuit's earlier lines")
    return histograms


def _unnamed_roles(rows: list[Row], name_place: int) -> dict[str, int]:
    """The outcome comes before its count, unless only the later column is all 0s and 1s."""
    where, first_cells = rows[0]
    places = [place for place, cell in enumerate(first_cells) if place != name_place and re.match(r"[|.0-9]", cell)]
    columns = {place: [cells[place] if place < len(cells) else "" for _, cells in rows] for place in places}
    if len(places) > 2 and is_index(columns[places[0]]):
        del places[0]
    if len(places) != 2:
        raise FermiscopeError(f"{where}: name the columns in a header, such as id,bits,count")
    are_bits = [not "".join(columns[place]).strip("01 ") for place in places]
    if are_bits == [False, True] and len("".join(columns[places[1]])) > len(rows):
        places.reverse()
    return {"outcome": places[0], "value": places[1]}


def _from_grid(headings: list[str], rows: list[Row], *, names_across: bool) -> dict[str, Any]:
    """Circuits along one side and outcomes along the other, as pandas writes a dictionary of histograms."""
    keys = []
    filled = []
    for where, cells in rows:
        if any(cells[len(headings) :]):
            raise FermiscopeError(f"{where} has more cells than the header")
        for heading, cell in zip(headings[1:], cells[1:], strict=False):
            if cell:
                keys.append((heading, cells[0]) if names_across else (cells[0], heading))
                filled.append(Cell(where, cell))
    histograms: dict[str, list[tuple[str, float]]] = {}
    for (name, outcome), value in zip(keys, _numbers(filled), strict=True):
        histograms.setdefault(name, []).append((outcome, value))
    return {name: _without_repeats(pairs) for name, pairs in histograms.items()}


def _ungrouped(cell: Cell) -> Cell:
    if _THOUSANDS.fullmatch(cell.text):
        return Cell(cell.where, re.sub("[,.]", "", cell.text))
    return cell


def _numbers(cells: list[Cell]) -> list[float]:
    # 1.200 is a count in much of Europe and no probability anywhere, but 25.000 alone may be 25.
    others = [cell.text for cell in cells if not _THOUSANDS.fullmatch(cell.text)]
    is_ambiguous = not any(other.strip("0") for other in others) and all(
        cell.text == "0" or cell.text.endswith("000") for cell in cells
    )
    if all(map(str.isdigit, others)) and not is_ambiguous:
        cells = list(map(_ungrouped, cells))
    numbers = parse_numbers(cells, "a count or a probability")
    for (where, text), number in zip(cells, numbers, strict=True):
        if number.imag or "(" in text:
            raise FermiscopeError(f"{where}: {text[:30]!r} is not a count or a probability")
    return [number.real for number in numbers]
