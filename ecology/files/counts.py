"""Read field counts, which have a row per time, and match their columns to the model."""

import math
import os
from collections.abc import Mapping
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ecology.basics import checks, limits
from ecology.basics.arrays import Floats
from ecology.basics.errors import ModelError, quoted, shown, unknown, warn
from ecology.basics.values import label
from ecology.community import Community
from ecology.files.cells import Cell, cell_number, decimal_mark, is_number
from ecology.files.observations import check_keys, countable, named
from ecology.files.sheets import Row, Sheet, as_key, split_sheet, without_comments
from ecology.files.text import read_text
from ecology.files.times import CLOCKS, is_date, read_times, time_columns
from ecology.formulas.tree import ONE
from ecology.observations import ERRORS, LOGNORMAL, NORMAL, Observation

_MISSING = ("", "na", "n/a", "#n/a", "nan", "<na>", "null", "none", ".", "-")


class Counts(NamedTuple):
    """In the order of time. What was not counted is NaN."""

    source: str
    times: Floats
    lines: list[int]  # each row's number in the source
    observations: tuple[Observation, ...]
    values: Floats  # (row, observation)

    def place(self, row: int) -> str:
        return f"{self.source}, row {self.lines[row]} (t = {self.times[row]:.12g})"


def read_counts(data: Any, community: Community, error: Any = None, time: Any = None) -> Counts:
    """`error` serves the columns that have none in the model, and `time` is the title of the times."""
    known, stated = countable(community), [one.name for one in community.observations]
    keys = set(map(as_key, (*CLOCKS, "day", *known, *stated, *[label(time)] * (time is not None))))
    sheet = _sheet(data, keys)
    titles, rows = _titles(sheet), sheet.rows[1:]
    if not rows:
        raise ModelError(f"{sheet.path}: there must be a header such as `year,count`, and rows below it")
    error = None if error is None else ERRORS.index(checks.choice(error, "error", ERRORS))
    columns = {
        _column(sheet, titles, one.name, f"observations.{one.name}"): one for one in community.observations
    }
    clock = _clock(
        sheet, titles, time, [*columns, *(at for at, title in enumerate(titles) if title in known)]
    )
    others = [at for at, title in enumerate(titles) if at not in (*columns, *clock) and named(known, title)]
    if error is not None or not columns:
        columns |= {at: Observation(titles[at], named(known, titles[at]), None, ONE, ONE) for at in others}
    elif others:
        warn(
            f"{sheet.path}: no error is stated for {quoted([titles[at] for at in others])}, which is left out"
        )
    if not columns:
        raise ModelError(
            f"{sheet.path}: no column is named as a population of the model "
            f"({quoted(list(community.groups))}). Say what a column counts, as in [observations.seen] with "
            "`of` and `error`"
        )
    observations = tuple(_with_error(one, error, community) for one in columns.values())
    texts = [
        [
            Cell(f"{sheet.path}, row {row.line}, column {titles[at]}", "".join(row.cells[at : at + 1]))
            for at in (*columns, *clock)
        ]
        for row in rows
    ]
    mark = decimal_mark((cell for row in texts for cell in row), sheet.delimiter)
    is_years = as_key(titles[clock[0]]) == "year"
    times, cells, _ = read_times(sheet, titles, clock, mark, is_years)
    order = sorted(range(len(rows)), key=times.__getitem__)
    for earlier, later in pairwise(order):
        if times[earlier] == times[later]:
            raise ModelError(
                f"{cells[later].place}: {cells[later].text} is in row {rows[earlier].line} too. "
                "Give each time once"
            )
    values = np.array(
        [
            [_value(cell, one, mark) for cell, one in zip(texts[at], observations, strict=False)]
            for at in order
        ]
    )
    if np.isnan(values).all():
        raise ModelError(f"{sheet.path}: every count is missing")
    return Counts(
        str(sheet.path), np.array(times)[order], [rows[at].line for at in order], observations, values
    )


