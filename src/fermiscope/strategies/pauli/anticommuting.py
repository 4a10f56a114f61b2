"""`anticommuting`: Bonet-Monroig et al. (2020), Section IV and Appendix F.

Terms that differ in one Majorana anticommute, so Σ c_i γ_i × (shared core) squares to Σ c_i² and is
measured as one operator. Rotations of neighbouring Majoranas fold Σ c_i γ_i from both ends into a
single γ. Swaps then bring it and the core into whole modes, and every qubit is read in Z, so the
bits of a shot also add up to the fermion parity. With a span, the product is read as a Pauli word
where it stands, which takes no further two-qubit gate.
"""

from bisect import bisect_left, bisect_right
from collections import defaultdict

import numpy as np

from fermiscope.base.arrays import Array, offsets, pack, unpack
from fermiscope.base.progress import track
from fermiscope.operators.encodings import Encoding
from fermiscope.operators.majorana import MajoranaSum
from fermiscope.plans.estimators import FixedWeights
from fermiscope.plans.weights import Weights
from fermiscope.schedules.matchings import to_pairings
from fermiscope.settings.base import Settings
from fermiscope.settings.pairings import Pairings
from fermiscope.settings.pauli_words import X, Y, Z
from fermiscope.settings.rotated_words import RotatedWords
from fermiscope.settings.rotation_chains import RotationChains
from fermiscope.strategies.request import Draft, Request

Group = tuple[list[int], dict[int, int]]  # the core, and the term that each other Majorana completes


def anticommuting_groups(terms: MajoranaSum, size: int, span: int) -> list[Group]:
    """The largest term left starts a group: the run of up to `size` terms within `span` places, around
    any one of its Majoranas, that has the most weight."""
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
            for start in range(max(place - size + 1, bisect_right(others, free - span)), place + 1):
                stop = min(start + size, bisect_left(others, others[start] + span))
                runs.append((list(core), {other: stars[core][other] for other in others[start:stop]}))
                if stop == len(others):  # any later run is a part of this one
                    break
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
    span = request.options["group_span"]
    chains = []
    products = []
    norms = []
    for core, members in anticommuting_groups(terms, request.options["group_size"] or points, span or points):
        vector = np.zeros(points)
        for free, t in members.items():
            vector[free] = terms.coefficients[t] * _sorting_sign([free, *core])
        chain, middle, norm = _fold(vector, core)
        chains.append(chain)
        products.append(sorted([middle, *core]))
        norms.append(norm * _sorting_sign([middle, *core]))

    planes, angles = np.array([step for chain in chains for step in chain]).reshape(-1, 2).T
    chain_arrays = (offsets([len(chain) for chain in chains]), planes.astype(np.int16), angles.copy())
    settings: Settings
    if span is None:
        pairings, masks, signs = _as_pairings(products, points)
        settings = RotationChains(pairings, *chain_arrays)
    else:
        letters, masks, signs = _as_words(products, request.problem.register.encoder)
        settings = RotatedWords(letters, *chain_arrays)
    weights = Weights(np.arange(len(chains) + 1), masks, np.multiply(norms, signs), terms.constant)
    return Draft(settings, FixedWeights(weights), bias_bound=bias_bound)


def _as_pairings(products: list[list[int]], points: int) -> tuple[Array, Array, Array]:
    """For each product of ascending Majoranas: a pairing, the bits whose parity reads it, and their sign."""
    partners = np.tile(np.arange(points), (len(products), 1))
    for row, product in zip(partners, products, strict=True):
        pairs = np.reshape(product, (-1, 2))
        row[pairs] = pairs[:, ::-1]
    pairings = Pairings.arranged(to_pairings(partners)).pairs
    read = np.array([np.isin(pairing[:, 0], product) for pairing, product in zip(pairings, products, strict=True)])
    signs = [_sorting_sign(pairing[modes].ravel().tolist()) for pairing, modes in zip(pairings, read, strict=True)]
    return pairings, pack(read), np.array(signs)


def _as_words(products: list[list[int]], encoding: Encoding) -> tuple[Array, Array, Array]:
    """Likewise, with the letters of a Pauli word."""
    longest = max(map(len, products))
    paulis = encoding.products(np.array([product + [-1] * (longest - len(product)) for product in products]))
    has_x = unpack(paulis.x, encoding.qubits).astype(bool)
    has_z = unpack(paulis.z, encoding.qubits).astype(bool)
    letters = np.select([has_x & has_z, has_x], [Y, X], Z)
    return letters.astype(np.int8), paulis.x | paulis.z, paulis.factors().real
