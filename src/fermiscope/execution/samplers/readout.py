"""The classical register that a plan's bits are read into, and a job's result as a batch."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit

from fermiscope.base.arrays import Array, merge_rows, pack
from fermiscope.base.errors import FermiscopeError, warn
from fermiscope.execution.job_sizes import AER_SEED_GAP
from fermiscope.plans.counts import Batch, Receipt

_NAME = "c"
_NAME_IF_TAKEN = "fermiscope_readout"
# Two runs count as the same shots if chance would make them agree less often than e to this power.
_IMPOSSIBLE = -30


class _Run(NamedTuple):
    """The packed outcomes of one circuit of a job, shot by shot, and its number of twirls."""

    circuit: int
    outcomes: Array
    twirls: int


def readout_register(width: int, preparation: QuantumCircuit) -> ClassicalRegister:
    """It must be a circuit's first."""
    is_taken = any(register.name == _NAME for register in preparation.cregs)
    return ClassicalRegister(width, _NAME_IF_TAKEN if is_taken else _NAME)


def batch_from(result: Any, receipt: Receipt, width: int) -> Batch:
    """From a sampler's PrimitiveResult or a backend's Result."""
    if result is None:
        raise FermiscopeError(f"the job {receipt.job} is finished, but the service has no result for it")
    if hasattr(result, "get_counts"):
        histograms = result.get_counts()
        histograms = histograms if isinstance(histograms, list) else [histograms]
        _require_all(histograms, receipt)
        tallied = zip(receipt.circuits, histograms, strict=True)
        results = [(circuit, *_tallied(counts, width)) for circuit, counts in tallied]
        return _batch(receipt, results, are_twirls=receipt.twirled)
    readings = list(_readings(result, width))
    _require_all(readings, receipt)
    runs = list(_without_repeats(_Run(circuit, *own) for circuit, own in zip(receipt.circuits, readings, strict=True)))
    # IBM lists a circuit's shots twirl by twirl.
    parts = [(run.circuit, part) for run in runs for part in np.array_split(run.outcomes, run.twirls or 1)]
    results = [(circuit, *_merged(outcomes)) for circuit, outcomes in parts if len(outcomes)]
    return _batch(receipt, results, are_twirls=receipt.twirled or any(run.twirls for run in runs))


def _batch(receipt: Receipt, results: list[tuple[int, Array, Array]], *, are_twirls: bool) -> Batch:
    """From the circuit, the outcomes and the tallies of each run, or of each twirl."""
    batch = replace(Batch.from_circuits(receipt.batch, results), noise=receipt.noise)
    if not are_twirls:
        return batch
    twirls = np.repeat(np.arange(len(results), dtype=np.int32), [len(tallies) for *_, tallies in results])
    return replace(batch, twirls=twirls)


def _require_all(answers: Any, receipt: Receipt) -> None:
    if len(answers) != len(receipt.circuits):
        source = f"the job {receipt.job}" if receipt.job else "the sampler"
        raise FermiscopeError(f"{source} returned {len(answers)} results for {len(receipt.circuits)} circuits")


def _merged(outcomes: Array) -> tuple[Array, Array]:
    return merge_rows(outcomes, np.ones(len(outcomes), np.int64))


def _tallied(counts: dict[str, int], width: int) -> tuple[Array, Array]:
    seen = {key.replace(" ", ""): tally for key, tally in counts.items() if tally}
    numbers = [int(key, 16 if key.startswith("0x") else 2) for key in seen]
    bits = np.array([[number >> bit & 1 for bit in range(width)] for number in numbers], bool)
    return merge_rows(pack(bits), np.array(list(seen.values()), np.int64))


def _readings(result: Any, width: int) -> Iterator[tuple[Array, int]]:
    """The outcomes and twirls of each run. A PUB with several rows of parameters is as many runs."""
    for answer in result:
        bits = answer.data[_NAME_IF_TAKEN if _NAME_IF_TAKEN in answer.data else _NAME]
        if getattr(bits, "num_bits", None) != width:
            raise FermiscopeError(f"the sampler did not return {width} classified bits for each shot")
        twirls = int(getattr(answer, "metadata", {}).get("num_randomizations") or 0)
        for shots in bits.to_bool_array(order="little").reshape(bits.size, bits.num_shots, width):
            yield pack(shots), twirls


def _without_repeats(runs: Iterator[_Run]) -> Iterator[_Run]:
    """A simulator that is hidden in another sampler may give the copies of a circuit the same shots."""
    previous = None
    dropped = 0
    for run in runs:
        repeated = 0
        if previous is not None and previous.circuit == run.circuit:
            repeated = max(_overlap(previous.outcomes[shift:], run.outcomes) for shift in (0, AER_SEED_GAP))
        previous = run
        dropped += repeated
        if repeated < len(run.outcomes):
            yield run._replace(outcomes=run.outcomes[repeated:])
    if dropped:
        warn(
            f"the sampler reuses its random numbers within a job, so {dropped:,} repeated shots are left out, and "
            "the error bar may still be too small; give max_job_circuits=1 and a sampler without a fixed seed"
        )


def _overlap(earlier: Array, later: Array) -> int:
    """How many shots at the start of `later` repeat all of `earlier`."""
    if not len(earlier) or not np.array_equal(earlier, later[: len(earlier)]):
        return 0
    shares = _merged(earlier)[1] / len(earlier)
    return len(earlier) if len(earlier) * np.log(shares @ shares) < _IMPOSSIBLE else 0
