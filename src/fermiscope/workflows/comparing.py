"""`compare`: every strategy that applies to a target, side by side."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from math import ceil, hypot
from typing import Any, Literal, Unpack

import numpy as np

from fermiscope.base.errors import FermiscopeError, NotApplicableError, TooLargeError, require_choice, require_real
from fermiscope.base.progress import track
from fermiscope.base.status_line import status_line
from fermiscope.circuits.assembly import gates_of
from fermiscope.circuits.compiler import two_qubit_cost
from fermiscope.estimation.error_bounds import worst_error_bound
from fermiscope.plans.estimators import FixedWeights
from fermiscope.plans.plan import Plan
from fermiscope.plans.problem import Problem
from fermiscope.states.conversions import State, StateLike, exact_value
from fermiscope.states.sector import determinants
from fermiscope.states.variances import noise_moments, state_moments
from fermiscope.strategies.options import PlanOptions, checked, takes_plan_options, whole_seed
from fermiscope.strategies.registry import OWN_OPTIONS, STRATEGIES, StrategyName
from fermiscope.strategies.request import Request
from fermiscope.workflows.inputs import TargetLike, resolve_state
from fermiscope.workflows.planning import plan_from, request_for
from fermiscope.workflows.trials import simulator_for_run, trial

CostKind = Literal["exact", "predicted", "bound"]

_PRECISION = 1.6e-3  # chemical accuracy, in hartree
# So many that the floor on each circuit's shots does not show in the cost.
_SHOTS = 10**7
_SHOTS_ON_A_DEVICE = 10**6
_RANDOM_CIRCUITS = 1000
_COMPILED = 24
_EXACT_AMPLITUDES = 100_000


@dataclass(frozen=True)
class ComparisonRow:
    """One strategy's figures.

    Attributes:
        strategy: Its name.
        circuits: How many its plan has.
        two_qubit_gates: The mean over a sample of the circuits.
        depth: The largest two-qubit depth in that sample.
        cost: Error² × shots; for an RDM, of the worst element.
        cost_kind: "exact" on the state, "predicted" from the proxy, or a "bound" over all states.
        shots: For the precision.
        noisy_cost: The cost on the noisy state, if noise was given and the cost can be found.
        noisy_cost_kind: As `cost_kind`, for that.
        noisy_shots: For the precision, on the noisy state.
        bias: With a device, the simulated estimate, with the plan's mitigation, less the state's exact value.
        bias_error: The standard error of that figure.
        std_error: The statistical error for the comparison's `device_shots`.
        systematic_error: The allowance that `estimate` claims for the bias.
        total_error: `bias` and `std_error`, added in quadrature.
        simulated_shots: Those behind these figures: up to four times `device_shots`, and fewer for costly circuits.
            `std_error` is scaled from them, which flatters random circuits, whose scatter does not shrink.
    """

    strategy: str
    circuits: int
    two_qubit_gates: float
    depth: int
    cost: float
    cost_kind: CostKind
    shots: int
    noisy_cost: float | None = None
    noisy_cost_kind: CostKind | None = None
    noisy_shots: int | None = None
    bias: float | None = None
    bias_error: float | None = None
    std_error: float | None = None
    systematic_error: float | None = None
    total_error: float | None = None
    simulated_shots: int | None = None


@dataclass(frozen=True)
class Comparison:
    """What `compare` found.

    Attributes:
        rows: One for each strategy, from the cheapest up; with a device, from the least total error up.
        skipped: Why each other strategy is absent.
        precision: The standard error that the rows' shots are for.
        noise: The share of noisy shots that their noisy costs are for.
        device_shots: With a device, the shots that the rows' errors are for.
    """

    rows: tuple[ComparisonRow, ...]
    skipped: dict[str, str]
    precision: float
    noise: float
    device_shots: int | None = None


@takes_plan_options(precision=_PRECISION)
def compare(
    target: TargetLike,
    state: StateLike | None = None,
    *,
    strategies: Sequence[StrategyName] | None = None,
    **options: Unpack[PlanOptions],
) -> Comparison:
    """Plan with each strategy and score the plans.

    With a `device`, each plan is made for it and run under its simulated noise, with `shots` or else a million.
    The preparation is perfect, unless there is an `ansatz`. Then that is the state, and its gates are noisy too.

    Args:
        target: As for `plan`.
        state: What an observable is scored on; no plan sees it. By default the ground state if that is
            quick to find, and otherwise costs are predicted.
        strategies: By default all of them.
        options: Those of `plan`. Here `precision` is the standard error that each row's `shots` are for.

    Returns:
        A row for each strategy that applies, and the reason why each other does not.
    """
    has_device = options.get("device") is not None
    default_shots = _SHOTS_ON_A_DEVICE if has_device else _SHOTS
    shared: dict[str, object] = {**options, "shots": options.get("shots") or default_shots}
    precision = require_real("precision", shared.pop("precision", _PRECISION), 1e-100, np.inf)
    own = {name: shared.pop(name, None) for name in OWN_OPTIONS}
    request = request_for(target, shared)
    problem = request.problem
    noise = checked(shared)["noise"]  # not what a plan then assumes of an ansatz
    if state is None:
        state = options.get("ansatz")
    scored = _scored_state(state, request, noise)
    on_device = _device_scorer(request, state, scored) if has_device else None
    # Noise can defeat one strategy in more ways, such as by leaving it no shots or needing more of the device.
    excuses = FermiscopeError if has_device else (NotApplicableError, TooLargeError)
    if own["circuits"] is None and own["cover"] is None and not problem.is_rdm:
        own["circuits"] = _RANDOM_CIRCUITS

    names = list(strategies or _distinct_strategies(problem))
    rows = []
    skipped: dict[str, str] = {}
    with status_line("comparing", quiet=bool(options.get("quiet"))):
        for name in track("Comparing strategies", names, len(names)):
            require_choice("strategy", name, STRATEGIES)
            taken = {option: own[option] for option in STRATEGIES[name].options}
            try:
                plan = plan_from(request_for(problem.target, {**shared, **taken, "strategy": name}))
                row = _row(plan, scored, precision, noise)
                rows.append(row if on_device is None else on_device(row, plan))
            except excuses as error:
                skipped[name] = str(error).partition("does not apply: ")[2] or str(error)
    if not rows:
        raise FermiscopeError(f"no strategy applies; {names[-1]}: {skipped[names[-1]]}")
    rows.sort(key=lambda row: row.cost if row.total_error is None else row.total_error)
    return Comparison(tuple(rows), skipped, precision, noise, request.shots if has_device else None)


def _device_scorer(request: Request, given: Any, state: State | None) -> Callable[[ComparisonRow, Plan], ComparisonRow]:
    """What adds a plan's simulated errors to its row. `state` is the ideal one, of what the user has `given`."""
    problem = request.problem
    if problem.is_rdm:
        raise FermiscopeError("on a device, compare scores an observable; for an RDM, use run with each strategy")
    if state is None:
        raise FermiscopeError("simulating a device needs a state, and the ground state is not at hand; give one, or hf")
    exact = exact_value(problem, state)

    def with_errors(row: ComparisonRow, plan: Plan) -> ComparisonRow:
        errors = trial(plan, simulator_for_run(request, plan, given, state, whole_seed(request.options["seed"])), exact)
        return replace(row, total_error=hypot(errors.bias, errors.std_error), **errors._asdict())

    return with_errors


