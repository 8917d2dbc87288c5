"""Read what happens at fixed times in a life, and find the species whose ages matter."""

import graphlib
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ecology.basics import checks, limits
from ecology.basics.errors import ModelError
from ecology.clocks import AGE, CLOCKS, TIME_IN_TYPE, Delay
from ecology.community import Community
from ecology.events import Effect, event_table
from ecology.files.draws import words_in
from ecology.files.interventions import tally_of
from ecology.files.names import born_columns, target_columns
from ecology.files.scope import Scope
from ecology.files.species import SpeciesReader, Table
from ecology.formulas.arithmetic import Op
from ecology.formulas.tree import Reads, parts, symbols
from ecology.pulses import DEAD
from ecology.species import TRAITS
from ecology.terms import written_out
from ecology.variables import TIME

FIXED = {"at_age": AGE, "after": TIME_IN_TYPE}  # the keys of a transition that has no rate


def with_clocks(community: Community, scope: Scope) -> Community:
    """The community with its `delays`, and with each species' `has_age` and `timed`."""
    tables = community.document["species"]
    delays = sorted(
        [*_of_species(community, scope), *_of_transitions(community, scope)], key=lambda one: one.clock
    )
    if not (
        delays
        or scope.reads_clocks
        or any(table.keys() & {"initial_age", "lifespan"} for table in tables.values())
    ):
        return community
    community = replace(community, delays=tuple(delays), has_clocks=True)
    ageing = _ageing(community, scope)
    species = [
        replace(one, has_age=at in ageing, timed=_timed(tables[one.name], at in ageing, scope))
        for at, one in enumerate(community.species)
    ]
    for check in (_check_delays, _check_founders, _check_readers):
        check(community)
    return replace(community, species=tuple(species))


def moves(community: Community) -> list[tuple[int, int]]:
    """Each column of the born, with each other one that its members may go to."""
    found = [(one.column, one.target) for one in community.delays if one.cause == "transition"]
    for one in community.transitions:
        for weights, _ in one.rates:
            kinds, ways = np.nonzero(weights)
            targets = np.broadcast_to(one.targets, weights.shape)[kinds, ways]
            found += zip((community.born(one.species).start + kinds).tolist(), targets.tolist(), strict=True)
    return found + [move for one in community.interventions for move in one.pulse.moves]


def has_newcomers(community: Community, column: int) -> bool:
    """Whether it may get members from outside after the start."""
    _, species, kind, unborn = community.columns[column]
    arrive = any(weights[kind].any() for weights, _ in community.species[species].immigration)
    return not unborn and (arrive or any(column in one.pulse.stocked for one in community.interventions))


def gets_initial_age(community: Community, column: int) -> bool:
    _, species, kind, _ = community.columns[column]
    return bool(community.species[species].start[kind]) or has_newcomers(community, column)


def home_made_ages(community: Community) -> list[str]:
    """The traits that read t and are subtracted from it, as if they kept the time of a birth."""
    formulas = [pair for one in community.species for own in one.variants for pair in own]
    if not (timed := {name for name, formula in formulas if TIME.label in symbols(formula)}):
        return []
    every = parts(*(formula for _, formula in formulas), *(one.rate for one in event_table(community)))
    taken = (
        part.args[1].symbol
        for part in every
        if part.op == Op.SUBTRACT and TIME in (part.args[0], *part.args[0].args)
    )
    return sorted({one.name for one in taken if one and one.kind == "trait"} & timed)


def _of_species(community: Community, scope: Scope) -> Iterator[Delay]:
    for index, (name, table) in enumerate(community.document["species"].items()):
        born, reader = community.born(index), SpeciesReader(name, table, scope)
        if "lifespan" in table:
            for column, length in zip(
                born, reader.constants("lifespan", checks.positive).tolist(), strict=True
            ):
                if length < limits.RATE:
                    yield Delay(f"species.{name}.lifespan", "lifespan", column, DEAD, AGE, length)
        if "gestation_time" in table:
            lengths = reader.constants("gestation_time").tolist()
            for column, target, length in zip(community.unborn(index), born, lengths, strict=True):
                yield Delay(
                    f"species.{name}.gestation_time", "maturation", column, target, TIME_IN_TYPE, length
                )


def _of_transitions(community: Community, scope: Scope) -> Iterator[Delay]:
    for position, table in enumerate(community.document.get("transitions", ()), 1):
        for key in filter(table.__contains__, FIXED):
            place = f"transitions.{position}"
            origins = born_columns(community, table["from"], f"{place}.from")
            targets = target_columns(
                community, community.columns[origins[0]].species, table["to"], f"{place}.to"
            )
            pairs = [(one, to) for one in origins if (to := int(targets[community.columns[one].type])) != one]
            if not pairs:
                raise ModelError(f"{place}: `from` and `to` are the same population")
            length = scope.constant(table[key], place := f"{place}.{key}", checks.number)
            for pair in pairs:
                yield Delay(place, "transition", *pair, FIXED[key], length, tally_of(table, community))


