"""`schedule`: a strategy's bare settings, beside the lower bound on their number."""

from dataclasses import dataclass
from typing import Any

from fermiscope.base.workers import one_thread
from fermiscope.plans.settings import Pairings, PauliWords, RotationChains, Settings
from fermiscope.plans.targets import FermionRDM, QubitRDM
from fermiscope.schedules.bounds import anticommuting_bound, pairing_bound, word_bound
from fermiscope.strategies.request import Request
from fermiscope.workflows.planning import draft_for, request_for


@dataclass(frozen=True, eq=False)
class Schedule:
    """`lower_bound` is the fewest settings of this kind that could do, where a bound is known."""

    strategy: str
    settings: Settings
    lower_bound: int | None

    def __len__(self) -> int:
        return len(self.settings)

    def to_list(self) -> list[Any]:
        """Pairings as lists of index pairs, Pauli words as strings whose letter j is qubit j, and so on."""
        return [self.settings.describe(s) for s in range(len(self))]


def schedule(target: object, **options: Any) -> Schedule:
    """The settings that `plan` would use with the same options.

    >>> found = schedule(FermionRDM(order=1, modes=2))
    >>> found.to_list(), found.lower_bound
    ([[[0, 3], [1, 2]], [[0, 2], [1, 3]], [[0, 1], [2, 3]]], 3)
    """
    request, recorded = request_for(target, **options)
    with one_thread():
        name, draft = draft_for(request, recorded["strategy"])
    return Schedule(name, draft.settings, _lower_bound(request, draft.settings))


def _lower_bound(request: Request, settings: Settings) -> int | None:
    target = request.target
    if isinstance(target, FermionRDM) and isinstance(settings, Pairings):
        demand = target.demand
        counts = {k: int(demand.needed(k).sum()) if demand.is_reduced else None for k in demand.orders}
        return max(pairing_bound(target.modes, k, count) for k, count in counts.items())
    if isinstance(target, QubitRDM) and isinstance(settings, PauliWords):
        return word_bound(target.order)
    if isinstance(settings, RotationChains):
        return anticommuting_bound(settings.width, len(request.majoranas()[0]))
    return None
