"""Join a model to its census, its rates and its world, and drive its clock. The biology is `abm.model`'s."""

import math
from abc import abstractmethod
from typing import Any

import mesa
import numpy as np

from abm.job import Job, make_job
from abm.lives import Lives
from abm.mesa_support.base import BaseModel, reporter
from abm.mesa_support.census import Census, Member
from abm.mesa_support.inheritance import Inheritance
from abm.mesa_support.inputs import Inputs
from abm.mesa_support.pulses import Fates, draw_fates
from abm.mesa_support.stopping import Stopping
from abm.mesa_support.thinning import Thinning
from abm.mesa_support.timeline import Timeline, known_until
from ecology.basics.arrays import Floats
from ecology.clocks import Delay
from ecology.events import Event
from ecology.files.resolve import blaming
from ecology.loading import starting
from ecology.pulses import Pulse


def job_of(community: Any, t_start: float | None, **options: Any) -> Job:
    """An ensemble hands every replicate the same prepared Job, in place of a community."""
    if isinstance(community, Job):
        return community
    loaded = starting(community, t_start)
    t_end = known_until(loaded, loaded.t_end)  # it may be stepped that far
    return make_job(loaded, t_end=t_end, times=np.zeros(0), engine="mesa", **options)


class WiredModel(BaseModel):
    """A subclass says what its founders, its events, its delays and its pulses do."""

    def __init__(self, job: Job, interval: float, rng: Any, agent_class: type, steps_itself: bool) -> None:
        super().__init__(job.community.t_start, job.interval or interval, rng)
        seed, replicate = job.path or self._path_seed
        self._drawn: dict[str, float] = {}
        if uncertainty := job.community.uncertainty:
            draw = uncertainty.draw(seed, np.array([replicate]))[0]
            with blaming(job.community, draw, replicate):
                job, self._drawn = job.at(draw), dict(zip(uncertainty.names, draw.tolist(), strict=True))
        self.community, self.size = job.community, job.size
        self.events, self.status, self._tallies = 0, "running", [0] * len(job.community.tallies)
        self.extinction_times: dict[str, float] = {}

        self._job, self._agent_class = job, job.organism or agent_class
        can_stop = steps_itself or any(condition.stops for condition in job.conditions)
        self._t_end = math.inf if can_stop else self.community.t_end
        lives = Lives(self.community) if job.life_histories else None
        self.agent_census = Census(self.community, lives, self.community.typical.tolist())
        self.formula_inputs = Inputs(self.agent_census, self.size)
        self.inheritance_rules = Inheritance(self.community, self.formula_inputs, self._stream)
        self._thinning = Thinning(self.community, self.formula_inputs, self._stream)
        self._outside = Timeline(job, self.formula_inputs, seed, replicate)
        self._stopping = Stopping(self, job)

        interventions = self._outside.reach(self.t)  # the founders' traits may read the environment
        self._found()
        if self.community.reading.draw:
            self._stopping.check_start()
        self._end_delays()
        self._intervene(interventions)
        reporters = {name: reporter(_count, at) for at, name in enumerate(self.community.populations)}
        if "t" in reporters:
            reporters["t (population)"] = reporters.pop("t")
        reporters |= {name: reporter(variable, name) for name in self.community.variables}
        reporters |= {
            f"{name} (tally)": reporter(_tally, at) for at, name in enumerate(self.community.tallies)
        }
        self.datacollector = mesa.DataCollector({"t": "t", **reporters})
        self._collect()

    @abstractmethod
    def _found(self) -> None: ...

    @abstractmethod
    def _make(self, event: Event, actor: Member, partner: Member) -> None: ...

    @abstractmethod
    def _end(self, delay: Delay, member: Member) -> None: ...

    @abstractmethod
    def _apply(self, fates: Fates, cause: str) -> None: ...

    def _advance(self, t: float) -> None:
        self._stopping.check()
        while self.status == "running" and self.t < t:
            self._make_events(min(t, self._next_call(), self._outside.due))
            if self.status == "running":
                self._intervene(self._outside.reach(self.t))
            if self.status == "running":
                self._make_calls()
                self._stopping.check()

    def _make_events(self, horizon: float) -> None:
        while self.status == "running":
            for t, event, actor, partner in self._thinning.events(self.t, horizon):
                self.t = t
                self._note_event(event.tally)
                self._make(event, actor, partner)
                self._stopping.after_event()
                if self.status != "running":
                    return
            self.t = self.formula_inputs.now[0]
            self._end_delays()
            if self.t == horizon:
                return

    def _end_delays(self) -> None:
        """All that are due by now. They end together, so a loss is judged only after the last."""
        if self.agent_census.schedule.due <= self.t and self.status == "running":
            for member, delay in self.agent_census.schedule.ended(self.t):
                self._note_event(delay.tally)
                self._end(delay, member)
            self._stopping.after_event()

    def _note_event(self, tally: int | None) -> None:
        self.events += 1
        if tally is not None:
            self._tallies[tally] += 1

    def _intervene(self, pulses: list[tuple[Pulse, Floats]]) -> None:
        absent = self._stopping.absent()
        for pulse, now in pulses if self.status == "running" else ():
            fates = draw_fates(self.community, pulse, now, self.formula_inputs, self._stream)
            if pulse.tally is not None:
                self._tallies[pulse.tally] += fates.tallied
            self._apply(fates, "projection" if pulse.projects else "intervention")
        self._stopping.check(absent)
        self._end_delays()

    def _redraw(self) -> None:
        self._thinning.redraw()


def _count(model: WiredModel, column: int) -> int:
    return model.agent_census.counts[column]


def _tally(model: WiredModel, at: int) -> int:
    return model._tallies[at]


def variable(model: WiredModel, name: str) -> float:
    return model._outside.variable(name, model.t)
