"""What is to be measured."""

from dataclasses import dataclass, field
from math import prod

import numpy as np

from fermiscope.base import limits
from fermiscope.base.arrays import Array
from fermiscope.base.errors import FermiscopeError, require_integer, require_real
from fermiscope.base.files import FilePath
from fermiscope.base.foreign import ForeignOperator
from fermiscope.operators.majorana import MajoranaSum
from fermiscope.operators.molecular import MolecularHamiltonian
from fermiscope.operators.pauli import PauliSum
from fermiscope.operators.spaces import MajoranaSpace, PauliSpace
from fermiscope.operators.symmetries import Symmetries
from fermiscope.schedules.coverage import Demand


def _check_rdm(target: "FermionRDM | QubitRDM", sites: str) -> None:
    order, size = require_integer("order", target.order, 1), require_integer(sites, getattr(target, sites), 1)
    object.__setattr__(target, "order", order)
    object.__setattr__(target, sites, size)
    if order > size:
        raise FermiscopeError(f"a {order}-RDM needs at least {order} {sites}, not {size}")
    limits.require_within(sites, size, limits.QUBITS)
    what = f"operators in the {order}-RDM of {size} {sites}"
    limits.require_within(what, target.space.size, limits.RDM_OPERATORS, f"lower the order or the {sites}")


@dataclass(frozen=True)
class FermionRDM:
    """⟨a†_p1 … a†_pk a_qk … a_q1⟩ for every k up to `order`.

    Attributes:
        order: The most creation operators in an element.
        modes: The number of spin orbitals.
        symmetries: What is known of the state. The elements that they forbid are 0, and are not measured.
    """

    order: int
    modes: int
    symmetries: Symmetries = field(default=Symmetries(), kw_only=True)

    def __post_init__(self) -> None:
        _check_rdm(self, "modes")
        _ = self.demand

    @property
    def space(self) -> MajoranaSpace:
        return MajoranaSpace(self.modes, self.order)

    @property
    def demand(self) -> Demand:
        return self.symmetries.demand(self.modes, self.order)

    def needed(self) -> Array:
        """For each operator of the space, whether symmetry leaves it to be measured."""
        demand = self.demand
        return np.concatenate([demand.needed(k) for k in demand.orders])


@dataclass(frozen=True)
class QubitRDM:
    """The density matrix of every set of at most `order` qubits.

    Attributes:
        order: The size of the largest sets.
        qubits: The number of qubits in all.
    """

    order: int
    qubits: int

    def __post_init__(self) -> None:
        _check_rdm(self, "qubits")

    @property
    def space(self) -> PauliSpace:
        return PauliSpace(self.qubits, self.order)

    def needed(self) -> Array:
        return np.ones(self.space.size, bool)


@dataclass(frozen=True, eq=False)
class MolecularRDM:
    """A molecule's RDMs over its spatial orbitals, summed over spin, for a state with its electron counts.

    Attributes:
        hamiltonian: Restricted integrals, in any form that `plan` takes. They give the orbitals, the electron counts,
            the proxy, and the ground state that the simulator takes by default.
        order: 2 for the 1- and 2-RDM, or 1 for the 1-RDM alone.
        symmetries: What is known of the state, such as `Symmetries.of(hamiltonian)`. The elements that they forbid
            are 0, and the others get smaller errors.
        energy_weight: The plan minimises the summed variance of the elements, plus this times that of the energy in
            Ha². A few hundred give a far better energy from the same shots, for somewhat larger errors elsewhere.
    """

    hamiltonian: MolecularHamiltonian | ForeignOperator | FilePath
    order: int = 2
    symmetries: Symmetries = field(default=Symmetries(), kw_only=True)
    energy_weight: float = field(default=0.0, kw_only=True)

    def __post_init__(self) -> None:
        object.__setattr__(self, "energy_weight", require_real("energy_weight", self.energy_weight, 0, 1e9))
        object.__setattr__(self, "order", require_integer("order", self.order, 1))
        if self.order > 2:
            raise FermiscopeError(f"a MolecularRDM has order 1 or 2, not {self.order}; FermionRDM takes any order")
        if not isinstance(self.symmetries, Symmetries):
            raise FermiscopeError("symmetries must be a Symmetries, such as Symmetries.of(hamiltonian)")


Observable = MolecularHamiltonian | MajoranaSum | PauliSum
RDM = FermionRDM | QubitRDM
Target = Observable | RDM


@dataclass(frozen=True, eq=False, repr=False)
class Observables:
    """The entries of a plan for several observables. An entry is one operator or an array of them.

    Attributes:
        names: Of the entries. Those of a list are "0", "1" and so on.
        shapes: Of the entries: () for one operator.
        operators: Each entry's in turn, flattened.
        precisions: (operators,): the standard errors that were asked for, if any were.
        predicted_errors: (operators,): those that the planned shots are expected to give on the proxy.
        predicted_systematic_errors: (operators,): the bias that a device's noise is expected to leave in each.
    """

    names: tuple[str, ...]
    shapes: tuple[tuple[int, ...], ...]
    operators: tuple[Observable, ...]
    precisions: Array | None = None
    predicted_errors: Array | None = None
    predicted_systematic_errors: Array | None = None

    def __post_init__(self) -> None:
        count = len(self.operators)
        is_named = len(set(self.names)) == len(self.names) == len(self.shapes)
        errors = (self.precisions, self.predicted_errors, self.predicted_systematic_errors)
        errors_fit = all(own is None or own.shape == (count,) for own in errors)
        if not (is_named and errors_fit and sum(map(prod, self.shapes)) == count):
            raise FermiscopeError("the plan's observables and their names do not agree")

    def __repr__(self) -> str:
        return f"Observables({', '.join(self.names)})"

    @property
    def scales(self) -> Array:
        """(operators,): factors that would give every operator the finest of the precisions."""
        if self.precisions is None:
            return np.ones(len(self.operators))
        return np.asarray(self.precisions.min() / self.precisions)


def qubits_of(target: Target) -> int:
    if isinstance(target, MolecularHamiltonian):
        return 2 * target.orbitals
    return target.modes if isinstance(target, MajoranaSum | FermionRDM) else target.qubits
