"""The squared norm of the connected triples that settings make from (1 + T₂)|0⟩, and its gradient.

In Σ J_uv δN_u δN_v one factor makes a single, X_u, and the other moves a particle or a hole of T₂. So the triples
are Σ_u X_u Z_u |0⟩, with the doubles Z_u = 2 Σ_v J_uv [N_v, T₂]. They are never listed. Commuting X_u† past X_w gives
their norm as three terms: the two singles meet each other; each takes a particle, or a hole, from the doubles on the
other side; or each takes both. A Gaussian has only the first, which can be several times too large or too small.

K counts the settings and n the orbitals. Indices i, j, k run over occupied orbitals, a, b, c over empty ones, and
u, v, w over those of a setting. `by_x` is the derivative of the norm by x.
"""

from typing import NamedTuple

import numpy as np

from fermiscope.base.arrays import Array
from fermiscope.states.pair_amplitudes import PairAmplitudes, SpinPairs
from fermiscope.strategies.rotations.blocks import Contraction
from fermiscope.strategies.rotations.forms import PRECISION, Forms, dots

_HOLE, _PARTICLE = 0, 1
# In (K, u, i, a, j, b) arrays, the axis of the first hole and of the first particle, and the mirror image ia ↔ jb.
_AXES = {_HOLE: 2, _PARTICLE: 3}
_MIRROR = (0, 1, 4, 5, 2, 3)

_Shell = tuple[int, int]  # a spin, and _HOLE for its occupied orbitals or _PARTICLE for its empty ones


class _Values(NamedTuple):
    """What the terms are made of, or the derivatives by these arrays."""

    rows: dict[_Shell, Array]  # (K, i or a, u): the overlaps of a shell's orbitals with the setting's
    projectors: dict[_Shell, Array]  # (K, u, w): on that shell
    doubles: SpinPairs  # (K, u, i, a, j, b): Z


