"""Bring users' own data into a model: read its tables, follow its labels, and split its net growth rates."""

import copy
import hashlib
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ecology.basics import checks, limits
from ecology.basics.errors import ModelError, warn
from ecology.basics.values import Labelled, label
from ecology.files.cells import is_number
from ecology.files.draws import take_in_draws
from ecology.files.labels import Axis, column_in_order, matrix_in_order
from ecology.files.matrices import read_matrix
from ecology.files.resolve import DEFAULT_SPAN
from ecology.files.schema import ModelFile, checked_document
from ecology.files.series import read_series
from ecology.files.species import PER_TYPE_KEYS, Table, check_distinct, check_shape, species_index, type_names
from ecology.files.tables import read_species
from ecology.files.text import table_path
from ecology.pulses import ROUNDED_ONE


class Document(dict[str, Any]):
    """A model in the shape of its file. It remembers what a later change must know of the data behind it."""

    def __init__(self, keys: Mapping[str, Any]) -> None:
        self.is_open_ended = "t_end" not in keys  # then the end follows `t_start`
        if "t_start" not in keys:
            keys = {**keys, "t_end": checks.positive(keys.get("t_end", DEFAULT_SPAN), "t_end", limits.TIME)}
        super().__init__({key: keys[key] for key in ModelFile.model_fields if key in keys})
        self.aliases: dict[str, list[str]] = {}
        self.net: dict[str, Table] = {}  # `growth` and `mortality` as given, where some growth was negative

    @cached_property
    def text(self) -> str:
        """A digest of all of it, in its own order."""
        return hashlib.sha256(repr(self).encode()).hexdigest()

    def as_given(self) -> "Document":
        """A copy to change, in which net growth rates are not yet split."""
        given = copy.deepcopy(self)
        if given.is_open_ended:
            given.pop("t_end", None)
        for name, rates in given.net.items():
            del given["species"][name]["mortality"]
            given["species"][name] |= rates | {"growth": Labelled(rates["growth"], None)}
        return given

    def axis(self, name: str) -> Axis:
        table = self["species"][name]
        types, named, aliases = type_names(table), "types" in table, self.aliases.get(name, [])
        return Axis(name, types, named, aliases if not named and len(aliases) == len(types) else [])


def assemble(given: Mapping[str, Any], folder: Path) -> Document:
    """A checked document of plain values. The paths of its tables start from `folder`."""
    keys = checked_document(given)
    tabled = {name: table for name, table in keys["species"].items() if "table" in table}
    for name, table in tabled.items():
        columns = read_species(table_path(folder, table.pop("table")))
        own, given_own = columns.pop("traits", {}), table.get("traits", {})
        for key in [*(columns.keys() & table.keys()) - {"types"}, *(own.keys() & given_own.keys())]:
            raise ModelError(f"species.{name}.{key}: this is given both here and in the table")
        table.update(columns | table | ({"traits": own | given_own} if own else {}))
    document = Document(checked_document(keys) if tabled else keys)
    document.aliases = given.aliases if isinstance(given, Document) else {}
    axes = {name: document.axis(name) for name in document["species"]}
    for name, table in document["species"].items():
        _order_species(table, axes[name])
        _order_projection(table.get("projection", {}), axes[name], folder)
        if rates := _split_net_growth(table):
            document.net[name] = rates
    for position, table in enumerate(document.get("interactions", ()), 1):
        _order_matrix(table, ("on", "by"), axes, folder, f"interactions.{position}")
    for position, table in enumerate(document.get("transitions", ()), 1):
        _order_transition(table, axes, folder, f"transitions.{position}")
    for name, table in document.get("environment", {}).items():
        _order_switch(table, name)
        _order_series(table, name, list(document["environment"]), folder)
    take_in_draws(document, folder)
    document.aliases = {name: axis.aliases for name, axis in axes.items() if axis.aliases}
    return document


