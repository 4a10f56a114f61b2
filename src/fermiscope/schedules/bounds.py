"""Lower bounds on schedules, from Bonet-Monroig et al., Phys. Rev. X 10, 031064 (2020), and Inoue et al. (2023)."""

from math import comb


def commuting_clique_bound(modes: int, order: int) -> int:
    """The most products of 2·order Majoranas that commute with each other, for large N (B6).

    Args:
        modes: The number N of fermionic modes.
        order: The k of the k-RDM, whose products have 2k Majoranas.

    Returns:
        C(N, k), which is how many of them one pairing holds.
    """
    return comb(modes, order)


def pairing_bound(modes: int, order: int, operators: int | None = None) -> int:
    """The fewest pairings that can hold the products of 2·order Majoranas (4).

    Args:
        modes: The number N of fermionic modes.
        order: The k of the k-RDM, whose products have 2k Majoranas.
        operators: How many of the products are wanted. By default all C(2N, 2k).

    Returns:
        ⌈operators / C(N, k)⌉.
    """
    if operators is None:
        operators = comb(2 * modes, 2 * order)
    return _divide_rounding_up(operators, commuting_clique_bound(modes, order))


def word_bound(order: int) -> int:
    """The fewest Pauli words that can hold every operator on `order` qubits.

    Args:
        order: The number k of qubits in a marginal.

    Returns:
        3^k.
    """
    return int(3**order)


def anticommuting_bound(modes: int, operators: int) -> int:
    """The fewest anticommuting groups for that many operators: a group has at most 2N + 1 (Appendix G).

    Args:
        modes: The number N of fermionic modes.
        operators: The number of operators to group.

    Returns:
        ⌈operators / (2N + 1)⌉.
    """
    return _divide_rounding_up(operators, 2 * modes + 1)


def clique_bound(orbitals: int) -> int:
    """The fewest cliques that can hold every product A_pq A_rs of one spin (Inoue et al., Section IV A).

    Four orbitals give three such products, and a clique holds one for any two of its ⌊n/2⌋ pairs.

    Args:
        orbitals: The number n of spatial orbitals.

    Returns:
        3 C(n, 4) / C(⌊n/2⌋, 2), which is (n − 1)(n − 3) for even n and n(n − 2) for odd n; 0 below four orbitals.
    """
    return _divide_rounding_up(3 * comb(orbitals, 4), max(1, comb(orbitals // 2, 2)))


def preparation_bound(modes: int, order: int, precision: float) -> float:
    """The Clifford measurements needed to learn every product of 2·order Majoranas, for large N (Theorem 1).

    The paper proves it only for N much larger than k. For few modes it is an estimate and not a bound: at 4 modes and
    k = 2 it gives 11.7, while the strategy "sorted-insertion" reads all those products in 8 circuits or fewer.

    Args:
        modes: The number N of fermionic modes.
        order: The k of the k-RDM, whose products have 2k Majoranas.
        precision: One standard error of each product.

    Returns:
        C(2N, 2k) / (C(N, k) · precision²) preparations of the state, not rounded.
    """
    return comb(2 * modes, 2 * order) / commuting_clique_bound(modes, order) / precision**2


def _divide_rounding_up(numerator: int, denominator: int) -> int:
    return -(-numerator // denominator)
