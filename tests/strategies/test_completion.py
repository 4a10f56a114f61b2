"""Weights that hold for one number of electrons, completed so that they hold for all."""

import numpy as np
import pytest
from oracles import check_exact, molecular_matrix, random_hamiltonian, random_state

import fermiscope as fs
from fermiscope.states.variances import sector_values
from fermiscope.strategies.rotations.completion import completed_forms, completing_orbitals
from fermiscope.workflows.comparing import plan_cost
from fermiscope.workflows.inputs import resolve_state


def test_completing_leaves_the_scatter_inside_the_sector_as_it_was(rng):
    orbitals = np.repeat(np.linalg.qr(rng.normal(size=(6, 1, 3, 3)))[0], 2, axis=1)
    products = rng.normal(size=(6, 3, 3))
    forms = np.tile(products + products.mT, (2, 2))
    completed = completed_forms(random_hamiltonian(3, (2, 1), rng), 3, orbitals, forms)
    assert np.ptp(sector_values(completed - forms, 3, (2, 1)), axis=(1, 2)).max() < 1e-10
    assert np.ptp(sector_values(completed - forms, 3, (1, 1)), axis=(1, 2)).min() > 1e-3


def test_settings_that_span_too_little_get_one_more(rng):
    hamiltonian = random_hamiltonian(3, (2, 1), rng)
    orbitals = np.tile(np.eye(3), (1, 2, 1, 1))
    with pytest.raises(fs.FermiscopeError, match="span too few"):
        completed_forms(hamiltonian, 3, orbitals, np.zeros((1, 6, 6)))
    more = np.concatenate([orbitals, completing_orbitals(hamiltonian, orbitals, np.ones(1))])
    assert completed_forms(hamiltonian, 3, more, np.zeros((2, 6, 6))).shape == (2, 6, 6)
    assert len(completing_orbitals(hamiltonian, more, np.ones(2))) == 0


@pytest.mark.parametrize("hopping", [0, 1])
def test_a_hubbard_chain_on_every_state(hopping, rng):
    on_site = np.zeros((3,) * 4)
    on_site[np.diag_indices(3, 4)] = 4
    hamiltonian = fs.MolecularHamiltonian(-hopping * (np.eye(3, k=1) + np.eye(3, k=-1)), on_site, 0.3, (1, 1))
    check_exact(fs.plan(hamiltonian, effort=0.2), molecular_matrix(hamiltonian), random_state(6, rng))


def test_a_state_that_leaks_costs_about_what_it_does_with_basis_rotation(rng):
    plans = [fs.plan(fs.example("h2"), strategy=name) for name in ("optimized-rotations", "basis-rotation")]
    state = resolve_state(random_state(8, rng), plans[0].problem).state
    ours, plain = (plan_cost(plan, state)[0] for plan in plans)
    assert ours < 3 * plain
