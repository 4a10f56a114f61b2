"""Recognising molecular integrals in an operator that was given over spin orbitals."""

from itertools import combinations, product

import numpy as np

from fermiscope.base import limits
from fermiscope.base.arrays import Array, merge_rows
from fermiscope.operators.encodings import SpinOrder, spin_modes
from fermiscope.operators.majorana import MajoranaSum
from fermiscope.operators.molecular import MolecularHamiltonian

_ROUNDING = 1e-11


def _exchanged(g: Array) -> Array:
    return np.asarray(g - g.transpose(0, 3, 2, 1))


def _same(first: Array, second: Array) -> bool:
    return bool(np.abs(first - second).max() < _ROUNDING)


def from_antisymmetrized(
    constant: float, one_body: Array, antisymmetrized: Array, spin_order: SpinOrder
) -> MolecularHamiltonian | None:
    """From h_pq and (pq|rs) − (ps|rq) over modes; None if they do not conserve each spin's count."""
    if len(one_body) % 2:
        return None
    modes = spin_modes(len(one_body) // 2, spin_order)
    flips = [antisymmetrized[np.ix_(*modes[list(s)])] for s in product((0, 1), repeat=4) if s[0] + s[2] != s[1] + s[3]]
    if any(np.abs(block).max() > _ROUNDING for block in [one_body[np.ix_(*modes)], *flips]):
        return None
    h = np.stack([one_body[np.ix_(m, m)] for m in modes])
    mixed = antisymmetrized[np.ix_(*modes[[0, 0, 1, 1]])]
    same = [antisymmetrized[np.ix_(m, m, m, m)] for m in modes]
    if (
        _same(h[0], h[1])
        and _same(mixed, mixed.transpose(2, 3, 0, 1))
        and all(_same(_exchanged(mixed), g) for g in same)
    ):
        return MolecularHamiltonian(h[0], mixed, constant, spin_order=spin_order)
    # Only the antisymmetrised same-spin integrals are known; prefer a form with real orbitals.
    real_form = [(g + g.transpose(1, 0, 2, 3)) / 3 for g in same]
    alpha, beta = (form if _same(_exchanged(form), g) else g / 2 for form, g in zip(real_form, same, strict=True))
    return MolecularHamiltonian(h, np.stack([alpha, mixed, beta]), constant, spin_order=spin_order)


def to_molecular(operator: MajoranaSum, spin_order: SpinOrder) -> MolecularHamiltonian | None:
    """The same operator as integrals; None unless it is two-body and conserves each spin's count."""
    n = operator.modes
    if operator.order > 2 or n % 2 or n**4 > limits.DENSE_ELEMENTS:
        return None
    one_body, pairs = np.zeros((n, n), complex), np.zeros((n,) * 4, complex)
    for k, tensor in ((1, one_body), (2, pairs)):
        terms = operator.degrees == 2 * k
        rows = operator.indices[terms, : 2 * k].reshape(-1, 2 * k)
        for creators in combinations(range(2 * k), k):
            others = [place for place in range(2 * k) if place not in creators]
            sign = (-1) ** (sum(creators) - k * (k - 1) // 2) * (-1j) ** k
            phases = 1j ** ((rows[:, creators] % 2).sum(axis=1) - (rows[:, others] % 2).sum(axis=1))
            np.add.at(
                tensor, tuple((rows[:, [*creators, *others]] // 2).T), sign * phases * operator.coefficients[terms]
            )
    pairs = pairs - pairs.swapaxes(0, 1)
    antisymmetrized = (pairs - pairs.swapaxes(2, 3)).transpose(0, 3, 1, 2)
    mean_field = np.einsum("pqrr->pq", antisymmetrized) / 2
    constant = operator.constant - np.trace(one_body - mean_field / 2).real / 2
    found = from_antisymmetrized(constant, one_body - mean_field, antisymmetrized, spin_order)
    if found is None:
        return None
    # Terms that change the electron count were left out above, and show up as a difference here.
    again = found.to_majorana()
    given = np.pad(operator.indices, ((0, 0), (0, 4)), constant_values=-1)[:, :4]
    _, gaps = merge_rows(np.vstack([given, again.indices]), np.r_[operator.coefficients, -again.coefficients])
    return found if np.abs(gaps).max(initial=0) < _ROUNDING else None
