"""What users give as a device, turned into the error rates of a line of qubits."""

import os
from collections.abc import Mapping
from contextlib import nullcontext
from typing import Any

from fermiscope.base.files import about, parse_json, read_text
from fermiscope.base.foreign import class_names
from fermiscope.formats.devices.backends import chip_of, fake_backend, ibm_backend, is_backend, warn_of_missing_rates
from fermiscope.formats.devices.noise_models import simulator_of
from fermiscope.formats.devices.typed_rates import from_mapping
from fermiscope.plans.best_line import best_line
from fermiscope.plans.device import Device, DeviceLike


def loaded(given: Any) -> Any:
    """Any form of a device as a backend, a Target or a `Device`. None stays None."""
    if given is None or isinstance(given, Device) or is_backend(given):
        return given
    if isinstance(given, str) and given.lower().startswith(("fake:", "ibm:")):
        source, _, name = given.partition(":")
        return fake_backend(name) if source.lower() == "fake" else ibm_backend(name)
    if isinstance(given, str | os.PathLike):
        with about(given):
            return _from_text(read_text(given))
    if "qiskit_aer.NoiseModel" in class_names(given):
        return simulator_of(given)
    if any(name.endswith(".BackendProperties") for name in class_names(given)):
        given = given.to_dict()
    return _from_records(given)


def _from_text(text: str) -> Any:
    if text.lstrip().startswith(("{", "[")):
        return _from_records(parse_json(text))
    from fermiscope.formats.devices.snapshots import from_calibration_table  # Qiskit is slow to import

    return from_calibration_table(text)


def _from_records(given: object) -> Any:
    if not (isinstance(given, Mapping) and {"qubits", "gates"} <= given.keys()):
        return from_mapping(given)
    from fermiscope.formats.devices.snapshots import from_properties

    return from_properties(given)


def as_device(given: DeviceLike, width: int) -> Device:
    """The device's line of `width` qubits, with every rate as a list. For a backend it is the best line."""
    device = loaded(given)
    if not is_backend(device):
        assert isinstance(device, Device)
        is_a_file = isinstance(given, str | os.PathLike)
        with about(given) if is_a_file else nullcontext():  # type: ignore[arg-type]
            return device.on_line(width)
    chip = chip_of(device, width)
    warn_of_missing_rates(device, chip)
    return best_line(chip, width).on_line(width)
