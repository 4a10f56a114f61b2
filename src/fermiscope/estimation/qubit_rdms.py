"""The density matrices of small sets of qubits, from counts."""

from collections.abc import Sequence

import numpy as np

from fermiscope.base.arrays import Array
from fermiscope.base.errors import FermiscopeError
from fermiscope.estimation.measurements import Measurements
from fermiscope.estimation.pooling import expectations
from fermiscope.estimation.rdms import RDMs, warn_of_unread
from fermiscope.estimation.tensors import Tensor, marginals, packed_rdm
from fermiscope.plans.targets import QubitRDM
from fermiscope.schedules.subsets import subsets


class QubitRDMs(RDMs):
    """The marginals of every set of qubits up to the plan's order. The attributes `order`, `qubits`,
    `shots` and `kept_fraction` describe the data."""

    def __init__(self, measured: Measurements, target: QubitRDM) -> None:
        super().__init__(measured, target)
        self._target, self.qubits = target, target.qubits
        self._found = expectations(measured, target.space, target.space.signatures)
        warn_of_unread(self._found)

    def __repr__(self) -> str:
        return f"QubitRDMs(order={self.order}, qubits={self.qubits}, shots={self.shots})"

    @property
    def uncovered(self) -> Array:
        """The Pauli operators that no word read, as labels with letter j for qubit j."""
        labels, starts = [], self._target.space.starts
        for k in range(1, self.order + 1):
            sets, words = np.divmod(np.flatnonzero(np.isnan(self._found.means[starts[k - 1] : starts[k]])), 3**k)
            letters = np.full((len(sets), self.qubits), "I")
            np.put_along_axis(
                letters, self.qubit_sets(k)[sets], np.array(list("XYZ"))[words[:, None] // 3 ** np.arange(k) % 3], 1
            )
            labels += ["".join(row) for row in letters]
        return np.array(labels, str)

    def marginal(self, qubits: Sequence[int]) -> Tensor:
        """The density matrix of these qubits. As in Qiskit, the first is the lowest bit of a matrix index."""
        k = self._checked(len(qubits))
        if len(set(qubits)) < k or not set(qubits) <= set(range(self.qubits)):
            raise FermiscopeError(f"{list(qubits)} are not distinct qubits from 0 to {self.qubits - 1}")
        indices = (np.arange(2**k)[:, None] >> np.argsort(qubits) & 1) @ (1 << np.arange(k))
        ascending = marginals(self._target.space, np.sort(qubits)[None], self._found)
        return Tensor(*(part[0][np.ix_(indices, indices)] for part in ascending))

    def packed(self, order: int | None = None) -> Tensor:
        """All the marginals of an order, the highest by default, in the order of `qubit_sets`."""
        return packed_rdm(self._target, self._checked(order), self._found)

    def qubit_sets(self, order: int | None = None) -> Array:
        """Row i is the set of qubits for entry i of `packed`."""
        return subsets(self.qubits, self._checked(order))
