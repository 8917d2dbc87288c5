"""The forms that a value in the model file may take. Each function checks one value, and returns it plain."""

import math
import os
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from ecology.basics import checks, limits
from ecology.basics.errors import ModelError, shown, unknown
from ecology.basics.values import Labelled, keyed, label, labelled, scalar
from ecology.distributions import KINDS
from ecology.formulas.parsing import WORD, parse

Check = Callable[[Any], Any]


def each(check: Check, values: Any, what: str = "entry", most: int = limits.POPULATIONS) -> list[Any]:
    checked, labels = [], values.labels[0] if isinstance(values, Labelled) else None
    for at, value in enumerate(checks.listed(values, "", most)):
        try:
            checked.append(check(value))
        except ModelError as error:
            raise ModelError(f"{what} {shown(labels[at]) if labels else at + 1}: {error}") from None
    return checked


def _with_labels(check: Check, values: Any, what: str = "entry", most: int = limits.POPULATIONS) -> Any:
    values = labelled(values)
    checked = each(check, values, what, most)
    return Labelled(checked, *values.labels) if isinstance(values, Labelled) else checked


def per_type(check: Check, value: Any) -> Any:
    return _with_labels(check, value) if checks.is_list(value) else check(value)


def or_formula(check: Check, value: Any) -> Any:
    """A formula stays text here. `resolve` gives its names their meanings."""
    if not isinstance(value := scalar(value), str):
        return check(value)
    return parse(str(value)).text


def trait(check: Check, value: Any) -> Any:
    check = partial(or_formula, check)
    if not isinstance(value, Mapping):
        return per_type(check, value)
    for key in value:
        if key not in ("uniform", "between", "start"):
            raise ModelError(unknown("key of a range", key, ["uniform", "between", "start"]))
    if set(value) not in ({"uniform"}, {"between", "start"}):
        raise ModelError(
            "a range is either { uniform = [low, high] } or { between = [low, high], start = x }"
        )
    kind = "uniform" if "uniform" in value else "between"
    if len(ends := each(check, value[kind])) != 2:
        raise ModelError(f"got {shown(ends)}, but a range must be [low, high]")
    return {kind: ends} | ({"start": check(value["start"])} if "start" in value else {})


def lifespan(value: Any) -> float:
    """A list may need "for ever" for one type. A folder's JSON cannot hold infinity."""
    return limits.RATE if scalar(value) == math.inf else checks.positive(value)


def initial_age(value: Any) -> Any:
    """A number, a formula, the word "stable", or a uniform range."""
    if not isinstance(value, Mapping):
        return or_formula(checks.number, value)
    if list(value) != ["uniform"]:
        raise ModelError(
            f'got {shown(value)}, but it must be an age, {{ uniform = [low, high] }} or "stable"'
        )
    return trait(checks.number, value)


def word(value: Any) -> str:
    if not WORD.fullmatch(given := name(value)):
        raise ModelError(f"got {shown(given)}, but it must be one word that starts with a letter")
    return given


def growth(value: Any) -> Any:
    """A table or a Series holds fitted rates, which are net and may be negative."""
    value = labelled(value)
    return trait(checks.signed if isinstance(value, Labelled) else checks.growth, value)


def _matrix(check: Check, value: Any) -> Any:
    value = labelled(value)
    if isinstance(value, Labelled) and len(value.labels) == 1:
        value = value.values
    return _with_labels(partial(_with_labels, check), value, "row")


def text(value: Any) -> str:
    if not isinstance(value := scalar(value), str):
        raise ModelError(f"got {shown(value)}, but it must be text, in quotes")
    if any(not (letter.isprintable() or letter in "\n\t\xa0\u202f\u200c\u200d") for letter in value):
        raise ModelError(f"got {shown(value)}, but text may not hold control characters")
    return str(value)


def path(value: Any) -> str:
    return text(os.fspath(value) if isinstance(value, os.PathLike) else value)


def name(value: Any) -> str:
    if is_number := type(scalar(value)) in (int, float):
        checks.signed(value)
    given = text(label(value) if is_number else value)
    if not given.strip() or len(given) > 200 or "\n" in given:
        raise ModelError(f"got {shown(given)}, but a name must be one line of 1 to 200 characters")
    return given


def names(value: Any) -> Any:
    return each(name, value) if checks.is_list(value) else name(value)


def texts(value: Any) -> Any:
    return each(text, value) if checks.is_list(value) else text(value)


