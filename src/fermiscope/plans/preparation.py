"""What comes before a circuit's basis change, and how that differs from the user's own circuit."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Literal, get_args

import numpy as np

from fermiscope.base.arrays import Array

# How noise is tripled. In the ansatz, or in it and the basis change, each two-qubit gate G may run as G G† G. Or each
# of those two pieces U may run as U U† U, which also triples the noise of one-qubit gates and of waiting.
Folding = Literal["none", "ansatz", "ansatz and basis change", "pieces"]


@dataclass(frozen=True)
class Preparation:
    """One way to prepare the qubits.

    Attributes:
        name: In the ids of its circuits, and as their `role` in a manifest.
        runs_ansatz: Whether the user's circuit runs. If not, X gates make the state.
        ones: If the ideal state is a known basis state, its qubits that are 1. None for the user's own state.
        folding: The gates whose noise is amplified.
        parameters: Those at which the ansatz gives the known state, if the plan was told them.
    """

    name: str
    runs_ansatz: bool = True
    ones: tuple[int, ...] | None = None
    folding: Folding = "none"
    parameters: tuple[float, ...] | Mapping[str, float] | None = field(default=None, compare=False)

    def __post_init__(self) -> None:
        if self.ones is not None:  # a file holds a list, which cannot be hashed
            object.__setattr__(self, "ones", tuple(self.ones))

    @property
    def is_known(self) -> bool:
        """Whether the ideal results are known, so that whatever is measured beyond them is an error."""
        return self.ones is not None

    @property
    def is_folded(self) -> bool:
        return self.folding != "none"

    @property
    def folds_basis_change(self) -> bool:
        return self.folding not in ("none", "ansatz")

    def folded(self, folding: Folding) -> "Preparation":
        name = "folded" if self == MEASUREMENT else f"folded-{self.name}"
        return replace(self, name=name, folding=folding)

    def fits(self, qubits: int) -> bool:
        has_a_state = self.runs_ansatz or self.is_known
        return has_a_state and self.folding in get_args(Folding) and set(self.ones or ()) <= set(range(qubits))


MEASUREMENT = Preparation("measurement")
FOLDED_PIECES = MEASUREMENT.folded("pieces")


def reference(ones: tuple[int, ...]) -> Preparation:
    """The determinant in which these qubits are 1, made by X gates in place of the user's circuit."""
    return Preparation("reference", runs_ansatz=False, ones=ones)


# Each repeats along the qubits. In the four circuits where a qubit holds one value, its three nearest neighbours hold
# theirs in orthogonal patterns, so that the effect of each on its readout can be told apart.
_CALIBRATION_PATTERNS = {
    "zeros": "0000",
    "ones": "1111",
    "odd-ones": "0101",
    "odd-zeros": "1010",
    "paired-ones": "0011",
    "paired-zeros": "1100",
    "inner-ones": "0110",
    "inner-zeros": "1001",
}
CALIBRATION_PERIOD = 4


@cache
def calibration_patterns(width: int) -> Array:
    """(circuits, width): the bits that the qubits hold. One qubit needs two circuits, two need four, and more eight."""
    count = {1: 2, 2: 4}.get(width, len(_CALIBRATION_PATTERNS))
    periods = np.array([list(pattern) for pattern in _CALIBRATION_PATTERNS.values()]) == "1"
    return np.asarray(periods[:count, np.arange(width) % CALIBRATION_PERIOD])


@cache
def calibrations(width: int) -> tuple[Preparation, ...]:
    """Basis states that are read without a basis change, to measure how often each qubit is misread."""
    named = zip(_CALIBRATION_PATTERNS, calibration_patterns(width), strict=False)
    return tuple(
        Preparation(name, runs_ansatz=False, ones=tuple(np.flatnonzero(bits).tolist())) for name, bits in named
    )
