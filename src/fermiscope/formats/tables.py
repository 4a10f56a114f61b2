"""Lines, cells and numbers as people type them and spreadsheets save them."""

import csv
import re
from collections.abc import Sequence
from typing import NamedTuple

from fermiscope.base.errors import FermiscopeError

# Tabs and semicolons come first, since a file that has them may use commas in its numbers.
SEPARATORS = "\t;,|"
# What a spreadsheet writes for a formula that failed is a damaged cell, and no comment.
FAILED_CELL = re.compile(r"#(?:N/A|NAME\?|(?:DIV/0|REF|VALUE|NUM|NULL|SPILL|CALC)!)")
COMMENT = re.compile(rf"(?!{FAILED_CELL.pattern})#.*")

_PLAIN = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}  # full-width letters, digits and signs
_PLAIN |= str.maketrans("\u2013\u201c\u201d\u2018\u2019", "-\"\"''")
_DECORATION = re.compile(r"^[ \t]*(?:```\w*|//.*|sep=.)[ \t]*$|\x1b\[[0-9;]*m", re.MULTILINE)
_DECIMAL_COMMA = re.compile(r"(?<![0-9,.])(?:0?|[0-9]{4,}|[0-9.]+\.[0-9]{3}),[0-9]|,(?![0-9]{3}(?![0-9eEdD]))[0-9]")
_DECIMAL_POINT = re.compile(r"\.[0-9]+(?![0-9,.])")
_GROUPED = {mark: re.compile(rf"[+-]?[1-9][0-9]{{0,2}}(?:[{mark}][0-9]{{3}})+(?![0-9])") for mark in ",. "}
_FORTRAN_EXPONENT = re.compile(r"(?<=[0-9.])[dD](?=[+-]?[0-9])|\*\^")
_SPACE_BESIDE_SIGN = re.compile(r"(?<=[-+(])\s+|\s+(?=[-+)])")


class Line(NamedTuple):
    number: int
    text: str


class Cell(NamedTuple):
    """`where` is such as "line 3"."""

    where: str
    text: str


def undecorated(text: str) -> str:
    """Without code fences, // comments, colour codes and Excel's sep= line. Lines keep their numbers."""
    if not text.isascii():
        text = text.translate(_PLAIN)
    return _DECORATION.sub("", text)


def content_lines(text: str) -> list[Line]:
    """Those that hold more than separators and a # comment."""
    lines = []
    for number, line in enumerate(text.split("\n"), 1):
        content = COMMENT.sub("", line).strip(" ")
        if content.strip(SEPARATORS + " \"'-:"):
            lines.append(Line(number, content))
    return lines


def split_cells(line: str, separator: str | None) -> list[str]:
    """Without quotes and outer spaces. With no separator, any run of spaces is one."""
    if separator is None:
        cells = line.split()
    elif '"' not in line:
        cells = line.split(separator)
    else:
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            cells = [line]
    return [cell.strip().strip("\"'").strip() for cell in cells]


def column_name(heading: str) -> str:
    """In lower case, as words, without a unit in brackets."""
    without_unit = re.sub(r"\(.*?\)|\[.*?\]|/.*", " ", heading)
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", without_unit)
    return " ".join(re.findall(r"[a-z0-9]+", spaced.lower()))


def is_index(column: Sequence[str]) -> bool:
    """Whether it counts the rows, from 0 or from 1."""
    rows = len(column)
    return any(list(column) == [str(row) for row in range(first, first + rows)] for first in (0, 1))


def parse_numbers(cells: Sequence[Cell], what: str) -> list[complex]:
    """All at once, since only the whole file shows whether a comma marks decimals or thousands."""
    mark = _decimal_mark(cells)
    numbers = []
    for where, text in cells:
        try:
            numbers.append(_number(text, mark))
        except (ValueError, OverflowError):
            raise FermiscopeError(f"{where}: {text[:30]!r} is not {what}") from None
    return numbers


def _decimal_mark(cells: Sequence[Cell]) -> str:
    with_commas = [cell for cell in cells if "," in cell.text]
    if not with_commas:
        return "."
    comma = next((cell for cell in with_commas if _DECIMAL_COMMA.search(cell.text)), None)
    point = next((cell for cell in cells if _DECIMAL_POINT.search(cell.text)), None)
    if comma and point:
        raise FermiscopeError(
            f"{comma.where}: {comma.text[:30]!r} has a decimal comma, but {point.text[:30]!r} on {point.where} "
            "has a decimal point; use one or the other"
        )
    if not comma and not point:
        where, text = with_commas[0]
        raise FermiscopeError(
            f"{where}: the comma in {text[:30]!r} may mark decimals or thousands; write a decimal point, or no comma"
        )
    return "," if comma else "."


def _number(text: str, decimal_mark: str) -> complex:
    digits = _SPACE_BESIDE_SIGN.sub("", _FORTRAN_EXPONENT.sub("e", text.strip()))
    for thousands in {",", ".", " "} - {decimal_mark}:
        grouped = _GROUPED[thousands].match(digits)
        if grouped:
            digits = grouped[0].replace(thousands, "") + digits[grouped.end() :]
    digits = digits.replace(decimal_mark, ".")
    if digits.startswith("-("):
        return -complex(digits[1:])
    if digits.endswith("-") and digits[0] not in "+-":
        return -float(digits[:-1])
    return complex(digits.removeprefix("+") if digits.startswith("+(") else digits)
