"""The variance of one shot of each setting on a given state, without sampling.

Noise is a chance that the state is replaced by the even mixture of all states with the same
electron counts, or of all states if the counts are not known.
"""

from typing import NamedTuple

import numpy as np

from fermiscope.base.arrays import ONE, Array, kernel, merge_rows, overlap, pack, popcount
from fermiscope.base.progress import track
from fermiscope.operators.encodings import encoding_steps
from fermiscope.operators.molecular import Electrons
from fermiscope.plans.settings import CliffordSettings, GaussianSettings, OrbitalRotations, Settings
from fermiscope.plans.targets import Register
from fermiscope.plans.weights import Weights, weighted_parities
from fermiscope.states.conversions import State, as_qubits, as_sectors
from fermiscope.states.gaussian import GaussianState
from fermiscope.states.mean_field import SlaterState
from fermiscope.states.sector import determinants, occupations
from fermiscope.states.simulators import rotated_chances
from fermiscope.states.wick import determinant_moments

_NOISE_DETERMINANTS = 4000
_DENSE_AMPLITUDES = 8_000_000


class Moments(NamedTuple):
    """For each setting, the mean and variance of what one shot adds to the estimate."""

    means: Array
    variances: Array

    def mixed_with(self, other: "Moments", share: float) -> Array:
        apart = share * (1 - share) * (self.means - other.means) ** 2
        return np.asarray((1 - share) * self.variances + share * other.variances + apart)


def is_exact_on(settings: Settings, state: State) -> bool:
    """Whether `state_moments` uses the state itself, and not the nearest determinant of the given orbitals."""
    return not (isinstance(settings, CliffordSettings) and isinstance(state, SlaterState) and state.occupied() is None)


