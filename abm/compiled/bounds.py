"""Formulas in the kernel for individuals: their values for given members, and their bounds over groups."""

import math
from typing import Any

import numpy as np

from abm.compiled import lookup
from abm.compiled.clocks import regroup
from abm.compiled.jit import boolean, helper, inline, int64, never_inline, select
from abm.compiled.population import (
    CELLS,
    CLOCK,
    COLUMN,
    NO_FORMULA,
    NO_GRID,
    NOW,
    OWN,
    SPECIES,
    TRAIT,
    Population,
)
from abm.compiled.program import enclose, execute
from abm.compiled.run import FAULT, Run
from abm.compiled.store import fit_pages, stored
from ecology.basics.arrays import Floats
from ecology.events import Effect
from ecology.formulas.stretches import LENIENT_BELOW, fit_stretch

_WASTED = 64.0  # proposals that a stretch of time may add, beyond one for each choice that it has to bound
_ARRIVAL = int(Effect.ARRIVAL)
_WHOLE_BOX = int64(-1)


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
            value = stored(population, int64(pick.group), pick.slot, wanted.place)
        elif wanted.kind == CLOCK:
            value = population.now[0] - stored(population, int64(pick.group), pick.slot, wanted.place)
        elif wanted.kind == TRAIT:
            value = population.boxes[pick.group, wanted.index, 0]
        elif wanted.kind == OWN:
            value = population.counts[group.born] / size
        elif wanted.kind == NOW:
            value = population.now[wanted.index]
        elif wanted.kind == COLUMN:
            value = population.counts[wanted.index] / size
        else:
            value = population.species[wanted.index].total / size
        population.values[wanted.register] = value
    bound = -1.0 if program.grid == NO_GRID else _squeeze(population, program, needed)
    if bound >= 0:
        return bound
    execute(population.code, program.code, program.code_end, population.values)
    return population.values[program.result]


@helper
def _bound(population: Population, formula: int) -> tuple[float, float]:
    """A formula's range over `extent` and the margins. It has no upper end if it might be invalid."""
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
            low, high = population.columns[wanted.index].floor, population.columns[wanted.index].ceiling
        else:
            low, high = (
                population.extent[wanted.side, wanted.index, 0],
                population.extent[wanted.side, wanted.index, 1],
            )
        unit = 1.0 if wanted.kind <= CLOCK or wanted.kind == NOW else state.size
        population.low[wanted.register], population.high[wanted.register] = low / unit, high / unit
    lenient = 0 < state.stretch < LENIENT_BELOW
    enclose(population.code, program.code, program.code_end, population.low, population.high, lenient)
    least, most = population.low[program.result], population.high[program.result]
    return (least, most) if most == most else (0.0, np.inf)


@helper
def _take_in(population: Population, side: int, group: int, slot: int, widen: bool) -> None:
    """Set one side's `extent` to a group's box or to one member, or else widen it to hold that."""
    never_inline()
    record, extent, own = population.groups[group], population.extent, population.boxes.shape[1]
    for place in range(own + 1):
        if place == own:
            low, high = population.columns[record.born].floor, population.columns[record.born].ceiling
        elif slot >= 0 and place < record.stored:
            low = high = stored(population, group, slot, place)
        else:
            low, high = population.boxes[group, place, 0], population.boxes[group, place, 1]
        _extend(extent, side, place, low, high, widen)
    _take_in_clocks(population, population.clocks, side, group, slot, widen)


@inline
def _extend(extent: Floats, side: int, place: int, low: float, high: float, widen: bool) -> None:
    extent[side, place, 0] = min(low, extent[side, place, 0]) if widen else low
    extent[side, place, 1] = max(high, extent[side, place, 1]) if widen else high


@inline
def _take_in_clocks(
    population: Population, clocks: Any, side: int, group: int, slot: int, widen: bool
) -> None:
    if clocks is not None:
        t, stretch = population.now[0], population.state[0].stretch
        for clock in range(2):
            axis = clocks[population.groups[group].column, clock]
            if axis.boxes:
                earliest, latest = population.spans[group, clock, 0], population.spans[group, clock, 1]
                if slot >= 0:
                    earliest = latest = stored(population, group, slot, axis.place)
                low, high = min(max(t - latest, 0.0), axis.limit), min(t + stretch - earliest, axis.limit)
                _extend(population.extent, side, population.boxes.shape[1] + 1 + clock, low, high, widen)


@inline
def _bound_group(
    population: Population, formula: int, which: int, group: int, tight: bool
) -> tuple[float, float]:
    """Over the group's box. Where that may be invalid, or is too loose, over each member in turn."""
    record = population.groups[group]
    _take_in(population, which, group, _WHOLE_BOX, boolean(False))
    least, most = _bound(population, formula)
    differ = record.stored or population.columns[record.column].cohorts
    if differ and record.count and (most == np.inf or (tight and most > 0)):
        least, most, population.state[0].wary = 0.0, 0.0, 1
        for slot in range(record.count):
            _take_in(population, which, group, slot, boolean(False))
            most = max(most, _bound(population, formula)[1])
    return least, most


