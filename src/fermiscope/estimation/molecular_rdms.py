"""The spin-summed RDMs from orbital rotations. Every element is linear in the entries of `spin_summed_fit`."""

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from fermiscope.base.arrays import Array, spans
from fermiscope.base.errors import FermiscopeError
from fermiscope.base.workers import one_thread
from fermiscope.estimation.corrected import biases, systematic_errors
from fermiscope.estimation.measurements import Measurements
from fermiscope.estimation.propagation import DRAWS, Uncertainty, propagated, root_of
from fermiscope.estimation.results import ArrayEstimate, Estimate, array_of
from fermiscope.estimation.runs import beyond_the_shots
from fermiscope.estimation.spin_summed_fit import fitted, on_the_even_mixture
from fermiscope.estimation.stand_ins import StandIn
from fermiscope.estimation.tensors import Tensor
from fermiscope.formats.hamiltonians.objects import ObservableLike, as_observable
from fermiscope.operators.molecular import MolecularHamiltonian
from fermiscope.operators.spin_free import SpinFreeSpace
from fermiscope.plans.estimators import SpinSummedRDM
from fermiscope.plans.problem import Problem
from fermiscope.plans.spin_order import on_register
from fermiscope.plans.targets import qubits_of
from fermiscope.solving.rare_outcomes import unseen_allowance

_ELEMENTS_AT_ONCE = 1000


class MolecularRDMs:
    """The spin-summed RDMs of the part of the state that has the plan's electron counts.

    Wherever an order may be given, it is the highest by default.

    Attributes:
        order: The highest order measured.
        orbitals: The number n of spatial orbitals.
        shots: All the shots that were given.
        kept_fraction: The share of them that had the plan's electron counts.
        coefficients_from: As in `Plan`, if the plan's mitigation was applied.
    """

    def __init__(self, estimator: SpinSummedRDM, measured: Measurements) -> None:
        plan = measured.plan
        assert plan.electrons is not None
        self.order = estimator.order
        self.orbitals = plan.register.orbitals
        self.shots = measured.total
        self.kept_fraction = measured.kept_fraction
        self.coefficients_from = measured.coefficients_from
        self._measured = measured
        self._problem = plan.problem
        self._electrons = sum(plan.electrons)
        self._space = SpinFreeSpace.allowed_by(estimator.symmetries, plan.register.spin_modes)
        with one_thread():
            self._fit = fitted(estimator, measured, self._space)
        self._means = self._fit.entries.values
        self._covariance = self._fit.entries.seen_covariance
        self._maps = _maps_of(self._space, self._electrons)
        self._is_a_draw = False

    def __repr__(self) -> str:
        return f"MolecularRDMs(order={self.order}, {self.orbitals} orbitals, {self.shots} shots)"

    @property
    def worst_std_error(self) -> float:
        """The largest error bar of any element of any order."""
        return max(float(self.to_ffsim(order).std_error.max()) for order in range(1, self.order + 1))

    @property
    def systematic_error(self) -> float:
        """An allowance for the bias of the worst element; 0 if no noise is known of."""
        if not self._measured.knows_of_noise:
            return 0.0
        return float(self._allowances(self._elements(None)).max())

    def _variances(self, rows: Any) -> Array:
        """Of the values that these (values, entries) rows make of the entries, with rare outcomes and drift."""
        if self._is_a_draw:
            return np.zeros(rows.shape[0])
        forms = (self._covariance, self._fit.squared_jumps)
        seen, squared_jumps = ((rows.conj() * (rows @ form)).sum(axis=1).real.clip(min=0) for form in forms)
        steady = seen + unseen_allowance(seen, squared_jumps)
        drift = beyond_the_shots((rows @ self._fit.entries.run_shifts.T).T, steady)
        return np.asarray(steady + (np.abs(drift) ** 2).sum(axis=0))

    def _allowances(self, rows: Any) -> Array:
        """Of the same values."""
        on_mixture = rows @ self._of_the_even_mixture
        return systematic_errors(self._measured, self._fit.found, on_mixture, lambda means: rows @ self._entries(means))

    def _entries(self, means: Array) -> Array:
        """From (K, features) means."""
        return np.tensordot(means, self._fit.weights, 2)

    def _tensor(self, elements: Any, order: int) -> Tensor:
        variances = [self._variances(elements[rows]) for rows in spans(elements.shape[0], _ELEMENTS_AT_ONCE)]
        shape = (self.orbitals,) * 2 * order
        return Tensor((elements @ self._means).reshape(shape), np.sqrt(np.concatenate(variances)).reshape(shape))

    def to_ffsim(self, order: int | None = None) -> Tensor:
        """As `ffsim.rdms`: rdm1[p, q] = ⟨p† q⟩ and rdm2[p, q, r, s] = ⟨p† r† s q⟩, summed over spin.

        Args:
            order: 1 or 2.

        Returns:
            Complex values and their errors, of shape (n, n) or (n, n, n, n).
        """
        return self._tensor(self._elements(order), order or self.order)

    def to_pyscf(self, order: int | None = None) -> Tensor:
        """As `make_rdm12`: dm1[p, q] = ⟨q† p⟩ and dm2[p, q, r, s] = ⟨p† r† s q⟩, summed over spin.

        Args:
            order: 1 or 2.

        Returns:
            As `to_ffsim`. For real orbitals PySCF wants `.value.real`.
        """
        value, std_error = self.to_ffsim(order)
        if value.ndim == 2:
            return Tensor(value.T, std_error.T)
        return Tensor(value, std_error)

    def spin_density(self) -> Tensor:
        """The 1-RDM of the alpha electrons less that of the beta ones, as in `to_pyscf`. It is from the same shots.

        Returns:
            Complex values and their errors, of shape (n, n).
        """
        value, std_error = self._tensor(self._maps.spin_density, 1)
        return Tensor(value.T, std_error.T)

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
        return array_of(
            *propagated(self._uncertainty, lambda means: function(StandIn(self._at(means))), draws, quiet=quiet)
        )

    def expectation(self, observable: ObservableLike) -> Estimate:
        """The value of an observable that treats both spins alike, with the covariances in its error bar.

        Args:
            observable: Anything that `as_observable` takes, of at most the measured order.

        Returns:
            Its estimate from the same shots.
        """
        integrals = as_integrals(observable, self._problem)
        if integrals is None or not integrals.is_restricted:
            raise FermiscopeError("spin-summed RDMs give only observables that treat both spins alike; use FermionRDM")
        if integrals.two_body.any():
            self._elements(2)
        vector = self._on_the_entries(integrals)
        value = integrals.constant + float(vector @ self._means)
        variance = self._variances(vector[None]).item()
        systematic_error = 0.0 if self._is_a_draw else self._allowances(vector[None]).item()
        return Estimate(
            value,
            variance**0.5,
            self.shots,
            self.kept_fraction,
            systematic_error,
            coefficients_from=self.coefficients_from,
        )

    def arrays(self) -> dict[str, Array]:
        """The result as `save_result` writes it.

        Returns:
            rdm1, rdm1_std_error and so on, as `to_pyscf` gives them, and systematic_error.
        """
        arrays = {"systematic_error": np.array(self.systematic_error)}
        for order in range(1, self.order + 1):
            arrays[f"rdm{order}"], arrays[f"rdm{order}_std_error"] = self.to_pyscf(order)
        return arrays

    def deviations(self, rng: np.random.Generator) -> list[Array]:
        """One random draw of the estimate's error, for a resampling of your own. `propagate` is simpler.

        Args:
            rng: The source of the draw.

        Returns:
            For each order, a tensor like the value of `to_ffsim`, normal with the estimate's covariance.
        """
        scatter = self._uncertainty.scatter
        drawn = rng.normal(size=len(scatter)) @ scatter
        return [(self._elements(k) @ drawn).reshape((self.orbitals,) * 2 * k) for k in range(1, self.order + 1)]

    def _on_the_entries(self, integrals: MolecularHamiltonian) -> Array:
        folded = self._space.folded(integrals, self._electrons)
        return np.pad(folded, (0, len(self._means) - len(folded)))

    def _at(self, means: Array) -> "MolecularRDMs":
        """With other entries, and without errors."""
        drawn = copy(self)
        drawn._means = means
        drawn._is_a_draw = True
        return drawn

    @cached_property
    def _of_the_even_mixture(self) -> Array:
        """Its entries. Faults that post-selection misses move the estimate toward them."""
        assert self._problem.electrons is not None
        return self._entries(
            np.tile(on_the_even_mixture(self._space, self._problem.electrons), (len(self._fit.weights), 1))
        )

    @cached_property
    def _uncertainty(self) -> Uncertainty:
        with one_thread():
            scatter, jumps = map(root_of, (self._covariance, self._fit.squared_jumps))
        drift = beyond_the_shots(self._fit.entries.run_shifts, np.zeros(len(self._means)))
        losses, doubts = biases(self._measured, self._fit.found, self._of_the_even_mixture, self._entries)
        scatter = np.vstack([scatter, drift])
        return Uncertainty(means=self._means, scatter=scatter, jumps=jumps, losses=losses, doubts=doubts)

    def _elements(self, order: int | None) -> scipy.sparse.csr_array:
        if order is not None and order not in range(1, self.order + 1):
            raise FermiscopeError(f"the plan measured orders 1 to {self.order}, not {order}")
        return self._maps[int(order or self.order) - 1]


