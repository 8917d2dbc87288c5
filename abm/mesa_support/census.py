"""The living agents, sorted into groups whose members have similar rates."""

import math
from bisect import bisect
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from abm.cohorts import recut
from abm.lives import Lives
from abm.mesa_support.schedule import Schedule
from abm.traits import Traits
from ecology.ages.structure import structure
from ecology.clocks import AGE
from ecology.community import Community
from ecology.formulas.arithmetic import Interval
from ecology.species import Formulas, Species

_OCTAVES = 6  # shared among a species' continuous traits, so that its groups stay few
_EDGES, _EMPTY = 16, (math.inf, -math.inf)  # the most between cohorts, and the span of none
_TURNOVER = 100  # departures, beyond a group's count, after which its ranges are fitted anew


@dataclass(slots=True, eq=False)
class Member:
    """All that the rates read of an individual, and its place in the census."""

    column: int
    traits: Traits
    since: tuple[float, float] = (0.0, 0.0)  # when its two clocks started
    ticket: int = 0  # in the schedule
    agent: Any = None
    group: Any = None
    index: int = -1


@dataclass(slots=True, eq=False)
class Group:
    """Members of one column, whose traits have the same formulas and whose numbers lie within `ranges`.

    The bounds on its rates hold while its count stays from `floor` to `ceiling`. If rates read their
    clocks, it is one cohort, and those started within `spans`.
    """

    column: int
    formulas: Formulas
    ranges: dict[str, Interval] = field(default_factory=dict)
    members: list[Member] = field(default_factory=list)
    floor: int = 0
    ceiling: int = 0
    departures: int = 0  # since the ranges were fitted
    spans: dict[int, Interval] = field(default_factory=dict)  # by clock

    @property
    def is_uniform(self) -> bool:
        return all(low == high for low, high in (*self.ranges.values(), *self.spans.values()))

    def widen(self, traits: Traits) -> bool:
        """Make the ranges hold these traits, and say whether they had to grow."""
        grew = False
        for name, value in traits.numbers.items():
            low, high = self.ranges.get(name, (math.inf, -math.inf))
            if value is not None and not low <= value <= high:
                self.ranges[name], grew = (min(low, value), max(high, value)), True
        return grew

    def widen_spans(self, member: Member, t: float) -> bool:
        """The same for its clocks. Where one starts now, there is room for all who will follow."""
        grew = False
        for clock, (earliest, latest) in self.spans.items():
            if not earliest <= (since := member.since[clock]) <= latest:
                self.spans[clock], grew = (
                    (min(earliest, since), max(latest, since if since < t else math.inf)),
                    True,
                )
        return grew


