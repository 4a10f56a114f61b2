"""Running a plan's plain and folded circuits on simulated devices, and estimating from those counts as from real ones.

The devices are drawn around the published rates. D counts them, K the settings and R the probes.
"""

from collections.abc import Callable
from dataclasses import replace
from math import inf
from operator import attrgetter
from typing import NamedTuple, Protocol

import numpy as np

from fermiscope.base.arrays import Array, merge_rows, offsets, pack
from fermiscope.base.workers import run_parts
from fermiscope.circuits.folding import can_be_undone
from fermiscope.estimation.measurements import EstimateOptions, Measurements
from fermiscope.estimation.moments import CircuitMoments, circuit_moments
from fermiscope.execution.preparation import used_qubits
from fermiscope.execution.samplers.transpilation import Transpiled
from fermiscope.execution.simulator.whole_circuits import ExactSimulation, TwinSimulation
from fermiscope.mitigation.calibration import calibrated_readout
from fermiscope.mitigation.fitting import PLAIN_COEFFICIENT, Rehearsal
from fermiscope.mitigation.readout import Readout
from fermiscope.mitigation.selection import checks_of, selected
from fermiscope.mitigation.strength import MeasuredNoise, counts_dropped_electrons
from fermiscope.noise.rates import Devices, LineRates, Misreading, PublishedRates
from fermiscope.noise.twin import Twin
from fermiscope.plans.counts import Batch, Counts, Shots
from fermiscope.plans.design import Design
from fermiscope.plans.device import Device
from fermiscope.plans.mitigation import NoiseModel
from fermiscope.plans.plan import Plan
from fermiscope.plans.preparation import FOLDED_PIECES, MEASUREMENT
from fermiscope.plans.weights import Weights, weighted_parities
from fermiscope.settings.conservation import Check
from fermiscope.settings.orbital_rotations import OrbitalRotations

# Up to this many qubits the exact simulation takes seconds, and is preferred to a twin.
EXACT_QUBITS = 8
# Without a twin it goes on to this many, on fewer devices.
_MOST_EXACT_QUBITS = 10
_MOST_EXACT_SETTINGS = 1000
_DEVICES = 32
_FEWEST_DEVICES = 8
# What an exact simulation may spend at effort 1, in entries of a state times two-qubit gates: about half a minute.
_EXACT_WORK = 3e10
# A twin's shots scatter, so it has fewer devices with more shots each.
_DEVICES_OF_A_TWIN = 16
# The time of one of its shots grows as the orbitals to the power 3/2. This is about half a minute at effort 1.
_TWIN_WORK = 2e8
_FEWEST_SHOTS_OF_A_CIRCUIT = 200
_MOST_QUBITS_OF_A_TWIN = 64
# Exact chances become tallies of this many shots.
_EXACT_SHOTS = 10**12
_CALIBRATION_SHOTS = 200_000
# The faults that folding does not scale are taken to be explained up to this multiple of the simulated ones, and up to
# this share of those that it does scale.
_UNSCALED_MARGIN = 2.0
_LEAST_UNSCALED = 0.01


class Rehearsed(NamedTuple):
    """A rehearsal, with what else a typical device showed.

    Attributes:
        kept: (K,): the share of each plain circuit's shots that pass post-selection.
        calibration_variances: (R,): what the readout's calibration adds, with one shot of each of its circuits.
        unscaled: As in `Tuning`.
    """

    rehearsal: Rehearsal
    kept: Array
    calibration_variances: Array
    unscaled: float | None


class _Stage(Protocol):
    """A simulation on some devices. `shots` is what each of them gets."""

    model: NoiseModel
    devices: Devices
    shots: float

    def counts(self, device: int, misreading: Misreading | None) -> list[tuple[Array, Array]]:
        """The outcomes and tallies of each plain circuit, and then of each folded one."""

    def ideal(self, probes: list[Weights]) -> Array:
        """(R,): their values without noise, less their constants."""


class _Exact:
    model: NoiseModel = "simulation"
    shots = inf

    def __init__(self, design: Design, circuits: Transpiled, devices: Devices) -> None:
        self.devices = devices
        self._count = len(design.settings)
        self._simulation = ExactSimulation(circuits, 2 * self._count, devices)
        self._noiseless = ExactSimulation(circuits, self._count, Devices(LineRates(Device().on_line(design.width))))
        self._outcomes = np.arange(2**design.width, dtype=np.uint64)[:, None]

    def counts(self, device: int, misreading: Misreading | None) -> list[tuple[Array, Array]]:
        counts = []
        for chances in self._simulation.chances(range(2 * self._count), device):
            read = chances if misreading is None else misreading.on_chances(chances, device)
            tallies = np.rint(_EXACT_SHOTS * read).astype(np.int64)
            counts.append((self._outcomes[tallies > 0], tallies[tallies > 0]))
        return counts

    def ideal(self, probes: list[Weights]) -> Array:
        values = np.zeros(len(probes))
        for setting, chances in enumerate(self._noiseless.chances(range(self._count), 0)):
            values += [chances @ weighted_parities(self._outcomes, *probe.of(setting)) for probe in probes]
        return values


