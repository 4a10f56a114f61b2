"""The spin-summed RDMs from orbital rotations.

The mean of each product N_p N_q is linear in the entries θ of `SpinFreeSpace`, and so is every element of the RDMs.
θ is the generalised least-squares fit to those means. Any covariances give an unbiased fit, so the plan's, from its
proxy, only make it efficient. The error bars come from the scatter of the shots.
"""

from dataclasses import replace
from functools import cache, cached_property
from typing import Any

import numpy as np
import scipy.sparse

from fermiscope.base.arrays import Array, spans
from fermiscope.base.errors import FermiscopeError
from fermiscope.base.workers import one_thread
from fermiscope.estimation.corrected import Corrected, corrected, systematic_errors
from fermiscope.estimation.halves import PRIOR_SHOTS, WORTHWHILE, halves_of
from fermiscope.estimation.linear import Values, averaged
from fermiscope.estimation.measurements import Measurements
from fermiscope.estimation.moments import CircuitMoments, circuit_moments
from fermiscope.estimation.results import Estimate
from fermiscope.estimation.runs import beyond_the_shots
from fermiscope.estimation.tensors import Tensor
from fermiscope.formats.hamiltonians.objects import ObservableLike, as_observable
from fermiscope.mitigation.known_values import on_basis_state
from fermiscope.operators.molecular import MolecularHamiltonian
from fermiscope.operators.spin_free import SpinFreeSpace
from fermiscope.plans.estimators import SpinSummedRDM
from fermiscope.plans.problem import Problem
from fermiscope.plans.spin_order import on_register
from fermiscope.plans.targets import qubits_of
from fermiscope.plans.weights import Weights
from fermiscope.solving.least_variance import least_variance, mixed_covariance
from fermiscope.solving.rare_outcomes import shot_jumps, unseen_allowance
from fermiscope.states.variances import ROUGH_DETERMINANTS, sector_sample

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
            entries, self._found, self._weights = _fitted_entries(estimator, measured, self._space)
            self._jumps = _squared_jumps(measured, self._space, self._found.plain, self._weights)
        self._means = entries.values
        self._covariance = entries.seen_covariance
        self._run_shifts = entries.run_shifts

    def __repr__(self) -> str:
        return f"MolecularRDMs(order={self.order}, {self.orbitals} orbitals, {self.shots} shots)"

    @property
    def worst_std_error(self) -> float:
        """The largest error bar of any element of any order."""
        return max(float(self.to_ffsim(order).std_error.max()) for order in range(1, self.order + 1))

    @property
    def systematic_error(self) -> float:
        """An allowance for the bias of the worst element; 0 for a plan without a device."""
        if not self._measured.knows_of_noise:
            return 0.0
        return float(self._allowances(self._elements(None), self._of_the_even_mixture[self.order - 1].ravel()).max())

    def _variances(self, rows: Any) -> Array:
        """Of the values that these (values, entries) rows make of the entries, with rare outcomes and drift."""
        seen, squared_jumps = (
            (rows.conj() * (rows @ form)).sum(axis=1).real.clip(min=0) for form in (self._covariance, self._jumps)
        )
        steady = seen + unseen_allowance(seen, squared_jumps)
        drift = beyond_the_shots((rows @ self._run_shifts.T).T, steady)
        return np.asarray(steady + (np.abs(drift) ** 2).sum(axis=0))

    def _allowances(self, rows: Any, on_mixture: Array | float) -> Array:
        """Of the values that these (values, entries) rows make of the entries, given those of the even mixture."""

        def read(means: Array) -> Array:
            return np.asarray(rows @ np.tensordot(means, self._weights, 2))

        return systematic_errors(self._measured, self._found, on_mixture, read)

    def to_ffsim(self, order: int | None = None) -> Tensor:
        """As `ffsim.rdms`: rdm1[p, q] = ⟨p† q⟩ and rdm2[p, q, r, s] = ⟨p† r† s q⟩, summed over spin.

        Args:
            order: 1 or 2.

        Returns:
            Complex values and their errors, of shape (n, n) or (n, n, n, n).
        """
        elements = self._elements(order)
        variances = [self._variances(elements[rows]) for rows in spans(elements.shape[0], _ELEMENTS_AT_ONCE)]
        shape = (self.orbitals,) * 2 * (order or self.order)
        std_errors = np.sqrt(np.concatenate(variances))
        return Tensor((elements @ self._means).reshape(shape), std_errors.reshape(shape))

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
        vector = self._space.folded(integrals, self._electrons)
        value = integrals.constant + float(vector @ self._means)
        variance = self._variances(vector[None]).item()
        one, two = self._of_the_even_mixture
        on_the_mixture = np.vdot(one, integrals.one_body) + np.vdot(two, integrals.two_body) / 2
        systematic_error = self._allowances(vector[None], on_the_mixture).item()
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
        """One random draw of the estimate's error, to carry through a calculation that is not linear.

        Args:
            rng: The source of the draw.

        Returns:
            For each order, a tensor like the value of `to_ffsim`, normal with the estimate's covariance.
        """
        drawn = self._root @ rng.normal(size=len(self._means))
        return [(self._elements(k) @ drawn).reshape((self.orbitals,) * 2 * k) for k in range(1, self.order + 1)]

    @cached_property
    def _of_the_even_mixture(self) -> tuple[Array, Array]:
        """Its 1- and 2-RDM. Faults that post-selection misses move the estimate toward them."""
        assert self._problem.electrons is not None
        alpha, beta = self._problem.electrons
        n = self.orbitals
        alike = (alpha * (alpha - 1) + beta * (beta - 1)) / max(1, n * (n - 1))
        opposite = 2 * alpha * beta / n**2
        direct = np.multiply.outer(np.eye(n), np.eye(n))
        return np.eye(n) * self._electrons / n, (alike + opposite) * direct - alike * direct.swapaxes(1, 3)

    @cached_property
    def _root(self) -> Array:
        drift = beyond_the_shots(self._run_shifts, self._covariance.diagonal())
        variances, directions = np.linalg.eigh(self._covariance + drift.T @ drift)
        return np.asarray(directions * np.sqrt(variances.clip(min=0)))

    @cached_property
    def _maps(self) -> tuple[scipy.sparse.csr_array, scipy.sparse.csr_array]:
        return self._space.to_rdms(self._electrons)

    def _elements(self, order: int | None) -> scipy.sparse.csr_array:
        if order is not None and order not in range(1, self.order + 1):
            raise FermiscopeError(f"the plan measured orders 1 to {self.order}, not {order}")
        return self._maps[int(order or self.order) - 1]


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


