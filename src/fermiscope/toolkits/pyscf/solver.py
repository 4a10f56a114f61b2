"""A solver of the active space for PySCF's CASCI and CASSCF, from measured RDMs.

Fresh shot noise in every iteration would keep CASSCF from ever meeting its tolerances. So the solver measures again
only if the state has moved by more than the shots can resolve. Otherwise it keeps the last measurement, and the
orbitals converge on that. A classical guide tells how far the state has moved, and supplies the small change of the
RDMs since then, in so far as the measurements so far have followed it.
"""

from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from fermiscope.base.arrays import Array
from fermiscope.base.errors import FermiscopeError, require_integer, warn
from fermiscope.base.foreign import Backend, ForeignOperator, Sampler
from fermiscope.base.workers import one_thread
from fermiscope.estimation.results import ArrayEstimate, Estimate
from fermiscope.formats.devices.backends import states_noise
from fermiscope.operators.molecular import MolecularHamiltonian
from fermiscope.operators.symmetries import Symmetries
from fermiscope.strategies.options import PlanOptions, checked, whole_seed
from fermiscope.toolkits.pyscf.hooks import Hooks, active_hamiltonian
from fermiscope.toolkits.pyscf.measuring import Apparatus, Prepare
from fermiscope.toolkits.pyscf.nevpt import HigherRDMs
from fermiscope.toolkits.pyscf.replicas import gradient_of, nevpt2_of
from fermiscope.toolkits.pyscf.states import ActiveState

# M shots resolve an angle of about 1/√M between two states. A state that has moved by under this many is kept.
_RESOLUTIONS = 3.0
# Along a flat direction the noise of each measurement can move the orbitals further than that. So after this many
# measurements in one run, each further one widens the angle by this factor.
_PATIENCE = 7
_WIDENING = 1.4
_SHOTS_INSTEAD = "give shots_per_iteration"
_OWN_CHOICE = "it sets that itself"
_REFUSED_OPTIONS = {
    "shots": _SHOTS_INSTEAD,
    "precision": _SHOTS_INSTEAD,
    "electrons": "those are the active space's",
    "start": _OWN_CHOICE,
    "strategy": _OWN_CHOICE,
    "ansatz": "it is the circuit that prepare returns",
    "parameters": "let prepare return them together with its circuit",
}


