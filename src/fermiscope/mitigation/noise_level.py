"""How noisy the device was, from the shots that post-selection drops, beside what the plan was told."""

from typing import NamedTuple

import numpy as np

from fermiscope.base.arrays import Array
from fermiscope.base.errors import warn
from fermiscope.plans.plan import Plan
from fermiscope.plans.preparation import MEASUREMENT, Preparation, reference

# Allowances already cover noise up to this multiple of the published rates.
_COVERED = 1.5
# Beyond this multiple the user is told.
_FAR_MORE = 2.5
# Or if the drops that nothing explains are this share of those expected.
_FAR_EXCESS = 0.3
# The measurements may lose this much more than the references before the preparation is blamed: their gates differ.
_LIKE_THE_REFERENCES = 1.3
# With more faults than this in a shot of the preparation, its state is so near the even mixture that more noise
# changes little. A correction then comes out too small, and so does its allowance.
_SATURATING = 0.7
# Standard errors by which a number of drops must exceed what is expected.
_SURE = 4
_ROUNDING = 1e-9


class NoiseLevel(NamedTuple):
    scale: float = 1.0  # what the plan's allowances must be multiplied by
    excess: float = 0.0  # faults a shot that the basis change and the readout do not explain


class _Drops(NamedTuple):
    """Faults a shot that post-selection noticed, −ln(the share kept), over some circuits."""

    expected: float
    least: float  # that the counts surely show
    most: float
    kept: float
    expected_kept: float


AS_TOLD = NoiseLevel()


def noise_level(plan: Plan, taken: Array, passed: Array) -> NoiseLevel:
    """Warns if it is far above the plan's. `taken` and `passed` are each circuit's shots before and after selection."""
    if plan.device is None or plan.mitigation is None:
        return AS_TOLD
    design = plan.design
    measurements = _drops(plan, MEASUREMENT, taken, passed)

    # References have no preparation, so they show the device's own noise, and the rest is the preparation's.
    scale = 1.0
    explained = _COVERED * measurements.expected
    determinant = reference(design.determinant)
    if determinant in design.preparations:
        references = _drops(plan, determinant, taken, passed)
        scale = max(1.0, _ratio(references.least, references) / _COVERED)
        explained = _LIKE_THE_REFERENCES * _ratio(references.most, references) * measurements.expected
        if references.least > _FAR_MORE * references.expected:
            _warn(references, "references", "plan again with the device's present error rates")
    excess = max(0.0, measurements.least - explained)

    if excess > _FAR_EXCESS * measurements.expected and not design.mitigates_preparation:
        cure = "check the error rates and the state's electrons, or plan for a noisy preparation with extrapolate"
        _warn(measurements, "measurements", cure)
    if excess > _SATURATING and design.mitigates_preparation:
        warn(
            f"the preparation is too noisy to correct: post-selection drops {1 - measurements.kept:.1%} of its shots, "
            "and the bias may be well above the systematic error; use fewer gates"
        )
    return NoiseLevel(scale, excess)


def _drops(plan: Plan, preparation: Preparation, taken: Array, passed: Array) -> _Drops:
    assert plan.mitigation is not None
    indices = plan.design.circuits_of(preparation)
    settings = plan.design.settings_of(preparation)
    shots = taken[indices].sum()
    kept = passed[indices].sum() / shots
    # Rounding can take the share of a device without noise past 1.
    expected_kept = min(1.0, float(np.average(plan.mitigation.kept[settings], weights=taken[indices])))
    margin = _SURE * np.sqrt((kept * (1 - kept) + 1 / shots) / shots)
    least = -np.log(min(1.0, kept + margin))
    most = -np.log(max(kept - margin, 1 / shots))
    return _Drops(-np.log(expected_kept), float(least), float(most), float(kept), expected_kept)


def _ratio(faults: float, drops: _Drops) -> float:
    return faults / drops.expected if drops.expected > _ROUNDING else 1.0


def _warn(drops: _Drops, circuits: str, cure: str) -> None:
    warn(
        f"the counts show far more noise than the plan was told: post-selection drops {1 - drops.kept:.1%} of the "
        f"{circuits}' shots, not {1 - drops.expected_kept:.1%}, and the systematic error is raised to match; {cure}"
    )
