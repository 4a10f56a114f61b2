"""Complex rotations of the modes as walls of Givens gates, with the angles left as parameters.

Several rotations can share one wall. They then run the same two-qubit gates, so they suffer the same noise.
Each gate conserves the number of electrons, which simulators of fermions need. The order in which entries
are cleared is that of Clements et al. (2016).
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector
from qiskit.circuit.library import XXPlusYYGate

from fermiscope.base.arrays import Array

NEGLIGIBLE = 1e-12


class Shape(NamedTuple):
    """Givens gates on the qubits j and j + 1 for each j in `first`, a phase on every qubit, then those of `last`."""

    width: int
    first: tuple[int, ...]
    last: tuple[int, ...]

    @property
    def cnots(self) -> int:
        return 2 * (len(self.first) + len(self.last))

    def circuit(self) -> QuantumCircuit:
        """Its parameters are in the order of `Wall.angles`."""
        circuit = QuantumCircuit(self.width)
        angles = iter(ParameterVector("wall", self.cnots + self.width))
        for qubit in self.first:
            circuit.append(XXPlusYYGate(next(angles), next(angles)), [qubit, qubit + 1])
        for qubit in range(self.width):
            circuit.p(next(angles), qubit)
        for qubit in self.last:
            circuit.append(XXPlusYYGate(next(angles), next(angles)), [qubit, qubit + 1])
        return circuit


class Wall(NamedTuple):
    """`angles` is (rotations, parameters): the values that make the shape into each rotation."""

    shape: Shape
    angles: Array


def wall_for(unitaries: Array) -> Wall:
    """For (rotations, modes, modes) unitaries. Each takes the amplitudes ψ of one electron to Uψ."""
    work = unitaries.astype(complex)
    first: list[tuple[int, Array]] = []
    last: list[tuple[int, Array]] = []
    for row, column, from_the_left in _clearing_order(work):
        entry = work[:, row, column]
        if np.abs(entry).max() < NEGLIGIBLE:
            continue
        if from_the_left:
            rows = slice(row - 1, row + 1)
            angles = _clearing_angles(entry, work[:, row - 1, column], -np.pi / 2)
            work[:, rows] = _givens(angles) @ work[:, rows]
            last.insert(0, (row - 1, angles * [-1, 1]))
        else:
            columns = slice(column, column + 2)
            angles = _clearing_angles(entry, work[:, row, column + 1], np.pi / 2)
            work[:, :, columns] = work[:, :, columns] @ _givens(angles * [-1, 1])
            first.append((column, angles))

    phases = np.angle(work.diagonal(axis1=1, axis2=2))
    shape = Shape(work.shape[1], tuple(qubit for qubit, _ in first), tuple(qubit for qubit, _ in last))
    return Wall(shape, np.hstack([*(angles for _, angles in first), phases, *(angles for _, angles in last)]))


def _clearing_order(unitaries: Array) -> Iterator[tuple[int, int, bool]]:
    """The row and column of each entry to clear, and whether by mixing rows. Uncoupled runs of modes go apart."""
    sizes = np.abs(unitaries).max(axis=0)
    cuts = [mode for mode in range(1, len(sizes)) if sizes[mode:, :mode].max() < NEGLIGIBLE]
    for start, stop in pairwise([0, *cuts, len(sizes)]):
        for diagonal in range(stop - start - 1):
            for step in range(diagonal + 1):
                if diagonal % 2:
                    yield stop - 1 - diagonal + step, start + step, True
                else:
                    yield stop - 1 - step, start + diagonal - step, False


def _clearing_angles(entry: Array, neighbour: Array, offset: float) -> Array:
    """(rotations, 2): the θ and β of the gate that moves `entry` into `neighbour`."""
    size = np.where(np.abs(entry) < NEGLIGIBLE, 0, np.abs(entry))
    theta = 2 * np.arctan2(size, np.abs(neighbour))
    beta = np.angle(entry) - np.angle(neighbour) + offset
    return np.column_stack([theta, beta])


def _givens(angles: Array) -> Array:
    """(rotations, 2, 2): what XXPlusYYGate(θ, β) does to one electron."""
    theta, beta = angles.T
    cosine = np.cos(theta / 2)
    hop = -1j * np.sin(theta / 2)
    return np.moveaxis(np.array([[cosine, hop * np.exp(-1j * beta)], [hop * np.exp(1j * beta), cosine]]), 2, 0)
