"""What all measurements in stages share: how they ask for shots, and how the stages' estimates are joined.

A measurement is a generator. It yields an order for shots, is sent their counts, and at last returns its result. So
it does not know what runs its circuits, and many measurements can share their jobs.
"""

from collections.abc import Callable, Generator, Iterable, Sequence
from dataclasses import replace
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from fermiscope.base.arrays import Array
from fermiscope.base.errors import warn
from fermiscope.estimation.results import Estimates
from fermiscope.estimation.runs import beyond_the_shots
from fermiscope.execution.collection import extended
from fermiscope.plans.counts import Batch, Counts
from fermiscope.plans.plan import Plan

# The chance that the stages on a steady device are said to disagree, if their errors are normal.
_FALSE_ALARMS = 1e-6


class Order(NamedTuple):
    """`shots` has an entry for each of the plan's circuits."""

    plan: Plan
    shots: Array


Result = TypeVar("Result")
Measurement = Generator[Order, Counts, Result]


class Task(Generic[Result]):
    """A measurement in progress.

    Attributes:
        order: Its latest.
        result: None until it has finished.
        shots: All that it has had.
    """

    def __init__(self, measurement: Measurement[Result]) -> None:
        self._measurement = measurement
        self.order = next(measurement)
        self.result: Result | None = None
        self.shots = 0

    def advance(self, batches: Iterable[Batch]) -> None:
        """Give it the shots of its order."""
        plan = self.order.plan
        counts = extended(Counts(plan.fingerprint, plan.design.width), batches)
        self.shots += counts.shots
        try:
            self.order = self._measurement.send(counts)
        except StopIteration as finished:
            self.result = finished.value

    def finish(self, run: Callable[[Order], Iterable[Batch]]) -> Result:
        """Run its orders one after another."""
        while self.result is None:
            self.advance(run(self.order))
        return self.result


def as_estimates(result: Any) -> Estimates:
    """One observable's `Estimate` as a list of one. Several stay as they are."""
    if isinstance(result, Estimates):
        return result
    raw_values = None if result.raw_value is None else np.array([result.raw_value])
    values, std_errors, systematic_errors = np.array([[result.value], [result.std_error], [result.systematic_error]])
    covariance = np.diag(std_errors**2)
    return Estimates(
        ("0",),
        ((),),
        values,
        covariance,
        systematic_errors,
        result.shots,
        result.kept_fraction,
        raw_values,
        result.coefficients_from,
    )


def joined(shares: Sequence[float], stages: Sequence[Estimates], *, share_a_calibration: bool = False) -> Estimates:
    """The mean of the stages, with shares that add up to 1 and were each fixed before their stage ran.

    Later shots depend on earlier outcomes, so pooling all the shots would bias the mean. Fixed shares do not.
    """

    def mean_of(name: str) -> Any:
        return np.array(shares) @ [getattr(stage, name) for stage in stages]

    covariance = np.tensordot(np.square(shares), [stage.covariance for stage in stages], 1)
    if share_a_calibration:  # then the stages' errors may have the same sign
        np.fill_diagonal(covariance, mean_of("std_errors") ** 2)
    covariance += _from_drift(np.array(shares), stages, covariance.diagonal())
    shots = [stage.shots for stage in stages]
    return replace(
        stages[0],
        values=mean_of("values"),
        covariance=covariance,
        systematic_errors=mean_of("systematic_errors"),
        shots=sum(shots),
        kept_fraction=float(np.average([stage.kept_fraction for stage in stages], weights=shots)),
        raw_values=None if stages[0].raw_values is None else mean_of("raw_values"),
    )


def _from_drift(shares: Array, stages: Sequence[Estimates], variances: Array) -> Array:
    """(R, R): what to add to the covariance of the mean, if the stages disagree by far more than their errors."""
    values = np.array([stage.values for stage in stages])
    errors = np.array([np.hypot(stage.std_errors, stage.systematic_errors) for stage in stages])
    if np.count_nonzero(shares) < 2 or not errors.all():
        return np.zeros((len(variances),) * 2)
    from scipy.special import chdtrc  # slow to import

    best = np.average(values, axis=0, weights=errors**-2)
    chances = chdtrc(len(stages) - 1, (((values - best) / errors) ** 2).sum(axis=0))
    disagree = chances * len(chances) < _FALSE_ALARMS
    if disagree.any():
        warn("the stages of a measurement disagree, so the device drifted; the error bars include their scatter")
    factors = shares / np.sqrt(1 - shares @ shares)
    drift = beyond_the_shots(factors[:, None] * (values - shares @ values) * disagree, variances)
    return np.asarray(drift.T @ drift)
