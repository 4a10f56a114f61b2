"""Fermionic RDMs from counts, in each of the forms that other programs use."""

from functools import cached_property, partial
from itertools import product
from math import comb

import numpy as np

from fermiscope.base.arrays import Array
from fermiscope.base.errors import FermiscopeError, require_choice, require_integer, warn
from fermiscope.estimation.measurements import Measurements
from fermiscope.estimation.pooling import expectations, has_independent_shots
from fermiscope.estimation.rdms import RDMs, warn_of_unread
from fermiscope.estimation.tensors import (
    ProjectedRDM,
    Tensor,
    nearest_positive,
    over_orbitals,
    packed_rdm,
    unpacked,
    worst_symmetric_error,
)
from fermiscope.estimation.uncertainty import Expectations
from fermiscope.operators.encodings import SPIN_ORDERS, SpinOrder
from fermiscope.operators.spin_orders import renumbering
from fermiscope.plans.targets import FermionRDM
from fermiscope.schedules.subsets import subsets

_SYMMETRIC_ONLY = "the circuits of projective-plane determine only the symmetric part of an RDM"


def _to_chemists_order(tensor: Array) -> Array:
    order = tensor.ndim // 2
    return np.ascontiguousarray(tensor.transpose([axis for i in range(order) for axis in (i, order + i)]))


