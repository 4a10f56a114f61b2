"""Plan and counts files, and collection that is interrupted."""

import json
import resource
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from oracles import random_hamiltonian, random_state
from scipy.special import gammaincinv

import fermiscope as fs
from fermiscope.formats.sealed import encode_array, seal, unseal
from fermiscope.mitigation import allowance
from fermiscope.solving import rare_outcomes
from fermiscope.strategies.registry import STRATEGIES

RELEASED = Path(__file__).parents[1] / "released"


@pytest.fixture
def plan():
    return fs.plan(fs.example("h2"), strategy="basis-rotation", shots=50_000)


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_every_plan_survives_saving_and_is_reproducible(strategy, rng, tmp_path):
    target = random_hamiltonian(2, (1, 1), rng)
    drawn = {"circuits": 40} if "circuits" in STRATEGIES[strategy].options else {}
    for name in ("first", "second"):
        fs.save_plan(
            made := fs.plan(target, strategy=strategy, seed=7, effort=0.1, encoding="parity", **drawn), tmp_path / name
        )
    loaded, counts = fs.load_plan(tmp_path / "first"), fs.collect(made, seed=0)
    assert fs.estimate(loaded, counts) == fs.estimate(made, counts)
    fs.save_plan(loaded, tmp_path / "third")
    assert len({path.read_bytes() for path in tmp_path.iterdir()}) == 1


@pytest.mark.parametrize("name", sorted(path.name.partition(".")[0] for path in RELEASED.glob("*.plan")))
def test_files_of_released_versions_still_give_their_result(name, monkeypatch):
    """These files are never regenerated: they stand for the ones that users have.

    Their error bars lack the allowance for unseen outcomes. That alone may widen them, and nothing may narrow them.
    """
    expected = {}
    for path in RELEASED.glob("results*.json"):
        expected |= json.loads(path.read_text())
    saved = fs.load_plan(RELEASED / f"{name}.plan")
    value, error = value_and_error(saved, fs.estimate(saved, RELEASED / f"{name}.counts"))
    assert value == pytest.approx(expected[name][0], rel=1e-9)
    assert error > expected[name][1] * (1 - 1e-9)

    is_floored = '"floored"' in (RELEASED / f"{name}.plan").read_text()
    monkeypatch.setattr(rare_outcomes, "_SQUARED_JUMPS", 0)
    monkeypatch.setattr(rare_outcomes.RareOutcomes, "allowance", floored_allowance if is_floored else capped_allowance)
    as_released = value_and_error(saved, fs.estimate(saved, RELEASED / f"{name}.counts"))
    assert as_released == pytest.approx(expected[name], rel=1e-9)


def variance_and_squared_skewness(tails, shots):
    if tails is None or not tails.any():
        return 0.0, 0.0
    variance = (tails[:, 0] / shots).sum()
    return variance, (tails[:, 1] / shots**2).sum() ** 2 / variance**3


def capped_allowance(rare, shots, seen):
    """What the releases added for skew, to a plan that names no rule."""
    variance, squared_skewness = variance_and_squared_skewness(rare.tails, shots)
    return min(squared_skewness, 0.25) * variance


def floored_allowance(rare, shots, seen):
    """The same for a plan with the rule "floored"."""
    variance, squared_skewness = variance_and_squared_skewness(rare.tails, shots)
    share = 1.5 * squared_skewness
    if share > 0.25:
        shape = 4 / squared_skewness
        covering = ((shape - gammaincinv(shape, 0.05)) / 1.96) ** 2 / shape
        share = np.clip(covering - seen / variance, 0.25, share)
    return share * variance


@pytest.mark.parametrize(("name", "expected"), json.loads((RELEASED / "allowances-v2.json").read_text()).items())
def test_released_plans_for_a_device_keep_their_allowance_also_when_saved_again(name, expected, tmp_path, monkeypatch):
    """Apart from that for correlated states, which they lacked."""
    monkeypatch.setattr(allowance, "_FRAGILITY_OF_CORRELATION", 0)
    systematic_error, raw_value, kept_fraction = expected
    saved = fs.load_plan(RELEASED / f"{name}.plan")
    fs.save_plan(saved, tmp_path / "again.plan")
    for plan in (saved, fs.load_plan(tmp_path / "again.plan")):
        result = fs.estimate(plan, RELEASED / f"{name}.counts")
        found = result.systematic_errors.sum() if isinstance(result, fs.Estimates) else result.systematic_error
        assert (found, result.kept_fraction) == pytest.approx((systematic_error, kept_fraction), rel=1e-9)
        assert raw_value is None or result.raw_value == pytest.approx(raw_value, rel=1e-9)


