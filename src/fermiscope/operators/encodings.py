"""How fermionic modes sit on qubits. In each encoding, qubit j holds the parity of a run of modes that ends at j."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Literal, get_args

import numpy as np

from fermiscope.base.arrays import Array, pack, unpack
from fermiscope.base.errors import FermiscopeError, require_choice
from fermiscope.operators.majorana import MajoranaSum
from fermiscope.operators.pauli import Paulis, PauliSum

EncodingName = Literal["jordan-wigner", "parity", "bravyi-kitaev"]
SpinOrder = Literal["blocked", "interleaved"]

ENCODINGS: tuple[EncodingName, ...] = get_args(EncodingName)
SPIN_ORDERS: tuple[SpinOrder, ...] = get_args(SpinOrder)


def spin_modes(orbitals: int, spin_order: str) -> Array:
    """(2, orbitals): entry [spin, p] is the mode of orbital p."""
    require_choice("spin order", spin_order, SPIN_ORDERS)
    modes = np.arange(2 * orbitals)
    if spin_order == "blocked":
        return modes.reshape(2, orbitals)
    return modes.reshape(orbitals, 2).T


@dataclass(frozen=True)
class Encoding:
    """A map from the states and operators of `modes` fermionic modes to those of qubits."""

    name: EncodingName
    modes: int

    def __post_init__(self) -> None:
        require_choice("encoding", self.name, ENCODINGS)

    @property
    def qubits(self) -> int:
        return self.modes

    @property
    def steps(self) -> tuple[tuple[int, int], ...]:
        """The (control, target) CNOTs that take occupations to the encoded bits. Reversed, they decode."""
        return _steps(self)

    @property
    def majoranas(self) -> Paulis:
        """Row a is γ_a on the qubits."""
        return _majoranas(self)

    def encode(self, occupations: Array) -> Array:
        """Basis states of the modes, as integers with bit j for mode j, to those of the qubits."""
        return _after_cnots(occupations, self.steps)

    def decode(self, indices: Array) -> Array:
        """The inverse of `encode`."""
        return _after_cnots(indices, self.steps[::-1])

    def encode_bits(self, occupations: Array) -> Array:
        """(states, modes) truth values to packed basis states of the qubits, for any number of modes."""
        bits = occupations.astype(bool)
        for control, target in self.steps:
            bits[:, target] ^= bits[:, control]
        return pack(bits)

    def products(self, indices: Array) -> Paulis:
        """(−i)^k times the product of the 2k Majoranas in each row, in the order given. Rows are padded with -1."""
        x, z, phase = self.majoranas.multiply(np.ascontiguousarray(indices, np.int16))
        pairs = (indices >= 0).sum(axis=1) // 2
        return Paulis(x, z, (phase - pairs) % 4)

    def to_pauli(self, operator: MajoranaSum) -> PauliSum:
        paulis = self.products(operator.indices)
        coefficients = operator.coefficients * paulis.factors().real
        return PauliSum(self.qubits, paulis.x, paulis.z, coefficients, operator.constant)

    def to_majorana(self, operator: PauliSum) -> MajoranaSum:
        """The fermionic operator that `to_pauli` takes to this one."""
        x = unpack(operator.x, self.qubits)
        z = unpack(operator.z, self.qubits)
        _conjugate_by_cnots(x, z, self.steps[::-1])

        # Under Jordan-Wigner, each mode carries a Z for every flipped mode after it.
        flips_from_here = np.bitwise_xor.accumulate(x[:, ::-1], axis=1)[:, ::-1]
        changes_parity = flips_from_here[:, 0]
        if changes_parity.any():
            term = operator.name(int(changes_parity.argmax()))
            raise FermiscopeError(
                f"under {self.name} the term {term} (qubit 0 first) changes the fermion parity; "
                "check the encoding and the label order"
            )
        has_odd = z ^ flips_from_here ^ x
        has_even = has_odd ^ x
        present = np.stack([has_even, has_odd], axis=2).reshape(len(x), 2 * self.modes)

        degrees = present.sum(axis=1)
        indices = np.full((len(x), int(degrees.max(initial=2))), -1, np.int16)
        indices[np.arange(indices.shape[1]) < degrees[:, None]] = np.nonzero(present)[1]
        signs = self.products(indices).factors().real
        return MajoranaSum(self.modes, indices, operator.coefficients * signs, operator.constant)


@lru_cache(maxsize=16)
def _steps(encoding: Encoding) -> tuple[tuple[int, int], ...]:
    modes = range(encoding.modes)
    targets = {"jordan-wigner": [], "parity": [j + 1 for j in modes], "bravyi-kitaev": [j | (j + 1) for j in modes]}
    return tuple((j, target) for j, target in enumerate(targets[encoding.name]) if target < encoding.modes)


@lru_cache(maxsize=16)
def _majoranas(encoding: Encoding) -> Paulis:
    modes = encoding.modes
    x = np.repeat(np.eye(modes, dtype=bool), 2, axis=0)
    z = np.arange(modes) < (np.arange(2 * modes)[:, None] + 1) // 2
    _conjugate_by_cnots(x, z, encoding.steps)
    return Paulis(pack(x), pack(z), np.arange(2 * modes) % 2)


def _after_cnots(indices: Array, steps: tuple[tuple[int, int], ...]) -> Array:
    indices = indices.copy()
    for control, target in steps:
        indices ^= (indices >> control & 1) << target
    return indices


def _conjugate_by_cnots(x: Array, z: Array, steps: tuple[tuple[int, int], ...]) -> None:
    """In place, on the (operators, qubits) bits of Pauli operators."""
    for control, target in steps:
        x[:, target] ^= x[:, control]
        z[:, control] ^= z[:, target]
