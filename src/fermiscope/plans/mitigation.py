"""What a plan knows of its noise, and how it corrects an observable for it. docs/methods/noise.md derives these."""

from dataclasses import dataclass

import numpy as np

from fermiscope.base.arrays import Array
from fermiscope.plans.design import Design, require_agreement
from fermiscope.plans.extras import Extras, Role
from fermiscope.plans.weights import Weights

# A line through the values at one and three times the noise meets zero noise at 3/2 of the one less 1/2 of the other.
_UNFOLDED = 1.5
_FOLDED = -0.5
# The share of a measured correction that is allowed for as its own error. A determinant's faults differ from a
# correlated state's by 10% to 35%, and a straight line misses by about 8% when one shot in seven has a fault.
LEFT_BY_A_REFERENCE = 0.25
LEFT_BY_EXTRAPOLATION = 0.1


@dataclass(frozen=True, eq=False, repr=False)
class Mitigation:
    """What `estimate` does unasked, and what it expects to see.

    Attributes:
        kept: (settings,) the share of each one's shots that should pass post-selection.
        damping: (settings,) how far gate faults that go unnoticed move each one's mean toward that of the even
            mixture, as a fraction of the way. It is a rough figure, for allowances alone.
        systematic_error: The one that was predicted.
    """

    post_select: bool
    correct_readout: bool
    kept: Array
    damping: Array
    systematic_error: float = 0.0

    def require_fit(self, design: Design) -> None:
        count = len(design.settings)
        require_agreement("mitigation", _are_numbers(self.kept, count) and _are_numbers(self.damping, count))
        require_agreement("mitigation", (self.kept > 0).all())


@dataclass(frozen=True, eq=False, repr=False)
class Cancellation:
    """What is known of weights that were chosen to cancel the noise of their gates.

    Attributes:
        allowance: The bias that may be left on states near the proxy.
        on_proxy: (settings,) each one's mean on the proxy.
        near: How far from those the means of such a state may be, in the 2-norm.
        slope: The further bias for each unit of distance beyond that.
        references: A row for each reference circuit, if they have weights of their own. Their ideal sum is 0.
    """

    allowance: float
    on_proxy: Array
    near: float
    slope: float
    references: Weights | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Correction:
    """What one observable needs for a plan's extra circuits and for its systematic error.

    Attributes:
        on_mixture: (settings,) each one's mean on the even mixture of the states that pass post-selection.
        on_determinant: The sum of the settings' means on the references' determinant.
    """

    on_mixture: Array
    on_determinant: float = 0.0
    cancellation: Cancellation | None = None

    @property
    def references(self) -> Weights | None:
        return self.cancellation.references if self.cancellation else None

    def require_fit(self, design: Design) -> None:
        count = len(design.settings)
        require_agreement("correction", _are_numbers(self.on_mixture, count))
        if self.cancellation is not None:
            require_agreement("correction", _are_numbers(self.cancellation.on_proxy, count))
        if self.references is not None:
            references = sum(role is Role.REFERENCE for role, _ in design.extras.circuits)
            require_agreement("correction", self.references.fit(references, design.width))


def factor_of(role: Role, extras: Extras) -> float:
    """What the sum over the circuits of this role counts for in the estimate, with their settings' own weights."""
    if role is Role.REFERENCE:
        return -1.0
    sign = -1.0 if role.is_on_the_determinant else 1.0
    if role.is_folded:
        return sign * _FOLDED
    return sign * _UNFOLDED if extras.has(Role.FOLDED) else sign


def damping_bias(damping: Array | float, signals: Array | float) -> float:
    """The allowance if each signal may lose that fraction of itself. Their signs are not trusted to cancel."""
    losses = np.multiply(damping, signals)
    return float(max(abs(np.sum(losses)), np.linalg.norm(losses)))


def _are_numbers(values: Array, count: int) -> bool:
    return bool(values.dtype == float and values.shape == (count,) and np.isfinite(values).all())
