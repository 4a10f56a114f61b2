"""A hash that tells one state from another. Counts files keep it, so its definition is fixed."""

import hashlib
import os
from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fermiscope.base.foreign import ParameterValues, is_circuit
from fermiscope.states.conversions import StateLike

_GIVEN_BY_THEIR_NUMBERS = ("initialize", "state_preparation", "unitary")


def state_label(state: StateLike, parameters: ParameterValues | None) -> str:
    digest = hashlib.sha256()
    for piece in _pieces(state, parameters):
        digest.update(piece)
    return digest.hexdigest()[:24]


def _pieces(state: Any, parameters: ParameterValues | None) -> Iterator[bytes]:
    if isinstance(state, str | os.PathLike):
        is_file = state not in ("ground", "hf") and Path(state).is_file()
        yield Path(state).read_bytes() if is_file else os.fsencode(state)
        yield repr(parameters).encode()
    elif is_circuit(state):
        from fermiscope.sampling.preparation import bindings

        yield from _gates(state.assign_parameters(bindings(state, parameters)))
    else:
        parts = [getattr(state, field.name) for field in fields(state)] if is_dataclass(state) else [state]
        for array in map(np.asarray, parts):
            if array.dtype != object:
                yield array.tobytes()


def _gates(circuit: Any) -> Iterator[bytes]:
    """Gates that Qiskit names itself get other names in another process, so those count by their definition."""
    for step in circuit.data:
        yield repr([circuit.find_bit(qubit).index for qubit in step.qubits]).encode()
        has_a_fixed_name = step.is_standard_gate() or step.name in _GIVEN_BY_THEIR_NUMBERS
        if has_a_fixed_name or getattr(step.operation, "definition", None) is None:
            yield repr((step.name, [np.asarray(value).tolist() for value in step.params])).encode()
        else:
            yield from _gates(step.operation.definition)
