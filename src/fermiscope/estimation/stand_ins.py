"""What the function of `propagate` is given: a result whose estimates are plain numbers and arrays."""

from collections.abc import Iterator
from typing import Any, Self

import numpy as np


class Number(float):
    @property
    def value(self) -> Self:
        return self


class Numbers(np.ndarray):
    @property
    def value(self) -> Self:
        return self


def plain(found: Any) -> Any:
    """An estimate as its value, which also answers to `.value`. Anything else stays as it is."""
    if not hasattr(found, "std_error"):
        return found
    return plain_value(found.value)


def plain_value(value: Any) -> Any:
    return Number(value) if np.ndim(value) == 0 and np.isrealobj(value) else np.array(value).view(Numbers)


class StandIn:
    def __init__(self, result: Any) -> None:
        self._result = result

    def __getattr__(self, name: str) -> Any:
        member = getattr(self._result, name)
        if not callable(member):
            return member
        return lambda *arguments, **options: plain(member(*arguments, **options))

    def __getitem__(self, key: str | int) -> Any:
        return plain(self._result[key])

    def __iter__(self) -> Iterator[Any]:
        return map(plain, self._result)

    def __len__(self) -> int:
        return len(self._result)
