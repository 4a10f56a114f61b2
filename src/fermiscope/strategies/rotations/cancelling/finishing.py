"""The final weights for chosen circuits, from the noise to all orders, and the bias that they may leave.

K counts the settings. Arrays over circuits are (2, K, ...): the measurements, then the references.
"""

from math import comb
from typing import NamedTuple

import numpy as np

from fermiscope.base.arrays import Array
from fermiscope.base.progress import track
from fermiscope.noise.exact import NoisyCircuit
from fermiscope.noise.response import Network, real_parts
from fermiscope.settings.givens_networks import network_orbitals
from fermiscope.solving.least_variance import REFINEMENTS
from fermiscope.states.sector import SectorState
from fermiscope.strategies.rotations.cancelling.search import DETERMINANT_WEIGHT, EVEN, Point, Search
from fermiscope.strategies.rotations.cancelling.solve import MEASUREMENT, REFERENCE, Weighting, solve

# The true rates over the published ones: of the gates, of 0 read as 1, and of 1 read as 0. Devices are more often
# worse than better.
_TYPICAL = (1.25, 1.1, 1.1)
# Equally likely ways to differ from that. The first is the published device.
_OTHER_CASES = ((1.0, 1.0, 1.0), (1.75, 1.1, 1.1), (1.25, 1.5, 1.1), (1.25, 1.1, 1.5))
# Simulating the drift of every single rate takes half a minute at effort 1 with this many entries an operator,
# which is 8 orbitals.
_MOST_ENTRIES_FOR_EVERY_RATE = 13_000
# Each circuit also has noise of its own, from crosstalk and the passing of time, at this fraction of the drifts.
# No weights cancel that, so it sets the least error that a device can reach.
_UNSHARED = 0.1
# Where single rates have only their first-order rows, the fraction grows by this for each fault that a shot drops.
# It matters once most shots are dropped, and is sized for water at a gate error of 0.8% and H₄ at 6%.
_MISSED_BY_FIRST_ORDER = 0.4
# Shares and weights depend on each other, and have settled after this many turns of each.
_SHARE_ROUNDS = 12
# A reference that deserves less of the shots than this is not worth its circuit.
_LEAST_REFERENCE_SHARE = 2e-3
# States away from the proxy, on which the growth of the bias is sampled.
_TRIAL_STATES = 8

_PROXY, _DETERMINANT = 0, 1


class Reach(NamedTuple):
    """How the bias grows as the state leaves the proxy. The fields are those of `Cancellation`."""

    near: float
    slope: float


class _Simulated(NamedTuple):
    """One setting's features. The states are the proxy, the determinant and the trial states."""

    ideal: Array  # (states, features): their means without noise
    shifts: Array  # (states, features): what the typical noise adds
    changes: Array  # (drifts, 2, features): what each drift adds to that, on the first two states
    kept: float  # the share of the proxy's shots, under the published rates


def affords_every_rate(orbitals: int, effort: float) -> bool:
    """Whether the drift of each single rate is simulated to all orders."""
    return comb(2 * orbitals, orbitals) <= effort * _MOST_ENTRIES_FOR_EVERY_RATE


def foreseen_floor(point: Point) -> float:
    """The largest allowance that `Finish` should find if it does not afford every rate, without its simulation."""
    dropped_faults = -np.log([on_proxy.kept for on_proxy, _ in point.responses]).mean()
    return float(_beyond_the_model(point.weighting, point.circuits.rows[..., :-2], dropped_faults).max())


def _beyond_the_model(weighting: Weighting, drift_rows: Array, dropped_faults: float) -> Array:
    """(R,): the bias from noise that the circuits do not share, or that first-order rows miss."""
    by_circuit = np.einsum("tckf,ckfr->tckr", weighting.white_weights, drift_rows)
    fraction = _UNSHARED + _MISSED_BY_FIRST_ORDER * dropped_faults
    return np.asarray(fraction * np.sqrt((by_circuit**2).sum(axis=(1, 2, 3))))


