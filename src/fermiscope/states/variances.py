"""The variance of one shot of each setting on a given state, without sampling.

Noise is a chance that the state is replaced by the even mixture of all states with the same
electron counts, or of all states if the counts are not known. A kind that registers no formula here
is taken to have the variance of the fully mixed state.
"""

from collections.abc import Callable
from functools import singledispatch
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from fermiscope.base.arrays import Array
from fermiscope.base.progress import track
from fermiscope.operators.molecular import Electrons
from fermiscope.operators.register import Register
from fermiscope.plans.weights import Weights, weighted_parities
from fermiscope.settings.base import Settings
from fermiscope.settings.clifford_family import CliffordSettings
from fermiscope.settings.gaussian_family import GaussianSettings
from fermiscope.settings.orbital_rotations import OrbitalRotations
from fermiscope.settings.rotated_words import RotatedWords
from fermiscope.states.conversions import State, as_qubits, as_sectors
from fermiscope.states.gaussian import GaussianState
from fermiscope.states.majorana_rotation import rotated_chances
from fermiscope.states.mean_field import SlaterState
from fermiscope.states.pauli_moments import pauli_moments
from fermiscope.states.rotated_words import chain_moments
from fermiscope.states.sector import determinants, occupations
from fermiscope.states.wick import determinant_moments

# A sample of this many determinants gives a variance on the even mixture to a few per cent.
_NOISE_DETERMINANTS = 4000
# So many give it to a tenth.
ROUGH_DETERMINANTS = 250
# Settings times amplitudes: a few seconds of work.
_DENSE_AMPLITUDES = 8_000_000


class Moments(NamedTuple):
    """The mean and variance of what one shot adds to the estimate, (settings,) each.

    `exact` is False if they are for a stand-in: a nearby determinant, or a sample of a mixture.
    """

    means: Array
    variances: Array
    exact: bool = True

    def mixed_with(self, other: "Moments", share: float) -> Array:
        """The variances when that share of the shots follows `other`."""
        between = share * (1 - share) * (self.means - other.means) ** 2
        return np.asarray((1 - share) * self.variances + share * other.variances + between)


# Any orbital rotation leaves the even mixture as it is, so the weights and the electrons are all that matters.
_on_rough_mixture: WeakKeyDictionary[Weights, dict[Electrons, Moments]] = WeakKeyDictionary()


def state_moments(settings: Settings, weights: Weights, register: Register, state: State | None) -> Moments | None:
    """None if there is no way to find them for this kind of setting and state."""
    if state is None or isinstance(state, GaussianState):
        return None
    return _on_state(settings, weights, register, state)


def noise_moments(settings: Settings, weights: Weights, register: Register, electrons: Electrons | None) -> Moments:
    """On the even mixture."""
    fully_mixed = Moments(np.zeros(len(settings)), weights.squared_norms(), exact=electrons is None)
    if electrons is None:
        return fully_mixed
    on_sample = _on_mixture(settings, weights, register, sector_sample(register.orbitals, electrons))
    if on_sample is None:
        return fully_mixed
    return on_sample._replace(exact=determinants(register.orbitals, electrons) <= _NOISE_DETERMINANTS)


def rough_mixture_moments(
    settings: Settings, weights: Weights, register: Register, electrons: Electrons | None
) -> Moments:
    """As `noise_moments`, but quick enough for every estimate. Only orbital rotations keep to the electron counts."""
    if electrons is None or not isinstance(settings, OrbitalRotations):
        return Moments(np.zeros(len(settings)), weights.squared_norms(), exact=False)
    known = _on_rough_mixture.setdefault(weights, {})
    if electrons not in known:
        sample = sector_sample(register.orbitals, electrons, ROUGH_DETERMINANTS)
        known[electrons] = _rotations_on_mixture(settings, weights, register, sample)._replace(exact=False)
    return known[electrons]


def sector_sample(orbitals: int, electrons: Electrons, most: int = _NOISE_DETERMINANTS) -> Array:
    """(determinants, 2·orbitals) occupations with spins blocked: all of the sector, or a fixed sample of `most`."""
    if determinants(orbitals, electrons) <= most:
        alpha, beta = (occupations(orbitals, count) for count in electrons)
        return np.hstack([np.repeat(alpha, len(beta), axis=0), np.tile(beta, (len(alpha), 1))])
    lowest_filled = np.arange(orbitals) < np.array(electrons)[:, None]
    shuffled = np.random.default_rng(0).permuted(np.tile(lowest_filled, (most, 1, 1)), axis=2)
    return shuffled.reshape(most, -1).astype(float)


def sector_values(forms: Array, orbitals: int, electrons: Electrons) -> Array:
    """(..., alpha strings, beta strings): bᵀ F b for the bits b of each determinant, from (..., 2n, 2n) forms."""
    n = orbitals
    alpha, beta = (occupations(n, count) for count in electrons)
    values = alpha @ (2 * forms[..., :n, n:]) @ beta.T
    values += (alpha @ forms[..., :n, :n] * alpha).sum(axis=-1)[..., :, None]
    values += (beta @ forms[..., n:, n:] * beta).sum(axis=-1)[..., None, :]
    return np.asarray(values)


