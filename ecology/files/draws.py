"""Read a table of joint draws of the parameters, as Stan, JAGS, R, pandas or a spreadsheet saved it."""

import math
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ecology.basics import checks, limits
from ecology.basics.errors import ModelError, quoted, warn
from ecology.files.cells import Cell, cell_number, decimal_mark
from ecology.files.sheets import Sheet, as_key, split_sheet, without_comments
from ecology.files.text import read_text, table_path
from ecology.formulas.parsing import WORD

_MOST_CELLS = 2000  # that are looked at, for the decimal mark


def take_in_draws(document: dict[str, Any], folder: Path) -> None:
    """Make `draws` a list of numbers for each column. One that no formula names may hold anything."""
    if (given := document.get("draws")) is None:
        return
    used = words_in({key: value for key, value in document.items() if key != "draws"})
    used |= set(document.get("parameters", ()))
    if isinstance(given, str):
        path = table_path(folder, given)
        columns, place = _read(path, used), str(path)
    else:
        columns, place = _given(given, used), "draws"
    if not columns.keys() & used:
        raise ModelError(f"{place}: no formula names any of its columns of numbers, {quoted(list(columns))}")
    if len({len(column) for column in columns.values()}) > 1:
        raise ModelError(f"{place}: the columns must be equally long, since each row is one joint draw")
    document["draws"], parameters = columns, document.get("parameters", {})
    if both := [name for name in parameters if name in columns]:
        warn(f"{quoted(both)} will be drawn from the table of `draws`, and not as `parameters` says")
        document["parameters"] = {name: one for name, one in parameters.items() if name not in both}


def words_in(value: Any) -> set[str]:
    """Every word that a formula in some part of a document may name."""
    if isinstance(value, str):
        return set(WORD.findall(value))
    if isinstance(value, Mapping):
        value = [one for key, one in value.items() if key not in ("name", "description", "source")]
    inner = (one for one in (value if isinstance(value, list) else ()) if not isinstance(one, float | int))
    return set[str]().union(*map(words_in, inner))


def _names(titles: list[str], place: str) -> Iterator[tuple[int, str]]:
    """The columns that could be parameters, by their names. Stan's `b.1` and JAGS's `b[1]` are `b_1`."""
    seen = set()
    for at, title in enumerate(titles):
        name = re.sub(r"[\s.,\[\]]+", "_", title.strip().removesuffix("]"))
        if WORD.fullmatch(name) and not name.endswith("__"):
            if name in seen:
                raise ModelError(f"{place}: the column `{name}` occurs twice")
            seen.add(name)
            yield at, name


def _given(table: Mapping[str, Any], used: set[str]) -> dict[str, list[float]]:
    columns, values = {}, list(table.values())
    for at, name in _names(list(table), "draws"):
        array = np.asarray(values[at])
        if array.ndim == 1 and array.dtype.kind in "fiu" and (abs(array) <= limits.RATE).all():
            columns[name] = array.astype(float).tolist()
        elif name in used:
            cells = enumerate(checks.listed(values[at], f"draws.{name}", limits.DRAWS), 1)
            columns[name] = [checks.signed(cell, f"draws.{name}, row {row}") for row, cell in cells]
        if name in columns and not 0 < len(columns[name]) <= limits.DRAWS:
            raise ModelError(f"draws.{name}: there must be 1 to {limits.DRAWS:,} rows")
    return columns


def _read(path: Path, used: set[str]) -> dict[str, list[float]]:
    text = without_comments(read_text(path, limits.DRAWS_BYTES))
    sheet = split_sheet(text, path, limits.DRAWS, set(map(as_key, used)))
    header = sheet.rows[0]
    # Chains that were joined end to end each bring their own header.
    sheet = Sheet(path, sheet.delimiter, [header, *(row for row in sheet.rows if row.cells != header.cells)])
    if not sheet.rows[1:]:
        raise ModelError(
            f"{path}: there must be a header of the parameters' names, and a row per draw below it"
        )
    if as_key(sheet.rows[-1].cells[0]) in ("total", "totals", "sum", "mean", "average"):
        raise ModelError(
            f"{path}, row {sheet.rows[-1].line}: this looks like a summary, not a draw. Remove it"
        )
    names = dict(_names(sheet.titles(), f"{path}, row {header.line}"))
    some = (row.cells[at] for row in sheet.rows[1:_MOST_CELLS] for at in names if at < len(row.cells))
    mark, columns = decimal_mark((Cell("", text) for text in some), sheet.delimiter), {}
    for at, name in names.items():
        try:
            columns[name] = _column(sheet, at, name, mark)
        except ModelError:
            if name in used:
                raise
    return columns


def _column(sheet: Sheet, at: int, name: str, mark: str | None) -> list[float]:
    """Plain numbers take a short cut, since there may be millions."""

    def number(row: Any) -> float:
        try:
            value = float(row.cells[at]) if mark == "." and "_" not in row.cells[at] else math.nan
        except (ValueError, IndexError):
            value = math.nan
        if abs(value) <= limits.RATE:
            return value
        cell = sheet.cell(row, at, name)
        return checks.signed(cell_number(cell, mark), cell.place)

    return list(map(number, sheet.rows[1:]))
