"""Jobs for a Qiskit SamplerV2.

IBM's sampler wants the same shots for every circuit of a job and caps the shots of a job, and
Aer runs each shot count separately anyway. So circuits with equal shots share a job.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any
from uuid import uuid4

import numpy as np
from qiskit import QuantumCircuit

from fermiscope.base.arrays import Array, merge_rows, pack
from fermiscope.base.errors import FermiscopeError
from fermiscope.base.progress import track
from fermiscope.formats.objects import class_names
from fermiscope.plans.counts import Batch
from fermiscope.sampling.simulator import batch_id
from fermiscope.sampling.transpilation import Transpiled


@dataclass(frozen=True)
class JobLimits:
    shots: int
    circuits: int
    step: int | None = None

    def jobs(self, order: Array) -> list[tuple[int, Array]]:
        """For each job, the shots of its circuits, and a row for each: its index and the shots it already has."""
        by_shots = defaultdict(list)
        for circuit, had, shots in order.tolist():
            size = min(self.step or shots, self.shots)
            for done in range(0, shots, size):
                by_shots[size if self.step else min(size, shots - done)].append((circuit, had + done))
        return [
            (shots, np.array(rows[start : start + room]))
            for shots, rows in by_shots.items()
            for room in [min(self.circuits, self.shots // shots)]
            for start in range(0, len(rows), room)
        ]


def backend_of(sampler: Any) -> Any:
    """It is a method on IBM's sampler, a property on Qiskit's and private on Aer's."""
    backend = getattr(sampler, "backend", None) or getattr(sampler, "_backend", None)
    return backend() if callable(backend) else backend


def bindings(ansatz: QuantumCircuit, parameters: Any) -> dict[Any, float]:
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


@contextmanager
def _own_stream(sampler: Any, rows: Array) -> Iterator[str]:
    """Yields the batch's id. A simulator with a fixed seed restarts its random numbers for every job, which
    would correlate the circuits and falsify the error bar. So each job gets a seed derived from that one."""
    options = getattr(sampler, "options", None)
    places = [(sampler, "_seed"), (options, "seed_simulator"), (getattr(options, "simulator", None), "seed_simulator")]
    for owner, name in places:
        if isinstance(seed := getattr(owner, name, None), int | np.integer):
            rng = np.random.default_rng([int(seed), *rows[0].tolist()])
            # Qiskit's reference sampler restarts for every circuit, unless it holds a generator.
            setattr(
                owner, name, rng if "qiskit.StatevectorSampler" in class_names(sampler) else int(rng.integers(2**31))
            )
            try:
                yield batch_id(int(seed), rows)
            finally:
                setattr(owner, name, seed)
            return
    yield uuid4().hex[:24]


def run_jobs(
    sampler: Any, circuits: Transpiled, values: dict[Any, float], order: Array, limits: JobLimits
) -> Iterator[Batch]:
    """One job after another, so that an interruption loses at most the one that is running."""
    jobs = limits.jobs(order)
    for shots, rows in track("Running jobs", jobs, len(jobs)):
        # Transpiling may have removed parameters, so each circuit takes those that it still has.
        pubs = [(circuits[c], [values[p] for p in circuits[c].parameters]) for c in rows[:, 0].tolist()]
        with _own_stream(sampler, rows) as name:
            answers = sampler.run(pubs, shots=shots).result()
        if len(answers) != len(pubs):
            raise FermiscopeError(f"the sampler returned {len(answers)} results for {len(pubs)} circuits")
        results = []
        for circuit, answer in zip(rows[:, 0].tolist(), answers, strict=True):
            bits = answer.data["c"]
            outcomes = pack(bits.to_bool_array(order="little").reshape(-1, bits.num_bits))
            results.append((circuit, *merge_rows(outcomes, np.ones(len(outcomes), np.int64))))
        yield Batch.from_circuits(name, results)
