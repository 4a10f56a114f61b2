"""The variance of a setting on a determinant with its doubles, and its gradient, in polynomial time.

What a setting reports is a Hamiltonian F of its own, and its variance is the squared norm of the excitations that F
makes. `Residuals` finds the singles and doubles. For the higher ones the occupations are taken as Gaussian, with the
covariance C₁ + C₂ that singles and doubles give them. The triples are then 4 tr(J C₁ J C₂), unless `Triples` finds
them exactly, and the quadruples are 2 tr(J C₂ J C₂).

K counts the settings, n the orbitals, and S the distinct spins: 1 for a closed shell and otherwise 2.
Derivatives are taken in reverse mode, and `by_x` is the derivative of the variance by x.
"""

import numpy as np

from fermiscope.base.arrays import Array
from fermiscope.operators.factorization import Symmetric
from fermiscope.states.pair_amplitudes import PairAmplitudes
from fermiscope.states.pair_covariances import one_body_covariances
from fermiscope.strategies.rotations.forms import Forms, dots
from fermiscope.strategies.rotations.residuals import Residuals
from fermiscope.strategies.rotations.triples import Triples

# The Pauli principle forbids about half of a Gaussian's quadruples, by regression on the exact states of molecules.
_ALLOWED_QUADRUPLES = 0.5


