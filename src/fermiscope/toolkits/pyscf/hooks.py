"""The methods that PySCF calls on an `fcisolver`, answered from a measurement that has been made."""

from copy import copy
from typing import Any, Self

import numpy as np

from fermiscope.base.arrays import Array
from fermiscope.base.errors import FermiscopeError
from fermiscope.operators.molecular import MolecularHamiltonian
from fermiscope.toolkits.pyscf.nevpt import HigherRDMs
from fermiscope.toolkits.pyscf.states import NEEDS_A_VECTOR, ActiveState

# PySCF mixes a natural orbital into the core or the empty ones if its occupation is within a tenth of this of 2 or 0.
_OCCUPATION_MARGIN = 1e-5
_UNSUPPORTED = {
    "make_rdm12s": "spin-resolved 2-RDMs",
    "transform_ci_for_orbital_rotation": NEEDS_A_VECTOR,
    "trans_rdm1": "transition densities",
    "trans_rdm12": "transition densities",
    "contract_2e": NEEDS_A_VECTOR,
    "absorb_h1e": NEEDS_A_VECTOR,
    "gen_linkstr": NEEDS_A_VECTOR,
    "make_hdiag": NEEDS_A_VECTOR,
}


class _UnsupportedError(FermiscopeError, AttributeError):
    """Also an AttributeError, since PySCF looks for these methods and does without them where it can."""


class Hooks:
    """A solver that spends no shots: it carries the last states to whatever integrals PySCF brings.

    In its methods `state` is the `ci` of PySCF's object, and `sizes` are the orbitals and electrons, which that knows.
    """

    nroots = 1
    spin: int | None = None
    # PySCF sets these for a molecule with a point group.
    orbsym: Array | None = None
    wfnsym: int | str | None = None

    def __init__(self, last: list[ActiveState]) -> None:
        self._last = last
        self._is_replaying = False

    def __getattr__(self, name: str) -> Any:
        if name in _UNSUPPORTED:
            raise _UnsupportedError(f"PySCFSolver does not support {_UNSUPPORTED[name]}")
        raise AttributeError(f"PySCFSolver has no attribute {name!r}")

    def dump_flags(self, verbose: object = None) -> None:
        """Called by PySCF for its log."""

    def copy(self) -> Self:
        """Called by PySCF's wrappers. The copy spends from the same account of shots."""
        return copy(self)

    def kernel(
        self, h1: Array, h2: Array, norb: int, nelec: Any, ci0: object = None, ecore: float = 0.0, **options: Any
    ) -> tuple[Any, Any]:
        """Called by PySCF for the energy, and for the object that takes the place of the CI vector."""
        return Hooks.approx_kernel(self, h1, h2, norb, nelec, ecore=ecore, **options)

    def approx_kernel(
        self, h1: Array, h2: Array, norb: int, nelec: Any, ecore: float = 0.0, **options: Any
    ) -> tuple[Any, Any]:
        """Called by PySCF within a macro-iteration, as `kernel` is. It spends no shots."""
        hamiltonian = active_hamiltonian(h1, h2, norb, nelec, ecore, self.spin)
        return as_pyscf_wants(
            [state.carried_to(hamiltonian) for state in self._last], options.get("nroots") or self.nroots
        )

    def make_rdm12(self, state: ActiveState, *sizes: object, **ignored: object) -> tuple[Array, Array]:
        """Called by PySCF for the real parts of the spin-summed 1- and 2-RDM."""
        one, two = state.rdms
        return one.copy(), two.copy()

    def make_rdm1(self, state: ActiveState, *sizes: object, **ignored: object) -> Array:
        """Called by PySCF for the 1-RDM. Occupations that noise has taken past 0 or 2 are brought back."""
        occupations, natural = np.linalg.eigh(state.rdms[0])
        return np.asarray(natural * occupations.clip(_OCCUPATION_MARGIN, 2 - _OCCUPATION_MARGIN) @ natural.T)

    def make_rdm1s(self, state: ActiveState, *sizes: object, **ignored: object) -> tuple[Array, Array]:
        """Called by PySCF for the 1-RDMs of the alpha and the beta electrons, which add up to `make_rdm1`."""
        both = Hooks.make_rdm1(self, state)  # a wrapper's would take a list of states
        excess = state.measured.estimates.spin_density().value.real
        return (both + excess) / 2, (both - excess) / 2

    def spin_square(self, state: ActiveState, *sizes: object, **ignored: object) -> tuple[float, float]:
        """Called by PySCF for the measured S², and the multiplicity 2S + 1 that it implies."""
        return state.spin_square, max(0.0, 1 + 4 * state.spin_square) ** 0.5

    def nevpt_intermediate(self, name: str, norb: int, nelec: object, state: ActiveState) -> Array:
        """Called by PySCF's NEVPT2 for "A16" or "A22", its contractions of the 4-RDM."""
        return self._higher_rdms(state).intermediate(name)

    def _make_dm123(self, state: ActiveState, *sizes: object, **ignored: object) -> list[Array]:
        """Called by PySCF's NEVPT2."""
        return self._higher_rdms(state).products

    def _higher_rdms(self, state: ActiveState) -> HigherRDMs:
        assert state.density is not None
        return state.density.rdms


def replaying(solver: Hooks, states: list[ActiveState]) -> Hooks:
    """A copy, with the same wrappers of PySCF's, that answers from these states and never measures."""
    copied = copy(solver)
    copied._last = states
    copied._is_replaying = True
    return copied


def as_pyscf_wants(states: list[ActiveState], roots: int) -> tuple[Any, Any]:
    """The energy and the state, or one of each for every root. If only one root is wanted, it fills every place."""
    if roots == 1:
        return np.float64(states[0].energy), states[0]
    states = states * (roots // len(states))
    return np.array([state.energy for state in states]), states


def active_hamiltonian(
    h1: Array, h2: Array, norb: int, nelec: Any, ecore: float, spin: int | None
) -> MolecularHamiltonian:
    """From the arguments that PySCF gives to `kernel`. The solver's `spin`, which is 2 S_z, overrides `nelec`'s."""
    from pyscf import ao2mo

    if np.ndim(h1) != 2 or np.iscomplexobj(h1):
        raise FermiscopeError("PySCFSolver needs real restricted orbitals: UCASCI and UCASSCF are not supported")
    electrons = nelec
    if spin is not None or np.ndim(nelec) == 0:
        total = int(np.sum(nelec))
        excess = total % 2 if spin is None else spin
        if (total - excess) % 2 or abs(excess) > min(total, 2 * norb - total):
            raise FermiscopeError(f"{total} electrons in {norb} orbitals cannot have the solver's spin = {spin}")
        electrons = ((total + excess) // 2, (total - excess) // 2)
    # Within a macro-iteration PySCF's integrals are symmetric only to first order.
    two_body = ao2mo.restore(1, ao2mo.restore(8, np.asarray(h2), norb), norb)
    return MolecularHamiltonian((h1 + h1.T) / 2, two_body, float(ecore), electrons)
