"""Read a species' table: a row per type, as a spreadsheet saves it."""

import csv
import io
import re
from pathlib import Path
from typing import Any

from ecology import checks, limits
from ecology.community import TRAITS
from ecology.errors import ModelError, shown, unknown
from ecology.resolve import PER_TYPE_KEYS
from ecology.text import read_text

_KEYS = ("type", *PER_TYPE_KEYS)
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_HEADER_SEARCH = 100  # rows

Row = tuple[int, list[str]]


def read_table(path: Path) -> dict[str, list[Any]]:
    """The table's columns, as keys of a species."""
    text = read_text(path)
    delimiter, skip = _find_header(text, path)
    (line, header), *rows = _rows(text, delimiter, path, skip + limits.POPULATIONS + 2)[skip:]
    if not 1 <= len(rows) <= limits.POPULATIONS:
        raise ModelError(f"{path}: there must be 1 to {limits.POPULATIONS:,} rows below the header")
    if len(rows) > 1 and {"total", "totals", "sum"} & set(map(_key, rows[-1][1])):
        raise ModelError(f"{path}, row {rows[-1][0]}: this looks like a row of totals. Remove or rename it")
    # pandas and R number the rows, in a first column with no name.
    if not header[0] and [cells[0] for _, cells in rows] in (
        [str(first + at) for at in range(len(rows))] for first in (0, 1)
    ):
        rows = [(row, ["", *cells[1:]]) for row, cells in rows]
    columns: dict[str, list[tuple[str, str]]] = {}
    for position, title in enumerate(header):
        if not title:
            continue
        key = _key(title)
        if key not in _KEYS:
            raise ModelError(f"{path}, row {line}, column {position + 1}: {unknown('key', title, _KEYS)}")
        if key in columns:
            raise ModelError(f"{path}, row {line}, column {position + 1}: `{key}` occurs twice")
        columns[key] = [
            (f"{path}, row {row}, column {key}", cells[position] if position < len(cells) else "")
            for row, cells in rows
        ]
    for row, cells in rows:
        for position, cell in enumerate(cells):
            if cell and not (position < len(header) and header[position]):
                raise ModelError(
                    f"{path}, row {row}, column {position + 1}: {shown(cell)} has no header above it. "
                    "If a comma is part of a number, write a point instead, and no thousands separator"
                )
    for column in columns.values():
        for place, cell in column:
            if not cell:
                raise ModelError(f"{place}: the cell is empty. Give a value, or leave out the whole column")
    table: dict[str, list[Any]] = {"types": [cell for _, cell in columns.pop("type")]}
    mark = _decimal_mark([cell for column in columns.values() for _, cell in column], delimiter)
    return table | {key: [_number(*cell, key, mark) for cell in column] for key, column in columns.items()}


def _key(title: str) -> str:
    return re.sub(r"[\s_-]+", "_", title.strip().casefold())


def _rows(text: str, delimiter: str, path: Path, most: int) -> list[Row]:
    """The first rows that hold something, each with its line number."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows: list[Row] = []
    try:
        for cells in reader:
            if len(rows) >= most:
                break
            if "".join(cells).strip():
                rows.append((reader.line_num, [cell.strip() for cell in cells]))
    except csv.Error as error:
        raise ModelError(f"{path}, row {reader.line_num}: {error}") from None
    return rows


def _find_header(text: str, path: Path) -> tuple[str, int]:
    """The delimiter and the row, below any title, that give `type` and the most other keys."""
    candidates = []
    for delimiter in ",;\t|":
        for position, (_, cells) in enumerate(_rows(text, delimiter, path, _HEADER_SEARCH)):
            keys = set(map(_key, cells[:1000]))
            if "type" in keys:
                candidates.append((len(keys & set(_KEYS)), -position, delimiter == ",", delimiter))
    if not candidates:
        raise ModelError(f"{path}: no header found. A row must hold `type`, then keys such as `growth`")
    _, position, _, delimiter = max(candidates)
    return delimiter, -position


def _decimal_mark(cells: list[str], delimiter: str) -> str | None:
    """The decimal mark that the table's clear cells show, if they agree on one."""
    clear = "".join(cell for cell in cells if not _MAYBE_THOUSANDS.fullmatch(cell))
    if "," not in clear and ("." in clear or delimiter != ";"):
        return "."
    return "," if "," in clear and "." not in clear else None


def _number(place: str, cell: str, key: str, mark: str | None) -> float:
    if not _NUMBER.fullmatch(cell):
        raise ModelError(f"{place}: got {shown(cell)}, but it must be a plain number, such as 1200 or 0.5")
    # A sheet writes 1,125 beside 0,5 for a fraction, but 1,000 is how people type a thousand.
    round_thousand = cell.endswith(",000") or (key == "count" and cell.endswith(".000"))
    if _MAYBE_THOUSANDS.fullmatch(cell) and (cell[-4] != mark or round_thousand):
        fraction = float(cell.replace(",", "."))
        raise ModelError(
            f"{place}: {cell!r} could mean {fraction:g} or {fraction * 1000:g}. "
            f"Write {cell}0 for the first, or {fraction * 1000:g} for the second"
        )
    value = float(cell.replace(",", "."))
    if key == "count":
        return checks.whole(value, place)
    return checks.positive(value, place) if TRAITS.get(key, 0) is None else checks.number(value, place)
