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
    gf, elements = field(q), np.arange(q)
    scales, sums = elements[1:], elements
    is_square = np.isin(elements, gf.multiply.diagonal())
    if halved and gf.characteristic == 2:
        # Those that fix a point f form a group under addition of 1/(a - f), where (a - f)² = d.
        roots = np.argsort(gf.multiply.diagonal())
        scales, sums = scales[gf.inverse[roots[scales]] % 2 == 0], sums[2::2]
    elif halved:  # the determinants are -d and -1
        scales, sums = scales[is_square[gf.negative[scales]]], sums[: q * is_square[gf.negative[1]]]
    partners = np.full((q * len(scales) + len(sums), q + 1), q, np.int16)
    quotients = gf.multiply[scales][:, gf.inverse]
    for centre, block in enumerate(partners[: q * len(scales)].reshape(q, len(scales), q + 1)):
        block[:, gf.add[centre]] = gf.add[centre].astype(np.int16)[quotients]
        block[:, centre], block[:, q] = q, centre
    partners[q * len(scales) :, :q] = gf.add[sums][:, gf.negative]
    return partners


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
