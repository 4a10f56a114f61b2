"""Error bars for what PySCF makes of measured RDMs: the scatter of its results over draws of their noise."""

import io
import zlib
from collections.abc import Iterator
from contextlib import redirect_stdout
from dataclasses import replace
from typing import Any

import numpy as np

from fermiscope.base.arrays import Array
from fermiscope.estimation.results import ArrayEstimate, Estimate
from fermiscope.toolkits.pyscf.hooks import Hooks
from fermiscope.toolkits.pyscf.states import ActiveState

# So many draws give an error bar to about 13%.
_REPLICAS = 30
# PySCF stops CASSCF at an orbital gradient of √conv_tol, which leaves about this part of it in the nuclear gradient.
# It matters only to components that a symmetry keeps free of noise.
_LEFT_BY_CONVERGENCE = 0.03


def gradient_of(method: Any) -> ArrayEstimate:
    # PySCF's CASCI gradient prints notes on its linear solver at any verbosity. Once is enough.
    with redirect_stdout(io.StringIO()):
        replicas = [replica.nuc_grad_method().kernel() for replica in _replicas(method)]
    # With natural orbitals PySCF has asked for a last measurement, on which the orbitals have yet to converge.
    settled = _replayed(method, method.ci) if method.natorb else method
    variances = np.var(replicas, axis=0, ddof=1)
    if _moves_orbitals(method):
        variances += _LEFT_BY_CONVERGENCE**2 * method.conv_tol
    return ArrayEstimate(settled.nuc_grad_method().kernel(), np.sqrt(variances))


def nevpt2_of(method: Any) -> Estimate:
    """The method's state has its `density`."""
    from pyscf.fci.direct_spin1 import FCI

    state = method.ci
    value = _nevpt2(method, Hooks(state), state)
    rng = _generator(state.density.rdms.products[0])
    redrawn = (replace(state, density=replace(state.density, redraw=rng)) for _ in range(2 * _REPLICAS))
    shifts = [abs(_nevpt2(method, Hooks(each), each) - value) for each in redrawn]
    # NEVPT2 divides by measured numbers, so a few draws land far out. The bar is that of a 95% interval.
    from_density = np.quantile(shifts, 0.95, method="weibull") / 1.96
    # The guide stands in for the state, only to show how the correction moves with the orbitals and their energies.
    by_orbitals = [_nevpt2(each, FCI(), each.ci.guide.state.amplitudes) for each in _replicas(method)]
    std_error = np.hypot(from_density, np.std(by_orbitals, ddof=1))
    return Estimate(value, float(std_error), state.density.counts.shots)


def _nevpt2(method: Any, solver: object, ci: object) -> float:
    """In the method's active orbitals as they are. The result does not depend on a rotation among them."""
    from pyscf import mrpt

    own = method.copy().set(verbose=0)
    own.mo_coeff, _, own.mo_energy = own.canonicalize(verbose=0)
    own.set(fcisolver=solver, ci=ci)
    return float(mrpt.NEVPT(own).set(canonicalized=True).kernel())


def _replicas(method: Any) -> Iterator[Any]:
    """The method as it would have ended with other draws of the last measurement's noise."""
    state = method.ci
    rng = _generator(state.measured.rdms[1])
    for _ in range(_REPLICAS):
        yield _replayed(method, replace(state, measured=state.measured.replica(rng)))


def _replayed(method: Any, state: ActiveState) -> Any:
    """A copy of the method with this state, on which the orbitals of CASSCF have converged without further shots."""
    replica = method.copy().set(verbose=0, chkfile=None, natorb=False, callback=None, fcisolver=Hooks(state), ci=state)
    if _moves_orbitals(method):
        replica.kernel(method.mo_coeff)
    return replica


def _moves_orbitals(method: Any) -> bool:
    return hasattr(method, "mc1step")


def _generator(measured: Array) -> np.random.Generator:
    """The same measurement gives the same error bar, and others get unrelated draws."""
    return np.random.default_rng(zlib.crc32(measured.tobytes()))
