"""The readout's errors, from the counts of its calibration circuits."""

from collections.abc import Iterator

import numpy as np

from fermiscope.base.arrays import Array, unpack
from fermiscope.base.errors import FermiscopeError
from fermiscope.mitigation.readout import Crosstalk, Readout
from fermiscope.plans.counts import Shots
from fermiscope.plans.preparation import CALIBRATION_PERIOD, calibration_patterns

# A qubit whose two rates add up to more than this tells next to nothing.
_NO_BETTER_THAN_CHANCE = 0.9
# Standard errors beyond which a dependence on another qubit counts as real. Correcting one that is not would only add
# variance, and a chip has a hundred chances to show one.
_SIGNIFICANT = 4


def calibrated_readout(shots: Shots, width: int, *, with_pairs: bool = False) -> Readout:
    """`shots` has a row for each of the `calibration_patterns`. Only the first two must have been run."""
    patterns = calibration_patterns(width)[: len(shots.totals)]
    is_held = np.array([~patterns, patterns])  # (2, circuits, qubits)
    reads = shots.totals @ is_held  # (2, qubits)
    if reads.min() < 2:
        raise FermiscopeError("readout correction needs at least 2 calibration shots with each qubit in 0, and in 1")

    by_circuit, variances = _rates_by_circuit(shots, patterns)
    shares = is_held * shots.totals[:, None] / reads[:, None]
    is_whole = len(patterns) == len(calibration_patterns(width)) and shots.totals.min() > 1
    crosstalk = tuple(_crosstalk(patterns, shots.totals, by_circuit)) if is_whole else ()
    for link in crosstalk:  # its slopes are about the mean over the patterns, whatever their shots
        shares[:, :, link.target] = is_held[:, :, link.target] / (len(patterns) / 2)
    rates = (shares * by_circuit).sum(axis=1)
    errors = np.sqrt((shares**2 * variances).sum(axis=1))

    worst_case = rates.sum(axis=0)
    for link in crosstalk:
        worst_case[link.target] += abs(link.slopes.sum())
    if worst_case.max() > _NO_BETTER_THAN_CHANCE:
        raise FermiscopeError(
            f"the calibration shows that qubit {worst_case.argmax()} is read no better than by chance; "
            "run its circuits without the state preparation, check the order of the bits, or use other qubits"
        )
    shared, shared_errors = _shared(shots, patterns, by_circuit) if with_pairs else (None, None)
    return Readout(rates, errors, shared, shared_errors, crosstalk)


def _misreadings(shots: Shots, patterns: Array) -> Iterator[tuple[int, Array, Array]]:
    """For each circuit that was run: its number, its (outcomes, qubits) misread bits, and their tallies."""
    for circuit in np.flatnonzero(shots.totals).tolist():
        outcomes, times = shots.of(circuit)
        yield circuit, (unpack(outcomes, patterns.shape[1]) != patterns[circuit]).astype(float), times


def _rates_by_circuit(shots: Shots, patterns: Array) -> tuple[Array, Array]:
    """(circuits, qubits): how often each qubit was misread, and the variance of that."""
    rates = np.zeros(patterns.shape)
    variances = np.zeros(patterns.shape)
    for circuit, is_misread, times in _misreadings(shots, patterns):
        total = float(times.sum())
        rates[circuit] = times @ is_misread / total
        squares = (shots.scatter(circuit, (is_misread - rates[circuit]).T) ** 2).sum(axis=1)
        variances[circuit] = squares / (total * max(1, total - 1))
    return rates, variances


def _crosstalk(patterns: Array, totals: Array, by_circuit: Array) -> Iterator[Crosstalk]:
    """The patterns repeat, so each dependence is put down to the nearest of the qubits that could cause it."""
    width = patterns.shape[1]
    signs = 1 - 2 * patterns
    mean_rates = totals @ by_circuit / totals.sum()
    for target in range(width):
        is_held = np.array([~patterns[:, target], patterns[:, target]])
        shares = is_held / is_held.sum(axis=1, keepdims=True)  # (2, circuits)
        rates = shares @ by_circuit[:, target]
        # From the mean rate, so that a circuit that happened to show no misreading does not count as exact.
        errors = np.sqrt(rates * (1 - rates) * (shares**2 @ (1 / totals)) + (shares**2 @ (1 / totals**2)))
        for offset in range(1, CALIBRATION_PERIOD):
            nearest = [target + step for step in (offset, offset - CALIBRATION_PERIOD)]
            possible = [qubit for qubit in nearest if 0 <= qubit < width]
            if not possible:
                continue
            slopes = shares @ (signs[:, possible[0]] * by_circuit[:, target])
            if (np.abs(slopes) <= _SIGNIFICANT * errors).all():
                continue
            distance = min(abs(qubit - target) for qubit in possible)
            controls = [qubit for qubit in possible if abs(qubit - target) == distance]
            for control in controls:
                # The control is known only as it was read. If two are as near, either may be the whole cause.
                doubt = 2 * mean_rates[control] + (len(controls) - 1) / 2
                yield Crosstalk(target, control, slopes / len(controls), np.hypot(errors, doubt * slopes))


def _shared(shots: Shots, patterns: Array, by_circuit: Array) -> tuple[Array, Array]:
    """`Readout.shared` and its errors, from how much more often two qubits are both misread than by chance."""
    width = patterns.shape[1]
    both = np.zeros((width, width))
    for _, is_misread, times in _misreadings(shots, patterns):
        both += (is_misread.T * times) @ is_misread
    total = shots.totals.sum()
    by_chance = (by_circuit.T * shots.totals) @ by_circuit
    gains = 1 - 2 * shots.totals @ by_circuit / total
    off_diagonal = 1 - np.eye(width)
    excess = 4 * off_diagonal * (both - by_chance) / total / np.outer(gains, gains)
    return -np.log1p(excess.clip(min=-0.5)), 4 * off_diagonal * np.sqrt(both) / total