class _OnATwin:
    model: NoiseModel = "twin"

    def __init__(self, design: Design, circuits: Transpiled, head: Twin, devices: Devices, shots: float) -> None:
        self.devices = devices
        self._simulation = TwinSimulation(circuits, head, len(design.settings), devices)
        shares = design.shots[design.basis_changes]
        self._shots = np.maximum(_FEWEST_SHOTS_OF_A_CIRCUIT, shots * shares / shares.sum()).astype(int)
        self.shots = float(self._shots.sum())

    def counts(self, device: int, misreading: Misreading | None) -> list[tuple[Array, Array]]:
        rng = np.random.default_rng(device)
        counts = []
        for circuit, shots in enumerate(self._shots.tolist()):
            is_folded, setting = divmod(circuit, len(self._simulation.twins))
            outcomes = self._simulation.outcomes(setting, bool(is_folded), device, shots, rng)
            read = outcomes if misreading is None else misreading.on_shots(outcomes, device, rng)
            counts.append(merge_rows(read, np.ones(shots, np.int64)))
        return counts

    def ideal(self, probes: list[Weights]) -> Array:
        values = np.zeros(len(probes))
        for setting, twin in enumerate(self._simulation.twins):
            products = twin.pair_occupations()
            for place, probe in enumerate(probes):
                on_all_zeros = probe.of(setting)[1].sum()
                values[place] += on_all_zeros + np.vdot(probe.quadratic_form(setting, len(products)), products)
        return values


def rehearsed(
    plan: Plan,
    circuits: Transpiled,
    rates: PublishedRates,
    probes: list[Weights],
    effort: float,
    rng: np.random.Generator,
) -> Rehearsed | None:
    """None if the circuit can be simulated neither exactly nor by a twin.

    Args:
        plan: With every setting plain and folded, in about the right proportions, and with a mitigation that says
            whether to post-select and to correct the readout.
        circuits: Those of the plan.
        rates: The device's.
        probes: What to estimate.
        effort: As for `plan`.
        rng: Draws the devices.
    """
    assert plan.mitigation is not None
    stage = _stage_for(plan.design, circuits, rates, effort, rng)
    if stage is None:
        return None
    misreading = stage.devices.misreading(circuits.places)
    # Readout correction has no bias, so the biases are simulated without the readout where it is corrected.
    uncorrected = None if plan.mitigation.correct_readout else misreading
    checks = checks_of(plan.design, plan.electrons, None) if plan.mitigation.post_select else None
    has_pairs = counts_dropped_electrons(plan)

    def on_device(device: int) -> tuple[Array, Array, MeasuredNoise]:
        raw, passed = _shots(plan, checks, stage.counts(device, uncorrected))
        values = _moments(plan, checks, raw, passed, None, 0.0, probes, attrgetter("means")).sum(axis=1)
        without_pairs = values
        if has_pairs:
            without_pairs = _moments(plan, checks, raw, passed, None, 1.0, probes, attrgetter("means")).sum(axis=1)
        return values, values - without_pairs, MeasuredNoise.of(plan, raw, passed, None)

    by_device = run_parts("Simulating the noise", on_device, range(stage.devices.count), None)
    values, pair_effects, noises = zip(*by_device, strict=True)
    strengths, _, unscaled, unscaled_errors = map(np.array, zip(*noises, strict=True))
    simulated = np.sqrt(max(0, np.mean(unscaled**2 - unscaled_errors**2)))
    explained = float(_UNSCALED_MARGIN * simulated + _LEAST_UNSCALED * strengths[:, 1].mean())

    typical = int(np.abs(strengths - strengths.mean(axis=0)).sum(axis=1).argmin())
    raw, passed = _shots(plan, checks, stage.counts(typical, misreading))
    readout = _calibration(plan.design.width, misreading, typical, rng) if uncorrected is None else None
    variances, calibration_variances = _variances(plan, checks, raw, passed, readout, probes)
    strength_errors = MeasuredNoise.of(plan, raw, passed, readout).errors
    rehearsal = Rehearsal(
        model=stage.model,
        errors=np.array(values) - stage.ideal(probes),
        pair_effects=np.array(pair_effects),
        strengths=strengths,
        variances=variances,
        strength_variances=np.minimum(strength_errors**2 * float(raw.totals.sum()), np.finfo(np.float32).max),
        simulated_shots=stage.shots,
    )
    kept = (passed.totals / np.maximum(1, raw.totals))[plan.design.measurements]
    return Rehearsed(rehearsal, kept, calibration_variances, explained if has_pairs else None)


