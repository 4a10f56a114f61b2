"""Lower bounds on schedules, from Bonet-Monroig et al., Phys. Rev. X 10, 031064 (2020)."""

from math import comb


def commuting_clique_bound(modes: int, order: int) -> int:
    """The most products of 2·order Majoranas that commute with each other, for large N (B6)."""
    return comb(modes, order)


def pairing_bound(modes: int, order: int, operators: int | None = None) -> int:
    """The fewest pairings that can hold all products of 2·order Majoranas (4), or `operators` of them."""
    wanted = comb(2 * modes, 2 * order) if operators is None else operators
    return -(-wanted // commuting_clique_bound(modes, order))


def word_bound(order: int) -> int:
    """The fewest Pauli words that can hold every operator on `order` qubits."""
    return int(3**order)


def anticommuting_bound(modes: int, operators: int) -> int:
    """The fewest anticommuting groups for that many operators: a group has at most 2N + 1 (Appendix G)."""
    return -(-operators // (2 * modes + 1))


def preparation_bound(modes: int, order: int, precision: float) -> float:
    """Theorem 1: the Clifford measurements needed to learn each such product to one standard error."""
    return comb(2 * modes, 2 * order) / commuting_clique_bound(modes, order) / precision**2
