"""`import_measurements`: a plan and counts for circuits that someone else chose and ran."""

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fermiscope.base.arrays import Array, unpack
from fermiscope.base.errors import FermiscopeError, require_choice, some, warn
from fermiscope.base.files import FilePath, about, read_text
from fermiscope.formats.counts.histogram_text import parse_histograms
from fermiscope.formats.counts.histograms import counts_of, unwrapped
from fermiscope.operators.encodings import EncodingName, SpinOrder
from fermiscope.operators.molecular import Electrons
from fermiscope.operators.pauli import LABEL_ORDERS, LabelOrder
from fermiscope.plans.counts import Counts
from fermiscope.plans.design import HELD_VALUES, Design
from fermiscope.plans.estimators import PooledRDM
from fermiscope.plans.mitigation import Mitigation
from fermiscope.plans.plan import Plan
from fermiscope.plans.preparation import calibration_patterns
from fermiscope.plans.problem import Problem
from fermiscope.plans.targets import FermionRDM, QubitRDM
from fermiscope.settings.base import Settings
from fermiscope.settings.orbital_rotations import OrbitalRotations
from fermiscope.settings.pairings import Pairings
from fermiscope.settings.pauli_words import PauliWords

_WORD = re.compile(r"[IXYZixyz]+")


def import_measurements(
    measurements: Mapping[Any, Any] | Iterable[tuple[Any, Any]] | FilePath,
    *,
    shots: int | Sequence[int] | None = None,
    calibration: Mapping[str, Any] | None = None,
    label_order: LabelOrder | None = None,
    reverse_bits: bool = False,
    encoding: EncodingName | None = None,
    spin_order: SpinOrder | None = None,
    electrons: Electrons | None = None,
) -> tuple[Plan, Counts]:
    """Take over measurements that were chosen and run elsewhere, for `estimate(plan, counts, observable=...)`.

    Each term of the observable is then estimated from every shot that reads it.

    >>> plan, counts = import_measurements({"XZ": {"01": 0.7, "11": 0.3}}, shots=1000, label_order="qubit-0-first")
    >>> plan
    Plan('imported', 1 circuits, 1000 shots)

    Args:
        measurements: {setting: histogram}, or (setting, histogram) pairs, or a JSON or CSV file of Pauli words.
            A histogram is anything that `as_counts` takes for one circuit. The settings are all of one kind:
            Pauli words such as "XZ", in which I stands for Z; pairings of shape (N, 2), in which bit j is 0 when
            −i γ_a γ_b is +1 for the pair (a, b) in row j; or orbital rotations of shape (n, n) or (2, n, n), in
            which bit σn + j is the occupation of the orbital in column j.
        shots: If the histograms hold probabilities: those of each, as one number or as a list in their order.
        calibration: {prepared bit string: histogram of counts}, for basis states that were read without any gates.
            It must have all zeros and all ones. `estimate` then corrects the readout.
        label_order: For Pauli words, "qubit-0-first" or "qubit-0-last" (Qiskit's).
        reverse_bits: Bit strings have bit 0 leftmost.
        encoding: How the qubits hold fermions, for a fermionic observable; by default Jordan-Wigner.
        spin_order: "blocked" (the default) or "interleaved".
        electrons: The (alpha, beta) counts, to check and post-select on.

    Returns:
        The plan, whose own target is the 2-RDM as far as the settings read it, and the counts. Pauli words also give
        the `marginal` of any more qubits that they fix.
    """
    if isinstance(measurements, str | os.PathLike):
        with about(measurements):
            in_file = parse_histograms(read_text(measurements), _WORD.fullmatch)
            measurements, shots = unwrapped(in_file, shots)
    pairs = _pairs(measurements)
    if isinstance(shots, Sequence | np.ndarray):
        pairs = _with_their_shots(pairs, list(shots))
        shots = None
    _settings([setting for setting, _ in pairs], label_order)  # so that an error counts the settings as they were given
    described, runs = _runs(pairs)
    settings = _settings(described, label_order)
    width = settings.width
    kind = QubitRDM if isinstance(settings, PauliWords) else FermionRDM
    problem = Problem.of(kind(min(2, width), width), electrons=electrons, encoding=encoding, spin_order=spin_order)
    design = Design(problem.register, settings, np.ones(len(settings), np.int64))
    draft: Plan = Plan(problem=problem, design=design, estimators=(PooledRDM(),), strategy="imported")

    batches = []
    for number, histograms in enumerate(runs):
        (batch,) = counts_of(draft, histograms, reverse_bits=reverse_bits, shots=shots).batches
        batches.append(replace(batch, id=f"{batch.id}-{number}") if number else batch)
    counts = Counts(draft.fingerprint, width, tuple(batches))
    taken = counts.by_circuit(draft).totals[design.measurements]
    if not taken.all():
        raise FermiscopeError(f"setting {int(taken.argmin())} has no counts; leave it out")
    if isinstance(settings, PauliWords):
        _warn_of_unread_qubits(_letters(described, label_order) == "I", counts)
    plan = replace(draft, design=replace(design, setting_shots=taken))
    return (plan, counts) if calibration is None else _calibrated(plan, counts, calibration, reverse_bits)


