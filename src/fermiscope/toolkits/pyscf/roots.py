"""Which states PySCF's settings ask a solver for, and those states from `prepare` or by diagonalising."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Number
from typing import Any

import numpy as np

from fermiscope.base.arrays import Array
from fermiscope.base.errors import FermiscopeError, warn
from fermiscope.base.foreign import ForeignCircuit, ParameterValues, class_names
from fermiscope.base.workers import one_thread
from fermiscope.operators.molecular import MolecularHamiltonian
from fermiscope.states.configuration_interaction import full_ci
from fermiscope.states.conversions import StateLike
from fermiscope.states.sector import SectorState, occupations

Prepared = StateLike | tuple[ForeignCircuit, ParameterValues]
Prepare = Callable[[MolecularHamiltonian], Prepared | list[Prepared]]

# The last digit of an irrep's number is that in D2h or its subgroup. Larger numbers belong to linear molecules.
_ABELIAN_IRREPS = 10
# Neighbouring values of S² differ by at least 2.
_SPIN_TOLERANCE = 0.5


@dataclass(frozen=True, kw_only=True)
class Roots:
    """The lowest `count` states with these quantum numbers.

    Attributes:
        only: The one of them that is wanted, if the others are not.
        irrep: PySCF's `wfnsym`, and `irreps` those of the orbitals.
        spin_square: S², if `fix_spin` asks for one.
    """

    count: int = 1
    only: int | None = None
    irrep: int | str | None = None
    irreps: Array | None = None
    spin_square: float | None = None

    @classmethod
    def asked_of(cls, solver: Any, options: dict[str, Any], electrons: Sequence[int]) -> "Roots":
        """From what PySCF's wrappers have set on the solver, and from the `options` of their call."""
        kinds = class_names(solver)
        spin_square = None
        if "pyscf.SpinPenaltyFCISolver" in kinds:
            projection = abs(electrons[0] - electrons[1]) / 2
            spin_square = projection * (projection + 1) if solver.ss_value is None else solver.ss_value
        irrep, irreps = (
            getattr(solver, name) if options.get(name) is None else options[name] for name in ("wfnsym", "orbsym")
        )
        return cls(
            count=options.get("nroots") or solver.nroots,
            only=solver.state if "pyscf.StateSpecificFCISolver" in kinds else None,
            irrep=irrep,
            irreps=irreps,
            spin_square=spin_square,
        )

    def prepared(self, hamiltonian: MolecularHamiltonian, prepare: Prepare | None) -> list[Prepared]:
        """The states that are wanted."""
        if prepare is None:
            states: list[Any] = self._exact(hamiltonian)
        else:
            if isinstance(self.irrep, str):
                warn(f"PySCFSolver cannot check that the state from prepare has the symmetry wfnsym={self.irrep!r}")
            returned = prepare(hamiltonian)
            if self.only is not None and not _lists_states(returned):
                return [returned]  # type: ignore[list-item]
            states = list(returned) if _lists_states(returned) else [returned]  # type: ignore[arg-type]
        if len(states) < self.count or (len(states) > self.count and self.only is None):
            source = "the active space has" if prepare is None else "prepare must return a list of as many, and gave"
            raise FermiscopeError(f"PySCF asks for {self.count} roots; {source} {len(states)}")
        return states if self.only is None else [states[self.only]]

    def check_spin(self, measured: float) -> None:
        if not self._has_the_spin(measured):
            warn(f"fix_spin asks for S² = {self.spin_square:g}, but the prepared state has {measured:.2f}")

    def _exact(self, hamiltonian: MolecularHamiltonian) -> list[SectorState]:
        has_an_irrep = self.irrep is not None and self.irreps is not None
        if has_an_irrep and isinstance(self.irrep, str):
            raise FermiscopeError("give wfnsym as its number, from pyscf.symm.irrep_name2id(mol.groupname, name)")
        if self.count == 1 and self.spin_square is None:
            _, ground = full_ci(hamiltonian)
            if not has_an_irrep or self._irrep_of(ground) == self.irrep % _ABELIAN_IRREPS:  # type: ignore[operator]
                return [ground]
        return self._by_pyscf(hamiltonian, has_an_irrep)

    def _irrep_of(self, state: SectorState) -> int:
        leading = np.unravel_index(np.abs(state.amplitudes).argmax(), state.amplitudes.shape)
        strings = zip(state.electrons, leading, strict=True)
        alpha, beta = (occupations(state.orbitals, count)[row] for count, row in strings)
        return int(np.bitwise_xor.reduce(np.asarray(self.irreps)[alpha != beta] % _ABELIAN_IRREPS))

    def _by_pyscf(self, hamiltonian: MolecularHamiltonian, has_an_irrep: bool) -> list[SectorState]:
        from pyscf import fci

        solver = fci.direct_spin1.FCI().set(verbose=0)
        if has_an_irrep:
            if max(self.irrep, *self.irreps) >= _ABELIAN_IRREPS:  # type: ignore[misc]
                raise FermiscopeError("for this wfnsym or these orbitals, build the linear molecule in D2h or C2v")
            solver = fci.direct_spin1_symm.FCI().set(verbose=0, wfnsym=self.irrep, orbsym=np.asarray(self.irreps))
        sizes = (hamiltonian.orbitals, hamiltonian.electrons)
        roots = self.count
        while True:
            with one_thread():
                _, found = solver.kernel(
                    hamiltonian.one_body, hamiltonian.two_body, *sizes, nroots=roots, max_cycle=500
                )
            if not np.all(solver.converged):
                raise FermiscopeError("the active space's exact states did not converge; let prepare return them")
            vectors = found if isinstance(found, list) else [found]
            # PySCF's own penalty for the spin can stay on a state of the wrong one, so further roots are searched.
            wanted = [each for each in vectors if self._has_the_spin(solver.spin_square(each, *sizes)[0])]
            if len(wanted) >= self.count or len(vectors) < roots:
                return [SectorState(np.asarray(each), *sizes) for each in wanted[: self.count]]  # type: ignore[arg-type]
            roots *= 2

    def _has_the_spin(self, spin_square: float) -> bool:
        return self.spin_square is None or abs(spin_square - self.spin_square) < _SPIN_TOLERANCE


def _lists_states(returned: object) -> bool:
    """A list of numbers, or of rows of numbers, is one state's amplitudes."""
    return isinstance(returned, list) and not any(isinstance(each, Number | list) for each in returned)
