"""Bound the rate of each row of the event table, for each group of actors."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import accumulate, product
from typing import Any

import numpy as np

from abm.mesa_support.census import Group, Member
from abm.mesa_support.inputs import Inputs
from abm.mesa_support.programs import Program, Rate, compiled_rate, formulas_read
from abm.traits import traits_of_type
from ecology.basics.errors import ModelError
from ecology.caching import per_community
from ecology.community import Community
from ecology.events import Effect, Event, event_table
from ecology.formulas.arithmetic import Interval
from ecology.formulas.tree import ONE, Reads, symbols
from ecology.species import Formulas
from ecology.variables import TIME
from ecology.world.faults import invalid_rate


@dataclass(slots=True)
class Side:
    """A group that takes part in an event. Its members' factor in the rate is from `least` to `most`."""

    members: list[Member]
    ceiling: int
    least: float
    most: float


@dataclass(slots=True)
class Partners:
    groups: list[Group]
    sides: list[Side]
    weights: list[float]  # cumulative


@dataclass(slots=True)
class Channel:
    """The proposals of one event whose actors share a group. The actors' factor includes the pair's."""

    propensity: float  # an upper bound
    event: Event
    rate: Program
    actors: Side
    partners: Partners | None


def slack_of(channels: list[Channel]) -> dict[int, float]:
    """The gap between the upper and the lower bounds on each group, by the id of its members."""
    slack = defaultdict[int, float](float)
    for one in channels:
        met = one.partners.sides if one.partners else []
        shares = np.diff([0, *one.partners.weights]) / one.partners.weights[-1] if one.partners else []
        for side, share in zip([one.actors, *met], [1.0, *shares], strict=True):
            slack[id(side.members)] += one.propensity * share * (1 - side.least / side.most) if share else 0.0
    return slack


class TooWideError(Exception):
    """A rate may be invalid somewhere within the margins, or within the stretch of time."""


