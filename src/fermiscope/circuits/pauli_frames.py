"""What a Pauli fault does to a circuit, found from its gates alone.

Any circuit is a Clifford circuit C followed by rotations exp(−iθP/2) about Pauli operators P. Moved to the
end, a Pauli fault stays a Pauli operator, and reverses each rotation on its way with which it anticommutes.
So a faulty shot is one of the same circuit with some angles negated, and then some bits flipped. The effects of
several faults add modulo 2.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import pi
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Operation

from fermiscope.base.arrays import Array, words

# A step is (code, qubit, argument). The argument is a CNOT's target, a power of S, an angle about Z, or the
# other qubit of a fault.
HADAMARD, CNOT, PHASE, _ROTATION, _FAULT = range(5)
Step = tuple[int, int, float]

_QUARTER_TURNS = {"s": 1, "z": 2, "sdg": 3}
_ROUNDING = 1e-12


class Pauli(NamedTuple):
    """i^phase X^x Z^z, with bit j of `x` and `z` for qubit j."""

    x: int
    z: int
    phase: int = 0

    def times(self, other: "Pauli", phase: int = 0) -> "Pauli":
        """The product, with a further factor of i^phase."""
        swaps = (self.z & other.x).bit_count()
        return Pauli(self.x ^ other.x, self.z ^ other.z, (self.phase + other.phase + 2 * swaps + phase) % 4)


@dataclass(frozen=True, eq=False)
class FramedCircuit:
    """A circuit as C and then rotations. A site is the place just after a two-qubit gate.

    Attributes:
        clifford: (gates, 3) the steps of C.
        images: C X_j C† and C Z_j C†, for each qubit j.
        axes: The P of each rotation, in order.
        angles: (rotations,) their θ.
        sites: (sites, 2) the qubits of each.
        flips: (sites, 4, words) the bits flipped by X and by Z on a site's first qubit, then on its second.
        reversals: (sites, 4, words) likewise, the rotations reversed.
    """

    clifford: Array
    images: list[tuple[Pauli, Pauli]]
    axes: list[Pauli]
    angles: Array
    sites: Array
    flips: Array
    reversals: Array

    @property
    def width(self) -> int:
        return len(self.images)

    def moved_past_clifford(self, pauli: Pauli) -> Pauli:
        """C P C†."""
        moved = Pauli(0, 0, pauli.phase)
        for qubit, (x_image, z_image) in enumerate(self.images):
            if pauli.x >> qubit & 1:
                moved = moved.times(x_image)
            if pauli.z >> qubit & 1:
                moved = moved.times(z_image)
        return moved


def framed(circuit: QuantumCircuit, *, folded: bool = False) -> FramedCircuit:
    """If `folded`, each two-qubit gate is applied, undone and applied again."""
    steps = list(_noisy_steps(circuit, folded))
    width = circuit.num_qubits
    angles = [argument for code, _, argument in steps if code == _ROTATION]

    # Going backwards: what X and Z on each qubit have become by the end, and the rotations that they reverse.
    x_images = [Pauli(1 << qubit, 0) for qubit in range(width)]
    z_images = [Pauli(0, 1 << qubit) for qubit in range(width)]
    x_reverses = [0] * width
    z_reverses = [0] * width
    axes: list[Pauli] = []
    sites = []
    flips = []
    reversals = []
    for code, qubit, argument in reversed(steps):
        other = int(argument)
        if code == HADAMARD:
            x_images[qubit], z_images[qubit] = z_images[qubit], x_images[qubit]
            x_reverses[qubit], z_reverses[qubit] = z_reverses[qubit], x_reverses[qubit]
        elif code == PHASE:
            for _ in range(int(argument)):
                x_images[qubit] = x_images[qubit].times(z_images[qubit], phase=1)
                x_reverses[qubit] ^= z_reverses[qubit]
        elif code == CNOT:
            x_images[qubit] = x_images[qubit].times(x_images[other])
            z_images[other] = z_images[qubit].times(z_images[other])
            x_reverses[qubit] ^= x_reverses[other]
            z_reverses[other] ^= z_reverses[qubit]
        elif code == _ROTATION:
            axes.append(z_images[qubit])
            x_reverses[qubit] ^= 1 << (len(angles) - len(axes))
        else:
            sites.append((qubit, other))
            for side in (qubit, other):
                flips += [x_images[side].x, z_images[side].x]
                reversals += [x_reverses[side], z_reverses[side]]

    return FramedCircuit(
        clifford=_simplified([step for step in steps if step[0] in (HADAMARD, CNOT, PHASE)], width),
        images=list(zip(x_images, z_images, strict=True)),
        axes=axes[::-1],
        angles=np.array(angles),
        sites=np.array(sites, np.int64).reshape(-1, 2),
        flips=packed_integers(flips, width).reshape(-1, 4, words(width)),
        reversals=packed_integers(reversals, len(angles)).reshape(-1, 4, words(len(angles))),
    )


def packed_integers(integers: Sequence[int], bits: int) -> Array:
    """(integers, words): each as a packed row."""
    octets = bytearray().join(integer.to_bytes(8 * words(bits), "little") for integer in integers)
    return np.frombuffer(octets, "<u8").reshape(-1, words(bits))


def _noisy_steps(circuit: QuantumCircuit, folded: bool) -> Iterator[Step]:
    for gate, qubits in _gates(circuit, range(circuit.num_qubits)):
        if len(qubits) == 1:
            yield from _steps(gate, qubits)
            continue
        first, second = qubits
        for repeat in (gate, gate.inverse(), gate) if folded else (gate,):
            yield from _steps(repeat, qubits)
            yield _FAULT, first, second


def _gates(circuit: QuantumCircuit, labels: Sequence[int]) -> Iterator[tuple[Operation, list[int]]]:
    label_of = dict(zip(circuit.qubits, labels, strict=True))
    for instruction in circuit.data:
        if instruction.name != "barrier":
            yield instruction.operation, [label_of[qubit] for qubit in instruction.qubits]


def _steps(gate: Operation, qubits: list[int]) -> list[Step]:
    """Up to a global phase."""
    name = gate.name
    qubit = qubits[0]
    hadamard = (HADAMARD, qubit, 0)
    if name == "h":
        return [hadamard]
    if name == "cx":
        return [(CNOT, qubit, qubits[1])]
    if name in _QUARTER_TURNS:
        return [(PHASE, qubit, _QUARTER_TURNS[name])]
    if name == "rz":
        return [_about_z(qubit, gate.params[0])]
    if name == "rx":
        return [hadamard, _about_z(qubit, gate.params[0]), hadamard]
    if name == "ry":
        return _about_y(qubit, gate.params[0])
    if name == "u":
        tilt, last, first = gate.params
        return [_about_z(qubit, first), *_about_y(qubit, tilt), _about_z(qubit, last)]
    return [step for part, its_qubits in _gates(gate.definition, qubits) for step in _steps(part, its_qubits)]


def _about_z(qubit: int, angle: float) -> Step:
    quarters = float(angle) / (pi / 2)
    if abs(quarters - round(quarters)) < _ROUNDING:
        return PHASE, qubit, round(quarters) % 4
    return _ROTATION, qubit, float(angle)


def _about_y(qubit: int, angle: float) -> list[Step]:
    hadamard = (HADAMARD, qubit, 0)
    return [(PHASE, qubit, 3), hadamard, _about_z(qubit, angle), hadamard, (PHASE, qubit, 1)]


def _simplified(steps: list[Step], width: int) -> Array:
    """Without gates that undo each other, as most do once the rotations between them have gone."""
    kept: dict[int, Step] = {}
    places_on: list[list[int]] = [[] for _ in range(width)]
    for place, (code, qubit, argument) in enumerate(steps):
        touched = [qubit, int(argument)] if code == CNOT else [qubit]
        latest = {places_on[each][-1] if places_on[each] else -1 for each in touched}
        previous = latest.pop() if len(latest) == 1 else -1
        if previous in kept and kept[previous][:2] == (code, qubit):
            earlier_argument = kept.pop(previous)[2]
            for each in touched:
                places_on[each].pop()
            if code != PHASE:
                continue
            argument = (argument + earlier_argument) % 4
        if code == PHASE and argument == 0:
            continue
        kept[place] = (code, qubit, argument)
        for each in touched:
            places_on[each].append(place)
    return np.array(list(kept.values()), np.int64).reshape(-1, 3)
