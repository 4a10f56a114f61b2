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
from fermiscope.plans.ensembles import draw, reading_chances
from fermiscope.plans.readings import Operators, Reader, reader_for, scaled_weights
from fermiscope.plans.settings import ModeSwaps, Pairings, PauliWords, Settings
from fermiscope.plans.targets import RDM
from fermiscope.strategies.covering import pooled
from fermiscope.strategies.request import Draft, Request

COEFFICIENTS = ("pooled", "ensemble")
_COVER = 10
_MOST_BY_DEFAULT = 500_000


def gaussian(request: Request) -> Draft:
    request.require_fermions()
    return _draft(request, Pairings)


def number_conserving(request: Request) -> Draft:
    request.require_fermions()
    return _draft(request, ModeSwaps)


def pauli(request: Request) -> Draft:
    return _draft(request, PauliWords)


def _draft(request: Request, kind: type[Settings]) -> Draft:
    if request.circuits is not None and request.cover is not None:
        raise FermiscopeError("give the number of circuits or a cover count, not both")
    target = request.target
    if isinstance(target, RDM):
        if request.coefficients is not None:
            raise FermiscopeError("an RDM has no coefficients to choose; pick its estimator with estimate --method")
        settings = _drawn(request, kind, target.space, target.needed)
        return Draft(settings, strata=np.zeros(len(settings), np.int64))
    require_choice("coefficients", request.coefficients or "pooled", COEFFICIENTS)
    terms, bias_bound = request.paulis() if kind is PauliWords else request.majoranas()
    settings = _drawn(request, kind, terms, lambda: np.ones(len(terms), bool))
    reader, evenly = reader_for(settings, request.register, terms), np.ones(len(settings))
    if request.coefficients != "ensemble":
        unread = np.count_nonzero(reader.exposure(settings, evenly) == 0)
        # Pooled weights need two shots a circuit to show their variance.
        if not unread and (request.shots is None or request.shots >= 2 * len(settings) or request.coefficients):
            return pooled(request, settings, terms, bias_bound)
        if request.coefficients:
            raise FermiscopeError(
                f"the circuits drawn miss {unread:,} terms, so their shots cannot be pooled; draw more"
            )
    chances = reading_chances(kind, terms, request.register.encoding)
    weights = scaled_weights(settings, reader, terms.constant, terms.coefficients / chances, evenly / len(settings))
    variance = float((terms.coefficients**2 / chances).sum()) / len(settings) ** 2
    return Draft(settings, weights, evenly, variance * evenly, np.zeros(len(settings), np.int64), bias_bound=bias_bound)


def _drawn(request: Request, kind: type[Settings], operators: Operators, needed: Callable[[], Array]) -> Settings:
    qubits = request.register.qubits
    if request.circuits is not None:
        return draw(kind, qubits, request.circuits, request.rng)
    cover, wanted = request.cover or _COVER, needed()
    rarest = reading_chances(kind, operators, request.register.encoding)[wanted].min(initial=1)
    most = limits.SETTINGS if request.cover else _MOST_BY_DEFAULT
    cure = "set the number yourself with --circuits, or choose another strategy"
    limits.require_within("circuits expected to cover every operator", int(cover / rarest), most, cure)
    count, seed = int((2 * cover + 2 * log(1 + wanted.sum())) / rarest), request.rng.integers(2**63)
    while True:
        settings = draw(kind, qubits, min(count, limits.SETTINGS), np.random.default_rng(seed))
        if enough := _first_to_cover(settings, reader_for(settings, request.register, operators), cover * wanted):
            return settings.take(slice(enough))
        limits.require_within("circuits to cover every operator", count := 2 * count, 2 * limits.SETTINGS, cure)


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