def _order_species(table: Table, axis: Axis) -> None:
    place = f"species.{axis.species}"
    check_distinct(axis.types, f"{place}.types")
    for key in PER_TYPE_KEYS:
        if key in table:
            table[key] = column_in_order(table[key], axis, f"{place}.{key}")
    for name, value in table.get("traits", {}).items():
        table["traits"][name] = column_in_order(value, axis, f"{place}.traits.{name}")
    if "to" in (mutation := table.get("mutation", {})):
        mutation["to"] = matrix_in_order(mutation["to"], axis, axis, f"{place}.mutation.to")


def _order_projection(table: Table, axis: Axis, folder: Path) -> None:
    for key in filter(table.__contains__, ("survival", "fertility", "matrix")):
        matrix, place, count = table[key], f"species.{axis.species}.projection.{key}", len(axis.types)
        if isinstance(matrix, dict):
            path = table_path(folder, matrix["table"])
            matrix, place = read_matrix(path, axis, axis), str(path)
        if any(len(row) != len(matrix) for row in matrix):
            check_shape(list(matrix), (count, count), f"{place}: the matrix is not square")
        table[key] = matrix_in_order(matrix, axis, axis, place)
        check_shape(table[key], (count, count), place)


def _looks_like_a_projection(rows: list[list[Any]]) -> bool:
    """Fertilities in the first row, and chances to stay or to grow in the others. Equal rates are a ring."""
    if len(rows) < 2 or not all(isinstance(cell, float) for row in rows for cell in row):
        return False
    matrix = np.nan_to_num(np.array(rows))
    grows, stays = matrix.diagonal(-1), matrix.diagonal()
    is_shaped = matrix[0, 1:].any() and (grows > 0).all() and not np.triu(matrix, 1)[1:].any()
    is_telling = stays.any() or (len(matrix) > 2 and len(np.unique(matrix)) > 2)
    return bool(is_shaped and is_telling and matrix.min() >= 0 and matrix[1:].sum(0).max() <= ROUNDED_ONE)


def _order_transition(table: Table, axes: dict[str, Axis], folder: Path, place: str) -> None:
    if table.keys() & {"from", "to", "within"} not in ({"from", "to"}, {"within"}):
        raise ModelError(f"{place}: give either `from` and `to`, or `within`")
    fixed = table.keys() & {"after", "at_age"}
    if fixed and len(given := sorted(fixed | table.keys() & {"rate", "table"})) > 1:
        raise ModelError(f"{place}: got {' and '.join(given)}, but give only one of rate, after and at_age")
    if fixed and "within" in table:
        raise ModelError(f"{place}: `{fixed.pop()}` goes with `from` and `to`, and not with `within`")
    if "within" in table:
        _order_matrix(table, ("within", "within"), axes, folder, place)
    elif not fixed and ("table" in table or not isinstance(table.get("rate"), float | str)):
        raise ModelError(
            f"{place}: give one `rate`, a number or a formula, or else `after` or `at_age`. "
            "A matrix goes with `within`"
        )


def _order_matrix(
    table: Table, sides: tuple[str, str], axes: dict[str, Axis], folder: Path, place: str
) -> None:
    """`sides` are the keys that name the species of the rows and of the columns."""
    for key in sides:
        species_index(table[key], list(axes), f"{place}.{key}")
    if ("rate" in table) == ("table" in table):
        raise ModelError(f"{place}: give either a `rate` or a `table`")
    on, by = axes[table[sides[0]]], axes[table[sides[1]]]
    if "table" in table:
        path = table_path(folder, table.pop("table"))
        matrix, place = read_matrix(path, on, by, has_gaps="within" in sides), str(path)
    else:
        matrix, place = table["rate"], f"{place}.rate"
    table["rate"] = matrix_in_order(matrix, on, by, place)
    if isinstance(table["rate"], list):
        check_shape(table["rate"], (len(on.types), len(by.types)), place)
        if "within" in sides:
            if _looks_like_a_projection(table["rate"]):
                warn(
                    f"{place}: this looks like a projection matrix, but `within` takes rates of moving, "
                    "with a row for each origin. For a yearly matrix, see docs/guides/yearly-matrix.md"
                )
            _fill_diagonal(table["rate"], on.types, place)


