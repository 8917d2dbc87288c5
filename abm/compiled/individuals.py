"""The kernel for continuous traits and ages: thinning, at a cost per event that ignores how many there are.

A group has `ceiling` slots, a few more than members. Proposals come at the rate that full slots with
the bound over the group would give. One names a slot on each side, and is accepted if both are
filled, with the chance true rate / bound. Typed communities come here too when they would need a
reaction for every pair of types.
"""

import math
from typing import Any

import numpy as np

from abm.compiled import appointments, clocks, lookup, members
from abm.compiled.bounds import evaluate, rebuild
from abm.compiled.course import make_kernel
from abm.compiled.jit import boolean, helper, inline, int64, never_inline, prefetch, select
from abm.compiled.logarithm import log, reduced
from abm.compiled.members import NOBODY, add, note_change
from abm.compiled.population import BASE, BATCH, NO_FORMULA, Population
from abm.compiled.random import Word, fraction, step, uniform
from abm.compiled.recording import describe
from abm.compiled.run import (
    FAULT,
    FOUNDER,
    RUNNING,
    Run,
    births_to,
    check_levels,
    emptied,
    goes_on,
    leeway,
    sample_due,
    write_sample,
)
from abm.compiled.store import copy_member, row_in
from ecology.basics.arrays import Floats, Ints
from ecology.events import CERTAIN, Effect

_BIRTH, _DEATH, _MOVE, _ARRIVAL = map(int, Effect)


@inline
def _draw_side(tables: Any, side: Any, pick: Any, word: Word) -> float:
    """Pick a slot, and return the bound on its factor in the rate."""
    entries, choices, groups, pages, store, width = tables
    chosen, within = lookup.choose(entries, side.start, side.entries, word)
    choice = choices[chosen]
    group = groups[choice.group]
    slot = int(within * group.ceiling)
    row = int64(row_in(pages, choice.group, slot * group.rows))
    prefetch(store, BASE + row * width)  # a formula may read any of its traits
    pick.choice, pick.group, pick.slot, pick.where = (
        chosen,
        choice.group,
        slot,
        choice.offset + row * choice.stride,
    )
    return choice.reach


@helper
def _draw_proposals(population: Population, run: Run) -> None:
    """Proposals ignore the state, so a batch can be drawn ahead while memory fetches their traits."""
    never_inline()
    # All is read into locals first, since the compiler must assume that any write could change it.
    state, choices, entries, rng, wait = (
        population.state[0],
        len(population.choices),
        population.entries,
        run.rng,
        1.0,
    )
    tables = entries, population.choices, population.groups, population.pages, population.store, state.width
    channels, sides, proposals, picks = (
        population.channels,
        population.sides,
        population.proposals,
        population.picks,
    )
    waits = population.waits
    a, b, c, d, count, has_partners = rng[0], rng[1], rng[2], rng[3], state.entries, state.has_partners
    for at in range(BATCH):
        word, a, b, c, d = step(a, b, c, d)
        chosen, chance = lookup.choose(entries, choices, count, word)
        channel = channels[np.uint64(chosen - choices)]
        word, a, b, c, d = step(a, b, c, d)
        chance *= _draw_side(tables, sides[channel.actor], picks[at, 0], word)
        if has_partners:
            word, a, b, c, d = step(a, b, c, d)
            chance *= _draw_side(tables, sides[channel.partner], picks[at, 1], word)
        word, a, b, c, d = step(a, b, c, d)
        wait *= 1 - fraction(word)
        proposal = proposals[at]
        proposal.channel, proposal.needed, waits[at] = chosen - choices, chance * channel.reach, wait
    rng[0], rng[1], rng[2], rng[3] = a, b, c, d


@inline
def _stored(population: Population, pick: Any) -> float:
    """The pick's stored trait, or 0 if its slot is empty."""
    return select(
        pick.slot < population.groups[pick.group].count, population.store[np.uint64(pick.where)], 0.0
    )


@inline
def _rate(population: Population, channel: Any, at: int, begun: float) -> float:
    """The factors of the true rate that a proposal was not drawn by, as near as it needs them."""
    actor, partner, needed = population.picks[at, 0], population.picks[at, 1], population.proposals[at].needed
    rate = 1.0 if channel.effect == _ARRIVAL else _stored(population, actor) * _stored(population, partner)
    if channel.rest != NO_FORMULA and rate > 0:
        least = population.choices[actor.choice].least * population.choices[partner.choice].least
        if channel.pair == NO_FORMULA and needed < rate * least:
            return rate * least
        if population.state[0].timed:
            population.now[0] = _time_of(population, begun, at)
        rate *= evaluate(population, channel.rest, actor, partner, needed / rate)
    return rate


