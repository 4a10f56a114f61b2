"""An object means what its own library says: its energy in its own state, or its own matrix."""

import numpy as np
import openfermion
import pennylane
import pytest
from oracles import majorana_matrix, molecular_matrix
from pyscf import dft, fci, gto, mcscf, scf, solvent
from qiskit_nature.second_q.drivers import MethodType, PySCFDriver
from qiskit_nature.second_q.hamiltonians import ElectronicEnergy, FermiHubbardModel
from qiskit_nature.second_q.hamiltonians.lattices import LineLattice
from qiskit_nature.second_q.mappers import JordanWignerMapper
from qiskit_nature.second_q.operators import SpinOp
from qiskit_nature.second_q.transformers import ActiveSpaceTransformer

import fermiscope as fs

LIH = gto.M(atom="Li 0 0 0; H 0 0 1.6", verbose=0)


def coarse(method):
    method.with_solvent.lebedev_order = 7
    return method


def energy_in(state, target):
    return fs.run(target, state, strategy="basis-rotation", seed=0).exact


@pytest.mark.parametrize("solvated", [lambda: coarse(scf.RHF(LIH).PCM()), lambda: coarse(scf.UHF(LIH).PCM())])
def test_a_solvated_mean_field_gives_its_own_energy(solvated):
    method = solvated().run()
    assert abs(method.e_tot - scf.RHF(LIH).kernel()) > 1e-3
    with pytest.warns(fs.FermiscopeWarning, match="solvent"):
        assert energy_in("hf", method) == pytest.approx(method.e_tot, abs=1e-6)


@pytest.mark.parametrize("kind", [mcscf.CASCI, mcscf.CASSCF])
def test_a_solvated_active_space_gives_its_own_energy(kind):
    method = solvent.PCM(kind(coarse(scf.RHF(LIH).PCM()).run(), 2, 2)).run()
    with pytest.warns(fs.FermiscopeWarning, match="solvent"):
        assert energy_in(method.ci, method) == pytest.approx(method.e_tot, abs=2e-6)


def test_the_solvers_spin_sets_the_electrons():
    method = mcscf.CASCI(scf.RHF(LIH).run(), 3, 2)
    method.fcisolver.spin = 2
    method.run()
    assert fs.as_observable(method).electrons == (2, 0)
    assert energy_in("ground", method) == pytest.approx(method.e_tot, abs=1e-8)


def test_states_that_agree_raise_no_warning():
    mean_field = scf.RHF(LIH).x2c().run()
    averaged = mcscf.CASSCF(mean_field, 2, 2).state_average_((0.5, 0.5)).run()
    assert energy_in("hf", mean_field) == pytest.approx(mean_field.e_tot, abs=1e-7)
    assert energy_in(averaged.ci[1], averaged) == pytest.approx(averaged.e_states[1], abs=1e-7)


def reordered_after_running():
    method = mcscf.CASCI(scf.RHF(LIH).run(), 2, 2).run()
    method.mo_coeff = method.mo_coeff[:, [0, 2, 1, 3, 4, 5]]
    return method


@pytest.mark.parametrize(
    ("make", "explanation"),
    [
        (lambda: dft.RKS(LIH).run(), "density functional"),
        (lambda: scf.RHF(LIH).density_fit().run(), "fitted"),
        (lambda: mcscf.CASCI(scf.RHF(LIH).run(), 2, 2).state_specific_(1).run(), "not the ground state"),
        (reordered_after_running, "changed after it ran"),
    ],
)
def test_a_difference_from_the_objects_energy_is_explained(make, explanation):
    with pytest.warns(fs.FermiscopeWarning, match=explanation):
        fs.as_observable(make())


def test_terms_that_are_not_integrals_are_refused():
    method = scf.RHF(LIH)
    method.get_veff = lambda *arguments, **_: 0.9 * scf.hf.get_veff(*arguments[:2])
    with pytest.raises(fs.FermiscopeError, match="terms that are neither"):
        fs.as_observable(method.run())


@pytest.mark.parametrize("axes", [(0, 2, 1, 3), (0, 2, 3, 1)])
def test_integrals_in_physicists_order_are_named_with_the_cure(axes):
    right = fs.example("lih")
    shuffled = right.two_body.transpose(axes)
    cure = tuple(np.argsort(axes).tolist())
    with pytest.warns(fs.FermiscopeWarning, match="physicists") as caught:
        fs.as_observable(fs.MolecularHamiltonian(right.one_body, shuffled))
    assert f"transpose{cure}" in str(caught[0].message)


