"""The means of each circuit's features and their covariance, after post-selection and readout correction.

A feature is a sum of parities of an outcome's bits, given as `Weights` without their constant. Each shot is turned
into one number for each feature, so the covariance includes that of all the terms that the shot reads.
"""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Self

import numpy as np

from fermiscope.base.arrays import Array, kernel, spans, unpack
from fermiscope.base.errors import FermiscopeError
from fermiscope.base.limits import CORRECTED_QUBITS
from fermiscope.base.progress import track
from fermiscope.base.workers import run_parts
from fermiscope.estimation.measurements import Measurements
from fermiscope.mitigation.gain_and_loss import SelectedMeans
from fermiscope.mitigation.readout import CorrectedParities, Readout, corrected_values, histogram
from fermiscope.plans.counts import Shots
from fermiscope.plans.weights import Weights, add_parities, weighted_parities
from fermiscope.settings.conservation import Check, counts_electrons

_PARITIES_IN_A_PART = 50_000_000

# The masks and coefficients of one feature of one circuit.
ParitySum = tuple[Array, Array]


@dataclass(frozen=True, eq=False)
class CircuitMoments:
    """A row for each of the K settings. One that the preparation does not repeat is 0.

    Attributes:
        means: (K, features). They are NaN for a circuit without shots.
        covariances: (K, features, features), of the means, from the scatter of the shots.
        calibration_shifts: (K, rates, features): how the means move with one standard error of each readout rate.
    """

    means: Array
    covariances: Array
    calibration_shifts: Array

    @classmethod
    def combined(cls, terms: Sequence[tuple[float, Self]]) -> Self:
        """The sum of these factors times moments, whose shots are independent and whose calibration is the same."""
        return cls(
            np.sum([factor * each.means for factor, each in terms], axis=0),
            np.sum([factor**2 * each.covariances for factor, each in terms], axis=0),
            np.sum([factor * each.calibration_shifts for factor, each in terms], axis=0),
        )


def circuit_moments(measured: Measurements, features: Sequence[Weights]) -> CircuitMoments:
    """Each of the `features` has a row for each circuit of the measurements' preparation."""
    shots = measured.shots
    count = len(shots.totals)
    if (
        measured.readout is None and measured.gain_and_loss is None and len(features) == 1
    ):  # there may be 10^5 circuits, so a kernel loops over them
        means, squares = means_and_squares(shots, features[0], measured.options.executor)
        with np.errstate(invalid="ignore", divide="ignore"):
            variances = squares / (shots.totals * (shots.totals - 1.0))
        by_circuit = [means[:, None], variances[:, None, None], np.zeros((count, 0, 1))]
    else:
        circuits = track("Estimating", range(count), count)
        of_circuit = _post_selected if measured.gain_and_loss is None else _without_gain_and_loss
        rows = [of_circuit(measured, circuit, features) for circuit in circuits]
        by_circuit = list(map(np.array, zip(*rows, strict=True)))

    by_setting = [np.zeros((len(measured.plan.settings), *part.shape[1:])) for part in by_circuit]
    for whole, part in zip(by_setting, by_circuit, strict=True):
        whole[measured.settings] = part
    return CircuitMoments(*by_setting)


def _post_selected(measured: Measurements, circuit: int, weights: Sequence[Weights]) -> tuple[Array, Array, Array]:
    """One row of `CircuitMoments`. Each mean is a ratio: the sum over the shots that pass, over their number."""
    outcomes, times = measured.shots.of(circuit)
    checks = measured.waiting_checks(circuit)
    features = [each.of(circuit) for each in weights]
    if measured.readout is None:
        values = np.array([*(weighted_parities(outcomes, *feature) for feature in features), np.ones(len(times))])
        perturbed_sums = np.zeros((0, len(values)))
    elif counts_electrons(checks) and measured.plan.design.width <= CORRECTED_QUBITS:
        values, perturbed_sums = _corrected_by_table(outcomes, times, checks, features, measured.readout)
    else:
        values, perturbed_sums = _corrected_by_parities(outcomes, times, checks, features, measured.readout)

    passes = values[-1]
    passed = passes @ times
    _require_shots(passed, measured, circuit)
    means = values[:-1] @ times / passed
    covariance = _covariance(measured.shots, circuit, (values[:-1] - means[:, None] * passes) / passed)
    return means, covariance, perturbed_sums[:, :-1] / perturbed_sums[:, -1:] - means


def _without_gain_and_loss(
    measured: Measurements, circuit: int, weights: Sequence[Weights]
) -> tuple[Array, Array, Array]:
    """As `_post_selected`, for an orbital rotation whose dropped shots show what a gained and a lost electron do."""
    assert measured.gain_and_loss is not None and measured.electrons is not None
    outcomes, times = measured.shots.of(circuit)
    readout = measured.readout
    width = measured.plan.design.width
    # Readout correction gives a share of the shots to every possible outcome.
    possible = outcomes if readout is None else np.arange(2**width, dtype=np.uint64)[:, None]
    held = times if readout is None else histogram(outcomes, times, width, readout)

    forms = np.array([each.quadratic_form(circuit, width) for each in weights])
    multiple = float(measured.gain_and_loss[int(measured.preparation.is_folded)])
    selected = SelectedMeans(unpack(possible, width), measured.electrons, forms, multiple)
    _require_shots(selected.passed(held), measured, circuit)
    means = selected.means(held)
    influences = selected.influences(held)
    shifts = []
    if readout is not None:
        shifts = [influences @ histogram(outcomes, times, width, other) for other in readout.perturbed]
        influences = corrected_values(outcomes, influences, readout)
    on_all_zeros = [each.of(circuit)[1].sum() for each in weights]  # the constant that the forms leave out
    return (
        means + on_all_zeros,
        _covariance(measured.shots, circuit, influences),
        np.reshape(shifts, (-1, len(weights))),
    )


