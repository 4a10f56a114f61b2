from dataclasses import replace
from itertools import combinations

import ffsim
import numpy as np
import openfermion
import pytest
from oracles import (
    ENCODINGS,
    assert_neighbours_only,
    encoded,
    exact_counts,
    exact_rdm,
    molecular_matrix,
    random_hamiltonian,
    random_state,
)
from pyscf import fci
from qiskit.quantum_info import SparsePauliOp, Statevector, partial_trace

import fermiscope as fs
from fermiscope.operators.register import Register
from fermiscope.plans.ensembles import ENSEMBLES

DETERMINISTIC = ["balanced", "fewest-circuits", "binary-partition"]
GROUPINGS = ["qubit-wise", "sorted-insertion"]


def exactly(plan, vector):
    return fs.estimate(plan, exact_counts(plan, encoded(vector, plan.register.encoding)))


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("strategy", [*DETERMINISTIC, *GROUPINGS, "shadows", "shadows-nc", "pauli-shadows"])
@pytest.mark.parametrize(("order", "modes"), [(1, 1), (1, 3), (2, 3), (3, 4)])
def test_rdms_of_a_random_complex_state(strategy, encoding, order, modes, rng):
    options = {"cover": 1} if "shadows" in strategy else {}
    plan, vector = (
        fs.plan(fs.FermionRDM(order, modes), strategy=strategy, encoding=encoding, **options),
        random_state(modes, rng),
    )
    rdms = exactly(plan, vector)
    for k in range(1, order + 1):
        assert np.allclose(rdms.rdm(k).value, exact_rdm(vector, k), atol=1e-9)
    assert len(rdms.uncovered) == 0
    assert_neighbours_only(next(fs.iter_circuits(plan))[1])


@pytest.mark.parametrize("strategy", GROUPINGS)
def test_groups_of_pauli_words_use_symmetries(strategy, rng):
    vector = random_state(6, rng, (2, 1))
    symmetric = fs.plan(fs.FermionRDM(2, 6, symmetries=fs.Symmetries.spin_parities(6)), strategy=strategy)
    assert np.allclose(exactly(symmetric, vector).rdm(2).value, exact_rdm(vector, 2), atol=1e-9)
    assert symmetric.circuits < 0.7 * fs.plan(fs.FermionRDM(2, 6), strategy=strategy).circuits
    with pytest.raises(fs.FermiscopeError, match="use the strategy balanced"):
        fs.plan(fs.FermionRDM(2, 26), strategy=strategy)


@pytest.mark.parametrize("strategy", [*DETERMINISTIC, "shadows"])
def test_the_four_rdm(strategy, rng):
    vector = random_state(5, rng)
    rdms = exactly(fs.plan(fs.FermionRDM(4, 5), strategy=strategy), vector)
    expected, sets = exact_rdm(vector, 4), rdms.mode_sets()
    assert np.allclose(rdms.rdm().value, expected, atol=1e-9)
    assert rdms.packed().value[1, 3] == pytest.approx(expected[(*sets[1], *sets[3])])


