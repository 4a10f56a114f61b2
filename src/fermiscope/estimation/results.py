"""What each kind of estimator makes of the measurements."""

from functools import partial, singledispatch

from fermiscope.estimation.corrected import from_corrected_weights, with_allowance
from fermiscope.estimation.fermion_rdms import FermionRDMs
from fermiscope.estimation.measurements import Measurements
from fermiscope.estimation.observables import Estimate, from_fixed_weights, from_random_draws
from fermiscope.estimation.qubit_rdms import QubitRDMs
from fermiscope.plans.estimators import Estimator, FixedWeights, PooledRDM, RandomDraws
from fermiscope.plans.targets import FermionRDM, QubitRDM

Result = Estimate | FermionRDMs | QubitRDMs


@singledispatch
def evaluate(estimator: Estimator, measured: Measurements) -> Result:
    raise TypeError(f"no sums are defined for a {type(estimator).__name__}")


@evaluate.register
def _fixed_weights(estimator: FixedWeights, measured: Measurements) -> Result:
    if measured.is_mitigated and estimator.correction is not None:
        return from_corrected_weights(estimator, estimator.correction, measured)
    return from_fixed_weights(estimator, measured)


@evaluate.register
def _random_draws(estimator: RandomDraws, measured: Measurements) -> Result:
    return with_allowance(partial(from_random_draws, estimator), measured, estimator.weights.constant)


@evaluate.register
def _rdms(estimator: PooledRDM, measured: Measurements) -> Result:
    target = measured.plan.target
    if isinstance(target, FermionRDM):
        return FermionRDMs(measured, target)
    assert isinstance(target, QubitRDM)
    return QubitRDMs(measured, target)
