"""The exact outcomes of a small compiled circuit under Pauli noise.

A state is kept as its expectation of every Pauli word, with one axis of length 4 for each qubit. A gate is then a real
matrix, its Pauli transfer matrix, and Pauli noise only scales entries. D counts the devices.
"""

from collections.abc import Container, Iterable, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from fermiscope.base.arrays import Array
from fermiscope.noise.rates import Devices
from fermiscope.noise.timeline import Event

_PAULIS = {1: np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])}
_PAULIS[2] = np.einsum("aij,bkl->abikjl", _PAULIS[1], _PAULIS[1]).reshape(16, 4, 4)
_ANTICOMMUTE = {1: np.array([[0, 0, 0, 0], [0, 0, 1, 1], [0, 1, 0, 1], [0, 1, 1, 0]])}
_ANTICOMMUTE[2] = (_ANTICOMMUTE[1][:, None, :, None] ^ _ANTICOMMUTE[1][None, :, None, :]).reshape(16, 16)
# From a qubit's Pauli expectations to its chances of 0 and 1; and from a qubit that is not read to its trace.
_READ = np.array([[0.5, 0, 0, 0.5], [0.5, 0, 0, -0.5]])
_DISCARD = np.array([[1.0, 0, 0, 0]])


class Channel(NamedTuple):
    """A noisy piece of a circuit.

    Attributes:
        blocks: In order, a pair of qubits and the (D, 16, 16) transfer matrices of a run of gates on them.
        last: For each qubit, the (D, 4, 4) transfer matrices of what follows its last block.
    """

    blocks: list[tuple[tuple[int, ...], Array]]
    last: dict[int, Array]


def channel_of(events: Iterable[Event], devices: Devices) -> Channel:
    """For the events of a `timeline`."""
    identity = np.broadcast_to(np.eye(4), (devices.count, 4, 4))
    pending: dict[int, Array] = {}
    blocks: list[tuple[tuple[int, ...], Array]] = []
    latest_block: dict[int, int] = {}
    for step, qubits, waits in events:
        for qubit, seconds in zip(qubits, waits, strict=True):
            pending.setdefault(qubit, identity)
            if seconds:
                pending[qubit] = _scaling(devices.idle_faults(qubit, seconds), 1) * pending[qubit]
        if step is None:
            continue
        unitary = step.operation.to_matrix()
        if len(qubits) == 1:
            noise = _scaling(devices.one_qubit_faults(step.name, qubits[0]), 1)
            pending[qubits[0]] = noise * (_transfer(unitary, 1) @ pending[qubits[0]])
            continue

        low, high = sorted(qubits)
        if qubits[0] == low:  # Qiskit's matrices have a gate's first qubit as the faster index
            unitary = unitary.reshape(2, 2, 2, 2).transpose(1, 0, 3, 2).reshape(4, 4)
        before = np.einsum("dij,dkl->dikjl", pending.pop(low), pending.pop(high)).reshape(-1, 16, 16)
        matrices = _scaling(devices.two_qubit_faults(step.name, qubits), 2) * (_transfer(unitary, 2) @ before)
        if low in latest_block and latest_block[low] == latest_block.get(high):
            place = latest_block[low]
            blocks[place] = ((low, high), matrices @ blocks[place][1])
        else:
            latest_block[low] = latest_block[high] = len(blocks)
            blocks.append(((low, high), matrices))
    return Channel(blocks, pending)


def _transfer(unitary: Array, qubits: int) -> Array:
    """Entry [a, b] is how much of the Pauli word a the unitary makes of the word b."""
    paulis = _PAULIS[qubits]
    images = unitary @ paulis @ unitary.conj().T
    return np.asarray(paulis.reshape(len(paulis), -1).conj() @ images.reshape(len(paulis), -1).T).real / len(unitary)


def _scaling(faults: Array, qubits: int) -> Array:
    """(D, words, 1): the factor of each Pauli word's expectation, from the (D, words) chances of the faults."""
    return np.asarray(1 - 2 * faults @ _ANTICOMMUTE[qubits])[:, :, None]


class DensityState(NamedTuple):
    """The state on one of the devices. `tensor` has an axis for each of the `qubits`, in their order."""

    tensor: Array
    qubits: tuple[int, ...]
    device: int

    @classmethod
    def zeros(cls, qubits: Sequence[int], device: int) -> "DensityState":
        # Single precision halves the time, and its rounding is far below what shots resolve.
        of_one_qubit = np.array([1, 0, 0, 1], np.float32)
        return cls(reduce(np.multiply.outer, [of_one_qubit] * len(qubits)), tuple(qubits), device)

    def after(self, channel: Channel, among: Container[int] | None = None) -> "DensityState":
        """After the whole channel, or after its gates on some qubits that it joins to no others."""
        state = self
        steps = [*channel.blocks, *(((qubit,), matrices) for qubit, matrices in channel.last.items())]
        for qubits, matrices in steps:
            if among is None or qubits[0] in among:
                state = state._times(matrices[self.device], qubits)
        return state

    def chances(self, channels: Sequence[Channel], read: Sequence[int]) -> Array:
        """(2^bits,): of the outcomes after these channels, without readout errors. Bit j is that of qubit read[j]."""
        groups = {qubit: {qubit} for qubit in self.qubits}
        for channel in channels:
            for (low, high), _ in channel.blocks:
                joined = groups[low] | groups[high]
                groups.update(dict.fromkeys(joined, joined))

        # Reading a group of qubits as soon as its gates are done shrinks the state for the next.
        state = self
        for group in {min(group): group for group in groups.values()}.values():
            for channel in channels:
                state = state.after(channel, group)
            for qubit in group:
                state = state._times(_READ if qubit in read else _DISCARD, (qubit,))
        unread = [place for place, qubit in enumerate(state.qubits) if qubit not in read]
        table = state.tensor.transpose([*map(state.qubits.index, reversed(read)), *unread])
        chances = table.ravel().astype(float).clip(min=0)
        return np.asarray(chances / chances.sum())

    def _times(self, matrix: Array, qubits: tuple[int, ...]) -> "DensityState":
        """The matrix applied to those qubits' axes, which then come first."""
        axes = [self.qubits.index(qubit) for qubit in qubits]
        moved = np.moveaxis(self.tensor, axes, range(len(axes)))
        product = matrix.astype(np.float32) @ moved.reshape(matrix.shape[1], -1)
        own_shape = (4, 4) if len(qubits) == 2 else (len(matrix),)
        others = tuple(qubit for qubit in self.qubits if qubit not in qubits)
        return DensityState(product.reshape(own_shape + moved.shape[len(axes) :]), qubits + others, self.device)