def flag(value: Any) -> bool:
    if not isinstance(value := scalar(value), bool):
        raise ModelError(f"got {shown(value)}, but it must be true or false")
    return value


def destination(value: Any) -> Any:
    if not isinstance(value := scalar(value), str):
        return _matrix(checks.fraction, value)
    if value not in ("uniform", "neighbours"):
        raise ModelError(unknown("value", value, ["uniform", "neighbours"]) + ", or a matrix")
    return value


def rate(value: Any) -> Any:
    check = partial(or_formula, checks.signed)
    return _matrix(check, value) if checks.is_list(value) else check(value)


def projection_matrix(value: Any) -> Any:
    """Rows of numbers and formulas, or the file that holds them."""
    if isinstance(value, Mapping) and list(value) == ["table"]:
        return {"table": path(value["table"])}
    if not checks.is_list(value):
        raise ModelError(f'got {shown(value)}, but it must be rows of numbers, or {{ table = "file.csv" }}')
    return _matrix(partial(or_formula, checks.signed), value)


def word_among(words: list[str], value: Any) -> str:
    if (given := text(value)) not in words:
        raise ModelError(unknown("value", given, words))
    return given


def transition_rate(value: Any) -> Any:
    """A matrix's diagonal is ignored, so it may be missing. Only the labels can tell where it is."""

    def cell(one: Any) -> Any:
        one = scalar(one)
        is_missing = one is None or (isinstance(one, float | str) and str(one).strip() in ("", "nan"))
        return math.nan if is_missing else or_formula(checks.signed, one)

    return _matrix(cell, value) if checks.is_list(value) else rate(value)


def chances(single: Check, outcome: Check, value: Any) -> Any:
    """One outcome, or a table of outcomes with their chances."""
    if checks.is_list(value := keyed(value)):
        raise ModelError(
            f"got {shown(value)}, but it must be one value, or a table such as {{ a = 0.5, b = 0.5 }}"
        )
    if not isinstance(value, Mapping):
        return single(value)
    table = {}
    for key, chance in value.items():
        try:
            table[outcome(key)] = or_formula(checks.fraction, chance)
        except ModelError as error:
            raise ModelError(f"at {shown(key)}: {error}") from None
    if len(table) < len(value):
        raise ModelError(f"got {shown(value)}, which gives one outcome twice")
    return table


def litter_size(key: Any) -> str:
    """As text, since that is what the keys of a file are."""
    return str(checks.litter(int(key) if isinstance(key, str) and key.isdecimal() and len(key) < 20 else key))


def between(value: Any) -> list[Any]:
    """A folder's JSON cannot hold infinity, so an open end becomes the greatest number allowed."""
    ends = each(lambda end: math.copysign(limits.RATE, end) if end in (math.inf, -math.inf) else end, value)
    if len(ends) != 2:
        raise ModelError(f"got {shown(value)}, but it must be [low, high]. An end may be inf or -inf")
    return each(signed, ends)


def parameter(value: Any) -> Any:
    """A number, a formula or a distribution."""
    if not isinstance(value, Mapping):
        return signed(value)
    for key in value:
        if key not in (*KINDS, "between"):
            raise ModelError(unknown("distribution", key, [*KINDS, "between"]))
    if len(kinds := [key for key in value if key in KINDS]) != 1:
        raise ModelError(f"give exactly one of {', '.join(KINDS)}, as in {{ normal = [0.6, 0.05] }}")
    if not checks.is_list(numbers := value[kinds[0]]) or len(numbers) != 2:
        raise ModelError(f"{kinds[0]}: got {shown(numbers)}, but it must be {KINDS[kinds[0]]}")
    cut = {"between": each(checks.signed, between(value["between"]))} if "between" in value else {}
    return {kinds[0]: each(checks.signed, numbers)} | cut


def draws(value: Any) -> Any:
    """A path, or else columns by their titles. `draws.py` checks those."""
    if isinstance(value, str | os.PathLike):
        return path(value)
    if not hasattr(value, "items") or getattr(value, "ndim", 2) != 2:
        raise ModelError(
            f"got {shown(value)}, but it must be a CSV file's path, a DataFrame or a dict of columns"
        )
    columns = {label(title): column for title, column in value.items()}
    if len(columns) < len(list(value.keys())):
        raise ModelError("two columns have the same name")
    return columns


signed = partial(or_formula, checks.signed)
rows = partial(_with_labels, most=limits.ROWS)
