"""The kernel for continuous traits: thinning over individuals, at a cost per event that ignores their number.

A group has `ceiling` slots, a few more than members. Candidates come at the rate that full slots with
the group's greatest traits would give. One names a slot on each side, and is accepted if both are
filled, with the chance true rate / bound. Typed communities come here too when they would need a
reaction for every pair of types.
"""

import math
from typing import Any

import numpy as np

from abm.compiled import members, wheel
from abm.compiled.course import (
    FOUNDER,
    INTERVENTION,
    RUNNING,
    Course,
    emptied,
    goes_on,
    make_kernel,
    record,
    sample_due,
)
from abm.compiled.jit import boolean, helper, if_below, inline, int64, never_inline, prefetch
from abm.compiled.members import add, address, check_cap, copy_member, note_change, remove, row_of, trait
from abm.compiled.random import Word, fraction, step, uniform
from abm.compiled.roster import BATCH, HALF, Roster
from ecology.arrays import Ints
from ecology.events import Effect

_BIRTH, _DEATH, _MATURATION, _ARRIVAL = map(int, Effect)
_NOBODY = int64(-1)


@helper
def _fill(roster: Roster, side: Any, now: bool) -> float:
    """How many individuals of its food a saturating side has: now, or at the least."""
    never_inline()
    food = 0.0
    for at in range(side.food, side.food_end):
        species = roster.species[roster.food[at]]
        food += species.total if now else species.floor
    return food


@helper
def _rebuild(roster: Roster, course: Course, tight: bool) -> None:
    """Set the ceilings, and the wheels that follow from them."""
    never_inline()
    state, seats = roster.state[0], len(roster.seats)
    for at, group in enumerate(roster.groups[:-1]):
        spare = not tight and (group.count > 0 or group.refills)
        group.ceiling = group.count + (int(1.5 * math.sqrt(group.count)) + 2 if spare else 0)
        members.fit_pages(roster, course, at, group.ceiling * group.stored)
    for species in roster.species:
        margin = 0.0 if tight else 2 * math.sqrt(species.total)
        species.floor = max(species.total - margin, 0.0) if species.is_food else 0.0
    for side in roster.sides:
        food, stop = _fill(roster, side, False), side.start + side.count
        for at in range(side.start, stop):
            seat = roster.seats[at]
            group = roster.groups[seat.group]
            seat.reach = seat.strength * group.ceiling
            roster.weights[at] = seat.reach * group.bound[side.trait]
            if side.food < side.food_end:
                roster.weights[at] /= group.bound[HALF] * state.size + food
        side.spokes, side.total = wheel.build(roster.spokes, roster.weights, side.start, stop)
        for at in range(side.start, stop):
            roster.seats[at].reach = roster.weights[at] / roster.seats[at].reach
    for at, channel in enumerate(roster.channels):
        sides = roster.sides[channel.actor].total * roster.sides[channel.partner].total
        channel.reach = roster.weights[seats + at] = channel.scale * sides
    state.spokes, state.bound = wheel.build(roster.spokes, roster.weights, seats, len(roster.weights))
    for at, channel in enumerate(roster.channels):
        channel.reach = roster.weights[seats + at] / channel.reach
    state.stale = state.accepted = state.wasted = 0


@inline
def _draw_side(roster: Roster, side: Any, pick: Any, word: Word) -> float:
    """Pick a slot, and return the bound on its factor in the rate."""
    chosen, within = wheel.spin(roster.spokes, side.start, side.spokes, word)
    seat = roster.seats[chosen]
    group, which = roster.groups[seat.group], np.uint64(side.trait)
    slot = int(within * group.ceiling)
    where = int64(group.offset[which] + row_of(roster, seat.group, slot) * group.stride[which])
    prefetch(roster.store, where)
    pick.seat, pick.group, pick.slot, pick.where = chosen, seat.group, slot, where
    return seat.reach


