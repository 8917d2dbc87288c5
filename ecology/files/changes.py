"""Change one key of a model, named by a dotted path such as `prey.growth` or `prey.kiwi.growth`."""

import numbers
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ecology.basics import checks
from ecology.basics.errors import ModelError, shown, unknown
from ecology.basics.values import Labelled, entries, labelled, scalar
from ecology.files.assembly import Document
from ecology.files.draws import words_in
from ecology.files.environment import KINDS
from ecology.files.interventions import ACTIONS
from ecology.files.labels import Axis, column_in_order
from ecology.files.schema import NEWER_KEYS, ModelFile, SpeciesTable, VariableTable
from ecology.files.species import PER_TYPE_KEYS, Table
from ecology.files.tables import read_species
from ecology.files.text import table_path
from ecology.species import TRAITS

_NUMERIC = ("size", "t_start", "t_end")
# Setting one key of such a set replaces the others.
_ALTERNATIVES = (
    ("initial", "count"),
    ("rate", "table"),
    ("rate", "after", "at_age"),
    ("gestation_rate", "gestation_time"),
    tuple(ACTIONS),
    *(("rate", timing) for timing in ("t", "every", "until")),
)


def change(document: Document, key: object, value: Any) -> None:
    """Set a key of a checked document, in place."""
    if not isinstance(key, str):
        raise ModelError(f"got the key {shown(key)}, but it must be text, such as 'prey.growth'")
    parameters, drawn = document.get("parameters") or {}, document.get("draws")
    drawn = drawn if isinstance(drawn, dict) else {}
    # A parameter may be called `source` or `format`. Only a number tells it from the file's key.
    is_number = isinstance(scalar(value), numbers.Real) or key in NEWER_KEYS
    is_parameter = key in parameters | drawn and key not in _NUMERIC and is_number
    if key in ModelFile.model_fields and not is_parameter:
        document[key] = value
        return
    environment = document.get("environment", {})
    for name, table in environment.items():
        for prefix in (f"environment.{name}.", *[f"{name}."] * (name not in document["species"])):
            if key.startswith(prefix) and key.removeprefix(prefix) in VariableTable.model_fields:
                _change_variable(table, key.removeprefix(prefix), value)
                return
    # Names may hold dots themselves, so match the longest one first.
    for name in sorted(document["species"], key=len, reverse=True):
        for prefix in (f"{name}.", f"species.{name}."):
            if key.startswith(prefix):
                _change_species(
                    document["species"][name], document.axis(name), key.removeprefix(prefix), value, key
                )
                return
    if (name := key.removeprefix("parameters.")) in parameters | drawn:
        document["parameters"] = {**parameters, name: value}
        if drawn.pop(name, None) and not drawn.keys() & words_in(document | {"draws": None}):
            del document["draws"]
        return
    section, *steps = key.split(".")
    if section == "environment" and len(steps) == 1 and isinstance(value, Mapping):
        document["environment"] = {**environment, steps[0]: dict(value)}
        return
    if section == "observations" and len(steps) > 1:
        document.setdefault(section, {}).setdefault(".".join(steps[:-1]), {})[steps[-1]] = value
        return
    if section == "environment" or section in environment:
        paths = [f"environment.{name}.{field}" for name, table in environment.items() for field in table]
        raise ModelError(unknown("key", key, paths))
    if section not in ("interactions", "transitions", "interventions") or len(steps) != 2:
        known = [f"{name}.{field}" for name, table in document["species"].items() for field in table]
        known += [f"{name}.{field}" for name, table in environment.items() for field in table]
        raise ModelError(unknown("key", name, [*parameters, *drawn, *_NUMERIC, *known]))
    tables = {str(position): table for position, table in enumerate(document.get(section, ()), 1)}
    if steps[0] not in tables:
        raise ModelError(f"{key}: {unknown('position', steps[0], tables)}")
    _set(tables[steps[0]], steps[1], value)


def _set(table: Table, key: str, value: Any) -> None:
    for alternatives in _ALTERNATIVES:
        if key in alternatives and value is not None:
            for other in alternatives:
                table.pop(other, None)
    if key in ACTIONS and key != "move" and value is not None:
        table.pop("to", None)
    table[key] = value


def _change_variable(table: Table, key: str, value: Any) -> None:
    """A key that a kind of variable needs replaces those that cannot go with it."""
    if value is not None and (kinds := [needed | optional for needed, optional in KINDS if key in needed]):
        for other in table.keys() - set[str]().union(*kinds):
            del table[other]
    table[key] = value


def _change_species(table: Table, axis: Axis, path: str, value: Any, place: str) -> None:
    kind, _, field = path.rpartition(".")
    types, own = axis.types, table.get("traits", {})
    if path == "table" and isinstance(value, str | os.PathLike):
        for key, column in read_species(table_path(Path(), os.fspath(value))).items():
            if key != "types" or not axis.named:
                _set(table, key, table.get(key, {}) | column if key == "traits" else column)
    elif kind in types and field in own:
        _change_type(own, axis, kind, field, value, place)
    elif kind in types and field in PER_TYPE_KEYS:
        _change_type(table, axis, kind, field, value, place)
    elif path.partition(".")[0] in own:
        _change_key(own, path, value, place)
    elif not kind and own and field not in SpeciesTable.model_fields:
        raise ModelError(f"{place}: {unknown('key', field, [*own, *SpeciesTable.model_fields])}")
    elif not kind:
        _set(table, field, value)
    elif kind in types:
        raise ModelError(f"{place}: {unknown('key of a type', field, [*PER_TYPE_KEYS, *own])}")
    elif path.partition(".")[0] in SpeciesTable.model_fields:
        _change_key(table, path, value, place)
    else:
        raise ModelError(f"{place}: {unknown('type', kind, [*types, *own, 'mutation'])}")


def _change_key(table: Table, path: str, value: Any, place: str) -> None:
    *steps, field = path.split(".")
    for step in steps:
        table = table.setdefault(step, {})
        if not isinstance(table, dict):
            raise ModelError(f"{place}: `{step}` has no keys. For one type, write species.type.{step}")
    table[field] = value


def _change_type(table: Table, axis: Axis, kind: str, field: str, value: Any, place: str) -> None:
    current = labelled(
        table.get(field, 0.0 if field in ("immigration", "initial_age") else TRAITS.get(field))
    )
    if current is None:
        raise ModelError(f"{place}: the species has no `{field}`. Set it for all types first")
    ordered = column_in_order(current, axis, place)
    values = entries(ordered) if checks.is_list(ordered) else [current] * len(axis.types)
    if len(values) != len(axis.types):
        raise ModelError(
            f"{place}: `{field}` has {len(values)} values, but there are {len(axis.types)} types"
        )
    is_net = field == "growth" and isinstance(current, Labelled)  # the others' rates may stay negative
    values[axis.types.index(kind)] = (
        checks.growth(value, place) if is_net and not isinstance(value, str) else value
    )
    table[field] = Labelled(values, None) if is_net else values
