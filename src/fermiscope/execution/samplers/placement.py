"""Putting circuits on a backend's qubits, in its gates.

The plan's qubits go on physical qubits that are wired like its layout. A preparation brings them there after any
routing, so that the basis changes need none.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

from qiskit import QuantumCircuit, QuantumRegister
from qiskit.circuit import CONTROL_FLOW_OP_NAMES
from qiskit.exceptions import QiskitError
from qiskit.transpiler import PassManager, generate_preset_pass_manager
from qiskit.transpiler.passes import Optimize1qGatesDecomposition
from qiskit.transpiler.passes.routing.algorithms import ApproximateTokenSwapper

from fermiscope.base.errors import FermiscopeError, warn
from fermiscope.circuits.assembly import measured
from fermiscope.circuits.folding import folded, folded_in_runs, undone
from fermiscope.execution.preparation import Ansatz, touched_qubits, used_qubits
from fermiscope.execution.samplers.providers import has_own_scheduling
from fermiscope.formats.devices.backends import is_backend, target_of
from fermiscope.plans.design import Design
from fermiscope.plans.device import Device

BEST_LEVEL = 3
WITHOUT_A_BACKEND = ["cx", "u", "reset", "measure", *sorted(CONTROL_FLOW_OP_NAMES)]


@dataclass(frozen=True)
class TranspileOptions:
    """As the arguments of `collect`, with the device that the plan was made for."""

    backend: Any
    optimization_level: int
    initial_layout: tuple[int, ...] | None
    device: Device | None = None

    def __post_init__(self) -> None:
        if self.optimization_level not in range(4):
            raise FermiscopeError(f"the optimization level is 0, 1, 2 or 3, not {self.optimization_level!r}")

    @property
    def coupling(self) -> Any:
        if hasattr(self.backend, "build_coupling_map"):  # a Target
            return self.backend.build_coupling_map()
        return getattr(self.backend, "coupling_map", None)


class Placed(NamedTuple):
    """Native gates, and the physical qubit on which each of the design's ends up."""

    circuit: QuantumCircuit
    ends: list[int]


def reads_in_place(design: Design, options: TranspileOptions) -> bool:
    """Corrections for a qubit's readout hold only if every circuit reads the same bit from it."""
    return bool(design.calibration_shots or design.repeats or options.device or design.compilation)


def required_places(design: Design, ansatz: Ansatz, options: TranspileOptions) -> list[int] | None:
    """The physical qubit for each of the design's, unless the choice is left to Qiskit."""
    size = getattr(options.backend, "num_qubits", None)
    if size and size < design.width:
        raise FermiscopeError(f"the plan needs {design.width} qubits, but the backend has {size}")
    chosen = _users_places(design, ansatz, options)
    planned = None if options.device is None or options.device.qubits is None else list(options.device.qubits)
    if options.coupling is None:
        # Qubits that are all wired together may still differ. A simulator that is too small stands in for them.
        has_them = planned is not None and max(planned) < (size or 0)
        return chosen or (planned if has_them else list(range(design.width)))

    if chosen is not None and planned not in (None, chosen):
        warn(f"the plan was made for the noise of the qubits {planned}, but it runs on {chosen}, as you laid it out")
    places = chosen or planned
    if places is not None and not set(places) <= set(options.coupling.physical_qubits):
        raise FermiscopeError(f"the backend does not have all of the qubits {places}")
    if chosen is None and planned is not None and design.register.layout == "line" and not _has_its_own_start(design):
        wires = options.coupling.graph.to_undirected(multigraph=False)
        if not all(wires.has_edge(*pair) for pair in pairwise(planned)):
            raise FermiscopeError(
                f"the plan was made for the line of qubits {planned}, which this backend does not wire as a line; "
                "plan with this backend as the device, or give initial_layout"
            )
    return places


def _has_its_own_start(design: Design) -> bool:
    return design.compilation is not None and design.compilation.starts is not None


