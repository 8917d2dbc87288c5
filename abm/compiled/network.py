"""A typed community as a reaction network: counts, with bounds around them. Thinning and leaps share it."""

from typing import Any, NamedTuple

import numpy as np

from abm.compiled import lookup
from abm.compiled.jit import inline, int64
from abm.compiled.program import enclose, execute
from abm.compiled.run import Run, emptied, note
from abm.lives import ANY_ELDER, ANYONE, CAUSES, SAME_PARENT
from ecology.basics.arrays import Array, Floats, record
from ecology.caching import per_community
from ecology.community import Community
from ecology.formulas.program import Assembler
from ecology.formulas.tree import ONE, symbols
from ecology.rates.reactions import NOBODY, Reactions
from ecology.variables import TIME

WINDOW = 512  # the most proposals in one window of thinning. A sample has to undo half of one

# A row takes one from `loss`, and adds `young` to `gain`. These point at the value ZERO where there is none,
# and `factor` at ONE. Its `jumps` are all that it does to the columns, since a litter may enter several.
# In a simple network each row changes one `column` `by` some number, and so at most one `pool`, by `share`
# times as much.
# A `timed` row's factor reads the time itself. Under mass action there are no factors and at most two pools,
# a and b. `second` is then one that the row `meets`, or else it is `plain`.
_ROW = record(
    floats="reach by young share least most constant upper lower budget meets_a meets_b share_a share_b",
    indices="first second column pool gain loss factor plain",
    integers="code code_end timed parent cause fired jumps jumps_end",
)
_CHANGE = record(floats="by", indices="value")
_MEMBER = record(floats="weight", indices="pool column")
_KIND = np.dtype([("refills", "?"), ("is_read", "?"), ("is_tally", "?")])  # read by a formula
# If any row is timed, thinning's bounds hold for a `stretch` of time, `until` its end.
_PACE = record(
    floats="bound margin room stretch until span leap_from leap_worth leap_reach",
    integers="columns values code_end timed window waste rest entries kind pool_a pool_b",
)


class Tuning(NamedTuple):
    """When to use each method. These affect the speed alone, and never the distribution."""

    leap_from: float = 600  # × reactions² individuals
    leap_worth: float = 25  # × reactions events in a round
    leap_reach: float = 1.2  # unsure proposals expected over a round's planned span
    lanes_cost: float = 14  # the most reactions for lanes, at large counts
    lanes_until: float = 1500  # × reactions² individuals, past which a run leaves its lane
    lanes_events: float = 2e6  # and so it does after these: a long run alone is faster by thinning


TUNING = Tuning()


class Network(NamedTuple):
    counts: (
        Floats  # the values of `Reactions` (the columns, ONE, ZERO and the pools), `now`, and the registers
    )
    low: Floats
    high: Floats
    alarm: Floats  # a count below this ends a window of thinning
    kinds: Array  # per column
    rows: Array  # the reactions, and then one that changes nothing
    code: Array  # for all the factors at once, and then for each alone
    jumps: Array
    changes: Array  # (row, what it adds to the pools and to further columns), padded so that no loop varies
    members: Array  # of the pools
    weights: Floats  # the rows' bounds, as rounded for the lookup table
    entries: Array
    log: Array  # the window's proposals, as rows
    taken: Floats  # 0 for those that were rejected
    earlier: Floats  # the columns, wound back to a sample's time
    pace: Array  # one record


