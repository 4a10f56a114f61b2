"""Choosing a backend's qubits for an ansatz and the basis changes together.

The ansatz may start anywhere, and routing may move its qubits. Before the basis change they are gathered on places
where it needs no routing. Only the qubits that it joins need be neighbours there, so each spin may have its own line.
"""

from collections import Counter
from collections.abc import Iterator, Mapping
from functools import cache
from itertools import islice
from math import ceil, inf
from operator import attrgetter
from typing import NamedTuple

import numpy as np
import rustworkx
from qiskit import QuantumCircuit

from fermiscope.base.errors import FermiscopeError
from fermiscope.execution.preparation import used_qubits
from fermiscope.execution.samplers.placement import Placer
from fermiscope.formats.devices.rates import BackendRates
from fermiscope.noise.rates import Devices
from fermiscope.noise.timeline import published_faults, timeline
from fermiscope.plans.best_line import Chip
from fermiscope.plans.device import DEAD_GATE

# Routing is random, so each start is tried with up to this many seeds, and Qiskit proposes as many starts.
_MOST_SEEDS = 6
# The seeds are fewer for a circuit with more two-qubit gates than this over their number, to bound the time.
_GATES_TO_ROUTE = 1500
# The search for places keeps this many partial choices, and the best few are compiled.
_BEAM = 300
_PLACES_TRIED = 3
# The best layout's shape is tried on up to this many other parts of the chip, found in this many steps of the search.
_MOST_COPIES = 5000
_MOST_SEARCH_STEPS = 10**6

# How many two-qubit gates a typical basis change has on each pair of the design's qubits.
Wiring = Mapping[tuple[int, int], float]


class Candidate(NamedTuple):
    """One way to run the circuits. `faults` are those that a shot should meet, its readout included."""

    faults: float
    starts: list[int]
    seed: int
    places: list[int]
    compiled: QuantumCircuit

    @property
    def two_qubit_gates(self) -> int:
        return int(self.compiled.num_nonlocal_gates())


