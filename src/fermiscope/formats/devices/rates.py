"""The published figures of every gate of a backend, or of a line of qubits."""

from math import inf
from typing import Any

from fermiscope.base.foreign import class_names
from fermiscope.formats.devices.backends import chip_of, is_backend, target_of
from fermiscope.formats.devices.lines import as_device
from fermiscope.formats.devices.noise_models import NoiseRates
from fermiscope.noise.rates import LineRates, PublishedRates


def published_rates(device: Any, width: int) -> PublishedRates:
    """For a device as `loaded` gives it. `width` is the plan's."""
    return BackendRates(device, width) if is_backend(device) else LineRates(as_device(device, width))


class BackendRates(PublishedRates):
    """From a Qiskit backend or Target. An Aer simulator's errors are those of its noise model.

    Attributes:
        chip: Its working qubits and pairs.
    """

    def __init__(self, backend: Any, width: int) -> None:
        self.chip = chip_of(backend, width)
        self._target = target_of(backend)
        self._noise = None
        if "qiskit_aer.AerBackend" in class_names(backend):
            self._noise = NoiseRates(backend.options.get("noise_model"))
        self._gates: dict[tuple[str, tuple[int, ...]], tuple[float, float]] = {}

    def gate(self, name: str, qubits: tuple[int, ...]) -> tuple[float, float]:
        if (name, qubits) not in self._gates:
            by_qubits = self._target.get(name, {})
            figures = by_qubits.get(qubits, by_qubits.get(None))
            error = getattr(figures, "error", None) if self._noise is None else self._noise.gate(name, qubits)
            self._gates[name, qubits] = (error or 0.0, getattr(figures, "duration", None) or 0.0)
        return self._gates[name, qubits]

    def readout(self, qubit: int) -> tuple[float, float]:
        return self.chip.readouts.get(qubit, (0.5, 0.5))

    def coherence(self, qubit: int) -> tuple[float, float]:
        known = self._target.qubit_properties
        figures = known[qubit] if known and qubit < len(known) else None
        return getattr(figures, "t1", None) or inf, getattr(figures, "t2", None) or inf
