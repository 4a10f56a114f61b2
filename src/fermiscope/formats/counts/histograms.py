"""Counts as other tools give them: {circuit id: {bit string: count}}, or what Qiskit's samplers return."""

import hashlib
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fermiscope.base import limits
from fermiscope.base.arrays import Array, merge_rows, pack
from fermiscope.base.errors import FermiscopeError, require_integer, some, warn
from fermiscope.base.foreign import class_names
from fermiscope.formats.counts.outcome_keys import KeyStyle, bits_of, key_style
from fermiscope.plans.counts import Batch, Counts
from fermiscope.plans.plan import Plan

Histogram = Mapping[Any, Any]

_HISTOGRAM_KEYS = ("counts", "probabilities", "frequencies", "histogram", "results")
# Probabilities printed to three figures add up to 1 within this.
_ROUNDED_TOTAL = 0.02


def from_histograms(plan: Plan, histograms: Any, *, reverse_bits: bool = False, shots: int | None = None) -> Counts:
    """Bit strings have bit 0 rightmost, or leftmost if `reverse_bits`. With `shots` for each circuit, the values
    may be probabilities."""
    if "qiskit.PrimitiveResult" in class_names(histograms):
        histograms = _by_circuit_id(plan, histograms)
    histograms, stated_shots = unwrapped(histograms, shots)
    indices = _circuit_indices(plan, list(histograms))
    planned = np.pad(plan.circuit_shots, (0, plan.design.numbered - plan.circuits))
    entries = {index: histograms[name] for name, index in indices.items()}
    return counts_of(plan, entries, reverse_bits=reverse_bits, shots=stated_shots, planned=planned)


def unwrapped(entry: Any, shots: Any) -> tuple[Mapping[Any, Any], Any]:
    """What {"shots": N, "counts": {...}} holds and its N, or else the entry itself and `shots`."""
    if not isinstance(entry, Mapping):
        raise FermiscopeError("counts must have the form {circuit id: {bit string: count}}")
    for key in _HISTOGRAM_KEYS:
        if isinstance(entry.get(key), Mapping):
            return entry[key], entry.get("shots", shots)
    if "shots" in entry:
        return {key: value for key, value in entry.items() if key != "shots"}, entry["shots"]
    return entry, shots


def counts_of(
    plan: Plan, entries: Mapping[int, Any], *, reverse_bits: bool, shots: int | None, planned: Array | None = None
) -> Counts:
    """From a histogram for each circuit's index. Probabilities with no `shots` may be shares of the `planned` ones."""
    width = plan.design.width
    histograms = {}
    stated = {}
    for circuit in sorted(entries):
        histogram, stated[circuit] = unwrapped(as_histogram(entries[circuit], width), shots)
        if histogram:
            histograms[circuit] = histogram
    if not histograms:
        raise FermiscopeError("there are no counts")
    style = key_style(histograms.values(), width)
    values = {
        circuit: _in_circuit(plan, circuit, checked_values, histogram) for circuit, histogram in histograms.items()
    }
    are_probabilities = any((own % 1).any() for own in values.values())
    if are_probabilities and planned is not None and not any(stated.values()):
        stated = _planned_shots(values, planned)

    results = []
    digest = hashlib.sha256(plan.fingerprint.encode())
    for circuit, histogram in histograms.items():
        tallies = _in_circuit(plan, circuit, _tallies, values[circuit], stated[circuit])
        outcomes = _in_circuit(plan, circuit, _outcomes, list(histogram), width, style, reverse_bits)
        outcomes, tallies = merge_rows(outcomes[tallies > 0], tallies[tallies > 0])
        results.append((circuit, outcomes, tallies))
        digest.update(f"{circuit} {len(tallies)}".encode() + outcomes.tobytes() + tallies.tobytes())
    return Counts(plan.fingerprint, width, (Batch.from_circuits(digest.hexdigest()[:24], results),))


def _in_circuit(plan: Plan, circuit: int, step: Any, *arguments: Any) -> Array:
    try:
        return np.asarray(step(*arguments))
    except FermiscopeError as error:
        raise FermiscopeError(f"circuit {plan.circuit_id(circuit)}: {error}") from None


def as_histogram(entry: Any, width: int) -> Any:
    """The counts in a sampler's result for one circuit, or in its BitArray. Anything else is returned as it is."""
    if "qiskit.PubResult" in class_names(entry):
        entry = entry.data
    if "qiskit.DataBin" in class_names(entry):
        registers = [bits for bits in entry.values() if getattr(bits, "num_bits", None) == width]
        if len(registers) != 1:
            raise FermiscopeError(
                f"a result has {len(registers)} registers of {width} bits; give the BitArray of the readout itself"
            )
        entry = registers[0]
    if "qiskit.BitArray" not in class_names(entry):
        return entry
    if entry.size != 1:
        raise FermiscopeError(f"a BitArray of shape {entry.shape} holds several parameter values; index one of them")
    if entry.num_bits != width:
        raise FermiscopeError(f"a BitArray has {entry.num_bits} bits, but the circuit reads {width}")
    return entry.get_counts()


