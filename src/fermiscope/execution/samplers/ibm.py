"""Jobs that keep within IBM's limits on their size and their time."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter

from fermiscope.execution.job_sizes import JobLimits
from fermiscope.execution.samplers.providers import circuit_seconds, seconds_between_shots

# IBM cancels a job after three hours, and refuses one of over 50 MB. These leave room for the estimates to be wrong.
_MOST_SECONDS = 2.5 * 3600
_MOST_BYTES = 40e6
# What each step of a circuit adds to a job, with its part of the twirling template, as measured on LUCJ circuits.
_BYTES_A_STEP = 900
_NO_TURN = Parameter("fermiscope_copy")


def within_limits(limits: JobLimits, sampler: Any, backend: Any, largest: QuantumCircuit, circuits: int) -> JobLimits:
    """For an order of so many `circuits`, none of which is larger than that one."""
    chosen_wait = getattr(sampler.options.execution, "rep_delay", None)
    wait = chosen_wait if isinstance(chosen_wait, float) else seconds_between_shots(backend)
    seconds_a_shot = wait + np.nan_to_num(circuit_seconds(largest, backend))
    limits = replace(limits, shots=min(limits.shots, int(_MOST_SECONDS / seconds_a_shot)))
    fitting = max(1, int(_MOST_BYTES / _BYTES_A_STEP / len(largest.data)))
    return limits if circuits <= fitting else replace(limits, circuits=min(limits.circuits, fitting))


def with_copies_joined(pubs: Sequence[tuple[QuantumCircuit, Any]]) -> list[tuple[QuantumCircuit, Any]]:
    """One PUB for each run of copies of a circuit, with a row of parameters for each copy.

    IBM sends a template with every PUB. A circuit without parameters gets one, for a Z rotation by 0. That also gives
    the local mode something to bind: without it, it runs a circuit that has no two-qubit gate for one twirl only.
    """
    joined = []
    for _, run in groupby(pubs, lambda pub: id(pub[0])):
        (circuit, values), *others = run
        if values is None:
            circuit = _with_a_parameter(circuit)
        joined.append((circuit, np.tile(values or [0.0], (1 + len(others), 1))))
    return joined


def _with_a_parameter(circuit: QuantumCircuit) -> QuantumCircuit:
    read = next(step.qubits[0] for step in reversed(circuit.data) if step.name == "measure")
    turned = circuit.copy_empty_like()
    turned.rz(_NO_TURN, read)
    return turned.compose(circuit, copy=False)
