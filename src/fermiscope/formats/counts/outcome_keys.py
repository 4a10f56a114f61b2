"""The ways to spell an outcome: bit strings, with or without leading zeros, integers, and tuples of bits."""

import re
from collections.abc import Iterable
from itertools import chain
from typing import Any, Literal

import numpy as np

from fermiscope.base.arrays import Array
from fermiscope.base.errors import FermiscopeError

# How to read a key of plain digits.
KeyStyle = Literal["bits", "unpadded bits", "decimal"]


def key_style(histograms: Iterable[Iterable[Any]], width: int) -> KeyStyle:
    """One key cannot show it: 10 may be two or ten. All of them together usually do."""
    numerals = []
    for key in chain.from_iterable(histograms):
        if isinstance(key, str) and key.isascii() and key.isdigit() and len(key) < 4000:
            if key.startswith("0") and len(key) > 1:
                return "bits"
            numerals.append(key)
    if not numerals:
        return "bits"
    not_binary = [key for key in numerals if key.strip("01")]
    fit_as_decimals = all(int(key) < 1 << width for key in numerals)
    if not_binary:
        return "decimal" if fit_as_decimals else "bits"
    longest = max(map(len, numerals))
    if min(map(len, numerals)) >= width:
        return "bits"
    if longest > 1 and fit_as_decimals:
        raise FermiscopeError(
            f"keys such as {max(numerals, key=len)} may be decimal integers, or bits that lost their leading zeros; "
            f"write all {width} bits"
        )
    if longest < width:
        raise FermiscopeError(
            f"the longest key has {longest} bits, but the circuits read {width}; if leading zeros were dropped, "
            "put them back"
        )
    return "unpadded bits"


def bits_of(keys: list[Any], width: int, style: KeyStyle) -> Array:
    """(keys, width) truth values, in the order in which they are written."""
    joined = b"?"
    if style != "decimal" and set(map(type, keys)) <= {str} and set(map(len, keys)) <= {width}:
        joined = "".join(keys).encode(errors="replace")
    if joined.translate(None, b"01"):
        joined = "".join(_bit_string(key, width, style) for key in keys).encode()
    return np.frombuffer(joined, np.uint8).reshape(len(keys), width) == ord("1")


def _bit_string(key: Any, width: int, style: KeyStyle) -> str:
    word = ""
    if isinstance(key, tuple) and all(bit in (0, 1) for bit in key):
        word = "".join(str(int(bit)) for bit in key)
    elif isinstance(key, int | np.integer) and key >= 0:
        word = format(int(key), f"0{width}b")
    elif isinstance(key, str):
        word = re.sub(r"[\s_]|^\||[>⟩]$", "", key).lower()
        if re.fullmatch("0x[0-9a-f]+|0b[01]+", word):
            word = format(int(word, 0), f"0{width}b")
        elif style == "decimal" and re.fullmatch("[0-9]{1,3999}", word):
            word = format(int(word), f"0{width}b")
        elif style == "unpadded bits" and key.isdigit():
            word = word.zfill(width)
    if re.fullmatch(r"1[.,]?[01]*e\+?[0-9]+", word):
        raise FermiscopeError(f"a spreadsheet has rounded the key {key[:40]!r}; export the bit strings again, as text")
    if not re.fullmatch("[01]+", word):
        raise FermiscopeError(
            f"the key {str(key)[:40]!r} is neither a bit string, nor hexadecimal with 0x, nor a decimal integer "
            f"of {width} bits"
        )
    if len(word) != width:
        raise FermiscopeError(f"the key {str(key)[:70]!r} has {len(word)} bits, but the circuit reads {width}")
    return word