@pytest.mark.parametrize("spin_order", ["blocked", "interleaved"])
def test_other_libraries_conventions(spin_order, rng):
    plan, ci = fs.plan(fs.FermionRDM(2, 6), spin_order=spin_order), ffsim.random.random_state_vector(9, seed=rng)

    def measured(amplitudes):
        fine = replace(plan, setting_shots=np.full(plan.circuits, 10**13))
        return fs.estimate(fine, fs.collect(fine, fs.SectorState(amplitudes, 3, (2, 1)), seed=0))

    rdms = measured(ci)
    for order, expected in enumerate(ffsim.rdms(ci, 3, (2, 1), rank=2, spin_summed=True), 1):
        assert np.allclose(rdms.to_ffsim(order).value, expected, atol=1e-5)
    assert np.allclose(rdms.to_pyscf(1).value, ffsim.rdms(ci, 3, (2, 1), spin_summed=True).T, atol=1e-5)
    hamiltonian = random_hamiltonian(3, (2, 1), rng, real=False)
    operator = openfermion.InteractionOperator(
        hamiltonian.constant,
        *openfermion.chem.molecular_data.spinorb_from_spatial(
            hamiltonian.one_body.real, hamiltonian.two_body.real.transpose(0, 2, 3, 1) / 2
        ),
    )
    energy = openfermion.InteractionRDM(rdms.to_openfermion(1).value, rdms.to_openfermion(2).value).expectation(
        operator
    )
    real_part = ffsim.MolecularHamiltonian(
        hamiltonian.one_body.real, hamiltonian.two_body.real + 0j, hamiltonian.constant
    )
    assert energy == pytest.approx(np.vdot(ci, ffsim.linear_operator(real_part, 3, (2, 1)) @ ci), abs=1e-4)
    real = ci.real / np.linalg.norm(ci.real)
    rdms, ((alpha, beta), blocks) = measured(real), fci.direct_spin1.make_rdm12s(real, 3, (2, 1))
    for spins, expected in zip(("a", "b", "aa", "ab", "bb"), (alpha, beta, *blocks), strict=True):
        assert np.allclose(rdms.to_pyscf(spins=spins).value, expected, atol=1e-5)
    assert np.allclose(rdms.to_pyscf(2).value, fci.direct_spin1.make_rdm12(real, 3, (2, 1))[1], atol=1e-5)


@pytest.mark.parametrize("strategy", ["covering-array", "binary-partition", "pauli-shadows"])
@pytest.mark.parametrize("order", [1, 2, 3])
def test_qubit_marginals(strategy, order, rng):
    vector = random_state(5, rng)
    rdms = exactly(fs.plan(fs.QubitRDM(order, 5), strategy=strategy), vector)
    assert sorted(map(tuple, rdms.qubit_sets().tolist())) == list(combinations(range(5), order))
    for qubits, found in zip(rdms.qubit_sets().tolist(), rdms.packed().value, strict=True):
        expected = partial_trace(Statevector(vector), sorted(set(range(5)) - set(qubits)))
        assert np.allclose(found, expected.data, atol=1e-9)
        assert np.allclose(rdms.marginal(qubits[::-1]).value, expected.reverse_qargs().data, atol=1e-9)
    operator = SparsePauliOp.from_sparse_list([("XYZ"[:order], [4, 0, 2][:order], 0.3), ("Z", [1], -1), ("", [], 2)], 5)
    assert rdms.expectation(operator).value == pytest.approx(Statevector(vector).expectation_value(operator).real)


@pytest.mark.parametrize("strategy", DETERMINISTIC)
def test_symmetries_shrink_the_plan_and_keep_the_whole_rdm(strategy, rng):
    hamiltonian = random_hamiltonian(3, (2, 1), rng)
    vector = random_state(6, rng, (2, 1)).real
    vector /= np.linalg.norm(vector)
    plan = fs.plan(fs.FermionRDM(2, 6, symmetries=fs.Symmetries.of(hamiltonian)), strategy=strategy)
    assert plan.circuits < 33
    rdms = exactly(plan, vector)
    assert np.allclose(rdms.rdm().value, exact_rdm(vector, 2), atol=1e-9)
    general = random_hamiltonian(3, None, rng, real=False)
    assert rdms.expectation(general).value == pytest.approx((vector @ molecular_matrix(general) @ vector).real)


def test_one_data_set_answers_another_observable(rng):
    first, second = (random_hamiltonian(3, (2, 1), rng) for _ in range(2))
    plan, vector = fs.plan(first, strategy="projective-plane"), random_state(6, rng)
    counts = exact_counts(plan, vector)
    assert fs.estimate(plan, counts, observable=second).value == pytest.approx(
        np.vdot(vector, molecular_matrix(second) @ vector).real
    )
    with pytest.raises(fs.FermiscopeError, match=r"no setting reads .* such as Γ\("):
        fs.estimate(plan, counts, observable=random_hamiltonian(3, None, rng, real=False))


