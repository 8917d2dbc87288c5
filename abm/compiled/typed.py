"""The kernel for typed communities. It moves between thinning and leaps as the counts rise and fall.

The choice looks only at the past, and both methods are exact from any state, so their mix is too.
"""

import math

from abm.compiled import thinning
from abm.compiled.counting import begin, observe, resize
from abm.compiled.course import make_kernel
from abm.compiled.exact_leaping import leap
from abm.compiled.jit import inline
from abm.compiled.network import Network, total_propensity
from abm.compiled.run import (
    FAULT,
    Run,
    goes_on,
    sample_due,
    total,
)

_REST = 32  # rebuilds of thinning before leaps get another try


@inline
def _should_leap(network: Network, run: Run, true_rate: float) -> bool:
    pace, everyone = network.pace[0], total(run, network.counts)
    if pace.rest > 0 or everyone < pace.leap_from or true_rate == 0:
        pace.rest, pace.span = max(pace.rest - 1, 0), 0.0
        return False
    if pace.span == 0:  # a first guess, which the rounds then tune
        pace.span = (math.sqrt(everyone + 1) + pace.leap_worth) / true_rate
    elif pace.span * true_rate < pace.leap_worth:
        pace.rest = _REST
    return pace.rest == 0


@inline
def _wait(network: Network, run: Run, t: float) -> None:
    while sample_due(run, t):
        observe(network, run)
    run.clock[0].t = t


@inline
def _advance(network: Network, run: Run, horizon: float) -> None:
    pace = network.pace[0]
    if len(network.rows) == 1:  # there are no events between the pulses
        if goes_on(run, horizon):
            _wait(network, run, horizon)
        return
    for slot, value in enumerate(run.now):
        network.counts[pace.values + slot] = network.low[pace.values + slot] = network.high[
            pace.values + slot
        ] = value
    while goes_on(run, horizon):
        true_rate = total_propensity(network, run.clock[0].t)
        if not true_rate < math.inf:
            run.clock[0].status = FAULT
        elif _should_leap(network, run, true_rate):
            leap(network, run, horizon)
        else:
            thinning.rebuild(network, run, true_rate)
            until, valid = min(horizon, pace.until), pace.bound > 0
            if not valid:  # nothing can happen for as long as the bounds hold
                _wait(network, run, until)
            while valid and goes_on(run, until):
                valid = thinning.window(network, run, until)


simulate = make_kernel(__name__, begin, _advance, resize, observe)
