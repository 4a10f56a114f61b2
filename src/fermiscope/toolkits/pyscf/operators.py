"""A PySCF object's other observables, over the same orbitals as the Hamiltonian that `as_observable` makes of it.

They have no electron counts, so that a plan takes its proxy from the Hamiltonian beside them. Units are atomic.
"""

import copy
from typing import Any, NamedTuple

import numpy as np

from fermiscope.base.arrays import Array
from fermiscope.base.errors import FermiscopeError
from fermiscope.base.foreign import ForeignOperator
from fermiscope.base.progress import track
from fermiscope.base.workers import one_thread
from fermiscope.formats.hamiltonians.objects import as_observable
from fermiscope.operators.molecular import MolecularHamiltonian

# In bohr. Central differences are then good to about 1e-7 Ha/bohr, between their third-order term and rounding.
_STEP = 5e-4
# The orbitals of a displaced mean field must be converged far below the step.
_ORBITAL_GRADIENT = 1e-9
# Two sets of orbitals span one space if no cosine between them is further from 1 than this.
_SAME_SPACE = 1e-6
# The same, a step apart.
_NEARBY_SPACE = 1e-3
# The parts of a mean field that hold on to its molecule.
_OWN_PARTS = ("with_df", "with_x2c", "grids", "nlcgrids")


class _Orbitals(NamedTuple):
    """For each spin, or for both at once: (basis functions, orbitals) coefficients."""

    cores: list[Array]
    actives: list[Array]


def dipole_moment(method: ForeignOperator) -> list[MolecularHamiltonian]:
    """The dipole moment about the origin, with that of the nuclei and of any frozen core.

    Args:
        method: A PySCF mean field, CASCI or CASSCF that has its orbitals.

    Returns:
        The x, y and z components, in e·bohr. One of those is 2.5417 debye.
    """
    molecule = _checked(method).mol
    with molecule.with_common_orig((0, 0, 0)):
        positions = molecule.intor_symmetric("int1e_r")
    of_nuclei = molecule.atom_charges() @ molecule.atom_coords()
    return [_one_body(method, -position, nuclear) for position, nuclear in zip(positions, of_nuclei, strict=True)]


def electron_number(method: ForeignOperator) -> MolecularHamiltonian:
    """The number of electrons, with those of any frozen core.

    Args:
        method: As for `dipole_moment`.

    Returns:
        The operator.
    """
    cores, actives = _orbitals_of(_checked(method))
    n = actives[0].shape[1]
    frozen = cores[0].shape[1] + cores[-1].shape[1]
    return MolecularHamiltonian(np.eye(n), np.zeros((n,) * 4), frozen)


def spin_squared(method: ForeignOperator) -> MolecularHamiltonian:
    """S², whose value is S(S + 1). It takes complex rotations to measure.

    Args:
        method: As for `dipole_moment`, but not an unrestricted active space.

    Returns:
        The operator.
    """
    method = _checked(method)
    cores, actives = _orbitals_of(method)
    n = actives[0].shape[1]
    identity = np.eye(n)
    counting = np.einsum("pq,rs->pqrs", identity, identity) / 2
    # Two electrons have s·s' = −(1 + 2 X)/4, where X exchanges their positions.
    if len(actives) == 1:
        return MolecularHamiltonian(0.75 * identity, -counting - np.einsum("ps,qr->pqrs", identity, identity))
    overlaps = actives[0].T @ _mean_field(method).get_ovlp() @ actives[1]
    if any(core.size for core in cores) or not np.allclose(overlaps @ overlaps.T, identity):
        raise FermiscopeError("S² of an unrestricted active space is not supported: its two spins span other orbitals")
    opposite = -counting - np.einsum("ps,qr->pqrs", overlaps, overlaps)
    return MolecularHamiltonian(np.stack([0.75 * identity] * 2), np.stack([counting, opposite, counting]))


def nuclear_forces(method: ForeignOperator) -> list[list[MolecularHamiltonian]]:
    """Minus the derivative of the Hamiltonian by each nuclear coordinate, with the motion of the orbitals.

    Its value is the force on any state whose energy is stationary, such as the ground state. For CASCI the core and
    active orbitals follow the mean field, which is solved again for each displacement. For CASSCF they need not, since
    the converged energy is stationary in them too.

    Args:
        method: As for `dipole_moment`.

    Returns:
        For each atom, the x, y and z components, in Ha/bohr.
    """
    atoms = _checked(method).mol.natm
    if hasattr(method, "with_solvent") or hasattr(_mean_field(method), "with_solvent"):
        raise FermiscopeError("nuclear forces in a solvent are not supported")
    forces = []
    with one_thread():
        for step in track("Displacing the nuclei", _STEP * np.eye(3 * atoms).reshape(-1, atoms, 3), 3 * atoms):
            ahead = _displaced(method, step)
            behind = _displaced(method, -step)
            one_body = (behind.one_body - ahead.one_body) / (2 * _STEP)
            two_body = (behind.two_body - ahead.two_body) / (2 * _STEP)
            forces.append(MolecularHamiltonian(one_body, two_body, (behind.constant - ahead.constant) / (2 * _STEP)))
    return [forces[3 * atom : 3 * atom + 3] for atom in range(atoms)]


def _checked(method: Any) -> Any:
    if not (hasattr(method, "mo_coeff") and hasattr(method, "get_hcore")):
        raise FermiscopeError(f"a {type(method).__name__} is not a PySCF mean field, CASCI or CASSCF")
    as_observable(method)  # it refuses what has no Hamiltonian
    if method.mol.natm == 0:
        raise FermiscopeError("this PySCF object is a model without atoms")
    return method


