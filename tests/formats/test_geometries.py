"""Geometries as programs write them, against PySCF given the same atoms."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyscf import gto, mcscf, scf

import fermiscope as fs
from fermiscope.formats.hamiltonians.xyz import has_atoms, parse_frames
from fermiscope.formats.hamiltonians.xyz_comment import stated_charge, stated_spin, stated_unit

NUMBERS = [8, 1, 1]
POSITIONS = np.array([[0.1, 0, 0.1173], [0.1, 0.7572, -0.4692], [0.1, -0.7572, -0.4692]])


def atoms(template, scale=1.0):
    rows = zip("OHH", NUMBERS, scale * POSITIONS, strict=True)
    return "".join(
        template.format(s=symbol, n=number, i=index, x=x, y=y, z=z, r=f"{x} {y} {z}") + "\n"
        for index, (symbol, number, (x, y, z)) in enumerate(rows, 1)
    )


FORMS = {
    "no comment line": "3\n" + atoms("{s} {r}"),
    "no count": "water molecule\n" + atoms("{s} {r}"),
    "labels": "3\n\n" + atoms("{s}{i} {r}"),
    "nuclear charges": "3\n\n" + atoms("{s} {n}.0 {r}").replace("O", "OXYGEN"),
    "freeze flags": "0 1\n" + atoms("{s} 0 {r}"),
    "index and number": "3\n\n" + atoms("{i} {n} {r}"),
    "Gaussian's orientation": atoms("{i} {n} 0 {r}"),
    "partial charges": "3\n\n" + atoms("{s} {r} 0.3"),
    "forces": "3\n\n" + atoms("{s} {r} 0.5 0.0 0.1"),
    "extended": "3\nProperties=species:S:1:mass:R:1:pos:R:3\n" + atoms("{s} 1.5 {r}"),
    "D exponents": "3\n\n" + atoms("{s} {x}D+00 {y}d0 {z}"),
    "decimal commas": "3\n\n" + atoms("{s} {r}").replace(".", ","),
    "table": "z (Å),y (Å),x (Å),Element\n" + atoms("{z},{y},{x},{s}"),
    "pandas": ",atom,x,y,z\n" + atoms("{i},{s},{x},{y},{z}"),
}


@pytest.fixture
def read(tmp_path):
    def reader(text, basis="sto-3g", **options):
        (tmp_path / "molecule.txt").write_text(text)
        return fs.read_hamiltonian(tmp_path / "molecule.txt", basis=basis, **options)

    return reader


@pytest.mark.parametrize("form", FORMS)
def test_ordinary_forms(form):
    (frame,) = parse_frames(FORMS[form])
    assert has_atoms(FORMS[form])
    assert frame.numbers == NUMBERS
    assert np.array_equal(frame.positions, POSITIONS)


def test_a_column_of_zeros_that_could_be_x_is_pointed_out():
    with pytest.warns(fs.FermiscopeWarning, match="a number too many"):
        (frame,) = parse_frames("O 0 0 0 0.1\nH 0 0 0.8 -0.5\nH 0 0 -0.8 -0.5")
    assert frame.positions[1].tolist() == [0, 0.8, -0.5]


@pytest.mark.parametrize(
    ("comment", "expected"),
    [
        ("water, energy -76.02 a.u., gradient in Hartree/Bohr", (None, None, None)),
        ("energy in a.u.", (None, None, None)),
        ("coordinates in a.u., charge=-2 mult=3", ("bohr", -2, 2)),
        ("(Bohr) total_charge: +2, triplet", ("bohr", 2, 2)),
        ("Angstroms; charge=0 spin=3", ("angstrom", 0, 2)),
        ("units=pm spin=2", ("pm", None, 2)),
        ("0 1", (None, 0, 0)),
    ],
)
def test_comments(comment, expected):
    assert (stated_unit(comment), stated_charge(comment), stated_spin(comment, 10)) == expected


def test_the_comment_and_the_options_reach_the_molecule(read, tmp_path):
    repulsion = gto.M(atom=list(zip("OHH", POSITIONS, strict=True))).energy_nuc()
    in_bohr = atoms("{s} {r}", 1 / 0.52917721092)
    cation = read("3\nbohr, charge=1 multiplicity=4\n" + in_bohr)
    assert (cation.constant, cation.electrons) == (pytest.approx(repulsion), (6, 3))
    assert fs.read_geometry(tmp_path / "molecule.txt", basis="sto-3g").electrons == (6, 3)
    with pytest.warns(fs.FermiscopeWarning, match="charge 1, but 0"):
        assert fs.read_geometry(tmp_path / "molecule.txt", basis="sto-3g", charge=0, spin=0).electrons == (5, 5)
    assert read(in_bohr, unit="bohr").constant == pytest.approx(repulsion)
    with pytest.raises(fs.FermiscopeError, match="--unit"):
        read("3\nR = 1.8 bohr\n" + in_bohr)


@pytest.mark.parametrize("damaged", ["O,#DIV/0!,0,0", "O,n/a,0,0", "#REF!,0,0,0", "Ow,0,0,0", "O 0 0"])
def test_a_damaged_first_atom_is_not_taken_for_a_title(damaged):
    for header in ("", "atom,x,y,z\n"):
        with pytest.raises(fs.FermiscopeError, match="not an element and three coordinates"):
            parse_frames(f"{header}{damaged}\nH,0,0,1\nH,0,1,0")


def test_frames(read):
    scan = "".join(f"2\nstep\nH 0 0 0\nH 0 0 {length}\n" for length in (1, 2, 4))
    assert read(scan, unit="bohr", frame=2).constant == pytest.approx(1 / 2)
    with pytest.warns(fs.FermiscopeWarning, match="3 frames"):
        assert read(scan, unit="bohr").constant == pytest.approx(1 / 4)


@pytest.mark.parametrize(
    ("element", "basis", "potential"),
    [("I", "def2-SVP", "def2-svp"), ("Cl", "lanl2dz", "lanl2dz"), ("F", "ccecp-cc-pvdz", "ccecp")],
)
def test_a_basis_brings_its_core_potential(element, basis, potential, read):
    molecule = gto.M(atom=f"{element} 0 0 0; H 0 0 1.3", basis=basis, ecp=potential, verbose=0)
    expected = mcscf.CASCI(scf.RHF(molecule).run(conv_tol=1e-11), 2, 2).get_h1eff()[1]
    assert read(f"{element} 0 0 0\nH 0 0 1.3", basis, active=(2, 2)).constant == pytest.approx(expected, abs=1e-5)


def test_a_valence_basis_without_its_potential_is_refused(read):
    with pytest.raises(fs.FermiscopeError, match="no functions for the core of O"):
        read(atoms("{s} {r}"), "gth-szv")


@pytest.mark.filterwarnings("ignore::fermiscope.FermiscopeWarning")
@settings(max_examples=10 * settings().max_examples)
@given(form=st.sampled_from(list(FORMS.values())), damage=st.data())
def test_damaged_geometries_are_read_or_refused(form, damage):
    fragments = st.text("0139-+.,;\t\n #DHOx", max_size=2) | st.sampled_from(["e999", "charge=", "bohr", "\n3\n"])
    for _ in range(damage.draw(st.integers(1, 3))):
        start = damage.draw(st.integers(0, len(form)))
        stop = start + damage.draw(st.sampled_from([0, 1, 3, 12, 200]))
        form = form[:start] + damage.draw(fragments) + form[stop:]
    has_atoms(form)
    try:
        for frame in parse_frames(form):
            stated_unit(frame.comment), stated_charge(frame.comment), stated_spin(frame.comment, 10)
            assert frame.positions.shape == (len(frame.numbers), 3) and np.isfinite(frame.positions).all()
    except fs.FermiscopeError as error:
        assert str(error)
