"""Integrals from PySCF's mean-field and active-space objects, checked against the object's own energy."""

from dataclasses import replace
from math import comb
from typing import Any

import numpy as np

from fermiscope.base import limits
from fermiscope.base.arrays import Array
from fermiscope.base.errors import FermiscopeError, warn
from fermiscope.operators.molecular import Electrons, MolecularHamiltonian
from fermiscope.states.configuration_interaction import full_ci

# In hartree. PySCF converges its energies a little further than this.
_AGREEMENT = 2e-6
# Up to this many determinants, looking for a lower state than the object's takes under a second or so.
_QUICK_SECTOR = 20_000


def from_mean_field(method: Any) -> MolecularHamiltonian:
    """In the method's own orbitals: restricted, restricted open-shell or unrestricted."""
    _require_orbitals(method, method)
    if method.istype("GHF") or method.istype("DHF"):
        raise FermiscopeError("generalised Hartree-Fock mixes the spins; use RHF, ROHF or UHF")
    hamiltonian = _in_orbitals(method)
    occupations = _occupations(method, hamiltonian.orbitals)
    if occupations is None:
        return _with_environment(hamiltonian, method, None)

    counts = occupations.sum(axis=1)
    if np.allclose(counts, counts.round()) and np.allclose(occupations, occupations.round()):
        alpha, beta = counts.round().astype(int).tolist()
        hamiltonian = replace(hamiltonian, electrons=(alpha, beta))
    density = method.make_rdm1()
    own_energy = float(method.energy_tot(density))
    hamiltonian = _with_environment(hamiltonian, method, density)
    densities = occupations[:, :, None] * np.eye(hamiltonian.orbitals)
    energy = hamiltonian.mean_field_energy(densities, hamiltonian.fock(densities))
    if abs(energy - own_energy) < _AGREEMENT:
        return hamiltonian

    difference = f"the PySCF object's energy is {own_energy:.6f}, but its determinant has {energy:.6f}"
    if method.istype("KohnShamDFT"):
        return _explained(hamiltonian, f"{difference}: a density functional is no operator, and is left out")
    if getattr(method, "with_df", None) is not None:
        return _explained(hamiltonian, f"{difference}: its integrals are fitted, and exact ones are used here")
    raise FermiscopeError(
        f"{difference} with its one- and two-electron integrals, so it holds terms that are neither; "
        "build a MolecularHamiltonian from the integrals that you mean"
    )


def from_active_space(method: Any) -> MolecularHamiltonian:
    """From CASCI or CASSCF, with the core folded in."""
    from pyscf import ao2mo

    _require_orbitals(method, method._scf)
    limits.require_within("active orbitals", method.ncas, limits.ORBITALS)
    one_body, constant = method.get_h1eff()
    packed = method.get_h2eff()
    if np.ndim(one_body) == 2:
        two_body = ao2mo.restore(1, packed, method.ncas)
    else:
        two_body = np.stack([ao2mo.restore(1, block, method.ncas) for block in packed])
    solvers = getattr(method.fcisolver, "fcisolvers", [method.fcisolver])
    sectors = list(dict.fromkeys(_active_electrons(method, solver) for solver in solvers))
    hamiltonian = MolecularHamiltonian(np.asarray(one_body), two_body, float(constant), sectors[0])
    hamiltonian = _with_active_solvent(hamiltonian, method)
    if len(sectors) > 1:
        return _explained(hamiltonian, f"the object averages over the electron counts {sectors}; the first is taken")
    return _compared_with_states(hamiltonian, method)


def _require_orbitals(method: Any, mean_field: Any) -> None:
    if method.mo_coeff is None:
        raise FermiscopeError("the PySCF object has no orbitals yet; call its run() first")
    if hasattr(method.mol, "lattice_vectors") or np.iscomplexobj(method.mo_coeff):
        raise FermiscopeError("periodic or complex PySCF orbitals are not supported; pass the integrals themselves")
    orbitals = np.asarray(method.mo_coeff)
    overlaps = orbitals.swapaxes(-1, -2) @ mean_field.get_ovlp() @ orbitals
    gap = np.abs(overlaps - np.eye(orbitals.shape[-1])).max()
    if gap > 1e-5:
        raise FermiscopeError(
            f"the PySCF object's orbitals are not orthonormal, by {gap:.2g}; if its geometry changed, run it again"
        )


def _explained(hamiltonian: MolecularHamiltonian, note: str) -> MolecularHamiltonian:
    warn(note)
    return replace(hamiltonian, notes=(*hamiltonian.notes, note))


def _in_orbitals(method: Any) -> MolecularHamiltonian:
    from pyscf import ao2mo

    orbitals = np.asarray(method.mo_coeff)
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
    one_body = orbitals.swapaxes(-1, -2) @ np.asarray(method.get_hcore()) @ orbitals
    electrons = getattr(method, "nelec", None) or method.mol.nelec
    return MolecularHamiltonian(one_body, two_body, float(method.energy_nuc()), electrons)


