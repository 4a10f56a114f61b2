"""Plans for a device: unbiased without noise, and with small, honest errors under it."""

import json
import warnings
from functools import cache

import numpy as np
import pytest
from noisy_oracles import device_chances, expected_counts, scaled, uneven_device
from oracles import (
    ENCODINGS,
    assert_neighbours_only,
    assert_standard_normal,
    encoded,
    exact_rdm,
    in_sector,
    molecular_matrix,
    random_hamiltonian,
    random_state,
    sampled_counts,
)
from pyscf import gto, scf

import fermiscope as fs

RATES = {"two_qubit_error": 0.004, "zero_read_as_one": 0.005, "one_read_as_zero": 0.015}
TOLD = uneven_device(6, np.random.default_rng(5), gate_error=0.004)


@cache
def h3():
    """A doublet, so the spins are unequal. Returns the Hamiltonian, its matrix and its ground state."""
    molecule = gto.M(atom="H 0 0 0; H 0 0.2 0.9; H 0 0 2.0", basis="sto-3g", spin=1, verbose=0)
    hamiltonian = fs.as_observable(scf.ROHF(molecule).run())
    matrix = molecular_matrix(hamiltonian)
    sector = in_sector(6, (2, 1))
    ground = np.zeros(64)
    ground[sector] = np.linalg.eigh(matrix[np.ix_(sector, sector)])[1][:, 0].real
    return hamiltonian, matrix, ground


@cache
def h3_plan():
    return fs.plan(h3()[0], device=TOLD, shots=10**6)


def has_references(plan):
    return any("-reference-" in plan.circuit_id(index) for index in range(plan.circuits))


def energy_of(vector, matrix):
    return np.vdot(vector, matrix @ vector).real


def without_scatter(plan, vector, device, **options):
    return fs.estimate(plan, expected_counts(plan, device_chances(plan, vector, device), 1e6), **options)


@pytest.mark.filterwarnings("ignore::fermiscope.SectorWarning")
@pytest.mark.parametrize(
    ("encoding", "restricted", "electrons"),
    [
        (ENCODINGS[0], True, (2, 1)),
        (ENCODINGS[0], False, (1, 2)),
        (ENCODINGS[1], True, (1, 1)),
        (ENCODINGS[2], True, (2, 0)),
    ],
)
def test_on_ideal_hardware_the_plan_is_unbiased(encoding, restricted, electrons, rng):
    hamiltonian = random_hamiltonian(3, electrons, rng, restricted=restricted)
    matrix = molecular_matrix(hamiltonian)
    plan = fs.plan(hamiltonian, strategy="optimized-rotations", device=TOLD, shots=10**7, encoding=encoding, effort=0.4)
    assert plan.settings.kind == "givens-networks" and has_references(plan)
    for _, circuit, _ in fs.iter_circuits(plan):
        assert_neighbours_only(circuit)

    perfect = scaled(TOLD, 0)
    vector = random_state(6, rng, electrons)
    result = without_scatter(plan, encoded(vector, encoding), perfect)
    assert result.value == pytest.approx(energy_of(vector, matrix), abs=1e-6)
    any_state = random_state(6, rng)
    unselected = without_scatter(plan, encoded(any_state, encoding), perfect, mitigate=False)
    assert unselected.value == pytest.approx(energy_of(any_state, matrix), abs=1e-6)


@pytest.mark.parametrize("state", ["ground", "determinant"])
def test_the_weights_cancel_the_bias_that_post_selection_leaves(state, rng):
    hamiltonian, matrix, vector = h3()
    if state == "determinant":
        vector = np.eye(64)[np.abs(vector).argmax()]
    gates = 1.3 * np.array(TOLD.two_qubit_error) * rng.lognormal(0, 0.25, 5)
    drifted = fs.Device(gates, TOLD.zero_read_as_one, TOLD.one_read_as_zero)
    result = without_scatter(h3_plan(), vector, drifted)
    untold = without_scatter(fs.plan(hamiltonian, shots=10**6, noise=0.03), vector, drifted, post_select=True)

    exact = energy_of(vector, matrix)
    assert abs(result.value - exact) < abs(untold.value - exact) / 20
    assert abs(result.value - exact) < 2 * result.systematic_error < abs(untold.value - exact) / 5
    assert result.raw_value - exact > 0.02
    assert 0.6 < result.kept_fraction < 0.9


def test_the_error_bar_covers_the_scatter_of_every_circuit_and_is_as_predicted(rng):
    plan = h3_plan()
    chances = device_chances(plan, h3()[2], TOLD)
    mean = fs.estimate(plan, expected_counts(plan, chances, 1e6)).value
    results = [fs.estimate(plan, sampled_counts(plan, chances, rng)) for _ in range(150)]
    assert_standard_normal([(result.value - mean) / result.std_error for result in results])
    assert results[0].std_error == pytest.approx(plan.predicted_error, rel=0.2)
    assert results[0].systematic_error == pytest.approx(plan.predicted_systematic_error, rel=0.2)


