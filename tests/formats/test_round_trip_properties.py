"""Plans and counts come back from their files as they went in."""

import json
from dataclasses import fields, is_dataclass
from functools import cache, reduce
from operator import add

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import ENCODINGS, random_hamiltonian, random_state

import fermiscope as fs

SEEDS = st.integers(0, 2**32)

# Between them, these have every kind of target and every kind of setting.
PLANS = [
    ("molecule", "optimized-rotations", {"effort": 0.1}),
    ("molecule", "basis-rotation", {}),
    ("molecule", "joint", {"circuits": 40}),
    ("complex molecule", "sorted-insertion", {}),
    ("majorana sum", "anticommuting", {}),
    ("pauli sum", "qubit-wise", {}),
    ("fermion rdm", "balanced", {}),
    ("fermion rdm", "shadows-nc", {"cover": 2}),
    ("qubit rdm", "covering-array", {}),
]
SPELLINGS = {
    "plain": str,
    "registers": lambda bits: f"{bits[:1]} {bits[1:]}",
    "underscores": "_".join,
    "binary": lambda bits: bin(int(bits, 2)),
    "hexadecimal": lambda bits: hex(int(bits, 2)),
    "capital hexadecimal": lambda bits: hex(int(bits, 2)).upper(),
    "integer": lambda bits: int(bits, 2),
}


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("round-trips") / "file"


def random_target(kind, rng):
    """Each is on four qubits."""
    if kind == "fermion rdm":
        symmetries = fs.Symmetries.parity_of([0, int(rng.integers(1, 4))]) | fs.Symmetries(real=bool(rng.integers(2)))
        return fs.FermionRDM(int(rng.integers(1, 3)), 4, symmetries=symmetries)
    if kind == "qubit rdm":
        return fs.QubitRDM(int(rng.integers(1, 3)), 4)
    real = kind == "molecule"
    hamiltonian = random_hamiltonian(2, (1, 0), rng, restricted=bool(rng.integers(2)), real=real)
    if kind == "majorana sum":
        return hamiltonian.to_majorana()
    if kind == "pauli sum":
        return hamiltonian.to_pauli()
    return hamiltonian


def contents(thing):
    """Nested plain values that are equal only if every field, type and array element is."""
    if is_dataclass(thing):
        return type(thing), {field.name: contents(getattr(thing, field.name)) for field in fields(thing)}
    if isinstance(thing, np.ndarray):
        return thing.dtype, thing.shape, thing.tolist()
    if isinstance(thing, tuple):
        return tuple(map(contents, thing))
    return thing


@cache
def plan_of_width(qubits):
    return fs.plan(fs.QubitRDM(1, qubits), shots=100, calibration_shots=10)


@st.composite
def plans_with_histograms(draw):
    """The widths straddle a 64-bit word, and the counts go beyond 32 bits."""
    qubits = draw(st.sampled_from([1, 2, 5, 63, 64, 65, 130]))
    plan = plan_of_width(qubits)
    circuit_ids = st.integers(0, plan.circuits - 1).map(plan.circuit_id)
    bit_strings = st.text("01", min_size=qubits, max_size=qubits)
    histogram = st.dictionaries(bit_strings, st.integers(1, 10**12), min_size=1, max_size=4)
    return plan, draw(st.dictionaries(circuit_ids, histogram, min_size=1))


@pytest.mark.parametrize(("kind", "strategy", "options"), PLANS, ids=[strategy for _, strategy, _ in PLANS])
@settings(max_examples=settings().max_examples // 10)
@given(
    seed=SEEDS,
    shots=st.integers(10**4, 10**12),
    encoding=st.sampled_from(ENCODINGS),
    spin_order=st.sampled_from(["blocked", "interleaved"]),
    calibration_shots=st.sampled_from([0, 100]),
)
def test_a_loaded_plan_is_the_saved_one(
    path, kind, strategy, options, seed, shots, encoding, spin_order, calibration_shots
):
    target = random_target(kind, np.random.default_rng(seed))
    if kind not in ("pauli sum", "qubit rdm"):
        options = options | {"encoding": encoding, "spin_order": spin_order}
    plan = fs.plan(target, strategy=strategy, seed=seed, shots=shots, calibration_shots=calibration_shots, **options)
    fs.save_plan(plan, path)
    loaded = fs.load_plan(path)
    assert contents(loaded) == contents(plan)
    assert loaded.fingerprint == plan.fingerprint


@settings(max_examples=settings().max_examples // 5)
@given(seeds=st.lists(SEEDS, min_size=1, max_size=3, unique=True))
def test_collected_counts_keep_their_batches(path, seeds):
    plan = plan_of_width(4)
    state = random_state(4, np.random.default_rng(seeds))
    counts = reduce(add, [fs.collect(plan, state, seed=seed) for seed in seeds])
    fs.save_counts(counts, path)
    assert contents(fs.load_counts(path, plan)) == contents(counts)


@given(case=plans_with_histograms())
def test_histograms_survive_a_counts_file_and_json(path, case):
    plan, histograms = case
    fs.save_counts(fs.as_counts(plan, histograms), path)
    loaded = fs.load_counts(path, plan)
    assert loaded.to_dict(plan) == histograms
    assert loaded.shots == sum(sum(histogram.values()) for histogram in histograms.values())
    path.write_text(json.dumps(loaded.to_dict(plan)))
    assert contents(fs.load_counts(path, plan)) == contents(loaded)


@pytest.mark.parametrize("spelling", SPELLINGS)
@settings(max_examples=settings().max_examples // 5)
@given(case=plans_with_histograms(), number=st.sampled_from([int, float, np.int64]), reverse_bits=st.booleans())
def test_every_spelling_of_a_histogram_gives_the_same_counts(spelling, case, number, reverse_bits):
    plan, histograms = case

    def spelled(bits):
        return SPELLINGS[spelling](bits[::-1] if reverse_bits else bits)

    respelled = {
        circuit_id: {spelled(bits): number(count) for bits, count in histogram.items()}
        for circuit_id, histogram in histograms.items()
    }
    assert fs.as_counts(plan, respelled, reverse_bits=reverse_bits).to_dict(plan) == histograms
