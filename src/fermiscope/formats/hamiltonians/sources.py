"""Hamiltonian files of any kind, told apart by their content, and the bundled examples."""

import re
from dataclasses import replace
from importlib.resources import files
from pathlib import Path

from fermiscope.base.errors import FermiscopeError, require_choice
from fermiscope.base.files import FilePath, about, as_text, read_bytes
from fermiscope.formats.hamiltonians import openfermion_files
from fermiscope.formats.hamiltonians.fcidump import IntegralSymmetry, parse_fcidump, read_fcidump
from fermiscope.formats.hamiltonians.geometry import GeometryOptions, parse_geometry
from fermiscope.formats.hamiltonians.integral_order import warn_of_other_order
from fermiscope.formats.hamiltonians.namelist import START
from fermiscope.formats.hamiltonians.pauli_lines import has_a_term
from fermiscope.formats.hamiltonians.pauli_text import JSON_START, parse_pauli_sum
from fermiscope.formats.hamiltonians.xyz import has_atoms
from fermiscope.formats.hamiltonians.xyz_comment import LengthUnit
from fermiscope.formats.sealed import kind_of
from fermiscope.formats.tables import undecorated
from fermiscope.operators.molecular import Electrons, MolecularHamiltonian
from fermiscope.operators.pauli import LabelOrder
from fermiscope.plans.targets import Observable

EXAMPLE_PREFIX = "example:"

_FCIDUMP = "an FCIDUMP file"
_PAULI_SUM = "a Pauli sum"
_GEOMETRY = "a geometry"
_LADDER_TEXT = "a fermionic operator"
_MARSHALLED = "an operator that OpenFermion saved"
_HDF5 = "an HDF5 file"
_EXAMPLE = "a bundled example"
# The kinds of file that each option is for.
_TAKERS = {
    "integral-symmetry": (_FCIDUMP,),
    "label-order": (_PAULI_SUM,),
    "qubits": (_PAULI_SUM, _LADDER_TEXT, _MARSHALLED),
}
# Files that are often tried, by how they start, and what to do instead.
_NOT_READ = {
    r"(?i)broombridge|^problem_description\s*:|^integral_sets\s*:": (
        "this is a Broombridge file, which is not read; have the program that made it write an FCIDUMP file"
    ),
    r'"schema_name"\s*:\s*"qc_?schema': (
        "this is a QCSchema file, which is not read; in Python, pass the problem that Qiskit Nature's "
        "qcschema_to_problem makes of it, or else give its geometry as an .xyz file"
    ),
    r'"two_qubit_error"|"(?:zero|one)_read_as_': "this is a device's file, not a Hamiltonian; it goes with --device",
    r'"circuits":\s*\[\s*\{\s*"id"': "this is a manifest of circuits, not a Hamiltonian; give the plan's file",
    r"^\s*OPENQASM\s": "this is a circuit, not a Hamiltonian; a preparation goes with --state",
}
_BINARY = {
    b"\x93NUMPY": "this is a NumPy array, not a Hamiltonian; a state goes with --state",
    b"QISKIT": "this is a circuit, not a Hamiltonian; a preparation goes with --state",
    b"PK\x03\x04": "this is a workbook or another zip archive; save the table as CSV, or unpack it",
}


def example(name: str) -> MolecularHamiltonian:
    """A bundled molecule.

    >>> example("lih")
    MolecularHamiltonian(6 orbitals, electrons=(2, 2))

    Args:
        name: One of h2, lih, beh2, h2o, nh3, n2, h2o_stretched, ch2_triplet and h2o_631g.

    Returns:
        Its Hamiltonian, with its electron counts.
    """
    folder = Path(str(files("fermiscope") / "examples"))
    require_choice("example", name, sorted(path.stem for path in folder.glob("*.fcidump")))
    return read_fcidump(folder / f"{name}.fcidump")


