"""CASCI and CASSCF on measured RDMs, against PySCF's own solver."""

import io

import numpy as np
import pytest
from oracles import assert_standard_normal
from pyscf import fci, gto, mcscf, mrpt, scf
from qiskit import QuantumCircuit
from qiskit_aer.noise import NoiseModel, ReadoutError
from qiskit_aer.primitives import SamplerV2

import fermiscope as fs
from fermiscope.toolkits.pyscf import measuring as pyscf_measuring
from fermiscope.toolkits.pyscf import replicas as pyscf_replicas

CHAIN = "H 0 0 0; H 0 0 0.9; H 0 0.3 2.2; H 0 0 3.3"


def mean_field(atoms, basis="sto-3g", **more):
    return scf.RHF(gto.M(atom=atoms, basis=basis, verbose=0, **more)).run()


def measured(method, *arguments, seed=1, **options):
    method.fcisolver = fs.PySCFSolver(*arguments, seed=seed, effort=0.1, **options)
    return method


def assert_agree(found, exact):
    assert np.all(np.abs(found.value - exact) < 4 * found.std_error + 1e-9)


@pytest.fixture(scope="module")
def hydrogen():
    return mean_field("H 0 0 0; H 0 0 1.2", "6-31g")


@pytest.fixture
def few_replicas(monkeypatch):
    monkeypatch.setattr(pyscf_replicas, "REPLICAS", 10)


def test_casscf_converges_and_gives_forces_and_nevpt2(few_replicas, monkeypatch):
    field = mean_field("He 0 0 -2; H 0 0 0; H 0 0 1.3", "6-31g")
    exact = mcscf.CASSCF(field, 2, 2).run()
    plans = []

    def recorded(target, **options):
        assert options["start"] is (plans[-1] if plans else None)
        plans.append(fs.plan(target, **options))
        return plans[-1]

    monkeypatch.setattr(pyscf_measuring, "plan", recorded)
    macro_iterations = set()
    method = measured(mcscf.CASSCF(field, 2, 2)).run(callback=lambda names: macro_iterations.add(names["imacro"]))
    solver = method.fcisolver
    assert method.converged and 1 < len(plans) == solver.measurements <= 1 + len(macro_iterations)
    assert solver.shots == 200_000 * len(plans)
    excess = mcscf.CASCI(field, 2, 2).kernel(method.mo_coeff)[0] - exact.e_tot
    assert excess < (mcscf.CASCI(field, 2, 2).run().e_tot - exact.e_tot) / 20

    assert solver.energy(method).value == method.e_tot
    assert_agree(solver.energy(method), exact.e_tot)
    gradient = solver.gradient(method)
    assert_agree(gradient, exact.nuc_grad_method().kernel())
    assert gradient.std_error.max() < np.abs(gradient.value).max() / 10
    correction = solver.nevpt2(method)
    assert_agree(correction, mrpt.NEVPT(exact).kernel())
    assert correction.std_error < abs(correction.value) / 10
    assert solver.nevpt2(method) == correction and solver.shots == 200_000 * len(plans) + 10**6


def test_an_open_shell_through_pyscfs_own_calls():
    field = mean_field(CHAIN + "; H 0 0 4.5", spin=1)
    exact = mcscf.CASCI(field, 3, 3).run()
    method = mcscf.CASCI(field, 3, 3).set(verbose=5, stdout=io.StringIO())
    measured(method, shots_per_iteration=10**10, nevpt2_shots=10**10).run().analyze()
    assert_agree(method.fcisolver.energy(method), exact.e_tot)
    # So many shots leave errors of about 1e-5.
    assert method.make_rdm1() == pytest.approx(exact.make_rdm1(), abs=3e-4)
    assert method.fcisolver.spin_square(method.ci, 3, 3) == pytest.approx((0.75, 2), abs=3e-4)
    assert mrpt.NEVPT(method).kernel() == pytest.approx(mrpt.NEVPT(exact).kernel(), abs=1e-4)


def test_the_gradient_of_casci_scatters_as_its_bars_say():
    field = mean_field(CHAIN)
    method = measured(mcscf.CASCI(field, 2, 2)).run()
    gradient = method.fcisolver.gradient(method)
    assert_agree(gradient, mcscf.CASCI(field, 2, 2).run().nuc_grad_method().kernel())
    assert not gradient.systematic_error.any()
    in_plane = (slice(None), slice(1, None))
    scatter = np.std([method.run().nuc_grad_method().kernel() for _ in range(30)], axis=0, ddof=1)
    # Thirty draws fix each of the two to 13%.
    assert np.linalg.norm(gradient.std_error[in_plane]) == pytest.approx(np.linalg.norm(scatter[in_plane]), rel=0.45)


def test_a_device_s_bias_is_in_the_gradient_s_systematic_error(few_replicas, hydrogen):
    method = measured(mcscf.CASCI(hydrogen, 2, 2), device=fs.Device(0.05), shots_per_iteration=4 * 10**6).run()
    gradient = method.fcisolver.gradient(method)
    bias = abs(gradient.value - mcscf.CASCI(hydrogen, 2, 2).run().nuc_grad_method().kernel())[0, 2]
    assert bias > 3 * gradient.std_error[0, 2]
    assert 0.1 < bias / gradient.systematic_error[0, 2] < 2.5


