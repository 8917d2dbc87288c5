"""A community as resolved from its file: explicit, checked and frozen."""

import copy
import html
import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ecology import variables
from ecology.basics.arrays import Array, Floats, Ints
from ecology.basics.errors import ModelError, unknown
from ecology.clocks import Delay
from ecology.formulas.evaluation import on_arrays
from ecology.formulas.tree import Formula, Reads
from ecology.observations import Observation
from ecology.pulses import Intervention
from ecology.species import Destination, RateMatrix, Species
from ecology.uncertainty import Input, Uncertainty
from ecology.variables import Measured, Variable

if TYPE_CHECKING:
    import pandas as pd


class Interaction(NamedTuple):
    """The effect of species `by` on species `on`. A single rate is a 1 × 1 matrix."""

    place: str
    on: int
    by: int
    rates: RateMatrix


class Transition(NamedTuple):
    """Members of a species change type. Both matrices have a row per origin, and may have a single one."""

    place: str
    species: int
    targets: Ints  # columns
    rates: RateMatrix
    tally: int | None = None


class Reading(NamedTuple):
    """How a community's formulas were read."""

    size: float | None = None  # what `size` stands for, if any of them uses it
    keep_names: bool = False
    # Uncertain parameters are read as their medians, as one `draw`, or `at_run_time`, through `inputs`.
    draw: tuple[float, ...] | None = None
    at_run_time: bool = False


class Column(NamedTuple):
    """One count in the state: a population's born members, or its unborn."""

    name: str
    species: int
    type: int
    unborn: bool


