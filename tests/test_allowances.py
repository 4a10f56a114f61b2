"""Each part of the systematic error, held from both sides against the bias in exact expected counts."""

from functools import cache

import numpy as np
import pytest
from noisy_oracles import (
    ExactSampler,
    depolarising,
    device_chances,
    expected_counts,
    hopping_ansatz,
    scaled,
    true_chances,
)
from oracles import encoded, in_sector, molecular_matrix
from pyscf import gto, scf
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp, Statevector, pauli_basis
from scipy.linalg import expm

import fermiscope as fs
from fermiscope.strategies.rotations.cancelling import finishing

TOLD = fs.Device(0.004, 0.005, 0.015).on_line(6)
ANGLES = [0.4, -0.3, 1.0, 0.5, 0.2]
UNTOLD = "ignore:.*go into the systematic error"


@cache
def h3(bond=1.0):
    """A doublet: its Hamiltonian, its matrix and its ground state."""
    molecule = gto.M(atom=[("H", (0, 0.2 * (i == 1), bond * i)) for i in range(3)], spin=1, verbose=0)
    hamiltonian = fs.as_observable(scf.ROHF(molecule).run())
    matrix = molecular_matrix(hamiltonian).real
    sector = in_sector(6, (2, 1))
    ground = np.zeros(64)
    ground[sector] = np.linalg.eigh(matrix[np.ix_(sector, sector)])[1][:, 0]
    return hamiltonian, matrix, ground


def on_the_ground_state(plan, chances, bond=1.0, read=lambda energy: energy):
    """The bias and its allowance."""
    _, matrix, ground = h3(bond)
    energy = read(fs.estimate(plan, expected_counts(plan, chances, 10**12 / plan.shots)))
    return energy.value - ground @ matrix @ ground, energy.systematic_error


def assert_sized_right(cases, lowest=1 / 4, highest=2):
    """The root mean square bias over that of its allowance. An allowance may err on the safe side."""
    bias, allowance = np.linalg.norm(np.reshape(cases, (-1, 2)), axis=0)
    assert lowest * allowance < bias < highest * allowance


@cache
def cancelling_plan(shots, seed=0):
    return fs.plan(h3()[0], strategy="optimized-rotations", device=TOLD, shots=shots, effort=0.3, seed=seed)


def drifted(device, rng, width):
    rates = (device.two_qubit_error, device.zero_read_as_one, device.one_read_as_zero)
    return fs.Device(*(np.array(own) * rng.lognormal(0, width, len(own)) for own in rates))


def test_noise_that_differs_from_circuit_to_circuit(rng):
    """No weights cancel it, so it is all that endless shots leave."""
    plan = cancelling_plan(10**11)
    starts = [h3()[2]] * len(plan.settings) + [np.eye(64)[0]] * plan.circuits
    circuits = [circuit for _, circuit, _ in fs.iter_circuits(plan)]
    cases = []
    for _ in range(10):
        chances = [true_chances(*each, drifted(TOLD, rng, 0.06)) for each in zip(circuits, starts, strict=False)]
        cases.append(on_the_ground_state(plan, chances))
    assert_sized_right(cases)


def uneven_paulis(rng):
    """Each pair's faults are shared unevenly among the 15 Pauli operators."""
    conjugations = np.array([np.kron(matrix, matrix.conj()) for matrix in pauli_basis(2).to_matrix(array=True)[1:]])
    shares = cache(lambda pair: rng.dirichlet(np.full(15, 1.5)))

    def channel(infidelity, pair):
        chances = 5 / 4 * infidelity * shares(frozenset(pair))
        return (1 - chances.sum()) * np.eye(16) + np.tensordot(chances, conjugations, 1)

    return channel


def coherent_errors(rng):
    """Each pair also turns about every Pauli operator, by a random angle of the order of its infidelity."""
    paulis = pauli_basis(2).to_matrix(array=True)[1:]
    angles = cache(lambda pair: rng.normal(size=15) / 4)

    def channel(infidelity, pair):
        turn = expm(-1j * infidelity * np.tensordot(angles(frozenset(pair)), paulis, 1))
        return np.kron(turn, turn.conj()) @ depolarising(infidelity, pair)

    return channel


