"""Each strategy's compiled circuits, run by Qiskit, must give the exact mean and the predicted variance."""

import json
from dataclasses import replace
from importlib.resources import files

import numpy as np
import pytest
from oracles import (
    ENCODINGS,
    check_exact,
    circuit_chances,
    counts_from,
    encoded,
    in_sector,
    molecular_matrix,
    random_hamiltonian,
    random_state,
)
from pyscf import gto, scf
from qiskit.quantum_info import SparsePauliOp, random_pauli_list

import fermiscope as fs
from fermiscope.plans.problem import Problem
from fermiscope.solving.allocation import allocate
from fermiscope.states.configuration_interaction import cisd, full_ci
from fermiscope.states.conversions import exact_value
from fermiscope.states.mean_field import hartree_fock
from fermiscope.workflows.comparing import plan_cost
from fermiscope.workflows.inputs import resolve_state

REAL_ONLY = ["optimized-rotations", "basis-rotation", "projective-plane"]
GENERAL = ["sorted-insertion", "qubit-wise", "balanced", "fewest-circuits", "binary-partition", "anticommuting"]
QUICK = {"effort": 0.1}


@pytest.mark.parametrize("strategy", REAL_ONLY + GENERAL)
@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize(("spin_order", "restricted"), [("blocked", True), ("interleaved", False)])
def test_unbiased_on_a_random_complex_state(strategy, encoding, spin_order, restricted, rng):
    hamiltonian = random_hamiltonian(3, (2, 1), rng, restricted=restricted)
    plan = fs.plan(hamiltonian, strategy=strategy, encoding=encoding, spin_order=spin_order, **QUICK)
    vector = random_state(6, rng)
    check_exact(plan, molecular_matrix(hamiltonian, spin_order), vector)


@pytest.mark.parametrize("strategy", [*REAL_ONLY, "fewest-circuits"])
@pytest.mark.parametrize(
    ("orbitals", "electrons"), [(1, (1, 0)), (1, (1, 1)), (2, (0, 0)), (2, (2, 2)), (3, (0, 2)), (4, (3, 2))]
)
def test_edge_sectors(strategy, orbitals, electrons, rng):
    hamiltonian = random_hamiltonian(orbitals, electrons, rng)
    plan = fs.plan(hamiltonian, strategy=strategy, encoding="bravyi-kitaev", **QUICK)
    check_exact(plan, molecular_matrix(hamiltonian), random_state(2 * orbitals, rng))


@pytest.mark.parametrize("strategy", [None, *GENERAL, "shadows", "shadows-nc", "pauli-shadows"])
def test_complex_integrals(strategy, rng):
    hamiltonian = random_hamiltonian(2, (1, 1), rng, real=False)
    plan = fs.plan(
        hamiltonian, strategy=strategy, encoding="parity", **({"cover": 1} if "shadows" in str(strategy) else {})
    )
    assert plan.strategy == (strategy or "optimized-rotations")
    check_exact(plan, molecular_matrix(hamiltonian), random_state(4, rng))


@pytest.mark.parametrize("size", [1, 2, 3, 5])
def test_anticommuting_groups_keep_to_their_size(size, rng):
    hamiltonian = random_hamiltonian(2, (1, 1), rng, real=False, restricted=False)
    plan = fs.plan(hamiltonian, strategy="anticommuting", group_size=size)
    terms = len(hamiltonian.to_majorana())
    assert plan.circuits >= terms / size and (plan.circuits == terms) == (size == 1)
    check_exact(plan, molecular_matrix(hamiltonian), random_state(4, rng))


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("strategy", ["sorted-insertion", "qubit-wise"])
def test_any_pauli_sum(strategy, seed):
    rng = np.random.default_rng(seed)
    operator = SparsePauliOp(random_pauli_list(2 + seed, 60, seed=seed, phase=False), rng.normal(size=60))
    check_exact(fs.plan(operator, strategy=strategy), operator.to_matrix(), random_state(2 + seed, rng))


@pytest.mark.parametrize("strategy", ["covering-array", "binary-partition", "balanced", "pauli-shadows"])
def test_local_spin_models_use_qubit_schedules(strategy, rng):
    terms = [(letter * 2, [i, (i + 1) % 5], rng.normal()) for i in range(5) for letter in "XYZ"]
    operator = SparsePauliOp.from_sparse_list(terms, 5)
    check_exact(fs.plan(operator, strategy=strategy), operator.to_matrix(), random_state(5, rng))


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_a_pauli_sum_with_its_encoding_uses_the_fermionic_strategies(encoding, rng):
    hamiltonian = random_hamiltonian(3, (2, 1), rng)
    paulis = hamiltonian.to_pauli(encoding, "interleaved")
    with pytest.raises(fs.FermiscopeError, match="--encoding"):
        fs.plan(paulis.take(np.arange(8)), strategy="anticommuting")
    plan = fs.plan(paulis, encoding=encoding, electrons=(2, 1), **QUICK)
    assert (plan.strategy, plan.register.spin_order) == ("optimized-rotations", "interleaved")
    check_exact(plan, molecular_matrix(hamiltonian, "interleaved"), random_state(6, rng, (2, 1), "interleaved"))


