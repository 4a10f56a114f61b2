"""IBM's calibration data, from its CSV download or from saved properties, as a backend that runs nothing."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NoReturn

from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.providers import BackendV2, Options
from qiskit.transpiler import InstructionProperties, QubitProperties, Target

from fermiscope.base.errors import FermiscopeError
from fermiscope.formats.devices.typed_rates import as_number
from fermiscope.formats.tables import SEPARATORS, Line, content_lines, split_cells, undecorated

_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "µs": 1e-6, "μs": 1e-6, "ns": 1e-9}
# The columns' headings, in lower case and without spaces, signs or units. IBM has renamed several.
_ONE_QUBIT_ERRORS = {"xsxerror": "sx", "sxerror": "sx", "paulixerror": "x"}
_TWO_QUBIT_ERRORS = {"czerror": "cz", "ecrerror": "ecr", "cnoterror": "cx", "cxerror": "cx"}
_TWO_QUBIT_LENGTHS = ("gatelength", "gatetime")
# An entry of a pair's cell names both qubits or only the partner, as in "cx0_1: 0.008" or "1:0.008".
_PAIR_ENTRY = re.compile(r"(?:[a-z]*(\d+)_)?(\d+)\s*:\s*([^;,\s]*)")


@dataclass
class _Figures:
    """Times are in seconds, and a figure that is not given is None.

    Attributes:
        gates: For each name and its qubits, the error and the duration.
        readouts: For each qubit that works, the chances of reading 0 as 1, and 1 as 0.
        coherence: For each qubit, T1 and T2.
    """

    gates: dict[tuple[str, tuple[int, ...]], tuple[float | None, float | None]] = field(default_factory=dict)
    readouts: dict[int, tuple[float, float]] = field(default_factory=dict)
    coherence: dict[int, tuple[float | None, float | None]] = field(default_factory=dict)

    def add_readout(self, qubit: int, up: float | None, down: float | None, mean: float | None) -> None:
        if up is not None and down is not None:
            self.readouts[qubit] = (up, down)
        elif mean is not None:
            self.readouts[qubit] = (mean, mean)


class Snapshot(BackendV2):
    """`readouts` has both errors of each qubit, where a Target has only their mean."""

    max_circuits = None

    def __init__(self, figures: _Figures) -> None:
        super().__init__(name="snapshot")
        if not figures.readouts:
            raise FermiscopeError("the calibration data give no readout error for any working qubit")
        self.readouts = figures.readouts
        self._target = _target(figures)

    @property
    def target(self) -> Target:
        return self._target

    @classmethod
    def _default_options(cls) -> Options:
        return Options()

    def run(self, *circuits: object, **options: object) -> NoReturn:
        raise FermiscopeError("calibration data cannot run circuits; give the backend itself, or a sampler")


def _target(figures: _Figures) -> Target:
    qubits = range(max(figures.coherence) + 1)
    coherence = [QubitProperties(*figures.coherence.get(qubit, (None, None))) for qubit in qubits]
    target = Target(num_qubits=len(qubits), qubit_properties=coherence)
    # Every IBM device has these, whether or not the data list them.
    by_name: dict[str, dict[tuple[int, ...], InstructionProperties]] = {
        name: {(qubit,): InstructionProperties() for qubit in qubits} for name in ("rz", "sx", "x", "reset")
    }
    by_name["measure"] = {
        (qubit,): InstructionProperties(error=sum(both) / 2) for qubit, both in figures.readouts.items()
    }
    for (name, own), (error, seconds) in figures.gates.items():
        if name in {*_ONE_QUBIT_ERRORS.values(), *_TWO_QUBIT_ERRORS.values()} and set(own) <= figures.readouts.keys():
            by_name.setdefault(name, {})[own] = InstructionProperties(seconds, error)
    operations = get_standard_gate_name_mapping()
    for name, by_qubits in by_name.items():
        target.add_instruction(operations[name], by_qubits)
    return target


def from_properties(properties: Mapping[str, Any]) -> Snapshot:
    """From `backend.properties().to_dict()`, or the same as JSON."""
    figures = _Figures()
    try:
        for qubit, records in enumerate(properties["qubits"]):
            own = _by_name(records)
            figures.coherence[qubit] = (own.get("T1"), own.get("T2"))
            if own.get("operational", 1):
                figures.add_readout(qubit, *map(own.get, ("prob_meas1_prep0", "prob_meas0_prep1", "readout_error")))
        for gate in properties["gates"]:
            own = _by_name(gate["parameters"])
            if own.get("operational", 1):
                figures.gates[gate["gate"], tuple(gate["qubits"])] = (own.get("gate_error"), own.get("gate_length"))
    except (KeyError, TypeError, ValueError) as error:
        raise FermiscopeError(f"these are not a backend's properties as IBM saves them: {error!r}") from None
    return Snapshot(figures)


def _by_name(records: Any) -> dict[str, float]:
    return {record["name"]: float(record["value"]) * _SECONDS.get(record.get("unit"), 1) for record in records}


def from_calibration_table(text: str) -> Snapshot:
    """From the CSV file that IBM's site gives for a backend."""
    heading, *lines = content_lines(undecorated(text)) or [Line(1, "")]
    separator = max(SEPARATORS, key=heading.text.count)
    names = [_plain(name) for name in split_cells(heading.text, separator)]
    if "qubit" not in names or not _TWO_QUBIT_ERRORS.keys() & set(names):
        raise FermiscopeError(
            "a device's file is JSON with its error rates or properties, or IBM's calibration CSV, which has the "
            'columns "Qubit" and "CZ error", "ECR error" or "CNOT error"'
        )
    figures = _Figures()
    for line in lines:
        cells = split_cells(line.text, separator)
        try:
            if len(cells) != len(names):
                raise FermiscopeError(f"it has {len(cells)} cells, and the heading {len(names)}")
            _add_row(figures, dict(zip(names, cells, strict=True)))
        except FermiscopeError as error:
            raise FermiscopeError(f"line {line.number}: {error}") from None
    return Snapshot(figures)


