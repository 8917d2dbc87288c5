"""The kernel for continuous traits: thinning over individuals, at a cost per event that ignores their number.

A group has `ceiling` slots, a few more than members. Proposals come at the rate that full slots with
the bound over the group would give. One names a slot on each side, and is accepted if both are
filled, with the chance true rate / bound. Typed communities come here too when they would need a
reaction for every pair of types.
"""

import math
from typing import Any

import numpy as np

from abm.compiled import lookup, members
from abm.compiled.bounds import evaluate, rebuild
from abm.compiled.course import make_kernel
from abm.compiled.groups import BATCH, NO_FORMULA, PAGE, Population
from abm.compiled.jit import boolean, helper, inline, int64, never_inline, prefetch, select
from abm.compiled.members import add, address, copy_member, note_change, remove, row_of
from abm.compiled.random import Word, fraction, step, uniform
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
from ecology.basics.arrays import Ints
from ecology.events import CERTAIN, Effect

_BIRTH, _DEATH, _MOVE, _ARRIVAL = map(int, Effect)
_NOBODY = int64(-1)


@inline
def _draw_side(population: Population, side: Any, pick: Any, word: Word) -> float:
    """Pick a slot, and return the bound on its factor in the rate."""
    chosen, within = lookup.choose(population.entries, side.start, side.entries, word)
    choice = population.choices[chosen]
    slot = int(within * population.groups[choice.group].ceiling)
    row, state = row_of(population, choice.group, slot), population.state[0]
    where = int64(choice.offset + row * choice.stride)
    prefetch(population.store, state.base + int64(row) * state.width)  # a formula may read any of its traits
    pick.choice, pick.group, pick.slot, pick.where = chosen, choice.group, slot, where
    return choice.reach


@helper
def _draw_proposals(population: Population, run: Run) -> None:
    """Proposals ignore the state, so a batch can be drawn ahead while memory fetches their traits."""
    never_inline()
    choices, entries, rng, wait = len(population.choices), population.state[0].entries, run.rng, 1.0
    channels, sides, proposals, picks = (
        population.channels,
        population.sides,
        population.proposals,
        population.picks,
    )
    a, b, c, d = rng[0], rng[1], rng[2], rng[3]
    for at in range(BATCH):
        word, a, b, c, d = step(a, b, c, d)
        chosen, chance = lookup.choose(population.entries, choices, entries, word)
        channel = channels[np.uint64(chosen - choices)]
        word, a, b, c, d = step(a, b, c, d)
        chance *= _draw_side(population, sides[channel.actor], picks[at, 0], word)
        word, a, b, c, d = step(a, b, c, d)
        chance *= _draw_side(population, sides[channel.partner], picks[at, 1], word)
        word, a, b, c, d = step(a, b, c, d)
        wait *= 1 - fraction(word)
        proposal = proposals[at]
        proposal.channel, proposal.needed, proposal.wait = chosen - choices, chance * channel.reach, wait
    rng[0], rng[1], rng[2], rng[3] = a, b, c, d


@inline
def _stored(population: Population, pick: Any) -> float:
    """The pick's stored trait, or 0 if its slot is empty."""
    return select(
        pick.slot < population.groups[pick.group].count, population.store[np.uint64(pick.where)], 0.0
    )


@inline
def _rate(population: Population, channel: Any, actor: Any, partner: Any, needed: float) -> float:
    """The factors of the true rate that a proposal was not drawn by, as near as `needed` calls for."""
    rate = 1.0 if channel.effect == _ARRIVAL else _stored(population, actor) * _stored(population, partner)
    if channel.rest != NO_FORMULA and rate > 0:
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
            nursery = species.newborn + members.mutate(population, run, parent)
        add(population, run, nursery)
        population.state[0].stale |= population.state[0].wary & (nursery != group)
        if len(run.event_log):
            note_change(population, run, cause, group, slot, boolean(False), nursery)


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
            population, run, int64(population.groups[group].column), int64(1), channel.cause, _NOBODY
        )
    elif effect != _BIRTH:
        target = _NOBODY
        if effect == _MOVE:
            target = int64(population.choices[actor.choice].target)
            copy_member(population, group, slot)
            add(population, run, target)
            if channel.tally >= 0:
                population.counts[channel.tally] += 1
            population.state[0].stale |= population.state[0].wary
        remove(population, group, slot)
        if len(run.event_log):
            note_change(population, run, channel.cause, group, slot, boolean(True), target)
        population.state[0].stale |= population.counts[population.groups[actor.group].column] == 0


