"""The singles and doubles that a setting makes from (1 + T₂)|0⟩, and the gradient of their squared norm.

What a setting reports is a Hamiltonian F of its own, so they are the linearised coupled-cluster residuals, in which
the integrals can cancel against T₂.

K counts the settings, n the orbitals, and S the distinct spins: 1 for a closed shell and otherwise 2.
Derivatives are taken in reverse mode, and `by_x` is the derivative of the variance by x.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fermiscope.base.arrays import Array
from fermiscope.states.pair_amplitudes import PairAmplitudes, SpinPairs
from fermiscope.strategies.rotations.blocks import Block, Contraction, Orbitals, TwoBodyBlocks
from fermiscope.strategies.rotations.forms import PRECISION, Forms, dots

# The squared relative error of the amplitudes, which limits how far a design may rely on cancelling them.
_AMPLITUDE_ERROR = 0.01

Spins = tuple[int, ...]  # one for singles, two for doubles


class _FockBlock(NamedTuple):
    """A block of the Fock matrix of one spin."""

    spin: int
    rows: Orbitals
    columns: Orbitals

    def of(self, matrices: Array) -> Array:
        """A (K, rows, columns) view into (K, S, n, n) matrices."""
        first = self.spin * matrices.shape[-1]
        rows, columns = (slice(start - first, stop - first) for start, stop in (self.rows, self.columns))
        return matrices[:, self.spin, rows, columns]


_Source = Block | _FockBlock


class _Term(NamedTuple):
    """One term of the residuals: a block of F's integrals, contracted with the proxy's amplitudes."""

    spins: Spins  # of the residual that it adds to
    source: _Source
    contraction: Contraction


class Residuals:
    """For settings whose bases are written in these (n, n) `orbitals`."""

    def __init__(self, proxy: PairAmplitudes, orbitals: Array) -> None:
        self.proxy = proxy
        reference = proxy.reference
        n = reference.orbitals
        # (S, n, n): the determinant's orbitals as columns.
        self.own_orbitals = orbitals.T @ reference.columns[: len(proxy.spins)]
        # They are numbered through, one spin after the other.
        self.occupied = [(spin * n, spin * n + reference.electrons[spin]) for spin in proxy.spins]
        self.empty = [(spin * n + reference.electrons[spin], spin * n + n) for spin in proxy.spins]

        self.terms = []
        for spins, subscripts, source, amplitudes in self._equations():
            if amplitudes.size:  # a full or empty shell has no excitations
                contraction = Contraction(subscripts, amplitudes.astype(PRECISION))
                self.terms.append(_Term(spins, source, contraction))

        self.two_body_blocks = [self._direct_doubles(*pair) for pair in proxy.doubles]
        self.fock_blocks = [self._direct_singles(spin) for spin in proxy.spins]
        for term in self.terms:
            if term.source in self.two_body_blocks or term.source in self.fock_blocks:
                continue
            if isinstance(term.source, _FockBlock):
                self.fock_blocks.append(term.source)
            else:
                self.two_body_blocks.append(term.source)

    def _direct_singles(self, spin: int) -> _FockBlock:
        """f_ia, the singles that F makes from the determinant alone."""
        return _FockBlock(spin, self.occupied[spin], self.empty[spin])

    def _direct_doubles(self, first: int, second: int) -> Block:
        """(ia|jb), the doubles of these two spins that F makes from the determinant alone."""
        return (self.occupied[first], self.empty[first]), (self.occupied[second], self.empty[second])

    def _equations(self) -> Iterator[tuple[Spins, str, _Source, Array]]:
        """The terms of [F, T₂]|0⟩: the singles of each spin, and half the doubles of each pair of spins.

        The other half is the mirror image, ia ↔ jb. Indices i, j, k, l run over the occupied orbitals `o`,
        and a, b, c, d over the empty ones `v`.

        Yields:
            The spins of the residual, the subscripts, and the two operands: F's integrals and the amplitudes.
        """
        o = self.occupied
        v = self.empty
        with_exchange = self.proxy.with_exchange(self.proxy.doubles)
        for (s, t), doubles in self.proxy.doubles.items():
            # Singles.
            yield (s,), "kc,iakc->ia", _FockBlock(t, o[t], v[t]), with_exchange[s, t]
            yield (s,), "kdac,ickd->ia", ((o[t], v[t]), (v[s], v[s])), with_exchange[s, t]
            yield (s,), "kilc,kalc->ia", ((o[s], o[s]), (o[t], v[t])), -with_exchange[s, t]
            # Doubles: the Fock matrix moves a particle or a hole.
            yield (s, t), "ac,icjb->iajb", _FockBlock(s, v[s], v[s]), doubles
            yield (s, t), "ki,kajb->iajb", _FockBlock(s, o[s], o[s]), -doubles
            # Ladders: the two particles scatter, or the two holes.
            yield (s, t), "acbd,icjd->iajb", ((v[s], v[s]), (v[t], v[t])), doubles / 2
            yield (s, t), "kilj,kalb->iajb", ((o[s], o[s]), (o[t], o[t])), doubles / 2
            # A hole scatters off its own particle, or off the other one.
            yield (s, t), "kiac,kcjb->iajb", ((o[s], o[s]), (v[s], v[s])), -doubles
            yield (s, t), "kibd,kajd->iajb", ((o[s], o[s]), (v[t], v[t])), -doubles
            # Rings: a particle and hole of any spin recombine, and a new pair appears.
            for r in self.proxy.spins:
                yield (s, t), "iakc,kcjb->iajb", self._direct_doubles(s, r), with_exchange[r, t]

    def norms(self, forms: Forms, fock: Array, slopes: Forms) -> tuple[Array, Array]:
        """The squared norm of the residuals, (K,), and its derivative by F's (K, S, n, n) Fock matrices.

        Adds to `slopes` the derivatives that come through the two-body integrals.
        """
        own_orbitals = self.own_orbitals
        side_by_side = np.hstack(list(own_orbitals))  # (n, S n)
        bases = side_by_side.T @ forms.bases
        coupling = 2 * forms.quadratic  # integrals enter a Hamiltonian with a factor ½
        two_body = TwoBodyBlocks(bases.astype(PRECISION), coupling.astype(PRECISION), self.two_body_blocks)
        fock = (own_orbitals.mT @ fock @ own_orbitals).astype(PRECISION)
        by_fock = np.zeros_like(fock)

        # These hold views, so what is added to `by_integrals` lands in `by_fock` and `two_body.slopes`.
        integrals: dict[_Source, Array] = {}
        by_integrals: dict[_Source, Array] = {}
        for fock_block in self.fock_blocks:
            integrals[fock_block] = fock_block.of(fock)
            by_integrals[fock_block] = fock_block.of(by_fock)
        for block in self.two_body_blocks:
            integrals[block] = two_body.values[block]
            by_integrals[block] = two_body.slopes[block]

        sums = self._summed_terms(integrals)
        norms, by_sums = self._norms_of_sums(sums, integrals, by_integrals)
        for term in self.terms:
            term.contraction.pull_back(by_sums[term.spins], by_integrals[term.source])

        by_bases, by_coupling = two_body.pulled_back()
        repeats = self.proxy.repeats
        slopes.bases[:] += repeats * side_by_side @ by_bases
        slopes.quadratic[:] += 2 * repeats * by_coupling
        return repeats * norms, repeats * own_orbitals @ by_fock @ own_orbitals.mT

    def _summed_terms(self, integrals: dict[_Source, Array]) -> dict[Spins, Array]:
        """For each spin all the singles, (K, i, a), and for each pair half the doubles due to T₂, (K, i, a, j, b)."""
        sums: dict[Spins, Array] = {}
        for spin in self.proxy.spins:
            sums[(spin,)] = integrals[self._direct_singles(spin)].copy()
        for pair in self.proxy.doubles:
            sums[pair] = np.zeros_like(integrals[self._direct_doubles(*pair)])
        for term in self.terms:
            term.contraction.apply(integrals[term.source], sums[term.spins])
        return sums

    def _norms_of_sums(
        self, sums: dict[Spins, Array], integrals: dict[_Source, Array], by_integrals: dict[_Source, Array]
    ) -> tuple[Array, dict[Spins, Array]]:
        """The squared norm for the distinct spins, (K,), and its derivatives by `sums`.

        Writes the derivatives by the direct singles and doubles into `by_integrals`.
        """
        norms = np.zeros(len(sums[(0,)]))
        by_sums: dict[Spins, Array] = {}
        for spin in self.proxy.spins:
            singles = sums[(spin,)]
            norms += dots(singles, singles)
            by_singles = 2 * singles
            by_sums[(spin,)] = by_singles
            by_integrals[self._direct_singles(spin)][:] = by_singles

        driven: SpinPairs = {}  # the doubles due to T₂
        doubles: SpinPairs = {}
        for s, t in self.proxy.doubles:
            mirror_image = sums[t, s].transpose(0, 3, 4, 1, 2)
            driven[s, t] = sums[s, t] + mirror_image
            doubles[s, t] = driven[s, t] + integrals[self._direct_doubles(s, t)]

        # Excitations of equal spins are not orthogonal, so a squared norm is a dot product with the dual.
        dual_driven = self.proxy.with_exchange(driven)
        dual_doubles = self.proxy.with_exchange(doubles)
        for pair in self.proxy.doubles:
            doubles_norms = dots(doubles[pair], dual_doubles[pair])
            driven_norms = dots(driven[pair], dual_driven[pair])
            norms += (doubles_norms + _AMPLITUDE_ERROR * driven_norms) / 2
            by_sums[pair] = 2 * (dual_doubles[pair] + _AMPLITUDE_ERROR * dual_driven[pair])
            by_integrals[self._direct_doubles(*pair)] += dual_doubles[pair]
        return norms, by_sums
