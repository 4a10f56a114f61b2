"""Molecular Hamiltonians as integrals over spatial orbitals."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fermiscope.base import limits
from fermiscope.base.arrays import Array
from fermiscope.base.errors import FermiscopeError, require_choice, require_integer
from fermiscope.operators.encodings import SPIN_ORDERS, Encoding, EncodingName, SpinOrder, spin_modes
from fermiscope.operators.majorana import MajoranaSum
from fermiscope.operators.pauli import PauliSum
from fermiscope.operators.quartic_terms import quartic_terms

Electrons = tuple[int, int]

_ROUNDING = 1e-9
_TOLERANCE = 1e-6


def checked_electrons(electrons: object, orbitals: int) -> Electrons:
    if not isinstance(electrons, tuple | list | np.ndarray) or len(electrons) != 2:
        raise FermiscopeError(f"electrons must be a pair (alpha, beta); got {electrons!r}")
    alpha, beta = (require_integer("an electron count", count, 0) for count in electrons)
    if max(alpha, beta) > orbitals:
        raise FermiscopeError(f"{alpha} alpha and {beta} beta electrons do not fit in {orbitals} orbitals")
    return alpha, beta


@dataclass(frozen=True, eq=False, repr=False)
class MolecularHamiltonian:
    """H = constant + Σ h_pq a†_pσ a_qσ + ½ Σ (pq|rs) a†_pσ a†_rτ a_sτ a_qσ, in chemists' order.

    The integrals are over n spatial orbitals, and may be complex.

    Attributes:
        one_body: h_pq. Shape (n, n) if restricted, or (2, n, n) for alpha and beta.
        two_body: (pq|rs). Shape (n, n, n, n) if restricted, or (3, n, n, n, n) for (αα|αα), (αα|ββ) and (ββ|ββ).
        constant: The nuclear repulsion, plus the energy of any frozen core.
        electrons: The (alpha, beta) counts, if known.
        spin_order: "blocked" or "interleaved": the order of modes that plans use unless told otherwise.
        notes: How a file was read.
    """

    one_body: Array
    two_body: Array
    constant: float = 0.0
    electrons: Electrons | None = None
    spin_order: SpinOrder = "blocked"
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        h = np.asarray(self.one_body)
        g = np.asarray(self.two_body)
        n = h.shape[-1] if h.ndim else 0
        restricted = h.shape == (n, n) and g.shape == (n, n, n, n)
        unrestricted = h.shape == (2, n, n) and g.shape == (3, n, n, n, n)
        if not n or not (restricted or unrestricted):
            raise FermiscopeError(
                f"integrals of shapes {h.shape} and {g.shape} are neither (n, n) and (n, n, n, n), "
                "nor (2, n, n) and (3, n, n, n, n)"
            )
        limits.require_within("orbitals", n, limits.ORBITALS, "choose an active space")
        require_choice("spin order", self.spin_order, SPIN_ORDERS)
        if not (np.isfinite(h).all() and np.isfinite(g).all() and np.isfinite(self.constant)):
            raise FermiscopeError("the integrals must be finite numbers")
        if abs(complex(self.constant).imag) > _ROUNDING:
            raise FermiscopeError(f"the Hamiltonian is not Hermitian: its constant is {self.constant}")
        h, g = _symmetrized(h, g)
        object.__setattr__(self, "one_body", h)
        object.__setattr__(self, "two_body", g)
        if self.electrons is not None:
            object.__setattr__(self, "electrons", checked_electrons(self.electrons, n))
        object.__setattr__(self, "constant", float(self.constant.real))

    def __repr__(self) -> str:
        return f"MolecularHamiltonian({self.orbitals} orbitals, electrons={self.electrons})"

    @property
    def orbitals(self) -> int:
        """The number of spatial orbitals."""
        return int(self.one_body.shape[-1])

    @property
    def is_restricted(self) -> bool:
        """Whether both spins share the integrals."""
        return self.one_body.ndim == 2

    @cached_property
    def has_real_orbitals(self) -> bool:
        """Whether the integrals are real with (pq|rs) = (qp|rs). Real values alone do not imply it."""
        g = self.two_body
        return not np.iscomplexobj(g) and bool(np.abs(g - g.swapaxes(-3, -4)).max() < _ROUNDING)

    def spin_blocks(self) -> tuple[tuple[Array, Array], tuple[Array, Array, Array]]:
        """The integrals of each spin, whether or not they differ.

        Returns:
            The pair (h_α, h_β), each of shape (n, n), and the triple (αα|αα), (αα|ββ), (ββ|ββ), each of shape
            (n, n, n, n).
        """
        h = self.one_body
        g = self.two_body
        if self.is_restricted:
            return (h, h), (g, g, g)
        return (h[0], h[1]), (g[0], g[1], g[2])

    def fock(self, densities: Array) -> Array:
        """The (2, n, n) mean field of the densities D[σ, p, q] = ⟨a†_pσ a_qσ⟩."""
        (h_alpha, h_beta), (alpha, mixed, beta) = self.spin_blocks()

        def same_spin(g: Array, density: Array) -> Array:
            coulomb = np.tensordot(g, density, 2)
            exchange = np.einsum("psrq,rs->pq", g, density)
            return np.asarray(coulomb - exchange)

        fock_alpha = h_alpha + same_spin(alpha, densities[0]) + np.tensordot(mixed, densities[1], 2)
        fock_beta = h_beta + same_spin(beta, densities[1]) + np.tensordot(densities[0], mixed, 2)
        return np.stack([fock_alpha, fock_beta])

    def mean_field_energy(self, densities: Array, fock: Array) -> float:
        return self.constant + float(((self.one_body + fock) * densities).sum().real) / 2

    def to_majorana(self, spin_order: SpinOrder | None = None) -> MajoranaSum:
        """The same operator as a sum of Majorana products.

        Args:
            spin_order: "blocked" or "interleaved"; by default the Hamiltonian's own.

        Returns:
            A sum on 2n modes, which remembers that order.
        """
        # Wick's theorem on the fully mixed state gives the constant and the quadratic terms.
        n = self.orbitals
        spin_order = spin_order or self.spin_order
        modes = spin_modes(n, spin_order)
        half_filled = np.stack([np.eye(n) / 2] * 2)
        fock = self.fock(half_filled)
        one_body = np.zeros((2 * n, 2 * n), fock.dtype)
        one_body[modes[:, :, None], modes[:, None, :]] = fock
        bilinear = np.kron(one_body.real, [[0, -0.5], [0.5, 0]]) - np.kron(one_body.imag, np.eye(2) / 2)
        first, second = np.nonzero(np.triu(bilinear, 1))
        padding = np.full((len(first), 2), -1)
        pairs = np.column_stack([first, second, padding]).astype(np.int16)
        _, two_body_blocks = self.spin_blocks()
        quadruples, quartic_coefficients = quartic_terms(two_body_blocks, modes)
        indices = np.vstack([pairs, quadruples])
        coefficients = np.concatenate([bilinear[first, second], quartic_coefficients])
        constant = self.mean_field_energy(half_filled, fock)
        return MajoranaSum(2 * n, indices, coefficients, constant, spin_order=spin_order)

    def to_pauli(self, encoding: EncodingName = "jordan-wigner", spin_order: SpinOrder | None = None) -> PauliSum:
        """The same operator on qubits.

        Args:
            encoding: "jordan-wigner", "parity" or "bravyi-kitaev".
            spin_order: "blocked" or "interleaved"; by default the Hamiltonian's own.

        Returns:
            A sum on 2n qubits.
        """
        return Encoding(encoding, 2 * self.orbitals).to_pauli(self.to_majorana(spin_order))


def _symmetrized(h: Array, g: Array) -> tuple[Array, Array]:
    """Read-only copies of the integrals that are exactly Hermitian, and real unless one has an imaginary part."""
    if any(np.iscomplexobj(integrals) and integrals.imag.any() for integrals in (h, g)):
        h = h.astype(complex)
        g = g.astype(complex)
    else:
        h = h.real.astype(float)
        g = g.real.astype(float)
    same_spin_blocks = [g] if g.ndim == 4 else [g[0], g[2]]
    for block in same_spin_blocks:
        block += block.transpose(2, 3, 0, 1)  # the same operator, since the two pairs commute
        block /= 2
    _make_hermitian(h, h.swapaxes(-1, -2), "h_pq differs from h_qp*")
    _make_hermitian(g, g.swapaxes(-1, -2).swapaxes(-3, -4), "(pq|rs) differs from (qp|sr)*")
    h.flags.writeable = False
    g.flags.writeable = False
    return h, g


def _make_hermitian(integrals: Array, transposed: Array, complaint: str) -> None:
    gap = np.abs(integrals - transposed.conj())
    if gap.max() > _TOLERANCE * max(1.0, np.abs(integrals).max()):
        where = tuple(int(i) for i in np.unravel_index(gap.argmax(), gap.shape))
        raise FermiscopeError(f"the Hamiltonian is not Hermitian: {complaint} by {gap.max():.2g} at index {where}")
    integrals += transposed.conj()
    integrals /= 2
