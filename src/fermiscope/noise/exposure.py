"""How much of a device's noise each setting meets, from its gates and from what its outcomes can check.

These are rough figures, good to a factor of two or three. They share out shots, compare strategies and size
allowances. No estimate is corrected by them.
"""

from typing import NamedTuple

import numpy as np

from fermiscope.base.arrays import Array, owners, unpack, weight
from fermiscope.circuits.compiler import basis_change
from fermiscope.operators.register import Register
from fermiscope.plans.counts import KnownNoise
from fermiscope.plans.design import Design
from fermiscope.plans.device import Device, fault_chances, misread_chances
from fermiscope.plans.problem import Problem
from fermiscope.plans.weights import Weights
from fermiscope.settings.base import Settings
from fermiscope.settings.conservation import Check, counts_electrons
from fermiscope.settings.pauli_words import PauliWords, Z

# So many settings are compiled. Any others get the mean of those.
_COMPILED = 200
# The settings with the most shots stand for them all, in a figure for the whole plan.
TYPICAL_SETTINGS = 4
# The fraction of a mean that is lost over the chance that a bit flips, if a fault spreads through the later gates.
_SPREADING_DAMPING = 2.5


class _Filter(NamedTuple):
    """What post-selection does to faults."""

    caught: float  # the share of gate faults that it drops
    flips: float  # the bits that each of the others flips
    damping: float  # the fraction of a mean that is lost, over the chance that a bit flips


class Exposure(NamedTuple):
    """(settings,) each."""

    kept: Array  # the share of shots that passes post-selection
    gate_flips: Array  # the chance that a bit of a kept shot was flipped by a gate
    readout_flips: Array  # the same, by the readout
    damping: Array  # as in `Mitigation`
    counts_electrons: Array  # whether post-selection is on each spin's count

    def with_an_ansatz(self) -> "Exposure":
        """If most of the faults are in the user's circuit, where even those that keep the counts spread far."""
        return self._replace(damping=np.minimum(1, _SPREADING_DAMPING * self.gate_flips))


def gate_faults(settings: Settings, register: Register, device: Device) -> Array:
    """(settings,): the expected number of faults in each basis change."""
    chances = fault_chances(device)
    count = len(settings)
    compiled = np.arange(count) if count <= _COMPILED else np.linspace(0, count - 1, _COMPILED).astype(int)
    faults = []
    for s in compiled.tolist():
        circuit = basis_change(settings, s, register)
        pairs = [sorted(map(circuit.qubits.index, step.qubits)) for step in circuit.data if len(step.qubits) == 2]
        # Neighbours on a grid that are not neighbours along its line have no rate of their own.
        faults.append(sum(chances[low] if high == low + 1 else chances.mean() for low, high in pairs))
    everywhere = np.full(count, np.mean(faults), float)
    everywhere[compiled] = faults
    return everywhere


def noise_of_a_line(design: Design, device: Device) -> KnownNoise | None:
    """After a perfect preparation. None if all the rates are 0."""
    faults = 0.0
    if fault_chances(device).any():
        typical = np.argsort(-design.setting_shots, kind="stable")[:TYPICAL_SETTINGS]
        faults = float(gate_faults(design.settings.take(typical), design.register, device).mean())
    noise = KnownNoise(0.0, faults, float(misread_chances(device).mean()))
    return noise if any(noise) else None


def exposure(settings: Settings, problem: Problem, device: Device, faults: Array) -> Exposure:
    """With `faults` from `gate_faults`, and post-selection if the problem states its electrons."""
    width = settings.width
    misread = float(misread_chances(device).mean())
    electrons = problem.stated_electrons
    rows = []
    for s, expected_faults in enumerate(faults.tolist()):
        checks = [] if electrons is None else settings.checks(s, problem.register, electrons, sum(electrons) % 2)
        selection = _filter(checks, width)
        errors = selection.caught * expected_faults + bool(checks) * width * misread
        if counts_electrons(checks):
            kept = np.exp(-errors)
        else:  # an even number of errors passes a parity
            passing_by_chance = 0.5 ** len(checks)
            kept = passing_by_chance + (1 - passing_by_chance) * np.exp(-errors / (1 - passing_by_chance or 1))
        # A misread bit is kept only if a second error makes up for it.
        escapes = min(1.0, errors / len(checks)) if checks else 1.0
        unnoticed = expected_faults * (1 - selection.caught * (1 - escapes))
        gate_flips = -np.expm1(-2 * unnoticed * selection.flips / width) / 2
        damping = min(1.0, selection.damping * gate_flips)
        rows.append((max(kept, 1e-6), gate_flips, misread * escapes, damping, counts_electrons(checks)))
    return Exposure(*map(np.array, zip(*rows, strict=True)))


def _filter(checks: list[Check], width: int) -> _Filter:
    if counts_electrons(checks):
        # Only a third of the Pauli faults keep the count, and they move one electron by a short way.
        return _Filter(caught=2 / 3, flips=2, damping=0.6)
    if checks:
        return _Filter(caught=8 / 15, flips=2, damping=_SPREADING_DAMPING)
    # A fault that changes the parity spreads along the rest of the line.
    return _Filter(caught=0, flips=max(2, width / 4), damping=_SPREADING_DAMPING)


def variances_from_flips(weights: Weights, exposed: Exposure) -> Array:
    """(settings,). A flipped bit changes the sign of every term that has it, and undoing that scales the term up."""
    setting_of_term = owners(weights.starts)
    lengths = weight(weights.masks)
    from_gates = 4 * lengths * exposed.gate_flips[setting_of_term]
    from_readout = (1 - 2 * exposed.readout_flips[setting_of_term]) ** (-2.0 * lengths) - 1
    by_term = (from_gates + from_readout) * weights.coefficients**2
    return np.bincount(setting_of_term, by_term, len(exposed.kept))


def calibration_variance(
    settings: Settings, weights: Weights, exposed: Exposure, device: Device, determinant: tuple[int, ...] | None
) -> float:
    """For one shot of each calibration circuit. `determinant` has the qubits that are 1 in a state like the user's.

    An error in a qubit's rate rescales every term on that qubit alike, unless selection on the counts removes it.
    """
    setting_of_term = owners(weights.starts)
    is_exposed = ~exposed.counts_electrons[setting_of_term]
    supports = unpack(weights.masks[is_exposed], settings.width).astype(bool)
    coefficients = weights.coefficients[is_exposed]
    squared_signals = coefficients**2 @ supports
    if determinant is not None and isinstance(settings, PauliWords):
        is_diagonal = ~(supports & (settings.letters[setting_of_term[is_exposed]] != Z)).any(axis=1)
        signs = (-1.0) ** supports[:, list(determinant)].sum(axis=1)
        squared_signals = ((coefficients * signs * is_diagonal) @ supports) ** 2
    misread = misread_chances(device)
    contrasts = 1 - misread.sum(axis=0)
    return float(4 * squared_signals @ (misread.max(axis=0) / contrasts**2))
