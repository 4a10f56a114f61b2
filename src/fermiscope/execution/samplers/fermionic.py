"""Circuits for ffsim's sampler, which takes its own gates untranspiled, and only gates that conserve electrons."""

from dataclasses import dataclass

import numpy as np
from qiskit import QuantumCircuit

from fermiscope.base.errors import FermiscopeError
from fermiscope.circuits.assembly import initial_flips, labelled, measured
from fermiscope.circuits.merging import sandwich
from fermiscope.execution.preparation import Ansatz, system_first
from fermiscope.execution.samplers.transpilation import Pub
from fermiscope.plans.design import Design
from fermiscope.settings.orbital_rotations import OrbitalRotations


@dataclass(frozen=True, eq=False)
class FermionicCircuits:
    """That sampler has no gate noise, so nothing is folded."""

    design: Design
    ansatz: Ansatz
    reference: Ansatz | None

    def __post_init__(self) -> None:
        register = self.design.register
        is_plain = (register.encoding, register.spin_order) == ("jordan-wigner", "blocked")
        if not is_plain or not isinstance(self.design.settings, OrbitalRotations) or self.design.calibration_shots:
            raise FermiscopeError(
                "ffsim's sampler runs only orbital rotations, under Jordan-Wigner with the spins blocked and without "
                "readout calibration; plan with optimized-rotations or basis-rotation, or use another sampler"
            )

    def pub(self, index: int) -> Pub:
        design = self.design
        preparation, setting = design.row(index)
        assert setting is not None
        rotation = np.eye(design.width)
        circuit: QuantumCircuit = initial_flips(preparation, design.width)
        if preparation.runs_ansatz:
            ansatz = self.reference if preparation.is_known and self.reference else self.ansatz
            circuit = system_first(ansatz.circuit, ansatz.system).assign_parameters(ansatz.values, strict=False)
            rotation = rotation if ansatz.rotation is None else ansatz.rotation
        if circuit.num_qubits > design.width or circuit.num_clbits:
            raise FermiscopeError("ffsim's sampler takes no ancillas and no measurements in the preparation")
        gates = sandwich(design.settings, setting, design.register).gates(rotation, design.register)
        return Pub(labelled(measured(circuit.compose(gates)), design, index), {})