@pytest.mark.parametrize("kind", [uneven_paulis, coherent_errors])
def test_gate_noise_of_a_kind_that_is_not_published(kind, rng, monkeypatch):
    monkeypatch.setattr(finishing, "_UNSHARED", 0)  # all the circuits have the same noise here
    cases = []
    for plan in (cancelling_plan(10**9, seed) for seed in range(3)):
        cases += [on_the_ground_state(plan, device_chances(plan, h3()[2], TOLD, kind(rng))) for _ in range(5)]
    assert_sized_right(cases, lowest=1 / 8, highest=1.3)  # the allowance is for both kinds at once


@pytest.mark.filterwarnings("ignore:the counts show far more noise")
def test_weights_that_follow_single_rates_to_first_order_only(rng, monkeypatch):
    """As those of a large molecule do. These few gates are bad enough to drop as many shots as its many would."""
    monkeypatch.setattr(finishing, "_MOST_ENTRIES_FOR_EVERY_RATE", 0)
    mean_field = scf.RHF(gto.M(atom=[("H", (0, 0, i)) for i in range(4)], verbose=0)).run()
    sector = in_sector(8, (2, 2))
    energies, vectors = np.linalg.eigh(molecular_matrix(fs.as_observable(mean_field))[np.ix_(sector, sector)])
    ground = np.zeros(256, complex)
    ground[sector] = vectors[:, 0]
    device = fs.Device(0.06, 0.005, 0.015).on_line(8)
    plan = fs.plan(mean_field, strategy="optimized-rotations", device=device, shots=10**9, effort=0.2)
    cases = []
    for _ in range(5):
        chances = device_chances(plan, ground, drifted(scaled(device, 1.25), rng, 0.35))
        energy = fs.estimate(plan, expected_counts(plan, chances, 1000))
        cases.append([energy.value - energies[0], energy.systematic_error])
    assert_sized_right(cases)


@pytest.mark.parametrize("bond", [1.0, 2.0, 3.0])
@pytest.mark.parametrize(("target", "shots"), [("basis-rotation", 10**4), ("basis-rotation", 10**9), ("rdm", 10**9)])
def test_orbital_rotations_as_the_bonds_stretch(target, shots, bond):
    """With few shots no determinant is measured, and with many it is."""
    hamiltonian, _, ground = h3(bond)
    if target == "rdm":
        plan = fs.plan(fs.MolecularRDM(hamiltonian), device=TOLD, shots=shots, effort=0.05)
    else:
        plan = fs.plan(hamiltonian, strategy=target, device=TOLD, shots=shots)
    assert bool(plan.design.repeats) == (shots > 10**4)
    read = (lambda rdms: rdms.expectation(hamiltonian)) if target == "rdm" else lambda energy: energy
    bias, allowance = on_the_ground_state(plan, device_chances(plan, ground, TOLD), bond, read)
    assert_sized_right([bias, allowance], lowest=1 / 2)
    if target != "rdm":
        assert plan.predicted_systematic_error == pytest.approx(allowance, rel=0.4)


def after_the_ansatz(plan, ansatz, exact, **options):
    """The bias and its allowance, with noise on the ansatz too."""
    sampler = ExactSampler(options.pop("device", TOLD))
    counts = fs.collect(plan, ansatz, sampler=sampler, **sampler.limits, **options)
    energy = fs.estimate(plan, counts)
    return energy.value - exact, energy.systematic_error, counts


def energy_of_the_ansatz(angles):
    vector = Statevector(hopping_ansatz().assign_parameters(angles)).data
    return np.vdot(vector, h3()[1] @ vector).real


def deep_ansatz():
    """The hopping ansatz, undone and done again."""
    once = hopping_ansatz().assign_parameters(ANGLES)
    for piece in (once.inverse(), once.copy()):
        once.barrier()
        once.compose(piece, inplace=True)
    return once


@pytest.mark.filterwarnings(UNTOLD, "ignore:the counts show far more noise")
def test_a_noisy_preparation_that_only_the_dropped_shots_reveal():
    plan = fs.plan(h3()[0], strategy="basis-rotation", device=TOLD, shots=10**9)
    exact = energy_of_the_ansatz(ANGLES)
    *_, counts = after_the_ansatz(plan, deep_ansatz(), exact)
    from_elsewhere = fs.estimate(plan, counts.to_dict(plan))
    assert_sized_right([from_elsewhere.value - exact, from_elsewhere.systematic_error])


