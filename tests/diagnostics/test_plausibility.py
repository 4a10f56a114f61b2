"""Slips are named with a cure that works, and correct runs raise no alarm."""

import re
from dataclasses import replace
from functools import cache
from itertools import pairwise

import numpy as np
import pytest
from oracles import encoded, random_state

import fermiscope as fs
from fermiscope.diagnostics.bit_fits import Fit
from fermiscope.diagnostics.bit_models import BitMeans

H2 = fs.example("h2")
GROUND_ENERGY = -1.151682732
STRATEGIES = ["optimized-rotations", "basis-rotation", "projective-plane", "sorted-insertion", "qubit-wise", "joint"]


@cache
def planned(strategy="optimized-rotations", **options):
    circuits = 100 if strategy == "joint" else None
    return fs.plan(H2, strategy=strategy, shots=40_000, effort=0.1, circuits=circuits, **options)


def histograms(plan, state="ground"):
    return fs.collect(plan, state, seed=0).to_dict(plan)


def mirrored(counts):
    return {name: {bits[::-1]: count for bits, count in own.items()} for name, own in counts.items()}


def determinant(*modes):
    return np.eye(256)[sum(1 << mode for mode in modes)]


def misread(counts, chance, rng):
    noisy = {}
    for name, own in counts.items():
        outcomes = np.repeat([int(bits, 2) for bits in own], list(own.values()))
        outcomes ^= (rng.random((len(outcomes), 8)) < chance) @ (1 << np.arange(8))
        noisy[name] = dict(zip(*np.unique(outcomes, return_counts=True), strict=True))
    return noisy


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_reversed_bits_are_named_and_the_cure_works(strategy):
    plan = planned(strategy)
    counts = mirrored(histograms(plan))
    with pytest.warns(fs.FermiscopeWarning, match="--reverse-bits"):
        fs.estimate(plan, counts)
    cured = fs.estimate(plan, counts, reverse_bits=True)
    assert abs(cured.value - GROUND_ENERGY) < 4 * cured.std_error


@pytest.mark.parametrize("target", [H2, fs.FermionRDM(2, 8), fs.QubitRDM(2, 8)], ids=repr)
def test_reversed_bits_show_on_a_state_that_no_proxy_resembles(target, rng):
    plan = planned() if target is H2 else fs.plan(target, shots=100_000)
    state = random_state(8, rng, (1, 1))
    fs.estimate(plan, histograms(plan, state))
    with pytest.warns(fs.FermiscopeWarning, match="--reverse-bits"):
        fs.estimate(plan, mirrored(histograms(plan, state)))


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_an_interleaved_state_is_named(strategy):
    plan = planned(strategy)
    with pytest.warns(fs.FermiscopeWarning, match="plan with --spin-order interleaved"):
        fs.estimate(plan, histograms(plan, determinant(0, 1)))


@pytest.mark.parametrize(
    ("state", "complaint"),
    [
        (determinant(3, 7), "big-endian"),
        (encoded(determinant(0, 4), "parity"), "plan with --encoding parity"),
        (encoded(determinant(0, 4), "bravyi-kitaev"), "plan with --encoding bravyi-kitaev"),
        (determinant(6, 7), "big-endian.*--spin-order interleaved"),
    ],
    ids=["big-endian", "parity", "bravyi-kitaev", "as OpenFermion's vectors"],
)
def test_other_registers_are_named_through_noise(state, complaint, rng):
    with pytest.warns(fs.FermiscopeWarning, match=complaint):
        fs.estimate(planned(), misread(histograms(planned(), state), 0.03, rng))


def test_ids_out_of_order(rng):
    plan = planned()
    ids = [plan.circuit_id(index) for index in range(plan.circuits)]
    counts = histograms(plan)
    with pytest.warns(fs.FermiscopeWarning, match="shots that were planned for each other"):
        fs.estimate(plan, dict(zip(ids[::-1], counts.values(), strict=True)))

    counts = histograms(replace(plan, setting_shots=np.full(plan.circuits, 3000)))
    with pytest.warns(fs.FermiscopeWarning, match="sorted as text"):
        fs.estimate(plan, dict(zip(ids, (counts[name] for name in sorted(ids)), strict=True)))
    with pytest.warns(fs.FermiscopeWarning, match=f"those of {ids[2]}, {ids[7]} in another order"):
        fs.estimate(plan, counts | {ids[2]: counts[ids[7]], ids[7]: counts[ids[2]]})
    rotated = {name: {bits[1:] + bits[0]: count for bits, count in own.items()} for name, own in counts.items()}
    with pytest.warns(fs.FermiscopeWarning, match="contradict each other"):
        fs.estimate(plan, rotated)


