"""Packed bits, ragged rows and the decorator for compiled loops.

Bit j of a packed row is bit j % 64 of its word j // 64.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import intrinsic
from numpy.typing import NDArray

Array = NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])

ONE = np.uint64(1)


def kernel(function: Function) -> Function:
    """Compile on first use, cache on disk, and release the GIL so that threads share the work.

    The first run after installing waits for the compiler. Plain loops over arrays that the caller made take it a
    tenth of a second; each NumPy function adds as much, an assignment to a slice takes seconds, and every new type of
    argument starts it again. `python benchmarks/speed.py first-run` shows the sum.
    """
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # there is no writable folder for the cache
        return cast(Function, numba.njit(**options)(function))


def summing(function: Function) -> Function:
    """A helper for kernels whose sums may be added up in any order, so that the compiler can vectorise them."""
    return cast(Function, numba.njit(fastmath={"reassoc", "contract"})(function))


def inlined(function: Function) -> Function:
    """A helper for kernels that is too small to be worth a call."""
    return cast(Function, numba.njit(inline="always")(function))


@intrinsic
def _popcount(_context: Any, _word: Any) -> Any:
    return numba.int64(numba.uint64), lambda _, builder, __, arguments: builder.ctpop(arguments[0])


popcount = cast(Callable[[Any], int], _popcount)


@inlined
def overlap(left: Array, i: int, right: Array, j: int) -> int:
    """How many bits row i of `left` shares with row j of `right`."""
    total = 0
    for word in range(left.shape[1]):
        total += popcount(left[i, word] & right[j, word])
    return total


@inlined
def bit(rows: Array, i: int, position: int) -> int:
    return np.int64((rows[i, position >> 6] >> np.uint64(position & 63)) & ONE)  # type: ignore[return-value]


@inlined
def flip(rows: Array, i: int, position: int) -> None:
    rows[i, position >> 6] ^= ONE << np.uint64(position & 63)


@inlined
def mix_rows(matrix: Array, first: int, second: int, cos: float, sin: float) -> None:
    """Rotate two rows in place by [[cos, sin], [-sin, cos]]."""
    upper, lower = matrix[first], matrix[second]
    for column in range(len(upper)):
        a, b = upper[column], lower[column]
        upper[column], lower[column] = cos * a + sin * b, cos * b - sin * a


def words(bits: int) -> int:
    return max(1, -(-bits // 64))


def pack(bits: Array) -> Array:
    """(..., n) truth values to (..., words(n)) uint64."""
    packed = np.zeros((*bits.shape[:-1], 8 * words(bits.shape[-1])), np.uint8)
    octets = np.packbits(bits.astype(bool, copy=False), axis=-1, bitorder="little")
    packed[..., : octets.shape[-1]] = octets
    return packed.view("<u8")


def unpack(rows: Array, bits: int) -> Array:
    return np.unpackbits(np.ascontiguousarray(rows).view(np.uint8), axis=-1, count=bits, bitorder="little")


def unit_rows(bits: int) -> Array:
    """Packed row j has bit j alone."""
    return pack(np.eye(bits, dtype=bool))


def weight(rows: Array) -> Array:
    return np.bitwise_count(rows).sum(axis=-1, dtype=np.int64)


def fits(rows: Array, bits: int) -> bool:
    """Whether these are packed rows of that width, with no bit set beyond it."""
    shaped = rows.dtype == np.uint64 and rows.ndim == 2 and rows.shape[1] == words(bits)
    return shaped and not (rows & ~pack(np.ones(bits, bool))).any()


def merge_rows(rows: Array, values: Array) -> tuple[Array, Array]:
    """The distinct rows, sorted, with the sum of the values of each."""
    if not len(rows):
        return rows, values
    order = np.lexsort(rows.T)
    rows = rows[order]
    first = np.flatnonzero(np.r_[True, (rows[1:] != rows[:-1]).any(axis=1)])
    return rows[first], np.add.reduceat(values[order], first)


def distinct_rows(rows: Array) -> tuple[Array, Array]:
    """The distinct rows, sorted by their first column and then the next, and the place of each row among them."""
    order = np.lexsort(rows.T[::-1])
    is_new = np.r_[True, (np.diff(rows[order], axis=0) != 0).any(axis=1)]
    places = np.empty(len(rows), np.int64)
    places[order] = np.cumsum(is_new) - 1
    return rows[order[is_new]], places


def offsets(sizes: Sequence[int] | Array) -> Array:
    """Where each of a run of ragged rows starts, and where the last one ends."""
    return np.concatenate([[0], np.cumsum(sizes, dtype=np.int64)])


def owners(starts: Array) -> Array:
    """The row that each entry of a ragged array belongs to."""
    return np.repeat(np.arange(len(starts) - 1), np.diff(starts))


def take_ragged(starts: Array, rows: Array | slice) -> tuple[Array, Array]:
    """The starts of those rows on their own, and the entries that they hold."""
    first, sizes = starts[:-1][rows], np.diff(starts)[rows]
    taken = offsets(sizes)
    return taken, np.repeat(first - taken[:-1], sizes) + np.arange(taken[-1])


def are_offsets(starts: Array, rows: int, entries: int) -> bool:
    shaped = starts.dtype == np.int64 and starts.shape == (rows + 1,)
    return bool(shaped and starts[0] == 0 and starts[-1] == entries and (np.diff(starts) >= 0).all())


def spans(total: int, size: int) -> Iterator[slice]:
    size = max(1, size)
    return (slice(start, min(start + size, total)) for start in range(0, total, size))
