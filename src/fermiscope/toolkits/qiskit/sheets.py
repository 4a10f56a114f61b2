"""The PUBs of one call: which measurements they need, and where the results of those go."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from math import inf
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import DataBin, EstimatorPubLike, PubResult
from qiskit.primitives.containers.estimator_pub import EstimatorPub
from qiskit.quantum_info import SparseObservable, SparsePauliOp

from fermiscope.base.errors import FermiscopeError, require_real, warn
from fermiscope.execution.preparation import bindings, checked_ansatz
from fermiscope.operators.register import Register
from fermiscope.toolkits.qiskit.observables import Terms, Wires, grouped, terms_of
from fermiscope.toolkits.qiskit.planner import Planner
from fermiscope.toolkits.qiskit.rounds import StateTask
from fermiscope.workflows.stages.precision import is_out_of_reach

# Qiskit drops smaller coefficients from an observable.
_NEGLIGIBLE = 1e-8
_REAL, _IMAGINARY = 0, 1


def checked_precision(precision: object) -> float | None:
    return None if precision is None else require_real("precision", precision, 1e-100, inf)


class Sheet:
    """A PUB with its results so far, which are (2, size): their real and their imaginary parts, each flat.

    Attributes:
        parameters: (rows, parameters): the values for the circuit.
    """

    def __init__(self, given: EstimatorPubLike, precision: float | None) -> None:
        self._pub, self._parts = _coerced(given, precision)
        self.circuit = self._pub.circuit
        self.precision = checked_precision(self._pub.precision)
        values = self._pub.parameter_values
        self.parameters = values.as_array(self.circuit.parameters).reshape(values.size, self.circuit.num_parameters)
        if not np.isfinite(self.parameters).all():
            raise FermiscopeError("the values for the circuit's parameters must be finite")
        self.values, self.std_errors, self.systematic_errors = np.zeros((3, 2, self._pub.size))
        self.shots = 0
        self.strategies: set[str] = set()
        self.coefficients_from: set[str] = set()

    def wanted(self) -> Iterator[tuple[int, Terms, tuple[int, int]]]:
        """Each value that is not 0 for certain: its row of parameters, its observable, and its place in the results."""
        pub = self._pub
        rows = np.arange(pub.parameter_values.size).reshape(pub.parameter_values.shape)
        numbers = np.arange(pub.observables.size).reshape(pub.observables.shape)
        for place, (row, number) in enumerate(np.broadcast(rows, numbers)):
            for part, terms in enumerate(self._parts[number]):
                if terms:
                    yield int(row), terms, (part, place)

    def result(self, default_precision: float | None) -> PubResult:
        pub = self._pub
        systematic_errors = np.hypot(*self.systematic_errors)
        if self.precision and is_out_of_reach(self.precision, systematic_errors.max(initial=0)):
            warn(
                f"the device's noise leaves no room for the precision {self.precision:g}, so only the statistical "
                "error was brought down to it; stds includes the systematic error"
            )
        values = self.values[_REAL]
        if any(parts[_IMAGINARY] for parts in self._parts):
            values = values + 1j * self.values[_IMAGINARY]
        data = DataBin(
            evs=values.reshape(pub.shape),
            stds=np.hypot(np.hypot(*self.std_errors), systematic_errors).reshape(pub.shape),
            systematic_errors=systematic_errors.reshape(pub.shape),
            shape=pub.shape,
        )
        metadata = {
            "target_precision": self.precision or default_precision,
            "shots": self.shots,
            "strategies": sorted(self.strategies),
            "coefficients_from": sorted(self.coefficients_from),
            "circuit_metadata": pub.circuit.metadata,
        }
        return PubResult(data, metadata)


def _coerced(given: Any, precision: float | None) -> tuple[EstimatorPub, list[tuple[Terms, Terms]]]:
    """The PUB, and for each of its observables in flat order the real and the imaginary part.

    Qiskit refuses an observable that is 0 or not Hermitian. It is given the identity in the place of those.
    """
    set_aside: list[tuple[Terms, Terms] | None] = []

    def acceptable(observables: Any) -> Any:
        if isinstance(observables, list | tuple) or (isinstance(observables, np.ndarray) and observables.ndim):
            return [acceptable(each) for each in observables]
        set_aside.append(_parts_if_refused(observables))
        return observables if set_aside[-1] is None else "I" * observables.num_qubits

    if isinstance(given, tuple | list) and len(given) > 1:
        given = (given[0], acceptable(given[1]), *given[2:])
    pub = EstimatorPub.coerce(given, precision)
    parts: list[tuple[Terms, Terms]] = [
        (terms_of(pub.observables[index]), ()) for index in np.ndindex(pub.observables.shape)
    ]
    if len(set_aside) != len(parts):  # they came as Qiskit's own array, which holds only what it accepts
        return pub, parts
    return pub, [own or accepted for own, accepted in zip(set_aside, parts, strict=True)]


def _parts_if_refused(observable: Any) -> tuple[Terms, Terms] | None:
    if isinstance(observable, SparseObservable) and not observable.simplify(_NEGLIGIBLE).num_terms:
        return (), ()
    if not isinstance(observable, SparsePauliOp) or observable.coeffs.dtype == object:
        return None
    merged = observable.simplify(_NEGLIGIBLE)
    has_imaginary_part = np.abs(merged.coeffs.imag).max() > _NEGLIGIBLE
    if merged.coeffs.any() and not has_imaginary_part:
        return None
    labels = merged.paulis.to_labels()
    real, imaginary = (
        terms_of({label: float(size) for label, size in zip(labels, sizes, strict=True) if abs(size) > _NEGLIGIBLE})
        for sizes in (merged.coeffs.real, merged.coeffs.imag)
    )
    return real, imaginary


class Place(NamedTuple):
    sheet: Sheet
    at: tuple[int, int]


class Entry(NamedTuple):
    """A task, and the places of each of its observables."""

    task: StateTask
    places: list[list[Place]]

    def enter(self) -> None:
        found = self.task.result
        assert found is not None
        for member, places in enumerate(self.places):
            for sheet, index in places:
                sheet.values[index] = found.values[member]
                sheet.std_errors[index] = found.std_errors[member]
                sheet.systematic_errors[index] = found.systematic_errors[member]
        for sheet in {sheet for places in self.places for sheet, _ in places}:
            sheet.shots += self.task.shots
            sheet.strategies.add(self.task.plan.strategy)
            if found.coefficients_from is not None:
                sheet.coefficients_from.add(found.coefficients_from)


def entries_of(sheets: Sequence[Sheet], planner: Planner) -> Iterator[Entry]:
    """One for each state, precision and group of observables. Constants are entered at once."""
    for alike in _by_circuit(sheets):
        circuit = alike[0].circuit
        whole = checked_ansatz(circuit, Register(circuit.num_qubits), np.zeros(circuit.num_parameters))
        wires = Wires.of(whole.circuit)
        for (values, precision, _), places in _places_by_run(alike).items():
            listed = list(places.values())
            constants, groups = grouped(tuple(places), wires, planner.hints)
            for member, constant in constants.items():
                for sheet, index in listed[member]:
                    sheet.values[index] = constant
            for group in groups:
                ansatz = replace(whole, system=list(group.qubits), values=bindings(circuit, values))
                task = StateTask(ansatz, planner.measurement(group, ansatz, precision))
                yield Entry(task, [listed[member] for member in group.members])


def _by_circuit(sheets: Sequence[Sheet]) -> list[list[Sheet]]:
    """Those with equal circuits go together. Only circuits with the same angles need to be compared."""
    groups: list[list[Sheet]] = []
    by_angles: dict[int, list[list[Sheet]]] = defaultdict(list)
    for sheet in sheets:
        steps = sheet.circuit.data if len(sheets) > 1 else ()
        candidates = by_angles[hash(tuple(angle for step in steps for angle in step.params if type(angle) is float))]
        group = next((own for own in candidates if _are_equal(own[0].circuit, sheet.circuit)), None)
        if group is None:
            group = []
            candidates.append(group)
            groups.append(group)
        group.append(sheet)
    return groups


def _are_equal(first: QuantumCircuit, second: QuantumCircuit) -> bool:
    return first is second or (first.layout == second.layout and first == second)


class _Run(NamedTuple):
    """The observables of one run share their shots.

    Attributes:
        repeat: How often the same observables were asked for before, in this state. A request that is given again is
            one for a new sample, and sharing would make its values seem to agree.
    """

    parameters: tuple[float, ...]
    precision: float | None
    repeat: int


def _places_by_run(sheets: list[Sheet]) -> Mapping[_Run, dict[Terms, list[Place]]]:
    """For each run, its distinct observables and the places of each."""
    places: dict[_Run, dict[Terms, list[Place]]] = defaultdict(lambda: defaultdict(list))
    requests: Counter[object] = Counter()
    for sheet in sheets:
        by_row = defaultdict(list)
        for row, terms, index in sheet.wanted():
            by_row[row].append((terms, index))
        for row, wanted in by_row.items():
            parameters = tuple(sheet.parameters[row].tolist())
            request = (parameters, sheet.precision, frozenset(terms for terms, _ in wanted))
            run = _Run(parameters, sheet.precision, requests[request])
            requests[request] += 1
            for terms, index in wanted:
                places[run][terms].append(Place(sheet, index))
    return places