def _plain(heading: str) -> str:
    return re.sub(r"\((?:[uµμn]s|ghz)\)|[^a-z0-9]", "", heading.lower())


def _add_row(figures: _Figures, row: dict[str, str]) -> None:
    def number(column: str, unit: float = 1.0) -> float | None:
        return _number(row.get(column, ""), unit)

    label = row["qubit"].upper().removeprefix("Q")
    if not label.isdecimal() or int(label) in figures.coherence:
        raise FermiscopeError(f"{row['qubit']!r} is not the number of a further qubit")
    qubit = int(label)
    figures.coherence[qubit] = (number("t1", _SECONDS["us"]), number("t2", _SECONDS["us"]))
    if row.get("operational", "").lower() not in ("false", "no", "0"):
        figures.add_readout(qubit, *map(number, ("probmeas1prep0", "probmeas0prep1", "readoutassignmenterror")))
    for column, name in _ONE_QUBIT_ERRORS.items():
        if column in row:
            figures.gates[name, (qubit,)] = (number(column), number("singlequbitgatelength", _SECONDS["ns"]))

    lengths = _by_pair(next((row[name] for name in _TWO_QUBIT_LENGTHS if name in row), ""), qubit, _SECONDS["ns"])
    for column, name in _TWO_QUBIT_ERRORS.items():
        for pair, error in _by_pair(row.get(column, ""), qubit).items():
            figures.gates[name, pair] = (error, lengths.get(pair))


def _by_pair(cell: str, qubit: int, unit: float = 1.0) -> dict[tuple[int, ...], float | None]:
    if _PAIR_ENTRY.sub("", cell).strip(";, "):
        raise FermiscopeError(f'{cell[:40]!r} is not a list of pairs such as "0_1:0.003;0_2:0.004"')
    entries = _PAIR_ENTRY.findall(cell)
    return {(int(first or qubit), int(second)): _number(figure, unit) for first, second, figure in entries}


def _number(cell: str, unit: float) -> float | None:
    if cell.lower() in ("", "undefined", "null", "nan", "none"):
        return None
    number = as_number(cell)
    if not isinstance(number, float) or not 0 <= number < float("inf"):
        raise FermiscopeError(f"{cell[:40]!r} is not a number of at least 0")
    return number * unit
