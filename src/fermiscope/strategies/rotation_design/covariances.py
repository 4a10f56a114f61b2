"""Covariances of a family's features under the proxy state, and how they change with the orbitals."""

from math import comb
from typing import NamedTuple

import numpy as np
import scipy.sparse
from pyscf.fci.cistring import gen_linkstr_index

from fermiscope.base.arrays import Array, kernel, spans
from fermiscope.states.sector import SectorState, strings
from fermiscope.states.variances import sector_values

_BLOCK_AMPLITUDES = 30_000
_KEPT_AMPLITUDES = 20_000_000
# The chance, relative to the noise, of an outcome outside the sector. It makes every covariance invertible.
_LEAKAGE = 0.002


class Statistics(NamedTuple):
    means: Array  # (K, features)
    covariances: Array  # (K, features, features)
    amplitudes: list[Array]  # the rotated proxy, block by block, if it is small enough to keep


class ProxyStatistics:
    """Outcomes follow the proxy, or with probability `noise` are uniform over the electron sector."""

    def __init__(self, proxy: SectorState, monomials: Array, noise: float) -> None:
        self.proxy, self.noise = proxy, noise
        n = proxy.orbitals
        self.links = [(spin, gen_linkstr_index(range(n), k)) for spin, k in enumerate(proxy.electrons) if k]
        sets = np.concatenate([strings(n, size) for size in range(min(n, 4) + 1)])
        self.indicators = [(strings(n, count)[:, None] & sets == sets).astype(float) for count in proxy.electrons]
        up_to = np.cumsum([comb(n, size) for size in range(5)])
        # Every set of at most four modes is in one of these blocks of alpha sets by beta sets.
        self.blocks = [(slice(up_to[2]), slice(up_to[2]))]
        for many, few in ((slice(up_to[2], up_to[3]), slice(up_to[1])), (slice(up_to[3], up_to[4]), slice(1))):
            self.blocks += [(many, few), (few, many)]
        modes = np.concatenate([(sets[alpha, None] | sets[beta] << n).ravel() for alpha, beta in self.blocks])
        first, second = np.triu_indices(2 * n, 1)
        products = np.concatenate([1 << np.arange(2 * n), 1 << first | 1 << second])
        order = np.argsort(modes)

        def selection(wanted: Array) -> scipy.sparse.csr_array:
            places = order[np.searchsorted(modes[order], wanted)]
            return scipy.sparse.csr_array(
                (np.ones(len(places)), places, np.arange(len(places) + 1)), (len(places), len(modes))
            )

        features = scipy.sparse.csr_array(monomials.T)
        self.to_means = features @ selection(products)
        self.to_products = scipy.sparse.kron(features, features, "csr") @ selection(
            (products[:, None] | products).ravel()
        )

    def _spans(self, bases: Array) -> list[slice]:
        return list(spans(len(bases), _BLOCK_AMPLITUDES // self.proxy.amplitudes.size))

    def _rotated(self, bases: Array) -> Array:
        both = np.broadcast_to(bases, (len(bases), 2, *bases.shape[2:]))
        return np.stack([self.proxy.rotated(orbitals) for orbitals in both])

    def at(self, bases: Array) -> Statistics:
        keep = len(bases) * self.proxy.amplitudes.size <= _KEPT_AMPLITUDES
        kept, parts = [], []
        for block in self._spans(bases):
            amplitudes = self._rotated(bases[block])
            parts.append(self._moments(amplitudes))
            kept += [amplitudes] * keep
        moments = np.vstack(parts).T
        means = (self.to_means @ moments).T
        size = means.shape[1]
        covariances = (self.to_products @ moments).T.reshape(-1, size, size) - means[:, :, None] * means[:, None]
        return Statistics(means, covariances + _LEAKAGE * self.noise * np.eye(size), kept)

    def _moments(self, amplitudes: Array) -> Array:
        chances = (amplitudes * amplitudes.conj()).real * (1 - self.noise) + self.noise / self.proxy.amplitudes.size
        alpha, beta = self.indicators
        parts = [
            alpha[:, a].T @ (chances @ beta[:, b]) if b.start is None else alpha[:, a].T @ chances @ beta[:, b]
            for a, b in self.blocks
        ]
        return np.hstack([part.reshape(len(amplitudes), -1) for part in parts])

    def variance_slopes(self, bases: Array, statistics: Statistics, forms: Array, means: Array) -> Array:
        """Entry [k, σ, p, q] is the derivative by κ_pq = -κ_qp, in U_σ → U_σ exp(κ), of the variance of
        bᵀ forms[k] b, whose mean is means[k]."""
        n = self.proxy.orbitals
        slopes = np.zeros((len(bases), 2, n, n))
        for i, block in enumerate(self._spans(bases)):
            ket = statistics.amplitudes[i] if statistics.amplitudes else self._rotated(bases[block])
            deviations = sector_values(forms[block], n, self.proxy.electrons) - means[block, None, None]
            bra = deviations**2 * ket
            for spin, links in self.links:
                # Viewing complex rows as real ones gives the real part of their overlap.
                left, right = (np.ascontiguousarray(a.swapaxes(1, 2) if spin else a).view(float) for a in (bra, ket))
                _add_transitions(left @ right.swapaxes(1, 2), links, slopes[block, spin])
        return 2 * (1 - self.noise) * (slopes.swapaxes(2, 3) - slopes)


@kernel
def _add_transitions(overlaps: Array, links: Array, out: Array) -> None:
    """out[k, p, q] += ⟨bra| a†_p a_q |ket⟩, from the overlaps of the two states' rows."""
    for k in range(len(overlaps)):
        for source in range(len(links)):
            for link in range(links.shape[1]):
                p, q, target, sign = (
                    links[source, link, 0],
                    links[source, link, 1],
                    links[source, link, 2],
                    links[source, link, 3],
                )
                out[k, p, q] += sign * overlaps[k, target, source]
