"""Options of the user's sampler that a job changes, and puts back."""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from fermiscope.base.arrays import Array
from fermiscope.base.errors import warn
from fermiscope.base.foreign import Sampler, class_names
from fermiscope.execution.samplers.providers import backend_of

# IBM twirls circuits of these. Fractional gates and feed-forward rule it out.
_TWIRLED = {"cx", "cz", "ecr"}
_TWIRLABLE = {*_TWIRLED, "barrier", "id", "measure", "rz", "sx", "x"}
# IBM's own number. Its default gives short runs fewer, too few to show their scatter.
_TWIRLS = 32
_FEWEST_TWIRLS = 4


def _get(owner: Any, name: str) -> Any:
    return owner.get(name) if isinstance(owner, dict) else getattr(owner, name, None)


@contextmanager
def _changed(owner: Any, name: str, value: object) -> Iterator[None]:
    assign = type(owner).__setitem__ if isinstance(owner, dict) else setattr
    earlier = _get(owner, name)
    was_given = name in getattr(owner, "model_fields_set", {name})
    assign(owner, name, value)
    try:
        yield
    finally:
        assign(owner, name, earlier)
        if not was_given:  # Pydantic remembers which options were ever set
            owner.model_fields_set.discard(name)


def _seed_places(sampler: Sampler) -> list[tuple[Any, str]]:
    """Those that hold a seed, the one that wins first."""
    options = getattr(sampler, "options", None)
    backend = backend_of(sampler)
    if "qiskit_ibm_runtime.IBMBackend" in class_names(backend):  # a device ignores the simulator's options
        return []
    owners = [options, _get(options, "simulator"), _get(options, "run_options"), getattr(backend, "options", None)]
    places = [(sampler, "_seed"), *((owner, "seed_simulator") for owner in owners)]
    places.append((getattr(backend, "options", None), "sampler_seed"))  # IonQ's
    return [place for place in places if isinstance(_get(*place), int | np.integer)]


def seed_of(sampler: Sampler) -> int | None:
    return next((int(_get(*place)) for place in _seed_places(sampler)), None)


@contextmanager
def own_stream(sampler: Sampler, rows: Array) -> Iterator[None]:
    """A simulator with a fixed seed restarts its random numbers for every job, which would correlate the
    circuits and falsify the error bar. So within this block it has a seed derived from that one and `rows`."""
    with ExitStack() as changes:
        for owner, name in _seed_places(sampler):
            rng = np.random.default_rng([int(_get(owner, name)), *rows[0].tolist()])
            # Qiskit's reference sampler restarts for every circuit, unless it holds a generator.
            takes_a_generator = "qiskit.StatevectorSampler" in class_names(owner)
            changes.enter_context(_changed(owner, name, rng if takes_a_generator else int(rng.integers(2**31))))
        yield


@contextmanager
def suppressing(sampler: Sampler, circuits: Sequence[QuantumCircuit], shots: int, *, all_noise: bool) -> Iterator[None]:
    """Twirl gates, if the sampler offers it and the user made no choice. That turns coherent errors into the
    Pauli faults that weights and extrapolation can remove. For `all_noise`, likewise twirl the readout and decouple."""
    options = _get(getattr(sampler, "options", None), "twirling")
    decoupling = _get(getattr(sampler, "options", None), "dynamical_decoupling")
    names = {name for circuit in circuits for name in circuit.count_ops()}
    with ExitStack() as changes:
        if all_noise and names <= _TWIRLABLE:
            for owner, name in ((options, "enable_measure"), (decoupling, "enable")):
                if _is_left_open(owner, name):
                    changes.enter_context(_changed(owner, name, True))
        if hasattr(options, "enable_gates"):
            if not isinstance(options.enable_gates, bool) and names & _TWIRLED and names <= _TWIRLABLE:
                changes.enter_context(_changed(options, "enable_gates", True))
            if options.enable_gates is True or _get(options, "enable_measure") is True:
                changes.enter_context(_enough_twirls(options, shots))
        yield


def has_switch(sampler: Sampler, name: str) -> bool:
    """Whether the sampler has options for "twirling", or for "dynamical_decoupling"."""
    return _get(getattr(sampler, "options", None), name) is not None


def _is_left_open(owner: Any, name: str) -> bool:
    """Whether there is such a switch, and the user has not set it."""
    if hasattr(owner, "model_fields_set"):
        return hasattr(owner, name) and name not in owner.model_fields_set
    return hasattr(owner, name) and not isinstance(getattr(owner, name), bool)


def _enough_twirls(options: Any, shots: int) -> AbstractContextManager[None]:
    count = _get(options, "num_randomizations")
    size = _get(options, "shots_per_randomization")
    if isinstance(size, int) and not isinstance(count, int):
        count = -(-shots // size)
    if isinstance(count, int) and count < min(shots, _FEWEST_TWIRLS):
        warn(f"{count} twirls a circuit are too few to show their scatter, so the error bar may be too small")
    if isinstance(count, int) or size is None:
        return nullcontext()
    return _changed(options, "shots_per_randomization", -(-shots // _TWIRLS))
