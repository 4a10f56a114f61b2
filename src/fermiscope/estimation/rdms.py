"""What the results for fermionic and qubit RDMs share."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from copy import copy
from functools import cached_property
from typing import Any

import numpy as np

from fermiscope.base.arrays import Array, unpack
from fermiscope.base.errors import FermiscopeError, warn
from fermiscope.estimation.corrected import Corrected, systematic_errors
from fermiscope.estimation.measurements import Measurements
from fermiscope.estimation.pooling import pooled_observable, uncertainty_of
from fermiscope.estimation.propagation import DRAWS, Uncertainty, propagated
from fermiscope.estimation.results import ArrayEstimate, Estimate, array_of
from fermiscope.estimation.stand_ins import StandIn
from fermiscope.estimation.tensors import Tensor
from fermiscope.estimation.uncertainty import Expectations
from fermiscope.formats.hamiltonians.objects import ObservableLike, as_observable
from fermiscope.operators.majorana import MajoranaSum
from fermiscope.operators.molecular import MolecularHamiltonian
from fermiscope.operators.register import Register
from fermiscope.operators.spaces import MajoranaSpace, Terms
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
    return pooled_observable(measured, _terms_to_read(measured.plan, given))


def _terms_to_read(plan: Plan, given: ObservableLike) -> Terms:
    register = plan.register
    observable = as_observable(given, qubits=register.qubits)
    if qubits_of(observable) != register.qubits:
        raise FermiscopeError(
            f"the observable is on {qubits_of(observable)} qubits, but the plan is for {register.qubits}"
        )
    observable = on_plans_modes(observable, plan)
    # Integrals that vanish by symmetry arrive as rounding noise, and need no setting.
    sizes = np.abs(observable.coefficients)
    terms: Terms = observable.take(sizes > _ROUNDING * sizes.max(initial=0))
    if isinstance(plan.target, FermionRDM) and plan.target.demand.is_reduced:
        return _allowed_by(plan.target.demand, Problem(terms, register).majorana_sum())
    return terms


def _on_the_means(terms: Terms, plan: Plan, means: Array) -> float:
    """From the (operators,) means of the plan's RDM."""
    assert isinstance(plan.target, RDM)
    space = plan.target.space
    problem = Problem(terms, plan.register)
    own: Terms
    if isinstance(space, MajoranaSpace):
        own = problem.majorana_sum()
        _require_order(own.degrees.max(initial=0) // 2, space.order)
        ranks = space.rank(own.indices)
    else:
        own = problem.pauli_sum()
        x, z = (unpack(bits, own.qubits).astype(bool) for bits in (own.x, own.z))
        _require_order((x | z).sum(axis=1).max(initial=0), space.order)
        letters = np.where(x, z, 2)
        ranks = np.array(
            [space.rank(np.flatnonzero(acts), row[acts]) for acts, row in zip(x | z, letters, strict=True)], int
        )
    return float(own.constant + own.coefficients @ means[ranks])


def _require_order(needed: int, measured: int) -> None:
    if needed > measured:
        raise FermiscopeError(f"within propagate an observable must be of order {measured} at most, not {needed}")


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
        systematic_error: An allowance for the bias of the worst element; 0 if no noise is known of.
        coefficients_from: As in `Plan`, if the plan's mitigation was applied.
    """

    def __init__(self, measured: Measurements, target: RDM, found: Corrected[Expectations]) -> None:
        self._measured = measured
        self._means = found.total.means
        self._drawn: Array | None = None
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
        if self._drawn is None:
            return expectation(self._measured, observable)
        plan = self._measured.plan
        return Estimate(_on_the_means(_terms_to_read(plan, observable), plan, self._drawn), 0.0, self.shots)

    def propagate(self, function: Callable[[Any], Any], *, draws: int = DRAWS, quiet: bool = False) -> ArrayEstimate:
        """Any function of the RDMs, with its errors. They include the covariances.

        Within the function, each method of the result gives a plain array or number in the place of an estimate.

        Args:
            function: From this result to a number or an array.
            draws: How often to call it with a draw of the noise. It is called about 1.4 times as often in all.
            quiet: Show no progress on a terminal or in a notebook.

        Returns:
            The function's value and errors. There is a warning if it is far from linear within the error bars.
        """

        def at(means: Array) -> Any:
            drawn = copy(self)
            drawn._drawn = means
            drawn._take(Expectations.exact(means))
            return function(StandIn(drawn))

        return array_of(*propagated(self._uncertainty, at, draws, quiet=quiet))

    @cached_property
    def _uncertainty(self) -> Uncertainty:
        assert isinstance(self._measured.plan.target, RDM)
        return uncertainty_of(self._measured, self._measured.plan.target.space, self._means)

    @abstractmethod
    def _take(self, expectations: Expectations) -> None:
        """Answer from these in the place of the measured ones."""
