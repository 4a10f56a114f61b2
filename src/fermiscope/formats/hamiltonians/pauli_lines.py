"""The terms of a Pauli sum in text: formulas, tables, or labels and values on alternate lines."""

import re

from fermiscope.base.errors import FermiscopeError, warn
from fermiscope.formats.hamiltonians.pauli_terms import (
    CONSTANT,
    LABEL,
    NUCLEAR_ENERGY,
    Columns,
    Term,
    is_label,
    named_columns,
)
from fermiscope.formats.tables import SEPARATORS, Line, column_name, content_lines, is_index, split_cells

_VALUE = r"[+-]?\s*(?:\([^()]*\)|[0-9.](?:[0-9.eEdDjJ+-]|,(?=[0-9]))*(?<![+-]))"
_BETWEEN = r"(?P<between>\s*[*,;:]\s*|\s+|(?=\[))"
_END = r"\s*(?P<more>\+?)[,;\s]*"
_VALUE_FIRST = re.compile(rf"(?:\+\s*(?=-))?(?P<value>{_VALUE}){_BETWEEN}(?P<label>{LABEL}){_END}")
_LABEL_FIRST = re.compile(rf"(?P<label>{LABEL}){_BETWEEN}(?P<value>{_VALUE}){_END}")
_NUMBER = re.compile(rf"{_VALUE}-?|[+-]?[1-9][0-9 ,.]*")
_OTHER_UNIT = re.compile(r"(?i)(?<![a-z])(m?eV|mHa|mEh|millihartrees?|kcal|kJ|cm|Ry|[MG]Hz)(?![a-z])")
# A header is looked for this far down.
_PREAMBLE_LINES = 50


def has_a_term(text: str) -> bool:
    """Whether any early line holds a Pauli label."""
    words = re.split(r"[\s,;:*\"'\[\]{}]+", text[:10_000])
    return any(is_label(word) for word in words if word not in ("x", "y", "z"))


def text_terms(text: str) -> list[Term]:
    lines = content_lines(text)
    for start in range(min(len(lines) - 1, _PREAMBLE_LINES)):
        if _formula(lines[start]):
            break
        terms = _under_header(lines, start)
        if terms is not None:
            return terms
    start = 0
    while start < len(lines) and _is_title(lines[start]):
        start += 1
    _require_no_constant(lines[:start])
    body = lines[start:]
    if lines and not body:
        raise _not_a_term(lines[0], is_first=True)
    return _alternating(body) or _without_header(body) or _formulas(body)


def _formula(line: Line) -> re.Match[str] | None:
    content = re.sub("[\"']", "", line.text).strip()
    match = _VALUE_FIRST.fullmatch(content) or _LABEL_FIRST.fullmatch(content)
    if match and "," in match["between"] and "," in match["value"] and '"' not in line.text:
        return None  # three cells, not a decimal comma
    return match


def _formulas(lines: list[Line]) -> list[Term]:
    terms: list[Term] = []
    is_unfinished = False
    for line in lines:
        match = _formula(line)
        if match is None:
            raise _not_a_term(line, is_first=not terms)
        in_cell = match.re is _LABEL_FIRST or any(mark in match["between"] for mark in SEPARATORS)
        terms.append(Term(f"line {line.number}", match["label"], match["value"], in_cell=in_cell))
        is_unfinished = bool(match["more"])
    if is_unfinished:
        raise FermiscopeError(f"{terms[-1].where}: the sum ends with +; is the file cut short?")
    return terms


def _not_a_term(line: Line, *, is_first: bool) -> FermiscopeError:
    complaint = f"line {line.number}: {line.text[:40]!r} is not a Pauli term such as '0.5 [X0 Z1]' or '0.5 XZ'"
    if re.search(r",-?[0-9]+,[0-9]", line.text):
        return FermiscopeError(f"{complaint}; with decimal commas, separate the columns by semicolons")
    if is_first:
        complaint += "; a Hamiltonian's file is a Pauli sum, FCIDUMP, a geometry or one that OpenFermion saved"
    return FermiscopeError(f"{complaint}. Put # before a line that is only a remark")


def _is_title(line: Line) -> bool:
    """Words, and nothing that could be a damaged term."""
    cells = [cell for cell in re.split(r"\s*[\t;,|:]\s*", line.text.replace('"', "")) if cell]
    words = line.text.split()
    if len(words) == 2:
        cells += words
    has_words = re.search(r"[^\W\dIXYZixyz]{2}|[^\x00-\x7f]", line.text) is not None
    has_a_value = any(_NUMBER.fullmatch(cell) for cell in cells) and ":" not in line.text
    starts_as_term = re.match(r"\s*[-+(\[.0-9]", line.text) is not None
    return has_words and not (starts_as_term or has_a_value or any(map(is_label, cells)) or _formula(line))


