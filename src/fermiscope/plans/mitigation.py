"""What a plan does about noise. The package `mitigation` fills these in, and docs/methods/noise.md derives them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from fermiscope.base.arrays import Array
from fermiscope.plans.design import Design, require_agreement
from fermiscope.plans.preparation import MEASUREMENT, Preparation
from fermiscope.plans.weights import Weights


class Correction(NamedTuple):
    """A combination of measured means that is 0 on ideal hardware, and is added to the estimate.

    Attributes:
        name: Of the method, for people to read.
        coefficients: What each preparation's means count for. A known state's count less their ideal values.
        uncertainty: The fraction of the correction that is allowed for as its own error.
    """

    name: str
    coefficients: Mapping[Preparation, float]
    uncertainty: float


def combination(corrections: Sequence[Correction]) -> dict[Preparation, float]:
    """What each preparation counts for in the estimate, once these corrections are added to the measurements."""
    factors = {MEASUREMENT: 1.0}
    for correction in corrections:
        for preparation, coefficient in correction.coefficients.items():
            factors[preparation] = factors.get(preparation, 0.0) + coefficient
    return factors


NoiseModel = Literal["simulation", "twin", "fixed"]


@dataclass(frozen=True, eq=False, repr=False)
class Tuning:
    """How the mitigation of a plan that was told its ansatz follows the noise that is measured.

    Attributes:
        model: What the coefficients were chosen on: a simulation of the circuit, one of its Gaussian twin, or nothing.
        gain_and_loss: (2,): how much of the estimated effect of a gained and a lost electron is taken off the means,
            without folding and with it.
        strengths: (2,): those of `MeasuredNoise` that are expected.
        slopes: (2,): how the extrapolation's coefficient grows with each of them.
        unscaled: The most faults that folding may leave unscaled in the model, or None if there is no such check.
    """

    model: NoiseModel
    gain_and_loss: Array
    strengths: Array
    slopes: Array
    unscaled: float | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Mitigation:
    """What `estimate` does unasked, and what it expects to see.

    Attributes:
        kept: (settings,) the share of each one's shots that should pass post-selection.
        damping: (settings,) how far gate faults that go unnoticed move each one's mean toward that of the even
            mixture, as a fraction of the way. It is a rough figure, for allowances alone.
        systematic_error: The one that was predicted.
        corrections: They apply to the means of every circuit, and so to every target.
        tuning: If the plan was told the ansatz. Then errors that two qubits share in the readout are corrected too.
    """

    post_select: bool
    correct_readout: bool
    kept: Array
    damping: Array
    systematic_error: float = 0.0
    corrections: tuple[Correction, ...] = ()
    tuning: Tuning | None = None

    def require_fit(self, design: Design) -> None:
        count = len(design.settings)
        require_agreement("mitigation", _are_numbers(self.kept, count) and _are_numbers(self.damping, count))
        require_agreement("mitigation", (self.kept > 0).all())
        factors = combination(self.corrections)
        are_finite = np.isfinite(list(factors.values())).all()
        require_agreement("corrections", are_finite and factors.keys() == set(design.preparations))
        if self.tuning is not None:
            pairs = (self.tuning.gain_and_loss, self.tuning.strengths, self.tuning.slopes)
            require_agreement("tuning", all(_are_numbers(pair, 2) for pair in pairs))


@dataclass(frozen=True, eq=False, repr=False)
class Cancellation:
    """What is known of one observable's weights, if they were chosen to cancel the noise of their gates.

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

    def require_fit(self, design: Design) -> None:
        require_agreement("correction", _are_numbers(self.on_proxy, len(design.settings)))
        if self.references is not None:
            circuits = sum(len(repeat.settings) for repeat in design.repeats if not repeat.preparation.runs_ansatz)
            require_agreement("correction", self.references.fit(circuits, design.width))


def _are_numbers(values: Array, count: int) -> bool:
    return bool(values.dtype == float and values.shape == (count,) and np.isfinite(values).all())
