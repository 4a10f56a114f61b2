"""`run`: plan, simulate and estimate at once."""

from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from fermiscope.base import limits
from fermiscope.base.errors import warn
from fermiscope.estimation.observables import Estimate
from fermiscope.plans.counts import Counts
from fermiscope.plans.plan import Plan
from fermiscope.plans.targets import RDM
from fermiscope.sampling.collection import gather
from fermiscope.sampling.simulator import simulate
from fermiscope.states.conversions import exact_value
from fermiscope.workflows.estimating import estimate
from fermiscope.workflows.inputs import resolve_state, whole_seed
from fermiscope.workflows.planning import plan_from, request_for

_TOP_UPS = 30
_TOP_UPS_OF_RANDOM_DRAWS = 3


@dataclass(frozen=True, eq=False)
class Run:
    """`result` is what `estimate` returns. `exact` is an observable's true value in the simulated state."""

    plan: Plan
    counts: Counts
    result: Any
    exact: float | None


def run(
    target: object,
    state: object = "ground",
    *,
    seed: int | np.random.Generator | None = None,
    executor: Executor | None = None,
    **options: Any,
) -> Run:
    """Measure a target on the built-in simulator. `options` are those of `plan`.

    With `precision`, shots are added in the planned proportions until the measured error bar meets it.
    Without a seed the plan is that of seed 0, and the shots are fresh.
    """
    request, recorded = request_for(target, seed=0 if seed is None else seed, **options)
    # The state comes first so that one too large is refused at once. The plan never sees it.
    simulated, exact = resolve_state(state, request.target, request.register, request.electrons)
    plan, stream, counts = plan_from(request, recorded), whole_seed(seed), None
    for _ in range(_TOP_UPS if plan.strata is None else _TOP_UPS_OF_RANDOM_DRAWS):
        done = plan
        counts = gather(plan, partial(simulate, plan, simulated, seed=stream, executor=executor), counts)
        result = estimate(plan, counts, executor=executor)
        if request.precision is None:
            break
        error = result.std_error if isinstance(result, Estimate) else result.worst_std_error
        if not error > request.precision:
            break
        growth = 1.05 * (error / request.precision) ** 2
        limits.require_within("shots", int(growth * plan.shots), limits.SHOTS, "ask for less precision")
        plan = replace(plan, setting_shots=np.ceil(growth * plan.setting_shots).astype(np.int64), predicted_error=None)
    else:
        warn(f"the error bar stopped at {error:.2g}, held up by the scatter between circuits; draw more of them")
    if exact is None and not isinstance(plan.target, RDM):
        exact = exact_value(plan.target, simulated, plan.register)
    assert counts is not None
    return Run(done, counts, result, exact)
