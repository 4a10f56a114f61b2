"""Fermion-to-qubit encodings. In each, qubit j holds the parity of a run of modes that ends at j."""

from functools import lru_cache

import numpy as np

from fermiscope.base.arrays import Array, pack, unpack
from fermiscope.base.errors import FermiscopeError, require_choice
from fermiscope.operators.majorana import MajoranaSum
from fermiscope.operators.pauli import Paulis, PauliSum

ENCODINGS = ("jordan-wigner", "parity", "bravyi-kitaev")
SPIN_ORDERS = ("blocked", "interleaved")


def spin_modes(orbitals: int, spin_order: str) -> Array:
    """Entry [spin, p] is the mode of orbital p."""
    require_choice("spin order", spin_order, SPIN_ORDERS)
    modes = np.arange(2 * orbitals)
    return modes.reshape(2, orbitals) if spin_order == "blocked" else modes.reshape(orbitals, 2).T


@lru_cache(maxsize=16)
def encoding_steps(modes: int, encoding: str) -> tuple[tuple[int, int], ...]:
    """The (control, target) CNOTs that take occupations to the encoded bits. Reversed, they decode."""
    require_choice("encoding", encoding, ENCODINGS)
    if encoding == "jordan-wigner":
        return ()
    targets = [j + 1 if encoding == "parity" else j | (j + 1) for j in range(modes)]
    return tuple((j, target) for j, target in enumerate(targets) if target < modes)


def encode_indices(indices: Array, modes: int, encoding: str, *, inverse: bool = False) -> Array:
    """Relabel basis states, bit j for mode j, as those of the qubits; or back."""
    indices = indices.copy()
    for control, target in encoding_steps(modes, encoding)[:: -1 if inverse else 1]:
        indices ^= (indices >> control & 1) << target
    return indices


@lru_cache(maxsize=16)
def majorana_paulis(modes: int, encoding: str) -> Paulis:
    """Row a is γ_a on the qubits."""
    x = np.repeat(np.eye(modes, dtype=bool), 2, axis=0)
    z = np.arange(modes) < (np.arange(2 * modes)[:, None] + 1) // 2
    for control, target in encoding_steps(modes, encoding):
        x[:, target] ^= x[:, control]
        z[:, control] ^= z[:, target]
    return Paulis(pack(x), pack(z), np.arange(2 * modes) % 2)


def product_paulis(indices: Array, modes: int, encoding: str) -> Paulis:
    """(−i)^k times the product of the 2k Majoranas in each row, in the order given."""
    x, z, phase = majorana_paulis(modes, encoding).multiply(np.ascontiguousarray(indices, np.int16))
    return Paulis(x, z, (phase - (indices >= 0).sum(axis=1) // 2) % 4)


def to_pauli(operator: MajoranaSum, encoding: str) -> PauliSum:
    paulis = product_paulis(operator.indices, operator.modes, encoding)
    return PauliSum(
        operator.modes, paulis.x, paulis.z, operator.coefficients * paulis.factors().real, operator.constant
    )


def to_majorana(operator: PauliSum, encoding: str) -> MajoranaSum:
    """The fermionic operator that `encoding` takes to this Pauli sum."""
    modes = operator.qubits
    x, z = unpack(operator.x, modes), unpack(operator.z, modes)
    for control, target in reversed(encoding_steps(modes, encoding)):
        x[:, target] ^= x[:, control]
        z[:, control] ^= z[:, target]
    flips_from_here = np.bitwise_xor.accumulate(x[:, ::-1], axis=1)[:, ::-1]
    if flips_from_here[:, 0].any():
        name = operator.name(int(flips_from_here[:, 0].argmax()))
        raise FermiscopeError(
            f"under {encoding} the term {name} (qubit 0 first) changes the fermion parity; "
            "check the encoding and the label order"
        )
    odd = z ^ flips_from_here ^ x
    present = np.stack([odd ^ x, odd], axis=2).reshape(len(x), 2 * modes)
    indices = np.full((len(x), int(present.sum(axis=1).max(initial=2))), -1, np.int16)
    indices[np.arange(indices.shape[1]) < present.sum(axis=1)[:, None]] = np.nonzero(present)[1]
    signs = product_paulis(indices, modes, encoding).factors().real
    return MajoranaSum(modes, indices, operator.coefficients * signs, operator.constant)
