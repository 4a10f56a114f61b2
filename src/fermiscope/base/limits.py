"""Size limits, each checked before the memory is taken. docs/limits.md explains them."""

from decimal import Decimal

from fermiscope.base.errors import TooLargeError

ORBITALS = 120
QUBITS = 4096
RDM_OPERATORS = 100_000_000
GREEDY_OPERATORS = 10_000_000
SETTINGS = 5_000_000
SHOTS = 10**15
WEIGHTS = 200_000_000
DENSE_ELEMENTS = 200_000_000
DENSE_QUBITS = 26
DETERMINANTS = 20_000_000
MATRIX_ENTRIES = 200_000_000
TEXT_BYTES = 2**31
PLAN_BYTES = 2**33
COMPRESSION_RATIO = 200


def require_within(what: str, size: int, limit: int, cure: str = "") -> None:
    if size > limit:
        shown = f"{size:,}" if size < 10**18 else f"{Decimal(size):.1e}"
        raise TooLargeError(f"{what}: {shown} is over the limit of {limit:,}" + (f"; {cure}" if cure else ""))
