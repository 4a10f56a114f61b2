"""Which sums a call of `estimate` needs: for the plan's own target, another observable, or several."""

import numpy as np

from fermiscope.estimation.measurements import Measurements
from fermiscope.estimation.molecular_rdms import MolecularRDMs
from fermiscope.estimation.observables import Estimate
from fermiscope.estimation.rdms import expectation
from fermiscope.estimation.results import Result, evaluate
from fermiscope.estimation.several import Estimates, joint_estimate
from fermiscope.formats.hamiltonians.objects import ObservableLike
from fermiscope.plans.estimators import FixedWeights, SpinSummedRDM
from fermiscope.settings.orbital_rotations import OrbitalRotations
from fermiscope.workflows.adapting import adapted_estimate, require_adaptable
from fermiscope.workflows.reusing import estimator_for

AnyResult = Result | Estimates | MolecularRDMs


def result_of(measured: Measurements, observable: ObservableLike | None) -> AnyResult:
    plan = measured.plan
    if measured.options.adapt:
        require_adaptable(plan, has_other_observable=observable is not None)
    if isinstance(plan.estimator, SpinSummedRDM):
        rdms = MolecularRDMs(plan.estimator, measured)
        return rdms if observable is None else rdms.expectation(observable)
    if observable is None:
        if plan.observables is not None:
            return _several(measured)
        if isinstance(plan.estimator, FixedWeights):
            return _one(plan.estimator, measured)
        return evaluate(plan.estimator, measured)
    if isinstance(plan.settings, OrbitalRotations):
        return _one(estimator_for(observable, measured), measured)
    return expectation(measured, observable)


def _one(estimator: FixedWeights, measured: Measurements) -> Result:
    joint = adapted_estimate([estimator], measured) if measured.options.adapt else None
    if joint is None:
        return evaluate(estimator, measured)
    return Estimate(joint.values.item(), joint.covariance.item() ** 0.5, measured.total, measured.kept_fraction)


def _several(measured: Measurements) -> Estimates:
    observables = measured.plan.observables
    assert observables is not None
    estimators = [estimator for estimator in measured.plan.estimators if isinstance(estimator, FixedWeights)]
    joint = adapted_estimate(estimators, measured) if measured.options.adapt else None
    if joint is None:
        joint = joint_estimate(estimators, measured)
    systematic_errors = np.zeros(len(estimators))
    if measured.is_mitigated:
        systematic_errors[:] = [evaluate(estimator, measured).systematic_error for estimator in estimators]
    return Estimates(
        observables.names,
        observables.shapes,
        joint.values,
        joint.covariance,
        systematic_errors,
        measured.total,
        measured.kept_fraction,
    )