@pytest.mark.parametrize(("state", "follows"), [("ground", 1), ("hf", 0)])
def test_between_measurements_the_rdms_follow_the_guide_only_if_the_state_has(state, follows):
    def integrals(length):
        active = fs.as_observable(mean_field(f"H 0 0 0; H 0 0 {length}"))
        return active.one_body, active.two_body, 2, (1, 1)

    def exact(length):
        return fci.direct_spin1.make_rdm1(fci.direct_spin1.kernel(*integrals(length))[1], 2, 2)[1, 1]

    solver = fs.PySCFSolver(lambda _: state, seed=1, effort=0.1, shots_per_iteration=10**8)
    solver.kernel(*integrals(1.0))
    _, last = solver.kernel(*integrals(1.2), ci0=True)
    _, carried = solver.approx_kernel(*integrals(1.25))
    change = solver.make_rdm12(carried)[0][1, 1] - solver.make_rdm12(last)[0][1, 1]
    guides_change = exact(1.25) - exact(1.2)
    assert change / guides_change == pytest.approx(follows, abs=0.02)


def test_the_energys_error_bars_are_honest(hydrogen):
    exact = mcscf.CASCI(hydrogen, 2, 2).run().e_tot
    method = measured(mcscf.CASCI(hydrogen, 2, 2))
    energies = [method.fcisolver.energy(method.run()) for _ in range(25)]
    assert_standard_normal(np.array([(each.value - exact) / each.std_error for each in energies]))


@pytest.mark.parametrize("driver", ["mc1step", "mc2step"])
def test_the_orbitals_follow_the_prepared_state_and_not_the_guide(driver, hydrogen):
    def triplet(hamiltonian):
        _, roots = fci.direct_spin1.FCI().kernel(hamiltonian.one_body, hamiltonian.two_body, 2, (1, 1), nroots=2)
        return roots[1]

    method = measured(mcscf.CASSCF(hydrogen, 2, 2), triplet)
    getattr(method, driver)()
    assert method.converged
    assert method.e_tot == pytest.approx(mcscf.CASSCF(hydrogen, 2, (2, 0)).run().e_tot, abs=1e-5)


def test_natural_orbitals_and_a_point_group(few_replicas):
    field = mean_field("H 0 0 0; H 0 0 1.2", "6-31g", symmetry=True)
    exact = mcscf.CASSCF(field, 2, 2).run()
    method = measured(mcscf.CASSCF(field, 2, 2)).run(natorb=True)
    assert_agree(method.fcisolver.energy(method), exact.e_tot)
    assert_agree(method.fcisolver.gradient(method), exact.nuc_grad_method().kernel())


def test_noise_does_not_take_an_occupation_past_its_bounds():
    method = measured(mcscf.CASCI(mean_field(CHAIN), 4, 4), lambda _: "hf", shots_per_iteration=10**4).run()
    as_measured, _ = method.fcisolver.make_rdm12(method.ci, 4, 4)
    occupations = np.linalg.eigvalsh(method.fcisolver.make_rdm1(method.ci, 4, 4))
    assert np.linalg.eigvalsh(as_measured).min() < 0 < occupations.min() and occupations.max() < 2


def test_a_circuit_on_a_sampler_that_misreads(hydrogen):
    exact = mcscf.CASCI(hydrogen, 2, 2).run()

    def prepare(hamiltonian):
        circuit = QuantumCircuit(4)
        circuit.ry(2 * np.arctan(exact.ci[1, 1] / exact.ci[0, 0]), 1)
        circuit.cx(1, [0, 2, 3])
        circuit.x([0, 2])
        return circuit

    noise = NoiseModel()
    noise.add_all_qubit_readout_error(ReadoutError([[0.95, 0.05], [0.15, 0.85]]))
    sampler = SamplerV2(options={"backend_options": {"noise_model": noise}, "run_options": {}}, seed=1)
    options = {"shots_per_iteration": 20_000, "calibration_shots": 3000}
    method = measured(mcscf.CASCI(hydrogen, 2, 2), prepare, sampler, **options).run()
    energy = method.fcisolver.energy(method)
    assert_agree(energy, exact.e_tot)
    assert energy.kept_fraction < 0.75 and energy.std_error < 0.01


def test_error_bars_warn_of_a_run_that_has_not_converged(hydrogen):
    method = measured(mcscf.CASSCF(hydrogen, 2, 2)).run(max_cycle_macro=1)
    with pytest.warns(fs.FermiscopeWarning, match="not converged"):
        method.fcisolver.energy(method)


def with_solver_set(method, **attributes):
    vars(measured(method).fcisolver).update(attributes)
    return method


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda f: measured(mcscf.UCASCI(f.to_uhf(), 2, 2)).run(), "UCASCI"),
        (lambda f: measured(mcscf.CASCI(f, 2, 2)).fcisolver.make_rdm12s, "spin-resolved"),
        (lambda f: fs.PySCFSolver().energy(mcscf.CASCI(f, 2, 2).run()), "has run with a PySCFSolver"),
        (lambda f: fs.PySCFSolver(shots=1000), "shots_per_iteration"),
        (lambda f: fs.PySCFSolver(sampler=SamplerV2()), "needs prepare"),
        (lambda f: fs.PySCFSolver(QuantumCircuit(4)), "must be a function"),
    ],
)
def test_what_it_cannot_do_is_refused_by_name(attempt, message, hydrogen):
    with pytest.raises(fs.FermiscopeError, match=message):
        attempt(hydrogen)


def test_a_state_of_another_irrep_is_not_passed_off_as_the_one_asked_for():
    field = mean_field("H 0 0 0; H 0 0 1.2", symmetry="D2h")
    with pytest.raises(fs.FermiscopeError, match="wfnsym"):
        with_solver_set(mcscf.CASCI(field, 2, 2), wfnsym="B1u").run()
