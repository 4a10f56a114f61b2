"""The options of `plan`. Each is declared once, here, with its type, default, check, help and flag.

The command line reads this module to build `--help`, so it imports no numerical library.
"""

import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from math import inf
from textwrap import fill
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypeAlias, TypedDict, TypeVar, cast

from fermiscope.base import limits
from fermiscope.base.errors import FermiscopeError, require_choice, require_integer, require_real
from fermiscope.base.files import FilePath, Json
from fermiscope.base.foreign import ForeignCircuit, ParameterValues
from fermiscope.strategies.registry import STRATEGIES, StrategyName

if TYPE_CHECKING:
    from numpy.random import Generator

    from fermiscope.operators.encodings import EncodingName, SpinOrder
    from fermiscope.operators.register import Layout
    from fermiscope.plans.device import DeviceLike
    from fermiscope.plans.plan import Plan
    from fermiscope.states.conversions import StateLike

Seed: TypeAlias = "int | Generator | None"
Check = Callable[[str, Any], Any]
Function = TypeVar("Function", bound=Callable[..., Any])


@dataclass(frozen=True)
class Flag:
    """An option on the command line. `parse` turns the text of a flag that is not a plain `kind` into its value."""

    kind: type
    help: str
    metavar: str | None = None
    parse: Callable[[str, str], Any] | None = None


@dataclass(frozen=True)
class Option:
    """What there is to know of an option besides its name and type.

    Attributes:
        doc: Its line in the docstring of `plan`.
        check: From its name and value to the value in its plain type, or an error.
        flag: None for the options that the command line lacks, or has as options of the input file.
        recorded: Whether `Plan.options` keeps it. The others have become part of the plan itself.
    """

    doc: str
    default: Any = None
    check: Check | None = None
    flag: Flag | None = None
    recorded: bool = True


def whole_seed(seed: Seed) -> int:
    """None and generators give a seed drawn at random."""
    from numpy.random import Generator, default_rng

    if seed is None or isinstance(seed, Generator):
        return int(default_rng(seed).integers(2**63))
    return require_integer("seed", seed, 0)


def parse_number(flag: str, text: str) -> int | float:
    """So that shots may be written 1e6."""
    try:
        return int(text) if text.isdecimal() else float(text)
    except ValueError:
        raise FermiscopeError(f"{flag} takes a number, not {text!r}") from None


def _at_least(least: int) -> Check:
    return lambda name, value: require_integer(name.replace("_", " "), value, least)


def _within(least: float, below: float) -> Check:
    return lambda name, value: require_real(name, value, least, below)


def _shots(name: str, value: object) -> int:
    shots = require_integer(name, value, 1)
    limits.require_within(name, shots, limits.SHOTS)
    return shots


def _switch(name: str, value: Any) -> bool:
    if value not in (True, False):
        raise FermiscopeError(f"{name} must be True or False; got {value!r}")
    return bool(value)


def _parameters(name: str, value: Any) -> bool | list[float] | dict[str, float]:
    from numpy import asarray, isfinite

    if value is None or isinstance(value, bool):
        return bool(value)
    is_by_name = isinstance(value, Mapping)
    try:
        numbers = asarray(list(value.values()) if is_by_name else value, float).ravel()
    except (TypeError, ValueError):
        numbers = None
    if numbers is None or not isfinite(numbers).all():
        raise FermiscopeError(
            f"{name} takes finite values for the ansatz's parameters, or True to give a circuit to collect"
        )
    return dict(zip(map(str, value), numbers.tolist(), strict=True)) if is_by_name else list(numbers.tolist())


def _qubits(name: str, value: Any) -> list[int]:
    if isinstance(value, str) or not isinstance(value, Iterable):
        raise FermiscopeError(f"{name} is a list of the qubits that are 1; got {value!r}")
    qubits = sorted(require_integer(f"each qubit of the {name}", qubit, 0) for qubit in value)
    if len(set(qubits)) < len(qubits):
        raise FermiscopeError(f"{name} is a list of the qubits that are 1, and names one twice")
    return qubits


