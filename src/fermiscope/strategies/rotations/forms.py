"""What the settings of a fit report: F = Σ g_p δN_p + Σ J_pq δN_p δN_q.

δN_p is the spin-summed occupation of a rotated orbital less its mean on the proxy's determinant.
K counts the settings and n the orbitals.
"""

from typing import NamedTuple

import numpy as np

from fermiscope.base.arrays import Array

# The n⁴ arrays of a fit only guide it, so they can have the faster precision.
PRECISION: type[np.floating] = np.float32


class Forms(NamedTuple):
    """What K settings report, or the derivatives by these arrays."""

    bases: Array  # (K, n, n): the rotated orbitals as columns, in the basis of the proxy's natural orbitals
    quadratic: Array  # (K, n, n): J
    linear: Array  # (K, n): g

    def zeros(self) -> "Forms":
        return Forms(*(np.zeros_like(part) for part in self))

    def take(self, rows: slice | Array) -> "Forms":
        return Forms(self.bases[rows], self.quadratic[rows], self.linear[rows])


def joined(*parts: Forms) -> Forms:
    """The settings of all the parts, one after another."""
    bases = np.concatenate([part.bases for part in parts])
    quadratic = np.concatenate([part.quadratic for part in parts])
    linear = np.concatenate([part.linear for part in parts])
    return Forms(bases, quadratic, linear)


def dots(left: Array, right: Array) -> Array:
    """(K,): the sum of products over all axes but the first."""
    return np.asarray((left * right).reshape(len(left), -1).sum(axis=1))
