"""From a request with a device to a draft whose circuits and weights are chosen for its noise."""

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from math import comb, hypot

import numpy as np

from fermiscope.base.arrays import Array
from fermiscope.base.errors import warn
from fermiscope.noise.sources import SpinRates
from fermiscope.operators.molecular import MolecularHamiltonian
from fermiscope.plans.design import Design, Repeat
from fermiscope.plans.estimators import FixedWeights
from fermiscope.plans.mitigation import Cancellation
from fermiscope.plans.preparation import reference
from fermiscope.plans.weights import Weights
from fermiscope.settings.givens_networks import GivensNetworks
from fermiscope.solving.least_variance import REFINEMENTS
from fermiscope.solving.workers import Workers, solver_workers
from fermiscope.states.sector import SectorState, determinants, occupations
from fermiscope.states.variances import state_moments
from fermiscope.strategies.request import DEFAULT_SHOTS, Draft, OutdoneError, Request
from fermiscope.strategies.rotations.cancelling.finishing import Finish, affords_every_rate, foreseen_floor
from fermiscope.strategies.rotations.cancelling.layouts import layout_of, random_layout
from fermiscope.strategies.rotations.cancelling.search import Layout, Point, Search
from fermiscope.strategies.rotations.cancelling.solve import MEASUREMENT, REFERENCE, Weighting, solve
from fermiscope.strategies.rotations.cancelling.tuning import FEWEST_SHOTS, for_a_precision, for_shots
from fermiscope.strategies.rotations.completion import completed_forms
from fermiscope.strategies.rotations.families import Family
from fermiscope.strategies.rotations.proxies import dense_proxy

# The exact simulation holds C(2n, n) numbers for each of n + 1 operators.
_MOST_ORBITALS = 10

# The search narrows the step in a gate's noise factor, in radians, with these parts of its iterations. 0 comes after
# the gates within half the last width have been removed.
_STAGES = ((0.5, 0.4), (0.25, 0.2), (0.1, 0.2), (0.0, 0.2))
# The total error has nearly stopped falling after this many iterations.
_ITERATIONS = 100
# With fewer, the ideal design's rotations are a better start than random ones.
_FEWEST_FROM_RANDOM = 40
# What the search may spend at effort 1: about a minute of one core.
_OPERATIONS = 2.5e11
# The least chance of an outcome drawn evenly from the sector. The modelled faults see to the likelier rare outcomes.
_FLOOR = {"correlated": 1e-4, "determinant": 1e-2}
# In a short run it is enough for this many such shots, or the error bar would miss the rare outcomes.
_FLOOR_SHOTS = 50
_HIGHEST_FLOOR = 0.1
# Removing the small gates may raise the cost by this factor, which the last stage wins back.
_TOLERATED_COST_RATIO = 2.0
# For N₂, a trial with this part of the effort takes a twentieth of the time, and its error is 5% above the final one.
_EFFORT_OF_A_TRIAL = 0.1
_GAIN_AFTER_A_TRIAL = 1.1
# A first guess at error² × shots, in Ha².
_GUESSED_COST = 1.0
# Circuits chosen for more shots than this cancel the model's noise better than any device follows the model.
_MOST_SHOTS_OF_THE_SEARCH = 1e7


def warn_if_too_large(request: Request) -> None:
    orbitals = request.problem.register.orbitals
    has_own_gates = request.device is not None and request.ansatz is None and not request.options["merge"]
    if has_own_gates and orbitals > _MOST_ORBITALS:
        warn(
            f"the noise of the measuring gates is cancelled for at most {_MOST_ORBITALS} orbitals, and this molecule "
            f"has {orbitals}, so orbital rotations leave a large systematic error; a smaller active space avoids that"
        )


def can_cancel_noise(request: Request) -> bool:
    """The model is of real rotations with post-selection, after a preparation whose own noise is not known."""
    problem = request.problem
    if request.ansatz is not None:
        return False
    if request.device is None or problem.stated_electrons is None or not problem.has_real_integrals:
        return False
    has_freedom = determinants(problem.register.orbitals, problem.stated_electrons) > 1
    return has_freedom and problem.register.orbitals <= _MOST_ORBITALS


