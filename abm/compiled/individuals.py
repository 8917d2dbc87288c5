"""The kernel for continuous traits: thinning over individuals, at a cost per event that ignores their number.

A group has `ceiling` slots, a few more than members. Candidates come at the rate that full slots with
the group's greatest traits would give. One names a slot on each side, and is accepted if both are
filled, with the chance true rate / bound. Typed communities come here too when they would need a
reaction for every pair of types.
"""

import math
from typing import Any

import numpy as np

from abm.compiled import alias, members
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
from abm.compiled.jit import helper, inline, prefetch
from abm.compiled.members import add, address, check_cap, copy_member, note_change, remove, row_of, trait
from abm.compiled.random import bits, exponential, uniform
from abm.compiled.roster import BATCH, HALF, Roster
from ecology.arrays import Ints
from ecology.events import Effect

_BIRTH, _DEATH, _MATURATION, _ARRIVAL = map(int, Effect)
_NOBODY = np.int64(-1)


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
    """Set the ceilings, and the alias tables that follow from them."""
    state, seats = roster.state[0], len(roster.seats)
    for group in roster.groups[:-1]:
        spare = not tight and (group.count > 0 or group.refills)
        group.ceiling = group.count + (int(2 * math.sqrt(group.count)) + 2 if spare else 0)
    for species in roster.species:
        margin = 0.0 if tight else 2 * math.sqrt(species.total)
        species.floor = max(species.total - margin, 0.0) if species.is_food else 0.0
    for side in roster.sides:
        food = _fill(roster, side, False)
        for at in range(side.start, side.start + side.count):
            group = roster.groups[roster.seats[at].group]
            roster.cells[at].weight = roster.seats[at].strength * group.ceiling * group.bound[side.trait]
            if side.food < side.food_end:
                roster.cells[at].weight /= group.bound[HALF] * state.size + food
        side.total = alias.build(roster.cells, side.start, side.start + side.count)
    for at, channel in enumerate(roster.channels):
        sides = roster.sides[channel.actor].total * roster.sides[channel.partner].total
        roster.cells[seats + at].weight = channel.scale * sides
    state.bound = alias.build(roster.cells, seats, len(roster.cells))
    state.stale = state.accepted = state.wasted = 0


@inline
def _draw_candidates(roster: Roster, course: Course) -> None:
    """Candidates ignore the state, so a batch can be drawn ahead while memory fetches their traits."""
    seats = len(roster.seats)
    for at in range(BATCH):
        candidate = roster.candidates[at]
        chosen, candidate.chance = alias.pick(roster.cells, seats, len(roster.channels), bits(course.rng))
        candidate.channel = chosen - seats
        channel = roster.channels[candidate.channel]
        for part in range(2):
            side = roster.sides[channel.partner if part else channel.actor]
            seat, within = alias.pick(roster.cells, side.start, side.count, bits(course.rng))
            group = roster.seats[seat].group
            slot = int(within * roster.groups[group].ceiling)
            candidate.seat[part], candidate.group[part], candidate.slot[part] = seat, group, slot
            if slot < roster.groups[group].count:
                prefetch(roster.store, address(roster, group, slot))


@inline
def _share(roster: Roster, side: Any, group: int, slot: int) -> float:
    """One side's factor in the true rate, over its factor in the bound."""
    row, bound = row_of(roster, group, slot), roster.groups[group].bound
    share = trait(roster, group, row, side.trait) / bound[side.trait]
    if side.food < side.food_end:
        size = roster.state[0].size
        least = bound[HALF] * size + _fill(roster, side, False)
        share *= least / (trait(roster, group, row, HALF) * size + _fill(roster, side, True))
    return share


@inline
def _accepts(roster: Roster, candidate: Any, channel: Any) -> bool:
    group, slot = candidate.group, candidate.slot
    if slot[0] >= roster.groups[group[0]].count or slot[1] >= roster.groups[group[1]].count:
        return False
    actor = _share(roster, roster.sides[channel.actor], group[0], slot[0])
    return candidate.chance < actor * _share(roster, roster.sides[channel.partner], group[1], slot[1])


@inline
def _kill_gives_birth(roster: Roster, course: Course, candidate: Any, channel: Any) -> bool:
    chance = 1.0
    for part in range(2):
        side, group = roster.sides[channel.partner if part else channel.actor], candidate.group[part]
        row = row_of(roster, group, candidate.slot[part])
        chance *= trait(roster, group, row, side.gives) / trait(roster, group, row, side.trait)
    return uniform(course.rng) < chance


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
        note_change(roster, course, cause, group, slot, np.bool_(False), species.newborn + place)


@inline
def _happen(roster: Roster, course: Course, candidate: Any, channel: Any) -> None:
    group, slot, effect = candidate.group[0], candidate.slot[0], channel.effect
    coupled = roster.sides[channel.actor].gives >= 0 and _kill_gives_birth(roster, course, candidate, channel)
    if effect == _BIRTH or coupled:
        part = int(coupled)
        _give_birth(roster, course, channel.cause, candidate.group[part], candidate.slot[part])
    if effect == _ARRIVAL:
        column = roster.groups[roster.seats[candidate.seat[0]].target].column
        members.bring_in(roster, course, column, np.int64(1), channel.cause, _NOBODY)
    elif effect != _BIRTH:
        target = _NOBODY
        if effect == _MATURATION:
            species = roster.species[roster.groups[group].species]
            target = group - species.newborn + species.born
            copy_member(roster, group, slot)
            add(roster, course, target)
        remove(roster, group, slot)
        if len(course.journal):
            note_change(roster, course, channel.cause, group, slot, np.bool_(True), target)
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
        if state.stale or state.wasted > 64 + 16 * len(roster.cells):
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
            candidate = roster.candidates[at]
            channel = roster.channels[candidate.channel]
            if not _accepts(roster, candidate, channel):
                state.wasted += 1
                continue
            _happen(roster, course, candidate, channel)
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
