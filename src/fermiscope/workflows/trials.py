"""A plan's errors on its device, found by simulating the noise with a bounded amount of work."""

from dataclasses import replace
from math import sqrt
from typing import Any, NamedTuple

import numpy as np

from fermiscope.base.arrays import Array
from fermiscope.base.errors import TooLargeError
from fermiscope.execution.collection import gather
from fermiscope.execution.runner import Runner
from fermiscope.execution.simulator.runner import SimulatorRunner
from fermiscope.plans.plan import Plan
from fermiscope.states.conversions import State, StateLike
from fermiscope.strategies.request import Request
from fermiscope.workflows.estimating import estimate

# In the simulator's units, of which a core does some 10^9 a second.
_WORK = 2e10
_MOST_WORK = 2e11
# Where it is cheap, this many times the planned shots are simulated, so that a bias shows beside the error bar.
_MOST_REPEATS = 4
# Enough for an error bar from each circuit, even if post-selection keeps a quarter of them.
_FEWEST_SHOTS = 60


class Trial(NamedTuple):
    """As the fields of `ComparisonRow`."""

    bias: float
    bias_error: float
    std_error: float
    systematic_error: float
    simulated_shots: int


def simulator_for_run(request: Request, plan: Plan, given: StateLike, state: State, seed: int) -> Runner[Any, Any]:
    """The built-in simulator with the plan's noise. `state` is the ideal one, of what the user has `given`."""
    runner = None
    if request.ansatz is not None:
        from fermiscope.workflows.ansatz.simulating import runner_for  # Qiskit is slow to import

        runner = runner_for(request, plan, given, seed)
    return runner or SimulatorRunner(plan.design, lambda: state, seed, request.options["executor"], plan.device)


def trial(plan: Plan, runner: Runner[Any, Any], exact: float) -> Trial:
    """`exact` is the observable's value on the runner's state."""
    shots = _MOST_REPEATS * plan.circuit_shots  # the time to simulate whole circuits does not depend on their shots
    if isinstance(runner, SimulatorRunner):
        shots = _affordable_shots(plan, runner)
    simulated = replace(plan, design=plan.design.with_shots(shots))
    result = estimate(simulated, gather(simulated, runner))
    std_error = result.std_error * sqrt(simulated.shots / plan.shots)
    return Trial(result.value - exact, result.std_error, std_error, result.systematic_error, simulated.shots)


def _affordable_shots(plan: Plan, runner: SimulatorRunner) -> Array:
    """(circuits,): in the planned proportions, but for a floor."""
    planned = plan.circuit_shots
    most = _MOST_REPEATS * planned
    fewest = np.minimum(planned, _FEWEST_SHOTS)
    if plan.estimator.is_random:  # their error bar is the scatter between circuits, which more shots do not shrink
        most = planned
        fewest = np.minimum(planned, 2)
        fewest[plan.design.calibrations] = planned[plan.design.calibrations]

    def work(shots: Array) -> float:
        return runner.work(np.column_stack([np.arange(len(shots)), 0 * shots, shots]))

    most_work = work(most)
    if most_work <= _WORK:
        return most
    least_work = work(fewest)
    if least_work > _MOST_WORK:
        raise TooLargeError("its noise would take too long to simulate here; `run` with this strategy goes further")
    if least_work >= _WORK:
        return fewest
    share = (_WORK - least_work) / (most_work - least_work)
    return np.maximum(fewest, (share * most).astype(np.int64))
