"""Exact and CISD ground states of real molecular integrals, on PySCF's CI kernels."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from fermiscope.base import limits
from fermiscope.base.arrays import Array
from fermiscope.base.errors import FermiscopeError
from fermiscope.base.progress import Steps
from fermiscope.base.workers import one_thread
from fermiscope.operators.molecular import MolecularHamiltonian
from fermiscope.states.mean_field import SlaterState, electrons_of, hartree_fock, unrestricted_hartree_fock
from fermiscope.states.sector import TOO_MANY_DETERMINANTS, SectorState, occupations, require_simulable

_LANCZOS_BELOW = 60_000
_DENSE_BELOW = 20
_SMALLEST_GAP = 0.1
_LANCZOS_VECTORS = 40
_DAVIDSON_VECTORS = 16
# While the determinant weighs more than this in CISD, letting the spins apart gains too little to be worth its time.
_LEADING_WEIGHT = 0.8
# In Hartree, above what CISD is converged to.
_LEAST_GAIN = 1e-5
# A smaller part of a state is what the solver left unconverged.
_LEAST_PROJECTION = 1e-2
# A ground state with less of the favoured basis state than this may be the wrong one of a degenerate set.
_FAVOURED_AMPLITUDE = 0.5
# In Hartree: above what Lanczos resolves, and too small to change a state that is not degenerate.
_TIE_BREAK = 1e-7
_GROUND_STATE = "Solving for the ground state"

Action = Callable[[Array], Array]


def _in_orbitals_of(reference: SlaterState, hamiltonian: MolecularHamiltonian) -> tuple[Action, Array]:
    """H without its constant, as a function of flat CI vectors over the reference's orbitals; its diagonal."""
    from pyscf.fci import direct_spin1, direct_uhf

    n, electrons = reference.orbitals, reference.electrons
    (h_alpha, h_beta), blocks = hamiltonian.spin_blocks()
    a, b = reference.columns
    h = [a.T @ h_alpha @ a, b.T @ h_beta @ b]
    g = [
        np.ascontiguousarray(np.einsum("pqrs,pi,qj,rk,sl->ijkl", block, left, left, right, right, optimize=True))
        for block, (left, right) in zip(blocks, [(a, a), (a, b), (b, b)], strict=True)
    ]
    spins_are_alike = hamiltonian.is_restricted and np.array_equal(a, b)
    solver, integrals = (direct_spin1, (h[0], g[0])) if spins_are_alike else (direct_uhf, (h, g))
    absorbed = solver.absorb_h1e(*integrals, n, electrons, 0.5)

    def act(vector: Array) -> Array:
        return np.asarray(solver.contract_2e(absorbed, np.ascontiguousarray(vector), n, electrons)).ravel()

    return act, np.asarray(solver.make_hdiag(*integrals, n, electrons)).ravel()


def lowest_eigenpair(
    act: Action, size: int, dtype: type = float, *, favoured: int | None = None
) -> tuple[float, Array]:
    """Lanczos from a vector with a random part, which cannot be trapped in the wrong symmetry. Among
    degenerate states it finds the one nearest the `favoured` basis state."""
    from scipy.sparse.linalg import LinearOperator, eigsh

    bytes_each = (_LANCZOS_VECTORS + 5) * np.dtype(dtype).itemsize
    limits.require_memory("amplitudes in the ground state", size, bytes_each, TOO_MANY_DETERMINANTS)
    start = np.random.default_rng(0).normal(size=size)
    if favoured is not None:
        start[favoured] = 300 * np.sqrt(size)
    if size < _DENSE_BELOW:
        values, vectors = np.linalg.eigh(np.column_stack([act(unit) for unit in np.eye(size)]))
        lowest = vectors[:, values < values[0] + 1e-10]
        nearest = lowest @ (lowest.conj().T @ start)
        return float(values[0]), nearest / np.linalg.norm(nearest)
    # ARPACK's tolerance is relative, so it fails on an eigenvalue of 0 unless that is moved away.
    shift = 1 + 10 * float(np.linalg.norm(act(start)) / np.linalg.norm(start))
    with Steps(_GROUND_STATE, expected=5 * _LANCZOS_VECTORS) as steps:

        def lanczos(lowered_by: Array | float) -> tuple[float, Array]:
            def shifted(vector: Array) -> Array:
                steps.add()
                return act(vector.ravel()) - lowered_by * vector.ravel()

            operator = LinearOperator((size, size), shifted, dtype=dtype)
            vectors_kept = min(size - 1, _LANCZOS_VECTORS)
            values, vectors = eigsh(operator, k=1, which="SA", v0=start, ncv=vectors_kept, tol=1e-11)
            return float(values[0]) + shift, vectors[:, 0]

        energy, vector = lanczos(shift)
        if favoured is not None and abs(vector[favoured]) < _FAVOURED_AMPLITUDE:
            # Rounding can bring up another state of the same energy. Lowering the favoured one tells them apart.
            _, nearest = lanczos(shift + _TIE_BREAK * (np.arange(size) == favoured))
            if abs(nearest[favoured]) > abs(vector[favoured]) + _LEAST_PROJECTION:
                vector = nearest
    return energy, vector


