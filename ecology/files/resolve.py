"""Turn an assembled document into a Community, checking that its parts fit one another."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ecology import variables
from ecology.basics import checks, limits
from ecology.basics.arrays import Floats
from ecology.basics.decimals import later
from ecology.basics.errors import ModelError, quoted
from ecology.caching import per_community
from ecology.community import Community, Interaction, Reading, Transition
from ecology.distributions import ANYWHERE, Distribution
from ecology.files.ages import FIXED, with_clocks
from ecology.files.draws import words_in
from ecology.files.environment import read_variable
from ecology.files.interventions import read_intervention, read_projection, tally_of
from ecology.files.names import born_columns, target_columns
from ecology.files.observations import read_observation
from ecology.files.scope import Scope
from ecology.files.species import (
    SpeciesReader,
    Table,
    chances,
    check_distinct,
    rate_matrix,
    species_index,
    trait_names,
    type_names,
)
from ecology.species import Destination
from ecology.terms import check_coupling
from ecology.uncertainty import Uncertainty

DEFAULT_SPAN = 100.0


def resolve(document: Table, reading: Reading = Reading()) -> Community:  # noqa: B008
    """The community that a document describes. Its formulas see the reading's size, or else the file's."""
    is_first = reading == Reading()
    tables, reading = document["species"], reading._replace(size=reading.size or document["size"])
    if sum(len(type_names(table)) for table in tables.values()) > limits.POPULATIONS:
        raise ModelError(f"species: there are more than {limits.POPULATIONS:,} types, which is the limit")
    traits = dict.fromkeys(name for table in tables.values() for name in trait_names(table))
    environment, t_start = document.get("environment", {}), document.get("t_start", 0.0)
    inputs = variables.formulas(
        {name: one.get("interpolate") == "linear" for name, one in environment.items()}
    )
    uncertainty = _uncertainty(document)
    certain = {name: one for name, one in document.get("parameters", {}).items() if not isinstance(one, dict)}
    projections = sum("projection" in table for table in tables.values())
    scope = Scope(certain, _spans(tables), traits, inputs, uncertainty, reading, projections)
    counting = [*document.get("interventions", ()), *document.get("transitions", ())]
    species = tuple(SpeciesReader(name, table, scope).species(list(tables)) for name, table in tables.items())
    community = Community(
        name=document.get("name", "community"),
        description=document.get("description", ""),
        source=document.get("source", ""),
        size=document["size"],
        t_start=t_start,
        t_end=document.get("t_end", later(t_start, DEFAULT_SPAN)),
        environment=tuple(read_variable(name, table, scope) for name, table in environment.items()),
        species=species,
        tallies=tuple(sorted({table["tally"] for table in counting if "tally" in table})),
        parameters=scope.parameters if reading.keep_names else {},
        uncertainty=None if reading.draw else uncertainty,
        document=document,
    )
    check_distinct([*community.populations, *(one.name for one in species if len(one.types) > 1)], "species")

    def each(section: str, read: Any) -> list[Any]:
        listed = (one for one in enumerate(document.get(section, ()), 1) if not one[1].keys() & FIXED)
        return [read(table, community, scope, f"{section}.{position}") for position, table in listed]

    community = replace(
        community,
        species=tuple(
            replace(one, born_as=_born_as(community, index, scope)) for index, one in enumerate(species)
        ),
        interactions=tuple(each("interactions", _interaction)),
        transitions=tuple(each("transitions", _transition)),
        interventions=(
            *each("interventions", read_intervention),
            *(read_projection(community, scope, name, is_first) for name in community.projected),
        ),
    )
    community = replace(
        with_clocks(community, scope),
        observations=tuple(
            read_observation(name, table, community, scope)
            for name, table in document.get("observations", {}).items()
        ),
        inputs=tuple(scope.inputs),
        reading=reading if scope.reads_size else reading._replace(size=None),
    )
    _check_starts(community)
    check_coupling(community)
    return community


def at_size(community: Community, size: float) -> Community:
    """The same community, with `size` in its formulas standing for this size."""
    if community.reading.size in (None, size):
        return community
    return read_again(community, community.reading._replace(size=size))


def as_written(community: Community, size: float | None = None) -> Community:
    """The same community, in whose formulas the parameters keep their names."""
    return read_again(community, community.reading._replace(size=size, keep_names=True))


def at_draw(community: Community, values: Floats) -> Community:
    """The same community, with these values for its uncertain parameters."""
    return read_again(community, community.reading._replace(draw=tuple(values.tolist()), at_run_time=False))


def drawn(community: Community, seed: int, replicate: int) -> Community:
    """The community that one replicate meets. An error says what it drew."""
    if not community.uncertainty:
        return community
    values = community.uncertainty.draw(seed, np.array([replicate]))[0]
    with blaming(community, values, replicate):
        return at_draw(community, values)


@contextmanager
def blaming(community: Community, values: Floats, replicate: int | None = None) -> Iterator[None]:
    """Add a draw of the uncertain parameters to the error that it causes."""
    try:
        yield
    except ModelError as error:
        if not community.uncertainty:
            raise
        who = "the draw" if replicate is None else f"replicate {replicate}, which drew"
        hint = ". `between` can cut a distribution off" * bool(community.uncertainty.distributions)
        raise ModelError(f"{error}. This is {who} {community.uncertainty.spelt(values)}{hint}") from None


@per_community(16)
def read_again(community: Community, reading: Reading) -> Community:
    return resolve(community.document, reading)


def _uncertainty(document: Any) -> Uncertainty | None:
    """It is found once for a document, since a table of draws may be long."""
    if "uncertainty" not in vars(document):
        distributions, table = {}, document.get("draws", {})
        for name, given in document.get("parameters", {}).items():
            if isinstance(given, dict):
                (kind, numbers), *_ = given.items()
                one = Distribution(kind, numbers[0], numbers[1], tuple(given.get("between", ANYWHERE)))
                distributions[name] = one.checked(f"parameters.{name}")
        used = words_in(document | {"draws": None}) if table else set()
        columns = {name: np.array(column) for name, column in table.items() if name in used}
        document.uncertainty = Uncertainty(distributions, columns) if distributions or columns else None
    return document.uncertainty


def _spans(tables: dict[str, Table]) -> dict[str, range]:
    """Of each population, which may be written in full, and of each species."""
    populations, wholes, first = dict[str, range](), {}, 0
    for name, table in tables.items():
        types = type_names(table)
        populations |= {f"{name}.{kind}": range(at, at + 1) for at, kind in enumerate(types, first)}
        wholes[name], first = range(first, first + len(types)), first + len(types)
    return populations | wholes


def _born_as(community: Community, index: int, scope: Scope) -> tuple[Destination, ...]:
    species = community.species[index]
    if (given := community.document["species"][species.name].get("born_as")) is None:
        return ()
    place = f"species.{species.name}.born_as"
    columns = {
        name: target_columns(
            community, index, f"{species.name}.{name}" if name in species.types else name, place
        )
        for name in (given if isinstance(given, dict) else [given])
    }
    shares = chances(given, place, scope) if isinstance(given, dict) else {given: 1.0}
    young, *others = {community.species[community.columns[one[0]].species] for one in columns.values()}
    if others:
        raise ModelError(f"{place}: these must be types of one species, and got {quoted(list(columns))}")
    if species.gestates and not young.gestates:
        raise ModelError(f"{place}: the offspring are of {young.name}, so the gestation belongs there")
    found = (Destination(share, tuple(columns[name].tolist())) for name, share in shares.items())
    return tuple(sorted(found, key=lambda one: list(one.columns)))


def _interaction(table: Table, community: Community, scope: Scope, place: str) -> Interaction:
    names = [one.name for one in community.species]
    on, by = names.index(table["on"]), names.index(table["by"])
    bind = partial(scope.rate, actor=community.species[on].traits, partner=community.species[by].traits)
    return Interaction(
        f"{place}.rate", on, by, rate_matrix(table["rate"], f"{place}.rate", bind, checks.signed)
    )


def _transition(table: Table, community: Community, scope: Scope, place: str) -> Transition:
    if "within" in table:
        index = species_index(table["within"], [one.name for one in community.species], f"{place}.within")
        columns = np.array(community.born(index))
        if not 1 < len(columns) <= limits.TYPES_WITHIN:
            raise ModelError(
                f"{place}.within: the species must have 2 to {limits.TYPES_WITHIN:,} types, "
                f"and {table['within']} has {len(columns):,}"
            )
        targets, moves = columns[None], ~np.eye(len(columns), dtype=bool)
    else:
        origins = born_columns(community, table["from"], f"{place}.from")
        index = community.columns[origins[0]].species
        columns, targets = (
            np.array(community.born(index)),
            target_columns(community, index, table["to"], f"{place}.to"),
        )
        targets, moves = targets[:, None], (np.isin(columns, origins) & (columns != targets))[:, None]
        if not moves.any():
            raise ModelError(f"{place}: `from` and `to` are the same population")
    cells, place = np.where(moves, np.array(table["rate"], object), 0.0), f"{place}.rate"
    rates = rate_matrix(
        cells, place, partial(scope.rate, actor=community.species[index].traits), checks.number
    )
    checks.number(min((weights.min() for weights, _ in rates), default=0), place)
    return Transition(place, index, targets, rates, tally_of(table, community))


def _check_starts(community: Community) -> None:
    entered: list[Any] = [
        *(
            column
            for one in community.interventions
            if not one.pulse.projects
            for column in one.pulse.columns
        ),
        *(one.targets.flat[0] for one in community.transitions),
        *(one.target for one in community.delays if one.cause == "transition"),
        *(one.born_as[0].columns[0] for one in community.species if one.born_as),
    ]
    filled = {community.columns[column].species for column in entered}
    for index, (name, table) in enumerate(community.document["species"].items()):
        if index not in filled and not table.keys() & {"initial", "count", "immigration", "initial_unborn"}:
            raise ModelError(f"species.{name}: give `initial` (a density) or `count` (individuals)")
