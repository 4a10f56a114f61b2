"""`qubit-wise`: each term, the largest first, joins the first group whose Pauli word can hold it."""

import numpy as np

from fermiscope.base.arrays import Array, kernel, offsets, unpack
from fermiscope.plans.estimators import FixedWeights
from fermiscope.plans.weights import Weights
from fermiscope.settings.pauli_words import PauliWords, X, Y, Z
from fermiscope.strategies.request import Draft, Request


def draft(request: Request) -> Draft:
    terms, bias_bound = request.paulis()
    terms = terms.take(np.argsort(-np.abs(terms.coefficients), kind="stable"))
    groups, word_x, word_z = _insert(terms.x, terms.z)
    x, z = unpack(word_x, terms.qubits), unpack(word_z, terms.qubits)
    order = np.argsort(groups, kind="stable")
    weights = Weights(
        offsets(np.bincount(groups)), (terms.x | terms.z)[order], terms.coefficients[order], terms.constant
    )
    return Draft(
        PauliWords(np.where(x, np.where(z, Y, X), Z).astype(np.int8)), FixedWeights(weights), bias_bound=bias_bound
    )


@kernel
def _insert(x: Array, z: Array) -> tuple[Array, Array, Array]:
    groups, count = np.empty(len(x), np.int64), 0
    word_x, word_z = np.zeros_like(x), np.zeros_like(z)
    for t in range(len(x)):
        for group in range(count + 1):
            clash = np.uint64(0)
            for w in range(x.shape[1]):
                shared = (x[t, w] | z[t, w]) & (word_x[group, w] | word_z[group, w])
                clash |= shared & ((x[t, w] ^ word_x[group, w]) | (z[t, w] ^ word_z[group, w]))
            if not clash:
                break
        groups[t], count = group, max(count, group + 1)
        for w in range(x.shape[1]):
            word_x[group, w] |= x[t, w]
            word_z[group, w] |= z[t, w]
    return groups, word_x[:count], word_z[:count]
