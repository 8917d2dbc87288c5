"""A network laid out for lanes, and whether they suit it."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from abm.compiled import network
from ecology.basics.arrays import Array, Floats, Ints, record
from ecology.caching import per_community
from ecology.community import Community
from ecology.formulas.arithmetic import Op
from ecology.formulas.factors import factors, product
from ecology.formulas.program import Assembler
from ecology.formulas.tree import ONE, Formula, Reads, symbol, symbols
from ecology.variables import TIME

LANES = 64
# Where the fixed rows start in the block. A lane needs the scalar fallback once its NEXT event is not before
# its STOP, which is -inf once a count has passed a limit. Its total rate is SURE + DOUBT. NOTHING holds 0.
RNG = 0
T, NEXT, POWER, STOP, CHANCE, EVENTS, SURE, DOUBT, NOTHING, VALUES = range(4 * LANES, 14 * LANES, LANES)

# All of these hold the places of rows. Propensities are summed as they go, `before` and `after` each row.
_ROW = record(floats="constant", indices="first second factor before after")
_CHANGE = record(floats="by", indices="count before after")
_JUMP = record(floats="by", indices="count low high")
_MEMBER = record(floats="weight", indices="pool rest count")
# The part of a reaction's factor that reads only the time is bounded by `least` and `least` + `doubt`.
_SEASON = record(integers="reaction result", indices="least doubt before after")
_LANE = record(floats="pause until stretch", integers="replicate sample step")
_STATE = record(
    floats="most_individuals most_events looseness", integers="in_hand active started now inputs low high one"
)

Rest = tuple[int, Formula]  # a reaction, and its factor with a bound in place of any season


class Lanes(NamedTuple):
    block: Floats
    rows: Array  # the reactions' sure parts, and then the doubtful part of each that has a season
    changes: Array
    jumps: Array  # the changes again, as (reaction, change), for a lane that runs alone
    sums: Floats  # and its running sums
    members: Array  # of the pools
    code: Array
    seasons: Array
    season_code: Array
    season_values: Floats  # (values, low or high; register)
    lanes: Array
    state: Array  # one record


def _apart(factor: Formula) -> tuple[Formula, Formula]:
    """The part of a factor that reads the time, and the rest."""
    every = factors(factor)
    timed = [one for one in every if TIME.label in symbols(one[0])]
    return (product(timed), product([one for one in every if one not in timed])) if timed else (ONE, factor)


class _Tables:
    """The block has the fixed rows, then the registers, the counts' limits, and the running sums.

    The registers are the network's values, `now`, two bounds for each season, and the formulas' parts.
    """

    def __init__(self, community: Community, size: float) -> None:
        self.network = network.tables(community, size)
        self.reactions, self.now = self.network.reactions, self.network.values
        split = [_apart(row.factor) for row in self.reactions.rows]
        seasons = {at: season for at, (season, _) in enumerate(split) if season is not ONE}
        self.is_separable = not any(season.reads & Reads.DENSITIES for season in seasons.values())
        bounds = self.now + len(community.typical)
        least = {at: bounds + 2 * n for n, at in enumerate(seasons)}  # the next register has the doubt
        sure = [(at, rest * _input(least[at]) if at in least else rest) for at, (_, rest) in enumerate(split)]
        doubtful = [(at, split[at][1] * _input(least[at] + 1)) for at in seasons]
        self._add_rows(sure, doubtful, reserved=bounds + 2 * len(seasons))
        self._add_changes()
        self._add_members()
        self._add_seasons(seasons, least, len(community.typical))
        # In the time that one reaction takes. A library's function is not vector code.
        slow = (self.code["op"] >= Op.FLOOR).sum()
        self.cost = len(self.rows) + (len(self.members) + len(self.code)) / 2 + 20 * slow

    def _add_rows(self, sure: list[Rest], doubtful: list[Rest], reserved: int) -> None:
        rests, columns = sure + doubtful, self.reactions.one
        program = Assembler(reserved, lambda leaf: leaf.key + self.now * (leaf.kind == "time"))
        program.span(rest for _, rest in rests)
        self.values, self.code = program.values(), program.code()
        self.values[columns] = 1
        for name in ("out", "a", "b", "c"):
            self.code[name] = _place(self.code[name])
        self.low, self.high = len(self.values), len(self.values) + columns
        self.length = _place(self.high + columns + len(rests))
        spare = _place(self.high + columns + np.arange(len(rests))).tolist()
        self._sums = _chain(spare[: len(sure)], SURE) + _chain(spare[len(sure) :], DOUBT)
        rows = []
        for (at, rest), sums in zip(rests, self._sums, strict=True):
            row, factor = self.reactions.rows[at], columns if rest is ONE else program.register(rest)
            rows.append((row.constant, _place(row.first), _place(row.second), _place(factor), *sums))
        self.rows = np.array(rows, _ROW)

    def _add_changes(self) -> None:
        jumps = [list(row.jump.items()) for row in self.reactions.rows]
        changes = [
            (by, _place(column), *self._sums[at]) for at, own in enumerate(jumps) for column, by in own
        ]
        self.changes, width = np.array(changes, _CHANGE), max(map(len, jumps))
        padded = (own + [(0, 0)] * (width - len(own)) for own in jumps)
        self.jumps = np.array(
            [
                [(by, _place(at), _place(self.low + at), _place(self.high + at)) for at, by in own]
                for own in padded
            ],
            _JUMP,
        )

    def _add_members(self) -> None:
        members = [
            (weight, _place(pool), _place(pool) if at else NOTHING, _place(column))
            for members, pool in self.reactions.pools.items()
            for at, (column, weight) in enumerate(zip(*members, strict=True))
        ]
        self.members = np.array(members, _MEMBER)

    def _add_seasons(self, seasons: dict[int, Formula], least: dict[int, int], inputs: int) -> None:
        program, sums = Assembler(inputs, lambda leaf: leaf.key), self._sums[len(self.reactions.rows) :]
        program.span(seasons.values())
        rows = [
            (at, program.register(season), _place(least[at]), _place(least[at] + 1), *own)
            for (at, season), own in zip(seasons.items(), sums, strict=True)
        ]
        self.seasons = np.array(rows, _SEASON)
        self.season_code, self.season_values = program.code(), program.values()


def _chain(places: list[int], total: int) -> list[tuple[int, int]]:
    """The rows of a running sum before and after each term. It starts from NOTHING, and ends in `total`."""
    return list(pairwise([NOTHING, *places[:-1], total])) if places else []


def _input(register: int) -> Formula:
    return symbol("count", "", Reads.DENSITIES, register)


def _place(register: int | Ints) -> Ints:
    return VALUES + LANES * np.asarray(register)


_tables = per_community(4)(_Tables)


def suit(community: Community, size: float, start: Ints) -> bool:
    """Lanes cost more with each reaction, and thinning costs more the smaller the counts are."""
    reactions, tuning = len(network.tables(community, size).reactions.rows), network.TUNING
    most = tuning.lanes_cost * (1 + 7 / math.sqrt(start.mean() + 1))
    if not 0 < reactions <= most or start.sum() > tuning.lanes_until * reactions**2 / 2:
        return False
    return (fixed := _tables(community, size)).is_separable and bool(fixed.cost <= most)


def make_lanes(community: Community, size: float) -> Lanes:
    fixed, state = _tables(community, size), np.zeros(1, _STATE)
    spare = np.zeros(fixed.length + 8)
    block = spare[-spare.ctypes.data % 64 // 8 :][: fixed.length]  # on a cache line's boundary
    block[VALUES : _place(fixed.low)] = fixed.values.repeat(LANES)
    state["now"], state["low"], state["high"] = _place(fixed.now), _place(fixed.low), _place(fixed.high)
    state["one"], state["inputs"] = _place(fixed.network.reactions.one), len(community.typical)
    state["most_individuals"] = network.TUNING.lanes_until * len(fixed.network.reactions.rows) ** 2
    state["most_events"] = network.TUNING.lanes_events
    return Lanes(
        block=block,
        rows=fixed.rows,
        changes=fixed.changes,
        jumps=fixed.jumps,
        sums=np.zeros(len(fixed.rows)),
        members=fixed.members,
        code=fixed.code,
        seasons=fixed.seasons,
        season_code=fixed.season_code,
        season_values=np.tile(fixed.season_values, (3, 1)),
        lanes=np.zeros(LANES, _LANE),
        state=state,
    )
