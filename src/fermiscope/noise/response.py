"""How the features of one circuit respond to the noise, to first order in it.

Outcomes are the determinants of the sector, as tables of shape (alpha strings, beta strings), or flat.
`by_x` is a derivative by x.
"""

from typing import NamedTuple

import numpy as np

from fermiscope.base.arrays import Array
from fermiscope.noise.faults import KINDS, SIDES, fault_slopes, fault_tables, run_gates, strings_of, undo_gates
from fermiscope.noise.sources import Sources, SpinRates
from fermiscope.operators.molecular import Electrons
from fermiscope.states.sector import SectorState, occupations, strings

# Relative to the floor. It makes every covariance invertible, even for features that are constant in the sector.
_RIDGE = 0.002


class Network(NamedTuple):
    """One setting's gates, with the rates that its readout sees."""

    pairs: Array  # (gates,)
    angles: Array  # (2, gates)
    noise_factors: Array  # (2, gates): the factor of each gate's noise
    rates: SpinRates
    gains: Array  # (2, n): the chance that a qubit gains an electron, from a gate or the readout
    losses: Array  # (2, n)


class Response(NamedTuple):
    means: Array  # (features,): without noise
    covariance: Array  # (features, features): of the mean of the kept shots, times all the shots
    shifts: Array  # (sources, features): what each source adds to the means at strength 1
    kept: float  # the share of shots that post-selection keeps
    chances: Array  # (outcomes,): with noise, as a multiple of the kept share
    totals: Array  # (sources,): the sum of each table


def feature_table(n: int, electrons: Electrons, monomials: Array) -> Array:
    """(outcomes, features): each feature's value on each determinant, from a family's `monomials`."""
    alpha, beta = (occupations(n, count) for count in electrons)
    bits = np.hstack([np.repeat(alpha, len(beta), axis=0), np.tile(beta, (len(alpha), 1))])
    first, second = np.triu_indices(2 * n, 1)
    return np.asarray(np.hstack([bits, bits[:, first] * bits[:, second]]) @ monomials)


def real_parts(state: SectorState) -> list[Array]:
    """Real gates and faults never mix the real and the imaginary amplitudes, so each adds its own chances."""
    return [np.ascontiguousarray(part) for part in (state.amplitudes.real, state.amplitudes.imag) if part.any()]


