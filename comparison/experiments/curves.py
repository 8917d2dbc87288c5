"""The tables that the figures of trajectories take: a row per `time` and `name`."""

import pandas as pd

from comparison.storage.parts import tidy
from ecology.basics.arrays import Floats
from ecology.community import Community


def by_name(community: Community, values: Floats, of_species: bool) -> tuple[Floats, list[str]]:
    """Values by column, as they are or summed over each species, with their names."""
    if of_species:
        return community.species_totals(values), [one.name for one in community.species]
    return values, list(community.populations)


def ode_table(community: Community, times: Floats, densities: Floats, of_species: bool) -> pd.DataFrame:
    values, names = by_name(community, densities, of_species)
    return tidy({"time": times, "name": names}, ode=values)
