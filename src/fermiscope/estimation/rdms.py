"""What the results for fermionic and qubit RDMs share."""

from abc import ABC, abstractmethod

import numpy as np

from fermiscope.base.errors import FermiscopeError, warn
from fermiscope.estimation.corrected import Corrected, systematic_errors
from fermiscope.estimation.measurements import Measurements
from fermiscope.estimation.pooling import pooled_observable
from fermiscope.estimation.results import Estimate
from fermiscope.estimation.tensors import Tensor
from fermiscope.estimation.uncertainty import Expectations
from fermiscope.formats.hamiltonians.objects import ObservableLike, as_observable
from fermiscope.operators.majorana import MajoranaSum
from fermiscope.operators.molecular import MolecularHamiltonian
from fermiscope.operators.register import Register
from fermiscope.operators.spaces import Terms
from fermiscope.operators.spin_orders import is_plainly_in, other_order
from fermiscope.plans.plan import Plan
from fermiscope.plans.problem import Problem
from fermiscope.plans.spin_order import on_register, stated_spin_order
from fermiscope.plans.targets import RDM, FermionRDM, Observable, qubits_of
from fermiscope.schedules.coverage import Demand

_ROUNDING = 1e-12


def warn_of_unread(expectations: Expectations) -> None:
    unread = np.count_nonzero(np.isnan(expectations.means))
    if unread:
        warn(f"no setting read {unread:,} operators; the elements that need them are NaN, and `uncovered` lists them")


def expectation(measured: Measurements, given: ObservableLike) -> Estimate:
    """Of anything whose terms the plan's settings read, or that the target's symmetries make vanish."""
    target = measured.plan.target
    register = measured.plan.register
    observable = as_observable(given, qubits=register.qubits)
    if qubits_of(observable) != register.qubits:
        raise FermiscopeError(
            f"the observable is on {qubits_of(observable)} qubits, but the plan is for {register.qubits}"
        )
    observable = on_plans_modes(observable, measured.plan)
    # Integrals that vanish by symmetry arrive as rounding noise, and need no setting.
    sizes = np.abs(observable.coefficients)
    terms: Terms = observable.take(sizes > _ROUNDING * sizes.max(initial=0))
    if isinstance(target, FermionRDM) and target.demand.is_reduced:
        terms = _allowed_by(target.demand, Problem(terms, register).majorana_sum())
    return pooled_observable(measured, terms)


def on_plans_modes(observable: Observable, plan: Plan) -> Terms:
    """Converted to the plan's spin order if the observable has one of its own, with a warning where that is a guess."""
    spin_order = plan.register.spin_order
    own_order = stated_spin_order(observable)
    # An RDM's plan is blocked by default, even if its state is not.
    if plan.problem.is_rdm and spin_order == "blocked" and own_order == "interleaved":
        warn(
            "the observable interleaves its spins, and is converted to the plan's blocked order; "
            "if your state interleaves them too, plan with --spin-order interleaved"
        )
    if isinstance(observable, MolecularHamiltonian):
        return observable.to_majorana(spin_order)
    if own_order is None and plan.problem.is_fermionic and _looks_reordered(observable, plan.register):
        other = other_order(spin_order)
        warn(
            f"the observable looks like a Hamiltonian in {other} spin order, but the plan's is {spin_order}; it names "
            f"its qubits or modes, so it is not converted. Give its integrals, or plan with --spin-order {other}"
        )
    return on_register(observable, plan.register)


def _looks_reordered(terms: Terms, register: Register) -> bool:
    try:
        fermionic = Problem(terms, register).majorana_sum()
    except FermiscopeError:
        return False  # a Pauli sum that changes the parity is no Hamiltonian
    return is_plainly_in(fermionic, other_order(register.spin_order))


def _allowed_by(demand: Demand, terms: MajoranaSum) -> MajoranaSum:
    labels = np.bitwise_xor.reduce(np.append(demand.labels, 0)[terms.indices], axis=1)
    return terms.take(labels == demand.odd_label * (terms.degrees // 2 % 2))


class RDMs(ABC):
    """RDMs of every order up to the plan's.

    Attributes:
        order: The highest order measured.
        shots: All the shots that were given.
        kept_fraction: The share of them that passed post-selection.
        systematic_error: An allowance for the bias of the worst element; 0 for a plan without a device.
        coefficients_from: As in `Plan`, if the plan's mitigation was applied.
    """

    def __init__(self, measured: Measurements, target: RDM, found: Corrected[Expectations]) -> None:
        self._measured = measured
        self.order = target.order
        self.shots = measured.total
        self.kept_fraction = measured.kept_fraction
        self.coefficients_from = measured.coefficients_from
        # An element is an average of operators with signs, so it is no worse than the worst of them. The signal of
        # an operator is at most 1.
        allowances = systematic_errors(measured, found, found.total.means - 1, np.asarray)
        self.systematic_error = float(np.nanmax(allowances, initial=0))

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

    def expectation(self, observable: ObservableLike) -> Estimate:
        """The value of any observable that the settings cover. Its error bar comes from the shots, and so
        includes the covariances that the elements' error bars cannot show.

        Args:
            observable: Anything that `as_observable` takes.

        Returns:
            Its estimate from the same shots.
        """
        return expectation(self._measured, observable)
