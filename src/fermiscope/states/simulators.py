"""Exact sampling of a setting's outcomes on a state, without building its circuit."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import singledispatch
from typing import Any, Protocol

import numpy as np

from fermiscope.base import limits
from fermiscope.base.arrays import Array
from fermiscope.operators.register import Register
from fermiscope.settings.base import Settings
from fermiscope.settings.clifford_family import CliffordSettings
from fermiscope.settings.gaussian_family import GaussianSettings
from fermiscope.settings.orbital_rotations import OrbitalRotations
from fermiscope.settings.rotated_words import RotatedWords
from fermiscope.states.conversions import State, as_gaussian, as_qubits, as_sectors, is_large_determinant
from fermiscope.states.gaussian import GaussianState
from fermiscope.states.gaussian_simulator import GaussianSimulator
from fermiscope.states.majorana_rotation import rotated_chances
from fermiscope.states.pauli_measurement import sample_paulis
from fermiscope.states.qubit import QubitState
from fermiscope.states.rotated_words import after_chain
from fermiscope.states.sector import TOO_LARGE, SectorState, strings

_INDEX_BITS = 62


class Simulator(Protocol):
    """A state in the form that suits one kind of setting."""

    def sample(self, settings: Any, s: int, shots: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Distinct packed outcomes of setting s, and how often each came."""


def simulator_for(state: State, settings: Settings, register: Register) -> Simulator:
    if isinstance(state, GaussianState) or is_large_determinant(state, settings):
        return GaussianSimulator(register, as_gaussian(state, register))
    return amplitude_simulator(settings, state, register)


def basis_state(ones: Sequence[int], settings: Settings, register: Register) -> State:
    """The state in which those qubits are 1, in the form that is quickest for the settings."""
    index = sum(1 << int(qubit) for qubit in ones)
    # Faults in the gates that restore a reduced register's two qubits do not keep a state Gaussian.
    is_reduced = register.parities is not None
    needs_amplitudes = (
        is_reduced or isinstance(settings, CliffordSettings) or not isinstance(settings, GaussianSettings)
    )
    if needs_amplitudes and settings.width <= _INDEX_BITS:
        return QubitState(register.qubits, np.array([index]), np.ones(1, complex))
    (occupied,) = register.encoder.decode(np.array([index], object))
    return GaussianState.from_rdm1(np.diag([float(occupied >> mode & 1) for mode in range(register.modes)]))


@singledispatch
def amplitude_simulator(settings: Settings, state: State, register: Register) -> Simulator:
    """The simulator for a state that lists its amplitudes. Each kind, or its family, registers its own."""
    raise TypeError(f"no simulator is defined for settings of the kind {settings.kind!r}")


def draw(chances: Array, shots: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """The indices of `chances` that came up, and how often each did."""
    if shots < len(chances):
        cumulative = np.cumsum(chances)
        drawn = np.searchsorted(cumulative, rng.random(shots) * cumulative[-1])
        return np.unique(drawn, return_counts=True)
    tallies = rng.multinomial(shots, chances / chances.sum())
    return np.flatnonzero(tallies), tallies[tallies > 0]


@dataclass(frozen=True, eq=False)
class _SectorSimulator:
    """Orbital rotations, inside each electron sector that the state has."""

    sectors: list[tuple[float, SectorState]]

    def sample(self, settings: OrbitalRotations, s: int, shots: int, rng: np.random.Generator) -> tuple[Array, Array]:
        sector_chances = np.array([chance for chance, _ in self.sectors])
        outcomes = []
        tallies = []
        for sector, sector_shots in zip(*draw(sector_chances, shots, rng), strict=True):
            _, state = self.sectors[sector]
            chances = np.abs(state.rotated(settings.orbitals[s])).ravel() ** 2
            seen, times = draw(chances, sector_shots, rng)
            alpha, beta = (strings(state.orbitals, count) for count in state.electrons)
            rows, columns = np.divmod(seen, len(beta))
            outcomes.append(alpha[rows] | beta[columns] << state.orbitals)
            tallies.append(times)
        return np.concatenate(outcomes).astype(np.uint64)[:, None], np.concatenate(tallies)


@amplitude_simulator.register
def _for_orbital_rotations(settings: OrbitalRotations, state: State, register: Register) -> Simulator:
    return _SectorSimulator(as_sectors(state, register))


@dataclass(frozen=True, eq=False)
class _CliffordSimulator:
    register: Register
    state: QubitState

    def sample(self, settings: CliffordSettings, s: int, shots: int, rng: np.random.Generator) -> tuple[Array, Array]:
        return sample_paulis(self.state, settings.measured(s, self.register), shots, rng)


@amplitude_simulator.register
def _for_cliffords(settings: CliffordSettings, state: State, register: Register) -> Simulator:
    return _CliffordSimulator(register, as_qubits(state, register))


@dataclass(frozen=True, eq=False)
class _ChainSimulator:
    register: Register
    state: QubitState

    def sample(self, settings: RotatedWords, s: int, shots: int, rng: np.random.Generator) -> tuple[Array, Array]:
        turned = after_chain(self.state, settings, s, self.register)
        return sample_paulis(turned, settings.words.measured(s, self.register), shots, rng)


@amplitude_simulator.register
def _for_rotated_words(settings: RotatedWords, state: State, register: Register) -> Simulator:
    return _ChainSimulator(register, as_qubits(state, register))


@dataclass(frozen=True, eq=False)
class _DenseSimulator:
    register: Register
    state: QubitState

    def sample(self, settings: GaussianSettings, s: int, shots: int, rng: np.random.Generator) -> tuple[Array, Array]:
        chances = rotated_chances(self.state, settings.matrix(s, self.register), self.register)
        seen, tallies = draw(chances, shots, rng)
        return seen.astype(np.uint64)[:, None], tallies


@amplitude_simulator.register
def _for_majorana_rotations(settings: GaussianSettings, state: State, register: Register) -> Simulator:
    limits.require_within("qubits in a state vector", settings.width, limits.DENSE_QUBITS, TOO_LARGE)
    return _DenseSimulator(register, as_qubits(state, register))
