"""The post-selected means of one circuit's features, to all orders in depolarising and readout noise.

That noise never mixes two electron counts coherently, so an operator on one spin's qubits is a block for each count.
The blocks lie end to end in a flat array of shape (entries, operators). Products across the spins need n + 1
operators of each spin taken backward through the gates. Products within a spin need one state taken forward.
"""

from functools import cached_property, lru_cache
from math import comb
from typing import NamedTuple

import numpy as np

from fermiscope.base.arrays import Array, kernel, mix_rows, offsets, popcount
from fermiscope.noise.sources import SpinRates
from fermiscope.operators.molecular import Electrons
from fermiscope.states.sector import occupations, strings

# A gate that is all but dead leaves nothing to learn, and this keeps the arithmetic finite.
_MOST_MIXING = 0.99


class _Blocks(NamedTuple):
    """The entry for strings x and y of one count is rows[x] + ranks[y]."""

    listed: Array  # (2^n,): the strings, by count
    firsts: Array  # (n + 2,): where each count starts in that list
    rows: Array  # (2^n,)
    ranks: Array  # (2^n,)


@lru_cache(maxsize=2)
def _blocks(n: int) -> _Blocks:
    sizes = np.array([comb(n, count) for count in range(n + 1)])
    rows = np.zeros(2**n, np.int64)
    ranks = np.zeros(2**n, np.int64)
    for count, start in enumerate(offsets(sizes**2)[:-1]):
        ranks[strings(n, count)] = np.arange(sizes[count])
        rows[strings(n, count)] = start + sizes[count] * np.arange(sizes[count])
    listed = np.concatenate([strings(n, count) for count in range(n + 1)])
    return _Blocks(listed, offsets(sizes), rows, ranks)


class _Spin:
    """One spin's noisy gates and readout."""

    def __init__(self, spin: int, count: int, pairs: Array, angles: Array, rates: SpinRates) -> None:
        n = rates.lost.shape[1]
        self.blocks = _blocks(n)
        self.entries = comb(2 * n, n)
        self.pairs = pairs
        self.angles = angles[spin]
        # Each of the two CNOTs leaves its qubits fully mixed with 16 times the chance of one Pauli fault.
        self.mixing = 1 - (1 - np.minimum(_MOST_MIXING, 16 * rates.pauli[spin, pairs])) ** 2

        in_sector = strings(n, count)
        self.sector = (self.blocks.rows[in_sector, None] + np.arange(len(in_sector))).ravel()
        self.diagonal = self.blocks.rows + self.blocks.ranks
        self.bits = occupations(n, count)
        held = np.arange(2**n)[:, None] >> np.arange(n) & 1
        read_as_one = np.where(held, 1 - rates.lost[spin], rates.gained[spin])
        # (strings of the sector, 2^n): the chance to read each, from any string that the qubits hold.
        self.readout = np.where(self.bits[:, None], read_as_one, 1 - read_as_one).prod(axis=2)

    @cached_property
    def effects(self) -> Array:
        """(1 + n, strings, strings), before the gates: that the shot is kept, and also has each orbital filled."""
        size = len(self.bits)
        readings = np.column_stack([np.ones(size), self.bits])
        operators = np.zeros((self.entries, readings.shape[1]))
        operators[self.diagonal] = self.readout.T @ readings
        _evolve(operators, self.pairs[::-1].copy(), -self.angles[::-1], self.mixing[::-1].copy(), self.blocks)
        return operators[self.sector].T.reshape(-1, size, size)

    def products(self, densities: Array) -> Array:
        """(states, n, n): the chance of a kept shot with both orbitals filled, from (states, strings, strings)."""
        operators = np.zeros((self.entries, len(densities)))
        operators[self.sector] = densities.reshape(len(densities), -1).T
        _evolve(operators, self.pairs, self.angles, self.mixing, self.blocks)
        chances = self.readout @ operators[self.diagonal]
        return np.asarray(np.einsum("xs,xp,xq->spq", chances, self.bits, self.bits))


