"""What the mean of each bit of each setting can be, on any state and on a given determinant.

Means are of (−1)^bit, in tables of shape (settings, bits). They are linear in the state, so settings that overlap
must agree with each other whatever the state is.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from fermiscope.base.arrays import Array, bit, kernel, weight
from fermiscope.operators.register import Register
from fermiscope.plans.counts import Shots
from fermiscope.settings.base import Settings
from fermiscope.settings.clifford_family import CliffordSettings
from fermiscope.settings.gaussian_family import GaussianSettings

# With more unknowns than this, fitting them would take longer than the estimate.
_MOST_UNKNOWNS = 450
# A bit that hardly varies would otherwise get all the weight, and with it any noise on that bit.
_LEAST_VARIANCE = 0.2
# A sample of the circuits shows a mistake as well as all of them would.
_MOST_CIRCUITS = 128
_MOST_BITS = 128

_MODELS: WeakKeyDictionary[Settings, dict[tuple[Register, bytes], "BitModel"]] = WeakKeyDictionary()


def sampled(count: int) -> Array:
    """Evenly spread places in a list of circuits."""
    return np.unique(np.linspace(0, count - 1, min(count, _MOST_CIRCUITS)).round().astype(np.int64))


class BitMeans(NamedTuple):
    """`weights` are the inverse variances of the `values`, and 0 for a circuit with no shots."""

    values: Array
    weights: Array

    @classmethod
    def of(cls, shots: Shots, circuits: Array, width: int) -> "BitMeans":
        ones = np.zeros((len(circuits), width), np.int64)
        _count_ones(shots.starts, shots.outcomes, shots.tallies, circuits, ones)
        totals = shots.totals[circuits, None]
        taken = np.maximum(totals, 1)
        values = 1 - 2 * ones / taken
        variances = np.clip(1 - values**2 + 8 / taken, _LEAST_VARIANCE, 1)  # a few shots can all agree by chance
        return cls(values, totals / variances)

    def take(self, rows: Array) -> "BitMeans":
        return BitMeans(self.values[rows], self.weights[rows])

    def mirrored(self) -> "BitMeans":
        return BitMeans(self.values[:, ::-1], self.weights[:, ::-1])


@kernel
def _count_ones(starts: Array, outcomes: Array, tallies: Array, circuits: Array, ones: Array) -> None:
    for row in range(len(circuits)):
        circuit = circuits[row]
        for entry in range(starts[circuit], starts[circuit + 1]):
            for position in range(ones.shape[1]):
                ones[row, position] += tallies[entry] * bit(outcomes, entry, position)


class BitModel(ABC):
    """`spare` is the number of means beyond those that a state can choose freely."""

    spare: int

    @abstractmethod
    def nearest(self, means: BitMeans) -> Array:
        """The table nearest to `means` in which the settings agree."""

    @abstractmethod
    def on_determinant(self, occupations: Array) -> Array:
        """The table for the state with these (modes,) truth values."""


def model_for(settings: Settings, rows: Array, register: Register) -> BitModel | None:
    """For those rows of the settings. It is kept, since a VQE estimates from one plan many times."""
    if settings.width > _MOST_BITS:
        return None
    models = _MODELS.setdefault(settings, {})
    key = (register, rows.tobytes())
    if key not in models and isinstance(settings, CliffordSettings):
        models[key] = _PauliModel(settings, rows, register)
    elif key not in models and isinstance(settings, GaussianSettings):
        models[key] = _GaussianModel(settings, rows, register)
    return models.get(key)


class _PauliModel(BitModel):
    """Each bit reads a Pauli operator, and bits that read the same one agree."""

    def __init__(self, settings: CliffordSettings, rows: Array, register: Register) -> None:
        read = [settings.measured(s, register) for s in rows.tolist()]
        self._register = register
        self._x = np.stack([paulis.x for paulis in read])
        self._z = np.stack([paulis.z for paulis in read])
        self._signs = np.stack([paulis.factors().real for paulis in read])
        letters = np.concatenate([self._x, self._z], axis=2).reshape(self._signs.size, -1)
        distinct, operators = np.unique(letters, axis=0, return_inverse=True)
        self._operators = operators.ravel()
        self.spare = len(letters) - len(distinct)

    def nearest(self, means: BitMeans) -> Array:
        sums = np.bincount(self._operators, (means.weights * means.values * self._signs).ravel())
        totals = np.bincount(self._operators, means.weights.ravel())
        pooled = sums / np.maximum(totals, 1e-9)
        return np.asarray(pooled[self._operators].reshape(self._signs.shape) * self._signs)

    def on_determinant(self, occupations: Array) -> Array:
        (state,) = self._register.encoder.encode_bits(occupations[None])
        is_diagonal = ~self._x.any(axis=2)
        is_odd = weight(self._z & state) % 2
        return np.asarray(is_diagonal * self._signs * (1.0 - 2.0 * is_odd))


class _GaussianModel(BitModel):
    """Bit j has the mean Σ_ab R[2j, a] R[2j + 1, b] M[a, b], for the state's covariance matrix M."""

    def __init__(self, settings: GaussianSettings, rows: Array, register: Register) -> None:
        by_mode = []
        factors = []
        is_small = settings.width**2 <= 2 * _MOST_UNKNOWNS
        for s in rows.tolist():
            matrix = settings.matrix(s, register)
            even = matrix[0::2]
            odd = matrix[1::2]
            by_mode.append(even[:, 0::2] * odd[:, 1::2] - even[:, 1::2] * odd[:, 0::2])
            if is_small:
                factors.append((even, odd))
        self._by_mode = np.stack(by_mode)
        self._basis = _spanned_tables(factors)
        self.spare = 0 if self._basis is None else len(self._basis) - self._basis.shape[1]

    def nearest(self, means: BitMeans) -> Array:
        if self._basis is None:
            return means.values
        weighted = self._basis.T * (means.weights.ravel() + 1e-9)
        coordinates = np.linalg.solve(weighted @ self._basis, weighted @ means.values.ravel())
        return np.asarray(self._basis @ coordinates).reshape(means.values.shape)

    def on_determinant(self, occupations: Array) -> Array:
        padded = np.pad(occupations, (0, self._by_mode.shape[2] - len(occupations)))
        return np.asarray(self._by_mode @ (1.0 - 2.0 * padded))


def _spanned_tables(factors: list[tuple[Array, Array]]) -> Array | None:
    """(settings · bits, rank): an orthonormal basis of the tables that states can give, unless it is too large."""
    if not factors:
        return None
    even = np.vstack([pair[0] for pair in factors])
    odd = np.vstack([pair[1] for pair in factors])
    meets = np.abs(even).T @ np.abs(odd) > 1e-9
    first, second = np.nonzero(np.triu(meets | meets.T, 1))
    if len(first) > _MOST_UNKNOWNS:
        return None
    responses = even[:, first] * odd[:, second] - even[:, second] * odd[:, first]
    squares, directions = np.linalg.eigh(responses.T @ responses)
    spanned = squares > 1e-12 * squares[-1]
    return np.asarray(responses @ (directions[:, spanned] / np.sqrt(squares[spanned])))
