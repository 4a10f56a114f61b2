"""`fewest-circuits`: the shortest schedule known for the target, whatever it costs in shots."""

from fermiscope.schedules.best_pairings import fewest_pairings
from fermiscope.schedules.clique_search import shrink_cliques
from fermiscope.schedules.tables import best_cliques
from fermiscope.strategies.covering import covering_array
from fermiscope.strategies.covering.demands import from_pairings
from fermiscope.strategies.covering.projective_plane import CliqueTerms
from fermiscope.strategies.request import Draft, Request

_MOVES = 300_000


def draft(request: Request) -> Draft:
    if not request.problem.is_fermionic:
        return covering_array.draft(request)
    if not request.problem.has_real_integrals:
        return from_pairings(request, fewest_pairings, fewest=True)
    terms = CliqueTerms(request)
    # Integrals that vanish by symmetry leave room for fewer cliques than the general tables have.
    start = best_cliques(request.problem.register.orbitals)
    return terms.draft(shrink_cliques(start, terms.needed(), int(request.options["effort"] * _MOVES), request.rng))
