"""The variance of a setting on (1 + T₂)|0⟩ and its gradient, in polynomial time.

A setting reports F = Σ g_p δN_p + Σ J_pq δN_p δN_q, where δN_p is the spin-summed occupation of a rotated
orbital less its mean on the determinant. F is a Hamiltonian of its own, and its variance is the squared norm of
the excitations that it makes. The singles and doubles are the linearised coupled-cluster residuals, in which
the integrals can cancel against T₂. Higher excitations and noise have closed estimates.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from fermiscope.base.arrays import Array
from fermiscope.states.pair_amplitudes import PairAmplitudes
from fermiscope.strategies.rotation_design.blocks import Block, Contraction, Orbitals, TwoBodyBlocks

# The n⁴ arrays only guide the design, so they can have the faster precision.
_PRECISION: type[np.floating] = np.float32
# The squared relative error of the amplitudes, which limits how far a design may rely on cancelling them.
_DOUBT = 0.02
# The estimate for higher excitations is rough, and it is safer to overrate them.
_HIGHER_MARGIN = 2

Spins = tuple[int, ...]  # one for singles, two for doubles


class Forms(NamedTuple):
    """(K, n, n) orbitals in the basis of the determinant's, (K, n, n) J and (K, n) g; or derivatives by these."""

    bases: Array
    quadratic: Array
    linear: Array


def _fock_index(spin: int, rows: Orbitals, columns: Orbitals) -> tuple[slice, int, slice, slice]:
    return slice(None), spin, slice(*rows), slice(*columns)


def _dots(left: Array, right: Array) -> Array:
    return np.asarray((left * right).reshape(len(left), -1).sum(axis=1))


def _diagonals(matrices: Array) -> Array:
    return np.einsum("...pp->...p", matrices)


