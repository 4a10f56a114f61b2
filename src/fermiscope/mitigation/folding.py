"""Zero-noise extrapolation, from circuits whose two-qubit gates are folded to triple their noise."""

from fermiscope.mitigation.situation import Situation
from fermiscope.plans.mitigation import Correction, combination
from fermiscope.plans.preparation import Folding

# A straight line through the values at one and three times the noise falls by half their difference to zero noise.
_TO_ZERO_NOISE = 0.5
# The share of the correction that is allowed for as its own error. A straight line misses by about 8% when one shot
# in seven has a fault.
LEFT_BY_EXTRAPOLATION = 0.1


def extrapolation(situation: Situation, earlier: list[Correction]) -> Correction | None:
    """Every circuit that runs the ansatz also runs folded, so that what the earlier corrections leave is removed."""
    if not situation.options["extrapolate"]:
        return None
    folding: Folding = "ansatz" if situation.cancels_gate_noise else "ansatz and basis change"
    coefficients = {}
    for preparation, factor in combination(earlier).items():
        if preparation.runs_ansatz:
            coefficients[preparation] = _TO_ZERO_NOISE * factor
            coefficients[preparation.folded(folding)] = -_TO_ZERO_NOISE * factor
    return Correction("zero-noise extrapolation", coefficients, LEFT_BY_EXTRAPOLATION)
