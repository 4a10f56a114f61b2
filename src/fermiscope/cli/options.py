"""Options that several commands share. A command takes a group by annotating a parameter with it."""

import inspect
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import dataclass, is_dataclass
from functools import wraps
from typing import Annotated, Any, cast

from typer import Argument, Option

import fermiscope as fs
from fermiscope.base.errors import FermiscopeError
from fermiscope.strategies.options import OPTIONS

Json = Annotated[bool, Option("--json", help="Print JSON.")]
PlanFile = Annotated[str, Argument(metavar="PLAN", help="A file from `fermiscope plan`.")]
CountsFiles = Annotated[
    list[str], Argument(metavar="COUNTS...", help="Files from `collect`, JSON {id: {bits: count}}, or CSV.")
]
ReverseBits = Annotated[bool, Option("--reverse-bits", help="Bit strings in JSON or CSV counts have bit 0 leftmost.")]
CircuitShots = Annotated[
    int | None, Option(metavar="N", help="The shots of each circuit, if the counts are probabilities.")
]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="A Dask scheduler to spread the work over, or 'local'.")
]
Plot = Annotated[str | None, Option(metavar="FILE", help="Draw a picture: .png, .svg or .pdf.")]
STATE_HELP = "ground, hf, a vector (.npy), a circuit (.qasm, .qpy), a covariance (.npz) or a Hamiltonian's file."


def _members(annotation: Any) -> list[inspect.Parameter]:
    """The options in a group; none if the annotation is not one."""
    if annotation is PlanFlags:
        return list(PlanFlags.parameters())
    if isinstance(annotation, type) and is_dataclass(annotation):
        return list(inspect.signature(annotation).parameters.values())
    return []


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the members of each group as parameters, and put them back together."""
    declared = inspect.signature(command).parameters
    members = {name: _members(parameter.annotation) for name, parameter in declared.items()}
    flat = [parameter for name in declared for parameter in members[name] or [declared[name]]]

    @wraps(command)
    def wrapper(**given: Any) -> None:
        for name, group in members.items():
            if group:
                given[name] = declared[name].annotation(**{member.name: given.pop(member.name) for member in group})
        command(**given)

    wrapper.__signature__ = inspect.Signature([p.replace(kind=p.KEYWORD_ONLY) for p in flat])  # type: ignore[attr-defined]
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    return wrapper


def pair(option: str, text: str | None) -> tuple[int, int] | None:
    if text is None:
        return None
    try:
        first, second = map(int, text.split(","))
    except ValueError:
        raise FermiscopeError(
            f"{option} takes two whole numbers with a comma between, such as 5,4; got {text!r}"
        ) from None
    return first, second


@dataclass
class Reading:
    """How to read a Hamiltonian's file."""

    label_order: Annotated[
        str | None, Option(metavar="ORDER", help="For Pauli labels: qubit-0-first, or qubit-0-last (Qiskit).")
    ] = None
    integral_symmetry: Annotated[str | None, Option(metavar="KIND", help="For FCIDUMP: eightfold or fourfold.")] = None
    basis: Annotated[str | None, Option(metavar="NAME", help="For a geometry: the basis set.")] = None
    charge: Annotated[int | None, Option(help="For a geometry: the charge.")] = None
    spin: Annotated[int | None, Option(help="For a geometry: alpha minus beta electrons.")] = None
    active: Annotated[str | None, Option(metavar="E,N", help="For a geometry: active electrons and orbitals.")] = None
    unit: Annotated[str | None, Option(help="For a geometry: angstrom, bohr, nm or pm.")] = None
    frame: Annotated[int | None, Option(metavar="K", help="For several geometries: which one, from 1.")] = None

    def hamiltonian(self, file: str, electrons: tuple[int, int] | None = None, qubits: int | None = None) -> Any:
        return fs.read_hamiltonian(
            file,
            electrons=electrons,
            symmetry=cast(Any, self.integral_symmetry),
            label_order=cast(Any, self.label_order),
            qubits=qubits,
            basis=self.basis,
            charge=self.charge,
            spin=self.spin,
            active=pair("--active", self.active),
            unit=cast(Any, self.unit),
            frame=self.frame,
        )

    def observable(self, file: str, qubits: int, modes: int) -> Any:
        """One for a register of that size. A file of terms need not name its last qubits."""
        observable = self.hamiltonian(file)
        is_sparse = isinstance(observable, fs.PauliSum) and self.label_order is None
        if is_sparse and observable.qubits < qubits:
            return self.hamiltonian(file, qubits=qubits)
        if isinstance(observable, fs.MajoranaSum) and observable.modes < modes:
            return self.hamiltonian(file, qubits=modes)
        return observable


@dataclass
class Source(Reading):
    file: Annotated[
        str | None, Argument(metavar="FILE", help="FCIDUMP, Pauli sum, geometry, or example:NAME as in example:h2o.")
    ] = None
    electrons: Annotated[
        str | None, Option(metavar="A,B", help="Alpha and beta electrons, in place of the file's.")
    ] = None
    qubits: Annotated[int | None, Option(help="For --qubit-rdm, or a Pauli sum with idle qubits.")] = None

    def read(self) -> Any:
        if self.file is None:
            raise FermiscopeError("give a FILE, or --rdm K --modes N, or --qubit-rdm K --qubits N")
        return self.hamiltonian(self.file, pair("--electrons", self.electrons), self.qubits)


