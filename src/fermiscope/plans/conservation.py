"""What a setting's outcomes say about the number of electrons."""

from typing import NamedTuple

import numpy as np

from fermiscope.base.arrays import Array, pack, unit_rows
from fermiscope.operators.clifford import substitute
from fermiscope.operators.encodings import product_paulis
from fermiscope.operators.molecular import Electrons
from fermiscope.plans.plan import Plan
from fermiscope.plans.settings import CliffordSettings, GaussianSettings, OrbitalRotations


class Check(NamedTuple):
    """Row i counts 1 if the parity of the bits masks[i] differs from flips[i]; the rows must add up to `total`."""

    masks: Array
    flips: Array
    total: int

    def counted(self, outcomes: Array) -> Array:
        parities = np.bitwise_count(outcomes[:, None] & self.masks).sum(axis=2) & 1
        return np.asarray((parities != self.flips).sum(axis=1))

    def parity(self) -> "Check":
        return Check(np.bitwise_xor.reduce(self.masks)[None], self.flips.sum(keepdims=True) % 2, self.total % 2)


def checks(plan: Plan, s: int, electrons: Electrons | None, parity: int) -> list[Check]:
    """The most that setting s can check: each spin's count, else each spin's parity, else the total
    parity, else nothing. Without `electrons`, only the total `parity` is checked."""
    settings, register = plan.settings, plan.register
    width = settings.width
    if isinstance(settings, OrbitalRotations) and electrons is not None:
        spins = np.split(unit_rows(width), 2)
        return [Check(bits, np.zeros(len(bits), int), count) for bits, count in zip(spins, electrons, strict=True)]
    if not isinstance(settings, CliffordSettings):
        assert isinstance(settings, GaussianSettings)
        reflects = np.linalg.det(settings.matrix(s, register)) < 0
        return [Check(pack(np.ones((1, width), bool)), np.array([int(reflects)]), parity)]
    signs = product_paulis(np.arange(2 * width).reshape(width, 2), width, register.encoding)
    images = substitute(signs, register.majoranas, settings.images(s, register))

    def check(modes: Array, count: int) -> list[Check]:
        each, product = images.take(modes), images.multiply(modes[None].astype(np.int16))
        if not each.x.any() and electrons is not None:
            return [Check(each.z, each.phase // 2, count)]
        return [] if product.x.any() else [Check(product.z, product.phase // 2, count % 2)]

    by_spin = [] if electrons is None else [check(*spin) for spin in zip(register.spin_modes, electrons, strict=True)]
    return [found for spin in by_spin for found in spin] or check(np.arange(width), parity)
