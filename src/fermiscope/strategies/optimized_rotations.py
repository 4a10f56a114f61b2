"""`optimized-rotations`: orbital rotations, weights and shots chosen together to minimise the variance.

The weights meet a linear constraint that makes the estimate unbiased for every state. The proxy state only
decides which of those estimators has the least variance.
This module picks one of three designs by the size of the molecule;
docs/methods/optimized-rotations.md derives them.
"""

from concurrent.futures import ThreadPoolExecutor
from math import comb

import numpy as np

from fermiscope.base.arrays import Array
from fermiscope.base.errors import FermiscopeError, NotApplicableError, warn
from fermiscope.base.workers import CORES, one_thread
from fermiscope.operators.molecular import Electrons, MolecularHamiltonian
from fermiscope.plans.allocation import LEAST_MEAN_SHOTS
from fermiscope.plans.estimators import FixedWeights
from fermiscope.plans.weights import Weights
from fermiscope.settings.orbital_rotations import OrbitalRotations
from fermiscope.states.mean_field import hartree_fock
from fermiscope.states.pair_amplitudes import PairAmplitudes
from fermiscope.states.sector import SectorState, determinants
from fermiscope.states.variances import noise_moments, sector_values, state_moments
from fermiscope.states.wick import smeared_fillings
from fermiscope.strategies.request import Draft, Request
from fermiscope.strategies.rotation_design.completion import completed_forms, completing_orbitals
from fermiscope.strategies.rotation_design.covariances import ProxyStatistics
from fermiscope.strategies.rotation_design.dense import DenseProblem
from fermiscope.strategies.rotation_design.excitations import ExcitationModel
from fermiscope.strategies.rotation_design.families import Family, SpinResolved, SpinSummed
from fermiscope.strategies.rotation_design.fitted import SMOOTHINGS, FittedProblem, fit_size
from fermiscope.strategies.rotation_design.fluid import fragments, spread_one_body
from fermiscope.strategies.rotation_design.proxies import DENSE_DETERMINANTS, dense_proxy, pair_proxy
from fermiscope.strategies.rotation_design.starting_bases import starting_bases

LARGEST_BIAS = 1e-6

# The dense design holds a matrix of constraints by constraints, and one of strings by strings.
_DENSE_CONSTRAINTS = 5000
_DENSE_STRINGS = 2000
# Its cost has nearly stopped falling after this many iterations. With too few, a large design does better.
_ITERATIONS = 300
_FEWEST_ITERATIONS = 25
_FEWEST_FIT_ITERATIONS = 200
# What it may spend at effort 1: about a minute on two cores.
_OPERATIONS = 3.4e12
# The optimised cost is about this many times below that of the starting bases.
_GAIN_FROM_OPTIMISING = 10
# The fit favours settings whose variance the model underrates, so each gets this share of the mean as well.
_HEDGE = 0.6
# Even for an ideal device the design assumes some noise, so that no rare outcome gets a huge weight.
# The cruder the proxy, the more.
_LEAST_NOISE = {"correlated": 3e-4, "smeared": 1e-3, "determinant": 1e-2}
# In a short run it assumes enough for this many noisy shots, or the error bar would miss the rare outcomes.
_NOISY_SHOTS = 50
_MOST_NOISE_FOR_A_SHORT_RUN = 0.1


def draft(request: Request) -> Draft:
    hamiltonian = request.problem.real_molecule()
    electrons = request.problem.electrons
    if electrons is None:
        raise NotApplicableError("it needs the electron counts; give them as --electrons ALPHA,BETA")
    chosen = _largest_affordable(request, hamiltonian, electrons)
    if not chosen.bias_bound < LARGEST_BIAS:
        raise FermiscopeError(
            f"the weights reproduce the Hamiltonian only to {chosen.bias_bound:.1g}; "
            "try another seed, or basis-rotation"
        )
    return chosen


