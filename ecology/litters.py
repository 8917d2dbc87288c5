"""How many young a birth has, and in how many ways they can fall among the types."""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

Young = tuple[tuple[int, int], ...]  # the columns that gain, each with how many


class Litter(NamedTuple):
    """The possible numbers of young in one birth, with their chances."""

    sizes: tuple[int, ...] = (1,)
    chances: tuple[float, ...] = (1.0,)

    @property
    def mean(self) -> float:
        return sum(size * chance for size, chance in zip(*self, strict=True))

    @property
    def pairs(self) -> float:
        """The mean of k(k − 1) over litters of k. Siblings add this to the noise of single births."""
        return sum(size * (size - 1) * chance for size, chance in zip(*self, strict=True))

    def outcome_count(self, columns: int) -> int:
        return sum(math.comb(size + columns - 1, size) for size in self.sizes)

    def outcomes(self, columns: Mapping[int, float]) -> Iterator[tuple[Young, float]]:
        """Each with its chance, if every young enters one of these columns with that column's chance."""
        for size, chance in zip(*self, strict=True):
            for young, log_weight in _splits(size, sorted(columns.items())):
                yield young, chance * math.exp(math.lgamma(size + 1) + log_weight)


SINGLE = Litter()


def _splits(size: int, columns: list[tuple[int, float]]) -> Iterator[tuple[Young, float]]:
    """The multinomial outcomes, each with the logarithm of the product of chance^count / count!."""
    if not size:
        yield (), 0.0
    for at, (column, chance) in enumerate(columns):
        later = columns[at + 1 :]
        for count in range(1 if later else max(size, 1), size + 1):
            own = count * math.log(chance) - math.lgamma(count + 1)
            for young, log_weight in _splits(size - count, later if count < size else []):
                yield ((column, count), *young), own + log_weight
