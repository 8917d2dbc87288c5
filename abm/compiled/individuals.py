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
from abm.compiled.jit import boolean, helper, inline, int64, never_inline, prefetch
from abm.compiled.members import add, address, check_cap, copy_member, note_change, remove, row_of, trait
from abm.compiled.random import bits, exponential, uniform
from abm.compiled.roster import BATCH, HALF, Roster
from ecology.arrays import Ints
from ecology.events import Effect

_BIRTH, _DEATH, _MATURATION, _ARRIVAL = map(int, Effect)
_NOBODY = int64(-1)


@inline
def _fill(roster: Roster, side: Any, now: bool) -> float:
    """How many individuals of its food a saturating side has: now, or at the least."""
    food = 0.0
    for at in range(side.food, side.food_end):
        species = roster.species[roster.food[at]]
        food += species.total if now else species.floor
    return food


@helper
def _rebuild(roster: Roster, tight: bool) -> None:
    """Set the ceilings, and the wheels that follow from them."""
    never_inline()
    state, seats = roster.state[0], len(roster.seats)
    for group in roster.groups[:-1]:
        spare = not tight and (group.count > 0 or group.refills)
        group.ceiling = group.count + (int(2 * math.sqrt(group.count)) + 2 if spare else 0)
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
def _draw_side(roster: Roster, course: Course, side: Any, pick: Any) -> float:
    """Pick a slot, and return the bound on its factor in the rate."""
    chosen, within = wheel.spin(roster.spokes, side.start, side.spokes, bits(course.rng))
    seat = roster.seats[chosen]
    pick.seat, pick.group, pick.slot = chosen, seat.group, int(within * roster.groups[seat.group].ceiling)
    prefetch(roster.store, address(roster, pick.group, pick.slot))
    return seat.reach


@inline
def _draw_candidates(roster: Roster, course: Course) -> None:
    """Candidates ignore the state, so a batch can be drawn ahead while memory fetches their traits."""
    seats, state = len(roster.seats), roster.state[0]
    for at in range(BATCH):
        chosen, chance = wheel.spin(roster.spokes, seats, state.spokes, bits(course.rng))
        candidate, channel = roster.candidates[at], roster.channels[np.uint64(chosen - seats)]
        actor = _draw_side(roster, course, roster.sides[channel.actor], roster.picks[at, 0])
        partner = _draw_side(roster, course, roster.sides[channel.partner], roster.picks[at, 1])
        candidate.channel, candidate.needed = chosen - seats, chance * channel.reach * actor * partner


@inline
def _factor(roster: Roster, side: Any, pick: Any) -> float:
    """One side's factor in the true rate."""
    if pick.slot >= roster.groups[pick.group].count:
        return 0.0
    row = row_of(roster, pick.group, pick.slot)
    factor = trait(roster, pick.group, row, side.trait)
    if side.food < side.food_end:
        factor /= trait(roster, pick.group, row, HALF) * roster.state[0].size + _fill(roster, side, True)
    return factor


@inline
def _births_per_kill(roster: Roster, side: Any, pick: Any) -> float:
    """One side's factor in the chance that a coupled kill gives a birth."""
    row = row_of(roster, pick.group, pick.slot)
    return trait(roster, pick.group, row, side.gives) / trait(roster, pick.group, row, side.trait)


@inline
def _give_birth(roster: Roster, course: Course, cause: int, group: int, slot: int) -> None:
    parent = roster.groups[group]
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
        if roster.counts[roster.groups[group].column] == 0:
            emptied(course, roster.counts, roster.groups[group].column)
    check_cap(roster, course)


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
            value = roster.store[address(roster, group, slot) + place]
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
def _advance(roster: Roster, course: Course, horizon: float) -> None:
    clock, state = course.clock[0], roster.state[0]
    state.stale = state.accepted = 1
    while goes_on(course, horizon):
        if state.stale or state.wasted > 64 + 16 * len(roster.weights):
            # If nothing was accepted, drop the margins: a bound of 0 then shows that nothing can happen.
            _rebuild(roster, state.accepted == 0)
        if state.bound > 0:
            _draw_candidates(roster, course)
        for at in range(BATCH):
            t = min(clock.t + exponential(course.rng) / state.bound, horizon)
            while sample_due(course, t) and clock.status == RUNNING:
                _observe(roster, course)
            clock.t = t
            if t == horizon:
                return
            candidate, actor, partner = roster.candidates[at], roster.picks[at, 0], roster.picks[at, 1]
            channel = roster.channels[candidate.channel]
            rate = _factor(roster, roster.sides[channel.actor], actor)
            if candidate.needed >= rate * _factor(roster, roster.sides[channel.partner], partner):
                state.wasted += 1
                continue
            _happen(roster, course, channel, actor, partner)
            clock.events, state.accepted = clock.events + 1, 1
            if state.stale or clock.status != RUNNING:
                break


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
        group.count = 0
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
