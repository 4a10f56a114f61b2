"""Which sums a call of `estimate` needs: for the plan's own targets, or for another observable."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from fermiscope.estimation.fermion_rdms import FermionRDMs
from fermiscope.estimation.linear import from_weights
from fermiscope.estimation.measurements import Measurements
from fermiscope.estimation.molecular_rdms import MolecularRDMs
from fermiscope.estimation.qubit_rdms import QubitRDMs
from fermiscope.estimation.rdms import expectation
from fermiscope.estimation.results import Estimate, Estimates
from fermiscope.formats.hamiltonians.objects import ObservableLike
from fermiscope.plans.estimators import SpinSummedRDM
from fermiscope.plans.plan import Plan
from fermiscope.plans.targets import FermionRDM, QubitRDM
from fermiscope.workflows.adapting import adapted_estimate, require_adaptable
from fermiscope.workflows.reusing import estimator_for

AnyResult = Estimate | Estimates | FermionRDMs | QubitRDMs | MolecularRDMs


def result_of(measured: Measurements, observable: ObservableLike | None) -> AnyResult:
    plan = measured.plan
    if measured.options.adapt:
        require_adaptable(plan, has_other_observable=observable is not None)
    if isinstance(plan.estimator, SpinSummedRDM):
        rdms = MolecularRDMs(plan.estimator, measured)
        return rdms if observable is None else rdms.expectation(observable)
    if observable is not None:
        estimator = estimator_for(observable, measured)
        if estimator is None:
            return expectation(measured, observable)
        return _estimates([estimator], measured)[0]
    if isinstance(plan.target, FermionRDM):
        return FermionRDMs(measured, plan.target)
    if isinstance(plan.target, QubitRDM):
        return QubitRDMs(measured, plan.target)
    estimates = _estimates(plan.estimators, measured)
    if plan.observables is None:
        return estimates[0]
    return replace(estimates, names=plan.observables.names, shapes=plan.observables.shapes)


def _estimates(estimators: Sequence[Any], measured: Measurements) -> Any:
    """`Estimates`, with an entry for each of these estimators that have weights."""
    found = adapted_estimate(estimators, measured) if measured.options.adapt else None
    if found is None:
        found = from_weights(estimators, measured)
    raw_values = from_weights(estimators, measured.unmitigated()).values if measured.is_mitigated else None
    kept_shots = measured.shots.totals if measured.options.allows_for_rare_outcomes else None
    return Estimates(
        names=tuple(map(str, range(len(estimators)))),
        shapes=((),) * len(estimators),
        values=found.values,
        covariance=found.covariance(kept_shots, is_topped_up=measured.plan.design.is_topped_up),
        systematic_errors=found.systematic_errors,
        shots=measured.total,
        kept_fraction=measured.kept_fraction,
        raw_values=raw_values,
        coefficients_from=measured.coefficients_from,
    )


def worst_errors(plan: Plan, result: Any) -> tuple[float, float]:
    """The largest standard and systematic error. Those of several observables are scaled to their finest precision."""
    if plan.observables is None:
        std_error = result.std_error if isinstance(result, Estimate) else result.worst_std_error
        return std_error, result.systematic_error
    scales = plan.observables.scales
    return float((scales * result.std_errors).max()), float((scales * result.systematic_errors).max())
