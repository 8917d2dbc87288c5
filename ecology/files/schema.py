"""The tables and keys of the model file. Each value is checked alone; `resolve` checks how they fit."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, Field, PlainValidator, ValidationError, model_validator

from ecology.basics import checks, limits
from ecology.basics.errors import ModelError, shown, unknown
from ecology.basics.values import keyed
from ecology.files import forms
from ecology.files.wishes import hint_for
from ecology.observations import ERRORS

FORMAT = 1

# Released models may have their own traits, parameters and columns with the names of these keys.
NEWER_KEYS = {"litter", "draws", "projection", "initial_age", "lifespan", "gestation_time", "observations"}

# The columns of results, and the attributes of an agent, which an own trait would hide.
_TAKEN = frozenset(
    """replicate id population parent origin conception_time birth_time death_time cause time status trait
    size model unique_id pos random rng scenario species type unborn inherit on_birth on_death remove
    step advance create_agents from_dataframe was_registered""".split()  # noqa: SIM905
)


def _own_trait(value: Any) -> str:
    name = forms.word(value)
    if name in SpeciesTable.model_fields.keys() - NEWER_KEYS or name in _TAKEN or name.startswith("_"):
        raise ModelError(
            f"a species' key, a result's column or an agent's attribute is called {name}. Rename it"
        )
    return name


def _format(value: Any) -> int:
    if checks.whole(value, low=1) > FORMAT:
        raise ModelError(
            f"the file has format {value}, and this release reads format {FORMAT}. Upgrade lotka"
        )
    return FORMAT


def _checked(check: Callable[..., Any], *inner: Any) -> PlainValidator:
    return PlainValidator(lambda value: check(*inner, value))


Text = Annotated[Any, _checked(forms.text)]
File = Annotated[Any, _checked(forms.path)]
Name = Annotated[Any, _checked(forms.name)]
Number = Annotated[Any, _checked(forms.or_formula, checks.number)]
Count = Annotated[Any, _checked(forms.or_formula, checks.whole)]
Fraction = Annotated[Any, _checked(forms.or_formula, checks.fraction)]
Time = Annotated[Any, _checked(forms.or_formula, checks.time)]
Positive = Annotated[Any, _checked(forms.or_formula, checks.positive)]
Numbers = Annotated[Any, _checked(forms.each, forms.signed)]
PerType = Annotated[Any, _checked(forms.per_type, partial(forms.or_formula, checks.number))]
Trait = Annotated[Any, _checked(forms.trait, checks.number)]
OwnTraits = dict[Annotated[Any, _checked(_own_trait)], Annotated[Any, _checked(forms.trait, checks.signed)]]
Parameters = dict[Annotated[Any, _checked(forms.word)], Annotated[Any, _checked(forms.parameter)]]
PositiveTrait = Annotated[Any, _checked(forms.trait, checks.positive)]


class _Table(BaseModel):
    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            raise ModelError(f"got {shown(given)}, but it must be a table of keys")
        if "format" in given and "format" in cls.model_fields:  # a newer file's keys are no mistake
            try:
                _format(given["format"])
            except ModelError as error:
                raise ModelError(f"format: {error}") from None
        allowed = [field.alias or name for name, field in cls.model_fields.items()]
        for key in given:
            if key not in allowed:
                raise ModelError(unknown("key", key, allowed, hint_for(key) * (cls in _WISHED_IN)))
        return {key: value for key, value in given.items() if value is not None}


class MutationTable(_Table):
    probability: Fraction
    to: Annotated[Any, _checked(forms.destination)] = None
    sd: Annotated[dict[str, Number] | None, BeforeValidator(keyed)] = None


class ProjectionTable(_Table):
    survival: Annotated[Any, _checked(forms.projection_matrix)] = None
    fertility: Annotated[Any, _checked(forms.projection_matrix)] = None
    matrix: Annotated[Any, _checked(forms.projection_matrix)] = None
    offspring: Annotated[Any, _checked(forms.names)] = None
    every: Positive = None
    since: Annotated[Any, _checked(checks.time)] = None
    breeders: Annotated[Any, _checked(forms.word_among, ["all", "survivors"])] = None


class SpeciesTable(_Table):
    types: Annotated[Any, _checked(forms.each, forms.name)] = None
    table: File = None
    initial: PerType = None
    count: Annotated[Any, _checked(forms.per_type, partial(forms.or_formula, checks.whole))] = None
    initial_unborn: PerType = None
    immigration: PerType = None
    eats: Annotated[Any, _checked(forms.names)] = None
    coupled: Annotated[Any, _checked(forms.flag)] = None
    growth: Annotated[Any, _checked(forms.growth)] = None
    mortality: Trait = None
    crowding: Trait = None
    vulnerability: Trait = None
    nutrition: Trait = None
    attack: Trait = None
    conversion: Trait = None
    half_saturation: PositiveTrait = None
    gestation_rate: PositiveTrait = None
    gestation_time: PerType = None
    initial_age: Annotated[Any, _checked(forms.per_type, forms.initial_age)] = None
    lifespan: Annotated[Any, _checked(forms.per_type, partial(forms.or_formula, forms.lifespan))] = None
    traits: OwnTraits | None = Field(None, max_length=limits.OWN_TRAITS)
    mutation: MutationTable | None = None
    born_as: Annotated[Any, _checked(forms.chances, forms.name, forms.name)] = None
    litter: Annotated[
        Any, _checked(forms.chances, partial(forms.or_formula, checks.litter), forms.litter_size)
    ] = None
    projection: ProjectionTable | None = None


class InteractionTable(_Table):
    on: Name
    by: Name
    rate: Annotated[Any, _checked(forms.rate)] = None
    table: File = None


class TransitionTable(_Table):
    origin: Text = Field(None, alias="from")
    to: Text = None
    within: Name = None
    rate: Annotated[Any, _checked(forms.transition_rate)] = None
    after: Number = None
    at_age: Number = None
    table: File = None
    tally: Name = None


class InterventionTable(_Table):
    t: Time = None
    every: Positive = None
    until: Time = None
    rate: Number = None
    population: Annotated[Any, _checked(forms.texts)]
    add: Number = None
    set: Number = None
    add_count: Count = None
    set_count: Count = None
    remove: Number = None
    remove_count: Count = None
    cull: Fraction = None
    move: Fraction = None
    to: Text = None
    tally: Name = None


class VariableTable(_Table):
    states: Annotated[Any, _checked(partial(forms.each, most=limits.STATES), forms.signed)] = None
    switch: Annotated[Any, _checked(forms.transition_rate)] = None
    start: Annotated[Any, _checked(forms.signed)] = None
    every: Positive = None
    since: Annotated[Any, _checked(checks.time)] = None
    normal: Numbers = None
    uniform: Numbers = None
    lognormal: Numbers = None
    beta: Numbers = None
    loguniform: Numbers = None
    between: Annotated[Any, _checked(forms.between)] = None
    choice: Numbers = None
    correlation: Annotated[Any, _checked(forms.or_formula, checks.correlation)] = None
    table: File = None
    t: Annotated[Any, _checked(forms.rows, checks.time)] = None
    values: Annotated[Any, _checked(forms.rows, forms.signed)] = None
    interpolate: Annotated[Any, _checked(forms.word_among, ["hold", "linear"])] = None


class ObservationTable(_Table):
    of: Name = None
    error: Annotated[Any, _checked(forms.word_among, list(ERRORS))] = None
    scale: Positive = None
    sd: Positive = None
    dispersion: Positive = None


class ModelFile(_Table):
    format: Annotated[Any, _checked(_format)] = FORMAT
    name: Text = None
    description: Text = None
    source: Text = None
    size: Annotated[Any, _checked(partial(checks.positive, high=limits.SIZE))] = 1000.0
    t_start: Annotated[Any, _checked(checks.time)] = None
    t_end: Annotated[Any, _checked(checks.time)] = None
    parameters: Annotated[Parameters | None, BeforeValidator(keyed)] = Field(
        None, max_length=limits.PARAMETERS
    )
    draws: Annotated[Any, _checked(forms.draws)] = None
    environment: dict[Annotated[Any, _checked(forms.word)], VariableTable] | None = Field(
        None, max_length=limits.VARIABLES
    )
    species: dict[Name, SpeciesTable] = Field(min_length=1, max_length=limits.SPECIES)
    interactions: list[InteractionTable] | None = Field(None, max_length=limits.SPECIES**2)
    transitions: list[TransitionTable] | None = Field(None, max_length=limits.SPECIES**2)
    interventions: list[InterventionTable] | None = Field(None, max_length=limits.INTERVENTIONS)
    observations: dict[Name, ObservationTable] | None = Field(None, max_length=limits.SPECIES)


_WISHED_IN = (ModelFile, SpeciesTable, TransitionTable)
_WORDING = {
    "missing": "this key is required",
    "too_short": "at least one is required",
    "dict_type": "it must be a table of names and values, as in {name = 0.1}",
    "list_type": "it must be a list of tables, each headed in double brackets",
}


def checked_document(given: object) -> dict[str, Any]:
    """The file's contents in plain Python types and `Labelled`, or a ModelError for the first fault."""
    try:
        return ModelFile.model_validate(given).model_dump(exclude_none=True, by_alias=True)
    except ValidationError as faults:
        fault = faults.errors(include_input=False, include_url=False)[0]
    steps = [step for step in fault["loc"] if step != "[key]"]
    place = ".".join(str(step + 1) if isinstance(step, int) else step[:80] for step in steps)
    problem = fault.get("ctx", {}).get("error") or _WORDING.get(fault["type"], fault["msg"])
    raise ModelError(f"{place}: {problem}" if place else str(problem))
