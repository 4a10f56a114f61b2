"""The spin-summed RDMs from optimised rotations."""

import numpy as np
import pytest
from oracles import (
    assert_standard_normal,
    encoded,
    exact_counts,
    exact_rdm,
    mode_of,
    molecular_matrix,
    random_hamiltonian,
    random_state,
)
from pyscf.fci import direct_spin1

import fermiscope as fs
from fermiscope.plans.targets import MolecularRDM
from fermiscope.states.configuration_interaction import full_ci


def spin_summed(vector, spin_order):
    """⟨p† q⟩ and ⟨p† r† s q⟩."""
    modes = [[mode_of(3, spin_order)(spin, p) for p in range(3)] for spin in (0, 1)]
    one = sum(exact_rdm(vector, 1)[np.ix_(own, own)] for own in modes)
    two = sum(exact_rdm(vector, 2)[np.ix_(a, b, a, b)] for a in modes for b in modes)
    return one, two.transpose(0, 2, 1, 3)


@pytest.mark.parametrize(("order", "spin_order"), [(1, "blocked"), (2, "interleaved")])
def test_they_are_those_of_the_part_of_a_complex_state_in_the_sector(order, spin_order, rng, tmp_path):
    hamiltonian = random_hamiltonian(3, (2, 1), rng)
    made = fs.plan(MolecularRDM(hamiltonian, order), encoding="parity", spin_order=spin_order, effort=0.1)
    fs.save_plan(made, tmp_path / "plan")
    plan = fs.load_plan(tmp_path / "plan")
    vector = random_state(6, rng, (2, 1), spin_order)
    leaky = np.sqrt(0.9) * vector + np.sqrt(0.1) * random_state(6, rng, (1, 1), spin_order)
    rdms = fs.estimate(plan, exact_counts(plan, encoded(leaky, "parity")), post_select=True)
    assert rdms.kept_fraction == pytest.approx(0.9)
    one, two = spin_summed(vector, spin_order)
    assert rdms.to_pyscf(1).value == pytest.approx(one.T, abs=1e-6)
    other = random_hamiltonian(3, None, rng, real=False)
    if order == 1:
        with pytest.raises(fs.FermiscopeError, match="orders 1 to 1"):
            rdms.expectation(other)
    else:
        assert rdms.to_pyscf(2).value == pytest.approx(two, abs=1e-6)
        expected = np.vdot(vector, molecular_matrix(other, spin_order) @ vector).real
        assert rdms.expectation(other).value == pytest.approx(expected, abs=1e-6)


@pytest.fixture(scope="module")
def hydrogen():
    hamiltonian = fs.example("h2")
    target = MolecularRDM(hamiltonian, symmetries=fs.Symmetries.of(hamiltonian))
    return fs.plan(target, shots=10**5, effort=0.3), full_ci(hamiltonian)[1]


@pytest.mark.parametrize("adapt", [False, True])
def test_error_bars_are_honest(adapt, hydrogen):
    plan, state = hydrogen
    if adapt:  # far from the proxy, with its symmetries
        state = fs.SectorState(np.diag([0, 0.6, 0, 0.8]), 4, (1, 1))
    _, exact = direct_spin1.make_rdm12(state.amplitudes, 4, (1, 1))
    runs = [fs.collect(plan, state, seed=seed) for seed in range(50)]
    tensors = [fs.estimate(plan, counts, adapt=adapt).to_pyscf(2) for counts in runs]
    assert_standard_normal([(each.value - exact)[0, 1, 0, 1].real / each.std_error[0, 1, 0, 1] for each in tensors])
    squared_errors = [np.sum(np.abs(each.value - exact) ** 2) for each in tensors]
    claimed = np.mean([np.sum(each.std_error**2) for each in tensors])
    assert np.mean(squared_errors) == pytest.approx(claimed, abs=4 * np.std(squared_errors) / np.sqrt(len(runs)))
    if adapt:
        assert claimed < 0.7 * np.sum(fs.estimate(plan, runs[0]).to_pyscf(2).std_error ** 2)


def test_symmetries_are_used_and_balanced_is_beaten(hydrogen):
    plan, state = hydrogen
    ours = fs.estimate(plan, fs.collect(plan, seed=0))
    theirs = fs.run(fs.FermionRDM(2, 8, symmetries=plan.estimator.symmetries), state, shots=10**5, seed=0).result
    assert np.sum(ours.to_pyscf(2).std_error ** 2) < 0.2 * np.sum(theirs.to_pyscf(2).std_error ** 2)
    assert ours.to_pyscf(1).std_error[0, 1] == 0 and not ours.to_pyscf(2).value.imag.any()
    assert ours.worst_std_error == pytest.approx(plan.predicted_error, rel=0.2)


def test_on_a_device_the_readout_is_corrected_and_the_gates_allowed_for(rng):
    hamiltonian = random_hamiltonian(3, (2, 1), rng)
    vector = random_state(6, rng, (2, 1))
    _, two = spin_summed(vector, "blocked")
    options = {"effort": 0.1, "seed": 1}
    misreading = {"two_qubit_error": 0.0, "zero_read_as_one": 0.03, "one_read_as_zero": 0.08}
    done = fs.run(MolecularRDM(hamiltonian), vector, device=misreading, shots=10**7, **options)
    assert np.abs(done.result.to_pyscf(2).value - two).max() < 4 * done.result.worst_std_error
    assert done.result.systematic_error == 0
    selected_only = fs.estimate(done.plan, done.counts, mitigate=False)
    assert np.abs(selected_only.to_pyscf(2).value - two).max() > 4 * selected_only.worst_std_error

    done = fs.run(MolecularRDM(hamiltonian), device=fs.Device(0.01), shots=10**6, **options)
    energy = done.result.expectation(hamiltonian)
    assert 1 / 3 < (energy.value - full_ci(hamiltonian)[0]) / energy.systematic_error < 3
    assert 0 < done.result.systematic_error < done.plan.predicted_systematic_error


def test_weight_on_the_energy_lowers_its_error():
    targets = [MolecularRDM("example:h2", energy_weight=weight) for weight in (0, 3000)]
    plain, weighted = (fs.run(target, shots=10**6, effort=0.1, seed=1).result for target in targets)
    assert weighted.expectation(fs.example("h2")).std_error < 0.7 * plain.expectation(fs.example("h2")).std_error


def test_what_it_cannot_measure_is_refused(rng):
    with pytest.raises(fs.FermiscopeError, match="order 1 or 2"):
        MolecularRDM(fs.example("h2"), 3)
    with pytest.raises(fs.FermiscopeError, match="restricted"):
        fs.plan(MolecularRDM(random_hamiltonian(2, (1, 1), rng, restricted=False)))
    with pytest.raises(fs.FermiscopeError, match="too large"):
        fs.plan(MolecularRDM("example:h2o_631g"))
    with pytest.raises(fs.FermiscopeError, match="electron counts"):
        fs.plan(MolecularRDM(random_hamiltonian(2, None, rng)))
