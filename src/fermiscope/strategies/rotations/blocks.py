"""Blocks of the integrals of a batch of settings, and their contractions, with derivatives in reverse mode.

K counts the settings and n the orbitals. `by_x` is the derivative of the caller's result by x, with the shape of x.
"""

from collections.abc import Iterable
from math import prod

import numpy as np

from fermiscope.base.arrays import Array

Orbitals = tuple[int, int]  # the start and stop of a range
Side = tuple[Orbitals, Orbitals]  # the ranges of p and q in (pq|
Block = tuple[Side, Side]  # the ranges of all four indices of (pq|rs)


class TwoBodyBlocks:
    """(pq|rs) = Σ U_pu U_qu V_uv U_rv U_sv over ranges of orbitals.

    Callers read `values[block]`, which is (K, p, q, r, s), add their derivatives by it to `slopes[block]`,
    and then call `pulled_back`.

    Args:
        bases: (K, orbitals, n), the matrices U.
        coupling: (K, n, n), the symmetric matrices V.
        wanted: The blocks to compute.
    """

    def __init__(self, bases: Array, coupling: Array, wanted: Iterable[Block]) -> None:
        self.bases = bases
        self.coupling = coupling
        self.products: dict[Side, Array] = {}
        self.values: dict[Block, Array] = {}
        for left, right in wanted:
            for side in (left, right):
                if side not in self.products:
                    self.products[side] = self._row_products(side)
            matrices = self.products[left] @ coupling @ self.products[right].mT
            lengths = [stop - start for start, stop in left + right]
            self.values[left, right] = matrices.reshape(len(bases), *lengths)
        self.slopes = {block: np.zeros_like(values) for block, values in self.values.items()}

    def _rows(self, orbitals: Orbitals) -> Array:
        start, stop = orbitals
        return self.bases[:, start:stop]

    def _row_products(self, side: Side) -> Array:
        """(K, pairs pq, n): U_pu U_qu."""
        count, _, n = self.bases.shape
        p_rows = self._rows(side[0])
        q_rows = self._rows(side[1])
        return (p_rows[:, :, None] * q_rows[:, None]).reshape(count, -1, n)

    def pulled_back(self) -> tuple[Array, Array]:
        """The derivatives by U and by V that follow from `slopes`."""
        count, _, n = self.bases.shape
        by_bases = np.zeros_like(self.bases)
        by_coupling = np.zeros_like(self.coupling)
        for side, by_coupled in self._by_coupled_products().items():
            # Each block is met twice, once from either side.
            by_coupling += self.products[side].mT @ by_coupled / 2

            p_range, q_range = side
            p_rows = self._rows(p_range)
            q_rows = self._rows(q_range)
            by_products = (by_coupled @ self.coupling).reshape(count, p_rows.shape[1], q_rows.shape[1], n)
            by_bases[:, slice(*p_range)] += np.einsum("kpqu,kqu->kpu", by_products, q_rows)
            by_bases[:, slice(*q_range)] += np.einsum("kpqu,kpu->kqu", by_products, p_rows)
        return by_bases, by_coupling

    def _by_coupled_products(self) -> dict[Side, Array]:
        """For each side, the (K, pairs pq, n) derivative by Σ_u U_pu U_qu V_uv."""
        by_coupled = {side: np.zeros_like(products) for side, products in self.products.items()}
        for (left, right), slope in self.slopes.items():
            left_products = self.products[left]
            right_products = self.products[right]
            matrices = slope.reshape(len(slope), left_products.shape[1], right_products.shape[1])
            by_coupled[left] += matrices @ right_products
            by_coupled[right] += matrices.mT @ left_products
        return by_coupled


class Contraction:
    """`einsum(subscripts, block, fixed)` for a batch of blocks, with `fixed` laid out once as a matrix.

    Args:
        subscripts: Such as "kc,iakc->ia". They leave out the first axis of blocks and results, which is the batch.
        fixed: The operand that all blocks share.
    """

    def __init__(self, subscripts: str, fixed: Array) -> None:
        operands, result_indices = subscripts.split("->")
        block_indices, fixed_indices = operands.split(",")
        from_block = [index for index in block_indices if index in result_indices]
        from_fixed = [index for index in fixed_indices if index in result_indices]
        summed = [index for index in block_indices if index in fixed_indices]

        self.block_axes = _batched_axes(block_indices, from_block + summed)
        self.result_axes = _batched_axes(result_indices, from_block + from_fixed)
        summed_first = fixed.transpose([fixed_indices.index(index) for index in summed + from_fixed])
        summed_size = prod(summed_first.shape[: len(summed)])
        self.matrix = summed_first.reshape(summed_size, -1)

    def apply(self, block: Array, result: Array) -> None:
        """Add the contraction of `block` to `result`."""
        _add_product(block.transpose(self.block_axes), self.matrix, result.transpose(self.result_axes))

    def pull_back(self, by_result: Array, by_block: Array) -> None:
        """Add the derivative that `by_result` implies to `by_block`."""
        _add_product(by_result.transpose(self.result_axes), self.matrix.T, by_block.transpose(self.block_axes))


def _batched_axes(indices: str, order: list[str]) -> list[int]:
    """The transposition that puts `indices` in this order and leaves the batch axis first."""
    return [0] + [1 + indices.index(index) for index in order]


def _add_product(rows: Array, matrix: Array, total: Array) -> None:
    """Contract the last axes of `rows` with `matrix`, and add the result to `total` in place."""
    product = rows.reshape(-1, len(matrix)) @ matrix
    total += product.reshape(total.shape)
