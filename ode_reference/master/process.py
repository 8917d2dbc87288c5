"""The jump process of what matters to some watched populations, until one is lost or at its target."""

import copy
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from itertools import compress, product
from typing import Any, NamedTuple

import numpy as np

from ecology.basics.arrays import Array, Floats, Ints
from ecology.basics.errors import ModelError
from ecology.formulas.tree import Formula
from ecology.process.graph import Graph
from ecology.pulses import Action, Intervention, Pulse
from ecology.rates.reactions import NOBODY, Reaction, Reactions
from ecology.variables import Switching
from ecology.world.faults import invalid_pulse
from ecology.world.path import invalid_jump
from ode_reference.master.bounds import Bounds
from ode_reference.master.clock import from_then, slots_read
from ode_reference.master.interventions import is_binomial, outcomes
from ode_reference.master.projection import Projector
from ode_reference.master.states import Distribution


class Watched(NamedTuple):
    """Columns whose total ends a run: by a fall to the `threshold`, or a rise to the `target`."""

    columns: tuple[int, ...]
    threshold: int = 0
    target: float = math.inf


def net_change(row: Reaction, columns: Iterable[int]) -> int:
    """What a reaction adds to the total of these columns. It is never under -1."""
    jump = row.jump
    return sum(jump.get(column, 0) for column in columns)


