"""A solver of the active space for PySCF's CASCI and CASSCF, from measured RDMs.

Fresh shot noise in every iteration would keep CASSCF from ever meeting its tolerances. So the solver measures again
only if the state has moved by more than the shots can resolve. Otherwise it keeps the last measurement, and the
orbitals converge on that. A classical guide tells how far the state has moved, and supplies the small change of the
RDMs since then, in so far as the measurements so far have followed it.
"""

import warnings
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, Unpack, cast

import numpy as np

from fermiscope.adapters.registry import adapted_device
from fermiscope.base.arrays import Array
from fermiscope.base.errors import FermiscopeError, SlipWarning, require_integer, warn
from fermiscope.base.files import FilePath, made_folder
from fermiscope.base.foreign import Backend, ForeignOperator, Sampler
from fermiscope.base.status_line import status_line
from fermiscope.base.workers import one_thread
from fermiscope.estimation.results import ArrayEstimate, Estimate, array_of
from fermiscope.formats.devices.backends import is_backend, states_noise
from fermiscope.operators.molecular import MolecularHamiltonian
from fermiscope.operators.symmetries import Symmetries
from fermiscope.states.spin_free_ci import mean_field_orbitals
from fermiscope.strategies.options import PlanOptions, checked, whole_seed
from fermiscope.toolkits.pyscf.caller import Run, require_supported
from fermiscope.toolkits.pyscf.hooks import Hooks, active_hamiltonian, as_pyscf_wants
from fermiscope.toolkits.pyscf.measuring import Apparatus
from fermiscope.toolkits.pyscf.nevpt import HigherRDMs
from fermiscope.toolkits.pyscf.replicas import (
    REPLICAS,
    energy_of,
    gradient_of,
    nevpt2_of,
    require_one_energy,
    through_replicas,
)
from fermiscope.toolkits.pyscf.roots import Prepare, Roots
from fermiscope.toolkits.pyscf.states import ActiveState, Guide, states_in

