"""What the text and JSON forms of a Pauli sum share: labels, the names of columns, and terms as written."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from fermiscope.base.errors import FermiscopeError
from fermiscope.formats.tables import column_name

FACTOR = r"[IXYZixyz](?:_?[0-9]{1,9}|\([0-9]{1,9}\))"
_FACTORS = rf"{FACTOR}(?:\s*(?:[*@]\s*)?{FACTOR})*"
LABEL = rf"\[\s*(?:{_FACTORS}\s*)?\]|{_FACTORS}|\({_FACTORS}\)|[IXYZixyz](?: ?[IXYZixyz])*"
# Names for a number that is part of the energy, though not listed among the terms.
CONSTANT = re.compile(r"\b(?:constant|offset|shift|identity)\b")
NUCLEAR_ENERGY = re.compile(r"\b(?:nuclear|repulsion|e ?nuc|e ?core|core energy)\b")

_LABEL = re.compile(LABEL)
# The first pattern that fits names the column.
_ROLES = {
    "other": re.compile(r"\b(?:index|id|no|number|abs|absolute|magnitude|error|std|count|type)\b"),
    "factor": re.compile(r"\b(?:sign|phase|scale|multiplier)\b"),
    "imaginary": re.compile(r"\b(?:im|imag|imaginary)\b"),
    "real": re.compile(r"\b(?:re|real|coef\w*|amplitudes?)\b"),
    "value": re.compile(r"\b(?:values?|weights?)\b"),
    "label": re.compile(r"\b(?:paulis?|labels?|terms?|strings?|operators?|ops?|words?)\b"),
}


class Term(NamedTuple):
    """`in_cell` says that the value stands alone, as in a spreadsheet, and not as a factor in a formula."""

    where: str
    label: str
    value: str
    imaginary: str = "0"
    in_cell: bool = False


class Columns(NamedTuple):
    label: int
    value: int
    imaginary: int | None = None


def is_label(word: object) -> bool:
    return isinstance(word, str) and _LABEL.fullmatch(word.strip()) is not None


def named_columns(where: str, headings: Sequence[str], sample: Sequence[object]) -> Columns | None:
    """None unless the headings name a label and a coefficient. `sample` is a row of data."""
    places: dict[str, list[int]] = {role: [] for role in _ROLES}
    for place, heading in enumerate(headings):
        # A part in brackets may be a unit, or may say "real" or "imag".
        name = column_name(re.sub(r"(?i)[(\[](re|real|im|imag|imaginary)[)\]]", r" \1 ", heading))
        role = next((role for role, pattern in _ROLES.items() if pattern.search(name)), "other")
        places[role].append(place)
    labels = places["label"]
    if len(labels) > 1:
        labels = [place for place in labels if place < len(sample) and is_label(sample[place])]
    values = places["real"] or places["value"]
    if not labels or not values:
        return None
    for rivals in (labels, values, places["imaginary"]):
        if len(rivals) > 1:
            first, second = (headings[place][:30] for place in rivals[:2])
            raise FermiscopeError(f"{where}: both {first!r} and {second!r} could be meant; remove one")
    if places["factor"]:
        factor = headings[places["factor"][0]][:30]
        raise FermiscopeError(f"{where}: {factor!r} may change the coefficients; multiply it in and remove it")
    return Columns(labels[0], values[0], next(iter(places["imaginary"]), None))
