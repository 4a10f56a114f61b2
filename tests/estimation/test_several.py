"""Several observables in one plan, another observable from a plan's counts, and weights that follow the data."""

from dataclasses import replace

import numpy as np
import pytest
from oracles import (
    assert_standard_normal,
    calibration_chances,
    circuit_chances,
    counts_from,
    encoded,
    exact_counts,
    molecular_matrix,
    random_hamiltonian,
    random_state,
    sampled_counts,
)
from qiskit.quantum_info import SparsePauliOp, random_pauli_list

import fermiscope as fs
from fermiscope.strategies.rotations import optimized_rotations

QUICK = {"effort": 0.03}


def mean(operator, vector):
    matrix = operator.to_matrix() if isinstance(operator, SparsePauliOp) else molecular_matrix(operator)
    return np.vdot(vector, matrix @ vector).real


def one_body(operator):
    return fs.MolecularHamiltonian(operator.one_body, 0 * operator.two_body, 0.2)


def pauli_sums(count, rng):
    return [SparsePauliOp(random_pauli_list(3, 25, seed=i, phase=False), rng.normal(size=25)) for i in range(count)]


@pytest.mark.parametrize(
    ("kind", "strategy", "expected"),
    [
        ({}, None, "optimized-rotations"),
        ({"real": False}, None, "optimized-rotations"),
        ({"restricted": False}, None, "optimized-rotations"),
        ({"real": False, "restricted": False}, None, "sorted-insertion"),
        ({}, "basis-rotation", "basis-rotation"),
        ({}, "balanced", "balanced"),
    ],
)
def test_every_observable_is_unbiased_on_every_state(kind, strategy, expected, rng, tmp_path):
    hamiltonian = random_hamiltonian(3, (2, 1), rng)
    other = random_hamiltonian(3, None, rng, **kind)
    constant = fs.MolecularHamiltonian(np.zeros((3, 3)), np.zeros((3,) * 4), 1.5)
    wanted = {"pair": [other, one_body(other)], "constant": constant, "H": hamiltonian}
    fs.save_plan(fs.plan(wanted, strategy=strategy, encoding="parity", **QUICK), tmp_path / "plan")
    plan = fs.load_plan(tmp_path / "plan")
    assert (plan.strategy, plan.electrons) == (expected, (2, 1))
    vector = random_state(6, rng)
    result = fs.estimate(plan, exact_counts(plan, encoded(vector, "parity")))
    assert result["pair"].value == pytest.approx([mean(each, vector) for each in wanted["pair"]], abs=1e-6)
    assert result["H"].value == result[-1].value == pytest.approx(mean(hamiltonian, vector), abs=1e-6)
    assert (result["constant"].value, result["constant"].std_error) == pytest.approx((1.5, 0))


def test_large_molecules_take_several_observables_too(rng, monkeypatch):
    monkeypatch.setattr(optimized_rotations, "_DENSE_CONSTRAINTS", 0)
    operators = [random_hamiltonian(3, (2, 1), rng), random_hamiltonian(3, None, rng)]
    operators.append(one_body(operators[1]))
    plan = fs.plan(operators, precision=[0.01, 0.02, 0.005], proxy="hf")
    assert plan.observables.predicted_errors == pytest.approx([0.01, 0.02, 0.005], rel=0.2)
    vector = random_state(6, rng)
    expected = [mean(operator, vector) for operator in operators]
    assert fs.estimate(plan, exact_counts(plan, vector)).values == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("strategy", [None, "qubit-wise"])
def test_the_covariance_of_pauli_sums_is_that_of_repeated_runs(strategy, rng):
    first, second = pauli_sums(2, rng)
    operators = [first, first + 0.3 * second]
    plan = fs.plan(operators, strategy=strategy, shots=5000)
    vector = random_state(3, rng)
    chances = circuit_chances(plan, vector)
    results = [fs.estimate(plan, sampled_counts(plan, chances, rng)) for _ in range(150)]
    errors = np.array([result.values for result in results]) - [mean(operator, vector) for operator in operators]
    covariance = np.mean([result.covariance for result in results], axis=0)
    assert covariance[0, 1] > 0.8 * np.sqrt(covariance[0, 0] * covariance[1, 1])
    assert_standard_normal(errors @ np.linalg.inv(np.linalg.cholesky(covariance)).T)


