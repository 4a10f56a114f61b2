"""Samplers that are given by their backend, or by name, as they must be on the command line."""

import runpy
from importlib import import_module
from itertools import permutations
from pathlib import Path
from typing import Any

import numpy as np
from qiskit.primitives import BackendSamplerV2

from fermiscope.adapters.registry import adapted_device
from fermiscope.base.errors import FermiscopeError
from fermiscope.base.foreign import class_names
from fermiscope.execution.samplers.providers import only_wraps_its_backend
from fermiscope.formats.devices.backends import fake_backend, ibm_backend
from fermiscope.plans.device import Device, fault_chances, misread_chances

AER = "aer"
_IBM_BACKEND = "qiskit_ibm_runtime.IBMBackend"
_NAMES = "aer, fake:NAME, ibm:NAME or FILE.py:NAME"


def named_sampler(name: str, seed: int | None = None) -> Any:
    """A seed is only for the two simulators."""
    if name == AER:
        return _package("qiskit_aer.primitives").SamplerV2(seed=seed)
    source, _, member = name.rpartition(":")
    if source == "fake":
        _package("qiskit_aer")
        from fermiscope.execution.samplers.simulated_chip import SimulatedChip

        return BackendSamplerV2(backend=SimulatedChip.of(fake_backend(member)), options={"seed_simulator": seed})
    if not member or not (source == "ibm" or source.endswith(".py")):
        raise FermiscopeError(f"a sampler's name is {_NAMES}; got {name!r}")
    if seed is not None:
        raise FermiscopeError(f"a seed is for a simulator, and cannot be set on {name}")
    return as_sampler(ibm_backend(member)) if source == "ibm" else _from_script(source, member)


def as_sampler(given: Any, seed: int | None = None) -> Any:
    """A sampler as it is, or one that runs on a backend. The `seed` goes to a backend that simulates."""
    if only_wraps_its_backend(given) and _IBM_BACKEND in class_names(given.backend):
        given = given.backend
    if _IBM_BACKEND in class_names(given):  # it has no `run` of its own
        return _package("qiskit_ibm_runtime").SamplerV2(mode=given)
    if "qiskit.Backend" not in class_names(given):
        return given
    takes_a_seed = seed is not None and hasattr(given.options, "seed_simulator")
    return BackendSamplerV2(backend=given, options={"seed_simulator": seed} if takes_a_seed else None)


def noisy_aer(line: Device, qubits: int, seed: int | None) -> Any:
    """Aer with the line's noise on every CNOT and readout of its first qubits.

    Nothing is routed: pairs that are not neighbours, and ancillas up to `qubits` in all, get the line's mean rates.
    """
    noise = _package("qiskit_aer.noise")
    model = noise.NoiseModel(["cx", "u"])
    chances = fault_chances(line)
    for pair in permutations(range(qubits), 2) if chances.any() else ():
        low, high = sorted(pair)
        is_on_the_line = high == low + 1 and low < len(chances)
        chance = chances[low] if is_on_the_line else chances.mean()
        # Aer's parameter counts the identity as one of 16 faults.
        model.add_quantum_error(noise.depolarizing_error(16 / 15 * chance, 2), "cx", pair)
    misread = misread_chances(line)
    misread = np.pad(misread, [(0, 0), (0, qubits - misread.shape[1])], "mean")
    for qubit, (up, down) in enumerate(misread.T):
        model.add_readout_error(noise.ReadoutError([[1 - up, up], [down, 1 - down]]), [qubit])
    return _package("qiskit_aer.primitives").SamplerV2(seed=seed, options={"backend_options": {"noise_model": model}})


def _from_script(path: str, name: str) -> Any:
    """The script's sampler of that name, or what its function of that name returns."""
    if not Path(path).is_file():
        raise FermiscopeError(f"{path}: no such file")
    try:
        member = runpy.run_path(path).get(name)
        sampler = member() if callable(member) else member
    except Exception as error:
        raise FermiscopeError(f"{path} raised {error!r}") from error
    sampler = as_sampler(adapted_device(sampler))
    if not hasattr(sampler, "run"):
        raise FermiscopeError(f"{path} has no sampler {name!r}, nor a function of that name that returns one")
    return sampler


def _package(module: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        package = module.partition(".")[0].replace("_", "-")
        raise FermiscopeError(f"this sampler needs the package {package}; install it") from None
