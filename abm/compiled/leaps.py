"""Exact leaps: the best method for large counts, at a cost that grows as their square root.

Within margins around the counts, each reaction's rate lies between `lower` and `upper`. So it is a
sure Poisson stream of rate `lower`, plus an unsure one of rate `upper - lower` that is thinned. A round
ends at the first unsure candidate, or when a sure stream overruns the budget that keeps the counts
within their margins, or after a planned span. Each is a stopping time, so the law is exact.
"""

import math

import numpy as np

from abm.compiled.course import EXPLODED, Course, conclude, record, sample_due, total
from abm.compiled.jit import helper, inline, int64
from abm.compiled.random import (
    Word,
    binomial,
    bits,
    exponential,
    locate,
    mix,
    order_statistic,
    poisson,
    uniform,
)
from abm.compiled.tally import Tally, check_loss, fire, note_firing, rate, sum_pools

_NONE = -1


@inline
def _set_margins(tally: Tally, span: float) -> float:
    """Give each stream a budget for this span, bound the rates, and return the unsure rate."""
    columns, reactions = tally.pace[0].columns, len(tally.rows) - 1
    for column in range(columns):
        tally.high[column] = tally.low[column] = tally.counts[column]
    for at in range(reactions):
        row = tally.rows[at]
        expected = rate(row, tally.counts, tally.counts) * span
        row.budget = np.floor(expected + 3 * math.sqrt(expected))
        tally.high[row.gain] += row.budget
        tally.low[row.loss] -= row.budget
    tally.high[columns + 1] = 0.0
    # A floor of 0 makes all of a column's losses unsure, so it can only empty as a round ends.
    for column in range(columns + 2):
        tally.low[column] = max(tally.low[column], 0.0)
    sum_pools(tally, tally.high)
    sum_pools(tally, tally.low)
    unsure = 0.0
    for at in range(reactions):
        row = tally.rows[at]
        row.lower, row.upper = rate(row, tally.low, tally.high), rate(row, tally.high, tally.low)
        unsure += row.upper - row.lower
    return unsure


@inline
def _draw_sure(tally: Tally, course: Course, span: float) -> tuple[float, int]:
    """Draw each sure stream's firings. An overrun shortens the span; return it, and who overran."""
    overran = _NONE
    for at in range(len(tally.rows) - 1):
        row = tally.rows[at]
        row.fired = poisson(course.rng, row.lower * span)
        if row.fired > row.budget:
            share = order_statistic(course.rng, int(row.budget) + 1, row.fired)
            row.fired, overran, span = int(row.budget), at, span * share
            for earlier in range(at):
                tally.rows[earlier].fired = binomial(
                    course.rng, course.spare, tally.rows[earlier].fired, share
                )
    return span, overran


@inline
def _try_unsure(tally: Tally, course: Course, unsure: float) -> int:
    """Pick an unsure candidate's reaction, and accept it by the state that it meets."""
    left = uniform(course.rng) * unsure
    for at in range(len(tally.rows) - 1):
        row = tally.rows[at]
        if left < row.upper - row.lower:
            return at if row.lower + left < rate(row, tally.counts, tally.counts) else _NONE
        left -= row.upper - row.lower
    return _NONE


@helper
def _look_inside(tally: Tally, course: Course, key: Word, span: float, end: float, cut: bool) -> None:
    """Record the samples up to `end`, and if the round is `cut` there, undo what lies past it.

    The sure firings' times depend on `key` alone, so all grids agree.
    """
    clock = course.clock[0]
    while sample_due(course, end):
        share = (course.times[clock.sample] - clock.t) / span
        for column in range(tally.pace[0].columns):
            tally.earlier[column] = tally.counts[column]
        for at in range(len(tally.rows) - 1):
            row = tally.rows[at]
            before = locate(course.spare, key ^ mix(at), row.fired, share, int64(0))[0]
            fire(tally, row, tally.earlier, before - row.fired)
        record(course, clock.sample, tally.earlier)
        clock.sample += 1
    for at in range(len(tally.rows) - 1):
        row, kept = tally.rows[at], tally.rows[at].fired
        if cut:
            kept = locate(course.spare, key ^ mix(at), row.fired, (end - clock.t) / span, int64(0))[0]
            fire(tally, row, tally.counts, kept - row.fired)
            clock.events += kept - row.fired
        for rank in range(1, min(kept, len(course.journal)) + 1):
            share = locate(course.spare, key ^ mix(at), row.fired, 1.0, rank)[1]
            note_firing(tally, course, row, clock.t + span * share)


@inline
def leap(tally: Tally, course: Course, horizon: float) -> None:
    """Run one round of at most `pace.span`, and tune that for the next."""
    clock, pace = course.clock[0], tally.pace[0]
    planned = min(pace.span, horizon - clock.t) if clock.brief else pace.span
    unsure = _set_margins(tally, planned)
    ceiling = total(course, tally.high)
    if ceiling > clock.cap:  # the cap must be passed at a known time
        pace.span = planned / 4
        return
    # The unsure rate grows in step with the span, so this steers their product to `leap_reach`.
    pace.span = planned * min(2.0, math.sqrt(pace.leap_reach / (unsure * planned)))
    waited = exponential(course.rng) / unsure
    span, last = _draw_sure(tally, course, min(planned, waited))
    end = horizon if span == horizon - clock.t else clock.t + span
    for at in range(len(tally.rows) - 1):
        fire(tally, tally.rows[at], tally.counts, tally.rows[at].fired)
        clock.events += tally.rows[at].fired
    key = bits(course.rng)
    if end > horizon or sample_due(course, end) or len(course.journal):
        _look_inside(tally, course, key, span, min(end, horizon), end > horizon)
    clock.t = min(end, horizon)
    if end > horizon:
        return
    if last == _NONE and waited < planned:
        sum_pools(tally, tally.counts)
        last = _try_unsure(tally, course, unsure)
    if last != _NONE:
        fire(tally, tally.rows[last], tally.counts, int64(1))
        clock.events += 1
        if len(course.journal):
            note_firing(tally, course, tally.rows[last], end)
        check_loss(tally, course, tally.rows[last])
        if ceiling == clock.cap and total(course, tally.counts) > clock.cap:
            conclude(course, EXPLODED)