class Tables:
    """The parts of a network that never change."""

    def __init__(self, community: Community, size: float) -> None:
        self.reactions = reactions = Reactions(community, size, tallied=True)
        one, zero = reactions.one, reactions.zero
        self.values = zero + 1 + len(reactions.pools)
        members = [
            (weight, at, column)
            for pool, at in reactions.pools.items()
            for column, weight in zip(*pool, strict=True)
        ]
        self.members = np.array(members, _MEMBER)
        self.rows = rows = np.zeros(len(reactions.rows) + 1, _ROW)
        rows[["first", "second", "gain", "loss", "column", "pool"]] = zero
        rows["parent"], rows["factor"] = NOBODY, one
        for name in ("constant", "first", "second", "parent"):
            rows[name][:-1] = [getattr(reaction, name) for reaction in reactions.rows]
        rows["cause"][:-1] = [CAUSES.index(reaction.cause) for reaction in reactions.rows]
        self._add_changes(members)
        self._add_factors()
        entered = [column for row in reactions.rows for column, _ in row.gains if column != row.parent]
        self.kinds["refills"][entered] = True
        self.kinds["is_tally"][len(community.columns) : one] = True
        one_column = all(len(row.gains) + (row.loss != NOBODY) == 1 for row in reactions.rows)
        self.simple = one_column and self.changes.shape[1] <= 1
        self.is_mass_action = (
            not self.has_factors and len(reactions.pools) <= 2 and rows["first"].max() <= zero
        )
        self._add_two_pools()

    def _add_two_pools(self) -> None:
        rows, zero, pools = self.rows, self.reactions.zero, self.reactions.pools.values()
        self.pools, rows["plain"] = [*pools, zero, zero][:2], np.minimum(rows["second"], zero)
        for name, pool in zip("ab", pools, strict=False):
            rows[f"meets_{name}"] = rows["second"] == pool
            rows[f"share_{name}"] = rows["share"] * (rows["pool"] == pool)

    def _add_changes(self, members: list[tuple[float, int, int]]) -> None:
        zero, changes = self.reactions.zero, []
        shares: list[list[tuple[float, int]]] = [[] for _ in range(self.reactions.one)]
        for weight, pool, column in members:
            shares[column].append((weight, pool))
        jumps = list[tuple[int, int]]()
        for row, reaction in zip(self.rows, self.reactions.rows, strict=False):
            own = [(by, column) for column, by in reaction.gains] + [(-1, reaction.loss)] * (
                reaction.loss != NOBODY
            )
            row["jumps"], row["jumps_end"] = len(jumps), len(jumps) + len(own)
            jumps += own
            if own:
                row["by"], row["column"] = own[0]
                row["share"], row["pool"] = [*shares[own[0][1]], (0, zero)][0]
            row["gain"], row["young"] = reaction.gains[0] if reaction.gains else (zero, 0)
            row["loss"] = zero if reaction.loss == NOBODY else reaction.loss
            in_pools = [
                (by * weight, pool) for column, by in reaction.jump.items() for weight, pool in shares[column]
            ]
            changes.append([*own[1 : len(reaction.gains)], *in_pools])
        self.jumps = np.array(jumps, _CHANGE)
        width = max(map(len, changes), default=0)
        self.changes = np.array([row + [(0.0, zero)] * (width - len(row)) for row in [*changes, []]], _CHANGE)

    def _add_factors(self) -> None:
        reactions, reserved = self.reactions, self.values + len(self.reactions.community.typical)
        program = Assembler(reserved, lambda symbol: symbol.key + self.values * (symbol.kind == "time"))
        factors = list(dict.fromkeys(row.factor for row in reactions.rows if row.factor is not ONE))
        timed = {factor: TIME.label in symbols(factor) for factor in factors}
        self.code_end = program.span(factors)[1]
        for row, reaction in zip(self.rows, reactions.rows, strict=False):
            if reaction.factor is not ONE:
                row["code"], row["code_end"] = program.span([reaction.factor])
                row["factor"], row["timed"] = program.register(reaction.factor), timed[reaction.factor]
        self.code, self.registers, self.has_factors = program.code(), program.values(), bool(factors)
        self.registers[reactions.one] = 1
        read = [symbol.key for symbol in symbols(*factors) if symbol.kind == "count"]
        self.kinds = np.zeros(reactions.zero + 1, _KIND)
        self.kinds["is_read"][[value for value in read if value < reactions.one]] = True
        self.kinds["is_read"][self.members["column"][np.isin(self.members["pool"], read)]] = True


tables = per_community(4)(Tables)
MASS_ACTION, SIMPLE, GENERAL = range(3)  # the kinds of network, each with a hot loop of its own


