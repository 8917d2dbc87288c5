"""Lay out the groups of the kernel that keeps every individual: boxes of traits, and their cohorts."""

import itertools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from abm.compiled import population as layout
from abm.compiled.population import (
    UNUSED,
)
from abm.lives import CAUSES
from ecology.ages.founders import initial_ages
from ecology.ages.structure import clocks_of, recorded, structure
from ecology.basics.arrays import Floats, Ints
from ecology.clocks import AGE, CLOCKS, TIME_IN_TYPE
from ecology.community import Community
from ecology.pulses import DEAD
from ecology.species import TRAITS, Species

_BOXES, _OWN_BOXES = 64, 16  # the most per species, and along an own trait
COHORTS, _BOXES_WITH_COHORTS = 32, 8  # the most per column, and of its traits beside them


def _edges(species: Species, most: int) -> list[Floats]:
    """The ends of each range's boxes, from the top down. A built-in trait's boxes span a factor of two."""
    spans = species.ranges
    octaves = {
        name: math.log2(span.high) - math.log2(span.low) if span.low > 0 else 12.0 * (span.high > 0)
        for name, span in spans.items()
    }
    boxes = [max(1, math.ceil(octaves[name] - 1e-9)) if name in TRAITS else _OWN_BOXES for name in spans]
    while math.prod(boxes) > most:
        boxes[boxes.index(max(boxes))] -= 1
    return [
        np.append(span.high * 2 ** -np.linspace(0, octaves[name], count, endpoint=False), span.low)
        if name in TRAITS
        else np.linspace(span.high, span.low, count + 1)
        for (name, span), count in zip(spans.items(), boxes, strict=True)
    ]


def trait_order(species: Species) -> list[str]:
    return list(dict.fromkeys([*species.ranges, *species.traits]))


def _places(community: Community, is_logged: bool) -> dict[str, int]:
    """Where a member's row has each thing that follows its traits, and the row's `width`."""
    found, delays = structure(community), community.delays
    formulas = [
        one
        for at, own in enumerate(community.species)
        for name in own.timed
        for one in recorded(community, at, name)
    ]
    formulas += [
        part.amount for one in community.interventions if one.pulse.reads_clocks for part in one.pulse.parts
    ]
    read = {*np.flatnonzero(found.is_read.any(1)), *(one.clock for one in delays)}.union(
        *map(clocks_of, formulas)
    )
    needed = {
        "birth": AGE in read or is_logged,
        "entry": TIME_IN_TYPE in read,
        "end": delays or any(one.pulse.routes for one in community.interventions),
        "name": is_logged,
    }
    width, places = max(len(species.ranges) for species in community.species), dict.fromkeys(needed, UNUSED)
    for name in filter(needed.get, needed) if community.has_clocks else ():
        places[name], width = width, width + 1
    return places | {"width": max(width, community.has_clocks)}


