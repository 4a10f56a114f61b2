"""The ansatz and a strategy's basis changes, compiled together for the device."""

from collections import Counter
from dataclasses import replace
from typing import Any, NamedTuple, cast

import numpy as np
from qiskit import QuantumCircuit

from fermiscope.base.errors import FermiscopeError
from fermiscope.circuits.compiler import basis_change
from fermiscope.circuits.merging import MERGEABLE, split_off_rotation
from fermiscope.execution.preparation import system_first
from fermiscope.execution.samplers.layouts import best_layout
from fermiscope.execution.samplers.placement import BEST_LEVEL, Placer, TranspileOptions, required_places
from fermiscope.formats.devices.backends import is_backend
from fermiscope.formats.devices.lines import as_device
from fermiscope.formats.devices.rates import BackendRates, published_rates
from fermiscope.noise.rates import LineRates, PublishedRates
from fermiscope.plans.design import Compilation, Design
from fermiscope.plans.device import Device
from fermiscope.settings.base import Settings
from fermiscope.strategies.request import Request

# The wiring is found from this many of the basis changes, with a line through each spin if they merge.
_SETTINGS_COMPILED = 50


class Compiled(NamedTuple):
    """`design` has one shot of each setting, and `device` is the line of the qubits that are read."""

    design: Design
    device: Device
    rates: PublishedRates
    options: TranspileOptions


def compiled(request: Request, settings: Settings) -> Compiled:
    ansatz = request.ansatz
    assert ansatz is not None
    register = request.problem.register
    given: Any = request.options["device"]
    rates = published_rates(given, settings.width)
    backend = given if is_backend(given) else None
    head, merges = _head(request, settings)
    design = Design(register, settings, np.ones(len(settings), np.int64), merges=merges, compilation=Compilation())

    device = as_device(given, settings.width)
    options = TranspileOptions(backend, BEST_LEVEL, None, device)
    if ansatz.is_laid_out and isinstance(rates, BackendRates):
        device = rates.chip.on(cast(list[int], required_places(design, ansatz, replace(options, device=None))))
    elif isinstance(rates, BackendRates) and options.coupling is not None:
        placer = Placer(design, options, list(device.qubits or ()))
        layout = best_layout(head, _wiring(design), placer, rates)
        design = replace(design, compilation=Compilation(tuple(layout.starts), layout.seed))
        device = rates.chip.on(layout.places)
    elif backend is None and device.qubits is not None:  # no backend has those qubits here
        return Compiled(
            design,
            device,
            LineRates(replace(device, qubits=None)),
            replace(options, device=replace(device, qubits=None)),
        )
    return Compiled(design, device, rates, replace(options, device=device))


def _head(request: Request, settings: Settings) -> tuple[QuantumCircuit, bool]:
    """The ansatz, less its last orbital rotation if the basis changes merge with that; and whether they do."""
    ansatz = request.ansatz
    register = request.problem.register
    whole = system_first(ansatz.circuit, ansatz.system, settings.width - register.qubits)
    whole = whole.assign_parameters(ansatz.values, strict=False)
    can_merge = isinstance(settings, MERGEABLE) and register.encoding == "jordan-wigner" and not ansatz.is_laid_out
    is_allowed = request.options["merge"] or "merge" not in request.given
    split = split_off_rotation(whole, register.modes) if can_merge and is_allowed else None
    if split is None and request.options["merge"]:
        raise FermiscopeError(
            "merge needs an untranspiled ansatz that ends in an orbital rotation, under Jordan-Wigner, and a strategy "
            "whose basis changes are orbital rotations or mode swaps"
        )
    return (whole, False) if split is None else (split[0], True)


def _wiring(design: Design) -> dict[tuple[int, int], float]:
    """How many two-qubit gates a basis change has on each pair of qubits, on average."""
    sample = np.random.default_rng(0).permutation(len(design.settings))[:_SETTINGS_COMPILED].tolist()
    gates: Counter[tuple[int, int]] = Counter()
    for setting in sample:
        circuit = basis_change(design.settings, setting, design.register)
        for step in circuit.data:
            qubits = sorted(circuit.find_bit(qubit).index for qubit in step.qubits)
            if len(qubits) == 2:
                gates[qubits[0], qubits[1]] += 1
    wiring = {pair: count / len(sample) for pair, count in gates.items()}
    if design.merges:
        n = design.register.orbitals
        wiring |= {(qubit, qubit + 1): n for qubit in range(2 * n - 1) if qubit != n - 1}
    return wiring
