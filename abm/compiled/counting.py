"""What both kernels that keep only counts do with them, between events."""

import math

from abm.compiled.jit import helper, inline
from abm.compiled.network import Network
from abm.compiled.run import FOUNDER, Run, note, write_sample
from abm.lives import ANYONE
from ecology.basics.arrays import Ints


@inline
def resize(network: Network, run: Run, column: int, count: int, cause: int) -> None:
    if cause >= 0 and len(run.event_log):
        _note_change(run, column, count - int(network.counts[column]), cause)
    network.counts[column] = count


@helper
def _note_change(run: Run, column: int, change: int, cause: int) -> None:
    source, target = (column, -1) if change < 0 else (-1, column)
    for _ in range(min(abs(change), len(run.event_log) + 1)):
        note(run, run.clock[0].t, cause, source, ANYONE, change < 0, target)


@inline
def begin(network: Network, run: Run, start: Ints) -> None:
    pace = network.pace[0]
    pace.rest, pace.span, pace.stretch, pace.until = 0, 0.0, 1.0, math.inf
    for column in range(len(start)):
        network.counts[column] = start[column]
        if len(run.event_log) and not run.clock[0].resumed:
            _note_change(run, column, start[column], FOUNDER)


@inline
def observe(network: Network, run: Run) -> None:
    write_sample(run, run.clock[0].sample, network.counts)
    run.clock[0].sample += 1
