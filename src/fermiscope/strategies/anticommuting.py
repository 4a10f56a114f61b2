"""`anticommuting`: Bonet-Monroig et al. (2020), Section IV and Appendix F.

Terms that differ in one Majorana anticommute, so Σ c_i γ_i × (shared core) squares to Σ c_i² and is
measured as one operator. Rotations of neighbouring Majoranas fold Σ c_i γ_i from both ends into a
single γ. Swaps then bring it and the core into whole modes, and every qubit is read in Z, so the
bits of a shot also add up to the fermion parity.
"""

from collections import defaultdict

import numpy as np

from fermiscope.base.arrays import Array, offsets, pack
from fermiscope.base.progress import track
from fermiscope.operators.majorana import MajoranaSum
from fermiscope.plans.estimators import FixedWeights
from fermiscope.plans.weights import Weights
from fermiscope.schedules.matchings import to_pairings
from fermiscope.settings.pairings import Pairings
from fermiscope.settings.rotation_chains import RotationChains
from fermiscope.strategies.request import Draft, Request

Group = tuple[list[int], dict[int, int]]  # the core, and the term that each other Majorana completes


def anticommuting_groups(terms: MajoranaSum, size: int) -> list[Group]:
    """The largest term left starts a group: the run of up to `size` neighbours, around any one of its
    Majoranas, that has the most weight."""
    rows = [tuple(i for i in row if i >= 0) for row in terms.indices.tolist()]
    squares = (terms.coefficients**2).tolist()
    stars: dict[tuple[int, ...], dict[int, int]] = defaultdict(dict)

    def cores(t: int) -> list[tuple[tuple[int, ...], int]]:
        return [(rows[t][:i] + rows[t][i + 1 :], rows[t][i]) for i in range(len(rows[t]))]

    for t in range(len(rows)):
        for core, free in cores(t):
            stars[core][free] = t
    groups, taken = [], np.zeros(len(rows), bool)
    for t in track("Grouping terms", np.argsort(-np.abs(terms.coefficients), kind="stable").tolist(), len(rows)):
        if taken[t]:
            continue
        runs = []
        for core, free in cores(t):
            others = sorted(stars[core])
            place = others.index(free)
            for start in range(max(0, place - size + 1), max(0, min(place, len(others) - size)) + 1):
                runs.append((list(core), {other: stars[core][other] for other in others[start : start + size]}))
        groups.append(max(runs, key=lambda run: sum(squares[member] for member in run[1].values())))
        for member in groups[-1][1].values():
            taken[member] = True
            for core, free in cores(member):
                del stars[core][free]
    return groups


def _sorting_sign(indices: list[int]) -> int:
    return -1 if sum(a > b for i, a in enumerate(indices) for b in indices[i + 1 :]) % 2 else 1


def _fold(vector: Array, core: list[int]) -> tuple[list[tuple[int, float]], int, float]:
    """Gather the vector in its middle. Returns the rotations, that place, and the weight of the product
    of the Majorana there with the core, whose places are updated."""
    support = np.flatnonzero(vector)
    middle = int(support[len(support) // 2])
    chain, sign = [], 1
    for source, step in [(a, 1) for a in range(support[0], middle)] + [(a, -1) for a in range(support[-1], middle, -1)]:
        goal = source + step
        angle = np.arctan2(-step * vector[source], vector[goal])
        chain.append((min(source, goal), float(angle)))
        if goal in core:  # a quarter turn, which moves the core's Majorana one place back
            sign *= -int(np.sign(vector[source]))
            core[core.index(goal)] = source
        vector[source], vector[goal] = 0, np.hypot(vector[source], vector[goal])
    return chain, middle, sign * float(vector[middle])


def draft(request: Request) -> Draft:
    terms, bias_bound = request.majoranas()
    points = 2 * terms.modes
    chains, products, norms = [], [], []
    for core, members in anticommuting_groups(terms, request.options["group_size"] or points):
        vector = np.zeros(points)
        for free, t in members.items():
            vector[free] = terms.coefficients[t] * _sorting_sign([free, *core])
        chain, middle, norm = _fold(vector, core)
        chains.append(chain)
        products.append([middle, *core])
        norms.append(norm * _sorting_sign(products[-1]))
    partners = np.tile(np.arange(points), (len(chains), 1))
    for row, product in zip(partners, products, strict=True):
        pairs = np.sort(product).reshape(-1, 2)
        row[pairs] = pairs[:, ::-1]
    pairings = Pairings.arranged(to_pairings(partners)).pairs
    read = np.array([np.isin(pairing[:, 0], product) for pairing, product in zip(pairings, products, strict=True)])
    signs = [_sorting_sign(pairing[modes].ravel().tolist()) for pairing, modes in zip(pairings, read, strict=True)]
    planes, angles = np.array([step for chain in chains for step in chain]).reshape(-1, 2).T
    settings = RotationChains(
        pairings, offsets([len(chain) for chain in chains]), planes.astype(np.int16), angles.copy()
    )
    weights = Weights(np.arange(len(chains) + 1), pack(read), np.multiply(norms, signs), terms.constant)
    return Draft(settings, FixedWeights(weights), bias_bound=bias_bound)
