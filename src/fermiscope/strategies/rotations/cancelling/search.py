"""The descent on the gates' angles and the circuits' shares, under the first-order model of the noise.

A gate's noise is counted in proportion to its noise factor, a smooth step in its angle. As the step narrows, gates
that do little are drawn to 0 and then removed. K counts the settings. `by_x` is a derivative by x.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax

from fermiscope.base.arrays import Array, kernel, mix_rows
from fermiscope.noise.response import Network, Responder, Response, feature_table
from fermiscope.noise.sources import Sources, SpinRates
from fermiscope.settings.givens_networks import network_orbitals
from fermiscope.solving.workers import Workers
from fermiscope.states.sector import SectorState
from fermiscope.strategies.rotations.cancelling.solve import MEASUREMENT, REFERENCE, Circuits, Weighting, solve
from fermiscope.strategies.rotations.descent import descend
from fermiscope.strategies.rotations.families import Family

# The parts of the shots that are spread evenly over the measurements and the references, so that none fades out.
EVEN = np.array([[0.02], [0.002]])
# The true noise over the published one, as a root mean square.
NOISE_SCALE = 1.3
# How much the bias counts that the weights would have if the state were the determinant.
DETERMINANT_WEIGHT = 0.5


@dataclass(frozen=True, eq=False)
class Layout:
    """The circuits and their shares."""

    pairs: Array  # (K, gates)
    angles: Array  # (K, channels, gates): exactly 0 for a gate that is gone
    logits: Array  # (2, K): their softmax divides the shots that are not spread evenly

    @property
    def shares(self) -> Array:
        return np.asarray(EVEN / len(self.pairs) + (1 - EVEN.sum()) * softmax(self.logits))

    @property
    def spin_angles(self) -> Array:
        """(K, 2, gates)."""
        return np.repeat(self.angles, 2 // self.angles.shape[1], axis=1)


@dataclass(frozen=True, eq=False)
class Point:
    """A layout with its best weights."""

    layout: Layout
    networks: list[Network]
    responses: list[tuple[Response, Response]]  # on the proxy and on the determinant
    circuits: Circuits
    weighting: Weighting

    @property
    def cost(self) -> float:
        return self.weighting.shots * self.weighting.total_error**2

    @property
    def shares(self) -> Array:
        return np.asarray(self.weighting.shares.sum(axis=0))


class Search:
    """`width` is that of the step in a gate's noise factor, in radians. With 0, every gate counts in full."""

    def __init__(
        self,
        family: Family,
        states: tuple[SectorState, SectorState],
        rates: SpinRates,
        floor: float,
        shots: float,
        workers: Workers,
    ) -> None:
        proxy, _ = states
        self.family = family
        self.states = states
        self.orbitals = proxy.orbitals
        self.rates = rates
        self.shots = shots
        self.workers = workers
        self.width = 0.0
        spins_alike = family.channels == 1 and all(map(_is_alike_in_both_spins, states))
        self.sources = Sources.of(rates, spins_alike=spins_alike)
        self.features = feature_table(proxy.orbitals, proxy.electrons, family.monomials)
        self.responders = [Responder(state, self.features, self.sources, spins_alike, floor) for state in states]
        self.to_rows = np.vstack([self.sources.drifts, NOISE_SCALE * self.sources.strengths])
        self.to_determinant_row = DETERMINANT_WEIGHT * NOISE_SCALE * self.sources.strengths

    def improved(self, layout: Layout, iterations: int) -> Point:
        return descend(self.balanced(self.at(layout)), self._moved, self._gradient, iterations)

    def at(self, layout: Layout, earlier: list[Network] | None = None) -> Point:
        """The chances to gain or lose an electron are kept from the `earlier` networks, as the gradient assumes."""
        noise_factors, _ = self._noise_factors(layout.spin_angles)
        networks = []
        for k, (pairs, angles) in enumerate(zip(layout.pairs, layout.spin_angles, strict=True)):
            if earlier is None:
                gains, losses = self.rates.with_gate_flips(pairs, noise_factors[k])
                networks.append(Network(pairs, angles, noise_factors[k], self.rates, gains, losses))
            else:
                networks.append(earlier[k]._replace(angles=angles, noise_factors=noise_factors[k]))
        responses = list(self.workers.map(self._respond, networks))

        covariances = np.array([[response.covariance for response in both] for both in responses]).swapaxes(0, 1)
        shifts = np.array([[response.shifts.T for response in both] for both in responses]).swapaxes(0, 1)
        on_determinant = np.broadcast_to(shifts[REFERENCE] @ self.to_determinant_row, shifts.shape[:3])
        rows = np.concatenate([shifts @ self.to_rows.T, on_determinant[..., None]], axis=3)
        circuits = Circuits.of(self.family.target_rows, covariances, self.family.lift(self.bases(layout)), rows)
        return Point(layout, networks, responses, circuits, solve(circuits, layout.shares, self.shots))

    def cost_at(self, layout: Layout) -> float:
        try:
            return self.at(layout).cost
        except np.linalg.LinAlgError:  # the circuits do not span the constraint
            return np.inf

    def balanced(self, point: Point, rounds: int = 3) -> Point:
        """For fixed weights, the best shares are in proportion to the standard deviations."""
        for _ in range(rounds):
            logits = np.log(point.weighting.variances.sum(axis=0) + 1e-300) / 2
            layout = replace(point.layout, logits=logits)
            point = replace(point, layout=layout, weighting=solve(point.circuits, layout.shares, self.shots))
        return point

    def bases(self, layout: Layout) -> Array:
        return network_orbitals(self.orbitals, layout.pairs, layout.angles)

    def _noise_factors(self, angles: Array) -> tuple[Array, Array]:
        """And its derivative. A turn by π is two Z gates, so it counts as none."""
        if self.width == 0:
            return (angles != 0).astype(float), np.zeros_like(angles)
        squares = np.sin(angles) ** 2
        softened = squares + self.width**2
        top = 1 + self.width**2
        return top * squares / softened, top * self.width**2 * np.sin(2 * angles) / softened**2

    def _respond(self, network: Network) -> tuple[Response, Response]:
        on_proxy, on_determinant = (responder.respond(network) for responder in self.responders)
        return on_proxy, on_determinant

    def _moved(self, point: Point, step: Array) -> Point:
        """Each row of `step` has a setting's angles, and last the changes of its two logits."""
        layout = point.layout
        angles = layout.angles + step[:, :-2].reshape(layout.angles.shape) * (layout.angles != 0)
        try:
            return self.at(Layout(layout.pairs, angles, layout.logits + step[:, -2:].T), point.networks)
        except np.linalg.LinAlgError:  # a step that gains nothing is shortened
            return point

    def _through_the_noise(
        self, network: Network, responses: tuple[Response, ...], weights: Array, shares: Array, by_shifts: Array
    ) -> Array:
        """One setting's slopes by its angles and by its gates' noise factors.

        All but `network` have a row for the measurement and one for the reference.
        """
        slopes = [
            responder.slopes(network, responses[row], weights[row], 1 / shares[row], by_shifts[row])
            for row, responder in enumerate(self.responders)
        ]
        return np.asarray(np.sum(slopes, axis=0))

    def _gradient(self, point: Point) -> Array:
        """Of log(cost), laid out like a step. By the envelope theorem the weights count as fixed."""
        layout = point.layout
        weighting = point.weighting
        targets = np.flatnonzero(self.family.target_rows.any(axis=1)).tolist()
        by_angles = np.sum([self._by_angles(point, target) for target in targets], axis=0)

        free_shares = softmax(layout.logits)
        by_free_shares = -(1 - EVEN.sum()) * weighting.costs.sum(axis=0) / weighting.shares
        by_logits = free_shares * (by_free_shares - np.vdot(free_shares, by_free_shares))
        return np.asarray(np.column_stack([by_angles.reshape(len(by_angles), -1), by_logits.T]) / point.cost)

    def _by_angles(self, point: Point, target: int) -> Array:
        """(K, channels, gates): the derivative of one target's cost."""
        layout = point.layout
        weighting = point.weighting
        count, channels, gates = layout.angles.shape

        by_rows = 2 * self.shots * weighting.biases[target]
        by_sources = by_rows[:-1] @ self.to_rows
        by_determinant_sources = by_rows[-1] * self.to_determinant_row
        weights = weighting.weights[target].swapaxes(0, 1)  # (K, 2, features)
        by_shifts = by_sources[:, None] * weights[:, :, None]
        by_shifts[:, REFERENCE] += by_determinant_sources[:, None] * weights.sum(axis=1)[:, None]

        by_setting = (point.networks, point.responses, weights, weighting.shares.T, by_shifts)
        by_angles, by_noise_factors = np.array(list(self.workers.map(self._through_the_noise, *by_setting))).swapaxes(
            0, 1
        )
        _, noise_factors_slopes = self._noise_factors(layout.spin_angles)
        by_spin_angles = by_angles + by_noise_factors * noise_factors_slopes
        by_angles = by_spin_angles.reshape(count, channels, -1, gates).sum(axis=2)

        bases = self.bases(layout)
        by_bases = self.family.slope(bases, weighting.weights[target, MEASUREMENT], weighting.multipliers[target])
        by_angles -= 2 * _through_the_gates(by_bases @ bases.mT, layout.pairs, layout.angles)
        return np.asarray(by_angles * (layout.angles != 0))


def _is_alike_in_both_spins(state: SectorState) -> bool:
    amplitudes = state.amplitudes
    if state.electrons[0] != state.electrons[1]:
        return False
    return bool(abs(np.vdot(amplitudes, amplitudes.T)) > 1 - 1e-6)


@kernel
def _through_the_gates(turning: Array, pairs: Array, angles: Array) -> Array:
    """The derivative by each angle, from (K, channels, n, n) matrices D Uᵀ, where D is the derivative by U."""
    by_angles = np.zeros(angles.shape)
    for k in range(len(angles)):
        for channel in range(angles.shape[1]):
            # Only the antisymmetric part matters, and it is carried into the orbitals after each gate in turn.
            torque = turning[k, channel] - turning[k, channel].T
            for g in range(angles.shape[2]):
                p = pairs[k, g]
                by_angles[k, channel, g] = torque[p + 1, p]
                cos = np.cos(angles[k, channel, g])
                sin = np.sin(angles[k, channel, g])
                mix_rows(torque, p, p + 1, cos, sin)
                mix_rows(torque.T, p, p + 1, cos, sin)
    return by_angles