class Triples:
    """For settings whose bases are written in these (n, n) `orbitals`."""

    def __init__(self, proxy: PairAmplitudes, orbitals: Array) -> None:
        self.proxy = proxy
        self.shells: dict[_Shell, Array] = {}  # (n, i or a): their orbitals as columns
        for spin in proxy.spins:
            own_orbitals = orbitals.T @ proxy.reference.columns[spin]
            occupied, empty = np.hsplit(own_orbitals, [proxy.reference.electrons[spin]])
            self.shells[spin, _HOLE] = occupied
            self.shells[spin, _PARTICLE] = empty

        # A full or empty shell has no excitations.
        self.spin_pairs = [pair for pair, amplitudes in proxy.doubles.items() if amplitudes.size]
        self.moves = {}
        for pair in self.spin_pairs:
            amplitudes = proxy.doubles[pair].astype(PRECISION)
            self.moves[pair, _HOLE] = Contraction("uki,kajb->uiajb", -amplitudes)
            self.moves[pair, _PARTICLE] = Contraction("uac,icjb->uiajb", amplitudes)

    def norms(self, forms: Forms, slopes: Forms) -> Array:
        """(K,). Adds their derivatives to `slopes`."""
        coupling = 2 * forms.quadratic.astype(PRECISION)
        rows = {shell: (columns.T @ forms.bases).astype(PRECISION) for shell, columns in self.shells.items()}
        projectors = {shell: each.mT @ each for shell, each in rows.items()}
        values = _Values(rows, projectors, self._doubles(rows, coupling))
        by = _Values(*({key: np.zeros_like(array) for key, array in arrays.items()} for arrays in values))

        # Excitations of equal spins are not orthogonal, so an overlap is a dot product with the dual.
        duals = self.proxy.with_exchange(values.doubles)
        norms = self._singles_meet(values, duals, by)
        norms += self._take_one(values, duals, by)
        norms += self._take_both(values, duals, by)
        by_coupling = self._pull_back_doubles(rows, coupling, by)

        repeats = self.proxy.repeats
        for shell, columns in self.shells.items():
            by_projector = by.projectors[shell]
            by_rows = by.rows[shell] + rows[shell] @ (by_projector + by_projector.mT)
            slopes.bases[:] += repeats * columns @ by_rows
        slopes.quadratic[:] += 2 * repeats * by_coupling
        return repeats * norms

    def _doubles(self, rows: dict[_Shell, Array], coupling: Array) -> SpinPairs:
        count, n, _ = coupling.shape
        halves = {pair: np.zeros((count, n, *self.proxy.doubles[pair].shape), PRECISION) for pair in self.spin_pairs}
        for (pair, kind), move in self.moves.items():
            shell_rows = rows[pair[0], kind]
            fields = coupling @ _outer(shell_rows, shell_rows)  # Σ_v 2 J_uv N_v, within the shell
            size = shell_rows.shape[1]
            move.apply(fields.reshape(count, n, size, size), halves[pair])
        return {(s, t): halves[s, t] + halves[t, s].transpose(_MIRROR) for s, t in halves}

    def _pull_back_doubles(self, rows: dict[_Shell, Array], coupling: Array, by: _Values) -> Array:
        """The derivative by `coupling` that follows from `by.doubles`. Adds those by the rows to `by`."""
        count, n, _ = coupling.shape
        by_halves = {(s, t): by.doubles[s, t] + by.doubles[t, s].transpose(_MIRROR) for s, t in self.spin_pairs}
        by_coupling = np.zeros_like(coupling)
        for (pair, kind), move in self.moves.items():
            shell_rows = rows[pair[0], kind]
            size = shell_rows.shape[1]
            by_fields = np.zeros((count, n, size, size), PRECISION)
            move.pull_back(by_halves[pair], by_fields)
            by_coupling += _flat(by_fields) @ _outer(shell_rows, shell_rows).mT
            by_left, by_right = _through_outer(coupling @ _flat(by_fields), shell_rows, shell_rows)
            by.rows[pair[0], kind] += by_left + by_right
        return by_coupling

    def _singles_meet(self, values: _Values, duals: SpinPairs, by: _Values) -> Array:
        """Σ ⟨X_u|X_w⟩ ⟨Z_u|Z_w⟩."""
        projectors = values.projectors
        repeats = self.proxy.repeats
        of_each_spin = [projectors[spin, _HOLE] * projectors[spin, _PARTICLE] for spin in self.proxy.spins]
        of_singles = repeats * np.sum(of_each_spin, axis=0)
        of_doubles = np.zeros_like(of_singles)
        for pair, dual in duals.items():
            of_doubles += _flat(dual) @ _flat(values.doubles[pair]).mT / 2
            by.doubles[pair] += (of_singles @ _flat(dual)).reshape(dual.shape)
        for spin, kind in self.shells:
            by.projectors[spin, kind] += repeats * of_doubles * projectors[spin, 1 - kind]
        return dots(of_singles, of_doubles)

    def _take_one(self, values: _Values, duals: SpinPairs, by: _Values) -> Array:
        """The single w takes a particle from Z_u, and u one from Z_w, while their holes meet; or the reverse."""
        norms = np.zeros(len(values.rows[0, _HOLE]))
        for pair, kind in self.moves:
            spin = pair[0]
            rows = values.rows[spin, kind][:, None]
            meeting = values.projectors[spin, 1 - kind]

            doubles = _with_index_first(values.doubles[pair], kind)
            dual = _with_index_first(duals[pair], kind)
            taken = rows.mT @ doubles  # (K, u, w, rest)
            taken_by_the_other = (rows.mT @ dual).swapaxes(1, 2)
            overlaps = np.vecdot(taken, taken_by_the_other)
            norms -= dots(meeting, overlaps)

            # The term is symmetric in its two sides, so one side's derivative counts twice.
            by_taken = -2 * meeting[..., None] * taken_by_the_other
            by_doubles = by.doubles[pair].swapaxes(2, _AXES[kind])
            by_doubles += (rows @ by_taken).reshape(by_doubles.shape)
            by.rows[spin, kind] += (doubles @ by_taken.mT).sum(axis=1)
            by.projectors[spin, 1 - kind] -= overlaps
        return norms

    def _take_both(self, values: _Values, duals: SpinPairs, by: _Values) -> Array:
        """Σ ⟨X_w† Z_u|X_u† Z_w⟩."""
        rows = values.rows
        singles = {spin: _outer(rows[spin, _HOLE], rows[spin, _PARTICLE])[:, None] for spin in self.proxy.spins}
        matrices = {(s, t): dual.reshape(*dual.shape[:2], singles[s].shape[-1], -1) for (s, t), dual in duals.items()}
        left: dict[int, Array] = {}  # (K, u, w, jb): the singles of each spin that remain
        for (s, t), matrix in matrices.items():
            left[t] = left.get(t, 0) + singles[s] @ matrix

        by_duals = {}
        for (s, t), matrix in matrices.items():
            by_left = 2 * left[t].swapaxes(1, 2)
            by_duals[s, t] = (singles[s].mT @ by_left).reshape(duals[s, t].shape)
            by_singles = (by_left @ matrix.mT).sum(axis=1)
            by_holes, by_particles = _through_outer(by_singles, rows[s, _HOLE], rows[s, _PARTICLE])
            by.rows[s, _HOLE] += by_holes
            by.rows[s, _PARTICLE] += by_particles
        for pair, by_doubles in self.proxy.with_exchange(by_duals).items():
            by.doubles[pair] += by_doubles
        return np.asarray(sum(dots(each, each.swapaxes(1, 2)) for each in left.values()))


def _flat(arrays: Array) -> Array:
    """(K, u, all the other axes as one)."""
    return arrays.reshape(*arrays.shape[:2], -1)


def _with_index_first(doubles: Array, kind: int) -> Array:
    """(K, u, the first hole or particle, the other three indices as one)."""
    swapped = doubles.swapaxes(2, _AXES[kind])
    return swapped.reshape(*swapped.shape[:3], -1)


def _outer(left: Array, right: Array) -> Array:
    """(K, u, pq): the products of (K, p, u) and (K, q, u) rows."""
    return _flat(left.mT[..., :, None] * right.mT[..., None, :])


def _through_outer(by_outer: Array, left: Array, right: Array) -> tuple[Array, Array]:
    """The derivatives by the two arguments of `_outer`."""
    by_products = by_outer.reshape(*by_outer.shape[:2], left.shape[1], right.shape[1])
    return np.einsum("kupq,kqu->kpu", by_products, right), np.einsum("kupq,kpu->kqu", by_products, left)
