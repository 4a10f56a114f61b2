"""Cirq. LineQubit(j) is the plan's qubit j, and other kinds of qubit count in their sorted order."""

from collections.abc import Iterator
from itertools import combinations
from typing import Any

import cirq
import numpy as np
from qiskit import QuantumCircuit

from fermiscope.adapters.reading import Step, circuit_from, unsupported, values_by_name
from fermiscope.adapters.sampling import Gate, Histogram, Job, Program, ToolkitSampler
from fermiscope.base.arrays import merge_rows
from fermiscope.base.errors import FermiscopeError
from fermiscope.base.foreign import ParameterValues

_KEY = "c"


def read(given: Any, parameters: ParameterValues | None, qubits: int) -> QuantumCircuit:
    resolved = cirq.resolve_parameters(given, values_by_name(cirq.parameter_names(given), parameters))
    own = sorted(given.all_qubits())
    if _are_numbered(own):
        places = {qubit: qubit.x for qubit in own}
    elif len(own) >= qubits:
        places = {qubit: place for place, qubit in enumerate(own)}
    else:
        raise FermiscopeError(
            f"the circuit acts on {len(own)} qubits and the plan is for {qubits}; put cirq.I on those that are idle"
        )
    return circuit_from((step for gate in resolved.all_operations() for step in _steps(gate, places)), qubits)


def _are_numbered(qubits: list[Any]) -> bool:
    return all(isinstance(qubit, cirq.LineQubit) and qubit.x >= 0 for qubit in qubits)


def _steps(operation: Any, places: dict[Any, int]) -> Iterator[Step]:
    qubits = [places[qubit] for qubit in operation.qubits]
    is_small = len(qubits) <= 2 and not isinstance(operation.untagged, cirq.CircuitOperation)
    if isinstance(operation.gate, cirq.MeasurementGate):
        yield Step("measure", qubits)
    elif isinstance(operation.gate, cirq.ResetChannel):
        yield Step("reset", qubits)
    elif is_small and cirq.has_unitary(operation):
        yield Step(cirq.unitary(operation), qubits)
    elif (parts := cirq.decompose_once(operation, None)) is not None and not cirq.control_keys(operation):
        for part in parts:
            yield from _steps(part, places)
    elif cirq.has_unitary(operation):
        yield Step(cirq.unitary(operation), qubits)
    else:
        raise unsupported(operation)


class Sampler(ToolkitSampler):
    """Circuits run on the preparation's qubits. On a grid they have CZ gates between neighbours, as Google's need."""

    def __init__(self, sampler: Any, preparation: Any) -> None:
        self._sampler = sampler
        self.is_local = isinstance(sampler, cirq.SimulatesSamples)
        own = [] if preparation is None else sorted(preparation.all_qubits())
        if own and all(isinstance(qubit, cirq.GridQubit) for qubit in own):
            self.wire(
                own, [(first, second) for first, second in combinations(own, 2) if first.is_adjacent(second)], "cz"
            )
        elif not _are_numbered(own):
            self.qubits = own

    def submit(self, programs: list[Program], shots: int) -> Job:
        results = self._sampler.run_batch(list(map(self._circuit, programs)), repetitions=shots)
        return Job(lambda: [_histogram(result.measurements[_KEY]) for (result,) in results])

    def _circuit(self, program: Program) -> Any:
        """Each stretch between barriers gets moments of its own."""
        stretches: list[list[Any]] = [[]]
        for gate in program.gates:
            if gate.name == "barrier":
                stretches.append([])
            else:
                stretches[-1].append(_gate(gate).on(*map(_qubit, gate.qubits)))
        stretches.append([cirq.measure(*map(_qubit, program.read), key=_KEY)])
        return cirq.Circuit(moment for stretch in stretches for moment in cirq.Circuit(stretch))


def _qubit(given: Any) -> Any:
    return cirq.LineQubit(given) if isinstance(given, int) else given


def _gate(gate: Gate) -> Any:
    if gate.name != "u":
        return {"cx": cirq.CNOT, "cz": cirq.CZ, "reset": cirq.ResetChannel()}[gate.name]
    theta, phi, lam = np.array(gate.angles) / np.pi
    return cirq.PhasedXZGate(x_exponent=theta, z_exponent=phi + lam, axis_phase_exponent=0.5 - lam)


def _histogram(shots: Any) -> Histogram:
    outcomes, tallies = merge_rows(shots.astype(int), np.ones(len(shots), int))
    return dict(zip(map(tuple, outcomes.tolist()), tallies.tolist(), strict=True))
