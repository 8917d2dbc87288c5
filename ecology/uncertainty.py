"""The parameters that each replicate draws once: from their distributions, or as a row of a table."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ecology.basics.arrays import Floats, Ints
from ecology.basics.philox import key_of, uniforms
from ecology.distributions import Distribution
from ecology.formulas.arithmetic import Interval
from ecology.formulas.tree import Formula

_EXTREME, _MOST_EXTREMES = 0.001, 16


class Input(NamedTuple):
    """A number in the model that follows the uncertain parameters, and is constant through a run."""

    formula: Formula  # of the parameters
    place: str  # in the model file
    text: str  # as it is written there
    check: Callable[[Any, str], Any] | None  # what its value must pass
    is_rate: bool  # or a part of one. Otherwise it is a start, an amount or another constant


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """The values of a draw are in the order of `names`, along an array's last axis."""

    distributions: Mapping[str, Distribution]
    table: Mapping[str, Floats]  # a column per parameter, and a row per joint draw

    @cached_property
    def names(self) -> list[str]:
        return [*self.distributions, *self.table]

    @cached_property
    def sources(self) -> list[str]:
        """What is drawn independently: each distribution, and then a row of the table, which has no name."""
        return [*self.distributions, *[""] * bool(self.table)]

    @property
    def rows(self) -> int:
        return len(next(iter(self.table.values()), ()))

    @cached_property
    def medians(self) -> Floats:
        return self.quantiles(0.5)

    def quantiles(self, share: float) -> Floats:
        """Of each parameter on its own."""
        own = [one.quantile(np.float64(share)) for one in self.distributions.values()]
        return np.array([*own, *(np.quantile(column, share) for column in self.table.values())])

    @cached_property
    def supports(self) -> list[Interval]:
        columns = [(float(column.min()), float(column.max())) for column in self.table.values()]
        return [*(one.support for one in self.distributions.values()), *columns]

    def at(self, shares: Floats) -> Floats:
        """The draws that uniform numbers stand for, given a column of those for each of `sources`."""
        columns = [one.quantile(own) for one, own in zip(self.distributions.values(), shares.T, strict=False)]
        rows = (shares[:, -1] * self.rows).astype(int)
        return np.column_stack([*columns, *(column[rows] for column in self.table.values())])

    def draw(self, seed: int, replicates: Ints) -> Floats:
        """The seed, a replicate's number and a parameter's name fix its value. The others play no part."""
        numbers: Any = replicates.astype(np.uint64)
        keys = (key_of(seed, f"parameter {name}") for name in self.sources)
        return self.at(np.column_stack([uniforms(key, numbers, 0, 0)[0] for key in keys]))

    def extremes(self) -> Floats:
        """A few draws far out: corners of the distributions, with the table's least and greatest rows."""
        count, rng = len(self.sources), np.random.default_rng(0)
        bits = np.arange(_MOST_EXTREMES)[:, None] >> np.arange(min(count, 4)) & 1
        is_high = np.hstack([bits, rng.integers(2, size=(_MOST_EXTREMES, count - bits.shape[1]))])
        shares = np.where(is_high, 1 - _EXTREME, _EXTREME)
        if ends := [end for column in self.table.values() for end in (column.argmin(), column.argmax())]:
            shares[:, -1] = (np.resize(np.repeat(ends, 2), _MOST_EXTREMES) + 0.5) / self.rows
        return np.unique(self.at(shares), axis=0)

    def spelt(self, draw: Floats) -> str:
        pairs = [f"{name} = {value:.6g}" for name, value in zip(self.names, draw, strict=True)]
        return ", ".join(pairs[:12]) + ", ..." * (len(pairs) > 12)
