"""The systematic error: an allowance for the bias that mitigation leaves, at about one standard deviation.

A signal is how far a mean is from its value on the even mixture. Faults that go unnoticed take a fraction of it.
"""

from math import hypot
from typing import NamedTuple

import numpy as np

from fermiscope.base.arrays import Array
from fermiscope.mitigation.noise_level import NoiseLevel
from fermiscope.plans.mitigation import Cancellation
from fermiscope.plans.plan import Plan

# A fault in the preparation that goes unnoticed spoils about this many qubits, for each shot that is dropped.
_QUBITS_SPOILT = 4


class Losses(NamedTuple):
    """The fractions of a signal that may be lost to noise that no correction amplifies or cancels.

    Attributes:
        in_basis_changes: (settings,).
        in_preparation: For all the settings alike.
        typical: The mean of `in_basis_changes` over the shots.
    """

    in_basis_changes: Array
    in_preparation: float
    typical: float

    @classmethod
    def of(cls, plan: Plan, noise: NoiseLevel) -> "Losses":
        assert plan.mitigation is not None
        design = plan.design
        in_preparation = 0.0
        if not design.mitigates_preparation:
            in_preparation = min(1.0, noise.excess * _QUBITS_SPOILT / design.width)
        in_basis_changes = noise.scale * plan.mitigation.damping
        is_extrapolated = any(preparation.folds_basis_change for preparation in design.preparations)
        if is_extrapolated and plan.mitigation.tuning is None:  # a tuned plan's damping is what extrapolation leaves
            in_basis_changes = np.zeros_like(in_basis_changes)
        typical = float(np.average(in_basis_changes, weights=plan.setting_shots))
        return cls(in_basis_changes, in_preparation, min(typical, 1 - in_preparation))

    def by_setting(self, signals: Array, beyond_reference: Array) -> float:
        """The allowance of one observable.

        Args:
            signals: (settings,), of what each one adds to it.
            beyond_reference: (settings,), the part of those that a subtracted reference does not share.
        """
        return hypot(damping_bias(self.in_basis_changes, beyond_reference), damping_bias(self.in_preparation, signals))

    def overall(self, signals: Array | float, beyond_reference: Array | float) -> Array:
        """The allowances of values that are not kept setting by setting. The arguments have an entry for each."""
        return np.asarray(self.typical * np.abs(beyond_reference) + self.in_preparation * np.abs(signals))


def damping_bias(damping: Array | float, signals: Array | float) -> float:
    """The allowance if each signal may lose that fraction of itself. Their signs are not trusted to cancel."""
    losses = np.multiply(damping, signals)
    return float(max(abs(np.sum(losses)), np.linalg.norm(losses)))


def left_by_weights(cancellation: Cancellation, means: Array, noise: NoiseLevel) -> float:
    """The allowance of noise-cancelling weights, which grows as the (settings,) means leave those of the proxy."""
    distance = float(np.linalg.norm(means - cancellation.on_proxy))
    beyond = max(0.0, distance - noise.scale * cancellation.near)
    return noise.scale * hypot(cancellation.allowance, cancellation.slope * beyond)
