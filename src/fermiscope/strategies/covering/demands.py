"""What the strategies share whose settings hold whole RDMs: using such a schedule for one observable."""

from collections.abc import Callable

import numpy as np

from fermiscope.base import limits
from fermiscope.base.arrays import Array, weight
from fermiscope.base.errors import NotApplicableError
from fermiscope.operators.pauli import PauliSum
from fermiscope.operators.spaces import Terms
from fermiscope.operators.symmetries import Symmetries
from fermiscope.plans.estimators import PooledRDM
from fermiscope.plans.targets import FermionRDM, QubitRDM
from fermiscope.plans.weights import Weights, scaled_weights
from fermiscope.schedules.coverage import Demand
from fermiscope.settings.base import Settings
from fermiscope.settings.pairings import Pairings
from fermiscope.settings.pauli_words import PauliWords
from fermiscope.strategies.request import Draft, Request

_HIGHEST_ORDER = 4


def pooled(request: Request, settings: Settings, terms: Terms, bias_bound: float) -> Draft:
    """Share each term among all the settings that read it."""
    reader = settings.reader(request.problem.register, terms)

    def split(shares: Array) -> Weights:
        return scaled_weights(
            settings, reader, terms.constant, terms.coefficients / reader.reads(settings, shares), shares
        )

    return request.settled(settings, split, bias_bound)


def from_pairings(request: Request, schedule: Callable[[Demand], Array], *, fewest: bool = False) -> Draft:
    if isinstance(request.problem.target, FermionRDM):
        return Draft(Pairings.arranged(schedule(request.problem.target.demand)), PooledRDM())
    terms, bias_bound = request.majoranas()
    _require_low_order(terms.order)
    rdm = FermionRDM(terms.order, terms.modes, symmetries=Symmetries.of(terms, tolerance=0))
    settings = Pairings.arranged(schedule(rdm.demand))
    return pooled(request, _without_redundant(request, settings, terms) if fewest else settings, terms, bias_bound)


def from_words(request: Request, schedule: Callable[[int, int], Array]) -> Draft:
    """`schedule(qubits, order)` gives the words."""
    target = request.problem.target
    if isinstance(target, FermionRDM):
        raise NotApplicableError("it measures qubit operators, not a fermionic RDM")
    if isinstance(target, QubitRDM):
        return Draft(PauliWords(schedule(target.qubits, target.order).astype(np.int8)), PooledRDM())
    terms, bias_bound = request.paulis()
    order = int(weight(terms.x | terms.z).max())
    _require_low_order(order)
    settings = PauliWords(schedule(QubitRDM(order, terms.qubits).qubits, order).astype(np.int8))
    return pooled(request, _without_redundant(request, settings, terms), terms, bias_bound)


def rdm_as_paulis(request: Request, rdm: FermionRDM) -> PauliSum:
    """The operators that the RDM needs, on the qubits. Long ones are the hardest to place, so they weigh the most."""
    register = request.problem.register
    limits.require_within("operators to group", rdm.space.size, limits.GROUPED_OPERATORS, "use the strategy balanced")
    needed = rdm.needed()
    needed[0] |= not needed.any()  # so that there is a setting even if symmetry leaves nothing to measure
    paulis = register.encoder.products(rdm.space.indices()[needed])
    return PauliSum(register.qubits, paulis.x, paulis.z, 1.0 + weight(paulis.x | paulis.z))


def _require_low_order(order: int) -> None:
    if order > _HIGHEST_ORDER:
        raise NotApplicableError(
            f"it would have to cover a whole {order}-RDM for this observable; use sorted-insertion"
        )


def _without_redundant(request: Request, settings: Settings, terms: Terms) -> Settings:
    reader = settings.reader(request.problem.register, terms)
    holders, keep = reader.reads(settings, np.ones(len(settings))), np.ones(len(settings), bool)
    for block, found in reader.blocks(settings):
        for s, held in enumerate(np.split(found.operators, found.starts[1:-1]), block.start):
            if (holders[held] > 1).all():
                holders[held] -= 1
                keep[s] = False
    return settings.take(keep)