@pytest.mark.parametrize("method", ["pooled", "mean"])
@pytest.mark.parametrize(
    ("target", "strategy"), [(fs.FermionRDM(2, 5), "shadows"), (fs.QubitRDM(2, 5), "pauli-shadows")]
)
def test_what_no_setting_read_is_reported_and_never_zero(target, strategy, method, rng):
    plan = fs.plan(target, strategy=strategy, circuits=12)
    with pytest.warns(fs.FermiscopeWarning, match="no setting read"):
        rdms = fs.estimate(plan, fs.collect(plan, random_state(5, rng), seed=0), method=method)
    value, std_error = rdms.packed()
    assert len(rdms.uncovered) and np.isnan(value).any() and (np.isnan(value) == np.isnan(std_error)).all()
    assert np.isnan(rdms.worst_std_error)


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("ensemble", ENSEMBLES)
def test_shadow_norms_match_the_frequency_of_random_draws(ensemble, encoding, rng):
    space, draws, kind = fs.FermionRDM(2, 4).space, 3000, ENSEMBLES[ensemble]
    register = Register(4, encoding)
    settings = kind.draw(register.encoder, draws, rng)
    chances = kind.chances(space, register.encoder)
    seen = settings.reader(register, space).reads(settings, np.ones(draws))
    assert np.abs((seen - draws * chances) / np.sqrt(draws * chances * (1 - chances))).max() < 4.5
    assert fs.shadow_norm(ensemble, 4, 2, encoding=encoding) == pytest.approx(1 / chances.min())


def test_the_number_conserving_norm_obeys_theorem_2():
    for encoding in ENCODINGS:
        assert fs.shadow_norm("shadows", 8, 2) < fs.shadow_norm("shadows-nc", 8, 2, encoding=encoding) <= 81 * 70 / 15


def test_the_sample_bound_suffices(rng):
    target, vector = fs.FermionRDM(1, 4), random_state(4, rng)
    samples = fs.shadow_samples(fs.shadow_norm("shadows", 4, 1), 28, 0.2)
    plan = fs.plan(target, strategy="shadows", circuits=samples, shots=samples)
    rdms = fs.estimate(plan, fs.collect(plan, vector, seed=0), method="mean")
    assert 2000 < samples < 3000 and np.abs(rdms.rdm().value - exact_rdm(vector, 1)).max() < 0.2 / np.sqrt(2)


@pytest.mark.parametrize("cover", [1, 7])
def test_drawing_stops_as_soon_as_everything_is_covered(cover):
    plan = fs.plan(target := fs.FermionRDM(2, 4), strategy="shadows", cover=cover)
    times = plan.settings.reader(plan.register, target.space).reads
    assert times(plan.settings, np.ones(plan.circuits)).min() == cover
    assert times(plan.settings, np.arange(plan.circuits) < plan.circuits - 1).min() == cover - 1


@pytest.mark.parametrize("target", [fs.FermionRDM(2, 4), fs.QubitRDM(2, 4)])
def test_precision_bounds_the_worst_element(target, rng):
    plan = fs.plan(target, precision=2e-3)
    worst = [
        fs.estimate(plan, fs.collect(plan, state, seed=0)).worst_std_error
        for state in (random_state(4, rng), np.eye(16)[5])
    ]
    assert 1e-3 < max(worst) <= 2e-3 * 1.01 and plan.predicted_error <= 2e-3


def test_projection_is_physical_nearer_and_labelled(rng):
    plan, vector = fs.plan(fs.FermionRDM(2, 6), shots=3000, electrons=(2, 1)), random_state(6, rng, (2, 1))
    rdms = fs.estimate(plan, fs.collect(plan, vector, seed=0))
    projected, exact = rdms.projected(), exact_rdm(vector, 2)
    assert projected.biased and np.trace(projected.packed) == pytest.approx(3)
    assert np.linalg.eigvalsh(projected.packed).min() > -1e-12 > np.linalg.eigvalsh(rdms.packed().value).min()
    assert np.linalg.norm(projected.value - exact) < np.linalg.norm(rdms.rdm().value - exact)