def noise_aware_drafts(
    request: Request, observables: list[MolecularHamiltonian], family: Family, ideal: Callable[[Request], Draft]
) -> list[Draft]:
    """One for each of the family's targets. `ideal` gives a draft for ideal hardware, if its rotations are needed."""
    hamiltonian = request.problem.real_molecule()
    shots = _first_guess_of_shots(request)
    with solver_workers(request.options["executor"]) as workers:
        search = _search(request, family, shots, workers)
        iterations = int(request.options["effort"] * min(_ITERATIONS, _OPERATIONS / _operations(search)))
        if iterations < len(_STAGES) and not affords_every_rate(hamiltonian.orbitals, request.options["effort"]):
            _require_a_chance(request, search, ideal)
        if iterations >= _FEWEST_FROM_RANDOM:
            start = random_layout(hamiltonian.orbitals, family.channels, request.rng)
        else:
            start = _layout_from(ideal(request), family)
        point = _searched(request, search, start, iterations)
        finish = Finish(search, point, request.rng, request.options["effort"])
        weighting = _weighting(request, finish, shots, search.shots)
    settings = GivensNetworks.of(hamiltonian.orbitals, point.layout.pairs, point.layout.spin_angles)
    return [_draft(request, settings, each, target, finish, weighting) for target, each in enumerate(observables)]


def _layout_from(ideal: Draft, family: Family) -> Layout:
    return layout_of(ideal.settings.arrays()["orbitals"][:, : family.channels])


def _require_a_chance(request: Request, search: Search, ideal: Callable[[Request], Draft]) -> None:
    """Where the search removes no gates, a quick design has nearly the final error, since the noise decides that."""
    rival = request.rival() if request.rival is not None and request.observables is None else None
    if rival is None:
        return
    shots, to_beat = rival
    options = request.options.copy()
    options["effort"] *= _EFFORT_OF_A_TRIAL
    quick = ideal(replace(request, options=options, rng=np.random.default_rng(options["seed"])))
    trial = copy(search)
    if request.options["precision"] is not None:
        trial.shots = min(shots, _MOST_SHOTS_OF_THE_SEARCH)
    point = trial.at(_layout_from(quick, search.family))
    foreseen = hypot(point.weighting.total_error, foreseen_floor(point))
    if foreseen > _GAIN_AFTER_A_TRIAL * to_beat:
        raise OutdoneError(
            f"the molecule is too large for the noise of such gates to be cancelled, and orbital rotations would leave "
            f"an error of about {foreseen:.2g} against {to_beat:.2g}"
        )


def noise_aware_draft_on(
    design: Design, request: Request, observable: MolecularHamiltonian, family: Family, uses_references: bool
) -> Draft:
    """Weights that cancel the noise for another observable, on circuits and shots that are already chosen.

    Raises:
        LinAlgError: If the circuits do not span the family.
    """
    settings = design.settings
    assert isinstance(settings, GivensNetworks)
    shots = np.zeros((2, len(settings)))
    shots[MEASUREMENT] = design.setting_shots
    for repeat in design.repeats:
        if uses_references and not repeat.preparation.runs_ansatz:
            shots[REFERENCE, repeat.settings] = repeat.shots
    layout = Layout(settings.pairs, settings.angles[:, : family.channels].copy(), np.zeros_like(shots))
    with solver_workers(None) as workers:
        search = _search(request, family, shots.sum(), workers)
        finish = Finish(search, search.at(layout), request.rng, request.options["effort"])
    weighting = solve(finish.circuits, shots / shots.sum(), search.shots, REFINEMENTS)
    return _draft(request, settings, observable, 0, finish, weighting)


def _search(request: Request, family: Family, shots: float, workers: Workers) -> Search:
    electrons = request.problem.electrons
    assert request.device is not None and electrons is not None
    rates = SpinRates.of(request.device)
    if request.options["merge"]:
        rates = rates._replace(pauli=np.zeros_like(rates.pauli))
    proxy, quality = dense_proxy(request, request.problem.real_molecule(), electrons)
    floor = max(request.expected_noise, _FLOOR[quality], min(_HIGHEST_FLOOR, _FLOOR_SHOTS / shots))
    states = (proxy, _leading_determinant(proxy))
    return Search(family, states, rates, floor, min(shots, _MOST_SHOTS_OF_THE_SEARCH), workers)


def _leading_determinant(proxy: SectorState) -> SectorState:
    amplitudes = np.zeros(proxy.amplitudes.shape)
    amplitudes.flat[np.abs(proxy.amplitudes).argmax()] = 1
    return SectorState(amplitudes, proxy.orbitals, proxy.electrons)


def _first_guess_of_shots(request: Request) -> float:
    """Those that go to the settings and their references, as far as the variance is concerned."""
    precision = request.options["precision"]
    if precision is None:
        # Extrapolating and subtracting a reference each double the standard error.
        overhead = 4 ** (request.options["extrapolate"] + (request.options["reference"] is not False))
        return max(FEWEST_SHOTS, (request.shots or DEFAULT_SHOTS) / overhead)
    return max(FEWEST_SHOTS, _GUESSED_COST / precision**2)


