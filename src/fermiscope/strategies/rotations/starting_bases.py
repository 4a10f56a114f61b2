"""Where the dense design starts its descent."""

import numpy as np

from fermiscope.base.arrays import Array
from fermiscope.operators.factorization import Hermitian, double_factorize
from fermiscope.operators.molecular import MolecularHamiltonian
from fermiscope.schedules.matchings import round_robin
from fermiscope.states.mean_field import hartree_fock
from fermiscope.states.spin_free_ci import mean_field_orbitals
from fermiscope.strategies.rotations.turning import turned

# Symmetric bases are stationary points and span too little, so all are nudged, and repeats more. In radians.
_NUDGE = 0.03
_NUDGE_OF_A_REPEAT = 0.5


def setting_count(n: int, is_complex: bool) -> int:
    """A few more settings than span every spin-free operator. Complex rotations have twice as many to span."""
    spanning = n * (n + 1) if is_complex else n * (n + 1) // 2
    return spanning + n + 2


def starting_bases(hamiltonian: MolecularHamiltonian, channels: int, rng: np.random.Generator) -> Array:
    """(settings, channels, n, n): more settings than the constraint needs.

    They are Hartree-Fock's orbitals, the one-body eigenbasis, a round robin of 45° turns, and the factorisation.
    """
    n = hamiltonian.orbitals
    reference = hartree_fock(hamiltonian).columns
    factors = double_factorize(hamiltonian, 0.0)
    _, one_body_basis = np.linalg.eigh(factors.one_body)
    known = np.concatenate([[reference, one_body_basis], reference @ _round_robin_turns(n)[:, None], factors.orbitals])

    count = setting_count(n, is_complex=False) if channels == 1 else n * (n + 1) // 2 + 2
    bases = known[np.arange(count) % len(known), :channels]
    nudges = np.where(np.arange(count) < len(known), _NUDGE, _NUDGE_OF_A_REPEAT)
    angles = rng.normal(size=(count, channels * n * (n - 1) // 2))
    return turned(bases, nudges[:, None] * angles)


def complex_starting_bases(hamiltonian: MolecularHamiltonian, count: int, rng: np.random.Generator) -> Array:
    """(count, 1, n, n): as `starting_bases`, for restricted integrals, with the 45° turns also taken at a phase."""
    n = hamiltonian.orbitals
    reference = mean_field_orbitals(hamiltonian)
    turns = _round_robin_turns(n)
    phased_turns = np.where(np.eye(n, dtype=bool), turns, 1j * np.abs(turns))
    pairs = Hermitian(n)
    values, vectors = np.linalg.eigh(pairs.flat_tensor(hamiltonian.two_body))
    largest = np.argsort(-np.abs(values))[: n * (n + 1) // 2]
    _, square_bases = np.linalg.eigh(pairs.full(vectors.T[largest]))
    _, one_body_basis = np.linalg.eigh(hamiltonian.one_body)
    known = np.concatenate([[reference, one_body_basis], reference @ turns, reference @ phased_turns, square_bases])

    bases = known[np.arange(count) % len(known), None]
    nudges = np.where(np.arange(count) < len(known), _NUDGE, _NUDGE_OF_A_REPEAT)
    angles = rng.normal(size=(count, n * (n - 1))).view(complex)
    return turned(bases, nudges[:, None] * angles)


def _round_robin_turns(n: int) -> Array:
    """(rounds, n, n): in each, disjoint pairs of orbitals turn by 45°. Every pair does so once."""
    matchings = round_robin(n)
    turns = np.tile(np.eye(n), (len(matchings), 1, 1))
    for turn, partners in zip(turns, matchings, strict=True):
        turn[np.arange(n), partners] += np.sign(partners - np.arange(n))
        turn /= np.linalg.norm(turn, axis=0)
    return turns
