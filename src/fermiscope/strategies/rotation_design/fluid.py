"""A smaller family for the largest molecules, in memory that grows as n⁴ like the integrals themselves.

The two-body part is fixed first: a few bases in which it is most nearly diagonal, then the double
factorisation of the rest. Every one-body term, including those hidden in the two-body part at a
fixed electron count, then moves freely between all the settings. The proxy is a determinant
whose fillings are smeared as correlation would smear them.
"""

import numpy as np

from fermiscope.base.arrays import Array
from fermiscope.base.progress import track
from fermiscope.operators.factorization import Fragments, Symmetric, double_factorize, squares
from fermiscope.operators.molecular import MolecularHamiltonian
from fermiscope.states.mean_field import SlaterState
from fermiscope.states.variances import sector_sample
from fermiscope.states.wick import doubles_norm, singles
from fermiscope.strategies.basis_rotation import TRUNCATION

_NOISE_SAMPLE = 1500
_ROUNDS = 40


def most_diagonal(matrix: Array, pairs: Symmetric, steps: int) -> tuple[Array, Array]:
    """Orbitals that hold as much of the tensor as possible in products N_p N_q, and those products' weights."""
    values, vectors = np.linalg.eigh(matrix)
    basis = np.linalg.eigh(pairs.full(vectors[:, np.abs(values).argmax()]))[1]
    for _ in range(steps):
        projectors = pairs.projectors(basis)
        pulled = projectors @ matrix
        # The nearest orthogonal matrix to the gradient of the squared weights: a power iteration.
        slope = pairs.through_projectors(pulled @ projectors.T @ pulled, basis)
        left, sizes, right = np.linalg.svd(slope + 0.3 * np.linalg.norm(slope) / np.sqrt(pairs.size) * basis)
        basis = left @ right if sizes.min() > 0 else basis
    projectors = pairs.projectors(basis)
    return basis, projectors @ matrix @ projectors.T


def fragments(hamiltonian: MolecularHamiltonian, electrons: int, diagonal_bases: int) -> Fragments:
    """For restricted integrals, valid at that electron count only."""
    plain = double_factorize(hamiltonian, TRUNCATION)
    if not hamiltonian.is_restricted:
        return plain
    n = hamiltonian.orbitals
    pairs = Symmetric(n)
    matrix, number = pairs.flat_tensor(hamiltonian.two_body) / 2, pairs.flat(np.eye(n))
    # Split off the products of a one-body operator with the number of electrons.
    shift = (matrix @ number - number * (number @ matrix @ number) / (2 * n)) / n
    matrix = matrix - np.outer(shift, number) - np.outer(number, shift)
    bases, forms = np.zeros((diagonal_bases, 2, n, n)), np.zeros((diagonal_bases, 2 * n, 2 * n))
    for k in track("Finding diagonal bases", range(diagonal_bases), diagonal_bases):
        bases[k], weights = most_diagonal(matrix, pairs, 200)
        forms[k] = np.tile(weights, (2, 2))
        matrix = matrix - pairs.projectors(bases[k, 0]).T @ weights @ pairs.projectors(bases[k, 0])
    orbitals, rest, bias_bound = squares(matrix, pairs, TRUNCATION)
    one_body = plain.one_body + 2 * electrons * pairs.full(shift)
    return Fragments(one_body, np.concatenate([bases, orbitals]), np.concatenate([forms, rest]), bias_bound)


def spread_one_body(parts: Fragments, proxy: SlaterState, fillings: Array, noise: float) -> tuple[Fragments, Array]:
    """Move the whole one-body matrix into the settings' linear terms; also returns their standard deviations.

    Setting k's variance is a quadratic aᵀ C a + 2 bᵀ a + c in its linear terms a, for each spin apart.
    """
    n, pairs = proxy.orbitals, Symmetric(proxy.orbitals)
    own = [proxy.columns, np.linalg.eigh(parts.one_body)[1]]  # the second alone can hold the whole matrix
    orbitals = np.concatenate([own, parts.orbitals])
    forms = np.concatenate([np.zeros((2, 2 * n, 2 * n)), parts.forms])
    sample = sector_sample(n, proxy.electrons, _NOISE_SAMPLE)
    centred = (sample - sample.mean(axis=0)).reshape(-1, 2, n).swapaxes(0, 1)
    mixed = centred.swapaxes(1, 2) @ centred / len(sample) + 1e-4 * np.eye(n)
    curvatures, slopes, constants = (
        np.empty((len(forms), 2, n, n)),
        np.empty((len(forms), 2, n)),
        np.empty(len(forms)),
    )
    for k in track("Predicting variances", range(len(forms)), len(forms)):
        found, values = singles(proxy, fillings, orbitals[k], forms[k]), (sample @ forms[k] * sample).sum(axis=1)
        curvatures[k] = found.transitions @ found.transitions.swapaxes(1, 2) + noise * mixed
        slopes[k] = np.einsum("spe,se->sp", found.transitions, found.amplitudes)
        slopes[k] += noise * values @ centred / len(sample)
        constants[k] = doubles_norm(proxy, orbitals[k], forms[k]) + (found.amplitudes**2).sum() + noise * values.var()
    inverses, projectors = np.linalg.inv(curvatures), pairs.projectors(orbitals)
    unconstrained = -np.einsum("ksij,ksj->ksi", inverses, slopes)
    pulled, target = inverses @ projectors, pairs.flat(parts.one_body)
    deviations = np.ones(len(forms))
    for _ in track("Sharing out the terms", range(_ROUNDS), _ROUNDS):
        linear, shares = unconstrained.copy(), deviations + 1e-6 * deviations.max()
        for spin in (0, 1):
            weighted = pulled[:, spin] * shares[:, None, None]
            information = np.tensordot(weighted, projectors[:, spin], ([0, 1], [0, 1]))
            residual = target[spin] - np.tensordot(linear[:, spin], projectors[:, spin], 2)
            linear[:, spin] += weighted @ np.linalg.solve(
                information + 1e-12 * np.trace(information) * np.eye(len(residual)) / len(residual), residual
            )
        varying = np.einsum("ksi,ksi->k", linear, np.einsum("ksij,ksj->ksi", curvatures, linear) + 2 * slopes)
        deviations = np.sqrt(np.maximum(constants + varying, 1e-30))
    forms[:, range(2 * n), range(2 * n)] += linear.reshape(len(forms), -1)
    # What the solve left over is tiny, and is measured exactly in a basis of its own.
    levels, leftover = np.linalg.eigh(pairs.full(target - np.einsum("ksi,ksiu->su", linear, projectors)))
    if (norm := float(np.abs(levels).sum())) > TRUNCATION:
        orbitals, forms = (np.concatenate([orbitals, [leftover]]), np.concatenate([forms, [np.diag(levels.ravel())]]))
        deviations, norm = np.append(deviations, np.linalg.norm(levels)), 0.0
    return Fragments(np.zeros((2, n, n)), orbitals, forms, parts.bias_bound + norm), deviations
