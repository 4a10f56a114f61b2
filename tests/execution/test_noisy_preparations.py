"""From `plan` to `estimate` with noise in the preparation."""

import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from noisy_oracles import hopping_ansatz
from oracles import random_hamiltonian
from pyscf import gto, scf
from qiskit import QuantumCircuit, qasm2, transpile
from qiskit.quantum_info import SparsePauliOp, Statevector
from test_roles import entanglers, submitted, ucj

import fermiscope as fs

BENCHMARKS = Path(__file__).parents[2] / "benchmarks"
DEVICE = fs.Device(0.004, 0.005, 0.015)


def test_h4_in_a_noisy_ucj_circuit(monkeypatch):
    monkeypatch.syspath_prepend(BENCHMARKS)
    benchmark = runpy.run_path(BENCHMARKS / "hardware.py")
    mean_field, ansatz, _, ideal = benchmark["h4_chain"]()
    plan = fs.plan(mean_field, device=benchmark["DEVICE"], shots=10**6, extrapolate=True, merge=True)
    assert len(entanglers(submitted(plan_with_few_shots(plan), ansatz)[0])) == 54
    energy = fs.estimate(plan, fs.collect(plan, ansatz, sampler="aer", device="planned", seed=0))
    assert abs(energy.value - ideal) < 2.5e-3
    assert energy.std_error < 1.5e-3
    assert energy.raw_value - ideal > 0.1


def plan_with_few_shots(plan):
    return replace(plan, design=plan.design.with_shots(np.ones(plan.circuits, np.int64)))


@pytest.mark.parametrize(
    ("strategy", "options"),
    [
        ("optimized-rotations", {"reference": np.zeros(5)}),
        ("basis-rotation", {"reference": np.zeros(5), "extrapolate": True}),
        ("projective-plane", {"extrapolate": True, "merge": True}),
    ],
)
def test_most_of_the_error_goes_and_the_rest_is_allowed_for(strategy, options, tmp_path):
    hamiltonian = scf.ROHF(gto.M(atom="H 0 0 0; H 0 0 0.9; H 0 0.3 2", spin=1, verbose=0)).run()
    ansatz = hopping_ansatz()
    values = [0.4, -0.3, 1.0, 0.5, 0.2]
    made = fs.plan(hamiltonian, strategy=strategy, device=DEVICE, shots=2e5, **options)
    fs.save_plan(made, tmp_path / "plan")
    plan = fs.load_plan(tmp_path / "plan")
    ideal = fs.run(hamiltonian, ansatz.assign_parameters(values), strategy="basis-rotation", shots=1000).exact
    counts = fs.collect(plan, ansatz, parameters=values, sampler="aer", device="planned", seed=2)
    energy = fs.estimate(plan, counts)
    assert abs(energy.value - ideal) < 3 * energy.total_error < abs(energy.raw_value - ideal)


def test_extrapolation_needs_no_electrons_or_device():
    state = QuantumCircuit(2)
    state.ry(0.7, 0)
    for _ in range(3):
        state.cx(0, 1)
        state.barrier()
    operator = SparsePauliOp(["ZZ", "XX"])
    plan = fs.plan(operator, strategy="qubit-wise", extrapolate=True, shots=10**5)
    found = fs.estimate(plan, fs.collect(plan, state, sampler="aer", device=fs.Device(0.01), seed=1))
    ideal = Statevector(state).expectation_value(operator).real
    kept = (1 - 4 / 3 * 0.01) ** 3  # of a Pauli word's mean, by three depolarising gates
    assert found.raw_value == pytest.approx(kept * ideal, abs=3 * found.std_error)
    assert found.value == pytest.approx((1.5 * kept - 0.5 * kept**3) * ideal, abs=3 * found.std_error)
    assert (1 - kept) * ideal > 6 * found.std_error


def test_every_correction_adds_to_the_error_bar():
    options = {"extrapolate": True, "reference": True, "determinant": [0], "calibration_shots": 300}
    device = fs.Device(0.01, 0.05, 0.05)
    plan = fs.plan(SparsePauliOp(["ZZ", "XX", "IZ"]), strategy="qubit-wise", device=device, shots=5000, **options)
    found = [fs.estimate(plan, fs.collect(plan, device="planned", seed=seed)) for seed in range(40)]
    ratio = np.std([energy.value for energy in found], ddof=1) / np.mean([energy.std_error for energy in found])
    assert abs(ratio - 1) < 3 / np.sqrt(2 * 40)


@pytest.mark.parametrize("options", [{}, {"extrapolate": True}])
@pytest.mark.filterwarnings("ignore:.*go into the systematic error")
def test_a_device_plan_merges_unasked_only_if_it_measures_the_noise(options, rng):
    plan = fs.plan(random_hamiltonian(3, (2, 1), rng), strategy="basis-rotation", device=DEVICE, **options)
    gates = transpile(ucj(final=False), basis_gates=["x", "p", "cp", "xx_plus_yy"], optimization_level=0)
    ansatz = qasm2.loads(qasm2.dumps(gates), custom_instructions=qasm2.LEGACY_CUSTOM_INSTRUCTIONS)
    circuits = submitted(plan_with_few_shots(plan), ansatz)
    lengths = {len(entanglers(circuits[s])) for s in range(len(plan.settings))}
    assert (max(lengths) == 2 * ansatz.num_nonlocal_gates()) == bool(options)


def test_what_cannot_work_is_said(rng):
    hamiltonian = random_hamiltonian(3, (2, 1), rng)
    with pytest.raises(fs.FermiscopeError, match="merge is for orbital rotations and mode swaps"):
        fs.plan(hamiltonian, strategy="qubit-wise", device=DEVICE, merge=True)
    plan = fs.plan(hamiltonian, strategy="basis-rotation", device=DEVICE, extrapolate=True, shots=20_000)
    counts = fs.collect(plan, ucj(), sampler="aer", device=fs.Device(0.04), seed=1)
    with pytest.warns(fs.FermiscopeWarning, match="too noisy"):
        fs.estimate(plan, counts)
