"""What a setting's outcomes say about the number of electrons."""

from typing import NamedTuple

import numpy as np

from fermiscope.base.arrays import Array


class Check(NamedTuple):
    """Row i counts 1 if the parity of the bits masks[i] differs from flips[i]; the rows must add up to `total`."""

    masks: Array
    flips: Array
    total: int

    def passes(self, outcomes: Array) -> Array:
        """For each packed outcome, whether it meets the check."""
        parities = np.bitwise_count(outcomes[:, None] & self.masks).sum(axis=2) & 1
        return np.asarray((parities != self.flips).sum(axis=1) == self.total)

    def parity(self) -> "Check":
        """The weaker check, of the total modulo 2."""
        mask = np.bitwise_xor.reduce(self.masks)
        return Check(mask[None], self.flips.sum(keepdims=True) % 2, self.total % 2)


def counts_electrons(checks: list[Check]) -> bool:
    """Whether any of the checks is of a number of electrons, and not only of a parity."""
    return any(len(check.masks) > 1 for check in checks)
