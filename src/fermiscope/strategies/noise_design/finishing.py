"""The final weights for chosen circuits, from the noise to all orders, and the bias that they may leave.

K counts the settings. Arrays over circuits are (2, K, ...): the measurements, then the references.
"""

from typing import NamedTuple

import numpy as np

from fermiscope.base.arrays import Array
from fermiscope.base.progress import track
from fermiscope.states.sector import SectorState
from fermiscope.strategies.noise_design.exact import noisy_means
from fermiscope.strategies.noise_design.response import Network, real_parts
from fermiscope.strategies.noise_design.search import DETERMINANT_WEIGHT, EVEN, Point, Search
from fermiscope.strategies.noise_design.solve import MEASUREMENT, REFERENCE, Weighting, solve

# The true noise over the published one, as two equally likely cases. Devices are more often worse than better.
_SCALES = (0.8, 1.7)
# Each circuit also has noise of its own, from crosstalk and the passing of time, at this fraction of the drifts.
# No weights cancel that, so it sets the least error that a device can reach.
_UNSHARED = 0.2
# Shares and weights depend on each other, and have settled after this many turns of each.
_SHARE_ROUNDS = 12
# A reference that deserves less of the shots than this is not worth its circuit.
_LEAST_REFERENCE_SHARE = 2e-3
# The last solve is repeated on its residual this often, since what it leaves of the constraint is a bias.
_REFINEMENTS = 4
# States away from the proxy, on which the growth of the bias is sampled.
_TRIAL_STATES = 8

_PROXY, _DETERMINANT = 0, 1


class Reach(NamedTuple):
    """How the bias grows as the state leaves the proxy. The fields are those of `Cancellation`."""

    near: float
    slope: float


class Finish:
    """Solves for one set of circuits at any number of shots.

    Args:
        search: The model that chose them.
        point: Where it stopped.
        states: The proxy and the determinant.
        rng: Draws the trial states.
    """

    def __init__(
        self, search: Search, point: Point, states: tuple[SectorState, SectorState], rng: np.random.Generator
    ) -> None:
        self.point = point
        self.monomials = search.family.monomials
        self.states = [real_parts(state) for state in (*states, *_trial_states(states[_PROXY], rng))]
        self.electrons = states[_PROXY].electrons
        results = search.threads.map(self._means, point.networks)
        means, kept = zip(*track("Simulating the noise", results, len(point.networks)), strict=True)
        self.ideal = np.array(means)[:, 0]  # (K, states, features)
        self.shifts = np.array(means)[:, 1:] - self.ideal[:, None]  # (K, scales, states, features)
        self.kept = np.array(kept)

        # The first-order rows for the drifts stay. Those for the whole shift are replaced by exact ones.
        circuits = point.circuits
        self.drift_rows = circuits.rows[..., :-2]
        on_proxy, on_determinant = (self.shifts[:, :, state].mT / np.sqrt(len(_SCALES)) for state in (0, 1))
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
        return solve(self.circuits, shares, shots, _REFINEMENTS)

    def allowance(self, weighting: Weighting) -> float:
        """The bias that may be left near the proxy."""
        by_circuit = np.einsum("ckf,ckfr->ckr", weighting.white_weights, self.drift_rows)
        return float(np.hypot(weighting.systematic_error, _UNSHARED * np.linalg.norm(by_circuit)))

    def reach(self, weighting: Weighting) -> Reach:
        weights = weighting.weights
        ideal = np.einsum("ksf,kf->sk", self.ideal, weights[MEASUREMENT])
        shifts = np.einsum("ksf,kf->sk", self.shifts[:, -1], weights[MEASUREMENT])
        distances = np.linalg.norm(ideal - ideal[_PROXY], axis=1)
        near = distances[_DETERMINANT] + np.linalg.norm(shifts[_PROXY])

        further_biases = shifts.sum(axis=1) - shifts[_PROXY].sum()
        trials = slice(_DETERMINANT + 1, None)
        slope = np.linalg.norm(further_biases[trials]) / (np.linalg.norm(distances[trials]) or 1)
        return Reach(float(near), float(slope))

    def _means(self, network: Network) -> tuple[Array, float]:
        """(1 + scales, states, features), without noise and then with; and the share kept on the proxy."""
        means = []
        kept = []
        for scale in (0, *_SCALES):
            monomials, passed = noisy_means(
                self.states, self.electrons, network.pairs, network.angles, network.rates.scaled(scale)
            )
            means.append(monomials @ self.monomials)
            kept.append(passed[_PROXY])
        # Drops add up along a circuit, so their logarithm is nearly linear in the scale.
        return np.array(means), float(np.exp(np.interp(1, _SCALES, np.log(kept[1:]))))


def _best_shares(weighting: Weighting) -> Array:
    deviations = np.sqrt(weighting.variances)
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
