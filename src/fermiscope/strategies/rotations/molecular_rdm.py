"""Complex orbital rotations with the least summed variance of the spin-summed RDM's elements."""

from math import ceil, comb

import numpy as np
import scipy.sparse

from fermiscope.base.arrays import Array
from fermiscope.base.errors import NotApplicableError
from fermiscope.operators.spin_free import SpinFreeSpace
from fermiscope.plans.estimators import SpinSummedRDM
from fermiscope.plans.targets import MolecularRDM
from fermiscope.settings.orbital_rotations import OrbitalRotations
from fermiscope.solving.least_variance import least_variance
from fermiscope.strategies.registry import require_own_options
from fermiscope.strategies.request import Draft, Request
from fermiscope.strategies.rotations.joint import SpinFree
from fermiscope.strategies.rotations.optimized_rotations import (
    dense_design,
    dense_is_possible,
    expecting_faults,
    require_unbiased,
)

# Settings beyond the fewest that span the entries, as a factor. More lower the variance by little.
_SPARE = 1.5
# The summed variance settles sooner than an energy's does.
_ITERATIONS = 100
# What the descent may spend at effort 1: about half a minute.
_OPERATIONS = 6e11
# The work of one iteration on one amplitude of one setting, for each feature, in operations.
_FOR_AN_AMPLITUDE = 300
_INSTEAD = "FermionRDM takes any molecule"


def draft(request: Request, wanted: MolecularRDM) -> Draft:
    hamiltonian = request.problem.molecule
    electrons = request.problem.stated_electrons
    if request.options["strategy"] not in (None, "optimized-rotations"):
        raise NotApplicableError("a MolecularRDM is measured by optimized-rotations; FermionRDM takes other strategies")
    require_own_options("optimized-rotations", request.options)
    if hamiltonian is None or not hamiltonian.is_restricted:
        raise NotApplicableError(f"a MolecularRDM needs restricted molecular integrals; {_INSTEAD}")
    if electrons is None or sum(electrons) == 0:
        raise NotApplicableError("a MolecularRDM needs the electron counts, and at least one electron")
    n = hamiltonian.orbitals
    space = SpinFreeSpace.allowed_by(wanted.symmetries, request.problem.register.spin_modes)
    if not dense_is_possible(n, electrons, len(space)):
        raise NotApplicableError(f"a MolecularRDM of {n} orbitals is too large with these symmetries; {_INSTEAD}")

    maps = space.to_rdms(sum(electrons))[: wanted.order]
    count = ceil(_SPARE * len(space) / max(1, comb(n, 2))) + n
    amplitudes = comb(n, electrons[0]) * comb(n, electrons[1])
    operations = count * comb(n + 1, 2) * (4 * len(space) ** 2 + _FOR_AN_AMPLITUDE * amplitudes)
    iterations = int(request.options["effort"] * min(_ITERATIONS, _OPERATIONS / operations))
    energy = np.sqrt(wanted.energy_weight) * space.folded(hamiltonian, sum(electrons))
    family = SpinFree(space, np.column_stack([_summed_variance_targets(maps[-1]), energy]))
    design = dense_design(expecting_faults(request), hamiltonian, family, iterations, power=1, count=count)

    bases = design.solution.bases
    shares = design.solution.shares
    covariances = np.concatenate([part.statistics.covariances for part in design.solution.parts])
    estimator = SpinSummedRDM(wanted.order, wanted.symmetries, covariances, needs_sector=True)
    variances = _of_worst_element(space.lift(bases[:, 0]), covariances, shares, scipy.sparse.vstack(maps, "csr"))
    settings = OrbitalRotations(np.repeat(bases, 2, axis=1))
    return require_unbiased(Draft(settings, estimator, shares, variances, design.bias_bound))


def _summed_variance_targets(elements: scipy.sparse.csr_array) -> Array:
    """(entries, R): as few targets as have the same summed variance as these (elements, entries) rows."""
    squares, directions = np.linalg.eigh((elements.conj().T @ elements).real.toarray())
    kept = squares > 1e-12 * squares.max()
    return np.asarray(directions[:, kept] * np.sqrt(squares[kept]))


def _of_worst_element(lift: Array, covariances: Array, shares: Array, elements: scipy.sparse.csr_array) -> Array:
    """(K,): the variance that one shot of each setting gives the element with the largest error."""
    of_means = covariances / shares[:, None, None]
    weights = least_variance(lift, of_means, np.eye(lift.shape[2]))
    covariance = np.tensordot(weights, of_means @ weights, ([0, 1], [0, 1]))
    worst = (elements.conj() * (elements @ covariance)).sum(axis=1).real.argmax()
    its_weights = weights @ elements[[worst]].toarray()[0]
    return np.asarray(np.einsum("kf,kfg,kg->k", its_weights.conj(), covariances, its_weights).real)
