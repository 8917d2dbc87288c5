"""Run a piece on the kernel that suits its community."""

import random
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeVar

import numpy as np
from numba.core import event

from abm.compiled import individuals, typed
from abm.compiled.faults import find_fault
from abm.compiled.groups import make_population
from abm.compiled.lanes import care
from abm.compiled.lanes.tables import LANES, Lanes, make_lanes, suit
from abm.compiled.network import Network, make_network, tables
from abm.compiled.run import FAULT, HANDED_ON, NEEDS_CAP, NO_ROOM, ORIGIN, STOPPED, Run, make_run
from abm.compiled.timelines import Timelines
from abm.job import DONE, STOP, Batch, Job, Piece
from abm.lives import BYTES_PER_LIFE, Lives, joined, read_journal
from ecology.basics import limits
from ecology.basics.arrays import Floats, Ints
from ecology.caching import per_community
from ecology.community import Community
from ecology.finite.start import UnbornFounders
from ecology.rates.reactions import pair_count

T = TypeVar("T")

MOST_PAIRS = 20_000  # past this many reactions between pairs of types, drawing individuals is cheaper


_pairs = per_community(16)(pair_count)


def _only_counts(community: Community) -> bool:
    return not community.continuous_traits and _pairs(community) <= MOST_PAIRS


@contextmanager
def watch_compiling() -> Iterator[list[bool]]:
    """Yields a list that holds an item for as long as numba is compiling."""
    busy: list[bool] = []

    class Listener(event.Listener):
        def on_start(self, _: Any) -> None:
            busy.append(True)

        def on_end(self, _: Any) -> None:
            del busy[-1:]

    with event.install_listener("numba:compile", Listener()):
        yield busy


def _now(run: Run) -> Floats:
    return np.append(run.clock["t"], run.now[1:])


def _in_lanes(lanes: Lanes, network: Network, run: Run) -> None:
    care.simulate(lanes, network, run)
    grown = run.rows[run.status[run.rows] == HANDED_ON]
    if len(grown) and run.clock["status"][0] < STOPPED:
        run.clock["resumed"] = True
        typed.simulate(network, run._replace(rows=grown, starts=run.handed))
        run.clock["resumed"] = False


class _NearsFloor(Exception):
    """A run came near the floor that stood in for its cap."""


def _with_cap(job: Job, attempt: Callable[[], T]) -> T:
    """Work out the cap only if a run needs it, and then start over, with the same histories."""
    try:
        return attempt()
    except _NearsFloor:
        job.cap.settle()
        return attempt()


def _count(job: Job, run: Run, timelines: Timelines) -> None:
    """Run on the kernel for typed communities."""
    network = make_network(job.community, job.size)
    if suit(job.community, job.size, job.start):
        count = len(run.status)
        run = run._replace(
            handed=np.zeros((count, len(job.start)), np.int64), origins=np.zeros(count, ORIGIN)
        )
        timelines.follow(run, partial(_in_lanes, make_lanes(job.community, job.size), network))
    else:
        timelines.follow(run, partial(typed.simulate, network))
    if run.clock["status"][0] == NEEDS_CAP:
        raise _NearsFloor
    if run.clock["status"][0] == FAULT:
        reactions = tables(job.community, job.size).reactions
        raise reactions.fault(network.counts[: reactions.one], _now(run))


def side_by_side(job: Job) -> int:
    """How many replicates a piece needs, for its method to run at full speed."""
    return 2 * LANES if _only_counts(job.community) and suit(job.community, job.size, job.start) else 1


def run_piece(piece: Piece, signals: Floats) -> Batch:
    return _with_cap(piece.job, partial(_run_piece, piece, signals))


def _run_piece(piece: Piece, signals: Floats) -> Batch:
    job = piece.job
    batch, timelines = Batch.blank(job, piece.replicates), Timelines(job, piece.first)
    if batch.environment.size:
        batch.environment[:] = job.community.environment_at(
            timelines.sample(piece.replicates, job.times, signals)
        )
    if _only_counts(job.community) and not job.life_histories:
        _count(job, make_run(job, piece.first, batch, signals, 0), timelines)
        return batch
    attempt = _Attempt(job, signals)
    # A journal, and unborn founders' traits, are made in Python for one replicate at a time.
    stride = 1 if job.life_histories or attempt.unborn else piece.replicates
    lives = {}
    for at in range(0, piece.replicates, stride):
        if signals[STOP]:
            break
        signals[DONE] = at
        lives[piece.first + at] = attempt.run(piece.first + at, batch.rows(at, at + stride))
    batch.lives = joined(lives) if job.life_histories and not signals[STOP] else None
    return batch


