"""Counts: what was measured. They add up, and are never modified."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from fermiscope.base.arrays import Array, fits, offsets, take_ragged, unpack, words
from fermiscope.base.errors import FermiscopeError
from fermiscope.plans.plan import Plan

UNTWIRLED = -1


class NumberedCircuits(Protocol):
    """What counts refer to: a `Design`, or the circuits of several that run together."""

    @property
    def fingerprint(self) -> str: ...

    @property
    def width(self) -> int: ...

    @property
    def numbered(self) -> int: ...


class KnownNoise(NamedTuple):
    """What the published error rates say of the circuits that were run.

    Attributes:
        in_preparation: The faults that a shot meets in the user's circuit.
        in_basis_change: Those in a typical basis change.
        misread: The mean chance that a bit is misread.
    """

    in_preparation: float
    in_basis_change: float
    misread: float


class Receipt(NamedTuple):
    """A job that was submitted. It runs each of `circuits` `shots` times, and its counts will be that `batch`.

    If it is `twirled`, each of those runs has its own random Pauli gates.
    """

    job: str
    batch: str
    circuits: tuple[int, ...]
    shots: int
    twirled: bool = False
    noise: KnownNoise | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Batch:
    """Shots that arrived together: circuit circuits[i] gave the packed outcomes[i], tallies[i] times.

    If the sampler twirled, entries with the same number in `twirls` ran the same random gates. `was_prepared` says
    that a runner of this package put the state before the circuits, and `noise` is what it knew of their errors.
    """

    id: str
    circuits: Array
    outcomes: Array
    tallies: Array
    twirls: Array | None = None
    was_prepared: bool = False
    noise: KnownNoise | None = None

    @classmethod
    def from_circuits(cls, batch_id: str, results: Iterable[tuple[int, Array, Array]]) -> "Batch":
        """From (circuit, outcomes, tallies) for each circuit."""
        circuits, outcomes, tallies = zip(*results, strict=True)
        repeated = np.repeat(np.array(circuits, np.int32), [len(rows) for rows in tallies])
        return cls(batch_id, repeated, np.vstack(outcomes), np.concatenate(tallies).astype(np.int64))


@dataclass(frozen=True, eq=False)
class Shots:
    """Counts in order of circuit: those of circuit c are the entries starts[c]..starts[c + 1].

    If any were twirled, `twirls` numbers each entry's twirl, or is `UNTWIRLED`. The shots of a twirl share its random
    gates, so they are one independent draw and not many. If there were several batches, `runs` numbers each entry's.
    """

    starts: Array
    outcomes: Array
    tallies: Array
    twirls: Array | None = None
    runs: Array | None = None

    @cached_property
    def totals(self) -> Array:
        return np.diff(offsets(self.tallies)[self.starts])

    def of(self, circuit: int) -> tuple[Array, Array]:
        entries = slice(self.starts[circuit], self.starts[circuit + 1])
        return self.outcomes[entries], self.tallies[entries]

    def part(self, circuits: slice) -> "Shots":
        starts = self.starts[circuits.start : circuits.stop + 1]
        entries = slice(starts[0], starts[-1])
        return self._only(entries, starts - starts[0])

    def retallied(self, tallies: Array) -> "Shots":
        """With other tallies for the same outcomes, and without those that are then 0."""
        kept = tallies > 0
        return replace(self, tallies=tallies)._only(kept, offsets(kept)[self.starts])

    def take(self, circuits: Array) -> "Shots":
        starts, entries = take_ragged(self.starts, circuits)
        return self._only(entries, starts)

    def _only(self, entries: Array | slice, starts: Array) -> "Shots":
        twirls = None if self.twirls is None else self.twirls[entries]
        runs = None if self.runs is None else self.runs[entries]
        return Shots(starts, self.outcomes[entries], self.tallies[entries], twirls, runs)

    def drawn(self, chance: float, rng: np.random.Generator) -> Array:
        """The tallies of a random part, which takes each independent draw with that chance."""
        tallies = np.asarray(rng.binomial(self.tallies, chance))
        if self.twirls is None:
            return tallies
        is_taken = rng.random(self.twirls.max(initial=0) + 1) < chance
        return np.where(self.twirls == UNTWIRLED, tallies, self.tallies * is_taken[self.twirls])

    def scatter(self, circuit: int, deviations: Array) -> Array:
        """From the (..., entries) deviations of a circuit's outcomes from their mean, to (..., draws).

        The result's summed squares, over n(n − 1) for n shots, are the variance of that mean.
        """
        entries = slice(self.starts[circuit], self.starts[circuit + 1])
        times = self.tallies[entries].astype(float)
        by_shot = np.asarray(deviations * np.sqrt(times))
        if self.twirls is None:
            return by_shot
        twirls = self.twirls[entries]
        is_alone = twirls == UNTWIRLED
        numbers, rows = np.unique(twirls[~is_alone], return_inverse=True)
        sums = np.zeros((len(numbers), *deviations.shape[:-1]))
        np.add.at(sums, rows, np.moveaxis((deviations * times)[..., ~is_alone], -1, 0))

        # Using the sample mean takes this much more off the scatter of a few large draws than of single shots.
        total = times.sum()
        sizes = np.bincount(rows, times[~is_alone])
        different_pairs = total**2 - (sizes**2).sum() - times[is_alone].sum()
        if different_pairs < 1:  # one twirl shows no scatter between twirls
            return by_shot
        by_draw = np.concatenate([by_shot[..., is_alone], np.moveaxis(sums, 0, -1)], axis=-1)
        return np.asarray(by_draw * np.sqrt(total * (total - 1) / different_pairs))


@dataclass(frozen=True, eq=False, repr=False)
class Counts:
    """What was measured, from `collect`, `load_counts` or `as_counts`. Merge counts with `+`.

    Attributes:
        fingerprint: That of the plans that these counts belong to.
        width: The bits of an outcome.
        batches: The shots, in the parts in which they arrived.
    """

    fingerprint: str
    width: int
    batches: tuple[Batch, ...] = ()

    def __post_init__(self) -> None:
        seen = set()
        for batch in self.batches:
            if batch.id in seen:
                raise FermiscopeError(f"the batch {batch.id} is given twice; its shots would count double")
            seen.add(batch.id)

    def __repr__(self) -> str:
        return f"Counts({self.shots} shots in {len(self.batches)} batches)"

    def __add__(self, other: "Counts") -> "Counts":
        if not isinstance(other, Counts):
            return NotImplemented
        if other.fingerprint != self.fingerprint:
            raise FermiscopeError(f"counts of different plans do not merge: {self.fingerprint} and {other.fingerprint}")
        merged = Counts(self.fingerprint, self.width, self.batches + other.batches)
        repeated = np.intersect1d(self._telltales(), other._telltales())
        if len(repeated):
            raise FermiscopeError(
                f"the same shots are given twice: {len(repeated)} circuits have identical counts in both parts, "
                "which chance cannot explain"
            )
        return merged

    def _telltales(self) -> Array:
        """A hash of each histogram that is too detailed to come up twice by chance."""
        telltales = [np.zeros(0, np.uint64)]
        for batch in self.batches:
            mixed = batch.circuits.astype(np.uint64)
            for word in batch.outcomes.T:
                for _ in range(2):
                    mixed = (mixed + word + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
                    mixed ^= mixed >> np.uint64(29)
            surprise = np.bincount(batch.circuits, np.log(2 * np.pi * batch.tallies) / 2)
            hashes = np.zeros(len(surprise), np.uint64)
            np.add.at(hashes, batch.circuits, mixed * batch.tallies.astype(np.uint64))
            telltales.append(hashes[surprise > 40])
        return np.concatenate(telltales)

    @property
    def shots(self) -> int:
        """The number of shots in all."""
        return sum(int(batch.tallies.sum()) for batch in self.batches)

    def stages(self, plan: Plan) -> tuple["Counts", "Counts"]:
        """The batches that the plan's shots were allocated from, and the rest."""
        pilot = tuple(batch for batch in self.batches if batch.id in plan.pilot)
        rest = tuple(batch for batch in self.batches if batch.id not in plan.pilot)
        return Counts(self.fingerprint, self.width, pilot), Counts(self.fingerprint, self.width, rest)

    def require_for(self, plan: Plan) -> None:
        require_counts_of(self, plan.design)

    def by_circuit(self, plan: Plan) -> Shots:
        """With a row for each circuit that the design numbers."""
        self.require_for(plan)
        rows = plan.design.numbered
        width = plan.design.width
        empty = Batch("", np.zeros(0, np.int32), np.zeros((0, words(width)), np.uint64), np.zeros(0, np.int64))
        circuits, outcomes, tallies = (
            np.concatenate([getattr(batch, name) for batch in (empty, *self.batches)])
            for name in ("circuits", "outcomes", "tallies")
        )
        entries_a_circuit = np.bincount(circuits, minlength=rows)
        shots = Shots(offsets(entries_a_circuit), outcomes, tallies, self._twirls(), self._runs())
        if (circuits[1:] < circuits[:-1]).any():
            return shots._only(np.argsort(circuits, kind="stable"), shots.starts)
        return shots

    def _runs(self) -> Array | None:
        """The number of each entry's batch, unless no circuit is in two of them."""
        if len(self.batches) < 2:
            return None
        of_batches = np.concatenate([np.unique(batch.circuits) for batch in self.batches])
        if np.bincount(of_batches).max(initial=0) < 2:
            return None
        return np.repeat(np.arange(len(self.batches)), [len(batch.tallies) for batch in self.batches])

    def _twirls(self) -> Array | None:
        """Of all the batches' entries, numbered through."""
        if all(batch.twirls is None for batch in self.batches):
            return None
        parts = []
        seen = 0
        for batch in self.batches:
            if batch.twirls is None:
                parts.append(np.full(len(batch.tallies), UNTWIRLED))
            else:
                numbers, twirls = np.unique(batch.twirls, return_inverse=True)
                parts.append(seen + twirls)
                seen += len(numbers)
        return np.concatenate(parts)

    def to_dict(self, plan: Plan) -> dict[str, dict[str, int]]:
        """The counts as other tools hold them.

        Args:
            plan: The plan that the counts are of.

        Returns:
            {circuit id: {bit string: count}}, with bit 0 rightmost.
        """
        shots = self.by_circuit(plan)
        histograms: dict[str, dict[str, int]] = {}
        for circuit in np.flatnonzero(shots.totals).tolist():
            outcomes, tallies = shots.of(circuit)
            histogram = histograms[plan.circuit_id(circuit)] = {}
            for bits, tally in zip(unpack(outcomes, self.width)[:, ::-1] + ord("0"), tallies.tolist(), strict=True):
                key = bits.tobytes().decode()
                histogram[key] = histogram.get(key, 0) + tally
        return histograms


def noise_of(counts: Counts) -> KnownNoise | None:
    """The mean over the shots of the batches that state any."""
    noisy = [batch for batch in counts.batches if batch.noise is not None]
    if not noisy:
        return None
    shots = [batch.tallies.sum() for batch in noisy]
    return KnownNoise(*np.average([np.array(batch.noise) for batch in noisy], axis=0, weights=shots).tolist())


def require_counts_of(counts: Counts, circuits: NumberedCircuits) -> None:
    if counts.fingerprint != circuits.fingerprint:
        raise FermiscopeError(f"the counts belong to another plan: {counts.fingerprint}, not {circuits.fingerprint}")
    rows = circuits.numbered
    width = circuits.width
    for batch in counts.batches:
        shaped = batch.circuits.shape == batch.tallies.shape == batch.outcomes.shape[:1]
        in_range = (batch.tallies > 0).all() and ((batch.circuits >= 0) & (batch.circuits < rows)).all()
        twirls = batch.twirls
        twirls_fit = twirls is None or (twirls.shape == batch.tallies.shape and (twirls >= 0).all())
        if not (shaped and in_range and twirls_fit and fits(batch.outcomes, width)):
            raise FermiscopeError(f"the batch {batch.id} does not fit the plan's circuits")
