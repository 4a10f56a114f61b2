"""Blocks of the integrals of a batch of settings, and their contractions, with derivatives in reverse mode."""

from collections.abc import Iterable
from math import prod

import numpy as np

from fermiscope.base.arrays import Array

Orbitals = tuple[int, int]  # start and stop
Side = tuple[Orbitals, Orbitals]
Block = tuple[Side, Side]


class TwoBodyBlocks:
    """(pq|rs) = Σ U_pu U_qu V_uv U_rv U_sv over ranges of orbitals. Callers add derivatives to `slopes`."""

    def __init__(self, bases: Array, coupling: Array, wanted: Iterable[Block]) -> None:
        self.bases, self.coupling, self.values = bases, coupling, {}
        self.products: dict[Side, Array] = {}
        for left, right in wanted:
            for side in (left, right):
                if side not in self.products:
                    p, q = self._factors(side)
                    self.products[side] = (p[:, :, None] * q[:, None]).reshape(len(bases), -1, bases.shape[-1])
            shape = len(bases), *(stop - start for start, stop in left + right)
            self.values[left, right] = (self.products[left] @ coupling @ self.products[right].mT).reshape(shape)
        self.slopes = {block: np.zeros_like(values) for block, values in self.values.items()}

    def _factors(self, side: Side) -> tuple[Array, Array]:
        return self.bases[:, slice(*side[0])], self.bases[:, slice(*side[1])]

    def pulled_back(self) -> tuple[Array, Array]:
        """The derivatives by U and by V."""
        pulled = {side: np.zeros_like(products) for side, products in self.products.items()}
        for (left, right), slope in self.slopes.items():
            matrix = slope.reshape(len(slope), pulled[left].shape[1], pulled[right].shape[1])
            pulled[left] += matrix @ self.products[right]
            pulled[right] += matrix.mT @ self.products[left]
        by_bases, by_coupling = np.zeros_like(self.bases), np.zeros_like(self.coupling)
        for side, slope in pulled.items():
            by_coupling += self.products[side].mT @ slope / 2
            p, q = self._factors(side)
            by_products = (slope @ self.coupling).reshape(*p.shape[:2], *q.shape[1:])
            by_bases[:, slice(*side[0])] += np.einsum("kpqu,kqu->kpu", by_products, q)
            by_bases[:, slice(*side[1])] += np.einsum("kpqu,kpu->kqu", by_products, p)
        return by_bases, by_coupling


class Contraction:
    """`einsum(subscripts, block, fixed)` for a batch of blocks, with `fixed` laid out once as a matrix."""

    def __init__(self, subscripts: str, fixed: Array) -> None:
        own, other, result = subscripts.replace("->", ",").split(",")
        kept, summed, added = ([x for x in a if x in b] for a, b in ((own, result), (own, other), (other, result)))
        self.block_axes = [0, *(1 + own.index(x) for x in kept + summed)]
        self.result_axes = [0, *(1 + result.index(x) for x in kept + added)]
        fixed = fixed.transpose([other.index(x) for x in summed + added])
        self.matrix = fixed.reshape(prod(fixed.shape[: len(summed)]), -1)

    def apply(self, block: Array, result: Array) -> None:
        """Add to `result`."""
        _add_product(block.transpose(self.block_axes), self.matrix, result.transpose(self.result_axes))

    def pull_back(self, by_result: Array, by_block: Array) -> None:
        """Add to `by_block`."""
        _add_product(by_result.transpose(self.result_axes), self.matrix.T, by_block.transpose(self.block_axes))


def _add_product(rows: Array, matrix: Array, total: Array) -> None:
    total += (rows.reshape(-1, len(matrix)) @ matrix).reshape(total.shape)
