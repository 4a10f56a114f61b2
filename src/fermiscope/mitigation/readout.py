"""Readout-error correction.

If qubit j's sign z is read with mean gain·z + bias, then (z_read − bias)/gain has mean z, and
products of such values correct any parity. With post-selection the estimate is the ratio of the
corrected means of (value × passes) and (passes): selecting first would correct the same errors twice.

Two qubits may also be misread together. That leaves the product of their signs alone, so a parity that has both of them
needs less correction than each qubit's own rate suggests.

A qubit's rates may also depend on what another holds. Each shot is then corrected at the rates that go with what the
other was read as, which leaves an error of the order of that dependence times the other's own rate.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fermiscope.base.arrays import ONE, Array, kernel, popcount, unpack
from fermiscope.settings.conservation import Check

_PAIR_DRAWS = 4
# From the chances of a bit's two values to the means of 1 and of its sign.
_TO_PARITIES = np.array([[1.0, 1.0], [1.0, -1.0]])


class Crosstalk(NamedTuple):
    """Qubit `target` is misread more often if `control` holds 0 than if it holds 1, or less often.

    Attributes:
        slopes: (2,): for each value that the target holds, how far its rate then is above its mean.
        errors: (2,): their uncertainties.
    """

    target: int
    control: int
    slopes: Array
    errors: Array


@dataclass(frozen=True, eq=False)
class Readout:
    """What the calibration circuits show.

    Attributes:
        rates: (2, qubits): entry [v, j] is the chance that qubit j is misread when it holds v.
        errors: Their standard errors.
        shared: (qubits, qubits), or None to take the qubits as independent. Entry [i, j] is the logarithm of the
            further factor for a parity with both qubits, which is about −4 times the chance of a shared misreading.
        shared_errors: Their standard errors.
        crosstalk: The dependences that the calibration shows beyond doubt.
    """

    rates: Array
    errors: Array
    shared: Array | None = None
    shared_errors: Array | None = None
    crosstalk: tuple[Crosstalk, ...] = ()

    def without_errors(self) -> "Readout":
        """As if the calibration had had endless shots."""
        crosstalk = tuple(link._replace(errors=np.zeros(2)) for link in self.crosstalk)
        return replace(self, errors=np.zeros_like(self.errors), shared_errors=None, crosstalk=crosstalk)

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

    def signs(self, outcomes: Array) -> Array:
        """(qubits, outcomes): the corrected sign of each qubit in each of the packed outcomes."""
        read = 1.0 - 2 * unpack(outcomes, self.rates.shape[1]).T
        rates = self.rates[:, :, None]
        if self.crosstalk:
            rates = np.repeat(rates, len(outcomes), axis=2)
            for link in self.crosstalk:
                rates[:, link.target] += np.outer(link.slopes, read[link.control])
        return np.ascontiguousarray(_corrected_signs(read, rates))

    @cached_property
    def inverses(self) -> "Inverses":
        width = self.rates.shape[1]
        links = [[link for link in self.crosstalk if link.target == qubit] for qubit in range(width)]
        most = max(map(len, links))
        controls = np.zeros((width, most), np.int64)
        slopes = np.zeros((2, width, most))
        for qubit, own in enumerate(links):
            for place, link in enumerate(own):
                controls[qubit, place] = link.control
                slopes[:, qubit, place] = link.slopes
        control_signs = 1 - 2 * (np.arange(2**most) >> np.arange(most)[:, None] & 1)
        rates = self.rates[:, :, None] + slopes @ control_signs  # (2, qubits, cases)
        signs = _corrected_signs(np.array([1.0, -1.0]), rates[..., None])  # (qubits, cases, read)
        order = np.argsort([len(own) for own in links], kind="stable")
        return Inverses(np.stack([1 + signs, 1 - signs], axis=2) / 2, controls, order)

    @cached_property
    def perturbed(self) -> list["Readout"]:
        """With each rate moved by its standard error. The changes in a result add in quadrature."""
        others = []
        for held, qubit in zip(*np.nonzero(self.errors), strict=True):
            rates = self.rates.copy()
            rates[held, qubit] += self.errors[held, qubit]
            others.append(replace(self, rates=rates))
        for place, link in enumerate(self.crosstalk):
            for step in np.diag(link.errors)[link.errors > 0]:
                changed = link._replace(slopes=link.slopes + step)
                others.append(replace(self, crosstalk=(*self.crosstalk[:place], changed, *self.crosstalk[place + 1 :])))
        if self.shared is not None and self.shared_errors is not None and self.shared_errors.any():
            # There are many pairs and they matter little, so they move all at once, a few times, in random directions.
            for signs in np.random.default_rng(0).choice([-1, 1], (_PAIR_DRAWS, *self.shared.shape)):
                moved = np.triu(signs * self.shared_errors) / np.sqrt(_PAIR_DRAWS)
                others.append(replace(self, shared=self.shared + moved + moved.T))
        return others


class Inverses(NamedTuple):
    """What a reading of each qubit counts for each value that the qubit may have held.

    Attributes:
        matrices: (qubits, cases, held, read). Bit k of a case is the value of the qubit's control k.
        controls: (qubits, most controls). Those that a qubit lacks make no difference to its matrices.
        order: (qubits,), in which to correct them. Where a control comes before its target, the correction is exact.
    """

    matrices: Array
    controls: Array
    order: Array


def _corrected_signs(read: Array, rates: Array) -> Array:
    """From signs as they were read, and the (2, ...) rates that apply to them."""
    gain = 1 - rates.sum(axis=0)
    bias = rates[1] - rates[0]
    return np.asarray((read - bias) / gain)


def _parity_projector(checks: list[Check], words: int) -> tuple[Array, Array]:
    """Masks and coefficients of the function that is 1 if every check's parity holds, and 0 otherwise."""
    masks, coefficients = np.zeros((1, words), np.uint64), np.ones(1)
    for check in map(Check.parity, checks):
        sign = (-1) ** int(check.total + check.flips[0])
        masks, coefficients = (np.vstack([masks, masks ^ check.masks]), np.r_[coefficients, sign * coefficients] / 2)
    return masks, coefficients


