"""Plans that are told their ansatz, on the exact counts of a chip whose noise is not the published one."""

from dataclasses import replace

import numpy as np
import pytest
from chip_oracles import ExactChipSampler, chip, ladder
from oracles import assert_standard_normal
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import DensityMatrix, SparsePauliOp
from qiskit.transpiler import CouplingMap
from told_circuits import CHIP, H3, SHOTS, hardware_efficient, ideal, lucj, lucj_plan, measured, noisy

import fermiscope as fs
from fermiscope.plans.counts import Batch
from fermiscope.workflows.ansatz import rehearsing

pytestmark = pytest.mark.filterwarnings("ignore:on this device the strategy is")
ISING = SparsePauliOp(["ZZII", "IZZI", "IIZZ", "XIII", "IXII", "IIXI", "IIIY"], [-1, -1, -1, -0.5, -0.4, -0.3, 0.2])


def spins(layers=3):
    rng = np.random.default_rng(1)
    circuit = QuantumCircuit(4)
    for _ in range(layers):
        for qubit in range(4):
            circuit.u(*rng.normal(0, 0.3, 3), qubit)
        circuit.cz([0, 2, 1], [1, 3, 2])
    return circuit


def assert_mitigated(found, exact, *, left):
    """At most the share `left` of the raw bias remains, and the allowance covers it without being idle."""
    bias, raw_bias = abs(found.value - exact), abs(found.raw_value - exact)
    assert bias < left * raw_bias
    assert bias < 2.5 * found.total_error < 8 * left * raw_bias


def test_a_ucj_circuit_reaches_chemical_accuracy_with_no_option():
    plan = lucj_plan()
    found = measured(plan, lucj(), noisy())
    assert (plan.design.merges, found.coefficients_from) == (True, "simulation")
    assert abs(found.value - ideal(lucj())) < 1e-3
    assert_mitigated(found, ideal(lucj()), left=0.005)
    assert found.systematic_error == pytest.approx(plan.predicted_systematic_error, rel=0.5)
    assert found.std_error == pytest.approx(plan.predicted_error, rel=0.3)


@pytest.mark.parametrize("other", [lucj(seed=5, strength=3), lucj(strength=0.0)], ids=["far", "a determinant"])
def test_on_ideal_hardware_any_state_is_exact(other):
    assert measured(lucj_plan(), other, ExactChipSampler(CHIP)).value == pytest.approx(ideal(other), abs=2e-6)


