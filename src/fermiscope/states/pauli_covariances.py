"""The means and second moments of commuting Pauli operators, on a list of amplitudes."""

import numpy as np

from fermiscope.base.arrays import Array
from fermiscope.operators.pauli import Paulis
from fermiscope.states.qubit import QubitState


def _images_under(paulis: Paulis, state: QubitState) -> tuple[Array, Array]:
    """The basis states of P|ψ⟩ and their amplitudes, each (operators, amplitudes)."""
    flips = paulis.x.astype(np.int64)
    sign_changes = np.bitwise_count(paulis.z.astype(np.int64) & state.indices)
    phases = np.array([1, 1j, -1, -1j])[(paulis.phase[:, None] + 2 * sign_changes) % 4]
    return flips ^ state.indices, phases * state.amplitudes


def means_and_products(paulis: Paulis, state: QubitState) -> tuple[Array, Array]:
    """⟨P_i⟩, (operators,), and ⟨P_i P_j⟩, (operators, operators), for Hermitian operators that commute."""
    import scipy.sparse

    destinations, amplitudes = _images_under(paulis, state)
    means = (state.at(destinations).conj() * amplitudes).sum(axis=1).real
    _, columns = np.unique(destinations, return_inverse=True)
    row_starts = np.arange(len(destinations) + 1) * len(state.indices)
    images = scipy.sparse.csr_array((amplitudes.ravel(), columns.ravel(), row_starts))
    return means, (images.conj() @ images.T).toarray().real
