"""What users give as a device, turned into the error rates of a line of qubits."""

import os
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from fermiscope.base.errors import FermiscopeError
from fermiscope.base.files import about, parse_json, read_text
from fermiscope.formats.devices.backends import chip_of, fake_backend, is_backend
from fermiscope.plans.best_line import best_line
from fermiscope.plans.device import Device, DeviceLike

_FAKE = "fake:"


def loaded(given: Any) -> Any:
    """The fake backend of that name, or else what was given."""
    if isinstance(given, str) and given.lower().startswith(_FAKE):
        return fake_backend(given[len(_FAKE) :])
    return given


def as_device(given: DeviceLike, width: int) -> Device:
    """The device's line of `width` qubits, with every rate as a list. For a backend it is the best line."""
    given = loaded(given)
    if is_backend(given):
        return best_line(chip_of(given, width), width).on_line(width)
    if isinstance(given, Device):
        return given.on_line(width)
    if isinstance(given, str | os.PathLike):
        with about(given):
            return _from_mapping(parse_json(read_text(given))).on_line(width)
    return _from_mapping(given).on_line(width)


def _from_mapping(given: object) -> Device:
    keys = [field.name for field in fields(Device)]
    if not isinstance(given, Mapping) or not given:
        raise FermiscopeError(f"a device is a Qiskit backend or Target, or a mapping with the keys {', '.join(keys)}")
    unknown = [key for key in given if key not in keys]
    if unknown:
        raise FermiscopeError(f"a device has no {unknown[0]!r}; its keys are {', '.join(keys)}")
    return Device(**given)
