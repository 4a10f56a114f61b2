"""Shots under a device's noise, each an exact and independent draw.

The preparation is perfect. Each two-qubit gate of the basis change may be followed by one of the 15 Pauli faults,
and each qubit may be misread. circuits/pauli_frames.py turns a shot's faults into reversed rotations and flipped
bits. A shot that reverses none, as every shot of a Clifford circuit, comes from the ideal simulator.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from qiskit import QuantumCircuit

from fermiscope.base.arrays import Array, bit, flip, kernel, merge_rows, spans, words
from fermiscope.circuits.assembly import gates_of
from fermiscope.circuits.pauli_frames import FramedCircuit, framed
from fermiscope.plans.design import Design
from fermiscope.plans.device import Device, fault_chances, misread_chances
from fermiscope.states.conversions import State, as_qubits
from fermiscope.states.faulty_amplitudes import FaultyAmplitudes, amplitude_work
from fermiscope.states.faulty_gaussian import FaultyGaussian, gaussian_work
from fermiscope.states.gaussian_simulator import GaussianSimulator
from fermiscope.states.qubit import QubitState
from fermiscope.states.simulators import Simulator

_WORDS_AT_ONCE = 1 << 22
# Work is counted in updates of an amplitude, of which a core does some 10^9 a second. These two were timed.
_WORK_A_SHOT_AND_QUBIT = 20
_WORK_TO_COMPILE_A_GATE = 100_000


@dataclass(frozen=True, eq=False)
class NoisySimulator:
    """`ideal` is the simulator of `state` for the design's settings, and `line` has the design's width."""

    design: Design
    line: Device
    state: State
    ideal: Simulator

    def sample(self, index: int, shots: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Distinct packed outcomes of a circuit that ends in a setting, and how often each came."""
        setting = self.design.row(index).setting
        assert setting is not None
        circuit = self._noisy_gates(index)
        chances = self._site_chances(circuit)
        faulty = self._faulty(circuit) if chances.any() and circuit.axes else None

        def before_readout(count: int) -> Array:
            flips, reversals = _draw_faults(chances, circuit.flips, circuit.reversals, count, rng)
            is_changed = reversals.any(axis=1)
            unchanged = count - int(is_changed.sum())
            if unchanged:
                # These come sorted, which is harmless: the flips that they meet are independent and alike.
                outcomes, tallies = self.ideal.sample(self.design.settings, setting, unchanged, rng)
                flips[~is_changed] ^= np.repeat(outcomes, tallies, axis=0)
            if faulty is not None and unchanged < count:
                flips[is_changed] ^= faulty.sample(reversals[is_changed], rng)
            return flips

        at_once = _WORDS_AT_ONCE // (words(circuit.width) + words(len(circuit.axes)))
        return _read_out(before_readout, self.line, shots, at_once, rng)

    def work(self, index: int, shots: float) -> float:
        """A generous guess at the cost of `sample`, in updates of an amplitude."""
        circuit = self._noisy_gates(index)
        work = _WORK_TO_COMPILE_A_GATE * (len(circuit.sites) + 10) + _WORK_A_SHOT_AND_QUBIT * circuit.width * shots
        can_reverse = circuit.reversals.any(axis=(1, 2))
        changed = shots * (1 - np.prod(1 - self._site_chances(circuit)[can_reverse]))
        if not changed:
            return work
        if isinstance(self.ideal, GaussianSimulator):
            once, each = gaussian_work(circuit)
        else:
            once, each = amplitude_work(circuit, self._amplitudes)
        patterns = 2 ** min(len(circuit.axes), 60)
        return float(work + once + each * min(changed, patterns))

    def _noisy_gates(self, index: int) -> FramedCircuit:
        preparation, setting = self.design.row(index)
        assert setting is not None
        if self.design.merges and preparation.runs_ansatz:
            return framed(QuantumCircuit(self.design.width))
        # A reference's X gates are in its state already, so every preparation has the measurement circuit's gates.
        return framed(gates_of(self.design, setting), folded=preparation.folds_basis_change)

    def _site_chances(self, circuit: FramedCircuit) -> Array:
        """A gate across a grid joins qubits that are apart on the line. It gets the mean of the rates between."""
        along_line = fault_chances(self.line)
        chances = along_line[circuit.sites.min(axis=1)]
        for site in np.flatnonzero(np.ptp(circuit.sites, axis=1) > 1):
            low, high = sorted(circuit.sites[site])
            chances[site] = along_line[low:high].mean()
        return chances

    def _faulty(self, circuit: FramedCircuit) -> FaultyAmplitudes | FaultyGaussian:
        if isinstance(self.ideal, GaussianSimulator):
            return FaultyGaussian(circuit, self.ideal.state, self.design.register)
        return FaultyAmplitudes(circuit, self._amplitudes)

    @cached_property
    def _amplitudes(self) -> QubitState:
        return as_qubits(self.state, self.design.register)


def misread(outcome: Array, line: Device, shots: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """What is read from the basis state `outcome`, of shape (1, words), and how often."""
    return _read_out(lambda count: np.repeat(outcome, count, axis=0), line, shots, _WORDS_AT_ONCE // outcome.size, rng)


def _read_out(
    before_readout: Callable[[int], Array], line: Device, shots: int, at_once: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    chances = misread_chances(line)
    outcomes = np.zeros((0, words(chances.shape[1])), np.uint64)
    tallies = np.zeros(0, np.int64)
    for block in spans(shots, at_once):
        drawn = before_readout(block.stop - block.start)
        _misread(drawn, chances, rng)
        once_each = np.ones(len(drawn), np.int64)
        outcomes, tallies = merge_rows(np.vstack([outcomes, drawn]), np.r_[tallies, once_each])
    return outcomes, tallies


@kernel
def _misread(outcomes: Array, chances: Array, rng: np.random.Generator) -> None:
    for shot in range(len(outcomes)):
        for qubit in range(chances.shape[1]):
            if rng.random() < chances[bit(outcomes, shot, qubit), qubit]:
                flip(outcomes, shot, qubit)


@kernel
def _draw_faults(
    chances: Array, site_flips: Array, site_reversals: Array, shots: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """For each shot, the packed bits that its faults flip, and the rotations that they reverse."""
    flips = np.zeros((shots, site_flips.shape[2]), np.uint64)
    reversals = np.zeros((shots, site_reversals.shape[2]), np.uint64)
    for site in range(len(chances)):
        if chances[site] == 0:
            continue
        rate = -np.log1p(-chances[site])
        place = np.floor(rng.standard_exponential() / rate)  # the gaps between a site's faults are geometric
        while place < shots:
            shot = int(place)
            fault = 1 + int(15 * rng.random())
            for factor in range(4):
                if fault >> factor & 1:
                    for word in range(flips.shape[1]):
                        flips[shot, word] ^= site_flips[site, factor, word]
                    for word in range(reversals.shape[1]):
                        reversals[shot, word] ^= site_reversals[site, factor, word]
            place += 1 + np.floor(rng.standard_exponential() / rate)
    return flips, reversals
