"""What `estimate` returns for observables: R values with their errors, under the user's names and shapes."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import hypot
from typing import NamedTuple, Self

import numpy as np

from fermiscope.base.arrays import Array
from fermiscope.base.errors import FermiscopeError, some
from fermiscope.plans.mitigation import NoiseModel


@dataclass(frozen=True)
class Estimate:
    """An expectation value with its error bar.

    Attributes:
        value: In the observable's units.
        std_error: One standard error, from the scatter of the shots.
        shots: All the shots that were given, including any that post-selection dropped.
        kept_fraction: The share of them that passed post-selection.
        systematic_error: An allowance for the bias that the device's noise leaves, as one standard deviation.
            It is 0 for a plan without a device.
        raw_value: The value before the plan's own mitigation, if it has one.
        coefficients_from: As in `Plan`, if the plan's mitigation was applied.
    """

    value: float
    std_error: float
    shots: int
    kept_fraction: float = 1.0
    systematic_error: float = 0.0
    raw_value: float | None = None
    coefficients_from: NoiseModel | None = None

    @property
    def total_error(self) -> float:
        """The standard and the systematic error, added in quadrature."""
        return hypot(self.std_error, self.systematic_error)

    @property
    def cost(self) -> float:
        """std_error² × shots. A precision ε takes cost/ε² shots."""
        return self.std_error**2 * self.shots


class _ValueAndError(NamedTuple):
    value: Array
    std_error: Array


class ArrayEstimate(_ValueAndError):
    """The estimates of an array of observables, such as a dipole or the forces. It unpacks into its first two fields.

    Attributes:
        value: Real, with the shape in which the observables were given.
        std_error: One standard error of each.
        systematic_error: An allowance for the bias of each; 0 for a plan without a device.
    """

    systematic_error: Array | float = 0.0

    def __new__(cls, value: Array, std_error: Array, systematic_error: Array | None = None) -> Self:
        estimate = super().__new__(cls, value, std_error)
        estimate.systematic_error = np.zeros_like(std_error) if systematic_error is None else systematic_error
        return estimate

    @property
    def total_error(self) -> Array:
        """The standard and the systematic error of each, added in quadrature."""
        return np.asarray(np.hypot(self.std_error, self.systematic_error))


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
        raw_values: (observables,): the values before the plan's own mitigation, if it has one.
        coefficients_from: As in `Plan`, if the plan's mitigation was applied.
    """

    names: tuple[str, ...]
    shapes: tuple[tuple[int, ...], ...]
    values: Array
    covariance: Array
    systematic_errors: Array
    shots: int
    kept_fraction: float = 1.0
    raw_values: Array | None = None
    coefficients_from: NoiseModel | None = None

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
        systematic_error = self.systematic_errors[rows]
        if rows.ndim:
            return ArrayEstimate(value, std_error, systematic_error)
        raw_value = None if self.raw_values is None else float(self.raw_values[rows])
        return Estimate(
            float(value),
            float(std_error),
            self.shots,
            self.kept_fraction,
            float(systematic_error),
            raw_value,
            self.coefficients_from,
        )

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
