"""Overlapping groups. Values and variances come from Qiskit's state vectors and from dense matrices."""

import numpy as np
import pytest
import scipy.optimize
from oracles import (
    assert_standard_normal,
    check_exact,
    circuit_chances,
    exact_counts,
    qiskit_operator,
    random_state,
    sampled_counts,
)
from qiskit.quantum_info import SparsePauliOp, Z2Symmetries, random_pauli_list

import fermiscope as fs
from fermiscope.solving.splitting import Splitter
from fermiscope.states.pauli_covariances import means_and_products
from fermiscope.states.qubit import QubitState
from fermiscope.workflows.comparing import plan_cost
from fermiscope.workflows.inputs import resolve_state

STRATEGIES = ("sorted-insertion", "qubit-wise")


def random_sum(qubits, terms, rng):
    return SparsePauliOp(random_pauli_list(qubits, terms, seed=rng, phase=False), rng.normal(size=terms))


def cost_on(plan, state="ground"):
    return plan_cost(plan, resolve_state(state, plan.problem).state)[0]


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_split_terms_are_exact_on_any_state_and_cheaper_on_the_proxy(strategy, rng):
    operator = random_sum(4, 60, rng)
    proxy = random_state(4, rng)
    plan = fs.plan(operator, strategy=strategy, proxy=proxy)
    assert len(plan.weights.masks) > len(plan.target)
    check_exact(plan, operator.to_matrix(), random_state(4, rng))
    assert cost_on(plan, proxy) < 0.9 * cost_on(fs.plan(operator, strategy=strategy, proxy=proxy, effort=0), proxy)


def test_the_moments_are_those_of_dense_matrices(rng):
    labels = ["XXYY", "YYXX", "ZZII", "XYXY", "IIZZ"]
    operator = fs.as_observable(SparsePauliOp(labels))
    vector = random_state(4, rng) * (rng.random(16) < 0.7)
    vector /= np.linalg.norm(vector)
    images = [SparsePauliOp(label[::-1]).to_matrix() @ vector for label, _ in operator.terms()]
    means, products = means_and_products(operator.paulis, QubitState.from_vector(vector))
    assert np.allclose(means, images @ vector.conj())
    assert np.allclose(products, np.conj(images) @ np.transpose(images))


def test_the_split_is_as_good_as_a_general_optimiser_finds(rng):
    members = [np.array(own) for own in ([0, 1, 2, 3], [2, 3, 4], [0, 3, 4, 5], [1, 5, 6])]
    roots = [rng.normal(size=(len(own) + 2, len(own))) for own in members]
    coefficients = rng.normal(size=7)
    terms = np.concatenate(members)

    def cost(flat):
        return sum(np.linalg.norm(root @ own) for root, own in zip(roots, np.split(flat, [4, 7, 11]), strict=True)) ** 2

    unbiased = {"type": "eq", "fun": lambda flat: np.bincount(terms, flat) - coefficients}
    optimum = scipy.optimize.minimize(cost, coefficients[terms] / 2, constraints=unbiased)
    split = Splitter(members, [root.T @ root for root in roots], coefficients).best(np.ones(4), 100)
    weights = np.concatenate(split.weights)
    assert np.allclose(np.bincount(terms, weights), coefficients, atol=1e-14)
    assert cost(weights) == pytest.approx(split.cost) == pytest.approx(optimum.fun, rel=5e-3)


@pytest.mark.parametrize(("strategy", "most"), [("sorted-insertion", 1.2), ("qubit-wise", 8.5)])
def test_the_cost_of_water(strategy, most):
    assert cost_on(fs.plan(fs.example("h2o"), strategy=strategy, shots=10**6)) < most


def test_a_tapered_molecule_finds_a_proxy_of_its_own():
    full = qiskit_operator(fs.example("lih").to_pauli()).simplify(1e-10)
    sectors = Z2Symmetries.find_z2_symmetries(full).taper(full)
    tapered = min(sectors, key=lambda operator: operator.to_matrix().diagonal().real.min())
    plan = fs.plan(tapered, shots=10**6)
    assert plan.strategy == "sorted-insertion"
    assert cost_on(plan) < 0.15
    assert plan.predicted_error**2 * plan.shots == pytest.approx(cost_on(plan), rel=0.3)


def test_a_lattice_keeps_its_three_bases_and_assumes_no_state():
    bonds = [(2 * letter, [i, (i + step) % 8], 1 / step) for letter in "XYZ" for i in range(8) for step in (1, 2)]
    fields = [(letter, [i], 0.4) for letter in "XZ" for i in range(8)]
    plan = fs.plan(SparsePauliOp.from_sparse_list(bonds + fields, 8), shots=10**6)
    assert plan.circuits == 3
    fully_mixed = (2 * np.sqrt(10 + 8 * 0.4**2) + np.sqrt(10)) ** 2
    assert plan.predicted_error**2 * plan.shots == pytest.approx(fully_mixed, rel=1e-3)


def test_terms_are_shared_beyond_64_qubits():
    terms = [("X", [0], 1.0), ("Z", [0], 1.0), ("Z", [69], 1.0)]
    plan = fs.plan(SparsePauliOp.from_sparse_list(terms, 70), strategy="qubit-wise", shots=10**4)
    assert plan.predicted_error**2 * plan.shots == pytest.approx((2 * np.sqrt(1.25)) ** 2, rel=1e-3)


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_error_bars_hold_in_a_short_run(strategy, rng):
    hamiltonian = fs.example("h2")
    energy, vectors = np.linalg.eigh(qiskit_operator(hamiltonian.to_pauli()).to_matrix())
    plan = fs.plan(hamiltonian, strategy=strategy, shots=5000)
    assert fs.estimate(plan, exact_counts(plan, vectors[:, 0])).value == pytest.approx(energy[0])
    chances = circuit_chances(plan, vectors[:, 0])
    results = [fs.estimate(plan, sampled_counts(plan, chances, rng)) for _ in range(300)]
    assert_standard_normal([(result.value - energy[0]) / result.std_error for result in results])
