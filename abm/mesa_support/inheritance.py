"""The type and the traits that the model file gives to founders and to offspring."""

import random
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from abm.mesa_support.census import Member
from abm.mesa_support.inputs import Inputs
from abm.traits import Traits, traits_of_type
from ecology.ages.founders import initial_ages
from ecology.basics import checks, limits
from ecology.basics.errors import ModelError, shown, unknown
from ecology.clocks import time_after
from ecology.community import Community
from ecology.files.scope import in_order
from ecology.formulas.tree import Formula, symbols
from ecology.species import TRAITS, Mutation, Species


class FormulaValue(float):
    """A trait's present value, which remembers its formula. Any arithmetic on it gives a plain number."""

    trait: str
    formula: Formula


class Inheritance:
    def __init__(self, community: Community, inputs: Inputs, stream: random.Random) -> None:
        self.community, self.inputs, self.stream = community, inputs, stream
        self.species = [community.species[column.species] for column in community.columns]
        pairs = list(zip(self.species, community.columns, strict=True))
        self.names = [(one.name, one.types[column.type]) for one, column in pairs]  # by column, as these are
        self._columns = {name: at for at, name in enumerate(self.names) if not community.columns[at].unborn}
        # The column that those of a type start in, and the chance of each born column for their offspring.
        self._first = [self._columns[name] for name in self.names]
        for at, column in enumerate(community.columns):
            if column.unborn:
                self._first[self._columns[self.names[at]]] = at
        self._young = [
            _chances(one, column.type) or {self._columns[name]: 1.0}
            for (one, column), name in zip(pairs, self.names, strict=True)
        ]
        self.species_of_offspring = [self.names[next(iter(young))][0] for young in self._young]
        self.breeds_true = [not (one.mutation or one.born_as) for one in self.species]
        own = dict.fromkeys(name for one in community.species for name in one.traits if name not in TRAITS)
        self.own_traits = frozenset(own)
        self._initial_ages = initial_ages(community, inputs.size) if community.has_clocks else []
        self._typed = [
            Traits({**numbers, **{name: None for name in own if name not in one.traits}}, formulas)
            for one, column in pairs
            for numbers, formulas in [traits_of_type(one, column.type)]
        ]

    def column(self, species: Any, kind: Any) -> int:
        """The column of a type's born members. A species' only type need not be named."""
        if (column := self._columns.get((str(species), str(kind)))) is not None:
            return column
        known = {one.name: one.types for one in self.community.species}
        if not isinstance(species, str) or species not in known:
            raise ModelError(f"species: {unknown('species', species, known)}")
        if kind is None and len(known[species]) == 1:
            return self._columns[species, known[species][0]]
        raise ModelError(f"{species}: {unknown('type', kind, known[species])}")

    @contextmanager
    def young_of(self, parent: Member, column: int) -> Iterator[None]:
        """Meanwhile, the young of this parent's type enter this column, as a projection says."""
        usual, self._young[parent.column] = self._young[parent.column], {column: 1.0}
        bred_true, self.breeds_true[parent.column] = self.breeds_true[parent.column], False
        try:
            yield
        finally:
            self._young[parent.column], self.breeds_true[parent.column] = usual, bred_true

    def litter_size(self, column: int) -> int:
        sizes, chances = self.species[column].litter
        return self.stream.choices(sizes, chances)[0] if len(sizes) > 1 else sizes[0]

    def _drawn(self, chances: Mapping[int, float]) -> int:
        return (
            self.stream.choices(list(chances), list(chances.values()))[0]
            if len(chances) > 1
            else next(iter(chances))
        )

    def founder(self, column: int) -> Traits:
        """Its type's traits, with a fresh draw from each range."""
        traits, ranges = self._typed[column], self.species[column].ranges
        if not ranges:
            return traits
        drawn = {name: self.stream.uniform(*span.founders) for name, span in ranges.items()}
        return Traits({**traits.numbers, **drawn}, traits.formulas)

    def birth_time(self, column: int, age: Any, t: float) -> float:
        """Of one who has this age at t, or else its column's initial age."""
        if age is not None:
            return float(time_after(t, -checks.number(age, f"{self.names[column][0]}.age", high=limits.TIME)))
        if not self._initial_ages:
            return t
        spread = self._initial_ages[column]
        return float(time_after(t, -spread.quantile(0.0 if spread.is_one_age else self.stream.random())))

    def newcomer(self, species: Any, kind: Any, parent: Member | None, given: Mapping[str, Any]) -> Member:
        """What is not given comes from the parent, if that has the same type, or else from the file."""
        if parent is None:
            column = self.column(species, kind)
            return Member(column, self.changed(column, self.founder(column), given))
        if (
            kind is None
            and not given
            and species == self.names[parent.column][0]
            and self.breeds_true[parent.column]
        ):
            return Member(self._first[parent.column], parent.traits)
        if kind is None:
            usual = (
                self.names[column] for column in (self._drawn(self._young[parent.column]), parent.column)
            )
            kind = next((its_type for its_species, its_type in usual if its_species == species), None)
        column = self.column(species, kind)
        if self.names[column] != self.names[parent.column]:
            return Member(self._first[column], self.changed(column, self.founder(column), given))
        for name, formula in parent.traits.formulas:
            value = given.get(name)
            if type(value) is float and value == self.inputs.trait(parent, name):  # handed on unchanged
                given = {**given, name: _remembering(value, name, formula)}
        return Member(self._first[column], self.changed(column, parent.traits, given))

    def offspring(self, parent: Member) -> dict[str, Any]:
        """Draw an offspring's `type` and traits."""
        child, species, young = parent, self.species[parent.column], self._drawn(self._young[parent.column])
        if not species.mutation and young != parent.column:
            child = Member(young, self.founder(young), parent.since)
        elif species.mutation and self.stream.random() < species.mutation.probability:
            child = self._mutant(parent, species, species.mutation)
        found = {"type": self.names[child.column][1], **child.traits.numbers}
        for name, formula in child.traits.formulas:
            found[name] = _remembering(self.inputs.trait(child, name), name, formula)
        return found

    def changed(self, column: int, traits: Traits, changes: Mapping[str, Any]) -> Traits:
        """The traits with some changes, which are checked. A number replaces a formula."""
        if not changes or changes == traits.numbers:
            return traits
        species, numbers, formulas = self.species[column], dict(traits.numbers), dict(traits.formulas)
        for name, value in changes.items():
            if isinstance(value, FormulaValue) and value.trait == name and name in species.traits:
                formulas[name] = value.formula
                numbers.pop(name, None)
            elif name not in numbers or value is not numbers[name]:
                numbers[name] = _checked(species, name, value, name in numbers)
                formulas.pop(name, None)
        if formulas == dict(traits.formulas):
            return traits if numbers == traits.numbers else Traits(numbers, traits.formulas)
        uses = {
            name: [leaf.name for leaf in symbols(one) if leaf.kind == "trait"]
            for name, one in formulas.items()
        }
        return Traits(numbers, tuple((name, formulas[name]) for name in in_order(uses, species.name)))

    def _mutant(self, parent: Member, species: Species, mutation: Mutation) -> Member:
        stream, ranges, (numbers, formulas) = self.stream, species.ranges, parent.traits
        if ranges:
            if mutation.redraws:
                drawn = {name: stream.uniform(span.low, span.high) for name, span in ranges.items()}
            else:
                steps = {name: stream.gauss(numbers[name], sd) for name, sd in mutation.sd.items()}
                drawn = {name: ranges[name].reflect(value) for name, value in steps.items()}
            return Member(parent.column, Traits({**numbers, **drawn}, formulas), parent.since)
        old, types = self.community.columns[parent.column].type, len(species.types)
        new = stream.randrange(types) if mutation.redraws else self._drawn(mutation.destinations(old, types))
        column = self.column(species.name, species.types[new])
        return Member(column, self.founder(column), parent.since)


def _chances(species: Species, kind: int) -> dict[int, float]:
    """Two outcomes of `born_as` may be one column."""
    chances = defaultdict[int, float](float)
    for chance, columns in species.born_as:
        chances[columns[kind]] += chance
    return chances


def _remembering(value: float, trait: str, formula: Formula) -> FormulaValue:
    found = FormulaValue(value)
    found.trait, found.formula = trait, formula
    return found


def _checked(species: Species, name: str, value: Any, is_a_trait: bool) -> float:
    place = f"{species.name}.{name}"
    if name in species.traits:
        if name not in TRAITS:
            return checks.signed(value, place)
        return (checks.positive if TRAITS[name] is None else checks.number)(value, place)
    if is_a_trait:
        raise ModelError(f"{place}: got {shown(value)}, but the model file must give the species one")
    raise ModelError(f"{species.name}: {unknown('trait', name, [*TRAITS | dict.fromkeys(species.traits)])}")
