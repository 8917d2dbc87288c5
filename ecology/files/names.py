"""The columns that a name in a model file stands for."""

import numpy as np

from ecology.basics.arrays import Ints
from ecology.basics.errors import ModelError
from ecology.community import Community


def born_columns(community: Community, name: object, place: str) -> list[int]:
    members = community.groups[community.group(name, place)]
    return [column for column in members if not community.columns[column].unborn]


def target_columns(community: Community, species: int, name: str, place: str) -> Ints:
    """For each type of a species, the column that `name` sends it to."""
    origin, columns = community.species[species], born_columns(community, name, place)
    target = community.species[community.columns[columns[0]].species]
    for one in (origin, target):
        if one.ranges:
            raise ModelError(f"{place}: {one.name} has continuous traits, so its members cannot change type")
    if len(columns) == 1:
        return np.full(len(origin.types), columns[0])
    if target is origin or not set(origin.types) <= set(target.types):
        raise ModelError(f"{place}: {name} has several types. Name one, such as {target.populations[0]}")
    return np.array([columns[target.types.index(kind)] for kind in origin.types])