def with_noise(rdms: MolecularRDMs) -> tuple[Uncertainty, Callable[[Array], MolecularRDMs]]:
    """For a function of several results: the uncertainty of this one's entries, and the result at other entries."""
    return rdms._uncertainty, rdms._at


class _Maps(NamedTuple):
    """From the entries to the flattened tensors."""

    one_body: scipy.sparse.csr_array
    two_body: scipy.sparse.csr_array
    spin_density: scipy.sparse.csr_array


def _maps_of(space: SpinFreeSpace, electrons: int) -> _Maps:
    of_spins = space.hops[:, space.one_body_pairs]
    one_body, two_body = space.to_rdms(electrons)
    for elements in (one_body, two_body):
        elements.resize(elements.shape[0], len(space) + of_spins.shape[1])
    return _Maps(one_body, two_body, scipy.sparse.csr_array(np.pad(of_spins, [(0, 0), (len(space), 0)])))


def as_integrals(given: ObservableLike, problem: Problem) -> MolecularHamiltonian | None:
    """Another observable on the problem's register, or None if it cannot be written as molecular integrals."""
    qubits = qubits_of(problem.target)
    observable = as_observable(given, qubits=qubits)
    if isinstance(observable, MolecularHamiltonian) and observable.orbitals == problem.register.orbitals:
        return observable
    if qubits_of(observable) != qubits:
        raise FermiscopeError(f"the observable is on {qubits_of(observable)} qubits, but the plan is for {qubits}")
    try:
        return replace(problem, target=on_register(observable, problem.register), encoding_is_known=True).molecule
    except FermiscopeError:  # a Pauli sum that changes the parity of the number of electrons
        return None
