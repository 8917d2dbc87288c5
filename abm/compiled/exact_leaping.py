"""Exact leaps: the best method for large counts, at a cost that grows as their square root.

Within margins around the counts, each reaction's rate lies between `lower` and `upper`. So it is a
sure Poisson stream of rate `lower`, plus an unsure one of rate `upper - lower` that is thinned. A round
ends at the first unsure proposal, or when a sure stream overruns the budget that keeps the counts
within their margins, or after a planned span. Each is a stopping time, so the distribution is exact.
"""

import math

import numpy as np

from abm.compiled.jit import boolean, helper, inline, int64
from abm.compiled.network import (
    Network,
    bound_factors,
    check_loss,
    fire,
    note_firing,
    propensity,
    total_propensity,
)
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
from abm.compiled.run import Run, check_levels, leeway, needs_cap, sample_due, total, write_sample

_NONE = -1


@inline
def _set_margins(network: Network, t: float, span: float) -> float:
    """Give each stream a budget for this span, bound the rates, and return the unsure rate."""
    columns, reactions = network.pace[0].columns, len(network.rows) - 1
    for column in range(columns):
        network.high[column] = network.low[column] = network.counts[column]
    for at in range(reactions):
        row = network.rows[at]
        expected = propensity(row, network.counts) * span
        row.budget = np.floor(expected + 3 * math.sqrt(expected))
        network.low[row.loss] -= row.budget
        for jump in network.jumps[row.jumps : row.jumps_end]:
            network.high[jump.value] += row.budget * max(jump.by, 0.0)
    # A floor of 0 makes all of a column's losses unsure, so it can only empty as a round ends.
    for column in range(columns + 2):
        network.low[column] = max(network.low[column], 0.0)
    bound_factors(network, t, t + span, boolean(False))
    unsure = 0.0
    for at in range(reactions):
        row = network.rows[at]
        row.lower, row.upper = propensity(row, network.low), propensity(row, network.high)
        unsure += row.upper - row.lower
    return unsure


@inline
def _draw_sure(network: Network, run: Run, span: float) -> tuple[float, int]:
    """Draw each sure stream's firings. An overrun shortens the span; return it, and who overran."""
    overran = _NONE
    for at in range(len(network.rows) - 1):
        row = network.rows[at]
        row.fired = poisson(run.rng, row.lower * span)
        if row.fired > row.budget:
            share = order_statistic(run.rng, int(row.budget) + 1, row.fired)
            row.fired, overran, span = int(row.budget), at, span * share
            for earlier in range(at):
                network.rows[earlier].fired = binomial(run.rng, network.rows[earlier].fired, share)
    return span, overran


@inline
def _try_unsure(network: Network, run: Run, unsure: float) -> int:
    """Pick an unsure proposal's reaction, and accept it by the state that it meets."""
    left = uniform(run.rng) * unsure
    for at in range(len(network.rows) - 1):
        row = network.rows[at]
        if left < row.upper - row.lower:
            return at if row.lower + left < propensity(row, network.counts) else _NONE
        left -= row.upper - row.lower
    return _NONE


@helper
def _look_inside(network: Network, run: Run, key: Word, span: float, end: float, cut: bool) -> None:
    """Record the samples up to `end`, and if the round is `cut` there, undo what lies past it.

    The sure firings' times depend on `key` alone, so all grids agree.
    """
    clock = run.clock[0]
    while sample_due(run, end):
        share = (run.times[clock.sample] - clock.t) / span
        for column in range(network.pace[0].columns):
            network.earlier[column] = network.counts[column]
        for at in range(len(network.rows) - 1):
            row = network.rows[at]
            before = locate(run.spare, key ^ mix(at), row.fired, share, int64(0))[0]
            fire(network, row, network.earlier, before - row.fired)
        write_sample(run, clock.sample, network.earlier)
        clock.sample += 1
    for at in range(len(network.rows) - 1):
        row, kept = network.rows[at], network.rows[at].fired
        if cut:
            kept = locate(run.spare, key ^ mix(at), row.fired, (end - clock.t) / span, int64(0))[0]
            fire(network, row, network.counts, kept - row.fired)
            clock.events += kept - row.fired
        for rank in range(1, min(kept, len(run.event_log)) + 1):
            share = locate(run.spare, key ^ mix(at), row.fired, 1.0, rank)[1]
            note_firing(network, run, row, clock.t + span * share)


@inline
def leap(network: Network, run: Run, horizon: float) -> None:
    """Run one round of at most `pace.span`, and tune that for the next."""
    clock, pace = run.clock[0], network.pace[0]
    planned = min(pace.span, clock.pause - clock.t)
    unsure = _set_margins(network, clock.t, planned)
    ceiling = total(run, network.high)
    most = ceiling + clock.most_young - 1  # the event that ends the round may add a litter to that
    # The cap, a threshold, a target or an invalid rate must be met at a known time.
    if (
        needs_cap(run, most)
        or ceiling > clock.cap
        or not unsure < np.inf
        or (clock.levels and leeway(run, network.low, network.high) < 1)
    ):
        pace.span = planned / 4
        return
    # The unsure rate grows in step with the span, so this steers their product to `leap_reach`.
    pace.span = min(max(2 * planned, pace.span), planned * math.sqrt(pace.leap_reach / (unsure * planned)))
    waited = exponential(run.rng) / unsure
    span, last = _draw_sure(network, run, min(planned, waited))
    end = clock.pause if span == clock.pause - clock.t else clock.t + span
    for at in range(len(network.rows) - 1):
        fire(network, network.rows[at], network.counts, network.rows[at].fired)
        clock.events += network.rows[at].fired
    key = bits(run.rng)
    if end > horizon or sample_due(run, end) or len(run.event_log):
        _look_inside(network, run, key, span, min(end, horizon), end > horizon)
    clock.t = min(end, horizon)
    if end > horizon:
        return
    if last == _NONE and waited < planned:
        total_propensity(network, end)
        last = _try_unsure(network, run, unsure)
    if last != _NONE:
        fire(network, network.rows[last], network.counts, int64(1))
        clock.events += 1
        if len(run.event_log):
            note_firing(network, run, network.rows[last], end)
        check_loss(network, run, network.rows[last])
        if most >= clock.cap or clock.levels:
            check_levels(run, network.counts)
