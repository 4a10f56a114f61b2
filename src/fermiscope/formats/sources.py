"""Hamiltonian files of any kind, told apart by their content, and the bundled examples."""

from dataclasses import replace
from importlib.resources import files
from pathlib import Path

from fermiscope.base.errors import FermiscopeError, require_choice
from fermiscope.base.files import FilePath, about, read_text
from fermiscope.formats.fcidump import IntegralSymmetry, parse_fcidump, read_fcidump
from fermiscope.formats.namelist import START
from fermiscope.formats.pauli_text import parse_pauli_sum
from fermiscope.formats.pyscf_objects import read_geometry
from fermiscope.formats.sealed import kind_of
from fermiscope.operators.molecular import Electrons, MolecularHamiltonian
from fermiscope.operators.pauli import LabelOrder, PauliSum

EXAMPLE_PREFIX = "example:"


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
) -> MolecularHamiltonian | PauliSum:
    """Read a Hamiltonian from any kind of file. An option that is for another kind is refused, except `electrons`.

    Args:
        path: An FCIDUMP file, a Pauli sum, an .xyz geometry, or "example:NAME".
        electrons: The (alpha, beta) counts, in place of a molecule's own. A Pauli sum ignores them.
        symmetry: For an FCIDUMP file that does not say, "eightfold" or "fourfold".
        label_order: For a Pauli sum with labels such as XIZ, "qubit-0-first" or "qubit-0-last" (Qiskit's).
        qubits: For a Pauli sum, the number of qubits if the last ones are idle.
        basis: For a geometry, which needs it, the name of a basis set.
        charge: For a geometry, the net charge; by default 0.
        spin: For a geometry, alpha minus beta electrons; by default the least possible.
        active: For a geometry, the (electrons, orbitals) of an active space.

    Returns:
        A `PauliSum` for a file of Pauli terms, and otherwise a `MolecularHamiltonian`.
    """
    groups: dict[str, dict[str, object]] = {
        "an FCIDUMP file": {"integral-symmetry": symmetry},
        "a Pauli sum": {"label-order": label_order, "qubits": qubits},
        "a geometry": {"basis": basis, "charge": charge, "spin": spin, "active": active},
    }

    def read_as(kind: str) -> None:
        for other, options in groups.items():
            given = [name for name, value in options.items() if value is not None]
            if other != kind and given:
                raise FermiscopeError(f"--{given[0]} is for {other}, and this is {kind}")

    name = Path(path).name.lower()
    with about(path):
        if str(path).startswith(EXAMPLE_PREFIX):
            read_as("a bundled example")
            hamiltonian = example(str(path).removeprefix(EXAMPLE_PREFIX))
        elif name.endswith((".xyz", ".xyz.gz")):
            read_as("a geometry")
            if basis is None:
                raise FermiscopeError("a geometry needs a basis set, as in --basis sto-3g")
            hamiltonian = read_geometry(path, basis=basis, charge=charge or 0, spin=spin, active=active)
        else:
            text = read_text(path)
            if START.search(text[:100_000]) or "dump" in name:
                read_as("an FCIDUMP file")
                return parse_fcidump(text, electrons, symmetry, str(path))
            if kind_of(text):
                raise FermiscopeError(f"this is a {kind_of(text)} file, not a Hamiltonian")
            read_as("a Pauli sum")
            return parse_pauli_sum(text, label_order, qubits)
        if electrons is None:
            return hamiltonian
        return replace(hamiltonian, electrons=electrons)
