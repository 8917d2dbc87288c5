"""Read the times of a table's rows: as numbers, or as dates, which become decimal years."""

import calendar
import re
from collections.abc import Collection
from datetime import datetime, timedelta
from typing import NamedTuple

from ecology.basics import checks
from ecology.basics.errors import ModelError, quoted, shown
from ecology.files.cells import Cell, cell_number, is_number
from ecology.files.labels import is_numbering
from ecology.files.sheets import Sheet, as_key

CLOCKS = ("t", "time", "year", "date")
_DATE = re.compile(r"(\d{4})[-/](\d\d?)(?:[-/](\d\d?)(?:[T ](\d\d?):(\d\d)(?::(\d\d))?Z?)?)?", re.ASCII)
_OTHER_DATE = re.compile(r"\d\d?[-/.]\w+[-/.]\d{2,4}\b.*")
_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905


class Times(NamedTuple):
    values: list[float]
    cells: list[Cell]  # each row's time as it was written, for messages
    unit: str  # "year" or "month" if every one of those should have its row, and otherwise ""


def time_columns(sheet: Sheet, titles: list[str], others: Collection[str]) -> list[int]:
    """One column, or those of the year, the month and the day. Titles among `others` are variables."""
    place, keys = f"{sheet.path}, row {sheet.rows[0].line}", list(map(as_key, titles))
    alike = [at for at, key in enumerate(keys) if key in ("t", "time", "year")]
    # Beside another column of times, a capital T is a temperature.
    found = [at for at in alike if titles[at] not in ("T", *others)]
    has_names = not titles[0] and not is_numbering([row.cells[0] for row in sheet.rows[1:]])
    if not (found or has_names) and "date" in keys:
        return [keys.index("date")]
    if (found := found or alike)[1:]:
        names = quoted([titles[at] for at in found])
        raise ModelError(f"{place}: each of {names} could hold the times. Rename all but one")
    if not found:
        if has_names:
            return [0]  # the rows' names, as R and pandas write them
        raise ModelError(f"{place}: no column holds the times. Head it `t`, `time`, `year` or `date`")
    texts = ["".join(row.cells[found[0] : found[0] + 1]) for row in sheet.rows[1:]]
    if keys[found[0]] != "year" or len(set(texts)) == len(texts):
        return found  # with one row a year, a month only says when that year was measured
    if "month" in keys:
        return [*found, *(keys.index(key) for key in ("month", "day") if key in keys)]
    return [keys.index("date")] if "date" in keys else found


def read_times(
    sheet: Sheet, titles: list[str], columns: list[int], mark: str | None, is_years: bool | None = None
) -> Times:
    """`mark` is the table's decimal mark. By default, numbers are years, but for `t` and `time`."""
    rows = [[sheet.cell(row, at, titles[at]) for at in columns] for row in sheet.rows[1:]]
    cells = [Cell(row[0].place, "-".join(cell.text for cell in row)) for row in rows]
    key = as_key(titles[columns[0]])
    if columns[1:]:
        dates = [_date(cell, _parts(*row)) for cell, row in zip(cells, rows, strict=True)]
    elif is_date(cells[0].text):
        dates = list(map(_written_date, cells))
    else:
        is_years = key not in ("t", "time") if is_years is None else is_years
        # With no mark, a year such as 1.990 is refused, and is not taken for 1.99.
        numbers = [checks.time(cell_number(cell, None if is_years else mark), cell.place) for cell in cells]
        return Times(numbers, cells, "year" * is_years)
    if all(date == datetime(date.year, date.month, 1) for date in dates):  # months are equally long
        return Times([date.year + (date.month - 1) / 12 for date in dates], cells, "month" * (key == "year"))
    return Times(list(map(_decimal_year, dates)), cells, "")


def is_date(text: str) -> bool:
    return not is_number(text) and bool(_DATE.fullmatch(text) or _OTHER_DATE.fullmatch(text))


def _parts(year: Cell, month: Cell, *day: Cell) -> list[int]:
    name = month.text.casefold().rstrip(".")
    named = [at for at, one in enumerate(_MONTHS, 1) if len(name) >= 3 and one.startswith(name)]
    cells = (year, month._replace(text=str(named[0])) if named else month, *day)
    return [checks.whole(cell_number(cell, None), cell.place, 1, 9999) for cell in cells]


def _written_date(cell: Cell) -> datetime:
    if not (found := _DATE.fullmatch(cell.text)):
        raise ModelError(f"{cell.place}: got {shown(cell.text)}, but a date must be written as 1990-12-31")
    return _date(cell, [int(part) for part in found.groups() if part])


def _date(cell: Cell, parts: list[int]) -> datetime:
    year, month, day, hour, minute, second = [*parts, *(1, 1, 1, 0, 0, 0)[len(parts) :]]
    try:
        return datetime(year, month, day, hour, minute, second)
    except ValueError as error:
        raise ModelError(f"{cell.place}: {shown(cell.text)} is not a date: {error}") from None


def _decimal_year(date: datetime) -> float:
    return date.year + (date - datetime(date.year, 1, 1)) / timedelta(365 + calendar.isleap(date.year))
