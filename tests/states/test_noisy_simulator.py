"""Noisy shots of the built-in simulator, against Qiskit's density matrices."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from noisy_oracles import true_chances, uneven_device, with_repeats
from oracles import encoded, random_hamiltonian, random_state
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Statevector
from scipy.stats import chi2, unitary_group

import fermiscope as fs
from fermiscope.base.arrays import unpack
from fermiscope.circuits.assembly import gates_of
from fermiscope.circuits.pauli_frames import framed
from fermiscope.execution.simulator import noise
from fermiscope.execution.simulator.runner import SimulatorRunner
from fermiscope.operators.register import Register
from fermiscope.plans.counts import Batch
from fermiscope.plans.design import Design
from fermiscope.settings.orbital_rotations import OrbitalRotations
from fermiscope.settings.pauli_words import PauliWords
from fermiscope.states.faulty_amplitudes import FaultyAmplitudes
from fermiscope.states.qubit import QubitState
from fermiscope.strategies.registry import STRATEGIES

SHOTS = 40_000


def sampled(design, state, device, circuit, shots=SHOTS, seed=0):
    (batch,) = SimulatorRunner(design, lambda: state, seed, device=device).run(np.array([[circuit, 0, shots]]))
    assert batch.tallies.sum() == shots and set(batch.circuits) == {circuit}
    return batch


def assert_follows(batch, chances):
    """Pearson's test, with the rare outcomes pooled."""
    seen = np.bincount(batch.outcomes[:, 0].astype(int), batch.tallies, len(chances))
    expected = seen.sum() * chances
    assert not seen[chances < 1e-14].any()
    is_rare = expected < 10
    seen = np.r_[seen[~is_rare], seen[is_rare].sum()]
    expected = np.r_[expected[~is_rare], expected[is_rare].sum()]
    assert ((seen - expected) ** 2 / np.maximum(expected, 1)).sum() < chi2.isf(1e-5, len(seen))


def design_of(strategy, rng, orbitals=3, **options):
    drawn = {"circuits": 8} if "circuits" in STRATEGIES[strategy].options else {}
    hamiltonian = random_hamiltonian(orbitals, (2, 1), rng, restricted=False)
    return fs.plan(hamiltonian, strategy=strategy, effort=0.05, **drawn, **options).design


def deepest(design):
    return max(range(min(12, len(design.settings))), key=lambda s: len(gates_of(design, s)))


def random_rotations(orbitals, rng, **register):
    rotations = np.linalg.qr(rng.normal(size=(1, 2, orbitals, orbitals)))[0]
    return Design(Register(2 * orbitals, **register), OrbitalRotations(rotations), np.array([1]))


@pytest.mark.parametrize(
    ("strategy", "encoding", "options"),
    [
        ("basis-rotation", "bravyi-kitaev", {"spin_order": "interleaved"}),
        ("projective-plane", "parity", {}),
        ("sorted-insertion", "jordan-wigner", {}),
        ("qubit-wise", "jordan-wigner", {}),
        ("shadows", "parity", {}),
        ("joint", "parity", {"layout": "grid", "orbitals": 2}),
        ("anticommuting", "bravyi-kitaev", {}),
    ],
)
def test_every_kind_of_setting(strategy, encoding, options, rng):
    design = design_of(strategy, rng, encoding=encoding, **options)
    device = uneven_device(design.width, rng)
    qubits = design.register.qubits
    vector = random_state(qubits, rng) * rng.random(2**qubits) ** 4
    vector /= np.linalg.norm(vector)
    setting = deepest(design)
    batch = sampled(design, QubitState.from_vector(vector), device, setting)
    assert_follows(batch, true_chances(gates_of(design, setting), vector, device))


@pytest.mark.parametrize(
    ("electrons", "register"), [((2, 1), {}), (None, {}), ((1, 3), {"encoding": "parity", "spin_order": "interleaved"})]
)
def test_two_spins_sampled_in_turn_keep_their_entanglement(electrons, register, rng):
    design = random_rotations(4, rng, **register)
    device = uneven_device(8, rng, 0.03)
    vector = random_state(8, rng, electrons, design.register.spin_order) * rng.random(256) ** 8
    vector = encoded(vector / np.linalg.norm(vector), design.register.encoding)
    batch = sampled(design, QubitState.from_vector(vector), device, 0, 200_000)
    assert_follows(batch, true_chances(gates_of(design, 0), vector, device))


def test_complex_rotations_in_two_blocks(rng):
    gates = random_circuit(4, 4, max_operands=2, seed=3).tensor(random_circuit(4, 4, max_operands=2, seed=4))
    vector = random_state(8, rng)
    circuit = framed(gates)
    none_reversed = np.zeros((SHOTS, circuit.reversals.shape[2]), np.uint64)
    outcomes = FaultyAmplitudes(circuit, QubitState.from_vector(vector)).sample(none_reversed, rng)
    batch = Batch.from_circuits("test", [(0, outcomes, np.ones(SHOTS, int))])
    assert_follows(batch, Statevector(vector).evolve(gates).probabilities())


