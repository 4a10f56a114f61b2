"""Circuits for a backend. The ansatz is transpiled once, and so is each basis change.

The user's qubits are put on physical qubits that are wired like the plan's layout, and the ansatz
returns them there, so that the basis changes need no routing. With readout calibration, every
circuit reads each bit from the same physical qubit.
"""

from collections.abc import Sequence
from typing import Any

from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.exceptions import QiskitError
from qiskit.transpiler import generate_preset_pass_manager
from qiskit.transpiler.passes.routing.algorithms import ApproximateTokenSwapper

from fermiscope.base.errors import FermiscopeError
from fermiscope.circuits.compiler import Compiler, calibration_flips, measured, qubit_positions
from fermiscope.plans.plan import Plan


def preparation(ansatz: QuantumCircuit, qubits: int) -> QuantumCircuit:
    """Without final measurements, checked against the plan's register."""
    bare = ansatz.remove_final_measurements(inplace=False) if ansatz.num_clbits else ansatz
    if bare.num_clbits and any(step.clbits for step in bare.data):
        raise FermiscopeError("the preparation circuit uses classical bits; it must only prepare the state")
    size = bare.num_qubits if bare.layout is None else len(bare.layout.final_index_layout())
    if size != qubits:
        raise FermiscopeError(f"the preparation circuit has {size} qubits, but the plan is for {qubits}")
    return bare


class Transpiled:
    """The plan's circuits after the ansatz, each built when it is first asked for and then kept."""

    def __init__(
        self,
        plan: Plan,
        ansatz: QuantumCircuit,
        backend: Any,
        optimization_level: int,
        initial_layout: Sequence[int] | None,
    ) -> None:
        self._plan, self._backend, self._level = plan, backend, optimization_level
        self._compiler, self._built = Compiler(plan.settings, plan.register), dict[int, QuantumCircuit]()
        self._coupling = getattr(backend, "coupling_map", None)
        width, ansatz = plan.settings.width, preparation(ansatz, plan.register.qubits)
        if backend is not None and backend.num_qubits < width:
            raise FermiscopeError(f"the plan needs {width} qubits, but the backend has {backend.num_qubits}")
        if ansatz.layout is not None:  # transpiled by the user, so its qubits stay where they are
            if initial_layout is not None or width > plan.register.qubits:
                raise FermiscopeError("with a layout of your own or padding qubits, give the ansatz untranspiled")
            self._places, self._prefix = ansatz.layout.final_index_layout(), ansatz
        else:
            if initial_layout is not None and self._coupling is None:
                raise FermiscopeError("an initial layout needs a backend with a coupling map")
            self._places = self._wired_places() if initial_layout is None else [int(q) for q in initial_layout]
            if len(set(self._places)) != width or len(self._places) != width:
                raise FermiscopeError(f"the initial layout must list {width} distinct physical qubits")
            padded = QuantumCircuit(width).compose(ansatz, range(ansatz.num_qubits), clbits=[])
            self._prefix, _ = self._placed(padded, self._pass_manager(self._places, from_zero=True), restore=True)
        self._manager = self._pass_manager(self._places, from_zero=False)

    def _pass_manager(self, layout: Sequence[int] | None, *, from_zero: bool, level: int | None = None) -> Any:
        level = self._level if level is None else level
        options: dict[str, Any] = {"optimization_level": level, "qubits_initially_zero": from_zero}
        if self._coupling is not None:
            options |= {"initial_layout": layout}
        else:  # nothing needs routing, and without it no swap is optimised into a relabelling
            options |= {"routing_method": "none"}
        if self._backend is None:
            options |= {"basis_gates": ["cx", "u", "reset"]}
        return generate_preset_pass_manager(backend=self._backend, seed_transpiler=0, **options)

    def _wired_places(self) -> list[int]:
        """Let Qiskit find good physical qubits for a circuit with a gate between every two neighbours."""
        positions = qubit_positions(self._plan)
        if self._coupling is None:
            return list(range(len(positions)))
        probe = QuantumCircuit(len(positions))
        for a, (row, column) in enumerate(positions):
            for neighbour in ([row, column + 1], [row + 1, column]):
                if neighbour in positions:
                    probe.cx(a, positions.index(neighbour))
        return list(
            self._pass_manager(None, from_zero=False, level=2).run(measured(probe)).layout.initial_index_layout(True)
        )

    def _placed(self, circuit: QuantumCircuit, manager: Any, *, restore: bool) -> tuple[QuantumCircuit, list[int]]:
        """The transpiled circuit, and where its qubits end up."""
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

    def __getitem__(self, index: int) -> QuantumCircuit:
        if index not in self._built:
            plan, is_setting = self._plan, index < len(self._plan.settings)
            gates = self._compiler.basis_change(index) if is_setting else calibration_flips(plan, index)
            physical, ends = self._placed(gates, self._manager, restore=bool(plan.calibration_shots))
            circuit = QuantumCircuit(max(physical.num_qubits, self._prefix.num_qubits), name=plan.circuit_id(index))
            if is_setting:
                circuit.compose(self._prefix, range(self._prefix.num_qubits), clbits=[], inplace=True)
            circuit.compose(physical, ends if self._coupling is None else None, inplace=True)
            circuit.add_register(ClassicalRegister(len(ends), "c"))
            circuit.measure(ends, circuit.clbits)
            self._built[index] = circuit
        return self._built[index]
