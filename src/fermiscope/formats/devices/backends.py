"""The error rates of a Qiskit backend or Target, and IBM's fake backends by name."""

from collections.abc import Iterable
from difflib import get_close_matches
from itertools import combinations
from typing import Any

from fermiscope.base.errors import FermiscopeError, warn
from fermiscope.base.foreign import class_names
from fermiscope.formats.devices.noise_models import NoiseRates
from fermiscope.plans.best_line import Chip

Pair = tuple[int, int]

# A CNOT takes one of any of these.
_LIKE_A_CNOT = ("cx", "cz", "ecr")


def is_backend(given: object) -> bool:
    """Or a Target."""
    return _is_target(given) or _is_target(getattr(given, "target", None))


def target_of(backend: Any) -> Any:
    return backend if _is_target(backend) else backend.target


def _is_target(given: object) -> bool:
    return "qiskit.Target" in class_names(given)


def fake_backend(name: str) -> Any:
    """The name may be written as torino, fake_torino or FakeTorino."""
    try:
        from qiskit_ibm_runtime import fake_provider
    except ImportError:
        raise FermiscopeError("fake backends need the package qiskit-ibm-runtime; install it") from None
    classes = {
        _plain(class_name): kind for class_name, kind in vars(fake_provider).items() if hasattr(kind, "backend_name")
    }
    if _plain(name) not in classes:
        near = get_close_matches(_plain(name), classes, n=4, cutoff=0.5) or sorted(classes)
        raise FermiscopeError(f"there is no fake backend {name!r}; try {', '.join(near)}")
    return classes[_plain(name)]()


def ibm_backend(name: str) -> Any:
    """With the account that Qiskit has saved."""
    try:
        from qiskit_ibm_runtime import QiskitRuntimeService
    except ImportError:
        raise FermiscopeError("IBM's backends need the package qiskit-ibm-runtime; install it") from None
    try:
        return QiskitRuntimeService().backend(name)
    except Exception as error:  # accounts, connections and lookups fail in unrelated classes
        raise FermiscopeError(f"IBM's service gives no backend {name!r}: {error}") from error


def _plain(name: str) -> str:
    letters = "".join(filter(str.isalnum, name.lower()))
    return letters.removeprefix("fake").removeprefix("ibm").removesuffix("v2")


def chip_of(backend: Any, width: int) -> Chip:
    """If every pair is wired alike, only enough qubits for the best line of `width` are listed."""
    target = target_of(backend)
    qubits = range(target.num_qubits or width)
    names = _entangling_gates(target)
    noise = None
    if "qiskit_aer.AerBackend" in class_names(backend):
        noise = NoiseRates(backend.options.get("noise_model"))
        readouts = {qubit: noise.readout(qubit) for qubit in qubits}
    else:
        readouts = _published_readouts(backend, target, qubits)

    figures: list[tuple[Pair, float | None]] = []
    for name in names:
        for pair, properties in _wiring(backend, target, name, readouts, width, noise):
            error = getattr(properties, "error", None)
            figures.append((pair, error if noise is None else noise.gate(name, pair)))
    return Chip(_best_gates(figures), readouts)


def _entangling_gates(target: Any) -> list[str]:
    from qiskit.circuit import Gate

    like_a_cnot = [name for name in _LIKE_A_CNOT if name in target]
    others = [
        operation.name
        for operation in target.operations
        if isinstance(operation, Gate) and operation.num_qubits == 2 and operation.name != "swap"
    ]
    return like_a_cnot or others


def _wiring(
    backend: Any, target: Any, name: str, readouts: dict[int, tuple[float, float]], width: int, noise: NoiseRates | None
) -> Iterable[tuple[Pair, Any]]:
    """Each directed pair that has the gate, with what the target says of it."""
    by_pair = target[name]
    if None not in by_pair:
        return list(by_pair.items())
    coupling = getattr(backend, "coupling_map", None)
    if coupling is not None:
        return [((first, second), by_pair[None]) for first, second in coupling]
    singled_out = set() if noise is None else noise.qubits_with_own_gates()
    alike = sorted(readouts.keys() - singled_out, key=lambda qubit: (sum(readouts[qubit]), qubit))
    return [(pair, by_pair[None]) for pair in combinations(sorted({*alike[:width], *singled_out}), 2)]


