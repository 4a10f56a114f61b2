"""The line of a chip's qubits on which a circuit is least likely to go wrong.

This is a lightest simple path, found by beam search. Each partial line is ranked by its cost so far plus that of
the cheapest walk that could finish it, where a walk may cross itself but never turns straight back. On a sparse
chip that bound is close, so the beam keeps the best line.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from fermiscope.base.arrays import Array
from fermiscope.base.errors import FermiscopeError
from fermiscope.plans.device import DEAD_GATE, Device

_BEAM = 2000
# A line that takes up most of a chip tends to wall itself in. If every one does, the search starts again with a
# charge, in typical steps, for each free qubit that a line passes by.
_CHARGES = (0, 0.3, 3, 30)
_LEAST_STEP = 1e-6  # so that a perfect chip has a charge too


@dataclass(frozen=True)
class Chip:
    """The figures that are known. A qubit or a pair without any is not used.

    Attributes:
        gates: The average infidelity on each wired pair, with its lower qubit first.
        readouts: For each qubit, the chances of reading 0 as 1, and 1 as 0.
    """

    gates: dict[tuple[int, int], float]
    readouts: dict[int, tuple[float, float]]

    @property
    def typical_gate(self) -> float:
        return float(np.median([error for error in self.gates.values() if error < DEAD_GATE] or [0.0]))

    def works(self, first: int, second: int) -> bool:
        return self.gates.get((min(first, second), max(first, second)), DEAD_GATE) < DEAD_GATE

    def on(self, qubits: Sequence[int]) -> Device:
        """The rates of these qubits as a line. Two that follow each other and are not wired get the typical gate."""
        broken = [qubit for qubit in qubits if sum(self.readouts.get(qubit, (1, 1))) >= 1]
        if broken:
            raise FermiscopeError(f"the circuit is laid out on the qubits {broken}, which the device cannot read")
        gates = [
            self.gates[min(pair), max(pair)] if self.works(*pair) else self.typical_gate for pair in pairwise(qubits)
        ]
        zero_read_as_one, one_read_as_zero = zip(*(self.readouts[qubit] for qubit in qubits), strict=True)
        return Device(gates, zero_read_as_one, one_read_as_zero, qubits)


def best_line(chip: Chip, width: int) -> Device:
    """The line of `width` working qubits with the fewest faults expected in a basis change and its readout."""
    qubits = sorted(qubit for qubit, errors in chip.readouts.items() if min(errors) >= 0 and sum(errors) < 1)
    if len(qubits) < width:
        raise FermiscopeError(f"the plan needs {width} qubits, but the device has {len(qubits)} that work")
    if width > 1:
        wired = {qubit for pair in chip.gates for qubit in pair}
        qubits = [qubit for qubit in qubits if qubit in wired]
    place_of = {qubit: place for place, qubit in enumerate(qubits)}
    if len(qubits) < width:
        raise _no_line(width)
    readout_costs = np.array([np.mean(chip.readouts[qubit]) for qubit in qubits])
    # An orbital rotation has about this many gates on each pair.
    gates_a_pair = width / 2
    steps = np.full((len(qubits), len(qubits)), np.inf)
    for (low, high), error in chip.gates.items():
        if low in place_of and high in place_of and 0 <= error < DEAD_GATE:
            steps[place_of[low], place_of[high]] = gates_a_pair * error
    steps = np.minimum(steps, steps.T) + readout_costs

    line = [qubits[place] for place in _lightest_path(readout_costs, steps, width)]
    return chip.on(min(line, line[::-1]))


def _lightest_path(starts: Array, steps: Array, length: int) -> list[int]:
    """`starts[v]` is the cost of beginning at v, and `steps[v, w]` that of going on to w."""
    walks = _cheapest_walks(steps, length - 1)
    is_wired = np.isfinite(steps)
    typical_step = max(steps[is_wired].sum() / max(1, is_wired.sum()), _LEAST_STEP)
    for charge in _CHARGES:
        paths = np.arange(len(starts))[:, None]
        costs = starts
        is_exhaustive = True
        for ahead in reversed(walks):
            ends = paths[:, -1]
            is_free = np.ones((len(paths), len(starts)), bool)
            np.put_along_axis(is_free, paths, False, axis=1)
            exits = is_free & is_wired[ends]
            costs = costs + charge * typical_step * exits.sum(axis=1)
            parents, nexts = np.nonzero(exits & np.isfinite(ahead[ends]))
            is_exhaustive &= len(parents) <= _BEAM
            bounds = costs[parents] + ahead[ends[parents], nexts]
            kept = np.argsort(bounds, kind="stable")[:_BEAM]
            parents = parents[kept]
            nexts = nexts[kept]
            costs = costs[parents] + steps[ends[parents], nexts]
            paths = np.column_stack([paths[parents], nexts])
        if len(paths):
            return list(paths[costs.argmin()])
        if is_exhaustive:
            raise _no_line(length)
    raise FermiscopeError(
        f"no line of {length} working qubits was found on the device; if you know of one, give it as a Device"
    )


def _cheapest_walks(steps: Array, longest: int) -> list[Array]:
    """Entry [k][v, w] is the least cost of k + 1 steps that begin with v → w."""
    walks = [steps]
    for _ in range(longest - 1):
        best, second_best = np.sort(walks[-1], axis=1)[:, :2].T
        turns_back = walks[-1].argmin(axis=1) == np.arange(len(steps))[:, None]
        walks.append(steps + np.where(turns_back, second_best, best))
    return walks[:longest]


def _no_line(length: int) -> FermiscopeError:
    return FermiscopeError(f"the device has no line of {length} working qubits joined by working gates")