class JumpProcess:
    """A state is the counts of the `axes`, and then each `switching` variable's place among its states.

    The axes are the columns that can hold someone and can affect a `watched` population. `groups` has the
    axes of each of those.

    The moves are the fixed `changes`, and then the `catastrophes` that are not such a change. `moves` has the
    reactions whose propensities add up to each one's rate.
    """

    def __init__(
        self,
        reactions: Reactions,
        start: Ints,
        watched: Sequence[Watched],
        interventions: Sequence[Intervention] = (),
        watches_world: bool = False,
    ) -> None:
        self.reactions, self.watched, self._whole_start = reactions, watched, start
        self._graph = Graph(reactions.community, reactions.community.t_start, math.inf)
        self._sums = {value: dict(zip(*sum_, strict=True)) for sum_, value in reactions.pools.items()}
        self.interventions = interventions
        acting = {
            at: one
            for at, one in enumerate(interventions)
            if at not in reactions.community.missed and not one.pulse.is_idle
        }
        self._choose_axes(start, acting.values())
        self.groups = [list(self._on_axes(one.columns)) for one in watched]
        acting = {at: one for at, one in acting.items() if self.hit(one.pulse)}
        self.timed = {at: one for at, one in acting.items() if not one.rate}
        random = [one for one in acting.values() if one.rate]
        self.pulses, self.project = [one.pulse for one in acting.values()], Projector(self.axes)
        amounts = [part.amount for pulse in self.pulses for part in pulse.parts]
        rates = [row.factor for row in self.rows] + [one.rate for one in random]
        self.switching = self._read_by(rates + amounts, watches_world)
        self._list_moves(random)
        self.start = self._first_states(start)

    def _choose_axes(self, start: Ints, interventions: Iterable[Intervention]) -> None:
        """Set the `axes`, and the `rows`: the reactions that can happen and that change one of them."""
        columns = np.arange(len(start))
        brought = [column for one in interventions for column in one.pulse.stocked]
        filled = self._graph.reachable((start > 0) | np.isin(columns, brought))
        watched = np.isin(columns, [column for one in self.watched for column in one.columns])
        self.axes: list[int] = np.flatnonzero(self._graph.affecting(watched & filled, filled)).tolist()
        self.rows = self._possible([row for row in self.reactions.rows if self._on_axes(row.jump)], filled)

    def _possible(self, rows: list[Reaction], filled: Array) -> list[Reaction]:
        """The reactions that can happen while only these columns hold anyone."""
        bounds = Bounds(self.reactions, np.zeros(len(filled)), np.where(filled, np.inf, 0.0))
        return list(filter(bounds.allows, rows))

    def _on_axes(self, columns: Iterable[int]) -> tuple[int, ...]:
        return tuple(self.axes.index(column) for column in columns if column in self.axes)

    def hit(self, pulse: Pulse) -> list[int]:
        """The axes that a pulse may change."""
        return list(self._on_axes(pulse.columns))

    def members(self, value: int) -> dict[int, float]:
        """The columns that one of the reactions' values counts, with their weights."""
        return self._sums.get(value, {value: 1.0} if value < self.reactions.one else {})

    def _read_by(self, rates: list[Any], is_all: bool) -> dict[int, Switching]:
        """By their places in `now`: all the switching variables, or those that these rates depend on."""
        community, read = self.reactions.community, dict[int, Switching]()
        variables = zip(community.slots, community.environment, strict=True)
        every = {slot: one for slot, one in variables if isinstance(one, Switching)}
        if is_all:
            return every
        while new := sorted(slots_read(*rates) & every.keys() - read.keys()):
            read |= {slot: every[slot] for slot in new}
            rates = [rate for slot in new for _, rate in every[slot].rates]
        return read

    def _list_moves(self, random: list[Intervention]) -> None:
        """Reactions, switches and random additions that make the same change become one move."""
        width, unit = len(self.axes) + len(self.switching), self.reactions.one
        by_change: dict[tuple[int, ...], list[Reaction]] = {}

        def add(row: Reaction, *steps: tuple[Iterable[int], float]) -> None:
            change = np.zeros(width, np.int64)
            for axes, step in steps:
                change[list(axes)] = step
            by_change.setdefault(tuple(change.tolist()), []).append(row)

        def of_the_world(rate: Any) -> Reaction:
            return Reaction(1.0, unit, unit, rate, (), NOBODY, NOBODY, "environment", "environment")

        for row in self.rows:
            add(row, *((self._on_axes([column]), step) for column, step in row.jump.items()))
        first = len(self.reactions.values({}))  # where `values` has this variable's indicators
        for axis, variable in enumerate(self.switching.values(), len(self.axes)):
            for weights, rate in variable.rates:
                for origin, target in np.argwhere(weights).tolist():
                    row = of_the_world(rate)._replace(constant=weights[origin, target], first=first + origin)
                    add(row, ([axis], target - origin))
            first += len(variable.states)
        others = []
        for one in random:
            if one.pulse.is_constant and one.pulse.parts[0].action == Action.ADD:
                counts = self.amounts(one.pulse, np.zeros((width, 1), np.int64))[0]
                pairs = zip(one.pulse.parts, counts, strict=True)
                add(of_the_world(one.rate), *((self._on_axes([part.target]), count) for part, count in pairs))
            else:
                others.append(one)
        self.changes = np.array(list(by_change), np.int64).reshape(len(by_change), width)
        self.catastrophes = [one.pulse for one in others]
        self.moves = [*by_change.values(), *([of_the_world(one.rate)] for one in others)]
        self._at_random = [one.pulse for one in random]

    def _first_states(self, start: Ints) -> Distribution:
        """The starting counts, with each state that the switching variables may start in."""
        initial = [one.chances for one in self.switching.values()]
        places = list(product(*(np.flatnonzero(each) for each in initial)))
        chances = [math.prod(each[at] for each, at in zip(initial, one, strict=True)) for one in places]
        states = np.array([[*start[self.axes], *one] for one in places], np.int64).T
        return Distribution(states, np.array(chances, float))

    def starting(self, start: Distribution) -> "JumpProcess":
        other = copy.copy(self)
        other.start = start
        return other

    def with_factors(self, replacement: Callable[[Formula], Formula]) -> "JumpProcess":
        """The same moves, at other rates."""
        other, new = copy.copy(self), {factor: replacement(factor) for factor in self.factors}
        other.rows, *other.moves = (
            [row._replace(factor=new[row.factor]) for row in rows] for rows in (self.rows, *self.moves)
        )
        return other

    def steady_from(self, since: float) -> "JumpProcess":
        """The same moves, with a number for each part of a rate that is constant from some time on."""
        other = self.with_factors(lambda factor: from_then(factor, since))
        other._graph = Graph(self.reactions.community, since, math.inf)
        return other

    @property
    def factors(self) -> list[Formula]:
        return list(dict.fromkeys(row.factor for rows in self.moves for row in rows))

    @property
    def is_random(self) -> bool:
        """Whether the world has noise of its own."""
        return bool(self.switching or self._at_random)

    @property
    def has_target(self) -> bool:
        return any(one.target < math.inf for one in self.watched)

    @property
    def can_rise(self) -> Array:
        """Which axes some move raises."""
        raised = [axis for one in self.catastrophes for axis in self._on_axes(one.raised)]
        return (self.changes > 0).any(0) | np.isin(range(self.changes.shape[1]), raised)

    @cached_property
    def strides(self) -> Ints:
        """The most that one reaction can add to each axis, or 1. Only a litter adds more."""
        jumps = [row.jump for row in self.rows]
        return np.array([max([1, *(jump.get(column, 0) for jump in jumps)]) for column in self.axes])

    def is_stocked(self, since: float) -> bool:
        """Whether an intervention may bring anyone after some time."""
        later = (one.pulse for one in self.timed.values() if one.last > since)
        return any(self._on_axes(one.raised) for one in (*later, *self._at_random))

    @property
    def is_branching(self) -> bool:
        """Whether individuals only take the steps of a matrix, and never affect one another."""
        return self.projects and not self.rows and not any(one.read for one in self.pulses)

    @property
    def projects(self) -> bool:
        return any(one.projects for one in self.pulses)

    @cached_property
    def dimension(self) -> int:
        return self.dimension_of(np.ones(len(self.moves), bool))

    def dimension_of(self, moves: Array) -> int:
        """How many counts these moves vary freely. A conserved total takes one away."""
        count, fixed = len(self.axes), len(self.changes)
        used = compress(self.catastrophes, moves[fixed:])
        hit = [
            axis for one in (*used, *(one for one in self.pulses if one.projects)) for axis in self.hit(one)
        ]
        directions = np.vstack([self.changes[moves[:fixed], :count], np.eye(count)[hit]])
        return int(np.linalg.matrix_rank(directions)) if directions.size else 0

    def truncation(self, counts: Array) -> Ints:
        """The greatest state, given the axes' greatest counts."""
        places = [len(one.states) - 1 for one in self.switching.values()]
        return np.array([*counts[: len(self.axes)], *places], np.int64)

    def up_to_targets(self, truncation: Ints) -> Ints:
        """This truncation, widened to let each watched population reach its target."""
        truncation = truncation.copy()
        for group, one in zip(self.groups, self.watched, strict=True):
            truncation[group] = np.maximum(truncation[group], one.target if one.target < math.inf else 0)
        return truncation

    def by_column(self, state: Array) -> Floats:
        counts = np.zeros(self.reactions.one)
        counts[self.axes] = state[: len(self.axes)]
        return counts

    def values(self, states: Array) -> list[Any]:
        """The reactions' values, and then an indicator of each state of each switching variable."""
        variables = zip(self.switching.values(), states[len(self.axes) :], strict=True)
        indicators = [places == at for one, places in variables for at in range(len(one.states))]
        return self.reactions.values(dict(zip(self.axes, states, strict=False))) + indicators

    def inputs(self, states: Array, now: Floats | None = None) -> list[Any]:
        """`now`, with the states' own environment."""
        inputs = list(self.reactions.community.typical if now is None else now)
        for (slot, one), places in zip(self.switching.items(), states[len(self.axes) :], strict=True):
            inputs[slot] = one.states[np.asarray(places, int)]
        return inputs

    def rates(self, states: Array, moves: Iterable[int] | None = None) -> Iterator[Floats]:
        """The rate of each move in turn. One that is not finite is a `fault`, if its state is reached."""
        lists = self.moves if moves is None else [self.moves[at] for at in moves]
        every = [row for rows in lists for row in rows]
        propensities = self.reactions.propensities(self.values(states), every, self.inputs(states))
        for rows in lists:
            with np.errstate(all="ignore"):
                rate = sum((next(propensities) for _ in rows), np.zeros(states.shape[1]))
            yield rate

    def amounts(self, pulse: Pulse, states: Ints, now: Floats | None = None) -> Floats:
        """A pulse's chances, means or counts, by state and part."""
        community, size = self.reactions.community, self.reactions.size
        some = states[:, :1] if pulse.is_constant else states
        densities = np.zeros((some.shape[1], len(community.columns)))
        densities[:, self.axes] = some[: len(self.axes)].T / size
        amounts = pulse.amounts(densities, self.inputs(some, now))
        for at in np.flatnonzero((np.isnan(amounts) & pulse.matters(densities)).any(1)):
            if error := invalid_pulse(
                community, pulse, densities[at], np.array(self.inputs(some[:, at], now))
            ):
                raise error
        amounts = np.nan_to_num(pulse.counts(amounts, size) if pulse.sets_counts else amounts)
        return np.broadcast_to(amounts, (states.shape[1], len(pulse.parts)))

    def jumps(self, move: int, states: Ints) -> tuple[Ints, Ints, Floats]:
        """Each outcome of a move that changes something: its source, its state and its chance."""
        if move < len(self.changes):
            return np.arange(states.shape[1]), states + self.changes[move, :, None], np.ones(states.shape[1])
        pulse = self.catastrophes[move - len(self.changes)]
        sources, after, chances = outcomes(pulse, self.axes, states, self.amounts(pulse, states))
        kept = (after != states[:, sources]).any(0) & (chances > 0)
        return sources[kept], after[:, kept], chances[kept]

    def neighbours(self, move: int, states: Ints) -> tuple[Ints, Ints]:
        """Jumps, as before and after, that lead in the end wherever a move can: a cull goes one by one."""
        if move < len(self.changes) or not is_binomial(cull := self.catastrophes[move - len(self.changes)]):
            sources, after, _ = self.jumps(move, states)
            return states[:, sources], after
        before = [states[:, states[axis] > 0] for axis in self.hit(cull)]
        steps = np.eye(len(states), dtype=np.int64)[self.hit(cull), :, None]
        return np.hstack(before), np.hstack([one - step for one, step in zip(before, steps, strict=True)])

    def fault(self, state: Ints, now: Floats | None = None) -> ModelError:
        counts = self._whole_start.copy()
        counts[self.axes] = state[: len(self.axes)]
        inputs = np.array(self.inputs(state, now))
        own = self.reactions.propensities(self.values(state), self.rows, inputs)
        with np.errstate(all="ignore"):
            if self.is_random and np.isfinite(sum(own)):
                return invalid_jump(self.reactions.community, inputs)
        return self.reactions.fault(counts, inputs if self.switching else now)

    def above(self, states: Array) -> Array:
        """Which watched populations are above their thresholds, as (population, state)."""
        pairs = zip(self.groups, self.watched, strict=True)
        return np.array([states[group].sum(0) > one.threshold for group, one in pairs])

    def ends(self, above: Array, after: Array) -> Array:
        """How jumps end a run, as (way, jump): by losing one that was `above`, or at a target."""
        lost, pairs = above & ~self.above(after), zip(self.groups, self.watched, strict=True)
        reached = np.any([after[group].sum(0) >= one.target for group, one in pairs], axis=0)
        return np.vstack([lost, reached & ~lost.any(0)])

    def may_end(self, present: Array) -> bool:
        """False if the run can never end, whatever the counts, once only these axes hold anyone."""
        present = present.copy()
        for catastrophe in self._at_random:
            present[list(self._on_axes(catastrophe.stocked))] = True
        filled = self._graph.reachable(self.by_column(present) > 0)
        live = self._possible(self.rows, filled)
        for group, one in zip(self.groups, self.watched, strict=True):
            columns, aims = [self.axes[axis] for axis in group], one.target < math.inf
            ending = (each for each in self._at_random if aims or each.parts[0].action != Action.ADD)
            hit = {axis for each in ending for axis in self.hit(each)}
            if any(filled[self.axes[axis]] for axis in hit.intersection(group)):
                return True
            if aims and any(net_change(row, columns) > 0 for row in live):
                return True
            for last in columns:
                least, most = np.zeros(len(filled)), np.where(filled, np.inf, 0.0)
                most[columns] = np.minimum(most[columns], one.threshold)
                least[last], most[last] = 1 if len(columns) > 1 else one.threshold + 1, one.threshold + 1
                bounds = Bounds(self.reactions, least, most)
                if any(
                    row.loss == last and net_change(row, columns) < 0 and bounds.allows(row) for row in live
                ):
                    return True
        return False
