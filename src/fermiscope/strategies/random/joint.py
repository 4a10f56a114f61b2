"""`joint`: the joint measurement of Majsak et al. (2024).

A circuit is a random frame of Majorana signs, then one of a few fixed rotations. Every term is seen
in some round with a reduced visibility η, and the frames average away all other terms. Frames are
random draws, so the error bar comes from the scatter between circuits.
"""

from collections.abc import Iterator
from itertools import pairwise
from math import ceil

import numpy as np

from fermiscope.base import limits
from fermiscope.base.arrays import Array, merge_rows
from fermiscope.base.errors import FermiscopeError, require_choice
from fermiscope.base.progress import track
from fermiscope.operators.majorana import MajoranaSum
from fermiscope.plans.estimators import PooledRDM, RandomDraws
from fermiscope.plans.targets import FermionRDM
from fermiscope.plans.weights import Weights
from fermiscope.schedules.partitions import Rounds
from fermiscope.settings.framed_rotations import FramedRotations
from fermiscope.strategies.random.joint_rounds import rounds_for, rounds_for_rdm, visibilities
from fermiscope.strategies.random.joint_variance import optimal_coefficients
from fermiscope.strategies.request import Draft, Request

COEFFICIENTS = ("visibility", "uniform", "optimized")
_CIRCUITS = 1000


def with_frames(rounds: Rounds, circuits: int, rng: np.random.Generator) -> FramedRotations:
    """The circuits go to the rounds in equal runs."""
    frames = rng.random((circuits, len(rounds.after))) < 0.5
    turns = np.arange(circuits) * len(rounds.before) // circuits
    return FramedRotations(frames, turns, rounds.before, rounds.mixing, rounds.after, np.array(rounds.columns))


def coefficients_for(choice: str, request: Request, rounds: Rounds, terms: MajoranaSum) -> Array:
    """α: the share of each term that each round estimates."""
    require_choice("coefficients", choice, COEFFICIENTS)
    seen = visibilities(rounds, terms.indices)
    if choice == "optimized":
        proxy = request.proxy_state()
        if proxy is None:
            raise FermiscopeError("optimized coefficients need a proxy state, or integrals with electron counts")
        return optimal_coefficients(rounds.matrices(), terms, proxy, request.problem.register)
    shares = seen**2
    if choice == "uniform":  # as in the paper: the rounds that keep a term's Majoranas in distinct clusters
        clusters = (rounds.mixing != 0).argmax(axis=1)[np.argsort(rounds.before, axis=1)]
        labels = np.sort(
            np.where(terms.indices >= 0, clusters[:, terms.indices], -1 - np.arange(terms.indices.shape[1]))
        )
        apart = (np.diff(labels) != 0).all(axis=2) & (seen > 0)
        # A term that no round keeps apart goes to those that see it nearly best.
        shares = np.where(apart.any(axis=0), apart, seen > 0.6 * seen.max(axis=0))
    return np.asarray(shares / shares.sum(axis=0))


def _circuits(request: Request, rounds: Rounds, cost: float) -> int:
    """`cost` is the variance of one shot with a fresh frame."""
    asked = request.options["circuits"]
    precision = request.options["precision"]
    least = 2 * len(rounds.before)
    if asked is not None and asked < least:
        raise FermiscopeError(f"{len(rounds.before)} rounds need at least {least} circuits, not {asked}")
    if asked is None and precision is not None:
        # Repeating a frame does not shrink the scatter between frames, so each shot needs its own.
        needed = max(10 * least, ceil(min(1e30, 1.1 * cost / precision / precision)))
        cure = "ask for less precision, or give --shots and --circuits"
        limits.require_within("frames to reach that precision", needed, limits.SETTINGS // 10, cure)
        return needed
    circuits = asked or max(least, min(_CIRCUITS, request.shots or _CIRCUITS))
    limits.require_within("circuits", circuits, limits.SETTINGS)
    return circuits


def draft(request: Request) -> Draft:
    request.problem.require_fermions()
    target = request.problem.target
    layout = request.problem.register.layout
    if isinstance(target, FermionRDM):
        if request.options["coefficients"] is not None:
            raise FermiscopeError("an RDM has no coefficients to choose: its shots are weighted by visibility")
        rounds, least = rounds_for_rdm(target, layout)
        cost = 0.25 / least  # an element's squared coefficients add up to at most 1/4
        settings = with_frames(rounds, _circuits(request, rounds, cost), request.rng)
        return Draft(settings, PooledRDM(settings.rounds), variances=np.full(len(settings), cost / len(settings) ** 2))
    terms, bias_bound = request.majoranas()
    rounds, _ = rounds_for(terms.modes, terms.order, terms.indices, layout)
    choice = request.options["coefficients"] or "visibility"
    parts = terms.coefficients * coefficients_for(choice, request, rounds, terms)
    seen = visibilities(rounds, terms.indices)
    parts_by_factor = np.divide(parts, seen**2, out=np.zeros_like(parts), where=seen > 0)
    variances = (parts * parts_by_factor).sum(axis=1)
    settings = with_frames(rounds, _circuits(request, rounds, len(variances) * variances.sum()), request.rng)
    frames = np.bincount(settings.rounds)

    def rows() -> Iterator[tuple[Array, Array]]:
        for block, found in settings.reader(request.problem.register, terms).blocks(settings):
            for turn, (start, stop) in zip(settings.rounds[block], pairwise(found.starts), strict=True):
                values = parts_by_factor[turn, found.operators[start:stop]] * found.factors[start:stop] / frames[turn]
                yield merge_rows(found.masks[start:stop], values)

    per_circuit = (variances / frames**2)[settings.rounds]
    weights = Weights.from_rows(track("Weighting frames", rows(), len(settings)), terms.constant)
    return Draft(settings, RandomDraws(weights, settings.rounds), np.ones(len(settings)), per_circuit, bias_bound)
