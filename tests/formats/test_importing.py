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
