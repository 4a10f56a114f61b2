"""CI for restricted integrals that may be complex, or that must be solved in orbitals that the caller fixes."""

from functools import lru_cache

import numpy as np
import scipy.sparse

from fermiscope.base.arrays import Array
from fermiscope.operators.factorization import exchange_shifted
from fermiscope.operators.molecular import Electrons, MolecularHamiltonian
from fermiscope.states.configuration_interaction import lowest_eigenpair
from fermiscope.states.mean_field import electrons_of, hartree_fock
from fermiscope.states.sector import SectorState, determinants, occupations

# The mean field only guides a plan, so it need not converge. The damping keeps it from oscillating.
_FIELD_ROUNDS = 60
_FIELD_DAMPING = 0.5
# In Hartree. It bounds the first-order amplitudes of determinants that lie close to the state.
_SMALLEST_GAP = 0.1


def mean_field_orbitals(hamiltonian: MolecularHamiltonian) -> Array:
    """(n, n): Hartree-Fock's orbitals as columns, the occupied ones first. Complex ones are relaxed too."""
    reference = hartree_fock(hamiltonian)
    best = reference.columns[0]
    if hamiltonian.has_real_orbitals:
        return np.asarray(best)

    def densities_of(columns: Array) -> Array:
        return np.asarray(columns.conj() * reference.fillings[:, None] @ columns.T)

    lowest = reference.energy(hamiltonian)
    _, columns = np.linalg.eigh(hamiltonian.one_body)
    field = hamiltonian.one_body
    for _ in range(_FIELD_ROUNDS):
        densities = densities_of(columns)
        fock = hamiltonian.fock(densities)
        energy = hamiltonian.mean_field_energy(densities, fock)
        if energy < lowest:
            best = columns
            lowest = energy
        field = _FIELD_DAMPING * field + (1 - _FIELD_DAMPING) * fock.mean(axis=0)
        _, columns = np.linalg.eigh(field)
    return np.asarray(best)


def cisd_in(hamiltonian: MolecularHamiltonian, columns: Array, *, corrected: bool = False) -> SectorState:
    """The lowest state within two excitations of the determinant that fills the first of these (n, n) columns.

    With `corrected`, the higher excitations that first-order perturbation theory gives it are mixed in, with a
    phase of i and half their weight.
    """
    n = hamiltonian.orbitals
    electrons = electrons_of(hamiltonian)
    one_body = columns.conj().T @ hamiltonian.one_body @ columns
    factors = [columns.conj(), columns] * 2
    two_body = np.einsum("pqrs,pi,qj,rk,sl->ijkl", hamiltonian.two_body, *factors, optimize=True)
    shifted = exchange_shifted(one_body, two_body).reshape(-1, 1)
    hops = spin_summed_hops(n, electrons)

    def act(vector: Array) -> Array:
        inner = two_body.reshape(n * n, -1) / 2 @ (hops @ vector).reshape(n * n, -1) + shifted * vector
        # The transpose of E_pq is E_qp.
        return np.asarray(hops.T @ inner.reshape(n, n, -1).swapaxes(0, 1).ravel())

    alpha, beta = (occupations(n, count)[:, count:].sum(axis=1) for count in electrons)
    kept = np.flatnonzero(alpha[:, None] + beta <= 2)

    def embedded(part: Array) -> Array:
        vector = np.zeros(hops.shape[1], two_body.dtype)
        vector[kept] = part
        return vector

    energy, part = lowest_eigenpair(lambda v: act(embedded(v))[kept], len(kept), two_body.dtype.type, favoured=0)
    vector = embedded(part)
    if corrected:
        from pyscf.fci.direct_spin1 import make_hdiag

        diagonal = make_hdiag(one_body.real.copy(), two_body.real.copy(), n, electrons).ravel()
        correction = (energy * vector - act(vector)) / np.maximum(diagonal - energy, _SMALLEST_GAP)
        vector = vector + 1j * correction / np.sqrt(2)
    own = SectorState(vector / np.linalg.norm(vector), n, electrons)
    return SectorState(own.rotated(np.stack([columns.conj().T] * 2)), n, electrons)


@lru_cache(maxsize=1)
def spin_summed_hops(n: int, electrons: Electrons) -> scipy.sparse.csr_array:
    """(n² × determinants, determinants): the matrices of the spin-summed a†_p a_q, one above another."""
    from pyscf.fci.cistring import gen_linkstr_index

    size = determinants(n, electrons)
    places = np.arange(size).reshape(len(occupations(n, electrons[0])), -1)
    total = scipy.sparse.csr_array((n * n * size, size))
    for count, by_string in zip(electrons, (places, places.T), strict=True):
        if count == 0:
            continue
        p, q, target, sign = np.moveaxis(gen_linkstr_index(range(n), count).astype(np.int64), 2, 0)
        rows = (p * n + q)[..., None] * size + by_string[target]
        signs, sources = np.broadcast_arrays(sign[..., None], by_string[:, None])
        total += scipy.sparse.csr_array((signs.ravel(), (rows.ravel(), sources.ravel())), total.shape)
    return total
