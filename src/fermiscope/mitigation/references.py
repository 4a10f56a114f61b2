"""Reference-state mitigation: running the settings on a known determinant, and subtracting the error seen there."""

from typing import Any

import numpy as np

from fermiscope.base.errors import FermiscopeError
from fermiscope.mitigation.situation import Situation
from fermiscope.plans.mitigation import Correction
from fermiscope.plans.preparation import Preparation, reference

# The share of the correction that is allowed for as its own error. A determinant's faults differ from a correlated
# state's by 10% to 35%.
LEFT_BY_A_REFERENCE = 0.25


def ansatz_reference(situation: Situation, earlier: list[Correction]) -> Correction | None:
    """The user's own gates, at parameters where they give the determinant, show the noise of the whole circuit."""
    given = situation.options["reference"]
    if given is False:
        return None
    if situation.determinant is None:
        raise FermiscopeError(
            "a reference needs a known determinant; give the electron counts, or the qubits that are 1 in it "
            "as determinant="
        )
    parameters: Any = None if given is True else given
    preparation = Preparation("ansatz-reference", ones=situation.determinant, parameters=parameters)
    # Extrapolation goes on to remove what the reference leaves, and has its own uncertainty.
    uncertainty = 0.0 if situation.options["extrapolate"] else LEFT_BY_A_REFERENCE
    return Correction("ansatz reference", {preparation: -1.0}, uncertainty)


def determinant_reference(situation: Situation, earlier: list[Correction]) -> Correction | None:
    """A determinant made by X gates shows the noise of the basis changes. It is used if it is worth its shots."""
    options = situation.options
    is_folded_whole = options["extrapolate"] and not situation.cancels_gate_noise
    # A reference has no preparation to merge with, so it would run other gates than its measurement.
    if situation.determinant is None or earlier or is_folded_whole or options["merge"]:
        return None
    # References take half of the shots and add their own variance, which doubles the standard error.
    with_references = np.hypot(2 * situation.std_errors, LEFT_BY_A_REFERENCE * situation.biases)
    if with_references.max() >= np.hypot(situation.std_errors, situation.biases).max():
        return None
    return Correction("reference-state mitigation", {reference(situation.determinant): -1.0}, LEFT_BY_A_REFERENCE)
