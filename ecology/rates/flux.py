"""One term of the ODE, as arrays over the nodes of its actors and of its partners."""

import math
from collections.abc import Callable, Mapping
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from ecology.basics.arrays import Array, Floats, Ints
from ecology.events import Effect
from ecology.formulas.arithmetic import Interval
from ecology.formulas.evaluation import Lookup, Vectorised, enclose, on_arrays
from ecology.formulas.factors import static_and_dynamic
from ecology.formulas.tree import ONE, Formula, Reads, Symbol, symbols
from ecology.rates.degree import degree
from ecology.rates.smoothing import JUMPS, can_ramp, magnitude, on_densities, turning_points
from ecology.terms import Factors, Term, by_side

VARIABLE = Reads.DENSITIES | Reads.TIME | Reads.CLOCK


class Members(NamedTuple):
    """Those on one side of a term."""

    nodes: Ints
    columns: Ints  # of the born, for `own`
    traits: Mapping[str, Floats]  # at each node


class State(NamedTuple):
    """What a formula reads, besides traits. Each has its values along the last axis."""

    totals: Array  # the densities by column
    now: Floats  # the time, and then the environment's inputs
    clocks: Callable[[Symbol, Ints], Floats] | None = None  # of some nodes, with a row for each cohort


def indexer(nodes: Ints) -> Ints | slice:
    """A slice where one will do, since that is quicker."""
    return slice(nodes[0], nodes[-1] + 1) if len(nodes) == 1 or (np.diff(nodes) == 1).all() else nodes


@lru_cache(maxsize=4096)  # many terms have the same formula
def _separated(rate: Formula) -> tuple[Factors, tuple[Formula, ...], tuple[Formula, ...]]:
    """Its factors by side, then the part of each that is fixed, and the part that reads the state."""
    sides = by_side(rate)
    static, dynamic = zip(*map(static_and_dynamic, sides), strict=True)
    return sides, static, dynamic