def _fitted_entries(
    estimator: SpinSummedRDM, measured: Measurements, space: SpinFreeSpace
) -> tuple[Values, Corrected[CircuitMoments], Array]:
    """The entries, the moments of the features, and the plan's (K, features, entries) weights for those."""
    plan = measured.plan
    lift = space.lift(plan.settings.arrays()["orbitals"][:, 0])
    forms = np.tile(space.features.full(np.eye(lift.shape[1])), (1, 2, 2))
    of_one_setting = [Weights.from_quadratic_forms([form], 0.0) for form in forms]
    features = [Weights.from_rows([each.of(0)] * len(lift), 0.0) for each in of_one_setting]
    constants = np.array([each.constant for each in of_one_setting])

    def measure(part: Measurements) -> CircuitMoments:
        part.require_two_shots()
        moments = circuit_moments(part, features)
        return replace(moments, means=moments.means + constants)

    @cache
    def ideal(ones: tuple[int, ...]) -> Array:
        by_feature = [on_basis_state(plan.settings, feature, plan.problem, ones) for feature in features]
        return np.column_stack([moments.means for moments in by_feature if moments]) + constants

    def shots_of(part: Measurements) -> Array:
        return part.shots.totals[:, None, None].astype(float)

    found = corrected(measured, measure, ideal)
    planned = least_variance(lift, estimator.covariances / shots_of(measured), np.eye(len(space)))
    halves = halves_of(measured) if measured.options.adapt else None
    if halves is None:
        return _weighted(planned, found), found, planned

    moments = [corrected(half, measure, ideal) for half in halves]
    fits = []
    for half, seen in zip(halves, (each.total for each in moments), strict=True):
        regularised = seen.covariances + PRIOR_SHOTS * mixed_covariance(forms) / shots_of(half) ** 2
        fit = least_variance(lift, regularised, np.eye(len(space)))
        is_worthwhile = np.vdot(fit, regularised @ fit) < WORTHWHILE * np.vdot(planned, seen.covariances @ planned)
        fits.append(fit if is_worthwhile else planned)
    return averaged(_weighted(fits[1], moments[0]), _weighted(fits[0], moments[1])), found, planned


def _squared_jumps(measured: Measurements, space: SpinFreeSpace, means: Array, weights: Array) -> Array:
    """(entries, entries): the quadratic form that says how far one rare outcome moves any sum of the entries, squared.

    Args:
        measured: All the shots.
        space: Of the entries.
        means: (K, features), as they were measured.
        weights: (K, features, entries).
    """
    plan = measured.plan
    assert plan.electrons is not None
    n = plan.register.orbitals
    occupations = sector_sample(n, plan.electrons, ROUGH_DETERMINANTS).reshape(-1, 2, n).sum(axis=1)
    forms = space.features.full(np.eye(means.shape[1]))
    on_mixture = np.einsum("fpq,dp,dq->df", forms, occupations, occupations)
    offsets = means - on_mixture.mean(axis=0)
    of_a_shot = shot_jumps(offsets[:, :, None] * offsets[:, None], np.cov(on_mixture.T, ddof=0))
    shots = measured.shots.totals[:, None, None].astype(float)
    # A rare outcome falls in each circuit in proportion to its shots, and counts for one over them.
    return np.tensordot(weights, of_a_shot / shots / shots.sum() @ weights, ([0, 1], [0, 1]))


def _weighted(weights: Array, found: Corrected[CircuitMoments]) -> Values:
    """The entries that (K, features, entries) weights make of the features."""
    moments = found.total
    covariance = np.tensordot(weights, moments.covariances @ weights, ([0, 1], [0, 1]))
    calibration_shifts = np.tensordot(moments.calibration_shifts, weights, ([0, 2], [0, 1]))
    values = np.tensordot(moments.means, weights, 2)
    run_shifts = np.tensordot(found.run_shifts, weights, 2)
    return Values(values, covariance, calibration_shifts, np.zeros(len(values)), run_shifts)
