"""Thinning: the best method for small and middling counts, at a cost per event that ignores the types.

Ceilings a little above the counts bound every rate. Proposals come at the bounds' constant total
rate, and each is accepted with the chance true rate / bound. A window of k proposals therefore lasts
Gamma(k) / total, and all but the last lie uniformly within it, so no proposal needs a time of its own.
"""

import math
from typing import Any

import numpy as np

from abm.compiled import lookup
from abm.compiled.jit import fma, helper, inline, int64, never_inline, select
from abm.compiled.network import (
    GENERAL,
    MASS_ACTION,
    SIMPLE,
    WINDOW,
    Network,
    bound_factors,
    check_loss,
    fire,
    note_firing,
    propensity,
)
from abm.compiled.program import execute
from abm.compiled.random import Word, bits, gamma, locate, step
from abm.compiled.run import (
    FAULT,
    Run,
    births_to,
    check_levels,
    leeway,
    needs_cap,
    sample_due,
    total,
    write_sample,
)
from ecology.basics.arrays import Floats
from ecology.formulas.stretches import LENIENT_BELOW, fit_stretch

_REBUILD = 8  # proposals that cost as much as rebuilding one row
_DOUBTFUL = 12.0  # proposals in one stretch of time, each of which ends a window


@inline
def _set_margins(network: Network, width: float, refill: bool) -> None:
    for column in range(network.pace[0].columns):
        count, kind = network.counts[column], network.kinds[column]
        margin = np.floor(width * (math.sqrt(count) + 1)) if count > 0 or (refill and kind.refills) else 0.0
        network.high[column] = math.inf if kind.is_tally else count + margin
        # A window ends anyway when a column empties, so a formula need not be bounded at its pole there.
        network.low[column] = max(count - margin, min(count, 1.0)) if kind.is_read else 0.0
        network.alarm[column] = max(network.low[column], 1.0)


@helper
def _bound_rates(network: Network, t: float, stretch: float) -> tuple[float, float]:
    """The total bound on the rates, and the part of it in which a proposal would need its own time."""
    never_inline()
    bound_factors(network, t, t + stretch, 0 < stretch < LENIENT_BELOW)
    bound = doubt = 0.0
    for at in range(len(network.rows) - 1):
        row = network.rows[at]
        weight = network.weights[at] = propensity(row, network.high)
        bound += weight
        if row.timed and weight != 0:
            doubt += weight * (1 - network.low[row.factor] / network.high[row.factor])
    return bound, doubt


@inline
def _fit_margins(network: Network, run: Run, true_rate: float) -> None:
    """Narrow them while a rate might be invalid within them, or they would swamp the true rate."""
    pace, most = network.pace[0], true_rate * _REBUILD * (len(network.rows) - 1)
    width, root = pace.margin, math.sqrt(total(run, network.counts)) + 1
    while True:
        _set_margins(network, width, width == pace.margin)
        if _bound_rates(network, run.clock[0].t, 0.0)[0] <= most or width == 0:
            return
        width = width / 4 if width * root >= 4 else 0.0


@helper
def _looseness(network: Network, t: float, stretch: float) -> float:
    bound, doubt = _bound_rates(network, t, stretch)
    return doubt * stretch / _DOUBTFUL if bound < math.inf else math.inf


@inline
def rebuild(network: Network, run: Run, true_rate: float) -> None:
    pace, reactions = network.pace[0], len(network.rows) - 1
    _fit_margins(network, run, true_rate)
    if pace.timed:
        pace.until, pace.stretch = fit_stretch(_looseness, network, run.clock[0].t, pace.stretch)
    pace.entries, pace.bound = lookup.build(network.entries, network.weights, int64(0), reactions)
    for at in range(reactions):
        row = network.rows[at]
        row.reach = network.weights[at] / row.constant
        row.least, row.most = network.low[row.factor], network.high[row.factor]
    ceiling = total(run, network.high)
    most = ceiling + run.clock[0].most_young - 1  # a window's last event may take a count past its ceiling
    needs_cap(run, most)
    pace.room = run.clock[0].cap - most
    pace.window = int(min(WINDOW, ceiling + 2 * _REBUILD * reactions))
    pace.waste = 0