def _mean_field(method: Any) -> Any:
    return method._scf if hasattr(method, "ncas") else method


def _by_spin(coefficients: Any) -> Array:
    """(1 or 2, basis functions, orbitals)."""
    return np.reshape(coefficients, (-1, *np.shape(coefficients)[-2:]))


def _orbitals_of(method: Any) -> _Orbitals:
    by_spin = _by_spin(method.mo_coeff)
    frozen = np.broadcast_to(getattr(method, "ncore", 0), len(by_spin))
    active = getattr(method, "ncas", by_spin.shape[2])
    cores = [own[:, :count] for own, count in zip(by_spin, frozen, strict=True)]
    actives = [own[:, count : count + active] for own, count in zip(by_spin, frozen, strict=True)]
    return _Orbitals(cores, actives)


def _one_body(method: Any, matrix: Array, constant: float) -> MolecularHamiltonian:
    """From a matrix over the basis functions."""
    cores, actives = _orbitals_of(method)
    of_core = sum(np.trace(core.T @ matrix @ core) for core in (cores[0], cores[-1]))
    by_spin = np.stack([active.T @ matrix @ active for active in actives])
    n = by_spin.shape[1]
    if len(by_spin) == 1:
        return MolecularHamiltonian(by_spin[0], np.zeros((n,) * 4), constant + of_core)
    return MolecularHamiltonian(by_spin, np.zeros((3, *(n,) * 4)), constant + of_core)


def _displaced(method: Any, step: Array) -> MolecularHamiltonian:
    """The Hamiltonian once the nuclei have moved by (atoms, 3), in the orbitals nearest to the method's own."""
    from pyscf import mcscf

    field = _mean_field(method)
    molecule = method.mol.copy()
    molecule.verbose = 0
    molecule.unit = "Bohr"
    # A mean field that is adapted to a point group needs one, and a step may leave only the trivial one.
    molecule.set_geom_(method.mol.atom_coords() + step, symmetry=molecule.symmetry and "C1")
    moved = copy.copy(field)
    for name in _OWN_PARTS:
        if getattr(field, name, None) is not None:
            setattr(moved, name, copy.copy(getattr(field, name)))
    moved.reset(molecule).set(verbose=0, chkfile=None, scf_summary={}, irrep_nelec={})

    overlap = moved.get_ovlp()
    carried = np.stack([_orthonormalized(own, overlap) for own in _by_spin(method.mo_coeff)])
    if field is method:
        moved.mo_coeff = carried.reshape(np.shape(method.mo_coeff))
        return _integrals(moved)

    space = mcscf.CASCI if len(carried) == 1 else mcscf.UCASCI
    is_stationary = hasattr(method, "mc1step") or method.ncas == carried.shape[2]
    if is_stationary and getattr(method, "frozen", None) is not None:
        raise FermiscopeError("nuclear forces of CASSCF with orbitals left unoptimised (frozen) are not supported")
    if not is_stationary:
        carried = _following_the_field(method, moved, carried)
    active_space = space(moved, method.ncas, method.nelecas, method.ncore)
    active_space.mo_coeff = carried.reshape(np.shape(method.mo_coeff))
    return _integrals(active_space)


def _integrals(method: Any) -> MolecularHamiltonian:
    hamiltonian = as_observable(method)
    assert isinstance(hamiltonian, MolecularHamiltonian)
    return hamiltonian


def _orthonormalized(orbitals: Array, overlap: Array) -> Array:
    """Löwdin's: the nearest orbitals that are orthonormal under this overlap."""
    squares, directions = np.linalg.eigh(orbitals.T @ overlap @ orbitals)
    return np.asarray(orbitals @ (directions / np.sqrt(squares)) @ directions.T)


def _following_the_field(method: Any, moved: Any, carried: Array) -> Array:
    """`carried`, with its core, active and empty orbitals turned into the spaces of the displaced mean field's."""
    field = method._scf
    moved.run(field.make_rdm1(), conv_tol=1e-13, conv_tol_grad=_ORBITAL_GRADIENT, max_cycle=200)
    if np.linalg.norm(moved.get_grad(moved.mo_coeff, moved.mo_occ)) > 100 * _ORBITAL_GRADIENT:
        raise FermiscopeError("the mean field did not converge for displaced nuclei, so the forces are not known")
    followed = carried.copy()
    cores, _ = _orbitals_of(method)
    for spin, core in enumerate(cores):
        boundaries = [core.shape[1], core.shape[1] + method.ncas]
        for columns in filter(len, np.split(np.arange(carried.shape[2]), boundaries)):
            own = _by_spin(method.mo_coeff)[spin][:, columns]
            _nearest_among(_by_spin(field.mo_coeff)[spin], own, field.get_ovlp(), _SAME_SPACE)
            displaced = _by_spin(moved.mo_coeff)[spin]
            nearest = _nearest_among(displaced, carried[spin][:, columns], moved.get_ovlp(), _NEARBY_SPACE)
            followed[spin][:, columns] = nearest
    return followed


def _nearest_among(canonical: Array, orbitals: Array, overlap: Array, tolerance: float) -> Array:
    """The orbitals nearest to these, in the span of as many canonical ones. An error if they are not near."""
    cosines = canonical.T @ overlap @ orbitals
    chosen = np.argsort(-(cosines**2).sum(axis=1))[: orbitals.shape[1]]
    left, singular_values, right = np.linalg.svd(cosines[chosen])
    if singular_values.min() < 1 - tolerance:
        raise FermiscopeError(
            "nuclear forces of CASCI need a core and an active space made of the mean field's own orbitals, with no "
            "degenerate level split between them; use CASSCF"
        )
    return np.asarray(canonical[:, chosen] @ left @ right)
