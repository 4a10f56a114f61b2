"""PySCF's settings and wrappers around `PySCFSolver`, against the same around its own solver."""

import copy

import numpy as np
import pytest
from pyscf import fci, gto, mcpdft, mcscf, scf, solvent

import fermiscope as fs
from fermiscope.toolkits.pyscf import replicas


def mean_field(atoms="H 0 0 0; H 0 0 1.2", basis="6-31g", **more):
    return scf.RHF(gto.M(atom=atoms, basis=basis, verbose=0, **more)).run()


@pytest.fixture(scope="module")
def polar():
    return mean_field("He 0 0 0; H 0 0 1.0", charge=1)


@pytest.fixture(autouse=True)
def few_replicas(monkeypatch):
    monkeypatch.setattr(replicas, "REPLICAS", 8)


def both(make, wrap=lambda method: method, prepare=None, **options):
    """The wrapped method after a run with our solver, and with PySCF's."""
    method = make()
    method.fcisolver = fs.PySCFSolver(prepare, seed=1, effort=0.1, **options)
    return wrap(method).run(), wrap(make()).run()


def assert_agree(found, exact, largest_error):
    assert np.all(np.abs(found.value - exact) < 4 * found.std_error + 1e-6)
    assert np.max(found.std_error) < largest_error


def with_solver_set(**attributes):
    def wrap(method):
        vars(method.fcisolver).update(attributes)
        return method

    return wrap


@pytest.mark.parametrize(
    "wrap",
    [
        with_solver_set(spin=2),
        lambda method: method.state_specific_(2),
        lambda method: method.state_specific_(2).fix_spin_(shift=2, ss=0),
    ],
    ids=["spin", "state_specific", "both"],
)
def test_a_setting_chooses_the_state_and_only_that_is_paid_for(wrap, polar):
    method, exact = both(lambda: mcscf.CASCI(polar, 2, 2), wrap)
    assert exact.e_tot > mcscf.CASCI(polar, 2, 2).run().e_tot + 0.1
    assert_agree(method.fcisolver.energy(method), exact.e_tot, 0.005)
    assert method.fcisolver.measurements == 1


def test_fix_spin_finds_the_triplet_without_unpaired_spins(polar):
    method, _ = both(lambda: mcscf.CASCI(polar, 2, 2), lambda own: own.fix_spin_(ss=2))
    assert_agree(method.fcisolver.energy(method), mcscf.CASCI(polar, 2, (2, 0)).run().e_tot, 0.005)


def test_an_irrep_chooses_the_state():
    field = mean_field(symmetry="D2h")
    method, exact = both(lambda: mcscf.CASCI(field, 2, 2), with_solver_set(wfnsym=5))
    assert exact.e_tot > field.e_tot + 0.05
    assert_agree(method.fcisolver.energy(method), exact.e_tot, 0.005)


def test_a_prepared_state_of_the_wrong_spin_gets_a_warning(polar):
    with pytest.warns(fs.FermiscopeWarning, match="fix_spin asks for S² = 2, but the prepared state has -?0.0"):
        both(lambda: mcscf.CASCI(polar, 2, 2), lambda method: method.fix_spin_(ss=2), lambda _: "hf")


def test_several_roots_give_an_excitation_energy(polar):
    method, exact = both(lambda: mcscf.CASCI(polar, 2, 2), with_solver_set(nroots=3))
    assert_agree(method.fcisolver.energies(method).propagate(np.diff), np.diff(exact.e_tot), 0.005)
    with pytest.raises(fs.FermiscopeError, match="use energies"):
        method.fcisolver.energy(method)


def test_a_state_average_over_the_states_from_prepare(polar):
    def singlets(active):
        return fci.direct_spin0.FCI().kernel(active.one_body, active.two_body, 2, (1, 1), nroots=2)[1]

    def make():
        return mcscf.CASSCF(polar, 2, 2).set(fcisolver=fci.direct_spin0.FCI(polar.mol))

    method, exact = both(make, lambda own: own.state_average_([0.5, 0.5]), singlets)
    solver = method.fcisolver
    assert method.converged and solver.energy(method).value == pytest.approx(method.e_tot)
    assert_agree(solver.energy(method), exact.e_tot, 0.002)
    assert_agree(solver.propagate(method, lambda own: own.e_states, draws=8), exact.e_states, 0.005)
    by_state = [exact.nuc_grad_method(state=state).kernel() for state in (0, 1)]
    assert_agree(solver.gradient(method), np.tensordot(exact.weights, by_state, 1), 0.005)


