"""The unbiased weights with the least variance, for settings that are already chosen.

K counts the settings and R the observables.
"""

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from fermiscope.base.arrays import Array

# The settings need not span every operator, so the information may be singular. Its diagonal grows by this fraction,
# and by as much of its mean. Refinement then removes the ridge from every direction that the settings do span.
_RIDGE = 1e-12
_REFINEMENTS = 5


def least_variance(lift: Array, covariances: Array, targets: Array, slopes: Array | None = None) -> Array:
    """Minimise Σ_k (J_kᵀ C_k J_k + 2 b_kᵀ J_k) subject to Σ_k J_k @ lift[k] = t, for each observable.

    Args:
        lift: (K, features, constraints).
        covariances: (K, features, features), the positive matrices C: those of each setting's mean.
        targets: (constraints, R). Whatever of them the settings do not span is left unmet.
        slopes: (K, features, R), the vectors b. By default 0.

    Returns:
        (K, features, R).
    """
    whitening = np.linalg.inv(np.linalg.cholesky(covariances))
    stacked = (whitening @ lift).reshape(-1, len(targets))
    information = stacked.T @ stacked
    diagonal = information.diagonal().copy()
    information[np.diag_indices(len(targets))] += _RIDGE * (diagonal + diagonal.mean())
    factor = cho_factor(information.T, lower=True, overwrite_a=True, check_finite=False)

    white_weights = np.zeros((len(stacked), targets.shape[1]))
    if slopes is not None:
        white_weights -= (whitening @ slopes).reshape(white_weights.shape)
    for _ in range(_REFINEMENTS):
        white_weights += stacked @ cho_solve(factor, targets - stacked.T @ white_weights, check_finite=False)
    return np.asarray(whitening.mT @ white_weights.reshape(*lift.shape[:2], -1))


def mixed_covariance(forms: Array) -> Array:
    """(features, features): that of the features bᵀ forms[i] b on the fully mixed state."""
    first, second = np.triu_indices(forms.shape[1], 1)
    # There the parities of different sets of bits are uncorrelated, with variance 1.
    of_parities = np.hstack([forms.sum(axis=2), forms[:, first, second]]) / 2
    return np.asarray(of_parities @ of_parities.T)
