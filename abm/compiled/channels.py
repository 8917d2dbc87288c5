"""Turn the event table into channels, and so make the state of the kernel that keeps every individual."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from abm.compiled import lookup
from abm.compiled import population as layout
from abm.compiled.groups import COHORTS, Groups, trait_order
from abm.compiled.population import (
    BASE,
    BATCH,
    CELLS,
    CHILD,
    CLOCK,
    COLUMN,
    NO_FORMULA,
    NO_GRID,
    NOW,
    OWN,
    PAGE,
    SPARE,
    SPECIES,
    TRAIT,
    Population,
)
from abm.histograms import span as histogram_span
from abm.lives import CAUSES
from ecology.ages.structure import recorded
from ecology.basics.arrays import Array, Floats, Ints
from ecology.caching import per_community
from ecology.clocks import CLOCKS
from ecology.community import Community
from ecology.events import Effect, density
from ecology.formulas.evaluation import on_arrays
from ecology.formulas.factors import factors, product, static_and_dynamic
from ecology.formulas.program import Assembler
from ecology.formulas.tree import ONE, Formula, Reads, Symbol, number, parts, substitute
from ecology.species import TRAITS
from ecology.terms import Term, terms

_MOST_GRIDS = 16


class _Side(NamedTuple):
    """One side's factor: a strength per group, times a stored trait, times a formula."""

    groups: Ints
    strengths: Floats
    place: int  # of the stored trait, or -1
    formula: Formula


def _without_idle_partner(community: Community, term: Term) -> Term:
    """Where any partner would do, as in crowding, their density is a factor and none need be drawn."""
    event, rate = term.event, term.rate
    if (
        event.partner is None
        or term.births
        or term.weights.shape[1] > 1
        or (rate.partner, rate.pair) != (ONE, ONE)
    ):
        return term
    if len(term.partners) < len(born := community.born(event.partner)):
        return term
    everyone = density(community.species[event.partner].name, born)
    return term._replace(event=replace(event, partner=None), rate=rate._replace(actor=rate.actor * everyone))