def test_the_allowance_grows_away_from_the_proxy(rng):
    _, matrix, _ = h3()
    for _ in range(3):
        vector = random_state(6, rng, (2, 1))
        result = without_scatter(h3_plan(), vector, TOLD)
        assert result.systematic_error > 5 * h3_plan().predicted_systematic_error
        assert abs(result.value - energy_of(vector, matrix)) < 3 * result.systematic_error


def test_far_more_noise_is_pointed_out_and_allowed_for():
    _, matrix, ground = h3()
    with pytest.warns(UserWarning, match="far more noise than the plan was told"):
        result = without_scatter(h3_plan(), ground, scaled(TOLD, 4))
    assert result.systematic_error > 2 * h3_plan().predicted_systematic_error
    assert abs(result.value - energy_of(ground, matrix)) < 2 * result.systematic_error
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        without_scatter(h3_plan(), ground, scaled(TOLD, 1.5))


def test_a_precision_covers_both_errors_or_says_what_can_be_reached():
    hamiltonian, _, _ = h3()
    done = fs.run(hamiltonian, device=TOLD, precision=1e-3, seed=1)
    assert done.result.systematic_error > 0 and done.result.total_error <= 1e-3
    assert abs(done.result.value - done.exact) < 4 * done.result.total_error

    with pytest.raises(fs.UnreachableError) as refusal:
        fs.plan(hamiltonian, strategy="optimized-rotations", device=TOLD, precision=1e-7, effort=0.4)
    least = refusal.value.least_error
    assert 1e-7 < least < 1e-3 and f"{least:.2g}" in str(refusal.value)
    plan = fs.plan(hamiltonian, strategy="optimized-rotations", device=TOLD, precision=2 * least, effort=0.4)
    assert np.hypot(plan.predicted_error, plan.predicted_systematic_error) <= 2 * least


@pytest.mark.filterwarnings("ignore:.*is it a percentage")
def test_with_bad_gates_the_default_takes_no_gates_and_says_so():
    hamiltonian, matrix, ground = h3()
    device = fs.Device(0.2, 0.005, 0.015).on_line(6)
    with pytest.warns(UserWarning, match="on this device the strategy is qubit-wise"):
        plan = fs.plan(hamiltonian, device=device, shots=10**6, effort=0.4)
    assert plan.strategy == "qubit-wise"
    assert without_scatter(plan, ground, device).value == pytest.approx(energy_of(ground, matrix), abs=1e-6)


@pytest.mark.parametrize("strategy", ["basis-rotation", "sorted-insertion", "projective-plane"])
def test_other_strategies_subtract_a_determinant_and_allow_for_the_rest(strategy):
    hamiltonian, matrix, ground = h3()
    plan = fs.plan(hamiltonian, strategy=strategy, device=TOLD, shots=10**8)
    assert has_references(plan)
    counts = expected_counts(plan, device_chances(plan, ground, TOLD), 1e5)
    result = fs.estimate(plan, counts)
    selected = fs.estimate(plan, counts, mitigate=False, post_select=True)
    exact = energy_of(ground, matrix)
    assert abs(result.value - exact) < abs(selected.value - exact) / 3
    assert abs(result.value - exact) < 2 * result.systematic_error
    assert 1 / 8 < abs(selected.value - exact) / selected.systematic_error < 2


@pytest.mark.parametrize("knows_its_electrons", [True, False])
def test_the_prediction_includes_the_calibration(knows_its_electrons, rng):
    hamiltonian, _, state = h3()
    if not knows_its_electrons:  # all of this one's error comes from the readout and its calibration
        hamiltonian = fs.PauliSum.from_terms([("ZZZZZZ", 1.0)], label_order="qubit-0-first")
        state = np.eye(64)[63]
    plan = fs.plan(hamiltonian, strategy="qubit-wise", device=TOLD, precision=2e-3, proxy=state)
    result = fs.estimate(plan, sampled_counts(plan, device_chances(plan, state, TOLD), rng))
    assert result.std_error == pytest.approx(2e-3, rel=0.3)
    assert plan.predicted_error == pytest.approx(2e-3, rel=0.02)


def test_a_large_molecule_gets_references_and_post_selection():
    chain = gto.M(atom=[("H", (0, 0, 1.1 * i)) for i in range(12)], basis="sto-3g", verbose=0)
    with pytest.warns(fs.FermiscopeWarning, match="at most 10 orbitals, and this molecule has 12"):
        plan = fs.plan(scf.RHF(chain).run(), strategy="optimized-rotations", device=RATES, shots=10**8, effort=0.02)
    assert plan.mitigation.post_select and has_references(plan)
    assert plan.predicted_systematic_error > 0


