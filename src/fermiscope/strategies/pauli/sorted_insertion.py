"""`sorted-insertion`: groups of terms that commute, each read after a Clifford circuit.

A group keeps only independent generators, so a test costs at most N comparisons however large it is.
"""

import numpy as np

from fermiscope.base.arrays import ONE, Array, kernel, offsets, unpack
from fermiscope.base.progress import track
from fermiscope.operators.clifford import anticommute, conjugate
from fermiscope.operators.diagonalization import diagonalizing_gates
from fermiscope.operators.pauli import PauliSum
from fermiscope.plans.estimators import FixedWeights, PooledRDM
from fermiscope.plans.targets import FermionRDM
from fermiscope.plans.weights import Weights
from fermiscope.settings.cliffords import Cliffords
from fermiscope.strategies.covering.demands import rdm_as_paulis
from fermiscope.strategies.pauli.overlapping import Rule, inserted, norms, weighted_groups
from fermiscope.strategies.pauli.qubit_wise import qubit_wise_groups
from fermiscope.strategies.request import Draft, Request

# A third more groups save water a quarter of its shots. Another third saves a tenth.
_GROWTH = 1 / 3
# Beyond this many commuting groups, qubit-wise ones are slow to find and do not win.
_MOST_GROUPS_OF_A_LATTICE = 100


def draft(request: Request) -> Draft:
    target = request.problem.target
    if isinstance(target, FermionRDM):
        operators = rdm_as_paulis(request, target)
        return Draft(_circuits(operators, commuting_groups(operators)), PooledRDM())

    terms, bias_bound = request.paulis()
    groups = weighted_groups(request, terms, Rule(_better_groups, is_qubit_wise=False, growth=_GROWTH))
    settings = _circuits(terms, [members for members, _ in groups])
    paulis = terms.paulis
    rows = []
    for s, (members, weights) in enumerate(groups):
        diagonal = conjugate(paulis.take(members), settings.gates_of(s))
        rows.append((diagonal.z, weights * (1 - diagonal.phase)))
    return Draft(settings, FixedWeights(Weights.from_rows(rows, terms.constant)), bias_bound=bias_bound)


def _circuits(terms: PauliSum, groups: list[Array]) -> Cliffords:
    """For each group, gates that turn all its terms into products of Z."""
    circuits = []
    for members in track("Finding Clifford circuits", groups, len(groups)):
        _, generates = _insert(terms.x[members], terms.z[members])
        generators = members[generates]
        x = unpack(terms.x[generators], terms.qubits)
        z = unpack(terms.z[generators], terms.qubits)
        circuits.append(diagonalizing_gates(x, z))
    return Cliffords(offsets([len(gates) for gates in circuits]), np.vstack(circuits), np.array(terms.qubits))


def commuting_groups(terms: PauliSum, sizes: Array | None = None) -> list[Array]:
    """The terms of each group. The sizes that order them are by default those of the coefficients."""
    if sizes is None:
        sizes = np.abs(terms.coefficients)
    return inserted(terms, sizes, lambda x, z: _insert(x, z)[0])


def _better_groups(terms: PauliSum, sizes: Array) -> list[Array]:
    """Qubit-wise groups commute too, and on a lattice the stricter rule often packs better."""
    groups = commuting_groups(terms, sizes)
    if len(groups) > _MOST_GROUPS_OF_A_LATTICE:
        return groups
    return min(qubit_wise_groups(terms, sizes), groups, key=lambda own: norms(own, sizes).sum())


@kernel
def _insert(x: Array, z: Array) -> tuple[Array, Array]:
    """The first group that each term commutes with, and whether the term is a new generator of it.

    Generators are kept reduced against the earlier ones, in a linked list for each group.
    """
    groups = np.empty(len(x), np.int64)
    generates = np.zeros(len(x), np.bool_)
    heads = np.full(len(x), -1)
    following = np.full(len(x), -1)
    count = 0
    x = x.copy()
    z = z.copy()
    for t in range(len(x)):
        for group in range(count + 1):
            g = heads[group]
            while g >= 0 and not anticommute(x, z, t, x, z, g):
                g = following[g]
            if g < 0:
                break
        groups[t] = group
        count = max(count, group + 1)
        g = heads[group]
        last = -1
        while g >= 0:
            if _has_pivot_of(x, z, t, g):
                x[t] ^= x[g]
                z[t] ^= z[g]
            last = g
            g = following[g]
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
