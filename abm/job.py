"""The contract of every engine: a Job and some replicate numbers in, a Batch out."""

from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ecology.basics import checks, limits
from ecology.basics.arrays import Array, Floats, Ints
from ecology.basics.errors import ModelError, shown
from ecology.community import Community
from ecology.files.resolve import at_draw, at_size
from ecology.finite.cap import ONLY_COUNTS, Cap
from ecology.finite.start import in_individuals
from ecology.process.process import Process, process_of
from ecology.process.stopping import StoppingCondition, candidates, stopping_conditions
from ecology.pulses import Intervention
from ecology.rates.quadrature import HISTOGRAM_BINS
from ecology.world.path import check_span

if TYPE_CHECKING:
    import pandas as pd

ENGINES = ("compiled", "mesa")
BYTES_PER_AGENT = 700
# The most individuals that a run is let grow to in the ODE, where nothing checks it.
_AFFORDABLE = {"counts": ONLY_COUNTS, "traits": 1e7, "mesa": 1e6}


class Status(IntEnum):
    """Why a run stopped."""

    FINISHED = 0
    EXTINCT = 1
    EXPLODED = 2
    REACHED = 3  # its target
    RUNNING = 4


class Design(NamedTuple):
    """Values for the uncertain parameters, in place of draws. Each row serves so many `runs` in turn."""

    rows: Floats
    runs: int
    is_random: bool = True  # or else the rows are values that the user asked for


