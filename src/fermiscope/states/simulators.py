"""Exact sampling of a setting's outcomes on a state, without building its circuit."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field

import numpy as np

from fermiscope.base import limits
from fermiscope.base.arrays import Array, kernel, merge_rows, mix_rows, pack, spans, unpack, words
from fermiscope.base.errors import NotApplicableError
from fermiscope.operators.spaces import MajoranaSpace
from fermiscope.plans.readings import reader_for
from fermiscope.plans.settings import CliffordSettings, GaussianSettings, OrbitalRotations, Settings
from fermiscope.plans.targets import Register
from fermiscope.states.conversions import State, as_gaussian, as_qubits, as_sectors, is_large_determinant
from fermiscope.states.gaussian import GaussianState, sample_occupations
from fermiscope.states.pauli_measurement import sample_paulis
from fermiscope.states.qubit import QubitState
from fermiscope.states.sector import TOO_LARGE, SectorState, strings


@dataclass(frozen=True, eq=False)
class Simulator(ABC):
    register: Register = field()  # without field(), ABC's own `register` would pass for a default

    @abstractmethod
    def sample(self, settings: Settings, s: int, shots: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Distinct packed outcomes, and how often each came."""


def simulator_for(state: State, settings: Settings, register: Register) -> Simulator:
    if isinstance(state, GaussianState) or is_large_determinant(state, settings):
        return _GaussianSimulator(register, as_gaussian(state, register))
    if isinstance(settings, OrbitalRotations):
        return _SectorSimulator(register, as_sectors(state, register))
    if isinstance(settings, CliffordSettings):
        return _CliffordSimulator(register, as_qubits(state, register))
    limits.require_within("qubits in a state vector", settings.width, limits.DENSE_QUBITS, TOO_LARGE)
    return _DenseSimulator(register, as_qubits(state, register))


def _draw(chances: Array, shots: int, rng: np.random.Generator) -> tuple[Array, Array]:
    if shots < len(chances):
        cumulative = np.cumsum(chances)
        return np.unique(np.searchsorted(cumulative, rng.random(shots) * cumulative[-1]), return_counts=True)
    tallies = rng.multinomial(shots, chances / chances.sum())
    return np.flatnonzero(tallies), tallies[tallies > 0]


