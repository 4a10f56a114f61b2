"""Which rounds a joint measurement takes, and how well they see each product of Majoranas."""

import numpy as np

from fermiscope.base import limits
from fermiscope.base.arrays import Array, spans
from fermiscope.base.errors import NotApplicableError
from fermiscope.operators.register import Layout
from fermiscope.plans.targets import FermionRDM
from fermiscope.schedules.partitions import Rounds, general_rounds, molecular_rounds, shuffled_round, transposed
from fermiscope.settings.couplings import best_couplings

# Nine rounds are drawn again, and the best kept, up to so many times or until about so many products have been tried.
_DRAWS_OF_ROUNDS = 40
_PRODUCTS_TO_TRY = 100_000
# Above order 2 about eight rounds see every product. Sixteen make the worst variance about five times smaller.
_USUAL_ROUNDS = 16
_MOST_ROUNDS = 64
# Each of those is the best of a few draws, judged on the products seen worst so far.
_DRAWS_FOR_A_ROUND = 12
_FAINTEST = 1500
# More rounds are added while a product's summed η² is under this share of one round's with Hadamard matrices.
_WELL_SEEN = 0.25
# Estimation keeps 24 bytes for each product and round.
_HIGH_ORDER_PRODUCTS = limits.Limit(4_000_000, 24 * _USUAL_ROUNDS)


def visibilities(rounds: Rounds, indices: Array) -> Array:
    """η, of shape (rounds, products); 0 where a round does not see a product."""
    return np.abs([best_couplings(matrix, indices)[1] for matrix in rounds.matrices()])


def rounds_for_rdm(target: FermionRDM, layout: Layout) -> tuple[Rounds, float]:
    """As `rounds_for`."""
    _require_few_enough(target.order, target.space.size)
    return rounds_for(target.modes, target.order, target.space.indices()[target.needed()], layout)


def rounds_for(modes: int, order: int, indices: Array, layout: Layout = "line") -> tuple[Rounds, float]:
    """Rounds that see every product of up to 2·order Majoranas in `indices`, and the least mean η² among those."""
    _require_few_enough(order, len(indices))
    choose = _fixed_rounds if order <= 2 else _greedy_rounds
    rounds, least = choose(modes, order, indices, layout)
    if not least:
        raise NotApplicableError(f"no rounds were found that see every product on {modes} modes; use another strategy")
    return rounds, least


def _require_few_enough(order: int, products: int) -> None:
    if order > 2:
        what = f"products of up to {2 * order} Majoranas to measure jointly"
        limits.require_within(what, products, _HIGH_ORDER_PRODUCTS, "use the strategy shadows")


def _laid_out(rounds: Rounds, layout: Layout) -> Rounds:
    return transposed(rounds) if layout == "grid" else rounds


def _fixed_rounds(modes: int, order: int, indices: Array, layout: Layout) -> tuple[Rounds, float]:
    """The paper's 2, 4, 7 or 9. Nine are partly random."""
    used = indices >= 0
    is_molecular = (2 * (used & (indices % 2 == 1)).sum(axis=1) == used.sum(axis=1)).all()
    rng = np.random.default_rng(0)
    tried = []
    for attempt in range(1, _DRAWS_OF_ROUNDS + 1):
        rounds = _laid_out(molecular_rounds(modes) if is_molecular else general_rounds(modes, order, rng), layout)
        least = min(
            (visibilities(rounds, indices[block]) ** 2).mean(axis=0).min() for block in spans(len(indices), 10**6)
        )
        tried.append((rounds, float(least)))
        if least and (len(rounds.before) < 9 or attempt * len(indices) > _PRODUCTS_TO_TRY):
            break
    return max(tried, key=lambda pair: pair[1])


def _greedy_rounds(modes: int, order: int, indices: Array, layout: Layout) -> tuple[Rounds, float]:
    """For any order. Random rounds are added one by one, and the run is cut where the worst product fares best."""
    rng = np.random.default_rng(0)
    base = general_rounds(modes, 1, rng)
    cluster_size = float(np.count_nonzero(base.mixing[0]))
    ideal_squares = cluster_size ** -(indices >= 0).sum(axis=1)

    def rounds_of(before: list[Array]) -> Rounds:
        return _laid_out(base._replace(before=np.stack(before)), layout)

    def exposures(before: list[Array], products: Array | slice) -> Array:
        """η² over what Hadamard matrices would give, of shape (rounds, products)."""
        return np.asarray(visibilities(rounds_of(before), indices[products]) ** 2 / ideal_squares[products])

    before: list[Array] = []
    summed = np.zeros(len(indices))
    cuts = []
    while len(before) < (_USUAL_ROUNDS if summed.min() >= _WELL_SEEN else _MOST_ROUNDS):
        faintest = np.argsort(summed, kind="stable")[:_FAINTEST]
        draws = [shuffled_round(modes, rng) for _ in range(_DRAWS_FOR_A_ROUND)]
        # A smooth maximum of the variances, which stays finite for products that are not seen yet.
        penalties = ((summed[faintest] + exposures(draws, faintest) + _WELL_SEEN / 5) ** -2).sum(axis=1)
        before.append(draws[penalties.argmin()])
        summed += exposures(before[-1:], slice(None))[0]
        cuts.append((summed.min() / len(before), (summed * ideal_squares).min() / len(before)))
    count = 1 + int(np.argmax([worst for worst, _ in cuts]))
    return rounds_of(before[:count]), float(cuts[count - 1][1])
