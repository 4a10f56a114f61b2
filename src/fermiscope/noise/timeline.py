"""A compiled circuit as its gates and waits in order, with every gate starting as early as it can."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction

from fermiscope.base.arrays import Array
from fermiscope.noise.rates import Devices, PublishedRates


class Event(NamedTuple):
    """A gate on these physical qubits, before which each of them has waited so many seconds.

    At the end of a circuit there are waits without a gate.
    """

    step: CircuitInstruction | None
    qubits: tuple[int, ...]
    waits: tuple[float, ...]


def timeline(
    circuit: QuantumCircuit, published: PublishedRates, qubits: Sequence[int], *, from_zero: bool
) -> Iterator[Event]:
    """The `qubits` all start together, and wait at the end for the last of them.

    If they start `from_zero`, no wait before a qubit's first gate counts, since it does nothing to that state.
    """
    index_of = {qubit: index for index, qubit in enumerate(circuit.qubits)}
    free_at: dict[int, float] = defaultdict(float)
    started = set() if from_zero else set(qubits)
    for step in circuit.data:
        if step.name in ("barrier", "delay", "global_phase"):
            continue
        own = tuple(index_of[qubit] for qubit in step.qubits)
        start = max(free_at[qubit] for qubit in own)
        yield Event(step, own, tuple((start - free_at[qubit]) * (qubit in started) for qubit in own))
        started.update(own)
        for qubit in own:
            free_at[qubit] = start + published.gate(step.name, own)[1]
    end = max(free_at.values(), default=0.0)
    for qubit in qubits:
        yield Event(None, (qubit,), ((end - free_at[qubit]) * (qubit in started),))


def expected_faults(events: Iterable[Event], devices: Devices) -> tuple[Array, Array]:
    """How many faults a shot of these events meets on each of D devices, by their Pauli operator.

    Returns:
        (D, 16) for the two-qubit gates, and (D, 4) for the one-qubit gates and the waits.
    """
    on_pairs = np.zeros((devices.count, 16))
    on_single_qubits = np.zeros((devices.count, 4))
    for step, qubits, waits in events:
        for qubit, seconds in zip(qubits, waits, strict=True):
            if seconds:
                on_single_qubits += devices.idle_faults(qubit, seconds)
        if step is not None and len(qubits) == 2:
            on_pairs += devices.two_qubit_faults(step.name, qubits)
        elif step is not None and len(qubits) == 1:
            on_single_qubits += devices.one_qubit_faults(step.name, qubits[0])
    return on_pairs, on_single_qubits


def published_faults(events: Iterable[Event], published: PublishedRates) -> float:
    """How many faults a shot of these events meets in all, at exactly the published rates."""
    return float(sum(part.sum() for part in expected_faults(events, Devices(published))))
