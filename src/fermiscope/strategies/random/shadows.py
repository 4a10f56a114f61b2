"""`shadows`, `shadows-nc` and `pauli-shadows`: random settings (Zhao et al., Phys. Rev. Lett. 127, 110504, 2021).

Either a given number is drawn, or drawing goes on until every operator is read `cover` times.
"""

from collections.abc import Callable
from itertools import pairwise
from math import log

import numpy as np

from fermiscope.base import limits
from fermiscope.base.arrays import Array
from fermiscope.base.errors import FermiscopeError, require_choice
from fermiscope.base.progress import report
from fermiscope.operators.spaces import Operators
from fermiscope.plans.ensembles import ENSEMBLES, PAIRED_SWAPS, Ensemble
from fermiscope.plans.estimators import PooledRDM, RandomDraws
from fermiscope.plans.targets import RDM
from fermiscope.plans.weights import scaled_weights
from fermiscope.settings.base import Settings
from fermiscope.settings.pauli_words import PauliWords
from fermiscope.settings.readings import Reader
from fermiscope.strategies.covering.demands import pooled
from fermiscope.strategies.request import Draft, Request

COEFFICIENTS = ("pooled", "ensemble")
_COVER = 10
_MOST_BY_DEFAULT = 500_000


def gaussian(request: Request) -> Draft:
    request.problem.require_fermions()
    return _draft(request, ENSEMBLES["shadows"])


def number_conserving(request: Request) -> Draft:
    request.problem.require_fermions()
    # Only swaps of whole modes merge into a preparation. On their own, pairings are far shallower.
    return _draft(request, ENSEMBLES["shadows-nc"] if request.options["merge"] else PAIRED_SWAPS)


def pauli(request: Request) -> Draft:
    return _draft(request, ENSEMBLES["pauli-shadows"])


def _draft(request: Request, ensemble: Ensemble) -> Draft:
    if request.options["circuits"] is not None and request.options["cover"] is not None:
        raise FermiscopeError("give the number of circuits or a cover count, not both")
    target = request.problem.target
    if not isinstance(target, RDM):
        return _for_observable(request, ensemble)
    if request.options["coefficients"] is not None:
        raise FermiscopeError("an RDM has no coefficients to choose; pick its estimator with estimate --method")
    settings = _drawn(request, ensemble, target.space, target.needed)
    return Draft(settings, PooledRDM(strata=np.zeros(len(settings), np.int64)))


def _for_observable(request: Request, ensemble: Ensemble) -> Draft:
    register = request.problem.register
    choice = request.options["coefficients"]
    require_choice("coefficients", choice or "pooled", COEFFICIENTS)
    terms, bias_bound = request.paulis() if ensemble.kind is PauliWords else request.majoranas()
    settings = _drawn(request, ensemble, terms, lambda: np.ones(len(terms), bool))
    count = len(settings)
    reader = settings.reader(register, terms)
    evenly = np.ones(count)

    if choice != "ensemble":
        unread = np.count_nonzero(reader.reads(settings, evenly) == 0)
        # Pooled weights need two shots a circuit to show their variance.
        has_shots_to_pool = request.shots is None or request.shots >= 2 * count
        if not unread and (has_shots_to_pool or choice == "pooled"):
            return pooled(request, settings, terms, bias_bound)
        if choice == "pooled":
            raise FermiscopeError(
                f"the circuits drawn miss {unread:,} terms, so their shots cannot be pooled; draw more"
            )
    chances = ensemble.chances(terms, register.encoder)
    weights = scaled_weights(settings, reader, terms.constant, terms.coefficients / chances, evenly / count)
    variance = float((terms.coefficients**2 / chances).sum()) / count**2
    return Draft(settings, RandomDraws(weights, np.zeros(count, np.int64)), evenly, variance * evenly, bias_bound)


def _drawn(request: Request, ensemble: Ensemble, operators: Operators, needed: Callable[[], Array]) -> Settings:
    """`needed` gives, for each operator, whether it must be covered. That can be dear, so it is asked for only then."""
    register = request.problem.register
    if request.options["circuits"] is not None:
        return ensemble.draw(register.encoder, request.options["circuits"], request.rng)
    cover = request.options["cover"] or _COVER
    wanted = needed()
    rarest = ensemble.chances(operators, register.encoder)[wanted].min(initial=1)
    most = limits.SETTINGS if request.options["cover"] else _MOST_BY_DEFAULT
    cure = "set the number yourself with --circuits, or choose another strategy"
    limits.require_within("circuits expected to cover every operator", int(cover / rarest), most, cure)

    count = int((2 * cover + 2 * log(1 + wanted.sum())) / rarest)  # nearly always enough
    seed = request.rng.integers(2**63)
    while True:
        settings = ensemble.draw(register.encoder, min(count, limits.SETTINGS), np.random.default_rng(seed))
        enough = _first_to_cover(settings, settings.reader(register, operators), cover * wanted)
        if enough:
            return settings.take(slice(enough))
        count *= 2
        limits.require_within("circuits to cover every operator", count, 2 * limits.SETTINGS, cure)


def _first_to_cover(settings: Settings, reader: Reader, lacking: Array) -> int:
    """How many of the settings it takes until no operator lacks a reading; 0 if all are too few."""
    total = left = int(lacking.sum())
    for block, found in reader.blocks(settings):
        for s, (start, stop) in enumerate(pairwise(found.starts), block.start):
            read = found.operators[start:stop]
            read = read[lacking[read] > 0]
            lacking[read] -= 1
            left -= len(read)
            if not left:
                report("Drawing settings", total, total)
                return s + 1
        report("Drawing settings", total - left, total)
    return 0
