"""`binary-partition`: the schedules of Bonet-Monroig et al., Phys. Rev. X 10, 031064 (2020)."""

from fermiscope.schedules.binary_partition import binary_partition_pairings, binary_partition_words
from fermiscope.strategies.covering.demands import from_pairings, from_words
from fermiscope.strategies.request import Draft, Request


def draft(request: Request) -> Draft:
    if request.problem.is_fermionic:
        return from_pairings(request, binary_partition_pairings)
    return from_words(request, binary_partition_words)