def test_each_observable_gets_its_precision_on_the_hamiltonians_state(rng):
    hamiltonian = fs.example("h2")
    other = one_body(random_hamiltonian(4, None, rng))
    precision = {"other": 3e-3, "energy": 3e-4}
    done = fs.run({"other": other, "energy": hamiltonian}, precision=precision, seed=1, effort=0.2)
    assert done.exact[1] == pytest.approx(fs.run(hamiltonian, effort=0).exact)
    assert (done.result.std_errors <= [3e-3, 3e-4]).all() and (done.result.std_errors > [1.5e-3, 1.5e-4]).any()
    assert done.plan.observables.predicted_errors == pytest.approx(done.result.std_errors, rel=0.35)
    assert (np.abs(done.result.values - done.exact) < 4 * done.result.std_errors).all()
    guided = fs.plan([other], proxy=hamiltonian, **QUICK)
    assert guided.target is hamiltonian


def test_mitigation_reaches_several_observables_as_it_does_one(rng):
    plan = fs.plan([random_hamiltonian(2, (1, 1), rng) for _ in range(2)], calibration_shots=1000, **QUICK)
    chances = np.array([*circuit_chances(plan, random_state(4, rng, (1, 1))), *calibration_chances(plan)])
    counts = sampled_counts(plan, 0.97 * chances + 0.03 * chances[:, np.arange(16) ^ 2], rng)
    options = {"post_select": True, "correct_readout": True}
    together = fs.estimate(plan, counts, **options)[1]
    alone = fs.estimate(replace(plan, estimators=plan.estimators[1:], observables=None), counts, **options)
    assert (together.value, together.std_error) == pytest.approx((alone.value, alone.std_error))


@pytest.mark.parametrize("strategy", ["basis-rotation", "sorted-insertion"])
def test_on_a_device_they_are_mitigated_unasked(strategy, rng, tmp_path):
    wanted = [random_hamiltonian(2, (1, 1), rng) for _ in range(2)]
    vector = random_state(4, rng, (1, 1))
    exact = [np.vdot(vector, molecular_matrix(each) @ vector).real for each in wanted]
    misreading = {"two_qubit_error": 0.0, "zero_read_as_one": 0.03, "one_read_as_zero": 0.08}
    fs.save_plan(fs.plan(wanted, device=misreading, strategy=strategy, shots=10**6), tmp_path / "plan")
    plan = fs.load_plan(tmp_path / "plan")
    counts = fs.collect(plan, vector, device=misreading, seed=1)
    found = fs.estimate(plan, counts)
    assert np.all(np.abs(found.values - exact) < 4 * found.std_errors) and not found.systematic_errors.any()
    assert np.abs(fs.estimate(plan, counts, mitigate=False).values - exact).max() > 10 * found.std_errors.max()

    faulty = fs.run(wanted, vector, device=fs.Device(0.02), strategy=strategy, shots=10**6, seed=1).result
    assert faulty.kept_fraction < 1 and faulty[1].systematic_error == faulty.systematic_errors[1] > 0
    assert np.all(np.abs(faulty.values - exact) < 4 * np.hypot(faulty.std_errors, faulty.systematic_errors))


@pytest.mark.parametrize(
    ("wanted", "options", "message"),
    [
        (lambda h: [], {}, "at least one"),
        (lambda h: {"a": h, "b": [[h], [h, h]]}, {}, "ragged"),
        (lambda h: {"a": h, "b": fs.example("h2")}, {}, "'a'.* 4 qubits"),
        (lambda h: [h, fs.FermionRDM(1, 4)], {}, "plan of its own"),
        (lambda h: {"a": h}, {"precision": {"b": 0.1}}, "each of a"),
        (lambda h: [h, h], {"precision": [0.1]}, "1 numbers, for 2"),
        (lambda h: [h, h], {"precision": [0.1, -1]}, "precision"),
        (lambda h: [h, h], {"strategy": "anticommuting"}, "one observable at a time"),
    ],
)
def test_bad_requests_are_named(wanted, options, message, rng):
    with pytest.raises(fs.FermiscopeError, match=message):
        fs.plan(wanted(random_hamiltonian(2, (1, 1), rng)), **options)


