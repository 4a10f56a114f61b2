"""Size limits, each checked before the memory is taken. docs/limits.md explains them."""

from decimal import Decimal

from fermiscope.base import memory
from fermiscope.base.errors import TooLargeError


class Limit(int):
    """The most items of some kind, each of which takes about `bytes_each` at the peak of its work."""

    bytes_each: int

    def __new__(cls, most: int, bytes_each: int = 0) -> "Limit":
        limit = super().__new__(cls, most)
        limit.bytes_each = bytes_each
        return limit


ORBITALS = 120
QUBITS = 4096
RDM_OPERATORS = Limit(100_000_000, 24)  # a sum, an exposure and a variance
GREEDY_OPERATORS = 10_000_000
GROUPED_OPERATORS = 250_000  # the time grows with their number times that of the groups
SETTINGS = 5_000_000
SHOTS = 10**15
WEIGHTS = Limit(200_000_000, 32)  # a mask and a coefficient, twice while they are joined
DENSE_ELEMENTS = Limit(200_000_000, 24)  # a complex value and its error
DENSE_QUBITS = 26
CORRECTED_QUBITS = 20  # for readout correction together with post-selection on electron counts
DETERMINANTS = Limit(20_000_000, 64)  # a few copies of a complex amplitude
MATRIX_ENTRIES = Limit(200_000_000, 64)  # two indices and a value, twice, and then as a sparse matrix
TEXT_BYTES = 2**31
PLAN_BYTES = 2**33
COMPRESSION_RATIO = 200

# Less than this is taken to fit, without asking the system.
_SMALL_BYTES = 2**27


def require_within(what: str, size: int, limit: int, cure: str = "") -> None:
    if size > limit:
        shown = f"{size:,}" if size < 10**18 else f"{Decimal(size):.1e}"
        raise TooLargeError(_with_cure(f"{what}: {shown} is over the limit of {limit:,}", cure))
    if isinstance(limit, Limit):
        require_memory(what, size, limit.bytes_each, cure)


def fits_in_memory(size: int) -> bool:
    """`size` is in bytes."""
    return size < _SMALL_BYTES or size <= (memory.capacity() or size)


def require_memory(what: str, items: int, bytes_each: int, cure: str = "") -> None:
    size = int(items) * bytes_each
    if not fits_in_memory(size):
        available = (memory.capacity() or 0) / 1e9
        complaint = f"{what}: {items:,} would take {size / 1e9:.1f} GB, and this process can have {available:.1f} GB"
        raise TooLargeError(_with_cure(complaint, cure))


def _with_cure(complaint: str, cure: str) -> str:
    return f"{complaint}; {cure}" if cure else complaint