def test_the_error_bar_is_the_scatter_of_the_whole_estimate(rng):
    plan = lucj_plan()
    sampler = noisy()
    counts = fs.collect(plan, lucj(), sampler=sampler, **sampler.limits)
    exact = fs.estimate(plan, counts).value
    shots = counts.by_circuit(plan)
    scores = []
    for _ in range(60):
        results = []
        for circuit, planned in enumerate(plan.circuit_shots):
            outcomes, tallies = shots.of(circuit)
            drawn = rng.multinomial(planned // 2000, tallies / tallies.sum())
            results.append((circuit, outcomes[drawn > 0], drawn[drawn > 0]))
        found = fs.estimate(plan, replace(counts, batches=(Batch.from_circuits("drawn", results),)))
        scores.append((found.value - exact) / found.std_error)
    assert_standard_normal(scores)


def test_more_shots_buy_less_bias():
    few = fs.plan(H3, device=CHIP, ansatz=lucj(), shots=3000, effort=0.3)
    assert lucj_plan().predicted_systematic_error < few.predicted_systematic_error / 3


def test_with_few_shots_the_allowance_does_not_follow_their_scatter():
    plan = fs.plan(H3, device=CHIP, ansatz=lucj(), shots=3000, effort=0.3, extrapolate=True)
    for seed in range(4):
        found = fs.estimate(plan, fs.collect(plan, lucj(), device=CHIP, seed=seed))
        # The simulated device has the published rates, and the plan expects a somewhat worse one.
        assert 0.4 < found.systematic_error / plan.predicted_systematic_error < 1.5


def test_a_precision_covers_both_errors():
    plan = fs.plan(H3, device=CHIP, ansatz=lucj(), precision=3e-3, effort=0.3)
    assert np.hypot(plan.predicted_error, plan.predicted_systematic_error) == pytest.approx(3e-3, rel=0.05)
    found = measured(plan, lucj(), noisy())
    assert 2e-3 < found.total_error < 4e-3


def test_stronger_noise_than_published_widens_the_allowance():
    usual, strong = (measured(lucj_plan(), lucj(), noisy(drift=drift)) for drift in (1.3, 3.5))
    assert strong.systematic_error > 3 * usual.systematic_error
    assert abs(strong.value - ideal(lucj())) < 2.5 * strong.total_error


def test_noise_that_folding_does_not_scale_is_found_and_allowed_for():
    usual = measured(lucj_plan(), lucj(), noisy())
    with pytest.warns(fs.FermiscopeWarning, match="folding did not triple all of the noise"):
        found = measured(lucj_plan(), lucj(), noisy(once=0.02))
    assert 3 * usual.total_error < abs(found.value - ideal(lucj())) < 2.5 * found.total_error


def test_the_twin_alone(monkeypatch):
    monkeypatch.setattr(rehearsing, "EXACT_QUBITS", 0)
    plan = fs.plan(H3, device=CHIP, ansatz=lucj(), shots=SHOTS, effort=0.1)
    found = measured(plan, lucj(), noisy())
    assert found.coefficients_from == "twin"
    assert_mitigated(found, ideal(lucj()), left=0.01)


def test_a_circuit_with_a_reset_gets_fixed_coefficients():
    circuit = spins(1)
    circuit.reset(3)
    circuit.compose(spins(2), inplace=True)
    plan = fs.plan(ISING, device=ladder(2, gate_error=0.01), ansatz=circuit, shots=SHOTS)
    found = measured(plan, circuit, noisy(ladder(2, gate_error=0.01)))
    assert found.coefficients_from == "fixed"
    assert_mitigated(found, DensityMatrix(circuit).expectation_value(ISING).real, left=0.1)


def test_a_pauli_sum():
    backend = ladder(2, gate_error=0.01)
    plan = fs.plan(ISING, device=backend, ansatz=spins(), shots=SHOTS)
    assert_mitigated(measured(plan, spins(), noisy(backend)), ideal(spins(), ISING), left=0.03)


def test_a_circuit_that_conserves_nothing_keeps_all_its_shots():
    circuit = hardware_efficient()
    plan = fs.plan(H3, device=CHIP, ansatz=circuit, shots=SHOTS, effort=0.3)
    found = measured(plan, circuit, noisy())
    assert found.kept_fraction == 1
    assert_mitigated(found, ideal(circuit), left=0.01)


@pytest.mark.parametrize("encoding", ["parity", "bravyi-kitaev"])
def test_other_encodings(encoding):
    circuit = lucj()
    for control, target in {
        "parity": [(0, 1), (1, 2), (2, 3), (3, 4), (4, 5)],
        "bravyi-kitaev": [(0, 1), (2, 3), (1, 3), (4, 5)],
    }[encoding]:
        circuit.cx(control, target)
    plan = fs.plan(H3, encoding=encoding, device=CHIP, ansatz=circuit, shots=SHOTS, effort=0.3)
    found = measured(plan, circuit, noisy())
    assert found.kept_fraction < 1
    assert_mitigated(found, ideal(lucj()), left=0.02)


def test_a_circuit_that_is_transpiled_already_stays_on_its_qubits():
    backend = chip(CouplingMap.from_line(6), gate_error=0.01)
    placed = transpile(spins(), backend, initial_layout=[5, 4, 3, 2], seed_transpiler=0)
    plan = fs.plan(ISING, device=backend, ansatz=placed, shots=SHOTS)
    assert plan.device.qubits == (5, 4, 3, 2)
    assert_mitigated(measured(plan, placed, noisy(backend)), ideal(spins(), ISING), left=0.03)


def test_the_users_own_choices_stand():
    options = {"device": CHIP, "ansatz": lucj(), "shots": SHOTS, "effort": 0.2}
    plan = fs.plan(H3, extrapolate=False, merge=False, **options)
    assert not plan.design.merges and not plan.design.repeats
    found = measured(plan, lucj(), noisy())
    assert 0.4 < abs(found.value - ideal(lucj())) / found.systematic_error < 2.5


def test_an_ansatz_with_other_electrons_than_the_target_is_refused():
    with pytest.raises(fs.FermiscopeError, match=r"the ansatz prepares \(2, 1\) alpha and beta electrons"):
        fs.plan(H3, device=CHIP, ansatz=lucj(), electrons=(1, 2))


def test_a_plan_that_drops_shots_refuses_a_circuit_that_conserves_nothing():
    sampler = noisy()
    with pytest.raises(fs.FermiscopeError, match="does not have those counts for certain"):
        measured(lucj_plan(), hardware_efficient(), sampler)
    assert not sampler.circuits


def test_what_is_not_a_circuit_is_refused():
    with pytest.raises(fs.FermiscopeError, match="the ansatz must be a circuit"):
        fs.plan(H3, device=CHIP, ansatz=np.ones(64))


def test_a_saved_plan_runs_the_same_circuits_and_gives_the_same_estimate(tmp_path):
    fs.save_plan(lucj_plan(), tmp_path / "plan")
    samplers = noisy(), noisy()
    results = [
        measured(plan, lucj(), own)
        for plan, own in zip((lucj_plan(), fs.load_plan(tmp_path / "plan")), samplers, strict=True)
    ]
    assert samplers[0].circuits == samplers[1].circuits
    assert results[0] == results[1]
