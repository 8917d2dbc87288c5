"""The event table's rates on cohorts: groups whose members' clocks started at about the same time."""

import copy
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ecology.ages.structure import NO_CLOCK, one_clock
from ecology.basics.arrays import Floats, Ints
from ecology.basics.errors import ModelError
from ecology.clocks import AGE
from ecology.events import Effect
from ecology.formulas.arithmetic import Op
from ecology.formulas.factors import factors
from ecology.formulas.tree import (
    ONE,
    ZERO,
    Formula,
    Reads,
    Symbol,
    apply,
    number,
    parts,
    rebuilt,
    symbol,
    symbols,
)
from ecology.pulses import DEAD
from ecology.rates.flux import Flux, State
from ecology.rates.smoothing import TESTS, forgiving, unchecked
from ecology.rates.timing import Timing
from ecology.rates.vector_field import VectorField
from ecology.terms import terms
from ecology.variables import TIME
from ecology.world.faults import invalid_rate

_HALF, _NOISE = number(0.5), number(1e-13)  # a margin this small beside t is only rounding


class Ages(NamedTuple):
    """What the clocks show, at the two ends of each cohort. Both broadcast to (cohort, node)."""

    young: Floats
    old: Floats
    brief: Floats  # half the step, for a cohort of one age: it passes through so much to either side

    @classmethod
    def exactly(cls, ages: Floats) -> "Ages":
        return cls(ages, ages, np.zeros((len(ages), 1)))

    def take(self, rows: Any) -> "Ages":
        return Ages(*(one[rows] for one in self))

    def value(self, key: int | None, nodes: Ints | slice = slice(None)) -> Floats:
        """The middle, or an end: see `averaged`."""
        young, old = (one[:, nodes] if one.shape[1] > 1 else one for one in self[:2])
        if key in (-1, 1):
            return young - self.brief if key < 0 else old + self.brief
        return (young + old) / 2 + np.sign(key) * self.brief if key else (young + old) / 2


class CohortRates(NamedTuple):
    """Per capita, as (cohort, node), but for the arrivals."""

    births: Floats
    losses: Floats  # by death or by a move
    arrivals: Floats
    moves: list[Floats]  # for each of `AgedField.moves`, at its own nodes


class AgedField:
    """A vector field with the terms that read clocks, and with the one delay that counts at each node."""

    def __init__(self, field: VectorField) -> None:
        self.community = field.community
        clocks = field.on_nodes(one_clock(self.community).of_column)
        self.is_aged, self.has_clock = clocks == AGE, clocks != NO_CLOCK
        self.fluxes = [
            Flux(term, plain.actors, plain.partners, unchecked(averaged(term.rate.whole)))
            for term in terms(self.community)
            if term.reads_clocks
            for plain in [field.flux(term)]
        ]
        self.field = copy.copy(field)  # whose clock must also run for these terms
        self.field.timing = Timing([*field.fluxes, *self.fluxes])
        self.moves = [*field.moves, *(flux for flux in self.fluxes if flux.event.effect == Effect.MOVE)]
        self.routes = [(flux.weights, field.targets(flux)) for flux in self.moves]
        self.lengths, self.targets = np.full(field.width, np.inf), np.full(field.width, DEAD)
        self.tallies, nodes = np.zeros((field.width, len(self.community.tallies))), np.arange(field.width)
        for one in sorted(self.community.delays, key=lambda one: one.length)[::-1]:
            span = field.columns[one.column]
            self.lengths[span], self.tallies[span] = one.length, np.arange(self.tallies.shape[1]) == one.tally
            self.targets[span] = DEAD if one.target == DEAD else nodes[field.columns[one.target]]
        self.is_unborn = field.on_nodes(np.array([column.unborn for column in self.community.columns]))

    def within_limits(self, ages: Ages) -> Ages:
        """Nobody is older than the delay that would have taken them."""
        if np.isinf(self.lengths).all():
            return ages
        return ages._replace(
            young=np.minimum(ages.young, self.lengths), old=np.minimum(ages.old, self.lengths)
        )

    def at(self, field: VectorField, actors: Ages, partners: Ages) -> Callable[[Floats], CohortRates]:
        """The rates as a function of the densities, which have a row for each cohort of `partners`.

        `field` sets the time. Call within `np.errstate(all="ignore")`. An invalid rate is NaN or negative.
        """
        known: dict[Flux, Floats] = {}  # those that no density changes
        blank = np.zeros((len(actors.young), field.width))

        def rates(x: Floats) -> CohortRates:
            births, losses, arrivals, moves = field.rates(totals := x.sum(0))
            births, losses = births + blank, losses + blank
            for flux in self.fluxes:
                if (rate := known.get(flux)) is None:
                    rate = self._per_capita(flux, x, State(field.totals(totals), field.now), actors, partners)
                    if not (flux.partners or flux.rate.actor.reads & Reads.DENSITIES):
                        known[flux] = rate
                if flux.event.effect == Effect.MOVE:
                    moves.append(rate)
                    rate = rate * flux.weights.sum(1)
                (births if flux.event.effect == Effect.BIRTH else losses)[:, flux.nodes] += rate
            return CohortRates(births, losses, arrivals, moves)

        return rates

    @staticmethod
    def _per_capita(flux: Flux, x: Floats, state: State, actors: Ages, partners: Ages) -> Floats:
        if flux.partners and not (present := x[:, flux.partners.nodes].any(1)).all():
            x, partners = x[present], partners.take(present)

        def clocks(one: Symbol, nodes: Ints) -> Floats:
            return (
                partners.value(one.key, nodes)[:, None]
                if one.reads & Reads.PARTNER
                else actors.value(one.key, nodes)
            )

        return flux.of_cohorts(x, state._replace(clocks=clocks))

    def fault(self, x: Floats, now: Floats, ages: Ages) -> ModelError | None:
        """The error for a rate that reads a clock, and is invalid for someone who is there."""
        state = State(self.field.totals(x.sum(0)), now)
        for flux in self.fluxes:
            checked = Flux(flux.term, flux.actors, flux.partners, forgiving(flux.term.rate.whole, 1e-9))
            rates = self._per_capita(checked, x, state, ages, ages)
            for row, actor in np.argwhere(~np.isfinite(rates) & (x[:, flux.nodes] > 0))[:1]:
                return self._error(checked, x, state, ages, row, actor)
        return None

    def _error(self, flux: Flux, x: Floats, state: State, ages: Ages, row: int, actor: int) -> ModelError:
        other = partner = 0
        for other, partner in np.argwhere(x[:, flux.partners.nodes] > 0) if flux.partners else ():
            assert flux.partners
            alone = np.eye(1, x.shape[1], flux.partners.nodes[partner])
            rates = self._per_capita(
                flux, alone, state, ages.take(np.array([row])), ages.take(np.array([other]))
            )
            if not np.isfinite(np.broadcast_to(rates, (1, len(flux.actors.nodes)))[0, actor]):
                break

        def clocks(one: Symbol, nodes: Ints) -> Floats:
            return ages.value(None, nodes)[other if one.reads & Reads.PARTNER else row]

        def lookup(one: Symbol) -> float:
            values = np.ravel(flux.lookup(state._replace(clocks=clocks))(one))
            return float(values[(partner if one.reads & Reads.PARTNER else actor) % len(values)])

        return invalid_rate(
            self.community, flux.rate.whole, lookup, flux.event.place, state.now, state.totals
        )


