"""What happens to individuals at set times: their delays end, and pulses draw a fate for each of them."""

from typing import Any

import numpy as np

from abm.compiled import members, pulses
from abm.compiled.clocks import first_delay, name_of, restore_order, start_clocks
from abm.compiled.jit import boolean, helper, inline, int64, never_inline
from abm.compiled.members import NOBODY
from abm.compiled.population import Population
from abm.compiled.random import poisson, uniform
from abm.compiled.run import INTERVENTION, INVALID_PULSE, RUNNING, Run, emptied, goes_on
from abm.compiled.store import append, copy_member, drop, fit_pages
from ecology.clocks import elapsed


@helper
def end_delays(population: Population, run: Run) -> None:
    """All that are due by now. They end together, so a loss is judged only after the last."""
    never_inline()
    clock, state, dues, has_emptied = run.clock[0], population.state[0], population.dues, False
    population.now[0] = clock.t
    while goes_on(run, np.inf):
        group = 0
        for other in range(1, len(dues)):
            group = other if dues[np.uint64(other)] < dues[np.uint64(group)] else group
        state.due = dues[group]
        if state.due > clock.t:
            break
        copy_member(population, group, int64(0))
        record, delay = population.groups[group], population.delays[first_delay(population, group)[0]]
        box = (
            NOBODY
            if delay.target < 0
            else members.box_of_child(population, population.species[record.species], delay.target)
        )
        members.leave(population, run, group, int64(0), box, delay.cause)
        clock.events, state.accepted = clock.events + 1, 1
        if delay.tally >= 0:
            population.counts[delay.tally] += 1
        if population.counts[record.column] == 0:
            population.columns[record.column].emptied = has_emptied = True
    for at in range(len(population.columns) * has_emptied):
        if population.columns[at].emptied and population.counts[at] == 0:
            emptied(run, population.counts, at)
        population.columns[at].emptied, state.stale = False, True


@helper
def one_by_one(population: Population, clocks: Any, run: Run, pulse: Any) -> bool:
    """Carry out a pulse that reads clocks or moves their owners. Nobody enters a column before its end."""
    never_inline()
    if clocks is None:
        return False
    if not (pulse.timed or pulse.routes):
        return False
    population.now[0], first, aside = run.clock[0].t, pulse.start, len(population.groups) - 2
    while first < pulse.stop:
        origin = run.parts[first].origin
        for group in range(population.first_group[origin], population.first_group[origin + 1]):
            for slot in range(population.groups[group].count - 1, -1, -1):
                if run.clock[0].status == RUNNING:
                    _meet_fate(population, run, pulse, first, group, slot)
            fit_pages(population, run, group, population.groups[group].count)
        restore_order(population, origin)
        first = run.parts[first].end
    for slot in range(population.groups[aside].count - 1, -1, -1):
        copy_member(population, aside, slot)
        drop(population, aside, slot)
        members.enter(population, run, int(population.child[population.state[0].end]))
    return True


@inline
def _meet_fate(population: Population, run: Run, pulse: Any, first: int, group: int, slot: int) -> None:
    state, origin, stop = population.state[0], run.parts[first].origin, run.parts[first].end
    who, fate = name_of(population, population.clocks, run, group, slot), -1 if pulse.projects else origin
    if pulse.timed:
        copy_member(population, group, slot)
        for at, place in enumerate((state.birth, state.entry)):
            run.registers[len(run.now) + len(run.after) + at] = elapsed(
                population.child[place], run.clock[0].t
            )
        if not pulses.weigh(run, population.counts, pulse, first, stop):
            run.clock[0].status = INVALID_PULSE
            return
    is_drawn = False
    for part in run.parts[first:stop]:
        if part.action == pulses.GO:
            if not is_drawn and uniform(run.rng) < part.value:
                fate, is_drawn = part.target, True
        elif part.value > 0 and (is_drawn or part.action == pulses.BREED):
            for _ in range(poisson(run.rng, min(part.value, 1e15))):
                if not _set_aside(population, run, group, who, part.target, boolean(False)):
                    return
    if fate != origin:
        copy_member(population, group, slot)
        drop(population, group, slot)
        members.recount(population, group, int64(-1))
        if pulse.tally >= 0:
            population.counts[pulse.tally] += 1
        if fate >= 0:
            _set_aside(population, run, group, who, fate, boolean(True))
        elif len(run.event_log):
            cause = pulses.PROJECTION if pulse.projects else INTERVENTION
            members.note_change(population, run, cause, group, who, boolean(True), NOBODY)


@helper
def _set_aside(population: Population, run: Run, source: int, who: int, column: int, moves: bool) -> bool:
    """`population.child`, which either `moves` or is born. Its row says where it is bound."""
    never_inline()
    start_clocks(population, population.clocks, run, not moves)
    population.child[population.state[0].end] = box = population.first_group[column]
    if len(run.event_log):
        members.note_change(
            population, run, pulses.TRANSITION if moves else pulses.PROJECTION, source, who, moves, box
        )
    return append(population, run, len(population.groups) - 2)