class Census:
    """Keeps the groups, the counts and any life histories. It is `stale` once the bounds may not hold."""

    def __init__(self, community: Community, lives: Lives | None, now: list[float]) -> None:
        self.lives, self.stale, self.now = lives, True, now
        self.schedule = Schedule(community)
        self.limits: list[list[float]] = structure(community).limits.tolist()  # by clock and column
        # For each column, the clocks that its rates read, each with the times that part its cohorts.
        self._edges = [
            {clock: list[float]() for clock in np.flatnonzero(one).tolist()}
            for one in structure(community).is_read.T
        ]
        self.has_cohorts, self._has_delays = any(self._edges), bool(community.delays)
        self.members: dict[Any, Member] = {}  # by agent
        self.counts = [0] * len(community.columns)
        # The column of each column's born members, which is what `own` counts, for the unborn too.
        self.born = [community.born(column.species)[column.type] for column in community.columns]
        self.emptied: list[int] = []  # columns that have lost their last member, if only for a moment
        self._groups: list[dict[Hashable, Group]] = [{} for _ in community.columns]
        self._latest: dict[int, tuple[Traits, Group]] = {}  # by column, since most newcomers are clones
        self._kinds: dict[int, tuple[Traits, tuple[Hashable, ...]]] = {}  # the same, for a part of a key
        smallest = list(map(_smallest_told_apart, community.species))
        self._smallest = [smallest[column.species] for column in community.columns]

    def add(self, agent: Any, member: Member) -> None:
        member.agent, self.members[agent] = agent, member
        self._enter(member)
        if self._has_delays:
            self.schedule.enter(member)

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

    def move(self, member: Member, column: int, traits: Traits, since: tuple[float, float]) -> None:
        """The same, where a clock starts anew."""
        member.since = since
        self.change(member, column, traits)
        if self._has_delays:
            self.schedule.enter(member)

    def note_arrival(self, agent: Any, origin: str) -> None:
        if self.lives and (member := self.members.get(agent)):
            self.lives.enter(
                agent.unique_id, member.column, agent.parent, origin, member.since[AGE], member.traits
            )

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
                # The youngest cohort only fills.
                is_filling = any(latest == math.inf for _, latest in group.spans.values())
                margin = (
                    count // 16
                    + math.isqrt(count)
                    + 3
                    + is_filling * (count + self.counts[column] // 16) // 2
                ) >> halvings
                group.floor, group.ceiling = max(count - margin, 0), count + margin
                has_room |= margin > 0
        return has_room

    def refit(self, group: Group) -> None:
        """Shrink a group's ranges to its present members."""
        if group.departures and group.members and not group.is_uniform:
            group.ranges.clear()
            group.spans = dict.fromkeys(group.spans, _EMPTY)
            for member in group.members:
                group.widen(member.traits)
                group.widen_spans(member, self.now[0])
            self._latest.pop(group.column, None)
        group.departures = 0

    def regroup(self, slack: Mapping[int, float]) -> None:
        """Cut the cohorts anew, given the gap between the bounds on each group, by the id of its members."""
        for column, edges in enumerate(self._edges):
            groups = [group for group in self._groups[column].values() if group.members]
            for clock in edges:
                old = np.tile([math.inf, -math.inf, 0.0, 0.0], (len(edges[clock]) + 1, 1))
                for group in groups:
                    row, (earliest, latest) = old[self._cohort(group.members[0], clock)], group.spans[clock]
                    row[:2] = min(row[0], earliest), max(row[1], min(latest, self.now[0]))
                    row[2:] += len(group.members), slack.get(id(group.members), 0.0)
                recut(old, new := np.empty(_EDGES // len(edges) ** 2))
                edges[clock] = [-self.now[0], *(-new[new > -math.inf]).tolist()]
            if edges:
                self._groups[column], self.counts[column] = {}, 0
                for group in groups:
                    for member in group.members:
                        self._enter(member)

    def _cohort(self, member: Member, clock: int) -> int:
        """The edges are negated, so that they rise."""
        return bisect(self._edges[member.column][clock], -member.since[clock])

    def _enter(self, member: Member) -> None:
        latest = None if self.has_cohorts and self._edges[member.column] else self._latest.get(member.column)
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
        """That of the member's formulas, of the sign and the octave of each number, and of its cohort."""
        column, traits, edges = member.column, member.traits, self._edges[member.column]
        if is_new := (known := self._kinds.get(column)) is None or known[0] is not traits:
            octaves = [
                (value > 0, math.frexp(max(abs(value), smallest))[1]) if value else None
                for name, smallest in self._smallest[column].items()
                for value in [traits.numbers.get(name)]
            ]
            known = self._kinds[column] = traits, (traits.formulas, *octaves)
        assert known
        key = (*known[1], *[self._cohort(member, clock) for clock in edges])
        if (group := self._groups[column].get(key)) is None:
            group = self._groups[column][key] = Group(
                column, traits.formulas, spans=dict.fromkeys(edges, _EMPTY)
            )
        if is_new or not group.members or group.members[-1].traits is not traits:
            self.stale |= group.widen(traits)
        self.stale |= group.widen_spans(member, self.now[0])
        self._latest[column] = traits, group
        return group


def _smallest_told_apart(species: Species) -> dict[str, float]:
    """For each trait, the size below which values share a group."""
    share = 0.5 ** (_OCTAVES // max(len(species.ranges), 1))
    sizes = {name: np.nan_to_num(np.abs(species.extremes(name))).max() for name in species.traits}
    return {name: share * float(size) for name, size in sizes.items()}
