"""The double factorisation, with its one-body matrix moved freely between all the settings.

It serves the large observables that cannot be fitted: those with unrestricted integrals, or with no two-body part.
The proxy is a determinant whose fillings are smeared as correlation would smear them.

K counts the settings and n the orbitals. One-body operators are vectors over the n(n + 1)/2 `pairs` of orbitals.
"""

from typing import NamedTuple

import numpy as np

from fermiscope.base.arrays import Array
from fermiscope.base.progress import track
from fermiscope.operators.factorization import Fragments, Symmetric
from fermiscope.states.mean_field import SlaterState
from fermiscope.states.variances import sector_sample
from fermiscope.states.wick import doubles_norm, singles
from fermiscope.strategies.rotations.basis_rotation import TRUNCATION

# How many determinants stand for the noise. It only guides the design, so a few percent of sampling error is harmless.
_NOISE_SAMPLE = 1500
# The number of electrons has no variance, even under noise. This much is added so that covariances can be inverted.
_COVARIANCE_FLOOR = 1e-4
# The best linear terms depend on the shares of the shots and the shares on the terms, so they are found by turns.
_ROUNDS = 40
# Relative to the largest share. A setting whose share fell to zero could never take a term again.
_LEAST_SHARE = 1e-6
# Relative to the mean eigenvalue. It keeps the solve regular where the settings barely span the one-body matrices.
_RIDGE = 1e-12
# Rounding can leave a vanishing variance just below zero.
_LEAST_VARIANCE = 1e-30


class _Variances(NamedTuple):
    """Setting k's variance is Σ_σ (aᵀ C a + 2 bᵀ a) + c, where a are the linear terms that it gets for spin σ."""

    curvatures: Array  # (K, 2, n, n): C
    slopes: Array  # (K, 2, n): b
    constants: Array  # (K,): c

    def deviations(self, linear: Array) -> Array:
        """The (K,) standard deviations with these (K, 2, n) linear terms."""
        curved = np.einsum("ksij,ksj->ksi", self.curvatures, linear)
        from_linear = np.einsum("ksi,ksi->k", linear, curved + 2 * self.slopes)
        return np.asarray(np.sqrt(np.maximum(self.constants + from_linear, _LEAST_VARIANCE)))


def spread_one_body(parts: Fragments, proxy: SlaterState, fillings: Array, noise: float) -> tuple[Fragments, Array]:
    """Move the whole one-body matrix into the settings' linear terms, for the least sum of standard deviations.

    Args:
        parts: H, double-factorised.
        proxy: The determinant that the variances are predicted on.
        fillings: (2, n), the smeared occupations of its orbitals.
        noise: The chance of an outcome that is uniform over the electron sector.

    Returns:
        Fragments with two or three more settings and no one-body part, and each setting's standard deviation.
    """
    n = proxy.orbitals
    pairs = Symmetric(n)

    # Two settings have linear terms only. The second could hold the whole matrix, so a solution exists.
    _, one_body_orbitals = np.linalg.eigh(parts.one_body)
    orbitals = np.concatenate([[proxy.columns, one_body_orbitals], parts.orbitals])
    forms = np.concatenate([np.zeros((2, 2 * n, 2 * n)), parts.forms])

    variances = _predicted_variances(orbitals, forms, proxy, fillings, noise)
    projectors = pairs.projectors(orbitals)
    target = pairs.flat(parts.one_body)
    linear, deviations = _best_linear_terms(variances, projectors, target)
    # The occupation of a mode is its own square, so linear terms go on the diagonal.
    modes = np.arange(2 * n)
    forms[:, modes, modes] += linear.reshape(len(forms), -1)

    # What the solve left over is tiny. Unless it can pass as a bias, it is measured exactly in a basis of its own.
    leftover = target - np.einsum("ksi,ksiu->su", linear, projectors)
    levels, leftover_orbitals = np.linalg.eigh(pairs.full(leftover))
    leftover_norm = float(np.abs(levels).sum())
    bias_bound = parts.bias_bound
    if leftover_norm > TRUNCATION:
        orbitals = np.concatenate([orbitals, [leftover_orbitals]])
        forms = np.concatenate([forms, [np.diag(levels.ravel())]])
        deviations = np.append(deviations, np.linalg.norm(levels))
    else:
        bias_bound += leftover_norm
    return Fragments(np.zeros((2, n, n)), orbitals, forms, bias_bound), deviations