@inline
def _give_birth(population: Population, run: Run, cause: int, group: int, slot: int) -> None:
    parent = population.groups[np.uint64(group)]
    species = population.species[parent.species]
    for _ in range(members.draw_outcome(population, run, species.litters, species.litters_end)):
        nursery = parent.nursery
        copy_member(population, group, slot)
        if species.mutation > 0 and uniform(run.rng) < species.mutation:
            nursery = members.mutate(population, run, parent)
        clocks.start_clocks(population, population.clocks, run, boolean(True))
        nursery = add(population, run, nursery)
        population.state[0].stale |= population.state[0].wary & (
            (nursery != group) | population.state[0].timed
        )
        if len(run.event_log):
            who = clocks.name_of(population, population.clocks, run, group, slot)
            note_change(population, run, cause, group, who, boolean(False), nursery)


@inline
def _happen(population: Population, run: Run, channel: Any, actor: Any, partner: Any) -> None:
    group, slot, effect = int64(actor.group), actor.slot, channel.effect
    parent, breeds = actor, effect == _BIRTH
    if channel.births != NO_FORMULA:
        chance = evaluate(population, channel.births, actor, partner, np.nan)
        if not chance <= CERTAIN:
            run.clock[0].status = FAULT
            return
        parent, breeds = partner, uniform(run.rng) < chance
    if breeds:
        _give_birth(population, run, channel.cause, int64(parent.group), parent.slot)
    if effect == _ARRIVAL:
        members.bring_in(
            population, run, int64(population.groups[group].column), int64(1), channel.cause, NOBODY
        )
    elif effect != _BIRTH:
        target = int64(population.choices[actor.choice].target) if effect == _MOVE else NOBODY
        if effect == _MOVE or len(run.event_log):
            members.leave(population, run, group, slot, target, channel.cause)
        else:
            members.remove(population, group, slot)
        if channel.tally >= 0:
            population.counts[channel.tally] += 1
        population.state[0].stale |= population.counts[population.groups[actor.group].column] == 0


@helper
def _observe(population: Population, run: Run) -> None:
    never_inline()
    write_sample(run, run.clock[0].sample, population.counts)
    for feature in range(len(population.watches)):
        describe(population, run, feature)
    run.clock[0].sample += 1
    goes_on(run, np.inf)


@inline
def _time_of(population: Population, begun: float, at: int) -> float:
    if _is_present(population.clocks):
        return population.waits[np.uint64(at)]
    return begun - math.log(population.waits[np.uint64(at)]) / population.state[0].bound


@inline
def _find_times(waits: Floats, begun: float, bound: float) -> None:
    """With clocks most proposals need their times, and vector code finds them all more quickly."""
    for at in range(BATCH):
        power, s = reduced(waits[at])
        waits[at] = begun - log(power, s) / bound


@helper
def _pass_time(population: Population, run: Run, t: float) -> None:
    never_inline()
    while sample_due(run, t) and run.clock[0].status == RUNNING:
        _observe(population, run)
    run.clock[0].t = t


@inline
def _plan_check(population: Population, run: Run) -> None:
    """No threshold, target or cap can be met before `check_from` events."""
    state, clock = population.state[0], run.clock[0]
    room = leeway(run, population.counts, population.counts) if clock.levels else np.inf
    state.check_from = clock.events + min(room, births_to(run, clock.cap + 1 - state.everyone))


@helper
def _end_delays(population: Population, has_clocks: Any, run: Run, before: float) -> bool:
    """Those that end before a time. False if the run is over, or its bounds are stale."""
    never_inline()
    clock, state = run.clock[0], population.state[0]
    if has_clocks is not None:
        while state.due < before:
            _pass_time(population, run, max(state.due, clock.t))
            appointments.end_delays(population, run)
            if state.stale | (clock.events >= state.check_from):
                check_levels(run, population.counts)
                _plan_check(population, run)
            if state.stale | (clock.status != RUNNING):
                return False
    return True


@inline
def _is_present(table: Any) -> bool:
    return table is not None


