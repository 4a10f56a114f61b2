"""Finding the molecule behind a Pauli sum.

With B_pq = −i γ(2p) γ(2q+1) for each spin, real integrals give H = c − ½ Σ F_pq B_pq + ⅛ Σ (pq|rs) B_pq B_rs. So
under a trial encoding the integrals can be read off the terms. They are accepted only if they give the sum back.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from fermiscope.base import limits
from fermiscope.base.arrays import Array, merge_rows
from fermiscope.operators.encodings import ENCODINGS, PARITIES, SPIN_ORDERS, EncodingName, SpinOrder, is_reducible
from fermiscope.operators.majorana import MajoranaSum
from fermiscope.operators.molecular import Electrons, MolecularHamiltonian
from fermiscope.operators.pauli import PauliSum
from fermiscope.operators.register import Register

# Libraries drop coefficients under 1e-8, and files round them. These are shares of the sum of their sizes.
_LARGEST_MISFIT = 1e-6
_ROUNDING = 1e-13
# This many of the largest terms rule out nearly every wrong encoding.
_SCREENED_TERMS = 256
# The smallest molecule has 14 terms on 4 qubits. A shorter sum is cheap to measure as it is.
_FEWEST_TERMS_A_QUBIT = 3


class Fit(NamedTuple):
    """`misfit` bounds the difference between the values of the molecule and of the Pauli sum, in any state."""

    molecule: MolecularHamiltonian
    misfit: float


def recognized_register(
    operator: PauliSum,
    encoding: EncodingName | None = None,
    spin_order: SpinOrder | None = None,
    electrons: Electrons | None = None,
) -> Register | None:
    """The first register that agrees with the hints, and on which the operator is a molecule with real orbitals.

    Without an encoding or electrons, it must also look like one. Lattice models are left to shallower circuits.
    """
    is_bare = encoding is None and electrons is None
    if is_bare and len(operator) < _FEWEST_TERMS_A_QUBIT * operator.qubits:
        return None
    for register in _candidates(operator.qubits, encoding, spin_order):
        if electrons is not None and not register.holds(electrons):
            continue
        fit = fitted_molecule(operator, register)
        if fit is not None and (not is_bare or _is_plainly_a_molecule(fit.molecule, register)):
            return register
    return None


def _candidates(qubits: int, encoding: EncodingName | None, spin_order: SpinOrder | None) -> Iterator[Register]:
    if qubits % 2:
        return
    # Both forms go by the name of Bravyi and Kitaev.
    names = [name for name in ENCODINGS if name.startswith(encoding or "")]
    orders = SPIN_ORDERS if spin_order is None else (spin_order,)
    for name, order in product(names, orders):
        yield Register(qubits, name, order)
    for name, parities in product(names, PARITIES):
        if "blocked" in orders and is_reducible(name, qubits + 2):
            yield Register(qubits, name, parities=parities)


def _is_plainly_a_molecule(molecule: MolecularHamiltonian, register: Register) -> bool:
    if register.parities is not None and register.orbitals < 4 and not molecule.is_restricted:
        return False  # on so few qubits, spin models fit by chance
    _, (_, mixed, _) = molecule.spin_blocks()
    between_densities = np.einsum("ppqq->pq", mixed)
    return bool(np.count_nonzero(mixed) > np.count_nonzero(between_densities))


@lru_cache(maxsize=1)
def fitted_molecule(operator: PauliSum, register: Register) -> Fit | None:
    """The real integrals that give this operator on the register, restricted if they can be; or None."""
    if register.modes % 2 or register.modes**4 > limits.DENSE_ELEMENTS or not len(operator):
        return None
    sizes = np.abs(operator.coefficients)
    allowed = _LARGEST_MISFIT * sizes.sum()
    largest = np.argsort(-sizes)[:_SCREENED_TERMS]
    if sizes[largest] @ ~_are_molecular(operator.take(largest), register) > allowed:
        return None

    terms = operator.take(_are_molecular(operator, register))
    unrestricted = _two_body(register.encoder.to_majorana(terms), register)
    mixed = unrestricted[1]
    restricted = (mixed + mixed.transpose(2, 3, 0, 1)) / 2
    for two_body in (restricted, unrestricted):
        molecule = _completed(terms, two_body, register)
        gap = _less_molecule(operator, molecule, register)
        misfit = float(np.abs(gap.coefficients).sum() + abs(gap.constant))
        if misfit <= allowed:
            return Fit(molecule, misfit if misfit > _ROUNDING * sizes.sum() else 0.0)
    return None


def _are_molecular(operator: PauliSum, register: Register) -> Array:
    """For each term, whether it is one B or a product of two."""
    present = register.encoder.factors_of(operator)
    by_mode = present.reshape(len(operator), register.modes, 2)
    even, odd = by_mode[:, register.spin_modes].sum(axis=2).transpose(2, 0, 1)  # each (terms, spins)
    return np.asarray((even == odd).all(axis=1) & (even.sum(axis=1) <= 2))


def _products_of_b(operator: MajoranaSum, count: int, register: Register) -> tuple[Array, Array, Array]:
    """The terms that are products of `count` B's, alpha before beta.

    Returns:
        The (terms, count) spins, the (terms, 2·count) orbitals p, q of each B in turn, and the coefficients.
    """
    chosen = operator.degrees == 2 * count
    indices = operator.indices[chosen, : 2 * count].reshape(-1, 2 * count)
    spins, orbitals = np.divmod(np.argsort(register.spin_modes.ravel())[indices // 2], register.orbitals)
    even_then_odd = np.argsort(2 * (indices % 2) + spins, axis=1, kind="stable")
    order = even_then_odd[:, np.arange(2 * count).reshape(2, count).T.ravel()]
    inversions = sum(order[:, i] > order[:, j] for i, j in combinations(range(2 * count), 2))
    return (
        np.take_along_axis(spins, order[:, ::2], axis=1),
        np.take_along_axis(orbitals, order, axis=1),
        operator.coefficients[chosen] * (-1.0) ** inversions,
    )


def _two_body(operator: MajoranaSum, register: Register) -> Array:
    """(3, n, n, n, n): (αα|αα), (αα|ββ) and (ββ|ββ)."""
    spins, orbitals, coefficients = _products_of_b(operator, 2, register)
    blocks = np.zeros((3, *[register.orbitals] * 4))
    blocks[spins.sum(axis=1), *orbitals.T] = 4 * coefficients
    for same_spin in blocks[::2]:
        # These terms give (pq|rs) − (ps|rq) for p < r and q < s. Symmetrised, that acts as 3/2 of (pq|rs).
        same_spin -= same_spin.transpose(0, 3, 2, 1).copy()
        same_spin -= same_spin.transpose(2, 1, 0, 3).copy()
        same_spin *= 2 / 3
    blocks = blocks + blocks.swapaxes(1, 2)
    return np.asarray(blocks + blocks.swapaxes(3, 4)) / 4


def _completed(operator: PauliSum, two_body: Array, register: Register) -> MolecularHamiltonian:
    """With the one-body integrals and the constant that best make up the rest of the operator."""
    n = register.orbitals
    is_restricted = two_body.ndim == 4
    nothing = np.zeros((n, n) if is_restricted else (2, n, n))
    pairs_alone = MolecularHamiltonian(nothing, two_body, spin_order=register.spin_order)
    rest = register.encoder.to_majorana(_less_molecule(operator, pairs_alone, register))
    spins, orbitals, coefficients = _products_of_b(rest, 1, register)
    one_body = np.zeros((2, n, n))
    one_body[spins[:, 0], *orbitals.T] = -coefficients
    one_body = one_body + one_body.swapaxes(1, 2)
    constant = rest.constant - np.einsum("spp->", one_body) / 2
    return replace(pairs_alone, one_body=one_body.mean(axis=0) if is_restricted else one_body, constant=constant)


def _less_molecule(operator: PauliSum, molecule: MolecularHamiltonian, register: Register) -> PauliSum:
    encoded = register.encoder.to_pauli(molecule.to_majorana())
    stacked = np.block([[operator.x, operator.z], [encoded.x, encoded.z]])
    rows, gaps = merge_rows(stacked, np.concatenate([operator.coefficients, -encoded.coefficients]))
    x, z = map(np.ascontiguousarray, np.hsplit(rows, 2))
    return PauliSum(operator.qubits, x, z, gaps, operator.constant - encoded.constant)
