"""Adding shots in the planned proportions, and pooling them all, until the error bar meets a precision."""

from concurrent.futures import Executor
from dataclasses import replace
from math import hypot
from typing import Any

import numpy as np

from fermiscope.base import limits
from fermiscope.base.errors import warn
from fermiscope.estimation.measurements import EstimateOptions, prepare
from fermiscope.plans.counts import Counts
from fermiscope.plans.plan import Plan
from fermiscope.workflows.adapting import can_adapt
from fermiscope.workflows.evaluating import result_of, worst_errors
from fermiscope.workflows.stages.orders import Measurement, Order

_TOP_UPS = 29
# More shots do not shrink the scatter between random circuits, so those give up sooner.
_TOP_UPS_OF_RANDOM_DRAWS = 2
# A top-up aims this far beyond the precision, so that one is usually enough.
_MARGIN = 1.05


def topped_up(plan: Plan, precision: float | None, executor: Executor | None) -> Measurement[tuple[Plan, Counts, Any]]:
    """Returns the plan with the shots that were finally taken, all their counts, and what `estimate` makes of them."""
    counts = yield Order(plan, plan.circuit_shots)
    top_ups = _TOP_UPS_OF_RANDOM_DRAWS if plan.estimator.is_random else _TOP_UPS
    options = EstimateOptions(mitigate=True, adapt=can_adapt(plan), executor=executor)
    while True:
        result = result_of(prepare(plan, counts, options), None)
        if precision is None:
            break
        std_error, systematic_error = worst_errors(plan, result)
        if hypot(std_error, systematic_error) <= precision:
            break
        if systematic_error >= precision:
            warn(f"on this state the systematic error alone is {systematic_error:.2g}, above the precision")
            break
        if not top_ups:
            warn(
                f"the error bar stopped at {std_error:.2g}, held up by the scatter between circuits; draw more of them"
            )
            break
        top_ups -= 1
        factor = _MARGIN * std_error**2 / (precision**2 - systematic_error**2)
        limits.require_within("shots", int(factor * plan.shots), limits.SHOTS, "ask for less precision")
        shots = np.ceil(factor * plan.circuit_shots).astype(np.int64)
        added = yield Order(plan, shots - plan.circuit_shots)
        counts = replace(counts, batches=counts.batches + added.batches)
        plan = replace(plan, design=replace(plan.design.with_shots(shots), is_topped_up=True), predicted_error=None)
    return plan, counts, result
