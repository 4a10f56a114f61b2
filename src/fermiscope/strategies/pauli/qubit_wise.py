"""`qubit-wise`: groups of terms that agree with one Pauli word, so that the circuits have no two-qubit gates."""

import numpy as np

from fermiscope.base.arrays import Array, kernel, unpack
from fermiscope.operators.pauli import PauliSum
from fermiscope.plans.estimators import FixedWeights, PooledRDM
from fermiscope.plans.targets import FermionRDM
from fermiscope.plans.weights import Weights
from fermiscope.settings.pauli_words import PauliWords, X, Y, Z
from fermiscope.strategies.covering.demands import rdm_as_paulis
from fermiscope.strategies.pauli.overlapping import Rule, inserted, weighted_groups
from fermiscope.strategies.request import Draft, Request


def draft(request: Request) -> Draft:
    target = request.problem.target
    if isinstance(target, FermionRDM):
        operators = rdm_as_paulis(request, target)
        return Draft(_words(operators, qubit_wise_groups(operators, operators.coefficients)), PooledRDM())

    terms, bias_bound = request.paulis()
    # There are many words already, and a third more would save only 5% on water.
    groups = weighted_groups(request, terms, Rule(qubit_wise_groups, is_qubit_wise=True, growth=0))
    supports = terms.x | terms.z
    weights = Weights.from_rows(((supports[members], own) for members, own in groups), terms.constant)
    return Draft(_words(terms, [members for members, _ in groups]), FixedWeights(weights), bias_bound=bias_bound)


def _words(terms: PauliSum, groups: list[Array]) -> PauliWords:
    x = unpack(np.array([np.bitwise_or.reduce(terms.x[members]) for members in groups]), terms.qubits)
    z = unpack(np.array([np.bitwise_or.reduce(terms.z[members]) for members in groups]), terms.qubits)
    return PauliWords(np.where(x, np.where(z, Y, X), Z).astype(np.int8))


def qubit_wise_groups(terms: PauliSum, sizes: Array) -> list[Array]:
    return inserted(terms, sizes, _insert)


@kernel
def _insert(x: Array, z: Array) -> Array:
    """Each term joins the first group whose word can hold it."""
    groups = np.empty(len(x), np.int64)
    count = 0
    word_x = np.zeros_like(x)
    word_z = np.zeros_like(z)
    for t in range(len(x)):
        for group in range(count + 1):
            clash = np.uint64(0)
            for w in range(x.shape[1]):
                clash |= (x[t, w] & word_z[group, w]) ^ (z[t, w] & word_x[group, w])
            if not clash:
                break
        groups[t] = group
        count = max(count, group + 1)
        for w in range(x.shape[1]):
            word_x[group, w] |= x[t, w]
            word_z[group, w] |= z[t, w]
    return groups
