"""Shots of a circuit with some rotations reversed, on a Gaussian state.

Each rotation of a fermionic basis change turns two Majoranas into each other, in either direction. So the state
stays Gaussian, and any number of qubits will do.
"""

from functools import reduce
from itertools import pairwise, permutations

import numpy as np

from fermiscope.base.arrays import Array, bit, kernel, mix_rows, words
from fermiscope.base.errors import NotApplicableError
from fermiscope.circuits.pauli_frames import FramedCircuit, Pauli
from fermiscope.operators.register import Register
from fermiscope.states.gaussian import GaussianState, sample_occupations


class FaultyGaussian:
    def __init__(self, circuit: FramedCircuit, state: GaussianState, register: Register) -> None:
        width = circuit.width
        moved = [circuit.moved_past_clifford(majorana) for majorana in _majoranas(register, width)]
        pair_of = {moved[a].times(moved[b], phase=3): (a, b) for a, b in permutations(range(2 * width), 2)}
        read = [Pauli(0, 1 << qubit) for qubit in range(width)]
        if not pair_of.keys() >= {*circuit.axes, *read}:
            raise NotApplicableError("noise in these circuits cannot be simulated on a Gaussian state; use a vector")
        self._planes = np.array([pair_of[axis] for axis in circuit.axes], np.int64)
        self._read = np.array([pair_of[pauli] for pauli in read]).ravel()
        self._cosines = np.cos(circuit.angles)
        self._sines = np.sin(circuit.angles)
        self._covariance = state.padded(width)

    def sample(self, reversals: Array, rng: np.random.Generator) -> Array:
        """(shots, words): a packed outcome for each packed row of reversed rotations."""
        order = np.lexsort(reversals.T)
        ordered = reversals[order]
        changes = np.flatnonzero((ordered[1:] != ordered[:-1]).any(axis=1)) + 1
        outcomes = np.empty((len(order), words(len(self._read) // 2)), np.uint64)
        for start, stop in pairwise([0, *changes.tolist(), len(order)]):
            rotation = _rotation(len(self._read), self._planes, self._cosines, self._sines, ordered, start)[self._read]
            covariance = rotation @ self._covariance @ rotation.T
            outcomes[order[start:stop]] = sample_occupations(covariance, stop - start, rng)
        return outcomes


def gaussian_work(circuit: FramedCircuit) -> tuple[int, int]:
    """In the units of `amplitude_work`, as timed: once for the circuit, and at most for each faulty shot."""
    width = circuit.width
    return 2000 * width**2, 20_000 + width * (len(circuit.axes) + width**2)


def _majoranas(register: Register, width: int) -> list[Pauli]:
    """The register's, then those of the padding, which follow them as under Jordan-Wigner."""
    majoranas = [
        Pauli(int.from_bytes(x.tobytes(), "little"), int.from_bytes(z.tobytes(), "little"), int(phase) % 4)
        for x, z, phase in zip(*register.majoranas, strict=True)
    ]
    for qubit in range(register.qubits, width):
        parity = reduce(Pauli.times, majoranas, Pauli(0, 0, -qubit % 4))
        majoranas.append(parity.times(Pauli(1 << qubit, 0)))
        majoranas.append(parity.times(Pauli(1 << qubit, 1 << qubit, 1)))
    return majoranas


@kernel
def _rotation(size: int, planes: Array, cosines: Array, sines: Array, reversals: Array, shot: int) -> Array:
    """Under exp(−θ γ_a γ_b / 2), γ_a becomes cos θ γ_a − sin θ γ_b."""
    rotation = np.eye(size)
    for k in range(len(planes)):
        direction = 2 * bit(reversals, shot, k) - 1
        mix_rows(rotation, planes[k, 0], planes[k, 1], cosines[k], direction * sines[k])
    return rotation
