"""What all kernels do alike: start a replicate, see whether it is over, and record what happens."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from abm.compiled.jit import helper, inline, int64, never_inline, reread
from abm.compiled.pulse_tables import pulse_tables
from abm.compiled.random import open_stream
from abm.job import DONE, STOP, Batch, Job, Status
from abm.lives import CAUSES, ENTRY
from ecology.basics.arrays import Array, Floats, Ints, record
from ecology.process.process import State

FINISHED, EXTINCT, EXPLODED, REACHED, RUNNING = map(int64, Status)
PATH_TOO_SHORT = -1  # the run is to start over, with more of its timeline
HANDED_ON = -2  # it has outgrown its lane, and is to be resumed by another kernel
# These end the whole chunk: on request, for want of storage, at a rate or an amount that is invalid, or
# because a run nears the floor that has stood in for the cap.
STOPPED, NO_ROOM, FAULT, INVALID_PATH, NEEDS_CAP, INVALID_PULSE = range(5, 11)
FOUNDER, INTERVENTION = int64(CAUSES.index("founder")), int64(CAUSES.index("intervention"))

# A step of a timeline is the time and the environment after it, and then WHAT it is: as in
# `ecology.world.steps`, or CUT_SHORT.
WHAT, CUT_SHORT = -1, -4

_CONDITION = record(floats="threshold target", integers="start stop stops present")
# Steps run past `ends` and are cut back, so that a history does not depend on where it ends. They need not
# run much past a `pause`: the timeline's next step, or the end of a run too `brief` to afford that.
_CLOCK = record(
    floats="t begins ends pause cap most_young",
    integers="replicate sample events status entries brief levels resumed is_floor pulse",
)

ORIGIN = record(floats="t", integers="sample events step")


class Run(NamedTuple):
    """A chunk in progress."""

    clock: Array  # one record
    keys: Array  # of the replicates' seeds: one row for all, or a row for each
    numbers: Ints  # which, with its key, fixes a replicate's random numbers
    rng: Array
    spare: Array  # a generator for draws that must leave `rng` alone
    starts: Ints  # the counts and then the tallies to begin from, a row for each replicate
    nows: Floats
    handed: Ints  # the counts of those that were handed on, and where each then was
    origins: Array
    rows: Ints  # the replicates to run, by their places in the batch
    timeline: Floats
    firsts: Ints  # where each one's steps start in the timeline, or where everyone's do
    now: Floats  # the time as formulas see it, and the inputs of the environment and of the parameters
    pulses: Array  # these five are `PulseTables`
    parts: Array
    code: Array
    listed: Ints
    registers: Floats
    after: Floats  # the counts that a pulse leaves
    groups: Ints  # what the event log calls each column
    times: Floats
    conditions: Array
    condition_columns: Ints  # the conditions' columns, end to end
    conditions_of: Ints  # (column, its conditions), padded with -1
    signals: Floats
    event_log: Array  # empty, unless life histories are wanted
    counts: Floats
    tallies: Floats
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
    tables, columns = pulse_tables(job.process.community, job.size), len(job.start)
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
        starts=np.hstack([state.counts, np.zeros((len(state.counts), len(job.community.tallies)), np.int64)]),
        nows=state.now,
        handed=np.zeros((0, 0), np.int64),
        origins=np.zeros(0, ORIGIN),
        rows=np.arange(len(batch.status)),
        timeline=np.zeros((0, 0)),
        firsts=np.zeros(1, np.int64),
        now=state.now[0].copy(),
        **tables._asdict()
        | {name: getattr(tables, name).copy() for name in ("pulses", "parts", "registers")},
        after=np.zeros(columns),
        groups=np.arange(columns),
        times=np.array(job.times),
        conditions=conditions,
        condition_columns=np.array(
            [column for condition in job.conditions for column in condition.columns], np.int64
        ),
        conditions_of=np.array([row + [-1] * (width - len(row)) for row in conditions_of], np.int64),
        signals=signals,
        event_log=np.empty(entries, ENTRY),
        counts=batch.counts,
        tallies=batch.tallies,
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
    for tally in range(run.tallies.shape[2]):
        run.tallies[replicate, sample, tally] = counts[run.counts.shape[2] + tally]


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
def has_members(run: Run, counts: Floats, condition: int) -> bool:
    at, stop = run.conditions[condition].start, run.conditions[condition].stop
    while at < stop and counts[run.condition_columns[at]] == 0:
        at += 1
    return at < stop


@inline
def check_condition(run: Run, counts: Floats, condition: int) -> None:
    clock = run.clock[0]
    if np.isnan(run.extinction[clock.replicate, condition]) and not has_members(run, counts, condition):
        run.extinction[clock.replicate, condition] = clock.t
        if run.conditions[condition].stops:
            conclude(run, EXTINCT)


@inline
def emptied(run: Run, counts: Floats, column: int) -> None:
    """A column has just lost its last member: note the extinctions that this makes."""
    for at in range(run.conditions_of.shape[1]):
        if run.conditions_of[column, at] >= 0:
            check_condition(run, counts, run.conditions_of[column, at])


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
def take_environment(run: Run, step: int) -> None:
    for slot in range(run.timeline.shape[1] - 1):
        run.now[slot] = run.timeline[step, slot]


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
        take_environment(run, origin.step - 1)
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
