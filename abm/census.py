"""The Mesa model's living agents, sorted into groups whose members have similar traits."""

import math
from typing import TYPE_CHECKING, Any

from ecology.community import TRAITS, Community

if TYPE_CHECKING:
    from abm.agents import Organism

# An agent's values, in the order of TRAITS, and then a 1 for the events that need no trait.
Traits = tuple[Any, ...]
PLACE: dict[str | None, int] = {name: at for at, name in enumerate([*TRAITS, None])}
HALF = PLACE["half_saturation"]

_REMEMBERED = 50_000
_OCTAVES = 6  # values further below their species' greatest share one group


class Group:
    """Agents of one column whose traits lie within a factor of two, so that `bounds` fits them closely."""

    __slots__ = ("bounds", "ceiling", "column", "floor", "members", "tally")

    def __init__(self, column: int, tally: int, traits: Traits) -> None:
        self.column, self.tally = column, tally
        self.bounds = list(traits)  # the greatest of each trait, but the least half-saturation
        self.members: list[Organism] = []
        self.floor = self.ceiling = 0


class Census:
    """Keeps the groups. It is `stale` once the lottery's bounds may no longer hold."""

    def __init__(self, community: Community) -> None:
        self.community = community
        self.groups: list[dict[tuple[Any, ...], Group]] = [{} for _ in community.columns]
        self.totals = [0] * (len(community.species) + 1)  # the born of each species, then all the unborn
        self.emptied: list[int] = []  # columns that may have lost their last member
        self.stale = True
        self._known: dict[tuple[int, Traits], Group] = {}
        self._least = [
            [one.values(name).max() / 2**_OCTAVES if name in one.traits else 0.0 for name in TRAITS]
            for one in community.species
        ]

    def group(self, column: int, traits: Traits) -> Group:
        """The group for these traits, with its bounds widened to hold them."""
        if group := self._known.get((column, traits)):
            return group
        _, species, _, unborn = self.community.columns[column]
        key = tuple(
            math.frexp(max(value, least))[1] if value else None
            for value, least in zip(traits, self._least[species], strict=False)
        )
        group = self.groups[column].get(key)
        if group is None:
            group = self.groups[column][key] = Group(column, -1 if unborn else species, traits)
        for at, (value, bound) in enumerate(zip(traits, group.bounds, strict=True)):
            if value and (value < bound if at == HALF else value > bound):
                # A little room, so that a trait that creeps upward seldom makes the bounds stale.
                group.bounds[at], self.stale = value * (0.98 if at == HALF else 1.02), True
        if len(self._known) > _REMEMBERED:
            self._known.clear()
        self._known[column, traits] = group
        return group

    def enter(self, agent: "Organism", group: Group) -> None:
        members = group.members
        agent._group = group
        agent._slot = slot = len(members)
        members.append(agent)
        self.totals[group.tally] += 1
        if slot >= group.ceiling:
            self.stale = True

    def leave(self, agent: "Organism") -> None:
        group = agent._group
        members = group.members
        last = members.pop()
        if last is not agent:
            members[agent._slot], last._slot = last, agent._slot
        agent._slot = -1
        self.totals[group.tally] -= 1
        if len(members) <= group.floor:
            self.stale |= len(members) < group.floor
            if not members:
                self.emptied.append(group.column)

    def count(self, column: int) -> int:
        return sum(len(group.members) for group in self.groups[column].values())

    def members(self, column: int) -> list["Organism"]:
        return [agent for group in self.groups[column].values() for agent in group.members]