@inline
def _draw_mass_action(network: Network, run: Run, limit: int) -> tuple[int, int, float]:
    """As `_draw`, with the pools in registers. In memory, each proposal would wait for the last's store."""
    counts, rows, pace, rng = network.counts, network.rows, network.pace[0], run.rng
    entries, used, log, taken = network.entries, pace.entries, network.log, network.taken
    high, alarm, pool_a, pool_b = network.high, network.alarm, counts[pace.pool_a], counts[pace.pool_b]
    a, b, c, d = rng[0], rng[1], rng[2], rng[3]
    tried, accepted = 0, 0.0
    while tried < limit:
        word, a, b, c, d = step(a, b, c, d)
        chosen, chance = lookup.choose(entries, 0, used, word)
        row, place = rows[chosen], np.uint64(tried)
        tried += 1
        actors, column = counts[row.first], row.column
        # One of the rate's three terms is not 0. With one on each side, the two pools are read in parallel.
        needed = fma(-actors * row.meets_a, pool_a, chance * row.reach)
        by = select(needed < fma(actors * row.meets_b, pool_b, actors * counts[row.plain]), row.by, 0.0)
        pool_a, pool_b = fma(by, row.share_a, pool_a), fma(by, row.share_b, pool_b)
        log[place], taken[place], accepted = chosen, by, accepted + min(abs(by), 1.0)
        count = counts[column] = counts[column] + by
        if count > high[column] or (count < alarm[column] and by):
            break
    rng[0], rng[1], rng[2], rng[3] = a, b, c, d
    counts[pace.pool_a], counts[pace.pool_b] = pool_a, pool_b
    return tried, tried - int(accepted), math.inf


@inline
def _draw(network: Network, run: Run, limit: int, kind: int) -> tuple[int, int, float]:
    """Try up to `limit` proposals, until a count leaves its bounds or reaches 0.

    This is the hot loop. A factor's formula is evaluated only where its bounds do not settle a proposal.
    If that takes the proposal's time, the window ends. Returns how many were tried and rejected, and what
    the last one's factor then has to exceed.
    """
    counts, rows, changes = network.counts, network.rows, network.changes
    high, alarm = network.high, network.alarm
    entries, used, log, taken = network.entries, network.pace[0].entries, network.log, network.taken
    rng, zero = run.rng, network.pace[0].columns + 1
    a, b, c, d = rng[0], rng[1], rng[2], rng[3]
    tried, accepted, doubtful = 0, 0.0, math.inf
    while tried < limit:
        word, a, b, c, d = step(a, b, c, d)
        chosen, chance = lookup.choose(entries, 0, used, word)
        row, place = rows[chosen], np.uint64(tried)
        tried += 1
        needed, encounters = chance * row.reach, counts[row.first] * counts[row.second]
        rate = encounters * row.least
        if (rate <= needed) & (needed < encounters * row.most):
            if row.timed:
                log[place], taken[place], doubtful = chosen, 0.0, needed / encounters
                break
            execute(network.code, row.code, row.code_end, counts)
            rate = encounters * counts[row.factor]
        # A rejected proposal changes the counts by 0, which is cheaper than a branch that goes either way.
        by = select(needed < rate, 1.0 if kind == GENERAL else row.by, 0.0)
        log[place], taken[place], accepted = chosen, by, accepted + min(abs(by), 1.0)
        if kind != GENERAL:
            column = row.column
            counts[row.pool] += by * row.share
            count = counts[column] = counts[column] + by
            if count > high[column] or (count < alarm[column] and by):
                break
        else:
            gain, loss, is_over = row.gain, row.loss, False
            counts[gain] += by * row.young
            counts[loss] -= by * (loss != zero)
            for at in range(changes.shape[1]):
                change = changes[chosen, at]
                counts[change.value] += by * change.by
                is_over |= (counts[change.value] > high[change.value]) & (change.value < zero)
            if is_over or counts[gain] > high[gain] or (counts[loss] < alarm[loss] and by):
                break
    rng[0], rng[1], rng[2], rng[3] = a, b, c, d
    return tried, tried - int(accepted), doubtful


@inline
def _fired(network: Network, proposal: int) -> Any:
    """The row that a proposal of this window fired; if it was rejected, the one that changes nothing."""
    return network.rows[int64(network.log[proposal]) if network.taken[proposal] else len(network.rows) - 1]


@inline
def _undo(network: Network, proposal: Any, columns: Floats) -> None:
    row, taken = network.rows[network.log[proposal]], network.taken[proposal]
    if network.pace[0].kind != GENERAL:
        columns[row.column] -= taken
    elif taken:
        fire(network, row, columns, int64(-1))


