"""Error rates as people type them, in a mapping or a JSON file."""

from collections.abc import Mapping
from typing import Any

from fermiscope.base.errors import FermiscopeError, warn
from fermiscope.plans.device import Device, misread_chances

_RATES = ("two_qubit_error", "zero_read_as_one", "one_read_as_zero")
_BOTH_WAYS = "readout_error"
_KEYS = (*_RATES, _BOTH_WAYS, "qubits")
# No device that is worth running on has typical rates above these. As percentages they would be ordinary.
_LIKE_A_PERCENTAGE = {"two_qubit_error": 0.1, "zero_read_as_one": 0.2, "one_read_as_zero": 0.2}


def from_mapping(given: object) -> Device:
    if not isinstance(given, Mapping) or not given:
        raise FermiscopeError(
            "a device is a Qiskit backend, Target or noise model, IBM's calibration data, or a mapping with the keys "
            f"{', '.join(_KEYS)}"
        )
    unknown = [key for key in given if key not in _KEYS]
    if unknown:
        raise FermiscopeError(f"a device has no {unknown[0]!r}; its keys are {', '.join(_KEYS)}")
    rates = {name: as_number(rate) for name, rate in given.items() if name != "qubits"}
    if _BOTH_WAYS in rates:
        if rates.keys() & _RATES[1:]:
            raise FermiscopeError(f"give {_BOTH_WAYS} for both directions, or {' and '.join(_RATES[1:])}, but not both")
        rates |= dict.fromkeys(_RATES[1:], rates.pop(_BOTH_WAYS))
    device = Device(**rates, qubits=given.get("qubits"))
    missing = [name for name in _RATES if name not in rates]
    if missing:
        warn(f"the device gives no {' or '.join(missing)}, so that error rate counts as 0; give it, even if it is 0")
    return device


def as_number(given: Any) -> Any:
    """Text such as "0.003", "3e-3" or "0.3%" as its number, also within a list. Anything else stays as it is."""
    if isinstance(given, list | tuple):
        return [as_number(entry) for entry in given]
    if not isinstance(given, str):
        return given
    text = given.strip()
    try:
        return float(text[:-1]) / 100 if text.endswith("%") else float(text)
    except ValueError:
        return given


def question_percentages(line: Device) -> None:
    up, down = misread_chances(line)
    for name, rates in zip(_RATES, (list(line.two_qubit_error), up, down), strict=True):  # type: ignore[arg-type]
        if len(rates) and (typical := sorted(rates)[len(rates) // 2]) >= _LIKE_A_PERCENTAGE[name]:
            warn(
                f"the device's {name} of {typical:g} means {typical:.0%}; is it a percentage? "
                f'Then give {typical / 100:g}, or "{typical:g}%" in a mapping or a file'
            )
            return
