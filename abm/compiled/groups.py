"""The tables of the kernel that keeps every individual's traits, built from the event table.

Individuals sit in groups: a type, or a box of trait space, over which a rate is bounded closely. Each term
becomes a channel with two sides, from which the actor and the partner are drawn.
"""

import itertools
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from abm.compiled import lookup
from abm.lives import CAUSES
from ecology.basics.arrays import Array, Floats, Ints, record
from ecology.caching import per_community
from ecology.community import TRAITS, Community, Species
from ecology.events import Effect
from ecology.formulas.evaluation import on_arrays
from ecology.formulas.factors import factors, product, static_and_dynamic
from ecology.formulas.program import Assembler
from ecology.formulas.tree import ONE, Formula, Reads, Symbol, number, parts, substitute
from ecology.terms import Term, terms

PAGE = 256  # individuals
BATCH = 64  # proposals
MOST_TRAITS = 32  # of one species
NO_FORMULA = -1
TRAIT, OWN, COLUMN, SPECIES, NOW = range(5)  # what a formula's input is
_BOXES, _OWN_BOXES = 64, 16  # the most per species, and along an own trait
CELLS, NO_GRID, _MOST_GRIDS = 256, -1, 16  # the cells lie along each of a grid's one or two traits

# Its members have `stored` traits of their own. `born` is the group that has its born, and
# `nursery` the one that its offspring enter unless they mutate.
_GROUP = record(
    integers="count ceiling floor pages stored refills is_read mutants mutants_end born nursery",
    indices="species column",
)
_SPECIES = record(
    floats="mutation total floor ceiling",
    integers="born newborn groups ranges ranges_end redraws is_read litters litters_end",
)
# Founders lie between `first` and `last`. Its boxes' inner edges start at `edges`, from the top down.
_RANGE = record(floats="low high first last sd", integers="boxes edges feature")
# An outcome of a draw, such as a mutant's type or a litter's size, with the chance of it or an earlier one.
_OUTCOME = record(floats="upto", integers="value")
# A long formula that reads only one or two continuous traits has a `grid`: its bounds over small cells.
_FORMULA = record(integers="inputs inputs_end code code_end result grid")
_INPUT = record(floats="low scale", integers="kind side index register")  # `scale` is in cells per unit
# A rate is scale × each side's strength and stored trait × the formula `rest`. That is bounded as the product
# of each side's `formula` and of `pair`. A `reach` is a factor of the bound that a proposal is held against.
_CHANNEL = record(
    floats="scale reach", integers="effect cause tally rest pair births", indices="actor partner"
)
_SIDE = record(floats="total", integers="start count formula place entries")
# A member's stored trait is at store[offset + its row × stride]. Where there is none, that holds 1.
_CHOICE = record(floats="strength reach", indices="group target offset stride")
# A proposal's `wait` is exp(-bound × its time since the batch began).
_PROPOSAL = record(floats="needed wait", indices="channel")
_PICK = record(integers="slot where", indices="choice group")  # `where` its trait lies in the store
# It is `wary` while some bound holds only for the present members' traits, and not for their whole box.
# If a rate is `timed`, the bounds hold for a `stretch` of time, `until` its end.
_STATE = record(
    floats="size bound everyone check_from stretch next_stretch until present",
    integers="width base entries free timed stale wary tight accepted wasted",
)


class Population(NamedTuple):
    counts: Floats  # per column, and then the tallies
    groups: Array  # the last is a stand-in with one member, for a side that needs nobody
    first_group: Ints  # per column, and one past the end
    species: Array
    ranges: Array
    edges: Floats
    outcomes: Array
    channels: Array
    sides: Array
    choices: Array  # the groups on each side
    formulas: Array
    inputs: Array
    code: Array
    now: Floats  # the run's
    values: Floats  # the formulas' registers, and then the same as intervals
    low: Floats
    high: Floats
    grids: Floats  # (grid, cell, [least, greatest]), filled on demand; 0 until then
    boxes: Floats  # (group, trait, [least, greatest]), with a species' continuous traits first
    extent: Floats  # (side, trait or own count, [least, greatest]) of those whose rate is being bounded
    weights: Floats  # for the lookup tables: of the choices, and then of the channels
    entries: Array
    store: Floats  # a 1, then `child`, then the pages
    pages: Array  # (group, its pages); the last row is the stack of free ones
    child: Floats  # the continuous traits of one who is about to be added
    proposals: Array
    picks: Array  # (proposal, [actor, partner])
    state: Array  # one record
    unborn: Floats  # the traits of those unborn at the start, a row each
    traits: Floats  # the output
    noted: Floats  # the continuous traits that go with each entry of the event log


