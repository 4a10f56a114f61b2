"""Which adapter an object needs, known from the names of its classes."""

import sys
from importlib import import_module
from typing import Any

from fermiscope.base.foreign import ParameterValues, class_names

_CIRCUITS = {
    "pennylane.QNode": "pennylane",
    "pennylane.QuantumScript": "pennylane",
    "cirq.AbstractCircuit": "cirq",
    "braket.Circuit": "braket",
    "pytket.Circuit": "pytket",
}
_DEVICES = {
    "pennylane.Device": "pennylane",
    "pennylane.LegacyDevice": "pennylane",
    "cirq.Sampler": "cirq",
    "braket.Device": "braket",
    "pytket.Backend": "pytket",
}


def is_toolkit_circuit(given: object) -> bool:
    return _toolkit_of_circuit(given) is not None


def _toolkit_of_circuit(given: object) -> str | None:
    known = _listed(given, _CIRCUITS)
    # PennyLane's circuits are plain functions.
    return known or ("pennylane" if callable(given) and "pennylane" in sys.modules else None)


def _listed(given: object, toolkits: dict[str, str]) -> str | None:
    return next((toolkits[name] for name in class_names(given) & toolkits.keys()), None)


def in_qiskit(given: Any, parameters: ParameterValues | None, qubits: int) -> tuple[Any, ParameterValues | None]:
    """Another toolkit's circuit as a Qiskit circuit of at least so many `qubits`, with its parameters filled in.

    Anything else comes back as it is, with its parameters.
    """
    toolkit = _toolkit_of_circuit(given)
    if toolkit is None:
        return given, parameters
    return import_module(f"fermiscope.adapters.{toolkit}").read(given, parameters, qubits), None


def adapted_device(given: Any, preparation: object = None) -> Any:
    """Another toolkit's device as a Qiskit sampler. Anything else comes back as it is."""
    toolkit = _listed(given, _DEVICES)
    if toolkit is None:
        return given
    own_circuit = preparation if _toolkit_of_circuit(preparation) == toolkit else None
    return import_module(f"fermiscope.adapters.{toolkit}").Sampler(given, own_circuit)
