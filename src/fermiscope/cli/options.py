"""Options that several commands share. A command takes a group by annotating a parameter with it."""

import inspect
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import asdict, dataclass, is_dataclass
from functools import wraps
from typing import Annotated, Any

from typer import Argument, Option

import fermiscope as fs
from fermiscope.base.errors import FermiscopeError
from fermiscope.strategies.registry import STRATEGIES

Json = Annotated[bool, Option("--json", help="Print JSON.")]
PlanFile = Annotated[str, Argument(metavar="PLAN", help="A file from `fermiscope plan`.")]
CountsFiles = Annotated[
    list[str], Argument(metavar="COUNTS...", help="Files from `collect`, or JSON {id: {bits: count}}.")
]
ReverseBits = Annotated[bool, Option("--reverse-bits", help="Bit strings in JSON counts have bit 0 leftmost.")]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="A Dask scheduler to spread the work over, or 'local'.")
]
Plot = Annotated[str | None, Option(metavar="FILE", help="Draw a picture: .png, .svg or .pdf.")]
STATE_HELP = "ground, hf, a vector (.npy), a circuit (.qasm, .qpy), a covariance (.npz) or a Hamiltonian's file."


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the fields of each dataclass parameter as parameters, and put them back together."""
    declared = inspect.signature(command).parameters
    groups: dict[str, Any] = {name: p.annotation for name, p in declared.items() if is_dataclass(p.annotation)}
    members = {name: inspect.signature(group).parameters for name, group in groups.items()}
    flat = [p for name in declared for p in (members[name].values() if name in groups else [declared[name]])]

    @wraps(command)
    def wrapper(**given: Any) -> None:
        built = {name: group(**{field: given.pop(field) for field in members[name]}) for name, group in groups.items()}
        command(**given, **built)

    wrapper.__signature__ = inspect.Signature([p.replace(kind=p.KEYWORD_ONLY) for p in flat])  # type: ignore[attr-defined]
    wrapper.__annotations__ = {p.name: p.annotation for p in flat}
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


def number(option: str, text: str | None) -> int | float | None:
    """So that shots may be written 1e6."""
    try:
        return None if text is None else int(text) if text.isdecimal() else float(text)
    except ValueError:
        raise FermiscopeError(f"{option} takes a number, not {text!r}") from None


@dataclass
class Source:
    file: Annotated[
        str | None, Argument(metavar="FILE", help="FCIDUMP, Pauli sum, .xyz, or example:NAME such as example:h2o.")
    ] = None
    electrons: Annotated[
        str | None, Option(metavar="A,B", help="Alpha and beta electrons, in place of the file's.")
    ] = None
    qubits: Annotated[int | None, Option(help="For --qubit-rdm, or a Pauli sum with idle qubits.")] = None
    label_order: Annotated[
        str | None, Option(metavar="ORDER", help="For Pauli labels: qubit-0-first, or qubit-0-last (Qiskit).")
    ] = None
    integral_symmetry: Annotated[str | None, Option(metavar="KIND", help="For FCIDUMP: eightfold or fourfold.")] = None
    basis: Annotated[str | None, Option(metavar="NAME", help="For a geometry: the basis set.")] = None
    charge: Annotated[int | None, Option(help="For a geometry: the charge.")] = None
    spin: Annotated[int | None, Option(help="For a geometry: alpha minus beta electrons.")] = None
    active: Annotated[str | None, Option(metavar="E,N", help="For a geometry: active electrons and orbitals.")] = None

    def read(self) -> Any:
        if self.file is None:
            raise FermiscopeError("give a FILE, or --rdm K --modes N, or --qubit-rdm K --qubits N")
        return fs.read_hamiltonian(
            self.file,
            electrons=pair("--electrons", self.electrons),
            symmetry=self.integral_symmetry,
            label_order=self.label_order,
            qubits=self.qubits,
            basis=self.basis,
            charge=self.charge,
            spin=self.spin,
            active=pair("--active", self.active),
        )


@dataclass
class PlanOptions:
    strategy: Annotated[str | None, Option(metavar="NAME", help=", ".join(STRATEGIES) + ".")] = None
    shots: Annotated[str | None, Option(metavar="N", help="The exact number of shots.")] = None
    precision: Annotated[
        float | None, Option(metavar="EPS", help="One standard error; for an RDM, of the worst element.")
    ] = None
    seed: Annotated[int | None, Option(help="The same seed gives the same plan; 0 by default.")] = None
    encoding: Annotated[
        str | None, Option(metavar="NAME", help="jordan-wigner (the default), parity or bravyi-kitaev.")
    ] = None
    spin_order: Annotated[str | None, Option(metavar="ORDER", help="blocked (the default) or interleaved.")] = None
    layout: Annotated[str | None, Option(metavar="NAME", help="line (the default) or grid.")] = None
    proxy: Annotated[
        str | None, Option(metavar="STATE", help="The guess that guides the plan: cisd, hf or a state's file.")
    ] = None
    noise: Annotated[float | None, Option(help="The expected share of noisy shots, such as 0.01.")] = None
    effort: Annotated[float | None, Option(help="Scales the work of strategies that search; 1 by default.")] = None
    cutoff: Annotated[float | None, Option(help="Leave out smaller terms; 1e-12 by default.")] = None
    circuits: Annotated[int | None, Option(help="How many circuits a random strategy draws.")] = None
    cover: Annotated[int | None, Option(help="For shadows: draw until every operator is read this often.")] = None
    group_size: Annotated[int | None, Option(help="For anticommuting: the most terms in a group.")] = None
    coefficients: Annotated[
        str | None, Option(metavar="KIND", help="joint: visibility, uniform, optimized. Shadows: pooled, ensemble.")
    ] = None
    calibration_shots: Annotated[
        int | None, Option(help="Add two readout calibration circuits with this many shots each.")
    ] = None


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
    def of(cls, source: Source, rdms: RDMOptions, given: PlanOptions) -> "Job":
        options = asdict(given) | {
            "shots": number("--shots", given.shots),
            "electrons": pair("--electrons", source.electrons),
        }
        if rdms.rdm is not None and rdms.qubit_rdm is not None:
            raise FermiscopeError("give --rdm or --qubit-rdm, not both")
        if rdms.rdm is None and (rdms.modes is not None or rdms.symmetries is not None):
            raise FermiscopeError("--modes and --symmetries go with --rdm K")
        is_rdm = rdms.rdm is not None or rdms.qubit_rdm is not None
        target = hamiltonian = None if is_rdm and source.file is None else source.read()
        if is_rdm:
            from fermiscope.plans.targets import qubits_of

            size = source.qubits if rdms.rdm is None else rdms.modes
            if hamiltonian is not None and size not in (None, qubits_of(hamiltonian)):
                raise FermiscopeError(f"{source.file} has {qubits_of(hamiltonian)} modes, not {size}")
            size = size if hamiltonian is None else qubits_of(hamiltonian)
            if size is None:
                raise FermiscopeError("--qubit-rdm needs --qubits N" if rdms.rdm is None else "--rdm needs --modes N")
            options["electrons"] = options["electrons"] or getattr(hamiltonian, "electrons", None)
            if rdms.rdm is not None:
                target = fs.FermionRDM(
                    rdms.rdm, size, symmetries=_symmetries(rdms.symmetries, size, hamiltonian, given)
                )
            elif rdms.qubit_rdm is not None:
                target = fs.QubitRDM(rdms.qubit_rdm, size)
        return cls(target, hamiltonian, {name: value for name, value in options.items() if value is not None})


def _symmetries(text: str | None, modes: int, hamiltonian: Any, given: PlanOptions) -> Any:
    from fermiscope.plans.targets import Register
    from fermiscope.states.conversions import as_majorana_sum

    found, register = (
        fs.Symmetries(),
        Register(modes, given.encoding or "jordan-wigner", given.spin_order or "blocked"),
    )
    for word in (part.strip() for part in text.split(",")) if text else ():
        if word == "real":
            found |= fs.Symmetries(real=True)
        elif word == "spin":
            found |= fs.Symmetries.spin_parities(modes, register.spin_order)
        elif word == "auto" and hamiltonian is not None:
            found |= fs.Symmetries.of(as_majorana_sum(hamiltonian, register))
        elif len(word) == modes and not word.strip("IXYZ"):
            found |= fs.Symmetries.from_pauli(word, register.encoding)
        else:
            raise FermiscopeError(
                f"the symmetry {word!r} is not spin, real, auto (with a FILE) or a Pauli word of {modes} letters"
            )
    return found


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
