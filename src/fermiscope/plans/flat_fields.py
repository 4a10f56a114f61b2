"""A plan's parts from flat fields, as the keywords of `Plan` give them."""

from dataclasses import fields, replace
from typing import TypedDict, TypeVar

from fermiscope.base.arrays import Array
from fermiscope.operators.molecular import Electrons
from fermiscope.operators.register import Register
from fermiscope.plans.design import Design
from fermiscope.plans.estimators import CountsEstimator, FixedWeights, PooledRDM, RandomDraws
from fermiscope.plans.problem import Problem
from fermiscope.plans.targets import Target
from fermiscope.plans.weights import Weights
from fermiscope.settings.base import Settings

Part = TypeVar("Part", Problem, Design)


class FlatFields(TypedDict, total=False):
    """Each is the attribute of `Plan` with that name."""

    target: Target
    register: Register
    electrons: Electrons | None
    settings: Settings
    setting_shots: Array
    calibration_shots: int
    weights: Weights | None
    strata: Array | None
    tails: Array | None
    needs_sector: bool


def with_fields(kind: type[Part], part: Part | None, flat: FlatFields) -> Part:
    """The part with those of the fields that it has, or a new one made of them."""
    names = {field.name for field in fields(kind)}
    own: dict = {name: value for name, value in flat.items() if name in names}
    if part is None:
        return kind(**own)
    return replace(part, **own) if own else part


def estimators_with_fields(estimators: tuple[CountsEstimator, ...], flat: FlatFields) -> tuple[CountsEstimator, ...]:
    if estimators and not flat.keys() & {"weights", "strata", "tails", "needs_sector"}:
        return estimators
    earlier = estimators[0] if estimators else None
    weights = flat.get("weights", getattr(earlier, "weights", None))
    strata = flat.get("strata", getattr(earlier, "strata", None))
    tails = flat.get("tails", getattr(earlier, "tails", None))
    needs_sector = flat.get("needs_sector", earlier is not None and earlier.needs_sector)
    if weights is None:
        return (PooledRDM(strata, needs_sector=needs_sector),)
    if strata is not None:
        return (RandomDraws(weights, strata, needs_sector=needs_sector),)
    return (FixedWeights(weights, tails, needs_sector=needs_sector),)
