"""Advance a state on the kernel that suits its process."""

import random
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
from numba.core import event

from abm.compiled import individuals, typed
from abm.compiled.channels import make_population
from abm.compiled.faults import find_fault
from abm.compiled.groups import row_width
from abm.compiled.lanes import fallback
from abm.compiled.lanes.tables import LANES, Lanes, make_lanes, suit
from abm.compiled.network import Network, make_network, tables
from abm.compiled.run import (
    FAULT,
    HANDED_ON,
    INVALID_PULSE,
    NEEDS_CAP,
    NO_ROOM,
    ORIGIN,
    STOPPED,
    Run,
    Streams,
    make_run,
)
from abm.compiled.timelines import InvalidRate, Timelines
from abm.job import Batch, Job, Status
from abm.lives import BYTES_PER_LIFE, Lives, read_event_log
from ecology.basics import limits
from ecology.basics.arrays import Floats, Ints
from ecology.basics.errors import ModelError
from ecology.caching import per_community
from ecology.clocks import CLOCKS
from ecology.community import Community
from ecology.finite.start import UnbornFounders
from ecology.process.process import State
from ecology.rates.reactions import pair_count
from ecology.world.faults import invalid_pulse

MOST_PAIRS = 20_000  # past this many reactions between pairs of types, drawing individuals is cheaper


_pairs = per_community(16)(pair_count)


def only_counts(job: Job) -> bool:
    """Whether the kernel needs to keep no individual."""
    return not job.community.keeps_individuals and _pairs(job.process.community) <= MOST_PAIRS


def side_by_side(job: Job) -> int:
    """How many replicates a chunk needs, for its method to run at full speed."""
    return 2 * LANES if only_counts(job) and suit(job.process.community, job.size, job.start) else 1


def runs_alike(first: Job, second: Job) -> bool:
    """Whether both run in lanes, with reactions that differ only in their rates."""

    def shape(job: Job) -> Any:
        reactions = tables(job.process.community, job.size).reactions
        return reactions.pools, [(row.first, row.second, row.gains, row.loss) for row in reactions.rows]

    return min(side_by_side(first), side_by_side(second)) > 1 and shape(first) == shape(second)


@contextmanager
def report_compiling() -> Iterator[list[bool]]:
    """Yields a list that holds an item for as long as numba is compiling."""
    busy: list[bool] = []

    class Listener(event.Listener):
        def on_start(self, _: Any) -> None:
            busy.append(True)

        def on_end(self, _: Any) -> None:
            del busy[-1:]

    with event.install_listener("numba:compile", Listener()):
        yield busy


class NearsFloor(Exception):
    """A run came near the floor that stood in for its cap. With the cap settled, it has the same history."""


