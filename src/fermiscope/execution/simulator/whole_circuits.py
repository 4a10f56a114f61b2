"""Simulating the noise of a plan's whole circuits, the ansatz included, as they are compiled for its device."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from typing import cast

import numpy as np
from qiskit import QuantumCircuit

from fermiscope.base.arrays import Array
from fermiscope.base.errors import TooLargeError
from fermiscope.circuits.folding import can_be_undone
from fermiscope.execution.preparation import used_qubits
from fermiscope.execution.runner import Runner, batch_id
from fermiscope.execution.samplers.transpilation import Transpiled
from fermiscope.noise.density import Channel, DensityState, channel_of
from fermiscope.noise.rates import Devices, PublishedRates
from fermiscope.noise.timeline import expected_faults, timeline
from fermiscope.noise.twin import Twin
from fermiscope.plans.counts import Batch
from fermiscope.plans.design import Design
from fermiscope.states.simulators import draw

# The state of 12 qubits has 4^12 entries, and a plan's circuits then take about a minute.
MOST_QUBITS = 12
# What a CZ gate makes of each two-qubit Pauli operator: an X or a Y brings a Z on the other qubit.
_AFTER_A_CZ = [4 * (a ^ 3 * (b in (1, 2))) + (b ^ 3 * (a in (1, 2))) for a in range(4) for b in range(4)]
# Keeps the random streams of these shots apart from others with the same seed.
_SHOTS_TAG = 3


class ExactSimulation:
    """The outcomes of every circuit of a design on each of some devices, before any readout error."""

    def __init__(self, circuits: Transpiled, count: int, devices: Devices) -> None:
        """`count` is how many of the design's circuits are wanted."""
        self._places = circuits.places
        by_circuit = [circuits.pieces(index) for index in range(count)]
        distinct = {id(piece): piece for shared, own in by_circuit for piece in (*shared, *own)}
        self._qubits = sorted({qubit for piece in distinct.values() for qubit in used_qubits(piece, self._places)})
        if len(self._qubits) > MOST_QUBITS or not all(map(can_be_undone, distinct.values())):
            raise TooLargeError(
                f"the noise of an ansatz is simulated here only for gates on up to {MOST_QUBITS} qubits; "
                'use collect with sampler="aer" or "fake:NAME"'
            )

        @cache
        def channel(piece: int, is_first: bool) -> Channel:
            return channel_of(timeline(distinct[piece], devices.published, self._qubits, from_zero=is_first), devices)

        self._circuits = []
        for shared, own in by_circuit:
            channels = [channel(id(piece), place == 0) for place, piece in enumerate((*shared, *own))]
            self._circuits.append((channels[: len(shared)], channels[len(shared) :]))

    def chances(self, indices: Iterable[int], device: int) -> Iterator[Array]:
        """(2^bits,) for each of these circuits. It is quickest if those with the same preparation come together."""
        done: list[Channel] = []
        state = DensityState.zeros(self._qubits, device)
        for index in indices:
            shared, own = self._circuits[index]
            if list(map(id, shared[: len(done)])) != list(map(id, done)):
                done = []
                state = DensityState.zeros(self._qubits, device)
            for channel in shared[len(done) :]:
                state = state.after(channel)
                done.append(channel)
            yield state.chances(own, self._places)


class TwinSimulation:
    """Shots of the Gaussian twin of each setting's circuit. Each piece has as many faults as its compiled gates do.

    Attributes:
        twins: Of each setting's circuit.
    """

    def __init__(self, circuits: Transpiled, head: Twin, settings: int, devices: Devices) -> None:
        def faults_of(piece: QuantumCircuit, from_zero: bool) -> Array:
            events = timeline(piece, devices.published, circuits.qubits, from_zero=from_zero)
            on_pairs, on_single_qubits = expected_faults(events, devices)
            faults = on_pairs + (np.kron(on_single_qubits, np.eye(1, 4)) + np.kron(np.eye(1, 4), on_single_qubits)) / 2
            # Half of the faults come between the two CZ gates of a hop or an interaction.
            return np.asarray(faults + faults[:, _AFTER_A_CZ]) / 2

        self._head_sites = len(head.sites)
        self._head_faults = [faults_of(circuits.head.circuit, from_zero) for from_zero in (True, False)]
        self._tail_faults = [faults_of(circuits.tail(setting).circuit, False) for setting in range(settings)]
        self.twins = [cast(Twin, head.followed_by(circuits.logical_tail(setting))) for setting in range(settings)]

    def outcomes(self, setting: int, is_folded: bool, device: int, shots: int, rng: np.random.Generator) -> Array:
        """(shots, 1), packed, before any readout error."""
        twin = self.twins[setting]
        first, later = (faults[device] for faults in self._head_faults)
        tail = self._tail_faults[setting][device]
        passes = []
        for start, stop in ((0, self._head_sites), (self._head_sites, len(twin.sites))):
            forwards = (start, stop - start, 1)
            passes += [forwards, (stop - 1, stop - start, -1), forwards] if is_folded else [forwards]
        faults = [first, later, later, tail, tail, tail] if is_folded else [first, tail]
        return twin.sample(np.array(passes), np.array(faults), shots, rng)


@dataclass(eq=False)
class WholeCircuitRunner(Runner[Array, Array]):
    """Each gate depolarises, each wait decays and each qubit is misread, at exactly the published rates."""

    design: Design
    circuits: Transpiled
    published: PublishedRates
    seed: int
    label = "Simulating"

    @cached_property
    def _simulation(self) -> ExactSimulation:
        return ExactSimulation(self.circuits, self.design.numbered, Devices(self.published))

    def jobs(self, order: Array) -> list[Array]:
        """One for each preparation, whose circuits share most of the work."""
        names = np.array([self.design.row(index).preparation.name for index in order[:, 0].tolist()])
        return [order[names == name] for name in dict.fromkeys(names)]

    def submit(self, job: Array) -> Array:
        return job

    def fetch(self, ticket: Array) -> Batch:
        misreading = Devices(self.published).misreading(self.circuits.places)
        results = []
        for (circuit, had, shots), chances in zip(
            ticket.tolist(), self._simulation.chances(ticket[:, 0], 0), strict=True
        ):
            rng = np.random.default_rng([self.seed, circuit, had, _SHOTS_TAG])
            outcomes, tallies = draw(misreading.on_chances(chances, 0), shots, rng)
            results.append((circuit, outcomes.astype(np.uint64)[:, None], tallies))
        return Batch.from_circuits(batch_id(self.seed, ticket[:, :2]), results)
