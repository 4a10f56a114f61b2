"""The built-in simulator for a plan that was told its ansatz, on which the ansatz is noisy too."""

from dataclasses import replace
from typing import Any

from fermiscope.adapters.registry import in_qiskit
from fermiscope.execution.preparation import Ansatz, checked_ansatz
from fermiscope.execution.references import checked_reference
from fermiscope.execution.samplers.placement import BEST_LEVEL, TranspileOptions
from fermiscope.execution.samplers.transpilation import Transpiled
from fermiscope.execution.simulator.whole_circuits import WholeCircuitRunner
from fermiscope.formats.devices.backends import is_backend
from fermiscope.formats.devices.lines import as_device, loaded
from fermiscope.formats.devices.rates import published_rates
from fermiscope.noise.rates import LineRates
from fermiscope.plans.plan import Plan
from fermiscope.states.conversions import StateLike
from fermiscope.strategies.request import Request
from fermiscope.workflows.ansatz.reading import require_planned_electrons
from fermiscope.workflows.inputs import as_circuit


def whole_circuit_runner(
    plan: Plan, ansatz: Ansatz, reference: Ansatz | None, device: Any, seed: int
) -> WholeCircuitRunner:
    """`device` is a backend, for which the circuits are then compiled, or anything else that `plan` takes as one."""
    device = loaded(device)
    if is_backend(device):
        rates = published_rates(device, plan.design.width)
        options = TranspileOptions(device, BEST_LEVEL, None, plan.device)
    else:  # a line's noise is on the first qubits, wherever the real line is
        line = replace(as_device(device, plan.design.width), qubits=None)
        rates = LineRates(line)
        options = TranspileOptions(None, BEST_LEVEL, None, line)
    return WholeCircuitRunner(plan.design, Transpiled(plan.design, ansatz, reference, options), rates, seed)


def runner_for(request: Request, plan: Plan, state: StateLike, seed: int) -> WholeCircuitRunner | None:
    """For `run` and `compare`. None if the plan counts on a perfect preparation, or the state is not a circuit."""
    state, parameters = in_qiskit(state, request.options["parameters"], plan.register.qubits)
    circuit = as_circuit(state)
    if plan.design.compilation is None or circuit is None:
        return None
    ansatz = checked_ansatz(circuit, plan.register, parameters)
    require_planned_electrons(plan, ansatz)
    reference = checked_reference(plan.design, ansatz, None)
    return whole_circuit_runner(plan, ansatz, reference, request.options["device"], seed)
