"""States with a fixed number of electrons of each spin, as matrices over occupation strings."""

from dataclasses import dataclass
from functools import lru_cache
from math import comb, hypot

import numpy as np

from fermiscope.base import limits
from fermiscope.base.arrays import Array, inlined, kernel
from fermiscope.base.errors import FermiscopeError
from fermiscope.operators.encodings import spin_modes
from fermiscope.operators.molecular import Electrons, checked_electrons
from fermiscope.schedules.subsets import subsets

TOO_LARGE = "use fewer qubits, or your own sampler"
TOO_MANY_DETERMINANTS = "use the Hartree-Fock state (--state hf), a smaller active space, or your own sampler"


def determinants(orbitals: int, electrons: Electrons) -> int:
    return comb(orbitals, electrons[0]) * comb(orbitals, electrons[1])


def require_simulable(orbitals: int, electrons: Electrons) -> None:
    limits.require_within(
        "determinants to simulate", determinants(orbitals, electrons), limits.DETERMINANTS, TOO_MANY_DETERMINANTS
    )
    limits.require_within("orbitals in a correlated state", orbitals, 31, TOO_MANY_DETERMINANTS)


@lru_cache(maxsize=16)
def strings(orbitals: int, count: int) -> Array:
    """Occupations as integers, bit p for orbital p, ascending: PySCF's order."""
    if 2 * count > orbitals:
        return (1 << orbitals) - 1 - strings(orbitals, orbitals - count)[::-1]
    return (1 << subsets(orbitals, count).astype(np.int64)).sum(axis=1)


def occupations(orbitals: int, count: int) -> Array:
    return (strings(orbitals, count)[:, None] >> np.arange(orbitals) & 1).astype(float)


@lru_cache(maxsize=16)
def hops(orbitals: int, count: int) -> Array:
    """Entry [p, h] is two strings that differ only in that the first has p and the second p + 1."""
    listed = strings(orbitals, count)
    hop_count = comb(orbitals - 2, count - 1) if 0 < count < orbitals else 0
    pairs = np.zeros((orbitals - 1, hop_count, 2), np.int64)
    for p in range(orbitals - 1):
        sources = np.flatnonzero((listed >> p) & 0b11 == 0b01)
        pairs[p, :, 0] = sources
        pairs[p, :, 1] = np.searchsorted(listed, listed[sources] + (1 << p))
    return pairs


def sector_basis(orbitals: int, electrons: Electrons, spin_order: str) -> tuple[Array, Array]:
    """For each alpha and beta string, the occupations of the modes as an integer, and the sign of
    putting the creation operators in that order."""
    alpha, beta = (occupations(orbitals, count).astype(np.int64) for count in electrons)
    alpha_modes, beta_modes = spin_modes(orbitals, spin_order)
    crossings = alpha @ (alpha_modes[:, None] > beta_modes).astype(float) @ beta.T
    alpha_bits = alpha @ (1 << alpha_modes)
    beta_bits = beta @ (1 << beta_modes)
    signs = 1 - 2 * (crossings.astype(np.int64) & 1)
    return alpha_bits[:, None] | beta_bits, signs


@dataclass(frozen=True, eq=False, repr=False)
class SectorState:
    """A CI vector in the layout of PySCF and ffsim.

    Attributes:
        amplitudes: Shape (C(n, alpha), C(n, beta)), with `amplitudes[i, j]` for alpha string i and beta string j.
            They are real or complex, of norm 1, and may be given flat.
        orbitals: The number n of spatial orbitals.
        electrons: The (alpha, beta) counts.
    """

    amplitudes: Array
    orbitals: int
    electrons: Electrons

    def __post_init__(self) -> None:
        electrons = checked_electrons(self.electrons, self.orbitals)
        require_simulable(self.orbitals, electrons)
        shape = comb(self.orbitals, electrons[0]), comb(self.orbitals, electrons[1])
        if np.size(self.amplitudes) != shape[0] * shape[1]:
            raise FermiscopeError(f"a CI vector of this sector has shape {shape}, not {np.shape(self.amplitudes)}")
        object.__setattr__(self, "amplitudes", normalized(self.amplitudes).reshape(shape))
        object.__setattr__(self, "electrons", electrons)

    def __repr__(self) -> str:
        return f"SectorState({self.orbitals} orbitals, electrons={self.electrons})"

    def rotated(self, orbitals: Array) -> Array:
        """The amplitudes over new orbitals, the columns of the (2, n, n) array."""
        reduced = np.array(orbitals, complex if np.iscomplexobj(orbitals) else float, order="C")
        amplitudes = self.amplitudes.astype(np.result_type(self.amplitudes, reduced), copy=False)
        for spin in (1, 0):
            amplitudes = amplitudes.T.copy()
            sector = (self.orbitals, self.electrons[spin])
            # Real orbitals turn real and imaginary parts alike, so one compiled kernel serves both kinds of state.
            _rotate_rows(amplitudes.view(reduced.dtype), reduced[spin], hops(*sector), strings(*sector))
        return amplitudes


def normalized(amplitudes: Array) -> Array:
    """As float64 or complex128, rescaled if the norm is 1 up to rounding and refused otherwise."""
    dtype = complex if np.iscomplexobj(amplitudes) else float
    values = np.ascontiguousarray(amplitudes, dtype)
    norm = float(np.linalg.norm(values))
    if not abs(norm - 1) < 1e-5:
        raise FermiscopeError(f"the state has norm {norm:.6g}; normalise it")
    return values / norm


@kernel
def _rotate_rows(amplitudes: Array, orbitals: Array, hops: Array, strings: Array) -> None:
    """The Givens rotations that reduce `orbitals` to phases, applied to the amplitudes as well."""
    n = len(orbitals)
    for column in range(n):
        for p in range(n - 2, column - 1, -1):
            if orbitals[p + 1, column] != 0:
                length = hypot(abs(orbitals[p, column]), abs(orbitals[p + 1, column]))
                cos = orbitals[p, column] / length
                sin = orbitals[p + 1, column] / length
                _mix(orbitals, p, p + 1, cos, sin)
                for h in range(hops.shape[1]):
                    _mix(amplitudes, hops[p, h, 0], hops[p, h, 1], cos, sin)
    for p in range(n):
        orbitals[p, p] = orbitals[p, p].conjugate() / abs(orbitals[p, p])
    for row in range(len(strings)):
        factor = 1.0
        for p in range(n):
            if strings[row] >> p & 1:
                factor *= orbitals[p, p]
        if factor != 1:
            for column in range(amplitudes.shape[1]):
                amplitudes[row, column] *= factor


@inlined
def _mix(matrix: Array, first: int, second: int, cos: complex, sin: complex) -> None:
    """A rotation of two rows with determinant 1, so that a string with both orbitals filled stays as it is."""
    upper = matrix[first]
    lower = matrix[second]
    for column in range(len(upper)):
        mixed = cos.conjugate() * upper[column] + sin.conjugate() * lower[column]
        lower[column] = cos * lower[column] - sin * upper[column]
        upper[column] = mixed
