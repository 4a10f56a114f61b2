"""The Fortran namelist that opens an FCIDUMP file."""

import re
from typing import NamedTuple

from fermiscope.base.errors import FermiscopeError

START = re.compile(r"^[ \t]*[&$][ \t]*FCI\b", re.IGNORECASE | re.MULTILINE)
_TOKEN = re.compile(
    r"""(?P<comment>[!\#][^\n]*) | (?P<end>/|[&$][ \t]*END\b|[&$]) | (?P<key>[A-Z]\w*(?:\([^)\n]*\))?)\s*=
    | (?P<value>"[^"\n]*"|'[^'\n]*'|[^\s,/!\#&$]+)""",
    re.IGNORECASE | re.VERBOSE,
)
_MOST_VALUES = 20_000


class Header(NamedTuple):
    """The values of each upper-case key, and where in the text the records start."""

    values: dict[str, list[str]]
    end: int

    def integers(self, key: str) -> list[int]:
        """With repeat counts such as 4*1 reduced to one entry."""
        entries = [re.fullmatch(r"(?:[0-9]+\*)?([+-]?[0-9]{1,18})", value) for value in self.values.get(key, [])]
        if not all(entries):
            raise FermiscopeError(f"header: {key}={','.join(self.values[key])[:40]} is not made of whole numbers")
        return [int(entry[1]) for entry in entries if entry]

    def integer(self, key: str) -> int | None:
        if key not in self.values:
            return None
        if len(entries := self.integers(key)) != 1:
            raise FermiscopeError(f"header: {key} needs exactly one whole number")
        return entries[0]

    def flag(self, key: str) -> bool:
        """A logical, or a number that is true unless 0."""
        if key not in self.values:
            return False
        word = " ".join(self.values[key]).strip(".").upper()
        return word.startswith("T") if word in ("T", "TRUE", "F", "FALSE") else bool(self.integer(key))


def parse_header(text: str) -> Header:
    if (start := START.search(text)) is None:
        raise FermiscopeError("there is no &FCI header")
    entries: list[tuple[str, list[str]]] = []
    for count, token in enumerate(_TOKEN.finditer(text, start.end())):
        if token["end"]:
            break
        if token["key"]:
            entries.append((token["key"].upper().partition("(")[0], []))
        elif token["value"] and not entries:
            raise FermiscopeError(f"header: {token['value'][:20]!r} stands where KEY= is expected")
        elif token["value"]:
            entries[-1][1].append(token["value"])
        if count > _MOST_VALUES:
            raise FermiscopeError("the header has no end; it needs &END or /")
    else:
        raise FermiscopeError("the header has no end; it needs &END or /")
    values: dict[str, list[str]] = {}
    for key, given in entries:
        if values.setdefault(key, given) != given and key != "ORBSYM":
            raise FermiscopeError(f"header: {key} is given twice, with different values")
    return Header(values, token.end())
