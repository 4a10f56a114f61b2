"""Arithmetic in GF(q) by look-up table. An element is the base-p digits of a polynomial."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import count, product

import numpy as np

from fermiscope.base.arrays import Array


def factor_prime_power(number: int) -> tuple[int, int] | None:
    """(p, k) if `number` is p**k."""
    prime = next((p for p in range(2, number + 1) if number % p == 0), None)
    if prime is None:
        return None
    degree = round(np.log(number) / np.log(prime))
    return (prime, degree) if prime**degree == number else None


def next_prime_power(least: int) -> int:
    return next(q for q in count(least) if factor_prime_power(q))


@dataclass(frozen=True, eq=False)
class Field:
    characteristic: int
    add: Array
    multiply: Array
    negative: Array
    inverse: Array  # inverse[0] is 0


@lru_cache(maxsize=8)
def field(size: int) -> Field:
    factors = factor_prime_power(size)
    if factors is None:
        raise ValueError(f"{size} is not a prime power")
    prime, degree = factors
    places = prime ** np.arange(degree)
    digits = np.arange(size)[:, None] // places % prime
    add = (digits[:, None] + digits) % prime @ places
    powers = _powers_of_a_generator(prime, degree) @ places
    logs = np.zeros(size, np.int64)
    logs[powers] = np.arange(size - 1)
    multiply = powers[(logs[:, None] + logs) % (size - 1)]
    multiply[0] = multiply[:, 0] = 0
    return Field(prime, add, multiply, (add == 0).argmax(axis=1), (multiply == 1).argmax(axis=1))


def _powers_of_a_generator(prime: int, degree: int) -> Array:
    """Try each rule for x**degree until the powers of x run through every nonzero element."""
    for rule in product(range(1, prime), *[range(prime)] * (degree - 1)):
        powers = [(1,) + (0,) * (degree - 1)]
        while True:
            *low, top = powers[-1]
            following = tuple((a + top * b) % prime for a, b in zip([0, *low], rule, strict=True))
            if following == powers[0]:
                break
            powers.append(following)
        if len(powers) == prime**degree - 1:
            return np.array(powers)
    raise AssertionError("every finite field has a generator")