def _with_their_shots(pairs: list[tuple[Any, Any]], shots: Sequence[int]) -> list[tuple[Any, Any]]:
    if len(shots) != len(pairs):
        raise FermiscopeError(f"shots lists {len(shots)} numbers, for {len(pairs)} histograms")
    return [
        (
            setting,
            {"shots": own, "counts": unwrapped(histogram, None)[0]} if isinstance(histogram, Mapping) else histogram,
        )
        for (setting, histogram), own in zip(pairs, shots, strict=True)
    ]


def _calibrated(plan: Plan, counts: Counts, calibration: Mapping[str, Any], reverse_bits: bool) -> tuple[Plan, Counts]:
    """With the counts of the prepared states that are among a plan's calibration circuits."""
    design = plan.design
    patterns = calibration_patterns(design.width)[:, :: 1 if reverse_bits else -1]
    labels = ["".join(map(str, bits)) for bits in patterns.astype(int)]
    if not isinstance(calibration, Mapping) or not set(labels[:2]) <= calibration.keys():
        raise FermiscopeError(
            f"calibration is {{prepared bit string: histogram}}, and must have {labels[0]!r} and {labels[1]!r}"
        )
    unused = [label for label in calibration if label not in labels]
    if unused:
        warn(f"the calibration's states {some(unused)} are left out; those that are used are {some(labels, 8)}")
    histograms = {
        design.calibrations.start + labels.index(label): calibration[label] for label in calibration.keys() - unused
    }
    (batch,) = counts_of(plan, histograms, reverse_bits=reverse_bits, shots=None).batches
    count = len(design.settings)
    calibrated = replace(
        plan,
        design=replace(design, calibration_shots=int(batch.tallies.sum()) // HELD_VALUES, calibrates_crosstalk=False),
        mitigation=Mitigation(post_select=False, correct_readout=True, kept=np.ones(count), damping=np.zeros(count)),
    )
    return calibrated, replace(counts, batches=(*counts.batches, batch))


def _pairs(measurements: Any) -> list[tuple[Any, Any]]:
    try:
        listed = measurements.items() if isinstance(measurements, Mapping) else measurements
        pairs = [(setting, histogram) for setting, histogram in listed]
    except (TypeError, ValueError):
        raise FermiscopeError("measurements are {setting: histogram}, or a list of such pairs") from None
    if not pairs:
        raise FermiscopeError("there are no measurements")
    return pairs


def _runs(pairs: list[tuple[Any, Any]]) -> tuple[list[Any], list[dict[int, Any]]]:
    """The distinct settings. Then the first histogram of each by its number, the second of those that have one, and so
    on. Repeats are kept apart, so that `estimate` can test them against each other."""
    by_setting: dict[str | bytes, tuple[Any, list[Any]]] = {}
    for setting, histogram in pairs:
        key = setting.upper() if isinstance(setting, str) else _as_array(setting).tobytes()
        by_setting.setdefault(key, (setting, []))[1].append(histogram)
    described, repeats = zip(*by_setting.values(), strict=True)
    most = max(map(len, repeats))
    runs = [{index: own[run] for index, own in enumerate(repeats) if run < len(own)} for run in range(most)]
    return list(described), runs


def _settings(described: list[Any], label_order: LabelOrder | None) -> Settings:
    if all(isinstance(setting, str) for setting in described):
        letters = _letters(described, label_order)
        return PauliWords(np.select([letters == "X", letters == "Y"], [0, 1], 2).astype(np.int8))
    try:
        arrays = np.array([_as_array(setting) for setting in described])
    except (ValueError, KeyError):
        arrays = np.zeros(0)
    if arrays.dtype.kind in "iu" and arrays.ndim == 3 and arrays.shape[2] == 2 and arrays.max() > 1:
        return _pairings(arrays)
    if arrays.dtype.kind in "iufc" and arrays.ndim in (3, 4) and arrays.shape[-1] == arrays.shape[-2]:
        return _rotations(arrays)
    raise FermiscopeError(
        "the settings must be all Pauli words, all pairings of shape (N, 2), or all orbital rotations of shape "
        "(n, n) or (2, n, n), and of one size"
    )


def _as_array(setting: Any) -> Array:
    """`schedule` lists a rotation as {"alpha": ..., "beta": ...}."""
    if isinstance(setting, Mapping):
        return np.array([setting["alpha"], setting["beta"]])
    return np.array(setting)


def _letters(words: list[str], label_order: LabelOrder | None) -> Array:
    """(settings, qubits) capitals, with qubit 0 first."""
    for word in words:
        if not _WORD.fullmatch(word) or len(word) != len(words[0]):
            raise FermiscopeError(f"{word[:40]!r} is not {len(words[0])} of the letters I, X, Y and Z")
    if label_order is None:
        raise FermiscopeError(
            f"is qubit 0 the first or the last letter of {words[0][:20]}? "
            'Give label_order="qubit-0-first", or "qubit-0-last" as in Qiskit'
        )
    require_choice("label order", label_order, LABEL_ORDERS)
    letters = np.array([list(word.upper()) for word in words])
    return letters if label_order == "qubit-0-first" else letters[:, ::-1]


def _pairings(pairs: Array) -> Pairings:
    majoranas = 2 * pairs.shape[1]
    is_whole = (np.sort(pairs.reshape(len(pairs), -1), axis=1) == np.arange(majoranas)).all(axis=1)
    if not is_whole.all():
        raise FermiscopeError(f"pairing {int(is_whole.argmin())} must hold each index from 0 to {majoranas - 1} once")
    return Pairings(pairs.astype(np.int16))


def _rotations(orbitals: Array) -> OrbitalRotations:
    if orbitals.ndim == 3:
        orbitals = np.stack([orbitals] * 2, axis=1)
    overlaps = orbitals.conj().swapaxes(-1, -2) @ orbitals
    if orbitals.shape[1] != 2 or not np.allclose(overlaps, np.eye(orbitals.shape[-1]), rtol=0, atol=1e-5):
        raise FermiscopeError("each orbital rotation must be one unitary matrix, or two for alpha and beta")
    if not orbitals.imag.any():
        orbitals = orbitals.real
    # Printed matrices are unitary only to their digits.
    left, _, right = np.linalg.svd(orbitals)
    return OrbitalRotations(left @ right)


def _warn_of_unread_qubits(is_idle: Array, counts: Counts) -> None:
    """`is_idle` is (settings, qubits). Some programs leave those qubits unmeasured, and report 0 for them."""
    batch = counts.batches[0]
    bits = unpack(batch.outcomes, counts.width)
    if is_idle.any() and not bits[is_idle[batch.circuits]].any():
        warn("I is read as Z, but every bit under an I is 0; terms on qubits that were not measured are wrong")