def _edges(species: Species) -> list[Floats]:
    """The ends of each range's boxes, from the top down. A built-in trait's boxes span a factor of two."""
    spans = species.ranges
    octaves = {
        name: math.log2(span.high) - math.log2(span.low) if span.low > 0 else 12.0 * (span.high > 0)
        for name, span in spans.items()
    }
    boxes = [max(1, math.ceil(octaves[name] - 1e-9)) if name in TRAITS else _OWN_BOXES for name in spans]
    while math.prod(boxes) > _BOXES:
        boxes[boxes.index(max(boxes))] -= 1
    return [
        np.append(span.high * 2 ** -np.linspace(0, octaves[name], count, endpoint=False), span.low)
        if name in TRAITS
        else np.linspace(span.high, span.low, count + 1)
        for (name, span), count in zip(spans.items(), boxes, strict=True)
    ]


def _trait_order(species: Species) -> list[str]:
    return list(dict.fromkeys([*species.ranges, *species.traits]))


class _Side(NamedTuple):
    """One side's factor: a strength per group, times a stored trait, times a formula."""

    groups: Ints
    strengths: Floats
    place: int  # of the stored trait, or -1
    formula: Formula


class _Builder:
    def __init__(self, community: Community, size: float) -> None:
        self.community, self.size = community, size
        self.width, self.base = max(len(species.ranges) for species in community.species), 1 + MOST_TRAITS
        edges = [_edges(species) for species in community.species]
        per_column = [
            math.prod(len(one) - 1 for one in edges[column.species]) for column in community.columns
        ]
        self.first_group = np.cumsum([0, *per_column], dtype=np.int64)
        self.groups, self.nobody = np.zeros(self.first_group[-1] + 1, _GROUP), self.first_group[-1]
        self.groups["count"][-1] = self.groups["ceiling"][-1] = 1
        self.boxes = np.zeros((len(self.groups), max(len(one.traits) for one in community.species), 2))
        self.species, self.program = np.zeros(len(community.species), _SPECIES), Assembler(0, lambda _: None)
        self.lists: dict[str, list[Any]] = {name: [] for name in _LISTS}
        self._formulas: dict[tuple[Any, ...], int] = {}
        self.grids = 0
        for index, species in enumerate(community.species):
            self._add_species(index, species, edges[index])
        for term in terms(community):
            if not term.event.coupled:
                self._add_term(term)
        self.groups["refills"][self.groups["stored"] > 0] = False  # an empty box is seldom entered

    def _groups_of(self, columns: Any) -> Ints:
        return np.concatenate([np.arange(*self.first_group[column : column + 2]) for column in columns])

    def _add_species(self, index: int, species: Species, edges: list[Floats]) -> None:
        community, mutation, lists = self.community, species.mutation, self.lists
        record, born = self.species[index], self._groups_of(community.born(index))
        nursery = self._groups_of(community.newborn(index)[0].columns)
        record["born"], record["groups"], record["newborn"] = born[0], len(born), nursery[0]
        record["ranges"], record["ranges_end"] = len(lists["ranges"]), len(lists["ranges"]) + len(edges)
        if mutation:
            record["mutation"], record["redraws"] = mutation.probability, mutation.redraws
        for (name, span), own in zip(species.ranges.items(), edges, strict=True):
            feature = list(community.continuous_traits).index(f"{species.name}.{name}")
            sd = mutation.sd.get(name, 0.0) if mutation else 0.0
            lists["ranges"].append(
                (span.low, span.high, *span.founders, sd, len(own) - 1, len(lists["edges"]), feature)
            )
            lists["edges"] += own[1:-1].tolist()
        corners = list(itertools.product(*(zip(own[1:], own, strict=False) for own in edges)))
        for columns in filter(None, (community.born(index), community.unborn(index))):
            at, groups = self._groups_of(columns), self.groups
            groups["species"][at], groups["column"][at], groups["stored"][at] = index, columns, len(edges)
            groups["born"][at], groups["nursery"][at] = born, nursery
            groups["refills"][at] |= bool(mutation)
            for place, name in enumerate(_trait_order(species)):
                self.boxes[at, place] = (
                    np.array(corners)[:, place] if name in species.ranges else species.values(name)[:, None]
                )
        self.groups["refills"][nursery[nursery != born]] = True
        record["litters"], record["litters_end"] = self._outcomes(dict(zip(*species.litter, strict=True)))
        if species.born_as[1:] or (mutation and not mutation.redraws and not species.ranges):
            record["mutation"] = 1  # every young's type is drawn, as a group's place after `newborn`
            for kind, group in enumerate(born):
                chances = community.offspring(index, kind)
                self.groups["refills"][entered := self.first_group[list(chances)]] = True
                places = dict(zip(entered - nursery[0], chances.values(), strict=True))
                self.groups[["mutants", "mutants_end"]][group] = self._outcomes(places)

    def _outcomes(self, chances: Mapping[int, float]) -> tuple[int, int]:
        """Where they start and stop in the table."""
        table = self.lists["outcomes"]
        table += zip(itertools.accumulate(chances.values()), chances, strict=True)
        return len(table) - len(chances), len(table)

    def _factor(self, factor: Formula, index: int, types: Ints, unborn: bool = False) -> _Side:
        """Take out of a side's formula whatever can simply be looked up."""
        species, columns = (
            self.community.species[index],
            (self.community.unborn if unborn else self.community.born)(index),
        )
        groups = self._groups_of(np.array(columns)[types])
        if not species.ranges:
            static, dynamic = static_and_dynamic(factor)
            strengths = on_arrays(static, lambda one: species.values(one.name)[types]) * np.ones(len(types))
            if np.isfinite(strengths).all():
                return _Side(groups, strengths, -1, dynamic)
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

    def _input(self, symbol: Symbol, species: int) -> tuple[int, int, int]:
        side = int(bool(symbol.reads & Reads.PARTNER))
        if symbol.kind == "trait":
            return TRAIT, side, _trait_order(self.community.species[species]).index(symbol.name)
        if symbol.kind == "time":
            return NOW, side, symbol.key
        if symbol.kind == "own":
            self.groups["is_read"][self._groups_of(self.community.born(species))] = True
            self.species["is_read"][species] = True
            return OWN, side, self.boxes.shape[1]
        species = self.community.columns[symbol.key[0]].species
        if symbol.key == self.community.born(species):
            self.species["is_read"][species] = True
            return SPECIES, side, species
        self.groups["is_read"][group := self.first_group[symbol.key[0]]] = True
        return COLUMN, side, group

    def _cells(self, symbol: Symbol, species: int) -> tuple[float, float]:
        """Where an input's cells begin, and how many a unit has: none, unless it is a continuous trait."""
        span = self.community.species[species].ranges.get(symbol.name) if symbol.kind == "trait" else None
        return (span.low, CELLS / (span.high - span.low)) if span and span.high > span.low else (0.0, 0.0)

    def _formula(self, formula: Formula, term: Term) -> int:
        return NO_FORMULA if formula is ONE else self._program(formula, term)

    def _program(self, formula: Formula, term: Term) -> int:
        event, inputs = term.event, self.lists["inputs"]
        if (key := (formula, event.actor, event.partner)) not in self._formulas:
            first = len(inputs)
            for leaf in (part for part in parts(formula) if part.symbol):
                species: Any = event.partner if leaf.reads & Reads.PARTNER else event.actor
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
        offset, stride = (self.base + side.place, self.width) if side.place >= 0 else (0, 0)
        columns = np.broadcast_arrays(side.strengths * weights, side.groups, targets)
        choices = [
            (strength, 0, group, target, offset, stride)
            for strength, group, target in zip(*columns, strict=True)
            if strength
        ]
        self.lists["sides"].append(
            (0, len(self.lists["choices"]), len(choices), self._formula(side.formula, term), side.place, 0)
        )
        self.lists["choices"] += choices
        return len(self.lists["sides"]) - 1

    def _add_term(self, term: Term) -> None:
        event, weights, pair = term.event, term.weights, term.rate.pair
        actors = self._factor(term.rate.actor, event.actor, term.actors, event.unborn)
        partners, scale = _Side(np.array([self.nobody]), np.ones(1), -1, ONE), 1.0
        if event.partner is not None:
            partners, scale = self._factor(term.rate.partner, event.partner, term.partners), 1 / self.size
        if event.effect == Effect.ARRIVAL:  # nobody acts, and the column's first group stands for it
            actors, scale = (
                actors._replace(
                    groups=self.first_group[np.array(self.community.born(event.actor))[term.actors]],
                    strengths=actors.strengths[: len(term.actors)],
                ),
                self.size,
            )
            self.groups["refills"][actors.groups] = True
        rest = self._formula(actors.formula * partners.formula * pair, term)
        births = self._program(term.births.whole / term.rate.whole, term) if term.births else NO_FORMULA
        # A matrix of weights takes a channel for each type of partner, or for each target.
        for at, column in enumerate(weights.T):
            some, targets = partners, np.zeros(1, int)
            if event.effect == Effect.MOVE:
                targets = self._groups_of(term.targets[:, at])
                self.groups["refills"][targets] = True
            elif weights.shape[1] > 1:
                some = partners._replace(
                    groups=partners.groups[at : at + 1], strengths=partners.strengths[at : at + 1]
                )
            sides = self._side(actors, term, column, targets), self._side(some, term)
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


