"""Amazon Braket. Qubit j is the plan's qubit j."""

from typing import Any

from braket.circuits import Circuit, Instruction
from braket.circuits import Gate as BraketGate
from braket.devices import LocalSimulator
from qiskit import QuantumCircuit

from fermiscope.adapters.reading import Step, circuit_from, unsupported, values_by_name
from fermiscope.adapters.sampling import Histogram, Job, KeptJob, Program, ToolkitSampler
from fermiscope.base.errors import FermiscopeError
from fermiscope.base.foreign import ParameterValues

_OPENQASM = "braket.ir.openqasm.program"
_DIRECTIVES = ("StartVerbatimBox", "EndVerbatimBox")


def read(given: Any, parameters: ParameterValues | None, qubits: int) -> QuantumCircuit:
    bound = given.make_bound_circuit(values_by_name((each.name for each in given.parameters), parameters))
    return circuit_from([_step(each) for each in bound.instructions if each.operator.name not in _DIRECTIVES], qubits)


def _step(instruction: Any) -> Step:
    qubits = sorted(map(int, [*instruction.control, *instruction.target]))
    name = instruction.operator.name.lower()
    if name in ("measure", "barrier", "reset"):
        return Step(name, qubits)
    if not isinstance(instruction.operator, BraketGate):
        raise unsupported(instruction.operator.name)
    if not qubits:
        return Step(instruction.operator.to_matrix(), qubits)

    def moved(own: Any) -> list[int]:
        return [qubits.index(int(qubit)) for qubit in own]

    # A circuit's unitary includes the controls and the power, which the gate's own matrix lacks.
    alone = Instruction(
        instruction.operator,
        moved(instruction.target),
        control=moved(instruction.control),
        control_state=instruction.control_state,
        power=instruction.power,
    )
    return Step(Circuit([alone]).to_unitary(), qubits)


class Sampler(ToolkitSampler):
    """Each circuit is a task of its own, and on a service also a job of its own, so that its id is kept at once."""

    def __init__(self, device: Any, preparation: object) -> None:
        self._device = device
        self._options = {}
        self.is_local = isinstance(device, LocalSimulator)
        properties = device.properties
        self._has_barriers = "barrier" in properties.action[_OPENQASM].supportedOperations and not self.is_local
        self.keeps_barriers = self._has_barriers or self.is_local or getattr(device, "type", "") == "SIMULATOR"
        if self.is_local:
            return
        self.max_circuits = 1
        self.max_shots = properties.service.shotsRange[1]
        connectivity = getattr(properties.paradigm, "connectivity", None)
        if connectivity is not None and not connectivity.fullyConnected:
            self.wire(sorted(device.topology_graph.nodes), device.topology_graph.edges)
            self._options = {"disable_qubit_rewiring": True}  # the calibration must be of the qubits that are read

    def submit(self, programs: list[Program], shots: int) -> Job:
        tasks = [self._device.run(self._circuit(program), shots=shots, **self._options) for program in programs]
        if self.is_local:
            return Job(lambda: [_histogram(task, own.read) for task, own in zip(tasks, programs, strict=True)])
        return _kept(tasks[0], programs[0].read)

    def job(self, job_id: str) -> Job:
        from braket.aws import AwsQuantumTask

        arn, _, read = job_id.rpartition("#")
        return _kept(AwsQuantumTask(arn, self._device.aws_session), list(map(int, read.split(","))))

    def _circuit(self, program: Program) -> Any:
        circuit = Circuit()
        for name, qubits, angles in program.gates:
            if name == "u":
                theta, phi, lam = angles
                circuit.rz(qubits, lam).ry(qubits, theta).rz(qubits, phi)
            elif name == "cx":
                circuit.cnot(*qubits)
            elif name == "reset":
                raise FermiscopeError("a Braket device cannot be given a reset; use an ancilla in its place")
            elif self._has_barriers:
                circuit.barrier([qubit for qubit in qubits if qubit in circuit.qubits])
        for qubit in set(program.read) - circuit.qubits:  # Braket reads only the qubits that have a gate
            circuit.rz(qubit, 0)
        return circuit


def _kept(task: Any, read: list[int]) -> KeptJob:
    """Its id also names the qubit of each bit, which the task does not know."""
    return KeptJob(lambda: [_histogram(task, read)], f"{task.id}#{','.join(map(str, read))}", task.state)


def _histogram(task: Any, read: list[int]) -> Histogram:
    result = task.result()
    if result is None:
        raise FermiscopeError(f"the task {task.id} gave no result; its state is {task.state()}")
    columns = [list(result.measured_qubits).index(qubit) for qubit in read]
    histogram: dict[Any, int] = {}
    for bits, count in result.measurement_counts.items():
        outcome = "".join(bits[column] for column in columns)
        histogram[outcome] = histogram.get(outcome, 0) + count
    return histogram