def _listed(name: str, text: str) -> list[Any]:
    return [parse_number(name, word) for word in text.split(",")]


def _executor(name: str, value: object) -> object:
    if not hasattr(value, "submit"):
        raise FermiscopeError(f"{name} takes a concurrent.futures executor, such as a Dask client's; got {value!r}")
    return value


def _strategy(name: str, value: object) -> object:
    require_choice(name, value, STRATEGIES)
    return value


class PlanOptions(TypedDict, total=False):
    """The keywords of `plan`, `run`, `compare` and `schedule`, as a type for a dictionary of them."""

    strategy: Annotated[
        StrategyName | None,
        Option(
            'By default "optimized-rotations" for molecular integrals, "basis-rotation" if their electron '
            'counts are unknown, "sorted-insertion" for other observables, "balanced" for fermionic RDMs and '
            '"covering-array" for qubit RDMs.',
            check=_strategy,
            flag=Flag(str, ", ".join(STRATEGIES) + ".", "NAME"),
        ),
    ]
    shots: Annotated[
        float | None,
        Option(
            "The exact number to spend. Without it or `precision`, 100,000, or 10 a circuit if that is more, and "
            "any `calibration_shots` besides.",
            check=_shots,
            flag=Flag(str, "The exact number of shots.", "N", parse_number),
        ),
    ]
    precision: Annotated[
        float | None,
        Option(
            "One standard error: predicted on the proxy for an observable, and bounded for the worst element of "
            "an RDM. For several observables it may be a mapping or a list, with a number for each. "
            "With a device it is the standard and the systematic error together.",
            check=_within(1e-100, inf),
            flag=Flag(float, "One standard error; for an RDM, of the worst element.", "EPS"),
        ),
    ]
    seed: Annotated[
        Seed,
        Option(
            "The same seed gives the same plan. None draws a seed, which `options` records.",
            default=0,
            check=lambda _, seed: whole_seed(seed),
            flag=Flag(int, "The same seed gives the same plan; 0 by default."),
        ),
    ]
    electrons: Annotated[
        tuple[int, int] | None, Option("The (alpha, beta) counts, in place of the Hamiltonian's.", recorded=False)
    ]
    encoding: Annotated[
        "EncodingName | None",
        Option(
            '"jordan-wigner", "parity", "bravyi-kitaev" or "bravyi-kitaev-tree". By default the one in which a Pauli '
            'sum is a molecule, or else "jordan-wigner".',
            flag=Flag(str, "jordan-wigner, parity, bravyi-kitaev or bravyi-kitaev-tree.", "NAME"),
            recorded=False,
        ),
    ]
    spin_order: Annotated[
        "SpinOrder | None",
        Option(
            '"blocked" or "interleaved"; by default the Hamiltonian\'s own, which is blocked for files.',
            flag=Flag(str, "blocked (the default) or interleaved.", "ORDER"),
            recorded=False,
        ),
    ]
    layout: Annotated[
        "Layout",
        Option(
            '"line" or "grid".', default="line", flag=Flag(str, "line (the default) or grid.", "NAME"), recorded=False
        ),
    ]
    qubits: Annotated[
        int | None, Option("The number of qubits, for operators that do not list their idle ones.", recorded=False)
    ]
    proxy: Annotated[
        "Literal['cisd'] | StateLike | None",
        Option(
            'The guess at the state that guides the shots and weights, never the mean: "cisd", "hf", or any state '
            "that `collect` takes. By default CISD where it is affordable, else something cheaper.",
            flag=Flag(str, "The guess that guides the plan: cisd, hf or a state's file.", "STATE"),
        ),
    ]
    start: Annotated[
        "Plan | None",
        Option(
            'An earlier "optimized-rotations" plan for nearby integrals. Starting from its rotations takes a small '
            "part of the time.",
            recorded=False,
        ),
    ]
    executor: Annotated[
        Executor | None,
        Option(
            'Runs the solves of "optimized-rotations" in place of this machine\'s threads, with the same result. In '
            "`run` it also takes parts of the simulation and the estimate.",
            check=_executor,
            recorded=False,
        ),
    ]
    noise: Annotated[
        float,
        Option(
            "The expected chance that a shot comes from the even mixture of the electron sector.",
            default=0.0,
            check=_within(0, 1),
            flag=Flag(float, "The expected share of noisy shots, such as 0.01."),
        ),
    ]
    device: Annotated[
        "DeviceLike | None",
        Option(
            "The hardware, so that the plan minimises the total error on it: a Qiskit backend, Target or noise model; "
            '"ibm:NAME" or "fake:NAME"; IBM\'s calibration CSV or properties; a `Device`; or a mapping or JSON file '
            "with its fields.",
            flag=Flag(str, "Plan for this noise: ibm:NAME, fake:NAME, IBM's calibration CSV, or JSON rates.", "FILE"),
            recorded=False,
        ),
    ]
    ansatz: Annotated[
        ForeignCircuit | FilePath | None,
        Option(
            "Your circuit, or a .qasm or .qpy file with it. With a `device`, the plan chooses the qubits, the "
            "strategy, the merging and the zero-noise extrapolation for the least total error of the whole noisy "
            "circuit. `extrapolate`, `reference` and `merge` override its choice if you give them.",
            flag=Flag(str, "Your circuit as .qasm or .qpy; with --device, its noise is mitigated too.", "FILE"),
            recorded=False,
        ),
    ]
    parameters: Annotated[
        ParameterValues | None,
        Option(
            "The present values of the ansatz's parameters, in order or by name. By default they are near 0.",
            flag=Flag(str, "Values for the parameters of --ansatz.", "LIST", _listed),
            recorded=False,
        ),
    ]
    extrapolate: Annotated[
        bool,
        Option(
            "Also run each circuit with the preparation's two-qubit gates tripled, and extrapolate to no noise.",
            default=False,
            check=_switch,
            flag=Flag(bool, "Add folded circuits, to extrapolate the preparation's noise away."),
        ),
    ]
    reference: Annotated[
        ParameterValues | bool,
        Option(
            "Parameters at which the ansatz gives a known determinant, or True to give them to `collect`. Each "
            "circuit is also run there, and its error is subtracted.",
            default=False,
            check=_parameters,
            flag=Flag(bool, "Add circuits of the ansatz at a known determinant, to subtract their error."),
        ),
    ]
    determinant: Annotated[
        Sequence[int] | None,
        Option(
            "The qubits that are 1 in the references' state. By default that is Hartree-Fock.",
            check=_qubits,
            flag=Flag(str, "The qubits that are 1 in that determinant, if it is not Hartree-Fock.", "LIST", _listed),
        ),
    ]
    merge: Annotated[
        bool,
        Option(
            "With a device: the preparation ends in an orbital rotation that takes in each basis change, so plan for "
            "no gate noise of their own.",
            default=False,
            check=_switch,
            flag=Flag(bool, "Count on the preparation's last orbital rotation taking in each basis change."),
        ),
    ]
    effort: Annotated[
        float,
        Option(
            "Scales the work of the strategies that search.",
            default=1.0,
            check=_within(0, 1000),
            flag=Flag(float, "Scales the work of strategies that search; 1 by default."),
        ),
    ]
    cutoff: Annotated[
        float,
        Option(
            "Smaller terms are left out, and their sum is added to `bias_bound`.",
            default=1e-12,
            check=_within(0, inf),
            flag=Flag(float, "Leave out smaller terms; 1e-12 by default."),
        ),
    ]
    circuits: Annotated[
        int | None,
        Option(
            "How many settings a random strategy draws.",
            check=_at_least(1),
            flag=Flag(int, "How many circuits a random strategy draws."),
        ),
    ]
    cover: Annotated[
        int | None,
        Option(
            "For shadows, draw until every operator is read this often (10 by default).",
            check=_at_least(1),
            flag=Flag(int, "For shadows: draw until every operator is read this often."),
        ),
    ]
    group_size: Annotated[
        int | None,
        Option(
            "The most terms in an anticommuting group.",
            check=_at_least(1),
            flag=Flag(int, "For anticommuting: the most terms in a group."),
        ),
    ]
    group_span: Annotated[
        int | None,
        Option(
            "An anticommuting group lies within this many neighbouring Majoranas and is read as a Pauli word, so that "
            "its gates do not grow with the number of modes.",
            check=_at_least(1),
            flag=Flag(int, "For anticommuting: a group's most neighbouring Majoranas, which bounds its gates."),
        ),
    ]
    coefficients: Annotated[
        Literal["visibility", "uniform", "optimized", "pooled", "ensemble"] | None,
        Option(
            'For "joint", "visibility", "uniform" or "optimized"; for shadows, "pooled" or "ensemble".',
            flag=Flag(str, "joint: visibility, uniform, optimized. Shadows: pooled, ensemble.", "KIND"),
        ),
    ]
    calibration_shots: Annotated[
        int,
        Option(
            "Calibrate the readout: this many of the shots with each qubit in 0, and as many with it in 1.",
            default=0,
            check=_at_least(0),
            flag=Flag(int, "Calibrate the readout: this many shots with a qubit in 0, and as many in 1."),
        ),
    ]
    quiet: Annotated[
        bool, Option("Show no progress on a terminal or in a notebook.", default=False, check=_switch, recorded=False)
    ]


