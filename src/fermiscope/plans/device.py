"""The error rates of a line of qubits."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from fermiscope.base.arrays import Array
from fermiscope.base.errors import FermiscopeError, require_integer
from fermiscope.base.files import FilePath
from fermiscope.base.foreign import Backend, ForeignRates

Rates = float | Sequence[float]

# A two-qubit gate with this average infidelity leaves its qubits fully mixed.
DEAD_GATE = 0.75
# The chance of a Pauli fault on two qubits, over the average infidelity that it causes: (d + 1)/d for d = 4.
_FAULTS_AN_INFIDELITY = 1.25


@dataclass(frozen=True)
class Device:
    """What a plan is told of the hardware. Each rate is one number, or a list along the line of qubits.

    >>> Device(two_qubit_error=0.002, zero_read_as_one=0.005, one_read_as_zero=[0.01, 0.02]).on_line(2)
    Device(two_qubit_error=(0.002,), zero_read_as_one=(0.005, 0.005), one_read_as_zero=(0.01, 0.02), qubits=None)

    Attributes:
        two_qubit_error: The average infidelity of a gate, as vendors publish it. Entry j is for qubits j and j + 1.
        zero_read_as_one: The chance that a qubit in 0 is read as 1.
        one_read_as_zero: The chance that a qubit in 1 is read as 0.
        qubits: The backend's number for each qubit of the line. `collect` runs on these.
    """

    two_qubit_error: Rates = 0.0
    zero_read_as_one: Rates = 0.0
    one_read_as_zero: Rates = 0.0
    qubits: Sequence[int] | None = None

    def __post_init__(self) -> None:
        for name, limit in (("two_qubit_error", DEAD_GATE), ("zero_read_as_one", 1), ("one_read_as_zero", 1)):
            object.__setattr__(self, name, _checked_rates(name, getattr(self, name), limit))
        if self.qubits is not None:
            object.__setattr__(self, "qubits", _checked_qubits(self.qubits))

    def on_line(self, width: int) -> "Device":
        """The same device with every rate as a list.

        Args:
            width: The number of qubits in the line.

        Returns:
            A device with `width` − 1 gate errors, and `width` of each readout error.
        """
        if self.qubits is not None and len(self.qubits) != width:
            raise FermiscopeError(f"the device lists {len(self.qubits)} qubits, but the plan needs {width}")
        line = replace(
            self,
            two_qubit_error=_listed("two_qubit_error", self.two_qubit_error, width - 1, width),
            zero_read_as_one=_listed("zero_read_as_one", self.zero_read_as_one, width, width),
            one_read_as_zero=_listed("one_read_as_zero", self.one_read_as_zero, width, width),
        )
        both_ways = misread_chances(line).sum(axis=0)
        if both_ways.max() >= 1:
            raise FermiscopeError(
                f"the device reads qubit {both_ways.argmax()} no better than by chance: "
                f"its two readout errors add up to {both_ways.max():g}; if they are percentages, divide them by 100"
            )
        return line


DeviceLike = Device | Mapping[str, Any] | FilePath | Backend | ForeignRates


def fault_chances(line: Device) -> Array:
    """(qubits − 1,): the chance that a gate on each pair is followed by one of the 15 Pauli faults."""
    return _FAULTS_AN_INFIDELITY * np.array(line.two_qubit_error, float)


def misread_chances(line: Device) -> Array:
    """(2, qubits): entry [v, j] is the chance that qubit j is misread when it holds v."""
    return np.array([line.zero_read_as_one, line.one_read_as_zero], float)


def _checked_rates(name: str, given: object, limit: float) -> Rates:
    if isinstance(given, list | tuple | np.ndarray) and np.ndim(np.array(given, object)) > 0:
        return tuple(_checked_rate(f"{name}[{place}]", rate, limit) for place, rate in enumerate(given))
    return _checked_rate(name, given, limit)


def _checked_rate(name: str, rate: object, limit: float) -> float:
    if isinstance(rate, bool) or not isinstance(rate, Real) or not 0 <= float(rate) < limit:
        raise FermiscopeError(
            f"the device's {name} must be a fraction from 0 to below {limit:g}, such as 0.01 for 1%; got {rate!r}"
        )
    return float(rate)


def _checked_qubits(given: object) -> tuple[int, ...]:
    if not isinstance(given, list | tuple | range | np.ndarray):
        raise FermiscopeError(f"the device's qubits must be a list of their numbers; got {given!r}")
    qubits = tuple(require_integer("each of the device's qubits", qubit, 0) for qubit in given)
    if len(set(qubits)) < len(qubits):
        raise FermiscopeError("the device lists a qubit twice")
    return qubits


def _listed(name: str, rates: Rates, length: int, width: int) -> tuple[float, ...]:
    if not isinstance(rates, Sequence):
        return (rates,) * length
    if len(rates) != length:
        raise FermiscopeError(
            f"the device's {name} lists {len(rates)} rates, but a line of {width} qubits has {length}"
        )
    return tuple(rates)
