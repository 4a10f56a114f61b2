"""Mistakes in the runs of a plan for a device, whose references and calibration are on known states."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from oracles import random_state
from pyscf import gto, scf

import fermiscope as fs
from fermiscope.cli import main
from fermiscope.diagnostics.mistakes import named_mistake

DEVICE = fs.Device(0.002, 0.005, 0.015)
HARTREE_FOCK = 0b00010001


@cache
def planned(strategy="optimized-rotations"):
    return fs.plan(fs.example("h2"), strategy=strategy, device=DEVICE, shots=100_000, effort=0.1)


def histograms(plan, state="ground", device=DEVICE):
    return fs.collect(plan, state, seed=0, device=device).to_dict(plan)


def mistake_in(plan, counts):
    return named_mistake(plan, fs.as_counts(plan, counts).by_circuit(plan)) or ""


def flipped(histogram, mask):
    return {f"{int(bits, 2) ^ mask:08b}": count for bits, count in histogram.items()}


def references_of(counts):
    names = [name for name in counts if "reference" in name]
    assert names
    return names


@pytest.mark.parametrize("strategy", ["optimized-rotations", "basis-rotation"])
def test_correct_runs_raise_no_alarm(strategy, rng):
    plan = planned(strategy)
    for state in ("ground", random_state(8, rng, (1, 1))):
        for device in (None, DEVICE, fs.Device(0.02, 0.03, 0.1)):
            assert not mistake_in(plan, histograms(plan, state, device))


def test_references_show_reversed_bits_by_themselves():
    counts = histograms(planned())
    for name in references_of(counts):
        counts[name] = {bits[::-1]: count for bits, count in counts[name].items()}
    assert "--reverse-bits" in mistake_in(planned(), counts)


def test_references_that_ran_after_the_preparation(tmp_path, capsys):
    counts = histograms(planned(), device=None)
    for name in references_of(counts):
        counts[name] = {"00000000": sum(counts[name].values())}
    fs.save_plan(planned(), tmp_path / "plan")
    (tmp_path / "counts").write_text(json.dumps(counts))
    assert main(["estimate", str(tmp_path / "plan"), str(tmp_path / "counts")]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert "The likely cause: the reference circuits seem to have run after the state preparation" in line


def test_a_reference_in_the_place_of_a_measurement():
    design = planned().design
    even = replace(planned(), design=design.with_shots(np.full(planned().circuits, 4000)))
    reference = len(design.settings)
    measurement = (design.row(reference).setting + 1) % len(design.settings)
    first, second = even.circuit_id(measurement), even.circuit_id(reference)
    for plan, complaint in ((even, "in another order"), (planned(), "planned for each other")):
        counts = histograms(plan)
        mistake = mistake_in(plan, counts | {first: counts[second], second: counts[first]})
        assert f"{first}, {second}" in mistake and complaint in mistake


def test_slips_in_the_calibration():
    plan = planned("basis-rotation")
    counts = histograms(plan)
    zeros, ones = list(counts)[plan.design.calibrations][:2]
    assert "are swapped" in mistake_in(plan, counts | {zeros: counts[ones], ones: counts[zeros]})
    prepared = {name: flipped(counts[name], HARTREE_FOCK) for name in (zeros, ones)}
    assert "after the state preparation" in mistake_in(plan, counts | prepared)
    dead_qubit = {ones: flipped(counts[ones], 1)}
    assert not mistake_in(plan, counts | dead_qubit)


def test_errors_of_a_mitigated_plan_give_a_cure():
    counts = histograms(planned(), device=None)
    with pytest.raises(fs.FermiscopeError, match="no shot at all; check the electron counts"):
        fs.estimate(planned(), counts, electrons=(2, 0))
    for name in references_of(counts):
        del counts[name]
    with pytest.raises(fs.FermiscopeError, match="--no-mitigation"):
        fs.estimate(planned(), counts)
    assert fs.estimate(planned(), counts, mitigate=False).shots == planned().setting_shots.sum()


@pytest.mark.parametrize("rates", [(0.003, 0.005, 0.015), (0, 0, 0), (0, 0.01, 0.03), (0.01, 0, 0)])
@pytest.mark.parametrize("effort", [0, 0.1, 0.3])
def test_small_plans_raise_no_false_alarm(effort, rates):
    """With so few circuits, another order of them can make any state look like the determinant."""
    molecule = scf.RHF(gto.M(atom="H 0 0 0; H 0 0 1.164", verbose=0)).run()
    plan = fs.plan(molecule, strategy="optimized-rotations", device=fs.Device(*rates), effort=effort, shots=10**5)
    rounded = replace(plan, design=plan.design.with_shots(-(-plan.circuit_shots // 100) * 100))
    for single, double in ((0, -0.02), (0.15, 0.2), (-0.3, -0.25)):
        amplitudes = np.array([[1, single], [0, double]])
        state = fs.SectorState(amplitudes / np.linalg.norm(amplitudes), 2, (1, 1))
        counts = fs.collect(rounded, state, device="planned", seed=1).to_dict(plan)
        assert fs.estimate(plan, counts).shots == rounded.shots
