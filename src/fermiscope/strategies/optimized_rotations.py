"""`optimized-rotations`: orbital rotations, weights and shots chosen together to minimise the variance.

The weights meet a linear constraint that makes the estimate unbiased for every state with the
stated electron counts. The proxy state only decides which of those estimators has the least
variance. docs/methods/optimized-rotations.md derives the method.
"""

from concurrent.futures import ThreadPoolExecutor
from math import comb

import numpy as np

from fermiscope.base.arrays import Array
from fermiscope.base.errors import FermiscopeError, NotApplicableError, warn
from fermiscope.base.workers import CORES, one_thread
from fermiscope.operators.factorization import double_factorize
from fermiscope.operators.molecular import Electrons, MolecularHamiltonian
from fermiscope.plans.allocation import LEAST_MEAN_SHOTS
from fermiscope.plans.settings import OrbitalRotations
from fermiscope.plans.targets import Register
from fermiscope.plans.weights import Weights
from fermiscope.schedules.matchings import round_robin
from fermiscope.states.configuration_interaction import perturbed
from fermiscope.states.conversions import State, as_sectors
from fermiscope.states.mean_field import SlaterState, hartree_fock
from fermiscope.states.pair_amplitudes import PairAmplitudes, leading_pairs, second_order
from fermiscope.states.qubit import QubitState
from fermiscope.states.sector import SectorState, determinants
from fermiscope.states.variances import noise_moments, sector_values, state_moments
from fermiscope.states.wick import smeared_fillings
from fermiscope.strategies.request import Draft, Request
from fermiscope.strategies.rotation_design.covariances import ProxyStatistics
from fermiscope.strategies.rotation_design.dense import DenseProblem, turned
from fermiscope.strategies.rotation_design.excitations import ExcitationModel
from fermiscope.strategies.rotation_design.families import Family, SpinResolved, SpinSummed
from fermiscope.strategies.rotation_design.fitted import SMOOTHINGS, FittedProblem, fit_size
from fermiscope.strategies.rotation_design.fluid import fragments, spread_one_body

LARGEST_BIAS = 1e-6

_DENSE_CONSTRAINTS = 5000
_DENSE_DETERMINANTS = 2_000_000
_DENSE_STRINGS = 2000
_ITERATIONS = 300
_FEWEST_ITERATIONS = 25
_OPERATIONS = 3.4e12
_FEWEST_FIT_ITERATIONS = 200
# Beyond these, one determinant with its doubles is no guide to the state.
_LEAST_REFERENCE_WEIGHT = 0.2
_MOST_MOVED = 0.4
# The fit favours settings whose variance the model underrates, so each gets this share of the mean as well.
_HEDGE = 0.6
# Even for an ideal device the design assumes some noise, so that no rare outcome gets a huge weight.
_LEAST_NOISE = {"correlated": 3e-4, "smeared": 1e-3, "determinant": 1e-2}
# In a short run it assumes enough for this many noisy shots, or the error bar would miss the rare outcomes.
_NOISY_SHOTS = 50


def draft(request: Request) -> Draft:
    hamiltonian, electrons = request.real_molecule(), request.electrons
    if electrons is None:
        raise NotApplicableError("it needs the electron counts; give them as --electrons ALPHA,BETA")
    summed = hamiltonian.is_restricted and sum(electrons) > 0
    affordable = _affordable_iterations(hamiltonian.orbitals, electrons, summed)
    if affordable * max(1, request.effort) >= _FEWEST_ITERATIONS:
        family = SpinSummed(hamiltonian, sum(electrons)) if summed else SpinResolved(hamiltonian)
        found = _dense(request, hamiltonian, electrons, family, int(request.effort * min(_ITERATIONS, affordable)))
    elif summed and (proxy := _pair_proxy(request, hamiltonian, electrons)):
        found = _fitted(request, hamiltonian, proxy)
    else:
        found = _fluid(request, hamiltonian, electrons)
    if not found.bias_bound < LARGEST_BIAS:
        raise FermiscopeError(
            f"the weights reproduce the Hamiltonian only to {found.bias_bound:.1g}; try another seed, or basis-rotation"
        )
    return found


