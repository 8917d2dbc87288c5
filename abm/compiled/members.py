"""How individuals enter and leave their groups, and what their offspring inherit."""

from typing import Any

import numpy as np

from abm.compiled.clocks import cohort_of_child, draw_age, keep_order, name_of, schedule_child, start_clocks
from abm.compiled.jit import boolean, helper, inline, int64, never_inline
from abm.compiled.population import Population
from abm.compiled.random import normal, uniform
from abm.compiled.run import RUNNING, Run, goes_on, note
from abm.compiled.store import append, copy_member, drop
from abm.lives import ANYONE

NOBODY = int64(-1)


@inline
def recount(population: Population, group: int, change: int) -> None:
    """After a group's count has changed."""
    record, state = population.groups[np.uint64(group)], population.state[0]
    species, column = population.species[record.species], population.columns[record.column]
    count = population.counts[record.column] = population.counts[record.column] + change
    state.everyone += change
    species.total += change * (record.column == record.born)
    state.stale |= (record.count > record.ceiling) | (count > column.ceiling) | (count < column.floor)
    state.stale |= (species.total > species.ceiling) | (species.total < species.floor)


@inline
def resize(population: Population, group: int, change: int) -> None:
    """For a group that has no rows."""
    population.groups[group].count += change
    recount(population, group, change)


@helper
def draw_child(population: Population, run: Run, species: Any, founder: bool) -> None:
    """As founders are drawn, or else from the whole of each range."""
    for place in range(species.ranges_end - species.ranges):
        span = population.ranges[species.ranges + place]
        low, high = (span.first, span.last) if founder else (span.low, span.high)
        population.child[place] = low + (high - low) * uniform(run.rng)


@helper
def box_of_child(population: Population, species: Any, column: int) -> int:
    """The first cohort of the box that `population.child` belongs in, in one of its species' columns."""
    index = 0
    for place in range(species.ranges_end - species.ranges):
        span = population.ranges[species.ranges + place]
        box = 0
        while box < span.boxes - 1 and population.child[place] <= population.edges[span.edges + box]:
            box += 1
        index = index * span.boxes + box
    return population.first_group[column] + index * max(population.columns[column].cohorts, 1)


@helper
def mutate(population: Population, run: Run, parent: Any) -> int:
    """Turn `population.child` into a mutant, and return its box."""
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
        return box_of_child(population, species, species.newborn)
    if species.redraws:
        return population.first_group[species.newborn + int(uniform(run.rng) * species.types)]
    return draw_outcome(population, run, parent.mutants, parent.mutants_end)


@inline
def draw_outcome(population: Population, run: Run, start: int, stop: int) -> int:
    low, high = start, stop - 1
    chance = uniform(run.rng) if low < high else 0.0
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if chance < population.outcomes[middle].upto else (middle + 1, high)
    return population.outcomes[np.uint64(low)].value


@inline
def add(population: Population, run: Run, box: int) -> int:
    """Add `population.child` to its cohort of a box, and return that group."""
    group = cohort_of_child(population, population.clocks, box)
    schedule_child(population, population.clocks, group)
    if append(population, run, group):
        recount(population, group, int64(1))
        keep_order(population, population.clocks, group, population.groups[np.uint64(group)].count - 1)
    return group


@inline
def remove(population: Population, group: int, slot: int) -> None:
    drop(population, group, slot)
    recount(population, group, int64(-1))
    keep_order(population, population.clocks, group, slot)


@helper
def enter(population: Population, run: Run, box: int) -> int:
    """`add`, for where speed matters less than the time to compile."""
    never_inline()
    return add(population, run, box)


@helper
def leave(population: Population, run: Run, group: int, slot: int, box: int, cause: int) -> None:
    """A member goes to a box of another column, or to NOBODY."""
    never_inline()
    who, record = (
        name_of(population, population.clocks, run, group, slot),
        population.groups[np.uint64(group)],
    )
    if box != NOBODY:
        copy_member(population, group, slot)
        start_clocks(population, population.clocks, run, record.column != record.born)
        box = enter(population, run, box)
        population.state[0].stale |= population.state[0].wary
    remove(population, group, slot)
    if len(run.event_log):
        note_change(population, run, cause, group, who, boolean(True), box)


@helper
def note_change(
    population: Population, run: Run, cause: int, source: int, slot: int, leaves: bool, target: int
) -> None:
    """Write a change just made in the event log, with `population.child` if that has entered a `target`."""
    never_inline()
    clock = run.clock[0]
    note(run, clock.t, cause, source, slot, leaves, target)
    if target >= 0 and clock.status <= RUNNING:
        for place in range(population.state[0].width):
            population.noted[clock.entries - 1, place] = population.child[place]


@helper
def bring_in(population: Population, run: Run, column: int, count: int, cause: int, given: int) -> None:
    """Add founders to a column. Their traits are drawn, or read from `unborn`, from row `given` on."""
    never_inline()
    first = population.first_group[column]
    species = population.species[population.groups[first].species]
    if not (population.groups[first].rows or len(run.event_log)):
        resize(population, first, count)
        return
    for newcomer in range(count):
        if not goes_on(run, np.inf):
            return
        draw_child(population, run, species, boolean(True))
        draw_age(population, population.clocks, run, column)
        population.state[0].stale |= population.state[0].wary
        for place in range(species.ranges_end - species.ranges if given >= 0 else 0):
            population.child[place] = population.unborn[given + newcomer, place]
        group = enter(population, run, box_of_child(population, species, column))
        if len(run.event_log):
            note_change(population, run, cause, NOBODY, int64(0), boolean(False), group)


@helper
def take_out(population: Population, run: Run, column: int, count: int, cause: int) -> None:
    """Remove members of a column at random."""
    never_inline()
    first = population.first_group[column]
    if not (population.groups[first].rows or len(run.event_log)):
        resize(population, first, -count)
        return
    for _ in range(count):
        # Where members are alike nothing is drawn, or keeping an event log would change the history.
        group = first
        slot = int(uniform(run.rng) * population.counts[column]) if population.groups[first].rows else ANYONE
        while slot >= population.groups[group].count:
            group, slot = group + 1, slot - population.groups[group].count
        leave(population, run, group, slot, NOBODY, cause)
