"""Circuits for a backend. The ansatz is transpiled once, and so is each basis change.

The user's qubits are put on physical qubits that are wired like the plan's layout, and the ansatz
returns them there, so that the basis changes need no routing. With readout calibration, every
circuit reads each bit from the same physical qubit.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any
from weakref import WeakKeyDictionary

from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.exceptions import QiskitError
from qiskit.transpiler import PassManager, generate_preset_pass_manager
from qiskit.transpiler.passes.routing.algorithms import ApproximateTokenSwapper

from fermiscope.base.errors import FermiscopeError
from fermiscope.circuits.assembly import gates_of, measured
from fermiscope.plans.design import Design
from fermiscope.sampling.preparation import bare_preparation


@dataclass(frozen=True)
class TranspileOptions:
    """As the arguments of `collect`."""

    backend: Any
    optimization_level: int
    initial_layout: tuple[int, ...] | None

    def __post_init__(self) -> None:
        if self.optimization_level not in range(4):
            raise FermiscopeError(f"the optimization level is 0, 1, 2 or 3, not {self.optimization_level!r}")


class Transpiled:
    """A design's circuits after the ansatz, each built when it is first asked for and then kept."""

    def __init__(self, design: Design, ansatz: QuantumCircuit, options: TranspileOptions) -> None:
        self._design = design
        self._options = options
        self._ansatz = ansatz.copy()
        self._coupling = getattr(options.backend, "coupling_map", None)
        self._built: dict[int, QuantumCircuit] = {}

        bare = bare_preparation(ansatz, design.register.qubits)
        if options.backend is not None and options.backend.num_qubits < design.width:
            raise FermiscopeError(
                f"the plan needs {design.width} qubits, but the backend has {options.backend.num_qubits}"
            )
        if bare.layout is not None:  # transpiled by the user, so its qubits stay where they are
            if options.initial_layout is not None or design.width > design.register.qubits:
                raise FermiscopeError("with a layout of your own or padding qubits, give the ansatz untranspiled")
            self._places = bare.layout.final_index_layout()
            self._prefix = bare
        else:
            self._places = self._chosen_places()
            padded = QuantumCircuit(design.width).compose(bare, range(bare.num_qubits), clbits=[])
            self._prefix, _ = self._placed(padded, self._pass_manager(self._places, from_zero=True), restore=True)
        self._manager = self._pass_manager(self._places, from_zero=False)

    def is_for(self, ansatz: QuantumCircuit, options: TranspileOptions) -> bool:
        same_backend = options.backend is self._options.backend
        same_options = replace(options, backend=None) == replace(self._options, backend=None)
        return same_backend and same_options and ansatz.layout == self._ansatz.layout and ansatz == self._ansatz

    def __getitem__(self, index: int) -> QuantumCircuit:
        if index not in self._built:
            self._built[index] = self._build(index)
        return self._built[index]

    def _build(self, index: int) -> QuantumCircuit:
        design = self._design
        physical, ends = self._placed(gates_of(design, index), self._manager, restore=bool(design.calibration_shots))
        circuit = QuantumCircuit(max(physical.num_qubits, self._prefix.num_qubits), name=design.id(index))
        if design.circuit(index).role.needs_preparation:
            circuit.compose(self._prefix, range(self._prefix.num_qubits), clbits=[], inplace=True)
        circuit.compose(physical, ends if self._coupling is None else None, inplace=True)
        circuit.add_register(ClassicalRegister(len(ends), "c"))
        circuit.measure(ends, circuit.clbits)
        return circuit

    def _pass_manager(self, layout: Sequence[int] | None, *, from_zero: bool, level: int | None = None) -> PassManager:
        backend = self._options.backend
        arguments: dict[str, Any] = {
            "optimization_level": self._options.optimization_level if level is None else level,
            "qubits_initially_zero": from_zero,
        }
        if self._coupling is not None:
            arguments["initial_layout"] = layout
        else:  # nothing needs routing, and without it no swap is optimised into a relabelling
            arguments["routing_method"] = "none"
        if backend is None:
            arguments["basis_gates"] = ["cx", "u", "reset"]
        return generate_preset_pass_manager(backend=backend, seed_transpiler=0, **arguments)

    def _chosen_places(self) -> list[int]:
        """The physical qubit for each of the design's."""
        width = self._design.width
        layout = self._options.initial_layout
        if layout is None:
            return list(range(width)) if self._coupling is None else self._wired_places()
        if self._coupling is None:
            raise FermiscopeError("an initial layout needs a backend with a coupling map")
        if len(set(layout)) != width or len(layout) != width:
            raise FermiscopeError(f"the initial layout must list {width} distinct physical qubits")
        return [int(qubit) for qubit in layout]

    def _wired_places(self) -> list[int]:
        """Let Qiskit find good physical qubits for a circuit with a gate between every two neighbours."""
        positions = self._design.positions()
        probe = QuantumCircuit(len(positions))
        for qubit, (row, column) in enumerate(positions):
            for neighbour in ([row, column + 1], [row + 1, column]):
                if neighbour in positions:
                    probe.cx(qubit, positions.index(neighbour))
        placed = self._pass_manager(None, from_zero=False, level=2).run(measured(probe))
        return list(placed.layout.initial_index_layout(True))

    def _placed(
        self, circuit: QuantumCircuit, manager: PassManager, *, restore: bool
    ) -> tuple[QuantumCircuit, list[int]]:
        """The transpiled circuit, and where its qubits end up. With `restore`, that is where they started."""
        try:
            physical = manager.run(circuit)
        except QiskitError as error:
            raise FermiscopeError(f"the circuit cannot be transpiled for the backend: {error}") from error
        if self._coupling is None:
            return physical, self._places
        ends = list(physical.layout.final_index_layout())
        if not restore or ends == self._places:
            return physical, ends
        swaps = QuantumCircuit(physical.num_qubits)
        swapper = ApproximateTokenSwapper(self._coupling.graph.to_undirected(multigraph=False), seed=0)
        for pair in swapper.map(dict(zip(ends, self._places, strict=True))):
            swaps.swap(*pair)
        native = self._pass_manager(list(range(swaps.num_qubits)), from_zero=False, level=0).run(swaps)
        return physical.compose(native), self._places


_latest: WeakKeyDictionary[Design, Transpiled] = WeakKeyDictionary()


def transpiled_for(design: Design, ansatz: QuantumCircuit, options: TranspileOptions) -> Transpiled:
    """The circuits of the last call for this design, if they still fit. So a VQE loop transpiles once."""
    if design not in _latest or not _latest[design].is_for(ansatz, options):
        # It gets a copy of the design that keys it, or neither would ever be freed.
        _latest[design] = Transpiled(replace(design), ansatz, options)
    return _latest[design]