def test_any_gates_can_be_folded(rng, monkeypatch):
    """An identity that is not written as one: the ideal simulator reads Z, and the noise follows the gates."""
    half = random_circuit(4, 3, max_operands=2, seed=3)
    half.unitary(unitary_group.rvs(4, random_state=1), [2, 1])
    gates = half.compose(half.inverse())
    monkeypatch.setattr(noise, "gates_of", lambda design, index: gates)
    design = Design(Register(4), PauliWords(np.full((1, 4), 2, np.int8)), np.array([1]))
    design = with_repeats(design, ["folded"], 0, folding="ansatz and basis change")
    device = uneven_device(4, rng)
    vector = np.zeros(16, complex)
    vector[[3, 6]] = 0.6, 0.8j
    batch = sampled(design, QubitState.from_vector(vector), device, 1)
    assert_follows(batch, true_chances(gates, vector, device, 3))


@pytest.mark.parametrize(
    ("strategy", "encoding", "orbitals"),
    [("basis-rotation", "parity", 3), ("joint", "bravyi-kitaev", 2), ("anticommuting", "jordan-wigner", 3)],
)
def test_a_gaussian_state(strategy, encoding, orbitals, rng):
    design = design_of(strategy, rng, orbitals, encoding=encoding)
    device = uneven_device(design.width, rng)
    modes = 2 * orbitals
    filled = unitary_group.rvs(modes, random_state=2)[:, :3]
    vector = np.zeros(2**modes, complex)
    for index in np.flatnonzero(np.bitwise_count(np.arange(2**modes)) == 3):
        vector[index] = np.linalg.det(filled[index >> np.arange(modes) & 1 == 1])
    setting = deepest(design)
    batch = sampled(design, fs.GaussianState.from_rdm1(filled.conj() @ filled.T), device, setting)
    assert_follows(batch, true_chances(gates_of(design, setting), encoded(vector, encoding), device))


@pytest.mark.parametrize("strategy", ["basis-rotation", "projective-plane"])
@pytest.mark.parametrize(
    ("options", "noisy"),
    [({}, False), ({}, True), ({"folding": "ansatz and basis change"}, True), ({"merges": True}, True)],
    ids=["ideal", "noisy", "folded", "merged"],
)
def test_each_preparation(strategy, options, noisy, rng):
    names = ["folded", "ansatz-reference", "folded-ansatz-reference", "reference"]
    design = design_of(strategy, rng, 2, encoding="parity")
    setting = deepest(design)
    design = replace(with_repeats(design, names, setting, (0, 3), **options), calibration_shots=1)
    device = uneven_device(4, rng, 0.05) if noisy else None
    vector = random_state(4, rng)
    for index in (setting, *range(len(design.settings), design.numbered)):
        preparation, _ = design.row(index)
        start = np.eye(16)[0]
        repeats = 3 if "folded" in preparation.name and "folding" in options else 1
        if preparation.runs_ansatz:
            start = np.eye(16)[0b1001] if "reference" in preparation.name else vector
            repeats *= not design.merges
        gates = gates_of(design, setting if preparation.runs_ansatz else index)
        batch = sampled(design, QubitState.from_vector(vector), device, index)
        assert_follows(batch, true_chances(gates, start, device or fs.Device().on_line(4), repeats))


def test_beyond_64_qubits_one_noisy_pair_spoils_only_itself(rng):
    """The last two orbitals are mixed, and nothing else has a gate."""
    small = random_rotations(2, rng).settings.orbitals.copy()
    small[0, 0] = np.eye(2)
    rotations = np.tile(np.eye(35), (1, 2, 1, 1))
    rotations[0, 1, 33:, 33:] = small[0, 1]
    design = with_repeats(
        Design(Register(70), OrbitalRotations(rotations), np.array([1])), ["reference"], 0, (1, 65, 68)
    )
    batch = sampled(design, None, fs.Device(0.1).on_line(70), 1, 5000)
    bits = unpack(batch.outcomes, 70)
    assert (bits[:, :68] == np.isin(np.arange(68), [1, 65])).all()
    gates = gates_of(Design(Register(4), OrbitalRotations(small), np.array([1])), 0)
    chances = true_chances(gates, np.eye(16)[0b0100], fs.Device(0.1).on_line(4))
    assert_follows(replace(batch, outcomes=bits[:, 68:] @ [[4], [8]]), chances)


def test_the_seed_fixes_the_counts_and_jobs_can_be_sent_to_other_processes(rng):
    design = random_rotations(4, rng)
    state = QubitState.from_vector(random_state(8, rng))
    device = uneven_device(8, rng)
    (job,) = SimulatorRunner(design, lambda: state, 5, device=device).jobs(np.array([[0, 0, 500]]))
    sent = pickle.loads(pickle.dumps(job))()
    assert np.array_equal(sent.outcomes, sampled(design, state, device, 0, 500, seed=5).outcomes)
    assert not np.array_equal(sent.outcomes, sampled(design, state, device, 0, 500, seed=6).outcomes)


def test_too_much_work_is_refused_before_it_starts(rng):
    design = random_rotations(2, rng)
    with pytest.raises(fs.FermiscopeError, match="fewer shots"):
        sampled(design, QubitState.from_vector(random_state(4, rng)), uneven_device(4, rng), 0, 10**13)
    wide = QubitState(28, np.array([3]), np.ones(1, complex))
    with pytest.raises(fs.FermiscopeError, match="qubits to simulate with noisy rotations: 28"):
        sampled(random_rotations(14, rng), wide, uneven_device(28, rng), 0)