_LISTS: dict[str, Any] = {
    "ranges": _RANGE,
    "edges": float,
    "outcomes": _OUTCOME,
    "channels": _CHANNEL,
    "sides": _SIDE,
    "choices": _CHOICE,
    "formulas": _FORMULA,
    "inputs": _INPUT,
}


@per_community(4)
def _tables(community: Community, size: float) -> tuple[_Builder, dict[str, Array]]:
    built = _Builder(community, size)
    tables = {name: np.array(rows, _LISTS[name]) for name, rows in built.lists.items()}
    registers = dict.fromkeys(("values", "low", "high"), built.program.values())
    return built, tables | registers | {
        "code": built.program.code(),
        "species": built.species,
        "groups": built.groups,
    }


def make_population(
    community: Community, size: float, room: int, traits: Floats, entries: int, now: Floats
) -> Population:
    """One that can hold `room` individuals with continuous traits."""
    built, tables = _tables(community, size)
    pages = room // PAGE + 2 * int(built.groups["stored"].sum()) + 1 if built.width else 1
    store = np.empty(built.base + pages * PAGE * built.width)  # untouched pages take no memory
    store[: built.base] = 1
    state, choices = np.zeros(1, _STATE), len(tables["choices"]) + len(tables["channels"])
    state["size"], state["width"], state["base"] = size, built.width, built.base
    state["timed"] = ((tables["inputs"]["kind"] == NOW) & (tables["inputs"]["index"] == 0)).any()
    return Population(
        counts=np.zeros(len(community.counted)),
        first_group=built.first_group,
        **{name: table.copy() for name, table in tables.items()},
        now=now,
        grids=np.zeros((built.grids, CELLS**2, 2)),
        boxes=built.boxes,
        extent=np.zeros((2, built.boxes.shape[1] + 1, 2)),
        weights=np.zeros(choices),
        entries=np.zeros(choices * lookup.ROOM, np.uint32),
        store=store,
        pages=np.zeros((len(built.groups) + 1, pages), np.uint32),
        child=store[1 : built.base],
        proposals=np.zeros(BATCH, _PROPOSAL),
        picks=np.zeros((BATCH, 2), _PICK),
        state=state,
        unborn=np.zeros((0, max(built.width, 1))),
        traits=traits,
        noted=np.empty((entries, max(built.width, 1))),
    )
