"""What `PySCFSolver` knows of one active space's state. PySCF carries it around in place of a CI vector."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NoReturn

import numpy as np

from fermiscope.base.arrays import Array
from fermiscope.base.errors import FermiscopeError
from fermiscope.base.workers import one_thread
from fermiscope.estimation.molecular_rdms import MolecularRDMs
from fermiscope.operators.molecular import MolecularHamiltonian
from fermiscope.plans.counts import Counts
from fermiscope.plans.plan import Plan
from fermiscope.states.sector import SectorState
from fermiscope.states.spin_free_ci import cisd_in
from fermiscope.toolkits.pyscf.nevpt import HigherRDMs
from fermiscope.toolkits.pyscf.tomography import Tomography

# In Hartree. Any state is taken to turn by at least the change of an integral over this, even one that the
# guide says nothing about.
_GAP = 1.0
_DEVIATIONS = 3

NEEDS_A_VECTOR = "methods that need a CI vector, such as second-order CASSCF (newton)"


@dataclass(frozen=True, eq=False)
class Guide:
    """CISD in fixed orbitals. It changes smoothly with the integrals, and so shows how far a state has moved."""

    hamiltonian: MolecularHamiltonian
    columns: Array
    state: SectorState
    rdms: tuple[Array, Array]

    @classmethod
    def of(cls, hamiltonian: MolecularHamiltonian, columns: Array) -> "Guide":
        from pyscf.fci.direct_spin1 import make_rdm12

        with one_thread():
            state = cisd_in(hamiltonian, columns)
            return cls(hamiltonian, columns, state, make_rdm12(state.amplitudes, state.orbitals, state.electrons))

    def angle_to(self, other: "Guide") -> float:
        overlap = float(abs(np.vdot(self.state.amplitudes, other.state.amplitudes)))
        one_body = self.hamiltonian.one_body - other.hamiltonian.one_body
        one_body = one_body - np.trace(one_body) / len(one_body) * np.eye(len(one_body))  # the rest is a constant
        largest_change = max(
            np.abs(one_body).max(), np.abs(self.hamiltonian.two_body - other.hamiltonian.two_body).max()
        )
        return float(max(np.arccos(min(1.0, overlap)), largest_change / _GAP))


@dataclass(frozen=True, eq=False)
class Measured:
    """One measurement of the 1- and 2-RDM, and the guide for the same integrals."""

    plan: Plan
    estimates: MolecularRDMs
    guide: Guide

    @cached_property
    def rdms(self) -> tuple[Array, Array]:
        """Their real parts, in PySCF's order."""
        return self.estimates.to_pyscf(1).value.real, self.estimates.to_pyscf(2).value.real


@dataclass(frozen=True, eq=False)
class MeasuredDensity:
    """One measurement for NEVPT2.

    Attributes:
        redraw: In a replica, the source of one more draw of the shot noise.
    """

    hamiltonian: MolecularHamiltonian
    tomography: Tomography
    counts: Counts
    redraw: np.random.Generator | None = None

    @cached_property
    def rdms(self) -> HigherRDMs:
        return HigherRDMs(self.hamiltonian, self.tomography.density(self.counts, self.redraw))


@dataclass(frozen=True)
class Agreement:
    """How far the measured 2-RDM has followed the guide's, over the iterations of one run.

    Attributes:
        overlap: The summed products of the measured changes with the guide's.
        expected: The summed squares of the guide's.
    """

    overlap: float = 0.0
    expected: float = 0.0

    def after(self, measured_change: Array, guides_change: Array) -> "Agreement":
        overlap = float(np.vdot(guides_change, measured_change))
        expected = float(np.vdot(guides_change, guides_change))
        return Agreement(self.overlap + overlap, self.expected + expected)

    @property
    def trust(self) -> float:
        """From 0 to 1. Until the measurements have shown that the state follows the guide, it is not assumed to."""
        if not self.expected:
            return 0.0
        return min(1.0, max(0.0, self.overlap / self.expected))


@dataclass(eq=False, repr=False)
class ActiveState:
    """A measurement, carried to nearby integrals by the trusted share of the change in the guide's RDMs.

    Attributes:
        earlier: How many measurements of the same run came before.
        foreseen: How many of the last ones in a row gave the energy that the one before had been carried to.
        density: What NEVPT2 needs, once it has been measured.
    """

    hamiltonian: MolecularHamiltonian
    measured: Measured
    agreement: Agreement = Agreement()
    earlier: int = 0
    foreseen: int = 0
    density: MeasuredDensity | None = None

    def __repr__(self) -> str:
        return f"ActiveState({self.hamiltonian.orbitals} orbitals, from {self.measured.estimates.shots} shots)"

    def __iter__(self) -> NoReturn:
        raise FermiscopeError(
            "this is one state; for state averaging, set the solver first and call state_average_ then"
        )

    def ravel(self) -> NoReturn:
        raise FermiscopeError(f"PySCFSolver does not support {NEEDS_A_VECTOR}")

    def carried_to(self, hamiltonian: MolecularHamiltonian) -> "ActiveState":
        return replace(self, hamiltonian=hamiltonian, density=None)

    def measured_again(self, measured: Measured) -> "ActiveState":
        """`measured` is for these integrals."""
        guides_change = self.guide.rdms[1] - self.measured.guide.rdms[1]
        agreement = self.agreement.after(measured.rdms[1] - self.measured.rdms[1], guides_change)
        before = self.measured.estimates.expectation(self.hamiltonian)
        now = measured.estimates.expectation(self.hamiltonian)
        is_foreseen = abs(now.value - self.energy) < _DEVIATIONS * np.hypot(before.std_error, now.std_error)
        foreseen = self.foreseen + 1 if is_foreseen else 0
        return ActiveState(self.hamiltonian, measured, agreement, self.earlier + 1, foreseen)

    def with_rdms(self, estimates: MolecularRDMs) -> "ActiveState":
        return replace(self, measured=replace(self.measured, estimates=estimates))

    @cached_property
    def guide(self) -> Guide:
        if self.hamiltonian is self.measured.guide.hamiltonian:
            return self.measured.guide
        return Guide.of(self.hamiltonian, self.measured.guide.columns)

    @cached_property
    def rdms(self) -> tuple[Array, Array]:
        changes = zip(self.measured.rdms, self.guide.rdms, self.measured.guide.rdms, strict=True)
        one, two = (seen + self.agreement.trust * (now - then) for seen, now, then in changes)
        return one, two

    @property
    def spin_square(self) -> float:
        one, two = self.rdms
        electrons = np.trace(one)
        return float(electrons * (4 - electrons) / 4 - np.einsum("pqqp", two) / 2)

    @property
    def energy(self) -> float:
        one, two = self.rdms
        integrals = self.hamiltonian
        return float(integrals.constant + np.vdot(integrals.one_body, one) + np.vdot(integrals.two_body, two) / 2)


def states_in(ci: ActiveState | Sequence[ActiveState]) -> list[ActiveState]:
    """From the `ci` of a method with one root or several."""
    return list(ci) if isinstance(ci, Sequence) else [ci]
