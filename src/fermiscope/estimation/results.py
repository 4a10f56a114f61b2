"""What each kind of estimator makes of the measurements."""

from functools import singledispatch

from fermiscope.estimation.fermion_rdms import FermionRDMs
from fermiscope.estimation.measurements import Measurements
from fermiscope.estimation.observables import Estimate, from_fixed_weights, from_random_draws
from fermiscope.estimation.qubit_rdms import QubitRDMs
from fermiscope.plans.estimators import Estimator, PooledRDM
from fermiscope.plans.targets import FermionRDM, QubitRDM

Result = Estimate | FermionRDMs | QubitRDMs


@singledispatch
def evaluate(estimator: Estimator, measured: Measurements) -> Result:
    raise TypeError(f"no sums are defined for a {type(estimator).__name__}")


evaluate.register(from_fixed_weights)
evaluate.register(from_random_draws)


@evaluate.register
def _rdms(estimator: PooledRDM, measured: Measurements) -> Result:
    target = measured.plan.target
    if isinstance(target, FermionRDM):
        return FermionRDMs(measured, target)
    assert isinstance(target, QubitRDM)
    return QubitRDMs(measured, target)