def test_complex_orbitals_and_pairing_models_are_not_taken_for_another_order(rng):
    right = fs.example("h2")
    unitary, _ = np.linalg.qr(rng.normal(size=(4, 4)) + 1j * rng.normal(size=(4, 4)))
    turned = np.einsum("pqrs,pi,qj,rk,sl->ijkl", right.two_body, unitary.conj(), unitary, unitary.conj(), unitary)
    pairing = np.einsum("pr,qs->pqrs", np.eye(4), np.eye(4))
    for two_body in (turned, pairing):
        assert not fs.as_observable(fs.MolecularHamiltonian(np.eye(4), two_body)).has_real_orbitals


def in_openfermion(operator, qubits):
    reverse = [int(format(index, f"0{qubits}b")[::-1], 2) for index in range(2**qubits)]
    return openfermion.get_sparse_operator(operator, qubits).toarray()[np.ix_(reverse, reverse)]


def test_openfermions_other_hamiltonians():
    diagonal = openfermion.random_diagonal_coulomb_hamiltonian(3, seed=0)
    expected = in_openfermion(openfermion.get_fermion_operator(diagonal), 3)
    assert np.allclose(majorana_matrix(fs.as_observable(diagonal)), expected)
    tensors = openfermion.random_interaction_operator(3, seed=0)
    expected = in_openfermion(openfermion.get_fermion_operator(tensors), 3)
    assert np.allclose(
        majorana_matrix(fs.as_observable(openfermion.PolynomialTensor(tensors.n_body_tensors))), expected
    )
    pairs = openfermion.hamiltonians.RichardsonGaudin(0.5, 3)
    assert energy_of_paulis(pairs) == pytest.approx(np.linalg.eigvalsh(in_openfermion(pairs.qubit_operator, 3))[0])
    assert fs.as_observable(openfermion.IsingOperator("Z0 Z1", 2.0)).terms() == [("ZZ", 2)]


def energy_of_paulis(operator):
    return fs.run(operator, strategy="qubit-wise", seed=0).exact


def test_wires_that_are_whole_floats():
    assert fs.as_observable(pennylane.Z(np.float64(1)) @ pennylane.X(0)).terms() == [("XZ", 1)]


def in_nature(operator):
    return JordanWignerMapper().map(operator).to_matrix()


@pytest.mark.parametrize("method", [MethodType.ROHF, MethodType.UHF])
def test_qiskit_nature_problems_and_operators(method):
    atoms = "H 0 0 0; H 0 0 0.9; H 0 0.3 2"
    problem = PySCFDriver(atom=atoms, spin=1, method=method).run()
    operator = problem.hamiltonian.second_q_op()
    molecule = fs.as_observable(problem)
    assert molecule.electrons == (2, 1) and molecule.has_real_orbitals
    assert np.allclose(molecular_matrix(molecule), in_nature(operator) + problem.nuclear_repulsion_energy * np.eye(64))
    assert np.allclose(majorana_matrix(fs.as_observable(operator)), in_nature(operator))
    exact = fci.FCI(scf.ROHF(gto.M(atom=atoms, spin=1, verbose=0)).run()).kernel()[0]
    assert energy_in("ground", problem) == pytest.approx(exact, abs=1e-7)


def test_qiskit_nature_active_spaces_raw_integrals_and_lattices():
    problem = ActiveSpaceTransformer(2, 2).transform(PySCFDriver(atom="Li 0 0 0; H 0 0 1.6").run())
    assert energy_in("ground", problem) == pytest.approx(mcscf.CASCI(scf.RHF(LIH).run(), 2, 2).kernel()[0], abs=1e-6)
    small = fs.as_observable(problem)
    raw = ElectronicEnergy.from_raw_integrals(small.one_body.copy(), small.two_body.copy())
    assert np.allclose(molecular_matrix(fs.as_observable(raw)), in_nature(raw.second_q_op()))
    hubbard = FermiHubbardModel(LineLattice(3), 4.0)
    assert fs.as_observable(hubbard).spin_order == "interleaved"
    assert np.allclose(majorana_matrix(fs.as_observable(hubbard)), in_nature(hubbard.second_q_op()))
    with pytest.raises(fs.FermiscopeError, match="mappers"):
        fs.as_observable(SpinOp({"X_0": 1}))
