"""What a device publishes about every gate of a compiled circuit, and devices that might really be behind that."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cache
from math import inf
from typing import NamedTuple

import numpy as np

from fermiscope.base.arrays import Array, pack, unpack
from fermiscope.plans.device import Device, misread_chances

# The Paulis of two qubits are numbered 4a + b, where 0 to 3 stand for I, X, Y and Z.
_DEPHASING = [3, 12, 15]

# The true rates over the published ones, as the median and the width of a log-normal distribution. Published figures
# are hours old, and are of gates that run alone. Twirling can also triple the number of one-qubit gates.
_TWO_QUBIT_SCALE = (1.3, 0.35)
_ONE_QUBIT_SCALE = (1.6, 0.6)
_IDLE_SCALE = (1.0, 0.6)
_READOUT_SCALE = (1.1, 0.3)
# Beyond that, each single rate differs by this width.
_SCATTER = 0.3
# The share of a two-qubit gate's faults that are dephasing is anything up to this. The rest are of all kinds.
_MOST_DEPHASING = 0.8
# How that divides among IZ, ZI and ZZ, as the weights of a Dirichlet distribution. Each qubit mostly dephases alone.
_DEPHASING_SHARES = (1, 1, 0.5)
# The chance that two neighbours are misread together, over the mean chance that one of them is.
_SHARED_READOUT = (0.02, 1.0)


class PublishedRates(ABC):
    """Qubits are physical ones. A figure that is not published counts as no error."""

    @abstractmethod
    def gate(self, name: str, qubits: tuple[int, ...]) -> tuple[float, float]:
        """The gate's average infidelity, and its duration in seconds."""

    @abstractmethod
    def readout(self, qubit: int) -> tuple[float, float]:
        """The chances of reading 0 as 1, and 1 as 0."""

    def coherence(self, qubit: int) -> tuple[float, float]:
        """T1 and T2, in seconds."""
        return inf, inf


class LineRates(PublishedRates):
    """Those of a `Device`. Pairs that are not neighbours on its line, and qubits beyond it, have its mean rates."""

    def __init__(self, line: Device) -> None:
        self._gates = np.array(line.two_qubit_error, float)
        self._misread = misread_chances(line)
        self._place_of = {qubit: place for place, qubit in enumerate(line.qubits or range(self._misread.shape[1]))}

    def gate(self, name: str, qubits: tuple[int, ...]) -> tuple[float, float]:
        if len(qubits) == 1 or not len(self._gates):
            return 0.0, 0.0
        low, high = sorted(self._place_of.get(qubit, -2) for qubit in qubits)
        return float(self._gates[low] if high == low + 1 else self._gates.mean()), 0.0

    def readout(self, qubit: int) -> tuple[float, float]:
        place = self._place_of.get(qubit)
        up, down = self._misread.mean(axis=1) if place is None else self._misread[:, place]
        return float(up), float(down)


class Misreading(NamedTuple):
    """The readout of D devices.

    Attributes:
        rates: (D, 2, bits): entry [d, v, j] is the chance that bit j is misread when it holds v.
        shared: (D, bits − 1): the chance that bits j and j + 1 are flipped together.
    """

    rates: Array
    shared: Array

    def on_chances(self, chances: Array, device: int) -> Array:
        """(2^bits,): the chances of what one of the devices reads, from those of what the qubits hold."""
        outcomes = np.arange(len(chances))
        for bit, together in enumerate(self.shared[device]):
            chances = (1 - together) * chances + together * chances[outcomes ^ 3 << bit]
        for bit, rates in enumerate(self.rates[device].T):
            misread = chances * rates[outcomes >> bit & 1]
            chances = chances - misread + misread[outcomes ^ 1 << bit]
        return chances

    def on_shots(self, outcomes: Array, device: int, rng: np.random.Generator) -> Array:
        """What one of the devices reads of these packed outcomes, which are one for each shot."""
        bits = unpack(outcomes, self.rates.shape[2]).astype(bool)
        together = rng.random((len(bits), self.shared.shape[1]), np.float32) < self.shared[device]
        bits[:, 1:] ^= together
        bits[:, :-1] ^= together
        up, down = self.rates[device]
        return pack(bits ^ (rng.random(bits.shape, np.float32) < np.where(bits, down, up)))