@lru_cache(maxsize=4096)
def averaged(formula: Formula) -> Formula:
    """With each test of a clock as the share of a cohort that passes it. A jump then costs no accuracy."""
    done: dict[Formula, Formula] = {}
    for part in parts(formula):
        args = [done[arg] for arg in part.args]
        if not (args and part.reads & Reads.CLOCK):
            done[part] = part
        elif part.op in TESTS:
            done[part] = _share(part)
        elif part.op == Op.IF:
            done[part] = _choice(part.args[0], *args)
        elif part.op in (Op.FLOOR, Op.MOD):
            value = part.args[0] if part.op == Op.FLOOR else part.args[0] / part.args[1]
            nearest = apply(Op.FLOOR, value + _HALF)
            floor = nearest - _share(apply(Op.LESS, value, nearest), held=nearest)
            done[part] = floor if part.op == Op.FLOOR else args[0] - args[1] * floor
        else:
            done[part] = rebuilt(part, args)
    return done[formula]


def _choice(condition: Formula, share: Formula, yes: Formula, no: Formula) -> Formula:
    if not all(part.op in TESTS and not divides for part, divides in factors(condition)):
        return apply(Op.IF, condition, yes, no)
    mix = share * yes + (ONE - share) * no
    return apply(Op.IF, share, apply(Op.IF, apply(Op.LESS, share, ONE), mix, yes), no)


def _share(test: Formula, held: Formula | None = None) -> Formula:
    """By a straight line between the cohort's ends, which are the keys -1 and 1 of a clock.

    Beside an actor's clock, a partner's has the keys -2 and 2: it moves only as time passes. So does t.
    """
    clocks = [one for one in symbols(test) if one.kind == "clock"]
    reads_actor = any(one.reads & Reads.ACTOR for one in clocks)

    def margin(end: int) -> Formula:
        done: dict[Formula, Formula] = {}
        for part in parts(*test.args, whole=lambda part: part is held):
            if (leaf := part.symbol) and leaf.kind == "clock":
                key = 2 * end if reads_actor and leaf.reads & Reads.PARTNER else end
                done[part] = symbol(*leaf._replace(key=key))
            elif part is TIME:
                done[part] = TIME + (symbol(*clocks[0]._replace(key=2 * end)) - symbol(*clocks[0]))
            else:
                done[part] = (
                    rebuilt(part, map(done.__getitem__, part.args))
                    if part.args and part is not held
                    else part
                )
        return done[test.args[1]] - done[test.args[0]]

    young, old = margin(-1), margin(1)
    width = apply(Op.ABS, young) + apply(Op.ABS, old)
    noise = _NOISE * apply(Op.ABS, TIME) if TIME.label in symbols(test) else ZERO
    return apply(Op.IF, apply(Op.LESS, noise, width), _HALF + _HALF * (young + old) / width, test)
