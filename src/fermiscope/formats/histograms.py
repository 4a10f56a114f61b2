"""Counts as other tools give them: {circuit id: {bit string: count}}."""

import hashlib
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from fermiscope.base import limits
from fermiscope.base.arrays import Array, merge_rows, pack
from fermiscope.base.errors import FermiscopeError, some
from fermiscope.plans.counts import Batch, Counts
from fermiscope.plans.plan import Plan


def from_histograms(plan: Plan, histograms: Any, *, reverse_bits: bool = False) -> Counts:
    """Keys are bit strings with bit 0 rightmost, or leftmost if `reverse_bits`. They may have spaces
    between registers, or be hexadecimal or integers."""
    if not isinstance(histograms, Mapping) or not all(isinstance(entry, Mapping) for entry in histograms.values()):
        raise FermiscopeError("counts must have the form {circuit id: {bit string: count}}")
    circuits = {name: plan.circuit_index(str(name).strip()) for name in histograms}
    if unknown := [name for name, circuit in circuits.items() if circuit is None]:
        foreign = re.fullmatch(r"[0-9a-f]{12}-\w+", str(unknown[0])) and not str(unknown[0]).startswith(
            plan.fingerprint
        )
        cause = "the counts belong to another plan" if foreign else "unknown circuit ids"
        raise FermiscopeError(f"{cause}: {some(unknown)}; this plan's ids are like {plan.circuit_id(0)}")
    if not any(histograms.values()):
        raise FermiscopeError("there are no counts")
    width, results, digest = plan.settings.width, [], hashlib.sha256(plan.fingerprint.encode())
    for name, circuit in sorted(circuits.items(), key=lambda item: item[1] or 0):
        assert circuit is not None
        try:
            bits, tallies = _bits(list(histograms[name]), width), _tallies(histograms[name])
        except FermiscopeError as error:
            raise FermiscopeError(f"circuit {name}: {error}") from None
        outcomes, tallies = merge_rows(pack(bits if reverse_bits else bits[:, ::-1])[tallies > 0], tallies[tallies > 0])
        results.append((circuit, outcomes, tallies))
        digest.update(f"{circuit} {len(tallies)}".encode() + outcomes.tobytes() + tallies.tobytes())
    return Counts(plan.fingerprint, width, (Batch.from_circuits(digest.hexdigest()[:24], results),))


def _bits(keys: list[Any], width: int) -> Array:
    if not (
        set(map(type, keys)) <= {str}
        and set(map(len, keys)) <= {width}
        and not (joined := "".join(keys).encode(errors="replace")).translate(None, b"01")
    ):
        joined = "".join(_bit_string(key, width) for key in keys).encode()
    return np.frombuffer(joined, np.uint8).reshape(len(keys), width) == ord("1")


def _bit_string(key: Any, width: int) -> str:
    word = re.sub(r"[\s_]", "", key).lower() if isinstance(key, str) else ""
    if re.fullmatch("0x[0-9a-f]+|0b[01]+", word) or (isinstance(key, int | np.integer) and key >= 0):
        word = format(int(word, 0) if word else int(key), f"0{width}b")
    if not re.fullmatch("[01]+", word):
        raise FermiscopeError(f"the key {str(key)[:40]!r} is neither a bit string nor hexadecimal with 0x")
    if len(word) != width:
        raise FermiscopeError(f"the key {str(key)[:70]!r} has {len(word)} bits, but the circuit reads {width}")
    return word


def _tallies(histogram: Mapping[Any, Any]) -> Array:
    values = list(histogram.values())
    if not (set(map(type, values)) <= {int} and 0 <= min(values, default=0) <= max(values, default=0) <= limits.SHOTS):
        for key, value in histogram.items():
            is_number = isinstance(value, int | float | np.integer | np.floating) and not isinstance(value, bool)
            if not is_number or not 0 <= value <= limits.SHOTS or value % 1:
                raise FermiscopeError(
                    f"the count of {key} is {str(value)[:30]!r}; it must be a whole number, not negative or text"
                )
    tallies = np.array(values, np.int64)
    limits.require_within("shots", int(tallies.sum(dtype=float)), limits.SHOTS)
    return tallies
