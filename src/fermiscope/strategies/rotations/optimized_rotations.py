"""`optimized-rotations`: orbital rotations, weights and shots chosen together to minimise the variance.

The weights meet a linear constraint that makes the estimate unbiased for every state. The proxy state only
decides which of those estimators has the least variance.
This module picks the dense design where it is affordable, and else a large one;
docs/methods/optimized-rotations.md derives them.
"""

from dataclasses import replace
from math import comb
from typing import NamedTuple

import numpy as np

from fermiscope.base.arrays import Array
from fermiscope.base.errors import FermiscopeError, NotApplicableError, warn
from fermiscope.operators.molecular import Electrons, MolecularHamiltonian
from fermiscope.operators.spin_free import SpinFreeSpace
from fermiscope.plans.estimators import FixedWeights
from fermiscope.plans.weights import Weights
from fermiscope.settings.orbital_rotations import OrbitalRotations
from fermiscope.solving.workers import solver_workers
from fermiscope.states.sector import SectorState, determinants
from fermiscope.states.variances import Moments, noise_moments, sector_values
from fermiscope.strategies.request import Draft, Request
from fermiscope.strategies.rotations.cancelling.drafting import can_cancel_noise, noise_aware_drafts, warn_if_too_large
from fermiscope.strategies.rotations.completion import on_every_state
from fermiscope.strategies.rotations.covariances import ProxyStatistics
from fermiscope.strategies.rotations.dense import DenseProblem, Solution
from fermiscope.strategies.rotations.families import Family, SpinResolved, SpinSummed
from fermiscope.strategies.rotations.joint import JointProblem, SpinFree
from fermiscope.strategies.rotations.large import large_drafts
from fermiscope.strategies.rotations.proxies import DENSE_DETERMINANTS, LEAST_NOISE, assumed_noise, dense_proxy
from fermiscope.strategies.rotations.reweighting import dense_size
from fermiscope.strategies.rotations.starting_bases import complex_starting_bases, setting_count, starting_bases
from fermiscope.strategies.rotations.warm_start import continued, start_from

LARGEST_BIAS = 1e-6

# The dense design holds a matrix of constraints by constraints, and one of strings by strings.
_DENSE_CONSTRAINTS = 5000
_DENSE_STRINGS = 2000
# Its cost has nearly stopped falling after this many iterations. With too few, a large design does better.
_ITERATIONS = 300
_FEWEST_ITERATIONS = 25
# Several observables need the shots of the costliest. This norm of their costs is nearly that, and still smooth.
_POWER = 8
# What it may spend at effort 1: about a minute on two cores.
_OPERATIONS = 3.4e12
# The optimised cost is about this many times below that of the starting bases.
_GAIN_FROM_OPTIMISING = 10


class DenseDesign(NamedTuple):
    solution: Solution
    proxy: SectorState
    bias_bound: float


def draft(request: Request) -> Draft:
    if not request.problem.is_fermionic:
        request.problem.require_fermions()
    molecule = request.problem.molecule
    if molecule is None:
        raise NotApplicableError("it needs molecular integrals")
    return drafts(request, [molecule])[0]


def drafts(request: Request, observables: list[MolecularHamiltonian]) -> list[Draft]:
    """One for each observable, guided by the request's Hamiltonian. Those of the dense design share their settings."""
    hamiltonian = request.problem.molecule
    assert hamiltonian is not None
    if can_cancel_noise(request) and _are_real(observables) and _dense_iterations(request, observables) is not None:
        family = family_of(hamiltonian, observables, request.scales)
        chosen = noise_aware_drafts(request, observables, family, lambda own: _ideal_drafts(own, observables)[0])
    else:
        warn_if_too_large(request)
        chosen = _ideal_drafts(request if len(observables) == 1 else expecting_faults(request), observables)
    return [require_unbiased(each) for each in chosen]


def _ideal_drafts(request: Request, observables: list[MolecularHamiltonian]) -> list[Draft]:
    """With weights that do not cancel noise."""
    hamiltonian = request.problem.molecule
    electrons = request.problem.electrons
    assert hamiltonian is not None
    if electrons is None:
        raise NotApplicableError("it needs the electron counts; give them as --electrons ALPHA,BETA")
    iterations = _dense_iterations(request, observables)
    if iterations is not None:
        return _dense(request, hamiltonian, observables, iterations)
    if not _are_real([hamiltonian, *observables]):
        raise NotApplicableError("with complex rotations it needs restricted integrals, and at most 9 orbitals")
    if request.options["start"] is not None:
        warn("start is not used: at this size optimized-rotations always starts afresh")
    return large_drafts(request, hamiltonian, observables, electrons)


