"""The random ensembles of classical shadows (Zhao et al., Phys. Rev. Lett. 127, 110504, 2021).

The chance λ that a random setting reads an operator is the eigenvalue of the measurement channel,
and 1/λ is the operator's squared shadow norm.
"""

from functools import lru_cache
from math import ceil, comb, log

import numpy as np

from fermiscope.base import limits
from fermiscope.base.arrays import Array, spans, weight
from fermiscope.base.errors import FermiscopeError, require_choice
from fermiscope.operators.encodings import product_paulis, to_majorana
from fermiscope.operators.pauli import PauliSum
from fermiscope.operators.spaces import MajoranaSpace, PauliSpace
from fermiscope.plans.readings import Operators
from fermiscope.plans.settings import ModeSwaps, Pairings, PauliWords, Settings

ENSEMBLES: dict[str, type[Settings]] = {"shadows": Pairings, "shadows-nc": ModeSwaps, "pauli-shadows": PauliWords}


def draw(kind: type[Settings], qubits: int, count: int, rng: np.random.Generator) -> Settings:
    """Independent uniform draws. Odd permutations of modes are drawn too: they read the same operators."""
    limits.require_within("circuits", count, limits.SETTINGS)

    def permutations(size: int) -> Array:
        return rng.permuted(np.tile(np.arange(size, dtype=np.int16), (count, 1)), axis=1)

    if kind is Pairings:
        return Pairings.arranged(permutations(2 * qubits).reshape(count, qubits, 2))
    letters = rng.integers(3, size=(count, qubits), dtype=np.int8)
    return PauliWords(letters) if kind is PauliWords else ModeSwaps(permutations(qubits), letters)


def reading_chances(kind: type[Settings], operators: Operators, encoding: str) -> Array:
    """λ for each operator."""
    if isinstance(operators, PauliSpace):
        return np.repeat(3.0 ** -np.arange(1, operators.order + 1), np.diff(operators.starts))
    if isinstance(operators, PauliSum):
        if kind is PauliWords:
            return np.asarray(3.0 ** -weight(operators.x | operators.z))
        operators = to_majorana(operators, encoding)
    modes, order = operators.modes, operators.order
    indices = operators.indices() if isinstance(operators, MajoranaSpace) else operators.indices
    if kind is Pairings:
        by_order = np.array([comb(modes, k) / comb(2 * modes, 2 * k) for k in range(order + 1)])
        return by_order[(indices >= 0).sum(axis=1) // 2]
    if kind is PauliWords:
        return _word_chances(indices, modes, encoding)
    return _swap_chances(modes, order, encoding)[_shapes(indices, order)]


def _word_chances(indices: Array, modes: int, encoding: str) -> Array:
    blocks = (product_paulis(indices[block], modes, encoding) for block in spans(len(indices), 1_000_000))
    return np.concatenate([np.zeros(0), *(3.0 ** -weight(paulis.x | paulis.z) for paulis in blocks)])


def _shapes(indices: Array, order: int) -> Array:
    """What permuting modes keeps of a product: its degree, its odd Majoranas and its whole modes."""
    used = indices >= 0
    whole = (used[:, 1:] & (indices[:, 1:] // 2 == indices[:, :-1] // 2)).sum(axis=1)
    return np.asarray(
        (used.sum(axis=1) * (2 * order + 1) + (used & (indices % 2 == 1)).sum(axis=1)) * (order + 1) + whole
    )


@lru_cache(maxsize=8)
def _swap_chances(modes: int, order: int, encoding: str) -> Array:
    """Equation (20), exactly: the mean of 3^-weight over all products of the same shape."""
    space = MajoranaSpace(modes, order)
    limits.require_within("operators to average a shadow norm over", space.size, limits.RDM_OPERATORS)
    indices = space.indices()
    shapes = _shapes(indices, order)
    return np.bincount(shapes, _word_chances(indices, modes, encoding)) / np.maximum(1, np.bincount(shapes))


def shadow_norm(ensemble: str, modes: int, order: int, *, encoding: str = "jordan-wigner") -> float:
    """The largest squared shadow norm among the products of up to 2·order Majoranas.

    >>> shadow_norm("shadows", 16, 2)
    299.6666666666667
    """
    require_choice("ensemble", ensemble, ENSEMBLES)
    if not 1 <= order <= modes:
        raise FermiscopeError(f"the order must be from 1 to the number of modes, {modes}; got {order}")
    if ensemble == "shadows":
        return max(comb(2 * modes, 2 * k) / comb(modes, k) for k in range(1, order + 1))
    space = MajoranaSpace(modes, order)
    limits.require_within("operators to find a shadow norm among", space.size, limits.RDM_OPERATORS)
    return float(1 / reading_chances(ENSEMBLES[ensemble], space, encoding).min())


def shadow_samples(norm: float, operators: int, error: float, *, failure: float = 0.05) -> int:
    """Single-shot settings after which the means of that many operators, of squared shadow norm at most
    `norm`, are all within `error` but for a chance `failure`: Bernstein's inequality and a union bound."""
    if not (error > 0 and 0 < failure < 1):
        raise FermiscopeError("the error must be positive, and the chance of failure between 0 and 1")
    return ceil(2 * (norm + (norm + 1) * error / 3) * log(2 * operators / failure) / error**2)
