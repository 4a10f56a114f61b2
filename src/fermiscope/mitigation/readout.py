"""Readout-error correction.

If qubit j's sign z is read with mean gain·z + bias, then (z_read − bias)/gain has mean z, and
products of such values correct any parity. With post-selection the estimate is the ratio of the
corrected means of (value × passes) and (passes): selecting first would correct the same errors twice.

Two qubits may also be misread together. That leaves the product of their signs alone, so a parity that has both of them
needs less correction than each qubit's own rate suggests.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fermiscope.base.arrays import ONE, Array, bit, kernel, popcount, unpack
from fermiscope.base.errors import FermiscopeError
from fermiscope.plans.counts import Shots
from fermiscope.settings.conservation import Check

_PAIR_DRAWS = 4
# From the chances of a bit's two values to the means of 1 and of its sign.
_TO_PARITIES = np.array([[1.0, 1.0], [1.0, -1.0]])


@dataclass(frozen=True, eq=False)
class Readout:
    """What the calibration circuits show.

    Attributes:
        rates: (2, qubits): entry [v, j] is the chance that qubit j is misread when it holds v.
        errors: Their standard errors.
        shared: (qubits, qubits), or None to take the qubits as independent. Entry [i, j] is the logarithm of the
            further factor for a parity with both qubits, which is about −4 times the chance of a shared misreading.
        shared_errors: Their standard errors.
    """

    rates: Array
    errors: Array
    shared: Array | None = None
    shared_errors: Array | None = None

    @classmethod
    def from_calibration(cls, shots: Shots, width: int, *, with_pairs: bool = False) -> "Readout":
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
        errors = np.sqrt(squares / (totals * (totals - 1.0)))
        return cls(rates, errors, *_shared(shots, rates)) if with_pairs else cls(rates, errors)

    def without_errors(self) -> "Readout":
        """As if the calibration had had endless shots."""
        return replace(self, errors=np.zeros_like(self.errors), shared_errors=None)

    def pair_factors(self, masks: Array) -> Array | float:
        """(masks,): the further factor of each parity, for the shared errors of its qubits."""
        if self.shared is None:
            return 1.0
        bits = unpack(masks, len(self.shared)).astype(float)
        return np.asarray(np.exp((bits @ self.shared * bits).sum(axis=1) / 2))

    @cached_property
    def all_pair_factors(self) -> Array | float:
        """The `pair_factors` of all 2^qubits masks."""
        return self.pair_factors(np.arange(2 ** self.rates.shape[1], dtype=np.uint64)[:, None])

    @cached_property
    def signs(self) -> Array:
        """Entry [j, v] is the corrected sign of qubit j when it is read as v."""
        gain, bias = 1 - self.rates.sum(axis=0), self.rates[1] - self.rates[0]
        return np.asarray((np.array([1, -1]) - bias[:, None]) / gain[:, None])

    @cached_property
    def inverses(self) -> Array:
        """Entry [j, held, read] is what a reading of qubit j counts for each value that the qubit may have held."""
        return np.stack([1 + self.signs, 1 - self.signs], axis=1) / 2

    @cached_property
    def perturbed(self) -> list["Readout"]:
        """With each rate moved by its standard error. The changes in a result add in quadrature."""
        others = []
        for held, qubit in zip(*np.nonzero(self.errors), strict=True):
            rates = self.rates.copy()
            rates[held, qubit] += self.errors[held, qubit]
            others.append(replace(self, rates=rates))
        if self.shared is not None and self.shared_errors is not None and self.shared_errors.any():
            # There are many pairs and they matter little, so they move all at once, a few times, in random directions.
            for signs in np.random.default_rng(0).choice([-1, 1], (_PAIR_DRAWS, *self.shared.shape)):
                moved = np.triu(signs * self.shared_errors) / np.sqrt(_PAIR_DRAWS)
                others.append(replace(self, shared=self.shared + moved + moved.T))
        return others


def _shared(shots: Shots, rates: Array) -> tuple[Array, Array]:
    """`Readout.shared` and its errors, from how much more often two qubits are both misread than by chance."""
    width = rates.shape[1]
    both = np.zeros((width, width))
    for held in (0, 1):
        outcomes, times = shots.of(held)
        is_misread = (unpack(outcomes, width) != held).astype(float)
        both += (is_misread.T * times) @ is_misread
    total = shots.totals.sum()
    by_chance = (rates.T * shots.totals) @ rates
    gains = 1 - 2 * shots.totals @ rates / total
    off_diagonal = 1 - np.eye(width)
    excess = 4 * off_diagonal * (both - by_chance) / total / np.outer(gains, gains)
    return -np.log1p(excess.clip(min=-0.5)), 4 * off_diagonal * np.sqrt(both) / total


def _parity_projector(checks: list[Check], words: int) -> tuple[Array, Array]:
    """Masks and coefficients of the function that is 1 if every check's parity holds, and 0 otherwise."""
    masks, coefficients = np.zeros((1, words), np.uint64), np.ones(1)
    for check in map(Check.parity, checks):
        sign = (-1) ** int(check.total + check.flips[0])
        masks, coefficients = (np.vstack([masks, masks ^ check.masks]), np.r_[coefficients, sign * coefficients] / 2)
    return masks, coefficients