def _by_circuit_id(plan: Plan, results: Sequence[Any]) -> dict[str, Any]:
    """A sampler keeps no names, only the order of its circuits."""
    if len(results) != plan.circuits:
        raise FermiscopeError(
            f"the result holds {len(results)} circuits and the plan {plan.circuits}, so their order says nothing; "
            "give {circuit id: result[i]}"
        )
    return {plan.circuit_id(index): result for index, result in enumerate(results)}


def _circuit_indices(plan: Plan, names: list[Any]) -> dict[Any, int]:
    """An id may also be spelled as its exported file's name is."""
    indices = {}
    unknown = []
    for name in names:
        bare = re.sub(r"\.(?:qasm|qpy)$", "", str(name).strip().lower())
        index = plan.circuit_index(re.sub(r"-0+(?=[0-9]+$)", "-", bare))
        if index is None:
            unknown.append(str(name)[:40])
        else:
            indices[name] = index
    if unknown:
        is_foreign = re.fullmatch(r"[0-9a-f]{12}-\w+", unknown[0]) and not unknown[0].startswith(plan.fingerprint)
        cause = "the counts belong to another plan" if is_foreign else "unknown circuit ids"
        raise FermiscopeError(f"{cause}: {some(unknown)}; this plan's ids are like {plan.circuit_id(0)}")
    if len(set(indices.values())) < len(indices):
        raise FermiscopeError("a circuit's id appears twice, in two spellings")
    return indices


def _outcomes(keys: list[Any], width: int, style: KeyStyle, reverse_bits: bool) -> Array:
    bits = bits_of(keys, width, style)
    if reverse_bits:
        return pack(bits)
    if set(map(type, keys)) <= {str}:
        return pack(bits[:, ::-1])
    # A tuple is indexed by bit already.
    is_in_order = np.array([isinstance(key, tuple) for key in keys])
    return pack(np.where(is_in_order[:, None], bits, bits[:, ::-1]))


def checked_values(histogram: Histogram) -> Array:
    values = list(histogram.values())
    if not (set(map(type, values)) <= {int} and 0 <= min(values) <= max(values) <= limits.SHOTS):
        for key, value in histogram.items():
            is_number = isinstance(value, int | float | np.integer | np.floating) and not isinstance(value, bool)
            if not is_number or not 0 <= value <= limits.SHOTS:
                raise FermiscopeError(
                    f"the count of {str(key)[:70]} is {str(value)[:30]!r}; it must be a whole number or a probability, "
                    "not negative or text"
                )
    return np.array(values, float)


def _planned_shots(probabilities: Mapping[int, Array], planned: Array) -> dict[int, Any]:
    """Those of the plan, if the probabilities are whole counts out of that many and out of no fewer."""
    common_factor = 0
    for circuit, own in probabilities.items():
        counts = own * planned[circuit]
        if not planned[circuit] or np.abs(counts - counts.round()).max() > 1e-6:
            return dict.fromkeys(probabilities)
        common_factor = np.gcd.reduce(counts.round().astype(np.int64), initial=common_factor)
    if common_factor != 1:
        return dict.fromkeys(probabilities)
    return {circuit: int(planned[circuit]) for circuit in probabilities}


def _tallies(values: Array, shots: Any) -> Array:
    total = float(values.sum())
    if shots is not None:
        shots = require_integer("the shots", shots, 1)
    limits.require_within("shots", shots or int(total), limits.SHOTS)
    is_normalised = abs(total - 1) <= _ROUNDED_TOTAL
    if not (values % 1).any() and (shots is None or not is_normalised):
        return values.astype(np.int64)
    if not is_normalised:
        fraction = str(values[(values % 1).argmax()])
        raise FermiscopeError(
            f"each count must be a whole number, or else a probability, but they include {fraction!r} "
            f"and add up to {total:.6g}"
        )
    if shots is None:
        raise FermiscopeError(
            "these are probabilities, and an error bar needs the shots behind them; give each circuit's as "
            '{"shots": N, "probabilities": {...}}, or one number for all with --circuit-shots (shots= in Python)'
        )
    exact = values / total * shots
    if np.abs(exact - exact.round()).max() > 0.25:
        warn("some probabilities are not whole counts out of their shots, and were rounded to such")
    tallies = np.floor(exact).astype(np.int64)
    largest_remainders = np.argsort(tallies - exact, kind="stable")[: max(0, shots - int(tallies.sum()))]
    tallies[largest_remainders] += 1
    return tallies
