"""Operators that treat both spins alike, as vectors, and the products of occupations that measure them.

E_u are the Hermitian spin-summed one-body operators, one for each coordinate of `pairs`. A two-body operator is
Σ T_uv E_u E_v with a real symmetric T, and its vector lists the entries u ≤ v in orthonormal coordinates. After an
orbital rotation, N_p is Σ_u P_pu E_u, where P_p is the projector on orbital p. The features of a setting are the
products N_p N_q, in the coordinates of a symmetric matrix over orbitals.

K counts the settings and n the orbitals. `by_x` is a derivative by x.
"""

import numpy as np
import scipy.sparse

from fermiscope.base.arrays import Array, kernel
from fermiscope.operators.factorization import Symmetric, exchange_shifted, pair_coordinates
from fermiscope.operators.molecular import MolecularHamiltonian
from fermiscope.operators.symmetries import Symmetries


class SpinFreeSpace:
    """The two-body operators on n orbitals.

    Args:
        n: The number of orbitals.
        is_complex: Without it, only the operators that real rotations measure, which have (pq|rs) = (qp|rs).
        kept: For each entry u ≤ v, whether the vectors list it. By default all are.
    """

    def __init__(self, n: int, is_complex: bool, kept: Array | None = None) -> None:
        self.orbitals = n
        self.is_complex = is_complex
        self.features = Symmetric(n)
        self.pairs = pair_coordinates(n, is_complex)
        self.pair_count = len(self.pairs.flat(np.eye(n)))
        entries = Symmetric(self.pair_count)
        listed = slice(None) if kept is None else kept
        self.left = entries.rows[listed]
        self.right = entries.columns[listed]
        self.scale = entries.scale[listed]

    @classmethod
    def allowed_by(cls, symmetries: Symmetries, spin_modes: Array) -> "SpinFreeSpace":
        """Without the entries whose mean is 0 in a state with these symmetries. `spin_modes` is (2, n)."""
        n = spin_modes.shape[1]
        whole = cls(n, is_complex=True)
        labels = _mode_labels(symmetries, 2 * n)[spin_modes]
        first, second = np.hstack([np.triu_indices(n), np.triu_indices(n, 1)])
        pair_labels = labels[:, first] ^ labels[:, second]  # (2, pairs): for the alpha part of E_u, and the beta one
        kept = (pair_labels[:, None, whole.left] == pair_labels[None, :, whole.right]).any(axis=(0, 1))
        if symmetries.real:
            is_imaginary = np.arange(whole.pair_count) >= n * (n + 1) // 2
            kept &= is_imaginary[whole.left] == is_imaginary[whole.right]
        return cls(n, is_complex=True, kept=kept)

    def __len__(self) -> int:
        return len(self.scale)

    def parts(self, operator: MolecularHamiltonian) -> tuple[Array, Array]:
        """The (pairs,) coefficients of E_u and the vector of the rest, for restricted integrals."""
        one_body = self.pairs.flat(exchange_shifted(operator.one_body, operator.two_body))
        return one_body, self._flat(self.pairs.flat_tensor(operator.two_body) / 2)

    def folded(self, operator: MolecularHamiltonian, electrons: int) -> Array:
        """The vector that equals the operator, less its constant, on states with that many electrons."""
        one_body, two_body = self.parts(operator)
        times_number = np.outer(one_body, self.pairs.flat(np.eye(self.orbitals))) / electrons
        return np.asarray(two_body + self._flat(times_number + times_number.T) / 2)

    def lift(self, bases: Array) -> Array:
        """(K, features, entries): the vector of each feature, for (K, n, n) bases."""
        projectors = self.pairs.projectors(bases)
        lifted = np.empty((len(bases), len(self.features.rows), len(self.left)))
        at_left, at_right = (projectors.take(entries, axis=2) for entries in (self.left, self.right))
        _lift(at_left, at_right, self.features.rows, self.features.columns, lifted)
        lifted *= np.outer(self.features.scale, self.scale / 2)
        return lifted

    def pulled_back(self, bases: Array, by_lift: Array) -> Array:
        """(K, n, n): the derivative by the bases' real parts, plus i times that by their imaginary parts."""
        scaled = by_lift * np.outer(self.features.scale, self.scale / 2)
        indices = (self.features.rows, self.features.columns, self.left, self.right)
        return self.pairs.through_projectors(_by_projectors(self.pairs.projectors(bases), *indices, scaled), bases)

    def to_rdms(self, electrons: int) -> tuple[scipy.sparse.csr_array, scipy.sparse.csr_array]:
        """The maps from the entries' means to ⟨p† q⟩ and to ⟨p† r† s q⟩, at that number of electrons.

        Returns:
            Complex matrices of shapes (n², entries) and (n⁴, entries), with rows pq and pqrs.
        """
        n = self.orbitals
        size = self.pair_count
        positions = np.concatenate([self.left * size + self.right, self.right * size + self.left])
        columns = np.tile(np.arange(len(self)), 2)
        unpacking = scipy.sparse.csr_array((np.tile(self.scale / 2, 2), (positions, columns)), (size**2, len(self)))
        hops = scipy.sparse.csr_array(self.hops)
        symmetrised = scipy.sparse.kron(hops, hops, "csr") @ unpacking  # ⟨E_pq E_rs + E_rs E_pq⟩ / 2

        tracing = scipy.sparse.kron(scipy.sparse.eye_array(n * n), np.eye(n).reshape(1, -1), "csr")
        one_body = tracing @ symmetrised / electrons
        p, q, r, s = np.indices((n,) * 4).reshape(4, -1)
        contractions = one_body[p * n + s] * (q == r)[:, None] + one_body[r * n + q] * (p == s)[:, None]
        return one_body, scipy.sparse.csr_array(symmetrised - contractions / 2)

    @property
    def one_body_pairs(self) -> Array:
        """The u whose E_u the symmetries allow. Pair 0 is an occupation, which every symmetry allows."""
        return np.asarray(self.right[self.left == 0])

    @property
    def hops(self) -> Array:
        """(n², pairs): each E_pq from the E_u."""
        return np.asarray(self.pairs.full(np.eye(self.pair_count)).conj().reshape(self.pair_count, -1).T)

    def _flat(self, tensor: Array) -> Array:
        return np.asarray(tensor[self.left, self.right] * self.scale)


