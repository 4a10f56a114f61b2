"""Noticing two-electron integrals that were given in another order than chemists'.

Coulomb integrals (pq|sr), as a matrix from pq to rs, have no negative eigenvalue. Over real orbitals they
also have (pq|rs) = (qp|rs). With their indices shuffled they lose one or both.
"""

import numpy as np

from fermiscope.base.arrays import Array
from fermiscope.base.errors import warn
from fermiscope.operators.molecular import MolecularHamiltonian

# Any few orbitals show the order, and the work grows as their sixth power.
_ORBITALS = 12
_OTHER_ORDERS = {"physicists' order, <pq|rs>": (0, 2, 1, 3), "OpenFermion's physicists' order": (0, 3, 1, 2)}


def warn_of_other_order(hamiltonian: MolecularHamiltonian) -> None:
    if hamiltonian.has_real_orbitals:
        return
    _, (alpha, _, _) = hamiltonian.spin_blocks()
    sample = alpha[:_ORBITALS, :_ORBITALS, :_ORBITALS, :_ORBITALS]
    is_plausible = _is_coulomb(sample)
    for name, axes in _OTHER_ORDERS.items():
        reordered = sample.transpose(axes)
        has_real_orbitals = np.allclose(reordered, reordered.swapaxes(0, 1), rtol=0, atol=1e-7)
        if _is_coulomb(reordered) and (has_real_orbitals or not is_plausible):
            warn(
                f"the two-electron integrals look as if they are in {name}, but are read in chemists' order, (pq|rs); "
                f"if so, pass two_body.transpose{axes}"
            )
            return


def _is_coulomb(two_body: Array) -> bool:
    pairs = len(two_body) ** 2
    matrix = two_body.swapaxes(2, 3).reshape(pairs, pairs)
    tolerance = 1e-6 * np.abs(matrix).max()
    is_hermitian = np.abs(matrix - matrix.conj().T).max() <= tolerance
    # A lattice model can pass in any order, but lacks the repulsion (pp|qq) or the exchange (pq|qp) of some pair.
    repulsion = np.einsum("ppqq->pq", two_body).real
    exchange = np.einsum("pqqp->pq", two_body).real
    is_full = (repulsion > 0).all() and (exchange > 0).all()
    return bool(is_hermitian and is_full and np.linalg.eigvalsh(matrix)[0] >= -pairs * tolerance)
