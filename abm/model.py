"""The Mesa model: a community of agents whose events are exact, in continuous time."""

from typing import TYPE_CHECKING, Any

from abm.agents import Organism
from abm.mesa_support.base import soft_property
from abm.mesa_support.census import Member
from abm.mesa_support.pulses import Fates
from abm.mesa_support.wiring import WiredModel, job_of, variable
from ecology.basics.errors import ModelError
from ecology.clocks import AGE, Delay
from ecology.events import Effect, Event
from ecology.finite.start import UnbornFounders
from ecology.loading import Model
from ecology.pulses import DEAD

if TYPE_CHECKING:
    import pandas as pd


class CommunityModel(WiredModel):
    """A community of `Organism` agents, with `size` individuals per unit of density.

    | event | happens to an individual at the rate |
    |---|---|
    | it has a litter | `growth` |
    | it dies | `mortality` + `crowding` × the density of its species |
    | it is killed | its `vulnerability` × each predator's `attack` / `size` |
    | it has a litter by feeding | its `conversion` × each prey's `nutrition` / `size` |
    | another raises its births or deaths | an interaction's `rate` / `size`, for each other |
    | it changes type, or is born | a transition's `rate`, or `gestation_rate` |

    A transition with `after` or `at_age`, a `gestation_time` and a `lifespan` come at fixed times instead.
    With `half_saturation`, kills and feeding are divided by that plus the density of the prey. Newcomers
    arrive at the rate `immigration` × `size`. At an intervention, or at a step of a projection, each agent
    independently dies, moves or breeds.

    The clock is `t`, from `t_start`. `step()` covers one `interval` and adds a row to `datacollector`;
    `advance_to(t)` only moves the clock. The history depends on `rng` (a seed or a NumPy generator), and not
    on where you pause. With a seed, the environment and the uncertain parameters are its replicate 0's.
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
        stops = {"until": until, "threshold": threshold, "target": target, "cap": cap}
        job = job_of(community, t_start, size=size, organism=organism, life_histories=life_histories, **stops)
        super().__init__(
            job, interval, rng, Organism, steps_itself=type(self).step is not CommunityModel.step
        )

    def step(self) -> None:
        """Advance by one `interval`, and collect a row of data."""
        if self.status == "running":
            self.advance_to(self._step_end())
            self._collect()

    def advance_to(self, t: float) -> None:
        """Make every event up to time `t`, or until the run stops."""
        self._advance(self._checked_time(t, "t"))

    @property
    def counts(self) -> dict[str, int]:
        """How many individuals each population has now."""
        return dict(zip(self.community.populations, self.agent_census.counts, strict=True))

    @soft_property
    def environment(self) -> dict[str, float]:
        """The value that each variable of the environment has now."""
        return {name: variable(self, name) for name in self.community.variables}

    @soft_property
    def parameters(self) -> dict[str, float]:
        """The value that it drew for each uncertain parameter."""
        return dict(self._drawn)

    @soft_property
    def tallies(self) -> dict[str, int]:
        """How many individuals each tally has counted so far."""
        return dict(zip(self.community.tallies, self._tallies, strict=True))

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
        else:
            self._move(actor, self._thinning.target(event, actor))

    def _end(self, delay: Delay, member: Member) -> None:
        """Its lifespan, its gestation or its time in its type is over."""
        if delay.target == DEAD:
            self._kill(member.agent, delay.cause)
        elif member.agent.unborn:
            self._mature(member, delay.target)
        else:
            self._move(member, delay.target)

    def _move(self, member: Member, column: int) -> None:
        """The same agent, as old as it was, with the traits of its new type."""
        traits = self.inheritance_rules.founder(column)
        self.agent_census.move(member, column, traits, since=(member.since[AGE], self.t))

    def _breed(self, parent: Member, cause: str) -> None:
        rules, agent = self.inheritance_rules, parent.agent
        is_copy = type(agent).inherit is Organism.inherit and rules.breeds_true[parent.column]
        for _ in range(rules.litter_size(parent.column)):
            self._bear(agent, rules.species_of_offspring[parent.column], cause, is_copy)

    def _bear(self, parent: Organism, species: str, cause: str, is_copy: bool) -> None:
        kind = type(parent)
        child = (
            kind(self, species, None, parent)
            if is_copy
            else kind(self, species, parent=parent, **parent.inherit())
        )
        self.agent_census.note_arrival(child, cause)
        if child.birth_time is not None:
            child.on_birth()

    def _kill(self, agent: Organism, cause: str) -> None:
        if agent in self.agent_census.members:  # a hook may have removed it already
            agent.remove()
            self.agent_census.note_departure(agent, cause, self.t)
            agent.on_death(cause)

    def _mature(self, member: Member, column: int) -> None:
        self.agent_census.move(member, column, member.traits, since=(self.t, self.t))
        member.agent.birth_time = self.t
        if self.agent_census.lives:
            self.agent_census.lives.mature(member.agent.unique_id, self.t)
        member.agent.on_birth()

    def _bring_in(self, column: int, cause: str, **traits: Any) -> None:
        """Add an individual that has no parent."""
        agent = self._agent_class(self, *self.inheritance_rules.names[column], **traits)
        if unborn := self.community.columns[column].unborn:
            member, agent.birth_time = self.agent_census.members[agent], None
            conceived = self.inheritance_rules.birth_time(column, None, self.t)
            self.agent_census.move(member, column, member.traits, since=(conceived, conceived))
        self.agent_census.note_arrival(agent, cause)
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

    def _apply(self, fates: Fates, cause: str) -> None:
        """Carry out an intervention, or a step of a projection."""
        for parent, column in fates.births:
            if parent.agent is not None:  # a hook may have removed it
                with self.inheritance_rules.young_of(parent, column):
                    self._bear(parent.agent, self.inheritance_rules.names[column][0], cause, is_copy=False)
        for member in fates.deaths:
            self._kill(member.agent, cause)
        for member, column in fates.moves:
            self._move(member, column)
        for column in fates.newcomers:
            self._bring_in(column, cause)