def _distinct_strategies(problem: Problem) -> list[StrategyName]:
    """For qubits, two of the names are others for covering-array."""
    aliases = () if problem.is_fermionic else ("balanced", "fewest-circuits")
    return [name for name in STRATEGIES if name not in aliases]


def _scored_state(state: StateLike | None, request: Request, noise: float) -> State | None:
    problem = request.problem
    if problem.is_rdm:
        if state is not None or noise:
            raise FermiscopeError("an RDM's cost is a bound over all states, so it takes no state and no noise")
        return None
    if state is not None:
        return resolve_state(state, problem, request.options["parameters"]).state
    amplitudes = 2**problem.register.qubits
    if problem.electrons is not None:
        amplitudes = determinants(problem.register.orbitals, problem.electrons)
    if amplitudes > _EXACT_AMPLITUDES:
        return None
    try:
        return resolve_state("ground", problem).state
    except FermiscopeError:  # no electron counts, or too many terms
        return None


def plan_cost(plan: Plan, state: State | None, noise: float = 0.0) -> tuple[float, CostKind]:
    """Error² × shots on the state mixed with that much noise. For random draws it is the cost with a fresh
    circuit for every shot."""
    shots = plan.setting_shots
    if isinstance(plan.estimator, FixedWeights):
        weights = plan.estimator.weights
        ideal = state_moments(plan.settings, weights, plan.register, state)
        if ideal is not None:
            noisy = noise_moments(plan.settings, weights, plan.register, plan.electrons) if noise else ideal
            cost = float((ideal.mixed_with(noisy, noise) / shots).sum() * shots.sum())
            return cost, "exact" if ideal.exact and noisy.exact else "predicted"
    if plan.estimator.is_symmetric_only:
        raise NotApplicableError("it measures only the symmetric part of the RDM")
    if plan.predicted_error is not None:
        return plan.predicted_error**2 * int(shots.sum()), "predicted"
    bound = worst_error_bound(plan.problem, plan.settings, shots)
    if np.isnan(bound):
        raise NotApplicableError("the circuits drawn miss some operators")
    return bound**2 * int(shots.sum()), "bound"


def _row(plan: Plan, state: State | None, precision: float, noise: float) -> ComparisonRow:
    sample = np.random.default_rng(0).permutation(len(plan.settings))[:_COMPILED].tolist()
    gates, depths = zip(*(two_qubit_cost(gates_of(plan.design, s)) for s in sample), strict=True)

    def shots_for(cost: float) -> int:
        return max(plan.circuits, ceil(cost / precision**2))

    cost, kind = plan_cost(plan, state)
    row = ComparisonRow(plan.strategy, plan.circuits, float(np.mean(gates)), max(depths), cost, kind, shots_for(cost))
    if noise:
        cost, kind = plan_cost(plan, state, noise)
        row = replace(row, noisy_cost=cost, noisy_cost_kind=kind, noisy_shots=shots_for(cost))
    return row