@dataclass(frozen=True, eq=False, repr=False)
class Community:
    """A checked, frozen model, made by `lotka.load`.

    Its public parts are `name`, `description`, `source`, the default `size`, `t_start` and `t_end`,
    `populations`, `to_dict` and `to_frame`.
    """

    name: str
    description: str
    source: str
    size: float
    t_start: float
    t_end: float
    species: tuple[Species, ...]
    interactions: tuple[Interaction, ...] = ()
    transitions: tuple[Transition, ...] = ()
    delays: tuple[Delay, ...] = ()  # of those that end at one time, the first counts
    has_clocks: bool = False  # whether anything depends on an age, or on a time in a type
    interventions: tuple[Intervention, ...] = ()  # in the file's order, and then the projections' steps
    tallies: tuple[str, ...] = ()
    observations: tuple[Observation, ...] = ()
    environment: tuple[Variable, ...] = ()
    parameters: Mapping[str, Formula] = field(default_factory=dict)  # their definitions, with `keep_names`
    uncertainty: Uncertainty | None = None  # none is left once a draw is fixed
    inputs: tuple[Input, ...] = ()
    document: dict[str, Any] = field(default_factory=dict)
    reading: Reading = field(default_factory=Reading)

    @cached_property
    def columns(self) -> tuple[Column, ...]:
        return tuple(
            Column(f"{name} (unborn)" if unborn else name, index, kind, unborn)
            for unborn in (False, True)
            for index, species in enumerate(self.species)
            if species.gestates or not unborn
            for kind, name in enumerate(species.populations)
        )

    @cached_property
    def populations(self) -> tuple[str, ...]:
        """The names along a result's `population` axis, with the unborn last."""
        return tuple(column.name for column in self.columns)

    @cached_property
    def _spans(self) -> dict[tuple[int, bool], range]:
        return {
            (column.species, column.unborn): range(at, at + len(self.species[column.species].types))
            for at, column in enumerate(self.columns)
            if column.type == 0
        }

    def born(self, species: int) -> range:
        return self._spans[species, False]

    def unborn(self, species: int) -> range:
        return self._spans.get((species, True), range(0))

    def newborn(self, species: int) -> list[Destination]:
        """The columns that a species' young enter, unless they mutate. They may start unborn."""
        if not (born_as := self.species[species].born_as):
            return [Destination(1.0, self.unborn(species) or self.born(species))]
        young = self.columns[born_as[0].columns[0]].species
        first = self.unborn(young) or self.born(young)
        return [one._replace(columns=[first[self.columns[at].type] for at in one.columns]) for one in born_as]

    @property
    def largest_litter(self) -> int:
        """The most by which one event can change a count."""
        return max(1, *(max(one.litter.sizes) for one in self.species))

    def offspring(self, species: int, parent: int) -> dict[int, float]:
        """The chance that a young enters each column, given its parent's type."""
        own, chances = self.species[species], defaultdict[int, float](float)
        for chance, columns in self.newborn(species):
            mutates = own.mutation.probability if own.mutation else 0.0
            chances[columns[parent]] += chance * (1 - mutates)
            for kind, share in (
                own.mutation.destinations(parent, len(own.types)).items() if own.mutation else ()
            ):
                chances[columns[kind]] += chance * mutates * share
        return {column: chance for column, chance in chances.items() if chance > 0}

    @cached_property
    def groups(self) -> dict[str, tuple[int, ...]]:
        """The columns, born and unborn, of each population and then of each species."""
        populations, wholes = {}, {}
        for index, species in enumerate(self.species):
            born, unborn = self.born(index), self.unborn(index)
            for kind, name in enumerate(species.populations):
                populations[name] = (born[kind], *unborn[kind : kind + 1])
            wholes[species.name] = (*born, *unborn)
        return populations | wholes

    def group(self, name: object, place: str) -> str:
        """The proper name of a population or a species; a lone type may be written in full."""
        if isinstance(name, str) and name in self.groups:
            return name
        for species in self.species:
            if name == f"{species.name}.{species.types[0]}":
                return species.name
        raise ModelError(f"{place}: {unknown('population or species', name, self.groups)}")

    @cached_property
    def continuous_traits(self) -> dict[str, tuple[int, str]]:
        """Each trait that has a range or follows a clock, as "prey.growth", with its species and its name."""
        return {
            f"{species.name}.{trait}": (index, trait)
            for index, species in enumerate(self.species)
            for trait in (*species.ranges, *species.timed)
        }

    @property
    def keeps_individuals(self) -> bool:
        """Whether the members of a population can differ, so that counting them is not enough."""
        return self.has_clocks or bool(self.continuous_traits)

    @cached_property
    def variables(self) -> dict[str, Formula]:
        """Each variable of the environment, as a formula of `now`: the time, and then the inputs."""
        return variables.formulas(
            {one.name: isinstance(one, Measured) and one.linear for one in self.environment}
        )

    @cached_property
    def typical(self) -> Floats:
        """`now` at the start, with each random variable at its mean. It stands in where no path is meant."""
        world = np.concatenate([[self.t_start], *(one.typical(self.t_start) for one in self.environment)])
        return np.concatenate([np.tile(world, 1 + len(self.projected)), np.full(len(self.inputs), np.nan)])

    @cached_property
    def projected(self) -> list[str]:
        """The species that have a projection. For each, `now` holds the world at the start of its step."""
        return [name for name, table in self.document["species"].items() if "projection" in table]

    @cached_property
    def constant_inputs(self) -> dict[tuple[str, str], int]:
        """Where in `now` each input that is no rate lies, by its place in the file and its text there."""
        numbered = enumerate(self.inputs, len(self.typical) - len(self.inputs))
        return {(one.place, one.text): at for at, one in numbered if not one.is_rate}

    @property
    def slots(self) -> list[int]:
        """Where each variable's inputs start in `now`."""
        return np.cumsum([1, *(len(one.typical(self.t_start)) for one in self.environment)])[:-1].tolist()

    def environment_at(self, now: Floats) -> Floats:
        """The variables' values along the last axis, from `now` along it."""
        values = [on_arrays(formula, lambda one: now[..., one.key]) for formula in self.variables.values()]
        return np.stack(values, -1) if values else now[..., :0]

    @cached_property
    def is_random(self) -> bool:
        """Whether the environment path differs from one replicate to the next."""
        drawn = any(not isinstance(one, Measured) for one in self.environment)
        return drawn or any(one.rate for one in self.interventions)

    @property
    def differs_by_replicate(self) -> bool:
        """Whether each replicate has an ODE of its own, by its environment path or by its parameters."""
        return self.is_random or bool(self.uncertainty)

    @cached_property
    def missed(self) -> list[int]:
        """The places of the interventions that are over before `t_start`, and so never happen."""
        return [at for at, one in enumerate(self.interventions) if one.last < self.t_start]

    @property
    def always_missed(self) -> list[int]:
        """Those of them that no draw of the parameters could move."""
        return [at for at in self.missed if not self.interventions[at].is_uncertain]

    @cached_property
    def rates_change(self) -> bool:
        """Whether some rate of individuals reads the time or the environment."""
        matrices = [
            *(one.immigration for one in self.species),
            *(one.rates for one in self.interactions),
            *(one.rates for one in self.transitions),
        ]
        traits = [own for one in self.species for own in one.variants]
        return any(formula.reads & Reads.TIME for pairs in (*matrices, *traits) for _, formula in pairs)

    @property
    def counted(self) -> list[str]:
        """The populations, and then the tallies under names that cannot be taken for those."""
        return [*self.populations, *(f"{name} (tally)" for name in self.tallies)]

    def species_totals(self, values: Array) -> Array:
        """Sum the last axis, of populations, over each species' born members."""
        spans = map(self.born, range(len(self.species)))
        return np.stack([values[..., span.start : span.stop].sum(-1) for span in spans], axis=-1)

    def to_dict(self) -> dict[str, Any]:
        """The model in the shape of its file, with any tables read in. `lotka.load` takes it back."""
        return copy.deepcopy(dict(self.document))

    def to_frame(self) -> "pd.DataFrame":
        """A row per population, with its start and every trait that the file sets."""
        import pandas as pd

        rows = {}
        for species in self.species:
            given = self.document["species"][species.name]
            columns: dict[str, Any] = {"count" if species.start_is_count else "initial": species.start}
            written = given | given.get("traits", {})
            for key in filter(written.__contains__, (*species.traits, "immigration")):
                cells = (
                    written[key] if isinstance(written[key], list) else [written[key]] * len(species.types)
                )
                columns[key] = [str(species.ranges[key])] if key in species.ranges else cells
            for kind, name in enumerate(species.populations):
                rows[name] = {key: values[kind] for key, values in columns.items()}
        return pd.DataFrame.from_dict(rows, orient="index").reindex(list(rows)).rename_axis("population")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Community) and is_same_model(self.document, other.document)

    def __hash__(self) -> int:
        return hash(self.populations)

    def __repr__(self) -> str:
        return f"<Community {self.name!r}: {', '.join(species.name for species in self.species)}>"

    def _repr_html_(self) -> str:
        return f"<b>{html.escape(self.name)}</b>{self.to_frame().to_html(na_rep='', max_rows=24)}"


def is_same_model(first: Mapping[str, Any], second: Mapping[str, Any]) -> bool:
    """Whether two documents give the same results. Dicts ignore their order, and results do not."""

    def order(document: Mapping[str, Any]) -> list[list[str]]:
        species = document["species"]
        traits = (list(table.get("traits", ())) for table in species.values())
        return [list(species), list(document.get("environment", ())), *traits]

    return first == second and order(first) == order(second)


def nearest_count(individuals: float) -> int:
    """Round half up, after mending float error: 0.145 × 100 is 14.5, not 14.499999999999998."""
    return math.floor(float(f"{individuals:.15g}") + 0.5)
