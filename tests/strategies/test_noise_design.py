"""The model behind the weights that cancel gate noise, against dense density matrices."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from noisy_oracles import scaled, true_chances, uneven_device
from oracles import in_sector, random_hamiltonian, random_state
from scipy.linalg import block_diag

import fermiscope as fs
from fermiscope.circuits.compiler import basis_change
from fermiscope.noise.exact import NoisyCircuit
from fermiscope.noise.response import Network, Responder, feature_table, real_parts
from fermiscope.noise.sources import Sources, SpinRates
from fermiscope.operators.register import Register
from fermiscope.settings.givens_networks import GivensNetworks, network_orbitals
from fermiscope.states.sector import SectorState, strings
from fermiscope.strategies.rotations.cancelling.layouts import layout_of, random_layout, triangle
from fermiscope.strategies.rotations.cancelling.search import Search
from fermiscope.strategies.rotations.cancelling.solve import MEASUREMENT, Circuits, solve
from fermiscope.strategies.rotations.families import SpinResolved, SpinSummed

N = 3
ELECTRONS = (2, 1)


def in_the_sector(vector, electrons=ELECTRONS):
    alpha, beta = (strings(N, count) for count in electrons)
    return SectorState(vector[alpha[:, None] | beta << N], N, electrons)


def selected_monomials(chances):
    """The means of each bit and of each product of two, over the shots in the sector; and the share of those."""
    chances = chances * in_sector(2 * N, ELECTRONS)
    bits = np.arange(len(chances))[:, None] >> np.arange(2 * N) & 1
    first, second = np.triu_indices(2 * N, 1)
    monomials = np.hstack([bits, bits[:, first] * bits[:, second]])
    return chances @ monomials / chances.sum(), chances.sum()


@pytest.fixture
def network(rng):
    angles = rng.normal(size=(2, len(triangle(N))))
    angles[1, 1] = 0
    gates = basis_change(GivensNetworks.of(N, triangle(N)[None], angles[None]), 0, Register(2 * N))
    return triangle(N), angles, gates


def test_the_exact_means_are_those_of_the_compiled_circuit(network, rng):
    pairs, angles, gates = network
    vector = random_state(2 * N, rng, ELECTRONS)
    device = uneven_device(2 * N, rng)
    means, kept = NoisyCircuit(ELECTRONS, pairs, angles).means(
        [real_parts(in_the_sector(vector))], SpinRates.of(device)
    )
    true_means, true_kept = selected_monomials(true_chances(gates, vector, device))
    assert gates.count_ops()["cx"] == 2 * np.count_nonzero(angles)
    assert means[0] == pytest.approx(true_means, abs=1e-10)
    assert kept[0] == pytest.approx(true_kept, abs=1e-10)


def test_the_first_order_shifts_are_the_slope_of_the_true_means(network, rng):
    pairs, angles, gates = network
    vector = random_state(2 * N, rng, ELECTRONS)
    device = scaled(uneven_device(2 * N, rng), 1e-4)
    rates = SpinRates.of(device)
    sources = Sources.of(rates, spins_alike=False)
    every_monomial = np.eye(N * (2 * N + 1))
    responder = Responder(in_the_sector(vector), feature_table(N, ELECTRONS, every_monomial), sources, False, 0.0)
    noise_factors = (angles != 0).astype(float)
    response = responder.respond(
        Network(pairs, angles, noise_factors, rates, *rates.with_gate_flips(pairs, noise_factors))
    )

    ideal, _ = selected_monomials(true_chances(gates, vector, scaled(device, 0)))
    noisy, _ = selected_monomials(true_chances(gates, vector, device))
    assert response.means == pytest.approx(ideal, abs=1e-12)
    assert np.linalg.norm(sources.strengths @ response.shifts - (noisy - ideal)) < 0.01 * np.linalg.norm(noisy - ideal)


@pytest.mark.parametrize(("electrons", "restricted"), [((1, 1), True), ((2, 1), True), ((2, 1), False)])
def test_the_gradient_is_that_of_the_cost(electrons, restricted, rng):
    hamiltonian = random_hamiltonian(N, electrons, rng, restricted=restricted)
    family = SpinSummed(hamiltonian, sum(electrons)) if restricted else SpinResolved(hamiltonian)
    amplitudes = in_the_sector(random_state(2 * N, rng, electrons), electrons).amplitudes
    if electrons == (1, 1):  # a singlet, for which one spin's faults stand for both
        amplitudes = (amplitudes + amplitudes.T) / np.linalg.norm(amplitudes + amplitudes.T)
    determinant = np.eye(1, amplitudes.size).reshape(amplitudes.shape)
    states = (SectorState(amplitudes, N, electrons), SectorState(determinant, N, electrons))
    rates = SpinRates.of(uneven_device(2 * N, rng, 0.005))
    with ThreadPoolExecutor(1) as threads:
        search = Search(family, states, rates, 1e-3, 1e5, threads)
        search.width = 0.3
        point = search.at(random_layout(N, family.channels, rng))
        gradient = search._gradient(point)
        direction = rng.normal(size=gradient.shape)
        ahead, behind = (np.log(search._moved(point, step * direction).cost) for step in (1e-5, -1e-5))
    assert np.vdot(gradient, direction) == pytest.approx((ahead - behind) / 2e-5, rel=1e-3)


def test_the_solve_is_the_constrained_least_squares_solution(rng):
    settings, features, constraints, rows, shots = 4, 3, 5, 6, 50.0
    roots = rng.normal(size=(2, settings, features, features))
    covariances = roots @ roots.mT + np.eye(features)
    lift = rng.normal(size=(settings, features, constraints))
    shifts = rng.normal(size=(2, settings, features, rows))
    target = rng.normal(size=constraints)
    shares = rng.dirichlet(np.ones(2 * settings)).reshape(2, settings)
    solved = solve(Circuits.of(target[None], covariances, lift, shifts), shares, shots)

    flat_shifts = shifts.reshape(-1, rows)
    quadratic = block_diag(*(covariances / (shots * shares[..., None, None])).reshape(-1, features, features))
    quadratic += flat_shifts @ flat_shifts.T
    constraint = np.vstack([lift.reshape(-1, constraints), np.zeros((settings * features, constraints))])
    directions = np.linalg.solve(quadratic, constraint)
    weights = directions @ np.linalg.solve(constraint.T @ directions, target)
    assert solved.weights.ravel() == pytest.approx(weights)
    assert solved.total_error**2 == pytest.approx(weights @ quadratic @ weights)
    assert np.einsum("kf,kfc->c", solved.weights[0, MEASUREMENT], lift) == pytest.approx(target)


def test_any_rotation_becomes_gates_that_read_the_same_orbitals(rng):
    bases = np.linalg.qr(rng.normal(size=(3, 2, 5, 5)))[0]
    layout = layout_of(bases)
    overlaps = np.abs(network_orbitals(5, layout.pairs, layout.angles).mT @ bases)
    assert overlaps.max(axis=3) == pytest.approx(1)


def test_a_design_that_cannot_win_is_given_up_before_its_simulation(monkeypatch):
    """LiH stands for a molecule whose search is short and whose simulation is slow."""
    monkeypatch.setattr("fermiscope.strategies.rotations.cancelling.finishing._MOST_ENTRIES_FOR_EVERY_RATE", 0)
    monkeypatch.setattr("fermiscope.strategies.rotations.cancelling.drafting._OPERATIONS", 0)
    options = {"shots": 10**6, "effort": 0.3}
    assert fs.plan(fs.example("lih"), device=fs.Device(1e-4), **options).strategy == "optimized-rotations"
    monkeypatch.setattr("fermiscope.strategies.rotations.cancelling.drafting.Finish", None)
    with pytest.warns(fs.FermiscopeWarning, match="qubit-wise.*too large for the noise of such gates"):
        assert fs.plan(fs.example("lih"), device=fs.Device(0.02), **options).strategy == "qubit-wise"
