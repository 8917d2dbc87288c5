"""The shape of the model file. Each value is checked alone here; `resolve` checks how they fit."""

import math
import os
from collections.abc import Callable, Mapping
from functools import partial
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, Field, PlainValidator, ValidationError, model_validator

from ecology.basics import checks, limits
from ecology.basics.errors import ModelError, shown, unknown
from ecology.basics.values import Labelled, keyed, label, labelled, scalar
from ecology.distributions import KINDS
from ecology.files.wishes import hint_for
from ecology.formulas.parsing import WORD, parse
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

Check = Callable[[Any], Any]


def _each(check: Check, values: Any, what: str = "entry", most: int = limits.POPULATIONS) -> list[Any]:
    checked, labels = [], values.labels[0] if isinstance(values, Labelled) else None
    for at, value in enumerate(checks.listed(values, "", most)):
        try:
            checked.append(check(value))
        except ModelError as error:
            raise ModelError(f"{what} {shown(labels[at]) if labels else at + 1}: {error}") from None
    return checked


def _with_labels(check: Check, values: Any, what: str = "entry", most: int = limits.POPULATIONS) -> Any:
    values = labelled(values)
    checked = _each(check, values, what, most)
    return Labelled(checked, *values.labels) if isinstance(values, Labelled) else checked


def _per_type(check: Check, value: Any) -> Any:
    return _with_labels(check, value) if checks.is_list(value) else check(value)


def _or_formula(check: Check, value: Any) -> Any:
    """A formula stays text here. `resolve` gives its names their meanings."""
    if not isinstance(value := scalar(value), str):
        return check(value)
    return parse(str(value)).text


def _trait(check: Check, value: Any) -> Any:
    check = partial(_or_formula, check)
    if not isinstance(value, Mapping):
        return _per_type(check, value)
    for key in value:
        if key not in ("uniform", "between", "start"):
            raise ModelError(unknown("key of a range", key, ["uniform", "between", "start"]))
    if set(value) not in ({"uniform"}, {"between", "start"}):
        raise ModelError(
            "a range is either { uniform = [low, high] } or { between = [low, high], start = x }"
        )
    kind = "uniform" if "uniform" in value else "between"
    if len(ends := _each(check, value[kind])) != 2:
        raise ModelError(f"got {shown(ends)}, but a range must be [low, high]")
    return {kind: ends} | ({"start": check(value["start"])} if "start" in value else {})


def _lifespan(value: Any) -> float:
    """A list may need "for ever" for one type. A folder's JSON cannot hold infinity."""
    return limits.RATE if scalar(value) == math.inf else checks.positive(value)


def _initial_age(value: Any) -> Any:
    """A number, a formula, the word "stable", or a uniform range."""
    if not isinstance(value, Mapping):
        return _or_formula(checks.number, value)
    if list(value) != ["uniform"]:
        raise ModelError(
            f'got {shown(value)}, but it must be an age, {{ uniform = [low, high] }} or "stable"'
        )
    return _trait(checks.number, value)


def _word(value: Any) -> str:
    if not WORD.fullmatch(name := _name(value)):
        raise ModelError(f"got {shown(name)}, but it must be one word that starts with a letter")
    return name


def _own_trait(value: Any) -> str:
    name = _word(value)
    if name in SpeciesTable.model_fields.keys() - NEWER_KEYS or name in _TAKEN or name.startswith("_"):
        raise ModelError(
            f"a species' key, a result's column or an agent's attribute is called {name}. Rename it"
        )
    return name


def _growth(value: Any) -> Any:
    """A table or a Series holds fitted rates, which are net and may be negative."""
    value = labelled(value)
    return _trait(checks.signed if isinstance(value, Labelled) else checks.growth, value)


def _matrix(check: Check, value: Any) -> Any:
    value = labelled(value)
    if isinstance(value, Labelled) and len(value.labels) == 1:
        value = value.values
    return _with_labels(partial(_with_labels, check), value, "row")


def _text(value: Any) -> str:
    if not isinstance(value := scalar(value), str):
        raise ModelError(f"got {shown(value)}, but it must be text, in quotes")
    if any(not (letter.isprintable() or letter in "\n\t\xa0\u202f\u200c\u200d") for letter in value):
        raise ModelError(f"got {shown(value)}, but text may not hold control characters")
    return str(value)


def _path(value: Any) -> str:
    return _text(os.fspath(value) if isinstance(value, os.PathLike) else value)


def _name(value: Any) -> str:
    if is_number := type(scalar(value)) in (int, float):
        checks.signed(value)
    name = _text(label(value) if is_number else value)
    if not name.strip() or len(name) > 200 or "\n" in name:
        raise ModelError(f"got {shown(name)}, but a name must be one line of 1 to 200 characters")
    return name


def _names(value: Any) -> Any:
    return _each(_name, value) if checks.is_list(value) else _name(value)


