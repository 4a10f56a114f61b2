"""Where the dense design starts its descent."""

import numpy as np

from fermiscope.base.arrays import Array
from fermiscope.operators.factorization import double_factorize
from fermiscope.operators.molecular import MolecularHamiltonian
from fermiscope.schedules.matchings import round_robin
from fermiscope.states.mean_field import hartree_fock
from fermiscope.strategies.rotation_design.turning import turned

# Symmetric bases are stationary points and span too little, so all are nudged, and repeats more. In radians.
_NUDGE = 0.03
_NUDGE_OF_A_REPEAT = 0.5


def starting_bases(hamiltonian: MolecularHamiltonian, channels: int, rng: np.random.Generator) -> Array:
    """(settings, channels, n, n): more settings than the constraint needs.

    They are Hartree-Fock's orbitals, the one-body eigenbasis, a round robin of 45° turns, and the factorisation.
    """
    n = hamiltonian.orbitals
    reference = hartree_fock(hamiltonian).columns
    factors = double_factorize(hamiltonian, 0.0)
    _, one_body_basis = np.linalg.eigh(factors.one_body)
    known = np.concatenate([[reference, one_body_basis], reference @ _round_robin_turns(n)[:, None], factors.orbitals])

    spare = n + 2 if channels == 1 else 2
    count = n * (n + 1) // 2 + spare
    bases = known[np.arange(count) % len(known), :channels]
    nudges = np.where(np.arange(count) < len(known), _NUDGE, _NUDGE_OF_A_REPEAT)
    angles = rng.normal(size=(count, channels * n * (n - 1) // 2))
    return turned(bases, nudges[:, None] * angles)


def _round_robin_turns(n: int) -> Array:
    """(rounds, n, n): in each, disjoint pairs of orbitals turn by 45°. Every pair does so once."""
    matchings = round_robin(n)
    turns = np.tile(np.eye(n), (len(matchings), 1, 1))
    for turn, partners in zip(turns, matchings, strict=True):
        turn[np.arange(n), partners] += np.sign(partners - np.arange(n))
        turn /= np.linalg.norm(turn, axis=0)
    return turns
