"""Mistakes that show in the circuits whose state the plan knows: its readout calibration and its references.

They show there whatever the user's state is.
"""

from typing import NamedTuple

import numpy as np

from fermiscope.base.arrays import Array
from fermiscope.base.errors import some
from fermiscope.diagnostics.bit_fits import Likeness, is_all_zeros
from fermiscope.diagnostics.bit_models import BitMeans, model_for, sampled
from fermiscope.plans.counts import Shots
from fermiscope.plans.design import Design
from fermiscope.plans.preparation import calibration_patterns

REVERSED_BITS = (
    "the counts fit the plan far better with their bits reversed; if bit 0 is leftmost in them, give --reverse-bits, "
    "and if that was given, leave it out"
)
WRONG_IDS = "the counts seem to be under the wrong circuit ids"

_NO_PREPARATION = 'a circuit marked "calibration" in the manifest runs alone, from all zeros'
# A qubit's mean sign falls by 2 from the one calibration to the other, and by 0 if it is dead. It never rises.
_INVERTED = 0.6


class References(NamedTuple):
    """A sample of the reference `circuits`, with the `table` that they should give, and that of qubits all 0."""

    circuits: Array
    table: Array
    on_zeros: Array

    @classmethod
    def of(cls, design: Design, shots: Shots) -> "References":
        listed = []
        for index in range(design.measurements.stop, design.basis_changes.stop):
            preparation, setting = design.row(index)
            if preparation.ones == design.determinant and not preparation.is_folded and shots.totals[index]:
                listed.append((index, setting))
        circuits, settings = np.array(listed, np.int64).reshape(-1, 2)[sampled(len(listed))].T
        model = model_for(design.settings, settings, design.register) if listed else None
        if model is None:
            no_rows = np.zeros((0, design.width))
            return cls(circuits[:0], no_rows, no_rows)
        encoder = design.register.encoder
        is_set = np.isin(np.arange(encoder.qubits), design.determinant)
        table = model.on_determinant(encoder.decode_bits(is_set))
        return cls(circuits, table, model.on_determinant(encoder.decode_bits(np.zeros_like(is_set))))


class KnownCircuits(NamedTuple):
    """The references and the calibration circuits that have shots, with the `table` that they should give."""

    circuits: Array
    table: Array

    @classmethod
    def of(cls, design: Design, shots: Shots, references: References) -> "KnownCircuits":
        calibrations = np.arange(design.calibrations.start, len(design.shots))
        has_shots = shots.totals[calibrations] > 0
        signs = 1.0 - 2 * calibration_patterns(design.width)[: len(calibrations)]
        circuits = np.concatenate([references.circuits, calibrations[has_shots]])
        return cls(circuits, np.vstack([references.table, signs[has_shots]]))

    def prefer(self, means: BitMeans, *, to: BitMeans) -> bool:
        """Whether the first reading of their counts fits far better than the second."""
        if not len(self.circuits):
            return False
        return Likeness.of(means, self.table).fit.is_far_better_than(Likeness.of(to, self.table).fit)


def mistake_in_known_states(design: Design, shots: Shots, references: References) -> str | None:
    """A sentence with the likely mistake and its cure, or None."""
    return _in_calibration(design, shots) or _in_references(design, shots, references)


def _in_calibration(design: Design, shots: Shots) -> str | None:
    circuits = np.arange(design.numbered)[design.calibrations]
    has_shots = shots.totals[circuits] > 0
    if not has_shots[:2].all():
        return None
    means = BitMeans.of(shots, circuits, design.width)
    signs = 1.0 - 2 * calibration_patterns(design.width)
    is_inverted = _is_inverted(means, signs)
    if not is_inverted.any():
        return None
    if not _is_inverted(means.mirrored(), signs).any():
        return REVERSED_BITS
    names = " and ".join(map(design.id, circuits[:2].tolist()))
    if is_inverted[0].all():
        return f"{WRONG_IDS}: those of {names} are swapped"
    names = some([design.id(circuit) for circuit in circuits[np.repeat(is_inverted.any(axis=1), 2)].tolist()])
    return (
        f"the calibration circuits {names} read some qubits inverted, as if they ran after the state preparation "
        f"or had other circuits' counts; {_NO_PREPARATION}"
    )


def _is_inverted(means: BitMeans, signs: Array) -> Array:
    """(pairs of opposite patterns, qubits): whether a qubit's mean sign moves against the sign that it holds."""
    contrasts = (means.values * signs).reshape(-1, 2, signs.shape[1]).sum(axis=1)
    with np.errstate(divide="ignore"):  # a circuit without shots has no weight
        errors = np.sqrt((1 / means.weights).reshape(-1, 2, signs.shape[1]).sum(axis=1))
    return np.asarray(-contrasts > np.maximum(_INVERTED, 6 * errors))


def _in_references(design: Design, shots: Shots, references: References) -> str | None:
    if not len(references.circuits):
        return None
    means = BitMeans.of(shots, references.circuits, design.width)
    plain = Likeness.of(means, references.table)
    if not plain.is_poor:
        return None
    if Likeness.of(means.mirrored(), references.table).is_far_closer_than(plain):
        return REVERSED_BITS
    # A reference's own X gates undo most of a preparation.
    has_x_gates = not all(preparation.runs_ansatz for preparation in design.preparations)
    if has_x_gates and is_all_zeros(means, references.on_zeros, references.table):
        return f"the reference circuits seem to have run after the state preparation; {_NO_PREPARATION}"
    return None
