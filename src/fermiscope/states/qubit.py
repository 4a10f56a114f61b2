"""States of the qubits as lists of amplitudes, and the ground states of Pauli sums."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fermiscope.base import limits
from fermiscope.base.arrays import Array, kernel, popcount
from fermiscope.base.errors import FermiscopeError
from fermiscope.operators.molecular import Electrons
from fermiscope.operators.pauli import Paulis, PauliSum
from fermiscope.operators.register import Register
from fermiscope.states.configuration_interaction import lowest_eigenpair
from fermiscope.states.sector import SectorState, normalized, require_simulable, sector_basis

# A basis state is a signed 64-bit integer.
INDEX_QUBITS = 62
_OWN_STATE = "give a state of your own (--state), or use your own sampler"
# Amplitudes below this are rounding noise: their outcomes have a chance under 1e-26.
_NOISE = 1e-13


def encoded_sector(register: Register, electrons: Electrons) -> tuple[Array, Array]:
    """`sector_basis`, as basis states of the qubits."""
    require_simulable(register.orbitals, electrons)
    occupations, signs = sector_basis(register.orbitals, electrons, register.spin_order)
    return register.encoder.encode(occupations), signs


@dataclass(frozen=True, eq=False, repr=False)
class QubitState:
    """The nonzero amplitudes, by ascending index; bit j of an index is qubit j."""

    qubits: int
    indices: Array
    amplitudes: Array

    @classmethod
    def from_entries(cls, qubits: int, indices: Array, amplitudes: Array) -> "QubitState":
        kept = np.abs(amplitudes) > _NOISE
        order = np.argsort(indices[kept])
        return cls(qubits, indices[kept][order], amplitudes[kept][order].astype(complex))

    @classmethod
    def from_vector(cls, vector: Array) -> "QubitState":
        qubits = len(vector).bit_length() - 1
        if vector.ndim != 1 or len(vector) != 2**qubits or qubits < 1:
            raise FermiscopeError(f"a state vector has 2^N entries; this array has shape {vector.shape}")
        limits.require_within("qubits in a state vector", qubits, limits.DENSE_QUBITS)
        return cls.from_entries(qubits, np.arange(len(vector)), normalized(vector))

    @classmethod
    def from_sector(cls, state: SectorState, register: Register) -> "QubitState":
        indices, signs = encoded_sector(register, state.electrons)
        return cls.from_entries(register.qubits, indices, signs * state.amplitudes)

    @cached_property
    def cumulative(self) -> Array:
        return np.cumsum(np.abs(self.amplitudes) ** 2)

    def at(self, indices: Array) -> Array:
        places = np.searchsorted(self.indices, indices) % len(self.indices)
        return np.where(self.indices[places] == indices, self.amplitudes[places], 0)

    def occupations(self, register: Register) -> Array:
        return register.encoder.decode(self.indices)

    def sectors(self, register: Register) -> list[tuple[float, SectorState]]:
        """The parts with definite electron counts, and the chance of each, the likeliest first."""
        occupations = self.occupations(register)
        orbitals = register.orbitals
        alpha, beta = (np.bitwise_count(occupations & (1 << modes).sum()).astype(int) for modes in register.spin_modes)
        chances = np.bincount(alpha * (orbitals + 1) + beta, np.abs(self.amplitudes) ** 2)
        parts = []
        for sector in np.argsort(-chances)[: np.count_nonzero(chances > 1e-20)].tolist():
            electrons = divmod(sector, orbitals + 1)
            indices, signs = encoded_sector(register, electrons)
            amplitudes = signs * self.at(indices) / np.sqrt(chances[sector])
            real = amplitudes if amplitudes.imag.any() else amplitudes.real
            parts.append((float(chances[sector]), SectorState(real, orbitals, electrons)))
        return parts

    def expectations(self, paulis: Paulis) -> Array:
        """Of Hermitian Pauli operators."""
        x, z = paulis.x[:, 0].astype(np.int64), paulis.z[:, 0].astype(np.int64)
        values = _expectations(self.indices, self.amplitudes, x, z, np.argsort(x))
        return np.asarray((values * 1j**paulis.phase).real)

    def expectation(self, operator: PauliSum) -> float:
        return operator.constant + float(operator.coefficients @ self.expectations(operator.paulis))


@kernel
def _expectations(indices: Array, amplitudes: Array, x: Array, z: Array, order: Array) -> Array:
    values = np.zeros(len(x), np.complex128)
    sources, products = np.empty_like(indices), np.empty_like(amplitudes)
    flips, linked = -1, 0
    for t in order:
        if x[t] != flips:
            flips, linked = x[t], 0
            for i in range(len(indices)):
                j = np.searchsorted(indices, indices[i] ^ flips)
                if j < len(indices) and indices[j] == indices[i] ^ flips:
                    sources[linked], products[linked] = indices[i], amplitudes[i] * np.conj(amplitudes[j])
                    linked += 1
        total = 0j
        for i in range(linked):
            total += products[i] * (1 - 2 * (popcount(np.uint64(sources[i] & z[t])) & 1))
        values[t] = total
    return values


def lowest_state(operator: PauliSum, register: Register, electrons: Electrons | None) -> tuple[float, QubitState]:
    """Among the states with those electron counts, or among all states."""
    if electrons is None:
        limits.require_within("qubits to diagonalise", operator.qubits, limits.DENSE_QUBITS - 2, _OWN_STATE)
        basis = np.arange(2**operator.qubits)
    else:
        basis = np.sort(encoded_sector(register, electrons)[0].ravel())
    return lowest_among(operator, basis)


def lowest_among(operator: PauliSum, basis: Array) -> tuple[float, QubitState]:
    """The lowest superposition of the ascending basis states, and its energy."""
    import scipy.sparse

    x = operator.x[:, 0].astype(np.int64)
    z = operator.z[:, 0].astype(np.int64)
    flips, groups = np.unique(x, return_inverse=True)
    limits.require_within("matrix entries to diagonalise", len(flips) * len(basis), limits.MATRIX_ENTRIES, _OWN_STATE)
    coefficients = operator.coefficients * 1j**operator.paulis.phase
    parts = [(np.zeros(0, np.int32), np.zeros(0, np.int32), np.zeros(0, complex))]
    for group, flip in enumerate(flips):
        rows = np.searchsorted(basis, basis ^ flip) % len(basis)
        columns = np.flatnonzero(basis[rows] == basis ^ flip)
        values = np.zeros(len(columns), complex)
        for t in np.flatnonzero(groups == group):
            values += np.where(np.bitwise_count(basis[columns] & z[t]) & 1, -coefficients[t], coefficients[t])
        parts.append((rows[columns].astype(np.int32), columns.astype(np.int32), values))
    rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
    values = values if values.imag.any() else values.real
    matrix = scipy.sparse.csr_array((values, (rows, columns)), shape=(len(basis),) * 2)
    energy, vector = lowest_eigenpair(matrix.dot, len(basis), values.dtype.type)
    return energy + operator.constant, QubitState.from_entries(operator.qubits, basis, vector)
