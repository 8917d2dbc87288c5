"""The steps of `vector` for one lane, in scalar code that rounds alike. With few lanes, this is faster."""

import math

import numpy as np

from abm.compiled.jit import as_float, as_word, helper, int64, never_inline, select
from abm.compiled.lanes.tables import EVENTS, LANES, RNG, STOP, Lanes, T
from abm.compiled.lanes.vector import from_one_to_two
from abm.compiled.logarithm import log, reduced
from abm.compiled.program import execute
from abm.compiled.random import step

_MOST_EVENTS = 1024  # before the caller hears of progress and of Ctrl-C


@helper
def run_alone(lanes: Lanes, lane: int) -> None:
    """Make a lane's events, and stop short of the first that vector code would not simply make."""
    never_inline()
    block, state, rows, jumps, sums = lanes.block[lane:], lanes.state[0], lanes.rows, lanes.jumps, lanes.sums
    a, b = as_word(block[RNG]), as_word(block[RNG + LANES])
    c, d = as_word(block[RNG + 2 * LANES]), as_word(block[RNG + 3 * LANES])
    t, stop, made, most = block[T], block[STOP], 0, min(_MOST_EVENTS, state.most_events - block[EVENTS])
    while made < most:
        for member in lanes.members:
            block[member.pool] = block[member.rest] + member.weight * block[member.count]
        if len(lanes.code):
            execute(lanes.code, int64(0), len(lanes.code), block)
        total = 0.0
        for at in range(len(rows)):
            row = rows[np.uint64(at)]
            rate = row.constant * block[row.first] * block[row.second]
            if row.factor != state.one:
                rate = select(rate > 0, rate * block[row.factor], 0.0)
            total = sums[np.uint64(at)] = total + rate
        when, e, f, g, h = step(a, b, c, d)
        which, e, f, g, h = step(e, f, g, h)
        power, s = reduced(from_one_to_two(when) - (1 - 2.0**-53))
        following, chance = t - log(power, s) / total, (from_one_to_two(which) - 1) * total
        if not (following < stop and chance < total):
            break
        a, b, c, d, t, made, chosen = e, f, g, h, following, made + 1, np.uint64(0)
        for at in range(len(rows)):
            chosen += np.uint64(sums[np.uint64(at)] <= chance)
        for at in range(jumps.shape[1]):
            jump = jumps[chosen, np.uint64(at)]
            count = block[jump.count] = block[jump.count] + jump.by
            if count < block[jump.low] or count > block[jump.high]:
                stop = -math.inf
    block[RNG], block[RNG + LANES] = as_float(a), as_float(b)
    block[RNG + 2 * LANES], block[RNG + 3 * LANES] = as_float(c), as_float(d)
    block[T], block[STOP], block[EVENTS] = t, stop, block[EVENTS] + made
