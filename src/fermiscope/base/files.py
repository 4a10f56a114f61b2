"""Reading text as people save it, and replacing files so that a crash leaves the old one whole."""

import codecs
import gzip
import json
import os
import re
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any, TypeAlias
from uuid import uuid4

from fermiscope.base import limits
from fermiscope.base.errors import FermiscopeError, TooLargeError

FilePath = str | os.PathLike[str]
Json: TypeAlias = "str | float | Sequence[Json] | Mapping[str, Json] | None"

_BLOCK = 1 << 22
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_TYPOGRAPHY = str.maketrans({"\u00a0": " ", "\u202f": " ", "\u2212": "-", "\ufeff": None, "\u200b": None})
# A file from `collect`, or a circuit's id before a histogram, in a table's row or in a table's header.
_CURES: dict[type, str] = {IsADirectoryError: "; give a file", FileExistsError: "; give another name"}
_COUNTS = re.compile(
    rb'"format": ?"fermiscope-counts"|[0-9a-f]{12}-[\w.-]+"?(?:\s*:\s*\{|[ \t,;|]+"?[0-9])|"counts"\s*:\s*\{\s*"[01]'
    rb'|[0-9][ \t,;|"]+[0-9a-f]{12}-[\w.-]+"?\s'
)


@contextmanager
def about(path: FilePath) -> Iterator[None]:
    """Put the file's name in front of any complaint."""
    try:
        yield
    except FermiscopeError as error:
        if not str(error).startswith(f"{path}: "):
            error.args = (f"{path}: {error}",)
        raise
    except OSError as error:
        raise FermiscopeError(f"{path}: {error.strerror or error}{_CURES.get(type(error), '')}") from error


def made_folder(path: FilePath) -> Path:
    with about(path):
        Path(path).mkdir(parents=True, exist_ok=True)
    return Path(path)


def read_bytes(path: FilePath, limit: int = limits.TEXT_BYTES) -> bytes:
    """The content, unpacked if it is gzip."""
    with Path(path).open("rb") as raw:
        limits.require_within("bytes in the file", os.fstat(raw.fileno()).st_size, limit)
        stream: IO[bytes] | gzip.GzipFile = gzip.GzipFile(fileobj=raw) if raw.peek(2)[:2] == b"\x1f\x8b" else raw
        blocks, size = [], 0
        try:
            while block := stream.read(_BLOCK):
                blocks.append(block)
                limits.require_within("bytes in the file", size := size + len(block), limit)
                if stream is not raw and size > 4 * _BLOCK + limits.COMPRESSION_RATIO * raw.tell():
                    raise TooLargeError(
                        f"it unpacks to over {limits.COMPRESSION_RATIO} times its size; gunzip it if that is meant"
                    )
        except (EOFError, gzip.BadGzipFile, zlib.error) as error:
            raise FermiscopeError(f"the gzip data is damaged or cut short ({error})") from error
    return b"".join(blocks)


def decode(data: bytes) -> str:
    """With plain line ends, spaces and minus signs."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8":
            raise FermiscopeError(f"the {encoding} text is damaged at byte {error.start}") from error
        text = data.decode("latin-1")  # some code page: only comments can hold such characters
    if "\0" in (text := text.rstrip("\x1a")):
        raise FermiscopeError("this is not a text file, or part of it was never written")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text if text.isascii() else text.translate(_TYPOGRAPHY)


def read_text(path: FilePath, limit: int = limits.TEXT_BYTES) -> str:
    return as_text(read_bytes(path, limit))


def as_text(content: bytes) -> str:
    text = decode(content)
    if not text or text.isspace():
        raise FermiscopeError("the file is empty")
    return text


def parse_json(text: str, pairs: Callable[[list[tuple[str, Any]]], Any] | None = None) -> Any:
    try:
        return json.loads(text, object_pairs_hook=pairs)
    except json.JSONDecodeError as error:
        raise FermiscopeError(
            f"line {error.lineno}, column {error.colno}: the JSON is damaged ({error.msg})"
        ) from error
    except FermiscopeError:
        raise
    except (RecursionError, ValueError) as error:
        raise FermiscopeError("the JSON is nested too deeply or holds an enormous number") from error


def holds_counts(path: FilePath) -> bool:
    if not Path(path).is_file():
        return False
    with Path(path).open("rb") as stream:
        start = stream.read(4096)
    if start.startswith(b"\x1f\x8b"):
        with suppress(zlib.error):
            start = zlib.decompressobj(wbits=31).decompress(start, 4096)
    return _COUNTS.search(start.replace(b"\0", b"")) is not None  # without its zeros, UTF-16 reads as ASCII


def require_no_counts(path: FilePath) -> None:
    if holds_counts(path):
        raise FermiscopeError("this file holds counts, which are never replaced by other output; give another name")


@contextmanager
def replacing(path: FilePath, *, durable: bool = True) -> Iterator[IO[bytes]]:
    """Write beside `path`, and take its place only once everything is written. Only counts replace counts."""
    final = Path(path).resolve()
    draft = final.with_name(f".{final.name[:100]}.{uuid4().hex[:8]}.part")
    with about(path):
        if final.exists() and not final.is_file():
            raise FermiscopeError("this is not an ordinary file; give another name")
        try:
            with draft.open("wb") as stream:
                yield stream
                stream.flush()
                if durable:
                    os.fsync(stream.fileno())
            if holds_counts(final) and not holds_counts(draft):
                require_no_counts(final)
            draft.replace(final)
        finally:
            draft.unlink(missing_ok=True)


def write_small_file(path: Path, content: bytes) -> None:
    """One of thousands. A new file has no old one to keep whole, so it is spared the many calls of `replacing`."""
    try:
        with path.open("xb") as stream:
            stream.write(content)
    except OSError:  # it exists, or there is a fault that `replacing` will name
        with replacing(path, durable=False) as stream:
            stream.write(content)