def value_and_error(plan, result):
    if isinstance(result, fs.Estimate):
        return result.value, result.std_error
    if isinstance(result, fs.Estimates):
        return result.values.sum(), result.std_errors.sum()
    if isinstance(result, fs.MolecularRDMs):
        tensor = result.to_pyscf(2)
    elif plan.strategy == "projective-plane":
        tensor = result.symmetric(1)
    else:
        tensor = result.packed()
    return np.abs(tensor.value).sum(), result.worst_std_error


def test_damaged_plans_are_refused(plan, tmp_path, rng):
    fs.save_plan(plan, path := tmp_path / "plan")
    whole = path.read_bytes()
    for place in rng.integers(len(whole) - 2, size=150):
        for damaged in (whole[:place], whole[:place] + bytes([whole[place] ^ 2]) + whole[place + 1 :]):
            path.write_bytes(damaged)
            try:
                assert fs.load_plan(path).fingerprint == plan.fingerprint and json.loads(damaged) == json.loads(whole)
            except fs.FermiscopeError as error:
                assert str(error).startswith(str(path))


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        (lambda d: d.update(version=4), "upgrade fermiscope"),
        (lambda d: d["setting_shots"].update(shape=[10**12]), "over the limit"),
        (lambda d: d["setting_shots"].update(dtype="|O"), "unknown type"),
        (lambda d: d["settings"].update(orbitals=encode_array(np.ones((11, 2, 4, 4)))), "do not describe settings"),
        (
            lambda d: d["estimators"][0]["weights"].update(starts=encode_array(np.arange(12) * 10**6)),
            "weights and its settings",
        ),
        (lambda d: d["register"].update(encoding="parity"), "fingerprint"),
        (lambda d: d.pop("target"), "damaged"),
    ],
)
def test_a_valid_checksum_does_not_make_a_plan_valid(change, complaint, plan, tmp_path):
    fs.save_plan(plan, path := tmp_path / "plan")
    change(document := unseal(json.loads(path.read_text())))
    path.write_bytes(seal(document))
    with pytest.raises(fs.FermiscopeError, match=complaint):
        fs.load_plan(path)


def test_counts_as_other_tools_give_them(plan):
    counts = fs.collect(plan, seed=0)
    histograms, expected = counts.to_dict(plan), fs.estimate(plan, counts)
    for spell in (str, lambda k: f"{k[:3]} {k[3:]}", lambda k: hex(int(k, 2)), lambda k: int(k, 2), lambda k: k[::-1]):
        given = {name: {spell(key): float(n) for key, n in row.items()} for name, row in histograms.items()}
        found = fs.estimate(plan, given, reverse_bits=spell("10") == "01")
        assert (found.value, found.std_error) == pytest.approx((expected.value, expected.std_error))


@pytest.mark.parametrize(
    ("row", "complaint"),
    [
        ({"0101": 3}, "-2: the key '0101' has 4 bits, but the circuit reads 8"),
        ({"0x100": 3}, "has 9 bits"),
        ({"0101010x": 3}, "neither a bit string"),
        ({"00010001": -3}, "-2: the count of 00010001 is '-3'"),
        ({"00010001": 0.5}, "'0.5'"),
        ({"00010001": True}, "'True'"),
        ({"00010001": float("nan")}, "'nan'"),
        ({"00010001": 1}, "fewer than 2 shots for the circuits .*-2"),
        ({}, "no counts for the circuits .*-2"),
    ],
)
def test_bad_counts_are_named(row, complaint, plan):
    with pytest.raises(fs.FermiscopeError, match=complaint):
        fs.estimate(plan, fs.collect(plan, seed=0).to_dict(plan) | {plan.circuit_id(2): row})


def test_merging_catches_repeats_and_other_plans(plan, tmp_path):
    first, second = (fs.collect(plan, seed=seed, path=tmp_path / str(seed)) for seed in (1, 2))
    (tmp_path / "json").write_text(json.dumps(first.to_dict(plan)))
    assert fs.estimate(plan, [tmp_path / "json", tmp_path / "2"]).value == pytest.approx(
        fs.estimate(plan, first + second).value
    )
    other = fs.plan(fs.example("h2"), strategy="basis-rotation", encoding="parity")
    for used, counts, complaint in [
        (plan, [first, tmp_path / "1"], "given twice"),
        (plan, [tmp_path / "json", tmp_path / "json"], "given twice"),
        (plan, [first, tmp_path / "json"], "given twice"),
        (plan, {"circuit-7": {"0": 1}}, "unknown circuit ids: circuit-7"),
        (other, tmp_path / "1", "another plan"),
        (other, tmp_path / "json", "another plan"),
    ]:
        with pytest.raises(fs.FermiscopeError, match=complaint):
            fs.estimate(used, counts)


