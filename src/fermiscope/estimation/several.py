"""Several observables from the same shots, with their covariance."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fermiscope.base.arrays import Array
from fermiscope.base.errors import FermiscopeError, some
from fermiscope.estimation.measurements import Measurements
from fermiscope.estimation.observables import Estimate, require_two_shots
from fermiscope.mitigation.readout import CorrectedValues, Readout
from fermiscope.plans.estimators import FixedWeights
from fermiscope.plans.weights import weighted_parities
from fermiscope.solving.allocation import skew_allowance


class ArrayEstimate(NamedTuple):
    """The estimates of an array of observables, such as a dipole or the forces.

    Attributes:
        value: Real, with the shape in which the observables were given.
        std_error: One standard error of each.
    """

    value: Array
    std_error: Array


@dataclass(frozen=True, eq=False)
class Estimates:
    """What one set of counts says about several observables.

    Index it by name or by position. One observable gives an `Estimate`, and an array of them an `ArrayEstimate`.

    Attributes:
        names: Of the entries, in order. Those of a list are "0", "1" and so on.
        shapes: Of the entries: () for one observable.
        values: (observables,), with each entry's array flattened in its turn.
        covariance: (observables, observables), of `values`.
        systematic_errors: (observables,): allowances for the bias of `values`; 0 for a plan without a device.
        shots: All the shots that were given.
        kept_fraction: The share of them that passed post-selection.
    """

    names: tuple[str, ...]
    shapes: tuple[tuple[int, ...], ...]
    values: Array
    covariance: Array
    systematic_errors: Array
    shots: int
    kept_fraction: float = 1.0

    @property
    def std_errors(self) -> Array:
        """(observables,): one standard error of each of `values`."""
        return np.asarray(np.sqrt(self.covariance.diagonal()))

    def __len__(self) -> int:
        return len(self.names)

    def __iter__(self) -> Iterator[Estimate | ArrayEstimate]:
        return (self[position] for position in range(len(self)))

    def __getitem__(self, key: str | int) -> Estimate | ArrayEstimate:
        rows = self.rows(key)
        value = self.values[rows]
        std_error = self.std_errors[rows]
        if rows.ndim:
            return ArrayEstimate(value, std_error)
        systematic_error = float(self.systematic_errors[rows])
        return Estimate(float(value), float(std_error), self.shots, self.kept_fraction, systematic_error)

    def arrays(self) -> dict[str, Array]:
        """The result as `save_result` writes it.

        Returns:
            names, values, std_errors and systematic_errors, each (observables,), and covariance. A name in an array
            has its indices.
        """
        entries = zip(self.names, self.shapes, strict=True)
        labels = [f"{name}{list(index) or ''}" for name, shape in entries for index in np.ndindex(shape)]
        errors = {
            "std_errors": self.std_errors,
            "systematic_errors": self.systematic_errors,
            "covariance": self.covariance,
        }
        return {"names": np.array(labels), "values": self.values} | errors

    def rows(self, key: str | int) -> Array:
        """Where an entry is in `values` and `covariance`.

        Args:
            key: Its name or position.

        Returns:
            Indices, in the entry's shape.
        """
        if isinstance(key, str) and key not in self.names:
            raise FermiscopeError(f"no observable is named {key!r}; the names are {some(self.names, 12)}")
        position = self.names.index(key) if isinstance(key, str) else range(len(self))[key]
        sizes = [int(np.prod(shape)) for shape in self.shapes]
        return np.arange(sum(sizes[:position]), sum(sizes[: position + 1])).reshape(self.shapes[position])


class Joint(NamedTuple):
    """The estimates of R observables.

    Attributes:
        values: (R,).
        from_shots: (R, R), the covariance that the scatter of the shots gives.
        calibration_shifts: (rates, R): how the values move with one standard error of each readout rate.
    """

    values: Array
    from_shots: Array
    calibration_shifts: Array

    @property
    def covariance(self) -> Array:
        return np.asarray(self.from_shots + self.calibration_shifts.T @ self.calibration_shifts)


def joint_estimate(estimators: Sequence[FixedWeights], measured: Measurements) -> Joint:
    """Each shot is turned into one number for each observable."""
    require_two_shots(measured)
    totals = measured.shots.totals[measured.plan.design.measurements]
    by_setting = [setting_means(measured, s, [each.weights.of(s) for each in estimators]) for s in range(len(totals))]
    means, covariance, shifts = (np.sum(parts, axis=0) for parts in zip(*by_setting, strict=True))
    constants = [each.weights.constant for each in estimators]
    allowances = [
        skew_allowance(each.tails, totals, covariance[i, i], each.skew_rule) for i, each in enumerate(estimators)
    ]
    return Joint(means + constants, covariance + np.diag(allowances), shifts)


def setting_means(measured: Measurements, s: int, reports: Sequence[tuple[Array, Array]]) -> Joint:
    """The mitigated means of sums of parities over the shots of setting s. Each sum is its masks and coefficients."""
    outcomes, times = measured.shots.of(s)
    total = float(times.sum())

    def of_values(values: Array, passes: Array) -> tuple[Array, Array]:
        """The means and their covariance, from (R, outcomes) values × passes."""
        passed = times @ passes
        if not passed > 0:
            raise FermiscopeError(f"post-selection leaves no shot of the circuit {measured.plan.circuit_id(s)}")
        means = values @ times / passed
        scatter = measured.shots.scatter(s, (values - means[:, None] * passes) / passed)
        return means, scatter @ scatter.T * total / (total - 1)

    if measured.readout is None:
        values = np.array([weighted_parities(outcomes, *report) for report in reports])
        return Joint(*of_values(values, np.ones(len(times))), np.zeros((0, len(reports))))

    width = measured.plan.design.width
    corrected = [CorrectedValues(outcomes, *report, measured.waiting_checks(s), width) for report in reports]

    def under(readout: Readout) -> tuple[Array, Array]:
        values, passes = zip(*(each.under(readout) for each in corrected), strict=True)
        return of_values(np.array(values), passes[0])

    means, covariance = under(measured.readout)
    shifts = [under(other)[0] - means for other in measured.readout.perturbed()]
    return Joint(means, covariance, np.reshape(shifts, (-1, len(reports))))


def averaged(first: Joint, second: Joint) -> Joint:
    """Of two estimates from different shots and one calibration."""
    return Joint(
        (first.values + second.values) / 2,
        (first.from_shots + second.from_shots) / 4,
        (first.calibration_shifts + second.calibration_shifts) / 2,
    )
