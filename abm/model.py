"""The Mesa model: a community of agents whose events are exact, in continuous time."""

import math
from collections.abc import Container
from typing import TYPE_CHECKING, Any

import mesa
import numpy as np

from abm.agents import Organism
from abm.job import Job, make_job
from abm.lives import Lives
from abm.mesa_support.base import BaseModel, reporter, soft_property
from abm.mesa_support.census import Census, Member
from abm.mesa_support.inheritance import Inheritance
from abm.mesa_support.inputs import Inputs
from abm.mesa_support.thinning import Thinning
from abm.mesa_support.world import World, known_until
from ecology.basics.errors import ModelError
from ecology.community import Intervention
from ecology.events import Effect, Event
from ecology.files.loading import Model, starting
from ecology.finite.start import UnbornFounders

if TYPE_CHECKING:
    import pandas as pd


class CommunityModel(BaseModel):
    """A community of `Organism` agents, with `size` individuals per unit of density.

    The clock is `t`, from `t_start`. `step()` covers one `interval` and adds a row to `datacollector`;
    `advance_to(t)` only moves the clock. The history depends on `rng` (a seed or a NumPy generator), and not
    on where you pause. With a seed, the environment and the catastrophes are those of its replicate 0.
    `organism` is the founders' class, and offspring take their parent's. `until`, `threshold`,
    `target`, `cap` and `life_histories` are as in `lotka.simulate`.

    `status` is "running", "extinct" (it met `until`), "reached" (its `target`) or "exploded" (it passed
    `cap`), and `extinction_times` holds the time at which each population or species was first lost.
    """

    def __init__(
        self,
        community: Model,
        *,
        size: float | None = None,
        t_start: float | None = None,
        interval: float = 0.1,
        rng: Any = None,
        organism: type[Organism] = Organism,
        until: Any = None,
        threshold: int | str | None = None,
        target: int | None = None,
        cap: int | None = None,
        life_histories: bool = False,
    ) -> None:
        job: Any = community  # an ensemble hands every replicate the same prepared Job
        if not isinstance(job, Job):
            loaded = starting(community, t_start)
            job = make_job(
                loaded,
                size=size,
                t_end=known_until(loaded, loaded.t_end),  # it may be stepped that far
                times=np.zeros(0),
                engine="mesa",
                until=until,
                threshold=threshold,
                target=target,
                cap=cap,
                organism=organism,
                life_histories=life_histories,
            )
        super().__init__(job.community.t_start, interval, rng)
        self.community, self.size = job.community, job.size
        self.events, self.status = 0, "running"
        self.extinction_times: dict[str, float] = {}

        self._job, self._agent_class = job, job.organism or Organism
        self._levels = [watch for watch in job.watches if watch.threshold or watch.target < math.inf]
        can_stop = any(watch.stops for watch in job.watches) or type(self).step is not CommunityModel.step
        self._t_end = math.inf if can_stop else self.community.t_end
        self.agent_census = Census(self.community, Lives(self.community) if job.life_histories else None)
        self.formula_inputs = Inputs(self.agent_census, self.size, self.community.typical.tolist())
        self.inheritance_rules = Inheritance(self.community, self.formula_inputs, self._stream)
        self._thinning = Thinning(self.community, self.formula_inputs, self._stream)
        self._outside = World(job, self.formula_inputs, *(job.path or self._path_seed))

        interventions = self._outside.reach(self.t)  # the founders' traits may read the environment
        self._found()
        self._intervene(interventions)
        reporters = {name: reporter(_count, at) for at, name in enumerate(self.community.populations)}
        if "t" in reporters:
            reporters["t (population)"] = reporters.pop("t")
        reporters |= {name: reporter(_variable, name) for name in self.community.variables}
        self.datacollector = mesa.DataCollector({"t": "t", **reporters})
        self._collect()

    def step(self) -> None:
        """Advance by one `interval`, and collect a row of data."""
        if self.status == "running":
            self.advance_to(self._step_end())
            self._collect()

    def advance_to(self, t: float) -> None:
        """Make every event up to time `t`, or until the run stops."""
        t = self._checked_time(t, "t")
        self._take_stock()
        while self.status == "running" and self.t < t:
            self._make_events(min(t, self._next_call(), self._outside.due))
            if self.status == "running":
                self._intervene(self._outside.reach(self.t))
            if self.status == "running":
                self._make_calls()
                self._take_stock()

    @property
    def counts(self) -> dict[str, int]:
        """How many individuals each population has now."""
        return dict(zip(self.community.populations, self.agent_census.counts, strict=True))

    @soft_property
    def environment(self) -> dict[str, float]:
        """The value that each variable of the environment has now."""
        return {name: _variable(self, name) for name in self.community.variables}

    @soft_property
    def cap(self) -> int:
        """The run has exploded once it has more individuals than this."""
        return self._job.cap.settle()

    @property
    def life_histories(self) -> "pd.DataFrame":
        """A row for everyone who has lived so far. It needs `life_histories=True`."""
        if self.agent_census.lives is None:
            raise ModelError("life_histories: none were kept. Make the model with life_histories=True")
        return self.agent_census.lives.to_frame()

    def _make_events(self, horizon: float) -> None:
        census = self.agent_census
        for t, event, actor, partner in self._thinning.events(self.t, horizon):
            self.t = t
            self.events += 1
            self._make(event, actor, partner)
            if census.emptied or self._levels or self._is_over_cap():
                self._take_stock()
                if self.status != "running":
                    return
        self.t = horizon

    def _make(self, event: Event, actor: Member, partner: Member) -> None:
        """Do to the actor what a row of the event table says."""
        agent = actor.agent
        if event.effect is Effect.BIRTH:
            self._breed(actor, event.cause)
        elif event.effect is Effect.DEATH:
            if event.births and self._thinning.feeds_a_birth(event, actor, partner):
                self._breed(partner, "feeding")
            self._kill(agent, event.cause)
        elif event.effect is Effect.ARRIVAL:
            self._bring_in(actor.column, event.cause)
        elif event.unborn:
            self._mature(actor, self._thinning.target(event, actor))
        else:  # a transition: the same agent, with the traits of its new type
            column = self._thinning.target(event, actor)
            self.agent_census.change(actor, column, self.inheritance_rules.founder(column))

    def _breed(self, parent: Member, cause: str) -> None:
        agent, rules = parent.agent, self.inheritance_rules
        kind, species = type(agent), rules.species_of_offspring[parent.column]
        if kind.inherit is Organism.inherit and rules.breeds_true[parent.column]:
            child = kind(self, species, None, agent)  # a copy of its parent
        else:
            child = kind(self, species, parent=agent, **agent.inherit())
        self.agent_census.note_arrival(child, cause, self.t)
        if child.birth_time is not None:
            child.on_birth()

    def _kill(self, agent: Organism, cause: str) -> None:
        if agent in self.agent_census.members:  # a hook may have removed it already
            agent.remove()
            self.agent_census.note_departure(agent, cause, self.t)
            agent.on_death(cause)

    def _mature(self, member: Member, column: int) -> None:
        self.agent_census.change(member, column, member.traits)
        member.agent.birth_time = self.t
        if self.agent_census.lives:
            self.agent_census.lives.mature(member.agent.unique_id, self.t)
        member.agent.on_birth()

    def _bring_in(self, column: int, cause: str, **traits: Any) -> None:
        """Add an individual that has no parent."""
        agent = self._agent_class(self, *self.inheritance_rules.names[column], **traits)
        if unborn := self.community.columns[column].unborn:
            member, agent.birth_time = self.agent_census.members[agent], None
            self.agent_census.change(member, column, member.traits)
        self.agent_census.note_arrival(agent, cause, self.t)
        if not unborn:
            agent.on_birth()

    def _found(self) -> None:
        for at, (column, count) in enumerate(zip(self.community.columns, self._job.start, strict=True)):
            ranges = self.community.species[column.species].ranges
            if column.unborn and ranges:  # they are not a fair sample of the ranges
                for values in UnbornFounders(self.community, column.species, self.size).draw(count, self.rng):
                    self._bring_in(at, "founder", **dict(zip(ranges, values.tolist(), strict=True)))
            else:
                for _ in range(count):
                    self._bring_in(at, "founder")

    def _intervene(self, interventions: list[Intervention]) -> None:
        counts = self.agent_census.counts
        absent = {one.name for one in self._job.watches if not any(counts[at] for at in one.columns)}
        for intervention in interventions:
            for column in intervention.columns:
                self._apply(intervention, column)
        self._take_stock(absent)

    def _apply(self, intervention: Intervention, column: int) -> None:
        members, stream = self.agent_census.agents(column), self._stream
        change = int(intervention.amount) - (len(members) if intervention.action == "set" else 0)
        if intervention.action == "cull":
            doomed, change = [agent for agent in members if stream.random() < intervention.amount], 0
        else:
            doomed = stream.sample(members, max(-change, 0))
        for agent in doomed:
            self._kill(agent, "intervention")
        for _ in range(change):
            self._bring_in(column, "intervention")

    def _take_stock(self, absent: Container[str] = ()) -> None:
        """Note who has just been lost, unless `absent` before this moment, and stop the run if it is over."""
        census, lost, reached = self.agent_census, False, False
        for column in set(census.emptied):
            for watch in () if census.counts[column] else self._job.watchers[column]:
                is_new = watch.name not in self.extinction_times and watch.name not in absent
                if is_new and not any(census.counts[at] for at in watch.columns):
                    self.extinction_times[watch.name] = self.t
                    lost |= watch.stops
        census.emptied.clear()
        if self.status != "running":
            return
        for watch in self._levels:
            count = sum(census.counts[at] for at in watch.columns)
            reached |= count >= watch.target
            if watch.threshold and count <= watch.threshold:
                self.extinction_times[watch.name], lost = self.t, True
        if lost or reached or self._is_over_cap():
            self.status, self.running = "extinct" if lost else "reached" if reached else "exploded", False

    def _is_over_cap(self) -> bool:
        """The default cap takes time to work out, so it is not read until its floor has been passed."""
        count = len(self.agent_census.members)
        return count > vars(self).get("cap", self._job.cap.floor) and count > self.cap

    def _redraw(self) -> None:
        self._thinning.redraw()


def _count(model: CommunityModel, column: int) -> int:
    return model.agent_census.counts[column]


def _variable(model: CommunityModel, name: str) -> float:
    return model._outside.variable(name, model.t)
