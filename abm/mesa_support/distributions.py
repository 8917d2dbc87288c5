"""Measure the distributions of the born agents' traits."""

from collections.abc import Iterator

import numpy as np

from abm.histograms import described, every_trait, span
from abm.mesa_support.inputs import Inputs
from ecology.basics.arrays import Floats
from ecology.clocks import AGE
from ecology.community import Community
from ecology.rates.quadrature import HISTOGRAM_BINS


class Distributions:
    def __init__(self, community: Community, bins: int) -> None:
        self.community, self.bins, traits = community, bins, every_trait(community)
        self._spans = {one: span(community, *one) for one in traits.values()}
        self._typed = {name: one for name, one in traits.items() if name not in community.continuous_traits}

    def of_continuous(self, inputs: Inputs) -> Floats:
        rows = [self.of(inputs, *one, self.bins) for one in self.community.continuous_traits.values()]
        return np.reshape(rows, (-1, 2 + self.bins))

    def of_changed(self, inputs: Inputs) -> Iterator[tuple[str, Floats]]:
        """Of each other trait that is a formula, or in which someone may differ from their type."""
        for name, (species, trait) in self._typed.items():
            born, by_type = self.community.born(species), self.community.species[species].values(trait)
            if any(
                group.ranges.get(trait) != (by_type[group.column - born.start],) * 2
                for group in inputs.census.groups(born)
                if group.members
            ):
                yield name, self.of(inputs, species, trait)

    def of(self, inputs: Inputs, species: int, trait: str, bins: int = HISTOGRAM_BINS) -> Floats:
        values, counts, own = list[float](), list[int](), self.community.species[species]
        for group in inputs.census.groups(self.community.born(species)):
            members = group.members[:1] if group.is_uniform and trait not in own.timed else group.members
            if trait in own.traits:
                values += [inputs.trait(member, trait) for member in members]
            else:
                values += [inputs.now[0] - member.since[AGE] for member in members]
            counts += [len(group.members) // len(members) for _ in members]
        return described(np.array(values, float), np.array(counts, float), self._spans[species, trait], bins)