def _users_places(design: Design, ansatz: Ansatz, options: TranspileOptions) -> list[int] | None:
    layout = options.initial_layout
    if ansatz.is_laid_out:
        if layout is not None:
            raise FermiscopeError("with a layout of your own, give the ansatz untranspiled")
        places = list(ansatz.system)
        used = [ansatz.circuit.find_bit(qubit).index for qubit in touched_qubits(ansatz.circuit)]
        while len(places) < design.width:  # padding qubits must start in 0
            places += _nearest_free(options.coupling, places[-1:], {*places, *used}, 1)
        return places
    if layout is None:
        return None
    if options.coupling is None:
        raise FermiscopeError("an initial layout needs a backend with a coupling map")
    if len(set(layout)) != design.width or len(layout) != design.width:
        raise FermiscopeError(f"the initial layout must list {design.width} distinct physical qubits")
    return [int(qubit) for qubit in layout]


def _nearest_free(coupling: Any, near: list[int], taken: set[int], count: int) -> list[int]:
    if not count or coupling is None:
        return list(range(max(taken) + 1, max(taken) + 1 + count))
    distances = coupling.distance_matrix[near].min(axis=0)
    free = [qubit for qubit in distances.argsort(kind="stable").tolist() if qubit not in taken]
    if len(free) < count:
        raise FermiscopeError(f"the circuits need {len(taken) + count} qubits, but the backend has {len(distances)}")
    return free[:count]


def _moved(circuit: QuantumCircuit, layout: list[int]) -> QuantumCircuit:
    if layout == list(range(len(layout))):
        return circuit
    wider = QuantumCircuit(QuantumRegister(max(layout) + 1, "q"), circuit.clbits, *circuit.cregs)
    return wider.compose(circuit, layout)


