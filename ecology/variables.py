"""The variables of an environment. Each holds a few inputs, which are constant between its jumps."""

import math
from dataclasses import dataclass

import numpy as np

from ecology.basics.arrays import Floats
from ecology.basics.decimals import latest
from ecology.distributions import Distribution
from ecology.formulas.tree import Formula, Reads, symbol

TIME = symbol("time", "t", Reads.TIME, 0)  # its key is its place in `now`: the time, and then the inputs


@dataclass(frozen=True, eq=False)
class Switching:
    """Jumps between states, at `rates` that have a row per origin. `chances` are those of the first state."""

    name: str
    states: Floats
    rates: tuple[tuple[Floats, Formula], ...]
    chances: Floats

    def typical(self, t: float) -> list[float]:
        return [float(self.states @ self.chances)]


@dataclass(frozen=True, eq=False)
class Drawn:
    """Drawn at the start, and at each `every` after it: from a distribution, or else from equal `choices`."""

    name: str
    every: float
    distribution: Distribution | None
    choices: Floats
    correlation: float = 0.0
    start: float | None = None  # in place of the first draw
    since: float | None = None  # the time of an earlier draw, from which `every` counts

    def last_draw(self, t: float, t_start: float) -> float:
        """Its time, up to t."""
        return latest(t_start if self.since is None else self.since, self.every, t)

    def typical(self, t: float) -> list[float]:
        return [self.distribution.mean if self.distribution else float(self.choices.mean())]


@dataclass(frozen=True, eq=False)
class Measured:
    """Held from each row to the next, or else `linear` between them."""

    name: str
    times: Floats
    values: Floats
    linear: bool

    @property
    def end(self) -> float:
        """How far it reaches. A last row that is held lasts as long as the one before."""
        before, last = self.times[-2:].tolist()
        if self.linear:
            return last
        return last + (last - before) + 4 * math.ulp(abs(before) + abs(last))  # twelfths are rounded

    @property
    def rows(self) -> Floats:
        """The inputs from each time on: the value, and if it is linear, the slope and that time."""
        slopes = np.append(np.diff(self.values) / np.diff(self.times), 0)
        return np.column_stack([self.values, slopes, self.times][: 3 if self.linear else 1])

    def typical(self, t: float) -> list[float]:
        return self.rows[max(int(np.searchsorted(self.times, t, "right")) - 1, 0)].tolist()


Variable = Switching | Drawn | Measured


def formulas(linear: dict[str, bool]) -> dict[str, Formula]:
    """Each variable as a formula of its inputs, given which of them are linear."""
    found, slot = {}, 1
    for name, is_linear in linear.items():
        value, slope, since = (symbol("time", name, Reads.TIME, slot + at) for at in range(3))
        found[name], slot = (
            value + slope * (TIME - since) if is_linear else value,
            slot + (3 if is_linear else 1),
        )
    return found
