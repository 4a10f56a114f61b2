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
        h, g = np.asarray(self.one_body), np.asarray(self.two_body)
        n = h.shape[-1] if h.ndim else 0
        if not n or (h.shape, g.shape) not in (((n, n), (n,) * 4), ((2, n, n), (3, n, n, n, n))):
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
        if not (np.iscomplexobj(h) and h.imag.any()) and not (np.iscomplexobj(g) and g.imag.any()):
            h, g = h.real.astype(float), g.real.astype(float)
        else:
            h, g = h.astype(complex), g.astype(complex)
        for block in [g] if g.ndim == 4 else [g[0], g[2]]:
            block += block.transpose(2, 3, 0, 1)  # the same operator, since the two pairs commute
            block /= 2
        _make_hermitian(h, h.swapaxes(-1, -2), "h_pq differs from h_qp*")
        _make_hermitian(g, g.swapaxes(-1, -2).swapaxes(-3, -4), "(pq|rs) differs from (qp|sr)*")
        h.flags.writeable = g.flags.writeable = False
        electrons = None if self.electrons is None else checked_electrons(self.electrons, n)
        checked = {"one_body": h, "two_body": g, "constant": float(self.constant.real), "electrons": electrons}
        for name, value in checked.items():
            object.__setattr__(self, name, value)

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
        h, g = self.one_body, self.two_body
        return ((h, h), (g, g, g)) if self.is_restricted else ((h[0], h[1]), (g[0], g[1], g[2]))

    def fock(self, densities: Array) -> Array:
        """The (2, n, n) mean field of the densities D[σ, p, q] = ⟨a†_pσ a_qσ⟩."""
        (h_alpha, h_beta), (alpha, mixed, beta) = self.spin_blocks()

        def same_spin(g: Array, density: Array) -> Array:
            return np.asarray(np.tensordot(g, density, 2) - np.einsum("psrq,rs->pq", g, density))

        return np.stack(
            [
                h_alpha + same_spin(alpha, densities[0]) + np.tensordot(mixed, densities[1], 2),
                h_beta + same_spin(beta, densities[1]) + np.tensordot(densities[0], mixed, 2),
            ]
        )

    def mean_field_energy(self, densities: Array, fock: Array) -> float:
        return self.constant + float(((self.one_body + fock) * densities).sum().real) / 2

    def to_majorana(self, spin_order: str | None = None) -> MajoranaSum:
        """The same operator as a sum of Majorana products.

        Args:
            spin_order: "blocked" or "interleaved"; by default the Hamiltonian's own.

        Returns:
            A sum on 2n modes.
        """
        # Wick's theorem on the fully mixed state gives the constant and the quadratic terms.
        n = self.orbitals
        modes = spin_modes(n, spin_order or self.spin_order)
        half_filled = np.stack([np.eye(n) / 2] * 2)
        fock = self.fock(half_filled)
        one_body = np.zeros((2 * n, 2 * n), fock.dtype)
        one_body[modes[:, :, None], modes[:, None, :]] = fock
        bilinear = np.kron(one_body.real, [[0, -0.5], [0.5, 0]]) - np.kron(one_body.imag, np.eye(2) / 2)
        first, second = np.nonzero(np.triu(bilinear, 1))
        pairs = np.column_stack([first, second, np.full((len(first), 2), -1)]).astype(np.int16)
        quadruples, values = quartic_terms(self.spin_blocks()[1], modes)
        coefficients = np.concatenate([bilinear[first, second], values])
        return MajoranaSum(
            2 * n, np.vstack([pairs, quadruples]), coefficients, self.mean_field_energy(half_filled, fock)
        )

    def to_pauli(self, encoding: str = "jordan-wigner", spin_order: str | None = None) -> PauliSum:
        """The same operator on qubits.

        Args:
            encoding: "jordan-wigner", "parity" or "bravyi-kitaev".
            spin_order: "blocked" or "interleaved"; by default the Hamiltonian's own.

        Returns:
            A sum on 2n qubits.
        """
        return to_pauli(self.to_majorana(spin_order), encoding)


def _make_hermitian(integrals: Array, transposed: Array, complaint: str) -> None:
    gap = np.abs(integrals - transposed.conj())
    if gap.max() > _TOLERANCE * max(1.0, np.abs(integrals).max()):
        where = tuple(int(i) for i in np.unravel_index(gap.argmax(), gap.shape))
        raise FermiscopeError(f"the Hamiltonian is not Hermitian: {complaint} by {gap.max():.2g} at index {where}")
    integrals += transposed.conj()
    integrals /= 2
