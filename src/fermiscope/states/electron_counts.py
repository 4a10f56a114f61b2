"""A guess at how many electrons a Hamiltonian is meant for."""

from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np

from fermiscope.operators.molecular import Electrons, MolecularHamiltonian
from fermiscope.operators.register import Register
from fermiscope.states.mean_field import hartree_fock, lowest_determinant

# Ions and spin states are looked for within this many electrons of each spin.
_REACH = 2
# A converged SCF leaves a gradient far below this share of the largest Fock element, and other counts one far above.
_STATIONARY = 1e-4


def likeliest_electrons(hamiltonian: MolecularHamiltonian, register: Register) -> Electrons:
    """The counts of lowest mean-field energy; or nearby ones, if the orbitals are self-consistent only for those.

    That finds the ion or the spin state for which the orbitals were made.
    """
    allowed = [
        (alpha, beta)
        for beta, alpha in product(range(hamiltonian.orbitals + 1), repeat=2)
        if register.holds((alpha, beta)) and 0 < alpha + beta < register.modes
    ]

    @cache
    def energy(electrons: Electrons) -> float:
        own = replace(hamiltonian, electrons=electrons)
        return round(hartree_fock(own).energy(own), 9)  # so that a tie goes to more alpha electrons

    def near(centre: Electrons, among: list[Electrons]) -> list[Electrons]:
        return [counts for counts in among if np.abs(np.subtract(counts, centre)).max() <= _REACH]

    # The lowest spin projection holds a member of every multiplet.
    low_spin = [counts for counts in allowed if abs(counts[0] - counts[1]) <= 1] or allowed
    previous = None
    lowest = low_spin[len(low_spin) // 2]
    while lowest != previous:
        previous = lowest
        lowest = min(near(previous, low_spin), key=energy)

    self_consistent = [
        counts
        for counts in near(lowest, allowed)
        if _can_relax(counts, hamiltonian.orbitals) and _is_stationary(replace(hamiltonian, electrons=counts))
    ]
    return min(self_consistent, key=energy, default=lowest)


def _can_relax(electrons: Electrons, orbitals: int) -> bool:
    """An empty or a full spin is self-consistent in any orbitals."""
    return any(0 < count < orbitals for count in electrons)


def _is_stationary(hamiltonian: MolecularHamiltonian) -> bool:
    """Whether no rotation of the orbitals lowers the energy of the lowest determinant, to first order."""
    densities = lowest_determinant(hamiltonian)[:, None] * np.eye(hamiltonian.orbitals)
    fock = hamiltonian.fock(densities)
    gradient = fock @ densities - densities @ fock
    if hamiltonian.is_restricted:
        gradient = gradient.sum(axis=0)
    return bool(np.abs(gradient).max() <= _STATIONARY * np.abs(fock).max())
