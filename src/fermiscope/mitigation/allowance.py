"""The systematic error: an allowance for the bias that mitigation leaves, at about one standard deviation.

A signal is how far a mean is from its value on the even mixture. Faults that go unnoticed take a fraction of it.
"""

from math import hypot
from typing import NamedTuple

import numpy as np

from fermiscope.base.arrays import Array
from fermiscope.mitigation.noise_level import NoiseLevel
from fermiscope.plans.counts import KnownNoise
from fermiscope.plans.mitigation import Cancellation
from fermiscope.plans.plan import Plan
from fermiscope.plans.problem import Problem
from fermiscope.settings.base import Settings
from fermiscope.settings.givens_networks import GivensNetworks
from fermiscope.settings.orbital_rotations import OrbitalRotations

# A fault in the preparation that goes unnoticed spoils about this many qubits, for each shot that is dropped.
_QUBITS_SPOILT = 4
# In a wide circuit it spreads, and spoils at least this share of them.
_LEAST_SHARE_SPOILT = 0.5
# The share of faults that post-selection misses: a third if it counts electrons, and about half for parities.
_MISSED_BY_SELECTION = 0.4
# A typical term of an observable is the product of so many bits.
_BITS_OF_A_TERM = 3
# A fault that keeps the electron counts mostly dephases an orbital. A determinant hardly notices, and a plan's damping
# is sized for that. The rest of a signal, which is large when bonds are stretched, loses this many times more besides.
_FRAGILITY_OF_CORRELATION = 4.5
# Beyond this exponent the measured signal says too little of the true one.
_MOST_DECAY = 3.0


class Applied(NamedTuple):
    """Whether an estimate has the plan's own mitigation, post-selection, and readout correction."""

    mitigation: bool
    selection: bool
    readout: bool


class Signals(NamedTuple):
    """How far means are from those of three other states.

    Attributes:
        whole: From the mixture that noise leads to.
        beyond_reference: From a reference whose error is subtracted. Without one, the whole signal.
        beyond_determinant: From the nearest determinant. If none is known, the whole signal.
    """

    whole: Array
    beyond_reference: Array
    beyond_determinant: Array


class Losses(NamedTuple):
    """The fractions of a signal that may be lost to noise that no correction amplifies or cancels.

    Attributes:
        in_basis_changes: (settings,).
        in_preparation: For all the settings alike.
        typical: The mean of `in_basis_changes` over the shots.
        fragility: The further multiple of those two that the part of a signal beyond a determinant's loses.
    """

    in_basis_changes: Array
    in_preparation: float
    typical: float
    fragility: float

    @classmethod
    def of(cls, plan: Plan, noise: NoiseLevel, known: KnownNoise | None, applied: Applied) -> "Losses":
        """From the plan's own forecast where its mitigation applies, and otherwise from the rates that are `known`."""
        design = plan.design
        in_basis_changes = np.zeros(len(design.settings))
        in_preparation = 0.0
        fragility = 0.0
        is_extrapolated = applied.mitigation and any(own.folds_basis_change for own in design.preparations)
        if applied.mitigation and plan.device is not None:
            assert plan.mitigation is not None
            if not is_extrapolated or plan.mitigation.tuning is not None:  # a tuned plan's is what extrapolation leaves
                in_basis_changes += noise.scale * plan.mitigation.damping
            if design.compilation is None and in_basis_changes.any():
                fragility = fragility_of_correlation(design.settings, plan.problem)
        elif known is not None:
            in_basis_changes += _lost_to(0.0 if is_extrapolated else known.in_basis_change, design.width, applied)
            in_basis_changes += 0.0 if applied.readout else _lost_to_misreading(known.misread, design.width, applied)

        if not (applied.mitigation and design.mitigates_preparation):
            in_preparation = min(1.0, noise.excess * _QUBITS_SPOILT / design.width)
            is_in_the_forecast = applied.mitigation and design.compilation is not None
            if known is not None and not is_in_the_forecast:
                in_preparation = max(in_preparation, _lost_to(known.in_preparation, design.width, applied))
        typical = float(np.average(in_basis_changes, weights=plan.setting_shots))
        return cls(in_basis_changes, in_preparation, min(typical, max(0.0, 1 - in_preparation)), fragility)

    def by_setting(self, signals: Signals) -> float:
        """The allowance of one observable, from the (settings,) signals of what each setting adds to it."""
        of_correlation = self.fragility * damping_bias(self.in_basis_changes, signals.beyond_determinant)
        in_basis_changes = damping_bias(self.in_basis_changes, signals.beyond_reference) + of_correlation
        return hypot(in_basis_changes, damping_bias(self.in_preparation, signals.whole))

    def overall(self, signals: Signals) -> Array:
        """(3, values): the biases of values that are not kept setting by setting. They add up in size."""
        of_correlation = self.typical * self.fragility * signals.beyond_determinant
        return np.array([self.typical * signals.beyond_reference, of_correlation, self.in_preparation * signals.whole])


def fragility_of_correlation(settings: Settings, problem: Problem) -> float:
    """As in `Losses`. The damping of other settings covers the whole signal, and Givens networks cancel their noise."""
    counts_electrons = isinstance(settings, OrbitalRotations) and problem.stated_electrons is not None
    return _FRAGILITY_OF_CORRELATION if counts_electrons and not isinstance(settings, GivensNetworks) else 0.0


def _lost_to(faults: float, width: int, applied: Applied) -> float:
    """What so many faults a shot take from a signal, as a multiple of what they leave."""
    spoilt = np.clip(_QUBITS_SPOILT / width, _LEAST_SHARE_SPOILT, 1)
    unnoticed = faults * (_MISSED_BY_SELECTION if applied.selection else 1)
    return float(np.expm1(min(_MOST_DECAY, spoilt * unnoticed)))


def _lost_to_misreading(chance: float, width: int, applied: Applied) -> float:
    """A misread bit passes post-selection only if another one makes up for it."""
    unnoticed = chance * (min(1.0, chance * width) if applied.selection else 1)
    return 2 * unnoticed * _BITS_OF_A_TERM


def damping_bias(damping: Array | float, signals: Array | float) -> float:
    """The allowance if each signal may lose that fraction of itself. Their signs are not trusted to cancel."""
    losses = np.multiply(damping, signals)
    return float(max(abs(np.sum(losses)), np.linalg.norm(losses)))


def left_by_weights(cancellation: Cancellation, means: Array, noise: NoiseLevel) -> float:
    """The allowance of noise-cancelling weights, which grows as the (settings,) means leave those of the proxy."""
    distance = float(np.linalg.norm(means - cancellation.on_proxy))
    beyond = max(0.0, distance - noise.scale * cancellation.near)
    return noise.scale * hypot(cancellation.allowance, cancellation.slope * beyond)
