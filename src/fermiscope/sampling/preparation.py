"""The user's preparation circuit and its parameters."""

from collections.abc import Mapping

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter

from fermiscope.base.errors import FermiscopeError
from fermiscope.base.foreign import ParameterValues


def bare_preparation(ansatz: QuantumCircuit, qubits: int) -> QuantumCircuit:
    """Without final measurements, checked against the plan's register."""
    bare = ansatz.remove_final_measurements(inplace=False) if ansatz.num_clbits else ansatz
    if bare.num_clbits and any(step.clbits for step in bare.data):
        raise FermiscopeError("the preparation circuit uses classical bits; it must only prepare the state")
    size = bare.num_qubits if bare.layout is None else len(bare.layout.final_index_layout())
    if size != qubits:
        raise FermiscopeError(f"the preparation circuit has {size} qubits, but the plan is for {qubits}")
    return bare


def bindings(ansatz: QuantumCircuit, parameters: ParameterValues | None) -> dict[Parameter, float]:
    """From values in the order of `ansatz.parameters`, or a mapping from parameters or their names."""
    wanted = list(ansatz.parameters)
    if isinstance(parameters, Mapping):
        by_name = {str(key): value for key, value in parameters.items()}
        if by_name.keys() != {str(parameter) for parameter in wanted}:
            raise FermiscopeError(
                f"the names {sorted(by_name)[:4]} are not those of the ansatz's {len(wanted)} parameters"
            )
        parameters = [by_name[str(parameter)] for parameter in wanted]
    values = np.atleast_1d(np.asarray(() if parameters is None else parameters, float))
    if values.shape != (len(wanted),) or not np.isfinite(values).all():
        raise FermiscopeError(
            f"the ansatz has {len(wanted)} parameters, which need as many finite values; got {values.size}"
        )
    return dict(zip(wanted, values.tolist(), strict=True))
