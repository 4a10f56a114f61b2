"""Aer with a fake IBM backend's gates, wiring and noise.

Aer's own copy of a backend builds the noise of the whole chip, and converts it again for every job. On a chip of
150 qubits that takes far longer than a small circuit does. This one has the noise of the qubits in use alone.
"""

from collections.abc import Sequence
from typing import Any

from qiskit import QuantumCircuit
from qiskit.transpiler import Target
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError
from qiskit_aer.noise.device import basic_device_readout_errors

from fermiscope.execution.preparation import touched_qubits


class SimulatedChip(AerSimulator):
    """Make one with `of`. `published` is the fake backend, which states the rates."""

    published: Any
    _models: dict[frozenset[int], NoiseModel]
    _readouts: list[tuple[list[int], ReadoutError]]

    @classmethod
    def of(cls, backend: Any) -> "SimulatedChip":
        chip: SimulatedChip = cls.from_backend(backend, noise_model=None)
        chip.published = backend
        chip._models = {}
        # A Target has only the mean of a qubit's two readout errors.
        chip._readouts = basic_device_readout_errors(backend.properties())
        return chip

    def run(self, circuits: Sequence[QuantumCircuit], **options: Any) -> Any:
        used = frozenset(circuit.find_bit(qubit).index for circuit in circuits for qubit in touched_qubits(circuit))
        if used not in self._models:
            self._models[used] = self._noise_on(used)
        return super().run(circuits, noise_model=self._models[used], **options)

    def _noise_on(self, qubits: frozenset[int]) -> NoiseModel:
        model = NoiseModel.from_backend(AerSimulator(target=_cut_down(self.target, qubits)), readout_error=False)
        for place, error in self._readouts:
            if qubits.issuperset(place):
                model.add_readout_error(error, place)
        return model


def _cut_down(target: Target, qubits: frozenset[int]) -> Target:
    """With the same numbering, and only the operations on those qubits."""
    part = Target(num_qubits=target.num_qubits, dt=target.dt, qubit_properties=target.qubit_properties)
    for name, by_place in target.items():
        kept = {place: figures for place, figures in by_place.items() if place and qubits.issuperset(place)}
        if kept:
            part.add_instruction(target.operation_from_name(name), kept, name)
    return part