def applies(request: Request, observables: list[MolecularHamiltonian]) -> bool:
    """Whether `drafts` takes these observables."""
    hamiltonian = request.problem.molecule
    if hamiltonian is None or request.problem.electrons is None:
        return False
    return _are_real([hamiltonian, *observables]) or _dense_iterations(request, observables) is not None


def expecting_faults(request: Request) -> Request:
    """For weights that do not cancel a device's noise: they should at least not lean on outcomes that it swamps."""
    if request.device is None or request.options["merge"] or request.ansatz is not None:
        return request
    from fermiscope.noise.exposure import exposure, gate_faults  # it counts gates, and Qiskit is slow to import

    n = request.problem.register.orbitals
    any_rotation, _ = np.linalg.qr(np.random.default_rng(0).normal(size=(1, 2, n, n)))
    settings = OrbitalRotations(any_rotation)
    faults = gate_faults(settings, request.problem.register, request.device)
    unnoticed = exposure(settings, request.problem, request.device, faults).damping.item()
    return replace(request, options={**request.options, "noise": max(request.expected_noise, unnoticed)})


def require_unbiased(chosen: Draft) -> Draft:
    if not chosen.bias_bound < LARGEST_BIAS:
        raise FermiscopeError(
            f"the weights reproduce the Hamiltonian only to {chosen.bias_bound:.1g}; "
            "try another seed, or basis-rotation"
        )
    return chosen


def dense_is_possible(n: int, electrons: Electrons, constraints: int) -> bool:
    strings = max(comb(n, count) for count in electrons)
    proxy_fits = determinants(n, electrons) <= DENSE_DETERMINANTS and strings <= _DENSE_STRINGS
    return proxy_fits and constraints <= _DENSE_CONSTRAINTS


def _are_real(operators: list[MolecularHamiltonian]) -> bool:
    return all(operator.has_real_orbitals for operator in operators)


def _spins_are_alike(operators: list[MolecularHamiltonian], electrons: Electrons) -> bool:
    return all(operator.is_restricted for operator in operators) and sum(electrons) > 0


def _dense_iterations(request: Request, observables: list[MolecularHamiltonian]) -> int | None:
    """None if too few are affordable. They are counted in operations, so that a seed always gives one plan."""
    hamiltonian = request.problem.molecule
    electrons = request.problem.electrons
    assert hamiltonian is not None and electrons is not None
    n = hamiltonian.orbitals
    spins_alike = _spins_are_alike([hamiltonian, *observables], electrons)
    is_complex = not _are_real([hamiltonian, *observables])
    features, constraints = dense_size(n, spins_alike, is_complex)
    if not dense_is_possible(n, electrons, constraints) or (is_complex and not spins_alike):
        return None

    strings = sum(comb(n, count) for count in electrons)
    for_the_solve = features * constraints**2
    for_the_covariances = determinants(n, electrons) * (8 * strings + 6000)
    affordable = _OPERATIONS / (setting_count(n, is_complex) * (for_the_solve + for_the_covariances))
    effort = request.options["effort"]
    if affordable * max(1, effort) < _FEWEST_ITERATIONS:
        return None
    return int(effort * min(_ITERATIONS, affordable))