@dataclass(frozen=True, eq=False)
class Job:
    """Everything that fixes the replicates' histories, and what is recorded of them."""

    community: Community
    size: float
    t_end: float
    times: Floats
    start: Ints
    interventions: tuple[Intervention, ...]  # with constant densities as counts
    conditions: tuple[StoppingCondition, ...]
    cap: Cap
    seed: int
    engine: str
    organism: type | None
    life_histories: bool
    path: tuple[int, int] | None = None  # a seed and a replicate, whose environment and parameters all share
    bins: int = HISTOGRAM_BINS  # of each continuous trait. Folders hold only the default
    design: Design | None = None
    interval: float | None = None  # between an organism's steps, if it is not the Mesa model's default

    @property
    def span(self) -> float:
        """How long a whole run lasts."""
        return self.t_end - self.community.t_start

    @cached_property
    def process(self) -> Process:
        return process_of(self.community, self.size)

    @property
    def needs_rereading(self) -> bool:
        """Whether each replicate needs a job of its own, from `at`."""
        has_shares = self.process.starts and any(condition.share for condition in self.conditions)
        return self.process.needs_rereading or bool(has_shares)

    def draws(self, first: int, count: int) -> Floats:
        """The uncertain parameters of so many replicates, a row each."""
        numbers, uncertainty = np.arange(first, first + count), self.community.uncertainty
        if not uncertainty:
            return np.zeros((count, 0))
        if self.design:
            return self.design.rows[numbers // self.design.runs]
        return (
            uncertainty.draw(self.path[0], np.full(count, self.path[1]))
            if self.path
            else uncertainty.draw(self.seed, numbers)
        )

    def at(self, draw: Floats) -> "Job":
        """The same job, with these values for the uncertain parameters."""
        community = at_draw(self.community, draw)
        start, interventions = in_individuals(community, self.size, quietly=True)
        check_span(community, self.t_end, may_stop=not len(self.times))
        conditions = tuple(condition.from_start(start) for condition in self.conditions)
        return replace(
            self,
            community=community,
            start=start,
            interventions=interventions,
            conditions=conditions,
            design=None,
        )

    @cached_property
    def conditions_of(self) -> list[list[StoppingCondition]]:
        """The conditions that each column belongs to."""
        conditions_of: list[list[StoppingCondition]] = [[] for _ in self.start]
        for condition in self.conditions:
            for column in condition.columns:
                conditions_of[column].append(condition)
        return conditions_of

    @property
    def bytes_per_replicate(self) -> int:
        community = self.community
        row = len(community.columns) + len(community.continuous_traits) * (2 + self.bins)
        return 8 * (
            len(self.times) * (row + len(community.environment) + len(community.tallies))
            + len(self.conditions)
            + 3
            + (0 if len(self.times) else row)
        )


def choose_engine(engine: Any, organism: Any) -> str:
    """The engine that was asked for, or else the fastest that can run this class of agent."""
    if organism is None:
        return checks.choice("compiled" if engine is None else engine, "engine", ENGINES)
    if not (isinstance(organism, type) and hasattr(organism, "inherit")):
        raise ModelError(f"organism: got {shown(organism)}, but it must be a subclass of abm.Organism")
    if checks.choice("mesa" if engine is None else engine, "engine", ENGINES) != "mesa":
        raise ModelError('organism: the compiled engine cannot run Python classes. Use engine="mesa"')
    return "mesa"


def make_job(
    community: Community,
    *,
    size: Any,
    t_end: float,
    times: Floats,
    seed: int = 0,
    engine: Any = None,
    until: Any = None,
    cap: Any = None,
    organism: Any = None,
    interval: Any = None,
    life_histories: bool = False,
    study: bool = False,
    threshold: Any = None,
    target: Any = None,
) -> Job:
    """Check the arguments and fill in the defaults. A `study` times only the groups in `until`."""
    size = checks.size(size, community.size)
    community, engine = at_size(community, size), choose_engine(engine, organism)
    if interval is not None and organism is None:
        raise ModelError(
            "interval: it is the time between the steps of an `organism`. For output, use `samples`"
        )
    check_span(community, t_end, may_stop=until is not None and not len(times))
    stops = {} if until is None else candidates(community, until, "of" if study else "until")
    groups = stops if study else community.groups | stops
    start, interventions = in_individuals(community, size)
    conditions = stopping_conditions(stops, start, threshold, target, process_of(community, size).starts)
    most = max(int(start.sum()), 0 if target is None else checks.whole(target, "target"))
    if engine == "mesa":
        needed = BYTES_PER_AGENT * float(start.sum())
        limits.check_memory(
            needed, f"{start.sum():,} Mesa agents", 'Lower the size, or use engine="compiled"'
        )
    kept = "mesa" if engine == "mesa" else "traits" if community.keeps_individuals else "counts"
    return Job(
        community=community,
        size=size,
        t_end=t_end,
        times=times,
        start=start,
        interventions=interventions,
        conditions=tuple(
            conditions.get(name) or StoppingCondition(name, columns, stops=False)
            for name, columns in groups.items()
        ),
        cap=Cap(cap, community, size, t_end, most, _AFFORDABLE[kept]),
        seed=seed,
        engine=engine,
        organism=organism,
        life_histories=bool(life_histories),
        interval=None if interval is None else checks.positive(interval, "interval"),
    )


@dataclass
class Batch:
    """What some consecutive replicates did. Every array has a row for each."""

    counts: Floats  # (replicate, time, column)
    traits: Floats  # (replicate, time, continuous trait, [mean, sd, histogram...])
    extinction: Floats  # (replicate, condition)
    events: Ints
    status: Array
    ends: Floats  # the time at which each stopped
    finals: Floats  # (replicate, column): the counts then. Only a job with no output times keeps them
    environment: Floats  # (replicate, time, variable), also after a run has stopped
    tallies: Floats  # (replicate, time, tally)
    lives: "pd.DataFrame | None" = None
    # As `traits`, for those with no range: a row for each sample at which the types' counts do not give it.
    changed_traits: "pd.DataFrame | None" = None

    ARRAYS = (
        "counts",
        "traits",
        "extinction",
        "events",
        "status",
        "ends",
        "finals",
        "environment",
        "tallies",
    )

    @classmethod
    def blank(cls, job: Job, replicates: int) -> "Batch":
        samples, community = (replicates, len(job.times)), job.community
        return cls(
            counts=np.full((*samples, len(community.columns)), np.nan),
            traits=np.full((*samples, len(community.continuous_traits), 2 + job.bins), np.nan),
            extinction=np.full((replicates, len(job.conditions)), np.nan),
            events=np.zeros(replicates, np.int64),
            status=np.zeros(replicates, np.int8),
            ends=np.zeros(replicates),
            finals=np.zeros((replicates, 0 if len(job.times) else len(community.columns))),
            environment=np.full((*samples, len(community.environment)), np.nan),
            tallies=np.full((*samples, len(community.tallies)), np.nan),
        )

    @classmethod
    def joined(cls, batches: list["Batch"]) -> "Batch":
        """The arrays of several, end to end."""
        return cls(*(np.concatenate([getattr(one, name) for one in batches]) for name in cls.ARRAYS))

    def rows(self, start: int, stop: int) -> "Batch":
        """A view of some of the replicates' arrays."""
        return Batch(*(getattr(self, name)[start:stop] for name in self.ARRAYS))


class Chunk(NamedTuple):
    """Replicates `first` to `first + replicates - 1` of a job: the unit that a worker takes."""

    job: Job
    first: int
    replicates: int


class Bundle(NamedTuple):
    """Chunks that differ only in their seeds and their designs, to be run side by side as one."""

    chunks: tuple[Chunk, ...]

    @property
    def job(self) -> Job:
        return self.chunks[0].job

    @property
    def replicates(self) -> int:
        return sum(chunk.replicates for chunk in self.chunks)


# A running chunk shares two numbers with whoever waits for it.
STOP, DONE = 0, 1


def new_signals() -> Floats:
    """Set [STOP] to make a chunk give up. It keeps [DONE] at the number of replicates behind it."""
    return np.zeros(2)
