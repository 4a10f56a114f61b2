"""What `estimate` returns for observables: R values with their errors, under the user's names and shapes."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from math import hypot
from typing import Any, NamedTuple, Self

import numpy as np

from fermiscope.base.arrays import Array
from fermiscope.base.errors import FermiscopeError, some
from fermiscope.estimation.propagation import DRAWS, Uncertainty, propagated
from fermiscope.estimation.stand_ins import StandIn, plain_value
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
            It is 0 if no noise is known of.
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

    def propagate(self, function: Callable[[Any], Any], *, draws: int = DRAWS, quiet: bool = False) -> "ArrayEstimate":
        """Any function of the value, with its errors.

        Args:
            function: From the value to a number or an array.
            draws: How often to call it with a draw of the noise. It is called about 1.4 times as often in all.
            quiet: Show no progress on a terminal or in a notebook.

        Returns:
            The function's value and errors. There is a warning if it is far from linear within the error bars.
        """
        as_an_array = ArrayEstimate(*map(np.array, (self.value, self.std_error, self.systematic_error)))
        return as_an_array.propagate(function, draws=draws, quiet=quiet)


class _ValueAndError(NamedTuple):
    value: Array
    std_error: Array


class ArrayEstimate(_ValueAndError):
    """The estimates of an array of observables, such as a dipole or the forces. It unpacks into its first two fields.

    Attributes:
        value: Real, with the shape in which the observables were given.
        std_error: One standard error of each.
        systematic_error: An allowance for the bias of each; 0 if no noise is known of.
    """

    systematic_error: Array | float = 0.0
    _uncertainty: Uncertainty | None = None

    def __new__(cls, value: Array, std_error: Array, systematic_error: Array | None = None) -> Self:
        estimate = super().__new__(cls, value, std_error)
        estimate.systematic_error = np.zeros_like(std_error) if systematic_error is None else systematic_error
        return estimate

    @property
    def total_error(self) -> Array:
        """The standard and the systematic error of each, added in quadrature."""
        return np.asarray(np.hypot(self.std_error, self.systematic_error))

    def propagate(self, function: Callable[[Any], Any], *, draws: int = DRAWS, quiet: bool = False) -> "ArrayEstimate":
        """Any function of the values, with its errors. They include the covariances.

        Args:
            function: From the array of values to a number or an array.
            draws: How often to call it with a draw of the noise. It is called about 1.4 times as often in all.
            quiet: Show no progress on a terminal or in a notebook.

        Returns:
            The function's value and errors. There is a warning if it is far from linear within the error bars.
        """
        uncertainty = self._uncertainty
        if uncertainty is None:  # then the entries are independent
            flat = (np.ravel(part) for part in np.broadcast_arrays(*self, self.systematic_error))
            values, std_errors, systematic_errors = flat
            uncertainty = Uncertainty.of(values, np.diag(std_errors**2), systematic_errors)
        shape = np.shape(self.value)
        return array_of(
            *propagated(uncertainty, lambda means: function(plain_value(means.reshape(shape))), draws, quiet=quiet)
        )


def array_of(uncertainty: Uncertainty, shape: tuple[int, ...]) -> ArrayEstimate:
    """It keeps the covariances. With no dimensions, it holds plain numbers."""
    parts = (uncertainty.means, uncertainty.std_errors, uncertainty.systematic_errors)
    estimate = ArrayEstimate(*(part.reshape(shape)[()] for part in parts))
    estimate._uncertainty = uncertainty
    return estimate


@dataclass(frozen=True, eq=False)
class Estimates:
    """What one set of counts says about several observables.

    Index it by name or by position. One observable gives an `Estimate`, and an array of them an `ArrayEstimate`.

    Attributes:
        names: Of the entries, in order. Those of a list are "0", "1" and so on.
        shapes: Of the entries: () for one observable.
        values: (observables,), with each entry's array flattened in its turn.
        covariance: (observables, observables), of `values`.
        systematic_errors: (observables,): allowances for the bias of `values`; 0 if no noise is known of.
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
            estimate = ArrayEstimate(value, std_error, systematic_error)
            estimate._uncertainty = self._uncertainty(rows.ravel())
            return estimate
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

    def propagate(self, function: Callable[[Any], Any], *, draws: int = DRAWS, quiet: bool = False) -> ArrayEstimate:
        """Any function of the observables, with its errors. They include the covariances.

        The observables' systematic errors may go together in any way, so their effects are added in size.

        Args:
            function: From this result, in which each entry is a plain number or array, to a number or an array.
            draws: How often to call it with a draw of the noise. It is called about 1.4 times as often in all.
            quiet: Show no progress on a terminal or in a notebook.

        Returns:
            The function's value and errors. There is a warning if it is far from linear within the error bars.
        """
        everything = self._uncertainty(np.arange(len(self.values)))
        return array_of(
            *propagated(everything, lambda means: function(StandIn(replace(self, values=means))), draws, quiet=quiet)
        )

    def _uncertainty(self, rows: Array) -> Uncertainty:
        return Uncertainty.of(self.values[rows], self.covariance[np.ix_(rows, rows)], self.systematic_errors[rows])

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
