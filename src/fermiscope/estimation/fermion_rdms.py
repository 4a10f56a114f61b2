"""Fermionic RDMs from counts, in each of the forms that other programs use."""

from functools import cached_property
from itertools import product
from math import comb

import numpy as np

from fermiscope.base import limits
from fermiscope.base.arrays import Array
from fermiscope.base.errors import FermiscopeError, require_choice, require_integer
from fermiscope.estimation.measurements import Measurements
from fermiscope.estimation.pooling import expectations
from fermiscope.estimation.rdms import RDMs, warn_of_unread
from fermiscope.estimation.tensors import ProjectedRDM, Tensor, hermitian_matrix, nearest_positive, packed_rdm, unpacked
from fermiscope.estimation.uncertainty import Expectations
from fermiscope.operators.encodings import SPIN_ORDERS, spin_modes
from fermiscope.operators.rdm_elements import Expansion, fermion_elements
from fermiscope.plans.targets import FermionRDM
from fermiscope.schedules.subsets import subsets


def _to_chemists_order(tensor: Array) -> Array:
    order = tensor.ndim // 2
    return np.ascontiguousarray(tensor.transpose([axis for i in range(order) for axis in (i, order + i)]))


class FermionRDMs(RDMs):
    """The RDMs of every order up to the plan's: rdm(k).value[p1..pk, q1..qk] = ⟨a†_p1 … a†_pk a_qk … a_q1⟩.

    Wherever an order may be given, it is the highest by default. The attributes `order`, `modes`,
    `shots` and `kept_fraction` describe the data.
    """

    def __init__(self, measured: Measurements, target: FermionRDM) -> None:
        super().__init__(measured, target)
        self._target, self.modes = target, target.modes
        self._by_mode = self._expectations(np.arange(self.modes))
        self._packed: dict[int, Tensor] = {}
        warn_of_unread(self._by_mode)

    def __repr__(self) -> str:
        return f"FermionRDMs(order={self.order}, modes={self.modes}, shots={self.shots})"

    def _expectations(self, site_of_mode: Array) -> Expectations:
        space = self._target.space
        found = expectations(self._measured, space, lambda: space.signatures(site_of_mode))
        return found.with_zeros(~self._target.needed()) if self._target.demand.is_reduced else found

    @cached_property
    def _by_orbital(self) -> Expectations:
        """Spin sums also need the covariances between operators that differ in spin."""
        if self._by_mode.replicas.size:
            return self._by_mode
        return self._expectations(np.argsort(self._measured.plan.register.spin_modes.ravel()) % (self.modes // 2))

    @property
    def uncovered(self) -> Array:
        """The Majorana products that no setting read, as rows of indices padded with -1."""
        unread = np.isnan(self._by_mode.means)
        return self._target.space.indices()[unread] if unread.any() else np.zeros((0, 2 * self.order), np.int16)

    def packed(self, order: int | None = None) -> Tensor:
        """The Hermitian matrix over ascending sets of modes, which `mode_sets` lists."""
        order = self._checked(order)
        if order not in self._packed:
            self._packed[order] = packed_rdm(self._target, order, self._by_mode)
            for array in self._packed[order]:
                array.flags.writeable = False
        return self._packed[order]

    def mode_sets(self, order: int | None = None) -> Array:
        """Row i is the set of modes for row and column i of `packed`."""
        return subsets(self.modes, self._checked(order))

    def rdm(self, order: int | None = None) -> Tensor:
        """The full tensor over modes."""
        order = self._checked(order)
        value, std_error = self.packed(order)
        return Tensor(unpacked(value, self.modes, order), unpacked(std_error, self.modes, order, signed=False))

    def spin_block(self, spins: str) -> Tensor:
        """The tensor over orbitals in which p_i and q_i have the spin spins[i], such as "ab" for alpha, beta."""
        if not spins or spins.strip("ab"):
            raise FermiscopeError(f'spins are a string of "a" and "b", one for each electron; got {spins!r}')
        return self._over_orbitals([tuple("ab".index(spin) for spin in spins)], self._by_mode)

    def spin_summed(self, order: int | None = None) -> Tensor:
        """The sum of all the spin blocks."""
        return self._over_orbitals(list(product((0, 1), repeat=self._checked(order))), self._by_orbital)

    def _over_orbitals(self, blocks: list[tuple[int, ...]], found: Expectations) -> Tensor:
        order, modes = self._checked(len(blocks[0])), self._measured.plan.register.spin_modes
        n, space = modes.shape[1], self._target.space
        limits.require_within(
            "elements of the dense RDM", n ** (2 * order), limits.DENSE_ELEMENTS, "use the packed form"
        )
        tuples = np.indices((n,) * order).reshape(order, -1).T

        def expand(i: Array, j: Array) -> Expansion:
            parts = [fermion_elements(space, modes[spins, tuples[i]], modes[spins, tuples[j]]) for spins in blocks]
            return Expansion(*map(np.hstack, zip(*parts, strict=True)))

        value, std_error = hermitian_matrix(len(tuples), len(blocks) * 4**order, found, expand)
        return Tensor(value.reshape((n,) * 2 * order), std_error.reshape((n,) * 2 * order))

    def to_pyscf(self, order: int | None = None, *, spins: str | None = None) -> Tensor:
        """As `make_rdm12`: dm1[p, q] = ⟨q† p⟩ and dm2[p, q, r, s] = ⟨p† r† s q⟩, summed over spin. With
        `spins`, that block of `make_rdm12s`. For real orbitals PySCF wants `.value.real`."""
        value, std_error = self.to_ffsim(order, spins=spins)
        return Tensor(value.T, std_error.T) if value.ndim == 2 else Tensor(value, std_error)

    def to_ffsim(self, order: int | None = None, *, spins: str | None = None) -> Tensor:
        """As `ffsim.rdms`: rdm1[p, q] = ⟨p† q⟩ and rdm2[p, q, r, s] = ⟨p† r† s q⟩, summed over spin or for `spins`."""
        if spins is not None and order not in (None, len(spins)):
            raise FermiscopeError(f"the spins {spins!r} do not name a block of order {order}")
        return Tensor(*map(_to_chemists_order, self.spin_summed(order) if spins is None else self.spin_block(spins)))

    def to_openfermion(self, order: int | None = None, *, spin_order: str = "interleaved") -> Tensor:
        """As `InteractionRDM`: [p, q, r, s] = ⟨p† q† r s⟩, with the modes put in `spin_order`."""
        require_choice("spin order", spin_order, SPIN_ORDERS)
        order, register = self._checked(order), self._measured.plan.register
        modes = np.arange(self.modes)
        if spin_order != register.spin_order:
            modes[spin_modes(self.modes // 2, spin_order).ravel()] = register.spin_modes.ravel()
        axes = [*range(order), *range(2 * order - 1, order - 1, -1)]
        return Tensor(*(part[np.ix_(*[modes] * 2 * order)].transpose(axes) for part in self.rdm(order)))

    def projected(self, order: int | None = None, *, electrons: int | None = None) -> "ProjectedRDM":
        """The nearest positive RDM with the trace that this many electrons give. It is biased."""
        order, known = self._checked(order), self._measured.electrons
        if electrons is None and known is None:
            raise FermiscopeError("projecting an RDM needs the number of electrons")
        electrons = require_integer("electrons", sum(known or ()) if electrons is None else electrons, 0)
        if electrons > self.modes:
            raise FermiscopeError(f"{electrons} electrons do not fit in {self.modes} modes")
        if np.isnan(matrix := self.packed(order).value).any():
            raise FermiscopeError("an RDM with uncovered elements cannot be projected; draw more circuits")
        return ProjectedRDM(
            nearest_positive(matrix, comb(electrons, order), 1.0 if order == 1 else np.inf), self.modes, order
        )
