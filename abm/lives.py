"""Life histories: a row for each individual that ever lived."""

import math
import random
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import TYPE_CHECKING

import numpy as np

from abm.traits import Traits, traits_of_type
from ecology.basics.arrays import Array, Floats
from ecology.community import Community
from ecology.formulas.evaluation import on_arrays
from ecology.formulas.tree import Reads
from ecology.rates.reactions import Pool
from ecology.species import TRAITS, Formulas
from ecology.terms import written_out

if TYPE_CHECKING:
    import pandas as pd

CAUSES = (
    *("founder", "intervention", "immigration", "maturation"),
    *("growth", "feeding", "mortality", "crowding", "predation", "interaction", "transition", "projection"),
    "lifespan",
)

# A kernel's note of one change. Someone `leaves` the `source` group, or else is a parent there; someone
# enters the `target` group. -1 means nobody.
ENTRY = np.dtype(
    [("t", "f8"), ("slot", "i8"), ("source", "i4"), ("target", "i4"), ("cause", "i4"), ("leaves", "?")],
    align=True,
)
# In place of a slot: any member; any but the litter just born, which cannot be its cannibal parent's meal; or
# the parent of the entry before.
ANYONE, ANY_ELDER, SAME_PARENT = -1, -2, -3
# In a pulse, nobody takes part twice. So those who enter a group wait outside it, until the pulse ends.
ANY_BEFORE_PULSE, PULSE_ENDS = -4, -5

NAMED = -6  # where members have clocks: NAMED - n is whoever the entry number n brought in
BYTES_PER_LIFE = 700  # while the table is being built


@dataclass(slots=True)
class _Life:
    id: int
    population: str
    parent: int | None
    origin: str
    conception_time: float
    birth_time: float
    death_time: float = math.nan
    cause: str | None = None
    numbers: tuple[float | None, ...] = ()
    formulas: Formulas = ()


class Lives:
    """Collects the table, as individuals come and go."""

    _FIELDS = ("id", "population", "parent", "origin", "conception_time", "birth_time", "death_time", "cause")

    def __init__(self, community: Community) -> None:
        self.rows: dict[int, _Life] = {}
        given = dict.fromkeys(name for one in community.species for name in one.traits)
        self._traits = [*filter(given.__contains__, TRAITS), *(name for name in given if name not in TRAITS)]
        self._unborn = [column.unborn for column in community.columns]
        populations = [one.populations for one in community.species]
        self._populations = [populations[column.species][column.type] for column in community.columns]

    def enter(self, who: int, column: int, parent: int | None, origin: str, t: float, traits: Traits) -> None:
        times = (t, math.nan) if self._unborn[column] else (math.nan, t)
        self.rows[who] = _Life(who, self._populations[column], parent, origin, *times)
        self.change(who, column, traits)

    def mature(self, who: int, t: float) -> None:
        self.rows[who].birth_time = t

    def change(self, who: int, column: int, traits: Traits) -> None:
        life = self.rows[who]
        life.population, life.formulas = self._populations[column], traits.formulas
        life.numbers = tuple(map(traits.numbers.get, self._traits))

    def leave(self, who: int, t: float, cause: str) -> None:
        life = self.rows[who]
        life.death_time, life.cause = t, cause

    def to_frame(self) -> "pd.DataFrame":
        import pandas as pd

        frame = pd.DataFrame(list(map(attrgetter(*self._FIELDS), self.rows.values())), columns=self._FIELDS)
        frame = with_types(frame.join(pd.DataFrame(self._trait_values(), columns=self._traits)))
        return frame if any(self._unborn) else frame.drop(columns="conception_time")

    def _trait_values(self) -> Floats:
        """As (life, trait). A formula that reads more than traits has no one value, and is NaN."""
        values = np.array([life.numbers for life in self.rows.values()], float).reshape(-1, len(self._traits))
        alike = defaultdict(list)
        for row, life in enumerate(self.rows.values()):
            alike[life.formulas].append(row)
        for formulas, rows in alike.items():
            values[rows] = self._with_formulas(values[rows], formulas)
        return values

    def _with_formulas(self, values: Floats, formulas: Formulas) -> Floats:
        columns = dict(zip(self._traits, values.T, strict=True))
        for name, formula in formulas:
            if not (whole := written_out(formula, formulas)).reads & ~Reads.ACTOR:
                columns[name][:] = on_arrays(whole, lambda symbol: columns[symbol.name])
        return values


