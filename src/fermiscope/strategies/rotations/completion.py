"""From weights that hold for one number of electrons to weights that hold on every state.

The designs use that N = N₀. So what they measure differs from H by (N − N₀) X, for some one-body operator X, and a
constant. Every shot reads N, so each setting can also report (N − N₀) a·b for its bits b, with vectors a that add up
to X. That is 0 on a shot with N₀ electrons, and so costs nothing inside the sector.

The split of X decides only the variance on states that leak. Each setting first sheds its own dependence on N, and
what H needs of it is then shared out in proportion to the shots.

K counts the settings and n the orbitals.
"""

import numpy as np

from fermiscope.base.arrays import Array, spans
from fermiscope.base.errors import FermiscopeError
from fermiscope.operators.factorization import exchange_shifted, pair_coordinates
from fermiscope.operators.molecular import Electrons, MolecularHamiltonian

# Directions that the settings see this much more faintly than the best one would get huge weights.
_FAINTEST = 1e-9
# Relative to the operator. A smaller remainder is rounding.
_UNSPANNED = 1e-11
# So that a setting without variance can still take a part.
_LEAST_SHARE = 1e-3
# The projectors of all the settings together could take gigabytes, so they come in batches of about this size.
_PROJECTOR_ENTRIES = 4_000_000


def on_every_state(
    observables: list[MolecularHamiltonian],
    electrons: Electrons,
    orbitals: Array,
    all_forms: list[Array],
    deviations: Array,
) -> tuple[Array, list[Array], Array]:
    """The orbitals, each observable's forms and the deviations, once completed. Seldom, that takes more settings."""
    for observable in observables:
        orbitals = np.concatenate([orbitals, completing_orbitals(observable, orbitals, deviations)])
        deviations = np.pad(deviations, (0, len(orbitals) - len(deviations)))
    completed = []
    for observable, forms in zip(observables, all_forms, strict=True):
        padded = np.pad(forms, [(0, len(orbitals) - len(forms)), (0, 0), (0, 0)])
        completed.append(completed_forms(observable, sum(electrons), orbitals, padded, deviations))
    return orbitals, completed, deviations


def completed_forms(
    hamiltonian: MolecularHamiltonian, electrons: int, orbitals: Array, forms: Array, shares: Array | None = None
) -> Array:
    """Forms that, with `hamiltonian.constant`, add up to the Hamiltonian on every state.

    On shots with that many electrons each setting reports what it did, plus a constant. Those constants add up to
    0 if the given forms went with `hamiltonian.constant` too.

    Args:
        hamiltonian: Unrestricted integrals are never folded, so their forms come back as they are.
        electrons: The total N₀ at which the forms add up to the Hamiltonian, up to a constant.
        orbitals: (K, 2, n, n), as in `OrbitalRotations`.
        forms: (K, 2n, 2n). Setting k reports bᵀ forms[k] b. Its products are those of spin-summed occupations.
        shares: (K,), in proportion to the shots. By default they are even.

    Returns:
        (K, 2n, 2n).

    Raises:
        FermiscopeError: If the settings span too few one-body operators. `completing_orbitals` adds what they lack.
    """
    if not hamiltonian.is_restricted:
        return forms
    n = hamiltonian.orbitals
    shares = _floored(np.ones(len(forms)) if shares is None else shares)

    own_slopes = _number_slopes(forms[:, :n, n:].sum(axis=2))
    needed_slopes, is_spanned = _shared_out(_number_slope_of(hamiltonian), orbitals, shares)
    if not is_spanned:
        raise FermiscopeError("the settings span too few one-body operators to hold for every number of electrons")
    slopes = np.tile(needed_slopes - own_slopes, 2)
    completed = forms + (slopes[:, :, None] + slopes[:, None, :]) / 2
    modes = np.arange(2 * n)
    completed[:, modes, modes] -= electrons * slopes

    # Only a multiple of N is still free. It shows in the mean of each setting's linear terms.
    own_levels = (np.einsum("kii->k", completed) - 2 * np.einsum("kii->k", completed[:, :n, n:])) / (2 * n)
    needed_level = np.trace(exchange_shifted(hamiltonian.one_body, hamiltonian.two_body)).real / n
    completed[:, modes, modes] += (shares * needed_level - own_levels)[:, None]
    return np.asarray(completed)


def completing_orbitals(hamiltonian: MolecularHamiltonian, orbitals: Array, shares: Array) -> Array:
    """(0 or 1, 2, n, n): a setting to add, with a form of zeros, if `completed_forms` cannot do without it."""
    if not hamiltonian.is_restricted:
        return orbitals[:0]
    slope = _number_slope_of(hamiltonian)
    _, is_spanned = _shared_out(slope, orbitals, _floored(shares))
    if is_spanned:
        return orbitals[:0]
    _, eigenbasis = np.linalg.eigh(slope)
    return np.tile(eigenbasis, (1, 2, 1, 1))


def _floored(shares: Array) -> Array:
    floored = shares + _LEAST_SHARE * (shares.max() or 1.0)
    return np.asarray(floored / floored.sum())


def _number_slopes(row_sums: Array) -> Array:
    """(K, n): the x for which Σ J_pq N_p N_q is N x·N plus a form whose rows add up to 0, from the row sums of J."""
    n = row_sums.shape[1]
    return np.asarray((2 * row_sums - row_sums.mean(axis=1, keepdims=True)) / n)


def _number_slope_of(hamiltonian: MolecularHamiltonian) -> Array:
    """(n, n): likewise, the one-body operator that multiplies N in the Hamiltonian's two-body part."""
    n = hamiltonian.orbitals
    traced = np.einsum("pqrr->pq", hamiltonian.two_body) / 2
    return np.asarray((2 * traced - np.trace(traced) * np.eye(n) / n) / n)


def _shared_out(operator: Array, orbitals: Array, shares: Array) -> tuple[Array, bool]:
    """The (K, n) weights a of the occupations that add up to an (n, n) operator with the least Σ |a|² / share.

    Also says whether they do add up to it.
    """
    pairs = pair_coordinates(len(operator), np.iscomplexobj(orbitals) or np.iscomplexobj(operator))
    spins_alike = (orbitals[:, 0] == orbitals[:, 1]).all(axis=(1, 2))
    usable_shares = (shares * spins_alike)[:, None]
    bases = orbitals[:, 0]
    information = 0.0
    for rows in spans(len(bases), _PROJECTOR_ENTRIES // len(operator) ** 3):
        projectors = pairs.projectors(bases[rows]) * np.sqrt(usable_shares[rows, :, None])
        stacked = projectors.reshape(-1, projectors.shape[-1])
        information += stacked.T @ stacked
    inverse = np.linalg.pinv(information, _FAINTEST, hermitian=True)

    weights = np.zeros(bases.shape[:2])
    remainder = operator
    for _ in ("solve", "refine"):
        multipliers = pairs.full(inverse @ pairs.flat(remainder))
        weights += usable_shares * (bases.conj() * (multipliers @ bases)).sum(axis=1).real
        remainder = operator - (bases * weights[:, None] @ bases.conj().mT).sum(axis=0)
    return weights, bool(np.linalg.norm(remainder) <= _UNSPANNED * np.linalg.norm(operator))
