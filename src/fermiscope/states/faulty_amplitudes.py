"""Shots of a circuit with some rotations reversed, on a state that lists its amplitudes.

The rotations often fall into two blocks of qubits, such as one for each spin. The state is then a matrix with a
row for each basis state of the first block, and a shot needs three vectors of a block's size:

1. The first block alone is a mixture of the columns. One is drawn, rotated and read.
2. That outcome, rotated backwards, combines the rows into the state that the second block is left in.
3. That state is rotated and read.

Shots are sorted, so that those which need the same vector share it.
"""

from typing import NamedTuple

import numpy as np

from fermiscope.base import limits
from fermiscope.base.arrays import Array, bit, inlined, kernel, popcount
from fermiscope.circuits.pauli_frames import CNOT, HADAMARD, FramedCircuit, packed_integers
from fermiscope.states.qubit import QubitState
from fermiscope.states.sector import TOO_LARGE

# With a smaller block than this, three vectors for each shot cost more than one whole state that shots share.
_SMALLEST_BLOCK = 4
# Rows and columns with less than this chance are rounding noise.
_NEVER = 1e-26


class _Block(NamedTuple):
    """Its rotations: their numbers in the circuit, and each as cos + factor X^x Z^z."""

    size: int
    numbers: Array
    x: Array
    z: Array
    cosines: Array
    factors: Array


class FaultyAmplitudes:
    def __init__(self, circuit: FramedCircuit, state: QubitState) -> None:
        require_few_qubits(circuit.width)
        vector = np.zeros(2**circuit.width, complex)
        vector[state.indices] = state.amplitudes
        _apply_clifford(vector, circuit.clifford)

        self._cut = _best_cut(circuit)
        self._rotations = len(circuit.axes)
        self._first = _block(circuit, 0, self._cut)
        self._second = _block(circuit, self._cut, circuit.width)
        by_column = vector.reshape(self._second.size, self._first.size)
        chances = np.abs(by_column) ** 2
        self._rows = np.flatnonzero(chances.sum(axis=0) > _NEVER)
        self._columns = np.flatnonzero(chances.sum(axis=1) > _NEVER)
        self._by_column = np.ascontiguousarray(by_column[np.ix_(self._columns, self._rows)])
        column_chances = chances.sum(axis=1)[self._columns]
        self._column_chances = column_chances / column_chances.sum()

    def sample(self, reversals: Array, rng: np.random.Generator) -> Array:
        """(shots, 1): a packed outcome for each packed row of reversed rotations."""
        shots = len(reversals)
        in_first = packed_integers([sum(1 << number for number in self._first.numbers.tolist())], self._rotations)
        first_reversals = reversals & in_first
        second_reversals = reversals & ~in_first

        drawn = rng.choice(len(self._columns), shots, p=self._column_chances)
        order = np.lexsort([drawn, *first_reversals.T])
        outcomes = _read_first(self._first, self._by_column, self._rows, drawn, first_reversals, order, rng)
        if self._second.size > 1:
            order = np.lexsort([*second_reversals.T, outcomes, *first_reversals.T])
            state = (self._by_column, self._rows, self._columns)
            rest = _read_second(
                self._first, self._second, state, outcomes, first_reversals, second_reversals, order, rng
            )
            outcomes |= rest << self._cut
        return outcomes.astype(np.uint64)[:, None]


def require_few_qubits(width: int) -> None:
    limits.require_within("qubits to simulate with noisy rotations", width, limits.DENSE_QUBITS, TOO_LARGE)


def amplitude_work(circuit: FramedCircuit, state: QubitState) -> tuple[int, int]:
    """About how many amplitudes are updated: once for the circuit, and at most for each faulty shot."""
    require_few_qubits(circuit.width)
    cut = _best_cut(circuit)
    once = (len(circuit.clifford) + 1) * 2**circuit.width
    vectors = (len(circuit.axes) + 1) * (2**cut + 2 ** (circuit.width - cut))
    return once, vectors + len(state.indices)


def _best_cut(circuit: FramedCircuit) -> int:
    """How many qubits are in the first block. It is all of them if the rotations do not split."""
    supports = {axis.x | axis.z for axis in circuit.axes}
    cuts = range(_SMALLEST_BLOCK, circuit.width - _SMALLEST_BLOCK + 1)
    clean = [cut for cut in cuts if not any(support >> cut and support % 2**cut for support in supports)]
    return min(clean, key=lambda cut: abs(2 * cut - circuit.width), default=circuit.width)


def _block(circuit: FramedCircuit, start: int, stop: int) -> _Block:
    x, z, phases = np.array(circuit.axes, np.int64).reshape(-1, 3).T
    numbers = np.flatnonzero((x | z) & (2**stop - 2**start))
    halves = circuit.angles[numbers] / 2
    factors = -1j * np.sin(halves) * 1j ** phases[numbers]
    return _Block(2 ** (stop - start), numbers, x[numbers] >> start, z[numbers] >> start, np.cos(halves), factors)