class FermionRDMs(RDMs):
    """The RDMs of every order up to the plan's: rdm(k).value[p1..pk, q1..qk] = ⟨a†_p1 … a†_pk a_qk … a_q1⟩.

    There are N modes, and n = N / 2 spatial orbitals.

    Attributes:
        order: The highest order measured.
        modes: N.
        shots: All the shots that were given.
        kept_fraction: The share of them that passed post-selection.
        is_symmetric_only: Whether the circuits determine only what `symmetric` gives, as with `projective-plane`.
    """

    def __init__(self, measured: Measurements, target: FermionRDM) -> None:
        found = expectations(measured, target.space, partial(target.space.signatures, np.arange(target.modes)))
        super().__init__(measured, target, found)
        self._target = target
        self.modes = target.modes
        self._by_mode = self._with_symmetry(found.total)
        self._packed: dict[int, Tensor] = {}
        self.is_symmetric_only = measured.plan.estimator.is_symmetric_only
        if not self.is_symmetric_only:
            warn_of_unread(self._by_mode)

    def __repr__(self) -> str:
        return f"FermionRDMs(order={self.order}, modes={self.modes}, shots={self.shots})"

    def _take(self, expectations: Expectations) -> None:
        self._by_mode = self._by_orbital = self._with_symmetry(expectations)
        self._packed = {}

    def _with_symmetry(self, pooled: Expectations) -> Expectations:
        if self._target.demand.is_reduced:
            return pooled.with_zeros(~self._target.needed())
        return pooled

    @cached_property
    def _by_orbital(self) -> Expectations:
        """Spin sums also need the covariances between operators that differ in spin."""
        if not has_independent_shots(self._measured):
            return self._by_mode
        space = self._target.space
        orbital_of_mode = np.argsort(self._measured.plan.register.spin_modes.ravel()) % (self.modes // 2)
        return self._with_symmetry(
            expectations(self._measured, space, partial(space.signatures, orbital_of_mode)).total
        )

    @property
    def uncovered(self) -> Array:
        """The Majorana products that no setting read, as rows of indices padded with -1: shape (products, 2k)."""
        unread = np.isnan(self._by_mode.means)
        return self._target.space.indices()[unread] if unread.any() else np.zeros((0, 2 * self.order), np.int16)

    def packed(self, order: int | None = None) -> Tensor:
        """The Hermitian matrix over ascending sets of modes, which `mode_sets` lists.

        Args:
            order: k, from 1 to the plan's; by default the highest.

        Returns:
            The complex value and its error, each of shape (C(N, k), C(N, k)).
        """
        order = self._checked(order)
        self._warn_if_symmetric_only()
        if order not in self._packed:
            self._packed[order] = packed_rdm(self._target, order, self._by_mode)
            for array in self._packed[order]:
                array.flags.writeable = False
        return self._packed[order]

    def mode_sets(self, order: int | None = None) -> Array:
        """Row i is the set of modes for row and column i of `packed`.

        Args:
            order: k, from 1 to the plan's; by default the highest.

        Returns:
            Ascending mode numbers, of shape (C(N, k), k).
        """
        return subsets(self.modes, self._checked(order))

    def rdm(self, order: int | None = None) -> Tensor:
        """The full tensor over modes.

        Args:
            order: k, from 1 to the plan's; by default the highest.

        Returns:
            The complex value and its error, each of shape (N,) * 2k.
        """
        order = self._checked(order)
        value, std_error = self.packed(order)
        return Tensor(unpacked(value, self.modes, order), unpacked(std_error, self.modes, order, signed=False))

    def spin_block(self, spins: str) -> Tensor:
        """The tensor over orbitals in which p_i and q_i have the spin spins[i].

        Args:
            spins: "a" or "b" for each of the k electrons, such as "ab" for alpha, beta.

        Returns:
            The complex value and its error, each of shape (n,) * 2k.
        """
        return self._over_orbitals(None, spins or "")

    def spin_summed(self, order: int | None = None) -> Tensor:
        """The sum of all the spin blocks.

        Args:
            order: k, from 1 to the plan's; by default the highest.

        Returns:
            The complex value and its error, each of shape (n,) * 2k. The error includes the blocks' covariances.
        """
        return self._over_orbitals(order, None)

    def symmetric(self, order: int | None = None, *, spins: str | None = None) -> Tensor:
        """The part that real integrals see: `to_pyscf`, averaged over exchanging p with q, and r with s.

        With A_pq = p† q + q† p, that is ⟨A_pq⟩ / 2 for the 1-RDM, and the normal-ordered ⟨A_pq A_rs⟩ / 4 for the 2-RDM.

        Args:
            order: k, from 1 to the plan's; by default the highest.
            spins: The spin of each electron, such as "ab", for that block alone. By default the sum over spins.

        Returns:
            The real value and its error, each of shape (n,) * 2k.
        """
        value, std_error = self._over_orbitals(order, spins, symmetric=True)
        if self.is_symmetric_only and np.isnan(value).any():
            warn("some circuits have no shots, so the elements that need them are NaN")
        return Tensor(_to_chemists_order(value.real), _to_chemists_order(std_error))

    @property
    def worst_std_error(self) -> float:
        """The largest error bar of any element of any order; if `is_symmetric_only`, of that part's spin blocks."""
        if not self.is_symmetric_only:
            return super().worst_std_error
        return worst_symmetric_error(self._target.space, self._measured.plan.register.spin_modes, self._by_mode)

    def _over_orbitals(self, order: int | None, spins: str | None, *, symmetric: bool = False) -> Tensor:
        """The block with those spins, or else the sum of all blocks."""
        if spins is None:
            blocks = list(product((0, 1), repeat=self._checked(order)))
            pooled = self._by_orbital
        else:
            blocks = [self._block(order, spins)]
            pooled = self._by_mode
        if not symmetric:
            self._warn_if_symmetric_only()
        spin_modes = self._measured.plan.register.spin_modes
        return over_orbitals(self._target.space, spin_modes, blocks, pooled, symmetric=symmetric)

    def _block(self, order: int | None, spins: str) -> tuple[int, ...]:
        if order not in (None, len(spins)):
            raise FermiscopeError(f"the spins {spins!r} do not name a block of order {order}")
        if not spins or spins.strip("ab"):
            raise FermiscopeError(f'spins are a string of "a" and "b", one for each electron; got {spins!r}')
        self._checked(len(spins))
        return tuple("ab".index(spin) for spin in spins)

    def _warn_if_symmetric_only(self) -> None:
        if self.is_symmetric_only:
            warn(f"{_SYMMETRIC_ONLY}, which `symmetric` gives; the elements that need more are NaN")

    def to_pyscf(self, order: int | None = None, *, spins: str | None = None) -> Tensor:
        """As `make_rdm12` and `make_rdm12s`: dm1[p, q] = ⟨q† p⟩ and dm2[p, q, r, s] = ⟨p† r† s q⟩.

        Args:
            order: k, from 1 to the plan's; by default the highest.
            spins: The spin of each electron, such as "ab", for that block alone. By default the sum over spins.

        Returns:
            The complex value and its error, each of shape (n,) * 2k. For real orbitals PySCF wants `.value.real`.
        """
        value, std_error = self.to_ffsim(order, spins=spins)
        return Tensor(value.T, std_error.T) if value.ndim == 2 else Tensor(value, std_error)

    def to_ffsim(self, order: int | None = None, *, spins: str | None = None) -> Tensor:
        """As `ffsim.rdms`: rdm1[p, q] = ⟨p† q⟩ and rdm2[p, q, r, s] = ⟨p† r† s q⟩.

        Args:
            order: k, from 1 to the plan's; by default the highest.
            spins: The spin of each electron, such as "ab", for that block alone. By default the sum over spins.

        Returns:
            The complex value and its error, each of shape (n,) * 2k.
        """
        return Tensor(*map(_to_chemists_order, self._over_orbitals(order, spins)))

    def to_openfermion(self, order: int | None = None, *, spin_order: SpinOrder = "interleaved") -> Tensor:
        """As `InteractionRDM`: [p, q, r, s] = ⟨p† q† r s⟩.

        Args:
            order: k, from 1 to the plan's; by default the highest.
            spin_order: "interleaved" or "blocked": how to number the modes, whatever the plan's order.

        Returns:
            The complex value and its error, each of shape (N,) * 2k.
        """
        require_choice("spin order", spin_order, SPIN_ORDERS)
        order = self._checked(order)
        own_order = self._measured.plan.register.spin_order
        modes = np.arange(self.modes)
        if spin_order != own_order:
            modes = renumbering(self.modes, spin_order, own_order)
        axes = [*range(order), *range(2 * order - 1, order - 1, -1)]
        return Tensor(*(part[np.ix_(*[modes] * 2 * order)].transpose(axes) for part in self.rdm(order)))

    def projected(self, order: int | None = None, *, electrons: int | None = None) -> "ProjectedRDM":
        """The nearest positive RDM with the trace that this many electrons give. It is biased.

        Args:
            order: k, from 1 to the plan's; by default the highest.
            electrons: Their total number; by default that of the plan or of `estimate`.

        Returns:
            Its `value` has shape (N,) * 2k and its `packed` form (C(N, k), C(N, k)). It has no error bars.
        """
        order = self._checked(order)
        if self.is_symmetric_only:
            raise FermiscopeError(f"{_SYMMETRIC_ONLY}, and projecting needs all of it; use the strategy balanced")
        if electrons is None:
            if self._measured.electrons is None:
                raise FermiscopeError("projecting an RDM needs the number of electrons")
            electrons = sum(self._measured.electrons)
        electrons = require_integer("electrons", electrons, 0)
        if electrons > self.modes:
            raise FermiscopeError(f"{electrons} electrons do not fit in {self.modes} modes")
        matrix = self.packed(order).value
        if np.isnan(matrix).any():
            raise FermiscopeError("an RDM with uncovered elements cannot be projected; draw more circuits")
        largest_eigenvalue = 1.0 if order == 1 else np.inf
        return ProjectedRDM(nearest_positive(matrix, comb(electrons, order), largest_eigenvalue), self.modes, order)
