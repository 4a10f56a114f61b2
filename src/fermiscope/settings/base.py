"""What every kind of setting provides."""

import pkgutil
from abc import ABC, abstractmethod
from dataclasses import dataclass, fields, replace
from importlib import import_module
from math import isqrt
from pathlib import Path
from typing import ClassVar, Self

from fermiscope.base import limits
from fermiscope.base.arrays import Array
from fermiscope.base.errors import FermiscopeError
from fermiscope.base.files import Json
from fermiscope.operators.molecular import Electrons
from fermiscope.operators.register import Register
from fermiscope.operators.spaces import Operators
from fermiscope.settings.conservation import Check
from fermiscope.settings.readings import Reader

_KINDS: dict[str, type["Settings"]] = {}


@dataclass(frozen=True, eq=False, repr=False)
class Settings(ABC):
    """A subclass is a dataclass of arrays. Those are what files hold, under the name `kind`."""

    kind: ClassVar[str]
    # Whether the circuits may use more qubits than the state has.
    may_pad: ClassVar[bool] = False
    # Whether a reading's mean is its operator's under each setting, and not only on average over random ones.
    reads_exactly: ClassVar[bool] = True

    def __init_subclass__(cls) -> None:
        if "kind" in vars(cls):
            _KINDS[cls.kind] = cls

    def __post_init__(self) -> None:
        try:
            valid = self._is_valid() and len(self) > 0 and self.width > 0
        except (IndexError, ValueError):
            valid = False
        if not valid:
            raise FermiscopeError(f"the arrays do not describe settings of the kind {self.kind!r}")
        for array in self.arrays().values():
            array.flags.writeable = False

    def __repr__(self) -> str:
        return f"{type(self).__name__}({len(self)} settings on {self.width} qubits)"

    def __len__(self) -> int:
        return len(getattr(self, fields(self)[0].name))

    def arrays(self) -> dict[str, Array]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def take(self, rows: Array | slice) -> Self:
        return replace(self, **{name: array[rows] for name, array in self.arrays().items()})

    @property
    @abstractmethod
    def width(self) -> int:
        """The bits read: the user's qubits, then any padding."""

    @property
    def grid_columns(self) -> int:
        """The width of the grid that the qubits snake through, if the layout is one."""
        return isqrt(self.width - 1) + 1

    def fits(self, register: Register) -> bool:
        """Whether the circuits are as wide as this register needs."""
        if self.may_pad:
            return register.modes <= self.width <= limits.QUBITS
        return self.width == register.modes

    @abstractmethod
    def _is_valid(self) -> bool: ...

    @abstractmethod
    def describe(self, s: int) -> Json:
        """Setting s as plain data."""

    def reader(self, register: Register, operators: Operators) -> Reader:
        """What finds the bits from which each setting reads each of the operators."""
        raise FermiscopeError(f"settings of the kind {self.kind!r} give only the observable that they were planned for")

    def checks(self, s: int, register: Register, electrons: Electrons | None, parity: int) -> list[Check]:
        """The most that the outcomes of setting s can check: each spin's count, else each spin's parity, else
        the total parity, else nothing. Without `electrons`, only the total `parity` is checked."""
        return []


def kind_named(name: str) -> type[Settings]:
    """A kind is known once its module is imported, so this imports them all."""
    for module in pkgutil.iter_modules([str(Path(__file__).parent)]):
        import_module(f"{__package__}.{module.name}")
    return _KINDS[name]