@helper
def _draw_candidates(roster: Roster, course: Course) -> None:
    """Candidates ignore the state, so a batch can be drawn ahead while memory fetches their traits."""
    never_inline()
    seats, spokes, rng, wait = len(roster.seats), roster.state[0].spokes, course.rng, 1.0
    channels, sides, candidates, picks = roster.channels, roster.sides, roster.candidates, roster.picks
    a, b, c, d = rng[0], rng[1], rng[2], rng[3]
    for at in range(BATCH):
        word, a, b, c, d = step(a, b, c, d)
        chosen, chance = wheel.spin(roster.spokes, seats, spokes, word)
        channel = channels[np.uint64(chosen - seats)]
        word, a, b, c, d = step(a, b, c, d)
        chance *= _draw_side(roster, sides[channel.actor], picks[at, 0], word)
        word, a, b, c, d = step(a, b, c, d)
        chance *= _draw_side(roster, sides[channel.partner], picks[at, 1], word)
        word, a, b, c, d = step(a, b, c, d)
        wait *= 1 - fraction(word)
        candidate = candidates[at]
        candidate.channel, candidate.needed, candidate.wait = chosen - seats, chance * channel.reach, wait
    rng[0], rng[1], rng[2], rng[3] = a, b, c, d


@inline
def _factor(roster: Roster, side: Any, pick: Any) -> float:
    """One side's factor in the true rate."""
    factor = if_below(pick.slot, roster.groups[pick.group].count, roster.store[np.uint64(pick.where)])
    if side.food < side.food_end and factor > 0:
        half = trait(roster, pick.group, row_of(roster, pick.group, pick.slot), HALF)
        factor /= half * roster.state[0].size + _fill(roster, side, True)
    return factor


@inline
def _births_per_kill(roster: Roster, side: Any, pick: Any) -> float:
    """One side's factor in the chance that a coupled kill gives a birth."""
    row = row_of(roster, pick.group, pick.slot)
    return trait(roster, pick.group, row, side.gives) / trait(roster, pick.group, row, side.trait)


@inline
def _give_birth(roster: Roster, course: Course, cause: int, group: int, slot: int) -> None:
    parent = roster.groups[np.uint64(group)]
    species = roster.species[parent.species]
    copy_member(roster, group, slot)
    place = group - species.born
    if species.mutation > 0 and uniform(course.rng) < species.mutation:
        place = members.mutate(roster, course, parent)
    add(roster, course, species.newborn + place)
    if len(course.journal):
        note_change(roster, course, cause, group, slot, boolean(False), species.newborn + place)


@inline
def _happen(roster: Roster, course: Course, channel: Any, actor: Any, partner: Any) -> None:
    group, slot, effect = int64(actor.group), actor.slot, channel.effect
    parent, breeds = actor, effect == _BIRTH
    if roster.sides[channel.actor].gives >= 0:
        chance = _births_per_kill(roster, roster.sides[channel.actor], actor)
        chance *= _births_per_kill(roster, roster.sides[channel.partner], partner)
        parent, breeds = partner, uniform(course.rng) < chance
    if breeds:
        _give_birth(roster, course, channel.cause, int64(parent.group), parent.slot)
    if effect == _ARRIVAL:
        column = int64(roster.groups[roster.seats[actor.seat].target].column)
        members.bring_in(roster, course, column, int64(1), channel.cause, _NOBODY)
    elif effect != _BIRTH:
        target = _NOBODY
        if effect == _MATURATION:
            species = roster.species[roster.groups[group].species]
            target = group - species.newborn + species.born
            copy_member(roster, group, slot)
            add(roster, course, target)
        remove(roster, group, slot)
        if len(course.journal):
            note_change(roster, course, channel.cause, group, slot, boolean(True), target)
        roster.state[0].stale |= roster.counts[roster.groups[actor.group].column] == 0


@helper
def _describe(roster: Roster, course: Course, species: Any, place: int) -> None:
    """Record one trait's mean, standard deviation and histogram over the born."""
    clock, span = course.clock[0], roster.ranges[species.ranges + place]
    out = roster.traits[clock.replicate, clock.sample, span.feature]
    bins = len(out) - 2
    for at in range(bins):
        out[2 + at] = 0.0
    scale = bins / (span.high - span.low) if span.high > span.low else 0.0
    origin, summed, squared = np.nan, 0.0, 0.0  # sums about one member's value, so that they do not cancel
    for group in range(species.born, species.born + species.groups):
        for slot in range(roster.groups[group].count):
            value = roster.store[int64(address(roster, group, slot)) + place]
            origin = value if np.isnan(origin) else origin
            summed, squared = summed + (value - origin), squared + (value - origin) ** 2
            out[2 + min(int((value - span.low) * scale), bins - 1)] += 1
    out[0] = origin + summed / species.total
    out[1] = math.sqrt(abs(squared / species.total - (summed / species.total) ** 2))