def test_an_rdm_is_selected_and_corrected_unasked_with_an_allowance(rng):
    vector = random_state(6, rng, (2, 1))
    plan = fs.plan(fs.FermionRDM(2, 6), strategy="balanced", electrons=(2, 1), device=TOLD, shots=10**6)
    counts = expected_counts(plan, device_chances(plan, vector, TOLD), 1e6)
    mitigated, raw = (fs.estimate(plan, counts, mitigate=mitigate) for mitigate in (True, False))
    biases = [np.abs(rdms.rdm(2).value - exact_rdm(vector, 2)).max() for rdms in (mitigated, raw)]
    assert biases[0] < biases[1] / 2
    assert biases[0] < mitigated.systematic_error < 10 * biases[0]
    assert mitigated.kept_fraction < raw.kept_fraction == 1
    assert biases[1] < raw.systematic_error < 10 * biases[1]


def test_a_saved_plan_keeps_its_mitigation(tmp_path, rng):
    plan = h3_plan()
    counts = sampled_counts(plan, device_chances(plan, h3()[2], TOLD), rng)
    fs.save_plan(plan, tmp_path / "plan.json")
    loaded = fs.load_plan(tmp_path / "plan.json")
    assert fs.estimate(loaded, counts) == fs.estimate(plan, counts)
    assert (loaded.device, loaded.predicted_systematic_error) == (plan.device, plan.predicted_systematic_error)


def test_the_command_line_needs_no_flags_beyond_the_device(cli, tmp_path):
    (tmp_path / "device.json").write_text(json.dumps(RATES))
    result = cli("run example:h2 --device device.json --shots 1e6 --seed 1 --effort 0.4 --json")
    assert abs(result["value"] - result["exact"]) < 4 * np.hypot(result["std_error"], result["systematic_error"]) < 2e-3
    assert result["raw_value"] - result["exact"] > 0.05 and result["kept_fraction"] < 0.95

    planned = cli("plan example:h2 --device device.json --shots 1e6 --effort 0.4 -o plan.json --json")
    cli("circuits plan.json -o circuits")
    entries = json.loads((tmp_path / "circuits/manifest.json").read_text())["circuits"]
    assert sum(entry["shots"] for entry in entries) == planned["shots"] == 10**6
    assert any(entry.get("calibration") for entry in entries) and planned["predicted_systematic_error"] > 0


def test_another_observable_gets_weights_that_cancel_the_noise_too(rng):
    _, _, ground = h3()
    rows = []
    for _ in range(6):
        other = random_hamiltonian(3, (2, 1), rng)
        exact = energy_of(ground, molecular_matrix(other))
        result = without_scatter(h3_plan(), ground, TOLD, observable=other)
        selected = without_scatter(h3_plan(), ground, TOLD, observable=other, mitigate=False, post_select=True)
        rows.append([result.value - exact, result.systematic_error, selected.value - exact])
    bias, allowance, uncancelled = np.linalg.norm(rows, axis=0)
    assert bias < uncancelled / 10
    assert bias < allowance < uncancelled / 2

    vector = random_state(6, rng, (2, 1))
    ideal = without_scatter(h3_plan(), vector, scaled(TOLD, 0), observable=other)
    assert ideal.value == pytest.approx(energy_of(vector, molecular_matrix(other)), abs=1e-5)


def test_what_would_undo_the_cancellation_is_refused(rng):
    plan = h3_plan()
    counts = sampled_counts(plan, device_chances(plan, h3()[2], TOLD), rng)
    with pytest.raises(fs.FermiscopeError, match="treat both spins alike; a plan of both"):
        fs.estimate(plan, counts, observable=random_hamiltonian(3, (2, 1), rng, restricted=False))
    with pytest.raises(fs.FermiscopeError, match="adapt does not go with"):
        fs.estimate(plan, counts, adapt=True)


def test_a_precision_allows_for_the_calibration_shots_that_the_user_chose():
    options = {"device": {**RATES, "two_qubit_error": 0}, "strategy": "sorted-insertion", "precision": 2e-3}
    free = fs.plan(h3()[0], **options)
    scant = fs.plan(h3()[0], calibration_shots=free.calibration_shots // 3, **options)
    assert scant.predicted_error == pytest.approx(2e-3, rel=0.01)
    assert scant.setting_shots.sum() > free.setting_shots.sum()
    with pytest.raises(fs.FermiscopeError, match="with 10 calibration shots the readout's correction alone misses"):
        fs.plan(h3()[0], calibration_shots=10, **options)
