"""How individuals enter and leave their groups, and what their offspring inherit."""

from typing import Any

import numpy as np

from abm.compiled.groups import MOST_TRAITS, PAGE, Population
from abm.compiled.jit import boolean, helper, inline, int64, never_inline
from abm.compiled.random import normal, uniform
from abm.compiled.run import NO_ROOM, RUNNING, Run, goes_on, note
from abm.lives import ANYONE

_CHILD = np.uint64(1)  # where `population.child` lies in the store


@inline
def row_of(population: Population, group: int, slot: int) -> Any:
    """Where a member's own traits lie. A group that stores none gets a harmless row."""
    slot = np.uint64(slot if population.groups[np.uint64(group)].stored else 0)  # type: ignore[assignment]
    return population.pages[np.uint64(group), slot // np.uint64(PAGE)] * np.uint64(PAGE) + slot % np.uint64(
        PAGE
    )


@inline
def address(population: Population, group: int, slot: int) -> Any:
    state = population.state[0]
    return np.uint64(state.base) + row_of(population, group, slot) * np.uint64(state.width)


@inline
def recount(population: Population, group: int, change: int) -> None:
    record, state = population.groups[np.uint64(group)], population.state[0]
    species = population.species[record.species]
    record.count += change
    population.counts[record.column] += change
    state.everyone += change
    species.total += change * (group < species.born + species.groups)
    state.stale |= (record.count > record.ceiling) | (record.count < record.floor)
    state.stale |= (species.total > species.ceiling) | (species.total < species.floor)


@inline
def _copy(population: Population, source: Any, target: Any) -> None:
    store, width = population.store, population.state[0].width
    for place in range(MOST_TRAITS):  # a fixed length keeps the compiler from vectorising so short a copy
        if place >= width:
            break
        store[target + np.uint64(place)] = store[source + np.uint64(place)]


@inline
def copy_member(population: Population, group: int, slot: int) -> None:
    """Put a member's continuous traits in `population.child`."""
    _copy(population, address(population, group, slot), _CHILD)


@helper
def draw_child(population: Population, run: Run, species: Any, founder: bool) -> None:
    """As founders are drawn, or else from the whole of each range."""
    for place in range(species.ranges_end - species.ranges):
        span = population.ranges[species.ranges + place]
        low, high = (span.first, span.last) if founder else (span.low, span.high)
        population.child[place] = low + (high - low) * uniform(run.rng)


@helper
def box_of_child(population: Population, species: Any) -> int:
    """Which of its species' groups `population.child` belongs in; 0 for a species with types."""
    index = 0
    for place in range(species.ranges_end - species.ranges):
        span = population.ranges[species.ranges + place]
        box = 0
        while box < span.boxes - 1 and population.child[place] <= population.edges[span.edges + box]:
            box += 1
        index = index * span.boxes + box
    return index


@helper
def mutate(population: Population, run: Run, parent: Any) -> int:
    """Turn `population.child` into a mutant, and return its group's place within the species."""
    never_inline()
    species = population.species[parent.species]
    if parent.stored:
        population.state[0].stale |= population.state[0].wary
        if species.redraws:
            draw_child(population, run, species, boolean(False))
        for place in range(species.ranges_end - species.ranges):
            span = population.ranges[species.ranges + place]
            width = span.high - span.low
            if span.sd > 0 and width > 0:
                stepped = population.child[place] + span.sd * normal(run.rng)
                population.child[place] = max(
                    span.high - abs((stepped - span.low) % (2 * width) - width), span.low
                )
        return box_of_child(population, species)
    if species.redraws:
        return int(uniform(run.rng) * species.groups)
    return draw_outcome(population, run, parent.mutants, parent.mutants_end)


@inline
def draw_outcome(population: Population, run: Run, start: int, stop: int) -> int:
    low, high = start, stop - 1
    chance = uniform(run.rng) if low < high else 0.0
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if chance < population.outcomes[middle].upto else (middle + 1, high)
    return population.outcomes[np.uint64(low)].value


@helper
def fit_pages(population: Population, run: Run, group: int, slots: int) -> None:
    """Take or give back pages, until a group has just enough for so many slots."""
    never_inline()
    record, state, wanted = population.groups[group], population.state[0], (slots + PAGE - 1) // PAGE
    if wanted - record.pages > state.free:
        run.clock[0].status = NO_ROOM
        return
    while record.pages < wanted:
        population.pages[group, record.pages] = population.pages[-1, state.free - 1]
        record.pages, state.free = record.pages + 1, state.free - 1
    while record.pages > wanted:
        population.pages[-1, state.free] = population.pages[group, record.pages - 1]
        record.pages, state.free = record.pages - 1, state.free + 1


@inline
def add(population: Population, run: Run, group: int) -> None:
    """Add `population.child` to a group."""
    record = population.groups[np.uint64(group)]
    if record.stored:
        if record.count == record.pages * PAGE:
            fit_pages(population, run, group, record.count + 1)
            if run.clock[0].status == NO_ROOM:
                return
        _copy(population, _CHILD, address(population, group, record.count))
    recount(population, group, 1)


@inline
def remove(population: Population, group: int, slot: int) -> None:
    """Remove a member, by moving the group's last into its slot."""
    record = population.groups[np.uint64(group)]
    recount(population, group, -1)
    if record.stored:
        _copy(population, address(population, group, record.count), address(population, group, slot))


@helper
def note_change(
    population: Population, run: Run, cause: int, source: int, slot: int, leaves: bool, target: int
) -> None:
    """Write a change just made in the event log, with the traits of the newest in `target`."""
    never_inline()
    clock = run.clock[0]
    note(run, clock.t, cause, source, slot, leaves, target)
    if target >= 0 and clock.status <= RUNNING:
        newest = int64(address(population, target, population.groups[target].count - 1))
        for place in range(population.groups[target].stored):
            population.noted[clock.entries - 1, place] = population.store[newest + place]


@helper
def bring_in(population: Population, run: Run, column: int, count: int, cause: int, given: int) -> None:
    """Add founders to a column. Their traits are drawn, or read from `unborn`, from row `given` on."""
    never_inline()
    first = population.first_group[column]
    species = population.species[population.groups[first].species]
    if not (population.groups[first].stored or len(run.event_log)):
        recount(population, first, count)
        return
    for newcomer in range(count):
        if not goes_on(run, np.inf):
            return
        draw_child(population, run, species, boolean(True))
        population.state[0].stale |= population.state[0].wary
        for place in range(species.ranges_end - species.ranges if given >= 0 else 0):
            population.child[place] = population.unborn[given + newcomer, place]
        group = first + box_of_child(population, species)
        add(population, run, group)
        if len(run.event_log):
            note_change(population, run, cause, int64(-1), int64(0), boolean(False), group)


@helper
def take_out(population: Population, run: Run, column: int, count: int, cause: int) -> None:
    """Remove members of a column at random."""
    never_inline()
    first = population.first_group[column]
    if not (population.groups[first].stored or len(run.event_log)):
        recount(population, first, -count)
        return
    for _ in range(count):
        # Where members are alike nothing is drawn, or keeping an event log would change the history.
        group = first
        slot = (
            int(uniform(run.rng) * population.counts[column]) if population.groups[first].stored else ANYONE
        )
        while slot >= population.groups[group].count:
            group, slot = group + 1, slot - population.groups[group].count
        remove(population, group, slot)
        if len(run.event_log):
            note_change(population, run, cause, group, slot, boolean(True), int64(-1))
