"""The state of a typed community as counts, with bounds around them. Thinning and leaps share it."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from abm.compiled import wheel
from abm.compiled.course import Course, emptied, note
from abm.compiled.jit import inline, int64
from abm.lives import ANY_ELDER, ANYONE, CAUSES
from ecology.arrays import Array, Floats
from ecology.community import Community
from ecology.reactions import NOBODY, Reactions

WINDOW = 8192  # the most candidates in one window of thinning

# `gain` and `loss` point at the value ZERO where there is none. `column` is one of the two, changed `by` ±1.
_ROW = np.dtype(
    [(name, "f8") for name in ("reach", "by", "constant", "half", "upper", "lower", "budget")]
    + [(name, "u4") for name in ("first", "second", "food", "gain", "loss", "column")]
    + [("parent", "i4"), ("cause", "i4"), ("fired", "i8")],
    align=True,
)
_CHANGE = np.dtype([("by", "f8"), ("value", "u8")])
_MEMBER = np.dtype([("pool", "u4"), ("column", "u4"), ("weight", "f8")])
_KIND = np.dtype([("refills", "?"), ("food", "?")])
_PACE = np.dtype(
    [(name, "f8") for name in ("bound", "room", "span", "leap_from", "leap_worth", "leap_reach")]
    + [(name, "i8") for name in ("columns", "window", "waste", "rest", "spokes", "plain")]
)


class Tuning(NamedTuple):
    """When to leap. These affect the speed alone, and never the law."""

    leap_from: float = 100  # × reactions² individuals
    leap_worth: float = 12  # × reactions events in a round
    leap_reach: float = 1.3  # unsure candidates expected over a round's planned span


TUNING = Tuning()


class Tally(NamedTuple):
    counts: Floats  # every value of `ecology.reactions`: the columns, ONE, ZERO and the pools
    low: Floats
    high: Floats
    alarm: Floats  # a count below this ends a window of thinning
    kinds: Array  # per column
    rows: Array  # the reactions, and then one that changes nothing
    changes: Array  # (row, what it adds to which pools), padded so that no loop's length varies
    members: Array  # of the pools
    weights: Floats  # the rows' bounds, as rounded for the wheel
    spokes: Array
    log: Array  # the window's candidates, as rows
    earlier: Floats  # the columns, wound back to a sample's time
    pace: Array  # one record


@lru_cache(maxsize=4)
def spelt(community: Community, size: float) -> tuple[Reactions, Array, Array, Array, Array]:
    """The reactions, with their rows, changes, pool members and column kinds as arrays."""
    reactions = Reactions(community, size)
    one, zero = reactions.one, reactions.zero
    members = [(at, *member) for pool, at in reactions.pools.items() for member in zip(*pool, strict=True)]
    shares: list[list[tuple[float, int]]] = [[] for _ in range(one)]
    for pool, column, weight in members:
        shares[column].append((weight, pool))
    rows, changes = [], []
    for constant, first, second, half, food, gain, loss, parent, cause in reactions.rows:
        ends = [zero if column == NOBODY else column for column in (gain, loss)]
        by, column = (-1, loss) if gain == NOBODY else (1, gain)
        rows.append(
            (
                0,
                by,
                constant,
                half,
                0,
                0,
                0,
                first,
                second,
                food,
                *ends,
                column,
                parent,
                CAUSES.index(cause),
                0,
            )
        )
        sides = [
            (sign, column) for sign, column in ((1, gain), (-1, loss)) if column != NOBODY and gain != loss
        ]
        changes.append([(sign * weight, value) for sign, column in sides for weight, value in shares[column]])
    rows.append((0, 0, 0, 1, 0, 0, 0, zero, zero, zero, zero, zero, zero, NOBODY, 0, 0))
    width = max(map(len, changes), default=0)
    padded = np.array([row + [(0.0, one)] * (width - len(row)) for row in [*changes, []]], _CHANGE)
    table, pooled = np.array(rows, _ROW), np.array(members, _MEMBER)

    kinds = np.zeros(one + 2, _KIND)
    kinds["refills"][table["gain"][table["gain"] != table["parent"]]] = True
    kinds["food"][table["food"][table["food"] < one]] = True
    kinds["food"][pooled["column"][np.isin(pooled["pool"], table["food"])]] = True
    return reactions, table, padded, pooled, kinds


def make_tally(community: Community, size: float) -> Tally:
    reactions, rows, changes, members, kinds = spelt(community, size)
    values = np.zeros(reactions.zero + 1 + len(reactions.pools))
    values[reactions.one] = 1
    pace = np.zeros(1, _PACE)
    pace["columns"] = reactions.one
    pace["plain"] = not kinds["food"].any() and all(NOBODY in (row.gain, row.loss) for row in reactions.rows)
    pace["leap_from"] = TUNING.leap_from * len(reactions.rows) ** 2
    pace["leap_worth"], pace["leap_reach"] = TUNING.leap_worth * len(reactions.rows), TUNING.leap_reach
    return Tally(
        counts=values,
        low=values.copy(),
        high=values.copy(),
        alarm=np.zeros(reactions.zero + 1),
        kinds=kinds,
        rows=rows.copy(),
        changes=changes,
        members=members,
        weights=np.zeros(len(rows)),
        spokes=np.zeros(len(rows) * wheel.ROOM, np.uint32),
        log=np.zeros(WINDOW, np.uint32),
        earlier=np.zeros(reactions.zero + 1),
        pace=pace,
    )


@inline
def rate(row: Any, members: Floats, food: Floats) -> float:
    """A reaction's rate. It rises with `members` and falls with `food`, so bounds on them bound it."""
    return row.constant * members[row.first] * members[row.second] / (row.half + food[row.food])


@inline
def sum_pools(tally: Tally, values: Floats) -> None:
    """Sum the pools afresh from their columns, so that rounding cannot build up in them."""
    for pool in range(tally.pace[0].columns + 2, len(values)):
        values[pool] = 0.0
    for at in range(len(tally.members)):
        member = tally.members[at]
        values[member.pool] += member.weight * values[member.column]


@inline
def fire(tally: Tally, row: Any, columns: Floats, times: int) -> None:
    """Change the columns, but not the pools. Negative `times` undo firings."""
    columns[row.gain] += times
    columns[row.loss] -= times
    columns[tally.pace[0].columns + 1] = 0.0


@inline
def check_loss(tally: Tally, course: Course, row: Any) -> None:
    """Call with the firing that ends a window or a round: no other can empty a column."""
    if row.loss < tally.pace[0].columns and tally.counts[row.loss] == 0:
        emptied(course, tally.counts, row.loss)


@inline
def note_firing(tally: Tally, course: Course, row: Any, t: float) -> None:
    """Write a firing in the journal. Members of a column are alike, so no slot is named."""
    gain, loss, slot = int64(row.gain), int64(row.loss), ANYONE
    if row.parent >= 0:
        note(course, t, row.cause, row.parent, ANYONE, False, gain)
        gain, slot = tally.pace[0].columns, ANY_ELDER if gain == loss else ANYONE
    leaves, enters = loss < tally.pace[0].columns, gain < tally.pace[0].columns
    if leaves or enters:
        note(course, t, row.cause, loss if leaves else -1, slot, leaves, gain if enters else -1)
