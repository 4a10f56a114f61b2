"""Integrals from PySCF's mean-field and active-space objects, and from a geometry."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from fermiscope.base import limits
from fermiscope.base.arrays import Array
from fermiscope.base.errors import FermiscopeError, require_integer, warn
from fermiscope.base.files import FilePath, about, read_text
from fermiscope.base.workers import one_thread
from fermiscope.operators.molecular import MolecularHamiltonian

_BASIS_FUNCTIONS = 1000


def _require_orbitals(method: Any) -> None:
    if method.mo_coeff is None:
        raise FermiscopeError("the PySCF object has no orbitals yet; call its run() first")
    if hasattr(method.mol, "lattice_vectors") or np.iscomplexobj(method.mo_coeff):
        raise FermiscopeError("periodic or complex PySCF orbitals are not supported; pass the integrals themselves")


def from_mean_field(method: Any) -> MolecularHamiltonian:
    """In the method's own orbitals: restricted, restricted open-shell or unrestricted."""
    from pyscf import ao2mo

    _require_orbitals(method)
    if method.istype("GHF"):
        raise FermiscopeError("generalised Hartree-Fock mixes the spins; use RHF, ROHF or UHF")
    orbitals = np.asarray(method.mo_coeff)
    core = method.get_hcore()
    n = orbitals.shape[-1]
    limits.require_within("orbitals", n, limits.ORBITALS, "pass a CASCI object with an active space")
    source = method.mol if method._eri is None else method._eri  # model Hamiltonians set _eri

    def transformed(left: Array, right: Array) -> Array:
        return ao2mo.restore(1, ao2mo.kernel(source, (left, left, right, right)), n)

    if orbitals.ndim == 2:
        two_body = transformed(orbitals, orbitals)
    else:
        alpha, beta = orbitals
        two_body = np.stack([transformed(alpha, alpha), transformed(alpha, beta), transformed(beta, beta)])
    one_body = orbitals.swapaxes(-1, -2) @ core @ orbitals
    electrons = getattr(method, "nelec", None) or method.mol.nelec
    return MolecularHamiltonian(one_body, two_body, float(method.energy_nuc()), electrons)


def from_active_space(method: Any) -> MolecularHamiltonian:
    """From CASCI or CASSCF, with the core folded in."""
    from pyscf import ao2mo

    _require_orbitals(method)
    limits.require_within("active orbitals", method.ncas, limits.ORBITALS)
    one_body, constant = method.get_h1eff()
    packed = method.get_h2eff()
    if np.ndim(one_body) == 2:
        two_body = ao2mo.restore(1, packed, method.ncas)
    else:
        two_body = np.stack([ao2mo.restore(1, block, method.ncas) for block in packed])
    return MolecularHamiltonian(np.asarray(one_body), two_body, float(constant), method.nelecas)


def read_geometry(
    path: FilePath, *, basis: str, charge: int = 0, spin: int | None = None, active: tuple[int, int] | None = None
) -> MolecularHamiltonian:
    """Run restricted Hartree-Fock on a molecule.

    Args:
        path: An .xyz file, in ångström.
        basis: The name of a basis set that PySCF has, such as "sto-3g".
        charge: The net charge, in units of the proton's.
        spin: Alpha minus beta electrons; by default the least possible.
        active: The (electrons, orbitals) of an active space around the highest occupied orbital.

    Returns:
        The Hamiltonian in the Hartree-Fock orbitals, with any frozen core folded in.
    """
    from pyscf import gto, mcscf, scf

    with about(path):
        atoms = _atoms(read_text(path))
        if not basis or any(character in basis for character in "\n/\\"):
            raise FermiscopeError(f"{basis!r} is not the name of a basis set, such as sto-3g")
        try:
            with warnings.catch_warnings(action="ignore"):
                molecule = gto.M(atom=atoms, basis=basis, charge=charge, spin=spin, verbose=0)
                molecule.energy_nuc()
        except (RuntimeError, KeyError, AssertionError, ValueError) as error:
            reason = " ".join(str(error).split())[:120] or "no electrons are left"
            raise FermiscopeError(
                f"PySCF cannot build this molecule with basis {basis}, charge {charge} and spin {spin}: {reason}"
            ) from error
        most = _BASIS_FUNCTIONS if active else limits.ORBITALS
        limits.require_within("basis functions", int(molecule.nao), most, "use a smaller basis or --active")
        if min(molecule.nelec) < 0 or not 0 < max(molecule.nelec) <= molecule.nao:
            raise FermiscopeError(f"{molecule.nelec} alpha and beta electrons do not fit in {molecule.nao} orbitals")
        if active:
            _require_active_space(molecule, *active)
        with one_thread():
            mean_field = scf.RHF(molecule).run(conv_tol=1e-11, max_cycle=200, chkfile=None)
            if not mean_field.converged:
                mean_field = mean_field.newton().run()
            if not mean_field.converged:
                warn(f"{path}: Hartree-Fock did not converge; the integrals are valid, but their orbitals are poor")
            if active:
                active_electrons, active_orbitals = active
                hamiltonian = from_active_space(mcscf.CASCI(mean_field, active_orbitals, active_electrons))
            else:
                hamiltonian = from_mean_field(mean_field)
        note = f"restricted Hartree-Fock orbitals in {basis}, energy {mean_field.e_tot:.9f}"
        return replace(hamiltonian, notes=(note,))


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


def _atoms(text: str) -> list[tuple[str, tuple[float, ...]]]:
    """Parsed here because PySCF's own reader evaluates coordinates as Python."""
    from pyscf.data.elements import ELEMENTS

    lines = list(enumerate(text.split("\n"), 1))
    while not lines[0][1].strip():
        lines.pop(0)
    stated = None
    _, first_line = lines[0]
    if first_line.strip().isdecimal():
        stated = int(first_line)
        lines = lines[2:]  # a comment follows the number of atoms
    atoms: list[tuple[str, tuple[float, ...]]] = []
    for number, line in lines:
        fields = line.split()
        if not fields:
            continue
        try:
            symbol = ELEMENTS[int(fields[0])] if fields[0].isdecimal() else fields[0].capitalize()
            position = tuple(float(field) for field in fields[1:4])
        except (ValueError, IndexError):
            symbol = ""
            position = ()
        if symbol not in ELEMENTS[1:] or len(position) != 3 or not np.isfinite(position).all():
            raise FermiscopeError(f"line {number}: {line.strip()[:40]!r} is not an element and three coordinates")
        atoms.append((symbol, position))
    if not atoms or stated not in (None, len(atoms)):
        raise FermiscopeError(f"line 1 announces {stated} atoms, but {len(atoms)} follow")
    limits.require_within("atoms", len(atoms), _BASIS_FUNCTIONS)
    return atoms
