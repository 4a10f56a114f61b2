"""Estimated expectation values of many operators, and the error bar of any combination of them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from typing import Self

import numpy as np

from fermiscope.base.arrays import Array, kernel, offsets
from fermiscope.estimation.runs import beyond_the_shots
from fermiscope.estimation.tally import Tally
from fermiscope.operators.rdm_elements import Expansion
from fermiscope.solving.rare_outcomes import shot_jumps, unseen_allowance


@dataclass(frozen=True, eq=False)
class Expectations:
    """`means` is NaN where nothing was read. The covariance of the means has two parts, which add up:
    `variances` with the listed `covariances` of pairs, and Σ_g replicas[:, g] replicas[:, g]ᵀ.

    Attributes:
        on_mixture: (operators, 2): each mean's variance on the fully mixed state, and the squared jump that one rare
            outcome gives it.
    """

    means: Array
    variances: Array
    replicas: Array
    on_mixture: Array
    pairs: Array = field(default_factory=lambda: np.zeros(0, np.int64))
    covariances: Array = field(default_factory=lambda: np.zeros(0))

    @classmethod
    def from_shots(cls, tally: Tally) -> "Expectations":
        """Every shot is an independent draw of ±1."""
        shots = tally.reads
        with np.errstate(invalid="ignore"):
            means = tally.sums / shots
        first, second = np.divmod(tally.pairs, len(shots))
        both, firsts, seconds, shared = tally.together.T
        centred = both - means[second] * firsts - means[first] * seconds + shared * means[first] * means[second]
        # Using the sample means takes this fraction off each product's mean, as n - 1 does off n.
        kept = 1 - 1 / shots[first] - 1 / shots[second] + shared / (shots[first] * shots[second])
        covariances = np.divide(
            centred, shots[first] * shots[second] * kept, out=np.zeros(len(kept)), where=kept > 1e-9
        )
        variances = np.where(shots > 1, (1 - means**2) / np.maximum(shots - 1, 1), 1.0)
        return cls(means, variances, np.zeros((len(means), 0)), signs_on_mixture(shots), tally.pairs, covariances)

    @classmethod
    def exact(cls, means: Array) -> "Expectations":
        return cls(means, np.zeros(len(means)), np.zeros((len(means), 0)), np.zeros((len(means), 2)))

    @classmethod
    def worst_case(cls, tally: Tally) -> "Expectations":
        """Bounds on the sizes of the covariances, for any state."""
        first, second = np.divmod(tally.pairs, len(tally.reads))
        variances = np.divide(1, tally.reads, out=np.zeros(len(tally.reads)), where=tally.reads > 0)
        covariances = tally.together[:, 3] * variances[first] * variances[second]
        means = np.where(tally.reads > 0, 0.0, np.nan)
        return cls(means, variances, np.zeros((len(means), 0)), np.zeros((len(means), 2)), tally.pairs, covariances)

    @classmethod
    def combined(cls, terms: Sequence[tuple[float, Self]]) -> Self:
        """The sum of these factors times expectations, from independent shots that were dealt into the same groups."""
        pairs, places = np.unique(np.concatenate([each.pairs for _, each in terms]), return_inverse=True)
        covariances = np.concatenate([factor**2 * each.covariances for factor, each in terms])
        return cls(
            np.sum([factor * each.means for factor, each in terms], axis=0),
            np.sum([factor**2 * each.variances for factor, each in terms], axis=0),
            reduce(np.add, (factor * each.replicas for factor, each in terms)),
            np.max([factor**2 * each.on_mixture for factor, each in terms], axis=0),
            pairs,
            np.bincount(places, covariances, len(pairs)).astype(float),
        )

    @property
    def own_variances(self) -> Array:
        """(operators,): the whole variance of each mean."""
        return np.asarray(self.variances + (self.replicas**2).sum(axis=1))

    def with_drift(self, run_shifts: Array) -> "Expectations":
        """From the (groups, operators) shifts of `Corrected`."""
        if not len(run_shifts):
            return self
        drift = beyond_the_shots(run_shifts, self.own_variances)
        return replace(self, replicas=np.hstack([self.replicas, drift.T]))

    def with_zeros(self, vanishing: Array) -> "Expectations":
        """For operators known to vanish."""
        first, second = np.divmod(self.pairs, len(self.means))
        kept = ~(vanishing[first] | vanishing[second])
        means, variances = np.where(vanishing, 0, self.means), np.where(vanishing, 0, self.variances)
        replicas = np.where(vanishing[:, None], 0, self.replicas)
        on_mixture = np.where(vanishing[:, None], 0, self.on_mixture)
        return Expectations(means, variances, replicas, on_mixture, self.pairs[kept], self.covariances[kept])

    @cached_property
    def _partners(self) -> tuple[Array, Array]:
        first, second = np.divmod(self.pairs, len(self.means))
        return offsets(np.bincount(first, minlength=len(self.means))), second

    def combine(self, expansion: Expansion, *, signless: bool = False) -> tuple[Array, Array]:
        """Each row's value, and the summed variance of its real and imaginary parts. `signless` lets no
        covariance cancel another."""
        errors = (self.variances, self.replicas, self.on_mixture, *self._partners, self.covariances)
        values, seen, on_mixture = _combine(*expansion, self.means, *errors, signless)
        return values, with_rare_outcomes(seen, on_mixture)


def signs_on_mixture(reads: Array) -> Array:
    """`Expectations.on_mixture` for means of so many readings of ±1."""
    variances = np.divide(1, reads, out=np.zeros(len(reads)), where=reads > 0)
    return np.column_stack([variances, shot_jumps(0.0, variances**2)])


def with_rare_outcomes(seen: Array, on_mixture: Array) -> Array:
    """(values,): the variances that were `seen`, raised for unseen outcomes but not beyond those of the mixed state."""
    mixed_variances, squared_jumps = on_mixture.T
    return np.asarray(np.maximum(seen, np.minimum(seen + unseen_allowance(seen, squared_jumps), mixed_variances)))


@kernel
def _combine(
    ranks: Array,
    coefficients: Array,
    means: Array,
    variances: Array,
    replicas: Array,
    on_mixture: Array,
    starts: Array,
    partners: Array,
    covariances: Array,
    signless: bool,
) -> tuple[Array, Array, Array]:
    values, spreads = np.zeros(len(ranks), np.complex128), np.zeros(len(ranks))
    mixed = np.zeros((len(ranks), 2))
    used, weights = np.empty(ranks.shape[1], np.int64), np.empty(ranks.shape[1], np.complex128)
    shifts = np.empty(replicas.shape[1], np.complex128)
    for e in range(len(ranks)):
        count = 0
        for t in range(ranks.shape[1]):  # merge repeated operators, keeping them sorted
            place = count
            while place > 0 and used[place - 1] > ranks[e, t]:
                place -= 1
            if place > 0 and used[place - 1] == ranks[e, t]:
                weights[place - 1] += coefficients[e, t]
                continue
            for later in range(count, place, -1):
                used[later], weights[later] = used[later - 1], weights[later - 1]
            used[place], weights[place] = ranks[e, t], coefficients[e, t]
            count += 1
        shifts[:] = 0
        for i in range(count):
            a, weight = used[i], weights[i]
            if a < 0 or weight == 0:
                values[e] += weight
                continue
            values[e] += weight * means[a]
            square = weight.real**2 + weight.imag**2
            spreads[e] += square * variances[a]
            mixed[e, 0] += square * on_mixture[a, 0]
            mixed[e, 1] += square * on_mixture[a, 1]
            for g in range(len(shifts)):
                shifts[g] += weight * replicas[a, g]
            j = i
            for record in range(starts[a], starts[a + 1]):
                while j < count and used[j] < partners[record]:
                    j += 1
                if j == count:
                    break
                if used[j] == partners[record]:
                    alignment = (weight * np.conj(weights[j])).real
                    spreads[e] += 2 * (abs(alignment) if signless else alignment) * covariances[record]
        for shift in shifts:
            spreads[e] += shift.real**2 + shift.imag**2
        if np.isnan(values[e].real):
            spreads[e] = np.nan
        elif spreads[e] < 0:
            spreads[e] = 0
    return values, spreads, mixed