class Groups:
    """The rows for each group, column and species. `channels.py` adds the events."""

    def __init__(self, community: Community, size: float, is_logged: bool) -> None:
        self.community, self.size, self.places = community, size, _places(community, is_logged)
        self.width, self.structure = self.places["width"], structure(community)
        self.clock_places = self.places["birth"], self.places["entry"]
        is_read = self.structure.is_read.sum(0)
        edges = [
            _edges(one, _BOXES_WITH_COHORTS if is_read[community.born(at)].any() else _BOXES)
            for at, one in enumerate(community.species)
        ]
        boxes = np.array(
            [math.prod(len(one) - 1 for one in edges[column.species]) for column in community.columns]
        )
        # Along each clock that a column's rates read.
        each = np.minimum(COHORTS, 3 * COHORTS // boxes) ** (1 / self.structure.is_read.sum(0).clip(min=1))
        self.cuts = (self.structure.is_read * np.ceil(each)).astype(int)
        self.cohorts = self.cuts.clip(min=1).prod(0)
        self.first_group = np.cumsum([0, *(boxes * self.cohorts)], dtype=np.int64)
        self.nobody, columns = self.first_group[-1] + 1, len(community.columns)
        shapes = self.nobody + 1, columns, len(community.species), (columns, len(CLOCKS))
        self.rows = {
            name: np.zeros(shape, kind)
            for (name, kind), shape in zip(layout.ROWS.items(), shapes, strict=True)
        }
        self.groups, self.columns, self.species = map(self.rows.__getitem__, ("groups", "columns", "species"))
        self.groups["count"][-1] = self.groups["ceiling"][-1] = 1
        self.boxes = np.zeros((len(self.groups), max(len(one.traits) for one in community.species), 2))
        self.lists: dict[str, list[Any]] = {name: [] for name in layout.LISTS}
        self.knots = [np.zeros((0, 2))]
        for index, species in enumerate(community.species):
            self._add_species(index, species, edges[index])

    def _groups_of(self, columns: Any) -> Ints:
        return np.concatenate([np.arange(*self.first_group[column : column + 2]) for column in columns])

    def _per_group(self, values: Any, columns: Any) -> Any:
        return np.repeat(values * np.ones(len(columns), int), np.diff(self.first_group)[columns])

    def _entered(self, columns: Any, targets: Any) -> Ints:
        """For each group of some columns, the first cohort of the same box in that column's target."""
        box = (
            self._groups_of(columns) - self._per_group(self.first_group[columns], columns)
        ) // self._per_group(self.cohorts[columns], columns)
        targets = self._per_group(np.array(targets), columns)
        return self.first_group[targets] + box * self.cohorts[targets]

    def _add_species(self, index: int, species: Species, edges: list[Floats]) -> None:
        community, mutation, lists, groups = self.community, species.mutation, self.lists, self.groups
        record, born, nursery = (
            self.species[index],
            np.array(community.born(index)),
            community.newborn(index)[0].columns,
        )
        record["born"], record["types"], record["newborn"] = born[0], len(born), nursery[0]
        record["ranges"], record["ranges_end"] = len(lists["ranges"]), len(lists["ranges"]) + len(edges)
        if mutation:
            record["mutation"], record["redraws"] = mutation.probability, mutation.redraws
        for (name, span), own in zip(species.ranges.items(), edges, strict=True):
            sd = mutation.sd.get(name, 0.0) if mutation else 0.0
            lists["ranges"].append(
                (span.low, span.high, *span.founders, sd, len(own) - 1, len(lists["edges"]))
            )
            lists["edges"] += own[1:-1].tolist()
        corners = np.array(list(itertools.product(*(zip(own[1:], own, strict=False) for own in edges))))
        for columns in map(np.array, filter(None, (community.born(index), community.unborn(index)))):
            at = self._groups_of(columns)
            groups["species"][at], groups["stored"][at] = index, len(edges)
            groups["column"][at], groups["born"][at] = (
                self._per_group(one, columns) for one in (columns, born)
            )
            groups["nursery"][at] = self._entered(columns, nursery)
            groups["refills"][at] |= bool(mutation)
            for place, name in enumerate(trait_order(species)):
                self.boxes[at, place] = (
                    corners[:, place].repeat(self.cohorts[columns[0]], 0)
                    if name in species.ranges
                    else self._per_group(species.values(name), columns)[:, None]
                )
        groups["refills"][self.first_group[np.array(nursery)[nursery != born]]] = True
        record["litters"], record["litters_end"] = self._outcomes(dict(zip(*species.litter, strict=True)))
        if species.born_as[1:] or (mutation and not mutation.redraws and not species.ranges):
            record["mutation"] = 1  # every young's group is drawn
            for kind, column in enumerate(born):
                chances = community.offspring(index, kind)
                groups["refills"][entered := self.first_group[list(chances)]] = True
                at = self._groups_of([column])
                groups["mutants"][at], groups["mutants_end"][at] = self._outcomes(
                    dict(zip(entered, chances.values(), strict=True))
                )

    def _add_clocks(self, column: int) -> None:
        community, found, lists, groups = self.community, self.structure, self.lists, self.groups
        record, at, cuts = self.columns[column], self._groups_of([column]), self.cuts[:, column]
        record["unborn"], record["cohorts"] = (
            community.columns[column].unborn,
            self.cohorts[column] * cuts.any(),
        )
        for clock, stride in enumerate((max(cuts[TIME_IN_TYPE], 1), 1)):
            axis = (
                found.limits[clock, column],
                self.clock_places[clock],
                cuts[clock],
                stride,
                len(lists["edges"]),
            )
            self.rows["clocks"][column, clock] = *axis, found.restarts[clock, column]
            lists["edges"] += [-math.inf] * cuts[clock]
        if cuts.any():
            groups["cohort"][at] = cohort = np.arange(len(at)) % self.cohorts[column]
            groups["fresh"][at] = (cohort == 0) & found.restarts[cuts > 0, column].all()
            groups["refills"][at] = groups["fresh"][at]
            groups["closed"][at] = (
                (cohort > 0) & (cuts.min() == 0) & ~found.carries_on[cuts > 0, column].any()
            )
        record["delays"] = len(lists["delays"])
        for one in (one for one in community.delays if one.column == column):
            tally = -1 if one.tally is None else len(community.columns) + one.tally
            lists["delays"].append(
                (one.length, self.clock_places[one.clock], one.target, CAUSES.index(one.cause), tally)
            )
            if one.target != DEAD and not self.cuts[:, one.target].any():
                groups["refills"][self.first_group[one.target]] = True
        record["delays_end"], record["knots"] = len(lists["delays"]), sum(map(len, self.knots))
        self.knots.append(np.column_stack(initial_ages(community, self.size)[column]))
        record["knots_end"] = sum(map(len, self.knots))

    def _outcomes(self, chances: Mapping[int, float]) -> tuple[int, int]:
        """Where they start and stop in the table."""
        table = self.lists["outcomes"]
        table += zip(itertools.accumulate(chances.values()), chances, strict=True)
        return len(table) - len(chances), len(table)


def row_width(community: Community, is_logged: bool) -> int:
    """How many numbers are stored for each individual."""
    return _places(community, is_logged)["width"]
