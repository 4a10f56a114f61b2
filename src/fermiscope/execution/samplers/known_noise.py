"""What is known of a sampler's noise before any job runs, and whether the plan was made for it."""

from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from fermiscope.adapters.sampling import ToolkitSampler
from fermiscope.base.errors import warn
from fermiscope.base.foreign import Sampler
from fermiscope.execution.samplers.providers import backend_of, is_a_simulator, simulated_backend
from fermiscope.execution.samplers.transpilation import Transpiled
from fermiscope.formats.devices.backends import simulates, states_noise
from fermiscope.formats.devices.rates import BackendRates
from fermiscope.noise.exposure import TYPICAL_SETTINGS
from fermiscope.noise.rates import LineRates, PublishedRates
from fermiscope.noise.timeline import published_faults, timeline
from fermiscope.plans.counts import KnownNoise
from fermiscope.plans.plan import Plan

# Fewer faults a shot than this go into the systematic error without a warning.
_WORTH_A_WARNING = 0.01


def known_noise(plan: Plan, circuits: Transpiled, sampler: Sampler, backend: Any) -> KnownNoise | None:
    """None if no rate is known. It warns of noise that the plan does nothing about."""
    rates = _rates(plan, sampler, backend)
    if rates is None:
        return None

    def faults(circuit: QuantumCircuit, *, from_zero: bool) -> float:
        return published_faults(timeline(circuit, rates, circuits.qubits, from_zero=from_zero), rates)

    typical = np.argsort(-plan.setting_shots, kind="stable")[:TYPICAL_SETTINGS].tolist()
    in_basis_change = np.mean([faults(circuits.tail(setting).circuit, from_zero=False) for setting in typical])
    misread = np.mean([rates.readout(qubit) for qubit in circuits.places])
    noise = KnownNoise(faults(circuits.head.circuit, from_zero=True), float(in_basis_change), float(misread))
    _warn_if_unplanned(plan, noise)
    return noise if any(noise) else None


def _rates(plan: Plan, sampler: Sampler, backend: Any) -> PublishedRates | None:
    """The backend's own. Otherwise the plan's, unless the sampler is a simulator that has no noise."""
    # The noise of another toolkit's simulator cannot be read.
    shows_its_noise = is_a_simulator(sampler) and not isinstance(sampler, ToolkitSampler)
    if shows_its_noise:
        backend = simulated_backend(sampler)
    if states_noise(backend):
        return BackendRates(backend, plan.design.width)
    if plan.device is not None and not shows_its_noise:
        return LineRates(plan.device)
    warn_if_rates_are_unknown(sampler, backend)
    return None


def warn_if_rates_are_unknown(sampler: Any, backend: Any) -> None:
    """For a plan without a device, on a backend that states no noise."""
    is_hardware = backend is not None and backend is backend_of(sampler) and not simulates(backend)
    if not is_a_simulator(sampler) and (is_hardware or isinstance(sampler, ToolkitSampler)):
        warn(
            "the backend states no error rates, so its noise is neither mitigated nor in the error bar; "
            "give the vendor's figures as device=Device(...)"
        )


def _warn_if_unplanned(plan: Plan, noise: KnownNoise) -> None:
    design = plan.design
    if design.mitigates_preparation or design.compilation is not None:
        return
    faults = noise.in_preparation + noise.in_basis_change + noise.misread * design.width
    if plan.device is None and faults > _WORTH_A_WARNING:
        warn(
            f"the backend's rates give about {faults:.2g} errors a shot, but the plan was made for ideal hardware, so "
            "they go into the systematic error; to mitigate them, plan with device=backend and ansatz=circuit"
        )
    elif noise.in_preparation > _WORTH_A_WARNING:
        warn(
            f"the preparation meets about {noise.in_preparation:.2g} faults a shot, which the plan was not told, so "
            "they go into the systematic error; to mitigate them, plan with ansatz=circuit"
        )
