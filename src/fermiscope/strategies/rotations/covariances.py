"""Covariances of a family's features under the proxy state, and how they change with the orbitals.

A feature is quadratic in the occupations, so its mean and covariances follow from the moments of up to four
modes. The moment of a set of modes is the chance that all of them are occupied. Sets are held as bit masks, with
the alpha modes in the low n bits. K counts the settings and n the orbitals.
"""

from collections.abc import Callable
from math import comb
from typing import NamedTuple

import numpy as np
import scipy.sparse
from pyscf.fci.cistring import gen_linkstr_index

from fermiscope.base.arrays import Array, kernel, spans
from fermiscope.states.sector import SectorState, strings
from fermiscope.states.variances import sector_values

# A product of two features involves at most this many modes.
_MOST_MODES = 4
# Settings are taken in batches of about this many amplitudes: few calls for a small proxy, little memory for a large.
_BATCH_AMPLITUDES = 30_000
# The gradient needs the rotated proxy again. Up to this many amplitudes (320 MB if complex) are kept for it.
_KEPT_AMPLITUDES = 20_000_000
# The chance, relative to the noise, of an outcome outside the sector. It makes every covariance invertible.
_LEAKAGE = 0.002


class Statistics(NamedTuple):
    means: Array  # (K, features)
    covariances: Array  # (K, features, features)
    amplitudes: list[Array]  # the rotated proxy, batch by batch, or empty if it is too large to keep


class _SetBlock(NamedTuple):
    """Every union of one of these alpha sets with one of these beta sets. The slices index the sets of one spin."""

    alpha: slice
    beta: slice


class ProxyStatistics:
    """Outcomes follow the proxy, or with probability `noise` are uniform over the electron sector.

    Args:
        proxy: The state that the design is tuned to.
        monomials: (monomials, features), as in `Family`.
        noise: May be changed between calls.
    """

    def __init__(self, proxy: SectorState, monomials: Array, noise: float) -> None:
        self.proxy = proxy
        self.noise = noise
        n = proxy.orbitals

        # For each spin that has electrons, where every a†_p a_q takes each string.
        self.links = {spin: gen_linkstr_index(range(n), count) for spin, count in enumerate(proxy.electrons) if count}

        orbital_sets = np.concatenate([strings(n, size) for size in range(min(n, _MOST_MODES) + 1)])
        self.indicators = [_contains(strings(n, count), orbital_sets) for count in proxy.electrons]
        self.blocks = _set_blocks(n)
        mode_sets = np.concatenate([_unions(orbital_sets, block, n) for block in self.blocks])
        self.to_means, self.to_products = _maps_from_moments(mode_sets, monomials, n)

    def at(self, bases: Array) -> Statistics:
        """The statistics of the features in these (K, channels, n, n) bases."""
        small_enough_to_keep = len(bases) * self.proxy.amplitudes.size <= _KEPT_AMPLITUDES
        kept_amplitudes = []
        batch_moments = []
        for batch in self._batches(bases):
            amplitudes = self._rotated(bases[batch])
            batch_moments.append(self._moments(amplitudes))
            if small_enough_to_keep:
                kept_amplitudes.append(amplitudes)
        moments = np.vstack(batch_moments).T

        means = (self.to_means @ moments).T
        features = means.shape[1]
        mean_products = (self.to_products @ moments).T.reshape(-1, features, features)
        covariances = mean_products - means[:, :, None] * means[:, None]
        leakage = _LEAKAGE * self.noise * np.eye(features)
        return Statistics(means, covariances + leakage, kept_amplitudes)

    def variance_slopes(self, bases: Array, statistics: Statistics, forms: Array, means: Array) -> Array:
        """How the variance of each setting's report changes as its orbitals turn, U_σ → U_σ exp(κ).

        Args:
            bases: (K, channels, n, n).
            statistics: What `at` gives for these bases.
            forms: (K, 2n, 2n). Setting k reports bᵀ forms[k] b for the occupations b.
            means: (K,), the mean of each report.

        Returns:
            (K, 2, n, n). Entry [k, σ, p, q] is the derivative by κ_pq = −κ_qp.
        """

        def squared_deviations(batch: slice) -> Array:
            return np.asarray((self.outcome_values(forms[batch]) - means[batch, None]) ** 2)

        return self.mean_slopes(bases, statistics, squared_deviations)

    def outcome_values(self, forms: Array) -> Array:
        """(forms, outcomes): the value of each (2n, 2n) form on each determinant of the sector."""
        return sector_values(forms, self.proxy.orbitals, self.proxy.electrons).reshape(len(forms), -1)

    def mean_slopes(self, bases: Array, statistics: Statistics, values: Callable[[slice], Array]) -> Array:
        """As `variance_slopes`, for the mean of any (settings, outcomes) values, which come a batch at a time.

        For complex bases, the imaginary part of the result is the derivative by Im κ_pq = Im κ_qp.
        """
        n = self.proxy.orbitals
        transitions = np.zeros((len(bases), 2, n, n), bases.dtype)
        for position, batch in enumerate(self._batches(bases)):
            ket = statistics.amplitudes[position] if statistics.amplitudes else self._rotated(bases[batch])
            bra = values(batch).reshape(ket.shape) * ket
            for spin, links in self.links.items():
                overlaps = _real_rows(bra, spin) @ _real_rows(ket, spin).mT
                if np.iscomplexobj(bases):
                    overlaps = overlaps + 1j * (_real_rows(1j * bra, spin) @ _real_rows(ket, spin).mT)
                _add_transitions(overlaps, links, transitions[batch, spin])
        # The uniform outcomes are the same in every basis, so only the proxy's part moves.
        return 2 * (1 - self.noise) * (transitions.mT - transitions.conj())

    def _batches(self, bases: Array) -> list[slice]:
        batch_size = _BATCH_AMPLITUDES // self.proxy.amplitudes.size
        return list(spans(len(bases), batch_size))

    def _rotated(self, bases: Array) -> Array:
        """(K, alpha strings, beta strings): the proxy's amplitudes in each basis."""
        n = self.proxy.orbitals
        for_both_spins = np.broadcast_to(bases, (len(bases), 2, n, n))
        return np.stack([self.proxy.rotated(orbitals) for orbitals in for_both_spins])

    def _moments(self, amplitudes: Array) -> Array:
        """(K, sets of modes), block after block, from (K, alpha strings, beta strings) amplitudes."""
        uniform_chance = self.noise / self.proxy.amplitudes.size
        chances = (amplitudes * amplitudes.conj()).real * (1 - self.noise) + uniform_chance
        alpha_indicators, beta_indicators = self.indicators
        block_moments = []
        for block in self.blocks:
            alpha = alpha_indicators[:, block.alpha]
            beta = beta_indicators[:, block.beta]
            # It is cheaper to sum first over the spin with the smaller sets, which are listed first.
            if block.beta.start is None:
                moments = alpha.T @ (chances @ beta)
            else:
                moments = (alpha.T @ chances) @ beta
            block_moments.append(moments.reshape(len(amplitudes), -1))
        return np.hstack(block_moments)