# Most calls need no others.
COMMON_OPTIONS = ("shots", "precision", "device", "ansatz", "parameters")
OPTIONS: dict[str, Option] = {name: hint.__metadata__[0] for name, hint in PlanOptions.__annotations__.items()}


def checked(given: Mapping[str, object]) -> PlanOptions:
    """Every option, with defaults filled in and values in their plain types."""
    unknown = given.keys() - OPTIONS.keys()
    if unknown:
        raise TypeError(f"unexpected keyword argument {min(unknown)!r}")
    if given.get("shots") is not None and given.get("precision") is not None:
        raise FermiscopeError("give the shots or the precision, not both")
    values = {}
    for name, option in OPTIONS.items():
        value = given.get(name, option.default)
        is_unset = value is None and option.default is None
        values[name] = value if is_unset or option.check is None else option.check(name, value)
    return cast(PlanOptions, values)


def recorded(options: PlanOptions) -> dict[str, Json]:
    """The checked options as a plan keeps them. A state is only noted as given."""
    values: dict[str, Any] = {name: value for name, value in options.items() if OPTIONS[name].recorded}
    if names_a_state(options["proxy"]):
        values["proxy"] = "given"
    return values


def names_a_state(proxy: object) -> bool:
    """Whether the proxy is the user's own, and not one that the plan finds from the integrals."""
    return not (proxy is None or (isinstance(proxy, str) and proxy in ("cisd", "hf")))


def takes_plan_options(**defaults: float | None) -> Callable[[Function], Function]:
    """Show a function's `**options` as keywords to `help` and `inspect`, some with other `defaults`.

    A line of its docstring that reads `**options` becomes their descriptions: the common ones, and then the rest.
    """

    def decorate(function: Function) -> Function:
        signature = inspect.signature(function)
        parameters = [own for own in signature.parameters.values() if own.kind is not own.VAR_KEYWORD]
        lines = {}
        for name, option in OPTIONS.items():
            default = defaults.get(name, option.default)
            hint = PlanOptions.__annotations__[name].__origin__
            parameters.append(inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=hint))
            lines[name] = fill(f"{name}: {option.doc}", 110, initial_indent=" " * 4, subsequent_indent=" " * 8)
        function.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
        common = [lines.pop(name) for name in COMMON_OPTIONS]
        described = "\n".join([*common, "", "Other Parameters:", *lines.values(), ""])
        function.__doc__ = inspect.cleandoc(function.__doc__ or "").replace("    **options\n", described)
        return function

    return decorate
