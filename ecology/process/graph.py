"""Who can enter a column, and who can affect whom. No one state could show it: a rate may be 0 there.

The terms' rates are bounded by interval arithmetic. So a "no" is a proof, and a "yes" is not. An infection,
whose rate vanishes with the infected, does not refill them. Sets of columns are arrays of booleans.
"""

import math
from collections.abc import Iterable, Iterator
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from ecology.basics import limits
from ecology.basics.arrays import Array, Floats, Ints
from ecology.community import Community
from ecology.events import Effect
from ecology.formulas.arithmetic import Interval, Op, bounds
from ecology.formulas.evaluation import on_arrays
from ecology.formulas.factors import factors
from ecology.formulas.tree import Formula, Reads, Symbol, fold, symbols
from ecology.pulses import DEAD, Pulse
from ecology.terms import Factors, Term, any_value, terms
from ecology.variables import Measured, Switching

_MOST_BOUNDED = 400  # types, or pairs of types. Past this, a factor is bounded for all of them together
_MOST_TYPES = 50  # of a species, that a sum is tried without
_ZERO = (0.0, 0.0)
_Pairs = tuple[Any, Any]  # two arrays, which broadcast together


class Graph:
    """Of a finite community, between two times. Or of its ODE at one moment, if `now` is given."""

    def __init__(
        self, community: Community, start: float, stop: float = limits.TIME, now: Floats | None = None
    ) -> None:
        self.community, self._start, self._stop = community, start, stop
        self._inputs = (
            input_ranges(community, start, stop) if now is None else dict(enumerate(np.c_[now, now]))
        )
        self._least = 0.0 if now is None else 1 / limits.RATE  # in the ODE, no density falls to 0

    @cached_property
    def stocked(self) -> Array:
        """The columns to which an intervention may bring someone."""
        stocked = np.zeros(len(self.community.columns), bool)
        for one in self.community.interventions:
            stocked[one.pulse.stocked] |= not one.t > self._stop and one.last > self._start
        return stocked

    @cached_property
    def _pulses(self) -> list[Pulse]:
        """Those that may come between the two times."""
        every = () if self._least else self.community.interventions
        since = np.nextafter(self._start, -np.inf) if self._start == self.community.t_start else self._start
        return [one.pulse for one in every if not one.t > self._stop and one.last > since]

    @property
    def _delayed(self) -> list[tuple[int, int]]:
        return [(one.column, one.target) for one in self.community.delays if one.target != DEAD]

    def reachable(self, present: Array, surely: bool = False) -> Array:
        """These columns, and those that the rates may then fill; or `surely` do, at any densities."""
        while (entered := self._entered(present, surely)).any():
            present = present | entered
        return present

    def fed(self, columns: Iterable[int]) -> set[int]:
        """Those of the columns that someone may enter while all of them are empty."""
        inside = np.isin(np.arange(len(self.stocked)), list(columns))
        return set(np.flatnonzero(self._entered(~inside) | (self.stocked & inside)).tolist())

    def affected_by(self, columns: Array, present: Array) -> Array:
        """These columns, and all the present ones whose counts depend on them, however indirectly."""
        return downstream(self._links(present), np.flatnonzero(columns))[: len(columns)]

    def affecting(self, columns: Array, present: Array) -> Array:
        """These columns, and all the present ones that their counts depend on, however indirectly."""
        return downstream(self._links(present).T, np.flatnonzero(columns))[: len(columns)]

    def closed_sum(self, columns: tuple[int, ...]) -> str | None:
        """The name of a sum of these columns and those that feed them. None if they are fed from outside."""
        community, groups = self.community, self.community.groups
        closed = self._closed_part(set(range(len(community.columns))), columns)
        if closed is None:
            return None
        parts = [one.name for one in community.species]
        parts += [name for one in community.species for name in one.populations[:_MOST_TYPES]]
        for name in parts:
            if closed.intersection(groups[name]):
                closed = self._closed_part(closed.difference(groups[name]), columns) or closed
        names = list[str]()
        for one in community.species:
            own = [name for name in one.populations if closed.intersection(groups[name])]
            names += [one.name] if len(own) == len(one.populations) else own
        return "+".join(names)

    def _closed_part(self, among: set[int], needed: tuple[int, ...]) -> set[int] | None:
        """The most of these columns that stay empty together, if they hold those that are needed."""
        while among.issuperset(needed):
            if not (fed := self.fed(among)):
                return among
            among = among - fed
        return None

    def _entered(self, present: Array, surely: bool = False) -> Array:
        """The empty columns that someone may enter, while only the `present` ones have members."""
        entered = np.zeros(len(present), bool)
        for term in terms(self.community):
            species, effect = self.community.species[term.event.actor], term.event.effect
            breeds_true = not (species.gestates or species.mutation or species.born_as)
            if effect != Effect.DEATH and not (effect == Effect.BIRTH and breeds_true):
                for _, gains in self._gains(term, self._acting(term, term.rate, present, surely)):
                    entered[gains] = True
        entered[[target for origin, target in self._delayed if present[origin] and not surely]] = True
        for pulse in () if surely else self._pulses:
            entered[[target for origin, target in pulse.routes if present[origin]]] = True
        return entered & ~present

    def _links(self, present: Array) -> sparse.csr_array:
        """From each column to the events whose rates read it, and from each event to those that it changes.

        The columns are the first vertices. Then each term has one for what all its actors read, and one for
        each actor's event.
        """
        links, count = [np.array(self._delayed, int).reshape(-1, 2).T], len(present)
        for term in terms(self.community):
            for rate in filter(None, (term.rate, term.births)):
                for pair in self._term_links(term, rate, present, count):
                    links.append(np.reshape(np.broadcast_arrays(*pair), (2, -1)))
                count += 1 + len(term.actors)
        for pulse in self._pulses:  # one vertex stands for what its amounts read
            pairs = [
                *pulse.routes,
                *((one, count) for one in pulse.read),
                *((count, one) for one in pulse.columns),
            ]
            links, count = [*links, np.array(pairs).T], count + 1
        ends = np.hstack(links)
        kept = np.append(present, np.ones(count - len(present), bool))[ends].all(0)
        return sparse.csr_array((np.ones(kept.sum()), tuple(ends[:, kept])), shape=(count, count))

    def _term_links(self, term: Term, rate: Factors, present: Array, shared: int) -> Iterator[_Pairs]:
        acting, effect = self._acting(term, rate, present), term.event.effect
        (own, partners), active = self._columns(term), acting.any(1)
        events = shared + 1 + np.arange(len(own))
        yield shared, events[active]
        if effect != Effect.ARRIVAL:
            yield own[active], events[active]
        if len(partners) and (acting[active] == acting.any(0)).all():  # n + m links do for n × m
            yield partners[acting.any(0)], shared
        elif len(partners):
            actors, met = np.nonzero(acting)
            yield partners[met], events[actors]
        for one in symbols(rate.whole):
            if one.kind == "density":
                yield np.array(one.key), shared
            elif one.kind == "own":
                born = self._born(term, one.reads)
                yield (born, shared) if one.reads & Reads.PARTNER else (born[active], events[active])
        if effect in (Effect.DEATH, Effect.MOVE):
            yield events[active], own[active]
        for actors, gains in self._gains(term, acting):
            yield events[actors], gains

    def _gains(self, term: Term, acting: Array) -> Iterator[_Pairs]:
        """Actors, by their places in the term, with the columns that gain when they act."""
        event, active = term.event, np.flatnonzero(acting.any(1))
        mutation = self.community.species[event.actor].mutation
        if event.effect == Effect.MOVE:
            yield np.nonzero(acting)[0], term.targets[acting]
        elif event.effect == Effect.ARRIVAL:
            yield active, self._columns(term)[0][active]
        elif event.effect == Effect.BIRTH and len(active):
            is_alike = mutation and mutation.redraws and mutation.probability
            for some in [active] if is_alike else active[:, None]:
                yield some[:, None], list(self.community.offspring(event.actor, term.actors[some[0]]))

    def _born(self, term: Term, side: Reads) -> Ints:
        """The columns of the born, for the types on one side of a term."""
        species, types = _side(term, side)
        return self.community.born(species).start + types

    def _columns(self, term: Term) -> tuple[Ints, Ints]:
        """Of its actors, and of its partners if it has any."""
        event = term.event
        actors = (self.community.unborn if event.unborn else self.community.born)(
            event.actor
        ).start + term.actors
        return actors, actors[:0] if event.partner is None else self._born(term, Reads.PARTNER)

    def _acting(self, term: Term, rate: Factors, present: Array, surely: bool = False) -> Array:
        """Where the rate may be positive, or `surely` is, as (actor, partner or target)."""
        actors, partners = self._columns(term)
        acting = (term.weights > 0) & (present[actors, None] | (term.event.effect == Effect.ARRIVAL))
        acting = acting & present[partners] if len(partners) else acting
        for factor, divides in factors(rate.whole):
            if acting.any() and not divides:
                spans = {one: self._range(one, term, present) for one in symbols(factor)}
                acting = acting & _is_positive(factor, spans, surely)
        return acting

    def _range(self, symbol: Symbol, term: Term, present: Array) -> tuple[Any, Any]:
        """A symbol's least and greatest values, which broadcast to (actor, partner)."""
        if symbol.kind == "clock":
            return any_value(symbol)
        if symbol.kind == "time":
            low, high = self._inputs.get(symbol.key, any_value(symbol))
            return low, high
        shape = (1, -1) if symbol.reads & Reads.PARTNER else (-1, 1)
        if symbol.kind == "trait":
            species, types = _side(term, symbol.reads)
            low, high = self.community.species[species].extremes(symbol.name)
            return low[types].reshape(shape), high[types].reshape(shape)
        is_own = symbol.kind == "own"
        there = (
            present[self._born(term, symbol.reads)].reshape(shape) if is_own else present[symbol.key].any()
        )
        return there * self._least, there * limits.RATE