@helper
def _observe(roster: Roster, course: Course) -> None:
    never_inline()
    record(course, course.clock[0].sample, roster.counts)
    for species in roster.species:
        for place in range(species.ranges_end - species.ranges):
            _describe(roster, course, species, place)
    course.clock[0].sample += 1
    goes_on(course, np.inf)


@inline
def _time_of(roster: Roster, begun: float, at: int) -> float:
    return begun - math.log(roster.candidates[at].wait) / roster.state[0].bound


@helper
def _pass_time(roster: Roster, course: Course, t: float) -> None:
    never_inline()
    while sample_due(course, t) and course.clock[0].status == RUNNING:
        _observe(roster, course)
    course.clock[0].t = t


@helper
def _try_batch(roster: Roster, course: Course, horizon: float) -> None:
    """Try candidates until the bounds are stale. Only those near a sample need their own times."""
    never_inline()
    clock, state, begun = course.clock[0], roster.state[0], course.clock[0].t
    channels, sides, candidates, picks = roster.channels, roster.sides, roster.candidates, roster.picks
    end = _time_of(roster, begun, BATCH - 1)
    timed = end >= horizon or sample_due(course, end) or len(course.journal) > 0
    for at in range(BATCH):
        if timed:
            _pass_time(roster, course, min(_time_of(roster, begun, at), horizon))
            if clock.t == horizon:
                return
        candidate, actor, partner = candidates[at], picks[at, 0], picks[at, 1]
        channel = channels[candidate.channel]
        rate = _factor(roster, sides[channel.actor], actor) * _factor(roster, sides[channel.partner], partner)
        if candidate.needed >= rate:
            state.wasted += 1
            continue
        _happen(roster, course, channel, actor, partner)
        clock.events, state.accepted = clock.events + 1, 1
        if state.stale | (state.everyone > clock.cap) | (clock.status != RUNNING):
            clock.t, column = _time_of(roster, begun, at), roster.groups[actor.group].column
            if channel.effect != _ARRIVAL and roster.counts[column] == 0:
                emptied(course, roster.counts, column)
            check_cap(roster, course)
            return
    clock.t = end


@inline
def _advance(roster: Roster, course: Course, horizon: float) -> None:
    state = roster.state[0]
    state.stale = state.accepted = 1
    while goes_on(course, horizon):
        if state.stale or state.wasted > 256 + 64 * len(roster.weights):
            # If nothing was accepted, drop the margins: a bound of 0 then shows that nothing can happen.
            _rebuild(roster, course, state.accepted == 0)
        elif state.bound > 0:
            _draw_candidates(roster, course)
            _try_batch(roster, course, horizon)
        else:
            _pass_time(roster, course, horizon)


@inline
def _resize(roster: Roster, course: Course, column: int, count: int) -> None:
    change = count - int(roster.counts[column])
    if change > 0:
        members.bring_in(roster, course, column, change, INTERVENTION, _NOBODY)
    else:
        members.take_out(roster, course, column, -change, INTERVENTION)


@inline
def _begin(roster: Roster, course: Course, start: Ints) -> None:
    state = roster.state[0]
    state.everyone, state.free = 0, roster.pages.shape[1]
    for page in range(state.free):
        roster.pages[-1, page] = state.free - 1 - page
    for group in roster.groups[:-1]:
        group.count = group.pages = 0
    for species in roster.species:
        species.total = 0
    given = 0
    for column in range(len(start)):
        roster.counts[column] = 0
        group = roster.groups[roster.first_group[column]]
        unborn = group.stored and roster.first_group[column] != roster.species[group.species].born
        members.bring_in(roster, course, column, start[column], FOUNDER, given if unborn else -1)
        given += start[column] if unborn else 0


run = make_kernel("individuals", _begin, _advance, _resize, _observe)
