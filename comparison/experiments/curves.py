"""What the figures of trajectories show, as tables with a row per `time` and `name`."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from comparison.storage.parts import tidy
from ecology.basics.arrays import Floats
from ecology.community import Community
from ecology.events import Effect
from ecology.formulas.tree import symbols
from ecology.terms import Term, terms

Series = Mapping[str, Sequence[int]]  # the columns that add up to each curve


def each_species(community: Community) -> Series:
    return {one.name: community.born(at) for at, one in enumerate(community.species)}


def each_population(community: Community) -> Series:
    return {name: [at] for at, name in enumerate(community.populations)}


def legible(community: Community) -> Series:
    """The populations, or the species if that would be too many lines."""
    from comparison.figures.style import MOST_LINES, MOST_TYPES

    is_few = len(community.columns) <= MOST_LINES and all(
        len(one.types) <= MOST_TYPES for one in community.species
    )
    return each_population(community) if is_few else each_species(community)


def summed(values: Floats, series: Series) -> Floats:
    """From values by column, on the last axis."""
    return np.stack([values[..., list(columns)].sum(-1) for columns in series.values()], -1)


def ode_table(times: Floats, densities: Floats, series: Series) -> pd.DataFrame:
    return tidy({"time": times, "name": list(series)}, ode=summed(densities, series))


def interacting_pair(community: Community) -> Series:
    """Two species, or else two types, of which one acts on the other. It is empty if there are none.

    Types that only share their crowding count if they are the only two, and neither becomes the other.
    """
    every, names, found = terms(community), community.populations, dict[tuple[int, int], None]()
    changes_type = any(term.event.effect == Effect.MOVE for term in every) or any(
        one.born_as for one in community.species
    )
    changes_type |= bool(community.delays)
    for term in every:
        born = community.born(term.event.actor)
        for read in _columns_read(community, term):
            if (other := community.columns[read[0]].species) != term.event.actor:
                wholes = list(each_species(community).items())
                return dict(wholes[at] for at in sorted((term.event.actor, other)))
            if len(read) < len(born) or term.event.weights.size > 1 or (len(born) == 2 and not changes_type):
                found |= {
                    (born[at], one): None for at in term.actors[:2] for one in read[:2] if born[at] != one
                }
    for part in (part for one in community.interventions if one.pulse.projects for part in one.pulse.parts):
        read = [one.key[0] for one in symbols(part.amount) if one.kind == "density"]
        if len(pair := {community.columns[at].species for at in (part.origin, *read)}) == 2:
            return dict(list(each_species(community).items())[at] for at in sorted(pair))
    return {names[at]: [at] for at in sorted(next(iter(found), ()))}


def _columns_read(community: Community, term: Term) -> Iterator[Sequence[int]]:
    if term.event.partner is not None:
        yield [community.born(term.event.partner)[at] for at in term.partners]
    yield from (one.key for one in symbols(term.rate.whole) if one.kind == "density")