@pytest.mark.parametrize(("real", "restricted"), [(True, True), (False, True), (True, False)])
def test_another_observable_from_the_same_counts(real, restricted, rng):
    plan = fs.plan(random_hamiltonian(3, (2, 1), rng, real=real, restricted=restricted), **QUICK)
    vector = random_state(6, rng)
    counts = exact_counts(plan, vector)
    other = random_hamiltonian(3, None, rng, real=real, restricted=restricted)
    spin_density = one_body(random_hamiltonian(3, None, rng, real=real, restricted=False))
    for operator in (other, one_body(other), spin_density):
        assert fs.estimate(plan, counts, observable=operator).value == pytest.approx(mean(operator, vector), abs=1e-6)
    as_paulis = fs.estimate(plan, counts, observable=other.to_pauli(), adapt=True)
    assert as_paulis.value == pytest.approx(mean(other, vector), abs=1e-5)


def test_an_observable_that_is_not_spanned_is_refused_with_a_plan_that_would(rng):
    hamiltonian = random_hamiltonian(3, (2, 1), rng)
    plan = fs.plan(one_body(hamiltonian), strategy="basis-rotation")
    counts = exact_counts(plan, random_state(6, rng))
    for other in (hamiltonian, random_hamiltonian(3, None, rng, real=False), SparsePauliOp("XIIIII")):
        with pytest.raises(fs.FermiscopeError, match=r"plan\(\[hamiltonian, observable\]\)"):
            fs.estimate(plan, counts, observable=other)


def excited_state(hamiltonian):
    counts = np.bitwise_count(np.arange(256) & [[15], [240]])
    sector = (counts == 1).all(axis=0)
    values, vectors = np.linalg.eigh(molecular_matrix(hamiltonian)[np.ix_(sector, sector)])
    return values[1], np.eye(256)[:, sector] @ vectors[:, 1]


def test_weights_that_follow_the_data_are_cheaper_and_honest(rng):
    energy, vector = excited_state(fs.example("h2"))
    plan = fs.plan(fs.example("h2"), shots=50_000, effort=0.3)
    chances = circuit_chances(plan, vector)
    runs = [sampled_counts(plan, chances, rng) for _ in range(100)]
    results = [fs.estimate(plan, counts, adapt=True) for counts in runs]
    assert_standard_normal([(result.value - energy) / result.std_error for result in results])
    assert results[0].cost < 0.5 * fs.estimate(plan, runs[0]).cost
    assert fs.run(fs.example("h2"), vector, shots=50_000, effort=0.3, seed=0).result.cost < 1.5 * results[0].cost


def test_near_the_proxy_the_plans_weights_stay():
    plan = fs.plan(fs.example("h2"), shots=50_000, effort=0.3)
    counts = fs.collect(plan, seed=2)
    assert fs.estimate(plan, counts, adapt=True) == fs.estimate(plan, counts)


def test_pauli_terms_are_split_again_by_the_data(rng):
    """On this state ZI + ZX does not vary, so ZI belongs wholly to the setting that reads both."""
    plan = fs.plan([SparsePauliOp(["IZ", "XZ", "ZZ"], [1, 1, 0.5])], strategy="qubit-wise", shots=20_000)
    vector = np.kron([1, -1], [0.8, 0.6]) / np.sqrt(2)
    chances = circuit_chances(plan, vector)
    results = [fs.estimate(plan, sampled_counts(plan, chances, rng), adapt=True)[0] for _ in range(60)]
    assert_standard_normal([result.value / result.std_error for result in results])
    assert results[0].cost < 0.7 * fs.estimate(plan, sampled_counts(plan, chances, rng))[0].cost


def test_adapting_is_refused_where_it_does_not_apply(rng):
    plan = fs.plan(fs.FermionRDM(1, 2), shots=100)
    with pytest.raises(fs.FermiscopeError, match="adapt is for"):
        fs.estimate(plan, counts_from(plan, np.ones((plan.circuits, 4), int)), adapt=True)
