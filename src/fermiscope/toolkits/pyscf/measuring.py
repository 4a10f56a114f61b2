"""The plans and shots behind `PySCFSolver`."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fermiscope.adapters.registry import in_qiskit, is_toolkit_circuit
from fermiscope.base.foreign import Backend, ParameterValues, Sampler, is_circuit
from fermiscope.base.workers import one_thread
from fermiscope.execution.state_labels import rounded_label
from fermiscope.operators.molecular import MolecularHamiltonian
from fermiscope.operators.symmetries import Symmetries
from fermiscope.plans.counts import Counts
from fermiscope.plans.plan import Plan
from fermiscope.plans.targets import MolecularRDM
from fermiscope.states.conversions import StateLike
from fermiscope.strategies.options import whole_seed
from fermiscope.toolkits.pyscf.records import Record
from fermiscope.toolkits.pyscf.roots import Prepared
from fermiscope.toolkits.pyscf.states import ActiveState, Guide, Measured, MeasuredDensity
from fermiscope.toolkits.pyscf.tomography import Tomography
from fermiscope.workflows.collecting import collect
from fermiscope.workflows.estimating import estimate
from fermiscope.workflows.planning import plan

# As in `MolecularRDM`. On water this brings the energy's variance to twice that of a plan for the energy alone.
_ENERGY_WEIGHT = 3000.0

# A plan for a noisy circuit is slow to make. It is kept until the state has turned by this angle.
_PLANS_REACH = 0.2


@dataclass(eq=False, kw_only=True)
class Apparatus:
    """Measures the state of one active Hamiltonian after another. The fields are `PySCFSolver`'s."""

    sampler: Sampler | None
    backend: Backend | None
    symmetries: Symmetries
    options: dict[str, Any]
    rng: np.random.Generator
    folder: Path | None
    shots: int = field(default=0, init=False)
    measurements: int = field(default=0, init=False)
    _records: int = field(default=0, init=False)
    _last_plan: Plan | None = field(default=None, init=False)
    _plans: dict[Hashable, tuple[Plan, Guide]] = field(default_factory=dict, init=False)

    def rdms(self, guide: Guide, prepared: Prepared, shots: int) -> Measured:
        """The 1- and 2-RDM, for the guide's integrals."""
        record = self._record(guide.hamiltonian, prepared, shots)
        make = partial(self._plan, guide, prepared, shots)
        made = self._last_plan = make() if record is None else record.plan(make)
        counts = self._collected(made, prepared, record)
        self.measurements += 1
        estimates = estimate(made, counts, correct_readout=made.calibration_shots > 0, adapt=True)
        return Measured(made, estimates, guide)

    def _plan(self, guide: Guide, prepared: Prepared, shots: int) -> Plan:
        """It starts from the last plan. The roots of one Hamiltonian share a plan, unless their circuits are noisy."""
        hamiltonian = guide.hamiltonian
        options = dict(self.options)
        state, parameters = _with_parameters(prepared)
        circuit, _ = in_qiskit(state, parameters, 1)
        gates = None
        if self.sampler is not None and options.get("device") is not None and is_circuit(circuit):
            from fermiscope.execution.preparation import wiring_of  # Qiskit is slow to import

            gates = wiring_of(circuit)
            options |= {"ansatz": state, "parameters": parameters}

        conditions = (hamiltonian.orbitals, hamiltonian.electrons, gates)
        if conditions in self._plans:
            kept, planned_for = self._plans[conditions]
            if planned_for is guide or (gates is not None and guide.angle_to(planned_for) < _PLANS_REACH):
                return kept
        start = self._last_plan
        if start is not None and start.register.orbitals != hamiltonian.orbitals:
            start = None
        target = MolecularRDM(hamiltonian, symmetries=self.symmetries, energy_weight=_ENERGY_WEIGHT)
        made = plan(target, shots=shots, start=start, seed=whole_seed(self.rng), **options)
        self._plans[conditions] = made, guide
        return made

    def density(self, active: ActiveState, prepared: Prepared, shots: int) -> MeasuredDensity:
        """The whole density matrix, of the state for the integrals that `active` has been carried to."""
        with one_thread():
            tomography = Tomography.of(active.measured.plan, active.guide.state, shots, self.rng)
        counts = self._collected(tomography.plan, prepared, self._record(active.hamiltonian, prepared, shots))
        return MeasuredDensity(active.hamiltonian, tomography, counts)

    def _record(self, hamiltonian: MolecularHamiltonian, prepared: Prepared, shots: int) -> Record | None:
        if self.folder is None:
            return None
        from fermiscope.execution.preparation import bindings  # Qiskit is slow to import

        circuit, parameters = in_qiskit(*_with_parameters(prepared), 1)
        state = rounded_label(circuit.assign_parameters(bindings(circuit, parameters)))
        self._records += 1
        return Record.of(self.folder, self._records, hamiltonian, f"{state} {shots}")

    def _collected(self, made: Plan, prepared: Prepared, record: Record | None) -> Counts:
        state, parameters = _with_parameters(prepared)
        source: dict[str, Any] = {"sampler": self.sampler}
        if self.sampler is None:
            source = {"seed": whole_seed(self.rng), "device": made.device}
        quiet = bool(self.options.get("quiet"))
        path = None if record is None else record.counts_file(made)
        counts = collect(made, state, parameters=parameters, backend=self.backend, path=path, quiet=quiet, **source)
        self.shots += counts.shots
        return counts


def _with_parameters(prepared: Any) -> tuple[StateLike, ParameterValues | None]:
    is_a_pair = (
        isinstance(prepared, tuple)
        and len(prepared) == 2
        and (is_circuit(prepared[0]) or is_toolkit_circuit(prepared[0]))
    )
    return prepared if is_a_pair else (prepared, None)