class ExcitationModel:
    """`noise` is the chance of an outcome from evenly mixed occupations."""

    def __init__(self, proxy: PairAmplitudes, noise: float) -> None:
        self.proxy, self.noise = proxy, noise
        n, counts = proxy.reference.orbitals, proxy.reference.electrons
        self.repeats = 2 // len(proxy.spins)
        self.occupied, self.empty = [(0, count) for count in counts], [(count, n) for count in counts]
        self.fillings = proxy.reference.fillings[: len(proxy.spins)]
        moved = proxy.moved()
        self.holes, self.particles = moved * self.fillings[:, None], moved * (1 - self.fillings[:, None])
        self.terms = [
            (spins, source, Contraction(subscripts, amplitudes.astype(_PRECISION)))
            for spins, subscripts, source, amplitudes in self._equations()
            if amplitudes.size
        ]
        two_body = [source for _, source, _ in self.terms if len(source) == 2]
        self.blocks = list(dict.fromkeys([self._direct(*pair) for pair in proxy.doubles] + two_body))

    def _direct(self, first: int, second: int) -> Block:
        return (self.occupied[first], self.empty[first]), (self.occupied[second], self.empty[second])

    def _equations(self) -> Iterator[tuple[Spins, str, Any, Array]]:
        """The singles of each spin, and half the doubles of each pair; the other half is its mirror image.
        The source is a block of two-body integrals, or an index into the Fock matrices."""
        summed, o, v = self.proxy.with_exchange(self.proxy.doubles), self.occupied, self.empty
        for (s, t), doubles in self.proxy.doubles.items():
            yield (s,), "kc,iakc->ia", _fock_index(t, o[t], v[t]), summed[s, t]
            yield (s,), "kdac,ickd->ia", ((o[t], v[t]), (v[s], v[s])), summed[s, t]
            yield (s,), "kilc,kalc->ia", ((o[s], o[s]), (o[t], v[t])), -summed[s, t]
            yield (s, t), "ac,icjb->iajb", _fock_index(s, v[s], v[s]), doubles
            yield (s, t), "ki,kajb->iajb", _fock_index(s, o[s], o[s]), -doubles
            yield (s, t), "acbd,icjd->iajb", ((v[s], v[s]), (v[t], v[t])), doubles / 2
            yield (s, t), "kilj,kalb->iajb", ((o[s], o[s]), (o[t], o[t])), doubles / 2
            yield (s, t), "kiac,kcjb->iajb", ((o[s], o[s]), (v[s], v[s])), -doubles
            yield (s, t), "kibd,kajd->iajb", ((o[s], o[s]), (v[t], v[t])), -doubles
            for r in self.proxy.spins:
                yield (s, t), "iakc,kcjb->iajb", self._direct(s, r), summed[r, t]

    def variances(self, forms: Forms) -> tuple[Array, Forms]:
        """Each setting's variance, and its derivatives."""
        bases, quadratic, linear = forms
        slopes = Forms(*map(np.zeros_like, forms))
        rows = bases[:, None]
        densities = rows.mT * self.fillings[:, None] @ rows
        own_fock = -2 * quadratic[:, None] * densities
        _diagonals(own_fock)[:] += (linear + _diagonals(quadratic))[:, None]
        variances, by_fock = self._residuals(forms, rows @ own_fock @ rows.mT, slopes)
        by_fock = (by_fock + by_fock.mT) / 2
        by_own = rows.mT @ by_fock @ rows
        slopes.bases[:] += 2 * (by_fock @ rows @ own_fock).sum(axis=1)
        slopes.quadratic[:] -= 2 * (by_own * densities).sum(axis=1)
        slopes.linear[:] += _diagonals(by_own).sum(axis=1)
        _diagonals(slopes.quadratic)[:] += _diagonals(by_own).sum(axis=1)
        by_densities = -2 * by_own * quadratic[:, None]
        variances += self._higher(forms, densities, slopes, by_densities)
        variances += self._noise(forms, densities, slopes, by_densities)
        slopes.bases[:] += 2 * (self.fillings[:, :, None] * rows @ by_densities).sum(axis=1)
        slopes.quadratic[:] = (slopes.quadratic + slopes.quadratic.mT) / 2
        return variances, slopes

    def _residuals(self, forms: Forms, fock: Array, slopes: Forms) -> tuple[Array, Array]:
        """The squared norm of the singles and doubles, and its derivative by the Fock matrices."""
        bases, coupling, fock = (a.astype(_PRECISION) for a in (forms.bases, 2 * forms.quadratic, fock))
        blocks, by_fock = TwoBodyBlocks(bases, coupling, self.blocks), np.zeros_like(fock)
        singles = {s: _fock_index(s, self.occupied[s], self.empty[s]) for s in self.proxy.spins}
        direct = {pair: blocks.values[self._direct(*pair)] for pair in self.proxy.doubles}
        found: dict[Spins, Array] = {(s,): fock[index].copy() for s, index in singles.items()}
        found.update((pair, np.zeros_like(part)) for pair, part in direct.items())
        for spins, source, term in self.terms:
            term.apply(blocks.values[source] if len(source) == 2 else fock[source], found[spins])
        driven = {(s, t): found[s, t] + found[t, s].transpose(0, 3, 4, 1, 2) for s, t in direct}
        doubles = {pair: driven[pair] + direct[pair] for pair in direct}
        dual_driven, dual = self.proxy.with_exchange(driven), self.proxy.with_exchange(doubles)

        norms = np.zeros(len(bases))
        by_found: dict[Spins, Array] = {}
        for s, index in singles.items():
            norms += _dots(found[s,], found[s,])
            by_found[s,] = by_fock[index] = 2 * found[s,]
        for pair in direct:
            norms += (_dots(doubles[pair], dual[pair]) + _DOUBT * _dots(driven[pair], dual_driven[pair])) / 2
            blocks.slopes[self._direct(*pair)] += dual[pair]
            by_found[pair] = 2 * (dual[pair] + _DOUBT * dual_driven[pair])
        for spins, source, term in self.terms:
            term.pull_back(by_found[spins], blocks.slopes[source] if len(source) == 2 else by_fock[source])
        by_bases, by_coupling = blocks.pulled_back()
        slopes.bases[:] += self.repeats * by_bases
        slopes.quadratic[:] += 2 * self.repeats * by_coupling
        return self.repeats * norms, self.repeats * by_fock

    def _higher(self, forms: Forms, densities: Array, slopes: Forms, by_densities: Array) -> Array:
        """4 tr(J C₀ J C₁) + 2 tr(J C₁ J C₁), as for Gaussian occupations: C₀ is their covariance on the
        determinant, and C₁ what the holes and particles add."""
        rows, scale = forms.bases[:, None], _HIGHER_MARGIN * 4 * self.repeats**2
        vacancies = np.eye(rows.shape[-1]) - densities
        holes, particles = rows.mT @ self.holes @ rows, rows.mT @ self.particles @ rows
        plain, added = (densities * vacancies).sum(axis=1), (holes * densities + particles * vacancies).sum(axis=1)
        plain += added / 2
        left, right = forms.quadratic @ plain, forms.quadratic @ added
        by_plain, by_added = ((scale * half @ forms.quadratic)[:, None] for half in (right, left + right / 2))
        slopes.quadratic[:] += 2 * scale * plain @ right
        by_densities += by_plain * (vacancies - densities) + by_added * (holes - particles)
        pulled = self.holes @ rows @ (by_added * densities) + self.particles @ rows @ (by_added * vacancies)
        slopes.bases[:] += 2 * pulled.sum(axis=1)
        return scale * _dots(left, right.mT)

    def _noise(self, forms: Forms, densities: Array, slopes: Forms, by_densities: Array) -> Array:
        """The mean square of F on evenly mixed occupations, taken as Gaussian."""
        _, quadratic, linear = forms
        n, filled = linear.shape[1], self.fillings.mean(axis=1)
        spread, centring = self.repeats * filled @ (1 - filled), np.eye(n) - 1 / n
        shift = self.repeats * (filled[:, None] - _diagonals(densities)).sum(axis=1)
        pushed = (quadratic @ shift[..., None])[..., 0]
        mean = _dots(linear + pushed, shift)[:, None]
        field, centred = (linear + 2 * pushed) @ centring, centring @ quadratic @ centring
        by_linear = 2 * self.noise * (spread * field + mean * shift)
        by_pushed = by_linear + 2 * self.noise * spread * field
        slopes.linear[:] += by_linear
        slopes.quadratic[:] += by_pushed[:, :, None] * shift[:, None] + 4 * self.noise * spread**2 * centred
        by_shift = (quadratic @ by_pushed[..., None])[..., 0] + 2 * self.noise * mean * (linear + pushed)
        _diagonals(by_densities)[:] -= self.repeats * by_shift[:, None]
        return self.noise * (spread * _dots(field, field) + 2 * spread**2 * _dots(centred, centred) + mean[:, 0] ** 2)
