import numpy as np
import pytest
from oracles import ENCODINGS, encoded, lowering, majorana_matrix, majoranas, molecular_matrix, random_hamiltonian
from qiskit.quantum_info import SparsePauliOp

import fermiscope as fs
from fermiscope.operators.encodings import Encoding
from fermiscope.operators.spaces import MajoranaSpace
from fermiscope.operators.spin_orbitals import to_molecular

KINDS = [{}, {"restricted": False}, {"real": False}, {"restricted": False, "real": False}]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("spin_order", ["blocked", "interleaved"])
def test_majorana_and_pauli_forms_are_the_same_matrix(kind, spin_order, rng):
    hamiltonian = random_hamiltonian(3, (2, 1), rng, **kind)
    expected = molecular_matrix(hamiltonian, spin_order)
    assert np.allclose(majorana_matrix(hamiltonian.to_majorana(spin_order)), expected)
    for encoding in ENCODINGS:
        paulis, order = hamiltonian.to_pauli(encoding, spin_order), encoded(np.arange(64), encoding)
        matrix = SparsePauliOp.from_list([(label[::-1], value) for label, value in paulis.terms()]).to_matrix()
        assert np.allclose(matrix + paulis.constant * np.eye(64), expected[np.ix_(order, order)])
        assert np.allclose(majorana_matrix(Encoding(encoding, paulis.qubits).to_majorana(paulis)), expected)


@pytest.mark.parametrize("kind", KINDS)
def test_integrals_are_recognised_in_a_majorana_sum(kind, rng):
    hamiltonian = random_hamiltonian(3, None, rng, **kind)
    operator = hamiltonian.to_majorana("interleaved")
    found = to_molecular(operator, "interleaved")
    assert np.allclose(molecular_matrix(found), molecular_matrix(hamiltonian))
    assert (found.is_restricted, found.has_real_orbitals) == (hamiltonian.is_restricted, hamiltonian.has_real_orbitals)
    assert to_molecular(operator, "blocked") is None


def test_pairing_terms_are_not_integrals():
    operator = fs.MajoranaSum.from_ladder_terms([([(0, 1), (1, 1)], 1), ([(1, 0), (0, 0)], 1)], modes=4)
    assert to_molecular(operator, "blocked") is None


def test_random_ladder_and_majorana_products(rng):
    a, gammas = lowering(4), majoranas(4)
    for length in (2, 4, 6) * 5:
        ladder, value = rng.integers([4, 2], size=(length, 2)).tolist(), complex(*rng.normal(size=2))
        adjoint = [(mode, 1 - action) for mode, action in ladder[::-1]]
        term = value * np.linalg.multi_dot([(a[mode].T if action else a[mode]).toarray() for mode, action in ladder])
        found = fs.MajoranaSum.from_ladder_terms([(ladder, value), (adjoint, value.conjugate())], modes=4)
        assert np.allclose(majorana_matrix(found), term + term.conj().T)
        indices = rng.integers(8, size=length).tolist()
        term = value * np.linalg.multi_dot([gammas[i].toarray() for i in indices])
        found = fs.MajoranaSum.from_terms([(indices, value), (indices[::-1], value.conjugate())], modes=4)
        assert np.allclose(majorana_matrix(found), term + term.conj().T)


def test_ranks_number_the_space():
    space = MajoranaSpace(5, 3)
    assert space.rank(space.indices()).tolist() == list(range(45 + 210 + 210))


def test_duplicates_merge_before_the_hermitian_check_and_small_terms_stay():
    found = fs.PauliSum.from_terms([("XY", 1j), ("XY", 2 - 1j), ("ZI", 1e-30), ("II", 3)], label_order="qubit-0-last")
    assert (sorted(found.terms()), found.constant) == ([("IZ", 1e-30), ("YX", 2.0)], 3.0)


@pytest.mark.parametrize(
    ("build", "complaint"),
    [
        (lambda: fs.PauliSum.from_terms([("XY", 1 + 1e-6j)], label_order="qubit-0-first"), "not Hermitian: XY"),
        (lambda: fs.PauliSum.from_terms([("XY", 1), ("X", 1)], label_order="qubit-0-first"), "not 2 of the letters"),
        (lambda: fs.PauliSum.from_terms([("X", np.nan)], label_order="qubit-0-first"), "not a finite number"),
        (lambda: fs.MajoranaSum.from_terms([((0, 1, 2), 1j)]), "changes the fermion parity"),
        (lambda: fs.MajoranaSum.from_ladder_terms([([(0, 1), (1, 0)], 1)]), "not Hermitian"),
        (lambda: fs.MolecularHamiltonian(np.triu(np.ones((2, 2))), np.zeros((2,) * 4)), "not Hermitian"),
        (lambda: fs.MolecularHamiltonian(np.eye(2), np.zeros((3,) * 4)), "shapes"),
        (lambda: fs.MolecularHamiltonian(np.eye(2), np.zeros((2,) * 4), electrons=(3, 0)), "do not fit"),
        (lambda: fs.FermionRDM(5, 200), "over the limit"),
        (lambda: fs.FermionRDM(3, 2), "at least 3 modes"),
    ],
)
def test_bad_operators_are_refused(build, complaint):
    with pytest.raises(fs.FermiscopeError, match=complaint):
        build()


def test_symmetries_of_water_are_spin_two_mirrors_and_reality():
    hamiltonian = fs.example("h2o")
    found = fs.Symmetries.of(hamiltonian)
    assert (len(found.flipped), found.real) == (3, True)
    terms = hamiltonian.to_majorana()
    needed = fs.FermionRDM(2, 14, symmetries=found).needed()
    assert needed[MajoranaSpace(14, 2).rank(terms.indices[np.abs(terms.coefficients) > 1e-9])].all()


def test_a_pauli_symmetry_in_each_encoding():
    assert (
        fs.Symmetries.from_pauli("ZZII") == fs.Symmetries.spin_parities(4) == fs.Symmetries.from_pauli("IZII", "parity")
    )