def _largest_affordable(request: Request, hamiltonian: MolecularHamiltonian, electrons: Electrons) -> Draft:
    effort = request.options["effort"]
    spins_alike = hamiltonian.is_restricted and sum(electrons) > 0
    affordable = _affordable_iterations(hamiltonian.orbitals, electrons, spins_alike)
    if affordable * max(1, effort) >= _FEWEST_ITERATIONS:
        family = SpinSummed(hamiltonian, sum(electrons)) if spins_alike else SpinResolved(hamiltonian)
        iterations = int(effort * min(_ITERATIONS, affordable))
        return _dense(request, hamiltonian, electrons, family, iterations)

    _, fit_iterations = fit_size(hamiltonian.orbitals, electrons, effort)
    if spins_alike and fit_iterations >= _FEWEST_FIT_ITERATIONS:
        proxy = pair_proxy(request, hamiltonian, electrons)
        if proxy is not None:
            return _fitted(request, hamiltonian, proxy)
    return _fluid(request, hamiltonian, electrons)


def _affordable_iterations(n: int, electrons: Electrons, spins_alike: bool) -> float:
    """Of the dense design. From a count of operations, not from the clock, so that a seed always gives one plan."""
    pairs = comb(n + 1, 2)
    if spins_alike:
        features = pairs
        constraints = comb(pairs + 1, 2)
    else:
        features = n * (2 * n + 1)
        constraints = pairs * (pairs + 2) + n * n * (n * n - 1) // 6
    strings = [comb(n, count) for count in electrons]
    amplitudes = determinants(n, electrons)
    if constraints > _DENSE_CONSTRAINTS or amplitudes > DENSE_DETERMINANTS or max(strings) > _DENSE_STRINGS:
        return 0
    settings = pairs + n + 2
    for_the_solve = features * constraints**2
    for_the_covariances = amplitudes * (8 * sum(strings) + 6000)
    return _OPERATIONS / (settings * (for_the_solve + for_the_covariances))


def _assumed_noise(request: Request, quality: str, cost: float, circuits: int) -> float:
    """`cost` is a guess at the plan's, for the number of shots that a precision will take."""
    precision = request.options["precision"]
    if precision:
        shots = max(cost / precision**2, LEAST_MEAN_SHOTS * circuits)
    else:
        shots = request.shots or np.inf
    for_a_short_run = min(_MOST_NOISE_FOR_A_SHORT_RUN, _NOISY_SHOTS / shots)
    return max(request.options["noise"], _LEAST_NOISE[quality], for_a_short_run)


