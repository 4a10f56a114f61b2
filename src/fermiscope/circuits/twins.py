"""One parameterised circuit that can be either of two numeric ones, so that both are transpiled alike.

Libraries leave out gates whose angle is zero, which is what a reference has most of. So the reference may lack
any gate that does nothing at zero angles; the template keeps it.
"""

from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Gate, Parameter
from qiskit.circuit.library import PhaseGate, UGate
from qiskit.quantum_info import Operator
from qiskit.synthesis import OneQubitEulerDecomposer

from fermiscope.base.errors import FermiscopeError
from fermiscope.circuits.flattening import steps_within
from fermiscope.circuits.orbital_walls import NEGLIGIBLE


class Twins(NamedTuple):
    """The template is the ansatz at `values`, and the reference at `reference_values`."""

    template: QuantumCircuit
    values: dict[Parameter, float]
    reference_values: dict[Parameter, float]

    def add(self, kind: Any, qubits: tuple[int, ...], own: list[float], reference: list[float]) -> None:
        """A gate of that class, with a parameter for each angle that differs."""
        angles: list[float | Parameter] = []
        for angle, other in zip(own, reference, strict=True):
            if angle == other:
                angles.append(angle)
                continue
            parameter = Parameter(f"twin_{len(self.values)}")
            self.values[parameter] = float(angle)
            self.reference_values[parameter] = float(other)
            angles.append(parameter)
        self.template.append(kind(*angles), qubits)


class _Link(NamedTuple):
    """A gate on several qubits, and the (2, 2) unitary that each of them gets just before it."""

    gate: Gate
    qubits: tuple[int, ...]
    lead_in: list[Any]


def twins(ansatz: QuantumCircuit, reference: QuantumCircuit) -> Twins:
    """For two circuits without parameters, on equally many qubits."""
    links, ends = _links(ansatz)
    reference_links, reference_ends = _links(reference)
    pair = Twins(QuantumCircuit(ansatz.num_qubits), {}, {})
    waiting = reference_links[::-1]
    for link in links:
        if waiting and (waiting[-1].gate.name, waiting[-1].qubits) == (link.gate.name, link.qubits):
            other = waiting.pop()
        else:
            other = _idle_twin(link)
        for qubit, own, others in zip(link.qubits, link.lead_in, other.lead_in, strict=True):
            _add_turn(pair, qubit, own, others)
        pair.add(link.gate.base_class, link.qubits, link.gate.params, other.gate.params)
    if waiting:
        raise _mismatch("reference", waiting[-1])
    for qubit, (own, others) in enumerate(zip(ends, reference_ends, strict=True)):
        _add_turn(pair, qubit, own, others)
    return pair


def _links(circuit: QuantumCircuit) -> tuple[list[_Link], list[Any]]:
    """The links in order, and the unitary that each qubit gets after its last."""
    links = []
    turns = [np.eye(2)] * circuit.num_qubits
    for step in steps_within(circuit, lambda step: True):
        qubits = tuple(circuit.find_bit(qubit).index for qubit in step.qubits)
        if step.name == "barrier":
            continue
        if not step.is_standard_gate():
            raise FermiscopeError(
                f"a reference circuit and its ansatz may hold only gates, not {step.name!r}; "
                "give the reference as values for the ansatz's parameters"
            )
        if len(qubits) == 1:
            turns[qubits[0]] = step.matrix @ turns[qubits[0]]
            continue
        links.append(_Link(step.operation, qubits, [turns[qubit] for qubit in qubits]))
        for qubit in qubits:
            turns[qubit] = np.eye(2)
    return links, turns


def _idle_twin(link: _Link) -> _Link:
    gate = link.gate.base_class(*[0.0] * len(link.gate.params))
    if not Operator(gate).equiv(np.eye(2**gate.num_qubits)):
        raise _mismatch("ansatz", link)
    return _Link(gate, link.qubits, [np.eye(2)] * gate.num_qubits)


def _add_turn(pair: Twins, qubit: int, own: Any, others: Any) -> None:
    """Phases stay phases, so that they can be part of an orbital rotation."""
    if max(abs(own[0, 1]), abs(others[0, 1])) > NEGLIGIBLE:
        euler = OneQubitEulerDecomposer("U")
        pair.add(UGate, (qubit,), list(euler.angles(own + 0j)), list(euler.angles(others + 0j)))
        return
    phase, other_phase = (float(np.angle(turn[1, 1] / turn[0, 0])) for turn in (own, others))
    if phase or other_phase:
        pair.add(PhaseGate, (qubit,), [phase], [other_phase])


def _mismatch(owner: str, link: _Link) -> FermiscopeError:
    return FermiscopeError(
        "the reference circuit must have the ansatz's two-qubit gates in the same order, at other angles; "
        f"only the {owner} has {link.gate.name} on the qubits {list(link.qubits)}"
    )