def _order_switch(table: Table, name: str) -> None:
    if "states" not in table or not checks.is_list(matrix := table.get("switch")):
        return
    place, states = f"environment.{name}.switch", list(map(label, table["states"]))
    if isinstance(matrix, Labelled):  # a CSV's header spells 1 as "1.0"
        matrix = Labelled(matrix.values, *(side and list(map(_as_state, side)) for side in matrix.labels))
    axis = Axis(name, states, named=True)
    table["switch"] = matrix_in_order(matrix, axis, axis, place)
    check_shape(table["switch"], (len(states), len(states)), place, "state")
    _fill_diagonal(table["switch"], states, place)


def _as_state(text: str) -> str:
    return label(float(text.replace(",", ".").replace("−", "-"))) if is_number(text) else text


def _order_series(table: Table, name: str, variables: list[str], folder: Path) -> None:
    """Values with labels are matched to those of `t`, or to the times themselves. Else position counts."""
    if "table" in table:
        if table.keys() & {"t", "values"}:
            raise ModelError(f"environment.{name}: give either a `table`, or `t` and `values`")
        table |= read_series(table_path(folder, table.pop("table")), name, variables)
    times, values = table.get("t", []), table.get("values")
    table |= {key: list(table[key]) for key in ("t", "values") if key in table}
    if isinstance(values, Labelled) and (labels := values.labels[0]):
        by_label = dict(zip(labels, values, strict=True))
        for wanted in (times.labels[0] if isinstance(times, Labelled) else None, list(map(label, times))):
            if wanted and len(by_label) == len(labels) and sorted(wanted) == sorted(labels):
                table["values"] = [by_label[one] for one in wanted]
                return


def _fill_diagonal(rows: list[list[Any]], types: list[str], place: str) -> None:
    """Only on the diagonal may a cell be missing, or hold the error that reading it gave."""
    for origin, row in enumerate(rows):
        for target, cell in enumerate(row):
            if not isinstance(cell, ModelError) and cell == cell:
                continue
            if origin != target:
                missing = f"{place}: the rate from {types[origin]} to {types[target]} is missing"
                raise cell if isinstance(cell, ModelError) else ModelError(missing)
            row[target] = 0.0


def _split_net_growth(table: Table) -> Table:
    """Move each negative `growth` to `mortality`. Returns the two as they were, if there was one."""
    growth, mortality = table.get("growth"), table.get("mortality", 0.0)
    losses = (
        [0.0 if isinstance(rate, str) else max(0.0, -rate) for rate in growth]
        if isinstance(growth, list)
        else []
    )
    if not any(losses):
        return {}
    given: Table = {key: table[key] for key in ("growth", "mortality") if key in table}
    table["growth"] = [0.0 if loss else rate for rate, loss in zip(given["growth"], losses, strict=True)]
    if isinstance(mortality, dict):  # a range, so there is one type
        table["mortality"] = {key: _plus(value, losses[0]) for key, value in mortality.items()}
    elif not isinstance(mortality, list):
        table["mortality"] = [_plus(mortality, loss) for loss in losses]
    elif len(mortality) == len(losses):  # `resolve` refuses any other length
        table["mortality"] = [_plus(rate, loss) for rate, loss in zip(mortality, losses, strict=True)]
    return given


def _plus(rate: Any, loss: float) -> Any:
    if isinstance(rate, list):
        return [_plus(end, loss) for end in rate]
    return rate if not loss else f"({rate}) + {loss!r}" if isinstance(rate, str) else rate + loss