def _texts(value: Any) -> Any:
    return _each(_text, value) if checks.is_list(value) else _text(value)


def _flag(value: Any) -> bool:
    if not isinstance(value := scalar(value), bool):
        raise ModelError(f"got {shown(value)}, but it must be true or false")
    return value


def _destination(value: Any) -> Any:
    if not isinstance(value := scalar(value), str):
        return _matrix(checks.fraction, value)
    if value not in ("uniform", "neighbours"):
        raise ModelError(unknown("value", value, ["uniform", "neighbours"]) + ", or a matrix")
    return value


def _rate(value: Any) -> Any:
    check = partial(_or_formula, checks.signed)
    return _matrix(check, value) if checks.is_list(value) else check(value)


def _projection_matrix(value: Any) -> Any:
    """Rows of numbers and formulas, or the file that holds them."""
    if isinstance(value, Mapping) and list(value) == ["table"]:
        return {"table": _path(value["table"])}
    if not checks.is_list(value):
        raise ModelError(f'got {shown(value)}, but it must be rows of numbers, or {{ table = "file.csv" }}')
    return _matrix(partial(_or_formula, checks.signed), value)


def _word_among(words: list[str], value: Any) -> str:
    if (word := _text(value)) not in words:
        raise ModelError(unknown("value", word, words))
    return word


def _transition_rate(value: Any) -> Any:
    """A matrix's diagonal is ignored, so it may be missing. Only the labels can tell where it is."""

    def cell(one: Any) -> Any:
        one = scalar(one)
        is_missing = one is None or (isinstance(one, float | str) and str(one).strip() in ("", "nan"))
        return math.nan if is_missing else _or_formula(checks.signed, one)

    return _matrix(cell, value) if checks.is_list(value) else _rate(value)


def _chances(single: Check, outcome: Check, value: Any) -> Any:
    """One outcome, or a table of outcomes with their chances."""
    if checks.is_list(value := keyed(value)):
        raise ModelError(
            f"got {shown(value)}, but it must be one value, or a table such as {{ a = 0.5, b = 0.5 }}"
        )
    if not isinstance(value, Mapping):
        return single(value)
    chances = {}
    for key, chance in value.items():
        try:
            chances[outcome(key)] = _or_formula(checks.fraction, chance)
        except ModelError as error:
            raise ModelError(f"at {shown(key)}: {error}") from None
    if len(chances) < len(value):
        raise ModelError(f"got {shown(value)}, which gives one outcome twice")
    return chances


def _litter_size(key: Any) -> str:
    """As text, since that is what the keys of a file are."""
    return str(checks.litter(int(key) if isinstance(key, str) and key.isdecimal() and len(key) < 20 else key))


def _between(value: Any) -> list[Any]:
    """A folder's JSON cannot hold infinity, so an open end becomes the greatest number allowed."""
    ends = _each(lambda end: math.copysign(limits.RATE, end) if end in (math.inf, -math.inf) else end, value)
    if len(ends) != 2:
        raise ModelError(f"got {shown(value)}, but it must be [low, high]. An end may be inf or -inf")
    return _each(_signed, ends)


def _parameter(value: Any) -> Any:
    """A number, a formula or a distribution."""
    if not isinstance(value, Mapping):
        return _signed(value)
    for key in value:
        if key not in (*KINDS, "between"):
            raise ModelError(unknown("distribution", key, [*KINDS, "between"]))
    if len(kinds := [key for key in value if key in KINDS]) != 1:
        raise ModelError(f"give exactly one of {', '.join(KINDS)}, as in {{ normal = [0.6, 0.05] }}")
    if not checks.is_list(numbers := value[kinds[0]]) or len(numbers) != 2:
        raise ModelError(f"{kinds[0]}: got {shown(numbers)}, but it must be {KINDS[kinds[0]]}")
    between = {"between": _each(checks.signed, _between(value["between"]))} if "between" in value else {}
    return {kinds[0]: _each(checks.signed, numbers)} | between


def _draws(value: Any) -> Any:
    """A path, or else columns by their titles. `draws.py` checks those."""
    if isinstance(value, str | os.PathLike):
        return _path(value)
    if not hasattr(value, "items") or getattr(value, "ndim", 2) != 2:
        raise ModelError(
            f"got {shown(value)}, but it must be a CSV file's path, a DataFrame or a dict of columns"
        )
    columns = {label(title): column for title, column in value.items()}
    if len(columns) < len(list(value.keys())):
        raise ModelError("two columns have the same name")
    return columns


def _format(value: Any) -> int:
    if checks.whole(value, low=1) > FORMAT:
        raise ModelError(
            f"the file has format {value}, and this release reads format {FORMAT}. Upgrade lotka"
        )
    return FORMAT


def _checked(check: Callable[..., Any], *inner: Any) -> PlainValidator:
    return PlainValidator(lambda value: check(*inner, value))


