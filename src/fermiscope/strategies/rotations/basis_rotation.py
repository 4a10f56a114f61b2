"""`basis-rotation`: one orbital rotation for each square of the double factorisation.

Each square is written about half filling, which moves its linear part into the one-body matrix.
That matrix is measured in its own eigenbasis.
"""

import numpy as np

from fermiscope.base.errors import NotApplicableError
from fermiscope.operators.factorization import double_factorize
from fermiscope.operators.molecular import MolecularHamiltonian
from fermiscope.plans.estimators import FixedWeights
from fermiscope.plans.weights import Weights
from fermiscope.settings.orbital_rotations import OrbitalRotations
from fermiscope.strategies.request import Draft, Request

TRUNCATION = 1e-7


def draft(request: Request) -> Draft:
    return of_molecule(request.problem.real_molecule())


def of_molecule(hamiltonian: MolecularHamiltonian) -> Draft:
    if not hamiltonian.has_real_orbitals:
        raise NotApplicableError("it needs molecular integrals over real orbitals")
    one_body, orbitals, forms, bias_bound = double_factorize(hamiltonian, TRUNCATION)
    linear = forms.sum(axis=2)
    moved = np.einsum("kspj,ksj,ksqj->spq", orbitals, linear.reshape(-1, 2, hamiltonian.orbitals), orbitals)
    levels, eigenbasis = np.linalg.eigh(one_body + moved)
    centred = [form - np.diag(row) for form, row in zip(forms, linear, strict=True)]
    weights = Weights.from_quadratic_forms([np.diag(levels.ravel()), *centred], hamiltonian.constant)
    return Draft(
        OrbitalRotations(np.concatenate([eigenbasis[None], orbitals])), FixedWeights(weights), bias_bound=bias_bound
    )
