"""`balanced`: pairings that give every operator of an RDM nearly the same share of the shots."""

from fermiscope.schedules.best_pairings import balanced_pairings
from fermiscope.strategies.covering import covering_array
from fermiscope.strategies.covering.demands import from_pairings
from fermiscope.strategies.request import Draft, Request


def draft(request: Request) -> Draft:
    return from_pairings(request, balanced_pairings) if request.problem.is_fermionic else covering_array.draft(request)
