"""How individuals enter and leave a roster, and what their offspring inherit."""

from typing import Any

import numpy as np

from abm.compiled.course import EXPLODED, NO_ROOM, RUNNING, Course, conclude, goes_on, note
from abm.compiled.jit import boolean, helper, inline, int64, never_inline
from abm.compiled.random import normal, uniform
from abm.compiled.roster import PAGE, UNIT, Roster
from abm.lives import ANYONE


@inline
def row_of(roster: Roster, group: int, slot: int) -> Any:
    """Where a member's own traits lie. A group that stores none gets a harmless row."""
    slot = np.uint64(slot * roster.groups[np.uint64(group)].stored)  # type: ignore[assignment]
    return roster.pages[np.uint64(group), slot // np.uint64(PAGE)] * np.uint64(PAGE) + slot % np.uint64(PAGE)


@inline
def trait(roster: Roster, group: int, row: Any, which: int) -> float:
    record = roster.groups[np.uint64(group)]
    return roster.store[record.offset[np.uint64(which)] + row * record.stride[np.uint64(which)]]


@inline
def address(roster: Roster, group: int, slot: int) -> Any:
    state = roster.state[0]
    return np.uint64(state.base) + row_of(roster, group, slot) * np.uint64(state.width)


@inline
def _count(roster: Roster, group: int, change: int) -> None:
    record, state = roster.groups[np.uint64(group)], roster.state[0]
    species = roster.species[record.species]
    record.count += change
    roster.counts[record.column] += change
    state.everyone += change
    species.total += change * (group < species.born + species.groups)
    state.stale |= (record.count > record.ceiling) | (species.total < species.floor)


@inline
def _copy(roster: Roster, source: Any, target: Any) -> None:
    store, width = roster.store, roster.state[0].width
    for place in range(UNIT):  # a fixed length keeps the compiler from vectorising a copy of two numbers
        if place >= width:
            break
        store[target + np.uint64(place)] = store[source + np.uint64(place)]


@inline
def copy_member(roster: Roster, group: int, slot: int) -> None:
    """Put a member's continuous traits in `roster.child`."""
    _copy(roster, address(roster, group, slot), np.uint64(roster.state[0].base - UNIT))


@helper
def draw_founder(roster: Roster, course: Course, species: Any) -> None:
    for place in range(species.ranges_end - species.ranges):
        span = roster.ranges[species.ranges + place]
        roster.child[place] = span.low + (span.high - span.low) * uniform(course.rng)


@helper
def box_of_child(roster: Roster, species: Any) -> int:
    """Which of its species' groups `roster.child` belongs in; 0 for a species with types."""
    index = 0
    for place in range(species.ranges_end - species.ranges):
        span = roster.ranges[species.ranges + place]
        box, edge = 0, span.high * span.ratio
        while box < span.boxes - 1 and roster.child[place] <= edge:
            box, edge = box + 1, edge * span.ratio
        index = index * span.boxes + box
    return index


@helper
def mutate(roster: Roster, course: Course, parent: Any) -> int:
    """Turn `roster.child` into a mutant, and return its group's place within the species."""
    never_inline()
    species = roster.species[parent.species]
    if parent.stored:
        if species.redraws:
            draw_founder(roster, course, species)
        for place in range(species.ranges_end - species.ranges):
            span = roster.ranges[species.ranges + place]
            width = span.high - span.low
            if span.sd > 0 and width > 0:
                stepped = roster.child[place] + span.sd * normal(course.rng)
                roster.child[place] = max(
                    span.high - abs((stepped - span.low) % (2 * width) - width), span.low
                )
        return box_of_child(roster, species)
    chance = uniform(course.rng)
    if species.redraws:
        return int(chance * species.groups)
    low, high = parent.mutants, parent.mutants_end - 1
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if chance < roster.mutants[middle].upto else (middle + 1, high)
    return roster.mutants[low].type


@helper
def fit_pages(roster: Roster, course: Course, group: int, slots: int) -> None:
    """Take or give back pages, until a group has just enough for so many slots."""
    never_inline()
    record, state, wanted = roster.groups[group], roster.state[0], (slots + PAGE - 1) // PAGE
    if wanted - record.pages > state.free:
        course.clock[0].status = NO_ROOM
        return
    while record.pages < wanted:
        roster.pages[group, record.pages] = roster.pages[-1, state.free - 1]
        record.pages, state.free = record.pages + 1, state.free - 1
    while record.pages > wanted:
        roster.pages[-1, state.free] = roster.pages[group, record.pages - 1]
        record.pages, state.free = record.pages - 1, state.free + 1


@inline
def add(roster: Roster, course: Course, group: int) -> None:
    """Add `roster.child` to a group."""
    record = roster.groups[np.uint64(group)]
    if record.stored:
        if record.count == record.pages * PAGE:
            fit_pages(roster, course, group, record.count + 1)
            if course.clock[0].status == NO_ROOM:
                return
        _copy(roster, np.uint64(roster.state[0].base - UNIT), address(roster, group, record.count))
    _count(roster, group, 1)


@inline
def remove(roster: Roster, group: int, slot: int) -> None:
    """Remove a member, by moving the group's last into its slot."""
    record = roster.groups[np.uint64(group)]
    _count(roster, group, -1)
    if record.stored:
        _copy(roster, address(roster, group, record.count), address(roster, group, slot))


@inline
def check_cap(roster: Roster, course: Course) -> None:
    if roster.state[0].everyone > course.clock[0].cap:
        conclude(course, EXPLODED)


@helper
def note_change(
    roster: Roster, course: Course, cause: int, source: int, slot: int, leaves: bool, target: int
) -> None:
    """Write a change just made in the journal, with the traits of the newest in `target`."""
    never_inline()
    clock = course.clock[0]
    note(course, clock.t, cause, source, slot, leaves, target)
    if target >= 0 and clock.status <= RUNNING:
        row = row_of(roster, target, roster.groups[target].count - 1)
        for which in range(UNIT):
            roster.noted[clock.entries - 1, which] = trait(roster, target, row, which)


@helper
def bring_in(roster: Roster, course: Course, column: int, count: int, cause: int, given: int) -> None:
    """Add founders to a column. Their traits are drawn, or read from row `given` of `roster.unborn` on."""
    never_inline()
    first = roster.first_group[column]
    species = roster.species[roster.groups[first].species]
    if not (roster.groups[first].stored or len(course.journal)):
        _count(roster, first, count)
        return
    for newcomer in range(count):
        if not goes_on(course, np.inf):
            return
        draw_founder(roster, course, species)
        for place in range(species.ranges_end - species.ranges if given >= 0 else 0):
            roster.child[place] = roster.unborn[given + newcomer, place]
        group = first + box_of_child(roster, species)
        add(roster, course, group)
        if len(course.journal):
            note_change(roster, course, cause, int64(-1), int64(0), boolean(False), group)


@helper
def take_out(roster: Roster, course: Course, column: int, count: int, cause: int) -> None:
    """Remove members of a column at random."""
    never_inline()
    first = roster.first_group[column]
    if not (roster.groups[first].stored or len(course.journal)):
        _count(roster, first, -count)
        return
    for _ in range(count):
        # Where members are alike nothing is drawn, or keeping a journal would change the history.
        group = first
        slot = int(uniform(course.rng) * roster.counts[column]) if roster.groups[first].stored else ANYONE
        while slot >= roster.groups[group].count:
            group, slot = group + 1, slot - roster.groups[group].count
        remove(roster, group, slot)
        if len(course.journal):
            note_change(roster, course, cause, group, slot, boolean(True), int64(-1))
