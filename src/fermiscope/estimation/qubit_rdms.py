"""The density matrices of small sets of qubits, from counts."""

from collections.abc import Sequence

import numpy as np

from fermiscope.base.arrays import Array
from fermiscope.base.errors import FermiscopeError
from fermiscope.estimation.measurements import Measurements
from fermiscope.estimation.pooling import expectations
from fermiscope.estimation.rdms import RDMs, warn_of_unread
from fermiscope.estimation.tensors import Tensor, marginals, packed_rdm
from fermiscope.estimation.uncertainty import Expectations
from fermiscope.plans.targets import QubitRDM
from fermiscope.schedules.subsets import subsets


class QubitRDMs(RDMs):
    """The marginals of every set of qubits up to the plan's order.

    Attributes:
        order: The most qubits in a marginal.
        qubits: The number of qubits.
        shots: All the shots that were given.
        kept_fraction: The share of them that passed post-selection.
    """

    def __init__(self, measured: Measurements, target: QubitRDM) -> None:
        found = expectations(measured, target.space, target.space.signatures)
        super().__init__(measured, target, found)
        self._target = target
        self.qubits = target.qubits
        self._expectations = found.total
        self._beyond_the_order: dict[int, Expectations] = {}
        warn_of_unread(self._expectations)

    def __repr__(self) -> str:
        return f"QubitRDMs(order={self.order}, qubits={self.qubits}, shots={self.shots})"

    def _take(self, expectations: Expectations) -> None:
        self._expectations = expectations

    @property
    def uncovered(self) -> Array:
        """The Pauli operators that no word read, as labels with letter j for qubit j."""
        starts = self._target.space.starts
        labels = []
        for k in range(1, self.order + 1):
            is_unread = np.isnan(self._expectations.means[starts[k - 1] : starts[k]])
            sets, words = np.divmod(np.flatnonzero(is_unread), 3**k)
            digits = words[:, None] // 3 ** np.arange(k) % 3
            letters = np.full((len(sets), self.qubits), "I")
            np.put_along_axis(letters, self.qubit_sets(k)[sets], np.array(list("XYZ"))[digits], axis=1)
            labels += ["".join(row) for row in letters]
        return np.array(labels, str)

    def marginal(self, qubits: Sequence[int]) -> Tensor:
        """The density matrix of a few qubits.

        Args:
            qubits: k distinct qubits. As in Qiskit, the first is the lowest bit of a matrix index. They may be more
                than the plan's order, if its words happen to fix their state.

        Returns:
            Values and error bars of shape (2^k, 2^k).
        """
        goes_beyond = len(qubits) > self.order and self._drawn is None  # `propagate` draws the plan's orders only
        k = len(qubits) if goes_beyond else self._checked(len(qubits))
        if len(set(qubits)) < k or not set(qubits) <= set(range(self.qubits)):
            raise FermiscopeError(f"{list(qubits)} are not distinct qubits from 0 to {self.qubits - 1}")
        indices = (np.arange(2**k)[:, None] >> np.argsort(qubits) & 1) @ (1 << np.arange(k))
        space = QubitRDM(max(k, self.order), self.qubits).space
        if k > self.order and k not in self._beyond_the_order:
            self._beyond_the_order[k] = expectations(self._measured, space, space.signatures).total
        ascending = marginals(space, np.sort(qubits)[None], self._beyond_the_order.get(k, self._expectations))
        if k > self.order and np.isnan(ascending.value).any():
            raise FermiscopeError(
                f"the plan measured orders 1 to {self.order}, and its words do not fix the qubits {list(qubits)}"
            )
        return Tensor(*(part[0][np.ix_(indices, indices)] for part in ascending))

    def packed(self, order: int | None = None) -> Tensor:
        """All the marginals of an order.

        Args:
            order: The number k of qubits in each; by default the plan's.

        Returns:
            Values and error bars of shape (sets, 2^k, 2^k), in the order of `qubit_sets`.
        """
        return packed_rdm(self._target, self._checked(order), self._expectations)

    def qubit_sets(self, order: int | None = None) -> Array:
        """Which qubits each entry of `packed` is for.

        Args:
            order: As for `packed`.

        Returns:
            Shape (sets, k), with each row ascending.
        """
        return subsets(self.qubits, self._checked(order))