class Channels:
    def __init__(self, community: Community, inputs: Inputs) -> None:
        self.community, self.inputs, self.census = community, inputs, inputs.census
        self.table = _possible_events(community)
        self.read_t = _read_t(community) or self.census.has_cohorts
        self._has_margins, self._is_wide, self._effort = True, True, 0

    def around(self, has_margins: bool, effort: int) -> list[Channel]:
        """Those that can happen within the margins. For one state and moment, an invalid rate is an error.

        Without margins, individuals are looked at one by one wherever that takes at most `effort` looks.
        """
        self._has_margins, self._effort = has_margins, effort
        self._is_wide = has_margins or self.inputs.until > self.inputs.now[0]
        found = [one for event in self.table for one in self._channels(event) if one.propensity > 0]
        if sum(one.propensity for one in found) < math.inf:
            return found
        if self._is_wide:
            raise TooWideError
        worst = max(found, key=lambda one: one.propensity)
        partner = worst.partners and worst.partners.sides[0].members[0]
        raise self.fault(worst.event, worst.rate, worst.actors.members[0], partner)

    def fault(self, event: Event, rate: Program, actor: Member, partner: Any) -> ModelError:
        lookup = partial(self.inputs.value, actor=actor, partner=partner)
        densities = [count / self.inputs.size for count in self.census.counts]
        return invalid_rate(
            self.community, rate.formula, lookup, event.place, np.array(self.inputs.now), densities
        )

    def _channels(self, event: Event) -> Iterator[Channel]:
        if event.partner is not None:
            yield from self._with_partners(event, event.partner)
            return
        scale = self.inputs.size if event.effect == Effect.ARRIVAL else 1.0
        for group, row, formulas in self._actors(event):
            if weight := sum(_weights(event, row)):
                rate = compiled_rate(event.rate, formulas)
                side = Side(group.members, group.ceiling, *self._bound(event, rate, rate.actor, [group], []))
                yield Channel(scale * weight * side.ceiling * side.most, event, rate.whole, side, None)

    def _with_partners(self, event: Event, species: int) -> Iterator[Channel]:
        alike: dict[Formulas, list[Group]] = defaultdict(list)
        for group in self.census.groups(self.community.born(species)):
            alike[formulas_read(event.rate, Reads.PARTNER, group.formulas)].append(group)
        known: dict[tuple[Any, ...], Partners] = {}
        for (group, row, formulas), theirs in product(self._actors(event), alike):
            rate = compiled_rate(event.rate, formulas, theirs)
            if (partners := known.get(key := (row, formulas, theirs))) is None:
                partners = known[key] = self._partners(event, rate, group, alike[theirs], row)
            if not partners.groups:
                continue
            least, most = self._bound(event, rate, rate.actor, [group], partners.groups)
            low, high = self._bound(event, rate, rate.pair, [group], partners.groups)
            side = Side(group.members, group.ceiling, least * low, most * high)
            propensity = side.ceiling * side.most * partners.weights[-1] / self.inputs.size
            yield Channel(propensity, event, rate.whole, side, partners)

    def _actors(self, event: Event) -> Iterator[tuple[Group, int, Formulas]]:
        """Each group, with its row of the weights and the formulas that the rate reads."""
        columns = (self.community.unborn if event.unborn else self.community.born)(event.actor)
        is_arrival = event.effect == Effect.ARRIVAL
        for group in _newcomers(self.community, event) if is_arrival else self.census.groups(columns):
            row = (group.column - columns.start) % len(event.weights)  # a single row serves every type
            yield group, row, formulas_read(event.rate, Reads.ACTOR, group.formulas)

    def _partners(self, event: Event, rate: Rate, actors: Group, groups: list[Group], row: int) -> Partners:
        by_type, columns = _weights(event, row), self.community.columns
        met, sides, weights = [], [], []
        for group in groups:
            if weight := by_type[columns[group.column].type % len(by_type)]:
                least, most = self._bound(event, rate, rate.partner, [actors], [group])
                met.append(group)
                sides.append(Side(group.members, group.ceiling, least, most))
                weights.append(weight * group.ceiling * most)
        return Partners(met, sides, list(accumulate(weights)))

    def _bound(
        self, event: Event, rate: Rate, factor: Program, actors: list[Group], partners: list[Group]
    ) -> Interval:
        if factor.formula is ONE:
            return 1.0, 1.0
        found = self.inputs.bounds(factor, actors, partners)
        if found and (self._has_margins or not self._effort):
            return found
        if self._has_margins:
            raise TooWideError
        return self._bound_closely(event, rate, factor, actors, partners)

    def _bound_closely(
        self, event: Event, rate: Rate, factor: Program, actors: list[Group], partners: list[Group]
    ) -> Interval:
        """Over the traits of the living alone, or else one by one. It holds only for the present state."""
        for group in (*actors, *partners):
            self.census.refit(group)
        found = self.inputs.bounds(factor, actors, partners)
        reads = factor.formula.reads
        some, others = _distinct(actors, reads & Reads.ACTOR), _distinct(partners, reads & Reads.PARTNER)
        if found and len(some) * len(others) > self._effort:
            return found
        least, most = math.inf, 0.0
        for actor, partner in product(some, others):
            if not (found := self.inputs.bounds_of_one(factor, actor, partner)):
                raise TooWideError if self._is_wide else self.fault(event, rate.whole, actor, partner)
            least, most = min(least, found[0]), max(most, found[1])
        return least, most


def _distinct(groups: Sequence[Group], are_read: Reads) -> list[Any]:
    """Enough members to stand for all those of some groups."""
    if not groups or not are_read:
        return [groups[0].members[0] if groups else None]
    return [
        member for group in groups for member in (group.members[:1] if group.is_uniform else group.members)
    ]


@lru_cache(maxsize=4096)
def _weights(event: Event, row: int) -> list[float]:
    return event.weights[row].tolist()


@per_community(64)
def _newcomers(community: Community, event: Event) -> list[Group]:
    """For each type, a group of one who stands for those who may arrive."""
    groups = []
    for kind, column in enumerate(community.born(event.actor)):
        traits = traits_of_type(community.species[event.actor], kind)
        groups.append(Group(column, traits.formulas, members=[Member(column, traits)], ceiling=1))
        groups[-1].widen(traits)
    return groups


@per_community(8)
def _read_t(community: Community) -> bool:
    """Whether a rate may change between the environment's jumps."""
    traits = [formula for one in community.species for own in one.variants for _, formula in own]
    return TIME.label in symbols(*traits, *(event.rate for event in _possible_events(community)))


@per_community(8)
def _possible_events(community: Community) -> list[Event]:
    """A coupled birth happens only at a kill. Its own row is kept if formulas could make it invalid."""
    has_formulas = any(any(species.formulas) for species in community.species)
    return [one for one in event_table(community) if one.weights.any() and (has_formulas or not one.coupled)]
