"""Drafts of `optimized-rotations` for molecules beyond the dense solve. Each observable gets settings of its own.

K counts the settings and n the orbitals.
"""

from functools import cached_property
from math import ceil, comb

import numpy as np

from fermiscope.base.arrays import Array
from fermiscope.base.errors import warn
from fermiscope.operators.factorization import double_factorize
from fermiscope.operators.molecular import Electrons, MolecularHamiltonian
from fermiscope.plans.estimators import FixedWeights
from fermiscope.plans.weights import Weights
from fermiscope.settings.orbital_rotations import OrbitalRotations
from fermiscope.solving.workers import solver_workers
from fermiscope.states.mean_field import hartree_fock
from fermiscope.states.wick import smeared_fillings
from fermiscope.strategies.request import Draft, Request
from fermiscope.strategies.rotations.basis_rotation import TRUNCATION
from fermiscope.strategies.rotations.completion import on_every_state
from fermiscope.strategies.rotations.fit_budget import FitBudget, affords_exact_triples, fit_budget
from fermiscope.strategies.rotations.fitted import FittedProblem
from fermiscope.strategies.rotations.fluid import spread_one_body
from fermiscope.strategies.rotations.forms import Forms
from fermiscope.strategies.rotations.proxies import LEAST_NOISE, PairProxy, assumed_noise, pair_proxy
from fermiscope.strategies.rotations.variance_model import VarianceModel

# The effort's factor for observables beside the Hamiltonian, which may be many, and for a Hartree-Fock proxy, on
# which a long fit would be wasted.
_BRIEF_EFFORT = 0.05
# The wider the kinks of the remainder's price are rounded at first, the more freely the settings rearrange, and the
# better the minimum. But narrowing them again takes iterations, and enough settings to absorb the remainder.
_WIDTH_FOR_AN_ITERATION = 2e-3
_ENOUGH_SETTINGS_FOR_AN_ORBITAL = 2
_WIDEST = 1.0
# The last iterations only adjust the settings to the exact triples.
_WIDTH_FOR_EXACT_TRIPLES = 1e-4
# For a rough proxy. With none, a chain with broken bonds costs ten times more. With more, its error is overrated.
_SCRAMBLING = 0.02
# A fit favours settings whose variance its model underrates, so each gets this share of the mean as well.
_FLOOR_FOR_AN_ACCURATE_PROXY = 0.1
_FLOOR_FOR_A_ROUGH_PROXY = 0.6


def large_drafts(
    request: Request, hamiltonian: MolecularHamiltonian, observables: list[MolecularHamiltonian], electrons: Electrons
) -> list[Draft]:
    designs = _Designs(request, hamiltonian, electrons)
    return [designs.fitted(each) if designs.can_fit(each) else designs.fluid(each) for each in observables]


