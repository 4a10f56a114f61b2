"""Sums of even products of Majoranas.

γ(2p) = a_p + a†_p and γ(2p+1) = i(a†_p − a_p). For a sorted set A of 2k indices the Hermitian
product is Γ_A = (−i)^k Π γ, so that Γ(2p, 2p+1) = 1 − 2 n_p.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from fermiscope.base import limits
from fermiscope.base.arrays import Array, inlined, kernel, merge_rows
from fermiscope.base.errors import FermiscopeError, require_choice
from fermiscope.operators.pauli import real_coefficients


def product_name(indices: Array) -> str:
    return "Γ(" + ", ".join(str(i) for i in indices.tolist() if i >= 0) + ")"


@dataclass(frozen=True, eq=False, repr=False)
class MajoranaSum:
    """constant + Σ coefficients[t] · Γ(indices[t]).

    >>> number = MajoranaSum.from_ladder_terms([([(0, 1), (0, 0)], 1.0)])
    >>> number.constant, number.indices.tolist(), number.coefficients.tolist()
    (0.5, [[0, 1]], [-0.5])

    Attributes:
        modes: The number N of fermionic modes.
        indices: int16, shape (terms, width). Each row is an even number of ascending Majorana indices below 2N,
            padded with -1.
        coefficients: float64, shape (terms,).
        constant: The coefficient of the identity.
        spin_order: "blocked" or "interleaved" if the modes are spin orbitals. A plan in the other order then
            renumbers them. With None, they keep their numbers.
    """

    modes: int
    indices: Array
    coefficients: Array
    constant: float = 0.0
    spin_order: Literal["blocked", "interleaved"] | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        limits.require_within("modes", self.modes, limits.QUBITS)
        if self.modes < 1 or not self._terms_fit():
            raise FermiscopeError(f"the terms do not fit {self.modes} modes; use MajoranaSum.from_terms")
        if self.coefficients.dtype != float or not np.isfinite(np.r_[self.coefficients, self.constant]).all():
            raise FermiscopeError("the coefficients must be finite real numbers")
        if self.spin_order is not None:
            require_choice("spin order", self.spin_order, ("blocked", "interleaved"))
            if self.modes % 2:
                raise FermiscopeError(f"a spin order needs an even number of modes, not {self.modes}")

    def _terms_fit(self) -> bool:
        rows = self.indices
        if rows.dtype != np.int16 or rows.ndim != 2 or self.coefficients.shape != rows.shape[:1]:
            return False
        if not len(rows):
            return True
        earlier = rows[:, :-1]
        later = rows[:, 1:]
        ascending = (later == -1) | ((later > earlier) & (earlier >= 0))
        in_range = rows.max() < 2 * self.modes and rows[:, 0].min() >= 0
        return bool(in_range and ascending.all() and not (self.degrees % 2).any())

    @classmethod
    def from_products(cls, modes: int, products: Array, coefficients: Array) -> "MajoranaSum":
        """From plain products γ_a γ_b ... in any order, with repeats allowed and padded with -1."""
        rows = np.array(products, np.int16)
        signs = _sort_products(rows)
        degrees = (rows >= 0).sum(axis=1)
        phases = np.array([1, 1j, -1, -1j])[degrees // 2 % 4]  # a sorted product of 2k Majoranas is i^k Γ
        rows, merged = merge_rows(rows, coefficients * signs * phases)
        degrees = (rows >= 0).sum(axis=1)
        odd = (degrees % 2 == 1) & (merged != 0)
        if odd.any():
            raise FermiscopeError(f"{product_name(rows[odd][0])} changes the fermion parity, so it is no observable")
        real = real_coefficients(merged, coefficients, lambda t: product_name(rows[t]))
        kept = (degrees > 0) & (real != 0)
        width = int(degrees[kept].max(initial=2))
        rows = np.pad(rows[kept], ((0, 0), (0, 2)), constant_values=-1)[:, :width]
        constant = float(real[degrees == 0].sum())
        return cls(modes, np.ascontiguousarray(rows), real[kept], constant)

    @classmethod
    def from_terms(cls, terms: Iterable[tuple[Sequence[int], complex]], *, modes: int | None = None) -> "MajoranaSum":
        """From products of Majoranas. Their sum must be Hermitian and conserve the fermion parity.

        Args:
            terms: Pairs such as ((0, 3), 0.5j), which is 0.5i γ_0 γ_3. Indices may repeat and come in any order.
            modes: The number of modes. By default the fewest that hold the terms.

        Returns:
            The sum, with equal products merged and the identity as its constant.
        """
        listed = list(terms)
        modes = _modes([index // 2 for indices, _ in listed for index in indices], modes)
        longest = max((len(indices) for indices, _ in listed), default=0)
        products = np.full((len(listed), longest + 1), -1)
        for row, (indices, _) in zip(products, listed, strict=True):
            row[: len(indices)] = indices
        return cls.from_products(modes, products, np.array([value for _, value in listed], complex))

    @classmethod
    def from_ladder_terms(
        cls, terms: Iterable[tuple[Sequence[tuple[int, int]], complex]], *, modes: int | None = None
    ) -> "MajoranaSum":
        """From products of ladder operators. Their sum must be Hermitian and conserve the fermion parity.

        Args:
            terms: Pairs such as ([(2, 1), (0, 0)], 0.5), which is 0.5 a†_2 a_0. A factor is (mode, 1) to create
                and (mode, 0) to annihilate.
            modes: The number of modes. By default the fewest that hold the terms.

        Returns:
            The same operator as a sum of Majorana products.
        """
        by_length = defaultdict(list)
        for ladder, value in terms:
            by_length[len(ladder)].append((ladder, value))
        used = [mode for group in by_length.values() for ladder, _ in group for mode, _ in ladder]
        modes = _modes(used, modes)
        expanded = sum(len(group) << length for length, group in by_length.items())
        limits.require_within("Majorana products in the operator", expanded, limits.WEIGHTS)
        width = max(by_length, default=0) + 1
        products = [np.zeros((0, width), np.int16)]
        values = [np.zeros(0, complex)]
        for length, group in by_length.items():
            ladders = np.array([ladder for ladder, _ in group], np.int64).reshape(len(group), 1, length, 2)
            ladder_modes = ladders[..., 0]
            creates = ladders[..., 1]
            # a_p is (γ_2p + iγ_2p+1) / 2, and a†_p its adjoint. Each row of `odd` picks one Majorana a factor.
            odd = np.arange(1 << length)[:, None] >> np.arange(length) & 1
            factors = np.where(odd, 0.5j * (1 - 2 * creates), 0.5).prod(axis=2)
            rows = (2 * ladder_modes + odd).reshape(factors.size, length).astype(np.int16)
            products.append(np.pad(rows, ((0, 0), (0, width - length)), constant_values=-1))
            coefficients = np.array([value for _, value in group])
            values.append((coefficients[:, None] * factors).ravel())
        return cls.from_products(modes, np.vstack(products), np.concatenate(values))

    def __len__(self) -> int:
        return len(self.coefficients)

    def __repr__(self) -> str:
        return f"MajoranaSum({self.modes} modes, {len(self)} terms)"

    @property
    def degrees(self) -> Array:
        return (self.indices >= 0).sum(axis=1)

    @property
    def order(self) -> int:
        """The k of the smallest k-RDM that gives the expectation value."""
        return int(self.degrees.max(initial=2)) // 2

    def take(self, terms: Array) -> "MajoranaSum":
        return replace(self, indices=self.indices[terms], coefficients=self.coefficients[terms])

    def name(self, term: int) -> str:
        return product_name(self.indices[term])


def _modes(used: list[int], given: int | None) -> int:
    needed = 1 + max(used, default=0)
    if min(used, default=0) < 0:
        raise FermiscopeError("the operator has a negative index")
    if given is not None and given < needed:
        raise FermiscopeError(f"the operator acts on mode {needed - 1}, but only {given} modes were given")
    limits.require_within("modes", given or needed, limits.QUBITS)
    return given or needed


@inlined
def sort_product(row: Array) -> tuple[int, int]:
    """Sort a product of Majoranas in place, cancel squares and pad with -1. Returns degree and sign."""
    size = 0
    sign = 1
    for place in range(len(row)):
        index = row[place]
        if index >= 0:
            slot = size
            while slot > 0 and row[slot - 1] > index:
                slot -= 1
                sign = -sign
            if slot > 0 and row[slot - 1] == index:
                for later in range(slot, size):
                    row[later - 1] = row[later]
                size -= 1
            else:
                for later in range(size, slot, -1):
                    row[later] = row[later - 1]
                row[slot] = index
                size += 1
    for place in range(size, len(row)):
        row[place] = -1
    return size, sign


@kernel
def _sort_products(rows: Array) -> Array:
    signs = np.empty(len(rows), np.int8)
    for t in range(len(rows)):
        signs[t] = sort_product(rows[t])[1]
    return signs