def _affordable_iterations(n: int, electrons: Electrons, summed: bool) -> float:
    """From a count of operations, not from the clock, so that a seed always gives the same plan."""
    pairs, strings, size = comb(n + 1, 2), [comb(n, count) for count in electrons], determinants(n, electrons)
    features = pairs if summed else n * (2 * n + 1)
    constraints = comb(pairs + 1, 2) if summed else pairs * (pairs + 2) + n * n * (n * n - 1) // 6
    if constraints > _DENSE_CONSTRAINTS or size > _DENSE_DETERMINANTS or max(strings) > _DENSE_STRINGS:
        return 0
    return _OPERATIONS / ((pairs + n + 2) * (features * constraints**2 + size * (8 * sum(strings) + 6000)))


def _assumed_noise(request: Request, quality: str, cost: float, circuits: int) -> float:
    shots = max(cost / request.precision**2, LEAST_MEAN_SHOTS * circuits) if request.precision else request.shots
    return max(request.noise, _LEAST_NOISE[quality], min(0.1, _NOISY_SHOTS / (shots or np.inf)))


def _in_sector(state: State, register: Register, electrons: Electrons) -> SectorState:
    chance, sector = as_sectors(state, register)[0]
    if sector.electrons != electrons or chance < 0.5:
        raise FermiscopeError(
            f"the proxy state does not have {electrons[0]} alpha and {electrons[1]} beta electrons; "
            "check its encoding and spin order"
        )
    return sector


def _proxy(request: Request, hamiltonian: MolecularHamiltonian, electrons: Electrons) -> tuple[SectorState, str]:
    state = request.proxy_state(_DENSE_DETERMINANTS)
    assert state is not None
    sector = _in_sector(state, request.register, electrons)
    if isinstance(state, SlaterState):
        return sector, "determinant"
    if request.proxy is None or isinstance(request.proxy, str):
        # A design tuned to CISD alone would exploit its missing triples and quadruples. Real rotations
        # never mix real and imaginary parts, so this is the even mixture of CISD and its first correction.
        mixture = (sector.amplitudes + 1j * perturbed(sector, hamiltonian).amplitudes) / np.sqrt(2)
        sector = SectorState(mixture, sector.orbitals, electrons)
    return sector, "correlated"


