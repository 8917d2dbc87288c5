"""A pulse acts at one instant: each individual independently dies, moves or breeds, or a count is changed.

A cull, a vaccination, a quota and a step of a projection matrix are all pulses. Every amount of a pulse is
read from the state just before it.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ecology.basics.arrays import Array, Floats, Ints
from ecology.basics.decimals import ROUNDING, latest
from ecology.formulas.evaluation import Lookup, Vectorised
from ecology.formulas.tree import ZERO, Formula, Reads, Symbol, symbols

DEAD = -1  # as a target
# The most that chances may sum to. Printed digits explain that much, and it is scaled away.
ROUNDED_ONE = 1.001


class Action(IntEnum):
    """What one part of a pulse does, and so what its amount is."""

    GO = 0  # each individual's chance of going to the target
    BREED = 1  # each individual's mean number of young in the target, which is Poisson
    BREED_IF_ALIVE = 2  # the same mean, but only those who go to some target have the young
    ADD = 3  # these three are numbers of individuals, or densities
    REMOVE = 4
    SET = 5


class Part(NamedTuple):
    action: Action
    origin: int  # a column
    target: int
    amount: Formula  # of the densities and of `now`
    of_individual: Formula | None = None  # with the traits left in, for an agent whose own may differ


@dataclass(frozen=True, eq=False)
class Pulse:
    """The parts of one origin lie together. Those who go nowhere stay, or die if it `projects`."""

    place: str  # in the model file
    parts: tuple[Part, ...]
    projects: bool = False
    is_count: bool = False  # whether what it adds, removes or sets is in individuals
    tally: int | None = None

    @cached_property
    def actions(self) -> Ints:
        return np.array([part.action for part in self.parts], int)

    @cached_property
    def origins(self) -> Ints:
        return np.array([part.origin for part in self.parts], int)

    @cached_property
    def targets(self) -> Ints:
        return np.array([part.target for part in self.parts], int)

    @cached_property
    def columns(self) -> list[int]:
        """Those whose counts it may change."""
        return sorted({*self.origins.tolist(), *self.targets.tolist()} - {DEAD})

    @cached_property
    def symbols(self) -> list[Symbol]:
        return symbols(*(part.amount for part in self.parts))

    @cached_property
    def read(self) -> list[int]:
        """The columns that its amounts depend on."""
        return sorted({column for one in self.symbols if one.kind == "density" for column in one.key})

    @property
    def is_constant(self) -> bool:
        return not self.symbols

    @property
    def sets_counts(self) -> bool:
        """Whether its amounts are numbers of individuals, and not chances and means."""
        return self.parts[0].action >= Action.ADD

    @cached_property
    def stocked(self) -> list[int]:
        """The columns to which it may bring someone from outside."""
        brings = (Action.ADD, Action.SET)
        return [part.target for part in self.parts if part.action in brings and part.amount is not ZERO]

    @cached_property
    def routes(self) -> list[tuple[int, int]]:
        """Each origin, with a target that its members or their young may enter."""
        live = (part for part in self.parts if part.target != DEAD and part.amount is not ZERO)
        return [] if self.sets_counts else [(part.origin, part.target) for part in live]

    @property
    def moves(self) -> list[tuple[int, int]]:
        """The routes on which members go to another column themselves."""
        going = {(part.origin, part.target) for part in self.parts if part.action == Action.GO}
        return [route for route in self.routes if route in going and route[0] != route[1]]

    @property
    def world_read(self) -> set[str]:
        """The variables of the environment that it reads, and t if it reads that."""
        return {one.name for one in self.symbols if one.kind == "time" and not one.span}

    @property
    def reads_clocks(self) -> bool:
        return any(one.kind == "clock" for one in self.symbols)

    @property
    def raised(self) -> list[int]:
        """The columns whose counts it may raise."""
        return [*self.stocked, *(target for _, target in self.routes)]

    @property
    def is_idle(self) -> bool:
        return not self.projects and all(
            one.amount is ZERO and one.action != Action.SET for one in self.parts
        )

    def by_origin(self) -> Iterator[tuple[int, slice]]:
        edges = [0, *(np.flatnonzero(np.diff(self.origins)) + 1).tolist(), len(self.parts)]
        return ((self.parts[start].origin, slice(start, stop)) for start, stop in pairwise(edges))

    def amounts(self, densities: Array, now: Any, clocks: Lookup = lambda _: 0.0) -> Array:
        """By part, on the last axis, as the columns are. They are NaN where an origin's are invalid.

        The densities may have an infinitesimal imaginary part, for derivatives.
        """
        numbers, varying, formulas = self._formulas
        found = numbers + np.zeros((*densities.shape[:-1], 1), densities.dtype)
        with np.errstate(all="ignore"):
            values = formulas(reading(densities, now, clocks))
        for at, value in zip(varying, values, strict=True):
            found[..., at] = value
        return self.checked(found)

    def checked(self, amounts: Array) -> Array:
        """With NaN for the invalid, and with chances that sum to just over 1 scaled to 1."""
        if self.sets_counts:
            return np.where(np.isfinite(amounts), amounts, np.nan)
        total = self.going(amounts)
        is_barren = (self.actions == Action.BREED_IF_ALIVE) & (amounts.real > 0) & (total.real == 0)
        is_valid = (total.real <= ROUNDED_ONE) & np.isfinite(amounts) & ~is_barren
        with np.errstate(all="ignore"):
            scaled = amounts / np.where((self.actions == Action.GO) & (total.real > 1), total, 1)
        return np.where(is_valid, scaled, np.nan)

    def going(self, amounts: Array) -> Array:
        """For each part, the chance that a member of its origin goes anywhere."""
        starts = [span.start for _, span in self.by_origin()]
        totals = np.add.reduceat(np.where(self.actions == Action.GO, amounts, 0), starts, axis=-1)
        return totals.repeat(np.diff(starts, append=len(self.parts)), -1)

    def counts(self, amounts: Floats, size: float) -> Floats:
        """What it adds, removes or sets, in individuals. A half is rounded up, whatever the float error."""
        return np.floor(amounts * (1 if self.is_count else size) * (1 + 1e-15) + 0.5)

    def matters(self, densities: Array) -> Array:
        """Whether each part's amount is needed: a chance is not, where there is nobody to have it."""
        return (densities[..., self.origins].real > 0) | np.isin(self.actions, (Action.ADD, Action.SET))

    @cached_property
    def _formulas(self) -> tuple[Floats, list[int], Vectorised]:
        varying = [at for at, part in enumerate(self.parts) if part.amount.number is None]
        formulas = Vectorised([self.parts[at].amount for at in varying], lambda _: None, ~Reads.NOTHING)
        return np.array([part.amount.number or 0.0 for part in self.parts]), varying, formulas


def reading(densities: Array, now: Any, clocks: Lookup) -> Lookup:
    """The values of what an amount reads."""

    def lookup(one: Symbol) -> Any:
        if one.kind == "density":
            return densities[..., one.key.start : one.key.stop].sum(-1)
        return now[one.key] if one.kind == "time" else clocks(one)

    return lookup


class Intervention(NamedTuple):
    """A pulse at the time `t`, and again at each `every` after it, up to `until`.

    A catastrophe has a `rate`, and no time.
    """

    pulse: Pulse
    t: float = math.nan
    every: float = 0.0
    until: float = math.inf
    rate: Formula | None = None
    is_uncertain: bool = False  # its times differ from one draw of the parameters to the next

    @property
    def last(self) -> float:
        """The time after which it acts no more."""
        return self.until if self.every or self.rate else self.t

    def acts_at(self, t: float) -> bool:
        if self.every and self.t <= t <= self.until:
            return t - latest(self.t, self.every, t) <= ROUNDING * self.every
        return t == self.t


@lru_cache(maxsize=64)
def together(first: Pulse, *others: Pulse) -> Pulse:
    """Several species' steps at one time are one pulse, so that none reads what another has done."""
    return replace(first, parts=sum((other.parts for other in others), first.parts)) if others else first
