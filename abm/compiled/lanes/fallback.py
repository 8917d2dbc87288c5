"""The scalar fallback, for what a lane needs now and then: a sample, a loss, a change, a new replicate."""

import math

import numpy as np

from abm.compiled import counting
from abm.compiled.course import make_world_changer
from abm.compiled.jit import (
    as_float,
    as_word,
    boolean,
    helper,
    highest_bit,
    inline,
    int64,
    kernel,
    never_inline,
    reread,
)
from abm.compiled.lanes import vector
from abm.compiled.lanes.alone import run_alone
from abm.compiled.lanes.tables import CHANCE, DOUBT, EVENTS, LANES, NEXT, RNG, STOP, SURE, VALUES, Lanes, T
from abm.compiled.network import Network, check_loss, fire, note_firing
from abm.compiled.program import enclose, execute
from abm.compiled.reference import by_reference
from abm.compiled.run import (
    FAULT,
    FINISHED,
    HANDED_ON,
    RUNNING,
    STOPPED,
    Run,
    check_levels,
    conclude,
    emptied,
    finish,
    sample_due,
    set_out,
    total,
)
from abm.job import DONE
from abm.job import STOP as STOP_SIGNAL
from ecology.formulas.stretches import LENIENT_BELOW, fit_stretch

_NO_EVENT = math.inf  # as a lane's CHANCE
_FEW = 5  # lanes, which are faster one at a time
_DOUBTFUL = 6.0  # proposals in one stretch of time
_change_world = make_world_changer(counting.resize)


@helper
def _take_up(lanes: Lanes, network: Network, run: Run, lane: int) -> None:
    """Copy a lane into the run and the network, where the code that all kernels share can see it."""
    never_inline()
    block = lanes.block
    clock, own = run.clock[0], lanes.lanes[lane]
    clock.replicate, clock.sample, clock.status = own.replicate, own.sample, RUNNING
    clock.t, clock.events = block[T + lane], block[EVENTS + lane]
    for at in range(4):
        run.rng[at] = as_word(block[RNG + at * LANES + lane])
    for column in range(network.pace[0].columns):
        network.counts[column] = block[VALUES + column * LANES + lane]
    for slot in range(len(run.now)):
        run.now[slot] = block[lanes.state[0].now + slot * LANES + lane]


@helper
def _put_down(lanes: Lanes, network: Network, run: Run, lane: int) -> None:
    """The reverse, with new limits on the counts: no loss, target or cap can be met within them."""
    never_inline()
    block, state, counts, clock = lanes.block, lanes.state[0], network.counts, run.clock[0]
    own, columns = lanes.lanes[lane], network.pace[0].columns
    own.replicate, own.sample = clock.replicate, clock.sample
    block[T + lane], block[EVENTS + lane] = clock.t, clock.events
    for at in range(4):
        block[RNG + at * LANES + lane] = as_float(run.rng[at])
    for slot in range(len(run.now)):
        block[state.now + slot * LANES + lane] = run.now[slot]
    room = (min(clock.cap, state.most_individuals) - total(run, counts)) // columns
    for column in range(columns):
        at, count = column * LANES + lane, counts[column]
        block[VALUES + at], block[state.low + at] = count, min(count, 1.0)
        block[state.high + at] = count + room if count else 0.0
    for condition in run.conditions[: len(run.conditions) if clock.levels else 0]:
        own_columns, summed = run.condition_columns[condition.start : condition.stop], 0.0
        for column in own_columns:
            summed += counts[column]
        for column in own_columns:
            low, high = state.low + column * LANES + lane, state.high + column * LANES + lane
            if condition.threshold > 0:
                block[low] = max(
                    block[low], counts[column] - (summed - condition.threshold - 1) // len(own_columns)
                )
            block[high] = min(
                block[high], counts[column] + np.floor((condition.target - summed - 1) / len(own_columns))
            )


