"""The forms that a state can take, and the ways between them."""

import numpy as np

from fermiscope.base.errors import FermiscopeError, NotApplicableError
from fermiscope.operators.encodings import encode_indices, to_majorana, to_pauli
from fermiscope.operators.majorana import MajoranaSum
from fermiscope.operators.molecular import Electrons, MolecularHamiltonian
from fermiscope.operators.pauli import PauliSum
from fermiscope.plans.settings import CliffordSettings, GaussianSettings, Settings
from fermiscope.plans.targets import Observable, Register
from fermiscope.states.configuration_interaction import full_ci
from fermiscope.states.gaussian import GaussianState
from fermiscope.states.mean_field import SlaterState, electrons_of
from fermiscope.states.qubit import QubitState, lowest_state
from fermiscope.states.sector import SectorState, determinants, require_simulable

State = SectorState | SlaterState | QubitState | GaussianState

_AMPLITUDE_QUBITS = 62
_SMALL_SECTOR = 20_000


def require_fit(state: State, register: Register) -> None:
    if isinstance(state, SectorState | SlaterState):
        size = 2 * state.orbitals
    else:
        size = state.modes if isinstance(state, GaussianState) else state.qubits
    if size != register.qubits:
        raise FermiscopeError(f"the state has {size} qubits, but the plan is for {register.qubits}")


def is_large_determinant(state: State, settings: Settings) -> bool:
    """Whether the covariance matrix is the better way to simulate these settings on the state."""
    if not isinstance(state, SlaterState):
        return False
    if isinstance(settings, CliffordSettings) and state.occupied() is not None and settings.width <= _AMPLITUDE_QUBITS:
        return False
    dense = isinstance(settings, GaussianSettings) and settings.width > 16
    return dense or settings.width > _AMPLITUDE_QUBITS or determinants(state.orbitals, state.electrons) > _SMALL_SECTOR


def as_gaussian(state: State, register: Register) -> GaussianState:
    if isinstance(state, GaussianState):
        return state
    assert isinstance(state, SlaterState)
    rdm1, modes = np.zeros((register.qubits,) * 2), register.spin_modes
    rdm1[modes[:, :, None], modes[:, None, :]] = state.densities()
    return GaussianState.from_rdm1(rdm1)


def as_qubits(state: State, register: Register) -> QubitState:
    if isinstance(state, GaussianState):
        raise NotApplicableError("this needs a state's amplitudes, which a Gaussian state does not list")
    if isinstance(state, SlaterState):
        if (occupied := state.occupied()) is not None and register.qubits <= _AMPLITUDE_QUBITS:
            index = (1 << register.spin_modes[occupied]).sum(keepdims=True)
            return QubitState(
                register.qubits, encode_indices(index, register.qubits, register.encoding), np.ones(1, complex)
            )
        state = state.to_sector()
    return QubitState.from_sector(state, register) if isinstance(state, SectorState) else state


def as_sectors(state: State, register: Register) -> list[tuple[float, SectorState]]:
    if isinstance(state, SlaterState):
        state = state.to_sector()
    return [(1.0, state)] if isinstance(state, SectorState) else as_qubits(state, register).sectors(register)


def as_pauli_sum(observable: Observable, register: Register) -> PauliSum:
    if isinstance(observable, PauliSum):
        return observable
    return to_pauli(as_majorana_sum(observable, register), register.encoding)


def as_majorana_sum(observable: Observable, register: Register) -> MajoranaSum:
    if isinstance(observable, MolecularHamiltonian):
        return observable.to_majorana(register.spin_order)
    return to_majorana(observable, register.encoding) if isinstance(observable, PauliSum) else observable


def ground_state(observable: Observable, register: Register, electrons: Electrons | None) -> tuple[float, State]:
    """The lowest state with those electron counts. Without them, only integrals are refused."""
    if isinstance(observable, MolecularHamiltonian):
        require_simulable(observable.orbitals, electrons_of(observable))
        if observable.has_real_orbitals:
            return full_ci(observable)
    return lowest_state(as_pauli_sum(observable, register), register, electrons)


def exact_value(observable: Observable, state: State, register: Register) -> float:
    if isinstance(state, SlaterState) and isinstance(observable, MolecularHamiltonian):
        return state.energy(observable)
    if isinstance(state, SlaterState | GaussianState):
        return as_gaussian(state, register).expectation(as_majorana_sum(observable, register))
    return as_qubits(state, register).expectation(as_pauli_sum(observable, register))
