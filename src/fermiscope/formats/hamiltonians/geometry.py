"""A geometry's Hamiltonian, through PySCF's restricted Hartree-Fock."""

import re
import warnings
from dataclasses import replace
from typing import Any, NamedTuple, get_args

import numpy as np

from fermiscope.base import limits
from fermiscope.base.errors import FermiscopeError, require_choice, require_integer, warn
from fermiscope.base.files import FilePath, about, read_text
from fermiscope.base.progress import Steps
from fermiscope.base.workers import one_thread
from fermiscope.formats.hamiltonians.pyscf_objects import from_active_space, from_mean_field
from fermiscope.formats.hamiltonians.xyz import Frame, parse_frames
from fermiscope.formats.hamiltonians.xyz_comment import (
    LengthUnit,
    mentions_an_ion,
    stated_charge,
    stated_spin,
    stated_unit,
)
from fermiscope.formats.tables import undecorated
from fermiscope.operators.molecular import MolecularHamiltonian

_BASIS_FUNCTIONS = 1000
_ANGSTROMS = {"angstrom": 1.0, "nm": 10.0, "pm": 0.01}
# Basis sets whose core potential PySCF keeps under another name, by the pattern of their own.
_POTENTIALS = {
    r"(ccecp(?:he|reg|28|36)?).+": r"\1",
    r"bfdv.z": "bfd",
    r"(?:aug)?ccp(?:wc)?v(.)zpp": r"ccpv\1zpp",
    r"(?:ma)?def2.+": "def2svp",
    r"qavgvszps": "ecpqvszp",
}
# Even STO-3G gives a bare nucleus over 96% of its exact 1s energy. A basis for valence electrons gives far less.
_SHARE_OF_CORE_ENERGY = 0.9


class _Unstated(int):
    """A default of 0 that, unlike a 0 which was given, yields to the file's comment."""


_NEUTRAL = _Unstated(0)


class GeometryOptions(NamedTuple):
    """As the arguments of `read_geometry`."""

    basis: str
    charge: int | None = None
    spin: int | None = None
    active: tuple[int, int] | None = None
    unit: LengthUnit | None = None
    frame: int | None = None


def read_geometry(
    path: FilePath,
    *,
    basis: str,
    charge: int = _NEUTRAL,
    spin: int | None = None,
    active: tuple[int, int] | None = None,
    unit: LengthUnit | None = None,
    frame: int | None = None,
) -> MolecularHamiltonian:
    """Run restricted Hartree-Fock on a molecule. The charge, spin and unit default to those in the file's comment.

    Args:
        path: An .xyz file, or a list of atoms.
        basis: The name of a basis set that PySCF has, such as "sto-3g". Any core potential comes with it.
        charge: The net charge, in units of the proton's; failing the comment, 0.
        spin: Alpha minus beta electrons; failing the comment, the least possible.
        active: The (electrons, orbitals) of an active space around the highest occupied orbital.
        unit: "angstrom", "bohr", "nm" or "pm"; failing the comment, ångström.
        frame: Which of several geometries in the file, from 1. By default the last, with a warning.

    Returns:
        The Hamiltonian in the Hartree-Fock orbitals, with any frozen core folded in.
    """
    given_charge = None if charge is _NEUTRAL else charge
    with about(path):
        return parse_geometry(read_text(path), GeometryOptions(basis, given_charge, spin, active, unit, frame))


def parse_geometry(text: str, options: GeometryOptions) -> MolecularHamiltonian:
    from pyscf import mcscf

    if not options.basis or any(character in options.basis for character in "\n/\\"):
        raise FermiscopeError(f"{options.basis!r} is not the name of a basis set, such as sto-3g")
    frame = _chosen(parse_frames(undecorated(text)), options.frame)
    limits.require_within("atoms", len(frame.numbers), _BASIS_FUNCTIONS)
    unit = options.unit or stated_unit(frame.comment) or "angstrom"
    require_choice("unit", unit, get_args(LengthUnit))
    molecule = _molecule(frame, unit, options)
    most = _BASIS_FUNCTIONS if options.active else limits.ORBITALS
    limits.require_within("basis functions", int(molecule.nao), most, "use a smaller basis or --active")
    if min(molecule.nelec) < 0 or not 0 < max(molecule.nelec) <= molecule.nao:
        raise FermiscopeError(f"{molecule.nelec} alpha and beta electrons do not fit in {molecule.nao} orbitals")
    if options.active:
        _require_active_space(molecule, *options.active)
    with one_thread():
        mean_field = _hartree_fock(molecule)
        if options.active:
            active_electrons, active_orbitals = options.active
            hamiltonian = from_active_space(mcscf.CASCI(mean_field, active_orbitals, active_electrons))
        else:
            hamiltonian = from_mean_field(mean_field)
    notes = [
        f"restricted Hartree-Fock orbitals in {options.basis}, energy {mean_field.e_tot:.9f}",
        f"{molecule.natm} atoms in {unit}, charge {molecule.charge}, spin {molecule.spin}",
    ]
    if molecule.ecp:
        notes.append(f"core potentials on {', '.join(molecule.ecp)}")
    return replace(hamiltonian, notes=tuple(notes))