_signed = partial(_or_formula, checks.signed)
_rows = partial(_with_labels, most=limits.ROWS)

Text = Annotated[Any, _checked(_text)]
File = Annotated[Any, _checked(_path)]
Name = Annotated[Any, _checked(_name)]
Number = Annotated[Any, _checked(_or_formula, checks.number)]
Count = Annotated[Any, _checked(_or_formula, checks.whole)]
Fraction = Annotated[Any, _checked(_or_formula, checks.fraction)]
Time = Annotated[Any, _checked(_or_formula, checks.time)]
Positive = Annotated[Any, _checked(_or_formula, checks.positive)]
Numbers = Annotated[Any, _checked(_each, _signed)]
PerType = Annotated[Any, _checked(_per_type, partial(_or_formula, checks.number))]
Trait = Annotated[Any, _checked(_trait, checks.number)]
OwnTraits = dict[Annotated[Any, _checked(_own_trait)], Annotated[Any, _checked(_trait, checks.signed)]]
Parameters = dict[Annotated[Any, _checked(_word)], Annotated[Any, _checked(_parameter)]]
PositiveTrait = Annotated[Any, _checked(_trait, checks.positive)]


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
    to: Annotated[Any, _checked(_destination)] = None
    sd: Annotated[dict[str, Number] | None, BeforeValidator(keyed)] = None


class ProjectionTable(_Table):
    survival: Annotated[Any, _checked(_projection_matrix)] = None
    fertility: Annotated[Any, _checked(_projection_matrix)] = None
    matrix: Annotated[Any, _checked(_projection_matrix)] = None
    offspring: Annotated[Any, _checked(_names)] = None
    every: Positive = None
    since: Annotated[Any, _checked(checks.time)] = None
    breeders: Annotated[Any, _checked(_word_among, ["all", "survivors"])] = None


class SpeciesTable(_Table):
    types: Annotated[Any, _checked(_each, _name)] = None
    table: File = None
    initial: PerType = None
    count: Annotated[Any, _checked(_per_type, partial(_or_formula, checks.whole))] = None
    initial_unborn: PerType = None
    immigration: PerType = None
    eats: Annotated[Any, _checked(_names)] = None
    coupled: Annotated[Any, _checked(_flag)] = None
    growth: Annotated[Any, _checked(_growth)] = None
    mortality: Trait = None
    crowding: Trait = None
    vulnerability: Trait = None
    nutrition: Trait = None
    attack: Trait = None
    conversion: Trait = None
    half_saturation: PositiveTrait = None
    gestation_rate: PositiveTrait = None
    gestation_time: PerType = None
    initial_age: Annotated[Any, _checked(_per_type, _initial_age)] = None
    lifespan: Annotated[Any, _checked(_per_type, partial(_or_formula, _lifespan))] = None
    traits: OwnTraits | None = Field(None, max_length=limits.OWN_TRAITS)
    mutation: MutationTable | None = None
    born_as: Annotated[Any, _checked(_chances, _name, _name)] = None
    litter: Annotated[Any, _checked(_chances, partial(_or_formula, checks.litter), _litter_size)] = None
    projection: ProjectionTable | None = None


class InteractionTable(_Table):
    on: Name
    by: Name
    rate: Annotated[Any, _checked(_rate)] = None
    table: File = None


class TransitionTable(_Table):
    origin: Text = Field(None, alias="from")
    to: Text = None
    within: Name = None
    rate: Annotated[Any, _checked(_transition_rate)] = None
    after: Number = None
    at_age: Number = None
    table: File = None
    tally: Name = None


class InterventionTable(_Table):
    t: Time = None
    every: Positive = None
    until: Time = None
    rate: Number = None
    population: Annotated[Any, _checked(_texts)]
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
    states: Annotated[Any, _checked(partial(_each, most=limits.STATES), _signed)] = None
    switch: Annotated[Any, _checked(_transition_rate)] = None
    start: Annotated[Any, _checked(_signed)] = None
    every: Positive = None
    since: Annotated[Any, _checked(checks.time)] = None
    normal: Numbers = None
    uniform: Numbers = None
    lognormal: Numbers = None
    beta: Numbers = None
    loguniform: Numbers = None
    between: Annotated[Any, _checked(_between)] = None
    choice: Numbers = None
    correlation: Annotated[Any, _checked(_or_formula, checks.correlation)] = None
    table: File = None
    t: Annotated[Any, _checked(_rows, checks.time)] = None
    values: Annotated[Any, _checked(_rows, _signed)] = None
    interpolate: Annotated[Any, _checked(_word_among, ["hold", "linear"])] = None


class ObservationTable(_Table):
    of: Name = None
    error: Annotated[Any, _checked(_word_among, list(ERRORS))] = None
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
    draws: Annotated[Any, _checked(_draws)] = None
    environment: dict[Annotated[Any, _checked(_word)], VariableTable] | None = Field(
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
