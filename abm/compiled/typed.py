"""The kernel for typed communities. It moves between thinning and leaps as the counts rise and fall.

The choice looks only at the past, and both methods are exact from any state, so their mix is too.
"""

import math

from abm.compiled import thinning
from abm.compiled.course import (
    FOUNDER,
    INTERVENTION,
    Course,
    goes_on,
    make_kernel,
    note,
    record,
    sample_due,
    total,
)
from abm.compiled.jit import helper, inline
from abm.compiled.leaps import leap
from abm.compiled.tally import Tally, rate, sum_pools
from abm.lives import ANYONE
from ecology.arrays import Ints

_REST = 32  # rebuilds of thinning before leaps get another try


@helper
def _set_count(tally: Tally, course: Course, column: int, count: int, cause: int) -> None:
    change, t = count - int(tally.counts[column]), course.clock[0].t
    tally.counts[column] = count
    for _ in range(min(abs(change), len(course.journal))):
        note(course, t, cause, column if change < 0 else -1, ANYONE, change < 0, column if change > 0 else -1)


@inline
def _resize(tally: Tally, course: Course, column: int, count: int) -> None:
    _set_count(tally, course, column, count, INTERVENTION)


@inline
def _begin(tally: Tally, course: Course, start: Ints) -> None:
    tally.pace[0].rest, tally.pace[0].span = 0, 0.0
    for column in range(len(start)):
        tally.counts[column] = 0 if len(course.journal) else start[column]
        if len(course.journal):
            _set_count(tally, course, column, start[column], FOUNDER)


@inline
def _observe(tally: Tally, course: Course) -> None:
    record(course, course.clock[0].sample, tally.counts)
    course.clock[0].sample += 1


@inline
def _should_leap(tally: Tally, course: Course, true_rate: float) -> bool:
    pace, everyone = tally.pace[0], total(course, tally.counts)
    if pace.rest > 0 or everyone < pace.leap_from:
        pace.rest, pace.span = max(pace.rest - 1, 0), 0.0
        return False
    if pace.span == 0:  # a first guess, which the rounds then tune
        pace.span = (math.sqrt(everyone + 1) + pace.leap_worth) / true_rate
    elif pace.span * true_rate < pace.leap_worth:
        pace.rest = _REST
    return pace.rest == 0


@inline
def _advance(tally: Tally, course: Course, horizon: float) -> None:
    while goes_on(course, horizon):
        sum_pools(tally, tally.counts)
        true_rate = 0.0
        for at in range(len(tally.rows) - 1):
            true_rate += rate(tally.rows[at], tally.counts, tally.counts)
        if true_rate == 0:  # nothing can happen before the horizon
            while sample_due(course, horizon):
                _observe(tally, course)
            course.clock[0].t = horizon
        elif _should_leap(tally, course, true_rate):
            leap(tally, course, horizon)
        else:
            thinning.rebuild(tally, course, true_rate)
            valid = True
            while valid and goes_on(course, horizon):
                valid = thinning.window(tally, course, horizon)


run = make_kernel("typed", _begin, _advance, _resize, _observe)