# M shots resolve an angle of about 1/√M between two states. A state that has moved by under this many is kept.
_RESOLUTIONS = 3.0
# Along a flat direction the noise of each measurement can move the orbitals further than that. So after this many
# measurements in one run, the angle widens by this factor for each further one whose energy was foreseen, so many times
# at most. One that was not foreseen narrows it again.
_PATIENCE = 7
_WIDENING = 1.4
_MOST_WIDENINGS = 4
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
            any state that `collect` takes. For several roots it returns a list of those. By default the exact states
            that PySCF's settings ask for, on the simulator.
        sampler: As for `collect`. By default the built-in simulator.
        seed: For the plans and the built-in simulator.
        shots_per_iteration: Of each measurement of a state. CASCI makes one, and CASSCF at most one a macro-iteration.
        nevpt2_shots: For the RDMs up to the fourth, if NEVPT2 asks for them.
        symmetries: What is known of every prepared state, such as `Symmetries(real=True)`. It lowers the errors.
        backend: As for `collect`.
        mitigate: Plan for the noise of the sampler's backend if it states any, that of your circuit included. With
            False only `device` does that.
        path: A folder that keeps each plan, with the sampler's jobs and counts. A program that is run again takes what
            it finds there, and pays only for the rest.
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
        path: FilePath | None = None,
        **options: Unpack[PlanOptions],
    ) -> None:
        for name, reason in _REFUSED_OPTIONS.items():
            if name in options:
                raise FermiscopeError(f"PySCFSolver does not take the option {name}; {reason}")
        checked(options)
        if prepare is not None and not callable(prepare):
            raise FermiscopeError("prepare must be a function from the active Hamiltonian to a circuit or a state")
        if sampler is None and backend is not None:
            sampler = cast(Sampler, backend)
            backend = None
        if sampler is None and path is not None:
            raise FermiscopeError("a path keeps a sampler's jobs; the built-in simulator repeats its shots by seed")
        if sampler is not None and prepare is None:
            raise FermiscopeError("a sampler needs prepare, to turn the active Hamiltonian into a circuit")
        if sampler is not None and options.get("reference") is True:
            raise FermiscopeError("give reference the parameters at which the circuit from prepare is the determinant")
        if sampler is not None and mitigate and options.get("device") is None:
            from fermiscope.execution.samplers.providers import backend_of  # Qiskit is slow to import

            running_on = backend or (sampler if is_backend(sampler) else backend_of(adapted_device(sampler)))
            if states_noise(running_on):
                options["device"] = running_on
        super().__init__([])
        self._prepare = prepare
        self._run = Run()
        self._roots = Roots()
        self._shots_per_iteration = require_integer("shots_per_iteration", shots_per_iteration, 1)
        self._nevpt2_shots = require_integer("nevpt2_shots", nevpt2_shots, 1)
        self._apparatus = Apparatus(
            sampler=sampler,
            backend=backend,
            symmetries=symmetries or Symmetries(),
            options=dict(options),
            rng=np.random.default_rng(whole_seed(seed)),
            folder=None if path is None else made_folder(path),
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
        """The total energy with its errors: the weighted mean for a state average, and MC-PDFT's for that method.

        Args:
            method: A CASCI or CASSCF object that has run with this solver.

        Returns:
            The energy from the last measurement, which is the method's `e_tot` unless it has `natorb`.
        """
        with self._shown("finding the error"):
            return energy_of(_checked(method))

    def energies(self, method: ForeignOperator) -> ArrayEstimate:
        """The total energy of each root, with its errors. Their `propagate` gives those of an excitation energy.

        Args:
            method: As for `energy`.

        Returns:
            Arrays of shape (roots,).
        """
        return self.propagate(method, lambda own: np.ravel(getattr(own, "e_states", own.e_tot)))

    def gradient(self, method: ForeignOperator) -> ArrayEstimate:
        """PySCF's nuclear gradient of `energy`, with its errors. It takes no more shots.

        Args:
            method: As for `energy`.

        Returns:
            The (atoms, 3) derivative of the energy, in Ha/bohr, and its errors. The forces are its negative.
        """
        if hasattr(_checked(method), "otfnal"):
            raise FermiscopeError("the gradient of MC-PDFT needs the response of a CI vector, which is not measured")
        require_one_energy(method)
        with self._shown("finding the errors"):
            return gradient_of(method)

    def propagate(
        self, method: ForeignOperator, function: Callable[[Any], Any], *, draws: int = REPLICAS
    ) -> ArrayEstimate:
        """Anything that PySCF computes from the method, such as a spin density, with its errors.

        It takes no more shots. For each draw of the RDMs' noise, the orbitals and any solvent converge anew.

        Args:
            method: As for `energy`.
            function: From a copy of the method, which has run, to a number or an array.
            draws: As for a result's `propagate`. The default gives the errors to about 13%.

        Returns:
            The function's value and errors.
        """
        with self._shown("finding the errors"):
            return array_of(*through_replicas(_checked(method), function, draws))

    def nevpt2(self, method: ForeignOperator) -> Estimate:
        """PySCF's strongly contracted NEVPT2, with an error bar. The first call for a state spends `nevpt2_shots`.

        Args:
            method: As for `energy`.

        Returns:
            The correction to add to the energy. Its error counts the higher RDMs, and the noise in the orbitals.
        """
        checked_method = _checked(method)
        state = checked_method.ci
        if not isinstance(state, ActiveState):
            raise FermiscopeError("NEVPT2 is for one state; run CASCI with state_specific_ in these orbitals")
        with one_thread(), self._shown("NEVPT2"):
            checked_method.fcisolver._higher_rdms(state)
            return nevpt2_of(method)

    def kernel(
        self, h1: Array, h2: Array, norb: int, nelec: Any, ci0: object = None, ecore: float = 0.0, **ignored: object
    ) -> tuple[Any, Any]:
        """Called by PySCF: measure the states of these integrals, unless the last measurements still serve.

        Args:
            h1: (norb, norb).
            h2: The two-body integrals, in any of PySCF's packings.
            norb: The number of active orbitals.
            nelec: The active (alpha, beta) counts, or their sum.
            ci0: PySCF's starting guess. Inside a CASSCF run it is a flag.
            ecore: The constant.
            ignored: PySCF's options. Only `nroots`, `wfnsym` and `orbsym` are not for a classical solver alone.

        Returns:
            The energy, and the object that takes the place of the CI vector. For several roots, one of each a root.
        """
        if self._is_replaying:
            return super().kernel(h1, h2, norb, nelec, ecore=ecore, **ignored)
        run = Run.current()
        require_supported(run.method)
        is_within_a_run = isinstance(ci0, bool | np.bool_) if run.method is None else run == self._run
        hamiltonian = active_hamiltonian(h1, h2, norb, nelec, ecore, self.spin)
        assert hamiltonian.electrons is not None
        self._roots = Roots.asked_of(self, ignored, hamiltonian.electrons)
        carried = [state.carried_to(hamiltonian) for state in self._last] if is_within_a_run else []
        self._last = (
            carried if carried and all(map(self._is_unresolved, carried)) else self._measured(hamiltonian, carried)
        )
        self._run = run
        return as_pyscf_wants(self._last, self._roots.count)

    def _measured(self, hamiltonian: MolecularHamiltonian, carried: list[ActiveState]) -> list[ActiveState]:
        prepared = self._roots.prepared(hamiltonian, self._prepare)
        guide = Guide.of(hamiltonian, mean_field_orbitals(hamiltonian))
        states = []
        for root, own in enumerate(prepared):
            with warnings.catch_warnings(), self._shown(f"measurement {self.measurements + 1}"):
                if self._prepare is None or self._roots.count > 1:  # an excited state can look like a slip
                    warnings.simplefilter("ignore", SlipWarning)
                measured = self._apparatus.rdms(guide, own, self._shots_per_iteration)
            states.append(carried[root].measured_again(measured) if carried else ActiveState(hamiltonian, measured))
            self._roots.check_spin(states[-1].spin_square)
        return states

    def _shown(self, work: str) -> AbstractContextManager[None]:
        return status_line(work, quiet=bool(self._apparatus.options.get("quiet")))

    def _is_unresolved(self, carried: ActiveState) -> bool:
        widenings = np.clip(carried.earlier - _PATIENCE, 0, min(carried.foreseen, _MOST_WIDENINGS))
        resolution = _RESOLUTIONS * _WIDENING**widenings / np.sqrt(self._shots_per_iteration)
        return bool(carried.guide.angle_to(carried.measured.guide) < resolution)

    def _higher_rdms(self, state: ActiveState) -> HigherRDMs:
        if state.density is None:
            prepared = self._roots.prepared(state.hamiltonian, self._prepare)
            root = self._last.index(state) if len(prepared) > 1 else 0
            state.density = self._apparatus.density(state, prepared[root], self._nevpt2_shots)
        return state.density.rdms


def _checked(method: Any) -> Any:
    states = states_in(getattr(method, "ci", []))
    if not states or not all(isinstance(state, ActiveState) for state in states):
        raise FermiscopeError("give a CASCI or CASSCF object that has run with a PySCFSolver as its fcisolver")
    if not method.converged:
        warn("CASSCF has not converged, and the error bars do not allow for that; run it again from these orbitals")
    return method
