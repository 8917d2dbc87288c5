"""Formulas in the kernel for individuals: their values for given members, and their bounds over groups."""

import math
from typing import Any

import numpy as np

from abm.compiled import lookup, members
from abm.compiled.groups import CELLS, COLUMN, NO_FORMULA, NO_GRID, NOW, OWN, SPECIES, TRAIT, Population
from abm.compiled.jit import boolean, helper, inline, int64, never_inline, select
from abm.compiled.members import address
from abm.compiled.program import enclose, execute
from abm.compiled.run import FAULT, Run
from ecology.events import Effect
from ecology.formulas.stretches import LENIENT_BELOW, fit_stretch

_WASTED = 64.0  # proposals that a stretch of time may add
_ARRIVAL = int(Effect.ARRIVAL)
_WHOLE_BOX = int64(-1)


@inline
def _own_count(population: Population, group: Any) -> float:
    return population.counts[population.groups[group.born].column]


@inline
def _cell(population: Population, wanted: Any) -> int:
    return min(int((population.values[np.uint64(wanted.register)] - wanted.low) * wanted.scale), CELLS - 1)


@helper
def _fill_cell(population: Population, program: Any, cell: int) -> None:
    """Bound a formula over the cell that holds its inputs."""
    never_inline()
    low, high = population.low, population.high
    for wanted in population.inputs[program.inputs : program.inputs_end]:
        edge = wanted.low + _cell(population, wanted) / wanted.scale
        slack = 1e-12 * (abs(edge) + CELLS / wanted.scale)  # for the rounding in finding the cell
        low[wanted.register], high[wanted.register] = edge - slack, edge + 1 / wanted.scale + slack
    enclose(population.code, program.code, program.code_end, low, high, boolean(False))
    is_valid = high[program.result] < np.inf
    population.grids[program.grid, cell, 0] = low[program.result] if is_valid else 0.0
    population.grids[program.grid, cell, 1] = max(high[program.result], 1e-300) if is_valid else np.inf


@inline
def _squeeze(population: Population, program: Any, needed: float) -> float:
    """A bound on the formula that is on the same side of `needed` as its value, or else -1."""
    grid, cell = np.uint64(program.grid), 0
    for at in range(program.inputs, program.inputs_end):
        cell = cell * CELLS + _cell(population, population.inputs[np.uint64(at)])
    if population.grids[grid, np.uint64(cell), 1] == 0:
        _fill_cell(population, program, cell)
    least, most = population.grids[grid, np.uint64(cell), 0], population.grids[grid, np.uint64(cell), 1]
    return select(needed < least, least, select(needed >= most, most, -1.0))


@helper
def evaluate(population: Population, formula: int, actor: Any, partner: Any, needed: float) -> float:
    """A formula's value for two picks, or another number that is on the same side of `needed`."""
    never_inline()
    program, size = population.formulas[formula], population.state[0].size
    for at in range(program.inputs, program.inputs_end):
        wanted = population.inputs[at]
        pick = partner if wanted.side else actor
        group = population.groups[pick.group]
        if wanted.kind == TRAIT and wanted.index < group.stored:
            value = population.store[int64(address(population, int64(pick.group), pick.slot)) + wanted.index]
        elif wanted.kind == TRAIT:
            value = population.boxes[pick.group, wanted.index, 0]
        elif wanted.kind == OWN:
            value = _own_count(population, group) / size
        elif wanted.kind == NOW:
            value = population.now[wanted.index]
        elif wanted.kind == COLUMN:
            value = population.groups[wanted.index].count / size
        else:
            value = population.species[wanted.index].total / size
        population.values[wanted.register] = value
    bound = -1.0 if program.grid == NO_GRID else _squeeze(population, program, needed)
    if bound >= 0:
        return bound
    execute(population.code, program.code, program.code_end, population.values)
    return population.values[program.result]


@helper
def _bound(population: Population, formula: int) -> float:
    """A formula's greatest value over `extent` and the margins. It is infinite if it might be invalid."""
    never_inline()
    program, state = population.formulas[formula], population.state[0]
    for at in range(program.inputs, program.inputs_end):
        wanted = population.inputs[at]
        if wanted.kind == SPECIES:
            low, high = population.species[wanted.index].floor, population.species[wanted.index].ceiling
        elif wanted.kind == NOW:
            low = population.now[wanted.index]
            high = low if wanted.index else low + state.stretch
        elif wanted.kind == COLUMN:
            low, high = population.groups[wanted.index].floor, population.groups[wanted.index].ceiling
        else:
            low, high = (
                population.extent[wanted.side, wanted.index, 0],
                population.extent[wanted.side, wanted.index, 1],
            )
        unit = 1.0 if wanted.kind == TRAIT or wanted.kind == NOW else state.size
        population.low[wanted.register], population.high[wanted.register] = low / unit, high / unit
    lenient = 0 < state.stretch < LENIENT_BELOW
    enclose(population.code, program.code, program.code_end, population.low, population.high, lenient)
    most = population.high[program.result]
    return most if most == most else np.inf


@helper
def _take_in(population: Population, side: int, group: int, slot: int, widen: bool) -> None:
    """Set one side's `extent` to a group's box or to one member, or else widen it to hold that."""
    never_inline()
    record, extent, own = population.groups[group], population.extent, population.boxes.shape[1]
    for place in range(own + 1):
        if place == own and record.stored:
            low, high = population.species[record.species].floor, population.species[record.species].ceiling
        elif place == own:
            low, high = population.groups[record.born].floor, population.groups[record.born].ceiling
        elif slot >= 0 and place < record.stored:
            low = high = population.store[int64(address(population, group, slot)) + place]
        else:
            low, high = population.boxes[group, place, 0], population.boxes[group, place, 1]
        extent[side, place, 0] = min(low, extent[side, place, 0]) if widen else low
        extent[side, place, 1] = max(high, extent[side, place, 1]) if widen else high