def dense_design(
    request: Request, hamiltonian: MolecularHamiltonian, family: Family, iterations: int, power: float, count: int
) -> DenseDesign:
    """The best settings for the family's targets, on the Hamiltonian's proxy.

    Args:
        power: As for `JointProblem`, if there are several targets.
        count: How many settings to start from, if they are complex.
    """
    assert request.problem.electrons is not None
    proxy, quality = dense_proxy(request, hamiltonian, request.problem.electrons)
    statistics = ProxyStatistics(proxy, family.monomials, max(request.expected_noise, LEAST_NOISE[quality]))
    is_complex = isinstance(family, SpinFree) and family.space.is_complex
    start = start_from(request.options["start"], hamiltonian, family.channels, is_complex)
    with solver_workers(request.options["executor"]) as workers:
        if family.target.ndim == 1:
            problem = DenseProblem(family, statistics, workers)
        else:
            problem = JointProblem(family, statistics, workers, power)

        solution = None
        if start is not None:
            statistics.noise = assumed_noise(request, quality, start.cost, len(start.bases))
            solution = continued(problem, start, iterations)
        if solution is None:
            if is_complex:
                bases = complex_starting_bases(hamiltonian, count, request.rng)
            else:
                bases = starting_bases(hamiltonian, family.channels, request.rng)
            cost = np.inf
            if request.options["precision"]:
                cost = problem.optimize(bases, 0).cost / _GAIN_FROM_OPTIMISING
            statistics.noise = assumed_noise(request, quality, cost, len(bases))
            solution = problem.optimize(bases, iterations)
        return DenseDesign(solution, proxy, problem.bias_bound(solution))


def family_of(hamiltonian: MolecularHamiltonian, observables: list[MolecularHamiltonian], scales: Array) -> Family:
    """With one target as a vector, if that will do, and else with a column for each, times its scale."""
    assert hamiltonian.electrons is not None
    electrons = sum(hamiltonian.electrons)
    is_real = _are_real([hamiltonian, *observables])
    if not _spins_are_alike([hamiltonian, *observables], hamiltonian.electrons):
        resolved = SpinResolved(observables[0])
        if len(observables) > 1:
            resolved.target = _require_any(
                np.column_stack([SpinResolved(each).target for each in observables]) * scales
            )
        return resolved
    if is_real and len(observables) == 1:
        return SpinSummed(observables[0], electrons)
    space = SpinFreeSpace(hamiltonian.orbitals, is_complex=not is_real)
    return SpinFree(
        space, _require_any(np.column_stack([space.folded(each, electrons) for each in observables]) * scales)
    )


def _require_any(targets: Array) -> Array:
    if not targets.any():
        raise NotApplicableError("there is nothing to measure: every observable is a constant")
    return targets


def _dense(
    request: Request, hamiltonian: MolecularHamiltonian, observables: list[MolecularHamiltonian], iterations: int
) -> list[Draft]:
    family = family_of(hamiltonian, observables, request.scales)
    count = setting_count(hamiltonian.orbitals, is_complex=True)
    solution, proxy, bias_bound = dense_design(request, hamiltonian, family, iterations, _POWER, count)

    orbitals = np.repeat(solution.bases, 2 // family.channels, axis=1)
    deviations = np.sqrt(solution.variances)
    weights = solution.weights.reshape(*solution.weights.shape[:2], -1) / request.scales
    all_forms = [family.forms(own) for own in np.moveaxis(weights, 2, 0)]
    if family.channels == 1:
        orbitals, all_forms, deviations = on_every_state(observables, proxy.electrons, orbitals, all_forms, deviations)
    settings = OrbitalRotations(orbitals)
    chances = [np.abs(proxy.rotated(own)) ** 2 for own in orbitals]

    def draft_of(observable: MolecularHamiltonian, forms: Array) -> Draft:
        weights = Weights.from_quadratic_forms(forms, observable.constant)
        values = (sector_values(form, proxy.orbitals, proxy.electrons) for form in forms)
        means, *tails = np.transpose([_three_moments(*each) for each in zip(chances, values, strict=True)])
        # The weights leave each setting's mean on the fully mixed state to their constant.
        means = means - (forms.sum(axis=(1, 2)) + np.einsum("kii->k", forms)) / 4
        variances = tails[0]
        if request.expected_noise:
            noisy = noise_moments(settings, weights, request.problem.register, proxy.electrons)
            variances = Moments(means, variances).mixed_with(noisy, request.expected_noise)
        return Draft(settings, FixedWeights(weights, np.column_stack(tails)), deviations, variances, bias_bound, means)

    return [draft_of(*each) for each in zip(observables, all_forms, strict=True)]


def _three_moments(chances: Array, values: Array) -> list[float]:
    """The mean of what one setting reports, and its second and third central moments."""
    mean = np.vdot(chances, values)
    deviations = values - mean
    squares = chances * deviations**2
    return [mean, squares.sum(), np.vdot(squares, deviations)]