class Flux:
    """States may be stacked on leading axes.

    Each factor is a fixed array, times the part of its formula that reads the state.
    """

    def __init__(self, term: Term, actors: Members, partners: Members | None, rate: Formula) -> None:
        """`rate` is the term's own, in the form that is wanted."""
        self.term, self.event, self.actors, self.partners = term, term.event, actors, partners
        self.nodes, self._others = indexer(actors.nodes), indexer(partners.nodes) if partners else slice(0)
        self.rate, static, dynamic = _separated(rate)
        self.is_static = all(part is ONE for part in dynamic)
        fixed = [self._fixed(part, at == 2) for at, part in enumerate(static)]
        self._variable = [
            None if part is ONE else Vectorised([part], self.lookup(None, at == 2), VARIABLE)
            for at, part in enumerate(dynamic)
        ]
        weights, is_move = self.weights, self.event.effect == Effect.MOVE
        self._actor, self._partner, self._pair = fixed[0] * np.ones(len(actors.nodes)), fixed[1], None
        if weights.shape[1] == 1 and self.rate.pair is ONE and not is_move:
            self._actor = self._actor * weights[:, 0]
        elif partners:
            shape = len(actors.nodes), len(partners.nodes)
            self._pair = np.broadcast_to(np.where(weights > 0, weights * fixed[2], 0.0), shape)
        self._is_finite = all(np.isfinite(part).all() for part in fixed)
        self.is_regular = self.is_static and self._is_finite

    @property
    def weights(self) -> Floats:
        """The term's, in individuals and not in events: a birth counts as its mean litter."""
        return self.term.weights * self.event.young

    def _fixed(self, part: Formula, pairs: bool) -> Any:
        if part.args:
            return on_arrays(part, self.lookup(None, pairs))
        return self.lookup(None, pairs)(part.label) if part.symbol else np.float64(part.label)

    def lookup(self, state: State | None, pairs: bool = False) -> Lookup:
        """The symbols' values. For `pairs`, actors lie along the last axis but one, and partners the last."""

        def value(symbol: Symbol) -> Any:
            side: Any = self.partners if symbol.reads & Reads.PARTNER else self.actors
            given: Any = state
            if symbol.kind == "trait":
                found = side.traits[symbol.name]
            elif symbol.kind == "time":
                found = given.now[..., symbol.key, None]
            elif symbol.kind == "clock":
                found = given.clocks(symbol, side.nodes)
            elif symbol.kind == "own":
                found = given.totals[..., side.columns]
            else:
                found = given.totals[..., symbol.key.start : symbol.key.stop].sum(-1, keepdims=True)
            if not pairs:
                return found
            return found[..., None, :] if symbol.reads & Reads.PARTNER else found[..., None]

        return value

    def bounds(self, formula: Formula, low: State, high: State, actors: Any = slice(None)) -> Interval:
        """A formula's range over some actors and all partners, between two states."""

        def span(symbol: Symbol) -> Interval:
            some = actors if symbol.reads & Reads.ACTOR else slice(None)
            least, most = (self.lookup(ends)(symbol) for ends in (low, high))
            if len(least) > 1:
                least, most = least[some], most[some]
            return float(least.min()), float(most.max())

        return enclose(formula, span)

    def _bounds_anywhere(self, formula: Formula) -> Interval:
        def span(symbol: Symbol) -> Interval:
            if symbol.kind != "trait":
                return -1e100 if symbol.kind == "time" else 0.0, 1e100
            values = self.lookup(None)(symbol)
            return float(values.min()), float(values.max())

        return enclose(formula, span)

    @cached_property
    def is_always_valid(self) -> bool:
        return self._bounds_anywhere(self.term.rate.whole)[1] < math.inf

    @cached_property
    def is_affine(self) -> bool:
        """Whether the rate per capita is, at any one time, a constant plus a multiple of each density."""
        rate = self.term.rate
        own = 0 if self.is_static else degree(rate.whole, lambda one: bool(one.reads & Reads.DENSITIES))
        return self._is_finite and own + bool(self.partners) <= 1

    @cached_property
    def has_jumps(self) -> bool:
        """In the densities."""
        return bool(on_densities(self.term.rate.whole, JUMPS))

    @cached_property
    def is_continuous(self) -> bool:
        """Once its tests are ramps."""
        return can_ramp(self.term.rate.whole)

    @cached_property
    def turning_points(self) -> Vectorised | None:
        """As shares of their terms' size, for `lookup` with `pairs`."""
        spans = {one: self._bounds_anywhere(one) for one in turning_points(self.term.rate.whole)}
        points = [one for one, (low, high) in spans.items() if not (low >= 0 or high <= 0)]
        shares = [one / magnitude(one) for one in points]
        return Vectorised(shares, self.lookup(None, pairs=True), VARIABLE) if shares else None

    def _times(self, fixed: Any, slot: int, state: State | None) -> Any:
        if state is None or (variable := self._variable[slot]) is None:
            return fixed
        values = variable(self.lookup(state, slot == 2))[0]
        if values.dtype.kind == "c" and not np.isfinite(values).all():
            # An infinite slope, as of a root at 0, would spoil the value too.
            values = np.where(np.isfinite(values), values, values.real)
        return fixed * values

    def sides(self, x: Array, state: State | None) -> tuple[Array, Array]:
        """The actor's factor at each of its nodes, and all the partners' at each of theirs."""
        assert self.partners
        others = x[..., self._others]
        theirs = self._where(others, self._times(self._partner, 1, state))
        return self._times(self._actor, 0, state), theirs * others

    def per_capita(self, x: Array, state: State | None) -> Array:
        """At each of the actor's nodes. Without a `state`, the factors that read the state count as 1."""
        if not self.partners:
            return self._where(self._actor, self._times(self._actor, 0, state))
        own, others = self.sides(x, state)
        if self._pair is None:
            met = others.sum(-1, keepdims=True)
        elif self._variable[2] is None and self._is_finite:
            met = others @ self._pair.T
        else:
            others, pairs = others[..., None, :], self._where(self._pair, self._times(self._pair, 2, state))
            met = (self._where(others, pairs) * others).sum(-1)
        return self._where(met, own) * met

    def of_cohorts(self, x: Floats, state: State) -> Floats:
        """`per_capita`, where x has a row for each cohort of partners. It has a row for each of actors.

        The state's clocks have the actors' cohorts on the last axis but one, and the partners' before that.
        """
        if not self.partners:
            return self.per_capita(x, state)
        own, others = self.sides(x[:, None], state)
        if not any(one.kind == "clock" and one.reads & Reads.PARTNER for one in self._in_pair):
            others = others.sum(0, keepdims=True)
        others = others[..., None, :]
        pairs = 1.0 if self._pair is None else self._where(self._pair, self._times(self._pair, 2, state))
        met = (self._where(others, pairs) * others).sum((0, -1))
        return self._where(met, own) * met

    @cached_property
    def _in_pair(self) -> list[Symbol]:
        return symbols(self.rate.pair)

    def by_partner(self, x: Array, state: State | None) -> Array:
        """`per_capita` before its sum over the partners, as (actor's node, partner's node)."""
        own, others = self.sides(x, state)
        pairs = 1.0 if self._pair is None else self._where(self._pair, self._times(self._pair, 2, state))
        met = self._where(others, pairs) * others
        return self._where(x[self.actors.nodes, None] * met, own[:, None]) * met

    def of_those_present(self, x: Array, state: State | None) -> Array:
        """As `per_capita`, but a rate that is undefined at an empty node is 0."""
        if self._pair is None and state is not None:  # the common case, which needs no guard if it is finite
            own, theirs, _ = self._variable
            lookup = self.lookup(state)
            rates = self._actor if own is None else self._actor * own(lookup)[0]
            if self.partners:
                weights = self._partner if theirs is None else self._partner * theirs(lookup)[0]
                rates = rates * (weights * x[..., self._others]).sum(-1, keepdims=True)
            if np.isfinite(rates.sum()):
                return rates
        rates = self.per_capita(x, state)
        return rates if self.event.effect == Effect.ARRIVAL else self._where(x[..., self.nodes], rates)

    def _where(self, amounts: Array, rates: Any) -> Any:
        """A rate counts only where there is someone for it to apply to."""
        if self.is_regular or np.isfinite(rates).all():
            return rates
        return np.where((amounts.real == 0) & ~np.isfinite(rates), 0.0, rates)

    def matrix(self) -> Floats:
        """For a static term with partners: the rate at each actor's node, per density at each partner's."""
        assert self.partners
        pairs = np.ones((1, len(self.partners.nodes))) if self._pair is None else self._pair
        return self._actor[:, None] * pairs * self._partner