@helper
def _describe(population: Population, run: Run, species: Any, place: int) -> None:
    """Record one trait's mean, standard deviation and histogram over the born."""
    clock, span = run.clock[0], population.ranges[species.ranges + place]
    out = population.traits[clock.replicate, clock.sample, span.feature]
    bins, store, width = len(out) - 2, population.store, population.state[0].width
    for at in range(bins):
        out[2 + at] = 0.0
    scale = bins / (span.high - span.low) if span.high > span.low else 0.0
    origin, summed, squared = np.nan, 0.0, 0.0  # sums about one member's value, so that they do not cancel
    for group in range(species.born, species.born + species.groups):
        count = population.groups[group].count
        for first in range(0, count, PAGE):
            start = int64(address(population, group, first)) + place
            origin = store[start] if np.isnan(origin) else origin
            for at in range(start, start + min(PAGE, count - first) * width, width):
                value = store[np.uint64(at)]
                summed, squared = summed + (value - origin), squared + (value - origin) ** 2
                out[np.uint64(2 + min(int((value - span.low) * scale), bins - 1))] += 1
    out[0] = origin + summed / species.total
    out[1] = math.sqrt(abs(squared / species.total - (summed / species.total) ** 2))


@helper
def _observe(population: Population, run: Run) -> None:
    never_inline()
    write_sample(run, run.clock[0].sample, population.counts)
    for species in population.species:
        for place in range(species.ranges_end - species.ranges):
            _describe(population, run, species, place)
    run.clock[0].sample += 1
    goes_on(run, np.inf)


@inline
def _time_of(population: Population, begun: float, at: int) -> float:
    return begun - math.log(population.proposals[at].wait) / population.state[0].bound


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
def _try_batch(population: Population, run: Run, horizon: float) -> None:
    """Try proposals until the bounds are stale. Only those near a sample need their own times."""
    never_inline()
    clock, state, begun = run.clock[0], population.state[0], run.clock[0].t
    channels, proposals, picks = population.channels, population.proposals, population.picks
    end = _time_of(population, begun, BATCH - 1)
    timed = end >= horizon or sample_due(run, end) or len(run.event_log) > 0
    for at in range(BATCH):
        if timed:
            _pass_time(population, run, min(_time_of(population, begun, at), horizon))
            if clock.t == horizon:
                return
        proposal, actor, partner = proposals[at], picks[at, 0], picks[at, 1]
        channel = channels[proposal.channel]
        if state.timed:
            population.now[0] = _time_of(population, begun, at)
        rate = _rate(population, channel, actor, partner, proposal.needed)
        if not rate < np.inf:
            clock.t, clock.status = population.now[0], FAULT
            return
        if proposal.needed >= rate:
            state.wasted += 1
            continue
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
    while goes_on(run, horizon):
        if state.stale or state.wasted > 256 + 64 * len(population.weights):
            # If nothing was accepted, drop the margins: a bound of 0 then shows that nothing can happen.
            rebuild(population, run, state.accepted == 0)
        elif run.clock[0].t >= state.until:
            rebuild(population, run, boolean(False))
        elif state.bound > 0:
            _draw_proposals(population, run)
            _try_batch(population, run, min(horizon, state.until))
        else:
            _pass_time(population, run, min(horizon, state.until))


@inline
def _resize(population: Population, run: Run, column: int, count: int, cause: int) -> None:
    change = count - int(population.counts[column])
    if cause < 0:  # only types take part in such a pulse, and they store nothing
        members.recount(population, population.first_group[column], change)
    elif change > 0:
        members.bring_in(population, run, column, change, cause, _NOBODY)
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
        group.count = group.pages = 0
    for species in population.species:
        species.total = 0
    given = 0
    for tally in range(run.counts.shape[2], len(start)):
        population.counts[tally] = 0
    for column in range(run.counts.shape[2]):
        population.counts[column] = 0
        group = population.groups[population.first_group[column]]
        unborn = group.stored and population.first_group[column] != population.species[group.species].born
        members.bring_in(population, run, column, start[column], FOUNDER, given if unborn else -1)
        given += start[column] if unborn else 0


simulate = make_kernel(__name__, _begin, _advance, _resize, _observe)
