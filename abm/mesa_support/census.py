"""The living agents, sorted into groups whose members have similar rates."""

import math
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from abm.lives import Lives
from abm.traits import Traits
from ecology.community import Community, Formulas, Species
from ecology.formulas.arithmetic import Interval

_OCTAVES = 6  # shared among a species' continuous traits, so that its groups stay few
_TURNOVER = 100  # departures, beyond a group's count, after which its ranges are fitted anew


@dataclass(slots=True, eq=False)
class Member:
    """All that the rates read of an individual, and its place in the census."""

    column: int
    traits: Traits
    agent: Any = None
    group: Any = None
    index: int = -1


@dataclass(slots=True, eq=False)
class Group:
    """Members of one column, whose traits have the same formulas and whose numbers lie within `ranges`.

    The bounds on its rates hold while its count stays from `floor` to `ceiling`.
    """

    column: int
    formulas: Formulas
    ranges: dict[str, Interval] = field(default_factory=dict)
    members: list[Member] = field(default_factory=list)
    floor: int = 0
    ceiling: int = 0
    departures: int = 0  # since the ranges were fitted

    @property
    def is_uniform(self) -> bool:
        return all(low == high for low, high in self.ranges.values())

    def widen(self, traits: Traits) -> bool:
        """Make the ranges hold these traits, and say whether they had to grow."""
        grew = False
        for name, value in traits.numbers.items():
            low, high = self.ranges.get(name, (math.inf, -math.inf))
            if value is not None and not low <= value <= high:
                self.ranges[name], grew = (min(low, value), max(high, value)), True
        return grew


class Census:
    """Keeps the groups, the counts and any life histories. It is `stale` once the bounds may not hold."""

    def __init__(self, community: Community, lives: Lives | None) -> None:
        self.lives, self.stale = lives, True
        self.members: dict[Any, Member] = {}  # by agent
        self.counts = [0] * len(community.columns)
        # The column of each column's born members, which is what `own` counts, for the unborn too.
        self.born = [community.born(column.species)[column.type] for column in community.columns]
        self.emptied: list[int] = []  # columns that have lost their last member, if only for a moment
        self._groups: list[dict[Hashable, Group]] = [{} for _ in community.columns]
        self._latest: dict[int, tuple[Traits, Group]] = {}  # by column, since most newcomers are clones
        smallest = list(map(_smallest_told_apart, community.species))
        self._smallest = [smallest[column.species] for column in community.columns]

    def add(self, agent: Any, member: Member) -> None:
        member.agent, self.members[agent] = agent, member
        self._enter(member)

    def remove(self, agent: Any, t: float) -> None:
        member = self.members.pop(agent)
        member.agent = None  # so that it is freed at once, as Mesa's weak sets expect
        self._leave(member)
        if self.lives:
            self.lives.leave(agent.unique_id, t, "removed")

    def change(self, member: Member, column: int, traits: Traits) -> None:
        """Give a member another column or other traits."""
        if member.agent is None:
            member.column, member.traits = column, traits
            return
        self._leave(member)
        member.column, member.traits = column, traits
        self._enter(member)
        if self.lives:
            self.lives.change(member.agent.unique_id, column, traits)

    def note_arrival(self, agent: Any, origin: str, t: float) -> None:
        if self.lives and (member := self.members.get(agent)):
            self.lives.enter(agent.unique_id, member.column, agent.parent, origin, t, member.traits)

    def note_departure(self, agent: Any, cause: str, t: float) -> None:
        if self.lives:
            self.lives.leave(agent.unique_id, t, cause)

    def groups(self, columns: range) -> Iterator[Group]:
        for column in columns:
            yield from self._groups[column].values()

    def agents(self, column: int) -> list[Any]:
        return [member.agent for group in self._groups[column].values() for member in group.members]

    def set_margins(self, halvings: int) -> bool:
        """Give each count room to move, and say whether any has some. Empty groups are the first to go."""
        has_room = False
        for column, groups in enumerate(self._groups):
            for key, group in list(groups.items()):
                count = len(group.members)
                if halvings and not count:
                    del groups[key]
                    self._latest.pop(column, None)
                    continue
                if group.departures > count + _TURNOVER:
                    self.refit(group)
                margin = (count // 16 + math.isqrt(count) + 3) >> halvings
                group.floor, group.ceiling = max(count - margin, 0), count + margin
                has_room |= margin > 0
        return has_room

    def refit(self, group: Group) -> None:
        """Shrink a group's ranges to its present members."""
        if group.departures and group.members and not group.is_uniform:
            group.ranges.clear()
            for member in group.members:
                group.widen(member.traits)
            self._latest.pop(group.column, None)
        group.departures = 0

    def _enter(self, member: Member) -> None:
        latest = self._latest.get(member.column)
        group = latest[1] if latest and latest[0] is member.traits else self._group_for(member)
        member.group, member.index = group, len(group.members)
        group.members.append(member)
        self.counts[member.column] += 1
        if member.index >= group.ceiling:
            self.stale = True

    def _leave(self, member: Member) -> None:
        group = member.group
        if (last := group.members.pop()) is not member:
            group.members[member.index], last.index = last, member.index
        group.departures += 1
        self.counts[member.column] -= 1
        if len(group.members) < group.floor:
            self.stale = True
        if not self.counts[member.column]:
            self.emptied.append(member.column)

    def _group_for(self, member: Member) -> Group:
        """That of the member's formulas, and of the sign and the octave of each of its numbers."""
        column, traits = member.column, member.traits
        octaves = [
            (value > 0, math.frexp(max(abs(value), smallest))[1]) if value else None
            for name, smallest in self._smallest[column].items()
            for value in [traits.numbers.get(name)]
        ]
        if (group := self._groups[column].get(key := (traits.formulas, *octaves))) is None:
            group = self._groups[column][key] = Group(column, traits.formulas)
        self.stale |= group.widen(traits)
        self._latest[column] = traits, group
        return group


def _smallest_told_apart(species: Species) -> dict[str, float]:
    """For each trait, the size below which values share a group."""
    share = 0.5 ** (_OCTAVES // max(len(species.ranges), 1))
    sizes = {name: np.nan_to_num(np.abs(species.extremes(name))).max() for name in species.traits}
    return {name: share * float(size) for name, size in sizes.items()}
