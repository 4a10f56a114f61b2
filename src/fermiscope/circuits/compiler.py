"""One circuit for each setting: the basis change, then the readout.

Fermionic settings first turn the user's encoding into Jordan-Wigner with CNOTs. Every two-qubit
gate joins qubits that are neighbours in the plan's layout.
"""

from math import isqrt

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit

from fermiscope.base.arrays import Array
from fermiscope.circuits.givens import rotate_majoranas, rotate_plane
from fermiscope.circuits.grid import permute_on_grid
from fermiscope.circuits.swap_networks import negate_majoranas, permute_majoranas, permute_modes
from fermiscope.operators.clifford import CX, H
from fermiscope.operators.encodings import encoding_steps
from fermiscope.plans import settings as kinds
from fermiscope.plans.plan import Plan
from fermiscope.plans.targets import Register
from fermiscope.schedules.partitions import snake


def two_qubit_cost(circuit: QuantumCircuit) -> tuple[int, int]:
    """The number of two-qubit gates, and their depth."""
    return circuit.num_nonlocal_gates(), circuit.depth(lambda step: len(step.qubits) == 2)


def qubit_positions(plan: Plan) -> list[list[int]]:
    """The [row, column] of each qubit. On a grid they snake along the rows."""
    width = plan.settings.width
    if plan.register.layout == "line":
        return [[0, qubit] for qubit in range(width)]
    columns = int(plan.settings.columns) if isinstance(plan.settings, kinds.FramedRotations) else isqrt(width - 1) + 1
    cells = np.argsort(snake(-(-width // columns), columns).ravel())[:width]
    return [list(divmod(cell, columns)) for cell in cells.tolist()]


def measured(circuit: QuantumCircuit) -> QuantumCircuit:
    circuit.add_register(ClassicalRegister(circuit.num_qubits, "c"))
    circuit.measure(circuit.qubits, circuit.clbits)
    return circuit


def calibration_flips(plan: Plan, index: int) -> QuantumCircuit:
    """The gates of one of the two circuits that follow the settings: none, or X on every qubit."""
    circuit = QuantumCircuit(plan.settings.width)
    if index > len(plan.settings):
        circuit.x(circuit.qubits)
    return circuit


class Compiler:
    """Builds the circuits of some settings one at a time."""

    def __init__(self, settings: kinds.Settings, register: Register) -> None:
        self.settings, self.register = settings, register
        self._rounds: dict[int, QuantumCircuit] = {}

    def basis_change(self, s: int) -> QuantumCircuit:
        settings, circuit = self.settings, QuantumCircuit(self.settings.width)
        match settings:
            case kinds.PauliWords():
                _add_gates(circuit, kinds.readout_gates(settings.letters[s]))
            case kinds.Cliffords():
                _add_gates(circuit, settings.gates_of(s))
            case kinds.ModeSwaps():
                if (np.diff(settings.sources[s]) < 0).any():
                    self._recode(circuit, -1)
                    permute_modes(circuit, settings.sources[s])
                    self._recode(circuit, 1)
                _add_gates(circuit, kinds.readout_gates(settings.letters[s]))
            case _:
                self._recode(circuit, -1)
                self._rotate(circuit, s)
        return circuit

    def _rotate(self, circuit: QuantumCircuit, s: int) -> None:
        match settings := self.settings:
            case kinds.Pairings():
                permute_majoranas(circuit, settings.pairs[s].ravel())
            case kinds.OrbitalRotations():
                permute_modes(circuit, self.register.spin_modes.ravel())
                rotate_majoranas(circuit, settings.matrix(s, Register(settings.width)))
            case kinds.RotationChains():
                for plane, angle in settings.chain(s):
                    rotate_plane(circuit, plane, angle)
                permute_majoranas(circuit, settings.pairs[s].ravel())
            case kinds.FramedRotations():
                negate_majoranas(circuit, settings.frames[s])
                if (turn := int(settings.rounds[s])) not in self._rounds:
                    self._rounds[turn] = self._round(settings, turn)
                circuit.compose(self._rounds[turn], inplace=True)
            case _:
                raise TypeError(f"no circuit is defined for settings of the kind {settings.kind!r}")

    def _round(self, settings: kinds.FramedRotations, turn: int) -> QuantumCircuit:
        on_grid, width = self.register.layout == "grid", settings.width
        staged = QuantumCircuit(width)

        def permute(sources: Array) -> None:
            if on_grid:
                permute_on_grid(staged, sources, int(settings.columns))
            else:
                permute_majoranas(staged, sources)

        permute(settings.before[turn])
        rotate_majoranas(staged, settings.mixing)
        permute(settings.after)
        if on_grid or staged.num_nonlocal_gates() <= width * (width - 1):
            return staged
        direct = QuantumCircuit(width)
        rotate_majoranas(direct, settings.round_matrices[turn])
        return direct

    def _recode(self, circuit: QuantumCircuit, direction: int) -> None:
        """Encode occupations (1) or decode them (-1)."""
        for control, target in encoding_steps(self.register.qubits, self.register.encoding)[::direction]:
            # Adding the parity of control..target-1, then of control+1..target-1, is the distant CNOT.
            for start in range(control, min(control + 2, target)):
                for qubit in (*range(start, target), *range(target - 2, start - 1, -1)):
                    circuit.cx(qubit, qubit + 1)


def _add_gates(circuit: QuantumCircuit, gates: Array) -> None:
    for code, qubit, second in gates.tolist():
        if code == CX:
            circuit.cx(qubit, second)
        else:
            (circuit.h if code == H else circuit.sdg)(qubit)