@inline
def _is_idle(lanes: Lanes, lane: int) -> bool:
    encounters = 0.0
    for row in lanes.rows:
        encounters += lanes.block[row.first + lane] * lanes.block[row.second + lane]
    return encounters == 0


@helper
def _looseness(lanes: Lanes, t: float, stretch: float) -> float:
    """Bound the seasons of the lane that is `in_hand`."""
    block, state, low, high = lanes.block, lanes.state[0], lanes.season_values[1], lanes.season_values[2]
    lane, low[0], high[0], doubt = state.in_hand, t, t + stretch, 0.0
    enclose(lanes.season_code, int64(0), len(lanes.season_code), low, high, boolean(False))
    for season in lanes.seasons:
        row, width = lanes.rows[season.reaction], high[season.result] - low[season.result]
        doubt += width * row.constant * max(block[row.first + lane] * block[row.second + lane], 1.0)
        block[season.least + lane], block[season.doubt + lane] = low[season.result], width
    state.looseness = doubt * stretch / _DOUBTFUL
    is_hopeless = not doubt < math.inf and stretch < LENIENT_BELOW
    return 0.0 if is_hopeless else state.looseness


@helper
def _bound_seasons(lanes: Lanes, lane: int, t: float) -> bool:
    """Bound them for as long a time as leaves few proposals in doubt.

    False if the run needs thinning, which skips idle times and can tell whether anyone meets an invalid rate.
    """
    never_inline()
    if _is_idle(lanes, lane):
        return False
    own, state = lanes.lanes[lane], lanes.state[0]
    for slot in range(1, state.inputs):
        lanes.season_values[1, slot] = lanes.season_values[2, slot] = lanes.block[
            state.now + lane + slot * LANES
        ]
    state.in_hand = lane
    own.until, own.stretch = fit_stretch(_looseness, lanes, t, own.stretch)
    return state.looseness <= 1


@helper
def _settle(lanes: Lanes, lane: int) -> int:
    """Judge a proposal in the doubtful part of a seasonal rate. Returns its reaction, or else -1."""
    block, values, now = lanes.block, lanes.season_values[0], lanes.state[0].now + lane
    chance, values[0] = block[CHANCE + lane] - block[SURE + lane], block[NEXT + lane]
    for slot in range(1, lanes.state[0].inputs):
        values[slot] = block[now + slot * LANES]
    execute(lanes.season_code, int64(0), len(lanes.season_code), values)
    for season in lanes.seasons:
        before, after = block[season.before + lane], block[season.after + lane]
        if before <= chance < after:
            share = (chance - before) / (after - before)
            needed = block[season.least + lane] + block[season.doubt + lane] * share
            return season.reaction if needed < values[season.result] else -1
    return -1


@inline
def _take_stock(lanes: Lanes, network: Network, run: Run, lane: int) -> None:
    """After a count has passed its limit."""
    counts, state = network.counts, lanes.state[0]
    for column in range(network.pace[0].columns):
        if counts[column] == 0 < lanes.block[state.low + column * LANES + lane]:
            emptied(run, counts, column)
    check_levels(run, counts)


@inline
def _sample(lanes: Lanes, run: Run, lane: int, before: float) -> None:
    """Record the samples before a time, and note when the lane must next stop."""
    own, block = lanes.lanes[lane], lanes.block
    while own.sample < len(run.times) and run.times[own.sample] < before:
        for column in range(run.counts.shape[2]):
            run.counts[own.replicate, own.sample, column] = block[VALUES + column * LANES + lane]
        for tally in range(run.tallies.shape[2]):
            place = VALUES + (run.counts.shape[2] + tally) * LANES + lane
            run.tallies[own.replicate, own.sample, tally] = block[place]
        own.sample += 1
    block[STOP + lane] = min(own.pause, run.times[own.sample]) if own.sample < len(run.times) else own.pause