@singledispatch
def _on_state(settings: Settings, weights: Weights, register: Register, state: State) -> Moments | None:
    return None


@singledispatch
def _on_mixture(settings: Settings, weights: Weights, register: Register, sample: Array) -> Moments | None:
    """`sample` lists the determinants that are mixed, as `sector_sample` does."""
    return None


@_on_state.register
def _rotations_on_state(settings: OrbitalRotations, weights: Weights, register: Register, state: State) -> Moments:
    if isinstance(state, SlaterState) and np.iscomplexobj(settings.orbitals):
        state = state.to_sector()  # the formulas for a determinant are for real orbitals
    sectors = [] if isinstance(state, SlaterState) else as_sectors(state, register)

    def of_setting(s: int) -> tuple[float, float]:
        form, offset = _form_and_offset(weights, s, settings.width)
        if isinstance(state, SlaterState):
            mean, variance = determinant_moments(state, settings.orbitals[s], form)
            return mean + offset, variance
        chances = []
        values = []
        for sector_chance, part in sectors:
            chances.append(sector_chance * np.abs(part.rotated(settings.orbitals[s])).ravel() ** 2)
            values.append(sector_values(form, part.orbitals, part.electrons).ravel())
        mean, variance = _mean_and_variance(np.concatenate(chances), np.concatenate(values))
        return mean + offset, variance

    return _for_each_setting(settings, of_setting)


@_on_mixture.register
def _rotations_on_mixture(settings: OrbitalRotations, weights: Weights, register: Register, sample: Array) -> Moments:
    # An orbital rotation leaves the even mixture as it is.
    values = np.empty((len(settings), len(sample)))
    for s in range(len(settings)):
        form, offset = _form_and_offset(weights, s, settings.width)
        values[s] = (sample @ form * sample).sum(axis=1) + offset
    return Moments(values.mean(axis=1), values.var(axis=1))


@_on_state.register
def _cliffords_on_state(settings: CliffordSettings, weights: Weights, register: Register, state: State) -> Moments:
    if isinstance(state, SlaterState):
        basis = _encoded(state.nearest_occupations().reshape(1, -1), register)
        moments = _clifford_moments(settings, weights, register, basis, None)
        return moments._replace(exact=state.occupied() is not None)
    qubits = as_qubits(state, register)
    basis = qubits.indices.astype(np.uint64)[:, None]
    return _clifford_moments(settings, weights, register, basis, qubits.amplitudes)


@_on_mixture.register
def _cliffords_on_mixture(settings: CliffordSettings, weights: Weights, register: Register, sample: Array) -> Moments:
    return _clifford_moments(settings, weights, register, _encoded(sample, register), None)


@_on_state.register
def _dense_on_state(settings: GaussianSettings, weights: Weights, register: Register, state: State) -> Moments | None:
    if len(settings) << settings.width > _DENSE_AMPLITUDES:
        return None
    qubits = as_qubits(state, register)
    outcomes = np.arange(2**settings.width, dtype=np.uint64)[:, None]

    def of_setting(s: int) -> tuple[float, float]:
        chances = rotated_chances(qubits, settings.matrix(s, register), register)
        return _mean_and_variance(chances, weighted_parities(outcomes, *weights.of(s)))

    return _for_each_setting(settings, of_setting)


@_on_state.register
def _chains_on_state(settings: RotatedWords, weights: Weights, register: Register, state: State) -> Moments | None:
    table = chain_moments(settings, weights, register, state)
    return None if table is None else Moments(table[0], table[1])


def _for_each_setting(settings: Settings, of_setting: Callable[[int], tuple[float, float]]) -> Moments:
    table = np.zeros((len(settings), 2))
    for s in track("Predicting variances", range(len(settings)), len(settings)):
        table[s] = of_setting(s)
    return Moments(table[:, 0], table[:, 1])


def _mean_and_variance(chances: Array, values: Array) -> tuple[float, float]:
    mean = float(chances @ values)
    return mean, float(chances @ (values - mean) ** 2)


def _form_and_offset(weights: Weights, s: int, width: int) -> tuple[Array, float]:
    """F and c such that setting s reports bᵀ F b + c."""
    _, coefficients = weights.of(s)
    return weights.quadratic_form(s, width), float(coefficients.sum())


def _encoded(blocked: Array, register: Register) -> Array:
    """(states, 2n) occupations with spins blocked, as packed basis states of the register."""
    by_mode = np.zeros(blocked.shape, bool)
    by_mode[:, register.spin_modes.ravel()] = blocked
    return register.encoder.encode_bits(by_mode)


def _clifford_moments(
    settings: CliffordSettings, weights: Weights, register: Register, basis: Array, amplitudes: Array | None
) -> Moments:
    def of_setting(s: int) -> tuple[float, float]:
        return pauli_moments(settings.measured(s, register), *weights.of(s), basis, amplitudes)

    return _for_each_setting(settings, of_setting)