def best_layout(head: QuantumCircuit, wiring: Wiring, placer: Placer, rates: BackendRates) -> Candidate:
    """The one with the fewest faults, of those with no more two-qubit gates than Qiskit's own choice needs.

    Args:
        head: The ansatz up to the basis change, with numbers for its angles and with the design's qubits first.
        wiring: Of the basis changes.
        placer: For the backend, with the best line as its places.
        rates: The backend's.
    """
    seeds = range(int(np.clip(_GATES_TO_ROUTE // (1 + head.num_nonlocal_gates()), 1, _MOST_SEEDS)))
    with_basis_change = head.copy()
    with_basis_change.barrier()
    for pair in wiring:
        with_basis_change.cx(*pair)

    def qiskits_starts(circuit: QuantumCircuit) -> list[tuple[int, ...]]:
        circuit = circuit.measure_all(inplace=False)  # so that readout errors count
        layouts = (placer.routed(circuit, None, seed).circuit.layout for seed in seeds)
        return [tuple(layout.initial_index_layout(filter_ancillas=True)) for layout in layouts]

    own = qiskits_starts(head)
    others = [*qiskits_starts(with_basis_change), tuple(placer.layout(head.num_qubits)), tuple(range(head.num_qubits))]
    distances = _distances(rates.chip)
    layouts = {}
    for starts in dict.fromkeys([*own, *others]):
        if distances.keys() >= set(starts):
            layouts[starts] = list(_layouts_from(list(starts), seeds, head, wiring, placer, rates, distances))

    every = [layout for found in layouts.values() for layout in found]
    if not every:
        raise FermiscopeError(
            f"no {head.num_qubits} working qubits of the device can run the circuit and its basis changes"
        )
    most_gates = min((layout.two_qubit_gates for starts in own for layout in layouts.get(starts, ())), default=inf)

    def best_of(candidates: list[Candidate]) -> Candidate:
        return min((own for own in candidates if own.two_qubit_gates <= most_gates), key=attrgetter("faults"))

    best = best_of(every)
    elsewhere = _best_copy(best, wiring, rates)
    return best_of([best, *_layouts_from(elsewhere, seeds, head, wiring, placer, rates, distances)])


def _layouts_from(
    starts: list[int],
    seeds: range,
    head: QuantumCircuit,
    wiring: Wiring,
    placer: Placer,
    rates: BackendRates,
    distances: dict[int, dict[int, float]],
) -> Iterator[Candidate]:
    """Those that use only working gates."""
    routings = []
    for seed in seeds:
        routed = placer.routed(head, starts, seed)
        routings.append((routed.circuit.num_nonlocal_gates(), seed, routed))
        if routed.ends == starts[: len(routed.ends)]:  # nothing was routed, so another seed changes nothing
            break

    choices = []
    for gates, seed, routed in routings:
        for distance, places in _nearest_places(routed.ends, wiring, distances):
            # A swap is three gates, and may bring two qubits a step nearer.
            choices.append((gates + 3 * distance / 2, seed, places, routed))
    choices.sort(key=lambda choice: choice[0])
    for _, seed, places, routed in choices[:_PLACES_TRIED]:
        compiled = placer.gathered(routed, places)
        faults = _faults(compiled, places, wiring, rates)
        if faults < inf:
            yield Candidate(faults, starts, seed, places, compiled)


def _best_copy(layout: Candidate, wiring: Wiring, rates: BackendRates) -> list[int]:
    """The starts of the same circuit on the part of the chip where it has the fewest faults.

    Qiskit judges a part by its gates and readout alone, and does not know how long each qubit waits.
    """
    qubits = used_qubits(layout.compiled, [*layout.starts, *layout.places])
    gates: Counter[tuple[int, ...]] = Counter()
    pulses: Counter[int] = Counter()
    seconds = dict.fromkeys(qubits, 0.0)
    for step, own, waits in timeline(layout.compiled, rates, qubits, from_zero=True):
        for qubit, wait in zip(own, waits, strict=True):
            seconds[qubit] += wait
        if len(own) == 2:
            gates[tuple(sorted(own))] += 1
        elif step is not None and step.name != "rz":
            pulses[own[0]] += 1
    for pair, count in wiring.items():
        gates[tuple(sorted(layout.places[qubit] for qubit in pair))] += ceil(count)
    published = Devices(rates)

    @cache
    def on_a_qubit(qubit: int, copy: int) -> float:
        from_gates = pulses[qubit] * published.one_qubit_faults("sx", copy).sum()
        from_readout = np.mean(rates.readout(copy)) * (qubit in layout.places)
        return float(from_gates + from_readout + published.idle_faults(copy, seconds[qubit]).sum())

    def faults(copies: dict[int, int]) -> float:
        on_pairs = (count * rates.chip.gates[_ordered(copies[a], copies[b])] for (a, b), count in gates.items())
        return 5 / 4 * sum(on_pairs) + sum(map(on_a_qubit, copies, copies.values()))

    shape = rustworkx.PyGraph()
    shape.add_nodes_from(qubits)
    shape.add_edges_from_no_data([(qubits.index(a), qubits.index(b)) for a, b in gates])
    found = rustworkx.vf2_mapping(
        _graph(rates.chip), shape, subgraph=True, induced=False, id_order=False, call_limit=_MOST_SEARCH_STEPS
    )
    copies = [{qubits[node]: copy for copy, node in mapping.items()} for mapping in islice(found, _MOST_COPIES)]
    best = min([dict(zip(qubits, qubits, strict=True)), *copies], key=faults)
    return [best[qubit] for qubit in layout.starts]


def _ordered(first: int, second: int) -> tuple[int, int]:
    return min(first, second), max(first, second)


def _graph(chip: Chip) -> rustworkx.PyGraph:
    """Of the working qubits and gates, with each qubit as the node of its own number."""
    graph = rustworkx.PyGraph()
    graph.add_nodes_from(range(max(chip.readouts) + 1))
    graph.add_edges_from_no_data([pair for pair, error in chip.gates.items() if error < DEAD_GATE])
    graph.remove_nodes_from([qubit for qubit in graph.node_indices() if sum(chip.readouts.get(qubit, [1])) >= 1])
    return graph


def _distances(chip: Chip) -> dict[int, dict[int, float]]:
    """Between each two working qubits that working gates connect, in steps."""
    graph = _graph(chip)
    lengths = rustworkx.all_pairs_dijkstra_path_lengths(graph, lambda _: 1.0)
    return {qubit: {qubit: 0.0, **lengths[qubit]} for qubit in graph.node_indices()}


def _nearest_places(
    ends: list[int], wiring: Wiring, distances: dict[int, dict[int, float]]
) -> list[tuple[float, list[int]]]:
    """Places that are wired for the basis changes, with their summed distance from the `ends`, by beam search."""
    beam: list[tuple[float, list[int]]] = [(0.0, [])]
    neighbours = {place: {other for other, steps in row.items() if steps == 1} for place, row in distances.items()}
    for qubit, end in enumerate(ends):
        partners = [min(pair) for pair in wiring if max(pair) == qubit]
        reachable = distances.get(end, {})
        extended = []
        for distance, places in beam:
            allowed = set(reachable).intersection(*(neighbours[places[partner]] for partner in partners))
            extended += [(distance + reachable[place], [*places, place]) for place in allowed.difference(places)]
        beam = sorted(extended)[:_BEAM]
    if beam and beam[0][0] == 0:
        return beam[:1]
    return beam[:_PLACES_TRIED]


def _faults(compiled: QuantumCircuit, places: list[int], wiring: Wiring, rates: BackendRates) -> float:
    """Those of a typical shot, or infinity if the circuit has a gate that does not work."""
    events = list(timeline(compiled, rates, used_qubits(compiled, places), from_zero=True))
    pairs = {_ordered(*event.qubits) for event in events if len(event.qubits) == 2}
    if any(rates.chip.gates.get(pair, DEAD_GATE) >= DEAD_GATE for pair in pairs):
        return inf
    faults = published_faults(events, rates)
    for (first, second), gates in wiring.items():
        faults += 5 / 4 * gates * rates.chip.gates[_ordered(places[first], places[second])]
    return float(faults + sum(np.mean(rates.readout(place)) for place in places))