@inline
def _pause(lanes: Lanes, network: Network, run: Run, lane: int) -> None:
    """Go to the lane's pause. Its event would come later, and is dropped: the future has no memory."""
    own, clock = lanes.lanes[lane], run.clock[0]
    clock.t = own.pause
    if run.timeline[own.step, 0] == clock.t:
        own.step = _change_world(network, run, own.step)
    if clock.t == clock.ends:
        conclude(run, FINISHED)
    if len(lanes.seasons) and clock.status == RUNNING:
        _put_down(lanes, network, run, lane)
        if not _bound_seasons(lanes, lane, clock.t):
            conclude(run, HANDED_ON)
    own.pause = min(run.timeline[own.step, 0], clock.ends, own.until)


@helper
def _begin(lanes: Lanes, network: Network, run: Run, lane: int) -> None:
    """Give a lane the next replicate. If there is none, the last lane moves into its place."""
    never_inline()
    state, block, own = lanes.state[0], lanes.block, lanes.lanes[lane]
    if state.started == len(run.rows):
        state.active -= 1
        lanes.lanes[lane] = lanes.lanes[state.active]
        for row in range(0, len(block), LANES):
            block[row + lane] = block[row + state.active]
        return
    own.step = set_out(run, state.started)
    counting.begin(network, run, run.starts[run.clock[0].replicate])
    state.started += 1
    own.pause, own.until, own.stretch = run.clock[0].t, math.inf, 1.0
    _put_down(lanes, network, run, lane)
    block[NEXT + lane], block[CHANCE + lane], block[STOP + lane] = own.pause, _NO_EVENT, own.pause


@helper
def _end(lanes: Lanes, network: Network, run: Run, lane: int) -> None:
    never_inline()
    clock, counts = run.clock[0], network.counts
    if clock.status == HANDED_ON:
        origin = run.origins[clock.replicate]
        origin.t, origin.sample, origin.events = clock.t, clock.sample, clock.events
        origin.step = lanes.lanes[lane].step
        for column in range(run.handed.shape[1]):
            run.handed[clock.replicate, column] = counts[column]
    while clock.status != HANDED_ON and sample_due(run, np.nextafter(clock.t, np.inf)):
        counting.observe(network, run)
    finish(run, counts)
    _begin(lanes, network, run, lane)


@helper
def _attend(lanes: Lanes, network: Network, run: Run, lane: int) -> None:
    never_inline()
    block, own, state, clock = lanes.block, lanes.lanes[lane], lanes.state[0], run.clock[0]
    _take_up(lanes, network, run, lane)
    _take_stock(lanes, network, run, lane)
    if total(run, network.counts) > state.most_individuals or clock.events >= state.most_events:
        conclude(run, HANDED_ON)
    if not block[SURE + lane] + block[DOUBT + lane] < math.inf and clock.t < own.pause:
        conclude(run, FAULT)
    if clock.status == RUNNING:
        pauses = not block[NEXT + lane] < own.pause or clock.t == own.pause  # as when it has just begun
        _sample(lanes, run, lane, own.pause if pauses else block[NEXT + lane])
        clock.sample = own.sample
        if pauses:
            _pause(lanes, network, run, lane)
        else:
            _make_event(lanes, network, run, lane)
    if clock.status == RUNNING:
        _put_down(lanes, network, run, lane)
        _sample(lanes, run, lane, clock.t)
        block[NEXT + lane], block[CHANCE + lane] = clock.t, _NO_EVENT
    elif clock.status < STOPPED:
        _end(lanes, network, run, lane)


@inline
def _make_event(lanes: Lanes, network: Network, run: Run, lane: int) -> None:
    """The event that the lane has drawn, just as the vector code would make it."""
    block, clock, chosen = lanes.block, run.clock[0], 0
    clock.t = block[NEXT + lane]
    if block[CHANCE + lane] < block[SURE + lane]:
        while not block[CHANCE + lane] < block[lanes.rows[chosen].after + lane]:
            chosen += 1
    else:
        chosen = _settle(lanes, lane)
    if chosen >= 0:
        row = network.rows[chosen]
        fire(network, row, network.counts, int64(1))
        clock.events += 1
        if len(run.event_log):
            note_firing(network, run, row, clock.t)
        check_loss(network, run, row)
        check_levels(run, network.counts)
        if total(run, network.counts) > lanes.state[0].most_individuals:
            conclude(run, HANDED_ON)


