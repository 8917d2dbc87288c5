"""One species of a community: its types, its traits and what its offspring inherit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ecology.basics.arrays import Floats, Ints
from ecology.formulas.arithmetic import Interval
from ecology.formulas.tree import Formula
from ecology.litters import SINGLE, Litter

# Each trait with its default. None means that the mechanism is absent.
TRAITS: dict[str, float | None] = {
    "growth": 0.0,
    "mortality": 0.0,
    "crowding": 0.0,
    "vulnerability": 1.0,
    "nutrition": 1.0,
    "attack": 1.0,
    "conversion": 1.0,
    "half_saturation": None,
    "gestation_rate": None,
}


# The traits of one type that are formulas, each after those that it reads.
Formulas = tuple[tuple[str, Formula], ...]
# A matrix of rates, as a sum of weights × formula. Its plain numbers are the weights of the formula 1.
RateMatrix = tuple[tuple[Floats, Formula], ...]


@dataclass(frozen=True)
class Range:
    """A continuous trait. Founders have the value `start`, or else each draws its own, uniformly."""

    low: float
    high: float
    start: float | None = None

    @property
    def founders(self) -> tuple[float, float]:
        """The ends between which a founder's value is drawn."""
        return (self.low, self.high) if self.start is None else (self.start, self.start)

    def __str__(self) -> str:
        return f"{self.low:g} to {self.high:g}" + ("" if self.start is None else f", from {self.start:g}")

    def reflect(self, value: Any) -> Any:
        """Fold a value back into the range, as between two mirrors."""
        width = self.high - self.low
        return self.high - abs((value - self.low) % (2 * width) - width) if width else value * 0 + self.low


@dataclass(frozen=True, eq=False)
class Mutation:
    """With `probability`, an offspring is drawn anew: by `to`, or by a normal step of `sd`."""

    probability: float
    to: str | Floats
    sd: Mapping[str, float]

    def destinations(self, parent: int, types: int) -> dict[int, float]:
        """The chance of each type for a mutant of this parent."""
        if not isinstance(self.to, str):
            return {int(kind): self.to[parent, kind] for kind in np.flatnonzero(self.to[parent])}
        if self.to == "uniform":
            return dict.fromkeys(range(types), 1 / types)
        before, after = max(parent - 1, 0), min(parent + 1, types - 1)
        return {before: 0.5, after: 0.5} if before != after else {parent: 1.0}

    @property
    def redraws(self) -> bool:
        """Whether a mutant owes nothing to its parent."""
        return isinstance(self.to, str) and self.to == "uniform" and not self.sd


class Destination(NamedTuple):
    """With this chance, a young enters the column that is given for its parent's type."""

    chance: float
    columns: Sequence[int]


@dataclass(frozen=True, eq=False)
class Species:
    """One species. Its arrays hold a value per type; with continuous traits it has one type."""

    name: str
    types: tuple[str, ...]
    traits: Mapping[str, Floats | Range]  # built-in and own. NaN for a type whose trait is a formula
    formulas: tuple[Formulas, ...]
    start: Floats
    start_is_count: bool
    initial_unborn: Floats | None
    immigration: RateMatrix
    eats: tuple[int, ...]
    coupled: bool
    mutation: Mutation | None = None
    born_as: tuple[Destination, ...] = ()  # once they are born
    litter: Litter = SINGLE
    gestates: bool = False
    # For each type, the ends between which the founders' ages are uniform, or None for the stable ages.
    initial_ages: tuple[Interval | None, ...] = ()
    has_age: bool = False  # whether its ages matter
    timed: tuple[str, ...] = ()  # what is recorded of its clocks: its age, and each own trait that reads one

    @cached_property
    def variants(self) -> dict[Formulas, Ints]:
        """The types whose traits have the same formulas."""
        types: dict[Formulas, list[int]] = {}
        for kind, formulas in enumerate(self.formulas):
            types.setdefault(formulas, []).append(kind)
        return {formulas: np.array(kinds) for formulas, kinds in types.items()}

    @cached_property
    def ranges(self) -> dict[str, Range]:
        return {name: value for name, value in self.traits.items() if isinstance(value, Range)}

    @property
    def populations(self) -> tuple[str, ...]:
        return (self.name,) if len(self.types) == 1 else tuple(f"{self.name}.{kind}" for kind in self.types)

    def extremes(self, trait: str) -> tuple[Floats, Floats]:
        """The least and the greatest value that each type can have."""
        value = self.traits[trait]
        if isinstance(value, Range):
            return np.array([value.low]), np.array([value.high])
        return value, value

    def values(self, trait: str) -> Floats:
        """A trait's value for each type; for a range, its upper end."""
        return self.extremes(trait)[1]
