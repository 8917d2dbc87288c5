"""What both kernels that keep only counts do with them, between events."""

import math

from abm.compiled.jit import helper, inline
from abm.compiled.network import Network
from abm.compiled.run import FOUNDER, INTERVENTION, Run, note, write_sample
from abm.lives import ANYONE
from ecology.basics.arrays import Ints


@helper
def _set_count(network: Network, run: Run, column: int, count: int, cause: int) -> None:
    change, t = count - int(network.counts[column]), run.clock[0].t
    network.counts[column] = count
    for _ in range(min(abs(change), len(run.event_log))):
        note(run, t, cause, column if change < 0 else -1, ANYONE, change < 0, column if change > 0 else -1)


@inline
def resize(network: Network, run: Run, column: int, count: int) -> None:
    _set_count(network, run, column, count, INTERVENTION)


@inline
def begin(network: Network, run: Run, start: Ints) -> None:
    pace = network.pace[0]
    pace.rest, pace.span, pace.stretch, pace.until = 0, 0.0, 1.0, math.inf
    for column in range(len(start)):
        is_noted = len(run.event_log) > 0 and not run.clock[0].resumed
        network.counts[column] = 0 if is_noted else start[column]
        if is_noted:
            _set_count(network, run, column, start[column], FOUNDER)


@inline
def observe(network: Network, run: Run) -> None:
    write_sample(run, run.clock[0].sample, network.counts)
    run.clock[0].sample += 1
