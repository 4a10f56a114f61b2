"""Molecules behind Pauli sums. The sums come from OpenFermion and Qiskit Nature, and the values from Qiskit."""

from dataclasses import replace

import numpy as np
import openfermion
import pytest
from oracles import (
    assert_neighbours_only,
    exact_counts,
    interaction_operator,
    qiskit_operator,
    random_hamiltonian,
    random_state,
)
from pyscf import fci, gto, scf
from qiskit.quantum_info import SparsePauliOp
from qiskit_nature.second_q.mappers import ParityMapper
from qiskit_nature.second_q.operators import FermionicOp

import fermiscope as fs
from fermiscope.operators.register import Register
from fermiscope.plans.problem import Problem
from fermiscope.plans.recognition_notes import recognition_notes
from fermiscope.workflows.comparing import plan_cost
from fermiscope.workflows.inputs import resolve_state
from fermiscope.workflows.planning import request_for

TRANSFORMS = {
    "jordan-wigner": openfermion.jordan_wigner,
    "parity": lambda operator: openfermion.binary_code_transform(operator, openfermion.parity_code(6)),
    "bravyi-kitaev": openfermion.bravyi_kitaev,
    "bravyi-kitaev-tree": openfermion.bravyi_kitaev_tree,
}


def reduced(hamiltonian):
    """By Qiskit Nature's parity mapping with its two-qubit reduction."""
    terms = interaction_operator(hamiltonian).terms
    labels = {" ".join(f"{'-+'[creates]}_{mode}" for mode, creates in term): value for term, value in terms.items()}
    return ParityMapper(hamiltonian.electrons).map(FermionicOp(labels, num_spin_orbitals=2 * hamiltonian.orbitals))


def chain(atoms, spacing=1.0, **options):
    molecule = gto.M(atom=[("H", (0, 0, spacing * i)) for i in range(atoms)], verbose=0, **options)
    return scf.RHF(molecule).run()


def assert_exact_on_a_random_state(plan, rng, tolerance=1e-8):
    vector = random_state(plan.register.qubits, rng)
    exact = np.vdot(vector, qiskit_operator(plan.target).to_matrix() @ vector).real
    assert fs.estimate(plan, exact_counts(plan, vector)).value == pytest.approx(exact, abs=tolerance)


@pytest.mark.parametrize("spin_order", ["blocked", "interleaved"])
@pytest.mark.parametrize("encoding", TRANSFORMS)
def test_a_bare_sum_is_planned_as_its_molecule_and_is_exact_on_any_state(encoding, spin_order, rng):
    hamiltonian = random_hamiltonian(3, None, rng, restricted=spin_order == "blocked")
    plan = fs.plan(TRANSFORMS[encoding](interaction_operator(hamiltonian, spin_order)), effort=0.02)
    assert (plan.register, plan.strategy) == (Register(6, encoding, spin_order), "optimized-rotations")
    assert plan.problem.molecule.is_restricted == hamiltonian.is_restricted
    assert np.allclose(plan.problem.molecule.one_body, hamiltonian.one_body)
    assert_exact_on_a_random_state(plan, rng)


@pytest.mark.parametrize(
    ("orbitals", "electrons", "restricted"),
    [(2, (1, 1), True), (3, (2, 1), True), (3, (1, 2), False), (4, (2, 2), True), (4, (3, 2), False)],
)
def test_the_two_qubit_reduction_is_undone(orbitals, electrons, restricted, rng):
    operator = reduced(random_hamiltonian(orbitals, electrons, rng, restricted=restricted))
    plan = fs.plan(operator, electrons=electrons, effort=0.02)
    assert plan.register == Register(2 * orbitals - 2, "parity", parities=(electrons[0] % 2, electrons[1] % 2))
    assert (plan.strategy, plan.problem.molecule.is_restricted) == ("optimized-rotations", restricted)
    assert_exact_on_a_random_state(plan, rng)
    assert_neighbours_only(next(fs.iter_circuits(plan))[1])


def test_openfermions_reduction_of_the_tree_is_recognised(rng):
    fermionic = interaction_operator(random_hamiltonian(5, None, rng), "interleaved")
    operator = openfermion.symmetry_conserving_bravyi_kitaev(fermionic, 10, 6)
    plan = fs.plan(operator, strategy="basis-rotation")
    assert plan.register == Register(8, "bravyi-kitaev-tree", parities=(1, 1))
    assert_exact_on_a_random_state(plan, rng, 1e-6)


def test_h4_after_the_reduction_is_cheap_and_survives_its_file(tmp_path):
    mean_field = chain(4)
    fs.save_plan(fs.plan(reduced(fs.as_observable(mean_field)), shots=10**6), tmp_path / "plan.json")
    plan = fs.load_plan(tmp_path / "plan.json")
    assert (plan.electrons, plan.problem.electrons_are_guessed) == ((2, 2), True)
    assert plan_cost(plan, resolve_state("ground", plan.problem).state)[0] < 0.05
    result = fs.estimate(plan, fs.collect(plan, seed=1))
    assert abs(result.value - fci.FCI(mean_field).kernel()[0]) < 4 * result.std_error


def test_every_strategy_is_right_or_refuses_on_a_reduced_register(rng):
    operator = reduced(random_hamiltonian(3, (2, 1), rng))
    for strategy in ("qubit-wise", "sorted-insertion", "covering-array", "basis-rotation"):
        assert_exact_on_a_random_state(fs.plan(operator, strategy=strategy), rng, 1e-6)
    for strategy in ("balanced", "joint", "anticommuting", "shadows"):
        with pytest.raises(fs.FermiscopeError, match="two-qubit reduction"):
            fs.plan(operator, strategy=strategy)
    with pytest.raises(fs.FermiscopeError, match="modulo 2"):
        fs.run(operator, fs.SectorState(np.full((3, 3), 1 / 3), 3, (1, 1)))