def _mode_labels(symmetries: Symmetries, modes: int) -> Array:
    """(modes,): a bit for each symmetry that is the parity of a set of modes, set if the mode is among them."""
    majorana_labels = symmetries.demand(modes, 1).labels.reshape(modes, 2)
    splits_a_mode = np.bitwise_or.reduce(majorana_labels[:, 0] ^ majorana_labels[:, 1])
    return np.asarray(majorana_labels[:, 0] & ~splits_a_mode)


@kernel
def _lift(at_left: Array, at_right: Array, first: Array, second: Array, lifted: Array) -> None:
    """P_pu P_qv + P_qu P_pv, for each setting, each pair of orbitals p, q and each entry u, v."""
    for k in range(len(lifted)):
        for feature in range(len(first)):
            p = first[feature]
            q = second[feature]
            for entry in range(lifted.shape[2]):
                product = at_left[k, p, entry] * at_right[k, q, entry]
                lifted[k, feature, entry] = product + at_left[k, q, entry] * at_right[k, p, entry]


@kernel
def _by_projectors(projectors: Array, first: Array, second: Array, left: Array, right: Array, by_lift: Array) -> Array:
    """The reverse of `_lift`."""
    slopes = np.zeros_like(projectors)
    for k in range(len(projectors)):
        for feature in range(len(first)):
            p = first[feature]
            q = second[feature]
            for entry in range(len(left)):
                u = left[entry]
                v = right[entry]
                slope = by_lift[k, feature, entry]
                slopes[k, p, u] += slope * projectors[k, q, v]
                slopes[k, q, v] += slope * projectors[k, p, u]
                slopes[k, q, u] += slope * projectors[k, p, v]
                slopes[k, p, v] += slope * projectors[k, q, u]
    return slopes
