"""A readout whose errors depend on what another qubit holds."""

from dataclasses import replace

import numpy as np
import pytest
from oracles import (
    calibration_chances,
    circuit_chances,
    counts_from,
    exact_rdm,
    molecular_matrix,
    random_hamiltonian,
    random_state,
    sampled_counts,
)
from qiskit.quantum_info import SparsePauliOp

import fermiscope as fs
from fermiscope.mitigation.calibration import calibrated_readout


def confusion(width, target, control):
    """[read, held]. The target's 1 is misread in 14% of the shots if the control holds 0, and else in 3%."""
    bits = np.arange(2**width)[:, None] >> np.arange(width) & 1
    rates = np.where(bits, 0.02, 0.007)
    rates[:, target] = np.where(bits[:, target], np.where(bits[:, control], 0.03, 0.14), 0.007)
    return np.where(bits[:, None] != bits, rates, 1 - rates).prod(axis=2)


def read_chances(plan, vector, target, control):
    held = np.array([*circuit_chances(plan, vector), *calibration_chances(plan)])
    return held @ confusion(plan.design.width, target, control).T


def without_scatter(plan, chances):
    return counts_from(plan, np.rint(1e7 * plan.circuit_shots[:, None] * chances).astype(int))


def uncalibrated_neighbours(plan, counts):
    """With the circuits of all zeros and all ones alone."""
    return dict(list(counts.to_dict(plan).items())[: plan.design.calibrations.start + 2])


@pytest.mark.parametrize(("width", "target", "control"), [(2, 0, 1), (3, 2, 0), (4, 0, 3), (6, 3, 2), (6, 3, 4)])
def test_a_qubit_in_1_beside_one_in_0(width, target, control):
    operator = SparsePauliOp.from_sparse_list([("Z", [target], 0.5), ("ZZ", [target, control], 0.5)], width)
    plan = fs.plan(operator, shots=60_000, calibration_shots=10_000)
    counts = without_scatter(plan, read_chances(plan, np.eye(2**width)[1 << target], target, control))
    blind = fs.estimate(plan, uncalibrated_neighbours(plan, counts), correct_readout=True)
    found = fs.estimate(plan, counts, correct_readout=True)
    assert blind.value == pytest.approx(-0.77, abs=0.01)
    assert abs(found.value + 1) < found.std_error < 0.005


def test_what_the_misread_control_leaves_is_allowed_for():
    plan = fs.plan(SparsePauliOp("IZ"), shots=60_000, calibration_shots=10_000)
    counts = without_scatter(plan, read_chances(plan, np.eye(4)[0b11], 0, 1))
    found = fs.estimate(plan, counts, correct_readout=True)
    assert 1 / 2 < abs(found.value + 1) / found.std_error < 2


def test_of_two_qubits_that_the_patterns_confuse_either_is_allowed_for():
    plan = fs.plan(SparsePauliOp("IIIZIII"), shots=60_000, calibration_shots=10_000)
    counts = without_scatter(plan, read_chances(plan, np.eye(128)[0b0101000], 3, 1))
    found = fs.estimate(plan, counts, correct_readout=True)
    assert 1 / 2 < abs(found.value + 1) / found.std_error < 2


@pytest.mark.parametrize("target", ["energy", "spin-summed", "pooled"])
def test_every_target_is_corrected_with_post_selection(target, rng):
    hamiltonian = random_hamiltonian(2, (1, 1), rng)
    vector = random_state(4, rng, (1, 1))
    wanted = {"energy": hamiltonian, "spin-summed": fs.MolecularRDM(hamiltonian), "pooled": fs.FermionRDM(2, 4)}[target]
    plan = fs.plan(wanted, electrons=(1, 1), calibration_shots=5000, effort=0.05)
    counts = without_scatter(plan, read_chances(plan, vector, 1, 2))
    errors = []
    for given in (counts, uncalibrated_neighbours(plan, counts)):
        found = fs.estimate(plan, given, post_select=True, correct_readout=True)
        if target == "pooled":
            errors.append(np.linalg.norm(found.rdm().value - exact_rdm(vector, 2)))
        else:
            energy = found if target == "energy" else found.expectation(hamiltonian)
            errors.append(abs(energy.value - np.vdot(vector, molecular_matrix(hamiltonian) @ vector).real))
    assert errors[0] < errors[1] / 10


def test_a_real_dependence_is_found_and_no_other(rng):
    plan = fs.plan(SparsePauliOp("ZZZZZZ"), shots=21_000, calibration_shots=10_000)
    chances = read_chances(plan, np.eye(64)[0], 2, 3)
    links = []
    for _ in range(100):
        shots = sampled_counts(plan, chances, rng).by_circuit(plan).part(plan.design.calibrations)
        links += calibrated_readout(shots, 6).crosstalk
    real = [link for link in links if (link.target, link.control) == (2, 3)]
    assert len(real) == 100 and len(links) <= 102
    assert np.mean([link.slopes for link in real], axis=0) == pytest.approx([0, 0.055], abs=1e-3)


@pytest.mark.parametrize("calibration_shots", [1, 3, 10, 1001])
def test_the_patterns_share_the_calibration_shots(calibration_shots, tmp_path):
    plan = fs.plan(SparsePauliOp("ZZZZZ"), shots=5000, calibration_shots=calibration_shots)
    ones = plan.circuit_shots[1:] @ (np.argmax(calibration_chances(plan), axis=1)[:, None] >> np.arange(5) & 1)
    assert (plan.shots, ones.tolist()) == (5000, [calibration_shots] * 5)
    for own in (plan, replace(plan, design=replace(plan.design, calibrates_crosstalk=False))):
        fs.save_plan(own, tmp_path / "plan")
        assert fs.load_plan(tmp_path / "plan").circuit_shots.tolist() == own.circuit_shots.tolist()


def test_the_patterns_show_reversed_bits():
    plan = fs.plan(SparsePauliOp("ZZZZ"), shots=5000, calibration_shots=400)
    counts = fs.collect(plan, np.eye(16)[0], seed=1).to_dict(plan)
    with pytest.warns(fs.SlipWarning, match="bits reversed"):
        fs.estimate(plan, counts, reverse_bits=True)