class PySCFSolver(Hooks):
    """An `fcisolver` for PySCF's CASCI and CASSCF that measures the active space's RDMs.

    Shots with other electron counts than the active space's are dropped.

    Args:
        prepare: From the active `MolecularHamiltonian` to a circuit, to a pair of a circuit and its parameters, or to
            any state that `collect` takes. By default the simulator's ground state.
        sampler: Any Qiskit SamplerV2. By default the built-in simulator.
        seed: For the plans and the built-in simulator.
        shots_per_iteration: Of each measurement. CASCI makes one, and CASSCF at most one for each macro-iteration.
        nevpt2_shots: For the RDMs up to the fourth, if NEVPT2 asks for them.
        symmetries: What is known of every prepared state, such as `Symmetries(real=True)`. It lowers the errors.
        backend: As for `collect`.
        mitigate: Plan for the noise of the sampler's backend if it states any, that of your circuit included. With
            False only `device` does that.
        options: Those of `plan` that describe the qubits, the noise or the search, such as `encoding`, `device`,
            `extrapolate` or `effort`. Without a sampler, a `device` is simulated.
    """

    def __init__(  # type: ignore[misc]
        self,
        prepare: Prepare | None = None,
        sampler: Sampler | None = None,
        seed: int | None = None,
        *,
        shots_per_iteration: int = 200_000,
        nevpt2_shots: int = 1_000_000,
        symmetries: Symmetries | None = None,
        backend: Backend | None = None,
        mitigate: bool = True,
        **options: Unpack[PlanOptions],
    ) -> None:
        for name, reason in _REFUSED_OPTIONS.items():
            if name in options:
                raise FermiscopeError(f"PySCFSolver does not take the option {name}; {reason}")
        checked(options)
        if prepare is not None and not callable(prepare):
            raise FermiscopeError("prepare must be a function from the active Hamiltonian to a circuit or a state")
        if sampler is not None and prepare is None:
            raise FermiscopeError("a sampler needs prepare, to turn the active Hamiltonian into a circuit")
        if sampler is not None and options.get("reference") is True:
            raise FermiscopeError("give reference the parameters at which the circuit from prepare is the determinant")
        if sampler is not None and mitigate and options.get("device") is None:
            from fermiscope.execution.samplers.providers import backend_of  # Qiskit is slow to import

            running_on = backend_of(sampler) if backend is None else backend
            if states_noise(running_on):
                options["device"] = running_on
        super().__init__(None)
        self._shots_per_iteration = require_integer("shots_per_iteration", shots_per_iteration, 1)
        self._nevpt2_shots = require_integer("nevpt2_shots", nevpt2_shots, 1)
        self._apparatus = Apparatus(
            prepare=prepare,
            sampler=sampler,
            backend=backend,
            symmetries=symmetries or Symmetries(),
            options=dict(options),
            rng=np.random.default_rng(whole_seed(seed)),
        )

    @property
    def shots(self) -> int:
        """All that the solver has spent."""
        return self._apparatus.shots

    @property
    def measurements(self) -> int:
        """How often it has measured the 2-RDM."""
        return self._apparatus.measurements

    def energy(self, method: ForeignOperator) -> Estimate:
        """The total energy with its error bar.

        Args:
            method: A CASCI or CASSCF object that has run with this solver.

        Returns:
            The energy from the last measurement, which is the method's `e_tot` unless it has `natorb`.
        """
        state = _state_of(method)
        return replace(state.measured.estimates.expectation(state.hamiltonian), value=state.energy)

    def gradient(self, method: ForeignOperator) -> ArrayEstimate:
        """PySCF's nuclear gradient, with error bars. It takes no more shots.

        The errors are the scatter over draws of the RDMs' noise. For CASSCF the orbitals converge anew for each.

        Args:
            method: As for `energy`.

        Returns:
            The (atoms, 3) derivative of the energy, in Ha/bohr, and its errors. The forces are its negative.
        """
        _state_of(method)
        with one_thread():
            return gradient_of(method)

    def nevpt2(self, method: ForeignOperator) -> Estimate:
        """PySCF's strongly contracted NEVPT2, with an error bar. The first call for a state spends `nevpt2_shots`.

        Args:
            method: As for `energy`.

        Returns:
            The correction to add to the energy. Its error counts the higher RDMs, and the noise in the orbitals.
        """
        self._higher_rdms(_state_of(method))
        with one_thread():
            return nevpt2_of(method)

    def kernel(
        self, h1: Array, h2: Array, norb: int, nelec: Any, ci0: object = None, ecore: float = 0.0, **ignored: object
    ) -> tuple[float, ActiveState]:
        """Called by PySCF: measure the state of these integrals, unless the last measurement still serves.

        Args:
            h1: (norb, norb).
            h2: The two-body integrals, in any of PySCF's packings.
            norb: The number of active orbitals.
            nelec: The active (alpha, beta) counts, or their sum.
            ci0: PySCF's starting guess. Inside a CASSCF run it is a flag.
            ecore: The constant.
            ignored: PySCF's options for a classical solver.

        Returns:
            The energy, and the object that takes the place of the CI vector.
        """
        if self.nroots != 1 or ignored.get("nroots", 1) != 1 or hasattr(self, "weights"):
            raise FermiscopeError("PySCFSolver measures one state: state averaging and several roots are not supported")
        is_within_a_run = isinstance(ci0, bool | np.bool_)
        self._last = self._state_for(active_hamiltonian(h1, h2, norb, nelec, ecore), is_within_a_run)
        return self._last.energy, self._last

    def _state_for(self, hamiltonian: MolecularHamiltonian, is_within_a_run: bool) -> ActiveState:
        carried = None
        if is_within_a_run and self._last is not None:
            carried = self._last.carried_to(hamiltonian)
            if self._is_unresolved(carried):
                return carried
        prepared = self._apparatus.state_of(hamiltonian, self)
        measured = self._apparatus.rdms(hamiltonian, prepared, self._shots_per_iteration)
        if carried is None:
            return ActiveState(hamiltonian, measured)
        return carried.measured_again(measured)

    def _is_unresolved(self, carried: ActiveState) -> bool:
        widening = _WIDENING ** max(0, carried.earlier - _PATIENCE)
        resolution = _RESOLUTIONS * widening / np.sqrt(self._shots_per_iteration)
        return bool(carried.guide.angle_to(carried.measured.guide) < resolution)

    def _higher_rdms(self, state: ActiveState) -> HigherRDMs:
        if state.density is None:
            state.density = self._apparatus.density(state, self, self._nevpt2_shots)
        return state.density.rdms


def _state_of(method: Any) -> ActiveState:
    state = getattr(method, "ci", None)
    if not isinstance(state, ActiveState):
        raise FermiscopeError("give a CASCI or CASSCF object that has run with a PySCFSolver as its fcisolver")
    if not method.converged:
        warn("CASSCF has not converged, and the error bars do not allow for that; run it again from these orbitals")
    return state
