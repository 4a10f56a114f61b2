"""Another toolkit's device behind the interface of a Qiskit sampler."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from qiskit import QuantumCircuit
from qiskit.synthesis import OneQubitEulerDecomposer
from qiskit.transpiler import CouplingMap, Target

from fermiscope.base.errors import FermiscopeError

# From the bits of an outcome, with bit 0 first, to how often it came.
Histogram = Mapping[Sequence[Any], int]


class Gate(NamedTuple):
    """`name` is "u", "cx", "cz", "reset" or "barrier". The `angles` are those of Qiskit's U gate."""

    name: str
    qubits: list[Any]
    angles: tuple[float, ...] = ()


class Program(NamedTuple):
    """A circuit on the device's own qubits. Bit j is `read` from entry j, after all the gates."""

    gates: list[Gate]
    read: list[Any]


@dataclass(frozen=True)
class Job:
    """`wait` gives a histogram for each circuit."""

    wait: Callable[[], Iterable[Histogram]]

    def result(self) -> "_Result":
        return _Result(list(self.wait()))


@dataclass(frozen=True)
class KeptJob(Job):
    """One that a service keeps, and that the sampler's `job` finds again by its id."""

    job_id: str
    status: Callable[[], str]


@dataclass(frozen=True)
class _Result:
    histograms: list[Histogram]

    def get_counts(self) -> list[dict[str, int]]:
        """With bit 0 rightmost."""
        return [
            {"".join(map(str, bits[::-1])): int(count) for bits, count in histogram.items()}
            for histogram in self.histograms
        ]


class ToolkitSampler(ABC):
    """Circuits are transpiled for `backend` by Qiskit, so the toolkit has only to spell their gates.

    Attributes:
        is_local: Whether the device is a simulator in this process.
        keeps_barriers: Whether its compiler leaves the gates on each side of a barrier apart.
        backend: The wiring, or None if any two qubits can have a gate.
        qubits: The device's qubit for each of the backend's, or None if those are their numbers.
        max_circuits: The most in a job, if there is a limit. Likewise `max_shots`, for one circuit.
    """

    is_local = True
    keeps_barriers = True
    backend: Target | None = None
    qubits: Sequence[Hashable] | None = None
    max_circuits: int | None = None
    max_shots: int | None = None

    @abstractmethod
    def submit(self, programs: list[Program], shots: int) -> Job: ...

    def run(self, pubs: Sequence[tuple[QuantumCircuit, Any]], *, shots: int) -> Job:
        bound = [circuit.assign_parameters(values) if values else circuit for circuit, values in pubs]
        return self.submit(list(map(self._program, bound)), shots)

    def wire(self, qubits: Sequence[Hashable], pairs: Iterable[Sequence[Hashable]], entangler: str = "cx") -> None:
        """For a device that has gates on these pairs of its qubits only."""
        numbers = {qubit: number for number, qubit in enumerate(qubits)}
        coupling = CouplingMap([[numbers[qubit] for qubit in pair] for pair in pairs])
        coupling.make_symmetric()
        self.qubits = qubits
        self.backend = Target.from_configuration([entangler, "u", "reset", "measure"], len(qubits), coupling)

    def _program(self, circuit: QuantumCircuit) -> Program:
        if self.qubits is not None and circuit.num_qubits > len(self.qubits):
            raise FermiscopeError(
                f"the circuits need {circuit.num_qubits} qubits, but the device has {len(self.qubits)}"
            )
        own_qubits = dict(zip(circuit.qubits, self.qubits or range(circuit.num_qubits), strict=False))
        euler = OneQubitEulerDecomposer("U")
        gates = []
        read = {}
        for step in circuit.data:
            qubits = [own_qubits[qubit] for qubit in step.qubits]
            if step.name == "measure" and step.clbits[0] in circuit.cregs[0]:
                read[circuit.cregs[0].index(step.clbits[0])] = qubits[0]
            elif step.name in ("cx", "cz", "reset", "barrier"):
                gates.append(Gate(step.name, qubits))
            elif step.is_standard_gate() and len(qubits) == 1:
                gates.append(Gate("u", qubits, tuple(euler.angles(step.matrix))))
            else:
                raise FermiscopeError(f"this toolkit's device cannot be given {step.name!r}; use a Qiskit sampler")
        return Program(gates, [read[bit] for bit in sorted(read)])
