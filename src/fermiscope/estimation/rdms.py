"""What the results for fermionic and qubit RDMs share."""

from abc import ABC, abstractmethod

import numpy as np

from fermiscope.base.errors import FermiscopeError, warn
from fermiscope.estimation.data import Data
from fermiscope.estimation.observables import Estimate
from fermiscope.estimation.pooling import pooled_observable
from fermiscope.estimation.tensors import Tensor
from fermiscope.estimation.uncertainty import Expectations
from fermiscope.formats.objects import as_observable
from fermiscope.operators.encodings import to_majorana
from fermiscope.operators.molecular import MolecularHamiltonian
from fermiscope.operators.pauli import PauliSum
from fermiscope.plans.targets import RDM, FermionRDM, Terms, qubits_of

_ROUNDING = 1e-12


def warn_of_unread(found: Expectations) -> None:
    if unread := np.count_nonzero(np.isnan(found.means)):
        warn(f"no setting read {unread:,} operators; the elements that need them are NaN, and `uncovered` lists them")


def expectation(data: Data, observable: object) -> Estimate:
    """Of anything whose terms the plan's settings read, or that the target's symmetries make vanish."""
    plan, register = data.plan, data.plan.register
    found = as_observable(observable, qubits=register.qubits)
    if qubits_of(found) != register.qubits:
        raise FermiscopeError(f"the observable is on {qubits_of(found)} qubits, but the plan is for {register.qubits}")
    if isinstance(found, MolecularHamiltonian) and found.spin_order == "interleaved" != register.spin_order:
        warn("the observable interleaves its spins; it is taken in the plan's blocked order")
    terms: Terms = found.to_majorana(register.spin_order) if isinstance(found, MolecularHamiltonian) else found
    # Integrals that vanish by symmetry arrive as rounding noise, and need no setting.
    terms = terms.take(np.abs(terms.coefficients) > _ROUNDING * np.abs(terms.coefficients).max(initial=0))
    if isinstance(plan.target, FermionRDM) and (demand := plan.target.demand).is_reduced:
        terms = to_majorana(terms, register.encoding) if isinstance(terms, PauliSum) else terms
        labels = np.bitwise_xor.reduce(np.append(demand.labels, 0)[terms.indices], axis=1)
        terms = terms.take(labels == demand.odd_label * (terms.degrees // 2 % 2))
    return pooled_observable(data, terms)


class RDMs(ABC):
    """RDMs of every order up to the plan's.

    Attributes:
        order: The highest order measured.
        shots: All the shots that were given.
        kept_fraction: The share of them that passed post-selection.
    """

    def __init__(self, data: Data, target: RDM) -> None:
        self._data, self.order = data, target.order
        self.shots, self.kept_fraction = data.total, data.kept_fraction

    def _checked(self, order: int | None) -> int:
        if order is not None and order not in range(1, self.order + 1):
            raise FermiscopeError(f"the plan measured orders 1 to {self.order}, not {order}")
        return int(order or self.order)

    @abstractmethod
    def packed(self, order: int | None = None) -> Tensor: ...

    @property
    def worst_std_error(self) -> float:
        """The largest error bar of any element of any order."""
        return float(np.max([self.packed(k).std_error.max() for k in range(1, self.order + 1)]))

    def expectation(self, observable: object) -> Estimate:
        """The value of any observable that the settings cover. Its error bar comes from the shots, and so
        includes the covariances that the elements' error bars cannot show."""
        return expectation(self._data, observable)