def resume(job: Job, first: int, starts: Ints, nows: Floats, signals: Floats) -> tuple[Batch, Floats]:
    """Run a typed community on from given counts, a row per replicate. Each draws its own future.

    `nows` has the time, and then the environment, in a row for each or in one for all. At `t_start` that is
    the community's `typical`. Also returns the same at `t_end`.
    """
    return _with_cap(job, partial(_resume, job, first, starts, nows, signals))


def _resume(job: Job, first: int, starts: Ints, nows: Floats, signals: Floats) -> tuple[Batch, Floats]:
    batch, timelines = Batch.blank(job, len(starts)), Timelines(job, first, nows)
    run = make_run(job, first, batch, signals, 0)
    run.clock["begins"], run.clock["brief"] = nows[0, 0], True
    _count(job, run._replace(starts=np.ascontiguousarray(starts)), timelines)
    end = np.array([job.t_end])
    if not job.community.environment:
        return batch, end[None]
    return batch, timelines.sample(len(starts), end, signals)[:, 0]


class _Attempt:
    """Runs replicates whose need for storage is unknown: when it runs out, they start over with more."""

    def __init__(self, job: Job, signals: Floats) -> None:
        self.job, self.signals, community = job, signals, job.community
        self.width = max(len(species.ranges) for species in community.species)
        stored = [bool(community.species[column.species].ranges) for column in community.columns]
        self.room = 8 * int(job.start[stored].sum()) + 2**16
        self.entries = 2 * int(job.start.sum()) + 2**16 if job.life_histories else 0
        self.unborn = [
            (UnbornFounders(community, column.species, job.size), count)
            for column, count, kept in zip(community.columns, job.start, stored, strict=True)
            if column.unborn and kept and count
        ]

    def _unborn_traits(self, replicate: int) -> Floats:
        rng = np.random.default_rng(np.random.SeedSequence(self.job.seed, spawn_key=(replicate,)))
        drawn = [founders.draw(count, rng) for founders, count in self.unborn]
        return np.concatenate([np.pad(rows, ((0, 0), (0, self.width - rows.shape[1]))) for rows in drawn])

    def run(self, first: int, batch: Batch) -> Lives | None:
        job, community = self.job, self.job.community
        while True:
            advice = "Lower the size, t_end or the cap"
            limits.check_memory(self.entries * BYTES_PER_LIFE / 4, "The life histories of one run", advice)
            limits.check_memory(self.room * self.width * 2, "The traits of one run's individuals", advice)
            run = make_run(job, first, batch, self.signals, self.entries)
            if _only_counts(community):
                population = None
                _count(job, run, Timelines(job, first))
            else:
                population = make_population(
                    community, job.size, self.room, batch.traits, self.entries, run.now
                )
                if self.unborn:
                    population = population._replace(unborn=self._unborn_traits(first))
                Timelines(job, first).follow(run, partial(individuals.simulate, population))
                if run.clock["status"][0] == NEEDS_CAP:
                    raise _NearsFloor
                if run.clock["status"][0] == FAULT:
                    raise find_fault(community, job.size, population, _now(run))
            used = int(run.clock["entries"][0])
            if run.clock["status"][0] != NO_ROOM:
                break
            if self.entries and used == self.entries:
                self.entries *= 2
            else:
                self.room *= 4
        if not self.entries or self.signals[STOP]:
            return None
        rng, journal = random.Random(f"{job.seed} {first}"), run.journal[:used]
        if population:
            return read_journal(
                community, journal, population.groups["column"].tolist(), population.noted, {}, rng
            )
        pools = {value: pool for pool, value in tables(community, job.size).reactions.pools.items()}
        return read_journal(community, journal, range(len(community.columns)), None, pools, rng)
