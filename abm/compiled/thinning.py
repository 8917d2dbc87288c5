"""Thinning: the best method for small and middling counts, at a cost per event that ignores the types.

Ceilings a little above the counts bound every rate. Candidates come at the bounds' constant total
rate, and each is accepted with the chance true rate / bound. A window of k candidates therefore lasts
Gamma(k) / total, and all but the last lie uniformly within it, so no candidate needs a time of its own.
"""

import math
from typing import Any

import numpy as np

from abm.compiled import wheel
from abm.compiled.course import EXPLODED, Course, conclude, record, sample_due, total
from abm.compiled.jit import boolean, helper, if_below, inline, int64
from abm.compiled.random import Word, bits, gamma, locate, step
from abm.compiled.tally import WINDOW, Tally, check_loss, fire, note_firing, rate, sum_pools

_REBUILD = 8  # candidates that cost as much as rebuilding one row


@inline
def _bound_rates(tally: Tally, width: float) -> float:
    """Put margins around the counts, and return the total bound on the rates."""
    for column in range(tally.pace[0].columns):
        count, kind = tally.counts[column], tally.kinds[column]
        margin = np.floor(width * (math.sqrt(count) + 1)) if count > 0 or kind.refills else 0.0
        tally.high[column] = count + margin
        tally.low[column] = max(count - margin, 0.0) if kind.food else 0.0
        tally.alarm[column] = max(tally.low[column], 1.0)
    sum_pools(tally, tally.high)
    sum_pools(tally, tally.low)
    bound = 0.0
    for at in range(len(tally.rows) - 1):
        tally.weights[at] = rate(tally.rows[at], tally.high, tally.low)
        bound += tally.weights[at]
    return bound


@inline
def rebuild(tally: Tally, course: Course, true_rate: float) -> None:
    pace, reactions = tally.pace[0], len(tally.rows) - 1
    # Where margins would swamp the true rate with rejections, it is cheaper to have none.
    width = pace.margin
    while _bound_rates(tally, width) > true_rate * _REBUILD * reactions and width > 0:
        width = 0.0
    pace.spokes, pace.bound = wheel.build(tally.spokes, tally.weights, int64(0), reactions)
    for at in range(reactions):
        tally.rows[at].reach = tally.weights[at] / tally.rows[at].constant
    ceiling = total(course, tally.high)
    pace.room = course.clock[0].cap - ceiling
    pace.window = int(min(WINDOW, ceiling + 2 * _REBUILD * reactions))
    pace.waste = 0


@inline
def _draw(tally: Tally, course: Course, limit: int, plain: bool) -> tuple[int, int]:
    """Try up to `limit` candidates, until a count leaves its bounds or reaches 0. Return (tried, rejected).

    This is the hot loop. `plain` says that no reaction saturates or changes two columns.
    """
    counts, rows, changes, high, alarm = tally.counts, tally.rows, tally.changes, tally.high, tally.alarm
    spokes, used, log, taken = tally.spokes, tally.pace[0].spokes, tally.log, tally.taken
    rng, zero = course.rng, tally.pace[0].columns + 1
    a, b, c, d = rng[0], rng[1], rng[2], rng[3]
    tried, accepted = 0, 0.0
    while tried < limit:
        word, a, b, c, d = step(a, b, c, d)
        chosen, chance = wheel.spin(spokes, 0, used, word)
        row, place = rows[chosen], np.uint64(tried)
        tried += 1
        # A rejected candidate changes the counts by 0, which is cheaper than a branch that goes either way.
        needed = chance * row.reach if plain else chance * row.reach * (row.half + counts[row.food])
        by = if_below(needed, counts[row.first] * counts[row.second], row.by if plain else 1.0)
        log[place], taken[place], accepted = chosen, by, accepted + abs(by)
        if plain:
            column = row.column
            counts[row.pool] += by * row.share
            count = counts[column] = counts[column] + by
            if count > high[column] or (count < alarm[column] and by):
                break
        else:
            for at in range(changes.shape[1]):
                change = changes[chosen, at]
                counts[change.value] += by * change.by
            gain, loss = row.gain, row.loss
            counts[gain] += by * (gain != zero)
            counts[loss] -= by * (loss != zero)
            if counts[gain] > high[gain] or (counts[loss] < alarm[loss] and by):
                break
    rng[0], rng[1], rng[2], rng[3] = a, b, c, d
    return tried, tried - int(accepted)


@inline
def _fired(tally: Tally, candidate: int) -> Any:
    """The row that a candidate of this window fired; if it was rejected, the one that changes nothing."""
    return tally.rows[int64(tally.log[candidate]) if tally.taken[candidate] else len(tally.rows) - 1]


@helper
def _look_inside(tally: Tally, course: Course, key: Word, tried: int, span: float, horizon: float) -> int:
    """Record the samples within the window just drawn, and undo what lies past the horizon.

    Returns how many candidates stand. Their times depend on `key` alone, so all grids agree.
    """
    clock, no_rank, back = course.clock[0], int64(0), int64(-1)
    kept = tried
    if clock.t + span > horizon:
        kept = locate(course.spare, key, tried - 1, (horizon - clock.t) / span, no_rank)[0]
        for at in range(kept, tried):
            fire(tally, _fired(tally, at), tally.counts, back)
            clock.events -= tally.taken[at] != 0
    first = clock.sample
    while sample_due(course, min(clock.t + span, horizon)):
        clock.sample += 1
    for column in range(tally.pace[0].columns):
        tally.earlier[column] = tally.counts[column]
    standing = kept
    for sample in range(clock.sample - 1, first - 1, -1):
        before = locate(course.spare, key, tried - 1, (course.times[sample] - clock.t) / span, no_rank)[0]
        while standing > before:
            standing -= 1
            fire(tally, _fired(tally, standing), tally.earlier, back)
        record(course, sample, tally.earlier)
    for at in range(kept if len(course.journal) else 0):
        share = locate(course.spare, key, tried - 1, 1.0, at + 1)[1]
        note_firing(tally, course, _fired(tally, at), clock.t + span * share)
    return kept


@inline
def window(tally: Tally, course: Course, horizon: float) -> bool:
    """Run one window. Returns whether the bounds are still valid, and still worth keeping."""
    clock, pace, counts = course.clock[0], tally.pace[0], tally.counts
    limit = min(pace.window, 1.1 * pace.bound * (horizon - clock.t) + 8 if clock.brief else np.inf)
    if pace.room < 0:  # then only the last candidate may pass the cap, so that its time is known
        limit = min(limit, clock.cap + 1 - total(course, counts))
    if pace.plain:  # two calls, so that each copy of the loop is compiled without the other's work
        tried, rejected = _draw(tally, course, int(limit), boolean(True))
    else:
        tried, rejected = _draw(tally, course, int(limit), boolean(False))
    clock.events += tried - rejected
    span, key = gamma(course.rng, tried) / pace.bound, bits(course.rng)
    end = clock.t + span
    if end > horizon or sample_due(course, end) or len(course.journal):  # noqa: SIM102
        if _look_inside(tally, course, key, tried, span, horizon) < tried:
            clock.t = horizon
            return False
    clock.t = end
    last = _fired(tally, tried - 1)
    check_loss(tally, course, last)
    if pace.room < 1 and total(course, counts) > clock.cap:
        conclude(course, EXPLODED)
    pace.waste += rejected + 4 * _REBUILD
    valid = counts[last.gain] <= tally.high[last.gain] and counts[last.loss] >= tally.low[last.loss]
    return valid and pace.waste < _REBUILD * len(tally.rows)
