"""Complex orbital rotations, and the dense design for several targets."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from oracles import check_exact, in_sector, molecular_matrix, random_hamiltonian, random_state
from scipy.stats import unitary_group

import fermiscope as fs
from fermiscope.operators.spin_free import SpinFreeSpace
from fermiscope.states.configuration_interaction import cisd, full_ci
from fermiscope.states.spin_free_ci import cisd_in, mean_field_orbitals
from fermiscope.strategies.rotations.covariances import ProxyStatistics
from fermiscope.strategies.rotations.joint import JointProblem, SpinFree
from fermiscope.strategies.rotations.starting_bases import complex_starting_bases, starting_bases
from fermiscope.workflows.comparing import plan_cost


def in_orbitals(hamiltonian, columns):
    two_body = np.einsum("pqrs,pi,qj,rk,sl->ijkl", hamiltonian.two_body, *[columns.conj(), columns] * 2, optimize=True)
    one_body = columns.conj().T @ hamiltonian.one_body @ columns
    return fs.MolecularHamiltonian(one_body, two_body, hamiltonian.constant, hamiltonian.electrons)


@pytest.mark.parametrize(("encoding", "spin_order"), [("jordan-wigner", "blocked"), ("bravyi-kitaev", "interleaved")])
def test_complex_integrals_get_the_default_strategy(encoding, spin_order, rng, tmp_path):
    hamiltonian = random_hamiltonian(3, (2, 1), rng, real=False)
    fs.save_plan(fs.plan(hamiltonian, encoding=encoding, spin_order=spin_order, effort=0.03), tmp_path / "plan")
    plan = fs.load_plan(tmp_path / "plan")
    assert plan.strategy == "optimized-rotations" and np.iscomplexobj(plan.settings.orbitals)
    check_exact(plan, molecular_matrix(hamiltonian, spin_order), random_state(6, rng))


def test_a_molecule_in_complex_orbitals_keeps_its_lead(rng):
    real = fs.example("h2")
    columns = unitary_group.rvs(4, random_state=rng)
    turned = in_orbitals(real, columns)
    energy, ground = full_ci(real)
    state = fs.SectorState(ground.rotated(np.stack([columns] * 2)), 4, real.electrons)
    plan = fs.plan(turned, shots=10**6, effort=0.3)
    result = fs.estimate(plan, fs.collect(plan, state, seed=1))
    assert abs(result.value - energy) < 4 * result.std_error
    assert plan_cost(plan, state)[0] < 0.002


def test_cisd_is_the_same_state_in_any_orbitals(rng):
    real = fs.example("lih")
    columns = unitary_group.rvs(6, random_state=rng)
    turned = in_orbitals(real, columns)
    ours = cisd_in(turned, mean_field_orbitals(turned)).amplitudes
    assert abs(np.vdot(ours, cisd(real).rotated(np.stack([columns] * 2)))) == pytest.approx(1, abs=1e-5)


def test_cisd_of_two_electrons_is_exact(rng):
    hamiltonian = random_hamiltonian(3, (1, 1), rng, real=False)
    sector = in_sector(6, (1, 1))
    _, vectors = np.linalg.eigh(molecular_matrix(hamiltonian)[np.ix_(sector, sector)])
    assert abs(np.vdot(vectors[:, 0], cisd_in(hamiltonian, np.eye(3)).amplitudes.T)) == pytest.approx(1)


@pytest.mark.parametrize(("is_complex", "power"), [(False, 8), (True, 1), (True, 8)])
def test_the_joint_design_descends_along_the_true_gradient(is_complex, power, rng):
    hamiltonian = random_hamiltonian(3, (2, 1), rng)
    space = SpinFreeSpace(3, is_complex)
    family = SpinFree(space, rng.normal(size=(len(space), 8)))
    amplitudes = rng.normal(size=18).view(complex)
    proxy = fs.SectorState(amplitudes / np.linalg.norm(amplitudes), 3, (2, 1))
    bases = complex_starting_bases(hamiltonian, 20, rng) if is_complex else starting_bases(hamiltonian, 1, rng)
    with ThreadPoolExecutor(1) as threads:
        problem = JointProblem(family, ProxyStatistics(proxy, family.monomials, 0.1), threads, power)
        solution = problem.solve(bases, rng.normal(size=len(bases)))
        gradient = problem._gradient(solution)
        step = 1e-4 * rng.normal(size=gradient.shape)
        change = np.log(problem._moved(solution, step).cost / problem._moved(solution, -step).cost) / 2
    assert np.vdot(gradient, step) == pytest.approx(change, rel=1e-3)


def test_a_plan_starts_from_the_last_whatever_the_signs_of_the_orbitals(rng):
    old = fs.example("lih")
    nudge = np.linalg.qr(np.eye(6) + 0.003 * rng.normal(size=(6, 6)))[0]
    new = in_orbitals(old, nudge * [1, -1, 1, -1, -1, 1])
    ground = full_ci(new)[1]
    earlier = fs.plan(old, shots=10**6, effort=0.3)
    started = fs.plan(new, shots=10**6, effort=0.3, start=earlier)
    assert started.bias_bound < 1e-6
    assert plan_cost(started, ground)[0] < 1.2 * plan_cost(earlier, full_ci(old)[1])[0]
    assert plan_cost(started, ground)[0] < 0.5 * plan_cost(fs.plan(new, shots=10**6, effort=0.012), ground)[0]


def test_a_start_that_cannot_serve_is_replaced_or_refused(rng):
    hamiltonian = random_hamiltonian(3, (2, 1), rng)
    one_body = fs.MolecularHamiltonian(hamiltonian.one_body, 0 * hamiltonian.two_body, electrons=(2, 1))
    plan = fs.plan(hamiltonian, start=fs.plan(one_body, strategy="basis-rotation"), effort=0.03)
    check_exact(plan, molecular_matrix(hamiltonian), random_state(6, rng))
    with pytest.raises(fs.FermiscopeError, match="has 3 orbitals, not 4"):
        fs.plan(fs.example("h2"), start=plan)
    with pytest.raises(fs.FermiscopeError, match="an earlier plan"):
        fs.plan(hamiltonian, start="plan.json")
