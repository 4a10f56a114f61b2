"""A plan's circuits, one at a time or streamed to a folder with a manifest."""

import io
import json
from collections.abc import Iterator
from concurrent.futures import Executor
from itertools import chain
from pathlib import Path
from typing import Literal, NamedTuple

from qiskit import QuantumCircuit, qasm2, qasm3, qpy

from fermiscope.base.arrays import spans
from fermiscope.base.errors import require_choice
from fermiscope.base.files import FilePath, Json, made_folder, replacing, write_small_file
from fermiscope.base.progress import track
from fermiscope.base.workers import run_parts
from fermiscope.circuits.assembly import gates_of, measured
from fermiscope.circuits.compiler import basis_change, gate_list, has_gate_lists
from fermiscope.circuits.folding import folded
from fermiscope.circuits.gate_list import GateList
from fermiscope.circuits.qasm import QasmWriter
from fermiscope.operators.register import Register
from fermiscope.plans.design import Design
from fermiscope.plans.plan import Plan
from fermiscope.plans.preparation import MEASUREMENT
from fermiscope.settings.base import Settings

CircuitFormat = Literal["qasm2", "qasm3", "qpy", "braket"]

_SUFFIXES: dict[CircuitFormat, str] = {"qasm2": ".qasm", "qasm3": ".qasm", "qpy": ".qpy", "braket": ".qasm"}
_CIRCUITS_IN_A_PART = 50


def iter_circuits(plan: Plan) -> Iterator[tuple[str, QuantumCircuit, int]]:
    """The plan's circuits, each built only when it is asked for.

    A circuit is the basis change and the readout. Its `metadata["role"]` says what must come before it: the
    state preparation for "measurement", and nothing for "reference" or a calibration. docs/samplers.md has
    the roles that a plan with `extrapolate` or `reference` adds.

    Args:
        plan: From `plan` or `load_plan`.

    Returns:
        An iterator over each circuit's id, the circuit, and its shots.
    """
    for index, shots in enumerate(plan.circuit_shots.tolist()):
        circuit = measured(_exported(plan.design, index))
        yield circuit.name, circuit, shots


def export_circuits(
    plan: Plan, folder: FilePath, *, format: CircuitFormat = "qasm2", executor: Executor | None = None
) -> Path:
    """Write one file for each circuit, then `manifest.json`.

    Args:
        plan: From `plan` or `load_plan`.
        folder: Where to write. It is made if need be.
        format: "qasm2", "qasm3", "qpy", or "braket" for Amazon Braket's dialect of OpenQASM 3.
        executor: Compiles parts of the plan. The files are written by the caller's process.

    Returns:
        The path of the manifest.
    """
    require_choice("format", format, _SUFFIXES)
    made_folder(folder)
    design = plan.design
    others = range(design.measurements.stop, plan.circuits)
    contents = chain(
        _measurement_files(design, format, executor),
        (_serialized(_exported(design, index), format) for index in others),
    )
    entries = []
    for index, (shots, content) in enumerate(zip(plan.circuit_shots.tolist(), contents, strict=True)):
        preparation = design.row(index).preparation
        name = design.sortable_id(index) + _SUFFIXES[format]
        write_small_file(Path(folder, name), content)
        entry = {"id": design.id(index), "file": name, "shots": shots, "role": preparation.name}
        if not preparation.runs_ansatz:
            entry["calibration"] = True
        entries.append(entry)

    manifest: dict[str, Json] = {
        "circuits": entries,
        "fingerprint": plan.fingerprint,
        "format": format,
        "qubits": design.width,
        "state_qubits": plan.register.qubits,
        "encoding": plan.register.encoding,
        "spin_order": plan.register.spin_order,
        "parities": plan.register.parities and list(plan.register.parities),
        "layout": plan.register.layout,
        "positions": design.positions(),
    }
    if design.repeats or design.merges:
        manifest["determinant"] = list(design.determinant)
        manifest["merged"] = design.merges
    if plan.device is not None and plan.device.qubits is not None:
        manifest["physical_qubits"] = list(plan.device.qubits)
    path = Path(folder, "manifest.json")
    with replacing(path) as stream:
        stream.write(json.dumps(manifest).encode() + b"\n")
    return path


def _exported(design: Design, index: int) -> QuantumCircuit:
    gates = gates_of(design, index)
    return folded(gates) if design.row(index).preparation.folds_basis_change else gates


class _SettingsToCompile(NamedTuple):
    """Some settings, with all that a worker needs to compile them."""

    settings: Settings
    register: Register
    names: list[str]
    format: CircuitFormat

    def files(self) -> list[bytes]:
        if self.format != "qpy" and has_gate_lists(self.settings):
            writer = QasmWriter(self.format, self.settings.width)
            return [writer.text(gate_list(self.settings, s, self.register)).encode() for s in range(len(self.names))]
        contents = []
        for s, name in enumerate(self.names):
            circuit = basis_change(self.settings, s, self.register)
            circuit.name = name
            circuit.metadata = {"role": MEASUREMENT.name}
            contents.append(_serialized(circuit, self.format))
        return contents


def _measurement_files(design: Design, format: CircuitFormat, executor: Executor | None) -> Iterator[bytes]:
    parts = []
    for rows in spans(len(design.settings), _CIRCUITS_IN_A_PART):
        names = [design.id(index) for index in range(rows.start, rows.stop)]
        parts.append(_SettingsToCompile(design.settings.take(rows), design.register, names, format))
    label = "Compiling circuits"
    if executor is None:  # building circuits holds the GIL, so threads of our own would gain nothing
        return chain.from_iterable(track(label, map(_SettingsToCompile.files, parts), len(parts)))
    return chain.from_iterable(run_parts(label, _SettingsToCompile.files, parts, executor))


def _serialized(gates: QuantumCircuit, format: CircuitFormat) -> bytes:
    """By way of Qiskit, which is ten times slower, for the circuits that exist only there."""
    if format == "braket":
        return QasmWriter(format, gates.num_qubits).text(_listed(gates)).encode()
    circuit = measured(gates)
    if format == "qpy":
        stream = io.BytesIO()
        qpy.dump(circuit, stream, version=qpy.QPY_COMPATIBILITY_VERSION)
        return stream.getvalue()
    writer = qasm2 if format == "qasm2" else qasm3
    return str(writer.dumps(circuit)).encode() + b"\n"


def _listed(circuit: QuantumCircuit) -> GateList:
    listed = GateList(circuit.num_qubits)
    for step in circuit.data:
        angle = float(step.params[0]) if step.params else None
        listed.gates.append((step.name, angle, *(circuit.find_bit(qubit).index for qubit in step.qubits)))
    return listed
