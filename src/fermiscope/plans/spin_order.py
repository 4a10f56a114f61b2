"""The spin order that a target brings with it."""

from dataclasses import replace
from typing import Any, TypeVar

from fermiscope.operators.encodings import SpinOrder
from fermiscope.operators.majorana import MajoranaSum
from fermiscope.operators.register import Register
from fermiscope.operators.spin_orders import in_spin_order

Measured = TypeVar("Measured")


def stated_spin_order(target: Any) -> SpinOrder | None:
    """That of an operator, or of an RDM's symmetries."""
    if hasattr(target, "symmetries"):
        return next(filter(None, target.symmetries.spin_orders), None)
    return getattr(target, "spin_order", None)


def on_register(target: Measured, register: Register) -> Measured:
    """The target with its modes numbered as the register's. Integrals number orbitals, so they need no change."""
    converted: Any = target
    if isinstance(converted, MajoranaSum):
        converted = in_spin_order(converted, register.spin_order)
    elif hasattr(converted, "symmetries"):
        symmetries = converted.symmetries.in_spin_order(register.spin_order, register.modes)
        if symmetries.spin_orders != converted.symmetries.spin_orders:
            converted = replace(converted, symmetries=symmetries)
    return converted