@kernel
def _apply_clifford(vector: Array, steps: Array) -> None:
    powers_of_i = np.array([1, 1j, -1, -1j])
    root_half = np.sqrt(0.5)
    for code, qubit, argument in steps:
        mask = 1 << qubit
        for half in range(len(vector) // 2):
            zero = half + (half & -mask)  # the indices in which that bit is 0
            one = zero + mask
            if code == HADAMARD:
                total = vector[zero] + vector[one]
                vector[one] = root_half * (vector[zero] - vector[one])
                vector[zero] = root_half * total
            elif code != CNOT:
                vector[one] *= powers_of_i[argument]
            elif one >> argument & 1:
                partner = one ^ (1 << argument)
                vector[one], vector[partner] = vector[partner], vector[one]


@inlined
def _sign(bits: int) -> float:
    return 1.0 - 2.0 * (popcount(np.uint64(bits)) & 1)


@kernel
def _rotate(vector: Array, block: _Block, reversals: Array, shot: int, backwards: bool) -> None:
    count = len(block.numbers)
    for turn in range(count):
        k = count - 1 - turn if backwards else turn
        x = block.x[k]
        z = block.z[k]
        cos = block.cosines[k]
        factor = block.factors[k]
        if bit(reversals, shot, block.numbers[k]) != backwards:
            factor = -factor
        if x == 0:
            for i in range(len(vector)):
                vector[i] *= cos + _sign(i & z) * factor
            continue
        lowest = x & -x
        factor_back = _sign(x & z) * factor
        for half in range(len(vector) // 2):
            i = half + (half & -lowest)
            here = vector[np.uint64(i)]
            there = vector[np.uint64(i ^ x)]
            if here != 0 or there != 0:  # at least half are 0 if the parity is conserved
                sign = _sign(i & z)
                vector[np.uint64(i)] = _scaled(cos, here) + _scaled(sign, factor_back * there)
                vector[np.uint64(i ^ x)] = _scaled(cos, there) + _scaled(sign, factor * here)


@inlined
def _scaled(scale: float, value: complex) -> complex:
    """Numba would make `scale` complex first, which doubles the work."""
    return complex(scale * value.real, scale * value.imag)


@kernel
def _running_chances(amplitudes: Array, places: Array, block: _Block, reversals: Array, shot: int) -> Array:
    """The cumulative chances of the block's outcomes, not normalised."""
    vector = np.zeros(block.size, np.complex128)
    for i in range(len(places)):
        vector[places[i]] = amplitudes[i]
    _rotate(vector, block, reversals, shot, False)
    running = np.empty(block.size)
    total = 0.0
    for i in range(block.size):
        total += vector[i].real ** 2 + vector[i].imag ** 2
        running[i] = total
    return running


@kernel
def _differ(rows: Array, i: int, j: int) -> bool:
    differences = np.uint64(0)
    for word in range(rows.shape[1]):
        differences |= rows[i, word] ^ rows[j, word]
    return bool(differences)


@kernel
def _read_first(
    block: _Block, by_column: Array, rows: Array, drawn: Array, reversals: Array, order: Array, rng: np.random.Generator
) -> Array:
    outcomes = np.empty(len(order), np.int64)
    running = np.empty(0)
    last = -1
    for shot in order:
        if last < 0 or drawn[shot] != drawn[last] or _differ(reversals, shot, last):
            running = _running_chances(by_column[drawn[shot]], rows, block, reversals, shot)
        outcomes[shot] = np.searchsorted(running, (1 - rng.random()) * running[-1])
        last = shot
    return outcomes


@kernel
def _read_second(
    first: _Block,
    second: _Block,
    state: tuple[Array, Array, Array],
    first_outcomes: Array,
    first_reversals: Array,
    second_reversals: Array,
    order: Array,
    rng: np.random.Generator,
) -> Array:
    by_column, rows, columns = state
    outcomes = np.empty(len(order), np.int64)
    left_in = np.empty(0, np.complex128)
    running = np.empty(0)
    last = -1
    for shot in order:
        is_new = last < 0 or first_outcomes[shot] != first_outcomes[last] or _differ(first_reversals, shot, last)
        if is_new:
            seen = np.zeros(first.size, np.complex128)
            seen[first_outcomes[shot]] = 1
            _rotate(seen, first, first_reversals, shot, True)
            left_in = by_column @ np.conj(seen[rows])
        if is_new or _differ(second_reversals, shot, last):
            running = _running_chances(left_in, columns, second, second_reversals, shot)
        outcomes[shot] = np.searchsorted(running, (1 - rng.random()) * running[-1])
        last = shot
    return outcomes
