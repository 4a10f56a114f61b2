"""A hash that tells one state from another. Counts files keep it, so its definition is fixed."""

import hashlib
import os
import re
from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from fermiscope.base.foreign import ParameterValues, is_circuit
from fermiscope.states.conversions import StateLike

_GIVEN_BY_THEIR_NUMBERS = ("initialize", "state_preparation", "unitary")
_NUMBER = re.compile(rb"-?\d+(?:\.\d+(?:e-?\d+)?|e-?\d+)")


def state_label(state: StateLike, parameters: ParameterValues | None, *others: Any) -> str:
    """`others` are circuits without parameters, or arrays, that also decide what is run."""
    digest = hashlib.sha256()
    for piece in chain(_pieces(state, parameters), *(_pieces(other, None) for other in others)):
        digest.update(piece)
    return digest.hexdigest()[:24]


def rounded_label(circuit: Any) -> str:
    """Of a circuit without parameters. Unlike `state_label`, it is the same after a calculation's rounding errors."""
    digest = hashlib.sha256()
    for piece in _gates(circuit):
        digest.update(_NUMBER.sub(lambda number: b"%.6f" % (round(float(number[0]), 6) + 0.0), piece))
    return digest.hexdigest()[:12]


def _pieces(state: Any, parameters: ParameterValues | None) -> Iterator[bytes]:
    if isinstance(state, str | os.PathLike):
        is_file = state not in ("ground", "hf") and Path(state).is_file()
        yield Path(state).read_bytes() if is_file else os.fsencode(state)
        yield repr(parameters).encode()
    elif is_circuit(state):
        from fermiscope.execution.preparation import bindings

        yield from _gates(state.assign_parameters(bindings(state, parameters)))
    else:
        parts = [getattr(state, field.name) for field in fields(state)] if is_dataclass(state) else [state]
        for array in map(np.asarray, parts):
            if array.dtype != object:
                yield array.tobytes()


def _gates(circuit: Any) -> Iterator[bytes]:
    """Gates that Qiskit names itself get other names in another process, so those count by their definition."""
    feeds_forward = circuit.has_control_flow_op()
    for step in circuit.data:
        yield repr([circuit.find_bit(qubit).index for qubit in step.qubits]).encode()
        if feeds_forward:
            yield repr([circuit.find_bit(clbit).index for clbit in step.clbits]).encode()
        if step.is_control_flow():
            yield from _control_flow(step.operation)
            continue
        has_a_fixed_name = step.is_standard_gate() or step.name in _GIVEN_BY_THEIR_NUMBERS
        if has_a_fixed_name or getattr(step.operation, "definition", None) is None:
            yield repr((step.name, [np.asarray(value).tolist() for value in step.params])).encode()
        else:
            yield from _gates(step.operation.definition)


def _control_flow(operation: Any) -> Iterator[bytes]:
    choices = [getattr(operation, name, None) for name in ("condition", "target")]
    if operation.name == "for_loop":
        choices.append(list(operation.params[0]))
    if operation.name == "switch_case":
        choices.append([values for values, _ in operation.cases_specifier()])
    # Bits that belong to no register are numbered anew in each process.
    yield re.sub(r"uid=\d+", "", repr((operation.name, choices))).encode()
    for block in operation.blocks:
        yield b"block"
        yield from _gates(block)
