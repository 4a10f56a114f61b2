"""Readout-error correction, for errors that strike each qubit on its own.

If qubit j's sign z is read with mean gain·z + bias, then (z_read − bias)/gain has mean z, and
products of such values correct any parity. With post-selection the estimate is the ratio of the
corrected means of (value × passes) and (passes): selecting first would correct the same errors twice.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fermiscope.base.arrays import ONE, Array, bit, kernel, popcount, unpack
from fermiscope.base.errors import FermiscopeError
from fermiscope.base.limits import CORRECTED_QUBITS
from fermiscope.plans.counts import Shots
from fermiscope.plans.weights import weighted_parities
from fermiscope.settings.conservation import Check


@dataclass(frozen=True, eq=False)
class Readout:
    """rates[v, j] is the chance that qubit j is misread when it holds v; `errors` are their standard errors."""

    rates: Array
    errors: Array

    @classmethod
    def from_calibration(cls, shots: Shots, width: int) -> "Readout":
        """Row v of `shots` is for the circuit in which every qubit holds v."""
        totals = shots.totals[:, None]
        if totals.min() < 2:
            raise FermiscopeError(
                "readout correction needs the counts of both calibration circuits; plan with --calibration-shots"
            )
        rates = np.zeros((2, width))
        squares = np.zeros((2, width))
        for held in (0, 1):
            outcomes, times = shots.of(held)
            is_misread = unpack(outcomes, width) != held
            rates[held] = times @ is_misread / times.sum()
            squares[held] = (shots.scatter(held, (is_misread - rates[held]).T) ** 2).sum(axis=1)
        both_ways = rates.sum(axis=0)
        if both_ways.max() > 0.9:
            raise FermiscopeError(
                f"the calibration shows that qubit {both_ways.argmax()} is read no better than by chance; "
                "run its two circuits without the state preparation, or use other qubits"
            )
        return cls(rates, np.sqrt(squares / (totals * (totals - 1.0))))

    @property
    def signs(self) -> Array:
        """Entry [j, v] is the corrected sign of qubit j when it is read as v."""
        gain, bias = 1 - self.rates.sum(axis=0), self.rates[1] - self.rates[0]
        return np.asarray((np.array([1, -1]) - bias[:, None]) / gain[:, None])

    def perturbed(self) -> Iterator["Readout"]:
        """With each rate moved by its standard error. The changes in a result add in quadrature."""
        for held, qubit in zip(*np.nonzero(self.errors), strict=True):
            rates = self.rates.copy()
            rates[held, qubit] += self.errors[held, qubit]
            yield Readout(rates, self.errors)


def parity_projector(checks: list[Check], words: int) -> tuple[Array, Array]:
    """Masks and coefficients of the function that is 1 if every check's parity holds, and 0 otherwise."""
    masks, coefficients = np.zeros((1, words), np.uint64), np.ones(1)
    for check in map(Check.parity, checks):
        sign = (-1) ** int(check.total + check.flips[0])
        masks, coefficients = (np.vstack([masks, masks ^ check.masks]), np.r_[coefficients, sign * coefficients] / 2)
    return masks, coefficients


@kernel
def corrected_sums(
    outcomes: Array, masks: Array, signs: Array, by_outcome: Array, by_mask: Array
) -> tuple[Array, Array]:
    """The table of corrected parities, contracted with `by_mask` for each outcome and `by_outcome` for each mask."""
    values, sums = np.zeros(len(outcomes)), np.zeros(len(masks))
    corrected, product = np.empty((len(signs), len(outcomes))), np.empty(len(outcomes))
    for j in range(len(signs)):
        for i in range(len(outcomes)):
            corrected[j, i] = signs[j, bit(outcomes, i, j)]
    for t in range(len(masks)):
        product[:] = 1
        for word in range(masks.shape[1]):
            left = masks[t, word]
            while left:
                j = 64 * word + popcount(~left & (left - ONE))
                left &= left - ONE
                for i in range(len(outcomes)):
                    product[i] *= corrected[j, i]
        for i in range(len(outcomes)):
            values[i] += by_mask[t] * product[i]
            sums[t] += by_outcome[i] * product[i]
    return values, sums


class CorrectedValues:
    """One setting's corrected (value × passes) and (passes) for each outcome, for any readout."""

    def __init__(self, outcomes: Array, masks: Array, coefficients: Array, checks: list[Check], width: int) -> None:
        self.outcomes, self.tables = outcomes, None
        if width <= CORRECTED_QUBITS and any(len(check.masks) > 1 for check in checks):
            # A count of electrons is no short sum of parities, so work on the table of all outcomes.
            everything = np.arange(2**width, dtype=np.uint64)[:, None]
            passes = np.all([check.passes(everything) for check in checks], axis=0)
            self.tables = np.zeros((2, 2**width))
            self.tables[0, passes], self.tables[1, passes] = (
                weighted_parities(everything[passes], masks, coefficients),
                1,
            )
        projector, shares = parity_projector(checks, masks.shape[1])
        self.sums = [
            ((masks[:, None] ^ projector).reshape(-1, masks.shape[1]), np.outer(coefficients, shares).ravel()),
            (projector, shares),
        ]

    def under(self, readout: Readout) -> tuple[Array, Array]:
        if self.tables is None:
            unused = np.zeros(len(self.outcomes))
            values, passes = (
                corrected_sums(self.outcomes, masks, readout.signs, unused, c)[0] for masks, c in self.sums
            )
        else:
            values, passes = (
                _through_readout(table.copy(), readout.signs)[self.outcomes[:, 0]] for table in self.tables
            )
        return values, passes


@kernel
def _through_readout(table: Array, signs: Array) -> Array:
    for j in range(len(signs)):
        step = 1 << j
        for half in range(len(table) // 2):
            i = half + (half & -step)
            mean, slope = (table[i] + table[i + step]) / 2, (table[i] - table[i + step]) / 2
            table[i], table[i + step] = mean + slope * signs[j, 0], mean + slope * signs[j, 1]
    return table
