"""What a method of mitigation is told when a plan is made."""

from collections.abc import Callable
from typing import NamedTuple

from fermiscope.base.arrays import Array
from fermiscope.plans.mitigation import Correction
from fermiscope.strategies.options import PlanOptions


class Situation(NamedTuple):
    """The errors are predicted without any correction, and are scaled so that all the targets need the same precision.

    Attributes:
        options: Those of `plan`.
        determinant: The qubits that are 1 in a basis state near the user's, if one is known.
        cancels_gate_noise: Whether the weights already see to the noise of the basis changes.
        biases: (targets,) from the faults in the basis changes that post-selection misses.
        std_errors: (targets,).
    """

    options: PlanOptions
    determinant: tuple[int, ...] | None
    cancels_gate_noise: bool
    biases: Array
    std_errors: Array


# From the situation and the corrections of the methods before it, to its own correction, or None if it is not wanted.
Method = Callable[[Situation, list[Correction]], Correction | None]