class PlanFlags:
    """The options of `plan` that have flags, as they are declared there. `options` holds those that were given."""

    def __init__(self, **values: Any) -> None:
        self.options: dict[str, Any] = {}
        for name, value in values.items():
            flag = OPTIONS[name].flag
            if value is not None and flag is not None:
                self.options[name] = flag.parse(_spelled(name), value) if flag.parse else value

    @property
    def files(self) -> list[str]:
        """The values that may name files."""
        return [self.options[name] for name in ("proxy", "device", "ansatz") if name in self.options]

    @staticmethod
    def parameters() -> Iterator[inspect.Parameter]:
        for name, option in OPTIONS.items():
            flag = option.flag
            if flag is not None:
                typer_option = Option(_spelled(name), metavar=flag.metavar, help=flag.help)
                hint = Annotated[flag.kind | None, typer_option]  # type: ignore[name-defined]
                yield inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=hint)


def _spelled(name: str) -> str:
    return "--" + name.replace("_", "-")


@dataclass
class RDMOptions:
    rdm: Annotated[
        int | None, Option(metavar="K", help="Measure the fermionic K-RDM, of --modes or of FILE's modes.")
    ] = None
    modes: Annotated[int | None, Option(help="The modes for --rdm.")] = None
    qubit_rdm: Annotated[int | None, Option(metavar="K", help="Measure every K-qubit marginal of --qubits.")] = None
    symmetries: Annotated[
        str | None, Option(metavar="LIST", help="For --rdm: spin, real, auto (from FILE) or Pauli words, with commas.")
    ] = None


@dataclass
class Job:
    """What the three groups above ask for. `hamiltonian` is FILE's content, even when the target is an RDM."""

    target: Any
    hamiltonian: Any
    options: dict[str, Any]

    @classmethod
    def of(cls, source: Source, rdms: RDMOptions, given: PlanFlags) -> "Job":
        options = {**given.options, "electrons": pair("--electrons", source.electrons)}
        if rdms.rdm is not None and rdms.qubit_rdm is not None:
            raise FermiscopeError("give --rdm or --qubit-rdm, not both")
        if rdms.rdm is None and (rdms.modes is not None or rdms.symmetries is not None):
            raise FermiscopeError("--modes and --symmetries go with --rdm K")
        if rdms.rdm is None and rdms.qubit_rdm is None:
            hamiltonian = source.read()
            return cls(hamiltonian, hamiltonian, options)

        hamiltonian = None if source.file is None else source.read()
        options["electrons"] = options["electrons"] or getattr(hamiltonian, "electrons", None)
        if getattr(hamiltonian, "spin_order", None) == "interleaved":
            options.setdefault("spin_order", "interleaved")
        if rdms.qubit_rdm is not None:
            qubits = _size(source, hamiltonian, source.qubits, "--qubit-rdm needs --qubits N")
            return cls(fs.QubitRDM(rdms.qubit_rdm, qubits), hamiltonian, options)
        assert rdms.rdm is not None
        modes = _size(source, hamiltonian, rdms.modes, "--rdm needs --modes N")
        symmetries = _symmetries(rdms.symmetries, modes, hamiltonian, options)
        return cls(fs.FermionRDM(rdms.rdm, modes, symmetries=symmetries), hamiltonian, options)


def _size(source: Source, hamiltonian: Any, given: int | None, complaint: str) -> int:
    """The modes or qubits of an RDM: those of the file, or else those that were given."""
    from fermiscope.plans.targets import qubits_of

    if hamiltonian is None:
        if given is None:
            raise FermiscopeError(complaint)
        return given
    if given not in (None, qubits_of(hamiltonian)):
        raise FermiscopeError(f"{source.file} has {qubits_of(hamiltonian)} modes, not {given}")
    return qubits_of(hamiltonian)


def _symmetries(text: str | None, modes: int, hamiltonian: Any, options: dict[str, Any]) -> "fs.Symmetries":
    from fermiscope.operators.register import Register
    from fermiscope.plans.problem import Problem

    register = Register(modes, options.get("encoding", "jordan-wigner"), options.get("spin_order", "blocked"))
    symmetries = fs.Symmetries()
    for word in map(str.strip, text.split(",") if text else []):
        if word == "real":
            symmetries |= fs.Symmetries(real=True)
        elif word == "spin":
            symmetries |= fs.Symmetries.spin_parities(modes, register.spin_order)
        elif word == "auto" and hamiltonian is not None:
            symmetries |= fs.Symmetries.of(Problem(hamiltonian, register).majorana_sum())
        elif len(word) == modes and not word.strip("IXYZ"):
            symmetries |= fs.Symmetries.from_pauli(word, register.encoding)
        else:
            raise FermiscopeError(
                f"the symmetry {word!r} is not spin, real, auto (with a FILE) or a Pauli word of {modes} letters"
            )
    return symmetries


@contextmanager
def executor_at(address: str | None) -> Iterator[Executor | None]:
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise FermiscopeError("--scheduler needs Dask; install fermiscope with its dask extra") from None
    try:
        client = Client(dashboard_address=None, host="127.0.0.1") if address == "local" else Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise FermiscopeError(f"no Dask scheduler answers at {address}: {error}") from error
    with client:
        yield client.get_executor(pure=False)