def _occupations(method: Any, orbitals: int) -> Array | None:
    """(2, orbitals), or None if the object has orbitals but no state in them."""
    if method.mo_occ is None or np.shape(method.mo_occ)[-1] != orbitals:
        return None
    occupations = np.asarray(method.mo_occ, float)
    if occupations.ndim == 2:
        return occupations
    if method.istype("ROHF"):
        return np.stack([occupations > 0, occupations == 2]).astype(float)
    return np.stack([occupations / 2] * 2)


def _with_environment(hamiltonian: MolecularHamiltonian, method: Any, density: Array | None) -> MolecularHamiltonian:
    """Add what `energy_tot` has just counted beside the integrals: dispersion, and a solvent."""
    constants = sum(float(method.scf_summary.get(name, 0)) for name in ("dispersion", "e_cds"))
    hamiltonian = replace(hamiltonian, constant=hamiltonian.constant + constants)
    solvent = getattr(method, "with_solvent", None)
    if solvent is None:
        return hamiltonian
    if density is None:
        raise FermiscopeError("the solvent has no state to respond to; call the PySCF object's run() first")
    orbitals = np.asarray(method.mo_coeff)
    field = orbitals.swapaxes(-1, -2) @ solvent.v @ orbitals
    return _in_frozen_solvent(replace(hamiltonian, one_body=hamiltonian.one_body + field), solvent, density)


def _with_active_solvent(hamiltonian: MolecularHamiltonian, method: Any) -> MolecularHamiltonian:
    """An active space's one-electron integrals already hold the reaction field."""
    solvent = getattr(method, "with_solvent", None)
    if solvent is None:
        if getattr(method._scf, "with_solvent", None) is not None:
            return _explained(hamiltonian, "only the mean field has a solvent, so the active space has none")
        return hamiltonian
    if method.ci is None or solvent.v is None:
        raise FermiscopeError("the solvent has no state to respond to; call the PySCF object's run() first")
    state = method.ci
    if isinstance(state, list | tuple) and not hasattr(method, "weights"):
        state = state[solvent.state_id]
    return _in_frozen_solvent(hamiltonian, solvent, method.make_rdm1(ci=state))


def _in_frozen_solvent(hamiltonian: MolecularHamiltonian, solvent: Any, density: Array) -> MolecularHamiltonian:
    """With the reaction field in the integrals, the constant takes the rest of the solvent's energy."""
    in_integrals = float((solvent.v * np.asarray(density)).sum())
    hamiltonian = replace(hamiltonian, constant=hamiltonian.constant + float(solvent.e) - in_integrals)
    return _explained(
        hamiltonian, "the solvent's field is frozen as it is for the object's own state, and does not respond to others"
    )


def _active_electrons(method: Any, solver: Any) -> Electrons:
    """A solver's own charge and spin override the active space's."""
    alpha, beta = method.nelecas
    total = alpha + beta - (getattr(solver, "charge", None) or 0)
    spin = getattr(solver, "spin", None)
    if spin is None:
        spin = alpha - beta
    if (total + spin) % 2:
        raise FermiscopeError(f"the solver's spin {spin} does not fit {total} active electrons")
    return int(total + spin) // 2, int(total - spin) // 2


def _compared_with_states(hamiltonian: MolecularHamiltonian, method: Any) -> MolecularHamiltonian:
    """Solvers whose states are not CI vectors cannot be checked."""
    assert hamiltonian.electrons is not None
    size = comb(method.ncas, hamiltonian.electrons[0]) * comb(method.ncas, hamiltonian.electrons[1])
    vectors = method.ci if isinstance(method.ci, list | tuple) else [method.ci]
    if not all(isinstance(vector, np.ndarray) and vector.size == size for vector in vectors):
        return hamiltonian
    own_energies = np.ravel(getattr(method, "e_states", method.e_tot))
    energies = [_ci_energy(hamiltonian, vector) for vector in vectors]
    for energy, own_energy in zip(energies, own_energies, strict=False):
        if abs(energy - own_energy) > _AGREEMENT:
            return _explained(
                hamiltonian,
                f"the {type(method).__name__} object's energy is {own_energy:.6f}, but its CI vector has {energy:.6f} "
                "in its orbitals: they changed after it ran, or its energy holds terms that are not integrals",
            )
    if size > _QUICK_SECTOR:
        return hamiltonian
    lowest, _ = full_ci(hamiltonian)
    if lowest < min(energies) - 10 * _AGREEMENT:
        return _explained(
            hamiltonian,
            f"the object's state, at {min(energies):.6f}, is not the ground state of any spin or symmetry, "
            f"at {lowest:.6f}; to measure its own, pass its CI vector as the state and the proxy",
        )
    return hamiltonian


def _ci_energy(hamiltonian: MolecularHamiltonian, vector: Array) -> float:
    from pyscf.fci import direct_uhf

    one_body, two_body = hamiltonian.spin_blocks()
    energy = direct_uhf.energy(one_body, two_body, np.asarray(vector), hamiltonian.orbitals, hamiltonian.electrons)
    return hamiltonian.constant + float(energy)
