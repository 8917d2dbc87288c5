"""Where the members' rows lie: in pages, which each group takes and gives back as it needs them."""

from typing import Any

import numpy as np

from abm.compiled.jit import helper, inline, int64, never_inline
from abm.compiled.population import BASE, CHILD, MOST_PLACES, PAGE, Population
from abm.compiled.run import NO_ROOM, Run
from ecology.basics.arrays import Array

CHILD_ROW = np.uint64(CHILD)


@inline
def row_in(pages: Array, group: int, slot: int) -> Any:
    at = np.uint64(slot)
    return pages[np.uint64(group), at // np.uint64(PAGE)] * np.uint64(PAGE) + at % np.uint64(PAGE)


@inline
def address(population: Population, group: int, slot: int) -> Any:
    """Where a member's row starts. A group that has no rows gets a harmless one."""
    row = row_in(population.pages, group, slot * population.groups[np.uint64(group)].rows)
    return np.uint64(BASE) + row * np.uint64(population.state[0].width)


@inline
def stored(population: Population, group: int, slot: int, place: int) -> float:
    return population.store[np.uint64(int64(address(population, group, slot)) + place)]


@inline
def copy_row(population: Population, source: Any, target: Any) -> None:
    population.store[target] = population.store[source]
    if population.state[0].width > 1:
        _copy_rest(population, source, target)


@helper
def _copy_rest(population: Population, source: Any, target: Any) -> None:
    never_inline()
    store, width = population.store, population.state[0].width
    for place in range(1, MOST_PLACES):  # a fixed length keeps the compiler from vectorising so short a copy
        if place >= width:
            break
        store[target + np.uint64(place)] = store[source + np.uint64(place)]


@inline
def copy_member(population: Population, group: int, slot: int) -> None:
    """Put a member's row in `population.child`."""
    copy_row(population, address(population, group, slot), CHILD_ROW)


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
def append(population: Population, run: Run, group: int) -> bool:
    """Put `population.child` at the end of a group, if there is room."""
    record = population.groups[np.uint64(group)]
    if record.rows:
        if record.count == record.pages * PAGE:
            fit_pages(population, run, group, record.count + 1)
            if run.clock[0].status == NO_ROOM:
                return False
        copy_row(population, CHILD_ROW, address(population, group, record.count))
    record.count += 1
    return True


@inline
def drop(population: Population, group: int, slot: int) -> None:
    """Move the group's last into this slot."""
    record = population.groups[np.uint64(group)]
    record.count -= 1
    if record.rows:
        copy_row(population, address(population, group, record.count), address(population, group, slot))