def _require_no_constant(titles: list[Line]) -> None:
    for line in titles:
        name = column_name(line.text)
        if (CONSTANT.search(name) or NUCLEAR_ENERGY.search(name)) and re.search(r"[0-9]", line.text):
            raise FermiscopeError(
                f"line {line.number}: {line.text[:40]!r} may be part of the energy; give it as a term with the "
                "identity label, or put # before it"
            )


def _under_header(lines: list[Line], start: int) -> list[Term] | None:
    """None unless that line names the columns."""
    header = lines[start]
    for separator in (*SEPARATORS, None):
        headings = split_cells(header.text, separator)
        if any(is_label(heading) or _NUMBER.fullmatch(heading) for heading in headings):
            return None
        last_row = split_cells(lines[-1].text, separator)
        columns = named_columns(f"line {header.number}", headings, last_row)
        if columns is None:
            continue
        _require_no_constant(lines[:start])
        body = lines[start + 1 :]
        units = header.text
        if not re.search(r"[0-9]", body[0].text) and _is_title(body[0]):
            units += " " + body.pop(0).text
        unit = _OTHER_UNIT.search(units)
        if unit:
            warn(f"the coefficients are in {unit[1]}, so results and precisions are too, and not in hartree")
        rows = [split_cells(line.text, separator) for line in body]
        if separator is None and any(len(row) != len(headings) for row in rows):
            return _without_header(body) or _formulas(body)  # spaces inside the headings or the labels
        return [_row_term(line, row, columns, headings) for line, row in zip(body, rows, strict=True)]
    return None


def _row_term(line: Line, row: list[str], columns: Columns, headings: list[str]) -> Term:
    where = f"line {line.number}"
    named = max(place for place, heading in enumerate(headings) if heading) + 1
    if any(row[named:]):
        raise FermiscopeError(
            f"{where}: it has more cells than the header; with decimal commas, separate the columns by semicolons"
        )
    match = _formula(line)
    if match and sum(map(bool, headings)) == 2:
        return Term(where, match["label"], match["value"], in_cell=True)
    if len(row) <= max(columns.label, columns.value, columns.imaginary or 0):
        raise _not_a_term(line, is_first=False)
    label = row[columns.label]
    if CONSTANT.fullmatch(label.lower()):
        label = "[]"
    if not is_label(label):
        raise FermiscopeError(
            f"{where}: {label[:30]!r} is not a Pauli label such as XZ, X0 Z1 or I; put # before a line that is no term"
        )
    imaginary = "0" if columns.imaginary is None else row[columns.imaginary]
    return Term(where, label, row[columns.value], imaginary or "0", in_cell=True)


def _alternating(lines: list[Line]) -> list[Term]:
    """Empty unless the first two lines are a label and a value, in either order."""
    texts = [line.text.strip() for line in lines]
    for label_at, value_at in ((0, 1), (1, 0)):
        if len(texts) < 2 or not is_label(texts[label_at]) or not _NUMBER.fullmatch(texts[value_at]):
            continue
        if len(texts) % 2:
            raise FermiscopeError(f"line {lines[-1].number}: labels and values alternate, but one is missing")
        terms = []
        for first in range(0, len(lines), 2):
            if not is_label(texts[first + label_at]):
                raise FermiscopeError(f"line {lines[first + label_at].number}: a Pauli label should stand here")
            where = f"line {lines[first + value_at].number}"
            terms.append(Term(where, texts[first + label_at], texts[first + value_at]))
        return terms
    return []


def _without_header(lines: list[Line]) -> list[Term]:
    """Empty unless every row has a label, a value and perhaps an index and an imaginary part, in the same columns."""
    for separator in (*SEPARATORS, None):
        rows = [[cell for cell in split_cells(line.text, separator) if cell] for line in lines]
        if len(set(map(len, rows))) != 1 or len(rows[0]) < (3 if separator is None else 2):
            continue
        columns = list(zip(*rows, strict=True))
        labels = [column for column in columns if all(map(is_label, column))]
        numbers = [column for column in columns if all(map(_NUMBER.fullmatch, column))]
        if len(labels) != 1 or len(labels) + len(numbers) != len(columns):
            continue
        if len(numbers) > 1 and numbers[0] is columns[0] and len(rows) > 1 and is_index(numbers[0]):
            del numbers[0]
        if len(numbers) > 2:
            continue
        imaginaries = numbers[1] if len(numbers) == 2 else ["0"] * len(rows)
        if separator == "," and all(map(str.isdecimal, imaginaries)) and any(part.strip("0") for part in imaginaries):
            continue  # decimal commas
        parts = zip(lines, labels[0], numbers[0], imaginaries, strict=True)
        return [Term(f"line {line.number}", label, real, imag, in_cell=True) for line, label, real, imag in parts]
    return []