class Finish:
    """Solves for one set of circuits at any number of shots.

    Args:
        search: The model that chose them.
        point: Where it stopped.
        rng: Draws the trial states.
        effort: As for `plan`.
    """

    def __init__(self, search: Search, point: Point, rng: np.random.Generator, effort: float) -> None:
        self.point = point
        self.family = search.family
        self.states = [*search.states, *_trial_states(search.states[_PROXY], rng)]
        self.features = search.features
        self.has_every_rate = affords_every_rate(search.orbitals, effort)
        results = search.workers.map(self._simulated, point.networks)
        by_setting = list(track("Simulating the noise", results, len(point.networks)))
        self.ideal, self.shifts, changes, self.kept = map(np.array, zip(*by_setting, strict=True))

        # The first-order rows for the drifts stay. Those for the whole shift are replaced by exact ones.
        circuits = point.circuits
        self.drift_rows = circuits.rows[..., :-2]
        exact_rows = np.concatenate([self.shifts[:, None, :2], changes], axis=1)  # (K, rows, 2, features)
        on_proxy, on_determinant = exact_rows.transpose(2, 0, 3, 1)
        weighted = DETERMINANT_WEIGHT * on_determinant
        whole = np.array([np.dstack([on_proxy, weighted]), np.dstack([on_determinant, weighted])])
        self.circuits = circuits._replace(rows=np.concatenate([self.drift_rows, circuits.whitening @ whole], axis=3))

    def weighting(self, shots: float, *, references: bool) -> Weighting:
        """With the best shares. A reference circuit that is not worth having gets the share 0."""
        shares = self.point.layout.shares
        shares[REFERENCE] *= references
        for _ in range(_SHARE_ROUNDS):
            shares = _best_shares(solve(self.circuits, shares / shares.sum(), shots))
        shares[REFERENCE] *= shares[REFERENCE] > _LEAST_REFERENCE_SHARE
        shares = _best_shares(solve(self.circuits, shares / shares.sum(), shots))
        return solve(self.circuits, shares, shots, REFINEMENTS)

    def allowances(self, weighting: Weighting) -> Array:
        """(R,): the bias that may be left of each target near the proxy."""
        dropped_faults = 0.0 if self.has_every_rate else -np.log(self.kept).mean()
        of_the_model = np.linalg.norm(weighting.biases, axis=1)
        return np.asarray(np.hypot(of_the_model, _beyond_the_model(weighting, self.drift_rows, dropped_faults)))

    def reach(self, weights: Array) -> Reach:
        """For one target's (2, K, features) weights."""
        ideal = np.einsum("ksf,kf->sk", self.ideal, weights[MEASUREMENT])
        shifts = np.einsum("ksf,kf->sk", self.shifts, weights[MEASUREMENT])
        distances = np.linalg.norm(ideal - ideal[_PROXY], axis=1)
        near = distances[_DETERMINANT] + np.linalg.norm(shifts[_PROXY])

        further_biases = shifts.sum(axis=1) - shifts[_PROXY].sum()
        trials = slice(_DETERMINANT + 1, None)
        slope = np.linalg.norm(further_biases[trials]) / (np.linalg.norm(distances[trials]) or 1)
        return Reach(float(near), float(slope))

    def _simulated(self, network: Network) -> _Simulated:
        states = [real_parts(state) for state in self.states]
        circuit = NoisyCircuit(self.states[_PROXY].electrons, network.pairs, network.angles)
        typical_rates = network.rates.scaled(*_TYPICAL)
        typical, _ = circuit.means(states, typical_rates)

        other_rates = [network.rates.scaled(*case) for case in _OTHER_CASES]
        if self.has_every_rate:
            other_rates += typical_rates.drifted()
        others, kept = zip(*(circuit.means(states[:2], rates) for rates in other_rates), strict=True)

        (orbitals,) = network_orbitals(self.states[_PROXY].orbitals, network.pairs[None], network.angles[None])
        ideal = np.array([np.abs(state.rotated(orbitals)).ravel() ** 2 @ self.features for state in self.states])
        monomials = self.family.monomials
        changes = (np.array(others) - typical[:2]) @ monomials
        return _Simulated(ideal, typical @ monomials - ideal, changes, kept[0][_PROXY])


def _best_shares(weighting: Weighting) -> Array:
    deviations = np.sqrt(weighting.variances.sum(axis=0))
    shares = deviations / (deviations.sum() or 1)
    shares[MEASUREMENT] += EVEN[MEASUREMENT] / shares.shape[1]
    return np.asarray(shares / shares.sum())


def _trial_states(proxy: SectorState, rng: np.random.Generator) -> list[SectorState]:
    """The proxy with the orbitals of each spin turned at random."""
    n = proxy.orbitals
    states = []
    for _ in range(_TRIAL_STATES):
        generators = rng.normal(size=(2, n, n)) / np.sqrt(n)
        orbitals, _ = np.linalg.qr(np.eye(n) + generators)
        states.append(SectorState(proxy.rotated(orbitals), n, proxy.electrons))
    return states
