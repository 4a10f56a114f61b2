"""Pauli sums, geometries and other libraries' objects, each against its own library."""

import ffsim
import numpy as np
import openfermion
import pennylane
import pytest
from oracles import in_sector, majorana_matrix, molecular_matrix
from pyscf import fci, gto, mcscf, scf
from qiskit.circuit import Parameter
from qiskit.quantum_info import SparseObservable, SparsePauliOp

import fermiscope as fs

WATER = "3\nwater\nH 0 0.7572 -0.4692\n1 0 -0.7572 -0.4692\no 0 0 0.1173\n"


@pytest.fixture
def read(tmp_path):
    def reader(text, name="file.txt", **options):
        (tmp_path / name).write_text(text)
        return fs.read_hamiltonian(tmp_path / name, **options)

    return reader


def ground(hamiltonian):
    return fs.run(hamiltonian, strategy="qubit-wise", seed=0).exact


def assert_is_the_example(found):
    assert (dict(found.terms()), found.constant) == ({"XIZ": -0.5, "IYI": 1e-20}, 2.0)


@pytest.mark.parametrize(
    ("text", "order"),
    [
        ("2.0 [] +\n(-0.5+1j) [X0 Z2] +\n-1j [X0 Z2] +\n1e-20 [Y1]", None),
        ("2 []\n- 0.5 * X0 Z2  # a comment\nY1 1e-20\n", None),
        ("2 III\n-0.5 XIZ\n+ 1e-20 * IYI", "qubit-0-first"),
        ('label,coefficient\n"III",2\nZIX;-.5\nIYI\t1E-20\n', "qubit-0-last"),
        ("# label-order: qubit-0-last\nIII: 2\n(-0.5 + 0j) ZIX\nIYI 1e-20", None),
        ('{"III": 2, "XIZ": -1, "XIZ": [0.5, 0], "IYI": "1e-20"}', "qubit-0-first"),
        ('[[2, "III"], ["ZIX", {"real": -0.5, "imag": 0}], {"label": "IYI", "coeff": 1e-20}]', "qubit-0-last"),
        ('{"qubits": 3, "terms": {"": 2, "X0 Z2": -0.5, "Y1": 1e-20}}', None),
    ],
)
def test_pauli_files(text, order, read):
    assert_is_the_example(read(text, label_order=order))


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("1 XZ", "--label-order"),
        ("# label-order: qubit-0-first\n1 XZ\n1 XZI", "line 3: the label has 3 letters"),
        ("1 [X0] +", "cut short"),
        ("1.5 [X0]\n0,5 [Z0]", "line 2: '0,5' has a decimal comma"),
        ("1 [X0 Z0]", "line 1: the term names a qubit twice"),
        ("1 [X0]\n1e-6j [Z0]", "not Hermitian"),
        ("1 [X99999]", "over the limit"),
        ('{"X0": true}', "not a coefficient"),
        ('{"terms": {"X0": 1, "": 1}, "offset": 2}', "may or may not include the key 'offset'"),
        ('{"X0": NaN}', "not a finite number"),
        ("[" * 10**5, "nested too deeply"),
        ("", "empty"),
    ],
    ids=lambda text: text[:30],
)
def test_bad_pauli_files(text, complaint, read):
    with pytest.raises(fs.FermiscopeError, match=f"file.txt: .*{complaint}"):
        read(text)


def test_qubit_operators_of_each_library(read):
    from_openfermion = sum(
        (openfermion.QubitOperator(*term) for term in [("X0 Z2", -0.5)]), openfermion.QubitOperator("", 2)
    )
    assert (
        read(str(from_openfermion), qubits=5).terms()
        == fs.as_observable(from_openfermion, qubits=5).terms()
        == [("XIZII", -0.5)]
    )
    from_openfermion.terms[((1, "Y"),)] = 1e-20
    from_qiskit = SparsePauliOp(["III", "ZIX", "-iZIX", "IYI"], [2, 1j, 1 - 0.5j, 1e-20])
    from_pennylane = pennylane.Hamiltonian(
        [2, -0.5, 1e-20], [pennylane.I(0), pennylane.X(0) @ pennylane.Z(2), pennylane.Y(1)]
    )
    for operator in (from_openfermion, from_qiskit, from_pennylane):
        assert_is_the_example(fs.as_observable(operator))
    assert dict(fs.as_observable(SparseObservable("1I")).terms()) == {"IZ": -0.5}
    assert fs.as_observable(pennylane.Z(0) @ pennylane.I(3)).terms() == [("ZIII", 1)]


@pytest.mark.parametrize(
    ("operator", "complaint"),
    [
        (pennylane.Z("a"), "map_wires"),
        (pennylane.Hadamard(0) @ pennylane.CNOT([1, 2]), "not a sum of Pauli words"),
        (SparsePauliOp("X", np.array([Parameter("t")])), "plain numbers"),
        (scf.RHF(gto.M(atom="He", verbose=0)), "run"),
        ({"XZ": 1}, "a dict is not an operator"),
    ],
)
def test_objects_that_cannot_be_read(operator, complaint):
    with pytest.raises(fs.FermiscopeError, match=complaint):
        fs.as_observable(operator)


