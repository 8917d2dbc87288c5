"""Take a run through its timeline: events up to each change of the world, and then that change."""

from collections.abc import Callable
from typing import Any

import numpy as np

from abm.compiled import pulses
from abm.compiled.jit import helper, inline, int64, kernel
from abm.compiled.reference import by_reference
from abm.compiled.run import (
    FINISHED,
    INTERVENTION,
    INVALID_PATH,
    INVALID_PULSE,
    PATH_TOO_SHORT,
    RUNNING,
    STOPPED,
    WHAT,
    Run,
    check_condition,
    check_levels,
    conclude,
    finish,
    has_members,
    sample_due,
    set_out,
    take_environment,
)
from ecology.world.steps import INVALID

UNNOTED = int64(-1)  # as a cause: the event log has the change already


@inline
def _never(state: Any, run: Run, pulse: Any) -> bool:
    return False


def make_world_changer(
    resize: Callable[..., None], one_by_one: Callable[..., bool] = _never
) -> Callable[[Any, Run, int], int]:
    """`resize(state, run, column, count, cause)` brings in newcomers, or removes members at random.

    `one_by_one(state, run, pulse)` may carry out a pulse in its own way, and says whether it has.
    """

    @helper
    def change_world(state: Any, run: Run, at: int) -> int:
        """Take every step of the timeline that is due now, and return the next one's index."""
        clock, counts, timeline, intervened, prepared = run.clock[0], state.counts, run.timeline, False, at
        while timeline[at, 0] == clock.t and clock.status == RUNNING:
            what = int(timeline[at, WHAT])
            take_environment(run, at)
            if what <= INVALID:
                clock.status = INVALID_PATH if what == INVALID else PATH_TOO_SHORT
                return at
            if what >= 0:
                for condition in range(0 if intervened else len(run.conditions)):
                    run.conditions[condition].present = has_members(run, counts, condition)
                pulse, intervened, prepared = run.pulses[what], True, max(prepared, at)
                # The projections of one time all read the counts before any of them acts.
                while timeline[prepared, 0] == clock.t and timeline[prepared, WHAT] >= 0:
                    other = run.pulses[int(timeline[prepared, WHAT])]
                    if prepared > at and not other.projects:
                        break
                    if not (other.ready or pulses.prepare(run, counts, other)):
                        clock.status, clock.pulse = INVALID_PULSE, int(timeline[prepared, WHAT])
                        return at
                    prepared += 1
                clock.pulse = what
                if not one_by_one(state, run, pulse):
                    pulses.draw(run, counts, pulse)
                    cause = UNNOTED if pulse.routes else INTERVENTION
                    for column in run.listed[pulse.hit : pulse.hit_end]:
                        resize(state, run, column, int(run.after[column]), cause)
            at += 1
        for condition in range(len(run.conditions) if intervened else 0):
            if run.conditions[condition].present:
                check_condition(run, counts, condition)
        if intervened:
            check_levels(run, counts)
        return at

    return change_world


def make_kernel(
    module: str,
    begin: Callable[..., None],
    advance: Callable[..., None],
    resize: Callable[..., None],
    observe: Callable[..., None],
    one_by_one: Callable[..., bool] = _never,
) -> Callable[[Any, Run], None]:
    """Build a kernel from its four parts, each of which takes (state, run, ...).

    `begin(start)` sets up the founders. `advance(horizon)` makes events until the horizon or the end
    of the run, and records the samples before that. `observe()` records the next sample.
    `resize` and `one_by_one` are for `make_world_changer`. `state.counts` starts with the columns.
    """

    change_world = make_world_changer(resize, one_by_one)

    def replicates(whole_state: Any, whole_run: Run) -> None:
        state, run = by_reference(whole_state), by_reference(whole_run)
        clock = run.clock[0]
        for place in range(len(run.rows)):
            at = set_out(run, place)
            begin(state, run, run.starts[clock.replicate])
            while clock.status == RUNNING:
                due = run.timeline[at, 0]
                clock.pause = min(due, clock.ends) if clock.brief else due
                advance(state, run, min(due, clock.ends))
                if due > clock.ends:
                    conclude(run, FINISHED)
                elif clock.status == RUNNING:
                    at = change_world(state, run, at)
            while clock.status < STOPPED and sample_due(run, np.nextafter(clock.t, np.inf)):
                observe(state, run)
            if clock.status >= STOPPED:
                return
            finish(run, state.counts)

    return kernel(module, replicates)