class _Builder(Groups):
    def __init__(self, community: Community, size: float, is_logged: bool) -> None:
        super().__init__(community, size, is_logged)
        self._formulas: dict[tuple[Any, ...], int] = {}
        self.program, self.grids = Assembler(0, lambda _: None), 0
        for term in terms(community):
            if not term.event.coupled:
                self._add_term(term)
        for column in range(len(community.columns) * community.has_clocks):
            self._add_clocks(column)
        for index, name in community.continuous_traits.values():
            self._add_watch(index, name)
        self.groups["rows"][:-1] = (self.groups["stored"][:-1] > 0) | community.has_clocks
        self.groups["refills"][self.groups["stored"] > 0] = False  # an empty box is seldom entered

    def _add_watch(self, index: int, name: str) -> None:
        species, lists = self.community.species[index], self.lists
        is_age, first = name not in species.traits, NO_FORMULA
        if not (is_age or name in species.ranges):
            first = len(lists["watched"])
            lists["watched"] += [
                self._program(one, index, None) for one in recorded(self.community, index, name)
            ]
        place = self.places["birth"] if is_age else trait_order(species).index(name)
        lists["watches"].append((*histogram_span(self.community, index, name), index, place, is_age, first))

    def _factor(self, factor: Formula, index: int, types: Ints, unborn: bool = False) -> _Side:
        """Take out of a side's formula whatever can simply be looked up."""
        species, columns = (
            self.community.species[index],
            (self.community.unborn if unborn else self.community.born)(index),
        )
        groups = self._groups_of(own := np.array(columns)[types])
        if not species.ranges:
            static, dynamic = static_and_dynamic(factor)
            strengths = on_arrays(static, lambda one: species.values(one.name)[types]) * np.ones(len(types))
            if np.isfinite(strengths).all():
                return _Side(groups, self._per_group(strengths, own), -1, dynamic)
            return _Side(groups, np.ones(len(groups)), -1, factor)  # whole, for its error

        def shared(one: Symbol) -> Formula | None:
            return (
                number(species.values(one.name)[0])
                if one.kind == "trait" and one.name not in species.ranges
                else None
            )

        every = factors(substitute(factor, shared))
        constants = [one for one in every if 0 < (one[0].number or 0) < math.inf]
        stored = [
            one
            for one in every
            if not one[1] and one[0].symbol and one[0].label.name in TRAITS and one[0].label.kind == "trait"
        ][:1]
        for one in (*constants, *stored):
            every.remove(one)
        place = list(species.ranges).index(stored[0][0].label.name) if stored else -1
        return _Side(groups, np.full(len(groups), product(constants).number), place, product(every))

    def _input(self, symbol: Symbol, species: int) -> tuple[int, int, int, int]:
        side, own = int(bool(symbol.reads & Reads.PARTNER)), self.boxes.shape[1]
        if symbol.kind == "trait":
            return TRAIT, side, (at := trait_order(self.community.species[species]).index(symbol.name)), at
        if symbol.kind == "clock":
            return CLOCK, side, own + 1 + (at := CLOCKS.index(symbol.name)), self.clock_places[at]
        if symbol.kind == "time":
            return NOW, side, symbol.key, 0
        if symbol.kind == "own":
            self.columns["is_read"][self.community.born(species)] = True
            return OWN, side, own, 0
        species = self.community.columns[symbol.key[0]].species
        if symbol.key == self.community.born(species):
            self.species["is_read"][species] = True
            return SPECIES, side, species, 0
        self.columns["is_read"][symbol.key[0]] = True
        return COLUMN, side, symbol.key[0], 0

    def _cells(self, symbol: Symbol, species: int) -> tuple[float, float]:
        """Where an input's cells begin, and how many a unit has: none, unless it is a continuous trait."""
        span = self.community.species[species].ranges.get(symbol.name) if symbol.kind == "trait" else None
        return (span.low, CELLS / (span.high - span.low)) if span and span.high > span.low else (0.0, 0.0)

    def _formula(self, formula: Formula, term: Term) -> int:
        return NO_FORMULA if formula is ONE else self._program(formula, term.event.actor, term.event.partner)

    def _program(self, formula: Formula, actor: int, partner: int | None) -> int:
        inputs = self.lists["inputs"]
        if (key := (formula, actor, partner)) not in self._formulas:
            first = len(inputs)
            for leaf in (part for part in parts(formula) if part.symbol):
                species: Any = partner if leaf.reads & Reads.PARTNER else actor
                cells = self._cells(leaf.label, species)
                inputs.append((*cells, *self._input(leaf.label, species), self.program.register(leaf)))
            start, stop = self.program.span([formula])
            has_grid = len(inputs) - first <= 2 < stop - start and all(one[1] for one in inputs[first:])
            grid = self.grids if has_grid and self.grids < _MOST_GRIDS else NO_GRID
            self.grids += grid != NO_GRID
            self._formulas[key] = len(self.lists["formulas"])
            self.lists["formulas"].append(
                (first, len(inputs), start, stop, self.program.register(formula), grid)
            )
        return self._formulas[key]

    def _side(self, side: _Side, term: Term, weights: Any = 1.0, targets: Any = 0) -> int:
        offset, stride = (BASE + side.place, self.width) if side.place >= 0 else (0, 0)
        columns = np.broadcast_arrays(side.strengths * weights, side.groups, targets)
        choices = [
            (strength, 0, 1, 1, group, target, offset, stride)
            for strength, group, target in zip(*columns, strict=True)
            if strength
        ]
        self.lists["sides"].append(
            (0, len(self.lists["choices"]), len(choices), self._formula(side.formula, term), side.place, 0)
        )
        self.lists["choices"] += choices
        return len(self.lists["sides"]) - 1

    def _add_term(self, term: Term) -> None:
        term = _without_idle_partner(self.community, term)
        event, weights, pair = term.event, term.weights, term.rate.pair
        actors = self._factor(term.rate.actor, event.actor, term.actors, event.unborn)
        partners, scale = _Side(np.array([self.nobody]), np.ones(1), -1, ONE), 1.0
        if event.partner is not None:
            partners, scale = self._factor(term.rate.partner, event.partner, term.partners), 1 / self.size
        columns = np.array((self.community.unborn if event.unborn else self.community.born)(event.actor))[
            term.actors
        ]
        if event.effect == Effect.ARRIVAL:  # nobody acts, and the column's first group stands for it
            is_first = np.isin(actors.groups, self.first_group)
            actors, scale = actors._replace(strengths=actors.strengths * is_first), self.size
            self.groups["refills"][actors.groups[is_first]] = True
        rest = self._formula(actors.formula * partners.formula * pair, term)
        births = (
            self._program(term.births.whole / term.rate.whole, event.actor, event.partner)
            if term.births
            else NO_FORMULA
        )
        # A matrix of weights takes a channel for each type of partner, or for each target.
        for at, column in enumerate(weights.T):
            some, targets = partners, np.zeros(1, int)
            if event.effect == Effect.MOVE:
                targets = self._entered(columns, term.targets[:, at])
                self.groups["refills"][targets] = True
            elif weights.shape[1] > 1:
                is_met = (
                    self.groups["column"][partners.groups]
                    == np.unique(self.groups["column"][partners.groups])[at]
                )
                some = partners._replace(groups=partners.groups[is_met], strengths=partners.strengths[is_met])
            sides = (
                self._side(actors, term, self._per_group(column, columns), targets),
                self._side(some, term),
            )
            self.lists["channels"].append(
                (
                    scale,
                    0,
                    event.effect,
                    CAUSES.index(event.cause),
                    -1 if event.tally is None else len(self.community.columns) + event.tally,
                    rest,
                    self._formula(pair, term),
                    births,
                    *sides,
                )
            )


