"""The plans and shots behind `PySCFSolver`."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fermiscope.base.arrays import Array
from fermiscope.base.errors import FermiscopeError
from fermiscope.base.foreign import Backend, ForeignCircuit, ParameterValues, Sampler, is_circuit
from fermiscope.base.workers import one_thread
from fermiscope.operators.molecular import MolecularHamiltonian
from fermiscope.operators.symmetries import Symmetries
from fermiscope.plans.counts import Counts
from fermiscope.plans.plan import Plan
from fermiscope.plans.targets import MolecularRDM
from fermiscope.states.configuration_interaction import full_ci
from fermiscope.states.conversions import StateLike
from fermiscope.states.sector import SectorState, occupations
from fermiscope.states.spin_free_ci import mean_field_orbitals
from fermiscope.strategies.options import whole_seed
from fermiscope.toolkits.pyscf.states import ActiveState, Guide, Measured, MeasuredDensity
from fermiscope.toolkits.pyscf.tomography import Tomography
from fermiscope.workflows.collecting import collect
from fermiscope.workflows.estimating import estimate
from fermiscope.workflows.planning import plan

# As in `MolecularRDM`. On water this brings the energy's variance to twice that of a plan for the energy alone.
_ENERGY_WEIGHT = 3000.0

Prepared = StateLike | tuple[ForeignCircuit, ParameterValues]
Prepare = Callable[[MolecularHamiltonian], Prepared]


@dataclass(eq=False, kw_only=True)
class Apparatus:
    """Prepares and measures the state of one active Hamiltonian after another. The fields are `PySCFSolver`'s."""

    prepare: Prepare | None
    sampler: Sampler | None
    backend: Backend | None
    symmetries: Symmetries
    options: dict[str, Any]
    rng: np.random.Generator
    shots: int = field(default=0, init=False)
    measurements: int = field(default=0, init=False)
    last_plan: Plan | None = field(default=None, init=False)
    _planned_for: object = field(default=None, init=False)

    def state_of(self, hamiltonian: MolecularHamiltonian, solver: object) -> Prepared:
        """`solver` may have been given a point group by PySCF."""
        if self.prepare is not None:
            return self.prepare(hamiltonian)
        _, state = full_ci(hamiltonian)
        _require_irrep(state, getattr(solver, "wfnsym", None), getattr(solver, "orbsym", None))
        return state

    def rdms(self, hamiltonian: MolecularHamiltonian, prepared: Prepared, shots: int) -> Measured:
        """The 1- and 2-RDM."""
        made = self.last_plan = self._plan(hamiltonian, prepared, shots)
        counts = self._collected(made, prepared)
        self.measurements += 1
        estimates = estimate(made, counts, correct_readout=made.calibration_shots > 0, adapt=True)
        rdms = (estimates.to_pyscf(1).value.real, estimates.to_pyscf(2).value.real)
        return Measured(made, estimates, rdms, Guide.of(hamiltonian, mean_field_orbitals(hamiltonian)))

    def _plan(self, hamiltonian: MolecularHamiltonian, prepared: Prepared, shots: int) -> Plan:
        """It starts from the last plan. One for a noisy circuit is kept while the circuit has the same gates."""
        start = self.last_plan
        if start is not None and start.register.orbitals != hamiltonian.orbitals:
            start = None
        options = dict(self.options)
        state, parameters = _with_parameters(prepared)
        if self.sampler is not None and options.get("device") is not None and is_circuit(state):
            from fermiscope.execution.preparation import wiring_of  # Qiskit is slow to import

            conditions = (hamiltonian.electrons, shots, wiring_of(state))
            if start is not None and conditions == self._planned_for:
                return start
            self._planned_for = conditions
            options |= {"ansatz": state, "parameters": parameters}
        target = MolecularRDM(hamiltonian, symmetries=self.symmetries, energy_weight=_ENERGY_WEIGHT)
        return plan(target, shots=shots, start=start, seed=whole_seed(self.rng), **options)

    def density(self, active: ActiveState, solver: object, shots: int) -> MeasuredDensity:
        """The whole density matrix, of the state for the integrals that `active` has been carried to."""
        with one_thread():
            tomography = Tomography.of(active.measured.plan, active.guide.state, shots, self.rng)
        counts = self._collected(tomography.plan, self.state_of(active.hamiltonian, solver))
        return MeasuredDensity(active.hamiltonian, tomography, counts)

    def _collected(self, made: Plan, prepared: Prepared) -> Counts:
        state, parameters = _with_parameters(prepared)
        source: dict[str, Any] = {"sampler": self.sampler}
        if self.sampler is None:
            source = {"seed": whole_seed(self.rng), "device": made.device}
        counts = collect(made, state, parameters=parameters, backend=self.backend, **source)
        self.shots += counts.shots
        return counts


def _with_parameters(prepared: Any) -> tuple[StateLike, ParameterValues | None]:
    is_a_pair = isinstance(prepared, tuple) and len(prepared) == 2 and is_circuit(prepared[0])
    return prepared if is_a_pair else (prepared, None)


def _require_irrep(state: SectorState, wanted: int | str | None, irreps: Array | None) -> None:
    """PySCF tells a solver the point group's irrep to look in, and the simulator's ground state may lie in another."""
    if wanted is None or irreps is None:
        return
    if isinstance(wanted, str):
        raise FermiscopeError("PySCFSolver does not choose a state by wfnsym; let prepare return that state")
    leading = np.unravel_index(np.abs(state.amplitudes).argmax(), state.amplitudes.shape)
    alpha, beta = (occupations(state.orbitals, count)[row] for count, row in zip(state.electrons, leading, strict=True))
    # The last digit of an irrep's number is that in D2h or its subgroup, where products are exclusive ors.
    if np.bitwise_xor.reduce(np.asarray(irreps)[alpha != beta] % 10) != wanted % 10:
        raise FermiscopeError("the ground state does not have the symmetry wfnsym; let prepare return the one you want")
