"""Applying a plan's corrections. They act on measured means before any target's weights, so every target gets them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, Generic, Protocol, Self, TypeVar

import numpy as np

from fermiscope.base.arrays import Array
from fermiscope.estimation.measurements import Measurements
from fermiscope.mitigation.allowance import Signals
from fermiscope.mitigation.known_values import nearest_determinant
from fermiscope.plans.mitigation import combination
from fermiscope.plans.preparation import MEASUREMENT, Preparation


class _Means(Protocol):
    """Measured means with their errors, as a frozen dataclass."""

    @property
    def means(self) -> Array: ...

    @classmethod
    def combined(cls, terms: Sequence[tuple[float, Self]]) -> Self: ...


Means = TypeVar("Means", bound=_Means)


@dataclass(frozen=True, eq=False)
class Corrected(Generic[Means]):
    """The arrays have the shape of the means.

    Attributes:
        total: With all the corrections added.
        plain: The means after the user's own circuit, without any correction.
        uncertain: (corrections, ...): the part of each correction that is allowed for as its own error.
        on_reference: The means of a known state in the same basis changes, if their error is subtracted.
        on_determinant: Those, or else a determinant's ideal means if an allowance needs them.
        run_shifts: (groups, ...): if the runs of a circuit disagree, how each group of them differs from the `total`.
            Their summed squares are its variance. There are no groups for a steady device.
    """

    total: Means
    plain: Array
    uncertain: Array
    on_reference: Array | None
    on_determinant: Array | None
    run_shifts: Array

    def signals(self, whole: Array, read: Callable[[Array], Array]) -> Signals:
        """For values that are `whole` away from the mixture, and that `read` makes of an array like the means."""
        others = (self.on_reference, self.on_determinant)
        return Signals(whole, *(whole if means is None else read(self.plain - means) for means in others))


def corrected(
    measured: Measurements, measure: Callable[[Measurements], Means], ideal: Callable[[tuple[int, ...]], Array]
) -> Corrected[Means]:
    """Combine what each preparation gives.

    Args:
        measured: All the shots.
        measure: From the shots of one preparation to their means.
        ideal: From the qubits that are 1 in a known state to the same means without noise.
    """
    ideal = cache(ideal)
    whole = _combined(measured, measure, ideal)
    if whole.on_determinant is None and measured.knows_of_noise and measured.losses.fragility:
        ones = nearest_determinant(measured.plan.problem)
        whole = replace(whole, on_determinant=None if ones is None else ideal(ones))
    if measured.drift is None:
        return whole
    shifts = [
        factor * (_combined(run, measure, ideal).total.means - whole.total.means) for factor, run in measured.runs()
    ]
    return replace(whole, run_shifts=np.nan_to_num(shifts))


def _combined(
    measured: Measurements, measure: Callable[[Measurements], Means], ideal: Callable[[tuple[int, ...]], Array]
) -> Corrected[Means]:
    plan = measured.plan
    corrections = measured.corrections
    plain = measure(measured)
    no_rows = np.zeros((0, *plain.means.shape))
    if not corrections:
        return Corrected(plain, plain.means, no_rows, None, None, no_rows)

    factors = combination(corrections)
    parts: dict[Preparation, Any] = {MEASUREMENT: plain}
    on_reference = None
    for preparation in plan.design.preparations[1:]:
        part: Any = measure(replace(measured, preparation=preparation))
        if preparation.ones is not None:
            if factors[preparation] < 0 and not preparation.is_folded:
                on_reference = part.means
            part = replace(part, means=part.means - ideal(preparation.ones))
        parts[preparation] = part

    uncertain = []
    for correction in corrections:
        size = sum(coefficient * parts[own].means for own, coefficient in correction.coefficients.items())
        uncertain.append(correction.uncertainty * size)
    total = plain.combined([(factor, parts[preparation]) for preparation, factor in factors.items()])
    return Corrected(total, plain.means, np.array(uncertain), on_reference, on_reference, no_rows)


def biases(
    measured: Measurements, found: Corrected, on_mixture: Array | float, read: Callable[[Array], Array]
) -> tuple[Array, Array]:
    """The `losses` and `doubts` of `Uncertainty`, for values that are linear in the means.

    Args:
        measured: All the shots.
        found: Their means.
        on_mixture: The values on the even mixture.
        read: From an array in the shape of the means to the values.
    """
    values = read(found.total.means)
    none = np.zeros((0, *np.shape(values)))
    if not measured.knows_of_noise:
        return none, none
    losses = measured.losses.overall(found.signals(values - on_mixture, read))
    return losses, np.array([read(each) for each in found.uncertain]) if len(found.uncertain) else none


def systematic_errors(
    measured: Measurements, found: Corrected, on_mixture: Array | float, read: Callable[[Array], Array]
) -> Array:
    """The allowances of those values, from the typical loss of a signal. The arguments are as for `biases`."""
    losses, doubts = biases(measured, found, on_mixture, read)
    return np.asarray(np.linalg.norm([np.abs(losses).sum(axis=0), *doubts], axis=0))
