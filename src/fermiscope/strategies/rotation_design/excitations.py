"""The variance of a setting on (1 + T₂)|0⟩ and its gradient, in polynomial time.

A setting reports F = Σ g_p δN_p + Σ J_pq δN_p δN_q, where δN_p is the spin-summed occupation of a rotated
orbital less its mean on the determinant. F is a Hamiltonian of its own, and its variance is the squared norm of
the excitations that it makes. The singles and doubles are the linearised coupled-cluster residuals, in which
the integrals can cancel against T₂. Higher excitations and noise have closed estimates.

K counts the settings, n the orbitals, and S the distinct spins: 1 for a closed shell and otherwise 2.
Derivatives are taken in reverse mode, and `by_x` is the derivative of the variance by x.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fermiscope.base.arrays import Array
from fermiscope.states.pair_amplitudes import PairAmplitudes, SpinPairs
from fermiscope.strategies.rotation_design.blocks import Block, Contraction, Orbitals, TwoBodyBlocks

# The n⁴ arrays only guide the design, so they can have the faster precision.
_PRECISION: type[np.floating] = np.float32
# The squared relative error of the amplitudes, which limits how far a design may rely on cancelling them.
_DOUBT = 0.02
# The estimate for higher excitations is rough, and it is safer to overrate them.
_HIGHER_MARGIN = 2

Spins = tuple[int, ...]  # one for singles, two for doubles


class Forms(NamedTuple):
    """What K settings report, or the derivatives by these arrays."""

    bases: Array  # (K, n, n): the rotated orbitals as columns, in the basis of the determinant's
    quadratic: Array  # (K, n, n): J
    linear: Array  # (K, n): g


class _FockBlock(NamedTuple):
    """A block of the Fock matrix of one spin."""

    spin: int
    rows: Orbitals
    columns: Orbitals

    def of(self, matrices: Array) -> Array:
        """A (K, rows, columns) view into (K, S, n, n) matrices."""
        return matrices[:, self.spin, slice(*self.rows), slice(*self.columns)]


_Source = Block | _FockBlock


class _Term(NamedTuple):
    """One term of the residuals: a block of F's integrals, contracted with the proxy's amplitudes."""

    spins: Spins  # of the residual that it adds to
    source: _Source
    contraction: Contraction


class ExcitationModel:
    """The variances of settings on a determinant with its doubles.

    Args:
        proxy: The determinant and T₂.
        noise: The chance of an outcome from evenly mixed occupations. It may be changed between calls.
    """

    def __init__(self, proxy: PairAmplitudes, noise: float) -> None:
        self.proxy = proxy
        self.noise = noise
        reference = proxy.reference
        # In a closed shell one spin stands for both.
        self.repeats = 2 // len(proxy.spins)
        self.occupied = [(0, count) for count in reference.electrons]
        self.empty = [(count, reference.orbitals) for count in reference.electrons]
        self.fillings = reference.fillings[: len(proxy.spins)]  # (S, n)

        # The (S, n, n) density matrices of the holes and of the particles that T₂ makes.
        moved = proxy.moved()
        self.holes = moved * self.fillings[:, None]
        self.particles = moved * (1 - self.fillings[:, None])

        self.terms = []
        for spins, subscripts, source, amplitudes in self._equations():
            if amplitudes.size:  # a full or empty shell has no excitations
                contraction = Contraction(subscripts, amplitudes.astype(_PRECISION))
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

    def variances(self, forms: Forms) -> tuple[Array, Forms]:
        """Each setting's variance, (K,), and its derivatives by that setting's forms."""
        bases = forms.bases[:, None]  # with an axis for the spins
        # (K, S, n, n): the determinant's density matrices in each setting's own orbitals.
        densities = (bases.mT * self.fillings[:, None]) @ bases

        # Each contribution adds its derivatives to these two.
        slopes = Forms(np.zeros_like(forms.bases), np.zeros_like(forms.quadratic), np.zeros_like(forms.linear))
        variances, by_densities = self._singles_and_doubles(forms, densities, slopes)
        variances += self._higher(forms, densities, slopes, by_densities)
        variances += self._noise(forms, densities, slopes, by_densities)

        slopes.bases[:] += 2 * ((self.fillings[:, :, None] * bases) @ by_densities).sum(axis=1)
        slopes.quadratic[:] = (slopes.quadratic + slopes.quadratic.mT) / 2
        return variances, slopes

    def _singles_and_doubles(self, forms: Forms, densities: Array, slopes: Forms) -> tuple[Array, Array]:
        """Their squared norm, (K,), and its derivative by `densities`. Adds its other derivatives to `slopes`."""
        bases = forms.bases[:, None]
        quadratic = forms.quadratic[:, None]
        # F's Fock matrices in the setting's own orbitals. Since δN has no mean, there is no Hartree term.
        own_fock = -2 * quadratic * densities
        _diagonals(own_fock)[:] += (forms.linear + _diagonals(forms.quadratic))[:, None]
        fock = bases @ own_fock @ bases.mT

        norms, by_fock = self._residual_norms(forms, fock, slopes)

        by_fock = (by_fock + by_fock.mT) / 2
        by_own_fock = bases.mT @ by_fock @ bases
        by_diagonal = _diagonals(by_own_fock).sum(axis=1)
        slopes.bases[:] += 2 * (by_fock @ bases @ own_fock).sum(axis=1)
        slopes.quadratic[:] -= 2 * (by_own_fock * densities).sum(axis=1)
        slopes.linear[:] += by_diagonal
        _diagonals(slopes.quadratic)[:] += by_diagonal
        by_densities = -2 * by_own_fock * quadratic
        return norms, by_densities

    def _residual_norms(self, forms: Forms, fock: Array, slopes: Forms) -> tuple[Array, Array]:
        """The squared norm of the residuals, (K,), and its derivative by the (K, S, n, n) Fock matrices.

        Adds to `slopes` the derivatives that come through the two-body integrals.
        """
        coupling = 2 * forms.quadratic  # integrals enter a Hamiltonian with a factor ½
        two_body = TwoBodyBlocks(forms.bases.astype(_PRECISION), coupling.astype(_PRECISION), self.two_body_blocks)
        fock = fock.astype(_PRECISION)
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
        slopes.bases[:] += self.repeats * by_bases
        slopes.quadratic[:] += 2 * self.repeats * by_coupling
        return self.repeats * norms, self.repeats * by_fock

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
            norms += _dots(singles, singles)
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
            doubles_norms = _dots(doubles[pair], dual_doubles[pair])
            driven_norms = _dots(driven[pair], dual_driven[pair])
            norms += (doubles_norms + _DOUBT * driven_norms) / 2
            by_sums[pair] = 2 * (dual_doubles[pair] + _DOUBT * dual_driven[pair])
            by_integrals[self._direct_doubles(*pair)] += dual_doubles[pair]
        return norms, by_sums

    def _higher(self, forms: Forms, densities: Array, slopes: Forms, by_densities: Array) -> Array:
        """The variance from higher excitations, (K,). Adds its derivatives to `slopes` and `by_densities`.

        It is 4 tr(J C₀ J C₁) + 2 tr(J C₁ J C₁) = 4 tr(J (C₀ + C₁/2) J C₁), as for Gaussian occupations:
        C₀ is their covariance on the determinant, and C₁ what the holes and particles add.
        """
        bases = forms.bases[:, None]
        quadratic = forms.quadratic
        n = bases.shape[-1]
        scale = _HIGHER_MARGIN * 4 * self.repeats**2

        vacancies = np.eye(n) - densities
        holes = bases.mT @ self.holes @ bases
        particles = bases.mT @ self.particles @ bases
        added = (holes * densities + particles * vacancies).sum(axis=1)  # C₁
        midway = (densities * vacancies).sum(axis=1)  # C₀, and then C₀ + C₁/2
        midway += added / 2
        weighted_midway = quadratic @ midway
        weighted_added = quadratic @ added
        variances = scale * _dots(weighted_midway, weighted_added.mT)

        by_determinant = ((scale * weighted_added) @ quadratic)[:, None]  # by C₀
        by_added = ((scale * (weighted_midway + weighted_added / 2)) @ quadratic)[:, None]
        slopes.quadratic[:] += (2 * scale * midway) @ weighted_added
        by_densities += by_determinant * (vacancies - densities) + by_added * (holes - particles)
        through_holes = self.holes @ bases @ (by_added * densities)
        through_particles = self.particles @ bases @ (by_added * vacancies)
        slopes.bases[:] += 2 * (through_holes + through_particles).sum(axis=1)
        return variances

    def _noise(self, forms: Forms, densities: Array, slopes: Forms, by_densities: Array) -> Array:
        """The variance from noise, (K,). Adds its derivatives to `slopes` and `by_densities`.

        It is the chance of noise times the mean square of F on evenly mixed occupations. Those are taken as
        Gaussian: δN has the mean `shift` and the covariance `spread * centring`, which fixes their total.
        """
        _, quadratic, linear = forms
        n = linear.shape[1]
        even_fillings = self.fillings.mean(axis=1)  # (S,)
        spread = (self.repeats * even_fillings) @ (1 - even_fillings)
        centring = np.eye(n) - 1 / n
        shift = self.repeats * (even_fillings[:, None] - _diagonals(densities)).sum(axis=1)  # (K, n)

        # With δN = shift + x, F = offset + field·x + xᵀ centred x.
        induced = _matrix_times_vector(quadratic, shift)
        offset = _dots(linear + induced, shift)
        field = (linear + 2 * induced) @ centring
        centred = centring @ quadratic @ centring
        mean_squares = spread * _dots(field, field) + 2 * spread**2 * _dots(centred, centred) + offset**2

        by_linear = 2 * self.noise * (spread * field + offset[:, None] * shift)
        by_induced = by_linear + 2 * self.noise * spread * field
        by_centred = 4 * self.noise * spread**2 * centred
        by_offset = 2 * self.noise * offset[:, None]
        by_shift = _matrix_times_vector(quadratic, by_induced) + by_offset * (linear + induced)
        slopes.linear[:] += by_linear
        slopes.quadratic[:] += by_induced[:, :, None] * shift[:, None] + by_centred
        _diagonals(by_densities)[:] -= self.repeats * by_shift[:, None]
        return self.noise * mean_squares


def _dots(left: Array, right: Array) -> Array:
    """(K,): the sum of products over all axes but the first."""
    return np.asarray((left * right).reshape(len(left), -1).sum(axis=1))


def _matrix_times_vector(matrices: Array, vectors: Array) -> Array:
    """(K, n, n) times (K, n)."""
    return np.asarray((matrices @ vectors[..., None])[..., 0])


def _diagonals(matrices: Array) -> Array:
    """A view that can be written to, unlike the one from `np.diagonal`."""
    return np.einsum("...pp->...p", matrices)
