"""JSON documents that hold arrays and carry their own checksum. docs/formats.md is the specification."""

import base64
import hashlib
import json
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from fermiscope.base import limits
from fermiscope.base.arrays import Array
from fermiscope.base.errors import FermiscopeError
from fermiscope.base.files import FilePath, about

# The version that is written. Every earlier one is read.
VERSIONS = {"plan": 3, "counts": 2}

_DTYPES = ("|b1", "|i1", "<i2", "<i4", "<i8", "<u8", "<f8", "<c16")
_DEFLATE_RATIO = 1032  # the most that deflate can reach


def _canonical(document: dict[str, Any]) -> bytes:
    return json.dumps(document, sort_keys=True, separators=(",", ":"), allow_nan=False).encode()


def seal(document: dict[str, Any]) -> bytes:
    """One line, with "format" and "version" first if the document has them."""
    body = _canonical(document)
    front = {key: document[key] for key in ("format", "version") if key in document}
    rest = _canonical({key: value for key, value in document.items() if key not in front}) if front else body
    return json.dumps(front | {"sha256": hashlib.sha256(body).hexdigest()})[:-1].encode() + b", " + rest[1:] + b"\n"


def kind_of(start: str) -> str | None:
    """Which of the two kinds of file a text starts like, if either."""
    found = re.search(r'"format":\s*"fermiscope-(plan|counts)"', start[:400])
    return found and found[1]


def kind_of_file(path: FilePath) -> str | None:
    if not Path(path).is_file():
        return None
    with about(path), Path(path).open("rb") as stream:
        return kind_of(stream.read(400).decode("latin-1"))


def unseal(document: Any, kind: str | None = None) -> dict[str, Any]:
    if not isinstance(document, dict) or (kind is not None and document.get("format") != f"fermiscope-{kind}"):
        raise FermiscopeError(f"this is not a fermiscope {kind or 'record'} file")
    if kind is not None and document.get("version") not in range(1, VERSIONS[kind] + 1):
        raise FermiscopeError(
            f"this {kind} file has format version {document.get('version')!r}; upgrade fermiscope to read it"
        )
    body = {key: value for key, value in document.items() if key != "sha256"}
    with damage_as_error():
        if hashlib.sha256(_canonical(body)).hexdigest() != document.get("sha256"):
            raise FermiscopeError("the file is damaged or was edited: its checksum does not match")
    return body


@contextmanager
def damage_as_error() -> Iterator[None]:
    try:
        yield
    except FermiscopeError:
        raise
    except (AttributeError, LookupError, OverflowError, TypeError, ValueError, zlib.error) as error:
        raise FermiscopeError(f"the file is damaged ({type(error).__name__}: {str(error)[:60]})") from error


def encode_array(array: Array) -> dict[str, Any]:
    data = base64.b64encode(zlib.compress(array.tobytes(), 1)).decode()
    return {"dtype": array.dtype.str, "shape": list(array.shape), "data": data}


def decode_array(entry: dict[str, Any]) -> Array:
    if entry["dtype"] not in _DTYPES or not all(type(size) is int and size >= 0 for size in entry["shape"]):
        raise FermiscopeError("the file is damaged: an array has an unknown type or shape")
    size = prod(entry["shape"]) * np.dtype(entry["dtype"]).itemsize
    packed = base64.b64decode(entry["data"], validate=True)
    limits.require_within(
        "bytes in an array", size, min(limits.PLAN_BYTES, _DEFLATE_RATIO * len(packed)), "the file is damaged"
    )
    data = zlib.decompressobj().decompress(packed, size + 1)
    return np.frombuffer(data, entry["dtype"]).reshape(entry["shape"]).copy()
