"""The RDMs up to the fourth, as PySCF's NEVPT2 wants them: products of the spin-summed E_pq, not normal-ordered."""

from functools import cached_property

import numpy as np
import scipy.sparse

from fermiscope.base.arrays import Array
from fermiscope.operators.molecular import MolecularHamiltonian
from fermiscope.states.mean_field import electrons_of
from fermiscope.states.spin_free_ci import spin_summed_hops


class HigherRDMs:
    """Those of a real (determinants, determinants) density matrix.

    All orders come from one matrix, so the large terms that cancel in NEVPT2 cancel in the noise as well.
    """

    def __init__(self, hamiltonian: MolecularHamiltonian, density: Array) -> None:
        self._hamiltonian = hamiltonian
        self._density = density
        n = hamiltonian.orbitals
        size = len(density)
        self._stacked_hops = spin_summed_hops(n, electrons_of(hamiltonian))
        self._hops = self._stacked_hops.toarray().reshape(n, n, size, size)

    @cached_property
    def products(self) -> list[Array]:
        """⟨E_pq⟩, ⟨E_pq E_rs⟩ and ⟨E_pq E_rs E_tu⟩."""
        one = np.tensordot(self._hops, self._density)
        two = self._after_two_hops(np.eye(len(self._density))[None, None])[..., 0, 0]
        return [one, two, self._after_two_hops(self._hops)]

    def intermediate(self, name: str) -> Array:
        """PySCF's "A16" or "A22", each (n,) × 6: the only places where the fourth order enters."""
        from pyscf.mrpt.nevpt2 import make_a16, make_a22

        hamiltonian = self._hamiltonian
        make = {"A16": make_a16, "A22": make_a22}[name]
        physicists = hamiltonian.two_body.transpose(0, 2, 1, 3)
        rdms = {"2": self.products[1], "3": self.products[2], **self._contracted}
        return np.asarray(
            make(hamiltonian.one_body, physicists, rdms, None, hamiltonian.orbitals, hamiltonian.electrons)
        )

    @cached_property
    def _contracted(self) -> dict[str, Array]:
        """Σ (ae|df) ⟨E_pq E_rs E_ce E_df⟩ with last axes c, a; and the same with E_ec, and last axes a, c."""
        fields = np.tensordot(self._hamiltonian.two_body, self._hops)
        return {
            "f3ca": self._after_two_hops(np.einsum("ceij,aejk->caik", self._hops, fields, optimize=True)),
            "f3ac": self._after_two_hops(np.einsum("ecij,aejk->acik", self._hops, fields, optimize=True)),
        }

    def _after_two_hops(self, operators: Array) -> Array:
        """⟨E_pq E_rs X⟩, for matrices X on the last two of four axes. Their first two axes come last."""
        n = self._hamiltonian.orbitals
        transposed = (operators @ self._density).mT.reshape(-1, self._density.size)
        return np.asarray(self._pairs_of_hops @ transposed.T).reshape(n, n, n, n, *operators.shape[:2])

    @cached_property
    def _pairs_of_hops(self) -> scipy.sparse.csr_array:
        """(n⁴, determinants²): each E_pq E_rs as one row."""
        n = self._hamiltonian.orbitals
        size = len(self._density)
        # Block (pq, sr) of this is E_pq E_rs, since the transpose of E_sr is E_rs.
        blocks = (self._stacked_hops @ self._stacked_hops.T).tocoo()
        first, row = np.divmod(blocks.row, size)
        second, column = np.divmod(blocks.col, size)
        s, r = np.divmod(second, n)
        places = ((first * n + r) * n + s, row * size + column)
        return scipy.sparse.csr_array((blocks.data, places), (n**4, size**2))
