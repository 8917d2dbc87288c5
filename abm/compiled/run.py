"""What all kernels do alike: start a replicate, keep to its timeline, and record what happens."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from abm.compiled.jit import helper, inline, int64, kernel, never_inline, reread
from abm.compiled.random import binomial, open_stream
from abm.compiled.reference import by_reference
from abm.job import DONE, STOP, Batch, Job, Status
from abm.lives import CAUSES, ENTRY
from ecology.basics.arrays import Array, Floats, Ints, record
from ecology.process.process import State
from ecology.world.steps import INVALID

FINISHED, EXTINCT, EXPLODED, REACHED, RUNNING = map(int64, Status)
PATH_TOO_SHORT = -1  # the run is to start over, with more of its timeline
HANDED_ON = -2  # it has outgrown its lane, and is to be resumed by another kernel
# These end the whole chunk: on request, for want of storage, at a rate that is negative or not finite, or
# because a run nears the floor that has stood in for the cap.
STOPPED, NO_ROOM, FAULT, INVALID_PATH, NEEDS_CAP = 5, 6, 7, 8, 9
FOUNDER, INTERVENTION = int64(CAUSES.index("founder")), int64(CAUSES.index("intervention"))

# A step of a timeline is the time and the environment after it, and then WHAT it is: as in
# `ecology.world.steps`, or CUT_SHORT.
WHAT, CUT_SHORT = -1, -4

_ADD, _SET, _CULL = range(3)
_INTERVENTION = record(
    floats="amount", integers="action start stop slot"
)  # an uncertain amount is at `slot` in `now`
_CONDITION = record(floats="threshold target", integers="start stop stops present")
# Steps run past `ends` and are cut back, so that a history does not depend on where it ends. They need not
# run much past a `pause`: the timeline's next step, or the end of a run too `brief` to afford that.
_CLOCK = record(
    floats="t begins ends pause cap most_young",
    integers="replicate sample events status entries brief levels resumed is_floor",
)

ORIGIN = record(floats="t", integers="sample events step")


class Run(NamedTuple):
    """A chunk in progress."""

    clock: Array  # one record
    keys: Array  # of the replicates' seeds: one row for all, or a row for each
    numbers: Ints  # which, with its key, fixes a replicate's random numbers
    rng: Array
    spare: Array  # a generator for draws that must leave `rng` alone
    starts: Ints  # the state to begin from, a row for each replicate
    nows: Floats
    handed: Ints  # the counts of those that were handed on, and where each then was
    origins: Array
    rows: Ints  # the replicates to run, by their places in the batch
    timeline: Floats
    firsts: Ints  # where each one's steps start in the timeline, or where everyone's do
    now: Floats  # the time as formulas see it, and the inputs of the environment and of the parameters
    interventions: Array
    hit: Ints  # the interventions' columns, end to end
    times: Floats
    conditions: Array
    condition_columns: Ints  # the conditions' columns, end to end
    conditions_of: Ints  # (column, its conditions), padded with -1
    signals: Floats
    event_log: Array  # empty, unless life histories are wanted
    counts: Floats
    extinction: Floats
    events: Ints
    status: Array
    ends: Floats
    finals: Floats


class Streams(NamedTuple):
    """The seed and the number that fix each replicate's random numbers. The seeds take equal turns."""

    seeds: Sequence[int]
    numbers: Ints

    def keys(self, key_of: Callable[[int], Any]) -> Array:
        """One row for all, or a row for each."""
        keys = np.array(list(map(key_of, self.seeds)))
        return keys.repeat(len(self.numbers) // len(keys), 0) if len(keys) > 1 else keys


def make_run(job: Job, state: State, streams: Streams, batch: Batch, signals: Floats, entries: int) -> Run:
    clock = np.zeros(1, _CLOCK)
    clock["is_floor"] = not job.cap.is_known  # read before the value, which another thread may be settling
    clock["cap"], clock["begins"], clock["ends"] = job.cap.value, state.now[0, 0], job.t_end
    clock["most_young"] = max(1, *(one.litter.sizes[-1] for one in job.community.species))
    interventions, stop = [], 0
    for at, one in enumerate(job.interventions):
        action, stop = ("add", "set", "cull").index(one.action), stop + len(one.columns)
        interventions.append(
            (one.amount, action, stop - len(one.columns), stop, job.process.amounts.get(at, 0))
        )
    conditions = np.zeros(len(job.conditions), _CONDITION)
    lengths = [len(condition.columns) for condition in job.conditions]
    conditions["stop"], conditions["stops"] = (
        np.cumsum(lengths),
        [condition.stops for condition in job.conditions],
    )
    conditions["start"] = conditions["stop"] - lengths
    conditions[["threshold", "target"]] = [
        (condition.threshold, condition.target) for condition in job.conditions
    ]
    clock["levels"] = any(condition.threshold or condition.target < np.inf for condition in job.conditions)
    index = {condition.name: at for at, condition in enumerate(job.conditions)}
    conditions_of = [[index[condition.name] for condition in row] for row in job.conditions_of]
    width = max(map(len, conditions_of))
    return Run(
        clock=clock,
        keys=streams.keys(lambda seed: np.random.SeedSequence(seed).generate_state(4, np.uint64)),
        numbers=streams.numbers,
        rng=np.zeros(4, np.uint64),
        spare=np.zeros(4, np.uint64),
        starts=state.counts,
        nows=state.now,
        handed=np.zeros((0, 0), np.int64),
        origins=np.zeros(0, ORIGIN),
        rows=np.arange(len(batch.status)),
        timeline=np.zeros((0, 0)),
        firsts=np.zeros(1, np.int64),
        now=state.now[0].copy(),
        interventions=np.array(interventions, _INTERVENTION),
        hit=np.array([column for one in job.interventions for column in one.columns], np.int64),
        times=np.array(job.times),
        conditions=conditions,
        condition_columns=np.array(
            [column for condition in job.conditions for column in condition.columns], np.int64
        ),
        conditions_of=np.array([row + [-1] * (width - len(row)) for row in conditions_of], np.int64),
        signals=signals,
        event_log=np.empty(entries, ENTRY),
        counts=batch.counts,
        extinction=batch.extinction,
        events=batch.events,
        status=batch.status,
        ends=batch.ends,
        finals=batch.finals,
    )


@inline
def goes_on(run: Run, horizon: float) -> bool:
    """Whether to go on toward the horizon. This is where progress is shown and Ctrl-C is heard."""
    clock = run.clock[0]
    run.signals[DONE] = clock.replicate + (clock.t - clock.begins) / (clock.ends - clock.begins)
    if reread(run.signals, STOP):
        clock.status = STOPPED
    return clock.status == RUNNING and clock.t < horizon


@inline
def sample_due(run: Run, before: float) -> bool:
    sample = run.clock[0].sample
    return sample < len(run.times) and run.times[sample] < before


@inline
def write_sample(run: Run, sample: int, counts: Floats) -> None:
    replicate = run.clock[0].replicate
    for column in range(run.counts.shape[2]):
        run.counts[replicate, sample, column] = counts[column]


@inline
def total(run: Run, counts: Floats) -> float:
    everyone = 0.0
    for column in range(run.counts.shape[2]):
        everyone += counts[column]
    return everyone


@inline
def note(run: Run, t: float, cause: int, source: int, slot: int, leaves: bool, target: int) -> None:
    """Write an entry in the event log; see `abm.lives.ENTRY`."""
    clock = run.clock[0]
    if clock.entries == len(run.event_log):
        clock.status = NO_ROOM
        return
    entry = run.event_log[clock.entries]
    entry.t, entry.cause, entry.source, entry.slot, entry.leaves, entry.target = (
        t,
        cause,
        source,
        slot,
        leaves,
        target,
    )
    clock.entries += 1


@inline
def conclude(run: Run, status: int) -> None:
    """End the run, unless it has already ended for another reason."""
    if run.clock[0].status == RUNNING:
        run.clock[0].status = status


@inline
def needs_cap(run: Run, individuals: float) -> bool:
    """Stop before the floor can shape a history. So a run is the same whenever the cap is worked out."""
    clock = run.clock[0]
    if clock.is_floor and individuals >= clock.cap:
        conclude(run, NEEDS_CAP)
    return clock.status == NEEDS_CAP


@inline
def _has_members(run: Run, counts: Floats, condition: int) -> bool:
    at, stop = run.conditions[condition].start, run.conditions[condition].stop
    while at < stop and counts[run.condition_columns[at]] == 0:
        at += 1
    return at < stop


@inline
def _check_condition(run: Run, counts: Floats, condition: int) -> None:
    clock = run.clock[0]
    if np.isnan(run.extinction[clock.replicate, condition]) and not _has_members(run, counts, condition):
        run.extinction[clock.replicate, condition] = clock.t
        if run.conditions[condition].stops:
            conclude(run, EXTINCT)


@inline
def emptied(run: Run, counts: Floats, column: int) -> None:
    """A column has just lost its last member: note the extinctions that this makes."""
    for at in range(run.conditions_of.shape[1]):
        if run.conditions_of[column, at] >= 0:
            _check_condition(run, counts, run.conditions_of[column, at])


@inline
def _sum(run: Run, counts: Floats, condition: int) -> float:
    summed = 0.0
    for column in run.condition_columns[run.conditions[condition].start : run.conditions[condition].stop]:
        summed += counts[column]
    return summed


@inline
def births_to(run: Run, individuals: float) -> float:
    """The fewest events that could add so many."""
    return np.ceil(individuals / run.clock[0].most_young)


@helper
def leeway(run: Run, low: Floats, high: Floats) -> float:
    """How many events it would take, from counts between these, to meet a threshold or a target."""
    never_inline()
    events = np.inf
    for at, condition in enumerate(run.conditions):
        if condition.threshold > 0:
            events = min(events, _sum(run, low, at) - condition.threshold)
        if condition.target < np.inf:
            events = min(events, births_to(run, condition.target - _sum(run, high, at)))
    return events


@helper
def check_levels(run: Run, counts: Floats) -> None:
    """End the run if it has met a threshold, a target or the cap. A loss comes first."""
    never_inline()
    clock, reached = run.clock[0], False
    for at in range(len(run.conditions) if clock.levels else 0):
        condition, summed = run.conditions[at], _sum(run, counts, at)
        reached |= summed >= condition.target
        if condition.threshold > 0 and summed <= condition.threshold:
            run.extinction[clock.replicate, at] = clock.t
            conclude(run, EXTINCT)
    if reached:
        conclude(run, REACHED)
    elif total(run, counts) > clock.cap:
        conclude(run, NEEDS_CAP if clock.is_floor else EXPLODED)


@inline
def _take_environment(run: Run, step: int) -> None:
    for slot in range(run.timeline.shape[1] - 1):
        run.now[slot] = run.timeline[step, slot]


def make_world_changer(resize: Callable[..., None]) -> Callable[[Any, Run, int], int]:
    """`resize(state, run, column, count)` brings in newcomers, or removes members at random."""

    @inline
    def intervene(state: Any, run: Run, intervention: Any) -> None:
        amount = run.now[intervention.slot] if intervention.slot else intervention.amount
        for column in run.hit[intervention.start : intervention.stop]:
            before, after = int(state.counts[column]), int(amount)
            if intervention.action == _ADD:
                after += before
            elif intervention.action == _CULL:
                kept = 1 - amount
                after = binomial(run.rng, run.spare, before, kept) if kept > 0 else 0
            resize(state, run, column, after)

    @helper
    def change_world(state: Any, run: Run, at: int) -> int:
        """Take every step of the timeline that is due now, and return the next one's index."""
        clock, counts, intervened = run.clock[0], state.counts, False
        while run.timeline[at, 0] == clock.t and clock.status == RUNNING:
            what = int(run.timeline[at, WHAT])
            _take_environment(run, at)
            if what <= INVALID:
                clock.status = INVALID_PATH if what == INVALID else PATH_TOO_SHORT
                return at
            if what >= 0:
                for condition in range(0 if intervened else len(run.conditions)):
                    run.conditions[condition].present = _has_members(run, counts, condition)
                intervene(state, run, run.interventions[what])
                intervened = True
            at += 1
        for condition in range(len(run.conditions) if intervened else 0):
            if run.conditions[condition].present:
                _check_condition(run, counts, condition)
        if intervened:
            check_levels(run, counts)
        return at

    return change_world


@inline
def set_out(run: Run, place: int) -> int:
    """Set the clock and the generator for one of `run.rows`, and return its first step in the timeline."""
    clock = run.clock[0]
    clock.replicate, clock.status = run.rows[place], RUNNING
    key = run.keys[clock.replicate % len(run.keys)]
    open_stream(run.rng, key, run.numbers[clock.replicate] + (clock.resumed << 62))
    for slot in range(len(run.now)):
        run.now[slot] = run.nows[clock.replicate, slot]
    if clock.resumed:
        origin = run.origins[clock.replicate]
        clock.t, clock.sample, clock.events = origin.t, origin.sample, origin.events
        _take_environment(run, origin.step - 1)
        return origin.step
    clock.t, clock.sample, clock.events, clock.entries = clock.begins, 0, 0, 0
    for condition in range(len(run.conditions)):
        run.extinction[clock.replicate, condition] = np.nan
    return run.firsts[place % len(run.firsts)]


@inline
def finish(run: Run, counts: Floats) -> None:
    clock = run.clock[0]
    run.events[clock.replicate], run.status[clock.replicate] = clock.events, clock.status
    run.ends[clock.replicate] = clock.t
    for column in range(run.finals.shape[1]):
        run.finals[clock.replicate, column] = counts[column]


def make_kernel(
    module: str,
    begin: Callable[..., None],
    advance: Callable[..., None],
    resize: Callable[..., None],
    observe: Callable[..., None],
) -> Callable[[Any, Run], None]:
    """Build a kernel from its four parts, each of which takes (state, run, ...).

    `begin(start)` sets up the founders. `advance(horizon)` makes events until the horizon or the end
    of the run, and records the samples before that. `resize` is for `make_world_changer`.
    `observe()` records the next sample. `state.counts` starts with the columns.
    """

    change_world = make_world_changer(resize)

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