class Devices:
    """Several devices with Pauli noise, which is what twirling leaves. Every array has a first axis for them.

    Args:
        published: The rates.
        count: How many devices to draw around those rates, with other scales and shapes of noise.
        rng: Draws them. Without it, there is one device, with depolarising gates at exactly the published rates.
    """

    def __init__(self, published: PublishedRates, count: int = 1, rng: np.random.Generator | None = None) -> None:
        self.published = published
        self.count = count
        self._rng = rng
        self._two_qubit_scales = self._drawn(*_TWO_QUBIT_SCALE)
        self._one_qubit_scales = self._drawn(*_ONE_QUBIT_SCALE)
        self._idle_scales = self._drawn(*_IDLE_SCALE)
        self._readout_scales = self._drawn(*_READOUT_SCALE)
        self.shapes = self._shapes()
        # A pair or a qubit keeps its own peculiarities through all the circuits.
        self._own_scale = cache(lambda *_: self._drawn(1.0, _SCATTER))
        self._own_shape = cache(lambda *_: self._scattered(self.shapes))

    def two_qubit_faults(self, name: str, pair: tuple[int, ...]) -> Array:
        """(D, 16): the chance of each Pauli operator after the gate. That of the identity is left at 0."""
        chance = 5 / 4 * self.published.gate(name, pair)[0]
        chances = np.minimum(15 / 16, chance * self._two_qubit_scales * self._own_scale(frozenset(pair)))
        return np.asarray(chances[:, None] * self._own_shape(frozenset(pair)))

    def one_qubit_faults(self, name: str, qubit: int) -> Array:
        """(D, 4), as `two_qubit_faults`."""
        chance = 3 / 2 * self.published.gate(name, (qubit,))[0]
        chances = np.minimum(3 / 4, chance * self._one_qubit_scales * self._own_scale(qubit))
        return np.outer(chances, [0, 1 / 3, 1 / 3, 1 / 3])

    def idle_faults(self, qubit: int, seconds: float) -> Array:
        """(D, 4), as `two_qubit_faults`, from decay and dephasing while the qubit waits."""
        t1, t2 = self.published.coherence(qubit)
        decayed = -np.expm1(-seconds / t1 * self._idle_scales * self._own_scale("t1", qubit))
        dephased = -np.expm1(-seconds / t2 * self._idle_scales * self._own_scale("t2", qubit))
        return np.column_stack([0 * decayed, decayed / 4, decayed / 4, np.maximum(0, dephased / 2 - decayed / 4)])

    def misreading(self, qubits: Sequence[int]) -> Misreading:
        """Of the qubits that are read, in the order of their bits."""
        published = np.array([self.published.readout(qubit) for qubit in qubits]).T
        scales = np.column_stack([self._readout_scales * self._own_scale("readout", qubit) for qubit in qubits])
        rates = np.minimum(published * scales[:, None], np.maximum(published, 0.4))
        if self._rng is None:
            return Misreading(rates, np.zeros((1, len(qubits) - 1)))
        return Misreading(rates, np.outer(self._drawn(*_SHARED_READOUT) * published.mean(), np.ones(len(qubits) - 1)))

    def _drawn(self, median: float, width: float) -> Array:
        """(D,): a factor for each device. They are evenly spaced quantiles, so that a few devices cover the range."""
        from scipy.special import ndtri

        if self._rng is None:
            return np.ones(self.count)
        return np.asarray(median * np.exp(width * ndtri((self._rng.permutation(self.count) + 0.5) / self.count)))

    def _shapes(self) -> Array:
        """(D, 16): how each device's two-qubit faults divide among the Pauli operators."""
        shapes = np.tile(np.arange(16) > 0, (self.count, 1)) / 15
        if self._rng is None:
            return shapes
        dephasing = _MOST_DEPHASING * self._rng.permutation(np.linspace(0, 1, self.count))[:, None]
        shapes = (1 - dephasing) * self._scattered(shapes)
        shapes[:, _DEPHASING] += dephasing * self._rng.dirichlet(_DEPHASING_SHARES, self.count)
        return np.asarray(shapes)

    def _scattered(self, shapes: Array) -> Array:
        if self._rng is None:
            return shapes
        scattered = shapes * self._rng.lognormal(0, _SCATTER, shapes.shape)
        return np.asarray(scattered / scattered.sum(axis=1, keepdims=True))
