"""A plan's circuits, one at a time or streamed to a folder with a manifest."""

import io
import json
from collections.abc import Iterator
from concurrent.futures import Executor
from itertools import chain
from pathlib import Path

from qiskit import QuantumCircuit, qasm2, qasm3, qpy

from fermiscope.base.arrays import spans
from fermiscope.base.errors import require_choice
from fermiscope.base.files import FilePath, about, replacing
from fermiscope.base.progress import track
from fermiscope.base.workers import run_parts
from fermiscope.circuits.compiler import Compiler, calibration_flips, measured, qubit_positions
from fermiscope.plans.plan import Plan
from fermiscope.plans.settings import Settings
from fermiscope.plans.targets import Register

FORMATS = {"qasm2": ".qasm", "qasm3": ".qasm", "qpy": ".qpy"}
_CIRCUITS_IN_A_PART = 50


def iter_circuits(plan: Plan) -> Iterator[tuple[str, QuantumCircuit, int]]:
    """Yield each circuit's id, the circuit, and its shots, building it only when it is asked for.

    A circuit is the basis change and the readout, to be appended to the state preparation. The two
    calibration circuits, if the plan has them, come last and are run on their own.
    """
    compiler, count = Compiler(plan.settings, plan.register), len(plan.settings)
    for index, shots in enumerate(plan.circuit_shots.tolist()):
        gates = compiler.basis_change(index) if index < count else calibration_flips(plan, index)
        gates.name = plan.circuit_id(index)
        yield gates.name, measured(gates), shots


def _serialized(circuit: QuantumCircuit, name: str, file_format: str) -> bytes:
    circuit.name = name
    if file_format != "qpy":
        return str((qasm2 if file_format == "qasm2" else qasm3).dumps(measured(circuit))).encode() + b"\n"
    qpy.dump(measured(circuit), stream := io.BytesIO())
    return stream.getvalue()


def _compile_part(part: tuple[Settings, Register, list[str], str]) -> list[bytes]:
    settings, register, names, file_format = part
    compiler = Compiler(settings, register)
    return [_serialized(compiler.basis_change(s), name, file_format) for s, name in enumerate(names)]


def export_circuits(plan: Plan, folder: FilePath, *, format: str = "qasm2", executor: Executor | None = None) -> Path:
    """Write one file for each circuit, then `manifest.json`, whose path is returned.

    Args:
        format: "qasm2", "qasm3" or "qpy".
        executor: Compiles parts of the plan. The files are written by the caller's process.
    """
    require_choice("format", format, FORMATS)
    with about(folder):
        Path(folder).mkdir(parents=True, exist_ok=True)
    count, names = len(plan.settings), [plan.circuit_id(index) for index in range(plan.circuits)]
    parts = [
        (plan.settings.take(rows), plan.register, names[rows], format) for rows in spans(count, _CIRCUITS_IN_A_PART)
    ]
    # Building circuits holds the GIL, so threads of our own would gain nothing.
    label = "Compiling circuits"
    compiled = (
        run_parts(label, _compile_part, parts, executor)
        if executor
        else track(label, map(_compile_part, parts), len(parts))
    )
    calibrations = [
        _serialized(calibration_flips(plan, index), names[index], format) for index in range(count, plan.circuits)
    ]
    entries = []
    for name, shots, content in zip(
        names, plan.circuit_shots.tolist(), chain(chain.from_iterable(compiled), calibrations), strict=True
    ):
        with replacing(Path(folder, name + FORMATS[format]), durable=False) as stream:
            stream.write(content)
        entries.append({"id": name, "file": name + FORMATS[format], "shots": shots})
    for entry in entries[count:]:
        entry["calibration"] = True
    register = plan.register
    manifest = {
        "circuits": entries,
        "fingerprint": plan.fingerprint,
        "format": format,
        "qubits": plan.settings.width,
        "state_qubits": register.qubits,
        "encoding": register.encoding,
        "spin_order": register.spin_order,
        "layout": register.layout,
        "positions": qubit_positions(plan),
    }
    with replacing(path := Path(folder, "manifest.json")) as stream:
        stream.write(json.dumps(manifest).encode() + b"\n")
    return path
