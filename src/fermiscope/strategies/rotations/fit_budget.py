"""How many settings a fit takes, and how many iterations. They come from a count of operations, since a clock would
make the plan vary.

An evaluation finds the variance of one setting and its gradient.
"""

from math import sqrt
from typing import NamedTuple

from fermiscope.operators.molecular import Electrons

# What a fit may spend at an effort of 1: about a minute on two cores.
_OPERATIONS = 3e12
# Beside its matrix products, an evaluation costs this much for each pair of distinct spins, and for each of the n⁴
# entries that it moves about.
_OVERHEAD_OPERATIONS = 8e6
_OPERATIONS_FOR_AN_ENTRY = 150
# The price of the remainder costs this many times the cube of the number of pairs.
_PRICE_OPERATIONS = 7
# Even the largest molecules get this many evaluations at an effort of 1. Their time then grows like a factorisation's.
_FEWEST_EVALUATIONS = 200

# More settings and more iterations both lower the cost. This ratio keeps the circuits of 50 orbitals near 13n.
_ITERATIONS_FOR_A_SETTING = 6
# One takes the diagonal of the one-body part, one the rest of it, and one the bulk of the interaction.
_FEWEST_SETTINGS = 3
# Beyond these the cost hardly falls.
_MOST_SETTINGS_FOR_AN_ORBITAL = 6
_MOST_ITERATIONS = 2200

# Exact triples keep several arrays with an entry for each double excitation and orbital. This allows 43 orbitals.
_MOST_TRIPLES_ENTRIES = 1e7
# They are used for the last iterations. Those take the place of this share of the others, and this much of the work.
_SHARE_REPLACED = 0.35
_SHARE_OF_EXACT_TRIPLES = 0.6
# With fewer, the descent would hardly have learnt its curvature again.
_FEWEST_EXACT_ITERATIONS = 15

# Finding the variances of the remainder's settings may take this share of the operations.
_SHARE_OF_PREDICTION = 0.04
_FEWEST_PREDICTED = 16


class FitBudget(NamedTuple):
    settings: int
    rough_iterations: int  # with Gaussian triples
    exact_iterations: int
    predicted_squares: int  # how many of the remainder's settings the model can afford to look at


def affords_exact_triples(n: int, electrons: Electrons) -> bool:
    singles = max(count * (n - count) for count in electrons)
    return n * singles**2 <= _MOST_TRIPLES_ENTRIES


def fit_budget(n: int, electrons: Electrons, distinct_spins: int, effort: float) -> FitBudget:
    singles = sum(count * (n - count) for count in electrons[:distinct_spins])
    for_a_pair_of_spins = 4 * n**5 + _OPERATIONS_FOR_AN_ENTRY * n**4 + _OVERHEAD_OPERATIONS
    for_an_evaluation = 4 * (singles * n) ** 2 + distinct_spins**2 * for_a_pair_of_spins
    for_a_price = _PRICE_OPERATIONS * (n * (n + 1) // 2) ** 3

    most_settings = _MOST_SETTINGS_FOR_AN_ORBITAL * n
    useful = most_settings * _MOST_ITERATIONS
    evaluations = effort * min(useful, max(_FEWEST_EVALUATIONS, _OPERATIONS / for_an_evaluation))
    balanced = int(sqrt(evaluations / _ITERATIONS_FOR_A_SETTING))
    settings = max(_FEWEST_SETTINGS, min(most_settings, balanced))
    iterations = evaluations / (settings + for_a_price / for_an_evaluation)

    # Timed from 13 to 36 orbitals, an evaluation with exact triples is this many times as dear.
    exact_factor = 2 + n / 4 if affords_exact_triples(n, electrons) else 1
    predicted_squares = max(
        _FEWEST_PREDICTED, int(_SHARE_OF_PREDICTION * _OPERATIONS / for_an_evaluation / exact_factor)
    )
    exact_iterations = int(_SHARE_OF_EXACT_TRIPLES * iterations / exact_factor)
    if exact_factor == 1 or exact_iterations < _FEWEST_EXACT_ITERATIONS:
        return FitBudget(settings, int(iterations), 0, predicted_squares)
    return FitBudget(settings, int((1 - _SHARE_REPLACED) * iterations), exact_iterations, predicted_squares)