def test_rounded_coefficients_are_recognised_and_their_error_is_bounded(rng):
    exact = qiskit_operator(random_hamiltonian(3, None, rng).to_pauli())
    plan = fs.plan(SparsePauliOp(exact.paulis, exact.coeffs.round(7)), effort=0.02)
    assert plan.strategy == "optimized-rotations"
    fitted = qiskit_operator(plan.problem.molecule.to_pauli())
    gap = np.linalg.norm((fitted - qiskit_operator(plan.target)).to_matrix(), 2)
    assert 1e-8 < gap <= plan.bias_bound < 1e-5


def test_what_is_no_molecule_is_left_as_it_is(rng):
    molecule = qiskit_operator(random_hamiltonian(3, None, rng).to_pauli())
    heisenberg = [(2 * letter, [i, j], 1.0) for letter in "XYZ" for j in range(6) for i in range(j)]
    hubbard = openfermion.jordan_wigner(openfermion.fermi_hubbard(2, 2, 1.0, 4.0))
    for operator in (molecule + SparsePauliOp("IIXIII", 1e-3), SparsePauliOp.from_sparse_list(heisenberg, 6), hubbard):
        problem = Problem.of(fs.as_observable(operator))
        assert (problem.encoding_is_known, problem.molecule) == (False, None)
    with pytest.warns(fs.FermiscopeWarning, match="tapered"):
        fs.plan(molecule + SparsePauliOp("IIXIII", 1e-3), electrons=(1, 1))


@pytest.mark.parametrize(
    ("atoms", "options", "electrons"),
    [(4, {"spacing": 2.5}, (2, 2)), (3, {"charge": 1}, (1, 1)), (3, {"spin": 1}, (2, 1)), (4, {"spin": 2}, (3, 1))],
)
def test_the_guess_finds_the_counts_that_the_orbitals_were_made_for(atoms, options, electrons):
    problem = request_for(fs.as_observable(chain(atoms, **options)).to_pauli(), {}).problem
    assert (problem.electrons, problem.stated_electrons) == (electrons, None)
    assert f"guessed {electrons[0]} alpha and {electrons[1]} beta" in recognition_notes(problem)[1]


def test_in_other_orbitals_the_guess_is_the_lowest_mean_field(rng):
    lih = fs.example("lih")
    turn = np.linalg.qr(rng.normal(size=(6, 6)))[0]
    two_body = np.einsum("pqrs,pi,qj,rk,sl->ijkl", lih.two_body, *[turn] * 4, optimize=True)
    turned = replace(lih, one_body=turn.T @ lih.one_body @ turn, two_body=two_body)
    assert request_for(turned.to_pauli(), {}).problem.electrons == (2, 2)


def test_a_proxy_gives_the_counts_if_it_has_any(rng):
    operator = random_hamiltonian(3, None, rng).to_pauli()
    assert request_for(operator, {"proxy": random_state(6, rng, (1, 3))}).problem.electrons == (1, 3)
    assert fs.plan(operator, proxy=random_state(6, rng)).strategy == "sorted-insertion"


def test_a_guess_is_never_selected_on_and_does_not_choose_the_ground_state():
    operator = fs.as_observable(chain(3, charge=1)).to_pauli()
    run = fs.run(operator, effort=0.05, seed=1)
    assert run.plan.electrons == (1, 1)
    assert run.exact == pytest.approx(np.linalg.eigvalsh(qiskit_operator(operator).to_matrix())[0])  # neutral H3
    assert abs(run.result.value - run.exact) < 4 * run.result.std_error
    with pytest.raises(fs.FermiscopeError, match="needs the electron counts"):
        fs.estimate(run.plan, run.counts, post_select=True)


def test_plan_and_inspect_say_what_was_recognised_and_what_is_missing(cli, tmp_path):
    def write(name, operator):
        lines = [f"{coefficient!r} {label}" for label, coefficient in operator.terms()]
        (tmp_path / name).write_text("\n".join(["# label-order: qubit-0-first", *lines]))

    molecule = fs.as_observable(chain(3, charge=1)).to_pauli("parity", "interleaved")
    write("h3.txt", molecule)
    for command in ("inspect h3.txt", "plan h3.txt --effort 0.02 -o h3.plan", "inspect h3.plan"):
        recognised, guessed = cli(f"{command} --json")["read_as"]
        assert recognised == "recognised a molecule of 3 orbitals (parity, interleaved spins)"
        assert guessed.startswith("guessed 1 alpha and 1 beta")
    assert "guessed" not in cli("inspect h3.txt --electrons 2,1")

    write("moved.txt", fs.as_observable(qiskit_operator(molecule).apply_layout([4, 0, 2, 7, 1, 5], 8)))
    assert "recognised no molecule" in cli("inspect moved.txt")


def test_a_small_spin_model_that_fits_a_reduced_register_by_chance_is_left_alone():
    model = SparsePauliOp(["ZZ", "XX", "XI", "IX", "ZI", "IZ"], [0.9, -0.4, 0.3, 0.7, -0.2, 0.5])
    assert fs.plan(model).register.parities is None
    assert fs.plan(model, encoding="parity", electrons=(1, 1), effort=0).register.parities == (1, 1)