def _dense(
    request: Request, hamiltonian: MolecularHamiltonian, electrons: Electrons, family: Family, iterations: int
) -> Draft:
    register = request.problem.register
    noise = request.options["noise"]
    proxy, quality = dense_proxy(request, hamiltonian, electrons)
    bases = starting_bases(hamiltonian, family.channels, request.rng)
    statistics = ProxyStatistics(proxy, family.monomials, max(noise, _LEAST_NOISE[quality]))
    with one_thread(), ThreadPoolExecutor(CORES) as threads:
        problem = DenseProblem(family, statistics, threads)
        cost = np.inf
        if request.options["precision"]:
            cost = problem.optimize(bases, 0).cost / _GAIN_FROM_OPTIMISING
        statistics.noise = _assumed_noise(request, quality, cost, len(bases))
        solution = problem.optimize(bases, iterations)
        bias_bound = problem.bias_bound(solution)

    orbitals = np.repeat(solution.bases, 2 // family.channels, axis=1)
    forms = family.forms(solution.weights)
    deviations = np.sqrt(solution.variances)
    if family.channels == 1:
        orbitals, forms, deviations = _on_every_state(hamiltonian, electrons, orbitals, forms, deviations)
    settings = OrbitalRotations(orbitals)
    weights = Weights.from_quadratic_forms(forms, hamiltonian.constant)
    tails = [_second_and_third_moments(proxy, *setting) for setting in zip(settings.orbitals, forms, strict=True)]
    estimator = FixedWeights(weights, np.array(tails))

    on_proxy = state_moments(settings, weights, register, proxy)
    assert on_proxy is not None
    variances = on_proxy.mixed_with(noise_moments(settings, weights, register, electrons), noise)
    return Draft(settings, estimator, deviations, variances, bias_bound)


def _on_every_state(
    hamiltonian: MolecularHamiltonian, electrons: Electrons, orbitals: Array, forms: Array, deviations: Array
) -> tuple[Array, Array, Array]:
    """The orbitals, forms and deviations once completed. Seldom, that takes one more setting."""
    added = completing_orbitals(hamiltonian, orbitals, deviations)
    orbitals = np.concatenate([orbitals, added])
    forms = np.pad(forms, [(0, len(added)), (0, 0), (0, 0)])
    deviations = np.pad(deviations, (0, len(added)))
    return orbitals, completed_forms(hamiltonian, sum(electrons), orbitals, forms, deviations), deviations


def _second_and_third_moments(proxy: SectorState, orbitals: Array, form: Array) -> list[float]:
    """The central moments of what one setting reports."""
    chances = np.abs(proxy.rotated(orbitals)) ** 2
    values = sector_values(form, proxy.orbitals, proxy.electrons)
    deviations = values - np.vdot(chances, values)
    return [np.vdot(chances, deviations**power) for power in (2, 3)]


def _fitted(request: Request, hamiltonian: MolecularHamiltonian, proxy: PairAmplitudes) -> Draft:
    n = hamiltonian.orbitals
    fitted, iterations = fit_size(n, proxy.reference.electrons, request.options["effort"])
    circuits = fitted + comb(n + 1, 2)  # the remainder takes a setting for each of its squares
    model = ExcitationModel(proxy, 0.0)
    with one_thread(), ThreadPoolExecutor(CORES) as threads:
        problem = FittedProblem(hamiltonian, model, threads)
        forms = problem.start(fitted, request.rng)
        cost = np.inf
        for smoothing in SMOOTHINGS:
            model.noise = _assumed_noise(request, "correlated", cost, circuits)
            forms, cost = problem.improved(forms, smoothing, iterations // len(SMOOTHINGS))
        forms, bias_bound = problem.completed(forms)
        deviations = np.sqrt(problem.variances(forms))
        # The error is predicted with the noise that the user expects, and on their own proxy if they named one.
        model.noise = request.options["noise"]
        variances = problem.variances(forms) if request.named_proxy == "default" else None
    deviations[:fitted] = np.hypot(deviations[:fitted], _HEDGE * deviations[:fitted].mean())
    electrons = proxy.reference.electrons
    orbitals, over_modes, deviations = _on_every_state(hamiltonian, electrons, *problem.measured(forms), deviations)
    if variances is not None:
        variances = np.pad(variances, (0, len(orbitals) - len(variances)))
    weights = Weights.from_quadratic_forms(over_modes, hamiltonian.constant)
    return Draft(OrbitalRotations(orbitals), FixedWeights(weights), deviations, variances, bias_bound)


def _fluid(request: Request, hamiltonian: MolecularHamiltonian, electrons: Electrons) -> Draft:
    if request.named_proxy not in ("default", "hf"):
        warn("for this input optimized-rotations is guided by Hartree-Fock; the proxy only predicts the error")
    noise = max(request.options["noise"], _LEAST_NOISE["smeared"])
    diagonal_bases = int(request.options["effort"] * hamiltonian.orbitals)
    parts = fragments(hamiltonian, sum(electrons), diagonal_bases)
    reference = hartree_fock(hamiltonian)
    parts, deviations = spread_one_body(parts, reference, smeared_fillings(reference, hamiltonian), noise)
    orbitals, forms, deviations = _on_every_state(hamiltonian, electrons, parts.orbitals, parts.forms, deviations)
    weights = Weights.from_quadratic_forms(forms, hamiltonian.constant)
    return Draft(OrbitalRotations(orbitals), FixedWeights(weights), deviations, bias_bound=parts.bias_bound)
