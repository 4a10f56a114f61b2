"""`compare`: every strategy that applies to a target, side by side."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil
from typing import Any

import numpy as np

from fermiscope.base.errors import FermiscopeError, NotApplicableError, TooLargeError, require_real
from fermiscope.base.progress import track
from fermiscope.circuits.compiler import Compiler, two_qubit_cost
from fermiscope.estimation.error_bounds import worst_error_bound
from fermiscope.plans.plan import Plan
from fermiscope.plans.targets import RDM, QubitRDM
from fermiscope.states.conversions import State
from fermiscope.states.sector import determinants
from fermiscope.states.variances import is_exact_on, is_noise_exact, noise_moments, state_moments
from fermiscope.strategies.registry import OWN_OPTIONS, STRATEGIES
from fermiscope.strategies.request import Request
from fermiscope.workflows.inputs import resolve_state
from fermiscope.workflows.planning import plan_from, request_for

_SHOTS = 10**7
_RANDOM_CIRCUITS = 1000
_COMPILED = 24
_EXACT_AMPLITUDES = 100_000


@dataclass(frozen=True)
class ComparisonRow:
    """One strategy's figures.

    Attributes:
        two_qubit_gates: The mean over a sample of the circuits.
        depth: The largest two-qubit depth in that sample.
        cost: Error² × shots; for an RDM, of the worst element.
        cost_kind: "exact" on the state, "predicted" from the proxy, or a "bound" over all states.
        shots: For the precision.
        noisy_cost: The cost on the noisy state, if noise was given and the cost can be found.
    """

    strategy: str
    circuits: int
    two_qubit_gates: float
    depth: int
    cost: float
    cost_kind: str
    shots: int
    noisy_cost: float | None = None
    noisy_cost_kind: str | None = None
    noisy_shots: int | None = None


@dataclass(frozen=True)
class Comparison:
    """`rows` go from the cheapest up. `skipped` says why each other strategy is absent."""

    rows: tuple[ComparisonRow, ...]
    skipped: dict[str, str]
    precision: float
    noise: float


def compare(
    target: object,
    state: object = None,
    *,
    precision: float = 1.6e-3,
    strategies: Sequence[str] | None = None,
    **options: Any,
) -> Comparison:
    """Plan with each strategy and score the plans. `options` are those of `plan`.

    Args:
        state: What an observable is scored on; no plan sees it. By default the ground state if that is
            quick to find, and otherwise costs are predicted.
        precision: The standard error that `shots` are for.
        strategies: By default all of them.
    """
    precision = require_real("precision", precision, 1e-100, np.inf)
    own = {name: options.pop(name, None) for name in OWN_OPTIONS}
    options["shots"] = options.get("shots") or _SHOTS
    request, _ = request_for(target, **options)
    scored = _scored_state(state, request)
    if own["circuits"] is None and own["cover"] is None and not isinstance(request.target, RDM):
        own["circuits"] = _RANDOM_CIRCUITS
    # For qubits these two are other names for covering-array.
    aliases = (
        ("balanced", "fewest-circuits") if isinstance(request.target, QubitRDM) or not request.is_fermionic else ()
    )
    names = list(strategies or (name for name in STRATEGIES if name not in aliases))
    rows, skipped = [], {}
    for name in track("Comparing strategies", names, len(names)):
        taken = {key: value for key, value in own.items() if name in STRATEGIES and key in STRATEGIES[name].options}
        try:
            plan = plan_from(*request_for(request.target, **(options | taken | {"strategy": name})))
            rows.append(_row(plan, scored, precision, request.noise))
        except (NotApplicableError, TooLargeError) as error:
            skipped[name] = str(error).partition("does not apply: ")[2] or str(error)
    if not rows:
        raise FermiscopeError(f"no strategy applies; {names[-1]}: {skipped[names[-1]]}")
    return Comparison(tuple(sorted(rows, key=lambda row: row.cost)), skipped, precision, request.noise)


def _scored_state(state: object, request: Request) -> State | None:
    target, register, electrons = request.target, request.register, request.electrons
    if isinstance(target, RDM):
        if state is not None or request.noise:
            raise FermiscopeError("an RDM's cost is a bound over all states, so it takes no state and no noise")
        return None
    size = 2**register.qubits if electrons is None else determinants(register.qubits // 2, electrons)
    if state is not None:
        return resolve_state(state, target, register, electrons)[0]
    try:
        return resolve_state("ground", target, register, electrons)[0] if size <= _EXACT_AMPLITUDES else None
    except FermiscopeError:  # no electron counts, or too many terms
        return None


def plan_cost(plan: Plan, state: State | None, noise: float = 0.0) -> tuple[float, str]:
    """Error² × shots on the state mixed with that much noise, and whether it is exact. For random draws
    it is the cost with a fresh circuit for every shot."""
    shots = plan.setting_shots
    if plan.weights is not None and plan.strata is None:
        found = state_moments(plan.settings, plan.weights, plan.register, state)
        if found is not None and state is not None:
            exact = is_exact_on(plan.settings, state) and (
                not noise or is_noise_exact(plan.settings, plan.register, plan.electrons)
            )
            mixed = noise_moments(plan.settings, plan.weights, plan.register, plan.electrons) if noise else found
            return float(
                (found.mixed_with(mixed, noise) / shots).sum() * shots.sum()
            ), "exact" if exact else "predicted"
    if plan.predicted_error is not None:
        return plan.predicted_error**2 * int(shots.sum()), "predicted"
    assert isinstance(plan.target, RDM)
    if np.isnan(bound := worst_error_bound(plan.target, plan.settings, plan.register, shots)):
        raise NotApplicableError("the circuits drawn miss some operators")
    return bound**2 * int(shots.sum()), "bound"


def _row(plan: Plan, state: State | None, precision: float, noise: float) -> ComparisonRow:
    compiler, count = Compiler(plan.settings, plan.register), len(plan.settings)
    sample = np.random.default_rng(0).permutation(count)[:_COMPILED].tolist()
    gates, depths = zip(*(two_qubit_cost(compiler.basis_change(s)) for s in sample), strict=True)

    def scored(share: float) -> tuple[float, str, int]:
        cost, kind = plan_cost(plan, state, share)
        return cost, kind, max(plan.circuits, ceil(cost / precision**2))

    noisy = scored(noise) if noise else (None, None, None)
    return ComparisonRow(plan.strategy, plan.circuits, float(np.mean(gates)), max(depths), *scored(0.0), *noisy)