@kernel
def _corrected_sums(signs: Array, masks: Array, by_outcome: Array, by_mask: Array) -> tuple[Array, Array]:
    """The table of corrected parities, contracted with `by_mask` for each outcome and `by_outcome` for each mask."""
    values = np.zeros(len(by_outcome))
    sums = np.zeros(len(masks))
    product = np.empty(len(by_outcome))
    for t in range(len(masks)):
        product[:] = 1
        for word in range(masks.shape[1]):
            left = masks[t, word]
            while left:
                j = 64 * word + popcount(~left & (left - ONE))
                left &= left - ONE
                for i in range(len(product)):
                    product[i] *= signs[j, i]
        for i in range(len(product)):
            values[i] += by_mask[t] * product[i]
            sums[t] += by_outcome[i] * product[i]
    return values, sums


class CorrectedParities:
    """Some parities of a circuit's bits, with readout correction and post-selection applied together.

    The methods take the (outcomes, words) packed outcomes that were read.

    Args:
        masks: (parities, words), packed.
        checks: What the true outcome must pass. Of each, only the parity is checked.
    """

    def __init__(self, masks: Array, checks: list[Check]) -> None:
        projector, self._shares = _parity_projector(checks, masks.shape[1])
        with_empty_mask = np.vstack([masks, np.zeros_like(projector[:1])])
        # Each mask times each term of the function that is 1 on the outcomes that pass.
        self._products = (with_empty_mask[:, None] ^ projector).reshape(-1, masks.shape[1])

    def sums(self, outcomes: Array, times: Array, readout: Readout) -> tuple[Array, float]:
        """Over the shots that pass: the (parities,) corrected sums of each, and their corrected number."""
        no_weights = np.zeros(len(self._products))
        _, by_product = _corrected_sums(readout.signs(outcomes), self._products, times.astype(float), no_weights)
        by_mask = (by_product * readout.pair_factors(self._products)).reshape(-1, len(self._shares)) @ self._shares
        return by_mask[:-1], by_mask[-1]

    def values(self, outcomes: Array, coefficients: Array, readout: Readout) -> Array:
        """(outcomes,): what each one counts for in that sum of the parities, over the shots that pass."""
        by_product = np.outer(np.append(coefficients, 0), self._shares).ravel() * readout.pair_factors(self._products)
        return _corrected_sums(readout.signs(outcomes), self._products, np.zeros(len(outcomes)), by_product)[0]


def histogram(outcomes: Array, times: Array, width: int, readout: Readout | None) -> Array:
    """(2^width,): how often the qubits held each outcome. Correcting a `readout` can make some entries negative."""
    held = np.bincount(outcomes[:, 0].astype(np.int64), times, 2**width).astype(float)
    if readout is not None:
        _apply_to_each_bit(held[None], *readout.inverses)
        _undo_shared_errors(held[None], readout)
    return held


def corrected_values(outcomes: Array, tables: Array, readout: Readout) -> Array:
    """(functions, outcomes): what each outcome that was read counts for, in (functions, 2^width) tables of values."""
    tables = tables.copy()
    _undo_shared_errors(tables, readout)
    matrices, controls, order = readout.inverses
    _apply_to_each_bit(tables, np.ascontiguousarray(matrices.mT), controls, order[::-1].copy())
    return tables[:, outcomes[:, 0]]


def _undo_shared_errors(tables: Array, readout: Readout) -> None:
    """Scale each parity in the (rows, 2^width) tables by its pair factor, in place."""
    if readout.shared is not None:
        bits = np.arange(len(readout.shared))
        to_parities = np.tile(_TO_PARITIES, (len(bits), 1, 1, 1))
        no_controls = np.zeros((len(bits), 0), np.int64)
        _apply_to_each_bit(tables, to_parities, no_controls, bits)
        tables *= readout.all_pair_factors
        _apply_to_each_bit(tables, to_parities / 2, no_controls, bits)


@kernel
def _apply_to_each_bit(tables: Array, matrices: Array, controls: Array, order: Array) -> None:
    """Multiply each row of `tables` by one matrix for each bit, in that order and in place. See `Inverses`."""
    for table in tables:
        for j in order:
            step = 1 << j
            for half in range(len(table) // 2):
                i = half + (half & -step)
                case = 0
                for k in range(controls.shape[1]):
                    case |= (i >> controls[j, k] & 1) << k
                zero = table[i]
                one = table[i + step]
                table[i] = matrices[j, case, 0, 0] * zero + matrices[j, case, 0, 1] * one
                table[i + step] = matrices[j, case, 1, 0] * zero + matrices[j, case, 1, 1] * one
