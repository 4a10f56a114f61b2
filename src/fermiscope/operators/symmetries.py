"""Symmetries that make Majorana expectation values vanish (Bonet-Monroig et al. 2020, Appendix D)."""

from dataclasses import dataclass, field

import numpy as np

from fermiscope.base.arrays import Array, bit, kernel, unit_rows, unpack
from fermiscope.base.errors import FermiscopeError, require_choice, require_integer
from fermiscope.operators.encodings import SPIN_ORDERS, Encoding, EncodingName, SpinOrder, spin_modes
from fermiscope.operators.majorana import MajoranaSum
from fermiscope.operators.molecular import MolecularHamiltonian
from fermiscope.operators.pauli import PauliSum
from fermiscope.operators.spin_orders import in_spin_order, renumbering
from fermiscope.schedules.coverage import Demand

_MOST = 60  # each symmetry takes one bit of a 64-bit label


@dataclass(frozen=True)
class Symmetries:
    """What the user knows of the state. Operators that a symmetry forbids are not measured.

    Combine symmetries with `|`.

    >>> (Symmetries.spin_parities(4) | Symmetries(real=True)).flipped
    ((0, 1, 2, 3),)

    Attributes:
        flipped: For each Pauli symmetry, the indices of the Majoranas that it anticommutes with.
        real: Whether the state's amplitudes are real.
        spin_orders: For each Pauli symmetry, the spin order of its indices, from which a plan in the other order
            converts them; or None if they are the plan's own numbers.
    """

    flipped: tuple[tuple[int, ...], ...] = ()
    real: bool = False
    spin_orders: tuple[SpinOrder | None, ...] = field(default=(), kw_only=True, compare=False, repr=False)

    def __post_init__(self) -> None:
        spin_orders = self.spin_orders or (None,) * len(self.flipped)
        if len(spin_orders) != len(self.flipped):
            raise FermiscopeError(f"{len(self.flipped)} symmetries cannot have {len(spin_orders)} spin orders")
        listed = []
        for indices, spin_order in zip(self.flipped, spin_orders, strict=True):
            if spin_order is not None:
                require_choice("spin order", spin_order, SPIN_ORDERS)
            distinct = {require_integer("a Majorana index", index, 0) for index in indices}
            listed.append((tuple(sorted(distinct)), spin_order))
        unique = dict.fromkeys(listed)
        object.__setattr__(self, "flipped", tuple(indices for indices, _ in unique))
        object.__setattr__(self, "spin_orders", tuple(spin_order for _, spin_order in unique))
        if len(self.flipped) > _MOST:
            raise FermiscopeError(f"{len(self.flipped)} symmetries are more than the limit of {_MOST}")

    def __or__(self, other: "Symmetries") -> "Symmetries":
        spin_orders = self.spin_orders + other.spin_orders
        return Symmetries(self.flipped + other.flipped, self.real or other.real, spin_orders=spin_orders)

    def in_spin_order(self, spin_order: SpinOrder, modes: int) -> "Symmetries":
        flipped = []
        for indices, own_order in zip(self.flipped, self.spin_orders, strict=True):
            if own_order is not None and own_order != spin_order:
                if modes % 2:
                    raise FermiscopeError(f"the symmetries are of spin orbitals, but {modes} modes are an odd number")
                numbers = renumbering(modes, own_order, spin_order).tolist()
                indices = tuple(2 * numbers[index // 2] + index % 2 for index in indices)
            flipped.append(indices)
        spin_orders = tuple(own_order and spin_order for own_order in self.spin_orders)
        return Symmetries(tuple(flipped), self.real, spin_orders=spin_orders)

    @classmethod
    def parity_of(cls, modes: list[int]) -> "Symmetries":
        """The number of electrons in these modes is known to be even, or known to be odd.

        Args:
            modes: The indices of the modes.

        Returns:
            One symmetry, which flips both Majoranas of each of those modes.
        """
        majoranas = tuple(2 * mode + side for mode in modes for side in (0, 1))
        return cls((majoranas,))

    @classmethod
    def spin_parities(cls, modes: int, spin_order: SpinOrder = "blocked") -> "Symmetries":
        """The number of electrons of each spin has a definite parity.

        Args:
            modes: The number of modes, which is twice that of the orbitals.
            spin_order: "blocked" or "interleaved". A plan takes this order unless it is given the other.

        Returns:
            The parity of the alpha modes. That of the beta modes follows from the total parity.
        """
        if modes % 2:
            raise FermiscopeError(f"spin parities need an even number of modes, not {modes}")
        alpha_modes = spin_modes(modes // 2, spin_order)[0]
        return cls(cls.parity_of(alpha_modes.tolist()).flipped, spin_orders=(spin_order,))

    @classmethod
    def from_pauli(cls, label: str, encoding: EncodingName = "jordan-wigner") -> "Symmetries":
        """The state is an eigenstate of this Pauli operator.

        Args:
            label: Such as "ZZII", with letter j for qubit j.
            encoding: The plan's: "jordan-wigner", "parity" or "bravyi-kitaev".

        Returns:
            One symmetry, which flips the Majoranas that anticommute with the operator.
        """
        pauli = PauliSum.from_terms([(label, 1)], label_order="qubit-0-first")
        gammas = Encoding(encoding, len(label)).majoranas
        clashes = (gammas.x[:, None] & pauli.z) ^ (gammas.z[:, None] & pauli.x)
        anticommutes = np.bitwise_count(clashes).sum(axis=(1, 2)) % 2
        majoranas = tuple(np.flatnonzero(anticommutes).tolist())
        return cls((majoranas,))

    @classmethod
    def of(
        cls,
        hamiltonian: MolecularHamiltonian | MajoranaSum,
        *,
        spin_order: SpinOrder | None = None,
        tolerance: float = 1e-9,
    ) -> "Symmetries":
        """Every parity of modes that the Hamiltonian conserves, and its reality.

        That finds spin and the sign changes of a point group. A degenerate ground state may break them.

        Args:
            hamiltonian: A fermionic operator.
            spin_order: The order to number them in; by default the Hamiltonian's own. A plan takes this order unless
                it is given the other.
            tolerance: Terms no larger than this are taken for noise.

        Returns:
            Independent parities that, with the total parity, generate all the conserved ones. `real` is set if the
            Hamiltonian's matrix is real.
        """
        if not isinstance(hamiltonian, MolecularHamiltonian | MajoranaSum):
            raise FermiscopeError("symmetries are found in a fermionic operator; convert it with as_observable first")
        if isinstance(hamiltonian, MolecularHamiltonian):
            hamiltonian = hamiltonian.to_majorana(spin_order)
        elif spin_order is not None:
            hamiltonian = in_spin_order(hamiltonian, spin_order)
        terms = hamiltonian.indices[np.abs(hamiltonian.coefficients) > tolerance]
        conserved = unpack(_conserved_sets(terms, unit_rows(hamiltonian.modes)), hamiltonian.modes)
        parities = cls()
        for modes in conserved[conserved[:, 0] == 0]:  # the one with mode 0 follows from total parity
            parities |= cls.parity_of(np.flatnonzero(modes).tolist())
        # Γ is (−i)^k times 2k Majoranas, and those of odd index are imaginary matrices.
        present = terms >= 0
        orders = present.sum(axis=1) // 2
        odd_indices = (present & (terms % 2 == 1)).sum(axis=1)
        imaginary = (orders + odd_indices) % 2
        spin_orders = (hamiltonian.spin_order,) * len(parities.flipped)
        return cls(parities.flipped, not imaginary.any(), spin_orders=spin_orders)

    def demand(self, modes: int, order: int) -> Demand:
        labels = np.arange(2 * modes) % 2 * self.real
        for place, indices in enumerate(self.flipped, 1):
            if max(indices, default=0) >= 2 * modes:
                raise FermiscopeError(f"a symmetry names Majorana {max(indices)}, but there are only {modes} modes")
            labels[list(indices)] |= 1 << place
        return Demand(modes, order, labels, int(self.real))


@kernel
def _conserved_sets(terms: Array, sets: Array) -> Array:
    """A basis of the sets of modes that every term meets evenly. Only its first has mode 0."""
    count = len(sets)
    for term in terms:
        pivot = -1
        for row in range(count - 1, -1, -1):
            odd = 0
            for index in term:
                if index >= 0:
                    odd ^= bit(sets, row, index >> 1)
            if odd and pivot < 0:
                pivot = row
            elif odd:
                sets[row] ^= sets[pivot]
        if pivot >= 0:
            count -= 1
            sets[pivot] = sets[count]
    return sets[:count]