def make_network(community: Community, size: float) -> Network:
    fixed = tables(community, size)
    columns, reactions = fixed.reactions.one, len(fixed.reactions.rows)
    pace = np.zeros(1, _PACE)
    pace["columns"], pace["values"], pace["code_end"] = columns, fixed.values, fixed.code_end
    pace["timed"] = fixed.rows["timed"].any()
    pace["kind"] = GENERAL if not fixed.simple else MASS_ACTION if fixed.is_mass_action else SIMPLE
    pace["pool_a"], pace["pool_b"] = fixed.pools
    # × √count. Wider wastes proposals, and narrower rebuilds sooner, the more so the more columns there are.
    pace["margin"] = 1.2 + 0.15 * np.log(len(community.columns))
    pace["leap_from"] = TUNING.leap_from * reactions**2
    pace["leap_worth"], pace["leap_reach"] = TUNING.leap_worth * reactions, TUNING.leap_reach
    return Network(
        counts=fixed.registers.copy(),
        low=fixed.registers.copy(),
        high=fixed.registers.copy(),
        alarm=np.zeros(columns + 2),
        kinds=fixed.kinds,
        rows=fixed.rows.copy(),
        code=fixed.code,
        jumps=fixed.jumps,
        changes=fixed.changes,
        members=fixed.members,
        weights=np.zeros(reactions + 1),
        entries=np.zeros((reactions + 1) * lookup.ROOM, np.uint32),
        log=np.zeros(WINDOW, np.uint32),
        taken=np.zeros(WINDOW),
        earlier=np.zeros(columns + 2),
        pace=pace,
    )


@inline
def propensity(row: Any, values: Floats) -> float:
    """It rises with each of its values, so their bounds bound it. A factor counts only where it is met."""
    encounters = values[row.first] * values[row.second]
    return row.constant * encounters * values[row.factor] if encounters > 0 else 0.0


@inline
def sum_pools(network: Network, values: Floats) -> None:
    """Sum the pools afresh from their columns, so that rounding cannot build up in them."""
    for pool in range(network.pace[0].columns + 2, network.pace[0].values):
        values[pool] = 0.0
    for at in range(len(network.members)):
        member = network.members[at]
        values[member.pool] += member.weight * values[member.column]


@inline
def total_propensity(network: Network, t: float) -> float:
    network.counts[network.pace[0].values] = t
    sum_pools(network, network.counts)
    execute(network.code, int64(0), network.pace[0].code_end, network.counts)
    total = 0.0
    for at in range(len(network.rows) - 1):
        total += propensity(network.rows[at], network.counts)
    return total


@inline
def bound_factors(network: Network, t: float, until: float, lenient: bool) -> None:
    """From the columns' bounds, bound the pools, and the factors over a stretch of time."""
    network.low[network.pace[0].values], network.high[network.pace[0].values] = t, until
    sum_pools(network, network.high)
    sum_pools(network, network.low)
    enclose(network.code, int64(0), network.pace[0].code_end, network.low, network.high, lenient)


@inline
def fire(network: Network, row: Any, columns: Floats, times: int) -> None:
    """Change the columns, but not the pools. Negative `times` undo firings."""
    for at in range(row.jumps, row.jumps_end):
        jump = network.jumps[np.uint64(at)]
        columns[jump.value] += times * jump.by


@inline
def check_loss(network: Network, run: Run, row: Any) -> None:
    """Call with the firing that ends a window or a round: no other can empty a column."""
    if row.loss < network.pace[0].columns and network.counts[row.loss] == 0:
        emptied(run, network.counts, row.loss)


@inline
def note_firing(network: Network, run: Run, row: Any, t: float) -> None:
    """Write a firing in the event log. Members of a column are alike, so no slot is named."""
    loss, slot, gain = (
        int64(row.loss) if row.loss < network.pace[0].columns else int64(-1),
        int64(ANYONE),
        int64(-1),
    )
    for at in range(row.jumps, row.jumps_end - (loss >= 0)):
        gain = int64(network.jumps[at].value)
        for _ in range(int(network.jumps[at].by) if row.parent >= 0 else 0):
            note(run, t, row.cause, row.parent, slot, False, gain)
            slot = int64(SAME_PARENT)
    if row.parent >= 0:
        slot, gain = int64(ANY_ELDER if slot == SAME_PARENT else ANYONE), int64(-1)
    if loss >= 0 or gain >= 0:
        note(run, t, row.cause, loss, slot, loss >= 0, gain)
