"""PennyLane. Wire j is the plan's qubit j."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pennylane as qml
from qiskit import QuantumCircuit

from fermiscope.adapters.reading import Step, circuit_from, unsupported
from fermiscope.adapters.sampling import Gate, Job, Program, ToolkitSampler
from fermiscope.base.errors import FermiscopeError
from fermiscope.base.foreign import ParameterValues

_SIMULATORS = ("default.", "lightning.", "reference.")


def read(given: Any, parameters: ParameterValues | None, qubits: int) -> QuantumCircuit:
    """A function or a QNode is called with the parameters: as keywords if they are a mapping, else as one argument."""
    if isinstance(given, qml.tape.QuantumScript):
        if parameters is not None:
            raise FermiscopeError("a tape holds its own angles, so give no parameters; or give the function")
        tape = given
    else:
        record = qml.tape.make_qscript(given.func if isinstance(given, qml.QNode) else given)
        try:
            if isinstance(parameters, Mapping):
                tape = record(**parameters)
            else:
                tape = record() if parameters is None else record(np.asarray(parameters))
        except TypeError as error:
            raise FermiscopeError(f"the ansatz cannot be called with these parameters: {error}") from error
    if not tape.operations:
        raise FermiscopeError("the function applies no PennyLane gate, so it is not a preparation")

    labels = getattr(getattr(given, "device", None), "wires", None) or ()
    places = {wire: _place(wire, list(labels)) for wire in tape.wires}
    return circuit_from((step for gate in tape.operations for step in _steps(gate, places)), qubits)


def _place(wire: Any, labels: list[Any]) -> int:
    if isinstance(wire, int | np.integer) and wire >= 0:
        return int(wire)
    if wire not in labels:
        raise FermiscopeError(
            f"which qubit is the wire {wire!r}? Number the wires, or give a QNode on a device with them"
        )
    return labels.index(wire)


def _steps(gate: Any, places: dict[Any, int]) -> Iterator[Step]:
    qubits = [places[wire] for wire in gate.wires]
    if isinstance(gate, qml.Barrier):
        yield Step("barrier", qubits)
    elif isinstance(gate, qml.operation.Channel | qml.ops.Conditional) or "MidMeasure" in type(gate).__name__:
        raise unsupported(gate.name)
    elif gate.has_decomposition and (len(qubits) > 2 or not gate.has_matrix):
        for part in gate.decomposition():
            yield from _steps(part, places)
    elif gate.has_matrix:
        yield Step(np.asarray(gate.matrix()), qubits)
    else:
        raise unsupported(gate.name)


class Sampler(ToolkitSampler):
    def __init__(self, device: Any, preparation: object) -> None:
        self._device = device
        self.is_local = self.keeps_barriers = str(device.name).startswith(_SIMULATORS)
        if device.wires is not None:
            is_numbered = set(device.wires) == set(range(len(device.wires)))
            self.qubits = sorted(device.wires) if is_numbered else list(device.wires)

    def submit(self, programs: list[Program], shots: int) -> Job:
        with qml.QueuingManager.stop_recording():
            tapes = [
                qml.tape.QuantumScript(list(map(_operation, gates)), [qml.counts(wires=read)], shots)
                for gates, read in programs
            ]
        histograms = qml.execute(tapes, self._device)
        return Job(lambda: histograms)


def _operation(gate: Gate) -> Any:
    if gate.name == "reset":
        raise FermiscopeError("a PennyLane device cannot be given a reset; use an ancilla in its place")
    kinds = {"u": qml.U3, "cx": qml.CNOT, "cz": qml.CZ, "barrier": qml.Barrier}
    return kinds[gate.name](*gate.angles, wires=gate.qubits)