def read_hamiltonian(
    path: FilePath,
    *,
    electrons: Electrons | None = None,
    symmetry: IntegralSymmetry | None = None,
    label_order: LabelOrder | None = None,
    qubits: int | None = None,
    basis: str | None = None,
    charge: int | None = None,
    spin: int | None = None,
    active: tuple[int, int] | None = None,
    unit: LengthUnit | None = None,
    frame: int | None = None,
) -> Observable:
    """Read a Hamiltonian from any kind of file. An option that is for another kind is refused, except `electrons`.

    Args:
        path: An FCIDUMP file, a Pauli sum, a geometry, a file that OpenFermion saved, or "example:NAME".
        electrons: The (alpha, beta) counts, in place of a molecule's own. A Pauli sum ignores them.
        symmetry: For an FCIDUMP file that does not say, "eightfold" or "fourfold".
        label_order: For a Pauli sum with labels such as XIZ, "qubit-0-first" or "qubit-0-last" (Qiskit's).
        qubits: For a Pauli sum, the number of qubits if the last ones are idle.
        basis: For a geometry, which needs it, the name of a basis set.
        charge: For a geometry, the net charge; by default its comment's, or 0.
        spin: For a geometry, alpha minus beta electrons; by default its comment's, or the least possible.
        active: For a geometry, the (electrons, orbitals) of an active space.
        unit: For a geometry, "angstrom", "bohr", "nm" or "pm"; by default its comment's, or ångström.
        frame: For a file of several geometries, which one, from 1; by default the last.

    Returns:
        A `PauliSum` for Pauli terms, a `MajoranaSum` for ladder operators, and otherwise a `MolecularHamiltonian`.
    """
    geometry = GeometryOptions(basis or "", charge, spin, active, unit, frame)
    given = {"integral-symmetry": symmetry, "label-order": label_order, "qubits": qubits}
    given_options = geometry._asdict() | given | {"basis": basis}
    with about(path):
        content = b"" if str(path).startswith(EXAMPLE_PREFIX) else read_bytes(path)
        kind, text = _recognised(content, path, has_basis=basis is not None)
        for option, value in given_options.items():
            takers = _TAKERS.get(option, (_GEOMETRY,))
            if value is not None and kind not in takers:
                raise FermiscopeError(f"--{option} is for {takers[0]}, and this is {kind}")

        if kind == _PAULI_SUM:
            return parse_pauli_sum(text, label_order, qubits)
        if kind == _LADDER_TEXT:
            return openfermion_files.parse_ladder_text(undecorated(text), qubits)
        if kind == _MARSHALLED:
            return openfermion_files.parse_marshalled(content, qubits)
        if kind == _FCIDUMP:
            del content  # it may be large
            molecule = parse_fcidump(text, electrons, symmetry, str(path))
            warn_of_other_order(molecule)
            return molecule
        if kind == _HDF5:
            molecule = openfermion_files.parse_molecular_data(content)
        elif kind == _EXAMPLE:
            molecule = example(str(path).removeprefix(EXAMPLE_PREFIX))
        elif basis is None:
            raise FermiscopeError("a geometry needs a basis set, as in --basis sto-3g")
        else:
            molecule = parse_geometry(text, geometry)
        if electrons is None:
            return molecule
        return replace(molecule, electrons=electrons)


def _recognised(content: bytes, path: FilePath, *, has_basis: bool) -> tuple[str, str]:
    """The kind of file, and its text if it has any."""
    if str(path).startswith(EXAMPLE_PREFIX):
        return _EXAMPLE, ""
    if content.startswith(openfermion_files.HDF5_START):
        return _HDF5, ""
    if openfermion_files.MARSHAL_START.match(content):
        return _MARSHALLED, ""
    for first_bytes, complaint in _BINARY.items():
        if content.startswith(first_bytes):
            raise FermiscopeError(complaint)
    text = as_text(content)
    name = Path(path).name.lower()
    suggested = _PAULI_SUM
    if has_basis or ".xyz" in name:
        suggested = _GEOMETRY
    elif "dump" in name:
        suggested = _FCIDUMP
    return _kind_of_text(undecorated(text[:100_000]), suggested), text


def _kind_of_text(start: str, suggested: str) -> str:
    """A text that is nothing known gets the complaints of the `suggested` kind's reader."""
    if START.search(start):
        return _FCIDUMP
    if kind_of(start):
        raise FermiscopeError(f"this is a {kind_of(start)} file, not a Hamiltonian")
    uncommented = re.sub(r"#.*", "", start)
    for pattern, complaint in _NOT_READ.items():
        if re.search(pattern, uncommented, re.MULTILINE):
            raise FermiscopeError(complaint)
    if JSON_START.match(start):
        return _PAULI_SUM
    if openfermion_files.LADDER_TERM.search(uncommented):
        return _LADDER_TEXT
    if has_atoms(start):
        return _GEOMETRY
    return _PAULI_SUM if has_a_term(uncommented) else suggested
