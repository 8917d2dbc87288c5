"""The members' clocks: their cohorts, and the order in which their delays end.

Each function takes `population.clocks` as an argument. Where that is None, numba leaves out the rest of it.
"""

import math
from typing import Any

import numpy as np

from abm import cohorts
from abm.cohorts import COUNT, EARLIEST, LATEST, SLACK, recut
from abm.compiled.jit import boolean, helper, inline, int64, never_inline
from abm.compiled.population import SPARE, Population
from abm.compiled.random import uniform
from abm.compiled.run import Run
from abm.compiled.store import address, append, copy_member, copy_row, drop, fit_pages, stored
from abm.lives import NAMED
from ecology.clocks import due_at, elapsed, time_after

for function in (time_after, elapsed, due_at, *cohorts.COMPILED):
    inline(function)

_SPARE_ROW = np.uint64(SPARE)
_PATIENCE = 300  # wasted proposals, beyond those that cost about as much as sorting everyone


@inline
def start_clocks(population: Population, clocks: Any, run: Run, is_birth: bool) -> None:
    """`population.child` enters its type now, and may be born now."""
    if clocks is not None:
        state = population.state[0]
        population.child[np.uint64(state.entry)] = population.now[0]
        if is_birth:
            population.child[np.uint64(state.birth)] = population.now[0]
        population.child[np.uint64(state.name)] = run.clock[0].entries


@helper
def draw_age(population: Population, clocks: Any, run: Run, column: int) -> None:
    """Set the clocks of `population.child`, as a founder's."""
    if clocks is not None:
        record, knots, state = population.columns[column], population.knots, population.state[0]
        low, high = record.knots, record.knots_end - 1
        share = uniform(run.rng) if knots[low, 0] < knots[high, 0] else 0.0
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (low, middle) if share < knots[middle, 1] else (middle, high)
        share = (share - knots[low, 1]) / (knots[high, 1] - knots[low, 1])
        since = time_after(population.now[0], -knots[low, 0] - share * (knots[high, 0] - knots[low, 0]))
        start_clocks(population, clocks, run, boolean(False))
        population.child[state.birth] = since
        if record.unborn:
            population.child[state.entry] = since


@inline
def name_of(population: Population, clocks: Any, run: Run, group: int, slot: int) -> int:
    """What the event log calls a member."""
    if clocks is not None:  # noqa: SIM102  (numba prunes only a plain test)
        if len(run.event_log):
            return NAMED - int(stored(population, group, slot, population.state[0].name))
    return slot


@inline
def cohort_of_child(population: Population, clocks: Any, first: int) -> int:
    """Which of a box's cohorts `population.child` belongs in. That one's span is widened to hold it."""
    group = first
    if clocks is not None:
        column = population.groups[np.uint64(first)].column
        for clock in range(2):
            axis, box = clocks[column, clock], 0
            if axis.boxes:
                since = population.child[np.uint64(axis.place)]
                while since <= population.edges[np.uint64(axis.edges + box)]:
                    box += 1
                group += box * axis.stride
        for clock in range(2):
            if clocks[column, clock].boxes:
                since, spans, at = (
                    population.child[np.uint64(clocks[column, clock].place)],
                    population.spans,
                    np.uint64(group),
                )
                earliest, latest = spans[at, clock, 0], spans[at, clock, 1]
                population.state[0].stale |= (since < earliest) | (since > latest)
                spans[at, clock, 0], spans[at, clock, 1] = min(since, earliest), max(since, latest)
    return group


@inline
def _waits(population: Population, group: int) -> bool:
    column = population.columns[population.groups[np.uint64(group)].column]
    return column.delays < column.delays_end


@helper
def first_delay(population: Population, group: int) -> tuple[int, float]:
    """The one that ends first for `population.child`, and when."""
    never_inline()
    column, first, soonest = population.columns[population.groups[np.uint64(group)].column], 0, math.inf
    for at in range(column.delays, column.delays_end):
        delay = population.delays[np.uint64(at)]
        due = due_at(population.child[np.uint64(delay.place)], delay.length)
        if due < soonest:
            first, soonest = at, due
    return first, soonest


@inline
def schedule_child(population: Population, clocks: Any, group: int) -> None:
    if clocks is not None:  # noqa: SIM102
        if _waits(population, group):
            due = max(first_delay(population, group)[1], population.now[0])  # one who is too old goes now
            population.child[np.uint64(population.state[0].end)] = due


@inline
def keep_order(population: Population, clocks: Any, group: int, slot: int) -> None:
    """A group with delays is a binary heap, by their ends. Mend it after a change to this slot."""
    if clocks is not None:  # noqa: SIM102
        if _waits(population, group):
            _sift(population, group, slot, population.groups[np.uint64(group)].count)