@dataclass(frozen=True, eq=False)
class _SectorSimulator(Simulator):
    """Orbital rotations, inside each electron sector that the state has."""

    sectors: list[tuple[float, SectorState]]

    def sample(self, settings: Settings, s: int, shots: int, rng: np.random.Generator) -> tuple[Array, Array]:
        assert isinstance(settings, OrbitalRotations)
        outcomes, tallies = [], []
        for sector, share in zip(*_draw(np.array([chance for chance, _ in self.sectors]), shots, rng), strict=True):
            state = self.sectors[sector][1]
            seen, times = _draw(np.abs(state.rotated(settings.orbitals[s])).ravel() ** 2, share, rng)
            alpha, beta = (strings(state.orbitals, count) for count in state.electrons)
            outcomes.append(alpha[seen // len(beta)] | beta[seen % len(beta)] << state.orbitals)
            tallies.append(times)
        return np.concatenate(outcomes).astype(np.uint64)[:, None], np.concatenate(tallies)


@dataclass(frozen=True, eq=False)
class _CliffordSimulator(Simulator):
    state: QubitState

    def sample(self, settings: Settings, s: int, shots: int, rng: np.random.Generator) -> tuple[Array, Array]:
        assert isinstance(settings, CliffordSettings)
        return sample_paulis(self.state, settings.measured(s, self.register), shots, rng)


@dataclass(frozen=True, eq=False)
class _DenseSimulator(Simulator):
    """Any rotation of the Majoranas, on the full vector of occupations."""

    state: QubitState

    def sample(self, settings: Settings, s: int, shots: int, rng: np.random.Generator) -> tuple[Array, Array]:
        assert isinstance(settings, GaussianSettings)
        seen, tallies = _draw(rotated_chances(self.state, settings.matrix(s, self.register), self.register), shots, rng)
        return seen.astype(np.uint64)[:, None], tallies


def rotated_chances(state: QubitState, matrix: Array, register: Register) -> Array:
    """The chance of every outcome after the rotation R = `matrix`."""
    vector = np.zeros(2 ** (len(matrix) // 2), complex)
    vector[state.occupations(register)] = state.amplitudes
    flipped = _rotate_majoranas(vector, matrix.T.copy())
    return (np.abs(vector) ** 2)[np.arange(len(vector)) ^ flipped]


@kernel
def _rotate_majoranas(vector: Array, transposed: Array) -> int:
    """Apply the plane rotations that reduce Rᵀ to signs. Returns the bits that those signs flip."""
    size = len(transposed)
    for column in range(size):
        for a in range(size - 2, column - 1, -1):
            if abs(transposed[a + 1, column]) > 1e-14:
                angle = np.arctan2(transposed[a + 1, column], transposed[a, column])
                mix_rows(transposed, a, a + 1, np.cos(angle), np.sin(angle))
                cos, sin, qubit = np.cos(angle / 2), 1j * np.sin(angle / 2), 1 << (a // 2)
                for half in range(len(vector) // 2):
                    i = half + (half & -qubit)
                    if a % 2:  # exp(iθ XX / 2)
                        j = i ^ 3 * qubit
                        vector[i], vector[j] = (cos * vector[i] + sin * vector[j], cos * vector[j] + sin * vector[i])
                    else:  # exp(iθ Z / 2)
                        vector[i] *= cos + sin
                        vector[i + qubit] *= cos - sin
    flipped = 0
    for mode in range(size // 2):
        flipped |= (transposed[2 * mode, 2 * mode] * transposed[2 * mode + 1, 2 * mode + 1] < 0) << mode
    return flipped


@dataclass(frozen=True, eq=False)
class _GaussianSimulator(Simulator):
    state: GaussianState

    def sample(self, settings: Settings, s: int, shots: int, rng: np.random.Generator) -> tuple[Array, Array]:
        covariance = self.state.padded(settings.width)
        if isinstance(settings, GaussianSettings):
            matrix = settings.matrix(s, self.register)
            covariance, relabel = matrix @ covariance @ matrix.T, None
        else:
            covariance, relabel = self._as_pairing(settings, s)
        outcomes, tallies = np.zeros((0, words(settings.width)), np.uint64), np.zeros(0, np.int64)
        for block in spans(shots, 1_000_000):
            drawn = sample_occupations(covariance, block.stop - block.start, rng)
            if relabel is not None:
                drawn = pack(unpack(drawn, settings.width) @ relabel % 2)
            outcomes, tallies = merge_rows(np.vstack([outcomes, drawn]), np.r_[tallies, np.ones(len(drawn), np.int64)])
        return outcomes, tallies

    def _as_pairing(self, settings: Settings, s: int) -> tuple[Array, Array]:
        """A Clifford setting whose even operators are all products of pairs, such as any Pauli word under
        Jordan-Wigner: the covariance of those pairs, and the matrix that turns their bits into outcomes."""
        assert isinstance(settings, CliffordSettings)
        width, space = settings.width, MajoranaSpace(settings.width, 1)
        found = reader_for(settings, self.register, space).read(settings, slice(s, s + 1))
        measured, parity = (
            settings.measured(s, self.register),
            self.register.majoranas.multiply(np.arange(2 * width)[None]),
        )
        odd = np.bitwise_count(measured.x & parity.z).sum(axis=1) % 2
        if len(found.operators) + odd.any() < width:
            raise NotApplicableError(
                f"settings of the kind {settings.kind!r} cannot be simulated on a Gaussian state under "
                f"{self.register.encoding}; use a state vector, or a strategy that rotates or pairs the modes"
            )
        pairs = space.indices()[found.operators]
        order = np.where(found.factors[:, None] > 0, pairs, pairs[:, ::-1]).ravel()
        covariance = np.zeros((2 * width, 2 * width))  # an odd operator is a fair coin: a mode with no covariance
        covariance[: len(order), : len(order)] = self.state.covariance[np.ix_(order, order)]
        masks = np.vstack([unpack(found.masks, width), np.eye(width, dtype=np.uint8)[odd.argmax()]])[:width]
        return covariance, _inverse_over_bits(masks).T.astype(np.float32)


def _inverse_over_bits(matrix: Array) -> Array:
    both = np.hstack([matrix, np.eye(len(matrix), dtype=np.uint8)])
    for column in range(len(matrix)):
        pivot = column + int(both[column:, column].argmax())
        both[[column, pivot]] = both[[pivot, column]]
        both[(both[:, column] == 1) & (np.arange(len(matrix)) != column)] ^= both[column]
    return both[:, len(matrix) :]
