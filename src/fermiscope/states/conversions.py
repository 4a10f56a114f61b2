"""The forms that a state can take, and the ways between them."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from fermiscope.base.errors import FermiscopeError, NotApplicableError
from fermiscope.base.files import FilePath
from fermiscope.base.foreign import Amplitudes, ForeignCircuit
from fermiscope.operators.molecular import MolecularHamiltonian
from fermiscope.operators.register import Register
from fermiscope.plans.problem import Problem
from fermiscope.settings.base import Settings
from fermiscope.settings.clifford_family import CliffordSettings
from fermiscope.settings.gaussian_family import GaussianSettings
from fermiscope.states.configuration_interaction import full_ci
from fermiscope.states.gaussian import GaussianState
from fermiscope.states.mean_field import SlaterState, electrons_of
from fermiscope.states.qubit import INDEX_QUBITS, QubitState, lowest_state
from fermiscope.states.sector import SectorState, determinants, require_simulable

State = SectorState | SlaterState | QubitState | GaussianState
StateLike = Literal["ground", "hf"] | FilePath | State | Amplitudes | Sequence[complex] | ForeignCircuit

_SMALL_SECTOR = 20_000


def require_fit(state: State, register: Register) -> None:
    if isinstance(state, QubitState):
        size = state.qubits
        wanted = register.qubits
    else:
        size = state.modes if isinstance(state, GaussianState) else 2 * state.orbitals
        wanted = register.modes
    if size != wanted:
        raise FermiscopeError(f"the state has {size} qubits, but the plan is for {wanted}")
    if register.parities is None or isinstance(state, QubitState):
        return
    if isinstance(state, GaussianState) or not register.holds(state.electrons):
        raise FermiscopeError(
            f"after the two-qubit reduction, a state must have electron counts that are {register.parities} modulo 2"
        )


def is_large_determinant(state: State, settings: Settings) -> bool:
    """Whether the covariance matrix is the better way to simulate these settings on the state."""
    if not isinstance(state, SlaterState) or settings.width < 2 * state.orbitals:
        return False
    if isinstance(settings, CliffordSettings) and state.occupied() is not None and settings.width <= INDEX_QUBITS:
        return False
    dense = isinstance(settings, GaussianSettings) and settings.width > 16
    return dense or settings.width > INDEX_QUBITS or determinants(state.orbitals, state.electrons) > _SMALL_SECTOR


def as_gaussian(state: State, register: Register) -> GaussianState:
    if isinstance(state, GaussianState):
        return state
    assert isinstance(state, SlaterState)
    modes = register.spin_modes
    rdm1 = np.zeros((register.modes, register.modes))
    rdm1[modes[:, :, None], modes[:, None, :]] = state.densities()
    return GaussianState.from_rdm1(rdm1)


def as_qubits(state: State, register: Register) -> QubitState:
    if isinstance(state, GaussianState):
        raise NotApplicableError("this needs a state's amplitudes, which a Gaussian state does not list")
    if isinstance(state, SlaterState):
        occupied = state.occupied()
        if occupied is not None and register.modes <= INDEX_QUBITS:
            index = (1 << register.spin_modes[occupied]).sum(keepdims=True)
            return QubitState(register.qubits, register.encoder.encode(index), np.ones(1, complex))
        state = state.to_sector()
    return QubitState.from_sector(state, register) if isinstance(state, SectorState) else state


def as_sectors(state: State, register: Register) -> list[tuple[float, SectorState]]:
    if isinstance(state, SlaterState):
        state = state.to_sector()
    return [(1.0, state)] if isinstance(state, SectorState) else as_qubits(state, register).sectors(register)


def ground_state(problem: Problem) -> tuple[float, State]:
    """The lowest state with the stated electron counts, and its energy. Without them, only integrals are refused."""
    observable = problem.observable
    if isinstance(observable, MolecularHamiltonian):
        require_simulable(observable.orbitals, electrons_of(observable))
        if observable.has_real_orbitals:
            return full_ci(observable)
    return lowest_state(problem.pauli_sum(), problem.register, problem.stated_electrons)


def exact_value(problem: Problem, state: State) -> float:
    """Of the problem's observable."""
    if isinstance(state, SlaterState) and isinstance(problem.target, MolecularHamiltonian):
        return state.energy(problem.target)
    if isinstance(state, SlaterState | GaussianState):
        return as_gaussian(state, problem.register).expectation(problem.majorana_sum())
    return as_qubits(state, problem.register).expectation(problem.pauli_sum())
