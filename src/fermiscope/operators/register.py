"""The user's qubits."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, get_args

import numpy as np

from fermiscope.base.arrays import Array, unpack
from fermiscope.base.errors import FermiscopeError, require_choice
from fermiscope.operators.encodings import (
    ENCODINGS,
    SPIN_ORDERS,
    Encoding,
    EncodingName,
    Parities,
    SpinOrder,
    spin_modes,
)
from fermiscope.operators.pauli import Paulis

Layout = Literal["line", "grid"]


@dataclass(frozen=True)
class Register:
    """How many qubits there are, how they hold the fermions, and how they are wired.

    `encoding` is the name that files and users give. Code works with `encoder`. After the two-qubit reduction,
    `parities` holds the alpha and beta electron counts modulo 2, and there are two more modes than qubits.
    """

    qubits: int
    encoding: EncodingName = "jordan-wigner"
    spin_order: SpinOrder = "blocked"
    layout: Layout = "line"
    parities: Parities | None = None

    def __post_init__(self) -> None:
        require_choice("encoding", self.encoding, ENCODINGS)
        require_choice("spin order", self.spin_order, SPIN_ORDERS)
        require_choice("layout", self.layout, get_args(Layout))
        if self.parities is not None:
            object.__setattr__(self, "parities", tuple(self.parities))  # a file holds a list
            if self.spin_order != "blocked":
                raise FermiscopeError("the two-qubit reduction needs blocked spins")
            _ = self.encoder

    @cached_property
    def encoder(self) -> Encoding:
        modes = self.qubits if self.parities is None else self.qubits + 2
        return Encoding(self.encoding, modes, self.parities)

    @property
    def signature(self) -> str:
        """All that the meaning of an outcome depends on, as a fingerprint spells it."""
        fields = (self.qubits, self.encoding, self.spin_order, *(self.parities or ()))
        return " ".join(map(str, fields))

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
        """Row a is γ_a on the qubits.

        A reduced register has no lone Majoranas. It gets Jordan-Wigner's, which serve as a basis of Pauli operators.
        """
        if self.parities is not None:
            return Encoding("jordan-wigner", self.qubits).majoranas
        return self.encoder.majoranas

    @property
    def spin_modes(self) -> Array:
        """(2, orbitals): entry [spin, p] is the mode of orbital p."""
        return spin_modes(self.orbitals, self.spin_order)

    def holds(self, electrons: tuple[int, int]) -> bool:
        """Whether the qubits have states with these alpha and beta counts."""
        alpha, beta = electrons
        return max(alpha, beta) <= self.orbitals and self.parities in (None, (alpha % 2, beta % 2))

    def ones_of(self, occupied: Array) -> tuple[int, ...]:
        """The qubits that are 1 in the determinant with these (2, orbitals) occupations."""
        by_mode = np.zeros((1, self.modes), bool)
        by_mode[0, self.spin_modes[occupied]] = True
        return tuple(np.flatnonzero(unpack(self.encoder.encode_bits(by_mode), self.qubits)).tolist())