@per_community(4)
def _tables(community: Community, size: float, is_logged: bool) -> tuple[_Builder, dict[str, Array]]:
    built = _Builder(community, size, is_logged)
    tables = {name: np.array(rows, layout.LISTS[name]) for name, rows in built.lists.items()}
    registers = dict.fromkeys(("values", "low", "high"), built.program.values())
    return built, tables | built.rows | registers | {"code": built.program.code()}


def make_population(
    community: Community, size: float, room: int, traits: Floats, entries: int, now: Floats
) -> Population:
    """One that can hold `room` individuals with rows of their own."""
    built, tables = _tables(community, size, bool(entries) and community.has_clocks)
    pages = room // PAGE + 2 * int(built.groups["rows"].sum()) + 1 if built.width else 1
    store = np.empty(BASE + 1 + pages * PAGE * built.width)  # untouched pages take no memory
    store[:BASE] = 1
    state, choices = np.zeros(1, layout.STATE), len(tables["choices"]) + len(tables["channels"])
    for name, value in (built.places | {"size": size}).items():
        state[name] = value
    reads_t = (tables["inputs"]["kind"] == NOW) & (tables["inputs"]["index"] == 0)
    state["timed"] = reads_t.any() or built.cuts.any()
    picks, partners = (
        np.zeros((BATCH + 1, 2), layout.PICK),
        tables["sides"]["start"][tables["channels"]["partner"]],
    )
    state["has_partners"] = (
        tables["choices"]["group"][partners[partners < len(tables["choices"])]] != built.nobody
    ).any()
    picks["group"], picks["choice"] = built.nobody, partners[0] if len(partners) else 0
    own: dict[str, Any] = {name: table.copy() for name, table in tables.items()}
    own["clocks"] = own["clocks"] if community.has_clocks else None
    return Population(
        counts=np.zeros(len(community.counted)),
        first_group=built.first_group,
        **own,
        knots=np.concatenate(built.knots),
        spans=np.zeros((len(built.groups), len(CLOCKS), 2)),
        dues=np.zeros(built.first_group[-1]),
        old=np.zeros((COHORTS, 4)),
        now=now,
        grids=np.zeros((built.grids, CELLS**2, 2)),
        boxes=built.boxes,
        extent=np.zeros((2, built.boxes.shape[1] + 1 + len(CLOCKS), 2)),
        weights=np.zeros(choices),
        entries=np.zeros(choices * lookup.ROOM, np.uint32),
        store=store,
        pages=np.zeros((len(built.groups) + 1, pages), np.uint32),
        child=store[CHILD:SPARE],
        proposals=np.zeros(BATCH, layout.PROPOSAL),
        waits=np.zeros(BATCH),
        picks=picks,
        state=state,
        unborn=np.zeros((0, max(built.width, 1))),
        traits=traits,
        noted=np.empty((entries, max(built.width, 1))),
    )
