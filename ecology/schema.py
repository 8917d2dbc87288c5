"""The shape of the model file. Each value is checked alone here; `resolve` checks how they fit."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, Field, PlainValidator, ValidationError, model_validator

from ecology import checks, limits
from ecology.errors import ModelError, shown, unknown

FORMAT = 1

Check = Callable[[Any], Any]


def _each(check: Check, values: Any, what: str = "entry") -> list[Any]:
    checked = []
    for position, value in enumerate(checks.listed(values, "", limits.POPULATIONS), 1):
        try:
            checked.append(check(value))
        except ModelError as error:
            raise ModelError(f"{what} {position}: {error}") from None
    return checked


def _per_type(check: Check, value: Any) -> Any:
    return _each(check, value) if checks.is_list(value) else check(value)


def _trait(check: Check, value: Any) -> Any:
    if not isinstance(value, Mapping):
        return _per_type(check, value)
    if list(value) != ["uniform"]:
        stray = next((key for key in value if key != "uniform"), "")
        raise ModelError(unknown("kind of range", stray, ["uniform"]))
    ends = _each(check, value["uniform"])
    if len(ends) != 2 or ends[0] > ends[1]:
        raise ModelError(f"got {shown(ends)}, but a range must be [low, high]")
    return {"uniform": ends}


def _matrix(check: Check, value: Any) -> list[list[float]]:
    return _each(partial(_each, check), value, "row")


def _text(value: Any) -> str:
    if not isinstance(value, str):
        raise ModelError(f"got {shown(value)}, but it must be text, in quotes")
    if any(not (letter.isprintable() or letter in "\n\t\xa0\u202f\u200c\u200d") for letter in value):
        raise ModelError(f"got {shown(value)}, but text may not hold control characters")
    return str(value)


def _name(value: Any) -> str:
    is_integer = isinstance(value, int | np.integer) and not isinstance(value, bool)
    name = _text(str(checks.whole(value)) if is_integer else value)
    if not name.strip() or len(name) > 200 or "\n" in name:
        raise ModelError(f"got {shown(name)}, but a name must be one line of 1 to 200 characters")
    return name


def _flag(value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ModelError(f"got {shown(value)}, but it must be true or false")
    return bool(value)


def _destination(value: Any) -> Any:
    if not isinstance(value, str):
        return _matrix(_fraction, value)
    if value not in ("uniform", "neighbours"):
        raise ModelError(unknown("value", value, ["uniform", "neighbours"]) + ", or a matrix")
    return value


def _rate(value: Any) -> Any:
    signed = partial(checks.number, low=-limits.RATE)
    return _matrix(signed, value) if checks.is_list(value) else signed(value)


def _format(value: Any) -> int:
    if checks.whole(value, low=1) > FORMAT:
        raise ModelError(
            f"the file has format {value}, and this release reads format {FORMAT}. Upgrade lotka"
        )
    return FORMAT


def _checked(check: Callable[..., Any], *inner: Check) -> PlainValidator:
    return PlainValidator(lambda value: check(*inner, value))


_fraction = partial(checks.number, high=1)

Text = Annotated[Any, _checked(_text)]
Name = Annotated[Any, _checked(_name)]
Number = Annotated[Any, _checked(checks.number)]
Count = Annotated[Any, _checked(checks.whole)]
Fraction = Annotated[Any, _checked(_fraction)]
PerType = Annotated[Any, _checked(_per_type, checks.number)]
Trait = Annotated[Any, _checked(_trait, checks.number)]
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
        for key in given:
            if key not in cls.model_fields:
                raise ModelError(unknown("key", key, cls.model_fields))
        return {key: value for key, value in given.items() if value is not None}


class MutationTable(_Table):
    probability: Fraction
    to: Annotated[Any, _checked(_destination)] = None
    sd: dict[str, Number] | None = None


class SpeciesTable(_Table):
    types: Annotated[Any, _checked(_each, _name)] = None
    table: Text = None
    initial: PerType = None
    count: Annotated[Any, _checked(_per_type, checks.whole)] = None
    initial_unborn: PerType = None
    immigration: PerType = None
    eats: Annotated[Any, _checked(_per_type, _name)] = None
    coupled: Annotated[Any, _checked(_flag)] = None
    growth: Trait = None
    mortality: Trait = None
    crowding: Trait = None
    vulnerability: Trait = None
    nutrition: Trait = None
    attack: Trait = None
    conversion: Trait = None
    half_saturation: PositiveTrait = None
    gestation_rate: PositiveTrait = None
    mutation: MutationTable | None = None

    @model_validator(mode="before")
    @classmethod
    def _by_label(cls, given: Any) -> Any:
        """A pandas Series that is labelled with the types goes by its labels, not by its order."""
        if not (isinstance(given, Mapping) and checks.is_list(given.get("types"))):
            return given
        types, ordered = list(map(str, given["types"])), dict(given)
        for key, value in given.items():
            if hasattr(value, "reindex") and sorted(map(str, value.index)) == sorted(types):
                ordered[key] = value.rename(index=str).reindex(types)
        return ordered


class InteractionTable(_Table):
    on: Name
    by: Name
    rate: Annotated[Any, _checked(_rate)]


class InterventionTable(_Table):
    t: Annotated[Any, _checked(partial(checks.number, high=limits.TIME))]
    population: Text
    add: Number = None
    set: Number = None
    add_count: Count = None
    set_count: Count = None
    cull: Fraction = None


class ModelFile(_Table):
    format: Annotated[Any, _checked(_format)] = FORMAT
    name: Text = None
    description: Text = None
    source: Text = None
    size: Annotated[Any, _checked(partial(checks.positive, high=limits.SIZE))] = 1000.0
    t_end: Annotated[Any, _checked(partial(checks.positive, high=limits.TIME))] = 100.0
    species: dict[Name, SpeciesTable] = Field(min_length=1, max_length=limits.SPECIES)
    interactions: list[InteractionTable] | None = Field(None, max_length=limits.SPECIES**2)
    interventions: list[InterventionTable] | None = Field(None, max_length=limits.INTERVENTIONS)


_WORDING = {
    "missing": "this key is required",
    "too_short": "at least one is required",
    "dict_type": "it must be a table of keys",
    "list_type": "it must be a list of tables, each headed in double brackets",
}


def checked_document(given: object) -> dict[str, Any]:
    """The file's contents in plain Python types, or a ModelError for the first fault."""
    try:
        return ModelFile.model_validate(given).model_dump(exclude_none=True)
    except ValidationError as faults:
        fault = faults.errors(include_input=False, include_url=False)[0]
    steps = [step for step in fault["loc"] if step != "[key]"]
    place = ".".join(str(step + 1) if isinstance(step, int) else step[:80] for step in steps)
    problem = fault.get("ctx", {}).get("error") or _WORDING.get(fault["type"], fault["msg"])
    raise ModelError(f"{place}: {problem}" if place else str(problem))