@inline
def _resolve(lanes: Lanes, lane: int) -> bool:
    """Settle a doubtful proposal, and leave its event to the vector code. False if that cannot make it."""
    block, chosen = lanes.block, _settle(lanes, lane)
    if chosen < 0:
        block[CHANCE + lane] = _NO_EVENT
    elif block[lanes.rows[chosen].before + lane] < block[lanes.rows[chosen].after + lane]:
        block[CHANCE + lane] = block[lanes.rows[chosen].before + lane]
    else:
        return False
    return True


@inline
def _next_stretch(lanes: Lanes, run: Run, lane: int) -> bool:
    """Pass a pause at which only the seasons' bounds run out. False if it is more than that."""
    own, t = lanes.lanes[lane], lanes.lanes[lane].pause
    change = min(run.timeline[own.step, 0], run.clock[0].ends)
    if t == change or not _bound_seasons(lanes, lane, t):
        return False
    own.pause = min(change, own.until)
    _sample(lanes, run, lane, t)
    lanes.block[NEXT + lane], lanes.block[CHANCE + lane] = t, _NO_EVENT
    return True


@inline
def _fall_back(lanes: Lanes, network: Network, run: Run, lane: int) -> None:
    """What comes often is done in place."""
    block, t, pause = lanes.block, lanes.block[NEXT + lane], lanes.lanes[lane].pause
    is_routine = (
        block[STOP + lane] > -math.inf
        and block[SURE + lane] + block[DOUBT + lane] < math.inf
        and block[EVENTS + lane] < lanes.state[0].most_events
        and not len(run.event_log)
    )
    is_done = False
    if is_routine and t < pause:
        is_done = block[CHANCE + lane] < block[SURE + lane] or _resolve(lanes, lane)
        _sample(lanes, run, lane, t)
    elif is_routine and t >= pause > block[T + lane]:
        is_done = _next_stretch(lanes, run, lane)
    if not is_done:
        _attend(lanes, network, run, lane)


@inline
def _report(lanes: Lanes, run: Run) -> None:
    """This is where progress is shown and Ctrl-C is heard."""
    state, clock = lanes.state[0], run.clock[0]
    done = run.rows[state.started - 1] + 1.0 - state.active
    for lane in range(state.active):
        done += (lanes.block[T + lane] - clock.begins) / (clock.ends - clock.begins)
    run.signals[DONE] = done
    if reread(run.signals, STOP_SIGNAL):
        clock.status = STOPPED


def _simulate(whole_lanes: Lanes, whole_network: Network, whole_run: Run) -> None:
    lanes, network, run = by_reference(whole_lanes), by_reference(whole_network), by_reference(whole_run)
    state, steps = lanes.state[0], 0
    state.active, state.started = min(LANES, len(run.rows)), 0
    for lane in range(state.active):
        _begin(lanes, network, run, lane)
    while state.active and run.clock[0].status < STOPPED:
        if state.active <= _FEW and not (len(lanes.seasons) or len(run.event_log)):
            for lane in range(state.active):
                run_alone(lanes, lane)
        vector.sum_propensities(lanes, state.active)
        # A run that keeps an event log is alone, in lane 0, and has each event made in scalar code.
        needy = vector.draw(lanes, state.active) | np.uint64(len(run.event_log) > 0)
        while needy and run.clock[0].status < STOPPED:
            lane = highest_bit(needy)  # from the top, so that a lane which moves down has been seen to
            needy ^= np.uint64(1) << np.uint64(lane)
            _fall_back(lanes, network, run, lane)
        vector.fire(lanes, state.active)
        steps += 1
        if steps % 1024 == 0 and run.clock[0].status < STOPPED:
            _report(lanes, run)


simulate = kernel(__name__, _simulate)