class VarianceModel:
    """The variances of settings on a determinant with its doubles.

    Args:
        proxy: The determinant and T₂.
        scrambling: The chance that the electrons of partly filled orbitals are placed at random among them. A
            determinant with its spins apart forbids the hops between equal spins, which the true state allows.

    Attributes:
        orbitals: (n, n), the proxy's natural orbitals, in which all else is written.
        fillings: (n,), theirs, from 1 down to 0.
        density: (n, n), the determinant's spin-summed density matrix.
        noise: The chance of an outcome from evenly mixed occupations. It may be changed between calls.
        exact_triples: Whether to find them exactly, which takes 5 to 12 times as long. Likewise.
    """

    def __init__(self, proxy: PairAmplitudes, scrambling: float = 0.0) -> None:
        self.scrambling = scrambling
        self.noise = 0.0
        self.exact_triples = False
        self.repeats = proxy.repeats
        self.room = proxy.room()
        self.fillings, self.orbitals = proxy.natural_orbitals()
        self.pairs = Symmetric(len(self.orbitals))
        self.openness = np.sqrt(self.fillings * (1 - self.fillings))

        spins = len(proxy.spins)
        self.spin_densities = self.orbitals.T @ proxy.reference.densities()[:spins] @ self.orbitals  # (S, n, n)
        self.density = self.repeats * self.spin_densities.sum(axis=0)
        self.even_fillings = proxy.reference.fillings[:spins].mean(axis=1)
        self.covariances = one_body_covariances(proxy, self.orbitals)
        self.residuals = Residuals(proxy, self.orbitals)
        self.triples = Triples(proxy, self.orbitals)

    def variances(self, forms: Forms) -> tuple[Array, Forms]:
        """Each setting's variance, (K,), and its derivatives by that setting's forms."""
        bases = forms.bases[:, None]  # with an axis for the spins
        densities = self._own_densities(forms)

        # Each contribution adds its derivatives to these two.
        slopes = forms.zeros()
        variances, by_densities = self._singles_and_doubles(forms, densities, slopes)
        variances += self._gaussian_higher(forms, slopes)
        if self.exact_triples:
            variances += self.triples.norms(forms, slopes)
        # The norms are those on the determinant, but T₂ has already taken some of the room.
        for array in (variances, by_densities, *slopes):
            array *= self.room
        if self.scrambling:
            variances += self._scrambled(forms, densities, slopes, by_densities)
        variances += self._noise(self.noise, forms, densities, slopes, by_densities)

        slopes.bases[:] += 2 * (self.spin_densities @ bases @ by_densities).sum(axis=1)
        slopes.quadratic[:] = (slopes.quadratic + slopes.quadratic.mT) / 2
        return variances, slopes

    def noise_variances(self, forms: Forms) -> Array:
        """(K,): what each unit of `noise` adds to `variances`."""
        densities = self._own_densities(forms)
        return self._noise(1.0, forms, densities, forms.zeros(), np.zeros_like(densities))

    def _own_densities(self, forms: Forms) -> Array:
        """(K, S, n, n): the determinant's density matrices in each setting's own orbitals."""
        bases = forms.bases[:, None]
        return np.asarray(bases.mT @ self.spin_densities @ bases)

    def _singles_and_doubles(self, forms: Forms, densities: Array, slopes: Forms) -> tuple[Array, Array]:
        """Their squared norm, (K,), and its derivative by `densities`. Adds its other derivatives to `slopes`."""
        bases = forms.bases[:, None]
        quadratic = forms.quadratic[:, None]
        own_fock = _own_fock(forms, densities)
        fock = bases @ own_fock @ bases.mT

        norms, by_fock = self.residuals.norms(forms, fock, slopes)

        by_fock = (by_fock + by_fock.mT) / 2
        by_own_fock = bases.mT @ by_fock @ bases
        by_diagonal = _diagonals(by_own_fock).sum(axis=1)
        slopes.bases[:] += 2 * (by_fock @ bases @ own_fock).sum(axis=1)
        slopes.quadratic[:] -= 2 * (by_own_fock * densities).sum(axis=1)
        slopes.linear[:] += by_diagonal
        _diagonals(slopes.quadratic)[:] += by_diagonal
        by_densities = -2 * by_own_fock * quadratic
        return norms, by_densities

    def _gaussian_higher(self, forms: Forms, slopes: Forms) -> Array:
        """The (K,) squared norm of the quadruples, and of the triples unless they are exact. Adds to `slopes`."""
        projectors = self.pairs.projectors(forms.bases)
        half_singles, half_doubles = (np.tensordot(projectors, each, 1) for each in self.covariances)
        quadratic = forms.quadratic
        singles = half_singles @ projectors.mT  # C₁
        doubles = half_doubles @ projectors.mT  # C₂

        # The variance is 2 tr(J C₁ J partner₁) + 2 tr(J C₂ J partner₂).
        with_triples = not self.exact_triples
        singles_partner = with_triples * doubles
        doubles_partner = with_triples * singles + _ALLOWED_QUADRUPLES * doubles
        by_quadratic = 4 * (singles @ quadratic @ singles_partner + doubles @ quadratic @ doubles_partner)
        by_singles = 4 * quadratic @ singles_partner @ quadratic
        by_doubles = 4 * quadratic @ doubles_partner @ quadratic

        by_projectors = 2 * (by_singles @ half_singles + by_doubles @ half_doubles)
        slopes.bases[:] += self.pairs.through_projectors(by_projectors, forms.bases)
        slopes.quadratic[:] += by_quadratic
        return dots(by_quadratic, quadratic) / 2

    def _scrambled(self, forms: Forms, densities: Array, slopes: Forms, by_densities: Array) -> Array:
        """The variance from scrambling, (K,). Adds its derivatives to `slopes` and `by_densities`.

        It is that of Gaussian occupations, where the hop between natural orbitals p and q has the variance
        2 openness_p openness_q.
        """
        bases, quadratic, _ = forms
        openness = (bases.mT * self.openness) @ bases  # in each setting's own orbitals
        mean_density = densities.mean(axis=1)
        fock = _own_fock(forms, mean_density[:, None])[:, 0]
        covariance = 2 * openness**2

        by_fock = 4 * self.scrambling * openness @ fock @ openness
        by_quadratic = 4 * self.scrambling * covariance @ quadratic @ covariance
        by_covariance = 4 * self.scrambling * quadratic @ covariance @ quadratic
        by_openness = 4 * self.scrambling * fock @ openness @ fock + 4 * openness * by_covariance

        slopes.bases[:] += 2 * self.openness[:, None] * (bases @ by_openness)
        slopes.linear[:] += _diagonals(by_fock)
        slopes.quadratic[:] += by_quadratic - 2 * by_fock * mean_density
        _diagonals(slopes.quadratic)[:] += _diagonals(by_fock)
        by_densities -= 2 * (by_fock * quadratic)[:, None] / densities.shape[1]
        return (dots(by_fock, fock) + dots(by_quadratic, quadratic)) / 2

    def _noise(self, chance: float, forms: Forms, densities: Array, slopes: Forms, by_densities: Array) -> Array:
        """The variance from noise, (K,). Adds its derivatives to `slopes` and `by_densities`.

        It is its `chance` times the mean square of F on evenly mixed occupations. Those are taken as
        Gaussian: δN has the mean `shift` and the covariance `spread * centring`, which fixes their total.
        """
        _, quadratic, linear = forms
        n = linear.shape[1]
        even_fillings = self.even_fillings  # (S,)
        spread = (self.repeats * even_fillings) @ (1 - even_fillings)
        centring = np.eye(n) - 1 / n
        shift = self.repeats * (even_fillings[:, None] - _diagonals(densities)).sum(axis=1)  # (K, n)

        # With δN = shift + x, F = offset + field·x + xᵀ centred x.
        induced = _matrix_times_vector(quadratic, shift)
        offset = dots(linear + induced, shift)
        field = (linear + 2 * induced) @ centring
        centred = centring @ quadratic @ centring
        mean_squares = spread * dots(field, field) + 2 * spread**2 * dots(centred, centred) + offset**2

        by_linear = 2 * chance * (spread * field + offset[:, None] * shift)
        by_induced = by_linear + 2 * chance * spread * field
        by_centred = 4 * chance * spread**2 * centred
        by_offset = 2 * chance * offset[:, None]
        by_shift = _matrix_times_vector(quadratic, by_induced) + by_offset * (linear + induced)
        slopes.linear[:] += by_linear
        slopes.quadratic[:] += by_induced[:, :, None] * shift[:, None] + by_centred
        _diagonals(by_densities)[:] -= self.repeats * by_shift[:, None]
        return chance * mean_squares


def _own_fock(forms: Forms, densities: Array) -> Array:
    """(K, S, n, n): F's Fock matrices in each setting's own orbitals. δN has no mean, so there is no Hartree term."""
    fock = -2 * forms.quadratic[:, None] * densities
    _diagonals(fock)[:] += (forms.linear + _diagonals(forms.quadratic))[:, None]
    return np.asarray(fock)


def _matrix_times_vector(matrices: Array, vectors: Array) -> Array:
    """(K, n, n) times (K, n)."""
    return np.asarray((matrices @ vectors[..., None])[..., 0])


def _diagonals(matrices: Array) -> Array:
    """A view that can be written to, unlike the one from `np.diagonal`."""
    return np.einsum("...pp->...p", matrices)