@inline
def _settle(network: Network, run: Run, proposal: int, t: float, needed: float) -> None:
    """Judge the proposal that ends a window, now that its time is known."""
    chosen, counts = network.log[proposal], network.counts
    row, counts[network.pace[0].values] = network.rows[chosen], t
    execute(network.code, row.code, row.code_end, counts)
    if needed < counts[row.factor] < math.inf:
        network.taken[proposal] = 1.0 if network.pace[0].kind == GENERAL else row.by
        run.clock[0].events += 1
        fire(network, row, counts, int64(1))
        for change in network.changes[chosen]:
            counts[change.value] += change.by * (change.value >= network.pace[0].columns)  # the pools
    elif not counts[row.factor] < math.inf:
        run.clock[0].status = FAULT


@helper
def _look_inside(network: Network, run: Run, key: Word, tried: int, span: float, horizon: float) -> int:
    """Record the samples within the window just drawn, and undo what lies past the horizon.

    Returns how many proposals stand. Their times depend on `key` alone, so all grids agree.
    """
    clock, no_rank = run.clock[0], int64(0)
    kept = tried
    if clock.t + span > horizon:
        kept = locate(run.spare, key, tried - 1, (horizon - clock.t) / span, no_rank)[0]
        for at in range(kept, tried):
            _undo(network, np.uint64(at), network.counts)
            clock.events -= network.taken[at] != 0
    first = clock.sample
    while sample_due(run, min(clock.t + span, horizon)):
        clock.sample += 1
    for column in range(network.pace[0].columns):
        network.earlier[column] = network.counts[column]
    standing = kept
    for sample in range(clock.sample - 1, first - 1, -1):
        before = locate(run.spare, key, tried - 1, (run.times[sample] - clock.t) / span, no_rank)[0]
        while standing > before:
            standing -= 1
            _undo(network, np.uint64(standing), network.earlier)
        write_sample(run, sample, network.earlier)
    for at in range(kept if len(run.event_log) else 0):
        share = locate(run.spare, key, tried - 1, 1.0, at + 1)[1]
        note_firing(network, run, _fired(network, at), clock.t + span * share)
    return kept


@inline
def window(network: Network, run: Run, horizon: float) -> bool:
    """Run one window. Returns whether the bounds are still valid, and still worth keeping."""
    clock, pace, counts = run.clock[0], network.pace[0], network.counts
    limit = min(pace.window, 1.1 * pace.bound * (min(clock.pause, pace.until) - clock.t) + 8)
    if pace.room < 0:  # then only the last proposal may pass the cap, so that its time is known
        limit = min(limit, births_to(run, clock.cap + 1 - total(run, counts)))
    if clock.levels:  # likewise
        limit = min(limit, leeway(run, counts, counts))
    if pace.kind == MASS_ACTION:
        tried, rejected, doubtful = _draw_mass_action(network, run, int(limit))
    elif pace.kind == SIMPLE:  # two calls, so that each loop is compiled without the other's work
        tried, rejected, doubtful = _draw(network, run, int(limit), int64(SIMPLE))
    else:
        tried, rejected, doubtful = _draw(network, run, int(limit), int64(GENERAL))
    clock.events += tried - rejected
    span, key = gamma(run.rng, tried) / pace.bound, bits(run.rng)
    end = clock.t + span
    if doubtful < math.inf and end <= horizon:
        _settle(network, run, tried - 1, end, doubtful)
    if end > horizon or sample_due(run, end) or len(run.event_log):  # noqa: SIM102
        if _look_inside(network, run, key, tried, span, horizon) < tried:
            clock.t = horizon
            return False
    clock.t = end
    last = _fired(network, tried - 1)
    check_loss(network, run, last)
    if pace.room < 1 or clock.levels:
        check_levels(run, counts)
    pace.waste += rejected + 4 * _REBUILD * (doubtful == math.inf and tried < WINDOW)
    valid = True
    for jump in network.jumps[last.jumps : last.jumps_end]:
        valid &= network.low[jump.value] <= counts[jump.value] <= network.high[jump.value]
    return valid and (
        pace.waste < 2 * _REBUILD * len(network.rows) or (doubtful < math.inf and pace.waste < pace.window)
    )