def _contains(occupations: Array, orbital_sets: Array) -> Array:
    """(strings, sets): 1 where the string occupies every orbital of the set, and 0 elsewhere."""
    shared = occupations[:, None] & orbital_sets
    return np.asarray(shared == orbital_sets, dtype=float)


def _set_blocks(n: int) -> list[_SetBlock]:
    """Blocks that hold every set of at most four modes once, given the sets of one spin in order of size."""
    ends = np.cumsum([comb(n, size) for size in range(_MOST_MODES + 1)])
    empty = slice(ends[0])
    up_to_one = slice(ends[1])
    up_to_two = slice(ends[2])
    three = slice(ends[2], ends[3])
    four = slice(ends[3], ends[4])
    return [
        _SetBlock(up_to_two, up_to_two),
        _SetBlock(three, up_to_one),
        _SetBlock(up_to_one, three),
        _SetBlock(four, empty),
        _SetBlock(empty, four),
    ]


def _unions(orbital_sets: Array, block: _SetBlock, n: int) -> Array:
    """The block's sets of modes, flat, in the order of their moments."""
    alpha_modes = orbital_sets[block.alpha]
    beta_modes = orbital_sets[block.beta] << n
    return np.ravel(alpha_modes[:, None] | beta_modes)


def _maps_from_moments(
    mode_sets: Array, monomials: Array, n: int
) -> tuple[scipy.sparse.csr_array, scipy.sparse.csr_array]:
    """The linear maps from the moments of `mode_sets` to the means of the features and of their products.

    Returns:
        Sparse matrices of shapes (features, sets) and (features², sets).
    """
    single_modes = 1 << np.arange(2 * n)
    first, second = np.triu_indices(2 * n, 1)
    monomial_sets = np.concatenate([single_modes, single_modes[first] | single_modes[second]])
    # An occupation is its own square, so a product of monomials is the union of their modes.
    product_sets = (monomial_sets[:, None] | monomial_sets).ravel()

    features = scipy.sparse.csr_array(monomials.T)
    feature_products = scipy.sparse.kron(features, features, "csr")
    to_means = features @ _selection(monomial_sets, mode_sets)
    to_products = feature_products @ _selection(product_sets, mode_sets)
    return to_means, to_products


def _selection(wanted: Array, listed: Array) -> scipy.sparse.csr_array:
    """(wanted, listed): each row has a single 1, at the place of that wanted value in `listed`."""
    order = np.argsort(listed)
    places = order[np.searchsorted(listed[order], wanted)]
    ones = np.ones(len(wanted))
    row_starts = np.arange(len(wanted) + 1)
    return scipy.sparse.csr_array((ones, places, row_starts), shape=(len(wanted), len(listed)))


def _real_rows(amplitudes: Array, spin: int) -> Array:
    """One real row for each string of this spin. The dot product of two is the real part of their overlap."""
    if spin == 1:
        amplitudes = amplitudes.mT
    return np.ascontiguousarray(amplitudes).view(float)


@kernel
def _add_transitions(overlaps: Array, links: Array, transitions: Array) -> None:
    """transitions[k, p, q] += ⟨bra| a†_p a_q |ket⟩, for one spin.

    Args:
        overlaps: (K, strings, strings), between the rows of the bra and those of the ket.
        links: (strings, links, 4), PySCF's table of p, q, the string that a†_p a_q leads to, and its sign.
        transitions: (K, n, n).
    """
    for k in range(len(overlaps)):
        for source in range(len(links)):
            for link in range(links.shape[1]):
                p = links[source, link, 0]
                q = links[source, link, 1]
                target = links[source, link, 2]
                sign = links[source, link, 3]
                transitions[k, p, q] += sign * overlaps[k, target, source]
