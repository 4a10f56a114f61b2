"""Pairings from the involutions of the projective line over GF(q); the proof is in docs/methods.

The points are 0..q-1 and infinity, numbered q. Any way to split four points into two pairs belongs
to exactly one involution, and the three involutions of four points multiply to the identity.
"""

import numpy as np

from fermiscope.base.arrays import Array
from fermiscope.schedules.finite_field import field, next_prime_power
from fermiscope.schedules.matchings import restrict, to_pairings


def involutions(q: int, *, halved: bool = False) -> Array:
    """Partner arrays of x → a + d/(x − a) for d ≠ 0, and of x → b − x.

    `halved` keeps a set that holds one of any three involutions whose product is the identity.
    """
    gf = field(q)
    elements = np.arange(q)
    centre, scale = (grid.ravel() for grid in np.meshgrid(elements, elements[1:], indexing="ij"))
    shifted = gf.add[elements, gf.negative[centre][:, None]]
    general = np.column_stack([gf.add[centre[:, None], gf.multiply[scale[:, None], gf.inverse[shifted]]], centre])
    general[np.arange(len(centre)), centre] = q
    reflections = np.column_stack([gf.add[:, gf.negative], np.full(q, q)])
    if halved and gf.characteristic == 2:
        # Those that fix a point f form a group under addition of 1/(a - f), where (a - f)² = d.
        roots = np.argsort(gf.multiply.diagonal())
        general, reflections = general[gf.inverse[roots[scale]] % 2 == 0], reflections[2::2]
    elif halved:
        is_square = np.isin(elements, gf.multiply.diagonal())
        general = general[is_square[gf.negative[scale]]]
        reflections = reflections[: q if is_square[gf.negative[1]] else 0]
    return np.concatenate([general, reflections])


def _halved_size(q: int) -> int:
    return (q + 1) * (q // 2 - 1) if q % 2 == 0 else q * (q + 1 if q % 4 == 1 else q - 1) // 2


def involution_pairings(modes: int, *, halved: bool) -> Array:
    """Pairings that hold every four of 2·modes points three times, or at least once if `halved`."""
    q = next_prime_power(max(3, 2 * modes - 1))
    if halved:
        q = min(q, next_prime_power(q + 1), key=_halved_size)
    partners = involutions(q, halved=halved)
    if q % 2 == 0 and not halved:
        partners = np.delete(partners, q * (q - 1), axis=0)  # x → -x is the identity
    return to_pairings(restrict(partners, 2 * modes))