def input_ranges(community: Community, start: float, stop: float = math.inf) -> dict[int, Interval]:
    """Of the places in `now` whose ranges are known, between two times."""
    ranges = {0: (start, stop)}
    for one, slot in zip(community.environment, community.slots, strict=True):
        if isinstance(one, Measured | Switching) and not community.constant_inputs:
            rows = one.rows if isinstance(one, Measured) else one.states[:, None]
            ranges |= enumerate(zip(rows.min(0).tolist(), rows.max(0).tolist(), strict=True), slot)
    return ranges


def downstream(links: Any, sources: Ints) -> Array:
    """Which vertices have a path from one of the sources, along a sparse matrix (from, to)."""
    total = links.shape[0]
    # One more vertex leads to all the sources, so that one search will do.
    first = sparse.csr_array((np.ones(len(sources)), sources, [0, len(sources)]), shape=(1, total))
    every = sparse.vstack([links, first]).tocsr()
    every.resize(total + 1, total + 1)
    found = np.zeros(total + 1, bool)
    found[breadth_first_order(every, total, return_predecessors=False)] = True
    return found[:total]


def _side(term: Term, side: Reads) -> tuple[Any, Ints]:
    """Its species, and its types."""
    return (term.event.partner, term.partners) if side & Reads.PARTNER else (term.event.actor, term.actors)


