"""Pauli twirling and dynamical decoupling for a sampler that has no switches for them."""

from math import ceil
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import pauli_twirl_2q_gates
from qiskit.transpiler import PassManager
from qiskit.transpiler.passes import ASAPScheduleAnalysis, PadDelay

from fermiscope.base.arrays import Array

# Each circuit runs as about this many twirls, as on IBM's sampler.
_TWIRLS = 32
# A twirl with fewer shots costs more in loading its circuit than in running it.
_FEWEST_SHOTS_OF_A_TWIRL = 50
# In radians a second: the typical detuning of a waiting qubit, which no vendor publishes.
_DETUNING = 2 * np.pi * 1e4


def shots_of_a_twirl(wanted: Array) -> int:
    """For circuits that want these shots. Rounding each up to a multiple adds a few per cent."""
    mean = float(wanted.mean())
    return ceil(max(mean / _TWIRLS, min(_FEWEST_SHOTS_OF_A_TWIRL, mean / 8)))


def twirled(circuit: QuantumCircuit, target: Any, rng: np.random.Generator) -> QuantumCircuit:
    """With random Pauli gates around each two-qubit gate, which turn its coherent errors into random faults."""
    copy = pauli_twirl_2q_gates(circuit, seed=int(rng.integers(2**63)), target=target)
    copy.name = circuit.name
    return copy


def decoupled(circuit: QuantumCircuit, target: Any) -> QuantumCircuit:
    """With two X gates in each wait in which the qubit's detuning would do more harm than those gates."""
    if not getattr(target, "dt", None) or not {"x", "delay"} <= set(target) or not _can_be_scheduled(circuit, target):
        return circuit
    scheduled = PassManager([ASAPScheduleAnalysis(target=target), PadDelay(fill_very_end=False, target=target)]).run(
        circuit
    )
    grid = np.lcm(target.pulse_alignment, target.granularity)
    echoed = circuit.copy_empty_like()
    started: set[Any] = set()
    for step in scheduled.data:
        if step.name != "delay":
            started.update(() if step.name == "barrier" else step.qubits)
            echoed._append(step)
            continue
        (qubit,) = step.qubits
        pulse = target["x"].get((circuit.find_bit(qubit).index,))
        ticks = step.operation.duration
        if qubit not in started or pulse is None or (_DETUNING * ticks * target.dt / 2) ** 2 < 3 * (pulse.error or 0):
            continue
        quarter = int((ticks - 2 * pulse.duration / target.dt) / 4 // grid * grid)
        if quarter >= target.min_length:
            for wait in (quarter, 2 * quarter):
                echoed.delay(wait, qubit)
                echoed.x(qubit)
    return echoed


def _can_be_scheduled(circuit: QuantumCircuit, target: Any) -> bool:
    """Whether the target gives the duration of each of its steps, and the user has not timed the circuit."""
    for name in circuit.count_ops().keys() - {"barrier"}:
        durations = [getattr(figures, "duration", None) for figures in target.get(name, {}).values()]
        if not durations or None in durations:
            return False
    return True
