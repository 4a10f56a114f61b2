"""The user's qubits."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, get_args

from fermiscope.base.arrays import Array
from fermiscope.base.errors import FermiscopeError, require_choice
from fermiscope.operators.encodings import ENCODINGS, SPIN_ORDERS, Encoding, EncodingName, SpinOrder, spin_modes
from fermiscope.operators.pauli import Paulis

Layout = Literal["line", "grid"]


@dataclass(frozen=True)
class Register:
    """How many qubits there are, how they hold the fermions, and how they are wired.

    `encoding` is the name that files and users give. Code works with `encoder`.
    """

    qubits: int
    encoding: EncodingName = "jordan-wigner"
    spin_order: SpinOrder = "blocked"
    layout: Layout = "line"

    def __post_init__(self) -> None:
        require_choice("encoding", self.encoding, ENCODINGS)
        require_choice("spin order", self.spin_order, SPIN_ORDERS)
        require_choice("layout", self.layout, get_args(Layout))

    @cached_property
    def encoder(self) -> Encoding:
        return Encoding(self.encoding, self.qubits)

    @property
    def modes(self) -> int:
        return self.encoder.modes

    @property
    def orbitals(self) -> int:
        if self.modes % 2:
            raise FermiscopeError(f"spins need an even number of modes, not {self.modes}")
        return self.modes // 2

    @property
    def majoranas(self) -> Paulis:
        """Row a is γ_a on the qubits."""
        return self.encoder.majoranas

    @property
    def spin_modes(self) -> Array:
        """(2, orbitals): entry [spin, p] is the mode of orbital p."""
        return spin_modes(self.orbitals, self.spin_order)