def _sheet(data: Any, keys: set[str]) -> Sheet:
    if isinstance(data, str | os.PathLike):
        return split_sheet(without_comments(read_text(path := Path(data))), path, limits.ROWS, keys)
    import pandas as pd

    if not isinstance(data, pd.DataFrame | pd.Series | Mapping):
        raise ModelError(f"data: got {shown(data)}, but it must be a CSV file's path or a DataFrame")
    try:
        frame = pd.DataFrame(data)
    except ValueError as error:
        raise ModelError(f"data: {error}") from None

    def text(cell: Any) -> str:
        if hasattr(cell, "isoformat") and not pd.isna(cell):
            return str(cell.isoformat())[:19]
        written = "" if pd.isna(cell) else str(cell).strip()
        return written + "0" * (isinstance(cell, float) and written[-4:-3] == ".")  # 1.250 might be 1,250

    names = ["" if name is None else label(name) for name in frame.index.names]
    if is_plain := not any(names) and frame.index.dtype.kind == "i" and frame.index.min() < 1000:
        names = []  # it only numbers the rows
    cells = (
        (frame if is_plain else frame.reset_index(allow_duplicates=True)).astype(object).to_numpy().tolist()
    )
    rows = [Row(line, list(map(text, row)), False) for line, row in enumerate(cells, 1)]
    return Sheet(Path("data"), ",", [Row(0, [*names, *map(label, frame.columns)], False), *rows])


def _titles(sheet: Sheet) -> list[str]:
    """R's write.table has no title above the rows' names, which may be dates."""
    header, *rows = sheet.rows
    has_names = all(row.quoted or not is_number(row.cells[0]) for row in rows)
    if (
        header.cells[0]
        and has_names
        and max((len(row.cells) for row in rows), default=0) == len(header.cells) + 1
    ):
        return ["", *header.cells]
    return sheet.titles()


def _column(sheet: Sheet, titles: list[str], name: str, place: str) -> int:
    alike = [at for at, title in enumerate(titles) if as_key(title) == as_key(name)]
    found = [at for at in alike if titles[at] == name] or alike
    if len(found) != 1:
        problem = (
            f"{shown(name)} heads two columns" if found else unknown("column", name, filter(None, titles))
        )
        raise ModelError(f"{place}: in {sheet.path}, {problem}")
    return found[0]


def _clock(sheet: Sheet, titles: list[str], time: Any, counted: list[int]) -> list[int]:
    if time is not None:
        return [_column(sheet, titles, label(time), "time")]
    keys = ["" if at in counted else as_key(title) for at, title in enumerate(titles)]
    if not {"t", "time", "year"}.intersection(keys):
        dates = [at for at, text in enumerate(sheet.rows[1].cells) if is_date(text)]
        if found := [keys.index(key) for key in ("day", "date") if key in keys] + dates:
            return found[:1]
    try:
        return time_columns(sheet, titles, [titles[at] for at in counted])
    except ModelError as error:
        raise ModelError(f"{error}, or name the column with --time (time=)") from None


def _with_error(one: Observation, error: int | None, community: Community) -> Observation:
    if one.error is not None:
        return one
    if error is None:
        raise ModelError(
            f"observations.{one.name}.error: say how this column was observed, here or with --error "
            f"(error=). None is assumed. Allowed: {', '.join(ERRORS)}"
        )
    check_keys(
        error, community.document.get("observations", {}).get(one.name, {}), f"observations.{one.name}"
    )
    return one._replace(error=error)


def _value(cell: Cell, one: Observation, mark: str | None) -> float:
    if cell.text.casefold() in _MISSING:
        return math.nan
    value = checks.signed(cell_number(cell, mark, is_count=one.is_whole), cell.place)
    got = f'{cell.place}: got {value:.12g}, which the error "{ERRORS[one.error or 0]}" cannot give'
    if value < 0 and one.error != NORMAL:
        raise ModelError(f"{got}. Leave the cell blank if nothing was counted")
    if value == 0 and one.error == LOGNORMAL:
        raise ModelError(f'{got}. The errors "negative_binomial", "poisson" and "normal" allow a zero')
    if value % 1 and one.is_whole:
        raise ModelError(f'{got}: it takes whole numbers. The errors "normal" and "lognormal" take any')
    return value