class _Designs:
    """Holds the proxy, which all the observables share."""

    def __init__(self, request: Request, hamiltonian: MolecularHamiltonian, electrons: Electrons) -> None:
        self.request = request
        self.hamiltonian = hamiltonian
        self.electrons = electrons
        self.has_exact_triples = affords_exact_triples(hamiltonian.orbitals, electrons)

    @cached_property
    def proxy(self) -> PairProxy:
        # A Gaussian's triples tend to be too large, and second-order amplitudes too small. They go best together.
        return pair_proxy(self.request, self.hamiltonian, self.electrons, refined=self.has_exact_triples)

    @cached_property
    def model(self) -> VarianceModel:
        return VarianceModel(self.proxy.amplitudes, 0.0 if self.proxy.is_accurate else _SCRAMBLING)

    def can_fit(self, observable: MolecularHamiltonian) -> bool:
        spins_are_alike = self.hamiltonian.is_restricted and observable.is_restricted
        return spins_are_alike and sum(self.electrons) > 0 and bool(observable.two_body.any())

    def fitted(self, observable: MolecularHamiltonian) -> Draft:
        request = self.request
        effort = request.options["effort"]
        if observable is not self.hamiltonian or request.named_proxy == "hf":
            effort *= _BRIEF_EFFORT
        with solver_workers(request.options["executor"]) as workers:
            budget = fit_budget(observable.orbitals, self.electrons, len(self.proxy.amplitudes.spins), effort)
            problem = FittedProblem(observable, self.model, workers)
            forms, bias_bound = problem.completed(self._fit(problem, budget))
            designed_noise = self.model.noise
            self.model.noise = 0.0
            ideal = _variances(problem, forms, budget)
        from_noise = self.model.noise_variances(forms) * problem.unit**2

        # The error is predicted on the user's own proxy if they named one, and with the noise that they expect.
        variances = ideal + request.expected_noise * from_noise if request.named_proxy == "default" else None
        deviations = np.sqrt(ideal + designed_noise * from_noise)
        floor = _FLOOR_FOR_AN_ACCURATE_PROXY if self.proxy.is_accurate else _FLOOR_FOR_A_ROUGH_PROXY
        of_fitted = deviations[: budget.settings]
        of_fitted[:] = np.hypot(of_fitted, floor * of_fitted.mean())
        return self._draft(observable, *problem.measured(forms), deviations, variances, bias_bound)

    def fluid(self, observable: MolecularHamiltonian) -> Draft:
        if self.request.named_proxy not in ("default", "hf") and not self.can_fit(self.hamiltonian):
            warn("for this input optimized-rotations is guided by Hartree-Fock; the proxy only predicts the error")
        noise = max(self.request.expected_noise, LEAST_NOISE["smeared"])
        reference = hartree_fock(self.hamiltonian)
        fillings = smeared_fillings(reference, self.hamiltonian)
        parts, deviations = spread_one_body(double_factorize(observable, TRUNCATION), reference, fillings, noise)
        return self._draft(observable, parts.orbitals, parts.forms, deviations, None, parts.bias_bound)

    def _fit(self, problem: FittedProblem, budget: FitBudget) -> Forms:
        n = self.hamiltonian.orbitals
        model = self.model
        quality = "clustered" if self.proxy.is_accurate else "correlated"
        circuits = budget.settings + comb(n + 1, 2)  # the remainder's squares, at most
        forms = problem.start(budget.settings, self.request.rng)

        model.exact_triples = False
        model.noise = assumed_noise(self.request, quality, np.inf, circuits)
        capacity = min(1, budget.settings / (_ENOUGH_SETTINGS_FOR_AN_ORBITAL * n))
        width = min(_WIDEST, _WIDTH_FOR_AN_ITERATION * budget.rough_iterations * capacity**2)
        forms, cost = problem.improved(forms, budget.rough_iterations, width)

        model.exact_triples = self.has_exact_triples
        model.noise = assumed_noise(self.request, quality, cost, circuits)
        if budget.exact_iterations:
            width = _WIDTH_FOR_EXACT_TRIPLES * budget.exact_iterations
            forms, _ = problem.improved(forms, budget.exact_iterations, width)
        return forms

    def _draft(
        self,
        observable: MolecularHamiltonian,
        orbitals: Array,
        forms: Array,
        deviations: Array,
        variances: Array | None,
        bias_bound: float,
    ) -> Draft:
        """From the (K, 2, n, n) orbitals and (K, 2n, 2n) forms that hold at the Hamiltonian's number of electrons."""
        orbitals, [forms], deviations = on_every_state([observable], self.electrons, orbitals, [forms], deviations)
        if variances is not None:
            variances = np.pad(variances, (0, len(orbitals) - len(variances)))
        weights = Weights.from_quadratic_forms(forms, observable.constant)
        return Draft(OrbitalRotations(orbitals), FixedWeights(weights), deviations, variances, bias_bound)


def _variances(problem: FittedProblem, forms: Forms, budget: FitBudget) -> Array:
    """(K,). The squares of the remainder come largest first. If they are too many, the model looks at a sample."""
    squares = np.arange(budget.settings, len(forms.bases) - 1)  # the last setting takes the one-body remainder
    sampled = squares[:: ceil(len(squares) / budget.predicted_squares) or 1]
    modelled = np.r_[: budget.settings, sampled, -1]
    variances = np.zeros(len(forms.bases))
    variances[modelled] = problem.variances(forms.take(modelled))
    if len(sampled) < len(squares):
        sizes = (forms.quadratic**2).sum(axis=(1, 2))
        ratios = np.interp(squares, sampled, variances[sampled] / sizes[sampled])
        variances[squares] = ratios * sizes[squares]
    return variances
