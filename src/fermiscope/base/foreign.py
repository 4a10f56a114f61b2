"""Other libraries' objects, known by their shape or their class names, so that none has to be imported."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol


def class_names(thing: object) -> set[str]:
    """Such as "qiskit.SparsePauliOp", for the class and each of its bases."""
    return {f"{kind.__module__.partition('.')[0]}.{kind.__name__}" for kind in type(thing).__mro__}


def is_circuit(thing: object) -> bool:
    return "qiskit.QuantumCircuit" in class_names(thing)


class Amplitudes(Protocol):
    """A NumPy array, a Qiskit Statevector, or a PySCF or ffsim CI vector."""

    def __array__(self) -> Any: ...


class _QiskitCircuit(Protocol):
    def assign_parameters(self, parameters: Any, /) -> Any: ...


class _CirqCircuit(Protocol):
    def all_operations(self) -> Any: ...


class _BraketCircuit(Protocol):
    @property
    def instructions(self) -> Any: ...


class _PytketCircuit(Protocol):
    def get_commands(self) -> Any: ...


class _PennyLaneTape(Protocol):
    @property
    def operations(self) -> Any: ...


# The function stands for PennyLane's.
ForeignCircuit = _QiskitCircuit | _CirqCircuit | _BraketCircuit | _PytketCircuit | _PennyLaneTape | Callable[..., Any]


class _Runs(Protocol):
    """A Qiskit sampler or backend, a Cirq sampler or a Braket device."""

    @property
    def run(self) -> Callable[..., Any]: ...


class _PennyLaneDevice(Protocol):
    @property
    def execute(self) -> Callable[..., Any]: ...


class _PytketBackend(Protocol):
    @property
    def process_circuits(self) -> Callable[..., Any]: ...


Sampler = _Runs | _PennyLaneDevice | _PytketBackend


class Backend(Protocol):
    """A Qiskit backend."""

    @property
    def target(self) -> Any: ...


class ForeignRates(Protocol):
    """Aer's NoiseModel, or IBM's BackendProperties."""

    def to_dict(self) -> Any: ...


class JobService(Protocol):
    """A QiskitRuntimeService."""

    def job(self, job_id: str, /) -> Any: ...


# Values for a preparation's parameters: in order, or by parameter or name.
ParameterValues = float | Sequence[float] | Amplitudes | Mapping[Any, float]


class _PySCFMethod(Protocol):
    @property
    def mo_coeff(self) -> Any: ...


class _TermOperator(Protocol):
    """OpenFermion's symbolic operators, and PennyLane's."""

    @property
    def terms(self) -> Any: ...


class _TensorOperator(Protocol):
    @property
    def n_body_tensors(self) -> Any: ...


class _MolecularData(Protocol):
    @property
    def two_body_integrals(self) -> Any: ...


class _FfsimHamiltonian(Protocol):
    @property
    def norb(self) -> Any: ...


class _QiskitOperator(Protocol):
    def adjoint(self) -> Any: ...


class _NatureHamiltonian(Protocol):
    def second_q_op(self) -> Any: ...


class _NatureProblem(Protocol):
    def second_q_ops(self) -> Any: ...


# The mapping stands for ffsim's FermionOperator and PennyLane's words and sentences.
ForeignOperator = (
    _PySCFMethod
    | _TermOperator
    | _TensorOperator
    | _MolecularData
    | _FfsimHamiltonian
    | _QiskitOperator
    | _NatureHamiltonian
    | _NatureProblem
    | Mapping[Any, Any]
)