class NoisyCircuit:
    """One setting's gates, from (gates,) pairs and (2, gates) angles, under any rates."""

    def __init__(self, electrons: Electrons, pairs: Array, angles: Array) -> None:
        self.electrons = electrons
        self.pairs = pairs
        self.angles = angles
        self._spins: dict[tuple[int, bytes], _Spin] = {}

    def _spin(self, spin: int, rates: SpinRates) -> _Spin:
        """Kept, since a drift in one rate leaves the other spin as it was."""
        key = (spin, b"".join(kind[spin].tobytes() for kind in rates))
        if key not in self._spins:
            self._spins[key] = _Spin(spin, self.electrons[spin], self.pairs, self.angles, rates)
        return self._spins[key]

    def means(self, states: list[list[Array]], rates: SpinRates) -> tuple[Array, Array]:
        """What is left after post-selection, for states that are each given as their `real_parts`.

        Returns:
            (states, monomials), the means of a family's monomials; and (states,), the share of shots kept.
        """
        return _selected_means(states, self._spin(0, rates), self._spin(1, rates))


def _selected_means(states: list[list[Array]], alpha: _Spin, beta: _Spin) -> tuple[Array, Array]:
    # Entry [state, i] is the state of the alpha electrons, given that the beta ones meet their effect i.
    given_beta = np.array([sum(part @ beta.effects @ part.T for part in parts) for parts in states])
    given_alpha = np.array([sum(part.T @ alpha.effects[0] @ part for part in parts) for parts in states])
    across = np.einsum("ixy,sjxy->sij", alpha.effects, given_beta, optimize=True)

    kept = across[:, 0, 0]
    mixed = across[:, 1:, 1:]
    products = np.block([[alpha.products(given_beta[:, 0]), mixed], [mixed.mT, beta.products(given_alpha)]])
    modes = products.shape[1]
    rows, columns = np.hstack([np.diag_indices(modes), np.triu_indices(modes, 1)])
    return products[:, rows, columns] / kept[:, None], kept


@kernel
def _evolve(operators: Array, pairs: Array, angles: Array, mixing: Array, blocks: _Blocks) -> None:
    """Each gate, and then its chance of mixing the pair. The two commute, so the same loop also runs backward."""
    for g in range(len(pairs)):
        if angles[g] != 0:
            _turn(operators, pairs[g], np.cos(angles[g]), np.sin(angles[g]), blocks)
            _depolarise(operators, pairs[g], mixing[g], blocks)


@kernel
def _turn(operators: Array, pair: int, cos: float, sin: float, blocks: _Blocks) -> None:
    for lower in blocks.listed:
        if lower >> pair & 3 != 1:
            continue
        upper = lower ^ 3 << pair
        count = popcount(np.uint64(lower))
        same_count = blocks.listed[blocks.firsts[count] : blocks.firsts[count + 1]]
        for rank in range(len(same_count)):
            mix_rows(operators, blocks.rows[lower] + rank, blocks.rows[upper] + rank, cos, sin)
        for other in same_count:
            row = blocks.rows[other]
            mix_rows(operators, row + blocks.ranks[lower], row + blocks.ranks[upper], cos, sin)


@kernel
def _depolarise(operators: Array, pair: int, chance: float, blocks: _Blocks) -> None:
    """M → (1 − chance) M + chance · (the trace of M over the pair) ⊗ 1/4."""
    operators *= 1 - chance
    share = chance / (1 - chance) / 4
    entries = np.empty(4, np.int64)
    for left in blocks.listed:
        if left >> pair & 3:
            continue
        count = popcount(np.uint64(left))
        for right in blocks.listed[blocks.firsts[count] : blocks.firsts[count + 1]]:
            if right >> pair & 3:
                continue
            for occupation in range(4):
                entries[occupation] = blocks.rows[left | occupation << pair] + blocks.ranks[right | occupation << pair]
            for column in range(operators.shape[1]):
                trace = 0.0
                for entry in entries:
                    trace += operators[entry, column]
                for entry in entries:
                    operators[entry, column] += share * trace
