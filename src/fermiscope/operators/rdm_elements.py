"""RDM elements as linear combinations of Hermitian operators: ranks in a space, and coefficients.

Rank -1 stands for the identity. A coefficient of 0 pads a row.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from fermiscope.base.arrays import Array, kernel
from fermiscope.operators.majorana import sort_product
from fermiscope.operators.spaces import MajoranaSpace, PauliSpace
from fermiscope.schedules.subsets import binomials

PAULI_MATRICES = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]], [[1, 0], [0, 1]]])


class Expansion(NamedTuple):
    ranks: Array
    coefficients: Array


def fermion_elements(space: MajoranaSpace, creators: Array, annihilators: Array) -> Expansion:
    """a†_p1 … a†_pk a_qk … a_q1 for each row of p and q. An operator may appear in a row more than once."""
    ladders = np.hstack([creators, annihilators[:, ::-1]]).astype(np.int64)
    return Expansion(*_expand(ladders, space.starts, binomials(2 * space.modes, 2 * space.order)))


@kernel
def _expand(ladders: Array, starts: Array, table: Array) -> tuple[Array, Array]:
    length = ladders.shape[1]
    ranks = np.empty((len(ladders), 1 << length), np.int64)
    coefficients = np.empty(ranks.shape, np.complex128)
    powers, product = np.array([1, 1j, -1, -1j]) / 2**length, np.empty(length, np.int64)
    for e in range(len(ladders)):
        for odd in range(1 << length):
            turns = 0
            for place in range(length):  # a† = (γ_even − i γ_odd)/2, and a is its adjoint
                product[place] = 2 * ladders[e, place] + (odd >> place & 1)
                turns += (odd >> place & 1) * (3 if 2 * place < length else 1)
            degree, sign = sort_product(product)
            rank = starts[degree // 2 - 1] if degree else -1
            for place in range(degree):
                rank += table[product[place], place]
            ranks[e, odd], coefficients[e, odd] = rank, sign * powers[(turns + degree // 2) & 3]
    return ranks, coefficients


def qubit_elements(space: PauliSpace, qubits: Array) -> Expansion:
    """Every entry of the density matrix of each ascending row of qubits, row by row; bit j of a matrix
    index is the qubit in column j."""
    k = qubits.shape[1]
    ranks = np.full((len(qubits), 4**k), -1)
    letters = np.arange(4**k)[:, None] // 4 ** np.arange(k) % 4
    for size in range(1, k + 1):
        for places in map(list, combinations(range(k), size)):
            on_places = np.flatnonzero(((letters < 3) == np.isin(np.arange(k), places)).all(axis=1))
            ranks[:, on_places] = space.rank(qubits[:, None, places], letters[on_places][:, places])
    bits = np.arange(2**k)[:, None] >> np.arange(k) & 1
    entries = PAULI_MATRICES[letters, bits[:, None, None], bits[None, :, None]].prod(axis=-1).reshape(4**k, 4**k) / 2**k
    operators = np.nonzero(entries)[1].reshape(4**k, 2**k)
    coefficients = np.take_along_axis(entries, operators, axis=1)
    return Expansion(ranks[:, operators].reshape(-1, 2**k), np.tile(coefficients, (len(qubits), 1)))