def _chosen(frames: list[Frame], number: int | None) -> Frame:
    if number is None:
        if len(frames) > 1:
            warn(f"the geometry has {len(frames)} frames, and the last is taken; choose one with --frame")
        return frames[-1]
    if require_integer("the frame", number, 1) > len(frames):
        raise FermiscopeError(f"there is no frame {number}; the file has {len(frames)}")
    return frames[int(number) - 1]


def _molecule(frame: Frame, unit: LengthUnit, options: GeometryOptions) -> Any:
    from pyscf import gto
    from pyscf.data.elements import ELEMENTS
    from pyscf.data.nist import BOHR

    charge = _charge(frame.comment, options.charge)
    spin = options.spin
    if spin is None:
        spin = stated_spin(frame.comment, sum(frame.numbers) - charge)
    symbols = [ELEMENTS[number] for number in frame.numbers]
    positions = frame.positions * _ANGSTROMS.get(unit, BOHR)
    try:
        with warnings.catch_warnings(action="ignore"):
            molecule = gto.M(
                atom=list(zip(symbols, positions.tolist(), strict=True)),
                basis=options.basis,
                ecp=_core_potentials(options.basis, symbols),
                charge=charge,
                spin=spin,
                verbose=0,
            )
            molecule.energy_nuc()
    except (RuntimeError, KeyError, AssertionError, ValueError, OSError, OverflowError) as error:
        reason = " ".join(str(error).split())[:120] or "no electrons are left"
        raise FermiscopeError(
            f"PySCF cannot build this molecule with basis {options.basis}, charge {charge} and spin {spin}: {reason}; "
            "check the atoms, --basis, --charge and --spin"
        ) from error
    for symbol in set(symbols) - set(molecule.ecp):
        _require_core_functions(symbol, options.basis)
    return molecule


def _charge(comment: str, given: int | None) -> int:
    stated = stated_charge(comment)
    if given is not None:
        if stated not in (None, given):
            warn(f"the geometry's comment gives the charge {stated}, but {given} is used")
        return given
    if stated is None and mentions_an_ion(comment):
        warn("the geometry's comment seems to name an ion, but the charge is taken as 0; give --charge")
    return stated or 0


def _core_potentials(basis: str, symbols: list[str]) -> dict[str, Any]:
    """Those that the basis is defined with, by element."""
    from pyscf.gto.basis import load_ecp

    name = re.sub(r"^unc|[-_ ]|@.*", "", basis.lower())
    for pattern, replacement in _POTENTIALS.items():
        match = re.fullmatch(pattern, name)
        if match:
            name = match.expand(replacement)
            break
    potentials = {}
    for symbol in dict.fromkeys(symbols):
        try:
            potential = load_ecp(name, symbol)
        except (RuntimeError, OSError, TypeError):  # PySCF's several ways to say that there is none
            continue
        if potential:
            potentials[symbol] = potential
    return potentials


def _require_core_functions(symbol: str, basis: str) -> None:
    from pyscf import gto
    from scipy.linalg import eigh

    atom = gto.M(atom=[(symbol, (0, 0, 0))], basis=basis, spin=None, verbose=0)
    nuclear_charge = atom.atom_charge(0)
    if nuclear_charge <= 2:
        return
    overlaps, directions = eigh(atom.intor("int1e_ovlp"))
    orthonormal = directions[:, overlaps > 1e-9] / np.sqrt(overlaps[overlaps > 1e-9])
    core = atom.intor("int1e_kin") + atom.intor("int1e_nuc")
    lowest = eigh(orthonormal.T @ core @ orthonormal, eigvals_only=True)[0]
    if lowest > -_SHARE_OF_CORE_ENERGY * nuclear_charge**2 / 2:
        raise FermiscopeError(
            f"{basis} has no functions for the core of {symbol}, and PySCF has no core potential (ECP) under that "
            "name; choose another basis, or build the molecule in PySCF and pass its mean field"
        )


def _hartree_fock(molecule: Any) -> Any:
    from pyscf import scf

    with Steps("Solving Hartree-Fock", expected=15) as steps:
        mean_field = scf.RHF(molecule).run(conv_tol=1e-11, max_cycle=200, chkfile=None, callback=lambda _: steps.add())
    mean_field.callback = None
    if not mean_field.converged:
        mean_field = mean_field.newton().run()
    if not mean_field.converged:
        warn("Hartree-Fock did not converge; the integrals are valid, but their orbitals are poor")
    return mean_field


def _require_active_space(molecule: Any, electrons: int, orbitals: int) -> None:
    electrons = require_integer("active electrons", electrons, 1)
    orbitals = require_integer("active orbitals", orbitals, 1)
    core, odd = divmod(molecule.nelectron - electrons, 2)
    core_fits = not odd and 0 <= core <= min(molecule.nelec)
    orbitals_fit = max(molecule.nelec) <= core + orbitals <= molecule.nao
    if not (core_fits and orbitals_fit):
        raise FermiscopeError(
            f"an active space of {electrons} electrons in {orbitals} orbitals does not fit a molecule "
            f"with {molecule.nelec} alpha and beta electrons in {molecule.nao} orbitals"
        )