def test_a_mix_of_solvers_with_two_spins(polar):
    def mixed(first, second):
        second.spin = 2
        return mcscf.state_average_mix(mcscf.CASSCF(polar, 2, 2), [first, second], [0.5, 0.5]).run()

    solver = fs.PySCFSolver(seed=1, effort=0.1)
    method = mixed(solver, fs.PySCFSolver(seed=2, effort=0.1))
    exact = mixed(fci.direct_spin1.FCI(polar.mol), fci.direct_spin1.FCI(polar.mol))
    assert_agree(solver.propagate(method, lambda own: own.e_states, draws=6), exact.e_states, 0.005)


@pytest.mark.parametrize("kind", [mcscf.CASCI, mcscf.CASSCF])
def test_a_solvent_is_in_the_energy_and_converges_on_few_measurements(kind, polar):
    def wrap(method):
        wrapped = solvent.PCM(method)
        wrapped.with_solvent.lebedev_order = 11
        return wrapped

    method, exact = both(lambda: kind(polar, 2, 2), wrap)
    solver = method.fcisolver
    assert abs(exact.with_solvent.e) > 0.05
    assert method.converged and solver.measurements <= 8
    assert_agree(solver.energy(method), exact.e_tot, 0.002)
    field = method.with_solvent.v.copy()
    dipole = solver.propagate(method, lambda own: scf.hf.dip_moment(own.mol, own.make_rdm1(), verbose=0), draws=4)
    assert_agree(dipole, scf.hf.dip_moment(exact.mol, exact.make_rdm1(), verbose=0), 0.03)
    assert (method.with_solvent.v == field).all()


def test_a_spin_density():
    field = mean_field("H 0 0 0; H 0 0 1; H 0 0 2.1", "sto-3g", spin=1)
    method, exact = both(lambda: mcscf.CASCI(field, 3, 3))

    def spin_density(own):
        return np.subtract(*own.make_rdm1s())

    assert_agree(method.fcisolver.propagate(method, spin_density), spin_density(exact), 0.02)
    assert sum(method.make_rdm1s()) == pytest.approx(method.make_rdm1())


def test_mcpdft(polar):
    method, exact = both(lambda: mcpdft.CASSCF(polar, "tPBE", 2, 2, grids_level=0))
    assert abs(exact.e_tot - exact.e_mcscf) > 0.005
    assert_agree(method.fcisolver.energy(method), exact.e_tot, 0.003)


def test_a_scan_measures_each_point_as_precisely_as_a_new_solver():
    def casci(length):
        method = mcscf.CASCI(mean_field(f"H 0 0 0; H 0 0 {length}"), 2, 2)
        return method.set(fcisolver=fs.PySCFSolver(seed=1))

    scanner = casci(0.7).as_scanner()
    for length in (0.7, 1.1, 1.8):
        scanner(f"H 0 0 0; H 0 0 {length}")
    alone = casci(1.8).run()
    assert scanner.fcisolver.measurements == 3
    assert scanner.fcisolver.energy(scanner).std_error < 2 * alone.fcisolver.energy(alone).std_error
    assert copy.deepcopy(alone.fcisolver).shots == alone.fcisolver.shots


@pytest.mark.parametrize(
    ("wrap", "message"),
    [
        (lambda method: method.set(chk_ci=True), "checkpoint"),
        (lambda method: method.newton(), "newton"),
        (with_solver_set(spin=1), "cannot have the solver's spin = 1"),
        (lambda method: method.state_average_([0.5, 0.5]), "asks for 2 roots; prepare must return a list"),
        (lambda method: method.copy().state_average([0.5, 0.5]).set(fcisolver=method.fcisolver), "state averaging"),
        (
            lambda method: (
                mcpdft.CASSCF(method._scf, "tPBE", 2, 2).set(fcisolver=method.fcisolver).multi_state([0.5, 0.5], "lin")
            ),
            "multi-state PDFT",
        ),
    ],
)
def test_what_it_cannot_do_is_refused_before_any_shot(wrap, message, polar):
    solver = fs.PySCFSolver(lambda _: "hf")
    with pytest.raises(fs.FermiscopeError, match=message):
        wrap(mcscf.CASSCF(polar, 2, 2).set(fcisolver=solver)).run()
    assert solver.shots == 0


def test_an_excited_state_whose_roots_swap_is_never_left_with_frozen_rdms():
    def second_singlet(one_body, two_body, constant):
        energies, vectors = fci.direct_spin0.FCI().kernel(one_body, two_body, 2, (1, 1), nroots=3, ecore=constant)
        return energies[1], vectors[1]

    def prepare(active):
        return second_singlet(active.one_body, active.two_body, active.constant)[1]

    method = mcscf.CASSCF(mean_field("Li 0 0 0; H 0 0 1.6"), 2, 2)
    method.set(fcisolver=fs.PySCFSolver(prepare, seed=1, effort=0.02), max_cycle_macro=30).run()
    one_body, constant = method.get_h1eff()
    assert method.e_tot == pytest.approx(second_singlet(one_body, method.get_h2eff(), constant)[0], abs=0.005)