def _best_gates(figures: list[tuple[Pair, float | None]]) -> dict[Pair, float]:
    """For each pair, its best gate in either direction. With no figure for any gate, all are perfect."""
    is_perfect = all(error is None for _, error in figures)
    gates: dict[Pair, float] = {}
    for pair, error in figures:
        rate = 0.0 if is_perfect else error
        if rate is not None and rate >= 0:
            undirected = (min(pair), max(pair))
            gates[undirected] = min(rate, gates.get(undirected, rate))
    return gates


def _published_readouts(backend: Any, target: Any, qubits: range) -> dict[int, tuple[float, float]]:
    """Of the qubits that work. With no figure for any qubit, all are read perfectly."""
    measures = target.get("measure", {None: None})
    properties = backend.properties() if callable(getattr(backend, "properties", None)) else None
    dead = _dead_qubits(target, properties)
    measured = [qubit for qubit in qubits if qubit not in dead and ((qubit,) in measures or None in measures)]
    readouts = {}
    for qubit in measured:
        error = getattr(measures.get((qubit,), measures.get(None)), "error", None)
        each_way = getattr(backend, "readouts", {}).get(qubit) or _each_way(properties, qubit)
        if each_way is not None and (error is None or error < 0.5):
            readouts[qubit] = each_way
        elif error is not None:
            readouts[qubit] = (error, error)
    return readouts or dict.fromkeys(measured, (0.0, 0.0))


def _each_way(properties: Any, qubit: int) -> tuple[float, float] | None:
    """A Target has only the mean of the two readout errors. IBM's properties have both."""
    records = getattr(properties, "qubits", ())
    figures = {record.name: record.value for record in records[qubit]} if qubit < len(records) else {}
    if "prob_meas1_prep0" in figures and "prob_meas0_prep1" in figures:
        return figures["prob_meas1_prep0"], figures["prob_meas0_prep1"]
    return None


def _dead_qubits(target: Any, properties: Any) -> set[int]:
    """Those that are marked faulty, or on which a one-qubit gate always fails."""
    dead = set(properties.faulty_qubits()) if hasattr(properties, "faulty_qubits") else set()
    for name in {"sx", "x", "u", "r", "rx"} & set(target):
        for qubits, figures in target[name].items():
            if qubits is not None and (getattr(figures, "error", None) or 0) >= 1:
                dead.update(qubits)
    return dead


def simulates(backend: Any) -> bool:
    """Whether it is a simulator whose only noise is that which it states."""
    return bool(class_names(backend) & {"qiskit_aer.AerBackend", "qiskit.BasicSimulator", "qiskit.GenericBackendV2"})


def warn_of_missing_rates(backend: Any, chip: Chip) -> None:
    """A simulator that states no rate has no noise. Hardware has."""
    if simulates(backend):
        return
    target = target_of(backend)

    def is_stated(names: Iterable[str]) -> bool:
        given = (each for name in names if name in target for each in target[name].values())
        return any(getattr(each, "error", None) is not None for each in given)

    lacks = {
        "any two-qubit gate": bool(chip.gates)
        and not (any(chip.gates.values()) or is_stated(_entangling_gates(target))),
        "the readout": not (any(map(any, chip.readouts.values())) or is_stated(["measure"])),
    }
    missing = [part for part, is_lacking in lacks.items() if is_lacking]
    if missing:
        warn(
            f"the device gives no error rate for {' or '.join(missing)}, so that counts as perfect; "
            "give the vendor's figures as device=Device(...)"
        )


def states_noise(backend: Any) -> bool:
    """Whether it is a backend that gives any error rate above 0."""
    if not is_backend(backend):
        return False
    chip = chip_of(backend, 2)
    return any(chip.gates.values()) or any(map(any, chip.readouts.values()))
