"""Measurements that were chosen and run elsewhere, here by dense matrices."""

import json
from itertools import product

import numpy as np
import pytest
from oracles import majorana_matrix, random_state
from qiskit.quantum_info import SparsePauliOp, Statevector

import fermiscope as fs

SHOTS = 20_000


def sampled(vector, readings, rng):
    """The histogram of commuting ±1 matrices. Bit j, counted from the left, is 1 if readings[j] is -1."""
    chances = {}
    for bits in product((0, 1), repeat=len(readings)):
        part = vector
        for bit, reading in zip(bits, readings, strict=True):
            part = (part + (-1) ** bit * reading @ part) / 2
        chances["".join(map(str, bits))] = np.vdot(part, part).real
    return dict(zip(chances, rng.multinomial(SHOTS, list(chances.values())).tolist(), strict=True))


def assert_agrees(estimate, exact):
    assert abs(estimate.value - exact) < 4 * estimate.std_error < 0.1


def test_each_term_is_pooled_over_the_words_that_read_it(tmp_path):
    frequencies = {"ZX": {"00": 0.5, "10": 0.2, "11": 0.3}, "ZZ": {"01": 0.9, "11": 0.1}}
    (tmp_path / "words.json").write_text(json.dumps(frequencies))
    observable = fs.PauliSum.from_terms([("ZI", 1), ("IX", 10), ("ZZ", 100)], label_order="qubit-0-first")
    for given in (frequencies, tmp_path / "words.json"):
        plan, counts = fs.import_measurements(given, shots=1000, label_order="qubit-0-first", reverse_bits=True)
        assert plan.setting_shots.tolist() == [1000, 1000]
        assert fs.estimate(plan, counts, observable=observable).value == pytest.approx((0 + 0.8) / 2 + 4 - 80)


def test_qiskits_words_and_bits(rng):
    vector = random_state(3, rng)
    operator = SparsePauliOp(["XYZ", "IYI", "ZZX"], [0.5, 1, -0.7])
    measurements = {}
    for word in ("XYZ", "ZZX"):
        letters = [SparsePauliOp("I" * place + letter + "I" * (2 - place)) for place, letter in enumerate(word)]
        measurements[word] = sampled(vector, [letter.to_matrix() for letter in letters], rng)
    plan, counts = fs.import_measurements(measurements, label_order="qubit-0-last")
    assert_agrees(fs.estimate(plan, counts, observable=operator), Statevector(vector).expectation_value(operator).real)


def test_pairings_in_any_order_and_direction(rng, tmp_path):
    vector = random_state(3, rng)
    measurements = []
    for pairing in ([(5, 0), (1, 3), (4, 2)], [(2, 3), (1, 0), (4, 5)]):
        readings = [majorana_matrix(fs.MajoranaSum.from_terms([(pair, -1j)], modes=3)) for pair in pairing]
        measurements.append((pairing, sampled(vector, readings, rng)))
    observable = fs.MajoranaSum.from_terms([((0, 5), 1j), ((1, 2, 3, 4), 0.6), ((0, 1, 4, 5), -0.8)])
    plan, counts = fs.import_measurements(measurements, reverse_bits=True)
    fs.save_plan(plan, tmp_path / "plan")
    estimate = fs.estimate(fs.load_plan(tmp_path / "plan"), counts, observable=observable)
    assert_agrees(estimate, np.vdot(vector, majorana_matrix(observable) @ vector).real)


@pytest.mark.parametrize(
    ("measurements", "complaint"),
    [
        ({"XZ": {"00": 1}}, "label_order"),
        ([([(0, 1), (1, 2)], {"00": 1})], "each index from 0 to 3 once"),
        ([(np.ones((2, 2)), {"0000": 1})], "unitary"),
        ([("XZ", {"00": 1}), ([(0, 1), (2, 3)], {"00": 1})], "all Pauli words"),
        ([([(0, 1), (2, 3)], {"00": 0.5, "01": 0.5})], "shots"),
    ],
)
def test_bad_measurements(measurements, complaint):
    with pytest.raises(fs.FermiscopeError, match=complaint):
        fs.import_measurements(measurements)


def tomogram(vector, rng):
    """Every Pauli word on three qubits, with qubit 0 and bit 0 first."""
    single = [[SparsePauliOp.from_sparse_list([(p, [q], 1)], 3).to_matrix() for p in "XYZ"] for q in range(3)]
    words = product(range(3), repeat=3)
    return {
        "".join("XYZ"[p] for p in word): sampled(vector, [single[q][p] for q, p in enumerate(word)], rng)
        for word in words
    }


def test_a_whole_tomogram_gives_the_state_of_all_its_qubits():
    rng = np.random.default_rng(1)
    vector = random_state(3, rng)
    words = tomogram(vector, rng)
    options = {"label_order": "qubit-0-first", "reverse_bits": True}
    found = fs.estimate(*fs.import_measurements(words, **options)).marginal([0, 1, 2])
    assert (np.abs(found.value - np.outer(vector, vector.conj())) < 4 * found.std_error).all()
    assert found.std_error.max() < 0.004
    del words["XYZ"]
    with pytest.raises(fs.FermiscopeError, match="its words do not fix the qubits"):
        fs.estimate(*fs.import_measurements(words, **options)).marginal([0, 1, 2])


def test_each_histogram_of_probabilities_may_have_its_own_shots():
    halves = {"0": 0.5, "1": 0.5}
    imported = fs.import_measurements(dict.fromkeys("XYZ", halves), shots=[100, 10_000, 10], label_order="qubit-0-last")
    errors = [fs.estimate(*imported).expectation(SparsePauliOp(word)).std_error for word in "XY"]
    assert errors == pytest.approx([0.1, 0.01], rel=0.1)
    with pytest.raises(fs.FermiscopeError, match="shots lists 1 numbers, for 2"):
        fs.import_measurements({"X": halves, "Y": halves}, shots=[100], label_order="qubit-0-last")


def test_imported_calibration_counts_correct_the_readout():
    """Qubit 0 is in 1 and reads 0 a tenth of the time. Qubit 1 is in 0 and reads 1 a fiftieth of the time."""
    calibration = {"00": {"00": 9800, "10": 200}, "11": {"11": 9000, "10": 1000}}
    seen = {"ZZ": {"01": 8820, "00": 980, "11": 180, "10": 20}}
    with pytest.warns(fs.FermiscopeWarning, match="no setting read"):
        result = fs.estimate(*fs.import_measurements(seen, calibration=calibration, label_order="qubit-0-last"))
    assert [result.expectation(SparsePauliOp(word)).value for word in ("IZ", "ZI")] == pytest.approx([-1, 1], abs=1e-3)