def is_noise_exact(settings: Settings, register: Register, electrons: Electrons | None) -> bool:
    """Whether `noise_moments` averages over the whole sector."""
    has_formula = isinstance(settings, CliffordSettings | OrbitalRotations)
    return electrons is None or (has_formula and determinants(register.qubits // 2, electrons) <= _NOISE_DETERMINANTS)


def sector_sample(orbitals: int, electrons: Electrons, most: int = _NOISE_DETERMINANTS) -> Array:
    """Occupations (determinants, 2·orbitals) with spins blocked: all of the sector, or a fixed sample."""
    if determinants(orbitals, electrons) <= most:
        alpha, beta = (occupations(orbitals, count) for count in electrons)
        return np.hstack([np.repeat(alpha, len(beta), axis=0), np.tile(beta, (len(alpha), 1))])
    filled = np.tile(np.arange(orbitals) < np.array(electrons)[:, None], (most, 1, 1))
    return np.random.default_rng(0).permuted(filled, axis=2).reshape(most, -1).astype(float)


def state_moments(settings: Settings, weights: Weights, register: Register, state: State | None) -> Moments | None:
    """None if there is no way to find them for this kind of setting and state."""
    if state is None or isinstance(state, GaussianState):
        return None
    if isinstance(settings, OrbitalRotations):
        return _rotation_moments(settings, weights, register, state)
    if not isinstance(settings, CliffordSettings):
        return _dense_moments(settings, weights, register, state)
    if isinstance(state, SlaterState):  # the nearest determinant of the orbitals as given
        ranking = np.argsort(-state.densities().diagonal(axis1=1, axis2=2), axis=1).argsort(axis=1)
        basis, amplitudes = (
            _encoded((ranking < np.array(state.electrons)[:, None]).reshape(1, -1), register),
            np.ones(1, complex),
        )
    else:
        qubits = as_qubits(state, register)
        basis, amplitudes = qubits.indices.astype(np.uint64)[:, None], qubits.amplitudes
    return _clifford_moments(settings, weights, register, basis, amplitudes)


def noise_moments(settings: Settings, weights: Weights, register: Register, electrons: Electrons | None) -> Moments:
    if electrons is None or not isinstance(settings, CliffordSettings | OrbitalRotations):
        return Moments(np.zeros(len(settings)), weights.squared_norms())
    sample = sector_sample(register.qubits // 2, electrons)
    if isinstance(settings, CliffordSettings):
        return _clifford_moments(settings, weights, register, _encoded(sample, register), None)
    # An orbital rotation leaves the even mixture as it is.
    forms = (_form_and_offset(weights, s, settings.width) for s in range(len(settings)))
    values = np.array([(sample @ form * sample).sum(axis=1) + offset for form, offset in forms])
    return Moments(values.mean(axis=1), values.var(axis=1))


def _dense_moments(settings: Settings, weights: Weights, register: Register, state: State) -> Moments | None:
    if len(settings) << settings.width > _DENSE_AMPLITUDES:
        return None
    assert isinstance(settings, GaussianSettings)
    qubits, found = as_qubits(state, register), np.zeros((len(settings), 2))
    outcomes = np.arange(2**settings.width, dtype=np.uint64)[:, None]
    for s in track("Predicting variances", range(len(settings)), len(settings)):
        chances = rotated_chances(qubits, settings.matrix(s, register), register)
        found[s] = _mean_and_variance(chances, weighted_parities(outcomes, *weights.of(s)))
    return Moments(*found.T)


def _mean_and_variance(chances: Array, values: Array) -> tuple[float, float]:
    mean = float(chances @ values)
    return mean, float(chances @ (values - mean) ** 2)


def _form_and_offset(weights: Weights, s: int, width: int) -> tuple[Array, float]:
    return weights.quadratic_form(s, width), float(weights.of(s)[1].sum())


def _rotation_moments(settings: OrbitalRotations, weights: Weights, register: Register, state: State) -> Moments:
    n, found = settings.width // 2, np.zeros((len(settings), 2))
    sectors = [] if isinstance(state, SlaterState) else as_sectors(state, register)
    for s in track("Predicting variances", range(len(settings)), len(settings)):
        form, offset = _form_and_offset(weights, s, settings.width)
        if isinstance(state, SlaterState):
            found[s] = determinant_moments(state, settings.orbitals[s], form)
        else:
            chances = np.concatenate(
                [p * np.abs(part.rotated(settings.orbitals[s])).ravel() ** 2 for p, part in sectors]
            )
            values = np.concatenate([sector_values(form, n, part.electrons).ravel() for _, part in sectors])
            found[s] = _mean_and_variance(chances, values)
        found[s, 0] += offset
    return Moments(*found.T)


def sector_values(forms: Array, orbitals: int, electrons: Electrons) -> Array:
    """bᵀ F b for the bits b of each alpha and beta string."""
    n = orbitals
    alpha, beta = (occupations(n, count) for count in electrons)
    values = alpha @ (2 * forms[..., :n, n:]) @ beta.T
    values += (alpha @ forms[..., :n, :n] * alpha).sum(axis=-1)[..., :, None]
    values += (beta @ forms[..., n:, n:] * beta).sum(axis=-1)[..., None, :]
    return np.asarray(values)


def _encoded(blocked: Array, register: Register) -> Array:
    bits = np.zeros(blocked.shape, bool)
    bits[:, register.spin_modes.ravel()] = blocked
    for control, target in encoding_steps(register.qubits, register.encoding):
        bits[:, target] ^= bits[:, control]
    return pack(bits)


def _clifford_moments(
    settings: CliffordSettings, weights: Weights, register: Register, basis: Array, amplitudes: Array | None
) -> Moments:
    """Apply each setting's operator to the basis states: superposed, or evenly mixed if there are no amplitudes."""
    found = np.zeros((len(settings), 2))
    for s in track("Predicting variances", range(len(settings)), len(settings)):
        masks, coefficients = weights.of(s)
        flips, images = _apply(*settings.measured(s, register), masks, coefficients, basis)
        diagonal = images[~flips.any(axis=1)].real.sum(axis=0)
        if amplitudes is None or len(basis) == 1:
            mean, square = diagonal.mean(), (np.abs(images) ** 2).sum() / len(basis)
        else:
            reached, moved = (flips[:, None] ^ basis).reshape(-1, 1), (images * amplitudes).ravel()
            reached, result = merge_rows(reached[moved != 0], moved[moved != 0])
            places = np.searchsorted(basis[:, 0], reached[:, 0]) % len(basis)
            mean = np.vdot(amplitudes[places] * (basis[places] == reached)[:, 0], result).real
            square = np.vdot(result, result).real
        found[s] = mean, max(0.0, square - mean**2)
    return Moments(*found.T)


@kernel
def _apply(x: Array, z: Array, phase: Array, masks: Array, coefficients: Array, basis: Array) -> tuple[Array, Array]:
    """The distinct sets of qubits that the terms flip, and the amplitude of each on each basis state."""
    term_x, term_z = np.zeros_like(masks), np.zeros_like(masks)
    turns, keys = np.zeros(len(masks), np.int64), np.zeros(len(masks), np.uint64)
    for t in range(len(masks)):
        for place in range(masks.shape[1]):
            left = masks[t, place]
            while left:
                j = 64 * place + popcount(~left & (left - ONE))
                left &= left - ONE
                turns[t] += phase[j] + 2 * overlap(term_z, t, x, j)
                for word in range(masks.shape[1]):
                    term_x[t, word] ^= x[j, word]
                    term_z[t, word] ^= z[j, word]
        for word in range(masks.shape[1]):
            keys[t] = (keys[t] ^ keys[t] >> np.uint64(29)) * np.uint64(0x9E3779B97F4A7C15) + term_x[t, word]
    distinct = np.unique(keys)
    flips = np.zeros((len(distinct), masks.shape[1]), np.uint64)
    images, powers = np.zeros((len(distinct), len(basis)), np.complex128), np.array([1, 1j, -1, -1j])
    for t in range(len(masks)):
        group, value = np.searchsorted(distinct, keys[t]), coefficients[t] * powers[turns[t] & 3]
        for word in range(masks.shape[1]):
            flips[group, word] = term_x[t, word]
        for i in range(len(basis)):
            images[group, i] += value * (1 - 2 * (overlap(term_z, t, basis, i) & 1))
    return flips, images