@pytest.mark.parametrize("strategy", ["basis-rotation", "projective-plane", "sorted-insertion"])
def test_costs_under_noise_and_on_a_determinant(strategy, rng):
    hamiltonian = random_hamiltonian(3, (2, 1), rng)
    plan, vector = fs.plan(hamiltonian, strategy=strategy, encoding="parity"), random_state(6, rng, (2, 1))
    basis = [circuit_chances(plan, encoded(unit, "parity")) for unit in np.eye(64)[in_sector(6, (2, 1))]]
    chances = 0.8 * np.array(circuit_chances(plan, encoded(vector, "parity"))) + 0.2 * np.mean(basis, axis=0)
    expected = fs.estimate(
        plan, counts_from(plan, np.rint(1e7 * plan.setting_shots[:, None] * chances).astype(int))
    ).cost
    state = resolve_state(encoded(vector, "parity"), plan.problem).state
    assert plan_cost(plan, state, 0.2)[0] == pytest.approx(expected, rel=1e-5)
    plan, reference = fs.plan(fs.example("lih"), strategy=strategy), hartree_fock(fs.example("lih"))
    assert plan_cost(plan, reference)[0] == pytest.approx(plan_cost(plan, reference.to_sector())[0])


@pytest.mark.parametrize(("name", "most"), [("h2", 0.002), ("lih", 0.0135)])
def test_the_default_costs_under_a_tenth_of_the_best_peer(name, most):
    plan = fs.plan(fs.example(name), shots=10**6)
    assert plan.strategy == "optimized-rotations"
    assert fs.estimate(plan, fs.collect(plan, seed=1)).cost < most


def test_told_of_noise_it_beats_every_rival_under_that_noise():
    names = ["optimized-rotations", "basis-rotation", "sorted-insertion", "qubit-wise"]
    rows = fs.compare(fs.example("h2"), noise=0.01, strategies=names).rows
    assert min(rows, key=lambda row: row.noisy_cost).strategy == "optimized-rotations"
    assert {row.noisy_cost_kind for row in rows} == {"exact"}


def test_a_seed_fixes_the_plan_and_the_proxy_guides_it(rng):
    hamiltonian, vector = random_hamiltonian(3, (2, 1), rng), random_state(6, rng, (2, 1))
    plans = [
        fs.plan(hamiltonian, **options) for options in ({"seed": 1}, {"seed": 1}, {"proxy": "hf"}, {"proxy": vector})
    ]
    assert plans[0].fingerprint == plans[1].fingerprint != plans[2].fingerprint
    assert (plans[0].weights.coefficients == plans[1].weights.coefficients).all()
    costs = [fs.estimate(plan, fs.collect(plan, vector, seed=0)).cost for plan in plans]
    assert costs[3] < 0.8 * min(costs[:3])


def test_a_plan_that_needs_its_sector_refuses_counts_from_another(rng):
    plan = replace(fs.plan(random_hamiltonian(3, (2, 1), rng), **QUICK), needs_sector=True)
    with pytest.raises(fs.FermiscopeError, match=r"counts show \(1, 2\)"):
        fs.estimate(plan, fs.collect(plan, random_state(6, rng, (1, 2)), seed=0))


@pytest.mark.parametrize("name", ["h2", "lih", "h2o", "h2o_stretched", "ch2_triplet"])
def test_reference_states_whatever_the_orbital_order(name, rng):
    known, given = json.loads((files("fermiscope") / "examples/index.json").read_text())[name], fs.example(name)
    order = rng.permutation(given.orbitals)
    shuffled = fs.MolecularHamiltonian(
        given.one_body[np.ix_(order, order)], given.two_body[np.ix_(*[order] * 4)], given.constant, given.electrons
    )
    register = fs.plan(shuffled, strategy="qubit-wise").register
    assert hartree_fock(shuffled).energy(shuffled) == pytest.approx(known["scf_energy"], abs=1e-7)
    assert resolve_state("ground", Problem(shuffled, register, given.electrons)).energy == pytest.approx(
        known["fci_energy"], abs=1e-8
    )
    gap = exact_value(Problem(shuffled, register, given.electrons), cisd(shuffled)) - known["fci_energy"]
    assert abs(gap) < 1e-6 if name == "h2" else 1e-6 < gap < 0.3 * (known["scf_energy"] - known["fci_energy"])


def test_hartree_fock_is_found_in_orbitals_that_are_not_its_own(rng):
    given, turn = fs.example("lih"), np.linalg.qr(rng.normal(size=(6, 6)))[0]
    two_body = np.einsum("pqrs,pi,qj,rk,sl->ijkl", given.two_body, *[turn] * 4, optimize=True)
    turned = fs.MolecularHamiltonian(turn.T @ given.one_body @ turn, two_body, given.constant, given.electrons)
    assert hartree_fock(turned).energy(turned) == pytest.approx(hartree_fock(given).energy(given), abs=1e-6)


def test_allocation_spends_exactly_and_keeps_its_floor(rng):
    for _ in range(300):
        shares = rng.random(rng.integers(1, 40)) ** 8 * (rng.random() < 0.9)
        total = 2 * len(shares) + int(10 ** rng.uniform(0, 15)) - 1
        shots = allocate(shares, total, 2)
        assert shots.sum() == total and shots.min() >= (20 if total > 80 * len(shares) else 2)
        assert total < 10**9 or not shares.any() or shots / total == pytest.approx(shares / shares.sum(), abs=1e-6)
    with pytest.raises(fs.FermiscopeError, match="the minimum is 14"):
        allocate(np.ones(7), 13, 2)


def test_small_terms_are_left_out_only_on_the_record():
    plan = fs.plan(fs.PauliSum.from_terms([("Z", 1), ("X", 1e-4)], label_order="qubit-0-first"), cutoff=1e-3)
    assert (plan.circuits, plan.bias_bound) == (1, 1e-4)


def test_a_degenerate_ground_state_is_the_one_nearest_hartree_fock():
    """The carbon atom's three triplets; any other mixture of them would defeat the proxy."""
    hamiltonian = fs.as_observable(scf.ROHF(gto.M(atom="C", spin=2, verbose=0)).run())
    overlap = np.vdot(full_ci(hamiltonian)[1].amplitudes, hartree_fock(hamiltonian).to_sector().amplitudes)
    assert abs(overlap) > 0.98
