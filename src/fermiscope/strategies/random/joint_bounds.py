"""How many shots of a joint measurement suffice: equations (6) and (11) of Majsak et al. (2024).

A shot in round r gives a sign e with the mean η_r ⟨Γ⟩, and the estimate is Σ η_r e / Σ η_r². With S shots shared
equally among the rounds, Hoeffding's inequality bounds the chance of an error ε by 2 exp(−S η² ε² / 2), where η² is the
mean of η_r². The paper has the mean of η_r there, which is never larger, because it does not weight the shots.
"""

from math import ceil, inf, log, sqrt
from typing import get_args

from fermiscope.base.errors import FermiscopeError, require_choice, require_real
from fermiscope.operators.register import Layout
from fermiscope.plans.targets import FermionRDM
from fermiscope.schedules.partitions import Rounds
from fermiscope.strategies.random.joint_rounds import rounds_for_rdm


def _rounds(target: FermionRDM, layout: Layout) -> tuple[Rounds, float]:
    if not isinstance(target, FermionRDM):
        raise FermiscopeError(f"the target must be a FermionRDM, not a {type(target).__name__}")
    require_choice("layout", layout, get_args(Layout))
    return rounds_for_rdm(target, layout)


def joint_visibility(target: FermionRDM, *, layout: Layout = "line") -> float:
    """The least visibility among the products of Majoranas that the strategy "joint" measures for an RDM.

    >>> round(joint_visibility(FermionRDM(1, 10)), 4)
    0.1768

    Args:
        target: The RDM.
        layout: That of the plan.

    Returns:
        The root mean square over the rounds, for the product where that is least. Its inverse square bounds the
        variance of one shot, as a squared shadow norm does.
    """
    return sqrt(_rounds(target, layout)[1])


def joint_samples(target: FermionRDM, error: float, *, failure: float = 0.05, layout: Layout = "line") -> int:
    """How many shots of the strategy "joint" suffice on any state, by Hoeffding's inequality and a union bound.

    The number grows as N log N for the 1-RDM of N modes, and as N² log N for the 2-RDM.

    >>> joint_samples(FermionRDM(1, 10), 0.1)
    57190

    Args:
        target: The RDM.
        error: How far each product of Majoranas may be off. No element of the RDM is then off by more.
        failure: The chance allowed for any of them to be further off.
        layout: That of the plan.

    Returns:
        A number of circuits with one shot each, which the rounds share equally.
    """
    error = require_real("error", error, 1e-100, inf)
    failure = require_real("failure", failure, 1e-100, 1)
    rounds, squared_visibility = _rounds(target, layout)
    products = int(target.needed().sum())
    shots = 2 * log(2 * products / failure) / (squared_visibility * error * error)
    # A plan needs two circuits in each round for its error bars.
    return len(rounds.before) * max(2, ceil(shots / len(rounds.before)))
