"""Moving an operator over numbered modes from one spin order to the other, and telling which it is in."""

from dataclasses import replace

import numpy as np

from fermiscope.base.arrays import Array, merge_rows
from fermiscope.operators.encodings import SpinOrder, spin_modes
from fermiscope.operators.majorana import MajoranaSum

# Terms below this share of the largest say nothing about the operator's form.
_NEGLIGIBLE = 1e-8


def other_order(spin_order: SpinOrder) -> SpinOrder:
    return "interleaved" if spin_order == "blocked" else "blocked"


def renumbering(modes: int, source: SpinOrder, destination: SpinOrder) -> Array:
    """(modes,): the number in `destination` of each mode of `source`."""
    numbers = np.empty(modes, int)
    numbers[spin_modes(modes // 2, source)] = spin_modes(modes // 2, destination)
    return numbers


def in_spin_order(operator: MajoranaSum, spin_order: SpinOrder) -> MajoranaSum:
    """The same operator in that order. One that has no spin order keeps its numbers."""
    if operator.spin_order is None or operator.spin_order == spin_order:
        return operator
    numbers = renumbering(operator.modes, operator.spin_order, spin_order)
    return replace(_renumbered(operator, numbers), spin_order=spin_order)


def with_usual_order(operator: MajoranaSum, usual: SpinOrder) -> MajoranaSum:
    """Mark an operator with the order that its library uses for spins, if its terms bear that out.

    The same classes hold spinless models, reordered Hamiltonians and single RDM elements. Those stay unmarked.
    """
    if operator.modes % 2:
        return operator
    signs = _signs_of_spin(operator, usual)
    if not signs or signs < _signs_of_spin(operator, other_order(usual)):
        return operator
    if not _acts_on_every_orbital(operator, usual) and (signs < 2 or not _moves_electrons(operator)):
        return operator
    return replace(operator, spin_order=usual)


def is_plainly_in(operator: MajoranaSum, spin_order: SpinOrder) -> bool:
    """Whether it is an interaction that treats the spins alike in this order, and not in the other."""
    if operator.modes % 2 or operator.order < 2 or not _acts_on_every_orbital(operator, spin_order):
        return False
    return _signs_of_spin(operator, spin_order) == 2 > _signs_of_spin(operator, other_order(spin_order))


def _signs_of_spin(operator: MajoranaSum, spin_order: SpinOrder) -> int:
    """How many of two things hold: it keeps each spin's parity, and swapping the spins keeps or negates it."""
    sizes = np.abs(operator.coefficients)
    negligible = _NEGLIGIBLE * sizes.max(initial=0)
    terms = operator.take(sizes > negligible)
    modes = spin_modes(operator.modes // 2, spin_order)
    alpha_factors = np.isin(terms.indices // 2, modes[0]).sum(axis=1)
    keeps_parity = not (alpha_factors % 2).any()

    partners = np.empty(operator.modes, int)
    partners[modes] = modes[::-1]
    swapped = _renumbered(terms, partners)
    rows = np.vstack([terms.indices, swapped.indices])
    treats_alike = False
    for sign in (1, -1):
        _, gaps = merge_rows(rows, np.concatenate([terms.coefficients, sign * swapped.coefficients]))
        treats_alike |= bool(np.abs(gaps).max(initial=0) <= 2 * negligible)
    return keeps_parity + treats_alike


def _acts_on_every_orbital(operator: MajoranaSum, spin_order: SpinOrder) -> bool:
    modes = spin_modes(operator.modes // 2, spin_order)
    return bool(np.isin(modes, operator.indices // 2).any(axis=0).all())


def _moves_electrons(operator: MajoranaSum) -> bool:
    """Whether any term is more than a product of occupations."""
    modes = operator.indices // 2
    return bool((modes[:, 0::2] != modes[:, 1::2]).any())


def _renumbered(operator: MajoranaSum, numbers: Array) -> MajoranaSum:
    """With mode p called numbers[p]. Sorting each product again costs a sign for each swap."""
    padding = 2 * operator.modes  # sorts last
    majoranas = np.append(2 * numbers[:, None] + np.arange(2), padding).astype(np.int16)
    rows = majoranas[operator.indices]
    swaps = np.zeros(len(rows), int)
    for place in range(rows.shape[1]):
        swaps += (rows[:, place, None] > rows[:, place + 1 :]).sum(axis=1)
    rows.sort(axis=1)
    rows[rows == padding] = -1
    return replace(operator, indices=rows, coefficients=operator.coefficients * (-1.0) ** swaps)