def test_collection_resumes_from_any_point_of_a_write(plan, tmp_path, rng):
    expected = fs.collect(plan, seed=3, path=(path := tmp_path / "counts")).to_dict(plan)
    whole = path.read_bytes()
    header = whole.index(b"\n")
    for cut in [0, header, header + 1, len(whole) - 1, *rng.integers(header, len(whole), 12)]:
        path.write_bytes(whole[:cut] + b"\0" * int(cut % 3 == 1 and header + 1 < cut < len(whole) - 1) * 40)
        assert fs.collect(plan, seed=3, path=path).to_dict(plan) == expected
        assert path.read_bytes() == whole
    path.write_bytes(whole[:-9])
    with pytest.warns(fs.FermiscopeWarning, match="cut short"):
        assert 0 < fs.load_counts(path, plan).shots < plan.shots


def test_a_finished_collection_does_nothing_and_other_files_are_safe(plan, tmp_path):
    fs.collect(plan, path=(path := tmp_path / "counts"))
    before = path.read_bytes(), path.stat().st_mtime_ns
    assert fs.collect(plan, path=path).shots == plan.shots
    with pytest.raises(fs.FermiscopeError, match="another state"):
        fs.collect(plan, "hf", path=path)
    assert (path.read_bytes(), path.stat().st_mtime_ns) == before
    path.write_bytes(before[0].replace(b'"id":"', b'"id":"x', 1))
    with pytest.raises(fs.FermiscopeError, match="line 2: the batch is damaged"):
        fs.collect(plan, path=path)
    path.write_text("my notes")
    with pytest.raises(fs.FermiscopeError, match="not written by collect"):
        fs.collect(plan, path=path)
    assert path.read_text() == "my notes"


def test_a_killed_process_loses_and_repeats_nothing(plan, tmp_path):
    fs.save_plan(plan, tmp_path / "plan")
    script = """if True:
        import os, signal, fermiscope as fs
        def die(label, done, total):
            if label == "Simulating" and done == 2:
                os.kill(os.getpid(), signal.SIGKILL)
        with fs.on_progress(die):
            fs.collect(fs.load_plan("plan"), path="counts")
    """
    assert subprocess.run([sys.executable, "-c", script], cwd=tmp_path).returncode == -9
    saved = fs.load_counts(tmp_path / "counts", plan)
    resumed = fs.collect(plan, path=tmp_path / "counts")
    assert len(saved.batches) == 2 and saved.to_dict(plan).items() <= resumed.to_dict(plan).items()
    assert (resumed.by_circuit(plan).totals[plan.design.measurements] == plan.setting_shots).all()


def test_a_full_disk_keeps_old_files_and_hands_back_the_unsaved_batch(plan, tmp_path):
    """A cap on the size of files makes writes fail partway, as a full disk does."""
    expected = fs.collect(plan, seed=0, path=tmp_path / "whole")
    (tmp_path / "plan").write_text("the old plan")
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, ((tmp_path / "whole").stat().st_size - 50, usual[1]))
    try:
        with pytest.raises(fs.UnsavedCountsError, match="can resume") as caught:
            fs.collect(plan, seed=0, path=tmp_path / "counts")
        with pytest.raises(fs.FermiscopeError, match="plan: File too large"):
            fs.save_plan(plan, tmp_path / "plan")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
    assert fs.load_counts(tmp_path / "counts", plan).shots < caught.value.counts.shots == plan.shots
    assert fs.collect(plan, seed=0, path=tmp_path / "counts").to_dict(plan) == expected.to_dict(plan)
    assert (tmp_path / "plan").read_text() == "the old plan" and len(list(tmp_path.iterdir())) == 3


def test_two_processes_cannot_collect_into_one_file(plan, tmp_path):
    def interfere(label, done, total):
        if label == "Simulating":
            fs.collect(plan, path=tmp_path / "counts")

    with fs.on_progress(interfere), pytest.raises(fs.FermiscopeError, match="another process"):
        fs.collect(plan, path=tmp_path / "counts")


def test_saved_counts_keep_their_batches(rng, tmp_path):
    plan = fs.plan(fs.QubitRDM(2, 4))
    fs.save_counts(counts := fs.collect(plan, random_state(4, rng)), tmp_path / "counts")
    assert [batch.id for batch in fs.load_counts(tmp_path / "counts", plan).batches] == [
        batch.id for batch in counts.batches
    ]