def _stage_for(
    design: Design, circuits: Transpiled, rates: PublishedRates, effort: float, rng: np.random.Generator
) -> _Stage | None:
    if not can_be_undone(circuits.head.circuit):
        return None
    register = design.register
    twin = None
    is_plain = (register.encoding, register.spin_order) == ("jordan-wigner", "blocked")
    if is_plain and isinstance(design.settings, OrbitalRotations) and design.width <= _MOST_QUBITS_OF_A_TWIN:
        twin = Twin.of(circuits.logical_head, register.orbitals)

    tails = [circuits.tail(setting).circuit for setting in range(min(len(design.settings), _MOST_EXACT_SETTINGS))]
    qubits = len({qubit for tail in tails for qubit in used_qubits(tail, circuits.qubits)})
    gates = 3 * circuits.head.circuit.num_nonlocal_gates() + sum(
        4 * tail.num_nonlocal_gates() + qubits for tail in tails
    )
    affordable = max(1, effort) * _EXACT_WORK / gates / 4.0**qubits
    most_qubits = _MOST_EXACT_QUBITS if twin is None else EXACT_QUBITS
    if qubits <= most_qubits and len(tails) == len(design.settings) and affordable >= _FEWEST_DEVICES:
        count = int(np.clip(min(affordable, effort * _DEVICES), _FEWEST_DEVICES, _DEVICES))
        return _Exact(design, circuits, Devices(rates, count, rng))
    if twin is None:
        return None
    shots = effort * _TWIN_WORK / register.orbitals**1.5 / _DEVICES_OF_A_TWIN
    return _OnATwin(design, circuits, twin, Devices(rates, _DEVICES_OF_A_TWIN, rng), shots)


def _shots(plan: Plan, checks: list[list[Check]] | None, counts: list[tuple[Array, Array]]) -> tuple[Shots, Shots]:
    """All the shots, and those that pass post-selection."""
    batch = Batch.from_circuits("", [(circuit, *own) for circuit, own in enumerate(counts)])
    raw = Counts(plan.fingerprint, plan.design.width, (batch,)).by_circuit(plan)
    return raw, raw if checks is None else selected(plan.design, raw, checks)


def _moments(
    plan: Plan,
    checks: list[list[Check]] | None,
    raw: Shots,
    passed: Shots,
    readout: Readout | None,
    gain_and_loss: float,
    probes: list[Weights],
    part: Callable[[CircuitMoments], Array],
) -> Array:
    """(2, K, ...): that part of the probes' moments, in the plain and in the folded circuits."""
    multiples = np.full(2, gain_and_loss) if gain_and_loss else None
    kept = passed if readout is None and multiples is None else raw
    measured = Measurements(
        plan, EstimateOptions(), plan.electrons, raw, kept, 0, readout, checks, gain_and_loss=multiples
    )
    return np.array(
        [part(circuit_moments(replace(measured, preparation=own), probes)) for own in (MEASUREMENT, FOLDED_PIECES)]
    )


def _calibration(width: int, misreading: Misreading, device: int, rng: np.random.Generator) -> Readout:
    results = []
    for held in (0, 1):
        read = misreading.on_shots(pack(np.full((_CALIBRATION_SHOTS, width), held)), device, rng)
        results.append(merge_rows(read, np.ones(_CALIBRATION_SHOTS, np.int64)))
    outcomes, tallies = zip(*results, strict=True)
    shots = Shots(offsets([len(own) for own in tallies]), np.vstack(outcomes), np.concatenate(tallies))
    return calibrated_readout(shots, width, with_pairs=True)


def _variances(
    plan: Plan,
    checks: list[list[Check]] | None,
    raw: Shots,
    passed: Shots,
    readout: Readout | None,
    probes: list[Weights],
) -> tuple[Array, Array]:
    """`Rehearsal.variances` and `Rehearsed.calibration_variances`."""
    shots = raw.totals[plan.design.basis_changes].reshape(2, -1, 1)
    exact_readout = readout and readout.without_errors()

    def of_one_shot(gain_and_loss: float) -> Array:
        covariances = _moments(
            plan, checks, raw, passed, exact_readout, gain_and_loss, probes, attrgetter("covariances")
        )
        return np.asarray(shots * covariances.diagonal(axis1=2, axis2=3))

    variances = np.zeros((3, 2, len(plan.settings), len(probes)))
    variances[0] = of_one_shot(0.0)
    if counts_dropped_electrons(plan):
        above, below = of_one_shot(1.0), of_one_shot(-1.0)
        variances[1] = (above - below) / 2
        variances[2] = (above + below) / 2 - variances[0]

    gain_and_loss = float(counts_dropped_electrons(plan))
    plain, folded = _moments(
        plan, checks, raw, passed, readout, gain_and_loss, probes, attrgetter("calibration_shifts")
    ).sum(axis=1)
    shifts = plain + PLAIN_COEFFICIENT * (plain - folded)
    return variances, _CALIBRATION_SHOTS * (shifts**2).sum(axis=0)