def _davidson(label: str, act: Action, diagonal: Array, start: Array, tolerance: float) -> tuple[bool, float, Array]:
    from pyscf.lib import davidson1

    # It keeps each vector and its image.
    limits.require_memory(
        "determinants to solve for", len(start), 8 * (2 * _DAVIDSON_VECTORS + 6), TOO_MANY_DETERMINANTS
    )
    with Steps(label, expected=30) as steps:

        def act_on_all(vectors: list[Array]) -> list[Array]:
            steps.add()
            return [act(vector) for vector in vectors]

        unit = start / np.linalg.norm(start)
        converged, values, vectors = davidson1(
            act_on_all, [unit], diagonal, tol=tolerance, max_cycle=300, max_space=_DAVIDSON_VECTORS, verbose=0
        )
    return bool(converged[0]), float(values[0]), vectors[0]


def full_ci(hamiltonian: MolecularHamiltonian) -> tuple[float, SectorState]:
    """The lowest state with the Hamiltonian's electron counts, whatever its spin or symmetry."""
    require_simulable(hamiltonian.orbitals, electrons_of(hamiltonian))
    reference = hartree_fock(hamiltonian)
    act, diagonal = _in_orbitals_of(reference, hamiltonian)
    if len(diagonal) < _LANCZOS_BELOW:
        energy, vector = lowest_eigenpair(act, len(diagonal), favoured=0)
    else:
        # The noise on low determinants lets a state of another symmetry win if it is lower.
        start = 0.1 * np.random.default_rng(0).normal(size=len(diagonal)) * np.exp(-4 * (diagonal - diagonal.min()))
        start[0] += 1
        converged, energy, vector = _davidson(_GROUND_STATE, act, diagonal, start, 1e-10)
        if not converged:
            raise FermiscopeError("the ground state did not converge; pass a state of your own with --state")
    return energy + hamiltonian.constant, reference.from_own_orbitals(vector)


def perturbed(state: SectorState, hamiltonian: MolecularHamiltonian) -> SectorState:
    """After one step of perturbation theory. The unperturbed part is H's diagonal in the orbitals of `cisd`."""
    _, reference = _cisd_with_reference(hamiltonian)
    vector = state.rotated(reference.columns).ravel()
    act, diagonal = _in_orbitals_of(reference, hamiltonian)
    with one_thread():
        image = act(vector)
    energy = vector @ image
    vector = vector - (image - energy * vector) / np.maximum(diagonal - energy, _SMALLEST_GAP)
    return reference.from_own_orbitals(vector / np.linalg.norm(vector))


def cisd(hamiltonian: MolecularHamiltonian) -> SectorState:
    """The lowest state within two excitations of the Hartree-Fock determinant.

    Where a bond is breaking that is a poor guess. The unrestricted determinant's then takes its place, projected on the
    lowest spin, if its energy is lower.
    """
    return _cisd_with_reference(hamiltonian)[0]


@lru_cache(maxsize=1)
def _cisd_with_reference(hamiltonian: MolecularHamiltonian) -> tuple[SectorState, SlaterState]:
    require_simulable(hamiltonian.orbitals, electrons_of(hamiltonian))
    reference = hartree_fock(hamiltonian)
    state = _cisd_on(reference, hamiltonian)
    amplitudes = state.rotated(reference.columns).ravel()
    if not hamiltonian.is_restricted or amplitudes[0] ** 2 > _LEADING_WEIGHT:
        return state, reference

    unrestricted = unrestricted_hartree_fock(hamiltonian)
    projected = _lowest_spin_part(_cisd_on(unrestricted, hamiltonian))
    if projected is None:
        return state, reference
    act, _ = _in_orbitals_of(reference, hamiltonian)
    rival = projected.rotated(reference.columns).ravel()
    with one_thread():
        gain = amplitudes @ act(amplitudes) - rival @ act(rival)
    return (projected, unrestricted) if gain > _LEAST_GAIN else (state, reference)


def _cisd_on(reference: SlaterState, hamiltonian: MolecularHamiltonian) -> SectorState:
    alpha, beta = (occupations(reference.orbitals, count)[:, count:].sum(axis=1) for count in reference.electrons)
    kept = np.flatnonzero(alpha[:, None] + beta <= 2)
    if len(kept) == 1:
        return reference.to_sector()
    act, diagonal = _in_orbitals_of(reference, hamiltonian)

    def embed(vector: Array) -> Array:
        full = np.zeros(len(diagonal))
        full[kept] = vector
        return full

    start = np.eye(1, len(kept))[0]
    with one_thread():
        _, _, vector = _davidson("Solving CISD", lambda v: act(embed(v))[kept], diagonal[kept], start, 1e-7)
    return reference.from_own_orbitals(embed(vector))


def _lowest_spin_part(state: SectorState) -> SectorState | None:
    """Löwdin's projection of a real state on the least total spin that its electrons allow. None if it has none."""
    from pyscf.fci.spin_op import contract_ss

    electrons = sum(state.electrons)
    lowest = abs(state.electrons[0] - state.electrons[1]) / 2
    highest = min(electrons, 2 * state.orbitals - electrons) / 2
    amplitudes = state.amplitudes
    for spin in np.arange(highest, lowest, -1):
        squared_spin = contract_ss(amplitudes, state.orbitals, state.electrons).reshape(amplitudes.shape)
        unwanted = spin * (spin + 1)
        amplitudes = (unwanted * amplitudes - squared_spin) / (unwanted - lowest * (lowest + 1))
    norm = np.linalg.norm(amplitudes)
    if norm < _LEAST_PROJECTION:
        return None
    return SectorState(amplitudes / norm, state.orbitals, state.electrons)