class Advance:
    """Runs the replicates of a state up to the job's `t_end`, and writes what they do in a batch.

    Where the storage for individuals or for life histories runs out, they start over with more.
    """

    def __init__(self, job: Job, signals: Floats, is_brief: bool = False) -> None:
        """A run `is_brief` if it cannot afford to go past `t_end`, to have one history for any end."""
        self.job, self.signals, self._is_brief, community = job, signals, is_brief, job.community
        self._width = row_width(community, job.life_histories) if community.keeps_individuals else 0
        stored = [bool(community.species[column.species].ranges) for column in community.columns]
        self._room = 8 * int(job.start[np.array(stored) | community.has_clocks].sum()) + 2**16
        self._entries = 2 * int(job.start.sum()) + 2**16 if job.life_histories else 0
        self._unborn = [
            (UnbornFounders(community, column.species, job.size), count)
            for column, count, kept in zip(community.columns, job.start, stored, strict=True)
            if column.unborn and kept and count
        ]
        # Life histories, and the traits of unborn founders, are made in Python.
        self.takes_one_at_a_time = job.life_histories or bool(self._unborn)

    def __call__(self, state: State, streams: Streams, batch: Batch) -> Callable[[Community], Lives]:
        """Returns what reads the life histories, given the replicate's own community."""
        job, timelines = self.job, Timelines(self.job, state, streams)
        if batch.environment.size:
            batch.environment[:] = job.community.environment_at(timelines.sample(job.times, self.signals))
        rows = _going(job, state, batch)
        while True:
            advice = "Lower the size, t_end or the cap"
            limits.check_memory(self._entries * BYTES_PER_LIFE / 4, "The life histories of one run", advice)
            limits.check_memory(self._room * self._width * 2, "The traits of one run's individuals", advice)
            run = make_run(job, state, streams, batch, self.signals, self._entries)._replace(rows=rows)
            run.clock["brief"] = self._is_brief
            if only_counts(job):
                names = self._count(run, timelines)
            else:
                names = self._keep_individuals(run, timelines, streams, batch)
            used = int(run.clock["entries"][0])
            if run.clock["status"][0] != NO_ROOM:
                rng = f"{job.seed} {streams.numbers[0]}"
                return lambda community: read_event_log(
                    community, run.event_log[:used], random.Random(rng), *names
                )
            if self._entries and used == self._entries:
                self._entries *= 2
            else:
                self._room *= 4

    def _count(self, run: Run, timelines: Timelines) -> tuple[Any, ...]:
        job, community = self.job, self.job.process.community
        network, reactions = make_network(community, job.size), tables(community, job.size).reactions
        if suit(community, job.size, job.start):
            run = run._replace(handed=np.zeros_like(run.starts), origins=np.zeros(len(run.status), ORIGIN))
            timelines.feed(run, partial(_in_lanes, make_lanes(community, job.size), network))
        else:
            timelines.feed(run, partial(typed.simulate, network))
        _check(job, run, network.counts, partial(reactions.fault, network.counts[: reactions.one]))
        return range(reactions.one), None, {value: pool for pool, value in reactions.pools.items()}

    def _keep_individuals(
        self, run: Run, timelines: Timelines, streams: Streams, batch: Batch
    ) -> tuple[Any, ...]:
        job, community = self.job, self.job.process.community
        population = make_population(community, job.size, self._room, batch.traits, self._entries, run.now)
        if self._unborn:
            rng = np.random.default_rng(
                np.random.SeedSequence(job.seed, spawn_key=(int(streams.numbers[0]),))
            )
            drawn = (founders.draw(count, rng) for founders, count in self._unborn)
            padded = [np.pad(rows, ((0, 0), (0, self._width - rows.shape[1]))) for rows in drawn]
            population = population._replace(unborn=np.concatenate(padded))
        run.groups[:] = population.first_group[: len(run.groups)]
        timelines.feed(run, partial(individuals.simulate, population))
        _check(job, run, population.counts, partial(find_fault, community, job.size, population))
        births = (
            population.noted[:, population.state["birth"][0]]
            if community.has_clocks and self._entries
            else None
        )
        return population.groups["column"].tolist(), population.noted, {}, births


def _check(job: Job, run: Run, counts: Floats, fault: Callable[[Floats], ModelError]) -> None:
    clock = run.clock[0]
    if clock["status"] == NEEDS_CAP:
        raise NearsFloor
    if clock["status"] == FAULT:
        raise InvalidRate(clock["replicate"], fault(np.append(clock["t"], run.now[1:])))
    if clock["status"] == INVALID_PULSE:
        community = job.process.community
        pulse = community.interventions[clock["pulse"]].pulse
        read, counts = run.registers[len(run.now) :], counts.copy()  # as they were before it began to act
        counts[pulse.read] = read[pulse.read]
        clocks = dict(zip(CLOCKS, read[len(run.after) :], strict=False))
        error = invalid_pulse(community, pulse, counts / job.size, run.now, lambda one: clocks[one.name])
        raise InvalidRate(clock["replicate"], error or ModelError(f"{pulse.place}: this is invalid"))


def _going(job: Job, state: State, batch: Batch) -> Ints:
    """The rows that have a run to make. An uncertain start may have ended one already."""
    counts, stopping = state.counts, [condition for condition in job.conditions if condition.stops]
    if not (job.process.starts or job.community.reading.draw) or state.now[0, 0] > job.community.t_start:
        return np.arange(len(counts))
    if counts.sum(1).max() > job.cap.value and not job.cap.is_known:
        raise NearsFloor
    status = np.where(counts.sum(1) > job.cap.value, Status.EXPLODED, Status.RUNNING)
    for condition in stopping:
        status[counts[:, list(condition.columns)].sum(1) >= condition.target] = Status.REACHED
    for at, condition in enumerate(job.conditions):
        is_lost = condition.is_lost_at_start(counts)
        status[is_lost], batch.extinction[is_lost, at] = Status.EXTINCT, job.community.t_start
    over = status != Status.RUNNING
    batch.status[over], batch.ends[over] = status[over], job.community.t_start
    batch.finals[over] = counts[over, : batch.finals.shape[1]]
    first = (job.times == job.community.t_start).sum()
    batch.counts[over, :first], batch.tallies[over, :first] = counts[over, None], 0
    return np.flatnonzero(~over)


def _in_lanes(lanes: Lanes, network: Network, run: Run) -> None:
    fallback.simulate(lanes, network, run)
    grown = run.rows[run.status[run.rows] == HANDED_ON]
    if len(grown) and run.clock["status"][0] < STOPPED:
        run.clock["resumed"] = True
        typed.simulate(network, run._replace(rows=grown, starts=run.handed))
        run.clock["resumed"] = False
