"""The observables on which the coefficients of a mitigation are fitted: the targets, or a few that stand for an RDM."""

from dataclasses import replace
from typing import cast

import numpy as np

from fermiscope.operators.spin_free import SpinFreeSpace
from fermiscope.plans.estimators import FixedWeights, PooledRDM, SpinSummedRDM
from fermiscope.plans.targets import RDM
from fermiscope.plans.weights import Weights, scaled_weights
from fermiscope.settings.base import Settings
from fermiscope.solving.least_variance import least_variance
from fermiscope.strategies.request import Draft, Request

# An RDM's elements are too many to follow one by one. Random sums of them have the same mean squared error.
_RANDOM_SUMS = 4


def probes_of(request: Request, drafts: list[Draft]) -> list[Weights]:
    """Each is scaled so that its error matters as much as any other's."""
    estimator = drafts[0].estimator
    if isinstance(estimator, SpinSummedRDM):
        return _of_molecular_rdm(request, drafts[0], estimator)
    if isinstance(estimator, PooledRDM):
        return _of_pooled_rdm(request, drafts[0].settings)
    weights = [cast(FixedWeights, draft.estimator).weights for draft in drafts]
    return [
        replace(own, coefficients=scale * own.coefficients) for own, scale in zip(weights, request.scales, strict=True)
    ]


def _of_pooled_rdm(request: Request, settings: Settings) -> list[Weights]:
    target = request.problem.target
    assert isinstance(target, RDM)
    reader = settings.reader(request.problem.register, target.space)
    equal_shots = np.ones(len(settings))
    reads = reader.reads(settings, equal_shots)
    signs = np.random.default_rng(0).choice([-1, 1], (_RANDOM_SUMS, reader.size)) * target.needed()
    by_term = signs / np.maximum(reads, 1) / np.sqrt(reader.size)
    return [scaled_weights(settings, reader, 0.0, own, equal_shots) for own in by_term]


def _of_molecular_rdm(request: Request, draft: Draft, estimator: SpinSummedRDM) -> list[Weights]:
    """The energy, which is what most RDMs are measured for, counts as much as all the elements together."""
    problem = request.problem
    assert draft.shares is not None and problem.electrons is not None and problem.molecule is not None
    space = SpinFreeSpace.allowed_by(estimator.symmetries, problem.register.spin_modes)
    elements = space.to_rdms(sum(problem.electrons))[estimator.order - 1]
    sums = np.random.default_rng(0).normal(size=(_RANDOM_SUMS, elements.shape[0])) @ elements.real
    targets = np.vstack([space.folded(problem.molecule, sum(problem.electrons)), sums]).T

    covariances = estimator.covariances / draft.shares[:, None, None]
    coefficients = least_variance(space.lift(draft.settings.arrays()["orbitals"][:, 0]), covariances, targets)
    deviations = np.sqrt(np.einsum("kfr,kfg,kgr->r", coefficients, covariances, coefficients))
    coefficients *= np.r_[1, np.full(_RANDOM_SUMS, _RANDOM_SUMS**-0.5)] / np.where(deviations > 0, deviations, 1)
    forms = np.tile(space.features.full(np.moveaxis(coefficients, 2, 0)), (1, 1, 2, 2))
    return [Weights.from_quadratic_forms(own, 0.0) for own in forms]
