"""Where a fit starts: the natural orbitals, bases in which the rest is most nearly diagonal, and the one-body part's.

K counts the settings and n the orbitals. Operators are written over `pairs` of orbitals, as in `remainder`.
"""

import numpy as np

from fermiscope.base.arrays import Array
from fermiscope.base.progress import track
from fermiscope.operators.factorization import Symmetric
from fermiscope.strategies.rotations.forms import Forms
from fermiscope.strategies.rotations.remainder import Parts
from fermiscope.strategies.rotations.turning import turned

# The bases need only be roughly diagonal, since the descent turns them further.
_POWER_STEPS = 50
# Each step mixes in this much of the basis as it was, so that the iteration does not oscillate.
_DAMPING = 0.3
# In radians. Symmetric bases are stationary points, so all start slightly off them.
_NUDGE = 0.03


def first_forms(target: Parts, pairs: Symmetric, count: int, rng: np.random.Generator) -> Forms:
    """K = `count` settings, at least two, that take much of the target."""
    n = pairs.size
    bases = np.tile(np.eye(n), (count, 1, 1))
    quadratic = np.zeros((count, n, n))
    linear = np.zeros((count, n))

    # Each setting but the last takes all that it can of the two-body part. The natural orbitals have the last turn.
    remainder = target.quadratic
    for k in track("Finding diagonal bases", reversed(range(count - 1)), count - 1):
        if k > 0:
            bases[k] = _most_diagonal(remainder, pairs)
        projectors = pairs.projectors(bases[k])
        quadratic[k] = projectors @ remainder @ projectors.T
        remainder = remainder - projectors.T @ quadratic[k] @ projectors

    # The first takes the diagonal of the one-body part, and the last takes the rest of it.
    one_body = pairs.full(target.linear)
    linear[0] = one_body.diagonal()
    off_diagonal = one_body - np.diag(linear[0])
    linear[-1], bases[-1] = np.linalg.eigh(off_diagonal)

    nudges = _NUDGE * rng.normal(size=(count, n * (n - 1) // 2))
    return Forms(turned(bases, nudges), quadratic, linear)


def _most_diagonal(matrix: Array, pairs: Symmetric) -> Array:
    """The (n, n) orbitals that hold as much of a (pairs, pairs) two-body operator as possible in products N_p N_q."""
    # Start from the orbitals of about its largest square.
    leading_operator = matrix[np.linalg.norm(matrix, axis=1).argmax()]
    for _ in range(_POWER_STEPS):
        leading_operator = matrix @ leading_operator / (np.linalg.norm(leading_operator) or 1)
    _, basis = np.linalg.eigh(pairs.full(leading_operator))

    # Another power iteration: go to the orthogonal matrix nearest to the gradient of the squared weights.
    for _ in range(_POWER_STEPS):
        projectors = pairs.projectors(basis)
        half_projected = projectors @ matrix
        weights = half_projected @ projectors.T
        gradient = pairs.through_projectors(weights @ half_projected, basis)
        damping = _DAMPING * np.linalg.norm(gradient) / np.sqrt(pairs.size)
        left, singular_values, right = np.linalg.svd(gradient + damping * basis)
        if singular_values.min() > 0:  # or else no one matrix is the nearest
            basis = left @ right
    return np.asarray(basis)