@helper
def _sift(population: Population, group: int, slot: int, count: int) -> None:
    never_inline()
    state, end = population.state[0], population.state[0].end
    if slot < count:
        due = stored(population, group, slot, end)
        copy_row(population, address(population, group, slot), _SPARE_ROW)
        while slot > 0 and due < stored(population, group, (slot - 1) >> 1, end):
            copy_row(
                population, address(population, group, (slot - 1) >> 1), address(population, group, slot)
            )
            slot = (slot - 1) >> 1
        while 2 * slot + 1 < count:
            below = 2 * slot + 1
            below += stored(population, group, min(below + 1, count - 1), end) < stored(
                population, group, below, end
            )
            if due <= stored(population, group, below, end):
                break
            copy_row(population, address(population, group, below), address(population, group, slot))
            slot = below
        copy_row(population, _SPARE_ROW, address(population, group, slot))
    population.dues[group] = stored(population, group, int64(0), end) if count else math.inf
    state.due = min(state.due, population.dues[group])


@helper
def restore_order(population: Population, column: int) -> None:
    """After members were appended and dropped."""
    never_inline()
    for group in range(population.first_group[column], population.first_group[column + 1]):
        population.dues[group] = math.inf
        for slot in range(population.groups[group].count if _waits(population, group) else 0):
            _sift(population, group, slot, slot + 1)


@helper
def reset(population: Population, clocks: Any) -> None:
    """For a run's start, with everyone to come in one cohort."""
    state = population.state[0]
    state.due = state.patience = math.inf
    if clocks is not None:
        for at in range(len(population.weights)):
            population.weights[at] = 0.0
        for column, record in enumerate(population.columns):
            state.patience = -1.0 if record.cohorts else state.patience
            for axis in clocks[column]:
                for at in range(axis.edges, axis.edges + axis.boxes):
                    population.edges[at] = -math.inf
            _empty_spans(population, clocks, column)
            restore_order(population, column)


@helper
def _empty_spans(population: Population, clocks: Any, column: int) -> None:
    """The youngest cohort along a clock that may start at any moment has room for all who will come."""
    never_inline()
    for group in range(population.first_group[column], population.first_group[column + 1]):
        for clock, axis in enumerate(clocks[column]):
            is_open = axis.restarts and _box(population.groups[group], axis) == 0
            population.spans[group, clock, 0] = population.now[0] if is_open else math.inf
            population.spans[group, clock, 1] = math.inf if is_open else -math.inf


@inline
def _box(group: Any, axis: Any) -> int:
    return group.cohort // axis.stride % max(axis.boxes, 1)


@helper
def regroup(population: Population, clocks: Any, run: Run) -> None:
    """Cut the cohorts anew, by how loose their last bounds were."""
    never_inline()
    if clocks is not None:
        _find_slack(population)
        for column, record in enumerate(population.columns):
            if record.cohorts:
                for clock, axis in enumerate(clocks[column]):
                    if axis.boxes:
                        _recut(population, column, clock, axis)
                _empty_spans(population, clocks, column)
                _sort(population, clocks, run, column)
                restore_order(population, column)
        population.state[0].patience = _PATIENCE + population.state[0].everyone / 1.5


@inline
def _find_slack(population: Population) -> None:
    for group in population.groups:
        group.slack = 0.0
    for at, channel in enumerate(population.channels):
        rate = population.weights[len(population.choices) + at]
        for side in (population.sides[channel.actor], population.sides[channel.partner]):
            for place in range(side.start, side.start + side.count * (rate > 0)):
                choice = population.choices[place]
                if population.weights[place] > 0:
                    share = population.weights[place] / side.total
                    population.groups[choice.group].slack += rate * share * (1 - choice.least / choice.most)


@inline
def _recut(population: Population, column: int, clock: int, axis: Any) -> None:
    old, t = population.old[: axis.boxes], population.now[0]
    for box in range(axis.boxes):
        old[box, EARLIEST], old[box, LATEST], old[box, COUNT], old[box, SLACK] = math.inf, -math.inf, 0.0, 0.0
    for at in range(population.first_group[column], population.first_group[column + 1]):
        group = population.groups[at]
        if group.count:
            box = _box(group, axis)
            old[box, EARLIEST] = min(old[box, EARLIEST], population.spans[at, clock, 0])
            old[box, LATEST] = max(old[box, LATEST], min(population.spans[at, clock, 1], t))
            old[box, COUNT] += group.count
            old[box, SLACK] += group.slack
    population.edges[axis.edges] = t  # if the clock restarts, the youngest cohort is left empty for that
    recut(old, population.edges[axis.edges + axis.restarts : axis.edges + axis.boxes - 1])


@inline
def _sort(population: Population, clocks: Any, run: Run, column: int) -> None:
    """Most go to an older cohort, so those come first, and few are looked at twice."""
    for group in range(population.first_group[column + 1] - 1, population.first_group[column] - 1, -1):
        record = population.groups[group]
        record.surge = record.count
        for slot in range(record.count - 1, -1, -1):
            copy_member(population, group, slot)
            home = cohort_of_child(population, clocks, group - record.cohort)
            if home != group and append(population, run, home):
                drop(population, group, slot)
        fit_pages(population, run, group, record.count)
