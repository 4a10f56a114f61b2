"""`shadows-nc`: Zhao's swaps and words, and the pairings that stand in for them."""

from itertools import permutations, product

import numpy as np
import pytest
from oracles import ENCODINGS, encoded, exact_counts, exact_rdm, random_state

import fermiscope as fs
from fermiscope.circuits.compiler import two_qubit_cost
from fermiscope.operators.encodings import ENCODINGS as ALL_ENCODINGS
from fermiscope.operators.register import Register
from fermiscope.plans.ensembles import ENSEMBLES, PAIRED_SWAPS, ensemble_of
from fermiscope.settings.mode_swaps import ModeSwaps
from fermiscope.settings.word_pairings import WordPairings


def operators_read(settings, register, space):
    readings = settings.reader(register, space).read(settings, slice(0, len(settings)))
    return [set(row.tolist()) for row in np.split(readings.operators, readings.starts[1:-1])]


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("modes", [2, 5, 7, 12])
def test_a_pairing_reads_all_that_the_papers_circuit_does(encoding, modes):
    target = fs.FermionRDM(2, modes)
    plans = [
        fs.plan(target, strategy="shadows-nc", circuits=30, encoding=encoding, merge=merge) for merge in (True, False)
    ]
    assert [plan.settings.kind for plan in plans] == ["mode-swaps", "word-pairings"]
    by_word, by_pairing = (operators_read(plan.settings, plan.register, target.space) for plan in plans)
    assert all(word <= pairing for word, pairing in zip(by_word, by_pairing, strict=True))


@pytest.mark.parametrize("encoding", ALL_ENCODINGS)
def test_the_chances_are_those_of_every_word_and_permutation(encoding):
    register = Register(5, encoding)
    space = fs.FermionRDM(3, 5).space
    sources, letters = zip(*product(permutations(range(5)), product(range(3), repeat=5)), strict=True)
    everything = WordPairings.of(ModeSwaps(np.int16(sources), np.int8(letters)), register.encoder)
    seen = everything.reader(register, space).reads(everything, np.ones(len(everything))) / len(everything)
    assert np.allclose(seen, PAIRED_SWAPS.chances(space, register.encoder), atol=1e-12)
    assert (seen >= ENSEMBLES["shadows-nc"].chances(space, register.encoder) - 1e-12).all()


@pytest.mark.parametrize("merge", [False, True])
def test_a_saved_plan_knows_its_ensemble(merge, rng, tmp_path):
    options = {"circuits": 4000, "shots": 4000, "encoding": "bravyi-kitaev", "merge": merge}
    fs.save_plan(fs.plan(fs.FermionRDM(1, 4), strategy="shadows-nc", **options), tmp_path / "plan.json")
    plan = fs.load_plan(tmp_path / "plan.json")
    assert ensemble_of(plan.settings) is (ENSEMBLES["shadows-nc"] if merge else PAIRED_SWAPS)
    vector = random_state(4, rng)
    counts = fs.collect(plan, encoded(vector, "bravyi-kitaev"), seed=0)
    value, std_error = fs.estimate(plan, counts, method="mean").rdm()
    assert (np.abs(value - exact_rdm(vector, 1)) < 4 * std_error).all()


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_the_papers_circuits_give_the_rdm(encoding, rng):
    plan = fs.plan(fs.FermionRDM(2, 3), strategy="shadows-nc", cover=1, encoding=encoding, merge=True)
    vector = random_state(3, rng)
    rdms = fs.estimate(plan, exact_counts(plan, encoded(vector, encoding)))
    assert np.allclose(rdms.rdm().value, exact_rdm(vector, 2), atol=1e-9)


def test_the_number_conserving_ensemble_is_the_shallower():
    def mean_cost(strategy):
        plan = fs.plan(fs.FermionRDM(1, 32), strategy=strategy, circuits=20)
        return np.mean([two_qubit_cost(circuit) for _, circuit, _ in fs.iter_circuits(plan)], axis=0)

    assert (mean_cost("shadows-nc") < 0.95 * mean_cost("shadows")).all()