@helper
def _try_batch(population: Population, run: Run, horizon: float) -> None:
    """Try proposals until the bounds are stale. Only those near a sample need their own times."""
    never_inline()
    clock, state, begun = run.clock[0], population.state[0], run.clock[0].t
    channels, proposals, picks = population.channels, population.proposals, population.picks
    has_clocks = _is_present(population.clocks)
    if has_clocks:
        _find_times(population.waits, begun, state.bound)
    end = _time_of(population, begun, BATCH - 1)
    timed = end >= horizon or sample_due(run, end) or len(run.event_log) > 0
    has_delays = has_clocks and len(population.delays) > 0
    for at in range(BATCH):
        if timed or has_delays:
            t = min(_time_of(population, begun, at), horizon)
            if has_delays and state.due < t and not _end_delays(population, population.clocks, run, t):
                return
            if timed:
                _pass_time(population, run, t)
                if t == horizon:
                    return
        proposal, actor, partner = proposals[at], picks[at, 0], picks[at, 1]
        channel = channels[proposal.channel]
        rate = _rate(population, channel, at, begun)
        if not rate < np.inf:
            clock.t, clock.status = _time_of(population, begun, at), FAULT
            return
        if proposal.needed >= rate:
            state.wasted += 1
            continue
        if has_clocks or (state.timed and (channel.effect != _DEATH or channel.births != NO_FORMULA)):
            population.now[0] = _time_of(population, begun, at)
        _happen(population, run, channel, actor, partner)
        clock.events, state.accepted = clock.events + 1, 1
        if state.stale | (clock.events >= state.check_from) | (clock.status != RUNNING):
            clock.t, column = _time_of(population, begun, at), population.groups[actor.group].column
            if channel.effect != _ARRIVAL and population.counts[column] == 0:
                emptied(run, population.counts, column)
            check_levels(run, population.counts)
            _plan_check(population, run)
            if state.stale | (clock.status != RUNNING):  # a mere look at the cap must not change a history
                return
    clock.t = end


@inline
def _advance(population: Population, run: Run, horizon: float) -> None:
    state = population.state[0]
    state.stale = state.accepted = 1
    _plan_check(population, run)
    while True:
        if state.due <= run.clock[0].t and run.clock[0].status == RUNNING:
            _end_delays(population, population.clocks, run, np.nextafter(run.clock[0].t, np.inf))
        if not goes_on(run, horizon):
            return
        if state.stale or state.wasted > min(256 + 64 * len(population.weights), max(state.patience, 256.0)):
            # If nothing was accepted, drop the margins: a bound of 0 then shows that nothing can happen.
            rebuild(population, run, state.accepted == 0)
        elif run.clock[0].t >= state.until:
            rebuild(population, run, boolean(False))
        elif state.bound > 0:
            _draw_proposals(population, run)
            _try_batch(population, run, min(horizon, state.until))
        else:
            _pass_time(population, run, min(horizon, state.until, state.due))


@inline
def _resize(population: Population, run: Run, column: int, count: int, cause: int) -> None:
    change, population.now[0] = count - int(population.counts[column]), run.clock[0].t
    if cause < 0:  # only types take part in such a pulse, and they store nothing
        members.resize(population, population.first_group[column], change)
    elif change > 0:
        members.bring_in(population, run, column, change, cause, NOBODY)
    else:
        members.take_out(population, run, column, -change, cause)


@inline
def _begin(population: Population, run: Run, start: Ints) -> None:
    state = population.state[0]
    state.next_stretch, state.until = 1.0, np.inf
    state.everyone, state.free = 0, population.pages.shape[1]
    for page in range(state.free):
        population.pages[-1, page] = state.free - 1 - page
    for group in population.groups[:-1]:
        group.count = group.pages = group.surge = 0
    for species in population.species:
        species.total = 0
    given, state.wasted, population.now[0] = 0, 0, run.clock[0].t
    clocks.reset(population, population.clocks)
    for tally in range(run.counts.shape[2], len(start)):
        population.counts[tally] = 0
    for column in range(run.counts.shape[2]):
        population.counts[column] = 0
        group = population.groups[population.first_group[column]]
        unborn = group.stored and group.column != group.born
        members.bring_in(population, run, column, start[column], FOUNDER, given if unborn else -1)
        given += start[column] if unborn else 0


@inline
def _one_by_one(population: Population, run: Run, pulse: Any) -> bool:
    return appointments.one_by_one(population, population.clocks, run, pulse)


simulate = make_kernel(__name__, _begin, _advance, _resize, _observe, _one_by_one)
