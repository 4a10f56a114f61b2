"""The error rates that an Aer noise model stands for."""

from typing import Any

import numpy as np

from fermiscope.base.arrays import Array
from fermiscope.base.errors import FermiscopeError

_GIVE_RATES = "give its error rates as a Device instead"
# Operations that their name and parameters define.
_KNOWN_BY_NAME = ("id", "x", "y", "z", "pauli", "reset", "kraus", "unitary")


def simulator_of(model: Any) -> Any:
    """Aer with this noise. If the model names its noisy pairs one by one, those are the only ones that are wired."""
    from qiskit_aer import AerSimulator

    pairs = NoiseRates(model).only_noisy_pairs()
    return AerSimulator(noise_model=model, **{"coupling_map": pairs} if pairs else {})


class NoiseRates:
    """Aer has no public way to look up a gate's error, so this reads the model's own tables."""

    def __init__(self, model: Any) -> None:
        from qiskit_aer.noise import NoiseModel

        model = NoiseModel() if model is None else model
        try:
            self._everywhere = model._default_quantum_errors
            self._local = model._local_quantum_errors
            self._readout_everywhere = model._default_readout_error
            self._local_readouts = model._local_readout_errors
        except AttributeError:
            raise FermiscopeError(f"the simulator's noise model cannot be read; {_GIVE_RATES}") from None
        if any(len(qubits) > 1 for qubits in self._local_readouts):
            raise FermiscopeError(f"the noise model has correlated readout errors; {_GIVE_RATES}")
        self._infidelities: dict[int, float] = {}
        self._superoperators: dict[tuple[object, ...], Array] = {}

    def qubits_with_own_gates(self) -> set[int]:
        pairs = [qubits for errors in self._local.values() for qubits in errors if len(qubits) == 2]
        return {qubit for pair in pairs for qubit in pair}

    def only_noisy_pairs(self) -> list[list[int]]:
        """The directed pairs with errors of their own, unless some two-qubit error applies to every pair."""
        if any(error.num_qubits == 2 for error in self._everywhere.values()):
            return []
        return sorted(map(list, {qubits for errors in self._local.values() for qubits in errors if len(qubits) == 2}))

    def gate(self, name: str, qubits: tuple[int, ...]) -> float | None:
        """The average infidelity, or None if the model has no noise for a gate of that name.

        If only the opposite direction is noisy, that counts: a circuit may use either.
        """
        if name not in self._local and name not in self._everywhere:
            return None
        local = self._local.get(name, {})
        error = local.get(qubits, local.get(qubits[::-1], self._everywhere.get(name)))
        if error is None:
            return 0.0
        if id(error) not in self._infidelities:
            self._infidelities[id(error)] = self._average_infidelity(error)
        return self._infidelities[id(error)]

    def readout(self, qubit: int) -> tuple[float, float]:
        """The chances of reading 0 as 1, and 1 as 0, with any quantum error that comes before the measurement."""
        confusion = np.eye(2)  # [held, read]
        before = self._local.get("measure", {}).get((qubit,), self._everywhere.get("measure"))
        if before is not None:
            confusion = before.to_quantumchannel().data[::3, ::3].real.T
        after = self._local_readouts.get((qubit,), self._readout_everywhere)
        if after is not None:
            confusion = confusion @ after.probabilities
        return max(0.0, float(confusion[0, 1])), max(0.0, float(confusion[1, 0]))

    def _average_infidelity(self, error: Any) -> float:
        """The trace of a channel's superoperator on two qubits is 16 times its process fidelity."""
        trace = 0.0
        for circuit, chance in zip(error.circuits, error.probabilities, strict=True):
            channel = np.eye(16)
            for step in circuit.data:
                qubits = tuple(circuit.find_bit(qubit).index for qubit in step.qubits)
                channel = self._superoperator(step.operation, qubits) @ channel
            trace += chance * np.trace(channel).real
        dimension = 2**error.num_qubits
        return max(0.0, float(dimension / (dimension + 1) * (1 - trace / 16)))

    def _superoperator(self, operation: Any, qubits: tuple[int, ...]) -> Array:
        """A chip's errors are made of the same few operations, so keeping them saves most of the time."""
        from qiskit.quantum_info import SuperOp

        key = (operation.name, qubits, *(np.asarray(parameter).tobytes() for parameter in operation.params))
        is_named_fully = operation.name in _KNOWN_BY_NAME
        if key not in self._superoperators or not is_named_fully:
            self._superoperators[key] = SuperOp(np.eye(16)).compose(SuperOp(operation), list(qubits)).data
        return self._superoperators[key]
