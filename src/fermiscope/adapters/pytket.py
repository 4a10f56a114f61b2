"""pytket. Qubit j of the default register is the plan's qubit j, and other qubits count in their sorted order."""

import json
from math import pi
from typing import Any

from pytket.backends import ResultHandle
from pytket.circuit import Bit, Circuit, OpType, Qubit
from pytket.passes import DecomposeBoxes
from qiskit import QuantumCircuit

from fermiscope.adapters.reading import Step, circuit_from, unsupported, values_by_name
from fermiscope.adapters.sampling import Job, KeptJob, Program, ToolkitSampler
from fermiscope.base.foreign import ParameterValues

_NOT_GATES: dict[Any, Any] = {OpType.Measure: "measure", OpType.Reset: "reset", OpType.Barrier: "barrier"}
_GATES = {"u": OpType.U3, "cx": OpType.CX, "cz": OpType.CZ, "reset": OpType.Reset}


def read(given: Any, parameters: ParameterValues | None, qubits: int) -> QuantumCircuit:
    circuit = given.copy()
    symbols = {symbol.name: symbol for symbol in circuit.free_symbols()}
    circuit.symbol_substitution({symbols[name]: value for name, value in values_by_name(symbols, parameters).items()})
    DecomposeBoxes().apply(circuit)
    circuit.replace_implicit_wire_swaps()

    own = sorted(circuit.qubits)
    is_numbered = all(qubit.reg_name == "q" and len(qubit.index) == 1 for qubit in own)
    places = {qubit: qubit.index[0] if is_numbered else place for place, qubit in enumerate(own)}
    steps = [Step(_action(command.op), [places[qubit] for qubit in command.qubits]) for command in circuit]
    return circuit_from(steps, qubits)


def _action(operation: Any) -> Any:
    if operation.type in _NOT_GATES:
        return _NOT_GATES[operation.type]
    if not operation.is_gate():
        raise unsupported(operation.type.name)
    return operation.get_unitary()


class Sampler(ToolkitSampler):
    """The backend compiles at level 0, which translates the gates and removes none."""

    def __init__(self, backend: Any, preparation: object) -> None:
        self._device = backend
        self.is_local = not backend.persistent_handles
        info = backend.backend_info
        self._has_barriers = info is not None and OpType.Barrier in info.gate_set
        self.keeps_barriers = self._has_barriers or self.is_local
        pairs = getattr(info and info.architecture, "coupling", None)
        if pairs:
            self.wire(sorted(info.architecture.nodes), pairs)

    def submit(self, programs: list[Program], shots: int) -> Job:
        circuits = [self._device.get_compiled_circuit(self._circuit(each), optimisation_level=0) for each in programs]
        handles = self._device.process_circuits(circuits, n_shots=shots)
        job = self._kept(handles)
        return Job(job.wait) if self.is_local else job

    def job(self, job_id: str) -> Job:
        return self._kept([ResultHandle.from_str(handle) for handle in json.loads(job_id)])

    def _kept(self, handles: list[Any]) -> KeptJob:
        def status() -> str:
            names = {self._device.circuit_status(handle).status.name for handle in handles}
            return next(iter(names & {"ERROR", "CANCELLED"}), "SUBMITTED")

        def histograms() -> list[Any]:
            return [result.get_counts(sorted(result.c_bits)) for result in self._device.get_results(handles)]

        return KeptJob(histograms, json.dumps(list(map(str, handles))), status)

    def _circuit(self, program: Program) -> Any:
        circuit = Circuit(0, len(program.read))
        in_use = {*program.read, *(qubit for gate in program.gates if gate.name != "barrier" for qubit in gate.qubits)}
        own = {qubit: Qubit(qubit) if isinstance(qubit, int) else qubit for qubit in sorted(in_use)}
        for qubit in own.values():
            circuit.add_qubit(qubit)
        for name, qubits, angles in program.gates:
            if name != "barrier":
                circuit.add_gate(_GATES[name], [angle / pi for angle in angles], [own[qubit] for qubit in qubits])
            elif self._has_barriers:
                circuit.add_barrier([own[qubit] for qubit in qubits if qubit in own])
        for bit, qubit in enumerate(program.read):
            circuit.Measure(own[qubit], Bit(bit))
        return circuit