class Responder:
    """Gives the response of any network on one state.

    Args:
        state: What enters the gates.
        features: From `feature_table`.
        sources: Their strengths make the noisy outcomes.
        spins_alike: Whether the state and the gates are the same with the spins exchanged.
        floor: The chance of an outcome drawn evenly from the sector, so that no rare one gets a huge weight.
    """

    def __init__(self, state: SectorState, features: Array, sources: Sources, spins_alike: bool, floor: float) -> None:
        n = state.orbitals
        self.parts = real_parts(state)
        self.electrons = state.electrons
        self.features = features
        self.strengths = sources.strengths
        self.floor = floor
        self.faulty_spins = (0,) if spins_alike else (0, 1)
        self.strings = [strings_of(n, count) for count in state.electrons]
        self.shape = state.amplitudes.shape
        self.gate_sources = (n - 1) * 2 * SIDES * KINDS
        self.moves = [_moves(n, count) for count in state.electrons]
        self.excess = [occupations(n, count).T - count / n for count in state.electrons]
        # A spin's tables have its strings first, so the beta ones see the outcomes in another order.
        by_beta = features.reshape(*self.shape, -1).swapaxes(0, 1).reshape(features.shape)
        self.features_by_spin = [features, by_beta]

    def respond(self, network: Network) -> Response:
        ideal = np.zeros(self.shape)
        gate_tables = [self._empty_tables(spin) for spin in self.faulty_spins]
        for part in self.parts:
            for spin, tables in zip(self.faulty_spins, gate_tables, strict=True):
                start = self._other_spin_done(part, spin, network)
                fault_tables(
                    start, network.pairs, network.angles[spin], network.noise_factors[spin], self.strings[spin], tables
                )
            ideal += self._final(part, network) ** 2
        readout_tables = [self._readout_maps(spin, network) @ _rows_of(ideal, spin) for spin in (0, 1)]

        chances = ideal + self.floor / ideal.size
        sums = []
        totals = []
        blocks = zip(self._blocks(), [*gate_tables, *readout_tables], strict=True)
        for (spin, sources), tables in blocks:
            flat = tables.reshape(-1, ideal.size)
            chances += _rows_of((self.strengths[sources] @ flat).reshape(tables.shape[-2:]), spin)
            sums.append(flat @ self.features_by_spin[spin])
            totals.append(flat.sum(axis=1))

        means = ideal.ravel() @ self.features
        deviations = self.features - means
        kept = self._kept(network)
        covariance = deviations.T @ (chances.reshape(-1, 1) * deviations) + _RIDGE * self.floor * np.eye(len(means))
        total = np.concatenate(totals)
        shifts = np.vstack(sums) - np.outer(total, means)
        return Response(means, covariance / kept, shifts, kept, chances.ravel(), total)

    def slopes(
        self, network: Network, response: Response, weights: Array, by_variance: float, by_shifts: Array
    ) -> tuple[Array, Array]:
        """The derivatives of by_variance · Jᵀ covariance J + Σ by_shifts ∘ shifts, for the fixed `weights` J.

        Returns:
            Those by the angles and by the noise_factors, (2, gates) each.
        """
        values = self.features @ weights
        deviations = values - response.means @ weights
        by_chances = by_variance / response.kept * deviations**2
        by_means = -2 * by_variance / response.kept * (response.chances @ deviations) * weights
        by_means -= response.totals @ by_shifts
        by_ideal = (by_chances + self.features @ by_means).reshape(self.shape)

        by_angles = np.zeros_like(network.angles)
        variance = weights @ response.covariance @ weights
        by_noise_factors = by_variance * variance * network.rates.drops(network.pairs)
        blocks = self._blocks()
        for position, (spin, sources) in enumerate(blocks):
            by_tables = by_shifts[sources] @ (self.features_by_spin[spin] - response.means).T
            by_tables += np.outer(self.strengths[sources], _rows_of(by_chances.reshape(self.shape), spin))
            if position < len(self.faulty_spins):
                self._add_gate_slopes(network, spin, by_tables, by_angles, by_noise_factors)
            else:
                maps = self._readout_maps(spin, network).reshape(-1, self.shape[spin])
                by_ideal += _rows_of(maps.T @ by_tables.reshape(len(maps), -1), spin)

        for part in self.parts:
            final = self._final(part, network)
            by_final = 2 * by_ideal * final
            self._undo(final, by_final, 0, network, by_angles)
            self._undo(final.T.copy(), by_final.T.copy(), 1, network, by_angles)
        return by_angles, by_noise_factors

    def _add_gate_slopes(
        self, network: Network, spin: int, by_tables: Array, by_angles: Array, by_noise_factors: Array
    ) -> None:
        shaped = by_tables.reshape(self._table_shape(spin))
        for part in self.parts:
            start = self._other_spin_done(part, spin, network)
            by_start, of_angles, of_noise_factors = fault_slopes(
                start, network.pairs, network.angles[spin], network.noise_factors[spin], self.strings[spin], shaped
            )
            by_angles[spin] += of_angles
            by_noise_factors[spin] += of_noise_factors
            self._undo(start.T.copy(), by_start.T.copy(), 1 - spin, network, by_angles)

    def _blocks(self) -> list[tuple[int, slice]]:
        """The spin and the sources of each array of tables: the gates', then the readout's."""
        readout_sources = 2 * len(self.excess[0])
        sizes = [(spin, self.gate_sources) for spin in self.faulty_spins] + [(0, readout_sources), (1, readout_sources)]
        blocks = []
        start = 0
        for spin, size in sizes:
            blocks.append((spin, slice(start, start + size)))
            start += size
        return blocks

    def _table_shape(self, spin: int) -> tuple[int, ...]:
        return (len(self.strings[spin].hops), 2, SIDES, KINDS, self.shape[spin], self.shape[1 - spin])

    def _empty_tables(self, spin: int) -> Array:
        return np.zeros(self._table_shape(spin))

    def _other_spin_done(self, part: Array, spin: int, network: Network) -> Array:
        """The amplitudes after the other spin's gates, with a row for each string of this one."""
        other = 1 - spin
        amplitudes = _rows_of(part, other).copy()
        run_gates(amplitudes, network.pairs, network.angles[other], self.strings[other].hops)
        return amplitudes.T.copy()

    def _final(self, part: Array, network: Network) -> Array:
        amplitudes = self._other_spin_done(part, 0, network)
        run_gates(amplitudes, network.pairs, network.angles[0], self.strings[0].hops)
        return amplitudes

    def _undo(self, amplitudes: Array, adjoint: Array, spin: int, network: Network, by_angles: Array) -> None:
        undo_gates(amplitudes, adjoint, network.pairs, network.angles[spin], self.strings[spin].hops, by_angles[spin])

    def _readout_maps(self, spin: int, network: Network) -> Array:
        """(2n, strings, strings): from one spin's ideal chances to its readout tables.

        A shot is more often dropped where a filled orbital is misread more often than an empty one. It is kept,
        but wrong, if one electron is lost and another gained.
        """
        rates = network.rates
        dropped = (rates.gained - rates.lost)[spin, :, None] * self.excess[spin]
        diagonal = dropped[:, :, None] * np.eye(self.shape[spin])
        made_up_for = network.losses[spin, :, None, None] * (self.moves[spin] @ network.gains[spin])
        return np.concatenate([diagonal, made_up_for])

    def _kept(self, network: Network) -> float:
        rates = network.rates
        fillings = np.array(self.electrons)[:, None] / rates.lost.shape[1]
        misread = fillings * rates.lost + (1 - fillings) * rates.gained
        by_gates = network.noise_factors * rates.drops(network.pairs)
        return float(np.exp(-misread.sum() - by_gates.sum()))


def _rows_of(table: Array, spin: int) -> Array:
    """Between (alpha strings, beta strings) and the order with this spin's strings first."""
    return table.T if spin else table


def _moves(n: int, count: int) -> Array:
    """(n, strings, strings, n): entry [p, after, before, q] is 1 if moving an electron from p to q joins the two."""
    listed = strings(n, count)
    changed = listed[:, None] ^ listed
    single = 1 << np.arange(n)
    left = (changed & listed)[None] == single[:, None, None]
    entered = (changed & listed[:, None])[..., None] == single
    return np.asarray(left[..., None] & entered, float)