def spin_model():
    ansatz = QuantumCircuit(6)
    for angle in (1.1, 0.3, -0.2):
        ansatz.ry(angle, range(6))
        ansatz.cz(range(5), range(1, 6))
    bonds = [("ZZ", [qubit, qubit + 1], -1) for qubit in range(5)]
    operator = SparsePauliOp.from_sparse_list([*bonds, *(("X", [qubit], -0.7) for qubit in range(6))], 6)
    return operator, ansatz, Statevector(ansatz).expectation_value(operator).real, {}


def bravyi_kitaev():
    ansatz = hopping_ansatz().assign_parameters(ANGLES)
    ansatz.cx([0, 2, 1, 4], [1, 3, 3, 5])
    assert Statevector(ansatz).equiv(
        encoded(Statevector(hopping_ansatz().assign_parameters(ANGLES)).data, "bravyi-kitaev")
    )
    return h3()[0], ansatz, energy_of_the_ansatz(ANGLES), {"encoding": "bravyi-kitaev", "strategy": "qubit-wise"}


def bare_pauli_sum():
    ansatz = hopping_ansatz().assign_parameters(ANGLES)
    return h3()[0].to_pauli(), ansatz, energy_of_the_ansatz(ANGLES), {"strategy": "qubit-wise"}


@pytest.mark.parametrize("case", [spin_model, bravyi_kitaev, bare_pauli_sum])
def test_an_ansatz_that_the_plan_was_not_told(case, tmp_path):
    target, ansatz, exact, options = case()
    plan = fs.plan(target, device=TOLD, shots=10**9, **options)
    with pytest.warns(fs.FermiscopeWarning, match="plan with ansatz=circuit"):
        bias, allowance, _ = after_the_ansatz(plan, ansatz, exact, path=tmp_path / "counts")
    assert_sized_right([bias, allowance])
    assert fs.estimate(plan, tmp_path / "counts").systematic_error == allowance


@pytest.mark.parametrize("bond", [1.0, 2.0])
@pytest.mark.parametrize("strategy", ["optimized-rotations", "qubit-wise"])
def test_a_plan_for_ideal_hardware_under_noise(strategy, bond):
    hamiltonian, matrix, ground = h3(bond)
    plan = fs.plan(hamiltonian, strategy=strategy, shots=200_000, effort=0.1)
    energy = fs.estimate(plan, fs.collect(plan, device=TOLD, seed=1))
    assert_sized_right([energy.value - ground @ matrix @ ground, energy.systematic_error], lowest=1 / 3)


def test_a_noisy_backend_is_named_before_any_shot_and_an_ideal_one_is_not():
    operator, ansatz, exact, options = bare_pauli_sum()
    plan = fs.plan(operator, shots=20_000, **options)
    with pytest.warns(fs.FermiscopeWarning, match="plan with device=backend and ansatz=circuit"):
        energy = fs.estimate(plan, fs.collect(plan, ansatz, sampler="fake:guadalupe", seed=1))
    assert_sized_right([energy.value - exact, energy.systematic_error])
    plan = fs.plan(operator, device=TOLD, shots=20_000, **options)
    assert fs.estimate(plan, fs.collect(plan, ansatz, sampler="aer", seed=1)).systematic_error == 0


@pytest.mark.parametrize("gate_error", [0.004, 0.008])
def test_what_a_straight_line_leaves(gate_error):
    operator, ansatz, exact, _ = spin_model()
    device = fs.Device(gate_error).on_line(6)
    plan = fs.plan(operator, strategy="qubit-wise", device=device, extrapolate=True, shots=10**9)
    assert_sized_right(after_the_ansatz(plan, ansatz, exact, device=device)[:2])


@pytest.mark.parametrize("scale", [0, 1])
def test_the_whole_error_of_an_ansatz_reference_is_subtracted(scale):
    angles = scale * np.array(ANGLES)
    plan = fs.plan(h3()[0], strategy="basis-rotation", device=TOLD, reference=np.zeros(5), shots=10**10)
    bias, allowance, _ = after_the_ansatz(plan, hopping_ansatz(), energy_of_the_ansatz(angles), parameters=angles)
    if scale:
        assert_sized_right([bias, allowance], lowest=1 / 10)
    else:  # the state is the reference
        assert abs(bias) < allowance / 1000
