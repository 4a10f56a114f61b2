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
from fermiscope.states.mean_field import SlaterState, electrons_of, hartree_fock
from fermiscope.states.sector import TOO_LARGE, SectorState, occupations, require_simulable

_LANCZOS_BELOW = 60_000
_DENSE_BELOW = 20
_SMALLEST_GAP = 0.1
_LANCZOS_VECTORS = 40
_DAVIDSON_VECTORS = 16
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
    solver, integrals = (direct_spin1, (h[0], g[0])) if hamiltonian.is_restricted else (direct_uhf, (h, g))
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
    limits.require_memory("amplitudes in the ground state", size, bytes_each, TOO_LARGE)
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

        def shifted(vector: Array) -> Array:
            steps.add()
            return act(vector.ravel()) - shift * vector.ravel()

        operator = LinearOperator((size, size), shifted, dtype=dtype)
        values, vectors = eigsh(operator, k=1, which="SA", v0=start, ncv=min(size - 1, _LANCZOS_VECTORS), tol=1e-11)
    return float(values[0]) + shift, vectors[:, 0]


def _davidson(label: str, act: Action, diagonal: Array, start: Array, tolerance: float) -> tuple[bool, float, Array]:
    from pyscf.lib import davidson1

    # It keeps each vector and its image.
    limits.require_memory("determinants to solve for", len(start), 8 * (2 * _DAVIDSON_VECTORS + 6), TOO_LARGE)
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
    """The state after one step of perturbation theory, with the diagonal of H as the unperturbed part."""
    reference = hartree_fock(hamiltonian)
    vector = state.rotated(reference.columns).ravel()
    act, diagonal = _in_orbitals_of(reference, hamiltonian)
    with one_thread():
        image = act(vector)
    energy = vector @ image
    vector = vector - (image - energy * vector) / np.maximum(diagonal - energy, _SMALLEST_GAP)
    return reference.from_own_orbitals(vector / np.linalg.norm(vector))


@lru_cache(maxsize=1)
def cisd(hamiltonian: MolecularHamiltonian) -> SectorState:
    """The lowest state within two excitations of the Hartree-Fock determinant."""
    require_simulable(hamiltonian.orbitals, electrons_of(hamiltonian))
    reference = hartree_fock(hamiltonian)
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
