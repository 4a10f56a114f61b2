"""`sorted-insertion`: each term, the largest first, joins the first group that it commutes with.

A group keeps only independent generators, so a test costs at most N comparisons however large it is.
"""

import numpy as np

from fermiscope.base.arrays import ONE, Array, kernel, offsets, unpack
from fermiscope.base.progress import track
from fermiscope.operators.clifford import anticommute, conjugate
from fermiscope.operators.diagonalization import diagonalizing_gates
from fermiscope.operators.pauli import PauliSum
from fermiscope.plans.estimators import FixedWeights
from fermiscope.plans.weights import Weights
from fermiscope.settings.cliffords import Cliffords
from fermiscope.strategies.request import Draft, Request


def commuting_groups(terms: PauliSum) -> list[tuple[Array, Array]]:
    """For each group, its terms, and those of them that generate the rest."""
    order = np.argsort(-np.abs(terms.coefficients), kind="stable")
    groups, generates = _insert(terms.x[order], terms.z[order])
    members = np.split(np.argsort(groups, kind="stable"), np.cumsum(np.bincount(groups))[:-1])
    return [(order[group], order[group[generates[group]]]) for group in members]


def draft(request: Request) -> Draft:
    terms, bias_bound = request.paulis()
    groups, paulis = commuting_groups(terms), terms.paulis
    circuits, rows = [], []
    for members, generators in track("Finding Clifford circuits", groups, len(groups)):
        circuits.append(diagonalizing_gates(*(unpack(part[generators], terms.qubits) for part in (terms.x, terms.z))))
        diagonal = conjugate(paulis.take(members), circuits[-1])
        rows.append((diagonal.z, terms.coefficients[members] * (1 - diagonal.phase)))
    settings = Cliffords(offsets([len(gates) for gates in circuits]), np.vstack(circuits), np.array(terms.qubits))
    return Draft(settings, FixedWeights(Weights.from_rows(rows, terms.constant)), bias_bound=bias_bound)


@kernel
def _insert(x: Array, z: Array) -> tuple[Array, Array]:
    """Generators are kept reduced against the earlier ones, in a linked list for each group."""
    groups, generates = np.empty(len(x), np.int64), np.zeros(len(x), np.bool_)
    heads, following, count = np.full(len(x), -1), np.full(len(x), -1), 0
    x, z = x.copy(), z.copy()
    for t in range(len(x)):
        for group in range(count + 1):
            g = heads[group]
            while g >= 0 and not anticommute(x, z, t, x, z, g):
                g = following[g]
            if g < 0:
                break
        groups[t], count = group, max(count, group + 1)
        g, last = heads[group], -1
        while g >= 0:
            if _has_pivot_of(x, z, t, g):
                x[t] ^= x[g]
                z[t] ^= z[g]
            g, last = following[g], g
        generates[t] = x[t].any() or z[t].any()
        if generates[t] and last < 0:
            heads[group] = t
        elif generates[t]:
            following[last] = t
    return groups, generates


@kernel
def _has_pivot_of(x: Array, z: Array, t: int, g: int) -> bool:
    """Whether row t has the lowest bit of row g."""
    for part in (x, z):
        for word in range(x.shape[1]):
            if part[g, word]:
                return bool(part[t, word] & part[g, word] & ~(part[g, word] - ONE))
    return False
