"""The methods that PySCF calls on an `fcisolver`, answered from a measurement that has been made."""

from typing import Any

import numpy as np

from fermiscope.base.arrays import Array
from fermiscope.base.errors import FermiscopeError
from fermiscope.operators.molecular import MolecularHamiltonian
from fermiscope.toolkits.pyscf.nevpt import HigherRDMs
from fermiscope.toolkits.pyscf.states import NEEDS_A_VECTOR, ActiveState

# PySCF mixes a natural orbital into the core or the empty ones if its occupation is within a tenth of this of 2 or 0.
_OCCUPATION_MARGIN = 1e-5
_UNSUPPORTED = {
    "weights": "state averaging",
    "copy": "fix_spin or other wrappers that copy it; let prepare return the state that you want",
    "make_rdm1s": "spin densities",
    "make_rdm12s": "spin-resolved RDMs",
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
    """A solver that spends no shots: it carries the last state to whatever integrals PySCF brings.

    In its methods `state` is the `ci` of PySCF's object, and `sizes` are the orbitals and electrons, which that knows.
    """

    nroots = 1
    # PySCF sets these for a molecule with a point group.
    orbsym: Array | None = None
    wfnsym: int | str | None = None

    def __init__(self, last: ActiveState | None) -> None:
        self._last = last

    def __getattr__(self, name: str) -> Any:
        if name in _UNSUPPORTED:
            raise _UnsupportedError(f"PySCFSolver does not support {_UNSUPPORTED[name]}")
        raise AttributeError(f"PySCFSolver has no attribute {name!r}")

    def dump_flags(self, verbose: object = None) -> None:
        pass  # PySCF's wrappers call it, and must get as far as `kernel` to be refused by name

    def kernel(
        self, h1: Array, h2: Array, norb: int, nelec: Any, ci0: object = None, ecore: float = 0.0, **ignored: object
    ) -> tuple[float, ActiveState]:
        """Called by PySCF for the energy, and for the object that takes the place of the CI vector."""
        return self.approx_kernel(h1, h2, norb, nelec, ecore)

    def approx_kernel(
        self, h1: Array, h2: Array, norb: int, nelec: Any, ecore: float = 0.0, **ignored: object
    ) -> tuple[float, ActiveState]:
        """Called by PySCF within a macro-iteration, as `kernel` is. It spends no shots."""
        assert self._last is not None
        state = self._last.carried_to(active_hamiltonian(h1, h2, norb, nelec, ecore))
        return state.energy, state

    def make_rdm12(self, state: ActiveState, *sizes: object) -> tuple[Array, Array]:
        """Called by PySCF for the real parts of the spin-summed 1- and 2-RDM."""
        one, two = state.rdms
        return one.copy(), two.copy()

    def make_rdm1(self, state: ActiveState, *sizes: object) -> Array:
        """Called by PySCF for the 1-RDM. Occupations that noise has taken past 0 or 2 are brought back."""
        occupations, natural = np.linalg.eigh(state.rdms[0])
        return np.asarray(natural * occupations.clip(_OCCUPATION_MARGIN, 2 - _OCCUPATION_MARGIN) @ natural.T)

    def spin_square(self, state: ActiveState, *sizes: object) -> tuple[float, float]:
        """Called by PySCF for the measured S², and the multiplicity 2S + 1 that it implies."""
        one, two = state.rdms
        electrons = np.trace(one)
        square = float(electrons * (4 - electrons) / 4 - np.einsum("pqqp", two) / 2)
        return square, max(0.0, 1 + 4 * square) ** 0.5

    def nevpt_intermediate(self, name: str, norb: int, nelec: object, state: ActiveState) -> Array:
        """Called by PySCF's NEVPT2 for "A16" or "A22", its contractions of the 4-RDM."""
        return self._higher_rdms(state).intermediate(name)

    def _make_dm123(self, state: ActiveState, *sizes: object) -> list[Array]:
        """Called by PySCF's NEVPT2."""
        return self._higher_rdms(state).products

    def _higher_rdms(self, state: ActiveState) -> HigherRDMs:
        assert state.density is not None
        return state.density.rdms


def active_hamiltonian(h1: Array, h2: Array, norb: int, nelec: Any, ecore: float) -> MolecularHamiltonian:
    """From the arguments that PySCF gives to `kernel`."""
    from pyscf import ao2mo

    if np.ndim(h1) != 2 or np.iscomplexobj(h1):
        raise FermiscopeError("PySCFSolver needs real restricted orbitals: UCASCI and UCASSCF are not supported")
    electrons = (nelec - nelec // 2, nelec // 2) if np.ndim(nelec) == 0 else nelec
    # Within a macro-iteration PySCF's integrals are symmetric only to first order.
    two_body = ao2mo.restore(1, ao2mo.restore(8, np.asarray(h2), norb), norb)
    return MolecularHamiltonian((h1 + h1.T) / 2, two_body, float(ecore), electrons)
