"""Error bars for what PySCF makes of measured RDMs: its results on replicas, which have other draws of their noise."""

import io
import zlib
from collections.abc import Callable
from contextlib import redirect_stdout
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from fermiscope.base.arrays import Array, offsets
from fermiscope.base.errors import FermiscopeError
from fermiscope.base.workers import one_thread
from fermiscope.estimation.molecular_rdms import with_noise
from fermiscope.estimation.propagation import Uncertainty, propagated
from fermiscope.estimation.results import ArrayEstimate, Estimate, array_of
from fermiscope.toolkits.pyscf.hooks import Hooks, replaying
from fermiscope.toolkits.pyscf.states import ActiveState, states_in

# Each is a whole calculation. So many give an error bar to about 13%.
REPLICAS = 30
_RESAMPLED_DENSITIES = 60
# PySCF stops CASSCF at an orbital gradient of √conv_tol, which leaves about this part of it in the nuclear gradient.
# It matters only to components that a symmetry keeps free of noise.
_LEFT_BY_CONVERGENCE = 0.03


def through_replicas(method: Any, function: Callable[[Any], Any], draws: int) -> tuple[Uncertainty, tuple[int, ...]]:
    """As `propagated`, for a function of the method."""
    states = states_in(method.ci)
    uncertainties, at_entries = zip(*(with_noise(state.measured.estimates) for state in states), strict=True)
    ends = offsets([len(each.means) for each in uncertainties])[1:-1]

    def at(means: Array) -> Any:
        drawn = (own(entries) for own, entries in zip(at_entries, np.split(means, ends), strict=True))
        return function(_replica(method, [state.with_rdms(rdms) for state, rdms in zip(states, drawn, strict=True)]))

    resolution = np.sqrt(method.conv_tol) if _moves_orbitals(method) else 0.0
    # Some of PySCF's linear solvers print notes at any verbosity.
    with one_thread(), redirect_stdout(io.StringIO()):
        return propagated(Uncertainty.joined(uncertainties), at, draws, resolution=resolution)


def require_one_energy(method: Any) -> None:
    if np.ndim(method.e_tot):
        raise FermiscopeError("the method has several roots and no weights; use energies, or state_specific_ for one")


def energy_of(method: Any) -> Estimate:
    require_one_energy(method)
    states = states_in(method.ci)
    weights = getattr(method, "weights", [1.0])
    parts = [state.measured.estimates.expectation(state.hamiltonian) for state in states]
    counted = replace(
        parts[0],
        shots=sum(part.shots for part in parts),
        kept_fraction=float(np.mean([part.kept_fraction for part in parts])),
    )
    if hasattr(method, "otfnal"):
        found = array_of(*through_replicas(method, lambda own: own.e_tot, REPLICAS))
        std_error, systematic_error = map(float, (found.std_error, found.systematic_error))
        return replace(counted, value=float(method.e_tot), std_error=std_error, systematic_error=systematic_error)

    # Other energies are stationary in the orbitals and the solvent, so only the RDMs' own errors count.
    in_the_field = np.dot(weights, [state.energy for state in states])
    return replace(
        counted,
        value=float(method.e_tot if hasattr(method, "with_solvent") else in_the_field),
        std_error=float(np.linalg.norm(np.multiply(weights, [part.std_error for part in parts]))),
        systematic_error=float(np.dot(weights, [part.systematic_error for part in parts])),
    )


def gradient_of(method: Any) -> ArrayEstimate:
    found, shape = through_replicas(method, _gradient, REPLICAS)
    if _moves_orbitals(method):
        unconverged = _LEFT_BY_CONVERGENCE * np.sqrt(method.conv_tol) * np.eye(len(found.means))
        found = replace(found, scatter=np.vstack([found.scatter, unconverged]))
    # With natural orbitals PySCF has asked for a last measurement, on which its own orbitals have yet to converge.
    if not method.natorb:
        found = replace(found, means=_gradient(method).ravel())
    return array_of(found, shape)


def _gradient(method: Any) -> Array:
    if not hasattr(method, "weights"):
        return np.asarray(method.nuc_grad_method().kernel())
    # PySCF's gradient for an average wants CI vectors even for the mean energy, which depends only on the mean RDMs.
    return np.asarray(method.undo_state_average().set(fcisolver=method.fcisolver).nuc_grad_method().kernel())


def nevpt2_of(method: Any) -> Estimate:
    """The method's state has its `density`."""
    from pyscf.fci.direct_spin1 import FCI

    state = method.ci
    value = _nevpt2(method, Hooks([state]), state)
    # The same measurement gives the same error bar, and others get unrelated draws.
    rng = np.random.default_rng(zlib.crc32(state.density.rdms.products[0].tobytes()))
    redrawn = (replace(state, density=replace(state.density, redraw=rng)) for _ in range(_RESAMPLED_DENSITIES))
    shifts = [abs(_nevpt2(method, Hooks([each]), each) - value) for each in redrawn]
    # NEVPT2 divides by measured numbers, so a few draws land far out. The bar is that of a 95% interval.
    from_density = np.quantile(shifts, 0.95, method="weibull") / 1.96
    # The guide stands in for the state, only to show how the correction moves with the orbitals and their energies.
    by_orbitals, _ = through_replicas(method, lambda own: _nevpt2(own, FCI(), own.ci.guide.state.amplitudes), REPLICAS)
    std_error = np.hypot(from_density, by_orbitals.std_errors.item())
    return Estimate(value, float(std_error), state.density.counts.shots)


def _nevpt2(method: Any, solver: object, ci: object) -> float:
    """In the method's active orbitals as they are. The result does not depend on a rotation among them."""
    from pyscf import mrpt

    own = method.copy().set(verbose=0)
    own.mo_coeff, _, own.mo_energy = own.canonicalize(verbose=0)
    own.set(fcisolver=solver, ci=ci)
    return float(mrpt.NEVPT(own).set(canonicalized=True).kernel())


def _replica(method: Any, states: list[ActiveState]) -> Any:
    """A copy of the method that has run on these states. The orbitals and a solvent converge without further shots."""
    replica = method.copy().set(verbose=0, chkfile=None, natorb=False, callback=None, ci=None)
    replica.canonicalization = method.canonicalization and _moves_orbitals(method)
    replica.fcisolver = _replaying(method.fcisolver, states)
    if hasattr(method, "with_solvent"):
        replica.with_solvent = copy(method.with_solvent)
    replica.kernel(method.mo_coeff)
    return replica


def _replaying(solver: Any, states: list[ActiveState]) -> Any:
    """With the same wrappers. PySCF's mix of solvers gives each its own share of the states."""
    if not hasattr(solver, "fcisolvers"):
        return replaying(solver, states)
    mix = copy(solver)
    starts = offsets([part.nroots for part in solver.fcisolvers])
    mix.fcisolvers = [
        replaying(part, states[start:][: part.nroots]) for part, start in zip(solver.fcisolvers, starts, strict=False)
    ]
    return mix


def _moves_orbitals(method: Any) -> bool:
    return hasattr(method, "mc1step")
