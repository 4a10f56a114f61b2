"""One Pauli sum in the forms that people save it, and the forms that must not be guessed."""

import json
from pathlib import Path

import numpy as np
import openfermion
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import majorana_matrix

import fermiscope as fs

TERMS = {"XX": 0.5, "ZI": -0.25}
FORMS = {
    "title": "H2 at 0.74 Å in STO-3G\n\nXX 0.5\nZI -0.25",
    "title and header": "XY model,\nPauli,Coefficient (Ha)\nXX,0.5\nZI,-0.25\n,\n",
    "row of units": "Pauli string;Coefficient\n;Ha\nXX;0.5\nZI;-0.25",
    "pandas": ",pauli,coeff\n0,XX,0.5\n1,ZI,-0.25",
    "printed frame": "  pauli  coeff\n0    XX   0.50\n1    ZI  -0.25",
    "index, no header": "1,XX,0.5\n2,ZI,-0.25",
    "term numbers": "term,pauli,weight,coefficient,remarks\n7,XX,2,0.5,big\n9,ZI,1,-0.25,small",
    "real and imaginary": "imag,real,label\n1,0.5,XX\n-1,0,XX\n0,-0.25,ZI",
    "the same, no header": "XX 0.5 0.0\nZI -0.25 0.0",
    "decimal commas": "sep=;\nPauli;Coefficient\nXX;0,5\nZI;-0,250",
    "quoted decimal commas": 'XX,"0,5"\nZI,"-0,25"',
    "decimal commas in a formula": "0,5 XX\n-0,25 ZI",
    "lower case": "xx,0.5\nzi,-0.25",
    "D exponents": "XX 0.5D+00\nZI -2.5d-01",
    "alternate lines": "XX\n(0.5+0j)\nZI\n(-0.25+0j)",
    "values above labels": "0.5\nXX\n-0.25\nZI",
    "brackets around all": "(0.5) [X0 X1]\n+ (-0.25) [Z0]",
    "PennyLane": "0.5 * (X(0) @ X(1))\n+ -0.25 * Z(0)",
    "Markdown": "| Pauli | Coefficient |\n|---|---|\n| XX | 0.5 |\n| ZI | −0.25 |",
    "code fence": "```csv\nXX,0.5\nZI,0.25-\n```",
    "metadata": '{"name": "toy", "bond": 0.7, "atoms": [["H", 0]], "data": {"hamiltonian": {"XX": 0.5, "ZI": -0.25}}}',
    "metadata among terms": '{"name": "toy", "XX": 0.5, "ZI": -0.25, "num_qubits": 2}',
    "two lists": '{"paulis": ["XX", "ZI"], "coeffs": [0.5, [-0.25, 0]]}',
    "records": '[{"id": 1, "pauli": "XX", "real": 0.5, "imag": 0}, {"id": 2, "pauli": "ZI", "coeff": -0.25}]',
    "triples": '{"terms": [["XX", 0.5, 0], ["ZI", -0.25, 0]]}',
}


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    # The name suggests two other kinds of file.
    path = tmp_path_factory.mktemp("paulis") / "dump.xyz"

    def reader(content):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return fs.read_hamiltonian(path, label_order=None if isinstance(content, bytes) else "qubit-0-first")

    return reader


@pytest.mark.parametrize("form", FORMS)
def test_ordinary_forms(form, read):
    paulis = read(FORMS[form])
    assert (dict(paulis.terms()), paulis.constant) == (TERMS, 0)


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("Pauli,Coefficient\nXX,0.5\nZI,(0.25)", "line 3: .0.25. is read as negative"),
        ("Pauli,Coefficient (eV)\nXX,0.5\nZI,-0.25", "in eV"),
        (json.dumps({"terms": TERMS, "info": {"nuclear_repulsion": 0.7}}), "not added"),
    ],
)
def test_readings_that_are_pointed_out(text, warning, read):
    with pytest.warns(fs.FermiscopeWarning, match=warning):
        assert dict(read(text).terms()) == TERMS


