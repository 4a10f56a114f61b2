"""The exact variance of a joint measurement, and the coefficients that minimise it.

Majsak et al. (2024), Appendices D and E. With f(A) the modes that estimate A and ν = det R[f(A), A],
E[γ̂_A γ̂_B] = det R[f(A) △ f(B), A △ B] ⟨Γ(A △ B)⟩ / (ν_A ν_B), with no further sign in our convention.
"""

import numpy as np

from fermiscope.base import limits
from fermiscope.base.arrays import Array, kernel, spans, unpack
from fermiscope.operators.majorana import MajoranaSum, sort_product
from fermiscope.operators.register import Register
from fermiscope.settings.couplings import best_couplings, determinant
from fermiscope.states.conversions import State, as_gaussian, as_qubits
from fermiscope.states.gaussian import GaussianState
from fermiscope.states.mean_field import SlaterState

# The only table of terms by terms in the package, so it has a limit of its own.
_MOST_TERMS = 8000
_RIDGE = 1e-9


def _expectations(state: State, register: Register, indices: Array) -> Array:
    if isinstance(state, GaussianState | SlaterState):
        gaussian = as_gaussian(state, register)
        return np.concatenate([gaussian.expectations(indices[block]) for block in spans(len(indices), 10**6)])
    return as_qubits(state, register).expectations(register.encoder.products(indices))


def round_covariance(matrix: Array, terms: MajoranaSum, state: State, register: Register) -> tuple[Array, Array]:
    """The terms that the round sees, and the covariance of their single-shot estimates of ⟨Γ⟩."""
    limits.require_within("terms for the exact joint variance", len(terms), _MOST_TERMS, "use visibility coefficients")
    masks, determinants = best_couplings(matrix, terms.indices)
    seen = np.flatnonzero(determinants)
    if not len(seen):
        return seen, np.zeros((0, 0))
    indices = terms.indices[seen]
    measured = np.repeat(unpack(masks[seen], len(matrix) // 2), 2, axis=1)
    rows = np.full_like(indices, -1)
    rows[indices >= 0] = np.nonzero(measured)[1]
    first, second = np.triu_indices(len(seen))
    products, overlaps = _products(np.ascontiguousarray(matrix), indices, rows, first, second)
    overlaps[overlaps != 0] *= _expectations(state, register, products[overlaps != 0])
    moments = np.empty((len(seen),) * 2)
    moments[first, second] = moments[second, first] = overlaps
    means = _expectations(state, register, indices)
    return seen, moments / np.outer(determinants[seen], determinants[seen]) - np.outer(means, means)


@kernel
def _products(matrix: Array, indices: Array, rows: Array, first: Array, second: Array) -> tuple[Array, Array]:
    """A △ B and det R[f(A) △ f(B), A △ B] for each pair of terms."""
    width = indices.shape[1]
    products = np.empty((len(first), 2 * width), np.int16)
    overlaps = np.zeros(len(first))
    measured = np.empty(2 * width, np.int16)
    block = np.empty((2 * width, 2 * width))
    for t in range(len(first)):
        for place in range(width):
            measured[place], measured[width + place] = rows[first[t], place], rows[second[t], place]
            products[t, place], products[t, width + place] = indices[first[t], place], indices[second[t], place]
        size = sort_product(products[t])[0]
        if sort_product(measured)[0] == size:
            for i in range(size):
                for j in range(size):
                    block[i, j] = matrix[measured[i], products[t, j]]
            overlaps[t] = determinant(block, size)
    return products, overlaps


def joint_variance(matrices: Array, terms: MajoranaSum, coefficients: Array, state: State, register: Register) -> float:
    """Equation (25): the variance of the estimate from one shot in each round."""
    total = 0.0
    for matrix, shares in zip(matrices, coefficients, strict=True):
        seen, covariance = round_covariance(matrix, terms, state, register)
        parts = (shares * terms.coefficients)[seen]
        total += float(parts @ covariance @ parts)
    return total


def optimal_coefficients(matrices: Array, terms: MajoranaSum, state: State, register: Register) -> Array:
    """Equation (28), for the given proxy state."""
    total, precisions = np.zeros((min(len(terms), _MOST_TERMS),) * 2), []
    for matrix in matrices:
        seen, covariance = round_covariance(matrix, terms, state, register)
        precisions.append((seen, np.linalg.inv(covariance + _RIDGE * np.eye(len(seen)))))
        total[np.ix_(seen, seen)] += precisions[-1][1]
    multipliers = np.linalg.solve(total, terms.coefficients)
    parts = np.zeros((len(matrices), len(terms)))
    for row, (seen, precision) in zip(parts, precisions, strict=True):
        row[seen] = precision @ multipliers[seen]
    coefficients = parts / terms.coefficients
    # What rounding leaves over goes to the largest share, so that each term's shares add up to 1.
    coefficients[np.abs(coefficients).argmax(axis=0), np.arange(len(terms))] += 1 - coefficients.sum(axis=0)
    return np.asarray(coefficients)
