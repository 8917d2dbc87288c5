"""How old the founders and the newcomers are, and how old a species gets."""

import math
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from ecology.ages.life_table import GRID, TWO_CLOCKS, UNSTABLE, Life, NoLifeTable, growth
from ecology.ages.structure import recorded, structure
from ecology.basics.arrays import Floats
from ecology.basics.errors import ModelError
from ecology.caching import per_community
from ecology.clocks import CLOCKS, TIME_IN_TYPE
from ecology.community import Community, Reading
from ecology.files.ages import gets_initial_age
from ecology.files.resolve import resolve
from ecology.formulas.arithmetic import Interval
from ecology.formulas.evaluation import on_arrays
from ecology.formulas.tree import Symbol

_FEW = 1e-3  # of the newborn, who outlive a histogram


class Spread(NamedTuple):
    """A distribution of ages: the `shares` that are under some `ages`, with straight lines between."""

    ages: Floats
    shares: Floats = np.array([0.0, 1.0])

    @property
    def is_one_age(self) -> bool:
        return bool(self.ages[0] == self.ages[-1])

    def quantile(self, share: Any) -> Any:
        return np.interp(share, self.shares, self.ages)


@per_community(8)
def initial_ages(community: Community, size: float) -> list[Spread]:
    """By column. For the unborn it is the time already waited, which a constant history makes uniform."""
    found, waits = list[Spread](), structure(community).limits[TIME_IN_TYPE]
    for column, (_, index, kind, unborn) in enumerate(community.columns):
        ends = community.species[index].initial_ages[kind]
        if unborn or not gets_initial_age(community, column):
            ends = 0.0, waits[column] if unborn and waits[column] < math.inf else 0.0
        found.append(Spread(np.array(ends)) if ends else _stable(community, size, index, kind))
    return found


def _stable(community: Community, size: float, index: int, kind: int) -> Spread:
    species = community.species[index]
    try:
        edges, stable = _stable_population(community, size, index)
        if not stable[:, kind].any():
            raise NoLifeTable(f"its stable population has no {species.populations[kind]}")
    except NoLifeTable as reason:
        raise ModelError(
            f"species.{species.name}.initial_age: {species.name} has no stable ages, since {reason}. "
            "Give an age, or { uniform = [low, high] }"
        ) from None
    under = np.append(0, stable[:, kind].cumsum() / stable[:, kind].sum())
    kept = slice(under.searchsorted(1e-9) - 1, under.searchsorted(1 - 1e-12) + 1)
    return Spread(edges[kept], np.concatenate([[0], under[kept][1:-1], [1]]))


@per_community(8)
def _stable_population(community: Community, size: float, index: int) -> tuple[Floats, Floats]:
    life = Life(community, size, index)
    spells = next(islice(life.tables(), 2, None))
    if not life.aged.is_aged[life.nodes[: len(life.species.types)]].all():
        raise NoLifeTable(TWO_CLOCKS)
    if np.isnan(stable := growth(spells).stable).any():
        raise NoLifeTable(UNSTABLE)
    return spells.edges, stable


def timed_span(community: Community, index: int, name: str) -> Interval:
    """What a histogram of one of a species' `timed` traits covers. It is the same at every size and draw."""
    known = vars(community.document).setdefault("timed_spans", {})
    if (index, name) not in known:
        known[index, name] = _span(
            resolve(community.document, Reading(size=community.document["size"])), index, name
        )
    return known[index, name]


def _span(community: Community, index: int, name: str) -> Interval:
    species, born = community.species[index], community.born(index)
    clocks = np.linspace(0, oldest(community, index), 401)[:, None]
    if name not in species.traits:
        return 0.0, float(clocks[-1, 0])

    def values(kind: int, one: Symbol) -> Any:
        if one.kind == "trait":
            low, high = species.extremes(one.name)
            return np.linspace(low[kind], high[kind], 9)
        if one.kind == "clock":
            return np.minimum(clocks, structure(community).limits[CLOCKS.index(one.name), born[kind]])
        return community.typical[one.key] if one.kind == "time" else 1.0

    formulas = enumerate(recorded(community, index, name))
    found = np.concatenate([np.ravel(on_arrays(one, partial(values, kind))) for kind, one in formulas])
    found = found[np.isfinite(found)]
    return -_rounded_up(-found.min(initial=0)), _rounded_up(found.max(initial=0)) or 1.0


def oldest(community: Community, index: int) -> float:
    """A round age that few outlive, even without crowding, in the model's own span of time."""
    born, life = community.born(index), Life(community, community.size, index)
    founders = max(initial_ages(community, community.size)[at].quantile(1 - _FEW) for at in born)
    losses, moves, _ = life.rates((GRID[1:] + GRID[:-1]) / 2)
    ends = np.where(life.aged.is_aged, life.aged.lengths, np.inf)[life.nodes]
    is_left = ~life.aged.is_unborn[life.nodes] & (GRID[:-1, None] < ends)
    with np.errstate(all="ignore"):
        deaths = np.where(is_left, np.nan_to_num(losses - moves.sum(1)), np.inf).min(1).clip(min=0)
        is_alive = (deaths * np.diff(GRID)).cumsum() < -math.log(_FEW)
    reached = min(
        GRID[min(is_alive.sum() + 1, len(GRID) - 1)], founders + community.t_end - community.t_start
    )
    deadly = [one for one in community.delays if one.cause == "lifespan" and one.column in born]
    lifespan = max(one.length for one in deadly) if len(deadly) == len(born) else math.inf
    return min(_rounded_up(max(reached, founders)), lifespan)


def _rounded_up(value: float) -> float:
    if value <= 0:
        return 0.0
    unit = 10.0 ** math.floor(math.log10(value))
    return next(
        step * unit for step in (1, 1.2, 1.6, 2, 3, 4, 5, 6, 8, 10) if step * unit >= value * (1 - 1e-9)
    )