def openfermion_matrix(operator, modes):
    reverse = [int(format(i, f"0{modes}b")[::-1], 2) for i in range(2**modes)]
    return openfermion.get_sparse_operator(openfermion.jordan_wigner(operator), modes).toarray()[
        np.ix_(reverse, reverse)
    ]


@pytest.mark.parametrize("real", [True, False])
def test_openfermion_fermion_operators(real):
    spinless = openfermion.random_interaction_operator(4, real=real, seed=1)
    expected, ladders = openfermion_matrix(spinless, 4), openfermion.get_fermion_operator(spinless)
    for operator in (spinless, ladders, openfermion.get_majorana_operator(ladders)):
        assert np.allclose(majorana_matrix(fs.as_observable(operator)), expected)
    with_spin = openfermion.random_interaction_operator(2, expand_spin=True, real=real, seed=1)
    found = fs.as_observable(with_spin)
    assert np.allclose(molecular_matrix(found, "interleaved"), openfermion_matrix(with_spin, 4))
    assert fs.plan(with_spin, electrons=(1, 1), effort=0.05).register.spin_order == "interleaved"


def test_pennylane_fermions():
    operator = pennylane.FermiC(0) * pennylane.FermiA(2) * 1j + pennylane.FermiC(2) * pennylane.FermiA(0) * -1j
    expected = pennylane.matrix(pennylane.jordan_wigner(operator), wire_order=[2, 1, 0])
    assert np.allclose(majorana_matrix(fs.as_observable(operator)), expected)


@pytest.mark.parametrize(
    "draw",
    [
        lambda: ffsim.random.random_molecular_hamiltonian(3, seed=0),
        lambda: ffsim.random.random_molecular_hamiltonian_unrestricted(3, seed=0),
        lambda: ffsim.random.random_double_factorized_hamiltonian(3, seed=0, z_representation=True),
        lambda: ffsim.random.random_diagonal_coulomb_hamiltonian(3, seed=0),
        lambda: ffsim.fermi_hubbard_1d(3, 1.0, 4.0),
    ],
)
def test_ffsim_hamiltonians(draw):
    operator, sector = draw(), in_sector(6, (2, 1))
    found = fs.as_observable(operator)
    matrix = majorana_matrix(found) if isinstance(found, fs.MajoranaSum) else molecular_matrix(found)
    expected = ffsim.linear_operator(
        ffsim.fermion_operator(operator) if hasattr(operator, "norb") else operator, 3, (2, 1)
    ) @ np.eye(9)
    assert np.allclose(np.linalg.eigvalsh(matrix[np.ix_(sector, sector)]), np.linalg.eigvalsh(expected))


def test_ffsim_spinless():
    operator = ffsim.random.random_molecular_hamiltonian_spinless(4, seed=0)
    sector = np.bitwise_count(np.arange(16)) == 2
    expected = ffsim.linear_operator(operator, 4, 2) @ np.eye(6)
    assert np.allclose(majorana_matrix(fs.as_observable(operator))[np.ix_(sector, sector)], expected)


@pytest.mark.parametrize("method", [scf.ROHF, scf.UHF])
def test_pyscf_mean_fields_and_active_spaces(method):
    mean_field = method(gto.M(atom="Li 0 0 0; H 0 0 1.6", charge=1, spin=1, verbose=0)).run()
    assert ground(mean_field) == pytest.approx(fci.FCI(mean_field).kernel()[0], abs=1e-8)
    assert fs.run(mean_field, "hf", strategy="basis-rotation").exact == pytest.approx(mean_field.e_tot, abs=1e-7)
    active = (mcscf.UCASCI if method is scf.UHF else mcscf.CASCI)(mean_field, 3, (2, 1))
    assert ground(active) == pytest.approx(active.kernel()[0], abs=1e-8)


def test_a_geometry(read):
    assert ground(read(WATER, "water.xyz", basis="sto-3g")) == pytest.approx(-75.012578241, abs=1e-7)
    cation = read(WATER, "water.xyz", basis="6-31g", charge=1, spin=1, active=(3, 4))
    molecule = gto.M(
        atom="H 0 0.7572 -0.4692; H 0 -0.7572 -0.4692; O 0 0 0.1173", basis="6-31g", charge=1, spin=1, verbose=0
    )
    assert cation.electrons == (2, 1)
    assert ground(cation) == pytest.approx(mcscf.CASCI(scf.RHF(molecule).run(), 4, 3).kernel()[0], abs=1e-6)


@pytest.mark.parametrize(
    ("text", "options", "complaint"),
    [
        (WATER, {}, "--basis"),
        (WATER, {"basis": "nonsense"}, "cannot build"),
        (WATER, {"basis": "sto-3g", "spin": 1}, "cannot build"),
        (WATER, {"basis": "sto-3g", "active": (3, 4)}, "does not fit"),
        (WATER.replace("3\n", "4\n", 1), {"basis": "sto-3g"}, "announces 4 atoms"),
        (WATER.replace("0.1173", "1/2"), {"basis": "sto-3g"}, "line 5"),
        (WATER, {"basis": "sto-3g", "label_order": "qubit-0-last"}, "--label-order is for a Pauli sum"),
    ],
)
def test_bad_geometries(text, options, complaint, read):
    with pytest.raises(fs.FermiscopeError, match=complaint):
        read(text, "water.xyz", **options)