def _is_positive(factor: Formula, spans: dict[Symbol, tuple[Any, Any]], surely: bool) -> Any:
    """Whether a factor may be, or `surely` is, in the shape that its symbols' spans broadcast to."""
    if not factor.reads & ~Reads.SIDES and all(np.array_equal(*ends) for ends in spans.values()):
        return on_arrays(factor, lambda trait: spans[trait][0]) != 0
    if math.prod(shape := np.broadcast_shapes(*(np.shape(low) for low, _ in spans.values()))) > _MOST_BOUNDED:
        spans, shape = {one: (np.min(low), np.max(high)) for one, (low, high) in spans.items()}, ()
    each = [
        zip(*(np.broadcast_to(end, shape).ravel().tolist() for end in ends), strict=True)
        for ends in spans.values()
    ]
    found = (_enclosed(factor, tuple(zip(spans, cell, strict=True))) for cell in zip(*each, strict=True))
    return np.reshape([one[0] > 0 if surely else one != _ZERO for one in found], shape)


@lru_cache(maxsize=4096)
def _enclosed(factor: Formula, spans: tuple[tuple[Symbol, Interval], ...]) -> Interval:
    """Its range wherever it is defined. So 0 times anything is 0, which `enclose` cannot say."""

    def visit(part: Formula, args: list[Interval]) -> Interval:
        if part.op is None:
            return dict(spans)[part.label] if part.symbol else (part.label, part.label)
        if (part.op == Op.MULTIPLY and _ZERO in args) or (part.op == Op.DIVIDE and args[0] == _ZERO):
            return _ZERO
        return bounds(part.op, *(*args, _ZERO, _ZERO)[:3])

    return fold(factor, visit)
