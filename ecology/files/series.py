"""Read a measured variable's table, which has a row per time."""

from collections.abc import Collection
from itertools import pairwise
from pathlib import Path
from typing import Any

from ecology.basics import checks, limits
from ecology.basics.errors import ModelError, unknown
from ecology.files.cells import Cell, cell_formula, cell_number, decimal_mark, is_formula, is_number
from ecology.files.sheets import Sheet, as_key, read_sheet
from ecology.files.tables import warn_of_others
from ecology.files.times import CLOCKS, Times, read_times, time_columns


def read_series(path: Path, name: str, variables: Collection[str]) -> dict[str, Any]:
    """A variable's `t` and `values`, in the order of time. The file may hold other `variables` too."""
    sheet = read_sheet(path, limits.ROWS, (*CLOCKS, as_key(name)))
    titles, rows = sheet.titles(), sheet.rows[1:]
    own = _own_column(sheet, titles, name)
    clock = time_columns(sheet, [*titles[:own], "values", *titles[own + 1 :]], variables)
    if len(rows) < 2:
        raise ModelError(f"{path}: there must be two rows or more below the header")
    keys = set(map(as_key, variables))
    used = {*clock, *(at for at, title in enumerate(titles) if as_key(title) in keys)}
    warn_of_others(path, [title for at, title in enumerate(titles) if title and at not in used])
    texts = (Cell("", row.cells[at]) for row in rows for at in used if at < len(row.cells))
    mark = decimal_mark(texts, sheet.delimiter)
    times = read_times(sheet, titles, clock, mark)
    values = [_value(sheet.cell(row, own, titles[own]), mark) for row in rows]
    order = sorted(range(len(rows)), key=times.values.__getitem__)
    _check_steps(times, order, [row.line for row in rows])
    return {"t": [times.values[at] for at in order], "values": [values[at] for at in order]}


def _check_steps(times: Times, order: list[int], lines: list[int]) -> None:
    """No time comes twice, and no year or month is missing."""
    t, cells, unit = times
    usual = max(1 if unit == "year" else 0, min(t[later] - t[earlier] for earlier, later in pairwise(order)))
    for earlier, later in pairwise(order):
        if t[later] == t[earlier]:
            place, text = cells[later]
            raise ModelError(f"{place}: {text} is in row {lines[earlier]} too. Give each time once")
    for earlier, later in pairwise(order if unit else ()):
        if t[later] - t[earlier] > usual + 1e-9:
            missing = f"the year {t[earlier] + usual:.12g}" if unit == "year" else "a month"
            raise ModelError(
                f"{cells[later].place}: {missing} is missing, between {cells[earlier].text} and "
                f"{cells[later].text}. Add its row, or give the times in a column `t` if the gap is meant"
            )


def _value(cell: Cell, mark: str | None) -> float | str:
    return cell_formula(cell) if is_formula(cell.text) else checks.signed(cell_number(cell, mark), cell.place)


def _own_column(sheet: Sheet, titles: list[str], name: str) -> int:
    place = f"{sheet.path}, row {sheet.rows[0].line}"
    alike = [at for at, title in enumerate(titles) if as_key(title) == as_key(name)]
    found = [at for at in alike if titles[at] == name] or alike
    if found[1:]:
        raise ModelError(f"{place}, column {found[1] + 1}: `{name}` occurs twice")
    if found:
        return found[0]
    if any(map(is_number, titles)):
        raise ModelError(f"{place}: no header found. Add a first row, such as `year,{name}`")
    raise ModelError(f"{place}: a column must have the variable's name: {unknown('column', name, titles)}")
