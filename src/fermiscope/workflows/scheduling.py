"""`schedule`: a strategy's bare settings, beside the lower bound on their number."""

from dataclasses import dataclass
from typing import Any, Unpack

from fermiscope.base.status_line import status_line
from fermiscope.base.workers import one_thread
from fermiscope.plans.targets import FermionRDM, QubitRDM
from fermiscope.schedules.bounds import anticommuting_bound, pairing_bound, word_bound
from fermiscope.settings.base import Settings
from fermiscope.settings.chains import ChainSettings
from fermiscope.settings.mode_swaps import ModeSwaps
from fermiscope.settings.pairings import Pairings
from fermiscope.settings.pauli_words import PauliWords
from fermiscope.strategies.drafting import drafts_for
from fermiscope.strategies.options import PlanOptions, takes_plan_options
from fermiscope.strategies.request import Draft, Request
from fermiscope.workflows.inputs import TargetLike
from fermiscope.workflows.planning import request_for


@dataclass(frozen=True, eq=False)
class Schedule:
    """A strategy's settings, without shots. Its length is their number.

    Attributes:
        strategy: The strategy's name.
        settings: The arrays that docs/formats.md defines.
        lower_bound: The fewest settings of this kind that could do, where a bound is known.
    """

    strategy: str
    settings: Settings
    lower_bound: int | None

    def __len__(self) -> int:
        return len(self.settings)

    def to_list(self) -> list[Any]:
        """The settings as plain data.

        Returns:
            Pairings as lists of index pairs, Pauli words as strings whose letter j is qubit j, and so on.
        """
        return [self.settings.describe(s) for s in range(len(self))]


@takes_plan_options()
def schedule(target: TargetLike, **options: Unpack[PlanOptions]) -> Schedule:
    """The settings that `plan` would use with the same options.

    >>> pairings = schedule(FermionRDM(order=1, modes=2))
    >>> pairings.to_list(), pairings.lower_bound
    ([[[0, 3], [1, 2]], [[0, 2], [1, 3]], [[0, 1], [2, 3]]], 3)

    Args:
        target: As for `plan`.
        options: Those of `plan`.

    Returns:
        The settings, beside the lower bound on their number.
    """
    with status_line("scheduling", quiet=bool(options.get("quiet"))):
        request = request_for(target, options)
        with one_thread():
            name, (draft,) = drafts_for(request)
        return Schedule(name, draft.settings, _lower_bound(request, draft))


def _lower_bound(request: Request, draft: Draft) -> int | None:
    settings = draft.settings
    match request.problem.target, settings:
        case FermionRDM(order=order, demand=demand), ModeSwaps() if draft.estimator.is_symmetric_only:
            # A clique has one of the n operators on the first orbital of each spin. This exceeds `clique_bound`.
            return None if demand.is_reduced else int(request.problem.register.orbitals**order)
        case FermionRDM(modes=modes, demand=demand), Pairings():
            needed = {k: int(demand.needed(k).sum()) if demand.is_reduced else None for k in demand.orders}
            return max(pairing_bound(modes, k, operators) for k, operators in needed.items())
        case QubitRDM(order=order), PauliWords():
            return word_bound(order)
        case _, ChainSettings():
            terms, _ = request.majoranas()
            return anticommuting_bound(settings.width, len(terms))
    return None
