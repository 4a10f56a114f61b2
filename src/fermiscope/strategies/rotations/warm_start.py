"""The bases and shares of an earlier plan, as the start of the dense design for nearby integrals."""

from typing import NamedTuple

import numpy as np

from fermiscope.base.arrays import Array
from fermiscope.base.errors import FermiscopeError
from fermiscope.operators.molecular import MolecularHamiltonian
from fermiscope.plans.plan import Plan
from fermiscope.settings.orbital_rotations import OrbitalRotations
from fermiscope.strategies.rotations.dense import DenseProblem, Solution, logits_of

# A start near the optimum gets this part of the usual iterations.
_PART_OF_THE_ITERATIONS = 0.04
# If those lower the cost by more than this factor, the start was not near. It gets as many again for each unit beyond.
_FAR = 1.6
# In Hartree, as the designs' own limit. Above it, the earlier settings do not span the new target.
_LARGEST_BIAS = 1e-7


class Start(NamedTuple):
    bases: Array  # (K, channels, n, n)
    logits: Array  # (K,)
    cost: float  # the earlier plan's predicted variance times its shots


def start_from(earlier: object, hamiltonian: MolecularHamiltonian, channels: int, is_complex: bool) -> Start | None:
    """None if there is no earlier plan, or if its rotations are real where complex ones are needed or the reverse."""
    if earlier is None:
        return None
    if not isinstance(earlier, Plan) or not isinstance(earlier.settings, OrbitalRotations):
        raise FermiscopeError("start takes an earlier plan of the strategy optimized-rotations")
    orbitals = earlier.settings.orbitals
    if orbitals.shape[-1] != hamiltonian.orbitals:
        raise FermiscopeError(f"the plan to start from has {orbitals.shape[-1]} orbitals, not {hamiltonian.orbitals}")
    if np.iscomplexobj(orbitals) != is_complex:
        return None
    signs = np.ones((2, hamiltonian.orbitals))
    old = earlier.problem.molecule
    if old is not None:
        for spin in (0, 1):
            signs[spin] = _relative_signs(old, hamiltonian, spin)
    bases = (signs[:, :, None] * orbitals)[:, :channels]
    shots = earlier.setting_shots
    return Start(bases, logits_of(shots / shots.sum()), (earlier.predicted_error or np.inf) ** 2 * shots.sum())


def continued(problem: DenseProblem, start: Start, iterations: int) -> Solution | None:
    """The solution from that start, or None if its settings cannot measure the problem's target."""
    try:
        first = problem.solve(start.bases, start.logits, refinements=1)
    except np.linalg.LinAlgError:
        return None
    if not problem.bias_bound(first) < _LARGEST_BIAS:
        return None
    few = int(_PART_OF_THE_ITERATIONS * iterations)
    solution = problem.descended(first, few)
    if first.cost > _FAR * solution.cost:
        further = few * (first.cost / solution.cost - _FAR)
        return problem.descended(solution, int(min(further, iterations)))
    return solution


def _relative_signs(old: MolecularHamiltonian, new: MolecularHamiltonian, spin: int) -> Array:
    """(n,): the signs of the orbitals that make the old integrals most like the new. A mean field picks any."""
    n = new.orbitals
    old_one, old_two = old.spin_blocks()
    new_one, new_two = new.spin_blocks()
    one_body = (old_one[spin].conj() * new_one[spin]).real
    two_body = (old_two[2 * spin].conj() * new_two[2 * spin]).real
    # The dense design has at most 13 orbitals, so every choice can be tried. The last sign is free.
    choices = 1 - 2 * (np.arange(2 ** (n - 1))[:, None] >> np.arange(n) & 1)
    products = (choices[:, :, None] * choices[:, None]).reshape(len(choices), -1).astype(float)
    overlaps = products @ one_body.ravel() + (products @ two_body.reshape(n * n, -1) * products).sum(axis=1)
    return np.asarray(choices[overlaps.argmax()])
