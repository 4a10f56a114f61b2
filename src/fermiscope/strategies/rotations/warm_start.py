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
# Among several targets, one with a small variance hardly shows in the cost, and is the last to converge. The energy of
# a stretched bond within an RDM is such a one. So they take more iterations from further away, and all from this far.
_REACH_FOR_SEVERAL = 0.15
# In Hartree, as the designs' own limit. Above it, the earlier settings do not span the new target.
_LARGEST_BIAS = 1e-7


class Start(NamedTuple):
    bases: Array  # (K, channels, n, n)
    logits: Array  # (K,)
    cost: float  # the earlier plan's predicted variance times its shots
    distance: float  # the largest change of an integral since then, in Hartree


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
    distance = 0.0
    old = earlier.problem.molecule
    if old is not None:
        for spin in (0, 1):
            signs[spin] = _relative_signs(old, hamiltonian, spin)
        distance = _distance(old, hamiltonian, signs[0])
    bases = (signs[:, :, None] * orbitals)[:, :channels]
    shots = earlier.setting_shots
    cost = (earlier.predicted_error or np.inf) ** 2 * shots.sum()
    return Start(bases, logits_of(shots / shots.sum()), cost, distance)


def continued(problem: DenseProblem, start: Start, iterations: int) -> Solution | None:
    """The solution from that start, or None if it is too far away or its settings cannot measure the target."""
    part = _PART_OF_THE_ITERATIONS
    if problem.family.target.ndim > 1:
        part = max(part, start.distance / _REACH_FOR_SEVERAL)
    if part >= 1:
        return None
    try:
        first = problem.solve(start.bases, start.logits, refinements=1)
    except np.linalg.LinAlgError:
        return None
    if not problem.bias_bound(first) < _LARGEST_BIAS:
        return None
    few = int(part * iterations)
    solution = problem.descended(first, few)
    if first.cost > _FAR * solution.cost:
        further = few * (first.cost / solution.cost - _FAR)
        return problem.descended(solution, int(min(further, iterations)))
    return solution


def _distance(old: MolecularHamiltonian, new: MolecularHamiltonian, signs: Array) -> float:
    """Of the alpha electrons' integrals. A shift of all the orbitals' energies is only a constant."""
    (old_one, *_), (old_two, *_) = old.spin_blocks()
    (new_one, *_), (new_two, *_) = new.spin_blocks()
    of_pairs = np.outer(signs, signs)
    one_body = new_one - of_pairs * old_one
    one_body = one_body - np.trace(one_body) / len(signs) * np.eye(len(signs))
    return float(max(np.abs(one_body).max(), np.abs(new_two - np.multiply.outer(of_pairs, of_pairs) * old_two).max()))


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