def _predicted_variances(
    orbitals: Array, forms: Array, proxy: SlaterState, fillings: Array, noise: float
) -> _Variances:
    """For (K, 2, n, n) orbitals and (K, 2n, 2n) forms: by Wick's theorem on the proxy, and a sample for the noise."""
    n = proxy.orbitals
    count = len(forms)
    sample = sector_sample(n, proxy.electrons, _NOISE_SAMPLE)  # (outcomes, 2n)
    centred = (sample - sample.mean(axis=0)).reshape(-1, 2, n).swapaxes(0, 1)  # (2, outcomes, n)
    noise_covariances = centred.mT @ centred / len(sample) + _COVARIANCE_FLOOR * np.eye(n)

    curvatures = np.empty((count, 2, n, n))
    slopes = np.empty((count, 2, n))
    constants = np.empty(count)
    for k in track("Predicting variances", range(count), count):
        # Linear terms make only single excitations, so the doubles add a constant.
        _, amplitudes, transitions = singles(proxy, fillings, orbitals[k], forms[k])
        curvatures[k] = transitions @ transitions.mT
        slopes[k] = np.einsum("spe,se->sp", transitions, amplitudes)
        constants[k] = doubles_norm(proxy, orbitals[k], forms[k]) + (amplitudes**2).sum()

        noisy_reports = ((sample @ forms[k]) * sample).sum(axis=1)
        curvatures[k] += noise * noise_covariances
        slopes[k] += (noise * noisy_reports) @ centred / len(sample)
        constants[k] += noise * noisy_reports.var()
    return _Variances(curvatures, slopes, constants)


def _best_linear_terms(variances: _Variances, projectors: Array, target: Array) -> tuple[Array, Array]:
    """The linear terms that add up to the one-body matrix with the least sum of standard deviations.

    For fixed shares m they are a_k = C_k⁻¹ (m_k P_k λ − b_k), with the λ that makes Σ P_kᵀ a_k the target.

    Args:
        variances: C, b and c.
        projectors: (K, 2, n, pairs), the projectors P on each setting's orbitals.
        target: (2, pairs), the one-body matrix of each spin.

    Returns:
        The (K, 2, n) linear terms, and the (K,) standard deviations.
    """
    inverses = np.linalg.inv(variances.curvatures)
    unconstrained = -np.einsum("ksij,ksj->ksi", inverses, variances.slopes)
    responses = inverses @ projectors  # C⁻¹ P

    deviations = np.ones(len(projectors))
    for _ in track("Sharing out the terms", range(_ROUNDS), _ROUNDS):
        shares = deviations + _LEAST_SHARE * deviations.max()
        linear = unconstrained.copy()
        for spin in (0, 1):
            weighted_responses = responses[:, spin] * shares[:, None, None]
            information = np.tensordot(weighted_responses, projectors[:, spin], ([0, 1], [0, 1]))
            residual = target[spin] - np.tensordot(linear[:, spin], projectors[:, spin], 2)
            multipliers = _solve_with_ridge(information, residual)
            linear[:, spin] += weighted_responses @ multipliers
        deviations = variances.deviations(linear)
    return linear, deviations


def _solve_with_ridge(matrix: Array, vector: Array) -> Array:
    size = len(vector)
    ridge = _RIDGE * np.trace(matrix) * np.eye(size) / size
    return np.linalg.solve(matrix + ridge, vector)