def _ageing(community: Community, scope: Scope) -> set[int]:
    """By the file's words, so that no value of a parameter changes what is recorded."""
    document, names = community.document, [one.name for one in community.species]
    species_of = [column.species for column in community.columns]

    def reads_age(value: object, side: Reads = Reads.ACTOR) -> bool:
        return any(one.name == CLOCKS[AGE] and one.reads & side for one in scope.clocks_in(value))

    found = {species_of[one.column] for one in community.delays if one.clock == AGE}
    for index, table in enumerate(document["species"].values()):
        projection = table.get("projection", {})
        rates = [*map(table.get, TRAITS), *table.get("traits", {}).values()]
        rates += map(projection.get, ("survival", "fertility", "matrix"))
        if table.keys() & {"initial_age", "lifespan"} or reads_age(rates):
            found.add(index)
    for table in document.get("interactions", ()):
        sides = {"on": Reads.ACTOR, "by": Reads.PARTNER}
        found |= {names.index(table[key]) for key, side in sides.items() if reads_age(table["rate"], side)}
    with_rates = (table for table in document.get("transitions", ()) if "rate" in table)
    for table, one in zip(with_rates, community.transitions, strict=True):
        found |= {one.species} if reads_age(table["rate"]) else set()
    for table, timed in zip(document.get("interventions", ()), community.interventions, strict=False):
        if reads_age([table.get("cull"), table.get("move")]):
            found |= {species_of[column] for column in timed.pulse.origins}
    # An age goes on when its owner changes species.
    links = {(species_of[origin], species_of[target]) for origin, target in moves(community)}
    while more := {origin for origin, target in links if target in found} - found:
        found |= more
    return found


def _timed(table: Table, has_age: bool, scope: Scope) -> tuple[str, ...]:
    own = table.get("traits", {})
    traits = {name: table[name] for name in TRAITS if name in table} | own
    found = {name for name, value in traits.items() if scope.clocks_in(value)}
    while more := {name for name, value in traits.items() if words_in(value) & found} - found:
        found |= more
    return (*[CLOCKS[AGE]] * (has_age and CLOCKS[AGE] not in own), *filter(found.__contains__, own))


def _check_delays(community: Community) -> None:
    names, first = community.populations, dict[tuple[int, int], Delay]()
    for one in (one for one in community.delays if one.cause == "transition"):
        if (other := first.setdefault((one.column, one.clock), one)) is not one:
            raise ModelError(
                f"{one.place}: {names[one.column]} already leaves by {other.place}, and only one of the two "
                "could ever happen. To split them, lead them to a type that has two fast rates"
            )
    at_once, places = graphlib.TopologicalSorter[int](), {}
    for one in (one for one in first.values() if one.clock == AGE or not one.length):
        at_once.add(one.target, one.column)
        places[one.column, one.target] = one.place
    try:
        at_once.prepare()
    except graphlib.CycleError as error:
        circle = error.args[1]
        raise ModelError(
            f"{places[circle[0], circle[1]]}: this is a circle of delays that take no time: "
            f"{' → '.join(names[at] for at in circle[:12])}. `after = 0` moves an individual at once, and so "
            "does `at_age` if it is that old already"
        ) from None


def _check_founders(community: Community) -> None:
    for one in (one for one in community.delays if one.target == DEAD):
        name, index, kind, _ = community.columns[one.column]
        species = community.species[index]
        ends = species.initial_ages[kind]
        if ends and ends[1] > one.length and gets_initial_age(community, one.column):
            raise ModelError(
                f"species.{species.name}.initial_age: founders of {name} would be up to {ends[1]:g} old, "
                f"which is over its lifespan of {one.length:g}"
            )
    for species in community.species:
        if species.gestates and species.ranges and species.initial_unborn is None:
            raise ModelError(
                f"species.{species.name}: with a gestation and a range of traits, in a model with ages or "
                "delays, give `initial_unborn`"
            )


def _check_readers(community: Community) -> None:
    """Only those who have been born, and have arrived, have clocks."""
    for event in (one for one in event_table(community) if one.unborn or one.effect == Effect.ARRIVAL):
        variants = community.species[event.actor].variants
        if any(written_out(event.rate, own).reads & Reads.CLOCK for own in variants):
            why = (
                "Write `gestation_time` for a fixed delay" if event.unborn else "Newcomers get `initial_age`"
            )
            raise ModelError(f"{event.place}: this cannot read age or time_in_type. {why}")
    for one in community.interventions:
        if one.pulse.sets_counts and one.pulse.reads_clocks:
            raise ModelError(
                f"{one.pulse.place}: a number of individuals cannot read age or time_in_type. "
                "The chance of a `cull` or a `move` can"
            )
