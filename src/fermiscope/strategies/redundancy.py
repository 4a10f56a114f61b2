"""The sums of a plan's features that are 0 on every state, because its settings measure operators more than once.

R counts the observables. Lists have an entry for each setting.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, cg

from fermiscope.base.arrays import Array, merge_rows, unpack
from fermiscope.plans.counts import Shots
from fermiscope.plans.plan import Plan
from fermiscope.plans.weights import Weights
from fermiscope.settings.orbital_rotations import OrbitalRotations
from fermiscope.solving.least_variance import least_variance
from fermiscope.strategies.rotations.reweighting import Features, one_body_features, two_body_features

# Up to these sizes a fit takes a second or so: 11 orbitals for real rotations, and 8 for complex ones.
_MOST_CONSTRAINTS = 2500
_MOST_ONE_BODY_ENTRIES = 30_000_000
_MOST_COVARIANCES = 10_000_000
_MOST_PRODUCTS = 2e10
# In the observables' units. A sum that rounding leaves further from 0 than this is not used.
_LARGEST_BIAS = 1e-7
# The terms' constraints are restored exactly afterwards, so this only decides how good the fit is.
_SOLVER_TOLERANCE = 1e-5
_SOLVER_STEPS = 300


class Redundancy(ABC):
    @abstractmethod
    def values(self, s: int, outcomes: Array) -> Array:
        """(outcomes, features) of setting s, from packed outcomes."""

    @abstractmethod
    def mixed_covariance(self, s: int) -> Array:
        """(features, features), on the fully mixed state."""

    @abstractmethod
    def best_zeros(self, covariances: list[Array], slopes: list[Array]) -> Sequence[Array]:
        """The (features, R) coefficients z that add up to the operator 0 with the least Σ (zᵀ C z + 2 bᵀ z).

        The covariances C are (features, features), and the slopes b are (features, R).
        """

    @abstractmethod
    def weights(self, coefficients: list[Array]) -> Weights:
        """From the (features,) coefficients of each setting."""


def redundancy_of(plan: Plan, shots: Shots) -> Redundancy | None:
    """None if there is none, or if it is too large to fit to these shots."""
    if isinstance(plan.settings, OrbitalRotations):
        return _of_rotations(plan.settings.orbitals)
    shared = _SharedTerms(plan)
    squares = np.array([len(terms) for terms in shared.terms], float) ** 2
    products = squares @ np.diff(shots.starts)[: len(squares)]
    if 0 < squares.sum() <= _MOST_COVARIANCES and products <= _MOST_PRODUCTS:
        return shared
    return None


def _of_rotations(orbitals: Array) -> Redundancy | None:
    count, _, n, _ = orbitals.shape
    features = two_body_features(orbitals, spin_free=True, most_constraints=_MOST_CONSTRAINTS)
    if features is None and 2 * count * n**3 <= _MOST_ONE_BODY_ENTRIES:
        features = one_body_features(orbitals, np.iscomplexobj(orbitals))
    return None if features is None else _Rotations(features, 2 * n)


class _Rotations(Redundancy):
    def __init__(self, features: Features, width: int) -> None:
        self.features = features
        self.width = width
        self.mixed = features.mixed_covariance()

    def values(self, s: int, outcomes: Array) -> Array:
        return self.features.values(unpack(outcomes, self.width))

    def mixed_covariance(self, s: int) -> Array:
        return self.mixed

    def best_zeros(self, covariances: list[Array], slopes: list[Array]) -> Sequence[Array]:
        nothing = np.zeros((self.features.lift.shape[2], slopes[0].shape[1]))
        zeros = least_variance(self.features.lift, np.array(covariances), nothing, np.array(slopes))
        return list(zeros * (self.features.bias_bounds(zeros, nothing) < _LARGEST_BIAS))

    def weights(self, coefficients: list[Array]) -> Weights:
        return self.features.weights(np.array(coefficients), 0.0)


class _SharedTerms(Redundancy):
    """The features are the Pauli terms that more than one setting reads. Each term's coefficients add up to 0."""

    def __init__(self, plan: Plan) -> None:
        sums = [replace(plan.problem, target=operator).pauli_sum() for operator in plan.operators]
        rows = np.vstack([np.hstack([terms.x, terms.z]) for terms in sums])
        distinct, ones = merge_rows(rows, np.ones(len(rows)))
        x, z = (np.ascontiguousarray(half) for half in np.hsplit(distinct, 2))
        reader = plan.settings.reader(plan.register, replace(sums[0], x=x, z=z, coefficients=ones.real))

        is_shared = reader.reads(plan.settings, np.ones(len(plan.settings))) > 1.5
        numbers = np.cumsum(is_shared) - 1
        self.terms: list[Array] = []
        self.masks: list[Array] = []
        self.signs: list[Array] = []
        for _, readings in reader.blocks(plan.settings):
            for own in np.split(np.arange(len(readings.operators)), readings.starts[1:-1]):
                kept = own[is_shared[readings.operators[own]]]
                self.terms.append(numbers[readings.operators[kept]])
                self.masks.append(readings.masks[kept])
                self.signs.append(readings.factors[kept])

    def values(self, s: int, outcomes: Array) -> Array:
        parities = np.bitwise_count(outcomes[:, None] & self.masks[s]).sum(axis=2) & 1
        return np.asarray(self.signs[s] * (1.0 - 2.0 * parities))

    def mixed_covariance(self, s: int) -> Array:
        return np.eye(len(self.terms[s]))

    def best_zeros(self, covariances: list[Array], slopes: list[Array]) -> Sequence[Array]:
        terms = np.concatenate(self.terms)
        adding_up = scipy.sparse.csr_array((np.ones(len(terms)), (terms, np.arange(len(terms)))))
        inverses = scipy.sparse.block_diag([np.linalg.inv(each) for each in covariances if len(each)], "csr")
        size = adding_up.shape[0]
        information = LinearOperator((size, size), lambda v: adding_up @ (inverses @ v[terms]), dtype=float)
        diagonal = adding_up @ inverses.diagonal()
        preconditioner = scipy.sparse.diags_array(1 / diagonal)

        zeros = -(inverses @ np.concatenate(slopes))
        for zero in zeros.T:
            excess = adding_up @ zero
            multipliers, _ = cg(information, excess, rtol=_SOLVER_TOLERANCE, maxiter=_SOLVER_STEPS, M=preconditioner)
            zero -= inverses @ multipliers[terms]
            zero -= inverses.diagonal() * (adding_up @ zero / diagonal)[terms]
        return np.split(zeros, np.cumsum([len(own) for own in self.terms])[:-1])

    def weights(self, coefficients: list[Array]) -> Weights:
        signed = [signs * own for signs, own in zip(self.signs, coefficients, strict=True)]
        return Weights.from_rows(zip(self.masks, signed, strict=True), 0.0)