def test_thousands_and_constants(read):
    assert read('pauli,coeff\nconstant,"-1,234.5"\nZZ,1').constant == -1234.5
    assert read("II;-1.234,5\nZZ;1").constant == -1234.5
    assert read(json.dumps({"constant": 2, "terms": TERMS})).constant == 2


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("XX,n/a\nZI,1", "line 1"),
        ("0.5 XQ\n1 ZI", "line 1"),
        ("some offsets,0.7\nZI,1", "line 1"),
        ("XQ 0.5\nZI 1", "line 1"),
        ("ZI,1\n#N/A,0.5", "line 2"),
        ("XX,#DIV/0!\nZI,1", "line 1"),
        ("Nuclear repulsion: 0.7\nZI,1", "may be part of the energy"),
        ("pauli,coeff\nZI,1\nTotal,1", "line 3: 'Total'"),
        ("pauli,coeff\nZI,0,5", "semicolons"),
        ("XX,0,5\nZI,-0,25", "semicolons"),
        ("XX;1,500\nZI;1", "decimals or thousands"),
        ("XX,(0.5)\nZI,(0.25)", "may mean a negative"),
        ("XX,-0.5\nZI,(0.25)", "may mean a negative"),
        ("pauli,sign,coeff\nZI,-1,1", "'sign' may change"),
        ("pauli,coeff 0.7,coeff 0.8\nZI,1,2", "remove one"),
        ("XX\n0.5\nZI", "one is missing"),
        ('{"XX": 1, "XQ": 1}', "term 2"),
        ('{"dipole": {"XX": 1}, "energy": {"ZZ": 1}}', "keep one"),
        ('"$schema": broombridge-0.2.schema.json', "Broombridge.*FCIDUMP"),
        ('{"schema_name": "qcschema_output"}', "QCSchema.*qcschema_to_problem"),
    ],
)
def test_what_is_not_guessed(text, complaint, read):
    with pytest.raises(fs.FermiscopeError, match=complaint):
        read(text)


def saved_by_openfermion(operator, folder, plain_text):
    openfermion.save_operator(operator, "saved", str(folder), allow_overwrite=True, plain_text=plain_text)
    return (folder / "saved.data").read_bytes()


@pytest.mark.parametrize("plain_text", [True, False])
def test_openfermions_saved_operators(plain_text, read, tmp_path):
    qubits = openfermion.QubitOperator("X0 X1", 0.5) + openfermion.QubitOperator("Z0", -0.25)
    assert dict(read(saved_by_openfermion(qubits, tmp_path, plain_text)).terms()) == TERMS
    fermions = openfermion.get_fermion_operator(openfermion.random_interaction_operator(3, real=False, seed=0))
    operator = read(saved_by_openfermion(fermions, tmp_path, plain_text))
    assert np.allclose(majorana_matrix(operator), majorana_matrix(fs.as_observable(fermions)))


def test_openfermions_hdf5(read):
    path = Path(openfermion.config.DATA_DIRECTORY) / "H1-Li1_sto-3g_singlet_1.45.hdf5"
    expected = openfermion.MolecularData(filename=str(path))
    molecule = read(path.read_bytes())
    assert (molecule.electrons, molecule.spin_order) == ((2, 2), "interleaved")
    assert fs.run(molecule, strategy="basis-rotation", seed=0).exact == pytest.approx(expected.fci_energy, abs=1e-7)
    with pytest.raises(fs.FermiscopeError, match="damaged"):
        read(path.read_bytes()[:2000])


@pytest.mark.filterwarnings("ignore::fermiscope.FermiscopeWarning")
@settings(max_examples=10 * settings().max_examples)
@given(form=st.sampled_from(list(FORMS.values())), damage=st.data())
def test_damaged_forms_are_read_or_refused(read, form, damage):
    for _ in range(damage.draw(st.integers(1, 3))):
        start = damage.draw(st.integers(0, len(form)))
        stop = start + damage.draw(st.sampled_from([0, 1, 3, 12]))
        form = form[:start] + damage.draw(st.text('019-+.,;:|\t\n "#()[]{}^jDXIa', max_size=2)) + form[stop:]
    try:
        assert np.isfinite(read(form).coefficients).all()
    except fs.FermiscopeError as error:
        assert "dump.xyz: " in str(error)


@settings(max_examples=4 * settings().max_examples)
@given(plain_text=st.booleans(), start=st.integers(0, 150), patch=st.binary(max_size=3), cut=st.booleans())
def test_damaged_saved_operators_are_read_or_refused(read, tmp_path_factory, plain_text, start, patch, cut):
    hopping = openfermion.FermionOperator("1^ 0", 0.5) + openfermion.FermionOperator("0^ 1", 0.5)
    content = saved_by_openfermion(hopping, tmp_path_factory.getbasetemp(), plain_text)
    damaged = content[:start] + patch + (b"" if cut else content[start + len(patch) :])
    try:
        assert np.isfinite(read(damaged).coefficients).all()
    except fs.FermiscopeError as error:
        assert "dump.xyz: " in str(error)