def with_types(frame: "pd.DataFrame") -> "pd.DataFrame":
    texts = dict.fromkeys(("population", "origin", "cause"), "string")
    types = texts | {"replicate": "int64", "id": "int64", "parent": "Int64"}
    return frame.astype({name: types.get(name, "float64") for name in frame.columns})


def joined(lives: Mapping[int, Lives | None]) -> "pd.DataFrame":
    """One table for several replicates, given by their numbers."""
    import pandas as pd

    frames = {replicate: one.to_frame() for replicate, one in lives.items() if one}
    return pd.concat(frames, names=["replicate"]).reset_index(0).reset_index(drop=True)


def read_event_log(
    community: Community,
    event_log: Array,
    rng: random.Random,
    columns: Sequence[int],
    traits: Floats | None,
    pools: Mapping[int, Pool],
    births: Floats | None = None,
) -> Lives:
    """Give names to those in a kernel's event log. `columns` holds each group's column.

    A row of `traits` starts with the continuous traits of that entry's newcomer, in the order of `ranges`.
    `births` has the time at which each newcomer was born or conceived, if that may not be the entry's own.
    Where the kernel only counted, all members were alike, so one that is drawn here is just as exact.
    """
    lives, members = Lives(community), defaultdict[int, list[int]](list)
    species = [community.species[column.species] for column in community.columns]
    typed = [traits_of_type(one, column.type) for one, column in zip(species, community.columns, strict=True)]
    parent, litter = None, list[int]()  # of the latest birth: the groups that its young entered
    waiting, named = list[tuple[int, int]](), dict[int, int]()
    order = np.argsort(event_log["t"], kind="stable")
    for at, (t, slot, source, target, cause, leaves) in zip(
        order.tolist(), event_log[order].tolist(), strict=True
    ):
        who, origin, waits = None, CAUSES[cause], slot == ANY_BEFORE_PULSE
        if slot == PULSE_ENDS:
            for entered, newcomer in waiting:
                members[entered].append(newcomer)
            waiting.clear()
            continue
        if slot == SAME_PARENT:
            who, source = parent, -1
        elif slot <= NAMED:
            who, source = named[NAMED - slot], -1
        elif slot != ANY_ELDER:
            litter.clear()
        if source in pools:
            weights = [weight * len(members[column]) for column, weight in zip(*pools[source], strict=True)]
            source = rng.choices(pools[source].columns, weights)[0]
        if source >= 0:
            group = members[source]
            slot = slot if slot >= 0 else rng.randrange(len(group) - litter.count(source))
            who = group[slot]
            if leaves:
                group[slot] = group[-1]
                group.pop()
        if who is not None and leaves:
            if target < 0:
                lives.leave(who, t, origin)
                continue
            if origin == "transition":
                lives.change(who, columns[target], typed[columns[target]])
            else:
                lives.mature(who, t)
        else:
            parent, who, own = who, len(lives.rows) + 1, typed[columns[target]]
            if traits is not None and (ranges := species[columns[target]].ranges):
                drawn = dict(zip(ranges, traits[at].tolist(), strict=False))
                own = Traits({**own.numbers, **drawn}, own.formulas)
            # A coupled birth is noted under its kill.
            since = t if births is None else float(births[at])
            lives.enter(who, columns[target], parent, origin.replace("predation", "feeding"), since, own)
        if births is not None:
            named[at] = who
            continue
        if waits:
            waiting.append((target, who))
        else:
            members[target].append(who)
        litter.append(target)
    return lives