@pytest.mark.filterwarnings("ignore::fermiscope.SectorWarning")
@pytest.mark.parametrize("strategy", STRATEGIES)
def test_correct_runs_raise_no_alarm(strategy, rng):
    plan = planned(strategy)
    for state in ("ground", determinant(1, 4), random_state(8, rng)):
        counts = histograms(plan, state)
        for chance in (0, 0.02, 0.2):
            assert fs.estimate(plan, misread(counts, chance, rng)).shots == plan.shots


LEAKY = np.sqrt(0.8) * determinant(0, 4) + np.sqrt(0.2) * determinant(0, 1, 4)


def test_the_shots_outside_the_sector_are_counted():
    counts = histograms(planned(), LEAKY)
    with pytest.warns(fs.SectorWarning, match="different question") as caught:
        fs.estimate(planned(), counts)
    stated = float(re.match(r"[0-9.]+", str(caught[0].message))[0]) / 100
    assert stated == pytest.approx(1 - fs.estimate(planned(), counts, post_select=True).kept_fraction, abs=1e-4)
    assert stated == pytest.approx(0.2, abs=4 * np.sqrt(0.16 / 40_000))


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_a_state_with_another_charge_is_pointed_out(strategy):
    with pytest.warns(fs.SectorWarning, match="100.00% of the shots"):
        fs.estimate(planned(strategy), histograms(planned(strategy), determinant(0, 2, 4)))


def test_a_plan_that_needs_its_sector_keeps_its_checks(rng):
    plan = replace(planned(calibration_shots=5000), needs_sector=True)
    with pytest.raises(fs.FermiscopeError, match=r"the counts show \(2, 0\).*--spin-order interleaved"):
        fs.estimate(plan, histograms(plan, determinant(0, 1)))
    with pytest.warns(fs.FermiscopeWarning, match="more than the readout's errors explain, which biases"):
        fs.estimate(plan, misread(histograms(plan, LEAKY), 0.01, rng), correct_readout=True)
    corrected = fs.estimate(plan, misread(histograms(plan), 0.01, rng), correct_readout=True)
    assert abs(corrected.value - GROUND_ENERGY) < 4 * corrected.std_error


def test_post_selection_that_keeps_almost_nothing():
    plan = planned("basis-rotation")
    even = replace(plan, setting_shots=np.full(plan.circuits, 2000))
    state = np.sqrt(0.02) * determinant(0, 4) + np.sqrt(0.98) * determinant(0, 2, 5)
    with pytest.warns(fs.FermiscopeWarning, match=r"keeps only [12]\.[0-9]%"):
        fs.estimate(plan, histograms(even, state), post_select=True)


def test_a_missing_preparation_is_named():
    for strategy in ("optimized-rotations", "qubit-wise"):
        with pytest.warns(fs.SlipWarning, match="put the state preparation before each"):
            fs.estimate(planned(strategy), histograms(planned(strategy), determinant()))


def test_a_prepared_state_of_all_zeros_is_no_slip(tmp_path):
    plan = planned("qubit-wise")
    counts = fs.collect(plan, determinant(), seed=1, path=tmp_path / "counts")
    for given in (counts, tmp_path / "counts"):
        energy = fs.estimate(plan, given)
        assert abs(energy.value - plan.target.constant) < 4 * energy.std_error


def test_the_cure_for_a_pauli_sum_is_in_the_state():
    paulis = planned().problem.pauli_sum()
    plan = fs.plan(paulis, encoding="jordan-wigner", electrons=(1, 1), strategy="qubit-wise", shots=20_000)
    with pytest.warns(fs.SlipWarning, match="prepare it as the Pauli sum is, jordan-wigner and blocked"):
        fs.estimate(plan, histograms(plan, determinant(0, 1)))


def test_plans_of_several_observables_are_checked():
    core = replace(H2, two_body=0 * H2.two_body)
    plan = fs.plan({"energy": H2, "core": core}, strategy="qubit-wise", shots=20_000)
    with pytest.warns(fs.SlipWarning, match="--reverse-bits"):
        fs.estimate(plan, mirrored(histograms(plan)))


def test_among_many_means_chance_alone_makes_no_fit_far_better(rng):
    truth = np.zeros((128, 8))
    fits = [Fit.of(BitMeans(rng.normal(size=truth.shape), truth + 1), truth, truth.size) for _ in range(200)]
    assert not any(first.is_far_better_than(second) for first, second in pairwise(fits))


@pytest.mark.filterwarnings("ignore::fermiscope.SectorWarning")
def test_two_mistakes_at_once_are_named_only_if_they_fit_closely():
    plan = planned("optimized-rotations")
    mirrored = encoded(determinant(0, 4), "parity").reshape((2,) * 8).T
    with pytest.warns(fs.SlipWarning, match="big-endian"):
        fs.estimate(plan, histograms(plan, mirrored.ravel()))

    cos, sin = np.cos(0.9), np.sin(0.9)
    roughly_alike = np.tensordot([[cos, -sin], [sin, cos]], mirrored, 1)
    fs.estimate(plan, histograms(plan, roughly_alike.ravel()))
