"""The unit, charge and spin that a geometry's comment states."""

import re
from typing import Literal

from fermiscope.base.errors import FermiscopeError, warn

LengthUnit = Literal["angstrom", "bohr", "nm", "pm"]

_ATOMIC = r"(?:a\.\s?u\.?|au|atomic units?)(?![a-z])"
_INTRODUCTION = r"(?:\b(?:units?|coordinates|coords|geometry|positions|lengths?|in|[xyz])\W{1,4})"
# A unit after a number or a slash belongs to some other quantity, such as a gradient.
_UNITS: dict[LengthUnit, str] = {
    "angstrom": r"(?<![/a-z])(?:[aå]ngstr(?:o|ö|oe)ms?|angs?|å)(?![a-z^])",
    "bohr": rf"(?<![/a-z])bohrs?(?![a-z^])|{_INTRODUCTION}(?:{_ATOMIC}|a0)|^\W*{_ATOMIC}\W*$",
    "nm": rf"{_INTRODUCTION}(?:nm|nanomet\w+)\b",
    "pm": rf"{_INTRODUCTION}(?:pm|picomet\w+)\b",
}
_OTHER_QUANTITY = re.compile(r"\b(?:energy|energies|forces?|gradients?|dipole)\W+(?:in\W+)?" + _ATOMIC)
_WHOLE = r"[\s=:\"']*([+-]?[0-9]{1,3})(?:\.0*)?(?![0-9.])"
_CHARGE = re.compile(rf"(?<![a-z])(?:charge|chrg|chg){_WHOLE}([+-](?![0-9]))?")
_MULTIPLICITY = re.compile(rf"(?<![a-z])(?:multiplicity|mult|2s\s*\+\s*1){_WHOLE}")
_UNPAIRED = re.compile(rf"(?<![a-z0-9])(?:unpaired(?:[ _]electrons)?|uhf(?=\s*[=:])|ms2|2s(?=\s*=)){_WHOLE}")
_SPIN = re.compile(rf"(?<![a-z])spin{_WHOLE}")
_BARE_PAIR = re.compile(r"^\s*([+-]?[0-9])[\s,]+([1-9])\s*$", re.MULTILINE)
_MULTIPLETS = ("singlet", "doublet", "triplet", "quartet", "quintet", "sextet", "septet")


def stated_unit(comment: str) -> LengthUnit | None:
    words = _OTHER_QUANTITY.sub("", comment.lower())
    named = [unit for unit, pattern in _UNITS.items() if re.search(pattern, words)]
    if len(named) > 1:
        raise FermiscopeError(f"the comment names both {named[0]} and {named[1]}; say which with --unit")
    # In "R = 1.4 bohr" the unit is that of R, and the coordinates may be in another.
    if named == ["bohr"] and re.search(r"[0-9]\s*bohr", words) and not re.search(rf"{_INTRODUCTION}bohr", words):
        raise FermiscopeError("the comment gives a length in bohr; say with --unit whether the coordinates are too")
    return next(iter(named), None)


def stated_charge(comment: str) -> int | None:
    words = comment.lower()
    charge = _CHARGE.search(words)
    if charge:
        return -int(charge[1]) if charge[2] == "-" else int(charge[1])
    pair = _BARE_PAIR.search(words)
    return int(pair[1]) if pair else None


def mentions_an_ion(comment: str) -> bool:
    return re.search(r"(?i)\b(?:di)?(?:cat|an)?ion\b|\b[A-Z][A-Za-z0-9]{0,7}[+-](?:\s|$)", comment) is not None


def stated_spin(comment: str, electrons: int) -> int | None:
    """Alpha minus beta electrons."""
    words = comment.lower()
    multiplicity = _MULTIPLICITY.search(words)
    if multiplicity:
        return int(multiplicity[1]) - 1
    unpaired = _UNPAIRED.search(words)
    if unpaired:
        return int(unpaired[1])
    spin = _SPIN.search(words)
    if spin:
        # Some programs mean the multiplicity by it. Only one meaning fits the number of electrons.
        return int(spin[1]) - (int(spin[1]) + electrons) % 2
    pair = _BARE_PAIR.search(words)
    if pair:
        if pair.groups() != ("0", "1"):
            warn(f"the comment {pair[0].strip()!r} is read as a charge and a multiplicity")
        return int(pair[2]) - 1
    named = [unpaired for unpaired, name in enumerate(_MULTIPLETS) if re.search(rf"\b{name}\b", words)]
    if len(named) > 1:
        raise FermiscopeError("the comment names several multiplicities; say which with --spin, alpha minus beta")
    return next(iter(named), None)