def _covariance(shots: Shots, circuit: int, influences: Array) -> Array:
    """Of a circuit's means, from their (features, outcomes) derivatives by how often each outcome came."""
    scatter = shots.scatter(circuit, influences)
    total = float(shots.totals[circuit])
    return np.asarray(scatter @ scatter.T * total / max(1, total - 1))


def _corrected_by_parities(
    outcomes: Array, times: Array, checks: list[Check], features: list[ParitySum], readout: Readout
) -> tuple[Array, Array]:
    """Readout correction together with post-selection on the checks' parities.

    Returns:
        The (features + 1, outcomes) corrected values of each feature on the shots that pass, with a last row for the
        passing itself. Then their (rates, features + 1) sums over the shots, with each readout rate perturbed.
    """
    passing = (np.zeros_like(outcomes[:1]), np.ones(1))
    sums = [(CorrectedParities(masks, checks), coefficients) for masks, coefficients in (*features, passing)]

    def under(rates: Readout) -> Array:
        return np.array([parities.values(outcomes, coefficients, rates) for parities, coefficients in sums])

    perturbed_sums = [under(other) @ times for other in readout.perturbed]
    return under(readout), np.reshape(perturbed_sums, (-1, len(features) + 1))


def _corrected_by_table(
    outcomes: Array, times: Array, checks: list[Check], features: list[ParitySum], readout: Readout
) -> tuple[Array, Array]:
    """As `_corrected_by_parities`, for checks that count electrons. They need the table of all possible outcomes."""
    width = readout.rates.shape[1]
    everything = np.arange(2**width, dtype=np.uint64)[:, None]
    passes = np.all([check.passes(everything) for check in checks], axis=0)
    on_passing = [weighted_parities(everything[passes], *feature) for feature in features]
    tables = np.zeros((len(features) + 1, len(everything)))
    tables[:, passes] = [*on_passing, np.ones(passes.sum())]
    perturbed_sums = [
        tables[:, passes] @ histogram(outcomes, times, width, other)[passes] for other in readout.perturbed
    ]
    return corrected_values(outcomes, tables, readout), np.reshape(perturbed_sums, (-1, len(tables)))


def outcome_chances(measured: Measurements, passing: Array) -> Array:
    """(circuits, outcomes): the corrected chance of each of the outcomes with these numbers, given that one came."""
    chances = np.empty((len(measured.settings), len(passing)))
    for circuit, row in enumerate(chances):
        outcomes, times = measured.shots.of(circuit)
        row[:] = histogram(outcomes, times, measured.plan.design.width, measured.readout)[passing]
        _require_shots(row.sum(), measured, circuit)
    return np.asarray(chances / chances.sum(axis=1, keepdims=True))


def _require_shots(passed: float, measured: Measurements, circuit: int) -> None:
    if not passed > 0:
        raise FermiscopeError(f"post-selection leaves no shot of the circuit {measured.circuit_id(circuit)}; take more")


def means_and_squares(shots: Shots, weights: Weights, executor: Executor | None = None) -> tuple[Array, Array]:
    """For each row of the weights, the mean of its shots' values and their summed squared deviations from it."""
    count = len(weights.starts) - 1
    parities = int(np.diff(weights.starts) @ np.diff(shots.starts)[:count])
    settings_in_a_part = count * _PARITIES_IN_A_PART // (parities + 1)
    parts = [(weights.part(rows), shots.part(rows)) for rows in spans(count, settings_in_a_part)]
    table = np.vstack(list(run_parts("Estimating", _part_moments, parts, executor)))
    if shots.twirls is not None:
        for s in range(count):
            deviations = weighted_parities(shots.of(s)[0], *weights.of(s)) - table[s, 0]
            table[s, 1] = (shots.scatter(s, deviations) ** 2).sum()
    return table[:, 0], table[:, 1]


def _part_moments(part: tuple[Weights, Shots]) -> Array:
    weights, shots = part
    table = np.zeros((len(weights.starts) - 1, 2))
    values = np.zeros(len(shots.outcomes))
    _moments(
        weights.starts, weights.masks, weights.coefficients, shots.starts, shots.outcomes, shots.tallies, values, table
    )
    return table


@kernel
def _moments(
    starts: Array,
    masks: Array,
    coefficients: Array,
    shot_starts: Array,
    outcomes: Array,
    tallies: Array,
    all_values: Array,
    table: Array,
) -> None:
    for s in range(len(table)):
        terms = slice(starts[s], starts[s + 1])
        entries = slice(shot_starts[s], shot_starts[s + 1])
        values = all_values[entries]
        add_parities(outcomes[entries], masks[terms], coefficients[terms], values)
        times = tallies[entries]
        total = 0.0
        shots = 0
        for i in range(len(values)):
            total += values[i] * times[i]
            shots += times[i]
        mean = total / shots
        squares = 0.0
        for i in range(len(values)):
            squares += (values[i] - mean) * (values[i] - mean) * times[i]
        table[s, 0] = mean
        table[s, 1] = squares