class Placer:
    """Transpiles circuits whose first qubits are the design's, onto `places`."""

    def __init__(self, design: Design, options: TranspileOptions, places: list[int] | None) -> None:
        self._options = options
        self._coupling = options.coupling
        self._reads_in_place = reads_in_place(design, options)
        self.places = places or self._wired_places(design)
        self._compilation = design.compilation
        is_as_planned = options.device is not None and list(options.device.qubits or ()) == self.places
        self._starts = design.compilation.starts if design.compilation and is_as_planned and self._coupling else None

    def preparation(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """It ends with the design's qubits on `places`. A plan that was told the ansatz counts on the best level."""
        if self._compilation is None:
            manager = self._pass_manager(
                self.layout(circuit.num_qubits), self._options.optimization_level, from_zero=True
            )
            return self._placed(circuit, manager, restore=True).circuit
        starts = self.layout(circuit.num_qubits)
        if self._starts is not None and len(self._starts) == circuit.num_qubits:
            starts = list(self._starts)
        routed = self.routed(circuit, starts, self._compilation.seed)
        return self.gathered(routed, self.places)

    def routed(self, circuit: QuantumCircuit, starts: Sequence[int] | None, seed: int) -> Placed:
        """At the best level, from these physical qubits or from Qiskit's choice, and ending wherever routing does."""
        return self._placed(circuit, self._pass_manager(starts, BEST_LEVEL, from_zero=True, seed=seed), restore=False)

    def gathered(self, routed: Placed, places: list[int]) -> QuantumCircuit:
        """With swaps that bring the design's qubits to those places, merged with its last gates where they can be."""
        if routed.ends == places:
            return routed.circuit
        whole = routed.circuit.compose(self._swaps(routed, places))
        manager = self._pass_manager(list(range(whole.num_qubits)), BEST_LEVEL, routes=False)
        return manager.run(whole)

    def continuation(self, circuit: QuantumCircuit, *, is_last: bool) -> Placed:
        """For gates that follow a preparation. For a device, every two-qubit gate stays as the plan counted it."""
        padded = QuantumCircuit(len(self.places)).compose(circuit)
        return self._placed(padded, self._continuing, restore=self._reads_in_place or not is_last)

    def folded(self, physical: QuantumCircuit) -> QuantumCircuit:
        return self._native(folded(physical), physical)

    def folded_in_runs(self, physical: QuantumCircuit) -> QuantumCircuit:
        return self._native(folded_in_runs(physical, used_qubits(physical, self.places)), physical)

    def undone(self, physical: QuantumCircuit) -> QuantumCircuit:
        return self._native(undone(physical), physical)

    def simplified(self, physical: QuantumCircuit) -> QuantumCircuit:
        """With each run of one-qubit gates as short as it can be, now that its angles are numbers."""
        return self._one_qubit_optimizer(physical)

    def _native(self, circuit: QuantumCircuit, like: QuantumCircuit) -> QuantumCircuit:
        """In the backend's gates, which those of the other circuit already are."""
        native = {*like.count_ops(), *getattr(self._target, "operation_names", ()), "barrier"}
        if circuit.count_ops().keys() <= native:
            return circuit
        return self._pass_manager(None, 0).translation.run(circuit)

    @property
    def _target(self) -> Any:
        return target_of(self._options.backend) if is_backend(self._options.backend) else None

    @cached_property
    def _one_qubit_optimizer(self) -> Optimize1qGatesDecomposition:
        return Optimize1qGatesDecomposition(None if self._target else ["u"], self._target)

    @cached_property
    def _continuing(self) -> PassManager:
        if self._options.device is None:
            return self._pass_manager(self.places, self._options.optimization_level)
        manager = self._pass_manager(self.places, 0)
        manager.optimization = PassManager([self._one_qubit_optimizer])
        return manager

    def layout(self, qubits: int) -> list[int]:
        """Qubits beyond the design's are ancillas, and go on the nearest free ones."""
        return self.places + _nearest_free(self._coupling, self.places, set(self.places), qubits - len(self.places))

    def _pass_manager(
        self, layout: Sequence[int] | None, level: int, *, from_zero: bool = False, routes: bool = True, seed: int = 0
    ) -> PassManager:
        backend = self._options.backend
        arguments: dict[str, Any] = {"optimization_level": level, "qubits_initially_zero": from_zero}
        if self._coupling is not None:
            arguments["initial_layout"] = layout
        if self._coupling is None or not routes:  # then no swap is optimised into a relabelling
            arguments["routing_method"] = "none"
        if has_own_scheduling(backend):  # it runs on the whole circuit, just before that is submitted
            arguments["scheduling_method"] = "default"
        if backend is None:
            arguments["basis_gates"] = WITHOUT_A_BACKEND
        arguments["target" if backend is self._target else "backend"] = backend
        return generate_preset_pass_manager(seed_transpiler=seed, **arguments)

    def _wired_places(self, design: Design) -> list[int]:
        """Let Qiskit find good physical qubits for a circuit with a gate between every two neighbours."""
        positions = design.positions()
        probe = QuantumCircuit(len(positions))
        for qubit, (row, column) in enumerate(positions):
            for neighbour in ([row, column + 1], [row + 1, column]):
                if neighbour in positions:
                    probe.cx(qubit, positions.index(neighbour))
        placed = self._pass_manager(None, 2).run(measured(probe))
        return list(placed.layout.initial_index_layout(True))

    def _placed(self, circuit: QuantumCircuit, manager: PassManager, *, restore: bool) -> Placed:
        """With `restore`, the design's qubits end where they started."""
        try:
            physical = manager.run(circuit)
        except QiskitError as error:
            raise FermiscopeError(f"the circuit cannot be transpiled for the backend: {error}") from error
        physical.global_phase = 0  # as a sum over all the parameters, it takes seconds to bind
        if self._coupling is None:
            return Placed(_moved(physical, self.layout(physical.num_qubits)), self.places)
        ends = list(physical.layout.final_index_layout())[: len(self.places)]
        if not restore or ends == self.places:
            return Placed(physical, ends)
        swaps = self._swaps(Placed(physical, ends), self.places)
        native = self._pass_manager(list(range(swaps.num_qubits)), 0).run(swaps)
        return Placed(physical.compose(native), self.places)

    def _swaps(self, routed: Placed, places: list[int]) -> QuantumCircuit:
        swaps = QuantumCircuit(routed.circuit.num_qubits)
        swapper = ApproximateTokenSwapper(self._coupling.graph.to_undirected(multigraph=False), seed=0)
        for pair in swapper.map(dict(zip(routed.ends, places, strict=True))):
            swaps.swap(*pair)
        return swaps
