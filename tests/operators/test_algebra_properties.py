"""Operators built from any terms are the matrices that those terms stand for."""

from collections import defaultdict
from functools import reduce

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import ENCODINGS, encoded, lowering, majorana_matrix, majoranas, molecular_matrix, random_hamiltonian
from qiskit.quantum_info import SparsePauliOp

import fermiscope as fs

MODES = 3

# Eighths add up exactly, so terms that should cancel do.
REALS = st.integers(-16, 16).map(lambda numerator: numerator / 8)
COMPLEXES = st.builds(complex, REALS, REALS)
GENERATORS = st.integers(0, 2**32).map(np.random.default_rng)
LADDER_FACTORS = st.tuples(st.integers(0, MODES - 1), st.integers(0, 1))
MAJORANA_FACTORS = st.integers(0, 2 * MODES - 1)


def even_terms(factors):
    products = st.sampled_from([2, 4, 6, 0]).flatmap(lambda size: st.lists(factors, min_size=size, max_size=size))
    return st.lists(st.tuples(products, COMPLEXES), min_size=1, max_size=4)


@st.composite
def pauli_terms(draw):
    """A few labels, each of which may come up several times. The widths straddle a 64-bit word."""
    qubits = draw(st.sampled_from([1, 2, 3, 63, 64, 65, 130]))
    label = st.text("IXYZ", min_size=qubits, max_size=qubits)
    labels = [*draw(st.lists(label, min_size=1, max_size=4)), "I" * qubits]
    return draw(st.lists(st.tuples(st.sampled_from(labels), REALS), min_size=1, max_size=10))


def dense_sum(terms, matrix_of):
    identity = np.eye(2**MODES)
    return sum(value * reduce(np.matmul, map(matrix_of, factors), identity) for factors, value in terms)


def ladder_matrix(factor):
    mode, creates = factor
    annihilator = lowering(MODES)[mode].toarray()
    return annihilator.T if creates else annihilator


def gamma_matrix(index):
    return majoranas(MODES)[index].toarray()


def pauli_matrix(operator):
    terms = [("I" * operator.qubits, operator.constant), *operator.terms()]
    return SparsePauliOp.from_list([(label[::-1], value) for label, value in terms]).to_matrix()


def assert_merged(operator, terms):
    totals = defaultdict(float)
    for label, value in terms:
        totals[label] += value
    assert operator.qubits == len(terms[0][0])
    assert operator.constant == totals.pop("I" * operator.qubits, 0)
    assert sorted(operator.terms()) == sorted((label, total) for label, total in totals.items() if total)


@given(even_terms(LADDER_FACTORS))
def test_ladder_terms_give_their_dense_matrix(terms):
    adjoints = [
        ([(mode, 1 - creates) for mode, creates in reversed(factors)], value.conjugate()) for factors, value in terms
    ]
    operator = fs.MajoranaSum.from_ladder_terms(terms + adjoints, modes=MODES)
    matrix = dense_sum(terms, ladder_matrix)
    assert np.allclose(majorana_matrix(operator), matrix + matrix.conj().T)


@given(even_terms(MAJORANA_FACTORS))
def test_majorana_terms_give_their_dense_matrix_with_each_product_once(terms):
    adjoints = [(factors[::-1], value.conjugate()) for factors, value in terms]
    operator = fs.MajoranaSum.from_terms(terms + adjoints, modes=MODES)
    matrix = dense_sum(terms, gamma_matrix)
    assert np.allclose(majorana_matrix(operator), matrix + matrix.conj().T)
    assert len(np.unique(operator.indices, axis=0)) == np.count_nonzero(operator.coefficients) == len(operator)


@given(even_terms(MAJORANA_FACTORS))
def test_majorana_terms_are_refused_just_when_their_matrix_is_not_hermitian(terms):
    matrix = dense_sum(terms, gamma_matrix)
    if np.allclose(matrix, matrix.conj().T):
        assert np.allclose(majorana_matrix(fs.MajoranaSum.from_terms(terms, modes=MODES)), matrix)
    else:
        with pytest.raises(fs.FermiscopeError, match="not Hermitian"):
            fs.MajoranaSum.from_terms(terms, modes=MODES)


@given(
    rng=GENERATORS,
    orbitals=st.integers(1, 2),
    restricted=st.booleans(),
    real=st.booleans(),
    spin_order=st.sampled_from(["blocked", "interleaved"]),
)
def test_each_encoding_of_a_hamiltonian_is_its_matrix_in_that_basis(rng, orbitals, restricted, real, spin_order):
    hamiltonian = random_hamiltonian(orbitals, None, rng, restricted=restricted, real=real)
    expected = molecular_matrix(hamiltonian, spin_order)
    assert np.allclose(majorana_matrix(hamiltonian.to_majorana(spin_order)), expected)
    for encoding in ENCODINGS:
        basis = encoded(np.arange(4**orbitals), encoding)
        assert np.allclose(pauli_matrix(hamiltonian.to_pauli(encoding, spin_order)), expected[np.ix_(basis, basis)])


@given(st.text("IXYZ", min_size=1, max_size=5), st.sampled_from(ENCODINGS))
def test_a_pauli_symmetry_flips_the_majoranas_that_anticommute_with_it(label, encoding):
    pauli = SparsePauliOp(label[::-1]).to_matrix()
    basis = encoded(np.arange(len(pauli)), encoding)
    gammas = [gamma.toarray()[np.ix_(basis, basis)] for gamma in majoranas(len(label))]
    flipped = tuple(index for index, gamma in enumerate(gammas) if np.allclose(pauli @ gamma, -gamma @ pauli))
    assert fs.Symmetries.from_pauli(label, encoding).flipped == (flipped,)


@given(pauli_terms())
def test_pauli_terms_merge_alike_in_every_spelling(terms):
    backwards = [(label[::-1], value) for label, value in terms]
    sparse = [([factor for factor in enumerate(label) if factor[1] != "I"], value) for label, value in terms]
    assert_merged(fs.PauliSum.from_terms(terms, label_order="qubit-0-first"), terms)
    assert_merged(fs.PauliSum.from_terms(backwards, label_order="qubit-0-last"), terms)
    assert_merged(fs.PauliSum.from_sparse_terms(sparse, qubits=len(terms[0][0])), terms)


@given(pauli_terms(), REALS.filter(bool))
def test_imaginary_parts_of_pauli_terms_are_refused_unless_they_cancel(terms, imaginary):
    label = terms[0][0]
    unbalanced = [(label, 1j * imaginary), *terms]
    with pytest.raises(fs.FermiscopeError, match="not Hermitian"):
        fs.PauliSum.from_terms(unbalanced, label_order="qubit-0-first")
    balanced = [*unbalanced, (label, -1j * imaginary)]
    assert_merged(fs.PauliSum.from_terms(balanced, label_order="qubit-0-first"), terms)