@kernel
def _corrected_sums(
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


class CorrectedShots:
    """One circuit's shots, with readout correction and post-selection applied together.

    Args:
        outcomes: (outcomes, words), packed.
        times: (outcomes,), how often each was read.
        checks: What the true outcome must pass. Of each, only the parity is checked.
    """

    def __init__(self, outcomes: Array, times: Array, checks: list[Check]) -> None:
        self._outcomes = outcomes
        self._times = times.astype(float)
        self._projector, self._shares = _parity_projector(checks, outcomes.shape[1])

    def parity_sums(self, masks: Array, readout: Readout) -> tuple[Array, float]:
        """Over the shots that pass: the (masks,) corrected sums of each parity, and their corrected number."""
        with_empty_mask = np.vstack([masks, np.zeros_like(self._projector[:1])])
        products = self._selecting(with_empty_mask)
        _, by_product = _corrected_sums(self._outcomes, products, readout.signs, self._times, np.zeros(len(products)))
        by_mask = (by_product * readout.pair_factors(products)).reshape(len(with_empty_mask), -1) @ self._shares
        return by_mask[:-1], by_mask[-1]

    def values(self, masks: Array, coefficients: Array, readout: Readout) -> Array:
        """(outcomes,): what each one counts for in the sum of those parities over the shots that pass."""
        products = self._selecting(masks)
        by_product = np.outer(coefficients, self._shares).ravel() * readout.pair_factors(products)
        return _corrected_sums(self._outcomes, products, readout.signs, self._times, by_product)[0]

    def _selecting(self, masks: Array) -> Array:
        """Each mask times each term of the function that is 1 on the outcomes that pass."""
        return np.asarray(masks[:, None] ^ self._projector).reshape(-1, masks.shape[1])


def histogram(outcomes: Array, times: Array, width: int, readout: Readout | None) -> Array:
    """(2^width,): how often the qubits held each outcome. Correcting a `readout` can make some entries negative."""
    held = np.bincount(outcomes[:, 0].astype(np.int64), times, 2**width).astype(float)
    if readout is not None:
        _apply_to_each_bit(held[None], np.ascontiguousarray(readout.inverses))
        _undo_shared_errors(held[None], readout)
    return held


def corrected_values(outcomes: Array, tables: Array, readout: Readout) -> Array:
    """(functions, outcomes): what each outcome that was read counts for, in (functions, 2^width) tables of values."""
    tables = tables.copy()
    _undo_shared_errors(tables, readout)
    _apply_to_each_bit(tables, np.ascontiguousarray(readout.inverses.mT))
    return tables[:, outcomes[:, 0]]


def _undo_shared_errors(tables: Array, readout: Readout) -> None:
    """Scale each parity in the (rows, 2^width) tables by its pair factor, in place."""
    if readout.shared is not None:
        to_parities = np.tile(_TO_PARITIES, (len(readout.shared), 1, 1))
        _apply_to_each_bit(tables, to_parities)
        tables *= readout.all_pair_factors
        _apply_to_each_bit(tables, to_parities / 2)


@kernel
def _apply_to_each_bit(tables: Array, matrices: Array) -> None:
    """Multiply each row of `tables` by the tensor product of the (bits, 2, 2) matrices, in place."""
    for table in tables:
        for j in range(len(matrices)):
            step = 1 << j
            for half in range(len(table) // 2):
                i = half + (half & -step)
                zero = table[i]
                one = table[i + step]
                table[i] = matrices[j, 0, 0] * zero + matrices[j, 0, 1] * one
                table[i + step] = matrices[j, 1, 0] * zero + matrices[j, 1, 1] * one