@helper
def _bound_side(population: Population, side: Any, which: int, arrives: bool, tight: bool) -> None:
    """Weigh each group by its ceiling and its bound."""
    never_inline()
    side.total = 0.0
    for at in range(side.start, side.start + side.count):
        choice = population.choices[np.uint64(at)]
        group = int64(choice.group)
        weight = choice.reach = choice.strength * (1 if arrives else population.groups[group].ceiling)
        if weight > 0 and side.place >= 0:
            weight *= population.boxes[group, side.place, 1]
        if weight > 0 and side.formula != NO_FORMULA:
            choice.least, choice.most = _bound_group(
                population, side.formula, which, group, tight and not arrives
            )
            weight *= choice.most
        population.weights[np.uint64(at)] = weight
        side.total += weight


@helper
def _lay_out(population: Population) -> None:
    """Make the lookup tables, which round the bounds up."""
    never_inline()
    state, weights, choices = population.state[0], population.weights, len(population.choices)
    for at, channel in enumerate(population.channels):
        channel.reach = channel.scale
        for side in (population.sides[channel.actor], population.sides[channel.partner]):
            total, stop = side.total, side.start + side.count
            if weights[choices + at] > 0:
                side.entries, side.total = lookup.build(population.entries, weights, side.start, stop)
                for choice in range(side.start, stop):
                    population.choices[choice].reach = weights[choice] / population.choices[choice].reach
                weights[choices + at] *= side.total / total
                channel.reach *= side.total
    state.entries, state.bound = lookup.build(population.entries, weights, choices, len(weights))
    for at, channel in enumerate(population.channels):
        channel.reach = weights[choices + at] / channel.reach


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
    most = _bound(population, channel.pair)[1]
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
                most = max(most, _bound(population, channel.pair)[1])
    return most


@inline
def _set_margins(population: Population, run: Run, width: float) -> None:
    """What a formula reads has a floor too, which keeps it off 0."""
    for at, group in enumerate(population.groups[:-1]):
        has_margin = (group.count > 0 and not group.closed) or (group.refills and width == 1)
        margin = 1.5 * math.sqrt(group.count) + 2
        if group.fresh:  # it only fills
            margin = max(margin, min(group.surge / 2, 8 * math.sqrt(group.surge)))
        group.ceiling = group.count + (int(width * margin) if has_margin else 0)
        fit_pages(population, run, at, group.ceiling if group.rows else 0)
    for at, column in enumerate(population.columns):
        count = population.counts[at]
        margin = np.floor(width * (1.5 * math.sqrt(count) + 2)) if count or width == 1 else 0.0
        column.floor = max(count - margin, min(count, 1.0)) if column.is_read else 0.0
        column.ceiling = count + margin if column.is_read else np.inf
    for species in population.species:
        margin = np.floor(width * 2 * math.sqrt(species.total))
        species.floor = max(species.total - margin, min(species.total, 1.0)) if species.is_read else 0.0
        species.ceiling = species.total + margin if species.is_read else np.inf


@helper
def _bound_channels(population: Population, stretch: float, tight: bool) -> float:
    """Bound every rate within the margins, over a stretch of time, and return the total."""
    never_inline()
    state, choices = population.state[0], len(population.choices)
    state.stretch, state.wary, total = stretch, 0, 0.0
    for at, channel in enumerate(population.channels):
        actors, partners = population.sides[channel.actor], population.sides[channel.partner]
        _bound_side(population, actors, int64(0), channel.effect == _ARRIVAL, tight)
        _bound_side(population, partners, int64(1), boolean(False), tight)
        bound = channel.scale * actors.total * partners.total if actors.total and partners.total else 0.0
        if channel.pair != NO_FORMULA and 0 < bound < np.inf:
            bound *= _bound_pair(population, channel)
        population.weights[choices + at] = bound
        total += bound
    return total


@helper
def _looseness(population: Population, _: float, stretch: float) -> float:
    state = population.state[0]
    return (
        (_bound_channels(population, stretch, state.tight != 0) - 1.1 * state.present)
        * stretch
        / (_WASTED + len(population.choices))
    )


@helper
def rebuild(population: Population, run: Run, tight: bool) -> None:
    """Bound every rate. The margins narrow until that can be done, down to the present state."""
    never_inline()
    state, t, width = population.state[0], run.clock[0].t, 0.0 if tight else 1.0
    population.now[0], state.tight = t, tight
    state.patience -= state.wasted
    if state.patience < 0:
        regroup(population, population.clocks, run)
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
    _lay_out(population)
    state.stale = state.accepted = state.wasted = 0