def _starting_bases(hamiltonian: MolecularHamiltonian, channels: int, rng: np.random.Generator) -> Array:
    """More than the constraint needs: Hartree-Fock, its round robin of 45° turns, and the factorisation."""
    n, reference = hamiltonian.orbitals, hartree_fock(hamiltonian).columns
    parts = double_factorize(hamiltonian, 0.0)
    turns = np.tile(np.eye(n), (len(matchings := round_robin(n)), 1, 1))
    for turn, partners in zip(turns, matchings, strict=True):
        turn[np.arange(n), partners] += np.sign(partners - np.arange(n))
        turn /= np.linalg.norm(turn, axis=0)
    known = np.concatenate([[reference, np.linalg.eigh(parts.one_body)[1]], reference @ turns[:, None], parts.orbitals])
    count = n * (n + 1) // 2 + (n + 2 if channels == 1 else 2)
    bases = known[np.arange(count) % len(known), :channels]
    # Symmetric bases are stationary points and span too little, so all are nudged, and repeats more.
    sizes = np.where(np.arange(count) < len(known), 0.03, 0.5)[:, None]
    return turned(bases, sizes * rng.normal(size=(count, channels * n * (n - 1) // 2)))


def _dense(
    request: Request, hamiltonian: MolecularHamiltonian, electrons: Electrons, family: Family, iterations: int
) -> Draft:
    proxy, quality = _proxy(request, hamiltonian, electrons)
    bases = _starting_bases(hamiltonian, family.channels, request.rng)
    statistics = ProxyStatistics(proxy, family.monomials, max(request.noise, _LEAST_NOISE[quality]))
    with one_thread(), ThreadPoolExecutor(CORES) as threads:
        problem = DenseProblem(family, statistics, threads)
        # The optimised cost is about a tenth of that of the starting bases.
        cost = problem.optimize(bases, 0).cost / 10 if request.precision else np.inf
        statistics.noise = _assumed_noise(request, quality, cost, len(bases))
        design = problem.optimize(bases, iterations)
        bias_bound = problem.bias_bound(design)
    settings = OrbitalRotations(np.repeat(design.bases, 3 - family.channels, axis=1))
    weights = Weights.from_quadratic_forms(forms := family.forms(design.weights), hamiltonian.constant)
    on_proxy = state_moments(settings, weights, request.register, proxy)
    assert on_proxy is not None
    variances = on_proxy.mixed_with(noise_moments(settings, weights, request.register, electrons), request.noise)
    shares, needs_sector = np.sqrt(design.costs * design.shares), family.channels == 1
    tails = np.array(
        [_second_and_third_moments(proxy, *setting) for setting in zip(settings.orbitals, forms, strict=True)]
    )
    return Draft(settings, weights, shares, variances, needs_sector=needs_sector, bias_bound=bias_bound, tails=tails)


def _second_and_third_moments(proxy: SectorState, orbitals: Array, form: Array) -> list[float]:
    chances, values = np.abs(proxy.rotated(orbitals)) ** 2, sector_values(form, proxy.orbitals, proxy.electrons)
    return [np.vdot(chances, (values - np.vdot(chances, values)) ** power) for power in (2, 3)]


def _pair_proxy(request: Request, hamiltonian: MolecularHamiltonian, electrons: Electrons) -> PairAmplitudes | None:
    """None where the fit is too dear, or the proxy is not one determinant with its double excitations."""
    if fit_size(hamiltonian.orbitals, electrons, request.effort)[1] < _FEWEST_FIT_ITERATIONS:
        return None
    proxy = None
    if request.proxy is None:
        proxy = second_order(hartree_fock(hamiltonian), hamiltonian)
    elif isinstance(state := request.proxy_state(), SectorState | QubitState):
        proxy = leading_pairs(_in_sector(state, request.register, electrons), _LEAST_REFERENCE_WEIGHT)
    return proxy if proxy and np.linalg.eigvalsh(proxy.moved()).max() < _MOST_MOVED else None


def _fitted(request: Request, hamiltonian: MolecularHamiltonian, proxy: PairAmplitudes) -> Draft:
    count, iterations = fit_size(n := hamiltonian.orbitals, proxy.reference.electrons, request.effort)
    model, circuits = ExcitationModel(proxy, 0.0), count + comb(n + 1, 2)
    with one_thread(), ThreadPoolExecutor(CORES) as threads:
        problem = FittedProblem(hamiltonian, model, threads)
        forms, cost = problem.start(count, request.rng), np.inf
        for smoothing in SMOOTHINGS:
            model.noise = _assumed_noise(request, "correlated", cost, circuits)
            forms, cost = problem.improved(forms, smoothing, iterations // len(SMOOTHINGS))
        forms, bias_bound = problem.completed(forms)
        shares, model.noise = np.sqrt(problem.variances(forms)), request.noise
        variances = problem.variances(forms) if request.proxy is None else None
    shares[:count] = np.hypot(shares[:count], _HEDGE * shares[:count].mean())
    settings, weights = problem.measured(forms)
    return Draft(settings, weights, shares, variances, needs_sector=True, bias_bound=bias_bound)


def _fluid(request: Request, hamiltonian: MolecularHamiltonian, electrons: Electrons) -> Draft:
    if request.proxy is not None and request.proxy != "hf":
        warn("for this input optimized-rotations is guided by Hartree-Fock; the proxy only predicts the error")
    noise = max(request.noise, _LEAST_NOISE["smeared"])
    parts = fragments(hamiltonian, sum(electrons), int(request.effort * hamiltonian.orbitals))
    reference = hartree_fock(hamiltonian)
    parts, deviations = spread_one_body(parts, reference, smeared_fillings(reference, hamiltonian), noise)
    weights = Weights.from_quadratic_forms(parts.forms, hamiltonian.constant)
    return Draft(OrbitalRotations(parts.orbitals), weights, deviations, needs_sector=True, bias_bound=parts.bias_bound)