def _operations(search: Search) -> float:
    """Of one iteration. From a count, not from the clock, so that a seed always gives one plan."""
    n = search.orbitals
    settings = comb(n + 1, 2) + n + 2
    features = search.family.monomials.shape[1]
    sources = len(search.sources.strengths)
    # Half of this work is for the gradient, which takes the targets one by one.
    passes = (1 + np.count_nonzero(search.family.target_rows.any(axis=1))) / 2
    for_the_faults = passes * search.states[0].amplitudes.size * sources * (10 * features + 4 * n**3 / 3)
    for_the_solve = 2 * features * (len(search.family.target) + sources) ** 2
    return float(settings * (for_the_faults + for_the_solve))


def _searched(request: Request, search: Search, layout: Layout, iterations: int) -> Point:
    precision = request.options["precision"]
    stages = _STAGES if iterations >= len(_STAGES) else ((0.0, 1.0),)
    for width, part in stages:
        if width == 0:
            layout = _pruned(search, layout)
        search.width = width
        point = search.improved(layout, round(part * iterations))
        layout = point.layout
        if precision is not None:
            search.shots = float(np.clip(point.cost / precision**2, FEWEST_SHOTS, _MOST_SHOTS_OF_THE_SEARCH))
    return point


def _pruned(search: Search, layout: Layout) -> Layout:
    """Without the gates that have faded, as far as the constraint can do without them."""
    if search.width == 0:
        return layout
    limit = search.width / 2
    search.width = 0
    uncut = search.cost_at(layout)
    for _ in range(3):
        pruned = replace(layout, angles=np.where(np.abs(np.sin(layout.angles)) < limit, 0, layout.angles))
        if search.cost_at(pruned) < _TOLERATED_COST_RATIO * uncut:
            return pruned
        limit /= 4
    return layout


def _weighting(request: Request, finish: Finish, shots: float, searched_shots: float) -> Weighting:
    # References would measure the noise of gates that merging takes away.
    references = not (request.options["merge"] or request.mitigates_preparation)
    precision = request.options["precision"]
    if precision is None:
        return for_shots(finish, shots, searched_shots, references=references)
    return for_a_precision(finish, precision, searched_shots, references=references)


def _draft(
    request: Request,
    settings: GivensNetworks,
    observable: MolecularHamiltonian,
    target: int,
    finish: Finish,
    weighting: Weighting,
) -> Draft:
    """Of the observable that is the weighting's `target`, once its scale is taken out again."""
    proxy, determinant = finish.states[:2]
    family = finish.family
    register = request.problem.register
    scale = float(request.scales[target])
    coefficients = weighting.weights[target] / scale
    variances = weighting.variances[target] / scale**2
    shares = weighting.shares

    forms = family.forms(coefficients[MEASUREMENT])
    if family.channels == 1:
        forms = completed_forms(observable, sum(proxy.electrons), settings.orbitals, forms, shares[MEASUREMENT])
    weights = Weights.from_quadratic_forms(forms, observable.constant)
    on_proxy = state_moments(settings, weights, register, proxy)
    assert on_proxy is not None

    referenced = np.flatnonzero(shares[REFERENCE])
    references = None
    if len(referenced):
        reference_weights = coefficients[REFERENCE, referenced]
        ideal_sum = np.vdot(reference_weights, finish.ideal[referenced, REFERENCE])
        references = Weights.from_quadratic_forms(family.forms(reference_weights), -ideal_sum)
    preparation = reference(register.ones_of(_occupations_of(determinant)))

    allowance = float(finish.allowances(weighting)[target]) / scale
    cancellation = Cancellation(allowance, on_proxy.means, *finish.reach(coefficients), references)
    return Draft(
        settings,
        FixedWeights(weights, cancellation=cancellation),
        shares=np.concatenate([shares[MEASUREMENT], shares[REFERENCE, referenced]]) * np.sqrt(variances).sum(),
        variances=np.concatenate([variances[MEASUREMENT], variances[REFERENCE, referenced]]),
        bias_bound=float(family.operator_norm * np.abs(weighting.residuals[target]).sum()) / scale,
        kept=finish.kept,
        repeats=(Repeat(preparation, referenced, np.ones(len(referenced), np.int64)),),
    )


def _occupations_of(determinant: SectorState) -> Array:
    """(2, n)."""
    places = np.unravel_index(np.abs(determinant.amplitudes).argmax(), determinant.amplitudes.shape)
    counted = zip(determinant.electrons, places, strict=True)
    return np.array([occupations(determinant.orbitals, count)[place] for count, place in counted], bool)