@inline
def _bound_group(population: Population, formula: int, which: int, group: int, tight: bool) -> float:
    """Over the group's box. Where that may be invalid, or is too loose, over each member in turn."""
    record = population.groups[group]
    _take_in(population, which, group, _WHOLE_BOX, boolean(False))
    most = _bound(population, formula)
    if record.stored and record.count and (most == np.inf or (tight and most > 0)):
        most, population.state[0].wary = 0.0, 1
        for slot in range(record.count):
            _take_in(population, which, group, slot, boolean(False))
            most = max(most, _bound(population, formula))
    return most


@helper
def _bound_side(population: Population, side: Any, which: int, arrives: bool, tight: bool) -> None:
    """Weigh each group by its ceiling and its bound, and lay out the side's lookup table."""
    never_inline()
    stop = side.start + side.count
    for at in range(side.start, stop):
        choice = population.choices[at]
        group = int64(choice.group)
        weight = choice.reach = choice.strength * (1 if arrives else population.groups[group].ceiling)
        if weight > 0 and side.place >= 0:
            weight *= population.boxes[group, side.place, 1]
        if weight > 0 and side.formula != NO_FORMULA:
            weight *= _bound_group(population, side.formula, which, group, tight and not arrives)
        population.weights[at] = weight
    side.entries, side.total = lookup.build(population.entries, population.weights, side.start, stop)
    for at in range(side.start, stop):
        population.choices[at].reach = population.weights[at] / population.choices[at].reach


@helper
def _bound_pair(population: Population, channel: Any) -> float:
    """Over all the occupied boxes at once, or if that may be invalid, over each two of them."""
    never_inline()
    actors, partners = population.sides[channel.actor], population.sides[channel.partner]
    for which, side in enumerate((actors, partners)):
        widen = boolean(False)
        for at in range(side.start, side.start + side.count):
            if population.weights[at] > 0:
                _take_in(population, which, int64(population.choices[at].group), _WHOLE_BOX, widen)
                widen = boolean(True)
    most = _bound(population, channel.pair)
    if most < np.inf:
        return most
    most = 0.0
    for at in range(actors.start, actors.start + actors.count):
        for other in range(partners.start, partners.start + partners.count):
            if population.weights[at] > 0 and population.weights[other] > 0:
                for which, choice in enumerate((at, other)):
                    _take_in(
                        population, which, int64(population.choices[choice].group), _WHOLE_BOX, boolean(False)
                    )
                most = max(most, _bound(population, channel.pair))
    return most


@inline
def _set_margins(population: Population, run: Run, width: float) -> None:
    """What a formula reads has a floor too, which keeps it off 0."""
    for at, group in enumerate(population.groups[:-1]):
        has_margin = group.count > 0 or (group.refills and width == 1)
        margin = int(width * (1.5 * math.sqrt(group.count) + 2)) if has_margin else 0
        group.ceiling = group.count + margin
        group.floor = (
            max(group.count - margin, min(group.count, 1)) if group.is_read and not group.stored else 0
        )
        members.fit_pages(population, run, at, group.ceiling if group.stored else 0)
    for species in population.species:
        margin = np.floor(width * 2 * math.sqrt(species.total))
        species.floor = max(species.total - margin, min(species.total, 1.0)) if species.is_read else 0.0
        species.ceiling = species.total + margin if species.is_read else np.inf


@helper
def _bound_channels(population: Population, stretch: float, tight: bool) -> float:
    """Bound every rate within the margins, over a stretch of time, and return the total."""
    never_inline()
    state, choices = population.state[0], len(population.choices)
    state.stretch, state.wary = stretch, 0
    for at, channel in enumerate(population.channels):
        actors, partners = population.sides[channel.actor], population.sides[channel.partner]
        _bound_side(population, actors, int64(0), channel.effect == _ARRIVAL, tight)
        _bound_side(population, partners, int64(1), boolean(False), tight)
        channel.reach = (
            channel.scale * actors.total * partners.total if actors.total and partners.total else 0.0
        )
        has_pair = channel.pair != NO_FORMULA and 0 < channel.reach < np.inf
        population.weights[choices + at] = channel.reach * (
            _bound_pair(population, channel) if has_pair else 1.0
        )
    state.entries, state.bound = lookup.build(
        population.entries, population.weights, choices, len(population.weights)
    )
    for at, channel in enumerate(population.channels):
        channel.reach = population.weights[choices + at] / channel.reach
    return state.bound


@helper
def _looseness(population: Population, _: float, stretch: float) -> float:
    state = population.state[0]
    return (_bound_channels(population, stretch, state.tight != 0) - 1.1 * state.present) * stretch / _WASTED


@helper
def rebuild(population: Population, run: Run, tight: bool) -> None:
    """Bound every rate. The margins narrow until that can be done, down to the present state."""
    never_inline()
    state, t, width = population.state[0], run.clock[0].t, 0.0 if tight else 1.0
    population.now[0], state.tight = t, tight
    while True:
        _set_margins(population, run, width)
        present = _bound_channels(population, 0.0, tight)
        if present < np.inf or width == 0:
            break
        width = width / 4 if width * (math.sqrt(state.everyone) + 1) > 1 else 0.0
    if present == np.inf:
        run.clock[0].status = FAULT
    elif state.timed:
        state.present = present
        state.until, state.next_stretch = fit_stretch(_looseness, population, t, state.next_stretch)
    state.stale = state.accepted = state.wasted = 0
