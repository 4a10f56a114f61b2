"""What is to be measured."""

from dataclasses import dataclass, field

import numpy as np

from fermiscope.base import limits
from fermiscope.base.arrays import Array
from fermiscope.base.errors import FermiscopeError, require_integer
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
    """⟨a†_p1 … a†_pk a_qk … a_q1⟩ for every k up to `order`."""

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
    """The density matrix of every set of at most `order` qubits."""

    order: int
    qubits: int

    def __post_init__(self) -> None:
        _check_rdm(self, "qubits")

    @property
    def space(self) -> PauliSpace:
        return PauliSpace(self.qubits, self.order)

    def needed(self) -> Array:
        return np.ones(self.space.size, bool)


Observable = MolecularHamiltonian | MajoranaSum | PauliSum
RDM = FermionRDM | QubitRDM
Target = Observable | RDM


def qubits_of(target: Target) -> int:
    if isinstance(target, MolecularHamiltonian):
        return 2 * target.orbitals
    return target.modes if isinstance(target, MajoranaSum | FermionRDM) else target.qubits
